"""The RAW reader, against the textbook bus matrix, closed forms and files that PSS/E solved."""

import cmath
import math
import re

import numpy as np
import pytest
from grid_files import admittances, four_buses, raw, solved, survives_damage, voltages, written

import tieline

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
SWING = "1,1,0,0,999,-999,1.0"
DC_LINE = [
    "'LINK',1,10,100,250,0,0,0,'I',0,20,1",
    "1,2,20,15,0,6,230,0.45,1,1.5,0.5,0.006,0,0,0,'1',0",
    "3,2,18,18,0,6,230,0.45,1,1.5,0.5,0.006,0,0,0,'1',0",
]
VSC_LINE = ["'VSC',1,2.0", "1,1,2,200,1.0,100,1,0,80", "4,2,2,30,0.8,100,1,0,80"]
THREE = ["1,3,4,'T',1,1,1,0,0,2,'',1", "0.01,0.3,100,0.02,0.2,100,0.03,0.45,100"]
THREE += ["1.02,0,0", "0.98,0,5", "1.01,0,-4"]
SIX_POINTS = "".join(f", 0.9{k},1,0" for k in range(6))
MOTOR = "4,'M',1,1,2,1,1,1,1,1,10,0,2,8,1,1,1,1,1,0.02,0.1,3,0.015,0.1,999,999,0"


@pytest.mark.parametrize("version", range(30, 36))
def test_each_version_satisfies_the_textbook_power_balance(tmp_path, version):
    case = tieline.load(written(tmp_path, four_buses(version)))
    v, ratio = solved(case), cmath.rect(0.975 / 1.02, math.radians(-10))
    branches = [(0, 1, 0.01 + 0.08j, 0.1, 1), (0, 2, 0.01 + 0.1j, 0.12, 1)]
    branches += [(1, 2, 0.02 + 0.12j, 0.1, 1), (2, 3, (0.004 + 0.09j) * 1.02**2, 0, ratio)]
    y = admittances(4, branches, [(0, -0.05j), (2, 0.01 + 0.2j + 0.002 - 0.01j), (3, 0.06j)])
    injected, u = 100 * v * (y @ v).conj(), abs(v[3])
    assert injected[1].real == pytest.approx(90, abs=1e-6)
    assert injected[2] == pytest.approx(-120 - 30j, abs=1e-6)
    assert -injected[3] == pytest.approx(40 + 10j + (8 + 2j) * u + (5 + 3j) * u**2, abs=1e-6)
    assert (v[0], abs(v[2])) == pytest.approx((1.03, 1.01), abs=1e-9)
    assert (case["1"].label, case["2"].label) == ("O'HARE, N/1", "Côte 2")
    assert (case.frequency_hz, case.simulation.mode) == (50, "phasor")
    assert (case["line_1_2_1"].rating_mva, case["gen_2_G"].p_max_mw) == (250, 140)
    assert case["switched_shunt_4_1"].control.levels_mvar == (-5, 0, 3, 6, 9)


def test_taps_and_switched_shunts_move_only_when_asked(tmp_path):
    case = tieline.load(written(tmp_path, four_buses()))
    case = case.set({"transformer_3_4_1.tap_pu": 1.05, "switched_shunt_4_1.b_mvar": 0})
    low = abs(solved(case)[3])
    assert low < 0.97
    assert 1.02 <= abs(solved(case.set({"transformer_3_4_1.regulator.enabled": True}))[3]) <= 1.04
    assert abs(solved(case.set({"switched_shunt_4_1.control.enabled": True}))[3]) > low + 0.005


def radial(tmp_path, transformer, version=33, **more):
    buses = ["1,A,230,3", "2,B,69,1"]
    text = raw(
        version, bus=buses, gen=[SWING], load=["2,1,1,1,1,50,20"], transformer=transformer, **more
    )
    return tieline.power_flow(written(tmp_path, text))


