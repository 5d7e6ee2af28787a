"""Devices that act on each other are solved together."""

import numpy as np
import pytest
from scipy.optimize import brentq
from small_plants import FOLDER, plant

import tieline

SURGE = {"bus": "y", "phases": "a", "v_kv": 2000, "front_s": 0.4e-6, "tail_s": 68e-6, "r_ohm": 350}


def struck(arresters, **more):
    data = {"bus": {"y": {"kv": 345}, **more}, "waveform": {"S": SURGE}, "arrester": arresters}
    run = tieline.simulate(data, t_end=10e-6, step=1e-8)
    assert not run.suspect
    return run


def clamped(current_of):
    """The crest of the voltage, where the surge's current is the arresters'."""
    t = np.linspace(0, 10e-6, 1001)
    crest = (2000 * (np.exp(-t / 68e-6) - np.exp(-t / 0.4e-6))).max()
    return brentq(lambda v: (crest - v) / 350 - current_of(v), 0, 600)


@pytest.mark.parametrize("count", [1, 7, 16])
def test_equal_columns_are_one_arrester(count):
    column = {"from": "y", "phases": "a", "v_kv": 500, "i_ka": 10 / count}
    run = struck({f"M{k}": column for k in range(count)})
    assert run["y.va_kv"].max() == pytest.approx(clamped(lambda v: 10 * (v / 500) ** 25), abs=1e-4)


def test_unequal_arresters_share_by_their_curves():
    curves = [(500, 25), (485, 50), (530, 10)]
    arresters = {f"M{v}": {"from": "y", "phases": "a", "v_kv": v, "exponent": n} for v, n in curves}
    wanted = clamped(lambda u: sum(10 * (u / v) ** n for v, n in curves))
    assert struck(arresters)["y.va_kv"].max() == pytest.approx(wanted, abs=1e-4)


def test_arresters_in_series_divide_the_voltage_by_their_ratings():
    upper = {"from": "y", "to": "m", "phases": "a", "v_kv": 300}
    run = struck({"A": upper, "B": {"from": "m", "phases": "a", "v_kv": 200}}, m={"kv": 345})
    whole = clamped(lambda v: 10 * (v / 500) ** 25)
    assert run["y.va_kv"].max() == pytest.approx(whole, rel=1e-5)
    assert run["m.va_kv"].max() == pytest.approx(0.4 * whole, rel=1e-5)


def test_two_arresters_take_a_temporary_overvoltage():
    run = tieline.simulate(plant("two-arresters"))
    assert run.measure("peak(yard.va_kv)") == pytest.approx(192.3, abs=0.1)  # by ngspice 39
    assert run["M1.energy_kj"][-1] + run["M2.energy_kj"][-1] == pytest.approx(6506, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_any_set_of_arresters_takes_a_chopped_current_on_its_curves(seed):
    draw = np.random.default_rng(seed)
    ratings = draw.uniform(230, 300, 4).round(1).tolist()
    arresters = {f"E{k}": {"from": "bay", "v_kv": kv} for k, kv in enumerate(ratings)}
    arresters["Across"] = {"from": "bay", "to_phases": "bca", "v_kv": 1.6 * ratings[0]}
    case = plant("chopped-reactor").add({"arrester": arresters})
    case = case.without(*case.events).add(
        {"event": [{"at_s": draw.uniform(0.002, 0.018), "open": "CB", "force": True}]}
    )
    run = tieline.simulate(case, t_end=0.03)
    assert not run.suspect and run.measure("peak(E0.iabc_ka)") > 0
    on_curve = 10 * np.sign(run["bay.va_kv"]) * (abs(run["bay.va_kv"]) / ratings[1]) ** 25
    assert run["E1.ia_ka"] == pytest.approx(on_curve, abs=1e-6, rel=1e-3)
    assert run.measure("peak(bay.vabc_kv, from_s=0.025)") < 0.05


@pytest.mark.parametrize("step", [None, 0.0005])
def test_plants_on_a_weak_line_ride_through_a_fault_as_in_emt(step):
    case = tieline.load(FOLDER / "weak-plants.raw", dyr=FOLDER / "weak-plants.dyr")
    case = case.add({"event": [{"at_s": 0.1, "fault": "1", "duration_s": 0.1}]})
    run, emt = (
        tieline.simulate(case, t_end=1, step=step),
        tieline.simulate(case, mode="emt", t_end=1),
    )
    assert not run.suspect and run["2.v_pu"][-1] == pytest.approx(1, abs=1e-3)
    assert run["2.v_pu"].max() == pytest.approx(1.44, abs=0.03)
    during = "mean(`2`.v_pu, from_s=0.17, to_s=0.195)"
    assert run.measure(during) == pytest.approx(emt.measure(during), abs=0.02)


def test_a_hard_scenario_leaves_its_neighbours_as_they_are_alone():
    case, ratings = plant("two-arresters", simulation__t_end_s=0.02), [215, 400, 190, 500, 220]
    swept = tieline.sweep(case, {"M2.v_kv": ratings}, "final(M1.energy_kj)", workers=1)
    alone = [tieline.simulate(case.set({"M2.v_kv": kv}))["M1.energy_kj"][-1] for kv in ratings]
    assert swept["final(M1.energy_kj)"] == pytest.approx(alone, rel=1e-12)


def test_a_step_finds_its_solution_beyond_a_fold():
    """While the inverter is on its limit, the solution that the load had can cease to exist."""
    case = plant("battery-island", Store__v_pu=0.93, Grid__v_pu=1.05)
    case = case.add({"event": [{"at_s": 0.01, "close": "Q1"}]})
    vary = {"Zs.z_ohm": [0.3, 0.869], "Grid.angle_deg": range(-180, 180, 5)}
    swept = tieline.sweep(case, vary, "min(board.v_pu)", mode="phasor", t_end=1.5, workers=1)
    assert not swept.suspect.any() and np.isfinite(swept["min(board.v_pu)"]).all()
