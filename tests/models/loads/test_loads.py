import numpy as np
import pytest
from small_networks import ROOT_3, feeder, load, per_unit, stiff

import tieline
from tieline import InputError

BAND = {"v_min_pu": 0.95, "v_max_pu": 1.05, "v_low_pu": 0.5}


def drawn(v, **keys):
    case = stiff(v, load=load("A", p_mw=2.0, q_mvar=1.0, **keys))
    return tieline.power_flow(case).power("Load")


@pytest.mark.filterwarnings("ignore:this solution is not viable")
@pytest.mark.parametrize(
    ("keys", "v", "p", "q"),
    [
        ({}, 0.7, 2, 1),
        ({"model": "current"}, 0.7, 1.4, 0.7),
        ({"model": "impedance"}, 0.7, 0.98, 0.49),
        ({"p_exponent": 1.3, "q_exponent": 3.1}, 0.9, 2 * 0.9**1.3, 0.9**3.1),
        ({"q_exponent": 2}, 0.9, 2, 0.81),
        ({"p_zip": [0.5, 0.3, 0.2]}, 0.9, 1.75, 0.875),
        ({"p_zip": [0.5, 0.3, 0.2], "q_zip": [2, -2, 1]}, 0.9, 1.75, 0.82),
        ({"current_mva": [1, -1], "impedance_mva": [-3, 2]}, 0.9, 0.47, 1.72),
        ({"v_min_pu": 0.8}, 0.6, 2 * 0.5625, 0.5625),
        (BAND, 1.0, 2, 1),
        (BAND, 1.1, 2 * (1.1 / 1.05) ** 2, (1.1 / 1.05) ** 2),
        (BAND | {"model": "current"}, 1.1, 2 * 1.21 / 1.05, 1.21 / 1.05),
        (BAND, 0.725, 0.725 * (0.5 + 1 / 0.95), 0.725 * (0.5 + 1 / 0.95) / 2),
        (BAND | {"model": "current"}, 0.725, 2 * 0.725 * 0.75, 0.725 * 0.75),
        (BAND | {"q_exponent": 2, "fallback": "power"}, 1.04, 2, 1.04**2),
        (BAND | {"q_exponent": 2, "fallback": "power"}, 1.1, 2.42 / 1.1025, 1.21 / 1.1025),
        (BAND, 0.4, 0.32, 0.16),
    ],
)
def test_a_load_follows_its_law(keys, v, p, q):
    assert drawn(v, **keys) == pytest.approx(complex(p, q), rel=1e-6)


def test_a_constant_power_gives_the_voltage_of_the_two_bus_quadratic():
    flow = tieline.power_flow(feeder(load=load(p_mw=5, q_mvar=2)))
    half = 100 / 2 - (5 * 1 + 2 * 2)
    squared = half + np.sqrt(half**2 - 5 * 29)
    assert abs(per_unit(flow, "B")[0]) == pytest.approx(np.sqrt(squared) / 10, rel=1e-7)
    assert flow.loss_mw == pytest.approx(29 / squared, rel=1e-6)


def test_a_leg_may_lie_between_conductors_of_two_buses():
    across = load("A", phases="a", neutral="b", neutral_bus="B", kv=10 * ROOT_3, p_mw=1)
    flow = tieline.power_flow(feeder(load=across))
    (current,), u = flow.currents("Load"), flow.voltages("A")[1] - flow.voltages("B")[2]
    assert u * current.conjugate() == pytest.approx(1)
    assert flow.currents("Line", "to")[1] == pytest.approx(current)


def test_an_injection_gives_what_a_load_would_take():
    flow = tieline.power_flow(
        feeder(injection={"Roof": {"bus": "B", "phases": "b", "p_mw": 1, "pf": -0.8}})
    )
    assert flow.power("Roof") == pytest.approx(-1 + 0.75j)
    assert flow.balance["generation"] == pytest.approx(1 - 0.75j)


@pytest.mark.parametrize("model", ["power", "impedance"])
def test_loading_scales_the_loads(model):
    flow = tieline.power_flow(stiff(load=load("A", p_mw=2, q_mvar=1, model=model)), loading=0.6)
    assert flow.power("Load") == pytest.approx(1.2 + 0.6j)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"p_zip": [0.5, 0.3, 0.5]}, "adds up to 1.3"),
        ({"p_zip": [1, 0, 0], "p_exponent": 1}, "say the same"),
        ({"v_low_pu": 0.5}, "needs v_min_pu"),
        ({"v_min_pu": 1.1, "v_max_pu": 0.9}, "above v_max_pu"),
        ({"connection": "delta", "neutral": "n"}, "no neutral"),
        ({"neutral_bus": "A"}, "needs a conductor"),
    ],
)
def test_contradictory_keys_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        drawn(1.0, **keys)