@pytest.mark.parametrize("cw", [1, 2, 3])
@pytest.mark.parametrize("cz", [1, 2, 3])
@pytest.mark.parametrize("cm", [1, 2])
def test_every_code_describes_the_same_nameplate(tmp_path, cw, cz, cm):
    """80 MVA, 220/66 kV, on taps of 231 and 67.32 kV; 320 kW and 10 %; 64 kW and 0.5 %."""
    x, b, own = math.sqrt(0.1**2 - 0.004**2), math.sqrt(0.005**2 - 0.0008**2), (230 / 220) ** 2
    windings = {1: (231 / 230, 67.32 / 69), 2: (231, 67.32), 3: (1.05, 1.02)}[cw]
    z = {1: (0.004 / 0.8, x / 0.8), 2: (0.004, x), 3: (320e3, 0.1)}[cz]
    core = {1: (0.0008 * 0.8 * own, -b * 0.8 * own), 2: (64e3, 0.005)}[cm]
    lines = [f"1,2,0,1,{cw},{cz},{cm},{core[0]},{core[1]}", f"{z[0]},{z[1]},80"]
    flow = radial(tmp_path, [*lines, f"{windings[0]},220,0", f"{windings[1]},66"])
    kv = voltages(flow)[1] * 69
    current, ohm = np.conj((50 + 20j) / kv), (0.004 + 1j * x) * 67.32**2 / 80
    assert kv + ohm * current == pytest.approx(230 * 67.32 / 231, abs=1e-7)
    drawn = 50 + 20j + ohm * abs(current) ** 2 + (0.0008 + 1j * b) * 80 * own
    assert flow.power("transformer_1_2_1") == pytest.approx(drawn, abs=1e-6)


@pytest.mark.parametrize(
    ("version", "winding", "table", "factor"),
    [
        (33, "1.05,0,0", ["7, 0.9,1.2, 1.0,1.0, 1.1,0.9"], 0.95),
        (33, "1.05,0,15", ["7, -30,1.5, 0,1.0, 30,1.5"], 1.25),
        (35, "1.05,0,0", [f"7{SIX_POINTS}", "1.05,1.1,0.2, 0,0,0"], 1.1 + 0.2j),
    ],
)
def test_impedance_correction_follows_the_tap_or_the_angle(
    tmp_path, version, winding, table, factor
):
    skipped = ",0" * (10 if version == 33 else 20)
    lines, z = ["1,2,0,1", "0.01,0.1", f"{winding}{skipped},7", "1"], (0.01 + 0.1j) * factor
    corrected = voltages(radial(tmp_path, lines, version, table=table))
    plain = voltages(radial(tmp_path, ["1,2,0,1", f"{z.real},{z.imag}", winding, "1"]))
    assert corrected == pytest.approx(plain, abs=1e-10)


@pytest.mark.parametrize("group", ["Dyn1", "YNd11", "Dd0", "YNa0", "Yy0"])
def test_a_vector_group_sets_the_earthing_and_leaves_the_shift_to_the_angle(tmp_path, group):
    lines = ["0.01,0.1", "1.05,0,30", "1"]
    named = radial(tmp_path, ["1,2,0,1" + "," * 17 + f"'{group}'", *lines])
    assert voltages(named) == pytest.approx(
        voltages(radial(tmp_path, ["1,2,0,1", *lines])), abs=1e-9
    )
    assert named.case["transformer_1_2_1"].connection[:-1] == group.rstrip("01").replace("a", "yn")


@pytest.mark.parametrize("group", ["", "YNyn0d1", "Dyn1yn1", "YNa0d1"])
@pytest.mark.parametrize(("status", "legs"), [(1, "134"), (2, "14"), (3, "13"), (4, "34"), (0, "")])
def test_three_windings_equal_a_star_of_two_winding_transformers(tmp_path, status, legs, group):
    first = f"1,3,4,'T',1,1,1,0,0,2,'',{status}{',' * 9}'{group}'"
    whole = solved(written(tmp_path, four_buses(transformer=[first, *THREE[1:]])))
    star = []
    for bus, z, winding in zip("134", ["0.01,0.275", "0,0.025", "0.02,0.175"], THREE[2:]):
        star += [f"{bus},9,0,1,1,1,1,0,0,2,'',{int(bus in legs)}", z, winding, "1"]
    apart = solved(written(tmp_path, four_buses(bus=["9,STAR,1,1"], transformer=star)))
    assert whole == pytest.approx(apart[:4], abs=1e-8)


def test_units_on_one_bus_keep_their_outputs_and_share_the_rest_by_rating(tmp_path):
    units = ["2,H,20,-7,100,-100,1.01,3,50", "2,W,10,0,0,0,1.01,0,20" + "," * 18 + "3,0.8"]
    flow = tieline.power_flow(written(tmp_path, four_buses(gen=units)))
    q = {unit: flow.results[f"gen_2_{unit}"]["q_mvar"] for unit in "GHW"}
    assert q["G"] / 150 == pytest.approx((q["H"] + 7) / 50)
    assert q["W"] == pytest.approx(7.5)


