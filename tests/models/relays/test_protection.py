"""Each relay's operating time against its closed form, in both modes.

A step from a to b crosses a setting s once the one-cycle window holds (s - a) / (b - a) of it.
In EMT one phase's window fills unevenly, by up to a twelfth of a cycle, and the first phase counts.
"""

import math

import numpy as np
import pytest
from microgrids import ENGINE, MODES, at, orders, run, system

import tieline
from tieline.errors import InputError, TielineWarning

CYCLE, BREAKER = 1 / 60, 0.05
UNEVEN = CYCLE / 10
LOAD_KA = 1 / math.sqrt(3)  # of 1 MW


def feeder(relay, grid=None, **more):
    return system(
        {"bus": "U", **(grid or {})},
        bus={"U": {"kv": 1}},
        breaker={"Main": {"from": "U", "to": "B"}},
        load={"L": {"p_mw": 1}, **more.pop("load", {})},
        relay={"R": {"breaker": "Main", **relay}, **more.pop("relay_too", {})},
        **more,
    )


def source(at_s, **values):
    ramp = {"ramp_s": values.pop("ramp_s")} if "ramp_s" in values else {}
    return {"at_s": at_s, "set": {f"Grid.{key}": value for key, value in values.items()}} | ramp


def times(case, mode, t_end, *events):
    return [event.time_s for event in orders(run(case, mode, t_end, "B.v_pu", *events))]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "model, setting, v_pu", [("Undervoltage", 0.8, 0.6), ("Overvoltage", 1.1, 1.2)]
)
def test_a_voltage_relay_takes_its_window_its_delay_and_the_breaker(mode, model, setting, v_pu):
    case = feeder({"model": model, "bus": "U", "v_pu": setting, "delay_s": 0.2})
    expected = 0.1 + CYCLE / 2 + 0.2 + BREAKER
    assert times(case, mode, 0.5, source(0.1, v_pu=v_pu)) == [pytest.approx(expected, abs=UNEVEN)]
    assert times(case, mode, 0.5, source(0.1, v_pu=v_pu), source(0.28, v_pu=1)) == []


@pytest.mark.parametrize("mode", MODES)
def test_an_order_stands_though_the_voltage_returns_before_the_contacts_part(mode):
    case = feeder({"model": "Undervoltage", "bus": "U", "v_pu": 0.8, "delay_s": 0.2})
    result = run(
        case, mode, 0.5, ["Main.closed", "R.*"], source(0.1, v_pu=0.6), source(0.32, v_pu=1)
    )
    assert [at(result, name, 0.34) for name in ("R.trip", "Main.closed")] == [1, 1]
    assert [result[name][-1] for name in ("R.trip", "R.tripped", "Main.closed")] == [0, 1, 0]


@pytest.mark.parametrize("mode", MODES)
def test_one_low_phase_is_enough_and_an_event_can_disable_the_relay(mode):
    case = feeder({"model": "Undervoltage", "bus": "U", "v_pu": 0.8}, {"sc_mva": 20})
    fault = {"at_s": 0.1, "fault": "U", "phases": "bg", "r_ohm": 0.04}
    assert len(times(case, mode, 0.3, fault)) == 1
    assert times(case, mode, 0.3, fault, {"at_s": 0.05, "set": {"R.enabled": 0}}) == []
    assert times(case.set({"R.enabled": False}), mode, 0.3, fault) == []


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("model, sign", [("Underfrequency", -1), ("Overfrequency", 1)])
def test_a_frequency_relay_sees_a_ramp_late_by_half_of_its_windows(mode, model, sign):
    relay = {"model": model, "bus": "U", "frequency_hz": 60 + sign * 0.5, "window_s": 0.1}
    ramp = source(0.1, frequency_hz=60 + 2 * sign, ramp_s=1)
    expected = 0.1 + 0.25 + (CYCLE + 0.1) / 2 + 0.1 + BREAKER
    found = times(feeder(relay, {"frequency_hz": 60.0}), mode, 0.7, ramp)
    assert found == [pytest.approx(expected, abs=2e-4)]


@pytest.mark.parametrize("mode", MODES)
def test_a_frequency_relay_is_blocked_without_voltage_and_until_its_windows_have_filled(mode):
    case = feeder({"model": "Underfrequency", "bus": "U", "frequency_hz": 59.5, "delay_s": 0.01})
    assert (
        times(
            case,
            mode,
            0.5,
            source(0.1, v_pu=0.01),
            source(0.15, angle_deg=-90),
            source(0.2, v_pu=1),
        )
        == []
    )


