import csv
import json
import sys

import numpy as np
import pytest
from wind_systems import WINDS, rows, thesis_case

import tieline
from tieline.cli.app import run
from tieline.steady.flow.solution import solve
from tieline.steady.opf.formulation import Formulation
from tieline.steady.opf.program import Program

pytestmark = pytest.mark.filterwarnings("error:the power flow at the optimal")


@pytest.fixture(params=["interior", "gradient"])
def method(request):
    if request.param == "interior":
        pytest.importorskip("cyipopt")
    return request.param


gradient_is_slow = pytest.mark.parametrize(
    "method", ["interior", pytest.param("gradient", marks=pytest.mark.slow)], indirect=True
)


@pytest.fixture
def ipopt():
    pytest.importorskip("cyipopt")


def two_units(near=None, far=None, line=None, mw=100):
    """A cheap unit sends power over a lossless line to the load, beside which is a dear one."""
    limits = {"mva": 200, "p_min_mw": 0, "p_max_mw": 200}
    return tieline.Case(
        {
            "bus": {"a": {"kv": 100}, "b": {"kv": 100}},
            "generator": {
                "Cheap": {"bus": "a", "cost": [5, 10, 0.05]} | limits | (near or {}),
                "Dear": {"bus": "b", "p_mw": 10, "cost": [0, 14, 0.05]} | limits | (far or {}),
            },
            "line": {"Tie": {"from": "a", "to": "b", "x_ohm": 10} | (line or {})},
            "load": {"Town": {"bus": "b", "p_mw": mw, "q_mvar": 20}},
        }
    )


def feeder():
    """Conductors, a neutral, a closed switch, an ideal source, a motor and two kinds of unit."""
    cage = {"rs": 0.01, "xs": 0.09, "xm": 3.5, "rr": 0.02, "xr": 0.11}
    unit = {"mva": 2, "p_mw": 0.5, "p_max_mw": 1.5, "q_min_mvar": -1, "q_max_mvar": 1}
    return tieline.Case(
        {
            "bus": {name: {"kv": 12} for name in "stuv"} | {"w": {"kv": 0.4}},
            "source": {"Grid": {"bus": "s"}},
            "breaker": {"Main": {"from": "s", "to": "t"}},
            "line": {
                "First": {"from": "t", "to": "u", "r_ohm": 2, "x_ohm": 3, "x0_ohm": 8},
                "Second": {"from": "u", "to": "v", "r_ohm": 3, "x_ohm": 2, "rating_mva": 5},
                "Spare": {"from": "t", "to": "v", "x_ohm": 2, "closed": False},
            },
            "transformer": {
                "Down": {"from": "v", "to": "w", "mva": 2, "r_pu": 0.01, "x_pu": 0.05}
                | {"connection": "Dyn1"}
            },
            "load": {"Homes": {"bus": "v", "p_mw": [1.0, 0.6, 0.8], "pf": 0.95}},
            "induction": {"Pump": {"bus": "w", "mva": 1, "shaft_mw": 0.6} | cage},
            "generator": {
                "Gas": unit | {"bus": "v", "cost": [0, 40, 10]},
                "Hydro": unit | {"bus": "u", "q_mvar": 0, "cost": [0, 45, 10]},
            },
            "opf": {"source_cost": 50},
        }
    )


@pytest.mark.parametrize("system", [3, 14, 30])
@pytest.mark.parametrize("limits", ["wide", "tight"])
@pytest.mark.parametrize(
    "wind", [w if w == "stall" else pytest.param(w, marks=pytest.mark.slow) for w in WINDS]
)
def test_both_methods_reach_the_true_loss_minimum(reference, method, system, wind, limits):
    optimum = tieline.opf(thesis_case(reference, system, wind, limits), method=method)
    (expected,) = rows(reference, "computed_opf", system=system, wind=wind, limits=limits)
    assert optimum.objective / 100 == pytest.approx(float(expected["loss_pu"]), abs=1e-5)
    assert optimum.flow.loss_mw == pytest.approx(optimum.objective, abs=1e-5)
    held = [unit.v_pu for unit in optimum.dispatch.values()]
    assert held == pytest.approx(list(map(float, expected["generator_vm_pu"].split())), abs=2e-3)


@pytest.mark.parametrize("system", [3, 14, 30])
@pytest.mark.parametrize("wind", ["none", "stall", "dfig"])
def test_the_losses_are_no_higher_than_the_published_minimum(reference, ipopt, system, wind):
    (published,) = rows(reference, "published_summary", system=system, wind=wind)
    loss = tieline.opf(thesis_case(reference, system, wind)).loss_mw / 100
    assert loss <= float(published["loss_after_opf_pu"]) + 5e-5


