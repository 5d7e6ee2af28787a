"""The cases of D. R. R. Penido's thesis, against its published figures and a separate solver."""

import cmath
import csv
import json
import math

import numpy as np
import pytest

import tieline
from tieline.steady.flow.aids import loaded_nodes

CASES = [
    *("earth_explicit", "earth_implicit", "neutral_10ohm", "neutral_floating", "scott_t"),
    *(f"ieee34_{name}" for name in ("fuse", "ig", "pf", "pf_reg", "sync")),
    *(f"ieee4_{name}" for name in (*"abcdeghij", "f_p", "f_z")),
    *(f"nev21_{name}" for name in ("base", "test1", "test2", "test3")),
]
ROOT_3 = math.sqrt(3)
TURN = cmath.rect(1, math.tau / 3)


def conductor(node):
    """A node's last character is its conductor, and the rest its bus."""
    return int(node[-1]) if node[-1].isdigit() else "0abcngtmdef".index(node[-1])


def bus(*nodes):
    (name,) = {node[:-1] for node in nodes if node != "0"}
    return name


def scaled(rows, factor):
    return (np.array(rows) * factor).tolist()


def nominal_voltages(elements):
    """From the sources and the windings, carried along the branches."""
    kv = {}
    for e in elements:
        for w in e.get("windings", [e] if e["type"] == "source" else []):
            across = all(1 <= conductor(w[end]) <= 3 for end in ("from", "to"))
            kv.setdefault(bus(w["from"], w["to"]), w["v"] / 1000 * (1 if across else ROOT_3))
    branches = [
        e for e in elements if e["type"] in ("line", "impedance", "short") and e["to"] != "0"
    ]
    pairs = [[bus(*np.ravel(e[end])) for end in ("from", "to")] for e in branches]
    for _ in pairs:
        kv |= {a: kv[b] for pair in pairs for a, b in (pair, pair[::-1]) if b in kv and a not in kv}
    return kv


def core(e, kv):
    windings = [
        {
            "bus": bus(w["from"], w["to"]),
            "phases": conductor(w["from"]),
            "returns": conductor(w["to"]),
            "winding_kv": w["v"] / 1000,
            "r_pu": w["r_pu"],
        }
        for w in e["windings"]
    ]
    legs = [w["x_pu"] for w in e["windings"]]
    x_pu = [x + other for k, x in enumerate(legs) for other in legs[k + 1 :]]
    table = {"mva": e["s_va"] / 1e6, "windings": windings, "x_pu": x_pu}
    if control := e.get("control"):
        remote = bus(control["node"])
        table["regulator"] = {
            "tap_winding": control["winding"] + 1,
            "bus": remote,
            "phases": conductor(control["node"]),
            "v_pu": control["v"] / 1000 * ROOT_3 / kv[remote],
            "step_pu": 0,
        }
    return table


def element(e, data, kv):
    """The kind and the keys that one element of a reference file has in a case."""
    kind, near, far = e["type"], e.get("from"), e.get("to")
    if kind == "core":
        return "multiwinding", core(e, kv)
    if kind == "induction":
        at = bus(*e["nodes"])
        ohms = {f"{key}_ohm": e[key] for key in ("rs", "xs", "rr", "xr", "xm")}
        point = {"slip": e["slip"]} if "slip" in e else {"p_mw": e["p_w"] / 1e6}
        return "induction", {"bus": at, "kv": kv[at], "mva": 0.1 / e["xm"], **ohms, **point}
    if kind == "pf_bank":
        pf = math.copysign(math.cos(math.atan(e["q_over_p"])), e["q_over_p"])
        star = {
            "bus": bus(*near),
            "phases": list(map(conductor, near)),
            "neutral": conductor(far[0]),
        }
        return "pf_bank", star | {"meter": e["meter"][0], "pf": pf, "model": "power"}
    if kind in ("source", "load"):
        star = {"bus": bus(near, far), "phases": conductor(near), "neutral": conductor(far)}
        if kind == "source":
            return "source", star | {"kv": e["v"] * ROOT_3 / 1000, "angle_deg": [e["angle_deg"]]}
        power = {"p_mw": e["p_w"] / 1e6, "q_mvar": e["q_var"] / 1e6}
        model = ("power", "current", "impedance")[e["alpha"]]
        return "load", star | power | {"kv": e["v0"] * ROOT_3 / 1000, "model": model}
    if kind == "short" and far == "0":
        return "fault", {"bus": bus(near), "phases": [conductor(near), conductor(far)]}
    near, far = np.ravel(near).tolist(), np.ravel(far).tolist()
    ends = {"from": bus(*near), "phases": list(map(conductor, near))}
    if far != ["0"]:
        ends |= {"to": bus(*far), "to_phases": list(map(conductor, far))}
    if kind == "line":
        code = data["line_codes"][e["code"]]
        per_km = {"r_ohm": code["r_ohm_per_km"], "x_ohm": code["x_ohm_per_km"]}
        return "line", ends | per_km | {"length_km": e["length_km"]}
    return "impedance", ends | {"r_ohm": e.get("r", 0), "x_ohm": e.get("x", 0)}


