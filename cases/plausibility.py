"""Warns of typed data that are legal, but far more often a slip than meant."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from ..errors import warn
from .case import Case

_OTHER_LEVEL = 2.1  # a ratio of kv; sqrt(3) and 2 come from single-phase conventions
_OTHER_RATING = 1.3  # a ratio of a machine's kv and its bus's
_PER_CENT = 2.0  # no transformer has such a leakage in per unit of its own rating
_MOST_WARNINGS = 10


def warn_of_slips(case: Case) -> None:
    slips = ((name, slip) for name, own in case.items() for slip in _slips(case, own))
    for name, slip in islice(chain(slips, _rival_voltages(case)), _MOST_WARNINGS):
        warn(f"{case.place(name)}: {slip}")


def _rival_voltages(case: Case) -> Iterator[tuple[str, str]]:
    held: dict[str, tuple[str, float]] = {}
    for name, own in case.of_kind("machine").items():
        if own.closed is True and own.v_pu is not None:
            bus = case.name(own.regulates or own.bus)
            other, v_pu = held.setdefault(bus, (name, own.v_pu))
            if abs(v_pu - own.v_pu) > 1e-4:
                cause = f"it holds bus {bus} at {own.v_pu:g} pu, and {other} holds it at {v_pu:g}"
                yield name, f"{cause}, so the mean is used. Give them one v_pu."


def _apart(one: float, other: float, ratio: float) -> bool:
    return max(one / other, other / one) > ratio


def _slips(case: Case, own: Any) -> Iterator[str]:
    if own.kind in ("line", "breaker"):
        near, far = case[own.from_bus].kv, case[own.to_bus].kv
        if _apart(near, far, _OTHER_LEVEL):
            yield f"it joins buses of {near:g} and {far:g} kV. Check them, or use a transformer."
    elif own.kind == "transformer":
        if own.x_pu >= _PER_CENT and own.mva != case.base_mva:
            yield f"x_pu = {own.x_pu:g} looks like per cent. Give it in per unit of its mva."
    elif own.kind == "machine":
        bus_kv = case[own.bus].kv
        if own.kv is not None and len(own.phases) == 3 and _apart(own.kv, bus_kv, _OTHER_RATING):
            yield f"it is rated {own.kv:g} kV, on a bus of {bus_kv:g} kV. Check both."
        transient, subtransient = (getattr(own, key, None) for key in ("td10", "td20"))
        if transient and subtransient and subtransient > transient:
            yield f"td20 = {subtransient:g} is above td10 = {transient:g}. Both are in seconds."