def test_plants_that_hold_one_bus_share_by_rmpct(tmp_path):
    more = {"bus": ["5,E,230,2"], "branch": ["5,3,1,0,0.1"]}
    text = four_buses(gen=["5,1,20,0,100,-100,1.01,3,500,0,1,0,0,1,1,25"], **more)
    results = tieline.power_flow(written(tmp_path, text)).results
    assert results["gen_2_G"]["q_mvar"] == pytest.approx(4 * results["gen_5_1"]["q_mvar"])


def test_a_jumper_or_a_switch_between_two_plants_makes_them_one(tmp_path):
    unit = "5,1,20,0,100,-100,1.05,0,{}100"
    more = {"bus": ["5,E,230,2"], "gen": [unit.format("")], "branch": ["5,1,1,0,0.0001"]}
    jumper = solved(written(tmp_path, four_buses(**more)))
    more = {"bus": ["5,E,230,2"], "gen": [unit.format("0,")], "switch": ["5,1,'*1',0.0001"]}
    assert solved(written(tmp_path, four_buses(35, **more))) == pytest.approx(jumper, abs=1e-10)
    assert jumper[[0, 4]] == pytest.approx([1.03, 1.03], abs=1e-6)


def test_a_built_in_step_up_delivers_the_scheduled_power_to_the_bus(tmp_path):
    text = four_buses()
    stepped = text.replace("150,0,0.25,0,0,1,", "150,0,0.25,0.003,0.15,1.02,")
    flow = tieline.power_flow(written(tmp_path, stepped))
    assert -flow.power("gen_2_G_step_up").real == pytest.approx(90, abs=0.05)
    assert voltages(flow)[:4] == pytest.approx(solved(written(tmp_path, text)), abs=2e-5)
    assert flow.case["gen_2_G"].bus == "gen_2_G_terminal"


def test_a_unit_on_a_load_bus_is_out_of_service(tmp_path):
    with pytest.warns(tieline.TielineWarning, match="gen_4_1: a unit on a bus of type 1"):
        case = tieline.load(written(tmp_path, four_buses(gen=["4,1,30,10"])))
    assert solved(case) == pytest.approx(solved(written(tmp_path, four_buses())), abs=1e-9)


def test_an_isolated_bus_and_a_dead_island_leave_the_rest_alone(tmp_path):
    more = {"bus": ["5,E,230,4", "6,F,230,1"], "load": ["5,1,1,1,1,30,0", "6,1,1,1,1,30,0"]}
    v = solved(written(tmp_path, four_buses(branch=["3,5,1,0,0.1,0.3"], **more)))
    assert v == pytest.approx([*solved(written(tmp_path, four_buses())), 0, 0], abs=1e-9)


def test_a_dc_line_draws_what_the_bridge_waveforms_give(tmp_path):
    with pytest.warns(tieline.TielineWarning, match="LINK.*fixed injection"):
        case = tieline.load(written(tmp_path, four_buses(dc=DC_LINE)))
    ka = max(np.roots([10, 250, -100]))
    assert case["dc_1_1"].p_mw == pytest.approx(100)
    assert case["dc_3_1"].p_mw == pytest.approx(-250 * ka)
    # The fundamental of a phase's current, integrated through both commutations.
    gamma = math.radians(18)
    emf = (250 / 2 + 3 / math.pi * 6 * ka) / (3 * math.sqrt(2) / math.pi * math.cos(gamma))
    t = np.linspace(0, math.pi, 200_001)

    def taken_over(at):
        rise = (math.cos(gamma) - np.cos(np.clip(at, gamma, math.pi))) * emf / (math.sqrt(2) * 6)
        return np.minimum(rise, ka)

    current = taken_over(t) - taken_over(t - math.tau / 3)
    phasor = (current * np.exp(-1j * (t - math.pi / 3))).mean()
    assert case["dc_3_1"].q_mvar == pytest.approx(-250 * ka * phasor.imag / phasor.real, rel=1e-4)


def test_a_vsc_line_and_a_multi_terminal_line_balance_their_powers(tmp_path):
    many = ["'M',3,1,1,1,1,0,0"]
    many += [
        f"{b},2,20,15,0,6,230,0.45,1,1.5,0.5,0.006,{s}" for b, s in ((1, 250), (2, 30), (3, -50))
    ]
    many += ["1,1,1,1,'DC',0,0,1", "1,2,'1',1,5,0"]
    case = tieline.load(written(tmp_path, four_buses(vsc=VSC_LINE, mtdc=many)))
    ka = min(np.roots([-2, 200 - 1, -30.1]))
    assert (case["dc_4_1"].p_mw, case["dc_4_1"].q_mvar) == pytest.approx((30, 22.5))
    assert case["dc_1_1"].p_mw == pytest.approx(-(30 + 2 * (0.1 + ka) + 2 * ka**2))
    assert [case[n].p_mw for n in ("dc_1_2", "dc_2_1", "dc_3_1")] == pytest.approx([20, 30, -50])


