import csv
import json

import pytest

import tieline
from tieline.cli.app import run
from tieline.cli.sweeping import parse_axis

OWN_MODEL = '''
from tieline.blocks import Exciter, PerUnit, Seconds, lag

class Simple(Exciter):
    """A gain and a lag."""
    k: PerUnit = 50
    t: Seconds = 0.1

    def field_voltage(self, error):
        return lag(self.k * error, self.t, name="out")
'''


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def answer(capsys, *arguments):
    capsys.readouterr()
    assert run([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_run_writes_a_file_that_exports_and_repeats(capsys):
    options = ["--t-end", "0.1", "--set", "Zs.z_ohm=0", "--event", 'at_s=0.09, open="DJ1"']
    said = answer(capsys, "run", "island", *options, "--record", "G1.*_pu", "-o", "first.h5")
    assert said["signals"]["G1.torque_pu"]["peak"] == pytest.approx(2.6597, rel=2e-4)
    assert run(["run", "first.h5", "-o", "again.h5"]) == 0
    first, again = tieline.open("first.h5"), tieline.open("again.h5")
    assert (first["G1.torque_pu"] == again["G1.torque_pu"]).all() and first.events == again.events
    assert run(["export", "first.h5", "first.csv", "--signal", "G1.torque_pu"]) == 0
    with open("first.csv", encoding="utf-8-sig") as file:
        rows = list(csv.reader(file))
    assert rows[0] == ["time", "G1.torque_pu"] and len(rows) == 2002


def test_sweep_has_an_axis_per_key(capsys):
    vary = ["--vary", "Zs.z_ohm=0,5", "--vary", "Grid.angle_deg=-8.794:11.206:10"]
    said = answer(
        capsys, "sweep", "island", *vary, "--measure", "peak(G1.torque_pu)", "--t-end", "0.15"
    )
    peaks = said["measures"]["peak(G1.torque_pu)"]
    assert [row[0] for row in peaks] == pytest.approx([2.6597, 1.7438], rel=2e-4)
    assert len(peaks[0]) == 3


def test_ranges_include_both_ends_without_rounding_error():
    assert parse_axis("G.v_pu=0.93:1.05:0.01")[1] == [k / 100 for k in range(93, 106)]
    assert parse_axis("G.x=3:1:-1,7,true")[1] == [3, 2, 1, 7, True]


def test_a_users_model_comes_in_by_its_file(folder, capsys):
    (folder / "mine.py").write_text(OWN_MODEL)
    (folder / "plant.toml").write_text('network = "island"\n[machine.G1.exciter]\nmodel = "Simple"')
    said = answer(capsys, "run", "plant.toml", "--models", "mine.py", "--record", "G1.exciter.*")
    signals = said["signals"]
    assert signals["G1.exciter.vref"]["final"] == pytest.approx(1.05 + 2.618185 / 50)
    assert signals["G1.exciter.out"]["max"] > 2.7
    described = answer(capsys, "models", "simple", "--models", "mine.py")
    assert described["parameters"]["t"]["unit"] == "s" and described["signals"] == ["out", "vref"]


def test_a_printed_case_loads_as_the_bundled_one(folder, capsys):
    assert "island" in answer(capsys, "cases")
    assert run(["cases", "island"]) == 0
    (folder / "mine.toml").write_text(capsys.readouterr().out, encoding="utf-8")
    assert tieline.load("mine.toml") == tieline.load("island")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run islnd", "Did you mean island"),
        ("run island --step 0", "step_s = 0.0 is not allowed"),
        ("run island --step 0.01", "cannot follow a waveform"),
        ("run island --t-end 1e9", "past the limit"),
        ("run island --mode rms", "'emt' or 'phasor'"),
        ("run island --record G2.*", "no signal matches"),
        ("run island --event at_s=1,open=DJ1", "double quotes"),
        ("run island --set Zs.ohm=3", "Did you mean z_ohm"),
        ("run island -o missing/run.h5", "missing"),
        ("run island --models none.py", "no such Python file"),
        ("sweep island --vary Zs.z_ohm=1:2 --measure max(G1.v_pu)", "is not a range"),
        ("sweep island --vary Zs.z_ohm=0:1:1e-12 --measure max(G1.v_pu)", "past the limit"),
        ("sweep island --vary Zs.z_ohm=1 --measure max(G1.v_pu) --workers 0", "workers"),
        ("models ieet1", "Did you mean IEEET1"),
    ],
)
def test_bad_input_exits_2_with_a_remedy(folder, capsys, arguments, message):
    assert run(arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(folder.iterdir())
