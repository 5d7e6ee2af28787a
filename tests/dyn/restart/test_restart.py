from pathlib import Path

import h5py
import numpy as np
import pytest
from circuits import island, series_circuit

import tieline
from tieline.cli.app import run

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
SAMPLE = Path(__file__).parent / "samples" / "state_1.h5"

BUSY = [
    {"at_s": 0.02, "set": {"Plant.mva": 12, "G1.exciter.vref": 1.07}, "ramp_s": 0.1},
    {"at_s": 0.04, "set": {"Plant.mva": 9}, "ramp_s": 0.05},
    {"name": "Short", "at_s": 0.0612, "fault": "island", "r_ohm": 2, "duration_s": 0.02},
    {"when": "G1.current_pu > 1.5", "for_s": 0.012, "set": {"Zs.z_ohm": 8}},
    {"after": "Short", "delay_s": 0.06, "open": "DJ1"},
]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def difference(restarted, whole, signals=None):
    """The largest, over the size of each signal."""
    tail = slice(whole.samples - restarted.samples, None)
    assert restarted.time == pytest.approx(whole.time[tail], abs=1e-12)
    return max(
        abs(restarted[name] - whole[name][tail]).max() / max(abs(whole[name]).max(), 1)
        for name in signals or whole.signals
    )


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.h5"


@pytest.mark.parametrize("at", [0.07, 0.082, *map(slow, [0.03, 0.05, 0.0613, 0.1])])
@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_restarted_run_equals_an_unbroken_one_amid_ramps_timers_and_arcs(mode, at, state):
    options = {"mode": mode, "step": 1e-4 if mode == "emt" else 1e-3, "events": BUSY}
    whole = tieline.simulate(island(), t_end=0.16, **options)
    first = tieline.simulate(island(), t_end=at, save_state=state, **options)
    second = tieline.simulate(island(), t_end=0.16, from_state=state)
    assert second.time[0] == pytest.approx(first.time[-1])
    assert difference(second, whole) <= 1e-12
    assert {*first.events, *second.events} == set(whole.events)


@pytest.mark.parametrize(
    ("case", "at", "end"),
    [
        ("line_energisation", 0.021, 0.04),
        slow("capacitor_switching", 0.03, 0.05),
        slow("transformer_inrush", 0.05, 0.08),
        slow("kundur", 1.05, 2),
        slow("microgrid", 1.05, 2),
        slow("motor_start", 0.2, 0.3),
        slow("wind14", 0.2, 1.5),
    ],
)
def test_the_bundled_cases_restart_twice_over(case, at, end, state):
    tieline.simulate(case, t_end=at / 2, save_state=state)
    tieline.simulate(case, t_end=at, from_state=state, save_state=state)
    last = tieline.simulate(case, t_end=end, from_state=state)
    assert difference(last, tieline.simulate(case, t_end=end)) <= 1e-12


@pytest.mark.parametrize("mode", ["emt", slow("phasor")])
@pytest.mark.parametrize(
    "event",
    [
        {"at_s": 0.1, "open": "Plant"},
        slow({"at_s": 0.1, "open": "DJ1"}),
        {"at_s": 0.1033, "fault": "tie", "x_ohm": 1, "duration_s": 0.02},
        slow({"at_s": 0.11, "set": {"Plant.mva": 5, "G1.exciter.ka": 100}}),
        {"after": "Closing", "delay_s": 0.07, "close": "DJ2"},
        slow({"when": "time > 0.12", "open": "G1"}),
    ],
)
def test_a_new_event_acts_as_if_it_had_been_there_from_the_start(mode, event, state):
    """A pole that the saving run lacked adds a microhm, which bounds the agreement."""
    tieline.simulate(island(), mode=mode, t_end=0.1, save_state=state)
    branch = tieline.simulate(island(), t_end=0.16, events=[event], from_state=state)
    whole = tieline.simulate(island(), mode=mode, t_end=0.16, events=[event])
    signals = [s for s in whole.signals if s.endswith(("_pu", "_ka", "_kv", "_mw", "closed"))]
    assert difference(branch, whole, signals) < 2e-6


def test_a_capacitor_keeps_its_history_when_its_current_is_first_asked_for(state):
    options = {"mode": "emt", "step": 1e-4, "events": [{"at_s": 0.01, "fault": "8", "r_pu": 0.1}]}
    case = tieline.load("wscc9")
    case = case.without(*case.events)
    tieline.simulate(case, t_end=0.02, record="8.va_kv", save_state=state, **options)
    options["events"].append({"at_s": 0.025, "open": "line_7_8_1"})
    options["record"] = ["line_*.ia_ka", "?.vb_kv"]
    branch = tieline.simulate(case, t_end=0.05, from_state=state, **options)
    assert difference(branch, tieline.simulate(case, t_end=0.05, **options)) < 1e-5


