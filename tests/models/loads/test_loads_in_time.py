"""Loads obey their law: at any frequency, when switched in, from zero, and with no firm earth."""

import numpy as np
import pytest
from small_plants import final_phases, plant

import tieline

MODES = ["emt", "phasor"]


def board(*events, kind="load", source=(), **keys):
    data = {"bus": {"b": {"kv": 11}}, "source": {"S": {"bus": "b", **dict(source)}}}
    return tieline.Case(data | {kind: {"L": {"bus": "b", **keys}}, "event": list(events)})


def power(run):
    return complex(run["L.p_mw"][-1], run["L.q_mvar"][-1])


@pytest.mark.parametrize("hz", [48, 57, 72])
@pytest.mark.parametrize(
    ("kind", "keys", "exponent"),
    [
        ("load", {"q_mvar": 1.5}, 0),
        ("load", {"q_mvar": -1.5, "connection": "delta"}, 0),
        ("load", {"q_mvar": 1.5, "model": "current"}, 1),
        ("load", {"q_mvar": 1.5, "phases": "b"}, 0),
        ("injection", {"q_mvar": 0}, 0),
        ("injection", {"q_mvar": -1}, 0),
        ("injection", {"q_mvar": 1, "neutral": "floating"}, 0),
    ],
)
def test_the_law_holds_after_the_frequency_has_moved(hz, kind, keys, exponent):
    move = {"at_s": 0.05, "set": {"S.frequency_hz": hz, "S.v_pu": 0.92}}
    run = tieline.simulate(board(move, kind=kind, p_mw=3, **keys), record=["L.p_mw", "L.q_mvar"])
    assert power(run) == pytest.approx(complex(3, keys["q_mvar"]) * 0.92**exponent, abs=2e-3)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("model", ["power", "impedance"])
def test_power_may_depend_on_frequency(mode, model):
    keys = {"p_mw": 3, "q_mvar": 1, "p_frequency": 2, "q_frequency": -1, "model": model}
    wanted = complex(3 * 0.8, 1.1)
    moved = board({"at_s": 0.05, "set": {"S.frequency_hz": 54}}, **keys)
    assert power(tieline.simulate(moved, mode=mode, t_end=1)) == pytest.approx(wanted, abs=1e-3)
    run = tieline.simulate(board(source={"frequency_hz": 54}, **keys), mode=mode, t_end=0.1)
    assert run["L.p_mw"] == pytest.approx(wanted.real, abs=1e-4)


@pytest.mark.parametrize("by", ["its own poles", "a breaker"])
def test_a_load_that_is_switched_in_draws_its_own_current(by):
    case = plant("switched-in-load")
    if by == "a breaker":
        more = {"bus": {"far": {"kv": 0.4}}}
        more["breaker"] = {"CB": {"from": "board", "to": "far", "closed": False}}
        case = case.add(more).set({"Works.bus": "far", f"{[*case.events][0]}.close": "CB"})
        case = case.set({"Works.closed": True, "dead_loads": True})
    run = tieline.simulate(case)
    assert run.measure("max(Works.iabc_rms_ka, to_s=0.4)") == pytest.approx(0.435, rel=0.05)
    assert run.measure("mean(Works.p_mw, from_s=0.1, to_s=0.14)") == pytest.approx(0.24, rel=0.02)
    assert run["Works.p_mw"][-1] == pytest.approx(0.24, rel=1e-4)


def test_a_load_starts_from_rest():
    case = board(p_mw=3, q_mvar=1, source={"sc_mva": 300}).set({"simulation.start": "zero"})
    run = tieline.simulate(case, t_end=0.4)
    assert power(run) == pytest.approx(3 + 1j, abs=1e-3)
    assert run["L.p_mw"][run.time > 0.005].max() < 3.25


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("model", ["power", "impedance"])
@pytest.mark.parametrize("ramp_s", [0, 0.05])
def test_a_load_goes_from_zero_to_any_power(mode, model, ramp_s):
    powers = [3 + 1j, 2 - 1j, -2 + 0.5j, 0j, 1 + 0j]
    events = [
        {"at_s": 0.1 + 0.3 * k, "set": {"L.p_mw": own.real, "L.q_mvar": own.imag}, "ramp_s": ramp_s}
        for k, own in enumerate(powers)
    ]
    run = tieline.simulate(board(*events, p_mw=0, q_mvar=0, model=model), mode=mode, t_end=1.6)
    ends = np.searchsorted(run.time, 0.38 + 0.3 * np.arange(5))
    assert run["L.p_mw"][ends] + 1j * run["L.q_mvar"][ends] == pytest.approx(powers, abs=2e-3)


def test_a_diesel_takes_a_load_step():
    speed = tieline.simulate(plant("load-acceptance"), record="G.speed_pu")["G.speed_pu"]
    assert (speed.min(), speed[-1]) == pytest.approx((0.92, 0.985), abs=3e-3)


