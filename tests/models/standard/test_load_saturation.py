"""GENTPJ1's saturation by stator current, which changes sign with the d-axis current."""

import numpy as np
import pytest

import tieline

MACHINE = {"model": "GENTPJ1", "bus": "A", "mva": 24, "h": 4, "ra": 0.004, "xl": 0.15}
MACHINE |= {"xd": 1.8, "xd1": 0.3, "xd2": 0.22, "td10": 6, "td20": 0.04}
MACHINE |= {"xq": 1.7, "xq1": 0.5, "xq2": 0.25, "tq10": 0.6, "tq20": 0.06}
MACHINE |= {"s10": 0.1, "s12": 0.4, "kis": 0.05}


@pytest.mark.parametrize("mode", ["phasor", "emt"])
def test_every_load_has_a_flat_start_where_the_d_axis_current_is_about_zero(mode):
    for q_mvar in np.linspace(-1.6, -1.4, 21):
        load = {"bus": "A", "model": "impedance", "p_mw": 4.5, "q_mvar": float(q_mvar)}
        case = {"bus": {"A": {"kv": 13.8}}, "machine": {"G": MACHINE}, "load": {"L": load}}
        run = tieline.simulate(case, mode=mode, t_end=0.2, record=["A.va_rms_pu"])
        assert run["A.va_rms_pu"] == pytest.approx(1.0, abs=1e-6)
