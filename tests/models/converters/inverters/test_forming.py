"""Grid-forming inverters against closed forms, and at their current limit."""

import math

import numpy as np
import pytest
from microgrids import BATTERY, ENGINE, MODES, at, orders, run, system

STEP = {"at_s": 0.0, "close": "Extra"}


def island(inverters, extra=0.2, **kinds):
    loads = {"L": {"p_mw": 0.6}, "Extra": {"p_mw": extra, "closed": False}}
    return system(inverter=inverters, load=loads, **kinds)


@pytest.mark.parametrize("mode", MODES)
def test_units_share_a_load_step_by_their_ratings_over_their_droops(mode):
    inverters = {
        "A": {"model": "Droop", "droop": 0.02},
        "C": {"model": "VSM", "droop": 0.05, "mva": 2, "p_mw": 0.2},
    }
    case = island(inverters, 0.4, machine={"G": ENGINE | {"p_mw": 0.2}})
    result = run(
        case,
        mode,
        12,
        ["?.p_mw", "B.frequency_hz"],
        STEP,
        record_step=0.05,
        step={"emt": 2e-4}.get(mode),
    )
    taken = np.array([result[f"{n}.p_mw"][-1] - result[f"{n}.p_mw"][0] for n in "ACG"])
    stiffness = np.array([1 / 0.02, 2 / 0.05, 1 / 0.04])
    assert taken == pytest.approx(taken.sum() * stiffness / stiffness.sum(), rel=1e-3)
    fall = 60 * taken.sum() / stiffness.sum()
    assert 60 - result["B.frequency_hz"][-1] == pytest.approx(fall, rel=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_units_share_reactive_power_by_their_voltage_droops(mode):
    inverters = {"A": {"model": "Droop"}, "C": {"model": "Droop", "p_mw": 0.3, "q_droop": 0.1}}
    case = island(inverters, 0.01).set({"Extra.q_mvar": 0.3})
    result = run(case, mode, 4, ["?.q_mvar", "B.v_pu"], STEP, record_step=0.05)
    sagged = 1 - result["B.v_pu"][-1]
    assert sagged > 0.009
    assert result["A.q_mvar"][-1] == pytest.approx(sagged / 0.05, rel=2e-3)
    assert result["C.q_mvar"][-1] == pytest.approx(sagged / 0.1, rel=2e-3)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("h", [1.0, 5.0])
def test_the_frequency_of_a_virtual_machine_first_falls_as_its_inertia_says(mode, h):
    """With the voltage loop all but stopped, the power is a step, and the fall is exponential."""
    case = island({"X": {"model": "VSM", "h": h, "droop": 1, "voltage_s": 1e6}})
    result = run(case, mode, 0.1, ["X.speed_pu", "X.p_mw"], STEP, step=1e-4)
    extra, later = result["X.p_mw"][-1] - 0.6, result.time > 0.01
    rate = np.gradient(result["X.speed_pu"], result.time)[later]
    expected = -extra / (2 * h) * np.exp(-result.time[later] / (2 * h))
    assert extra > 0.1
    assert rate == pytest.approx(expected, rel=2e-3)


def closing(model, angle_deg, **keys):
    return system(
        {"bus": "U", "sc_mva": 20, "angle_deg": angle_deg},
        bus={"U": {"kv": 1}},
        breaker={"Main": {"from": "U", "to": "B", "closed": False}},
        inverter={"X": {"model": model, **keys}},
        load={"L": {"p_mw": 0.4}},
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("model", ["Droop", "VSM"])
@pytest.mark.parametrize("angle", [120, -120])
def test_closing_120_degrees_out_of_phase_it_holds_its_limit_and_pulls_in(mode, model, angle):
    record = ["X.current_pu", "X.i?_pu", "X.limited*", "X.angle_deg", "X.p_mw"]
    result = run(closing(model, angle), mode, 2, record, {"at_s": 0.0, "close": "Main"})
    later = result.time > 1 / 60
    for name in ("X.current_pu", "X.ia_pu", "X.ib_pu", "X.ic_pu"):
        assert abs(result[name][later]).max() < 1.2 * 1.01
    assert result["X.current_pu"][later].max() > 1.15
    assert result["X.limited_s"][-1] > 0.05 and result["X.limited"][-1] == 0
    assert result["X.p_mw"][-1] == pytest.approx(0.4, abs=5e-3)
    assert np.ptp(result["X.angle_deg"][result.time > 1.5]) < 0.5


@pytest.mark.parametrize("mode", MODES)
def test_with_the_unlimited_power_it_survives_a_sag_in_which_it_would_slip(mode):
    sag = {"at_s": 0, "set": {"Grid.v_pu": 0.6}}
    for synchronises_on, slips in (("measured", True), ("unlimited", False)):
        unit = {"model": "Droop", "p_mw": 0.9, "synchronises_on": synchronises_on}
        result = run(system({"sc_mva": 20}, inverter={"X": unit}), mode, 2, "X.angle_deg", sag)
        assert (np.ptp(result["X.angle_deg"]) > 180) == slips


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("phases", ["abcg", "bc"])
def test_it_holds_its_limit_in_a_fault_and_recovers_after_it(mode, phases):
    fault = {"at_s": 0.02, "fault": "B", "phases": phases, "r_ohm": 0.02, "duration_s": 0.15}
    result = run(island({"X": {"model": "VSM"}}), mode, 1.2, ["X.i?_rms_pu", "B.v_pu"], fault)
    most = max(at(result, f"X.i{phase}_rms_pu", 0.15) for phase in "abc")
    assert 1.0 < most < 1.2 * 1.01
    assert result["B.v_pu"][-1] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("mode", MODES)
def test_isochronous_it_restores_the_frequency_and_leaves_that_mode_without_a_step(mode):
    case = island({"X": {"model": "Droop", "isochronous": True, "restore_s": 0.2}})
    leave = {"at_s": 2, "set": {"X.isochronous": 0}}
    result = run(case, mode, 2.4, "X.speed_pu", STEP, leave)
    assert at(result, "X.speed_pu", 2) == pytest.approx(1, abs=2e-6)
    fallen = 0.04 * 0.2 * (1 - math.exp(-1))
    assert at(result, "X.speed_pu", 2.2) == pytest.approx(1 - fallen, abs=1e-5)


@pytest.mark.parametrize("mode", MODES)
def test_on_the_grid_it_can_hold_its_reactive_power(mode):
    unit = {"model": "VSM", "p_mw": 0.3, "q_mvar": 0.1, "q_control": True, "restore_s": 0.4}
    case, rise = system({"sc_mva": 5}, inverter={"X": unit}), {"Grid.v_pu": 1.04}
    result = run(case, mode, 5, "X.q_mvar", {"at_s": 0, "set": rise}, record_step=0.01)
    assert result["X.q_mvar"].min() < 0.05
    assert result["X.q_mvar"][-1] == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_at_the_end_of_its_source_it_hands_the_load_over_or_else_trips(mode):
    small = {"model": "Droop", "source": BATTERY | {"discharge_mw": 0.65}, "overload_s": 1}
    helped = island({"X": small, "Y": {"model": "Droop", "p_mw": 0.0}}, 0.4)
    result = run(helped, mode, 3, "X.p_mw", STEP)
    assert result["X.p_mw"][-1] == pytest.approx(0.65, abs=1e-3) and not orders(result)
    (trip,) = orders(run(island({"X": small}), mode, 1.2, "X.p_mw", STEP))
    assert (trip.action, trip.reason) == ("open X", "its source cannot follow the load")


@pytest.mark.parametrize("q_mvar", [0.08, 0.3])
def test_it_damps_the_resonance_of_a_capacitor_with_a_weak_grid(q_mvar):
    unit, bank = {"model": "Droop", "p_mw": 0.5, "q_mvar": 0}, {"bus": "B", "q_mvar": q_mvar}
    case = system({"sc_mva": 2.2}, inverter={"X": unit}, capacitor={"C": bank})
    result = run(case, "emt", 1, "X.p_mw", {"at_s": 0, "set": {"Grid.angle_deg": 10}})
    assert abs(result["X.p_mw"][result.time > 0.9] - 0.5).max() < 1e-4


@pytest.mark.parametrize("model", ["Droop", "GridFollowing"])
def test_its_negative_sequence_current_is_the_same_in_both_modes(model):
    unit = {"model": model, "p_mw": 0.0, "q_mvar": 0, "filter_b": 0.05}
    case = system({"v_pu": [1.03, 1, 0.97]}, inverter={"X": unit})
    phasor, emt = (run(case, mode, 0.5, "X.ia_rms_pu")["X.ia_rms_pu"][-1] for mode in MODES)
    assert phasor > 0.002 and emt == pytest.approx(phasor, rel=0.05)
