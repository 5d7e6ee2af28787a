"""The MATPOWER reader, against the textbook bus matrix and MATPOWER's own solutions."""

import cmath
import csv
import math

import numpy as np
import pytest
from grid_files import MATPOWER, admittances, solved, survives_damage, voltages, written

import tieline

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")


def load(folder, text=MATPOWER, encoding="utf-8"):
    return tieline.load(written(folder, text, "three.m", encoding))


def test_the_solution_satisfies_the_textbook_power_balance(tmp_path):
    flow = tieline.power_flow(load(tmp_path))
    v, ratio = voltages(flow), cmath.rect(0.97, math.radians(3))
    branches = [(0, 1, 0.01 + 0.08j, 0.1, 1), (0, 2, 0.005 + 0.1j, 0.04, ratio)]
    y = admittances(3, [*branches, (1, 2, 0.02 + 0.15j, 0.06, 1)], [(2, 0.02 + 0.15j)])
    injected = 100 * v * (y @ v).conj()
    assert (injected[1].real, injected[2]) == pytest.approx((50, -140 - 36j), abs=1e-6)
    assert (v[0], abs(v[1])) == pytest.approx((cmath.rect(1.02, math.radians(5)), 1.01), abs=1e-9)
    first, second = (flow.results[f"gen_2_{k}"]["q_mvar"] for k in (1, 2))
    assert (first + 10) / 40 == pytest.approx((second + 30) / 120)


def test_costs_limits_and_names_are_carried(tmp_path):
    case = load(tmp_path)
    assert case["gen_1_1"].cost == (100, 20, 0.1)
    assert case["gen_2_1"].cost_points == ((0, 0), (80, 2400))
    assert (case["gen_2_1"].p_min_mw, case["gen_7_1"].q_max_mvar) == (5, None)
    assert (case["7"].v_min_pu, case["7"].v_max_pu) == (0.94, 1.06)
    limits = [(case[n].rating_mva, case[n].angle_max_deg) for n in ("line_1_2_1", "line_2_7_1")]
    assert limits == [(200, 30), (90, None)]
    assert case["transformer_1_7_1"].angle_min_deg is None
    assert (case["line_2_7_2"].closed, case["gen_7_2"].closed) == (False, False)
    assert [case[bus].label for bus in "127"] == ["North; 100%", "Côte 'A'", "South}"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "retyped",
    [
        lambda text: text.replace("\n", "\r\n").replace("mpc", "S"),
        lambda text: text.replace(" 0.9;", " 0.9").replace("2 20  5 ", "2, 20, ... more\n 5,"),
        lambda text: text.replace(";\n    2 30", "; 2 30") + "%{\nmpc.baseMVA = 1;\n%}\nend\n",
        lambda text: text.replace("150 40", "300/2 sqrt(1600)"),
    ],
)
def test_a_file_saved_or_typed_another_way_is_the_same_case(tmp_path, encoding, retyped):
    assert load(tmp_path, retyped(MATPOWER), encoding) == load(tmp_path)


def test_arithmetic_on_columns_after_the_tables_is_followed(tmp_path):
    case = load(
        tmp_path,
        MATPOWER + "[PQ, PV, REF, NONE, BUS_I, ...\n  PD] = idx_bus;\n"
        "volts = mpc.bus(1, BASE_KV) * 1e3;  va = mpc.baseMVA * 1e6; pf = 0.8;\n"
        "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / va);\n"
        "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) ./ 1e3;\n"
        "mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));\n",
    )
    assert (case["line_1_2_1"].r_ohm, case["line_1_2_1"].x_ohm) == pytest.approx((0.01, 0.08))
    assert (case["load_7_1"].p_mw, case["load_7_1"].q_mvar) == pytest.approx((0.15, 0.09))


def test_a_dc_line_is_two_injections_that_hold_their_voltages(tmp_path):
    line = "mpc.dcline = [1 7 1 50 0 0 0 1.02 1.0 0 99 -90 90 -90 90 1 0.02];"
    with pytest.warns(tieline.TielineWarning, match="fixed injections"):
        case = load(tmp_path, MATPOWER + line)
    assert (case["dc_1_1"].p_mw, case["dc_7_1"].p_mw) == (-50, 48)
    assert abs(solved(case)[2]) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("150 40", "15O 40", "line 8, bus column 3 (PD): 15O is not a finite number"),
        ("150 40", "150 Inf", "line 8, bus column 4 (QD): Inf is not"),
        ("0.005 0.1", "NaN 0.1", "line 19, branch column 3 (BR_R): NaN is not"),
        ("150 40", "150", "line 8: this row of mpc.bus has 12 columns, not 13"),
        ("1 7 0.005", "1 8 0.005", "line 19, branch column 2 (T_BUS): there is no bus 8"),
        ("    7 1 150", "    2 1 150", "line 8: bus 2 is already on line 7"),
        ("2 0 0 3 0.1", "2 0 0 5 0.1", "line 24, gencost column 4 (NCOST)"),
        ("];\nmpc.gen =", "mpc.gen =", "line 5: this table has no closing ]"),
        ("mpc.bus_name", "mpc = scale_load(2, mpc);\nmpc.bus_name", "line 30: this statement"),
        ("mpc.gen =", "mpc.units =", "mpc.gen is missing"),
    ],
)
def test_a_damaged_row_is_reported_by_file_line_and_column(tmp_path, old, new, said):
    with pytest.raises(tieline.InputError) as caught:
        load(tmp_path, MATPOWER.replace(old, new))
    assert said in str(caught.value) and "three.m" in caught.value.place


def test_damage_gives_a_result_or_a_clear_error(tmp_path):
    text = (
        MATPOWER + "k = mpc.bus(1, BASE_KV) / 230;\nmpc.bus(:, [PD QD]) = k * mpc.bus(:, [3, 4]);"
    )
    counts = survives_damage(text, tmp_path / "three.m", tieline.load, range(150))
    assert min(counts.values()) > 10


CASES = ["9", "14", "30", "39", "118", "300", "1354pegase"]
CASES += [
    pytest.param(n, marks=pytest.mark.slow) for n in ("_ACTIVSg2000", "2869pegase", "9241pegase")
]


@pytest.mark.parametrize("name", CASES)
def test_the_reference_cases_solve_as_in_matpower(reference, name):
    folder = reference / "matpower"
    flow = tieline.power_flow(folder / "cases" / f"case{name}.m")
    expected = np.loadtxt(folder / "solutions" / f"case{name}.csv", delimiter=",", skiprows=1)
    assert (
        abs(voltages(flow) - expected[:, 1] * np.exp(1j * np.radians(expected[:, 2]))).max() < 1e-6
    )
    with open(folder / "solutions" / "summary.csv", encoding="utf-8") as file:
        row = next(row for row in csv.reader(file) if row[0] == f"case{name}")
    assert (flow.source_mw, flow.loss_mw) == pytest.approx(tuple(map(float, row[-4:-2])), abs=1e-3)
