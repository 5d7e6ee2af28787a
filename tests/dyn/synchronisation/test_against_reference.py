"""The test system of Hokama's thesis, against its figures and an independent integration."""

import numpy as np
import pytest
from sync_cases import closings_of, island, limits_of, stress_of

import tieline
from tieline.dyn.synchronisation.closings import KEYS, Closing
from tieline.dyn.synchronisation.limits import Criterion
from tieline.dyn.synchronisation.reductions import Outcome, Peaks, Swing

SIGNALS = ("G1.torque_pu", "G1.current_pu")


@pytest.fixture(scope="module")
def study():
    return closings_of(island())


def table(reference, name):
    path = reference / "synchronisation" / name
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def columns(ohm, v_island, v_grid, lead):
    return dict(zip(KEYS, np.array(np.broadcast_arrays(ohm, v_island, v_grid, lead), float)))


def test_the_limits_are_the_peaks_at_the_corner_of_the_window():
    found = list(limits_of(island()).values())
    assert found == pytest.approx([2.6650, 2.5240], rel=0.01)  # published
    assert found == pytest.approx([2.6597, 2.5246], rel=0.002)


def test_the_same_closing_through_five_ohm(study):
    closings, _ = study
    case = closings.placed(closings.case, Closing(5, 1.05, 1, 10), 0.067).set(closings.size(5))
    run = closings.run(closings.timed(case, "emt", 0.1), SIGNALS)
    found = [abs(run[name]).max() for name in SIGNALS]
    assert found == pytest.approx([1.7301, 1.6762], rel=0.012)  # published
    assert found == pytest.approx([1.7438, 1.6916], rel=0.002)


@pytest.mark.parametrize(("low", "high", "ohm"), [(1, 1, 30.2), (0.9, 1.1, 35.8)])
def test_the_least_impedance_by_stress(low, high, ohm):
    found = stress_of(island(), v_min_pu=low, v_max_pu=high, v_step_pu=0.1)
    assert found.ohm == pytest.approx(ohm, abs=0.3) and found.window_s == pytest.approx(0.1)


def test_the_peaks_over_impedance_angle_and_voltage(reference, study):
    (closings, watch), rows = study, table(reference, "peaks.csv")
    points = columns(rows["ohm"], rows["v_island_pu"], rows["v_grid_pu"], rows["lead_deg"])
    peaks = Peaks(tuple(Criterion("G1", "", name, 1.0, "") for name in SIGNALS), watch)
    found = closings.sweep(closings.timed(closings.case, "emt", 0.1), points, peaks, table=True)
    assert found["peak(G1.torque_pu)"] == pytest.approx(rows["peak_torque_pu"], rel=0.003)
    assert found["peak(G1.current_pu)"] == pytest.approx(rows["peak_current_pu"], rel=0.003)


@pytest.mark.parametrize("mode", ["phasor", pytest.param("emt", marks=pytest.mark.slow)])
def test_which_closings_slip_poles(reference, study, mode):
    (closings, watch), rows = study, table(reference, "stability.csv")
    case = closings.timed(closings.case, mode, 8, 1 / 120)
    swing = Swing(watch, closings.table, case.simulation.t_end_s, 1.0)
    found = closings.sweep(case, columns(rows["ohm"], 1, 1, rows["lead_deg"]), swing, table=True)
    assert ((abs(found["travel_deg"]) >= 360) == (rows["outcome"] == "slips")).all()


def test_150_degrees_ahead_slips_only_at_middling_impedances(study):
    closings, watch = study
    points = columns([0, 5, 30, 50, 75, 100], 1, 1, 150)
    case = closings.timed(closings.case, "phasor", 15)
    found = closings.sweep(case, points, Swing(watch, closings.table, 15, 1.0), table=True)
    assert (found["outcome"] == Outcome.PULLS_IN).tolist()[1:] == [False] * 3 + [True] * 2


def test_the_count_of_closings_that_pull_in(reference, study):
    (closings, watch), rows = study, table(reference, "outcomes.csv")
    axes = closings.grid_of(rows["ohm"], closings.voltages(3))
    case = closings.timed(closings.case, "phasor", 15)
    found = closings.sweep(case, axes, Swing(watch, closings.table, 15, 1.0))
    counts = (found["outcome"] == Outcome.PULLS_IN).sum(axis=(1, 2, 3))
    assert counts == pytest.approx(rows["pull_in"], abs=2)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_the_bypass_of_75_ohm(reference, mode):
    rows = table(reference, f"bypass-75-ohm-{mode}.csv")[1:]
    case = island(G1__v_pu=1, G1__frequency_hz=60, G1__angle_deg=90, Grid__angle_deg=0)
    case = case.set({"Zs.z_ohm": 75, "Closing.at_s": 0})
    options = {"events": [{"at_s": 5, "close": "DJ2"}], "record": [*SIGNALS, "G1.angle_deg"]}
    run = tieline.simulate(case, mode=mode, t_end=6, step={"phasor": 0.01}.get(mode), **options)
    smooth = (rows["time"] != 5) | (mode == "emt")  # the reference's sample is after the jump
    for column, name, tolerance in [
        ("rotor_angle_deg", "G1.angle_deg", 0.5),
        ("torque_pu", "G1.torque_pu", 0.01),
        ("current_pu", "G1.current_pu", 0.01),
    ]:
        error = np.interp(rows["time"], run.time, run[name]) - rows[column]
        assert abs(error[smooth]).max() < tolerance
    if mode == "emt":
        peaks = [
            run[name][late].max() for late in (run.time <= 5, run.time > 5) for name in SIGNALS
        ]
        assert peaks == pytest.approx([1.421, 1.525, 0.985, 1.029], rel=0.005)


@pytest.mark.parametrize("name", ["island", "cogeneration"])
def test_both_modes_agree_on_the_rotor_angles_after_the_bundled_closing(name):
    case = tieline.load(name)
    options = {"t_end": 4, "record": [f"{own}.angle_deg" for own in case.of_kind("machine")]}
    emt, phasor = (tieline.simulate(case, mode=mode, **options) for mode in ("emt", "phasor"))
    for signal in options["record"]:
        assert np.ptp(phasor[signal]) > 5
        assert abs(np.interp(phasor.time, emt.time, emt[signal]) - phasor[signal]).max() < 0.5