def with_whole_meters(elements):
    """A bank's three metered branches become one, under the name of the first."""
    by_id = {e["id"]: dict(e) for e in elements}
    for bank in (e for e in elements if e["type"] == "pf_bank"):
        parts = [by_id.pop(name) for name in bank["meter"]]
        ends = {end: [part[end] for part in parts] for end in ("from", "to")}
        by_id[bank["meter"][0]] = parts[0] | ends
    return list(by_id.values())


def converted(data):
    kv = nominal_voltages(data["elements"])
    case = {"bus": {name: {"kv": value} for name, value in kv.items()}}
    for e in with_whole_meters(data["elements"]):
        kind, keys = element(e, data, kv)
        case.setdefault(kind, {})[e["id"]] = keys
    starts = [
        {"bus": bus(node), "conductor": conductor(node), "v_volts": volts, "angle_deg": angle}
        for node, (volts, angle) in data.get("start", {}).items()
    ]
    return tieline.Case(case | {"power_flow": {"start": starts}})


@pytest.fixture(scope="module")
def folder(reference):
    return reference / "n-conductor"


def read(folder, name):
    return json.loads((folder / "cases" / f"{name}.json").read_text(encoding="utf-8"))


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def volts(flow, node):
    return 0 if node == "0" else 1000 * flow.voltages(bus(node))[conductor(node)]


def amperes(flow, e, number):
    if e["type"] != "core":
        return 1000 * flow.currents(e["id"])[number]
    return 1000 * flow.currents(e["id"], ("", "to", "w3")[number])[0]


def rotor_amperes(flow, e, sequence):
    facts = flow.solution.facts_of([e["id"]])
    v, i = (1000 * facts[key].item() for key in (f"v{sequence}_kv", f"i{sequence}_ka"))
    return abs(i - (v - complex(e["rs"], e["xs"]) * i) / (1j * e["xm"]))


def measured(flow, data, row):
    quantity, a, b = row["quantity"], row["a"], row["b"]
    by_id = {e["id"]: e for e in data["elements"]}
    match quantity.split("_"):
        case ["V"]:
            return volts(flow, a) - volts(flow, b)
        case ["I"]:
            return amperes(flow, by_id[a], int(b or 0))
        case [part, "source"]:
            return 1e6 * (flow.source_mw if part == "P" else flow.source_mvar)
        case ["P", "earthing"]:
            earthing = [e for e in data["elements"] if e["id"].startswith("g_")]
            return sum(abs(amperes(flow, e, 0)) ** 2 * e.get("r", 0) for e in earthing)
        case ["Q", "bank"]:
            return 1e6 * flow.results[a]["q_mvar"] / len(by_id[a]["from"])
        case ["tap", "v"]:
            return flow.taps[a][0] * by_id[a]["windings"][by_id[a]["control"]["winding"]]["v"]
        case [sequence, "stator"]:
            turn = TURN ** int(sequence[1])
            return 1000 * abs(sum(i * turn**k for k, i in enumerate(flow.currents(a)))) / 3
        case [sequence, "rotor"]:
            return rotor_amperes(flow, by_id[a], sequence[1])
        case ["slip"]:
            return flow.results[a]["slip"]
    return 1e6 * flow.results[a][{"P": "p_mw", "Q": "q_mvar", "P_shaft": "shaft_mw"}[quantity]]


