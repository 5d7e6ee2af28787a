"""Which keys of which elements may change during a run, and to what."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...cases.case import Case
from ...errors import InputError
from ...kernels.sparse.sparse import join
from ...models.core.circuit import Span
from ...models.core.group import Group, Path, at

_LATE = 1e9
Values = dict[Path, np.ndarray]  # of one element's keys, each (1, 1 or scenarios)


def parameter_path(case: Case, key: str) -> tuple[str, tuple[str, ...], Path | None]:
    """The element, the rest of the key, and the path of the number; None for a set-point."""
    owner, rest = case.split_key(key)
    if owner not in case or case[owner].kind == "bus":
        raise InputError(f"{key} cannot change during a run", "Name a number of an element.")
    path: Path = ()
    try:
        for step in rest:
            fields = getattr(type(at(case[owner], path)), "model_fields", ())
            field = next((name for name in fields if name.lower() == step), step)
            path += (int(step) - 1 if step.isdecimal() else field,)
        return owner, rest, path if type(at(case[owner], path)) is float else None
    except (LookupError, TypeError):
        return owner, rest, None


def planned_time(case: Case, name: str) -> float:
    """When an event fires, as far as the case says; a condition counts as late."""
    time, seen = 0.0, set()
    while name not in seen:
        seen.add(name)
        event = case[name]
        time += event.delay_s or 0.0
        if event.after is None:
            return time + (_LATE if event.at_s is None else event.at_s)
        name = case.name(event.after)
    return np.inf


class Trial(NamedTuple):
    """One event's values for one element: to check, before the run, that it can take them.

    What else has changed by then is known only in the run. So they are tried alone, and after the
    events that are planned earlier. No result depends on that order.
    """

    event: str
    owner: str
    alone: Values
    in_turn: Values

    def both(self) -> Iterator[Values]:
        yield self.in_turn
        if len(self.in_turn) > len(self.alone):
            yield self.alone


class Plan:
    def __init__(self, case: Case, groups: Sequence[Group], settable: Sequence[str]) -> None:
        """`settable` are the keys that a callback may set."""
        self.trials: list[Trial] = []
        self.spans: dict[str, dict[Path, Span]] = {}  # by element
        self.by_callback: set[tuple[str, Path]] = set()
        self.words: dict[tuple[str, Path], tuple[str, ...]] = {}  # a key's steps, as it was written
        self._case = case
        setting = [name for name, event in case.events.items() if event.set]
        if not (setting or settable):
            return
        self._homes = {name: (g, k) for g in groups for k, name in enumerate(g.names)}
        so_far: dict[str, Values] = {}
        for event in sorted(setting, key=lambda name: planned_time(case, name)):
            own: dict[str, Values] = {}
            for key in case[event].set:
                value = self._numbers(event, ("set", key))
                if found := self._add(key, value, case.place(event)):
                    own.setdefault(found[0], {})[found[1]] = value
            for owner, values in own.items():
                so_far[owner] = so_far.get(owner, {}) | values
                self.trials.append(Trial(event, owner, values, so_far[owner]))
        self.by_callback = {found for key in settable if (found := self._add(key, None, ""))}

    def _numbers(self, name: str, path: Path) -> np.ndarray:
        group, member = self._homes[name]
        return group.numbers(path)[member : member + 1]

    def _add(self, key: str, value: np.ndarray | None, place: str) -> tuple[str, Path] | None:
        try:
            owner, rest, path = parameter_path(self._case, key)
        except InputError as error:
            raise InputError(error.cause, error.remedy, place) from None
        if path is None:
            return None
        spans, first = self.spans.setdefault(owner, {}), self._numbers(owner, path)
        known = join([*spans.get(path, [first]), first if value is None else value])
        spans[path] = Span(known.min(axis=0, keepdims=True), known.max(axis=0, keepdims=True))
        self.words[owner, path] = rest
        return owner, path
