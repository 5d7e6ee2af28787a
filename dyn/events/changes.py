"""What a `set` event writes into the workspace.

A set-point has a slot. A parameter may be in many, so the case is laid out once more with the new
value, and the event writes whatever differs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ...cases.case import Case
from ...errors import InputError, listing
from ...models.core.group import Path, Variants, at
from ..engine import header
from ..engine.assembly import Assembly
from .script import Change

_CONSTANTS = ("circuit", "device")
# A ramp is linear in R, L and C. A load's power is not, so in EMT the ramp goes in this many legs.
_LEGS = 16
_LATE = 1e9


def parameter_path(case: Case, key: str) -> tuple[str, tuple[str, ...], Path | None]:
    """The element, the rest of the key, and the path of the number; None for a set-point."""
    owner, rest = case.split_key(key)
    if owner not in case:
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


def changing_parameters(case: Case, more: tuple[str, ...] = ()) -> dict[str, list[Path]]:
    changing: dict[str, list[Path]] = {}
    for name, keys in [*((n, event.set or ()) for n, event in case.events.items()), ("", more)]:
        for key in keys:
            try:
                owner, _, path = parameter_path(case, key)
            except InputError as error:
                raise InputError(
                    error.cause, error.remedy, case.place(name) if name else ""
                ) from None
            if path is not None:
                changing.setdefault(owner, []).append(path)
    return changing


class Changes:
    def __init__(
        self,
        assembly: Assembly,
        variants: Mapping[str, Variants],
        scenarios: int,
        assemble: Callable[[Mapping[str, Variants]], Assembly],
    ) -> None:
        self.assembly, self.case, self.scenarios = assembly, assembly.case, scenarios
        self._variants, self._assemble, self._size = variants, assemble, assembly.space.size
        self._so_far: dict[str, dict[tuple[str, ...], np.ndarray]] = {}  # by element
        self._latest: dict[str, np.ndarray] = {}

    def of(self, values: Mapping[str, np.ndarray], place: str) -> list[Change]:
        """For new values, each (1, 1 or scenarios). Call it in the order that they take effect."""
        changes, owners = [], {}
        for key, value in values.items():
            owner, rest, path = parameter_path(self.case, key)
            if path is None:
                slot = self.assembly.setpoint(owner, ".".join(rest), place)
                changes.append(Change(np.array([slot]), value, 0))
            elif path not in self.assembly.changing.get(owner, ()):
                raise InputError(f"{key} is fixed in this run", f"Add {key!r} to controls.", place)
            else:
                self._so_far.setdefault(owner, {})[rest] = np.broadcast_to(
                    value, (1, self.scenarios)
                )[0]
                owners[owner] = key
        for owner, key in owners.items():
            changes += self._of_element(owner, key, place)
        return changes

    def _constants(self, assembly: Assembly) -> np.ndarray:
        return np.stack(
            [assembly.space.values(self.scenarios, (tag,))[: self._size] for tag in _CONSTANTS]
        )

    def _of_element(self, owner: str, key: str, place: str) -> list[Change]:
        own = self._so_far[owner]
        elements, choice = self._variants.get(
            owner, ([self.case[owner]], np.zeros(self.scenarios, int))
        )
        rows, choice = np.unique(
            np.stack([choice, *own.values()], axis=1), axis=0, return_inverse=True
        )
        try:
            changed = [
                self.case.changed(owner, dict(zip(own, row[1:])), elements[int(row[0])])
                for row in rows
            ]
        except InputError as error:
            raise InputError(f"{error.place}: {error.cause}", error.remedy, place) from None
        other = self._assemble({**self._variants, owner: Variants(changed, choice.ravel())})
        same = [a.device is b.device for a, b in zip(other.units, self.assembly.units)]
        if other.space.size != self._size or not all(same):
            raise InputError(
                f"the new {key} needs another circuit or other equations than the old",
                "Keep its sign and keep it from zero, or open it and close another instead.",
                place,
            )
        base, new = self._constants(self.assembly), self._constants(other)
        differs = ((new != base) | (new != self._latest.get(owner, base))) & ~np.isnan(new)
        self._latest[owner] = new
        if not differs.any() and any(_moved(self.case[owner], element) for element in changed):
            setpoints = listing(self.assembly.setpoints(owner))
            remedy = f"Its set-points are {setpoints}." if setpoints else "Change it in the case."
            raise InputError(f"{key} has no effect once the run has started", remedy, place)
        dirties = (header.PREPARE | header.FACTORISE, header.PREPARE)
        slots = [np.flatnonzero(rows.any(axis=1)) for rows in differs]
        return [Change(own, values[own], dirty) for own, values, dirty in zip(slots, new, dirties)]

    def add_events(self) -> None:
        script = self.assembly.script
        setting = {name: event for name, event in self.case.events.items() if event.set}
        for name in sorted(setting, key=lambda name: planned_time(self.case, name)):
            values = {key: script.number(name, "set", key) for key in setting[name].set or ()}
            place, starts = self.case.place(name), self._present(values)
            if not (starts and self._may_bend(name, setting)):
                script.add_changes(name, [self.of(values, place)])
                continue
            legs: list[list[Change]] = []
            for share in np.arange(1, _LEGS + 1) / _LEGS:
                now = {key: starts[key] + share * (values[key] - starts[key]) for key in values}
                legs.append(self.of(now, place))
                if not any(len(c.slots) and c.dirties & header.FACTORISE for c in legs[0]):
                    legs = [self.of(values, place)]  # no circuit changes
                    break
            script.add_changes(name, legs)

    def _present(self, keys: Iterable[str]) -> dict[str, np.ndarray]:
        """The values after the events so far; none if a key is a set-point."""
        found = {}
        for key in keys:
            owner, rest, path = parameter_path(self.case, key)
            if path is None:
                return {}
            forms, choice = self._variants.get(owner, ([self.case[owner]], [0]))
            first = np.array([at(form, path) for form in forms])[choice]
            found[key] = self._so_far.get(owner, {}).get(rest, first)[None]
        return found

    def _may_bend(self, name: str, setting: Mapping[str, Any]) -> bool:
        """Whether it is a ramp in EMT that no other event on its elements can cut short."""
        seconds = self.assembly.script.number(name, "ramp_s").max()
        if self.assembly.network.conditions.study != "emt" or seconds == 0:
            return False

        def owners(event: str) -> set[str]:
            return {self.case.split_key(key)[0] for key in setting[event].set}

        start = planned_time(self.case, name)
        others = [planned_time(self.case, n) for n in setting if owners(n) & owners(name)]
        others.remove(start)
        return all(
            max(time, start) < _LATE and not start <= time < start + seconds - 1e-9
            for time in others
        )


def _moved(old: Any, new: Any) -> bool:
    return vars(old) != vars(new)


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
