import math
import tomllib

import numpy as np
import pytest
from pytest import approx
from thesis_feeders import rows, thesis_case, thesis_plan

import tieline
from tieline import InputError
from tieline.steady.capacitors.compensator import compensators_of
from tieline.steady.capacitors.evaluation import Evaluator
from tieline.steady.capacitors.space import Plan, Space
from tieline.steady.linear import solved

FUNDAMENTAL = ["f13-1", "f13-2", *(f"f34-{k}" for k in range(1, 7))]
ONE_LINE = {
    "bus": {"start": {"kv": 10}, "end": {"kv": 10}},
    "source": {"Grid": {"bus": "start", "x_ohm": 1}},
    "line": {"L": {"from": "start", "to": "end", "r_ohm": 2, "x_ohm": 3}},
    "load": {"P": {"bus": "end", "p_mw": 2, "q_mvar": 1, "model": "impedance"}},
}


def test_compensators_equal_the_worked_examples(reference):
    text = (reference / "capacitor-placement/worked_examples.toml").read_text(encoding="utf-8")
    data = tomllib.loads(text)["compensator"]
    y = np.array(data["g"]) + 1j * np.array(data["b"])
    for connection, load in (("wye", "wye"), ("delta", "wye"), ("delta", "delta")):
        expected = data[f"{connection}_on_{load}_load"]["b_comp"]
        assert tieline.ideal_compensator(y, load, connection) == approx(expected, rel=1e-10)


@pytest.mark.parametrize("load, connection", [("wye", "wye"), ("wye", "delta"), ("delta", "delta")])
def test_a_compensator_cancels_its_sequence_and_the_reactive_power(load, connection):
    random, v = np.random.default_rng(3), 2400 * np.exp(-2j * np.pi / 3 * np.arange(3))

    def drawn(y, kind):
        legs = y * (v if kind == "wye" else v - np.roll(v, -1))
        return legs if kind == "wye" else legs - np.roll(legs, 1)

    for y in 0.004 * (random.random((20, 3)) - 1j * random.random((20, 3))):
        b = tieline.ideal_compensator(y, load, connection)
        zero, negative, positive = np.fft.fft(drawn(y, load) + drawn(1j * b, connection)) / 3
        assert abs(zero if connection == "wye" else negative) < 1e-9 and abs(positive.imag) < 1e-9


def test_the_compensator_of_a_load_balances_the_source():
    load = {
        "bus": "start",
        "p_mw": [0.5, 0.3, 0.4],
        "q_mvar": [0.3, 0.3, 0.4],
        "connection": "delta",
    }
    case = tieline.load(ONE_LINE).set({"Grid.x_ohm": 1e-4}).without("P").add({"load": {"P": load}})
    kvar = compensators_of(case, "p")["delta"]
    plan = tieline.evaluate_capacitors(case, [("start", "delta", kvar)])
    assert plan.limits["pf_min"].value == approx(1) and plan.unbalance_mva < 1e-6
    backwards = case.set({"P.phases": "ba", "P.p_mw": 0.3, "P.q_mvar": 0.0})
    assert compensators_of(backwards, "P")["delta"] == approx(300 / 3**0.5 * np.array([0, 1, -1]))


def test_each_cost_term_by_hand():
    settings = {
        "levels": [[0.3, 6000], [1, 2760]],
        "years": 2,
        "interest_pct": 25,
        "site_cost": 700,
    }
    plan = tieline.evaluate_capacitors(ONE_LINE | {"capacitors": settings}, [("end", "wye", 400)])
    z = {scale: 100 / (scale * (2 - 1j) + 1.2j) for scale in (0.3, 1)}
    loss = {scale: 2 * abs(10 / (2 + 4j + value)) ** 2 for scale, value in z.items()}
    energy = 6000 * loss[0.3] + 2760 * loss[1]
    assert (plan.loss_mw, plan.loss_mwh) == approx((loss[1], 2 * energy), rel=1e-6)
    assert (plan.capacitor_cost, plan.site_cost) == (15 * 1200, 700)
    assert plan.cost == approx(180 * energy + 18700, rel=1e-6)
    highest, pf = plan.limits["v_max_pu"], plan.limits["pf_min"]
    assert (highest.bus, highest.load_scale) == ("end", 0.3)
    assert highest.value == approx(abs(z[0.3] / (z[0.3] + 2 + 4j)), rel=1e-6)
    assert pf.value == approx(math.cos(np.angle(z[0.3] + 2 + 3j)), rel=1e-6)
    assert list(plan.violations) == ["pf_min"]


@pytest.mark.parametrize("name, harmonics", [("four_wire_feeder", False), ("harmonic_plant", True)])
def test_a_batch_of_plans_equals_each_plan_solved_in_full(name, harmonics):
    case = tieline.load(name).set({"capacitors.max_banks": 3, "capacitors.site_cost": 900})
    if harmonics:
        case = case.set(
            {"capacitors.buses": ["plant", "office"], "capacitors.sizes_kvar": [10, 30]}
        )
        case = case.set({"Drive.synchronised": False, "Computers.synchronised": False})
    space, random = Space(case, solved(case)), np.random.default_rng(5)
    sites = random.integers(len(space.site_bus), size=(3, 3))
    plans = Plan(sites, random.integers(len(space.kvar), size=(3, 3, 3)))
    costs = Evaluator(case, (), space.legs).scores(space.by_column(plans)).cost
    for cost, *plan in zip(costs, *plans):
        full = tieline.evaluate_capacitors(case, space.banks_of(Plan(*plan)))
        assert cost == approx(full.cost, rel=1e-6)
        if harmonics:
            assert full.limits["thd_max_pct"].value == approx(tieline.harmonics(full.case).worst[1])


