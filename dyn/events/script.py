"""Events and devices' commands as tables: rules that fire, and the actions that they take."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...errors import InputError, listing
from ...kernels.tapes.workspace import ONE, ZERO, Workspace
from ...models.core.network import Network, per_member
from ...models.core.parameters import letter
from ...results.store.run import FiredEvent
from ..engine.poles import Poles
from ..engine.units import Unit

# The columns of `rules`: slots, then other rules, flags and a range of actions.
MARGIN, HOLD, DELAY, ENABLED, STATE, AFTER, REPEATS, LOCATED, LOGS, FIRST, LAST = range(11)
DUE, SINCE, LAST_MARGIN, FIRED_AT = range(4)  # slots, from a rule's STATE on
# The columns of `actions`.
KIND, TARGET, VALUE, RAMP, PROGRESS, DIRTIES = range(6)
CLOSE, OPEN, FORCE, SET, EASE = range(5)
_SWITCHING = {"close": CLOSE, "open": OPEN, "force": FORCE, "ease": EASE}


class Change(NamedTuple):
    """What a `set` does to the workspace."""

    slot: int
    values: np.ndarray  # (1, 1 or scenarios)
    dirties: int


class Script:
    def __init__(
        self, case: Case, space: Workspace, network: Network, poles: Poles, units: Sequence[Unit]
    ) -> None:
        self.case, self.space, self.network, self.poles = case, space, network, poles
        self._rules: list[list[int]] = []
        self._actions: list[list[list[int]]] = []  # by rule
        self.labels: list[tuple[str, str, str]] = []  # by rule: name, action and reason
        self.rule_of: dict[str, int] = {}  # by event
        self.waiting: Any = 0.0  # how many rules may cut a step short, by scenario
        self._add_events(
            {name: (u, k) for u in units if u.members for k, name in enumerate(u.names)}
        )
        for unit in units:
            if unit.members is not None and unit.members.group.members[0].kind != "event":
                self._add_commands(unit)

    def _slot(self, values: Any) -> int:
        return int(self.space.constants(per_member(values, 1) * 1.0)[0])

    def number(self, event: str, *path: Any, default: float = 0.0) -> np.ndarray:
        """One of an event's numbers, shaped (1, 1 or scenarios)."""
        part, member = self.network.where[event.casefold()]
        if getattr(part.group.members[member], path[0]) is None:
            return np.array([[default]])
        return part.group.numbers(path)[member : member + 1]

    def _rule(
        self, label: tuple[str, str, str], actions: Any, due: Any = np.inf, **columns: Any
    ) -> int:
        row = [-1, ZERO, ZERO, ONE, self.space.size, -1, 0, 0, int(bool(label[2])), 0, 0]
        for start in (due, np.inf, np.nan, np.nan):
            self._slot(start)
        for name, value in columns.items():
            row[_COLUMNS[name]] = int(value)
        self._rules.append(row)
        self._actions.append(list(actions))
        self.labels.append(label)
        return len(self._rules) - 1

    def _add_events(self, units: Mapping[str, tuple[Unit, int]]) -> None:
        step = self.network.conditions.option("step_s")
        self._check_faulted_conductors()
        for name, event in self.case.events.items():
            enabled, delay = self.number(name, "enabled"), self.number(name, "delay_s")
            due = np.where(enabled > 0, self.number(name, "at_s", default=np.inf) + delay, np.inf)
            columns = {"enabled": self._slot(enabled), "delay": self._slot(delay)}
            reason = (
                "at its time" if event.after is None else f"after {self.case.name(event.after)}"
            )
            if event.when is not None:
                unit, member = units[name]
                located = bool((self.number(name, "for_s") + delay < step).any())
                self.waiting = self.waiting + located * enabled
                columns |= {key: unit.slots((key, 0))[member] for key in ("margin", "hold")}
                columns["located"] = located
                reason = event.when + (f" for {event.for_s:g} s" if event.for_s else "")
            opening = "force" if event.force else "open"
            target = name if event.fault is not None else event.close or event.open
            action = opening if event.open else "close"
            phases = None if event.fault else event.phases
            actions = () if target is None else self.switching(action, target, phases, name)
            self.rule_of[name] = self._rule(
                (name, event.describe(), reason), actions, due, **columns
            )
            if event.duration_s is not None:
                self._rule(
                    (name, f"clear fault {event.fault}", "after its duration"),
                    self.switching(opening, name, None, name),
                    after=self.rule_of[name],
                    delay=self._slot(self.number(name, "duration_s")),
                )
        for name, event in self.case.events.items():
            if event.after is not None:
                self._rules[self.rule_of[name]][AFTER] = self.rule_of[self.case.name(event.after)]

    def _check_faulted_conductors(self) -> None:
        """A fault on a conductor that only faults touch would do nothing, silently."""
        network = self.network
        faults = [p for p in network.parts if p.terminals and p.group.members[0].kind == "event"]
        if network.balanced or not faults:
            return
        own = np.concatenate([part.terminals[""].pins.ids.ravel() for part in faults])
        used = np.bincount(np.delete(network.pin_node, own), minlength=network.size) > 0
        for part in faults:
            terminal = part.terminals[""]
            for name, bus in zip(part.group.names, terminal.buses):
                has = [c for c, at in network.bus_nodes.items() if at[bus] > 0 and used[at[bus]]]
                if missing := [letter(c) for c in terminal.conductors if c not in has]:
                    raise InputError(
                        f"bus {network.bus_names[bus]} has no conductor {missing[0]}",
                        f"It has {listing(map(letter, has)) or 'none'}. Give the fault's phases.",
                        self.case.place(name),
                    )

    def switching(
        self, action: str, target: str, phases: Sequence[int] | None, owner: str
    ) -> Iterator[list[int]]:
        own = self.network.where.get(target.casefold())
        poles = self.poles.of_element(*own) if own else []
        conductors = dict.fromkeys(conductor for _, conductor in poles)
        if not poles:
            cause, remedy = (
                f"{target} has no poles to {action}",
                "Name a breaker or another element, not a bus.",
            )
            raise InputError(cause, remedy, self.case.place(owner))
        if phases is not None and not self.network.balanced:
            if missing := [letter(c) for c in phases if c not in conductors]:
                remedy = f"It has {listing(map(letter, conductors))}."
                raise InputError(
                    f"{target} has no conductor {missing[0]}", remedy, self.case.place(owner)
                )
            poles = [(pole, conductor) for pole, conductor in poles if conductor in phases]
        return ([_SWITCHING[action], pole, 0, 0, 0, 0] for pole, _ in poles)

    def poles_for(self, unit: Unit, target: Any, member: int) -> list[int]:
        """The poles of a device's own switch, or of the element that it names."""
        if unit.members is not None and isinstance(target, str):
            block = unit.members.part.ports[target]
            return self.poles.of_block(block, unit.members.index[member]).tolist()
        name = unit.target(target, member)
        return [pole for pole, _ in self.poles.of_element(*self.network.where[name.casefold()])]

    def _add_commands(self, unit: Unit) -> None:
        for k, command in enumerate(unit.device.commands):
            for member, name in enumerate(unit.names):
                actions: Any = ()
                own = isinstance(command.target, str)
                target = name if own else unit.target(command.target, member)
                if command.action != "note" and own:
                    poles = self.poles_for(unit, command.target, member)
                    chosen = range(len(poles)) if command.poles is None else command.poles
                    actions = [[_SWITCHING[command.action], poles[n], 0, 0, 0, 0] for n in chosen]
                elif command.action != "note":
                    actions = self.switching(command.action, target, command.poles, name)
                done = "note" if command.action == "note" else f"{command.action} {target}"
                self.waiting = self.waiting + command.located
                self._rule(
                    (name, done.replace("force", "open", 1), command.reason),
                    actions,
                    margin=unit.slots(("margin", k))[member],
                    hold=unit.slots(("hold", k))[member],
                    repeats=True,
                    located=command.located,
                )

    def add_changes(self, event: str, changes: Sequence[Change]) -> None:
        ramp = self._slot(self.number(event, "ramp_s"))
        for slot, values, dirties in changes:
            # Each action keeps the time at which its ramp began, and the value that it began from.
            progress = self.space.constants(np.array([[np.inf], [0.0]]))[0]
            action = [SET, slot, self._slot(values), ramp, progress, dirties]
            self._actions[self.rule_of[event]].append(action)

    def opened_poles(self) -> np.ndarray:
        """The poles that may have to wait for a current zero."""
        return np.array(
            [a[TARGET] for own in self._actions for a in own if a[KIND] == OPEN], np.int64
        )

    def tables(self) -> tuple[np.ndarray, np.ndarray]:
        rules = np.array(self._rules, np.int64).reshape(-1, 11)
        rules[:, LAST] = np.cumsum([len(own) for own in self._actions])
        rules[1:, FIRST] = rules[:-1, LAST]
        return rules, np.array([a for own in self._actions for a in own], np.int64).reshape(-1, 6)

    def fired(self, log: np.ndarray) -> list[FiredEvent]:
        """The log's (entry, time) rows in words. Entries below zero are poles that opened."""
        events = []
        for entry, time in log.tolist():
            if entry >= 0:
                events.append(FiredEvent(time, *self.labels[int(entry)]))
            else:
                pole = -1 - int(entry)
                action = f"pole {letter(self.poles.conductor(pole))} opens"
                events.append(FiredEvent(time, self.poles.name(pole), action, "current zero"))
        # The poles at the two ends of a line often open together.
        return [e for e, before in zip(events, [None, *events]) if e != before]


_COLUMNS = {
    "margin": MARGIN,
    "hold": HOLD,
    "delay": DELAY,
    "enabled": ENABLED,
    "after": AFTER,
    "repeats": REPEATS,
    "located": LOCATED,
}
