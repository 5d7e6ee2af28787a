import cmath
import math

import numpy as np
import pytest
from small_networks import (
    ROOT_3,
    load,
    merged,
    on_conductors,
    per_unit,
    sequences,
    stepped_down,
    stiff,
)

import tieline
from tieline import InputError

Z = 0.01 + 0.06j
FULL = load(p_mw=10, model="impedance")  # 1 pu of resistance
GROUPS = "YNyn0 Yyn6 Yy0 Dd0 Dd4 Dyn1 Dyn5 Dyn11 YNd1 Yd7 YNd11 "
GROUPS += "Yzn1 Yzn11 Dzn0 Dzn6 ZNyn11 ZNd0 ZNzn0 YNa0"


def lag(hours):
    return cmath.rect(1, -hours * math.pi / 6)


@pytest.mark.parametrize("group", GROUPS.split())
def test_a_vector_group_lags_by_its_hour_on_one_conductor_and_on_three(group):
    case = stepped_down({"connection": group}, load=FULL)
    expected = lag(int(group.lstrip("YNynDdZza"))) / (1 + Z)
    assert per_unit(tieline.power_flow(case), "B") == pytest.approx([expected], abs=1e-7)
    found = sequences(per_unit(tieline.power_flow(on_conductors(case)), "B"))
    assert found == pytest.approx([0, expected, 0], abs=1e-7)


def earth_fault_pu(keys):
    fault = {"F": {"bus": "B", "phases": "ag"}}
    return abs(tieline.power_flow(stepped_down(keys, fault=fault)).currents("F")[0]) * ROOT_3 * 0.4


@pytest.mark.parametrize(
    ("keys", "z0"),
    [
        ({"connection": "Dyn1"}, Z),
        ({"connection": "Dyn1", "to_neutral_r_ohm": 0.16}, Z + 0.3),
        ({"connection": "Dyn1", "x0_pu": 0.05}, 0.01 + 0.05j),
        ({"connection": "Yzn11", "r0_pu": 0.005, "x0_pu": 0.01}, 0.005 + 0.01j),
        ({"connection": "Yyn0", "xm0_pu": 0.6}, Z / 2 + 0.6j),
        ({"connection": "YNa0", "from_neutral_x_ohm": 1}, Z + 3j * (2.5 - 1) ** 2 / 10),
    ],
)
def test_an_earth_fault_sees_the_zero_sequence_of_the_connection(keys, z0):
    assert earth_fault_pu(keys) == pytest.approx(3 / abs(2 * Z + z0), rel=1e-5)


def test_a_delta_feeds_no_earth_fault_and_is_reported_as_unearthed():
    assert earth_fault_pu({"connection": "YNd1"}) < 1e-6
    case = on_conductors(stepped_down({"connection": "YNd1"}))
    assert tieline.power_flow(case).unearthed_buses == ["B"]


def test_tap_and_shift_are_those_of_the_matpower_branch():
    flow = tieline.power_flow(
        stepped_down({"tap_pu": 1.05, "shift_deg": 10, "x_pu": -0.06}, load=FULL)
    )
    expected = cmath.rect(1 / 1.05, math.radians(-10)) / (1 + Z.conjugate())
    assert per_unit(flow, "B")[0] == pytest.approx(expected)


@pytest.mark.parametrize(("place", "before"), [("from", 0), ("middle", Z / 2), ("to", Z)])
def test_the_magnetising_branch_is_where_it_is_put(place, before):
    flow = tieline.power_flow(stepped_down({"g_pu": 0.02, "b_pu": 0.1, "magnetising": place}))
    assert flow.power("T") == pytest.approx(10 / (before + 1 / (0.02 - 0.1j)).conjugate(), rel=1e-6)


@pytest.mark.parametrize(("name", "hours"), [("open_wye_open_delta", 1), ("open delta", 0)])
def test_two_cores_give_three_balanced_line_voltages(name, hours):
    flow = tieline.power_flow(stepped_down({"connection": name}))
    assert sequences(per_unit(flow, "B"))[1:] == pytest.approx([lag(hours), 0], abs=1e-7)


def test_a_centre_tap_gives_two_opposite_halves_behind_the_nameplate_impedance():
    whole = load(phases="ab", connection="delta", p_mw=10, kv=4.8, model="impedance")
    keys = {"connection": "centre_tap", "phases": "b", "to_kv": 4.8}
    v = tieline.power_flow(stepped_down(keys, load=whole)).voltages("B")
    assert [v[1], v[2]] == pytest.approx([2.4 * lag(4) / (1 + Z), -2.4 * lag(4) / (1 + Z)])


def test_a_scott_t_turns_a_balanced_two_phase_load_into_a_balanced_three_phase_one():
    case = stepped_down(
        {"connection": "Scott-T"}, load=load(phases="ab", p_mw=10, model="impedance")
    )
    flow = tieline.power_flow(case)
    assert per_unit(flow, "B") == pytest.approx(np.array([1, -1j]) / (1 + Z))
    assert sequences(flow.currents("T"))[[0, 2]] == pytest.approx([0, 0], abs=1e-7)


