import numpy as np
import pytest
from circuits import island, quiet_island, series_circuit

import tieline

OMEGA, PEAK = 120 * np.pi, 10 * np.sqrt(2 / 3)
Z = 1 + 0.01j * OMEGA


def energised(time, at):
    """Phase a's current in kA after R and L are switched on."""
    steady = PEAK / Z * np.exp(1j * OMEGA * time)
    offset = (PEAK / Z * np.exp(1j * OMEGA * at)).real * np.exp(-(time - at) * 100)
    return np.where(time > at + 1e-12, steady.real - offset, 0.0)


@pytest.mark.parametrize("at", [0, 0.005, 0.0050137, 0.00504999])
def test_a_closing_happens_at_its_own_time(at):
    run = tieline.simulate(series_circuit(), t_end=0.04, events=[{"at_s": at, "close": "CB"}])
    assert abs(run["Z.ia_ka"] - energised(run.time, at)).max() < 3e-4


def test_poles_open_at_their_current_zeros_and_nothing_rings():
    case = series_circuit().set({"CB.closed": True})
    run = tieline.simulate(case, t_end=0.04, events=[{"at_s": 0.01, "open": "CB"}])
    zeros = (np.angle(Z) + np.pi / 2 + np.pi / 3 * np.arange(-3, 9)) / OMEGA
    chopped = 0.001 / (OMEGA * PEAK / abs(Z))  # a current below 1 A is cut at once
    assert [e.time_s for e in run.events[1:]] == pytest.approx(zeros[zeros > 0.01][:3], abs=chopped)
    assert abs(run["b.va_kv"][run.time > 0.0185]).max() < 1e-9
    assert run["CB.va_across_kv"][-1] == pytest.approx(run["a.va_kv"][-1])
    assert run["CB.closed"][[0, -1]].tolist() == [1, 0]


def test_a_forced_pole_opens_at_once_and_the_sample_at_that_time_is_from_before():
    case = series_circuit().set({"CB.closed": True})
    run = tieline.simulate(case, t_end=0.02, events=[{"at_s": 0.01, "open": "Z", "force": True}])
    assert abs(run["Z.ia_ka"][200]) > 1 and abs(run["Z.ia_ka"][201:]).max() < 1e-9


@pytest.mark.parametrize("more", ["", " and time > 0", " or time > 0.004", " and not a.v_pu < 0.9"])
def test_a_condition_is_located_within_the_step(more):
    events = [{"when": "a.va_kv < 2" + more, "close": "CB"}]
    run = tieline.simulate(series_circuit(), t_end=0.02, events=events)
    at = np.arccos(2 / PEAK) / OMEGA
    assert run.events[0].time_s == pytest.approx(at, abs=1e-7)
    assert abs(run["Z.ia_ka"] - energised(run.time, at)).max() < 3e-4


@pytest.mark.parametrize(("hold", "fires"), [(0.004, True), (0.009, False)])
def test_a_condition_must_hold_without_a_break(hold, fires):
    events = [
        {"name": "First", "when": "a.va_kv < 0", "for_s": hold, "close": "CB"},
        {"after": "First", "delay_s": 0.0021, "open": "CB", "force": True},
    ]
    run = tieline.simulate(series_circuit(), t_end=0.05, events=events)
    expected = [1 / 240 + hold, 1 / 240 + hold + 0.0021] if fires else []
    assert [event.time_s for event in run.events] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_set_changes_a_circuit_and_can_change_it_back(mode):
    events = [{"at_s": 0.1, "set": {"Z.r_ohm": 5}}, {"at_s": 0.3, "set": {"Z.r_ohm": 1}}]
    case = series_circuit().set({"CB.closed": True})
    run = tieline.simulate(case, mode=mode, t_end=0.5, events=events, record="Z.current_ka")
    ohms = 10 / np.sqrt(3) / np.interp([0.09, 0.29, 0.5], run.time, run["Z.current_ka"])
    assert ohms == pytest.approx([abs(Z), abs(Z + 4), abs(Z)], rel=1e-5)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_ramp_moves_in_a_straight_line(mode):
    events = [{"at_s": 0.1, "set": {"Grid.v_pu": 0.5}, "ramp_s": 0.2}]
    run = tieline.simulate(series_circuit(), mode=mode, t_end=0.4, events=events, record="a.v_pu")
    assert run["a.v_pu"] == pytest.approx(np.interp(run.time, [0.1, 0.3], [1, 0.5]), abs=1e-7)


def test_the_voltage_follows_a_step_of_the_exciters_set_point():
    start = tieline.simulate(quiet_island(), t_end=1e-3)["G1.exciter.vref"][0]
    events = [{"at_s": 0.1, "set": {"G1": {"exciter": {"vref": start - 0.03}}}}]
    run = tieline.simulate(quiet_island(G1__h=0), mode="phasor", t_end=10, events=events)
    assert run["island.v_pu"][-1] == pytest.approx(1.02, abs=3e-4)


