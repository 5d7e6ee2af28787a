import cmath
import csv
import json
import math

import numpy as np
import pytest
from scipy.optimize import root
from scipy.sparse import coo_array
from small_networks import ROOT_3, feeder, load, on_conductors, per_unit, stiff

import tieline
from tieline import InputError, SolutionError, TielineWarning
from tieline.cli.app import run
from tieline.models.core.group import Variants
from tieline.steady.flow.solution import solve


def random_case(seed):
    """A meshed four-wire network with a neutral on every bus, and a regulated transformer."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 9))
    case = {kind: {} for kind in ("line", "impedance", "load")}
    case["bus"] = {f"B{k}": {"kv": 10} for k in range(size)} | {"Low": {"kv": 0.4}}
    case["source"] = {"Grid": {"bus": "B0", "neutral": "n", "sc_mva": 300}}
    pairs = [(rng.integers(k), k) for k in range(1, size)] + [rng.choice(size, 2, replace=False)]
    for k, (a, b) in enumerate(pairs):
        x = 0.2 + np.diag(rng.uniform(0.2, 0.6, 4))
        keys = {"r_ohm": (x / 2).tolist(), "x_ohm": x.tolist(), "b_us": np.eye(4).tolist()}
        case["line"][f"L{k}"] = {"from": f"B{a}", "to": f"B{b}", "phases": "abcn"} | keys
    laws = [{}, {"model": "current"}, {"p_exponent": 1.4, "q_exponent": 2.6},
            {"p_zip": [0.2, 0.3, 0.5]}, {"v_min_pu": 1.1, "v_low_pu": 0.5}]  # fmt: skip
    for k in range(size):
        case["impedance"][f"E{k}"] = {"from": f"B{k}", "phases": "n", "r_ohm": rng.uniform(1, 50)}
        wiring = [{"neutral": "n"}, {}, {"connection": "delta"}][rng.integers(3)]
        powers = {key: rng.uniform(-0.05, 0.2, 3).tolist() for key in ("p_mw", "q_mvar")}
        case["load"][f"D{k}"] = {"bus": f"B{k}"} | wiring | powers | laws[rng.integers(len(laws))]
    relay = {"step_pu": 0, "r_volts": 1, "x_volts": 2, "ct_primary_a": 1000, "tap_winding": 1}
    connection = ["Dyn1", "YNyn0", "Yzn11"][seed % 3]
    keys = {"mva": 1, "x_pu": 0.05, "b_pu": 0.01, "connection": connection, "regulator": relay}
    case["transformer"] = {"T": {"from": "B1", "to": "Low"} | keys}
    case["load"]["DLow"] = {"bus": "Low", "p_mw": rng.uniform(0, 0.2, 3).tolist()}
    case["generator"] = {"G": {"bus": "B2", "mva": 2, "p_mw": 0.5, "v_pu": 0.99, "neutral": "n"}}
    case["pf_bank"] = {"Pf": {"bus": "Low", "meter": "T", "pf": 0.98}}
    return tieline.Case(case)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_network_obeys_kirchhoff_ohm_and_the_power_balance(seed):
    flow = tieline.power_flow(case := random_case(seed))
    leaving = {}
    for name, part_and_member in flow.solution.network.where.items():
        part, member = part_and_member
        for end, terminal in part.terminals.items():
            for conductor, current in zip(terminal.conductors, flow.currents(name, end)):
                node = terminal.buses[member], conductor
                leaving[node] = leaving.get(node, 0) + current
    assert len(leaving) == len(flow.nodes)
    assert max(map(abs, leaving.values())) < 1e-10
    for name, line in case.of_kind("line").items():
        near, far = (
            np.array(list(flow.voltages(b).values())) for b in (line.from_bus, line.to_bus)
        )
        series = np.array(flow.currents(name)) - 0.5e-6j * near
        assert (np.array(line.r_ohm) + 1j * np.array(line.x_ohm)) @ series == pytest.approx(
            near - far
        )
    given = flow.balance["sources"] + flow.balance["generation"]
    assert sum(flow.balance.values()) - given == pytest.approx(given, abs=1e-9)
    assert flow.loss_mw > 0


@pytest.mark.parametrize("seed", range(3))
def test_the_jacobian_equals_finite_differences(seed):
    solution = solve(random_case(seed))
    equations, rng = solution.equations, np.random.default_rng(seed)
    z = solution.z + rng.normal(0, 1e-3, solution.z.shape)
    values = equations.evaluate(z)[1][:, 0]
    jacobian = coo_array((values, equations.jacobian_cells), (equations.size,) * 2).toarray()
    steps = 1e-6 * np.eye(equations.size)[:, :, None]
    numeric = np.hstack(
        [equations.evaluate(z + h)[0] - equations.evaluate(z - h)[0] for h in steps]
    )
    assert (abs(numeric / 2e-6 - jacobian) / abs(jacobian).max(axis=1, keepdims=True)).max() < 1e-7


def test_the_condition_number_is_that_of_the_dense_jacobian():
    flow = tieline.power_flow("ieee4")
    equations = flow.solution.equations
    values = equations.evaluate(flow.solution.z)[1][:, 0]
    dense = coo_array((values, equations.jacobian_cells), (equations.size,) * 2).toarray()
    exact = np.linalg.cond(dense / abs(dense).max(axis=1, keepdims=True), 1)
    assert exact / 2 < flow.condition_number() <= exact * 1.001


@pytest.mark.parametrize(
    ("connection", "published"),
    [
        ("YNyn0", [(2175, -4.1), (1930, -126.8), (1833, 102.8)]),
        ("Dyn1", [(2157, -34.2), (1936, -157.0), (1849, 73.4)]),
    ],
)
def test_ieee4_gives_kerstings_voltages(connection, published):
    flow = tieline.power_flow(tieline.load("ieee4").set({"Bank.connection": connection}))
    for node, (volts, angle) in zip(flow.nodes[-3:], published, strict=True):
        assert node.v_volts == pytest.approx(volts, abs=1)
        assert node.angle_deg == pytest.approx(angle, abs=0.06)


def test_ieee13_gives_the_voltages_of_opendss_at_the_published_taps(reference):
    """They differ only in the charging, the cable's constants and the band of the loads."""
    flow = tieline.power_flow("ieee13")
    assert flow.taps["Regulator"] == [1.0625, 1.05, 1.06875]
    path = reference / "opendss" / "ieee13" / "expected-ieee-taps.csv"
    with path.open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["bus"] != "sourcebus"]
    assert len(rows) == len(flow.nodes)
    for row in rows:
        expected = cmath.rect(float(row["v_volts"]), math.radians(float(row["angle_deg"])))
        assert 1000 * flow.voltages(row["bus"])[int(row["node"])] == pytest.approx(
            expected, rel=1e-3
        )


