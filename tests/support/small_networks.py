"""Small cases for the tests of elements and of the power flow."""

import cmath
import math

import numpy as np

import tieline

ROOT_3 = math.sqrt(3)
TURN = cmath.rect(1, math.tau / 3)


def merged(*parts):
    case = {}
    for part in parts:
        for kind, content in part.items():
            case[kind] = case.get(kind, {}) | content if isinstance(content, dict) else content
    return tieline.Case(case)


def stiff(v_pu=1.0, **more):
    """An ideal 10 kV source on bus A."""
    return merged({"bus": {"A": {"kv": 10}}, "source": {"Grid": {"bus": "A", "v_pu": v_pu}}}, more)


def feeder(r_ohm=1.0, x_ohm=2.0, v_pu=1.0, **more):
    """The same, and a line to bus B."""
    line = {"Line": {"from": "A", "to": "B", "r_ohm": r_ohm, "x_ohm": x_ohm}}
    return merged(stiff(v_pu).to_dict(), {"bus": {"B": {"kv": 10}}, "line": line}, more)


def stepped_down(transformer, v_pu=1.0, **more):
    """The source, and a 10 MVA transformer T to the 4 kV bus B."""
    keys = {"from": "A", "to": "B", "mva": 10, "r_pu": 0.01, "x_pu": 0.06} | transformer
    own = {"bus": {"B": {"kv": 4}}, "transformer": {"T": keys}}
    return merged(stiff(v_pu).to_dict(), own, more)


def load(bus="B", **keys):
    return {"Load": {"bus": bus, **keys}}


def on_conductors(case):
    return case.set({"simulation.conductors": True})


def per_unit(flow, bus):
    """A bus's complex voltages, conductor by conductor."""
    return np.array(list(flow.voltages(bus).values())) * ROOT_3 / flow.case[bus].kv


def sequences(phases):
    """Zero, positive and negative."""
    return np.array(
        [np.mean([v * TURN ** (k * n) for k, v in enumerate(phases)]) for n in range(3)]
    )
