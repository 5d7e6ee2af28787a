"""Loads that follow a law: how they give way at low voltage, and that EMT stays stable."""

import numpy as np
import pytest

import tieline
from tieline.models.loads.consumption import law_factor


@pytest.mark.parametrize(("law", "exponent", "knee"), [("power", 0, 0.7), ("current", 1, 0.5)])
def test_a_load_keeps_its_law_down_to_the_break_and_then_fades_smoothly(law, exponent, knee):
    v = np.linspace(0, 1.2, 12001)
    power = law_factor(law, v) * v**2
    assert power[v >= knee] == pytest.approx(v[v >= knee] ** exponent)
    assert power[0] == 0
    assert -1e-12 < np.diff(power).min() <= np.diff(power).max() < 3e-4


@pytest.mark.parametrize(("p", "q"), [(80, 20), (80, -20), (-80, 0), (-80, -20)])
def test_in_emt_constant_power_behind_bare_inductance_recovers_from_a_fault(p, q):
    case = {
        "bus": {"A": {"kv": 20}, "B": {"kv": 20}},
        "source": {"Grid": {"bus": "A"}},
        "impedance": {"X": {"from": "A", "to": "B", "x_ohm": 1.0}},
        "load": {"L": {"bus": "B", "p_mw": p, "q_mvar": q, "model": "power"}},
    }
    fault = {"at_s": 0.05, "fault": "B", "r_ohm": 0.3, "duration_s": 0.1}
    options = {"t_end": 0.8, "events": [fault], "record": ["B.v_pu", "L.p_mw"]}
    run = tieline.simulate(tieline.Case(case), mode="emt", **options)
    assert run["L.p_mw"][run.time <= 0.05] == pytest.approx(p, abs=1e-4)
    assert run["B.v_pu"].max() < 3
    assert run["L.p_mw"][-400:] == pytest.approx(p, abs=0.01)