def test_the_neutral_to_earth_case_gives_the_published_profile():
    neutrals = [node.v_volts for node in tieline.power_flow("nev").nodes if node.node == 4]
    assert neutrals == pytest.approx([0, 33.2, 66.5, 99.9, 133.5, 167.3], rel=1e-3, abs=0.05)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
@pytest.mark.parametrize(("name", "bus"), [("ieee13", "675"), ("ieee4", "4"), ("nev", "pole6")])
def test_a_bundled_feeder_starts_flat(name, bus, mode):
    result = tieline.simulate(tieline.load(name), mode=mode, t_end=0.1, record=[f"{bus}.v?_kv"])
    for phase, phasor in zip("abc", tieline.power_flow(name).voltages(bus).values()):
        wave = (math.sqrt(2) * phasor * np.exp(1j * math.tau * 60 * result.time)).real
        assert abs(result[f"{bus}.v{phase}_kv"] - wave).max() < 2e-5 * abs(phasor)


def star(r_ohm=None, p_mw=(1.0, 1.2, 0.8), **more):
    """Constant powers on a 13.8 kV bus, with their star point earthed through a resistor."""
    earthing = {} if r_ohm is None else {"Earth": {"from": "A", "phases": "n", "r_ohm": r_ohm}}
    case = stiff(load=load("A", p_mw=list(p_mw), neutral="n"), impedance=earthing, **more)
    return case.set({"A.kv": 13.8})


