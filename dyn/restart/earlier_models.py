"""What a saved state lacks because an element's model has grown since it was saved."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from ...cases.case import Case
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