def multiwinding(x_pu, windings=None, **more):
    count = round((1 + math.sqrt(1 + 8 * len(x_pu))) / 2)
    names = "ABCD"[:count]
    sides = [{"bus": name} | own for name, own in zip(names, windings or [{}] * count)]
    own = {
        "bus": {name: {"kv": 4} for name in names[1:]},
        "multiwinding": {"T": {"mva": 10, "x_pu": x_pu, "windings": sides}},
    }
    return merged(stiff().to_dict(), own, more)


@pytest.mark.parametrize(
    ("fed", "shorted", "x"), [("A", "D", 0.14), ("B", "C", 0.05), ("C", "D", 0.09)]
)
def test_four_windings_give_back_each_short_circuit_test(fed, shorted, x):
    case = multiwinding([0.1, 0.12, 0.14, 0.05, 0.11, 0.09], fault={"F": {"bus": shorted}})
    flow = tieline.power_flow(case.set({"Grid.bus": fed}))
    assert flow.source_mvar == pytest.approx(10 / x, rel=1e-6)


def test_three_windings_take_their_hours_and_shifts():
    windings = [{}, {"shift_deg": 5, "tap_pu": 1.1}, {"connection": "delta", "clock": 11}]
    case = multiwinding([0.1, 0.3, 0.15], windings)
    for flow in map(tieline.power_flow, (case, on_conductors(case))):
        assert per_unit(flow, "B")[0] == pytest.approx(cmath.rect(1.1, math.radians(5)))
        assert per_unit(flow, "C")[0] == pytest.approx(lag(11))


def test_a_turn_fault_draws_the_ampere_turns_of_its_shorted_part():
    def winding(bus, plus, minus, kv):
        return {"bus": bus, "phases": plus, "returns": minus, "winding_kv": kv}

    parts = [winding("A", 1, 0, 10 / ROOT_3), winding("B", 1, 5, 1.9), winding("B", 5, 0, 0.1)]
    case = stiff(
        bus={"B": {"kv": 3.5}},
        multiwinding={"T": {"mva": 1, "x_pu": [0.06, 0.8, 0.8], "windings": parts}},
        fault={"F": {"bus": "B", "phases": [5, 0]}},
    )
    flow = tieline.power_flow(case)
    assert abs(flow.currents("F")[0]) == pytest.approx(1 / 0.8 / 0.1, rel=1e-5)
    assert abs(flow.currents("T")[0]) == pytest.approx(1 / 0.8 * ROOT_3 / 10, rel=1e-5)


@pytest.mark.parametrize(
    "keys",
    [
        {"connection": "Yzn11"},
        {"connection": "Yyn0", "xm0_pu": 0.6, "x0_pu": 0.05},
        {"connection": "YNd1", "x_pu": -0.06, "shift_deg": 7},
        {"connection": "open_wye_open_delta", "b_pu": 0.01, "g_pu": 0.002},
        {"connection": "centre_tap"},
        {"connection": "scott"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*leakage reactance is negative")
def test_each_connection_starts_flat_in_emt(keys):
    demand = load(phases="ab", connection="delta", p_mw=2, q_mvar=1, model="impedance")
    case = stepped_down(keys, load=demand)
    run = tieline.simulate(case, t_end=0.03, record=["T.ia_ka"])
    phasor = tieline.power_flow(case).currents("T")[0]
    wave = (math.sqrt(2) * phasor * np.exp(1j * math.tau * 60 * run.time)).real
    assert abs(run["T.ia_ka"] - wave).max() < 2e-5 * abs(phasor)


def test_a_negative_star_leg_is_stable_in_emt():
    case = multiwinding([0.1, 0.3, 0.15], load=load(p_mw=5, q_mvar=1, model="impedance"))
    case = case.set({"T.r_pu": [0.01, 0.01, 0.01], "T.g_pu": 0.001, "T.b_pu": 0.005})
    run = tieline.simulate(case, t_end=0.1, events=[{"at_s": 0.01, "set": {"Grid.v_pu": 0.5}}])
    assert run["C.v_pu"][-1] == pytest.approx(run["C.v_pu"][0] / 2, rel=1e-3)


def test_reactances_that_no_transformer_has_are_refused_in_emt():
    with pytest.raises(InputError, match="no real transformer"):
        tieline.simulate(multiwinding([0.01, 0.5, 0.01]), t_end=0.01)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"connection": "Dyn2"}, "not a vector group"),
        ({"connection": "star"}, "not a connection"),
        ({"connection": "scott", "phases": "ab"}, "joins 3 phases to 2"),
        ({"connection": "Dyn1", "from_neutral_r_ohm": 5}, "no star point"),
        ({"phases": "ab", "to_phases": "a"}, "2 and 1 windings"),
        ({"tap_pu": [1.0, 1.0]}, "2 taps for 3 cores"),
        ({"regulator": {"winding": 3}}, "winding it lacks"),
        ({"regulator": {"r_volts": 3}}, "ct_primary_a"),
    ],
)
def test_an_impossible_wiring_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        tieline.power_flow(stepped_down(keys))
