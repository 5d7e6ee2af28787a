"""The grid-following inverter against the closed forms of its loops."""

import math

import numpy as np
import pytest
from microgrids import MODES, PV, at, orders, run, system

import tieline
from tieline.errors import InputError


def on_grid(grid=None, **keys):
    return system(grid or {}, inverter={"X": {"model": "GridFollowing", "p_mw": 0.5, **keys}})


def sag(v_pu, at_s=0.05):
    return {"at_s": at_s, "set": {"Grid.v_pu": v_pu}}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("hz, damping", [(5, 0.707), (12, 0.4)])
def test_the_pll_follows_a_phase_step_as_a_second_order_system(mode, hz, damping):
    case, jump = on_grid(pll_hz=hz, pll_damping=damping), {"at_s": 0, "set": {"Grid.angle_deg": 2}}
    result = run(case, mode, 0.3, "X.pll_angle_deg", jump, step=1e-4)
    decay, turn = math.tau * hz * damping, math.tau * hz * math.sqrt(1 - damping**2)
    t = result.time
    left = np.exp(-decay * t) * (np.cos(turn * t) - decay / turn * np.sin(turn * t))
    assert abs(result["X.pll_angle_deg"] - 2 * (1 - left)).max() < 0.01


@pytest.mark.parametrize("hz", [200, 500])
def test_the_current_follows_a_step_of_its_order_at_the_bandwidth_of_its_loop(hz):
    cut = {"at_s": 0, "set": {"X.i_max_pu": 0.3}}
    result = run(on_grid(current_loop_hz=hz), "emt", 0.005, ["X.p_mw", "X.q_mvar"], cut, step=1e-5)
    error = np.hypot(result["X.p_mw"] - 0.3, result["X.q_mvar"])
    assert abs(error - 0.2 * np.exp(-math.tau * hz * result.time)).max() < 2e-4


@pytest.mark.parametrize("mode", MODES)
def test_it_reaches_new_powers_given_by_key_or_by_set_point(mode):
    events = {"at_s": 0, "set": {"X.p_mw": 0.8}}, {"at_s": 0, "set": {"X.qref": -0.3}}
    result = run(on_grid(), mode, 0.5, ["X.p_mw", "X.q_mvar"], *events)
    assert at(result, "X.p_mw", 0.05) == pytest.approx(0.8 - 0.3 / math.e, abs=2e-3)
    assert (result["X.p_mw"][-1], result["X.q_mvar"][-1]) == pytest.approx((0.8, -0.3), abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_volt_var_gives_the_standard_curve_in_the_flow_and_in_time(mode):
    case = on_grid({"v_pu": 0.95}, volt_var=True, volt_var_s=0.05)
    result = run(case, mode, 0.6, "X.q_mvar", sag(1.065))
    assert result["X.q_mvar"][[0, -1]] == pytest.approx([0.22, -0.33], abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_it_gives_way_to_a_high_frequency_by_its_droop(mode):
    case = on_grid({"frequency_hz": 60.0}, droop=0.05)
    result = run(case, mode, 0.8, "X.p_mw", {"at_s": 0, "set": {"Grid.frequency_hz": 60.636}})
    assert result["X.p_mw"][-1] == pytest.approx(0.5 - 0.01 / 0.05, abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "keys, active, reactive",
    [({}, 0.6633, 1.0), ({"priority": "active"}, 1.2, 0.0), ({"cease_below_pu": 0.5}, 0.0, 0.0)],
)
def test_in_a_sag_it_supports_the_voltage_within_its_current_limit(mode, keys, active, reactive):
    result = run(on_grid(**keys), mode, 0.3, ["X.p_mw", "X.q_mvar"], sag(0.4))
    currents = result["X.p_mw"][-1] / 0.4, result["X.q_mvar"][-1] / 0.4
    assert currents == pytest.approx((active, reactive), abs=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_it_rides_through_a_short_sag_trips_in_a_long_one_and_returns(mode):
    case = on_grid(trips={"category": "II", "reconnect_s": 0.2})
    events = sag(0.3), sag(1, 0.19), sag(0.3, 0.3), sag(1, 0.6)
    result = run(case, mode, 1.3, ["X.p_mw", "X.tripped"], *events)
    trip, back = (event for event in orders(result) if event.name == "X")
    assert (trip.action, trip.reason) == ("open X", "undervoltage, stage 2")
    assert trip.time_s == pytest.approx(0.3 + 0.55 / 0.7 / 60 + 0.16, abs=0.003)
    assert back.time_s == pytest.approx(0.6 + 1 / 60 + 0.2, abs=0.01)
    assert [at(result, "X.tripped", t) for t in (0.25, 0.7, 1.0)] == [0, 1, 0]
    assert at(result, "X.p_mw", 0.7) == pytest.approx(0, abs=1e-6)
    assert result["X.p_mw"][-1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*nothing forms")
@pytest.mark.parametrize("mode", MODES)
def test_left_alone_with_a_light_load_it_trips_on_overvoltage(mode):
    unit = {"model": "GridFollowing", "p_mw": 0.8, "support_gain": 0, "trips": {"category": "III"}}
    case = system({}, inverter={"X": unit}, load={"L": {"p_mw": 0.2}})
    result = run(case, mode, 0.4, "B.v_pu", {"at_s": 0.05, "open": "Grid"})
    assert "overvoltage, stage 2" in [event.reason for event in orders(result)]
    assert result["B.v_pu"][-1] < 1e-3


@pytest.mark.parametrize("mode", MODES)
def test_the_pll_loses_lock_when_no_angle_can_carry_its_current(mode):
    """Behind a reactance X, a current I in phase with the voltage needs a grid above X I."""
    case = on_grid({"x_ohm": 0.3}, p_mw=0.9, priority="active", support_gain=0)
    for v_pu, locked in ((0.6, True), (0.25, False)):
        result = run(case, mode, 1, ["X.pll_locked", "X.pll_angle_deg"], sag(v_pu))
        assert (np.ptp(result["X.pll_angle_deg"]) < 90) == locked
        assert result["X.pll_locked"].all() == locked


def test_a_sweep_gives_each_scenario_what_a_run_of_its_own_gives():
    case = on_grid({"sc_mva": 5}, p_mw=None, source=PV, volt_var=True, trips={"category": "I"})
    case = case.add({"event": [sag(0.4) | {"name": "Sag"}]})
    vary = {"X.source.irradiance_w_m2": [200, 900], "X.i_max_pu": [1.0, 1.3]}
    for mode in MODES:
        grid = tieline.sweep(case, vary=vary, measure=["max(X.q_mvar)"], mode=mode, t_end=0.3)
        alone = case.set({"X.source.irradiance_w_m2": 900, "X.i_max_pu": 1.0})
        single = tieline.simulate(alone, mode=mode, t_end=0.3, record="X.q_mvar")
        assert grid["max(X.q_mvar)"][1, 0] == pytest.approx(single["X.q_mvar"].max(), abs=1e-9)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"q_mvar": 0.1, "pf": 0.9}, "both set the reactive power"),
        ({"volt_var": [[1.0, 0.0], [0.9, 0.4]]}, "not a curve"),
        ({"p_mw": None}, "no active power"),
        ({"phases": "a"}, "three phases"),
        ({"p_mw": 1.5}, "more current than its i_max_pu"),
        ({"feedforward_hz": 9000}, "step is too long"),
    ],
)
def test_bad_settings_are_refused_with_the_place(keys, message):
    with pytest.raises(InputError, match=message) as caught:
        run(on_grid(**keys), "emt", 0.01, "X.p_mw")
    assert "inverter.X" in caught.value.place