@pytest.mark.parametrize("name", CASES)
def test_case_gives_the_computed_and_the_published_figures(folder, name):
    data = read(folder, name)
    flow = tieline.power_flow(converted(data))
    for row in rows(folder / "expected" / f"{name}.csv"):
        value, expected = measured(flow, data, row), float(row["computed"])
        if row["computed_deg"]:
            expected = cmath.rect(expected, math.radians(float(row["computed_deg"])))
        floor = 1e-7 if row["quantity"] == "slip" else 0.01
        assert abs(value - expected) <= 1e-5 * abs(expected) + floor, row
        if row["use_published"] == "1":
            published = float(row["published"])
            allowed = float(row["rel_tol"]) * abs(published) + float(row["published_step"]) / 2
            assert abs((abs(value) if row["computed_deg"] else value) - published) <= allowed, row
            if row["published_deg"] and row["deg_tol"]:
                turned = value * cmath.rect(1, -math.radians(float(row["published_deg"])))
                assert abs(math.degrees(cmath.phase(turned))) <= float(row["deg_tol"]), row


def test_the_list_of_cases_is_whole(folder):
    assert sorted(path.stem for path in (folder / "cases").glob("*.json")) == sorted(CASES)


@pytest.mark.parametrize("name", ["nev21_base", "ieee4_a"])
def test_four_iterations_leave_under_a_microampere(folder, name):
    flow = tieline.power_flow(converted(read(folder, name)))
    leaving = flow.solution.network.incidence.adjoint.times(flow.solution.currents)
    loads = loaded_nodes(flow.solution.equations)
    assert flow.iterations <= 4
    assert not flow.aids
    assert abs(leaving[loads]).max() < 1e-9


@pytest.mark.parametrize("mode", ["shaft_mw", "load_torque_pu"])
def test_shaft_power_and_torque_give_back_the_slip(folder, mode):
    case = converted(read(folder, "ieee4_j"))
    value = 17453.17e-6 if mode == "shaft_mw" else 18086.19e-6 / case["M"].mva
    flow = tieline.power_flow(case.set({"M.slip": None, f"M.{mode}": value}))
    assert flow.results["M"]["slip"] == pytest.approx(0.035, abs=1e-6)


@pytest.mark.parametrize(
    "ohm", ["0.1", "1", "4", "5", "10", "28", "28.4", "28.5", "35", "100", "inf"]
)
def test_the_search_finds_every_root_of_a_star_of_constant_powers(folder, ohm):
    data = read(folder, "neutral_floating") | {"start": {}}
    if ohm != "inf":
        data["elements"].append(
            {"type": "impedance", "id": "g", "from": "1n", "to": "0", "r": float(ohm)}
        )
    roots = [row for row in rows(folder / "neutral_roots.csv") if row["rn_ohm"] == ohm]
    flows = tieline.power_flow_solutions(converted(data))
    expected = [cmath.rect(float(r["vn_v"]), math.radians(float(r["vn_deg"]))) for r in roots]
    assert [volts(flow, "1n") for flow in flows] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("name", ["ieee34_sync", "ieee34_fuse"])
def test_the_search_finds_both_known_branches_of_two_floating_neutrals(folder, name):
    flows = tieline.power_flow_solutions(converted(read(folder, name) | {"start": {}}))
    found = np.array([[volts(flow, "948n"), volts(flow, "990n")] for flow in flows])
    for row in rows(folder / "ieee34_neutral_branches.csv"):
        if row["case"] == name:
            known = [
                cmath.rect(float(row[key]), math.radians(float(row[f"{key}_deg"])))
                for key in ("v948n", "v990n")
            ]
            assert abs(found - known).max(axis=1).min() < 0.01


def test_machine_takes_the_published_powers_from_its_sequence_voltages(folder):
    (machine,) = (e for e in read(folder, "ieee34_ig")["elements"] if e["id"] == "G1")
    for row in rows(folder / "induction_points.csv"):
        v1, v2 = float(row["v1_v"]), float(row["v2_v"])
        elements = [machine | {"slip": float(row["slip"])}]
        for k, node in enumerate(machine["nodes"]):
            size, angle = cmath.polar(v1 * TURN**-k + v2 * TURN**k)
            emf = {"v": size, "angle_deg": math.degrees(angle)}
            elements.append({"type": "source", "id": f"s{k}", "from": node, "to": "0"} | emf)
        own = tieline.power_flow(converted({"elements": elements})).results["G1"]
        for key, column in (("p_mw", "p_w"), ("q_mvar", "q_var"), ("shaft_mw", "p_shaft_w")):
            assert 1e6 * own[key] == pytest.approx(float(row[f"pub_{column}"]), rel=5e-4)