def test_the_viable_root_comes_first_and_the_others_are_marked():
    flows = tieline.power_flow_solutions(star(10))
    neutrals = [abs(flow.voltages("A")[4]) * 1000 for flow in flows]
    assert neutrals == pytest.approx([439.99, 6386.49, 6724.85, 7021.46], abs=0.06)
    assert [flow.viable for flow in flows] == [True, False, False, False]


def test_a_floating_star_takes_the_root_nearest_to_earth():
    flow = tieline.power_flow(star())
    assert abs(per_unit(flow, "A")[3]) == pytest.approx(0.300, rel=0.005)


@pytest.mark.filterwarnings("ignore:this solution is not viable")
@pytest.mark.parametrize(("ohm", "volts"), [(28.4, 2184.1), (35, 4191.7), (100, 2424.8)])
def test_the_aids_reach_the_nearest_root_where_plain_newton_does_not(ohm, volts):
    flow = tieline.power_flow(star(ohm))
    assert abs(flow.voltages("A")[4]) * 1000 == pytest.approx(volts, abs=0.1)
    assert bool(flow.aids) == (ohm > 28.42)  # where the viable root vanishes


def test_a_given_start_chooses_the_root_and_a_far_one_is_warned_of():
    start = {"start": [{"bus": "A", "v_volts": 6700}]}
    with pytest.warns(TielineWarning, match="not viable: load.Load has only 0.16 pu"):
        tieline.power_flow(star(10, power_flow=start))


def test_the_double_root_of_a_balanced_floating_star_is_accepted():
    case = feeder(load=load(p_mw=3, q_mvar=1, neutral="floating"))
    whole, single = tieline.power_flow(on_conductors(case)), tieline.power_flow(case)
    assert per_unit(whole, "B")[0] == pytest.approx(per_unit(single, "B")[0], abs=1e-7)


def test_the_search_finds_both_branches_of_the_nose_curve():
    flows = tieline.power_flow_solutions(feeder(0, 10, load=load(p_mw=3)))
    assert [flow.v_min_pu**2 for flow in flows] == pytest.approx([0.9, 0.1])


def test_too_much_load_is_told_with_the_share_that_can_be_carried_and_the_place():
    with pytest.raises(SolutionError, match=r"about 62 % .* collapses at bus B"):
        tieline.power_flow(feeder(0, 10, load=load(p_mw=8)))  # the nose is at V^2 / 2X = 5 MW


def test_a_neutral_that_cannot_carry_the_return_current_is_named():
    earthing = {"Earth": {"from": "B", "phases": "n", "r_ohm": 30}}
    case = feeder(3, 6, load=load(p_mw=[2, 0.01, 0.01], neutral="n"), impedance=earthing)
    with pytest.raises(SolutionError, match="neutral runs away at bus B, conductor n"):
        tieline.power_flow(case)


def test_a_generator_against_an_ideal_source_is_named():
    case = stiff(generator={"G": {"bus": "A", "mva": 5, "p_mw": 1, "v_pu": 0.95}})
    with pytest.raises((SolutionError, InputError), match="G and the ideal source Grid"):
        tieline.power_flow(case)


def test_a_stalled_motor_is_named():
    motor = {"bus": "B", "mva": 1, "rs": 0.01, "xs": 0.1, "xm": 3, "rr": 0.02, "xr": 0.1}
    with pytest.raises(SolutionError, match="M.*stall"):
        tieline.power_flow(feeder(induction={"M": motor | {"shaft_mw": 5}}))


def test_a_set_power_with_no_way_back_is_named():
    with pytest.raises(SolutionError, match="Load has a set power, but no voltage"):
        tieline.power_flow(feeder(load=load(phases="a", neutral="n", p_mw=1)))


def test_a_dead_part_is_reported_and_a_load_on_it_refused():
    case = feeder().set({"Line.closed": False})
    flow = tieline.power_flow(case)
    assert (flow.dead_buses, flow.v_min_pu, flow.nodes[1].v_pu) == (["B"], pytest.approx(1), 0)
    with pytest.raises(InputError, match="bus B has no source"):
        tieline.power_flow(case.add({"load": load(p_mw=1)}))


