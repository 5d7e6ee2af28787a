"""The DYR reader: how records attach, and what is said when they cannot."""

import csv
from collections import Counter

import pytest
from grid_files import DYR, four_buses, survives_damage, written

import tieline

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
CONVERTER = "1 0.02 10 0.9 0.4 1.22 1.2 0.9 0.5 -1.3 0.02 0 100 -100 0.7"


def load(folder, text=DYR, encoding="utf-8", **options):
    dyr = written(folder, text, "case.dyr", encoding)
    return tieline.load(written(folder, four_buses()), dyr=dyr, **options)


def test_records_in_any_order_turn_generators_into_machines_with_controls(tmp_path):
    case = load(tmp_path)
    unit = case["gen_2_G"]
    assert (type(unit).__name__, unit.td20, unit.h, unit.xd, unit.s12) == (
        "GENROU",
        0.03,
        6.2,
        1.8,
        0.4,
    )
    assert (unit.mva, unit.p_mw, unit.regulates) == (150, 90, "3")
    assert (unit.exciter.emax, unit.governor.t3) == (5, 6)
    assert (case["gen_1_1"].h, case["gen_1_1"].x_source_pu) == (5, 0.25)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "retyped",
    [
        lambda text: text.lower().replace("\n", "\r\n"),
        lambda text: "@! é\n// note\n/ note\n\n" + text.replace("'", '"').replace("E-01", "D-1"),
        lambda text: text.replace("'TGOV1' G 0.05", ",TGOV1,G\n,0.05,\n").replace(" /", "/"),
    ],
)
def test_a_file_saved_or_typed_another_way_is_the_same_case(tmp_path, encoding, retyped):
    assert load(tmp_path, retyped(DYR), encoding) == load(tmp_path)


def test_a_case_file_brings_in_both_and_changes_single_keys(tmp_path):
    load(tmp_path)
    text = 'network = "case.raw"\ndynamics = "CASE.DYR"\n[machine.gen_2_g.exciter]\nk = 50\n'
    exciter = tieline.load(written(tmp_path, text, "study.toml"))["gen_2_G"].exciter
    assert (exciter.k, exciter.tb) == (50, 10)


def test_unknown_models_are_all_listed_with_their_counts(tmp_path):
    text = DYR + "1 'ODD' 1 1 /\n2 'ODD' G 1 /\n2 'USRMDL' G 'MINE' 4 0 0 1 0 0 2.5 /\n"
    with pytest.raises(tieline.InputError, match=r"line 6: .*ODD \(2\) and MINE \(1\)") as caught:
        load(tmp_path, text)
    assert "--skip-unknown-models" in caught.value.remedy
    with pytest.warns(tieline.TielineWarning, match=r"without .*ODD \(2\) and MINE \(1\)"):
        assert load(tmp_path, text, skip_unknown_models=True) == load(tmp_path)


def test_a_skipped_machine_is_netted_and_nothing_stands_in_for_it(tmp_path):
    with pytest.warns(tieline.TielineWarning) as caught:
        case = load(tmp_path, DYR.replace("GENROU", "GENODD"), skip_unknown_models=True)
    said = " ".join(str(warning.message) for warning in caught)
    assert "TGOV1 of gen_2_G and SEXS of gen_2_G" in said
    assert "no machine record: gen_2_G" in said
    assert case["gen_2_G"].kind == "generator"


def test_a_converter_attaches_by_its_own_name_or_as_a_user_model(tmp_path):
    own = load(tmp_path, f"2 'REGCA1' G {CONVERTER} /")
    assert own["gen_2_G"].kind == "converter"
    assert load(tmp_path, f"2 'USRMDL' G 'REGCAU1' 101 1 1 14 3 4 {CONVERTER} /") == own


def test_a_users_model_attaches_like_the_standard_ones(tmp_path):
    source = (
        "from tieline.models.controls import Exciter\n"
        "class DyrGain(Exciter):\n"
        "    gain: float\n"
        "    offset: float\n"
        "    def field_voltage(self, error):\n"
        "        return self.gain * error + self.offset\n"
    )
    text = DYR[: DYR.index("2 'SEXS")] + "2 'DYRGAIN' G 40 1.5 /"
    try:
        exciter = load(tmp_path, text, models=written(tmp_path, source, "mine.py"))[
            "gen_2_G"
        ].exciter
    finally:
        tieline.models.core.parameters.Model.registry["exciter"].pop("DYRGAIN", None)
    assert (exciter.gain, exciter.offset) == (40, 1.5)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("1.7,", "1.7x,", "line 4, GENROU value 8 (XQ)"),
        ("1.7,", "nan,", "line 4, GENROU value 8 (XQ)"),
        ("1.7,", "-1.7,", "line 4, GENROU value 8 (XQ)"),
        ("1.7,", "", "GENROU takes 14 values"),
        ("10.0 100.0", "-10.0 100.0", "line 5, SEXS value 2 (TB)"),
        ("'TGOV1' G", "'TGOV1' H", "line 2, TGOV1: the network has no generator H on bus 2"),
        ("5.0 /\n", "5.0\n", "line 5: the last record does not end"),
        ("1 'GENCLS' 1", "2 'GENCLS' G", "line 3: gen_2_G already has GENCLS from line 1"),
        ("1 'GENCLS' 1 5.0 0.0", "1 'SEXS' 1 1 1 1 1 0 5", "line 1: SEXS is a control of gen_1_1"),
    ],
)
def test_a_damaged_record_is_reported_by_file_line_and_field(tmp_path, old, new, said):
    with pytest.raises(tieline.InputError) as caught:
        load(tmp_path, DYR.replace(old, new))
    assert said in str(caught.value) and "case.dyr" in caught.value.place


def test_damage_gives_a_result_or_a_clear_error(tmp_path):
    network = written(tmp_path, four_buses())
    counts = survives_damage(
        DYR, tmp_path / "case.dyr", lambda path: tieline.load(network, dyr=path), range(120)
    )
    assert min(counts.values()) > 10


def models_within(table):
    if isinstance(table, dict):
        yield from [table["model"]] if "model" in table else []
        for value in table.values():
            yield from models_within(value)


SYSTEMS = ["kundur", "ieee14", "ieee39", "npcc140", "wecc179", "hawaii40", "nordic44", "wecc240"]


@pytest.mark.parametrize("name", [*SYSTEMS, pytest.param("activsg2000", marks=pytest.mark.slow)])
def test_every_record_of_the_reference_systems_is_in_the_case(reference, name):
    folder = reference / "psse" / "systems" / name
    case = tieline.load(folder / "case.raw", dyr=folder / "case.dyr")
    with open(folder / "models.csv", encoding="utf-8") as file:
        expected = {row[0]: int(row[1]) for row in list(csv.reader(file))[1:]}
    assert Counter(models_within(case.to_dict())) == expected
