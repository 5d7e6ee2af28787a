"""Lays a case out in a workspace: the network, the devices, the meters and the script."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from ...cases.case import Case
from ...errors import InputError, listing, suggest
from ...kernels.tapes.tape import Tape
from ...kernels.tapes.workspace import Workspace
from ...models.core.circuit import Circuit
from ...models.core.device import Device
from ...models.core.element import Element
from ...models.core.group import Variants, piecewise
from ...models.core.network import Network
from ...models.core.tracing import Members, channel_form, trace
from ...steady.flow.solution import Solution, conditions_of
from ..events.derivation import Derivations
from ..events.plan import Plan
from ..events.script import Script
from ..settings import Timing
from . import header, poles
from .companion import Companion
from .coupling import Coupling
from .signals import Signal, Signals
from .units import Unit


class Assembly:
    def __init__(
        self,
        case: Case,
        flow: Solution,
        timing: Timing,
        variants: Mapping[str, Variants],
        settable: Sequence[str],
        record: Sequence[str] | None,
        lanes: int,
        switched: Collection[str] = (),
    ) -> None:
        """A callback may set the keys `settable`. `switched` elements get poles anyway."""
        self.case, self.flow = case, flow
        groups = [group.varied(variants) for group in case.groups]
        self.plan = Plan(case, groups, settable)
        table = case.simulation
        options: dict[str, Any] = {
            "loads": table.loads,
            "step_s": timing.step,
            "start": table.start,
        }
        if table.follow_frequency and timing.mode == "phasor":
            options["follow_frequency"] = True
        self._conditions = conditions_of(case, timing.mode, groups, **options)  # type: ignore[arg-type]
        targets = (event.open or event.close for event in case.events.values())
        worked = {case.name(name) for name in (*targets, *switched) if name}
        while True:  # a device may turn out to command an element that has no poles yet
            self.network: Network = flow.network_for(
                self._conditions, groups, switched=worked, changes=self.plan.spans
            )
            self.units = [unit for part in self.network.parts for unit in self._devices(part)]
            if worked.issuperset(commanded := self._commanded()):
                break
            worked |= commanded
        self.signals = Signals(self.network, self.units)
        self.recorded = self.signals.chosen(record)
        self._add_meters()

        self.space = space = Workspace(lanes, header.SIZE)
        space.live.append((header.KINKED, header.KINKED + 1))
        self.derivations = Derivations(space, self.network, self.plan, len(flow.solved))
        for unit in self.units:
            unit.place(space)
            self._bind(unit)
        self.companion = Companion(space, self.network, self.derivations, self.units)
        self.poles = self.companion.poles
        self.script = Script(case, space, self.network, self.poles, self.units)
        waiting = np.arange(len(self.poles.table)) if switched else self.script.opened_poles()
        waiting = waiting[: len(waiting) * self.companion.emt]
        self.coupling = Coupling(self.companion, self.units, self.poles.branches[waiting])
        self.poles.table[:, poles.CURRENT] = self.companion.currents[self.poles.branches]
        self._link()

    def _devices(self, part: Circuit) -> list[Unit]:
        if type(part.group.members[0]).dynamics is Element.dynamics:
            return []

        def unit(members: Members) -> Unit:
            device = trace(Device, self.network, members, lambda e, d: e.dynamics(d), part.changes)
            form = partial(channel_form, self.network, members)
            return Unit(device, members.group.names, members.value, form, members)

        units = piecewise(Members.of(part), unit)
        return [
            u
            for u in units
            if u.device.drives or u.device.commands or u.device.nudges or u.system.signals
        ]

    def units_of(self, part: Circuit) -> list[Unit]:
        return [unit for unit in self.units if unit.members and unit.members.part is part]

    def _bind(self, unit: Unit) -> None:
        """Let the fields that follow from changing keys follow them."""
        home = (unit.members.part, unit.members.index) if unit.members else unit.rated_by
        for key in unit.keys("parameter", "given") if home and home[0].changes else ():
            assert home is not None
            number, component = (key, 0) if key[0] == "parameter" else (key[:3], key[3])
            number = number if unit.members else ("rating", key[1])
            self.derivations.bind(
                home[0], number, unit.slots(key), component=component, members=home[1]
            )

    def _commanded(self) -> set[str]:
        names = set()
        for unit in self.units:
            targets = [
                c.target for c in unit.device.commands if c.action not in ("note", "trigger")
            ]
            targets += [key[1] for key in _leaves(unit, "closed")]
            for target in targets:
                if not isinstance(target, str):
                    names |= {self.case.name(unit.target(target, k)) for k in range(len(unit))}
        return {name for name in names if self.case[name].kind != "breaker"}

    def _add_meters(self) -> None:
        read: dict[tuple[Unit, Hashable], list[Signal]] = {}
        for unit in self.units:
            for key in _leaves(unit, "signal"):
                names = (
                    ".".join(filter(None, [unit.target(key[1], k), key[2]]))
                    for k in range(len(unit))
                )
                read[unit, key] = [
                    self.signals.find(name, self.case.place(own))
                    for name, own in zip(names, unit.names)
                ]
        for signal in (*self.recorded, *(signal for own in read.values() for signal in own)):
            self.signals.want(signal)
        flow = self.flow
        nodes = np.max(list(flow.network.bus_nodes.values()), axis=0).clip(0)
        for conductor in (3, 2, 1):
            own = flow.network.bus_nodes.get(conductor, nodes)
            nodes = np.where(own > 0, own, nodes)
        self.units += self.signals.meters(flow.islands.frequency_hz[nodes] / self.case.frequency_hz)
        for (unit, key), signals in read.items():
            unit.sources[key] = [self.signals.source(signal) for signal in signals]
        readers = [unit for unit in self.units if unit.sources]
        for _ in range(min(len(readers), 4)):
            for unit in readers:
                others = (
                    s.level for own in unit.sources.values() for s, _, _ in own if s is not unit
                )
                unit.level = 1 + max(others, default=0)

    def _link(self) -> None:
        """Tapes for what passes between devices: signals, the state of poles, and nudges."""
        self.links = [
            Tape() for _ in range(1 + max((unit.level for unit in self.units), default=0))
        ]
        self.pole_states, self.nudges = Tape(), Tape()
        self.closed: dict[tuple[Unit, Hashable], np.ndarray] = {}
        for unit in self.units:
            for key in unit.keys("signal"):
                sources = [own.slots(("report", q))[member] for own, member, q in unit.sources[key]]
                self.links[unit.level].add(unit.slots(key), start=np.array(sources))
            for key in _leaves(unit, "closed"):
                own = [self.script.poles_for(unit, key[1], member) for member in range(len(unit))]
                chosen = [p[key[2] % len(p)] for p in own]
                self.closed[unit, key] = self.poles.closed_at_first[chosen]
                if key in unit.fields:
                    states = self.poles.table[chosen, poles.CLOSED]
                    self.pole_states.add(unit.slots(key), start=states)
            for k, (field, key, _) in enumerate(unit.device.nudges):
                for member, rate in enumerate(unit.slots(("nudge", k))):
                    slot = self._nudged(unit.target(field, member), key, unit.place_of(member))
                    self.nudges.add(np.array([slot]), (None, rate, header.ELAPSED), start=slot)

    def setpoints(self, name: str) -> dict[str, int]:
        """The slots of an element's set-points, such as "exciter.vref"."""
        return {
            setpoint.name: int(unit.slots(("setpoint", k))[unit.names.index(name)])
            for unit in self.units
            if unit.members is not None and name in unit.names
            for k, setpoint in enumerate(unit.system.setpoints)
            if setpoint.name in unit.system.signals
        }

    def _nudged(self, element: str, key: str, place: str) -> int:
        name = self.case.name(element)
        slots = {own.casefold(): slot for own, slot in self.setpoints(name).items()}
        if key.casefold() in slots:
            return slots[key.casefold()]
        offer = f"Its set-points are {listing(self.setpoints(name))}." if slots else "It has none."
        offer = (
            suggest(key, slots) if get_close_matches(key.casefold(), slots, cutoff=0.8) else offer
        )
        remedy = f"{offer} To change one of its keys, use an event with `set`."
        raise InputError(f"only a set-point can be nudged, and {name}.{key} is none", remedy, place)

    def setpoint(self, element: str, key: str, place: str = "") -> int:
        name = self.case.name(element)
        slots = self.setpoints(name)
        for own, slot in slots.items():
            if own.casefold() == key.casefold():
                return slot
        if key.casefold() == "closed":
            remedy = f'Switch it with close = "{name}" or open = "{name}".'
        elif getattr(self.case[name], key.casefold(), 0) is None:
            remedy = f"Give {key} a first value in the case."
        elif slots and not get_close_matches(key.casefold(), slots, cutoff=0.8):
            remedy = f"Its set-points are {listing(slots)}; its numeric keys can be set too."
        else:
            remedy = suggest(key, [*slots, *dict(_numbers(self.case[name].model_dump()))])
        raise InputError(f"{name} has no set-point or number {key} to change", remedy, place)

    def slot_of(self, signal: Signal) -> int:
        unit, member, quantity = self.signals.source(signal)
        return int(unit.slots(("report", quantity))[member])


def _numbers(table: Any, prefix: str = "") -> list[tuple[str, float]]:
    if isinstance(table, dict):
        return [pair for key, item in table.items() for pair in _numbers(item, f"{prefix}{key}.")]
    return [(prefix[:-1], table)] if isinstance(table, float) else []


def _leaves(unit: Unit, kind: str) -> list[Any]:
    return [key for key in unit.system.graph.leaves.values() if key[0] == kind]  # type: ignore[index]
