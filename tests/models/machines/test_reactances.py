"""Reactances in an impossible order: refused where typed, and a warning where imported."""

import pickle

import pytest
from standard_units import MACHINES, keys

import tieline

pytestmark = pytest.mark.filterwarnings("error::tieline.TielineWarning")
GENROU, GENROE, GENSAL, GENSAE, GENTPJ1, SALIENT_GENTPJ1 = map(keys, MACHINES)
PARK = {"h": 4, "xl": 0.15, "xd": 1.8, "xd1": 0.3, "xd2": 0.22, "xq": 1.7, "xq1": 0.5, "xq2": 0.25}
PARK |= {"td10": 6, "td20": 0.04, "tq10": 0.6, "tq20": 0.06}
RAW = """0, 100.0, 33, 0, 0, 60.0
One unit, one line and an infinite bus

1,'GRID',138.0,3,1,1,1,1.00,0.0
2,'UNIT',138.0,2,1,1,1,1.02,0.0
0 / end of buses
0 / end of loads
0 / end of fixed shunts
1,'1',-80.0,0.0,9999,-9999,1.00,0,1000.0,0.0,0.001
2,'1',80.0,0.0,9999,-9999,1.02,0,100.0,0.0,0.25
0 / end of generators
1,2,'1',0.01,0.2,0.0
0 / end of branches
Q
"""
DYR = """1 'GENCLS' 1 0 0 /
2 'GENROU' 1 6.5 0.04 0.6 0.06 4 0 1.8 1.7
  0.3 0.5 0.32 0.15 0.1 0.4 /
"""
CAUSE = "xd2 = 0.32 is above xd1 = 0.3"


def own(machine):
    unit = machine | {"bus": "B", "mva": 100, "p_mw": 60, "q_mvar": 0}
    return {"bus": {"B": {"kv": 20}}, "source": {"Grid": {"bus": "B"}}, "machine": {"G": unit}}


SLIPS = [
    *((m, "xd2", 0.35, "xd2 = 0.35 is above xd1") for m in (PARK, GENROU, GENROE, GENSAL, GENSAE)),
    *((m, "xd1", 1.9, "xd1 = 1.9 is above xd") for m in (PARK, GENROU, GENSAL, GENTPJ1)),
    *((m, "xq1", 1.9, "xq1 = 1.9 is above xq") for m in (PARK, GENROU, GENTPJ1)),
    *((m, "xl", 0.23, "xl = 0.23 is above xd2") for m in (PARK, GENROU, GENSAL, GENTPJ1)),
    (GENROU, "xq1", 0.2, "xd2 = 0.22 is above xq1"),
    (GENSAL, "xq", 0.2, "xd2 = 0.22 is above xq"),
    (GENTPJ1, "xq2", 0.1, "xl = 0.15 is above xq2"),
    (SALIENT_GENTPJ1, "xq", 0.2, "xq2 = 0.25 is above xq"),
]


@pytest.mark.parametrize(("machine", "key", "value", "cause"), SLIPS)
def test_a_typed_slip_is_refused_in_the_case_and_as_a_change(machine, key, value, cause):
    with pytest.raises(tieline.InputError, match=cause):
        tieline.load(own(machine | {key: value}))
    with pytest.raises(tieline.InputError, match=cause):
        tieline.load(own(machine)).set({f"G.{key}": value})


def test_an_event_a_sweep_and_an_added_machine_are_held_to_the_order_too():
    case, slip = tieline.load("wscc9"), "xd2 = 0.3 is above xd1 = 0.23"
    with pytest.raises(tieline.InputError, match=slip):
        tieline.simulate(case, events=[{"at_s": 0.1, "set": {"gen_2_1.xd2": 0.3}}])
    with pytest.raises(tieline.InputError, match=slip):
        tieline.sweep(case, {"gen_2_1.xd2": [0.2, 0.3]}, ["max(gen_2_1.speed_pu)"])
    with pytest.raises(tieline.InputError, match=slip):
        case.add({"machine": {"New": case["gen_2_1"].to_table() | {"xd2": 0.3}}})


def test_equal_reactances_are_a_winding_less_and_no_slip():
    case = tieline.load(own(GENROU | {"xq1": 1.7, "xd2": 0.3}))
    speed = tieline.simulate(case, mode="phasor", t_end=0.1, record="G.speed_pu")["G.speed_pu"]
    assert speed == pytest.approx(1, abs=1e-9)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "unit.raw").write_text(RAW, encoding="utf-8")
    (tmp_path / "unit.dyr").write_text(DYR, encoding="utf-8")
    return tmp_path


def warned(path, place, **options):
    with pytest.warns(tieline.TielineWarning) as caught:
        case = tieline.load(path, **options)
    (message,) = (str(warning.message) for warning in caught)
    assert place in message and f"gen_2_1: {CAUSE}" in message
    return case


def test_imported_data_run_as_given_with_their_file_and_line_named(folder):
    place = "unit.dyr, line 3, GENROU value 11 (XD2)"
    case = warned(folder / "unit.raw", place, dyr=folder / "unit.dyr")
    assert case["gen_2_1"].xd2 == 0.32
    assert pickle.loads(pickle.dumps(case)) == tieline.Case(case.to_dict()) == case
    assert case.set({"gen_2_1.h": 5})["gen_2_1"].h == 5
    with pytest.raises(tieline.InputError, match="xd2 = 0.33 is above"):
        case.set({"gen_2_1.xd2": 0.33})

    tieline.simulate(case, mode="phasor", t_end=0.05, out=folder / "run.h5")
    case.save(folder / "saved.toml")
    assert warned(folder / "saved.toml", "saved.toml, line")["gen_2_1"] == case["gen_2_1"]
    assert warned(folder / "run.h5", "run.h5")["gen_2_1"] == case["gen_2_1"]


def test_a_case_that_extends_imported_data_answers_only_for_its_own_values(folder):
    study = folder / "study.toml"
    text = 'network = "unit.raw"\ndynamics = "unit.dyr"\n[machine.GEN_2_1]\nh = 5\n'
    study.write_text(text, encoding="utf-8")
    assert warned(study, "unit.dyr, line 3")["gen_2_1"].h == 5
    study.write_text(text + "xq1 = 1.9\n", encoding="utf-8")
    refused = pytest.raises(tieline.InputError, match="study.toml, line 5.*xq1 = 1.9 is above")
    with pytest.warns(tieline.TielineWarning, match=CAUSE), refused:
        tieline.load(study)
