import itertools

import numpy as np
import pytest
from pytest import approx
from thesis_feeders import rows, thesis_case

import tieline
from tieline import InputError, SolutionError, TielineWarning
from tieline.steady.capacitors.evaluation import Evaluator
from tieline.steady.capacitors.space import MOST_BUSES, Plan, Space
from tieline.steady.linear import solved

THESIS = ["f13-1", "f13-2", *(f"f34-{k}" for k in range(1, 7)), "h34-1", "h34-2"]


def small(**settings):
    loose = {"max_banks": 2, "v_min_pu": 0.9, "pf_min": 0.83, "sizes_kvar": [150, 400]}
    changes = {f"capacitors.{key}": value for key, value in (loose | settings).items()}
    return tieline.load("four_wire_feeder").set(changes)


@pytest.mark.parametrize(
    "settings",
    [
        {"family": "mixed", "buses": ["4", "13"]},
        {"family": "single_phase", "site_cost": 3e5},
        {"family": "balanced", "pf_min": 0.93, "wye_per_kvar": 900, "delta_per_kvar": 1000},
    ],
    ids=lambda settings: settings["family"],
)
def test_the_search_finds_what_trying_every_plan_does(settings):
    case = small(**settings)
    space = Space(case, solved(case))
    sites = list(itertools.combinations_with_replacement(range(len(space.site_bus)), 2))
    sizes = list(itertools.product(range(len(space.kvar)), repeat=2 * space.width))
    every = Plan(np.repeat(sites, len(sizes), 0), np.tile(sizes, (len(sites), 1)))
    scores = Evaluator(case, (), space.legs).scores(space.by_leg(space.by_column(every)))
    found = tieline.capacitors(case, generations=0)
    assert found.after.feasible and len(found.banks) <= 2
    assert found.after.cost == approx(scores.cost[scores.violation == 0].min(), rel=1e-5)


def test_one_seed_gives_one_plan_and_progress_runs_to_its_end():
    calls, case = [], small(max_banks=3, family="single_phase")
    first = tieline.capacitors(case, seed=3, generations=1, progress=lambda *now: calls.append(now))
    assert tieline.capacitors(case, seed=3, generations=1).banks == first.banks
    assert calls == [(done, 6) for done in range(1, 7)]
    assert first.after.cost < first.before.cost
    assert tieline.evaluate_capacitors(first.case).loss_mw == approx(first.after.loss_mw)


def test_a_limit_that_is_given_must_be_kept_and_a_default_need_only_get_no_worse():
    case = small(family="balanced", max_banks=1, sizes_kvar=[25], pf_min=0.5, v_min_pu=0.93)
    with pytest.raises(SolutionError, match=r"the nearest breaks v_min_pu = 0.93 \(0.9\d+ at bus"):
        tieline.capacitors(case, generations=0)
    with pytest.warns(TielineWarning, match="already breaks v_min_pu"):
        found = tieline.capacitors(case.set({"capacitors.v_min_pu": None}), generations=0)
    assert found.before.limits["v_min_pu"].value < found.after.limits["v_min_pu"].value < 0.93


def test_no_bank_is_bought_where_none_pays():
    case = small(family="balanced", pf_min=0.5, wye_per_kvar=1e6, delta_per_kvar=1e6)
    found = tieline.capacitors(case, generations=0)
    assert found.banks == () and found.after.cost == found.before.cost


def test_candidates_are_spread_along_a_long_feeder():
    count = 200
    case = tieline.load(
        {
            "bus": {str(k): {"kv": 11} for k in range(count + 1)},
            "source": {"Grid": {"bus": 0}},
            "line": {f"L{k}": {"from": k, "to": k + 1, "r_ohm": 0.02} for k in range(count)},
        }
    )
    buses = np.unique(Space(case, solved(case)).site_bus)
    assert len(buses) == MOST_BUSES and buses[-1] == count and np.diff(buses).max() <= 8


@pytest.mark.parametrize(
    "settings, options, message",
    [
        ({"buses": ["5"]}, {}, "bus 5 cannot take this family"),
        ({"source": "line_1_2"}, {}, "is no source"),
        ({}, {"seed": -1}, "seed = -1"),
        ({}, {"family": "star"}, "family = 'star'"),
        ({}, {"max_banks": 0}, "max_banks = 0"),
        ({}, {"generations": 10**9}, "past the limit"),
    ],
)
def test_a_bad_request_is_explained(settings, options, message):
    with pytest.raises(InputError, match=message):
        tieline.capacitors(small(**settings), **options)


def test_the_search_beats_the_thesis_on_its_bundled_feeder():
    found = tieline.capacitors("four_wire_feeder", generations=0)
    assert found.after.feasible and found.after.cost < 2_786_200 and len(found.banks) <= 9


def test_on_an_opendss_feeder_the_regulators_answer_the_plan(reference):
    case = tieline.load(reference / "opendss/ieee13/IEEE13Nodeckt.dss")
    found = tieline.capacitors(case, max_banks=3, generations=0)
    flow = tieline.power_flow(found.case)
    assert found.after.feasible and found.after.loss_mw < 0.9 * found.before.loss_mw
    assert found.after.loss_mw == approx(flow.loss_mw, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", THESIS)
def test_every_seed_beats_the_thesis_and_the_best_meets_the_target(reference, name):
    results = rows(reference, "computed_results.csv")
    results += rows(reference, "computed_results_harmonic.csv")
    cost = {row["method"]: float(row["cost_brl"]) for row in results if row["case"] == name}
    published = 559_640 * 1.001 if name == "f34-6" else cost.get("mixed") or cost["thd_limited"]
    case = thesis_case(reference, name)
    plans = [tieline.capacitors(case, seed=seed).after for seed in range(5)]
    for plan in plans:
        assert plan.feasible and plan.cost <= published
        assert len(plan.banks) <= case.tables["capacitors"].max_banks
    assert min(plan.cost for plan in plans) <= 1.01 * cost["target"]
