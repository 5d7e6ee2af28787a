"""The 3, 14 and 30-bus systems of the wind thesis, built from the reference data."""

import csv
import tomllib

import tieline

KV = 10.0  # on 100 MVA, one ohm is one per unit
WINDS = ("none", "stall", "pitch", "pitch_rated", "dfig")


def rows(reference, name, **wanted):
    with open(reference / "wind-opf" / f"{name}.csv", encoding="utf-8") as file:
        return [r for r in csv.DictReader(file) if all(r[k] == str(v) for k, v in wanted.items())]


def _farm(turbines, wind):
    farm = turbines["farm"][wind]
    data = turbines["machine"][farm["machine"]]
    table = {"mva": data["rated_kw"] / 1000, "count": farm["count"]}
    table["wind_m_s"] = farm.get("wind_m_s", 15)
    if "kw_per_machine" in farm:
        table["power_curve"] = [[15, farm["kw_per_machine"] / 1000]]
    elif "curve_kw" in data:
        curve = zip(data["curve_wind_m_s"], data["curve_kw"])
        table["power_curve"] = [[speed, kw / 1000] for speed, kw in curve]
    if wind == "dfig":
        return table | {"model": "VariableSpeed", "pf": 0.95, "reactive": data["reactive"]}
    keys = {"rs": "r1", "xs": "x1", "rr": "r2", "xr": "x2", "xm": "xm"}
    table |= {f"{ours}_ohm": data[f"{theirs}_ohm"] for ours, theirs in keys.items()}
    if wind == "stall":
        table["rotor"] = {
            "diameter_m": data["rotor_diameter_m"],
            "rpm": data["rotor_rpm_at_zero_slip"],
            "cp": data["cp_c1_to_c9"],
        }
    return table | {"model": farm["machine"], "kv": data["rated_v"] / 1000}


def thesis_case(reference, system, wind="none", limits="wide"):
    data = {"bus": {}, "generator": {}, "load": {}, "line": {}}
    for row in rows(reference, "buses", system=system):
        bus, held = row["bus"], row["type"] != "pq"
        low, high = (0.95, 1.1) if limits == "tight" else (0.9, 1.2) if held else (0.5, 1.5)
        data["bus"][bus] = {"kv": KV, "v_min_pu": low, "v_max_pu": high}
        p, q = (100 * float(row[key]) for key in ("pd_pu", "qd_pu"))
        if p or q:
            data["load"][f"L{bus}"] = {"bus": bus, "p_mw": p, "q_mvar": q}
        if held:
            power = {"p_mw": 100 * float(row["pg_pu"])} if row["type"] == "pv" else {}
            unit = {"bus": bus, "mva": 100, "v_pu": float(row["vset_pu"])}
            data["generator"][f"G{bus}"] = unit | power
    for k, row in enumerate(rows(reference, "branches", system=system)):
        r, x, b = (float(row[key]) for key in ("r_pu", "x_pu", "b_pu"))
        ends = {"from": row["from_bus"], "to": row["to_bus"]}
        data["line"][f"line{k}"] = ends | {"r_ohm": r, "x_ohm": x, "b_us": b * 1e6}
    if wind != "none":
        turbines = tomllib.loads((reference / "wind-opf" / "turbines.toml").read_text("utf-8"))
        bus, link = str(system + 1), turbines["connection"]
        low, high = (0.95, 1.1) if limits == "tight" else (0.5, 1.5)
        data["bus"][bus] = {"kv": 0.69, "v_min_pu": low, "v_max_pu": high}
        ends = {"from": link["grid_bus"][str(system)], "to": bus}
        data["transformer"] = {"Link": ends | {"mva": 100, "x_pu": link["x_pu"]}}
        data["wind"] = {"Farm": {"bus": bus} | _farm(turbines, wind)}
    return tieline.Case(data)
