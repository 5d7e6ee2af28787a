"""What a saved state lacks because an element's model has grown since it was saved."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

from ...cases.case import Case
from ...errors import listing, warn
from ...models.lines.bergeron import paths
from .device_names import Named
from .state_file import SavedState

_DELAY = re.compile(r"delayed (\d+) of (\d+)")


def may_start_afresh(case: Case, own: Named) -> bool:
    """The erasing of a core's remanence: without it, the core still has all of its remanence."""
    saturates = getattr(case[own.owner], "saturation", None) is not None
    return saturates and own.label.startswith(("memory", "drive"))


def add_waves_between_modes(case: Case, state: SavedState, histories: Iterable[Named]) -> None:
    """A wave that changes its mode on a line has the past of the mode that it left in."""
    for own in histories:
        found = _DELAY.fullmatch(own.label)
        if found and own.name not in state.histories and case[own.owner].kind == "line":
            number, count = map(int, found.groups())
            size = math.isqrt(count)  # there are size (size + 1) paths
            if len(routes := paths(size, coupled=True)) == count:
                left = own._replace(label=f"delayed {routes[number - 1][1] + 1} of {2 * size}")
                if left.name in state.histories:
                    state.histories[own.name] = state.histories[left.name]


def with_capacitors_as_saved(case: Case, state: SavedState) -> Case:
    """A negative leakage that the saving run took as a series capacitor goes on as one.

    The state has that capacitor's charge, and lacks the current that an inductance would need.
    """
    names = [
        name
        for name, own in case.items()
        if getattr(own, "negative_x", "capacitor") != "capacitor"
        and _is_negative(own)
        and f"{name.casefold()}: capacitor 1.1 history" in state.values
        and not _has_charging(own)
    ]
    if leakages := [name for name in names if case[name].negative_x == "leakage"]:
        warn(f"{listing(leakages)}: the negative leakage goes on as a capacitor, as it was saved")
    return case.set({f"`{name}`.negative_x": "capacitor" for name in names}) if names else case


def _is_negative(own: Any) -> bool:
    x = own.x_ohm if own.kind == "line" else own.x_pu
    x = x[0] if own.kind == "multiwinding" and len(x) == 1 else x
    return isinstance(x, float) and x < 0


def _has_charging(own: Any) -> bool:
    shunts = (getattr(own, f"{end}_shunt_mva", None) for end in ("from", "to"))
    charged = own.kind == "line" and (own.b_us or own.c_uf)
    return bool(charged) or any(mva is not None and mva[1] < 0 for mva in shunts)
