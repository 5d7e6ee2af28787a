"""The commands on result files, and the frame that every command runs in."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from made_results import TORQUE, closing_run, closing_sweep

from tieline.cli import app, common, results
from tieline.results.store.run_writer import RunWriter


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with run.h5 and sweep.h5; gives its code and output."""
    monkeypatch.chdir(tmp_path)
    closing_run("run.h5")
    closing_sweep("sweep.h5")
    return lambda *words: (app.run(list(words)), *capsys.readouterr())


def test_measure_prints_values_with_units_or_json(command):
    code, out, _ = command(
        "measure", "run.h5", "min(positive(island.va_kv, island.vb_kv, island.vc_kv))"
    )
    assert code == 0 and out.split()[-1] == "kV"
    assert float(out.split()[-2]) == pytest.approx(5.6, rel=1e-4)
    texts = ["max(time)", "crossing_time(time, 9)", "harmonics(G1.ia_ka)", "rms(G1.ia_ka)"]
    code, out, err = command("measure", "run.h5", *texts, "--from", "0.2", "--to", "0.25", "--json")
    latest, never, table, wave = json.loads(out).values()
    assert (latest, never) == (pytest.approx(0.25), None) and err.startswith("warning: crossing")
    assert [table["rms"][1], wave["values"][0]] == pytest.approx([0.4, 0.4], rel=1e-5)


def test_measure_lists_its_functions_and_summarises_a_sweep(command):
    assert "positive(a, b, c)" in command("measure")[1]
    assert json.loads(command("measure", "sweep.h5", "--json")[1])[TORQUE]["max"] == 9
    assert "Zs.z_ohm=0, Grid.angle_deg=-180" in command("measure", "sweep.h5")[1]


def test_an_export_compares_equal_to_its_run(command):
    assert command("export", "run.h5", "g.csv", "--signal", "g1.*_pu")[0] == 0
    with open("g.csv", newline="") as file:
        assert next(csv.reader(file)) == ["time", "G1.torque_pu", "G1.speed_pu"]
    assert command("export", "run.h5", "r.cfg", "--data", "binary")[0] == 0
    code, out, _ = command("compare", "run.h5", "r.cfg", "--json")
    errors = json.loads(out)["errors"]
    assert len(errors) == 8 and 0 < max(error["relative"] for error in errors.values()) < 2e-5
    code, out, _ = command("compare", "run.h5", "g.csv", "--signal", "G1.speed_pu=G1.torque_pu")
    assert code == 0 and out.splitlines()[1].split()[:2] == ["G1.speed_pu", "G1.torque_pu"]


def test_plot_and_report_write_their_files(command, tmp_path):
    closing_run("other.h5", step=1e-3)
    assert command("plot", "run.h5", "other.h5", "G1.torque_pu", "-o", "p.svg")[0] == 0
    assert "G1.torque_pu, other.h5" in (tmp_path / "p.svg").read_text("utf-8")
    assert command("plot", "sweep.h5", "--at", "Zs.z_ohm=5", "-o", "s.svg")[0] == 0
    assert "Zs.z_ohm = 5 ohm" in (tmp_path / "s.svg").read_text("utf-8")
    assert command("report", "run.h5")[0] == 0
    assert "close DJ1" in (tmp_path / "run.html").read_text("utf-8")


def test_show_describes_a_run_and_a_sweep(command):
    out = command("show", "run.h5")[1]
    assert all(text in out for text in ("São João", "G1.ia_ka", "kA", "close DJ1", "t_end_s"))
    shown = json.loads(command("show", "run.h5", "--json")[1])
    assert shown["signals"]["G1.ia_ka"] == "kA" and shown["events"][0]["time_s"] == 0.05
    assert "G1 diverged" in command("show", "sweep.h5")[1]


@pytest.mark.parametrize("words", [["show"], ["export", "e.csv"], ["report"]])
def test_a_partial_file_opens_with_a_warning_even_if_it_is_empty(command, words):
    RunWriter("p.h5", step_s=1, samples=5, signals=["a.v_pu"], metadata={}).abandon("it diverged")
    code, _, err = command(words[0], "p.h5.partial", *words[1:])
    assert code == 0 and "warning: p.h5.partial is incomplete: it diverged" in err


@pytest.mark.parametrize(
    "line, cause",
    [
        ("measure rn.h5 peak(x)", "rn.h5: no such file\n  Did you mean run.h5?"),
        ("measure run.h5 peak(G1.torqe_pu)", "Did you mean G1.torque_pu?"),
        ("measure run.h5 peak(time) --from nan", "finite"),
        ("plot run.h5 G9.* -o p.png", "no signal matches G9.*"),
        ("plot run.h5 peak(G1.torque_pu) -o p.png", "gives a value"),
        ("plot run.h5 --from 7 -o p.png", "no samples"),
        ("plot run.h5 -o p.doc", ".png, .svg or .pdf"),
        ("plot run.h5 --kind map -o p.png", "--kind cannot be used on a run"),
        ("export run.h5 out.xlsx", ".csv, .mat"),
        ("export run.h5 none/out.csv", "no folder"),
        ("export sweep.h5 out.cfg", "no waveforms"),
        ("compare run.h5 sweep.h5", "this is a sweep"),
    ],
)
def test_bad_input_exits_2_with_its_cause(command, line, cause):
    code, out, err = command(*line.split())
    assert (code, out) == (2, "") and err.startswith("error: ") and cause in err


def test_ctrl_c_ends_quietly(command, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(results, "_open", interrupt)
    assert command("report", "run.h5") == (130, "", "interrupted\n")


def test_values_on_the_command_line_are_toml_or_text():
    texts = ["5", ".5", "-1e-3", "False", "IEEET1", '"7"', "[1, 2]", "650.1.2"]
    values = [5, 0.5, -0.001, False, "IEEET1", "7", [1, 2], "650.1.2"]
    assert [common.parse_value(text) for text in texts] == values


def test_json_has_no_nan(capsys):
    common.print_json({"a": np.array([1, np.nan]), "b": np.float64("inf"), "c": np.int8(1)})
    assert json.loads(capsys.readouterr().out) == {"a": [1, None], "b": None, "c": 1}


def test_a_progress_bar_is_drawn_on_a_terminal_only(capsys, monkeypatch):
    monkeypatch.setattr(common, "_PATIENCE_S", 0)
    for terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda terminal=terminal: terminal)
        monkeypatch.setenv("TERM", "xterm")
        with common.progress_bar("Sweeping") as progress:
            progress(1, 4)
        assert ("Sweeping" in capsys.readouterr().err) == terminal


@pytest.mark.parametrize(
    "words, unwanted",
    [(["--help"], {"numpy", "rich", "pydantic"}), (["show", "run.h5"], {"numba", "scipy"})],
)
def test_help_and_post_processing_load_no_solver(command, words, unwanted):
    code = f"import sys; from tieline.cli.app import run; run({words}); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not unwanted & set(loaded.stdout.splitlines()[-1].split())