def test_a_scenario_does_not_depend_on_its_neighbours():
    case = tieline.load("ieee13")
    forms = [case.changed("load_671", {("p_mw",): mw}) for mw in (0.1, 60.0, 1.155, 2.5)]

    def batch(*choice):
        variants = {"load_671": Variants(forms, np.array(choice))}
        return solve(case, variants=variants, scenarios=len(choice))

    together = batch(0, 1, 2, 3)
    assert together.solved.tolist() == [True, False, True, True]
    assert "collapses" in str(together.failure(1))
    for k in (0, 2, 3):
        assert together.voltages[:, k] == pytest.approx(batch(k).voltages[:, 0], abs=1e-9)


def test_the_command_writes_its_csv_json_and_plot(tmp_path, capsys):
    table, picture = tmp_path / "v.csv", tmp_path / "v.svg"
    assert run(["flow", "nev", "--csv", str(table), "--plot", str(picture), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["source_mw"] == pytest.approx(8.15 + sum(summary["losses_mw"].values()))
    assert {"iterations", "source_mvar", "v_min_pu", "v_max_pu"} < set(summary)
    header, first, *rest = csv.reader(table.read_text(encoding="utf-8-sig").splitlines())
    assert header == ["bus", "node", "v_volts", "v_pu", "angle_deg"]
    assert (first[:2], len(rest)) == (["pole1", "1"], 23)
    assert float(first[2]) == pytest.approx(12470.8 / ROOT_3)
    assert "Distance from the source" in picture.read_text(encoding="utf-8")


def test_the_summary_names_the_worst_voltages_and_the_taps(capsys):
    assert run(["flow", "ieee13", "--condition", "--solutions"]) == 0
    text = capsys.readouterr().out
    for part in ("pu at 611.c", "% at 675", "(+10)", "Condition number", "the first is shown"):
        assert part in text


def test_no_solution_exits_with_3(capsys):
    assert run(["flow", "ieee4", "--loading", "3"]) == 3
    assert "collapses at bus 4, conductor c" in capsys.readouterr().err


@pytest.mark.parametrize("earth_ohm", [55, 60, 70, 100, 500])
def test_a_star_point_on_a_high_resistance_takes_the_root_that_moves_it_least(earth_ohm):
    kv, ohm, star_mva, leg_mva = 13.8, 0.1 + 1.8j, 6.2 + 2j, 0.9 + 0.3j
    case = {
        "bus": {"A": {"kv": kv}},
        "source": {
            "Grid": {"bus": "A", "r_ohm": ohm.real, "x_ohm": ohm.imag, "neutral_r_ohm": earth_ohm}
        },
        "load": {
            "Star": {"bus": "A", "p_mw": star_mva.real, "q_mvar": star_mva.imag},
            "Leg": {"bus": "A", "phases": "bc", "connection": "delta"}
            | {"p_mw": leg_mva.real, "q_mvar": leg_mva.imag},
        },
    }
    emf = kv / ROOT_3 * np.exp(-2j * np.pi / 3 * np.arange(3))

    def mismatch(parts):
        v = parts[:3] + 1j * parts[3:]
        amps = (star_mva / 3 / v).conj() + np.array([0, 1, -1]) * (leg_mva / (v[1] - v[2])).conj()
        error = emf - ohm * amps - earth_ohm * amps.sum() - v
        return np.r_[error.real, error.imag]

    roots = []
    for start in emf + np.exp(1j * np.linspace(0, 2 * np.pi, 24))[:, None]:
        found = root(mismatch, np.r_[start.real, start.imag], tol=1e-12).x
        if abs(mismatch(found)).max() < 1e-8:
            roots.append(found[:3] + 1j * found[3:])
    shifts = abs(np.mean(roots, axis=1))
    assert np.ptp(shifts) > 0.01  # there is a choice
    run = tieline.simulate(
        case, mode="phasor", t_end=0.01, record=[f"A.v{p}_rms_pu" for p in "abc"]
    )
    started = [run[f"A.v{p}_rms_pu"][0] for p in "abc"]
    assert started == pytest.approx(abs(roots[shifts.argmin()] / emf), abs=1e-5)
