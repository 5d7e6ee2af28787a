"""What a case is made of: where each element is, and which buses form islands."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.sparse.ordering import components
from ..models.core.element import Bus
from ..models.core.group import at, name_fields
from .case import Case

_CONNECTS = ("bus", "from_bus", "to_bus", "returns_bus")


class Island(NamedTuple):
    buses: list[str]
    references: list[str]  # what sets its voltage and frequency; none if it is dead


def connections(case: Case) -> dict[str, list[str]]:
    """The buses that each element is on. Those that it only watches are left out."""
    found = {}
    for group in case.groups:
        first = group.members[0]
        paths = [
            path
            for path, kind in name_fields(first)
            if kind == "bus" and path[-1] in _CONNECTS and (len(path) == 1 or path[0] == "windings")
        ]
        if not isinstance(first, Bus) and first.kind not in ("event", "relay"):
            for name, member in zip(group.names, group.members):
                found[name] = list(dict.fromkeys(case.name(at(member, path)) for path in paths))
    return {name: found[name] for name in case if found.get(name)}


def is_reference(element: Any) -> bool:
    return element.kind in ("source", "waveform") or getattr(element, "is_reference", False)


def islands_of(case: Case) -> list[Island]:
    """With the switches as they start; the largest first."""
    index = {bus: k for k, bus in enumerate(case.bus_names)}
    closed = {n: b for n, b in connections(case).items() if case[n].closed is not False}
    links = [(index[first], index[other]) for first, *others in closed.values() for other in others]
    labels = components(len(index), *np.array(links, np.int64).reshape(-1, 2).T).tolist()
    islands: dict[int, Island] = {}
    for bus, label in zip(case.bus_names, labels):
        islands.setdefault(label, Island([], [])).buses.append(bus)
    for name, buses in closed.items():
        if is_reference(case[name]):
            islands[labels[index[buses[0]]]].references.append(name)
    return sorted(islands.values(), key=lambda island: -len(island.buses))