def test_a_governor_holds_the_speed_by_its_droop():
    governor = {"model": "TGOV1", "r": 0.05, "t1": 0.3, "t2": 1, "t3": 2, "vmax": 2, "vmin": 0}
    case = quiet_island(G1__governor=governor)
    run = tieline.simulate(
        case, mode="phasor", t_end=40, events=[{"at_s": 1, "set": {"Plant.mva": 9}}]
    )
    speed, power = (run[name][-1] - run[name][0] for name in ("G1.speed_pu", "G1.pm_pu"))
    assert power < -0.09 and speed == pytest.approx(-0.05 * power, rel=1e-4)


def test_an_unearthed_part_floats_about_zero_until_a_fault_earths_it():
    case = quiet_island(G1__neutral="floating", Plant__neutral="floating", G1__frequency_hz=60)
    run = tieline.simulate(
        case, t_end=0.1, events=[{"at_s": 0.05, "fault": "island", "phases": "ag"}]
    )
    assert run["island.vb_rms_pu"][[900, -1]] == pytest.approx([1.05, 1.05 * np.sqrt(3)], abs=1e-6)


def test_a_start_from_rest_has_the_switching_transient():
    case = series_circuit().set({"CB.closed": True, "simulation.start": "zero"})
    run = tieline.simulate(case, t_end=0.04)
    assert abs(run["Z.ia_ka"] - energised(run.time, 0)).max() < 3e-4


def test_a_diverging_run_says_when_and_where_and_leaves_only_a_partial_file(tmp_path):
    (tmp_path / "run.h5").write_text("earlier")
    case = island(G1__exciter__ke=-200, G1__exciter__te=0.1, G1__exciter__vrmin=-1000)
    with pytest.raises(tieline.SolutionError, match=r"diverged by 0\.\d+ s, first at \w+"):
        tieline.simulate(case, record="G1.*_pu", out=tmp_path / "run.h5")
    assert (tmp_path / "run.h5").read_text() == "earlier"
    partial = tieline.open(tmp_path / "run.h5.partial")
    assert not partial.complete and partial.time[-1] > 0.01


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"when": "G1.sped_pu > 1", "open": "DJ1"}, "Did you mean G1.speed_pu"),
        ({"when": "G1.speed_pu", "open": "DJ1"}, "not a condition"),
        ({"at_s": 0, "set": {"G1.exciter.vrf": 1}}, "Did you mean exciter.vref"),
        ({"at_s": 0, "set": {"G1.v_pu": 1.01}}, "no effect once the run has started"),
        ({"at_s": 0, "set": {"Zs.z_ohm": -1}}, "z_ohm = -1.0 is not allowed"),
        ({"at_s": 0, "open": "DJ1", "phases": "n"}, "has no conductor n"),
        ({"at_s": 0, "open": "DJ3"}, "is no element of this case"),
        ({"at_s": 0, "open": "island"}, "a bus cannot be opened"),
        ({"after": "G1", "open": "DJ1"}, "is no event"),
        ({"at_s": 0, "fault": "island", "phases": "a"}, "Add a g"),
        ({"open": "DJ1"}, "no trigger"),
    ],
)
def test_a_bad_event_is_refused_with_its_remedy(event, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.simulate(island(), events=[event])


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_callback_does_what_the_same_events_do(mode):
    def act(control):
        seen.append(control.time)
        if control.time == pytest.approx(0.1):
            control.set({"Plant.mva": 8, "G1.exciter.vref": control["G1.exciter.vref"] + 0.01})
        elif control.time == pytest.approx(0.2):
            control.open("DJ1")
            control.open("Plant", force=True)

    seen, options = [], {"mode": mode, "t_end": 0.3, "record": ["G1.*_pu", "G1.exciter.vref"]}
    controls = ["Plant", "Plant.mva"]
    called = tieline.simulate(
        island(), callback=act, callback_interval=0.05, controls=controls, **options
    )
    events = [
        {"at_s": 0.1, "set": {"Plant.mva": 8, "G1.exciter.vref": called["G1.exciter.vref"][-1]}},
        {"at_s": 0.2, "open": "DJ1"},
        {"at_s": 0.2, "open": "Plant", "force": True},
    ]
    scripted = tieline.simulate(island(), events=events, **options)
    assert seen == pytest.approx(np.arange(6) * 0.05)
    assert called["G1.torque_pu"] == pytest.approx(scripted["G1.torque_pu"], abs=1e-9)
    assert [event.name for event in called.events][:4] == ["Closing", *["callback"] * 3]


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda control: control["G1.speed_pu"], "Add it to record"),
        (lambda control: control.open("Plant"), "Add 'Plant' to controls"),
        (lambda control: control.set({"G1.h": 3}), "Add 'G1.h' to controls"),
    ],
)
def test_a_callback_is_told_what_it_must_declare(act, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.simulate(island(), record="G1.v_pu", callback=act, callback_interval=0.1)