def test_a_statcom_holds_its_voltage_and_other_devices_are_announced(tmp_path):
    more = {"facts": ["'S',4,0,1,0,0,1.0,80"], "gne": ["'BOX','M',1,3,2,0,0", "1,1,1", "0.5,0.5"]}
    with pytest.warns(tieline.TielineWarning) as caught:
        flow = tieline.power_flow(written(tmp_path, four_buses(motor=[MOTOR], **more)))
    assert abs(voltages(flow)[3]) == pytest.approx(1.0)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(name in said for name in ("FACTS device S", "GNE device BOX", "motor_4_M"))
    motor = {
        "bus": "b",
        "mva": 10,
        "rs": 0.02,
        "xs": 0.1,
        "xm": 3,
        "rr": 0.015,
        "xr": 0.1,
        "p_mw": 8,
    }
    alone = {"bus": {"b": {"kv": 69}}, "source": {"s": {"bus": "b"}}, "induction": {"m": motor}}
    expected = tieline.power_flow(alone).power("m")
    assert flow.power("motor_4_M") == pytest.approx(expected, rel=1e-4)


def test_an_unbalanced_study_warns_that_the_zero_sequence_is_assumed(tmp_path):
    case = tieline.load(written(tmp_path, four_buses()))
    with pytest.warns(tieline.TielineWarning, match="zero.sequence"):
        tieline.power_flow(case.add({"load": {"one": {"bus": "4", "phases": "a", "p_mw": 1}}}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "retyped",
    [
        lambda text: text.replace("\n", "\r\n") + "\x1a",
        lambda text: text.replace("\n0 / end", "\n\n@! note\n 0 /END").replace("Q\n", "q"),
        lambda text: text.replace(",0.01,", " ,\t1.0D-2 , ").replace("0.004,0.09,", "0.004 0.09 "),
        lambda text: text.replace("'T/1'", "\u2018T/1\u2019").replace("\n3,'1 '", "\n'C  230',''"),
        lambda text: text.replace(" 33, 0, 1, 50.0 / a", ",,, 50.0 / PSS(R)E-33.4"),
    ],
)
def test_a_file_saved_or_typed_another_way_is_the_same_case(tmp_path, encoding, retyped):
    clean = tieline.load(written(tmp_path, four_buses()))
    assert retyped(four_buses()) != four_buses()
    assert tieline.load(written(tmp_path, retyped(four_buses()), "Cas é.RAW", encoding)) == clean


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("0.01,0.08", "0.01,O.08", "line 18, branch field 5 (X): O.08 is not a finite number"),
        ("0.01,0.08", "nan,0.08", "line 18, branch field 4 (R): nan is not"),
        ("0.01,0.08", "0.01,", "line 18, branch field 5 (X): it is missing"),
        ("1,2,'1'", "1,8,'1'", "line 18, branch field 2 (J): there is no bus 8"),
        ("2,3,'2'", "2,3,'1'", "line 21: line_2_3_1 is already on line 20"),
        ("0.975,0", "-0.975,0", "line 25, transformer winding field 1 (WINDV)"),
        ("'1',1,1,1,0.002", "'1',1,4,1,0.002", "line 23, transformer field 6 (CZ): 4 is not"),
        ("4,D,69", "4,'D,69", "line 7: a quote is not closed"),
        ("230,3,", "230,2,", "the case has no swing bus"),
        (" 33, 0, 1", " 29, 0, 1", "line 1, header field 3 (REV): RAW version 29 cannot be read"),
    ],
)
def test_a_damaged_record_is_reported_by_file_line_and_field(tmp_path, old, new, said):
    with pytest.raises(tieline.InputError) as caught:
        tieline.load(written(tmp_path, four_buses().replace(old, new)))
    assert said in str(caught.value) and "case.raw" in caught.value.place


def test_a_file_cut_short_before_its_transformers_end_is_refused(tmp_path):
    lines = four_buses().split("\n")
    for count in range(1, 27):
        with pytest.raises(tieline.InputError, match="ends within"):
            tieline.load(written(tmp_path, "\n".join(lines[:count])))


