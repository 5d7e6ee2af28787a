"""Warnings and the suspect mark reach the result, its file, the commands and the studies."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from circuits import island
from sync_cases import coarse

import tieline
from tieline.blocks import Exciter, PerUnit, initial, lag, state, where
from tieline.cli.app import run as command
from tieline.dyn.engine.engine import Engine
from tieline.results.store import sweep_writer
from tieline.results.store.remarks import REASON_LOST, Remarks

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
SAMPLES = Path(__file__).parents[2] / "results/store/samples"
PEAK, SHORT = "peak(G1.torque_pu)", {"mode": "phasor", "t_end": 0.25}


class Chattering(Exciter):
    """Once the voltage has moved, a relay opposes the output's every change: no step can settle."""

    kick: PerUnit = 0

    def field_voltage(self, error):
        output = state("output", guess=1.0)
        relay = where(output.value > initial(output.value), -self.kick, self.kick)
        disturbed = abs(error - initial(error)) > 1e-3
        output.obeys(lag(20 * error, 10.0) - output.value + where(disturbed, relay, 0.0), 0.1)
        return output.value


def chattering(kick=5.0):
    return island(G1__exciter={"model": "Chattering", "kick": kick})


def printed(capsys, *arguments):
    capsys.readouterr()
    assert command(list(map(str, arguments))) == 0
    return " ".join(capsys.readouterr().out.split())


@pytest.fixture
def case_file(tmp_path):
    chattering().save(tmp_path / "case.toml")
    return tmp_path / "case.toml"


@pytest.fixture
def slip_file(tmp_path):
    """A case whose reading warns."""
    path = tmp_path / "slip.toml"
    path.write_text('network = "island"\n[machine.G1]\nkv = 6.6\n', encoding="utf-8")
    return path


def test_a_sound_run_has_no_mark():
    run = tieline.simulate(chattering(0.0), **SHORT)
    assert (run.suspect, run.doubts, run.warnings) == (False, [], [])


@pytest.mark.parametrize("to_file", [False, True])
def test_a_run_with_unsettled_steps_is_suspect(tmp_path, to_file):
    with pytest.warns(tieline.TielineWarning, match="did not converge.*suspect"):
        run = tieline.simulate(chattering(), out=tmp_path / "r.h5" if to_file else None, **SHORT)
    assert run.suspect and "did not converge" in run.doubts[0] and "suspect" in repr(run)


def test_the_commands_and_the_report_show_a_suspect_run(case_file, tmp_path, capsys):
    out, options = tmp_path / "r.h5", ["--mode", "phasor", "--t-end", 0.25]
    assert "SUSPECT: the iteration" in printed(capsys, "run", case_file, *options, "-o", out)
    assert "SUSPECT: the iteration" in printed(capsys, "show", out)
    for arguments in (["run", case_file, *options], ["show", out]):
        found = json.loads(printed(capsys, *arguments, "--json"))
        assert found["suspect"] is True and found["doubts"] == tieline.open(out).doubts
    assert "This result is suspect" in tieline.open(out).report(tmp_path / "r.html").read_text(
        "utf-8"
    )
    assert command(["measure", str(out), PEAK]) == 0
    assert "r.h5 is suspect" in capsys.readouterr().err
    with h5py.File(out) as file:
        assert (file.attrs["suspect"], file.attrs["format_version"]) == (1, 1)


def test_the_warnings_of_reading_and_of_setting_up_are_kept(slip_file, tmp_path, capsys):
    case = tieline.load(slip_file).set({"G1.exciter.vrmax": 1.0})
    run = tieline.simulate(case, out=tmp_path / "r.h5", **SHORT)
    reading, setting_up = run.warnings
    assert "slip.toml" in reading and "outside their limits" in setting_up and not run.suspect
    assert f"Warning: {setting_up}" in printed(capsys, "show", tmp_path / "r.h5")
    assert f"Warning: {reading}" in printed(capsys, "run", slip_file, "--t-end", 0.01)
    assert tieline.simulate(tmp_path / "r.h5").warnings == run.warnings
    assert "outside their limits" in run.report(tmp_path / "r.html").read_text("utf-8")


