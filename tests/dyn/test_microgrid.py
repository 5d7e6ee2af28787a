"""The bundled microgrid: its whole sequence, in both modes."""

import numpy as np
import pytest
from microgrids import MODES, cycle_means

import tieline

pytestmark = pytest.mark.filterwarnings("error::tieline.errors.TielineWarning")
SEQUENCE = [
    "Fault",
    "Separation",
    "IslandMode",
    "Shedding",
    "Fault",
    "Cloud",
    "Turn",
    "Reconnection",
    "ArmBypass",
    "Bypass",
    "GridMode",
    "OpenTie",
    "Restoration",
]
FEEDER_MW = 3.7


@pytest.fixture(scope="module")
def angles():
    """Across the tie, just before it closes."""
    runs = {mode: tieline.simulate("microgrid", mode=mode, t_end=7) for mode in MODES}
    return {mode: run["Bypass.angle_deg"][-1] for mode, run in runs.items()}


@pytest.fixture(scope="module")
def runs(angles):
    """The swing depends strongly on the closing angle, so the idle grid is turned to give both
    modes the same: 150 degrees behind."""
    turn = {m: {"Substation.angle_deg": angles[m] + 150} for m in MODES}
    events = {m: [{"name": "Turn", "at_s": 6, "set": turn[m]}] for m in MODES}
    return {mode: tieline.simulate("microgrid", mode=mode, events=events[mode]) for mode in MODES}


def test_the_islands_of_the_two_modes_drift_less_than_ten_degrees_apart(angles):
    assert angles["emt"] == pytest.approx(angles["phasor"], abs=10)


def sliding_mean(run, name, window):
    areas = np.diff(run.time) * (run[name][1:] + run[name][:-1]) / 2
    total, ends = np.concatenate([[0], np.cumsum(areas)]), np.arange(window, run.time[-1], 0.01)
    return (np.interp(ends, run.time, total) - np.interp(ends - window, run.time, total)) / window


def test_both_modes_go_through_the_same_events_at_the_same_times(runs):
    phasor, emt = ([e for e in runs[m].events if e.reason != "current zero"] for m in MODES)
    assert [e.name for e in emt] == [e.name for e in phasor] == SEQUENCE
    assert [e.time_s for e in emt] == pytest.approx([e.time_s for e in phasor], rel=0.02)


@pytest.mark.parametrize(
    "names, window, base",
    [
        (["671.v_pu", "Diesel.speed_pu", "Pump.speed_pu", "Battery.source.soc"], 0.1, 1.0),
        (["671.frequency_hz"], 0.1, 60.0),
        ([f"{unit}.p_mw" for unit in ("PCC", "Tie", "Diesel", "Battery", "Solar")], 0.5, FEEDER_MW),
        ([f"{unit}.q_mvar" for unit in ("PCC", "Diesel", "Battery", "Solar")], 0.5, FEEDER_MW),
    ],
)
def test_the_slow_signals_agree_within_two_percent(runs, names, window, base):
    for name in names:
        phasor, emt = (sliding_mean(runs[mode], name, window) for mode in MODES)
        assert abs(emt - phasor).max() < 0.02 * base, name


@pytest.mark.parametrize("mode", MODES)
def test_it_starts_flat_and_returns_to_its_dispatch(runs, mode):
    run = runs[mode]
    for name in ("671.v_pu", "Diesel.speed_pu", "Solar.p_mw", "Battery.p_mw"):
        assert np.ptp(cycle_means(run, name)[:10]) < 3e-3, name
    assert cycle_means(run, "Diesel.p_mw")[-1] == pytest.approx(1.7, abs=0.02)


def test_left_as_an_island_it_settles_at_nominal_frequency_with_the_battery_idle():
    case = tieline.load("microgrid").set({"Reconnection.enabled": False})
    run = tieline.simulate(case, mode="phasor", t_end=25)
    assert run["Diesel.speed_pu"][-1] == pytest.approx(1, abs=1e-6)
    assert run["Battery.p_mw"][-1] == pytest.approx(0, abs=1e-4)


def test_the_case_survives_being_written(tmp_path):
    case = tieline.load("microgrid")
    case.save(tmp_path / "again.toml")
    assert tieline.load(tmp_path / "again.toml") == case
