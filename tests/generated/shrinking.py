"""Makes a failing case small: it takes things away for as long as the same failure stays."""

import re
from copy import deepcopy

import tieline

from .examination import examine
from .plant import MAIN

_NO_ELEMENTS = ("title", "frequency_hz", "simulation", "event", "format")
# Without these a case is legal, but no longer a sound plant.
_KEPT_KEYS = {"name", "model", "sc_mva", "duration_s", "p_mw", "q_mvar", "ra", "r_pu", "r_ohm"}
_KEPT_KEYS |= {"exciter", "governor", "i_ka", "delay_s", "synchronises_on", "to", "to_phases"}
_KEPT_KEYS |= {"connection", "pf", "h", "count", "x_ohm"}
_MOST_TRIES = 150


def shrink(data, check, failure):
    """The smallest case found, and its failure."""
    tries, progress = 0, True
    while progress:
        progress = False
        for step in _steps(data):
            smaller = step(deepcopy(data))
            if smaller is None or smaller == data or (tries := tries + 1) > _MOST_TRIES:
                continue
            try:
                found = examine(smaller, [check]).failed.get(check)
            except tieline.InputError:
                continue
            if found and _nature(found) == _nature(failure):
                data, failure, progress = smaller, found, True
    return data, failure


def _nature(failure):
    """Taking a part away easily brings a refusal of another sort, so those are told apart."""
    refusal = failure.kind.startswith(("refused", "no-power-flow"))
    return failure.kind, re.sub(r"[\d.]+", "", failure.message) if refusal else ""


def _tables(data):
    named = [own for kind, own in data.items() if kind not in _NO_ELEMENTS]
    events = {event["name"]: event for event in data.get("event", [])}
    return {name: table for own in named for name, table in own.items()} | events


def _steps(data):
    """Functions that each make a copy smaller, the boldest first."""
    tables = _tables(data)
    for name in reversed(tables):
        if name != MAIN:
            yield lambda own, name=name: _without(own, name)
    for name, table in tables.items():
        if "from" in table and "to" in table:
            yield lambda own, name=name: _shorted(own, name)
    for name, table in tables.items():
        for key in table:
            if key not in _KEPT_KEYS:
                yield lambda own, name=name, key=key: _without_key(own, name, key)


def _mentions(value, name):
    if isinstance(value, dict):
        return any(_mentions(part, name) for item in value.items() for part in item)
    if isinstance(value, list):
        return any(_mentions(item, name) for item in value)
    return isinstance(value, str) and name in re.split(r"[ .]", value)


def _without(data, name):
    """Less an element or an event, and all that refers to it."""
    data["event"] = [event for event in data.get("event", []) if event["name"] != name]
    for kind in [kind for kind in data if kind not in _NO_ELEMENTS]:
        data[kind].pop(name, None)
        if not data[kind]:
            del data[kind]
    for other, table in _tables(data).items():
        if _mentions(table, name):
            _without(data, other)
    return data


def _shorted(data, name):
    """Less a branch, with what stood at one end moved to the other, if they have one voltage."""
    branch = _tables(data).get(name)
    if branch is None:
        return None
    kept, gone = sorted((branch["from"], branch["to"]), key=lambda bus: bus != MAIN)
    if kept == gone or data["bus"][kept] != data["bus"][gone]:
        return None
    for table in _tables(_without(data, name)).values():
        table.update({key: kept for key, value in table.items() if value == gone})
    for other, table in _tables(data).items():
        if table.get("from") == table.get("to") == kept:  # it was beside the branch
            _without(data, other)
    return _without(data, gone)


def _without_key(data, name, key):
    table = _tables(data).get(name, {})
    if name in data.get("machine", ()) and isinstance(table.get(key), int | float):
        return None  # each would be another machine, and another kernel
    table.pop(key, None)
    return data