def test_a_file_past_the_size_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("TIELINE_MAX_FILE_BYTES", "100")
    with pytest.raises(tieline.InputError, match="TIELINE_MAX_FILE_BYTES"):
        tieline.load(written(tmp_path, four_buses()))


def full_file(version):
    more = {"dc": DC_LINE, "vsc": VSC_LINE, "transformer": THREE, "motor": [MOTOR]}
    table = "1,0.9,1.2,1.1,0.9" if version < 34 else "1,0.9,1.2,0,1.1,0.9,0,0,0,0"
    return four_buses(version, facts=["'S',4,0,1,0,0,1.0,80"], table=[table], **more)


@pytest.mark.parametrize("version", [30, 33, 35])
def test_damage_gives_a_result_or_a_clear_error(tmp_path, version):
    seeds = range(100 * version, 100 * version + 60)
    counts = survives_damage(full_file(version), tmp_path / "case.raw", tieline.load, seeds)
    assert min(counts.values()) > 5


# The files that were saved solved, and whether reactive limits were then in force.
SOLVED = dict.fromkeys(["kundur", "ieee39", "npcc140", "wecc179", "wecc240"], False)
SOLVED |= dict.fromkeys(["ieee14", "hawaii40", "activsg2000"], True)
SOLVED = {f"systems/{name}/case.raw": limits for name, limits in SOLVED.items()}
SOLVED |= {f"{name}/case.raw": False for name in ("exst1", "multigen_line_trip", "fault_scrx")}
SOLVED |= {f"raw-samples/{n}.raw": False for n in ("11BUS_KUNDUR", "11BUS_KUNDUR_30", "case6_3w")}


@pytest.mark.parametrize("name", SOLVED)
def test_a_file_saved_solved_solves_to_its_stored_voltages(reference, name):
    case = tieline.load(reference / "psse" / name)
    v, buses = solved(case, q_limits=SOLVED[name]), case.of_kind("bus").values()
    assert abs(v) == pytest.approx([bus.start_pu for bus in buses], abs=2e-5)
    assert np.degrees(np.angle(v)) == pytest.approx([bus.start_deg for bus in buses], abs=3e-3)


def without_sections(text, *titles):
    for title in titles:
        text = re.sub(rf"(?sm)(BEGIN {title} DATA[^\n]*\n).*?(^ ?0 /)", r"\1\2", text, count=1)
    return text


def test_the_version_35_sample_is_solved_once_the_records_added_later_are_gone(reference, tmp_path):
    path = reference / "psse/raw-samples/case25_v35_savnwb.raw"
    with pytest.raises(tieline.SolutionError, match=r"(?s)collapses at bus 108.*most by dc_107_1"):
        tieline.power_flow(path)
    added = ("TWO-TERMINAL DC", "VSC DC LINE", "SYSTEM SWITCHING DEVICE", "IMPEDANCE CORRECTION")
    text = without_sections(path.read_text(), *added, "FACTS DEVICE", "SWITCHED SHUNT")
    case = tieline.load(written(tmp_path, re.sub(r"(?m)^ *110, +211, +222,(.*\n){5}", "", text)))
    v, buses = solved(case, q_limits=True), case.of_kind("bus").values()
    assert abs(v) == pytest.approx([bus.start_pu for bus in buses], abs=2e-5)
    assert np.degrees(np.angle(v)) == pytest.approx([bus.start_deg for bus in buses], abs=3e-3)


def test_phase_shifts_that_short_a_loop_are_named(tmp_path):
    pair = [
        line
        for circuit, shift in (("A", 0), ("B", 180))
        for line in (f"1,2,0,{circuit}", "0,0.1,100", f"1,0,{shift}", "1,0")
    ]
    with pytest.raises(tieline.SolutionError, match=r"around a loop.*bus 2 down to 0\.00") as error:
        radial(tmp_path, pair)
    assert all(f"transformer_1_2_{circuit}" in error.value.cause for circuit in "AB")


def test_every_sample_is_read_whole(reference):
    sizes = {p.stem: len(tieline.load(p).bus_names) for p in reference.glob("psse/raw-samples/*")}
    assert len(sizes) == 9
    assert (sizes["case16_all_components"], sizes["case25_v35_savnwb"]) == (16, 25)


def test_stored_angles_near_a_low_voltage_solution_do_not_lead_to_it(reference):
    assert abs(solved(reference / "psse/csvgn1/case.raw")[1]) == pytest.approx(1.048, abs=1e-3)
