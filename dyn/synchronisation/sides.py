"""The two live systems that the breaker parts, and the checks that it does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cases.case import Case
from ...cases.tables.synchronisation import Synchronisation
from ...errors import InputError, listing
from ...models.core.element import Branch, Shunt
from ...models.core.network import Network
from ...models.core.parameters import PHASES
from ...models.core.topology import islands
from ...steady.flow.solution import conditions_of

PLACE = "synchronisation"


@dataclass(frozen=True)
class Side:
    bus: str  # at the breaker
    buses: tuple[str, ...]
    generating: tuple[str, ...]  # in service, the largest first
    references: tuple[str, ...]  # those that set its angle and its frequency
    stiff: bool  # whether a source holds its frequency


class _Layout:
    """Which buses are joined, as the case stands."""

    def __init__(self, case: Case) -> None:
        groups = [group for group in case.groups if group.members[0].kind != "event"]
        network = Network(groups, case.bus_names, case.bus_kv, conditions_of(case, "flow", groups))
        found = islands(network)
        nodes = np.zeros(len(case.bus_names), np.int64)
        for conductor in reversed(PHASES):
            own = network.bus_nodes.get(conductor, nodes)
            nodes = np.where(own > 0, own, nodes)
        self.case = case
        self._label = dict(zip(case.bus_names, found.label[nodes].tolist()))
        self._references = {n for p in network.parts if p.references for n in p.group.names}

    def joined(self, one: str, other: str) -> bool:
        return self._label[self.case.name(one)] == self._label[self.case.name(other)]

    def side(self, bus: str) -> Side:
        case = self.case
        generating = [
            name
            for name, element in case.items()
            if isinstance(element, Shunt)
            and element.generates
            and element.closed is not False
            and self.joined(element.bus, bus)
        ]
        generating.sort(key=lambda name: -rating(case[name]))
        return Side(
            case.name(bus),
            tuple(name for name in case.bus_names if self.joined(name, bus)),
            tuple(generating),
            tuple(name for name in generating if name in self._references),
            any(case[name].kind == "source" for name in generating),
        )


def rating(element: Any) -> float:
    """In MVA; a source counts with its fault level."""
    if element.kind == "source":
        return element.sc_mva or np.inf
    return getattr(element, "total_mva", None) or getattr(element, "mva", None) or 0.0


def at_nominal_frequency(case: Case) -> Case:
    fast = [n for n, e in case.items() if e.generates and getattr(e, "frequency_hz", None)]
    return case.set({f"{name}.frequency_hz": None for name in fast})


def _check_roles(case: Case, table: Synchronisation) -> None:
    impedance = case[table.impedance]
    if impedance.kind != "impedance" or impedance.to_bus is None:
        cause = f"impedance = {table.impedance!r} is no impedance between two buses"
        raise InputError(cause, "Name an [impedance] in series with the breaker.", PLACE)
    for key in table.given("breaker", "bypass"):
        name = getattr(table, key)
        if not isinstance(case[name], Branch) or case[name].kind == "impedance":
            cause = f"{key} = {name!r} is a {case[name].kind}, which cannot join two systems"
            raise InputError(cause, "Name a breaker.", PLACE)
        if np.any(case[name].closed):
            raise InputError(
                f"{name} is closed, so {table.breaker} does not separate two live islands",
                f'Give it closed = false, or add set_before = {{ "{name}.closed" = false }}.',
                PLACE,
            )
    if table.bypass and case.name(table.bypass) == case.name(table.breaker):
        cause = f"{table.breaker} is both the breaker and the bypass"
        raise InputError(cause, "The bypass is a second breaker, across both.", PLACE)


def sides_of(case: Case, table: Synchronisation) -> tuple[Side, Side]:
    """The island and the grid."""
    _check_roles(case, table)
    name, layout = case.name(table.breaker), _Layout(case)
    ends = case[name].from_bus, case[name].to_bus
    headline = f"{name} does not separate two live islands"
    if layout.joined(*ends):
        raise InputError(
            f"{headline}: with it open, another path still joins {listing(ends)}",
            "Open that path too, or name the breaker that parts the island from the grid.",
            PLACE,
        )
    both = [layout.side(bus) for bus in ends]
    for side in both:
        if not side.references:
            remedy = "Each side needs a source, a machine or a grid-forming inverter in service."
            if side.generating:
                remedy = f"Give angle_deg to the unit that leads it, such as {side.generating[0]}."
            cause = f"{headline}: nothing sets the voltage and frequency of bus {side.bus}"
            raise InputError(cause, remedy, PLACE)
    _check_paths(case, table, [case[side.references[0]].bus for side in both])
    if table.island is None:
        both.sort(key=lambda s: (s.stiff, sum(rating(case[unit]) for unit in s.generating)))
    elif case.name(table.island) in both[1].buses:
        both.reverse()
    elif case.name(table.island) not in both[0].buses:
        cause = f"island = {table.island!r} is on neither side of {name}"
        raise InputError(cause, "Name a bus of the island.", PLACE)
    return both[0], both[1]


def _check_paths(case: Case, table: Synchronisation, homes: list[str]) -> None:
    """`homes` are the buses of a reference on each side."""

    def joined(**closed: bool) -> bool:
        changes = {f"{getattr(table, role)}.closed": own for role, own in closed.items()}
        return _Layout(case.set(changes)).joined(*homes)

    if joined(breaker=True, impedance=False):
        raise InputError(
            f"{table.impedance} is not in series with {table.breaker}",
            "All the current of the closing must pass through the impedance.",
            PLACE,
        )
    if table.bypass and not joined(breaker=True, impedance=False, bypass=True):
        raise InputError(
            f"{table.bypass} does not bypass {table.impedance}",
            f"Place it across the impedance, or across the impedance and {table.breaker}.",
            PLACE,
        )


def bypass_spans_breaker(case: Case, table: Synchronisation) -> bool:
    """Whether the bypass alone keeps the two sides joined, so that the breaker may open."""
    if table.bypass is None:
        return False
    breaker = case[table.breaker]
    layout = _Layout(case.set({f"{table.bypass}.closed": True}))
    return layout.joined(breaker.from_bus, breaker.to_bus)