def test_a_sweep_branches_from_a_state(state):
    tieline.simulate(island(), t_end=0.1, save_state=state)
    events = [{"name": "Bypass", "at_s": 0.1, "close": "DJ2"}]
    events += [{"name": "More", "at_s": 0.11, "set": {"Plant.mva": 11}}]
    vary = {"Bypass.at_s": [0.1, 0.1123, 0.13], "More.set.Plant.mva": [8, 12, 14]}
    measures = ["peak(G1.torque_pu, from_s=0.1)", "final(island.frequency_hz)"]
    options = {"t_end": 0.16, "events": events}
    branched = tieline.sweep(island(), vary, measures, from_state=state, **options)
    whole = tieline.sweep(island(), vary, measures, **options)
    for text in measures:
        assert branched[text] == pytest.approx(whole[text], rel=1e-8)
    with pytest.raises(tieline.InputError, match="Zs.z_ohm cannot vary"):
        tieline.sweep(island(), {"Zs.z_ohm": [1]}, measures, from_state=state)
    with pytest.raises(tieline.InputError, match="fired at 0.05 s"):
        tieline.sweep(island(), {"Closing.at_s": [0.2, 0.3]}, measures, from_state=state)


def test_what_a_callback_did_is_kept(state):
    def act(control):
        if 0.015 < control.time < 0.025:
            control.set({"Plant.mva": 7, "G1.exciter.vref": 1.0})
            control.open("Zs")

    options = {"callback": act, "callback_interval": 0.01, "controls": ["Plant.mva", "Zs"]}
    tieline.simulate(island(), t_end=0.04, save_state=state, **options)
    second = tieline.simulate(island(), t_end=0.08, from_state=state)
    assert difference(second, tieline.simulate(island(), t_end=0.08, **options)) <= 1e-12


def test_a_state_of_format_1_goes_on_as_the_closed_form_says():
    """Saved 5 ms after an RL circuit closed at the crest of its voltage."""
    case = series_circuit(event=[{"name": "Close", "at_s": 0.0, "close": "CB"}])
    result = tieline.simulate(case, from_state=SAMPLE, t_end=0.03)
    t, z = result.time, 1 + 1.2j * np.pi
    current = 10 * np.sqrt(2 / 3) / z * (np.exp(120j * np.pi * t) - np.exp(-100 * t))
    assert t[0] == pytest.approx(0.005)
    assert result["CB.ia_ka"] == pytest.approx(current.real, abs=1e-4)
    later = tieline.simulate(case, t_end=0.03)
    assert difference(result, later, result.signals) < 1e-8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "Zs.z_ohm=6"], "differs in impedance.Zs"),
        (["--mode", "phasor"], "saved with mode emt, not phasor"),
        (["--step", "1e-4"], "saved with step 5e-05"),
        (["--t-end", "0.05"], "the state is at 0.06 s"),
        (["--set", "Closing.at_s=0.2"], "fired at 0.05 s"),
        (["--event", 'at_s=0.01, close="DJ2"'], "due at 0.01 s"),
        (["--record", "tie.frequency_hz"], "a signal of tie depends on its past"),
        (["-o", "state.h5"], "would replace the state"),
    ],
)
def test_a_run_that_does_not_fit_the_state_is_refused(
    arguments, message, state, capsys, monkeypatch
):
    monkeypatch.chdir(state.parent)
    saving = ["--t-end", "0.06", "--record", "G1.speed_pu", "--save-state", "state.h5"]
    assert run(["run", "island", *saving]) == 0
    assert run(["run", "island", "--from-state", "state.h5", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_a_balanced_state_refuses_an_unbalanced_event(state):
    events = [{"at_s": 0.2, "fault": "tie", "phases": "ag", "r_ohm": 5}]
    tieline.simulate(island(), mode="phasor", t_end=0.1, save_state=state)
    with pytest.raises(tieline.InputError, match="conductors=true"):
        tieline.simulate(island(), from_state=state, events=events)
    case = island(simulation__conductors=True)
    tieline.simulate(case, mode="phasor", t_end=0.1, save_state=state)
    branch = tieline.simulate(case, from_state=state, events=events)
    whole = tieline.simulate(case, mode="phasor", events=events)
    assert difference(branch, whole, ["G1.speed_pu", "tie.va_rms_pu"]) < 1e-8


def test_a_damaged_foreign_or_newer_file_is_refused(state):
    content = SAMPLE.read_bytes()
    for damaged in (b"", b"text", content[: len(content) // 2]):
        state.write_bytes(damaged)
        with pytest.raises(tieline.InputError, match="not a saved state|empty"):
            tieline.simulate(island(), from_state=state)
    state.write_bytes(content)
    with h5py.File(state, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(tieline.InputError, match="Upgrade"):
        tieline.simulate(island(), from_state=state)


def test_a_state_of_format_1_goes_on_with_loads_that_have_more_to_remember():
    """It was saved by 974bb0e amid a ramp, which that release followed 0.2 % off."""
    case, state = SAMPLE.with_name("works.toml"), SAMPLE.with_name("works_state_1.h5")
    whole, rest = tieline.simulate(case), tieline.simulate(case, from_state=state)
    for name in whole.signals:
        allowed = 3e-3 * abs(whole[name]).max()
        assert rest[name] == pytest.approx(whole[name][-rest.samples :], abs=allowed)
        assert rest[name][-1] == pytest.approx(whole[name][-1], abs=allowed / 10)