@pytest.mark.parametrize(
    "bank, message",
    [
        (("13", "star", 50), "not a capacitor bank"),
        (("13", "wye", (50, 50)), "not a capacitor bank"),
        (("13", "wye", -5), "not a capacitor bank"),
        (("99", "wye", 50), "no bus 99"),
        (("5", "wye", (50, 50, 0)), "bus 5 has no phase a"),
    ],
)
def test_a_bad_bank_is_explained(bank, message):
    with pytest.raises(InputError, match=message):
        tieline.evaluate_capacitors("four_wire_feeder", [bank])


def evaluated(reference, name, results):
    case = thesis_case(reference, name)
    published = {
        r["method"]: r for r in rows(reference, f"published_{results}") if r["case"] == name
    }
    for row in rows(reference, f"computed_{results}"):
        if row["case"] == name:
            plan = tieline.evaluate_capacitors(case, thesis_plan(reference, name, row["method"]))
            own = {
                "cost_brl": plan.cost,
                "neutral_loss_mwh": plan.neutral_loss_mwh,
                "total_loss_mwh": plan.loss_mwh,
                "pf_phase_only": plan.limits["pf_min"].value,
                "pf_ieee1459": plan.source["pf_e"],
                "vuf_max_pct": plan.limits["vuf_max_pct"].value,
                "capacitor_brl": plan.capacitor_cost,
            }
            assert own == approx({key: float(row[key]) for key in own}, rel=1e-4), row["method"]
            yield plan, row, published.get(row["method"])


@pytest.mark.parametrize("name", FUNDAMENTAL)
def test_the_plans_of_the_thesis(reference, name):
    for plan, row, printed in evaluated(reference, name, "results.csv"):
        assert plan.limits["v_min_pu"].value == approx(float(row["v_min_pu"]), abs=1e-6)
        assert plan.feasible == (row["method"] != "none")
        pf = plan.limits["pf_min"].value
        if printed and row["matches_published"] == "yes":
            own = plan.cost, plan.loss_mwh, plan.neutral_loss_mwh
            keys = "cost_brl", "total_loss_mwh", "neutral_loss_mwh"
            assert own == approx([float(printed[key]) for key in keys], rel=5e-4)
            assert pf == approx(float(printed["pf_e"]), abs=1e-4)
            if printed["unbalance_mvah"]:
                assert plan.unbalance_mvah == approx(float(printed["unbalance_mvah"]), abs=6)
        elif printed and name in ("f34-1", "f34-2"):
            phases = float(printed["total_loss_mwh"]) - float(printed["neutral_loss_mwh"])
            assert plan.loss_mwh - plan.neutral_loss_mwh == approx(phases, rel=1e-3)
            assert pf == approx(float(printed["pf_e"]), abs=2e-4)
        if (name, row["method"]) == ("f34-5", "none"):
            assert list(plan.violations) == ["v_min_pu", "pf_min"]


@pytest.mark.parametrize("name", ["h34-1", "h34-2"])
def test_the_plans_of_the_thesis_with_harmonics(reference, name):
    for plan, row, printed in evaluated(reference, name, "results_harmonic.csv"):
        thd, pf = plan.limits["thd_max_pct"].value, plan.limits["pf_min"].value
        assert thd == approx(float(row["thd_v_max_pct"]), rel=1e-4)
        if plan.banks:
            current = plan.limits["current_max_pu"].value
            assert current == approx(float(row["capacitor_current_max_pu"]), abs=1e-4)
        if printed:
            assert thd == approx(float(printed["thd_v_max_pct"]), rel=0.03)
            assert plan.neutral_loss_mwh == approx(float(printed["neutral_loss_mwh"]), rel=0.03)
            assert pf == approx(float(printed["pf_e"]), abs=0.002)
            non_active = plan.source["p"] * math.sqrt(pf**-2 - 1)
            assert non_active == approx(float(printed["n_mva"]), rel=0.01)


@pytest.mark.parametrize("name", ["f13-2", "f34-2"])
def test_the_four_wire_voltages(reference, name):
    flow = tieline.power_flow(thesis_case(reference, name))
    base_volts = 1e3 * flow.case.bus_kv[0] / 3**0.5
    for row in rows(reference, "computed_voltages.csv"):
        if row["case"] == name:
            own = 1e3 * flow.voltages(row["bus"]).get("gabcn".index(row["conductor"]), 0)
            assert abs(own - complex(float(row["re_v"]), float(row["im_v"]))) < 1e-6 * base_volts


def test_the_bundled_feeder_gives_the_published_figures():
    plan = tieline.evaluate_capacitors("four_wire_feeder")
    assert (plan.loss_mwh, plan.neutral_loss_mwh) == approx((11194, 1695.3), rel=5e-4)
    assert plan.limits["pf_min"].value == approx(0.8281, abs=1e-4)