def test_a_run_that_stops_keeps_its_warnings(slip_file, tmp_path):
    def stop(*_):
        assert len(tieline.open(tmp_path / "r.h5.partial").warnings) == 1  # as after a kill
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tieline.simulate(slip_file, out=tmp_path / "r.h5", progress=stop)
    assert len(tieline.open(tmp_path / "r.h5.partial").warnings) == 1


def test_files_of_the_first_release_have_no_mark():
    run, grid = (tieline.open(SAMPLES / name) for name in ("run_v1.h5", "sweep_v1.h5"))
    assert (run.suspect, run.warnings, run.check) == (False, [], None)
    assert not grid.suspect.any() and grid.warnings == grid.warnings_of(0) == []


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("to_file", [False, True])
def test_a_sweep_marks_each_scenario_as_its_own_run_would(tmp_path, workers, to_file):
    vary = {"G1.exciter.kick": [1e-9, 5.0, 7.0], "Closing.at_s": [0.05, 0.1, 9.0]}
    out = tmp_path / "s.h5" if to_file else None
    with pytest.warns(tieline.TielineWarning, match="4 of 9 scenarios are suspect"):
        grid = tieline.sweep(chattering(), vary, PEAK, workers=workers, out=out, **SHORT)
    assert grid.suspect.tolist() == [[False] * 3, [True, True, False], [True, True, False]]
    assert np.isfinite(grid[PEAK]).all() and not grid.failed.any()
    for index in (3, 7):
        alone = tieline.simulate(chattering().set(grid.scenario(index)), **SHORT)
        assert grid.doubts[index] == alone.doubts
    assert grid.to_pandas()["suspect"].sum() == grid.to_xarray()["suspect"].sum() == 4


def test_a_sweep_keeps_each_warning_with_the_scenarios_that_it_concerns(
    slip_file, tmp_path, capsys
):
    vary = {"G1.exciter.vrmax": [7.0, 1.0, 1.1, 8.0]}
    grid = tieline.sweep(slip_file, vary, PEAK, workers=1, out=tmp_path / "s.h5", **SHORT)
    assert [len(grid.warnings_of(k)) for k in range(4)] == [1, 2, 2, 1]
    assert "in scenarios 1 to 2, these start outside" in printed(capsys, "show", tmp_path / "s.h5")


def test_the_commands_and_the_report_show_a_sweeps_suspects(case_file, tmp_path, capsys):
    out = tmp_path / "s.h5"
    sweep = ["sweep", case_file, "--vary", "Closing.at_s=9,0.1", "--measure", PEAK]
    sweep += ["--mode", "phasor", "--t-end", 0.25]
    for arguments in ([*sweep, "-o", out], ["show", out]):
        assert "SUSPECT: 1 of 2 scenarios. Scenario 1 (Closing" in printed(capsys, *arguments)
        found = json.loads(printed(capsys, *arguments, "--json"))
        assert found["suspect"] == 1 and list(found["doubts"]) == ["1"]
    assert "Suspect scenarios" in tieline.open(out).report(tmp_path / "s.html").read_text("utf-8")


def three_scenarios(path, **options):
    layout = {
        "axes": {"Zs.z_ohm": [1, 2, 3]},
        "measures": [PEAK],
        "metadata": {"warnings": ["all"]},
    }
    return sweep_writer.SweepWriter(path, **layout, **options)


