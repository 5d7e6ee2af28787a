"""Names the settings that contradict each other in an island, before the run and as islands form.

The engine's log is played back on a copy of the poles and the control modes, so each finding has
the time at which it began. The events that have a time are played ahead in the same way.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import listing, warn
from ...kernels.sparse.ordering import components
from ...kernels.tapes.workspace import ONE, ZERO
from ...models.core.element import Element
from ...models.machines.machine import SynchronousMachine
from ...results.store.run import FiredEvent
from ..engine import header, poles
from ..engine.engine import Engine
from ..engine.units import Unit
from ..events import script

_RECONNECTING_S = 10.0  # for this long, an isochronous unit may be on the grid unremarked


class Role(NamedTuple):
    name: str
    node: int
    forms: bool
    stiff: bool
    isochronous: int  # the slot that says so
    peers: frozenset[str]


class Finding(NamedTuple):
    cause: str
    remedy: str
    patience_s: float = 0.0


def _isochronous(unit: Unit, member: int, element: Element) -> int:
    names = [setpoint.name for setpoint in unit.system.setpoints]
    for k, name in enumerate(names):
        if name.rpartition(".")[2] == "isochronous":
            return int(unit.slots(("setpoint", k))[member])
    governor = getattr(element, "governor", None)
    no_droop = any(getattr(governor, key, None) == 0 for key in ("droop", "rselect"))
    only_speed = "governor.speed_ref" in names and "governor.pref" not in names
    return ONE if no_droop or only_speed else ZERO


class Contradictions:
    """Call `look` after the engine or a callback has moved. `log` has what was found."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._x = engine, engine.state.x[0, :, 0]
        self.log: list[FiredEvent] = []
        self._since: dict[Finding, float] = {}
        self._warned: set[Finding] = set()
        self._played = 0
        self._judged: tuple[dict[int, float], list[Finding]] = {-1: 0.0}, []  # the latest state
        self._survey()
        self._closed = engine.program.poles[:, poles.CLOSED]
        self._slots = np.array([*self._closed, *(r.isochronous for r in self._roles)], np.int64)
        self._state = dict(zip(self._slots.tolist(), self._x[self._slots]))
        self._needed = any(not r.forms or r.isochronous != ZERO for r in self._roles)
        if self._needed:
            for finding in self._findings(self._state):
                self._since[finding] = np.inf
                self._name(finding, 0.0, "at the start")
            self._foresee()

    def _survey(self) -> None:
        """Each generating unit's role, and the parts of the network that no pole divides."""
        assembly = self._engine.assembly
        network = assembly.network
        conducts = np.zeros(network.branches, bool)
        for block in network.blocks:
            conducts[block.branches] = block.conducts and block.kind != "switch"
        # A neutral that is not switched does not hold two islands together.
        neutrals = [nodes[nodes > 0] for c, nodes in network.bus_nodes.items() if c > 3]
        a = network.incidence
        a = a.only(~np.isin(a.columns, np.concatenate([np.zeros(0, np.int64), *neutrals])))
        node_of = np.zeros(network.branches, np.int64)
        node_of[a.rows] = a.columns
        left, right = [a.columns[conducts[a.rows]]], [node_of[a.rows[conducts[a.rows]]]]
        units = {n: (u, k) for u in assembly.units if u.members for k, n in enumerate(u.names)}
        self._roles: list[Role] = []
        for part in (part for part in network.parts if part.group.members[0].generates):
            own = np.hstack([block.branches for block in part.blocks])
            for name, element, branches in zip(part.group.names, part.group.members, own):
                nodes = node_of[branches[conducts[branches]]]
                if len(nodes := nodes[nodes > 0]):
                    left.append(nodes)
                    right.append(0 * nodes + nodes[0])
                    self._roles.append(self._role(name, element, nodes[0], units.get(name)))
        self._part = components(network.size, np.concatenate(left), np.concatenate(right))
        ends = a.only(np.isin(a.rows, assembly.poles.branches))
        pole_of = np.zeros(network.branches, np.int64)
        pole_of[assembly.poles.branches] = np.arange(len(assembly.poles.branches))
        self._links = pole_of[ends.rows], self._part[ends.columns], self._part[node_of[ends.rows]]
        self._on_a_bus = self._part[network.is_phase]

    def _role(self, name: str, element: Element, node: int, unit: tuple[Unit, int] | None) -> Role:
        stiff = element.kind in ("source", "waveform")
        forms = getattr(element, "forms_voltage", stiff or isinstance(element, SynchronousMachine))
        peers = getattr(getattr(element, "governor", None), "shares_with", None) or ()
        slot = ZERO if unit is None else _isochronous(*unit, element)
        return Role(name, node, forms, stiff, slot, frozenset(map(self._engine.case.name, peers)))

    def _findings(self, state: dict[int, float]) -> list[Finding]:
        if state != self._judged[0]:
            self._judged = dict(state), list(self._judgement(state))
        return self._judged[1]

    def _judgement(self, state: dict[int, float]) -> Iterator[Finding]:
        pole, near, far = self._links
        joined = np.array([state[slot] > 0 for slot in self._closed.tolist()], bool)[pole]
        label = components(len(self._part), near[joined], far[joined])
        with_buses = set(label[self._on_a_bus].tolist())
        islands: dict[int, list[Role]] = {}
        for role in self._roles:
            if (island := int(label[self._part[role.node]])) in with_buses:
                islands.setdefault(island, []).append(role)
        for roles in islands.values():
            yield from _judge(roles, [r for r in roles if state[r.isochronous] > 0.5])

    def _play(self, state: dict[int, float], entry: int, waits: bool) -> None:
        """Apply an entry. If poles `wait` for a current zero, they have their own entries."""
        program = self._engine.program
        if entry < 0:
            state[int(self._closed[-1 - entry])] = 0.0
            return
        first, last = program.rules[entry, [script.FIRST, script.LAST]]
        for kind, target, value in program.actions[first:last, : script.RAMP].tolist():
            if kind == script.SET:
                if target in state:
                    state[target] = self._x[value]
            elif kind != script.OPEN or not waits:
                state[int(self._closed[target])] = float(kind == script.CLOSE)

    def _foresee(self) -> None:
        """Warn of what the timed events lead to, unless other events may step in."""
        engine, x = self._engine, self._x
        if any(event.when is not None and event.enabled for event in engine.case.events.values()):
            return
        rules = engine.program.rules
        due = x[rules[:, script.STATE] + script.DUE]
        follows = np.flatnonzero((rules[:, script.AFTER] >= 0) & (x[rules[:, script.ENABLED]] > 0))
        for _ in follows:
            due[follows] = due[rules[follows, script.AFTER]] + x[rules[follows, script.DELAY]]
        state = dict(self._state)
        for time in np.unique(due[due < engine.timing.steps * engine.timing.step]):
            for rule in np.flatnonzero(due == time):
                self._play(state, int(rule), waits=False)
            for finding in self._findings(state):
                if not finding.patience_s:
                    self._warn(finding, f"as the events stand, from {time:g} s")

    def look(self) -> None:
        if not self._needed:
            return
        engine, state = self._engine, self._state
        entries = engine.state.log[0, 0, self._played : int(self._x[header.LOGGED])].tolist()
        self._played += len(entries)
        for k, (entry, time) in enumerate(entries):
            self._play(state, int(entry), waits=engine.program.emt)
            if k + 1 == len(entries) or entries[k + 1][1] > time:
                self._review(time, set(self._findings(state)))
        now = max(engine.reached, 0) * engine.timing.step
        actual = dict(zip(self._slots.tolist(), self._x[self._slots].tolist()))
        self._review(now, set(self._since if actual == state else self._findings(actual)))
        self._state = actual

    def _review(self, time: float, findings: set[Finding]) -> None:
        """`findings` hold from `time` on."""
        for finding in sorted(findings):
            self._since.setdefault(finding, time)
        for finding, since in self._since.items():
            if time >= since + finding.patience_s:
                self._name(finding, since, f"from {since:.6g} s")
                self._since[finding] = np.inf
        self._since = {f: since for f, since in self._since.items() if f in findings}

    def _name(self, finding: Finding, time: float, when: str) -> None:
        self.log.append(FiredEvent(time, "island", "note", finding.cause))
        self._warn(finding, when)

    def _warn(self, finding: Finding, when: str) -> None:
        if finding not in self._warned:
            self._warned.add(finding)
            warn(f"{when}, {finding.cause}. {finding.remedy}")


def _judge(roles: list[Role], isochronous: list[Role]) -> Iterator[Finding]:
    """What is wrong with the units of one island."""
    names = listing(role.name for role in isochronous)
    if not any(role.forms for role in roles):
        yield Finding(
            f"nothing forms the voltage in the island of {listing(role.name for role in roles)}",
            "Give it a machine or a grid-forming inverter, or protection that trips them.",
        )
    elif isochronous and (stiff := [role.name for role in roles if role.stiff]):
        yield Finding(
            f"{listing(stiff)} sets the frequency, which {names} would hold isochronously",
            "Change to droop while on the grid.",
            _RECONNECTING_S,
        )
    elif len(isochronous) > 1 and not _share(isochronous):
        yield Finding(
            f"{names} are isochronous in one island, with no sharing of the load",
            "Put all but one in droop, or join the governors by shares_with.",
        )


def _share(units: list[Role]) -> bool:
    """Whether there is one unit whose load all the others follow, directly or through others."""
    for leader in units:
        led = {leader.name}
        for _ in units:
            led |= {unit.name for unit in units if unit.peers & led}
        if len(led) == len(units):
            return True
    return False