def test_fixed_steps_follow_the_published_trace(reference):
    trace = tieline.opf(thesis_case(reference, 3), method="gradient", step=0.1).trace
    assert list(trace[0].gradient.values()) == pytest.approx([21.4590, -66.4812], abs=1e-4)
    published = rows(reference, "published_gradient_trace")
    assert len(published) == 17
    for step, row in zip(trace[1:18], published, strict=True):
        ours = [*step.controls.values(), step.objective / 100]
        assert ours == pytest.approx(
            [float(row[k]) for k in ("v1_pu", "v2_pu", "loss_pu")], abs=1e-4
        )
    assert trace[-1].projected < 1e-6 < -trace[-1].gradient["G2.v_pu"]


LARGE = ["300_ieee", "500_goc", "1354_pegase", "2000_goc"]


@pytest.mark.filterwarnings("ignore:.*no bus of type 3")
@pytest.mark.parametrize(
    "name",
    ["5_pjm", "14_ieee", "30_ieee", "118_ieee"]
    + [pytest.param(name, marks=pytest.mark.slow) for name in LARGE],
)
def test_the_pglib_objectives(reference, ipopt, name):
    folder, name = reference / "matpower" / "pglib", f"pglib_opf_case{name}"
    with open(folder / "objectives.csv", encoding="utf-8") as file:
        (row,) = (row for row in csv.DictReader(file) if row["case"] == name)
    objective = tieline.opf(folder / f"{name}.m").objective
    assert objective == pytest.approx(float(row["ac_objective_published"]), rel=1e-4)
    # That figure is rounded to 0.01, and its solver let each limit give way by 1e-8 of itself.
    assert objective == pytest.approx(float(row["ac_objective_recomputed"]), rel=1e-7, abs=0.006)


def test_units_run_at_equal_marginal_cost_which_is_the_price(method):
    optimum = tieline.opf(two_units(), method=method)
    assert [unit.p_mw for unit in optimum.dispatch.values()] == pytest.approx([70, 30], abs=1e-3)
    assert optimum.objective == pytest.approx(5 + 700 + 245 + 420 + 45)
    assert [price.per_mw for price in optimum.prices.values()] == pytest.approx([17, 17], abs=1e-4)


def test_an_angle_limit_parts_the_prices_and_is_priced_itself(method):
    optimum = tieline.opf(two_units(line={"angle_max_deg": 2}), method=method)
    sent = 1.1**2 * np.sin(np.radians(2)) / 0.1 * 100
    assert optimum.dispatch["Cheap"].p_mw == pytest.approx(sent, abs=1e-3)
    cheap, dear = 10 + 0.1 * sent, 14 + 0.1 * (100 - sent)
    assert [p.per_mw for p in optimum.prices.values()] == pytest.approx([cheap, dear], abs=1e-3)
    (limit,) = (limit for limit in optimum.binding if limit.key == "angle_max_deg")
    per_degree = sent / np.tan(np.radians(2)) * np.pi / 180
    assert limit.price == pytest.approx((dear - cheap) * per_degree, rel=1e-3)


def test_a_rating_holds_at_both_ends(method):
    flow = tieline.opf(two_units(line={"rating_mva": 50}), method=method).flow
    assert [abs(flow.power("Tie", end)) for end in ("", "to")] == pytest.approx([50, 50], abs=1e-3)


def test_a_piecewise_cost_stops_at_its_corner(method):
    near = {"cost": None, "cost_points": [[0, 0], [60, 600], [200, 4800]]}
    optimum = tieline.opf(two_units(near), method=method)
    assert optimum.dispatch["Cheap"].p_mw == pytest.approx(60, abs=1e-3)
    assert optimum.objective == pytest.approx(600 + 14 * 40 + 0.05 * 1600, abs=1e-3)


def test_without_redispatch_only_the_reference_moves(method):
    optimum = tieline.opf(two_units().set({"opf.redispatch": False}), method=method)
    assert [unit.p_mw for unit in optimum.dispatch.values()] == pytest.approx([90, 10], abs=1e-4)


@gradient_is_slow
def test_an_unbalanced_feeder_has_the_cost_and_prices_of_its_own_power_flow(method):
    case = feeder()
    optimum = tieline.opf(case, method=method)
    gas, hydro = (-optimum.flow.power(name).real for name in ("Gas", "Hydro"))
    cost = -50 * optimum.flow.power("Grid").real + 40 * gas + 45 * hydro + 10 * (gas**2 + hydro**2)
    assert optimum.objective == pytest.approx(cost, rel=1e-6)
    assert optimum.prices["v"].per_mw == pytest.approx(40 + 20 * gas, rel=1e-3)
    more = case.add({"load": {"More": {"bus": "w", "p_mw": 1e-3}}})
    rise = (tieline.opf(more, method=method).objective - optimum.objective) / 1e-3
    assert optimum.prices["w"].per_mw == pytest.approx(rise, rel=1e-3)


def test_conductors_give_the_balanced_optimum(ipopt):
    case = tieline.load("wind14")
    on_conductors = tieline.opf(case.set({"simulation.conductors": True}))
    assert on_conductors.objective == pytest.approx(tieline.opf(case).objective, rel=1e-7)


