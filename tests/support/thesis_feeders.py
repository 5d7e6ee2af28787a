"""The feeders and plans of ../shared/reference/capacitor-placement, as tieline's cases."""

import csv
import math
import tomllib

import tieline

LEGS = {"an": 0, "bn": 1, "cn": 2, "ab": 0, "bc": 1, "ca": 2}


def rows(folder, name):
    with open(folder / "capacitor-placement" / name, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _line(row, source):
    wires = [c for c in "abcn" if float(row[f"r{c}"])]
    return {
        "from": row["from_bus"],
        "to": row["to_bus"],
        "phases": "".join(wires).replace("n", "g" if row["from_bus"] == source else "n"),
        "to_phases": "".join(wires),
        "r_ohm": [[float(row[f"r{i}"]) * (i == j) for j in wires] for i in wires],
        "x_ohm": [[float(row["x" + "".join(sorted(i + j))]) for j in wires] for i in wires],
    }


def _load(row, study):
    scale = dict(zip("abc", study["load_scale_abc"]))
    phases = [c for c in "abc" if float(row[f"p{c}_kw"]) or float(row[f"q{c}_kvar"])]
    delta = int(row["bus"]) in study["delta_load_buses"]
    return phases and {
        "bus": row["bus"],
        "phases": "".join(phases),
        "parallel": True,
        "p_mw": [float(row[f"p{c}_kw"]) * scale[c] / 1e3 for c in phases],
        "q_mvar": [float(row[f"q{c}_kvar"]) * scale[c] / 1e3 for c in phases],
        **({"connection": "delta"} if delta else {"neutral": "n"}),
    }


def thesis_case(folder, name):
    data = tomllib.loads((folder / "capacitor-placement/cases.toml").read_text(encoding="utf-8"))
    study, prices, limits = data["case"][name], data["economics"], data["limits"]
    feeder = data["feeder"][study["feeder"]]
    source, kv = str(feeder["source_bus"]), feeder["v_phase_to_neutral"] * math.sqrt(3) / 1e3
    lines = rows(folder, f"{study['feeder']}_lines.csv")
    loads = {
        f"load_{row['bus']}": load
        for row in rows(folder, f"{study['feeder']}_loads.csv")
        if int(row["bus"]) not in feeder["omit_load_buses"] and (load := _load(row, study))
    }
    case = {
        "bus": {row[end]: {"kv": kv} for row in lines for end in ("from_bus", "to_bus")},
        "source": {"Grid": {"bus": source}},
        "line": {f"line_{row['to_bus']}": _line(row, source) for row in lines},
        "load": loads,
        "impedance": {
            f"earth_{bus}": {"from": bus, "phases": "n", "r_ohm": feeder["grounding_ohm"]}
            for bus in study["grounded_buses"]
        },
        "capacitors": {
            "convention": "phase_only",
            "sizes_kvar": prices["unit_sizes_kvar"],
            "energy_per_mwh": prices["energy_brl_per_mwh"],
            "interest_pct": 100 * prices["interest"],
            "wye_per_kvar": prices["wye_brl_per_kvar"],
            "delta_per_kvar": prices["delta_brl_per_kvar"],
            "v_min_pu": limits["v_pu"][0],
            "v_max_pu": limits["v_pu"][1],
            "vuf_max_pct": limits["vuf_pct"],
            "pf_min": limits["pf_phase_only"],
            **{k: study[k] for k in ("years", "neutral_weight", "unbalance_weight", "max_banks")},
            **{k: (feeder | study)[k] for k in ("load_factor", "loss_factor")},
        },
    }
    if study.get("solar"):
        solar = data["solar"]
        plant = {"orders": solar["orders"], "current_ka": [a / 1e3 for a in solar["amperes"]]}
        plant |= {"neutral": "n", "synchronised": False}
        case["harmonic_source"] = {f"solar_{bus}": plant | {"bus": bus} for bus in solar["buses"]}
        case["capacitors"]["thd_max_pct"] = limits["thd_v_pct"]
    return tieline.load(case)


def thesis_plan(folder, name, method):
    banks = []
    for row in rows(folder, "target_plans.csv" if method == "target" else "published_plans.csv"):
        if (row["case"], row["method"]) == (name, method):
            kvar = [float(row["kvar"]) * (k == LEGS[row["terminals"]]) for k in range(3)]
            banks.append((row["bus"], "wye" if "n" in row["terminals"] else "delta", kvar))
    return banks