@pytest.mark.parametrize("mode", MODES)
def test_the_rate_relay_trips_on_a_steep_ramp_only(mode):
    case = feeder({"model": "ROCOF", "bus": "U", "rate_hz_s": 1}, {"frequency_hz": 60.0})
    expected = 0.1 + (CYCLE + 0.05 + 0.1) / 2 + 0.1 + BREAKER
    steep, gentle = (source(0.1, frequency_hz=hz, ramp_s=1) for hz in (58, 59.1))
    assert times(case, mode, 0.5, steep) == [pytest.approx(expected, abs=2e-4)]
    assert times(case, mode, 0.5, gentle) == []


# Seconds at five times the pickup with a dial of 1, as the standards' formulas give them.
AT_FIVE_TIMES = {
    "iec_standard_inverse": 4.280,
    "iec_very_inverse": 3.375,
    "iec_extremely_inverse": 3.333,
    "iec_long_time_inverse": 30.0,
    "ieee_moderately_inverse": 1.688,
    "ieee_very_inverse": 1.308,
    "ieee_extremely_inverse": 1.297,
}


@pytest.mark.parametrize("mode", MODES)
def test_the_inverse_curves_take_their_standard_times(mode):
    each = {
        name: {"model": "Overcurrent", "breaker": f"L {name}", "curve": name}
        for name in AT_FIVE_TIMES
    }
    settings = {"pickup_ka": LOAD_KA / 5, "breaker_s": 0}
    case = system(
        {},
        load={relay["breaker"]: {"p_mw": 1} for relay in each.values()},
        relay={n: r | settings | {"time_dial": 0.5 / AT_FIVE_TIMES[n]} for n, r in each.items()},
    )
    found = {event.name: event.time_s for event in orders(run(case, mode, 0.6, "B.v_pu"))}
    assert found == pytest.approx(dict.fromkeys(AT_FIVE_TIMES, 0.5), abs=3e-4)


@pytest.mark.parametrize("mode", MODES)
def test_an_ieee_disc_runs_back_slowly_and_an_iec_disc_at_once(mode):
    pulse = source(0.2, v_pu=0.1)  # five times the pickup, then half of it
    for curve, left in (
        ("ieee_very_inverse", 0.4 * 0.75 / (0.2 * 21.6)),
        ("iec_very_inverse", None),
    ):
        relay = {"model": "Overcurrent", "curve": curve, "pickup_ka": LOAD_KA / 5, "time_dial": 0.2}
        result = run(feeder(relay), mode, 0.7, "R.travel", pulse)
        early, late = at(result, "R.travel", 0.3), at(result, "R.travel", 0.7)
        assert (late == 0) if left is None else (early - late == pytest.approx(left, rel=1e-4))


@pytest.mark.parametrize("mode", MODES)
def test_the_instantaneous_element_and_the_residual_one(mode):
    extra = {"Extra": {"p_mw": 2 / 3, "phases": "a", "closed": False}}
    step = {"at_s": 0.1, "close": "Extra"}
    for measures, setting in (("phase", 2 * LOAD_KA), ("residual", LOAD_KA)):
        relay = {"model": "Overcurrent", "instantaneous_ka": setting, "measures": measures}
        found = times(feeder(relay | {"delay_s": 0.02}, load=extra), mode, 0.3, step)
        assert found == [pytest.approx(0.1 + CYCLE / 2 + 0.02 + BREAKER, abs=2e-4)]


@pytest.mark.filterwarnings("ignore:.*nothing forms")
@pytest.mark.parametrize("mode", MODES)
def test_reverse_power_trips_a_unit_that_motors_and_a_feeder_that_exports(mode):
    unit = {"X": {"model": "GridFollowing", "p_mw": 0.2, "response_s": 0.002}}
    for breaker, p_mw, setting in (("X", -0.4, 0.1), ("Main", 2.2, 0.2)):
        relay = {"model": "ReversePower", "breaker": breaker, "p_mw": setting, "delay_s": 0.2}
        case = feeder(relay, inverter=unit).set({"X.mva": 3})
        found = times(case, mode, 0.5, {"at_s": 0.1, "set": {"X.p_mw": p_mw}})
        assert found == [pytest.approx(0.1 + CYCLE / 2 + 0.002 + 0.2 + BREAKER, abs=3e-3)]