@pytest.mark.parametrize("step_pu", [0.0, 0.00625])
@gradient_is_slow
def test_a_regulator_is_at_rest_at_the_optimum(method, step_pu):
    regulator = {"v_pu": 1.02, "band_pu": 0.02 if step_pu else 0.0, "step_pu": step_pu}
    case = feeder().set({"Down.regulator": regulator})
    optimum = tieline.opf(case, objective="losses", method=method)
    assert optimum.voltages_pu["w"] == pytest.approx(1.02, abs=0.01 if step_pu else 1e-4)
    assert optimum.objective == pytest.approx(optimum.flow.loss_mw, rel=1e-5)


@pytest.mark.parametrize(
    "case", [feeder, lambda: tieline.load("pjm5"), lambda: tieline.load("wind14")]
)
def test_the_derivatives_equal_finite_differences(case):
    case = case()
    problem = Formulation(solve(case), case.tables["opf"]).problem
    program, random = Program(problem), np.random.default_rng(7)
    free, wanted = problem.variables.active, problem.rows.active.copy()
    wanted[problem.objective] = True
    size, count = len(free), len(wanted)
    x = problem.variables.start + 0.02 * random.normal(size=size) * free
    weights = random.normal(size=count) * wanted
    for _ in range(3):
        step = 1e-6 * random.normal(size=size) * free
        ahead, behind, here = program.at(x + step), program.at(x - step), program.at(x)
        change = (ahead.rows - behind.rows) / 2
        slope = here.jacobian.times(step, count)
        assert slope[wanted] == pytest.approx(change[wanted], rel=1e-6, abs=1e-11)
        gradients = [point.jacobian.transposed.times(weights, size) for point in (ahead, behind)]
        hessian = here.hessian(weights)
        bend = hessian.times(step, size) + hessian.transposed.times(step, size)
        assert bend == pytest.approx(gradients[0] - gradients[1], rel=1e-6, abs=1e-11)


@gradient_is_slow
def test_the_optimum_is_saved_and_starts_a_run_at_its_dispatch(method, tmp_path, capsys):
    path = tmp_path / "best.toml"
    assert run(["opf", "pjm5", "--method", method, "--json", "-o", str(path)]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["objective"] == pytest.approx(17552, rel=1e-4)  # PGLib's figure
    waves = tieline.simulate(tieline.load(path), t_end=1)
    before = waves.time < 0.5
    for name, unit in result["dispatch"].items():
        assert waves[f"{name}.p_mw"][before] == pytest.approx(unit["p_mw"], abs=1e-3)
        assert waves[f"{name}.q_mvar"][before] == pytest.approx(unit["q_mvar"], abs=1e-3)
    assert waves["B.v_pu"].min() < 0.01


@pytest.mark.parametrize(
    ("case", "named"),
    [
        (two_units(mw=450), ["p_max_mw = 200 of Cheap", "p_max_mw = 200 of Dear"]),
        (
            two_units(far={"p_max_mw": 30}, line={"rating_mva": 50}),
            ["p_max_mw = 30 of Dear", "rating_mva = 50 of Tie"],
        ),
        (
            two_units(far={"q_max_mvar": 0}).set({"a.v_max_pu": 1.0, "b.v_min_pu": 1.0}),
            ["v_max_pu = 1 of bus a", "v_min_pu = 1 of bus b", "q_max_mvar = 0 of Dear"],
        ),
        (two_units(far={"p_min_mw": 300}), ["p_min_mw = 300 is above p_max_mw = 200"]),
    ],
)
def test_an_infeasible_problem_exits_3_and_names_its_limits(method, case, named, tmp_path, capsys):
    case.save(tmp_path / "case.toml")
    assert run(["opf", str(tmp_path / "case.toml"), "--method", method]) == 3
    message = capsys.readouterr().err
    assert [limit for limit in named if limit not in message] == []


def test_without_ipopt_the_install_command_is_given_and_the_gradient_works(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    assert run(["opf", "wind14"]) == 2
    assert 'pip install "tieline[opf]"' in capsys.readouterr().err
    assert run(["opf", "wind14", "--method", "gradient", "--trace"]) == 0
    assert "G1.v_pu" in capsys.readouterr().out


def test_a_step_that_is_too_long_is_named():
    with pytest.raises(tieline.SolutionError, match="step of 5"):
        tieline.opf("wind14", method="gradient", step=5)


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("wind14", {"objective": "cost"}, "no costs"),
        ("wind14", {"objective": "speed"}, "objective"),
        ("wind14", {"method": "gradeint"}, "Did you mean gradient"),
        ("wind14", {"step": -1}, "positive step"),
        (feeder().set({"opf.source_cost": None}), {}, "source_cost"),
        (two_units({"cost_points": [[0, 0], [50, 900], [200, 1000]]}), {}, "convex"),
    ],
)
def test_what_cannot_be_optimised_is_refused(case, options, message):
    with pytest.raises(tieline.InputError, match=message):
        tieline.opf(case, **{"method": "gradient"} | options)