@pytest.mark.parametrize("reason", ["it chattered", "too long for the log " * 1000])
def test_marks_outlive_an_interruption_even_if_their_reasons_find_no_room(tmp_path, reason):
    writer = three_scenarios(tmp_path / "s.h5")
    writer.write([0, 1], np.ones((1, 2)), remarks=Remarks({1: [reason]}, {"some": [[1, 3]]}))
    kept = {1: [reason if len(reason) < 100 else REASON_LOST]}
    assert writer.abandon("stopped").doubts == kept
    writer = three_scenarios(tmp_path / "s.h5", resume=True)
    writer.write([2], np.ones((1, 1)), remarks=Remarks({2: ["later"]}, {"some": [[2, 3]]}))
    grid = writer.finish()
    assert grid.doubts == kept | {2: ["later"]}
    assert [grid.warnings_of(k) for k in range(3)] == [["all"], ["all", "some"], ["all", "some"]]


def test_a_sweep_that_the_first_release_began_takes_marks_when_it_is_resumed(tmp_path):
    three_scenarios(tmp_path / "s.h5").abandon("stopped")
    with h5py.File(tmp_path / "s.h5.partial", "r+") as file:
        del file["about/suspect"], file["about/remarks"], file["about/warnings"]
    writer = three_scenarios(tmp_path / "s.h5", resume=True)
    writer.write([0], np.ones((1, 1)), remarks=Remarks({0: ["it chattered"]}))
    shutil.copy(tmp_path / "s.h5.partial", tmp_path / "killed.h5.partial")
    assert tieline.open(tmp_path / "killed.h5.partial").doubts == {0: ["it chattered"]}
    writer.abandon("stopped")


def test_a_suspect_contingency_is_not_called_stable(case_file, capsys):
    events = {"Closing": {"at_s": 0.05, "close": "DJ1"}, "None": {"at_s": 0.05, "open": "DJ2"}}
    ranking = tieline.contingency(chattering(), events, t_end=0.25)
    assert [row["outcome"] for row in ranking.rows] == ["suspect", "stable"]
    assert ranking.suspect == 1 and "did not converge" in ranking.rows[0]["message"]
    arguments = ["contingency", case_file, "--event", 'at_s=0.05, close="DJ1"', "--t-end", 0.25]
    assert json.loads(printed(capsys, *arguments, "--json"))["suspect"] == 1
    assert "SUSPECT: 1 of 1 contingencies" in printed(capsys, *arguments)


def test_a_clearing_time_says_how_many_suspect_trials_it_rests_on(case_file, capsys):
    search = {"bus": "island", "longest": 0.05, "t_end": 0.3}
    with pytest.warns(tieline.TielineWarning, match=r"rests on \d+ suspect trials"):
        found = tieline.clearing_time(chattering(), **search)
    assert found.suspect == len(found.doubts) > 1
    assert tieline.clearing_time(chattering(0.0), **search).suspect == 0
    arguments = ["clearing-time", case_file, "--bus", "island", "--longest", 0.05, "--t-end", 0.3]
    assert json.loads(printed(capsys, *arguments, "--json"))["suspect"] == found.suspect
    assert "SUSPECT: the answer rests on" in printed(capsys, *arguments)


def test_a_design_with_suspect_closings_is_not_clean(monkeypatch, tmp_path):
    sound = coarse(island())
    assert (sound.clean, sound.suspect, sound.doubts) == (True, 0, [])

    def first_of_each_phasor_batch(engine, within=slice(None)):
        many = engine.scenarios > 1 and engine.timing.mode == "phasor"
        return ((np.arange(engine.scenarios) == 0) & many)[within]

    monkeypatch.setattr(Engine, "suspect", first_of_each_phasor_batch)
    monkeypatch.setattr(Engine, "doubts", lambda e, k=0: ["it chattered"] * int(e.suspect()[k]))
    study = coarse(island(), out=tmp_path)
    assert study.recommended_ohm == sound.recommended_ohm and not study.clean
    assert study.suspect > study.suspect_at_design > 0
    assert study.verdict[0].startswith(f"What follows is not proven: {study.suspect} of")
    assert json.loads((tmp_path / "summary.json").read_text("utf-8"))["suspect"] == study.suspect
    assert "Suspect runs" in (tmp_path / "report.html").read_text("utf-8")
    assert tieline.open(tmp_path / "stability.h5").suspect.any()
