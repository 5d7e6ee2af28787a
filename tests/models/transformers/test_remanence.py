"""Residual flux sets the first inrush, and leaves no trace in the steady state."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import tieline

OMEGA = 120 * np.pi


def energised(kind, residual, r_pu, **keys):
    """A 10 MVA core that is closed at a voltage zero, through a resistance."""
    iron = {"knee_pu": 1.2, "x_pu": 0.2, "residual_pu": residual}
    return {
        "base_mva": 10,
        "bus": {"hv": {"kv": 10}, "lv": {"kv": 1}},
        "source": {"Supply": {"bus": "hv", "angle_deg": -90, "r_ohm": 10 * r_pu}},
        kind: {"Iron": keys | {"saturation": iron, "closed": False}},
        "event": [{"at_s": 0, "close": "Iron"}],
    }


UNIT = {"mva": 10, "b_pu": 0.05}
KINDS = {
    "reactor": ({"bus": "hv", "q_mvar": 10}, 1.0),
    "transformer": ({"from": "hv", "to": "lv", "x_pu": 0.1, "magnetising": "from"} | UNIT, 0.05),
    "multiwinding": ({"windings": [{"bus": "hv"}, {"bus": "lv"}], "x_pu": [0.1]} | UNIT, 0.05),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_steady_state_does_not_depend_on_the_residual_flux(kind):
    keys, b_pu = KINDS[kind]
    case = energised(kind, [0.7, -0.4, 0.0], 0.5, **keys)
    run = tieline.simulate(case, t_end=1.5, step=1e-4, record=["Iron.flux_*", "Iron.i?_pu"])
    flux = 1 / abs(1 - 0.5j * b_pu)
    for phase in "abc":
        swing = run[f"Iron.flux_{phase}_pu"][run.time > 1.4]
        assert [swing.min(), swing.max()] == pytest.approx([-flux, flux], abs=1e-3)
        assert run[f"Iron.i{phase}_pu"][run.time > 1.4] == pytest.approx(b_pu * swing, abs=1e-6)


def test_the_inrush_dies_away_as_on_a_curve_without_hysteresis():
    def current(flux):
        return 0.005 * flux + (5 - 0.005) * (flux - np.clip(flux, -1.2, 1.2))

    case = energised("transformer", 0.6, 0.02, **KINDS["transformer"][0] | {"b_pu": 0.005})
    run = tieline.simulate(case, t_end=0.2, record="Iron.ia_pu")
    flux = solve_ivp(
        lambda t, flux: OMEGA * (np.sin(OMEGA * t) - 0.02 * current(flux)),
        (0, run.time[-1]),
        [0.6],
        t_eval=run.time,
        max_step=1e-4,
        rtol=1e-8,
    ).y[0]
    assert run["Iron.ia_pu"] == pytest.approx(current(flux), abs=0.005)


def test_a_core_keeps_its_residual_flux_for_as_long_as_it_is_dead():
    case = energised("reactor", 0.6, 0.1, **KINDS["reactor"][0]) | {"event": []}
    run = tieline.simulate(case, t_end=0.1, record="Iron.flux_a_pu")
    assert run["Iron.flux_a_pu"] == pytest.approx(0.6, abs=1e-9)


def test_losing_the_remanence_sets_off_no_ringing_behind_an_inductance():
    case = energised("reactor", -0.7, 0.01, **KINDS["reactor"][0])
    case["source"]["Supply"] |= {"x_ohm": 5, "v_pu": 0.5}  # it stays below the knee
    voltage = tieline.simulate(case, t_end=0.06, record="hv.va_pu")["hv.va_pu"]
    assert abs(np.diff(voltage[10:], 4)).max() < 1e-4