def two_sources(hz):
    """1 ohm between two emfs, with the relay in the middle: Z = 0.5 cot(angle / 2)."""
    reach = {"forward_ohm": 0.5, "reverse_ohm": 0.5, "blinder_ohm": 0.2}
    return system(
        bus={"U": {"kv": 1}},
        source={
            "Far": {"bus": "B", "x_ohm": 0.5, "r_ohm": 0.02},
            "Grid": {"bus": "U", "x_ohm": 0.5, "r_ohm": 0.02, "frequency_hz": 60.0},
        },
        breaker={"Main": {"from": "U", "to": "B"}},
        relay={"R": {"model": "OutOfStep", "breaker": "Main", **reach}},
    ).add({"event": [source(0, frequency_hz=hz)] if hz != 60 else []})


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("slips", [1, 2])
def test_out_of_step_trips_on_the_way_out_of_its_circle(mode, slips):
    expected = (slips - 1 + 270 / 360) / 1.0 + CYCLE / 2 + BREAKER
    found = times(two_sources(61).set({"R.slips": slips}), mode, slips + 0.1)
    assert found == [pytest.approx(expected, abs=3e-3)]


@pytest.mark.parametrize("mode", MODES)
def test_out_of_step_ignores_a_fault_and_a_swing_that_turns_back(mode):
    fault = {"at_s": 0.1, "fault": "B", "r_ohm": 0.01, "duration_s": 0.2}
    swing = source(0.5, angle_deg=150, ramp_s=0.5), source(1, angle_deg=10, ramp_s=0.5)
    assert times(two_sources(60), mode, 1.6, fault, *swing) == []


RECLOSER = {
    "model": "Recloser",
    "pickup_ka": 2 * LOAD_KA,
    "curve": "iec_very_inverse",
    "time_dial": 0.1,
    "fast_trips": 1,
    "fast_time_dial": 0.02,
    "open_s": [0.2, 0.4],
    "reset_s": 0.6,
}


def fault(at_s, duration_s=None):
    """With the load, ten times the recloser's pickup."""
    return {"at_s": at_s, "fault": "B", "r_ohm": 1 / 19, "duration_s": duration_s}


@pytest.mark.parametrize("mode", MODES)
def test_a_recloser_goes_through_its_shots_on_a_lasting_fault_and_locks_out(mode):
    log = orders(run(feeder(RECLOSER), mode, 2, "B.v_pu", fault(0.1)))
    assert [e.action for e in log] == ["open Main", "close Main"] * 2 + ["open Main", "note"]
    fast, slow = (CYCLE / 2 + dial * 13.5 / 9 + BREAKER for dial in (0.02, 0.1))
    spans = np.diff([0.1, *(e.time_s for e in log[:-1])])
    assert spans[::2] == pytest.approx([fast, slow, slow], abs=2.5e-3)
    assert spans[1::2] == pytest.approx([0.2, 0.4], abs=CYCLE / 2)  # from the last current zero


