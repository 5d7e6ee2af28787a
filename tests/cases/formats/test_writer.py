import random
from pathlib import Path

import pytest

import tieline
from tieline.cases.formats.writer import case_text, write_case
from tieline.cases.loading import bundled
from tieline.cli.app import run

SAMPLE = Path(__file__).parent / "samples" / "format_1.toml"
AWKWARD = (
    "aZ1 .#=[]{}'\"\\\n\r\t\x00\x1a\x7f\x85\xa0\u2028\ufeff\u200b\u201c\u2212e\u0301éΩ电\U0001f50c"
)
pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")


def assert_comes_back(case, folder):
    again = tieline.load(write_case(case, folder / "case.toml"))
    # The elements themselves are compared, so a key that `to_dict` drops is noticed too.
    assert {n: vars(e) for n, e in again.items()} == {n: vars(e) for n, e in case.items()}
    assert {n: type(e) for n, e in again.items()} == {n: type(e) for n, e in case.items()}
    assert vars(again.header) == vars(case.header)
    assert again.tables == case.tables
    assert (again.bus_names, list(again.events)) == (case.bus_names, list(case.events))
    assert case_text(again) == case_text(case)


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_case_comes_back_whole(name, tmp_path):
    assert_comes_back(tieline.load(name), tmp_path)


@pytest.mark.parametrize(
    ("network", "dyr"),
    [
        ("matpower/cases/case300.m", None),
        ("matpower/pglib/pglib_opf_case118_ieee.m", None),
        ("psse/systems/ieee14/case.raw", "psse/systems/ieee14/case.dyr"),
        ("psse/systems/wecc240/case.raw", "psse/systems/wecc240/case.dyr"),
        ("psse/systems/hawaii40/case.raw", "psse/systems/hawaii40/case.dyr"),
        ("opendss/ieee13/IEEE13Nodeckt.dss", None),
        ("opendss/ieee123/IEEE123Master.dss", None),
        pytest.param("opendss/ieee8500/Master.dss", None, marks=pytest.mark.slow),
    ],
)
def test_a_case_of_each_reader_comes_back_whole(reference, network, dyr, tmp_path):
    assert_comes_back(tieline.load(reference / network, dyr=dyr and reference / dyr), tmp_path)


def test_the_case_in_a_result_file_comes_back_whole(tmp_path):
    tieline.simulate(tieline.load("island"), t_end=0.001, out=tmp_path / "run.h5")
    assert_comes_back(tieline.load(tmp_path / "run.h5"), tmp_path)


@pytest.mark.parametrize("seed", range(20))
def test_any_text_and_any_number_come_back_exactly(seed, tmp_path):
    draw = random.Random(seed)
    title, name = ("".join(draw.choices(AWKWARD, k=12)) for _ in range(2))
    number = 10 ** draw.uniform(-300, 300)
    bus, load = f"b{name}", f"l{name}"
    data = {"bus": {bus: {"kv": number}}, "load": {load: {"bus": bus, "p_mw": -number}}}
    case = tieline.Case({"title": title, **data, "event": [{"at_s": number, "open": load}]})
    assert_comes_back(case, tmp_path)


def test_format_1_keeps_its_meaning(tmp_path):
    case = tieline.load(SAMPLE)
    assert_comes_back(case, tmp_path)
    flow = tieline.power_flow(case)
    assert flow.power("Works") == pytest.approx(5.3 + 2.566907j)
    assert flow.results["Farm"]["p_mw"] == pytest.approx(2.25)
    assert flow.power("G1") == pytest.approx(-2 - 0.5j)
    assert flow.power("Grid") == pytest.approx(-1.41650 - 1.71456j, abs=1e-5)
    assert tieline.simulate(case)["G1.exciter.vref"][-1] == pytest.approx(1.03)


def test_convert_writes_the_changed_case_and_resolves_its_network(tmp_path, capsys):
    (tmp_path / "top.toml").write_text('network = "island"\n[load.Plant]\npf = 0.8\n')
    out = tmp_path / "whole.toml"
    assert run(["convert", str(tmp_path / "top.toml"), str(out), "--set", "Zs.z_ohm=7"]) == 0
    assert "1 machine" in capsys.readouterr().out
    assert tieline.load(out) == tieline.load("island").set({"Zs.z_ohm": 7, "Plant.pf": 0.8})
    assert "[machine.G1.exciter]" in out.read_text()


@pytest.mark.parametrize(("name", "message"), [("x.raw", ".toml"), ("no/x.toml", "no folder")])
def test_an_output_that_cannot_be_a_case_file_is_refused(name, message, tmp_path, capsys):
    assert run(["convert", "island", str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
