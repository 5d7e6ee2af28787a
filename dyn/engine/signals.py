"""Which signals a run has, and the meters that it takes to give those that are wanted."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError, suggest
from ...models.core.circuit import Circuit, Conditions
from ...models.core.device import Device
from ...models.core.meters import Meter, Place, quantities
from ...models.core.network import Form, Network, per_member
from ...models.core.parameters import PHASES
from ...models.core.tracing import Channel, channel_of
from .circuit_numbers import rating_of
from .units import Unit

_ALL_UP_TO, _MAIN_UP_TO = 12, 60  # buses: what is recorded when nothing is asked for
_MAIN = re.compile(r"v[a-z\d]_kv|v._rms_pu|v_pu|angle_deg|frequency_hz|closed")
_MAIN_AT_TERMINALS = re.compile(r"i[a-z\d]_ka|current_pu|p_mw|q_mvar|closed")


@dataclass(eq=False)
class Site:
    """Like buses, or one terminal of like elements: where meters can stand."""

    names: Sequence[str]
    place: Place
    buses: np.ndarray
    ends: np.ndarray  # (members, conductors): the nodes of a bus, the pins of a terminal
    part: Circuit | None = None
    wanted: dict[int, dict[str, None]] = field(default_factory=dict)  # by member


@dataclass(eq=False)
class Signal:
    name: str
    home: Unit | Site
    member: int
    quantity: str


class Signals:
    def __init__(self, network: Network, units: Sequence[Unit]) -> None:
        self.network = network
        self.homes: list[Unit | Site] = [*units, *_bus_sites(network), *_terminal_sites(network)]
        self._owners: dict[str, list[tuple[Unit | Site, int]]] = {}
        for home in self.homes:
            for member, name in enumerate(home.names):
                self._owners.setdefault(name.casefold(), []).append((home, member))
        self._metered: dict[tuple[Site, int], tuple[Unit, int]] = {}

    @staticmethod
    def _offered(home: Unit | Site) -> Any:
        return home.system.signals if isinstance(home, Unit) else quantities(home.place)

    def _of(self, owner: str) -> Iterator[Signal]:
        for home, member in self._owners.get(owner.casefold(), ()):
            for quantity in self._offered(home):
                yield Signal(f"{home.names[member]}.{quantity}", home, member, quantity)

    def find(self, name: str, place: str = "") -> Signal:
        """A signal by its full name. A device's own signal hides a meter's of the same name."""
        parts = name.replace("`", "").split(".")
        owners = [".".join(parts[:k]) for k in range(len(parts) - 1, 0, -1)]
        for owner in owners:
            quantity = ".".join(parts)[len(owner) + 1 :].casefold()
            for home, member in self._owners.get(owner.casefold(), ()):
                for known in self._offered(home):
                    if known.casefold() == quantity:
                        return Signal(f"{home.names[member]}.{known}", home, member, known)
        known = [signal.name for owner in owners for signal in self._of(owner)]
        if known:
            raise InputError(f"there is no signal {name}", suggest(name, known), place)
        everyone = {own for home in self.homes for own in home.names}
        remedy = f"A signal is Element.quantity_unit. {suggest(parts[0], sorted(everyone))}"
        raise InputError(f"there is no signal {name}", remedy, place)

    def matching(self, pattern: str) -> list[Signal]:
        pattern = pattern.replace("`", "")
        pieces = re.split(r"[*?]|\[.+?\]", pattern.casefold())
        if len(pieces) == 1:
            return [self.find(pattern)]
        fits = re.compile(fnmatch.translate(pattern), re.IGNORECASE).match
        head, tail = pieces[0], pieces[-1]
        found = []
        for home in self.homes:
            likely = [
                q for q in self._offered(home) if q.casefold()[-len(tail) :] in tail or not tail
            ]
            for member, owner in enumerate(home.names if likely else ()):
                if f"{owner.casefold()}."[: len(head)] == head[: len(owner) + 1]:
                    names = ((f"{owner}.{quantity}", quantity) for quantity in likely)
                    found += [Signal(name, home, member, q) for name, q in names if fits(name)]
        if not found:
            everyone = sorted({own for home in self.homes for own in home.names})
            raise InputError(f"no signal matches {pattern}", suggest(head.rstrip("."), everyone))
        return found

    def usual(self) -> list[Signal]:
        """Everything for a small case; for larger ones, ever less of the network."""
        size, found = len(self.network.bus_names), []
        for home in self.homes:
            offered = list(self._offered(home))
            if isinstance(home, Unit):
                offered = [q for q in offered if size <= _MAIN_UP_TO or "." not in q]
            elif size > _MAIN_UP_TO:
                few = ("p_mw", "q_mvar") if home.part and _generates(home.part) else ()
                offered = [q for q in offered if q in (few if home.part else ("v_pu", "angle_deg"))]
            elif size > _ALL_UP_TO:
                offered = list(
                    filter((_MAIN_AT_TERMINALS if home.part else _MAIN).fullmatch, offered)
                )
            for member, owner in enumerate(home.names):
                found += [Signal(f"{owner}.{q}", home, member, q) for q in offered]
        return found

    def chosen(self, patterns: Sequence[str] | None) -> list[Signal]:
        found = (
            self.usual() if patterns is None else [s for p in patterns for s in self.matching(p)]
        )
        once: dict[str, Signal] = {}
        for signal in found:
            once.setdefault(signal.name, signal)
        return list(once.values())

    @staticmethod
    def want(signal: Signal) -> None:
        home = signal.home
        wanted = (
            home.wanted if isinstance(home, Unit) else home.wanted.setdefault(signal.member, {})
        )
        wanted[signal.quantity] = None

    def meters(self, bus_speed: np.ndarray) -> list[Unit]:
        """The meters for all that has been wanted."""
        units = []
        for site in self.homes:
            if isinstance(site, Site):
                alike: dict[tuple[str, ...], list[int]] = {}
                for member, wanted in site.wanted.items():
                    alike.setdefault(tuple(sorted(wanted)), []).append(member)
                for names, members in alike.items():
                    units.append(self._meter(site, np.array(members), names, bus_speed))
                    self._metered |= {(site, m): (units[-1], k) for k, m in enumerate(members)}
        return units

    def source(self, signal: Signal) -> tuple[Unit, int, str]:
        """The unit and the member that report a wanted signal."""
        if isinstance(signal.home, Unit):
            return signal.home, signal.member, signal.quantity
        return *self._metered[signal.home, signal.member], signal.quantity

    def _meter(self, site: Site, index: np.ndarray, names: tuple[str, ...], speed: Any) -> Unit:
        network, part, size = self.network, site.part, site.ends.shape[1]
        facts: dict[str, Any] = {
            "kv": network.bus_kv[site.buses][:, None],
            "mva": network.conditions.base_mva,
            "sign": 1.0,
            "speed": speed[site.buses],
        }
        if part is not None:
            facts |= rating_of(part.group.stacked)
            facts["sign"] = -1.0 if _generates(part) else 1.0

        def form(port: str, quantity: str, channel: Channel) -> Form:
            ends = (part.terminals["to"].pins.ids if part and port == "far" else site.ends)[index]
            if quantity == "current":
                whole = network.pin_currents(ends)
            else:
                whole = network.form(nodes=network.pin_node[ends] if part else ends)
            return channel_of(whole, size, np.arange(len(index)), channel)

        unit = Unit(
            _traced_meter(network.conditions, site.place, size, names),
            [site.names[member] for member in index],
            lambda key: per_member(facts[key[1]], len(site.names))[index],
            form,
        )
        unit.wanted, unit.rated_by = dict.fromkeys(names), (part, index) if part else None
        return unit


def _generates(part: Circuit) -> bool:
    return part.group.members[0].generates


@cache
def _traced_meter(
    conditions: Conditions, place: Place, size: int, names: tuple[str, ...]
) -> Device:
    facts = dict.fromkeys(("kv", "mva", "sign", "speed"), False)
    device = Device(conditions, {"here": size, "far": size}, facts)
    with device.system.tracing():
        device.system.graph.vanishes = None
        Meter(device, place).offer(names)
        device.close()
    return device


def _bus_sites(network: Network) -> Iterator[Site]:
    conductors = np.array(list(network.bus_nodes))
    nodes = np.stack(list(network.bus_nodes.values()), axis=1)
    alike: dict[Hashable, list[int]] = {}
    for bus, present in enumerate(nodes > 0):
        alike.setdefault(present.tobytes(), []).append(bus)
    for members in alike.values():
        present, buses = nodes[members[0]] > 0, np.array(members)
        if present.any():
            own = PHASES if network.balanced else tuple(conductors[present].tolist())
            names = [network.bus_names[bus] for bus in members]
            yield Site(names, Place(own, None), buses, nodes[buses][:, present])


def _terminal_sites(network: Network) -> Iterator[Site]:
    for part in network.parts:
        poles = next((len(block.closed) for block in part.worked_switches), 0)
        for end, terminal in part.terminals.items():
            far = part.terminals.get("to")
            across = not end and far is not None and len(far.pins) == len(terminal.pins)
            own = PHASES if network.balanced else terminal.conductors
            place = Place(own, end, across, 0 if end else poles)
            yield Site(part.group.names, place, terminal.buses, terminal.pins.ids, part)
