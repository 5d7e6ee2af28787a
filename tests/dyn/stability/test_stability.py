import json

import numpy as np
import pytest
from circuits import CLASSICAL_START, classical, equal_area_time

import tieline
from tieline.cli.app import run


def test_a_classical_machine_has_its_closed_form_swing_mode():
    emf = CLASSICAL_START
    stiffness = 120 * np.pi * emf.real / 0.55 / 8
    found = tieline.modes(classical(0.1).set({"G.d": 4}))
    assert found.eigenvalues == pytest.approx([-0.25 + 1j * np.sqrt(stiffness - 0.25**2)], rel=1e-6)
    assert found.participants(0) == pytest.approx({"G.angle_deg": 1, "G.speed_pu": 1})


def test_negative_damping_is_reported_as_unstable():
    assert not tieline.modes(classical(0.1).set({"G.d": -1})).stable


@pytest.mark.parametrize("loads", ["impedance", "current"])
def test_the_inter_area_eigenvalue_predicts_the_ring_down(loads, tmp_path):
    case = tieline.load("kundur")
    case = case.without(*case.events).set(
        {f"{name}.imported": True for name in case.of_kind("load")}
    )
    found = tieline.modes(case, loads=loads)
    shape = found.shape(0)
    assert (
        shape["gen_1_1"].real * shape["gen_3_1"].real
        < 0
        < shape["gen_1_1"].real * shape["gen_2_1"].real
    )
    kick = [{"at_s": 0, "fault": "8", "r_pu": 5, "duration_s": 0.05}]
    ring = tieline.simulate(
        case, t_end=12, step=0.002, events=kick, loads=loads, record="*.speed_pu"
    )
    swing = (ring["gen_1_1.speed_pu"] - ring["gen_3_1.speed_pu"])[3000::10]
    # Prony's method on the tail, where only the slowest modes are left.
    lagged = np.lib.stride_tricks.sliding_window_view(swing[::5], 7)
    poles = np.log(np.roots([1, *-np.linalg.lstsq(lagged[:, 5::-1], lagged[:, 6])[0]]) + 0j) / 0.1
    seen = poles[abs(poles - found.eigenvalues[0]).argmin()]
    assert seen.imag / (2 * np.pi) == pytest.approx(found.frequency_hz[0], rel=0.002)
    assert -seen.real / abs(seen) == pytest.approx(found.damping[0], rel=0.01)
    found.plot(tmp_path / "modes.svg")
    assert "gen_3_1" in (tmp_path / "modes.svg").read_text(encoding="utf-8")


def test_conductors_give_the_same_modes():
    case = tieline.load("island").set({"G1.frequency_hz": 60})
    one, three = (tieline.modes(case.set({"simulation.conductors": own})) for own in (False, True))
    assert three.eigenvalues == pytest.approx(one.eigenvalues, abs=1e-5)


def test_the_search_finds_the_equal_area_clearing_time():
    found = tieline.clearing_time(classical(0.1))
    assert found.critical_s == pytest.approx(equal_area_time(), abs=3e-4)
    assert 0 < found.unstable_s - found.stable_s <= 2e-4
    assert tieline.clearing_time(classical(0.1), longest=0.05).critical_s is None


def test_a_trip_at_the_clearing_moves_with_it():
    twin = {"line": {"Twin": {"from": "plant", "to": "grid", "x_ohm": 0.6}}}
    case = classical(0.1).add(twin).set({"Tie.x_ohm": 0.6})
    scripted = tieline.clearing_time(case.add({"event": [{"at_s": 0.2, "open": "Twin"}]}))
    named = tieline.clearing_time(case, bus="plant", open="Twin")
    start, after = np.angle(CLASSICAL_START), abs(CLASSICAL_START) / 0.85
    last = np.pi - np.arcsin(0.8 / after)
    critical = np.arccos(0.8 * (last - start) / after + np.cos(last))
    exact = np.sqrt(16 * (critical - start) / (120 * np.pi * 0.8))
    assert [scripted.critical_s, named.critical_s] == pytest.approx([exact] * 2, abs=3e-4)


def test_outages_are_ranked_and_each_is_as_when_run_alone():
    ranking = tieline.contingency("wscc9", fault_s=0.15, t_end=3)
    rows = {row["name"]: row for row in ranking.rows}
    assert len(rows) == 12 and ranking.rows[0]["outcome"] == "unstable"
    case = tieline.load("wscc9")
    events = [{"at_s": 0.1, "fault": case["line_4_5_1"].from_bus, "duration_s": 0.15}]
    events.append({"at_s": 0.25, "open": "line_4_5_1"})
    alone = tieline.simulate(case.without(*case.events), t_end=3, events=events)
    angles = np.array([alone[f"{name}.angle_deg"] for name in case.of_kind("machine")])
    swing = np.ptp(angles - angles[:, :1], axis=0).max()
    assert rows["line_4_5_1"]["swing_deg"] == pytest.approx(swing, rel=1e-4)
    # A machine that is cut off speeds away, which is no loss of step for the rest.
    assert all(rows[name]["outcome"] == "stable" for name in ("gen_3_1", "transformer_3_9_1"))


def test_the_commands_give_json_and_lost_load_counts(tmp_path, capsys):
    listed = tmp_path / "list.toml"
    cut = ['[[Cut]]\nat_s = 0.1\nopen = "line_4_5_1"', '[[Cut]]\nat_s = 0.1\nopen = "line_5_7_1"']
    listed.write_text("\n".join([*cut, '[[One]]\nat_s = 0.1\nopen = "line_6_9_1"']))
    assert run(["contingency", "wscc9", "--list", str(listed), "--t-end", "2", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["contingencies"]
    assert [(row["name"], row["lost_load_mw"]) for row in rows] == [("Cut", 125), ("One", 0)]
    assert run(["modes", "wscc9", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["stable"]
    assert run(["clearing-time", "island"]) == 2
    assert "no fault" in capsys.readouterr().err


def test_a_case_with_no_load_has_its_outages_ranked():
    line = {"from": "g", "to": "b", "r_ohm": 0.1, "x_ohm": 0.5}
    unit = {"bus": "b", "mva": 5, "p_mw": 4, "h": 2, "model": "GENCLS", "xd1": 0.3}
    case = {"bus": {"g": {"kv": 11}, "b": {"kv": 11}}, "source": {"S": {"bus": "g", "sc_mva": 100}}}
    ranking = tieline.contingency(
        case | {"line": {"L1": line, "L2": line}, "machine": {"Gen": unit}}
    )
    assert len(ranking.rows) == 3 and not any(row["lost_load_mw"] for row in ranking.rows)
