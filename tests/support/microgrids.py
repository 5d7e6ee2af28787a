"""Small systems for the tests of inverters, relays and island controls. All are 1 kV and 1 MVA."""

import numpy as np

import tieline

MODES = ("phasor", "emt")
BATTERY = {"model": "Battery", "energy_mwh": 1}
PV = {"model": "PV", "peak_mw": 0.9, "irradiance_w_m2": 700}
ROTOR = {"diameter_m": 58, "rpm": 25}
WIND = {"model": "WindTurbine", "rated_mw": 0.9, "wind_m_s": 8, "rotor": ROTOR}
ENGINE = {
    "mva": 1,
    "h": 1.5,
    "ra": 0.01,
    "xl": 0.08,
    "xd": 1.8,
    "xd1": 0.25,
    "xd2": 0.17,
    "xq": 1.0,
    "xq2": 0.19,
    "td10": 2.5,
    "td20": 0.03,
    "tq20": 0.08,
    "governor": {"model": "IslandGovernor"},
    "exciter": {"model": "IslandExciter"},
}


def system(grid=None, **kinds):
    """Everything is on the bus B unless it says otherwise. `grid` adds a source there."""
    data = {"bus": {"B": {"kv": 1}, **kinds.pop("bus", {})}}
    if grid is not None:
        data["source"] = {"Grid": {"bus": "B", **grid}}
    for kind, tables in kinds.items():
        defaults = {"bus": "B"} if kind in ("inverter", "machine", "load") else {}
        defaults |= {"inverter": {"mva": 1}, "load": {"model": "impedance"}}.get(kind, {})
        data[kind] = {name: defaults | table for name, table in tables.items()}
    return tieline.Case(data)


def run(case, mode, t_end, record, *events, **options):
    step = options.pop("step", 1e-4 if mode == "emt" else None)
    return tieline.simulate(
        case, mode=mode, t_end=t_end, step=step, record=record, events=events, **options
    )


def at(result, name, time):
    return float(np.interp(time, result.time, result[name]))


def orders(result):
    """What devices have done: the log without scripted events, single poles and islands."""
    others = ("at its time", "after its duration", "current zero")
    return [e for e in result.events if e.reason not in others and e.name != "island"]


def cycle_means(result, name, cycles=3):
    """Means over whole cycles, one after another; three cycles are whole steps of 50 or 100 us."""
    size = round(cycles / 60 / result.time[1])
    values = result[name][1:]
    return values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