@pytest.mark.parametrize("mode", MODES)
def test_a_recloser_resets_after_a_passing_fault_and_leaves_a_scripted_opening(mode):
    events = fault(0.1, 0.15), fault(1.2, 0.15), {"at_s": 1.8, "open": "Main"}
    log = [e for e in orders(run(feeder(RECLOSER), mode, 2.5, "B.v_pu", *events)) if e.name == "R"]
    assert [e.action for e in log] == ["open Main", "close Main"] * 2
    assert log[3].time_s - log[1].time_s == pytest.approx(1.1, abs=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_a_recloser_can_follow_another_relay(mode):
    other = {"Low": {"model": "Undervoltage", "breaker": "Main", "bus": "U", "v_pu": 0.8}}
    case = feeder({"model": "Recloser", "open_s": [0.3], "started_by": "Low"}, relay_too=other)
    trip, back = orders(run(case, mode, 0.7, "B.v_pu", source(0.1, v_pu=0.6), source(0.2, v_pu=1)))
    assert (trip.name, back.action) == ("Low", "close Main")
    assert back.time_s - trip.time_s == pytest.approx(0.3, abs=CYCLE / 2)


@pytest.mark.parametrize("mode", MODES)
def test_load_is_shed_stage_by_stage_as_the_frequency_falls(mode):
    stages = [
        {"loads": ["L1", "L2"], "below_hz": 59.5},
        {"loads": "L3", "below_hz": 59.0, "falling_hz_s": 1.5, "delay_s": 0.15},
        {"loads": "L4", "below_hz": 59.0, "falling_hz_s": 2.5},
        {"loads": "L4", "below_pu": 0.9},
    ]
    case = system(
        {"frequency_hz": 60.0},
        load={f"L{k}": {"p_mw": 1} for k in range(1, 5)},
        relay={"R": {"model": "LoadShedding", "bus": "B", "stages": stages}},
    )
    result = run(case, mode, 1, ["Grid.p_mw", "R.*"], source(0, frequency_hz=58, ramp_s=1))
    late = (CYCLE + 0.05) / 2 + BREAKER
    expected = {"open L1": 0.35 + late, "open L2": 0.35 + late, "open L3": 0.65 + late}
    assert {e.action: e.time_s for e in orders(result)} == pytest.approx(expected, abs=2e-4)
    assert (result["Grid.p_mw"][-1], result["R.stages_shed"][-1]) == pytest.approx((1, 2))


def test_each_scenario_of_a_sweep_has_its_own_timer():
    case = feeder({"model": "Undervoltage", "bus": "U", "v_pu": 0.8, "delay_s": 0.1})
    case = case.add({"event": [source(0.1, v_pu=0.6), source(0.3, v_pu=1)]})
    vary = {"R.delay_s": [0.05, 0.19, 0.21], "R.v_pu": [0.5, 0.8]}
    for mode in MODES:
        grid = tieline.sweep(case, vary=vary, measure=["final(Main.closed)"], mode=mode, t_end=0.5)
        assert grid["final(Main.closed)"].tolist() == [[1, 0], [1, 0], [1, 1]]


@pytest.mark.parametrize("mode", MODES)
def test_relays_start_flat_off_nominal_frequency(mode):
    relays = {
        "F": {"model": "ROCOF", "bus": "B", "rate_hz_s": 0.01, "delay_s": 0},
        "P": {"model": "ReversePower", "p_mw": 0},
    }
    case = system(
        machine={"G": ENGINE | {"frequency_hz": 59.7}},
        load={"L": {"p_mw": 0.5}},
        relay={name: relay | {"breaker": "G"} for name, relay in relays.items()},
    )
    result = run(case, mode, 0.3, ["F.frequency_hz", "P.p_mw"])
    assert result["F.frequency_hz"] == pytest.approx(59.7, abs=1e-4)
    assert result["P.p_mw"] == pytest.approx(0.5, abs=1e-4)
    assert not result.events


@pytest.mark.parametrize(
    "relay, message",
    [
        ({"model": "Overcurrent"}, "no current setting"),
        ({"model": "Overcurrent", "pickup_ka": 1, "breaker": "Mian"}, "Did you mean Main"),
        ({"model": "Overcurrent", "pickup_ka": 1, "curve": "inverse"}, "curve"),
        ({"model": "Underfrequency", "bus": "B", "frequency_hz": 0.98}, "far from the case's 60"),
        ({"model": "Undervoltage", "bus": "B", "v_pu": 0.8, "breaker": "B"}, "bus"),
        ({"model": "Overcurrent", "pickup_ka": 1, "meter": "L", "end": "to"}, "no terminal"),
        ({"model": "OutOfStep", "forward_ohm": 1, "reverse_ohm": 1, "blinder_ohm": 2}, "blinders"),
    ],
)
def test_bad_settings_are_refused(relay, message):
    with pytest.raises(InputError, match=message):
        run(feeder(relay), "phasor", 0.1, "B.v_pu")


def test_a_relay_on_a_lateral_is_told_of_the_phase_that_is_not_there():
    relay = {"model": "Undervoltage", "bus": "646", "breaker": "load_646", "v_pu": 0.8}
    case = tieline.load("ieee13").add({"relay": {"R": relay}})
    with pytest.warns(TielineWarning, match="R: a phase that it measures is dead"):
        run(case, "phasor", 0.1, "R.*")
    assert not run(case.set({"R.phases": "bc"}), "phasor", 0.1, "R.*").events
