"""Runs a case of the reference folder `psse`, and measures it against its stored trajectory."""

import json
import warnings

import numpy as np

import tieline

# The least tolerance of each quantity, from the folder's README.
FLOORS = {
    **dict.fromkeys(("angle_deg", "va_deg"), 0.05),
    "v_pu": 5e-4,
    "speed_pu": 1e-5,
    **dict.fromkeys(("efd_pu", "ifd_pu", "ve_pu"), 0.01),
    **dict.fromkeys(("p_pu", "q_pu", "pm_pu"), 2e-3),
    **dict.fromkeys(("pflow_mw", "qflow_mvar"), 0.2),
}
LAWS = {
    "constant impedance": "impedance",
    "constant power": "power",
    "P constant current, Q constant impedance": "current,impedance",
}


def load(folder):
    """The case, and what `case.json` says of it."""
    about = json.loads((folder / "case.json").read_text(encoding="utf-8"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tieline.TielineWarning)
        case = tieline.load(folder / "case.raw", dyr=folder / "case.dyr")
    laws = LAWS[about.get("load_model", "constant impedance")]
    return case.add({"simulation": {"loads": laws}}), about


def branch(case, near, far, circuit):
    """Its name, and what marks the end at `near` in a signal."""
    for kind in ("line", "transformer"):
        for ends, mark in ((f"{near}_{far}", ""), (f"{far}_{near}", "_to")):
            if (name := f"{kind}_{ends}_{circuit}") in case:
                return name, mark
    raise KeyError((near, far, circuit))


def events(case, about):
    found = []
    for event in about["events"]:
        unit = f"gen_{event.get('bus')}_{event.get('id')}"
        match event["kind"]:
            case "trip_branch":
                ends = event["from_bus"], event["to_bus"], event["circuit"]
                action = {"open": branch(case, *ends)[0]}
            case "trip_generator":
                action = {"open": unit}
            case "bus_fault":
                action = {"fault": str(event["bus"]), "r_pu": event["r_pu"], "x_pu": event["x_pu"]}
            case "clear_fault":
                found[-1]["duration_s"] = event["time"] - found[-1]["at_s"]
                continue
            case "set_voltage_reference":
                action = {"set": {f"{unit}.exciter.vref": event["value"]}}
            case "set_load":
                action = {"set": {f"load_{event['bus']}_{event['id']}.p_mw": event["p_mw"]}}
        found.append({"at_s": event["time"], **action})
    return found


def signal(case, column):
    """The signal that a column holds, and the factor that gives it the column's unit."""
    quantity, *place = column.split(":")
    if quantity in ("pflow_mw", "qflow_mvar"):
        name, mark = branch(case, *place)
        return f"{name}.{quantity.replace('flow', mark)}", 1.0
    if len(place) == 1:
        return f"{place[0]}.{'angle_deg' if quantity == 'va_deg' else quantity}", 1.0
    renamed = {"p_pu": "p_mw", "q_pu": "q_mvar", "ve_pu": "exciter.ve"}
    scale = 1 / case.base_mva if quantity in ("p_pu", "q_pu") else 1.0
    return f"gen_{place[0]}_{place[1]}.{renamed.get(quantity, quantity)}", scale


def trajectories(case, about, path, step):
    """The times, and for each column the simulated and the stored values."""
    columns = path.read_text(encoding="utf-8").partition("\n")[0].split(",")[1:]
    time, *stored = np.loadtxt(path, delimiter=",", skiprows=1).T
    signals = [signal(case, column) for column in columns]
    run = tieline.simulate(
        case,
        mode="phasor",
        t_end=about["t_end"],
        step=step,
        events=events(case, about),
        record=[name for name, _ in signals],
    )
    ours = [np.interp(time, run.time, run[name]) * scale for name, scale in signals]
    pairs = {column: np.array(pair) for column, *pair in zip(columns, ours, stored)}
    if "GENCLS" not in about["models"] or "angle_reference" in about:  # no infinite bus
        angles = [column for column in columns if column.startswith("angle_deg")]
        first = pairs[about.get("angle_reference", angles[0])]
        pairs |= {column: pairs[column] - first for column in angles}
    return time, pairs


def errors(folder):
    """For each column, the largest error and the README's tolerance."""
    case, about = load(folder)
    step = 1e-4 if about["t_end"] < 1 else 0.001  # shorter than from any event to the next row
    _, pairs = trajectories(case, about, folder / "expected.csv", step)
    reached = (about["reproduced"] or {}).get("max_abs_error", {})
    return {
        column: (
            np.abs(ours - stored).max(),
            max(FLOORS[column.partition(":")[0]], 3 * reached.get(column, 0.0)),
        )
        for column, (ours, stored) in pairs.items()
    }