@pytest.mark.parametrize("mode", MODES)
def test_an_island_settles_on_its_droop(mode):
    run = tieline.simulate(plant("falling-island", simulation__follow_frequency=True), mode=mode)
    assert run["G1.speed_pu"][-1] == pytest.approx(1 - 0.15 * (0.6515 - 0.3003), abs=1e-4)
    assert (run["G1.pm_pu"][-1], run["Base.p_mw"][-1]) == pytest.approx((0.6515, 3), abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("phases", ["abc", "ag", "bc"])
def test_a_load_behind_a_delta_recovers(mode, phases):
    run = tieline.simulate(plant("load-on-delta-bus", Short__phases=phases), mode=mode, t_end=1)
    assert final_phases(run, "works.v{}_rms_pu") == pytest.approx(0.9863, abs=1e-4)
    assert run["Plant.p_mw"][-1] == pytest.approx(8, abs=1e-3)


@pytest.mark.parametrize("name", ["load-on-inverter", "quiet-island"])
def test_a_load_on_an_inverter_stays_balanced(name):
    case = plant(name)
    run = tieline.simulate(case)
    assert final_phases(run, case.bus_names[0] + ".v{}_rms_pu") == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("loads", ["impedance", "current", "power"])
def test_a_wye_injection_on_a_delta_winding_is_flat(loads):
    run = tieline.simulate(plant("pv-on-delta.dss"), mode="emt", t_end=0.5, loads=loads)
    assert final_phases(run, "lv.v{}_rms_kv") == pytest.approx(0.273675, abs=1e-6)  # by OpenDSS


@pytest.mark.parametrize("mode", MODES)
def test_a_load_recovers_once_its_earth_is_lost(mode):
    """It starts on an earthed grid, and is left with an unearthed inverter."""
    more = {"bus": {"mains": {"kv": 11}}, "source": {"Grid": {"bus": "mains", "sc_mva": 200}}}
    more["breaker"] = {"CB": {"from": "mains", "to": "island"}}
    more["event"] = [{"at_s": 0.1, "open": "CB"}]
    more["event"] += [{"at_s": 0.3, "fault": "island", "phases": "ag", "duration_s": 0.05}]
    case = plant("load-on-inverter", Store__p_mw=4, Store__q_mvar=1, Town__p_mw=4).add(more)
    phases = final_phases(tieline.simulate(case, mode=mode, t_end=2), "island.v{}_rms_pu")
    assert np.ptp(phases) < 1e-4 and abs(phases[0] - 1) < 0.03


@pytest.mark.parametrize("mode", MODES)
def test_on_a_firm_earth_each_leg_holds_its_power_as_in_the_power_flow(mode):
    single = {"impedance": {"Z": {"from": "b", "phases": "a", "r_ohm": 8, "closed": False}}}
    single["event"] = [{"at_s": 0.05, "close": "Z"}]
    case = board(p_mw=6, q_mvar=2, source={"sc_mva": 100}).add(single)
    run = tieline.simulate(case, mode=mode, t_end=0.6)
    legs = final_phases(run, "b.v{}_rms_kv") * final_phases(run, "L.i{}_rms_ka")
    assert np.ptp(final_phases(run, "b.v{}_rms_pu")) > 0.02
    assert legs == pytest.approx(abs(6 + 2j) / 3, rel=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_an_injection_that_is_cut_off_stops_and_comes_back(mode):
    events = {"at_s": 0.1, "open": "L"}, {"at_s": 0.4, "close": "L"}
    case = board(*events, kind="injection", p_mw=3, q_mvar=-0.5, source={"sc_mva": 200})
    run = tieline.simulate(case, mode=mode, t_end=0.9)
    assert not run.suspect and abs(run["L.p_mw"][(run.time > 0.15) & (run.time < 0.4)]).max() < 1e-9
    assert power(run) == pytest.approx(3 - 0.5j, abs=1e-3)
    assert run["b.v_pu"].max() < 1.15


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("blown", ["a", "ab"])
def test_a_blown_fuse_on_a_firm_earth_takes_its_own_leg_alone(mode, blown):
    more = {"bus": {"far": {"kv": 11}}, "breaker": {"Fuse": {"from": "b", "to": "far"}}}
    more["event"] = [{"at_s": 0.05, "open": "Fuse", "phases": blown}]
    case = board(p_mw=3, q_mvar=1, source={"sc_mva": 300}).add(more).set({"L.bus": "far"})
    run = tieline.simulate(case, mode=mode, t_end=0.5)
    legs = final_phases(run, "far.v{}_rms_kv") * final_phases(run, "L.i{}_rms_ka")
    assert legs == pytest.approx([abs(3 + 1j) / 3 * (own not in blown) for own in "abc"], abs=1e-3)


def behind_a_breaker(**keys):
    more = {"bus": {"far": {"kv": 11}}, "breaker": {"CB": {"from": "b", "to": "far"}}}
    more["event"] = [{"at_s": 0.1, "open": "CB"}]
    return board(source={"sc_mva": 100}, **keys).add(more).set({"L.bus": "far"})


def test_a_bus_that_is_switched_off_is_dead_at_once():
    run = tieline.simulate(behind_a_breaker(p_mw=8, q_mvar=3), t_end=0.3)
    assert run.measure("peak(CB.vabc_across_kv)") == pytest.approx(11 * np.sqrt(2 / 3), rel=0.02)


def test_a_ramp_through_zero_power_is_smooth():
    ramp = {"at_s": 0.1, "set": {"L.p_mw": -5}, "ramp_s": 0.3}
    run = tieline.simulate(board(ramp, p_mw=5, q_mvar=1, source={"sc_mva": 100}), t_end=0.5)
    assert run.measure("peak(b.vabc_pu)") < 1


@pytest.mark.parametrize("mode", MODES)
def test_single_phase_loads_on_an_unearthed_bus_recover(mode):
    legs = {
        f"Leg_{c}": {"bus": "works", "phases": c, "p_mw": 8 / 3, "q_mvar": 2.3 / 3} for c in "abc"
    }
    case = plant("load-on-delta-bus").without("Plant").add({"load": legs})
    run = tieline.simulate(case, mode=mode, t_end=1)
    assert final_phases(run, "works.v{}_rms_pu") == pytest.approx(0.9863, abs=1e-4)
