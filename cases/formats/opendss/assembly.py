"""Gathers a finished script's elements into the tables of a case."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from ....errors import InputError
from ....models.core.parameters import PHASES
from .objects import DssObject, Element, Terminal
from .shapes import Spectrum
from .study import Origin, Study
from .syntax import explained

Table = dict[str, Any]
_NEAR_BASE = 0.25  # a listed voltage base further than this from a bus's level is not its base


@lru_cache(maxsize=256)
def _base(bases: tuple[float, ...], level: float, rated: float) -> float:
    """The listed base nearest to a bus's voltage at no load, or else a rated voltage."""
    base = min(bases, key=lambda kv: abs(level / kv - 1), default=math.inf)
    if abs(level / base - 1) < _NEAR_BASE:
        return base
    return float(f"{rated if abs(level / rated - 1) < _NEAR_BASE else level:.4g}")


class Assembly:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.data: dict[str, Any] = {}
        self.origins: dict[str, Origin] = {}
        self.ends: dict[Element, list[Terminal]] = {}
        self.kv: dict[str, float] = {}
        self.line_constants: dict[Any, Table] = {}
        self._current: DssObject = study.objects["vsource"]["source"]
        self._spectra: dict[str, str | None] = {}
        self._out: set[Element] = set()
        self.frequency_hz: float = study.objects["vsource"]["source"].frequency
        with self._explained():
            self._connect()
            self._find_levels()
            self._taken = {element.label for element in study.elements} | self.kv.keys()
            for element in study.elements:
                self._current = element
                if element.opened and element in self.ends:
                    self._open(element)
            for element in study.elements:
                self._current = element
                if element in self.ends:
                    element.write(self, self.ends[element])
        levels = {kv: {"kv": kv} for kv in set(self.kv.values())}  # a shared table is checked once
        self.data = {
            "title": study.title,
            "frequency_hz": self.frequency_hz,
            "dead_loads": True,
            "simulation": {"conductors": True} | self.data.pop("simulation", {}),
            "bus": {bus: levels[kv] for bus, kv in self.kv.items()},
        } | self.data

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, ArithmeticError) as error:
            raise InputError(
                *explained(error), f"{self._current.origin}: {self._current}"
            ) from None

    def _connect(self) -> None:
        """Find each element's terminals. A disabled one stays, open, if its nodes are all there."""
        disabled: dict[Element, list[Terminal]] = {}
        for element in self.study.elements:
            self._current = element
            (self.ends if element.enabled else disabled)[element] = element.terminals()
        if disabled:
            buses = {bus for ends in disabled.values() for bus, _ in ends}
            present = {
                (bus, n)
                for ends in self.ends.values()
                for bus, nodes in ends
                if bus in buses
                for n in nodes
            }
            for element, ends in disabled.items():
                wanted = {(bus, node) for bus, nodes in ends for node in nodes if node}
                if wanted and wanted <= present:
                    self.ends[element] = ends
                    self._out.add(element)

    def _find_levels(self) -> None:
        """Give each bus its nominal voltage, going out from the sources through the ratios."""
        at_bus: dict[str, list[Element]] = defaultdict(list)
        for element, ends in self.ends.items():
            for bus, _ in ends:
                at_bus[bus].append(element)
        found = self.kv

        def spread(starts: Iterable[Element], through_open: bool) -> None:
            queue: deque[str] = deque()
            for element in starts:
                if (bus := self.ends[element][0][0]) not in found:
                    found[bus] = _base(
                        self.study.voltage_bases, element.rated_kv(), element.rated_kv()
                    )
                queue.append(bus)
            while queue:
                bus = queue.popleft()
                for element in at_bus[bus]:
                    ends = self.ends[element]
                    if len(ends) > 1 and (through_open or element not in parted):
                        for other, _ in ends:
                            if other not in found:
                                found[other] = self._level(element, bus, other)
                                queue.append(other)

        parted = self._out | {e for e in self.ends if e.opened and len(e.opened) >= e.phases}
        spread((e for e in self.study.objects["vsource"].values() if e in self.ends), False)
        dead = [e for bus in at_bus if bus not in found for e in at_bus[bus]]
        for element in dead:
            if element.kind == "load" and element not in self._out:
                element.note("no source reaches it, so it draws nothing")
        spread((e for e in dead if self.ends[e][0][0] in found), True)
        for element in sorted(dead, key=lambda e: not e.rated_kv()):
            for bus, _ in self.ends[element]:
                if bus not in found:
                    known = [b for b, _ in self.ends[element] if b in found]
                    found[bus] = (
                        self._level(element, known[0], bus)
                        if known
                        else _base(
                            self.study.voltage_bases,
                            element.rated_kv() or 1.0,
                            element.rated_kv() or 1.0,
                        )
                    )
                    spread((e for e in at_bus[bus] if self.ends[e][0][0] == bus), True)
        self.kv = {bus: self.study.bus_kv.get(bus, found[bus]) for bus in at_bus}
        self.origins = {bus: elements[0].origin for bus, elements in at_bus.items()}

    def _level(self, element: Element, known: str, other: str) -> float:
        if (ratios := element.ratios(self.ends[element])) is None:
            return self.kv[known]
        buses = [bus for bus, _ in self.ends[element]]
        near, far = ratios[buses.index(known)], ratios[buses.index(other)]
        level = self.kv[known] * far / near
        return self.kv[known] if near == far else _base(self.study.voltage_bases, level, far)

    def _open(self, element: Element) -> None:
        """Take an element out, or if it stays partly connected put a breaker at its terminal."""
        ends = self.ends[element]
        poles = [
            [(t, k) not in element.opened for k in range(len(e[1]))] for t, e in enumerate(ends)
        ]
        parted = [not any(closed[: element.phases]) for closed in poles]
        if all(parted) or (any(parted) and element.is_switch):
            self._out.add(element)
            return
        for t, ((bus, nodes), closed) in enumerate(zip(ends, poles)):
            if not all(closed):
                inner = self._free(f"{element.label}_end{t + 1}")
                self.kv[inner], self.origins[inner] = self.kv[bus], element.origin
                live = [k for k, node in enumerate(nodes) if node or not closed[k]]
                own = tuple(live.index(k) + 1 if k in live else 0 for k in range(len(nodes)))
                table = self.branch(
                    (bus, tuple(nodes[k] for k in live)), (inner, tuple(own[k] for k in live))
                )
                states = [closed[k] for k in live]
                table["closed"] = states if any(states) else False
                self.add("breaker", element, table, f"_switch{t + 1}")
                ends[t] = (inner, own)

    def _free(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def name_of(self, element: Element) -> str:
        if (name := element.label) not in self.kv:
            return name
        while name in self._taken:
            name += "_"
        return name

    def add(self, kind: str, element: Element, table: Table, suffix: str = "") -> None:
        """Add an element's table; a further one for the same element takes a suffix."""
        name = self._free(element.label + suffix) if suffix else self.name_of(element)
        if element in self._out:
            table["closed"] = False
        self.data.setdefault(kind, {})[name] = table
        self.origins[name] = element.origin

    @staticmethod
    def branch(near: Terminal, far: Terminal) -> Table:
        table: Table = {"from": near[0], "to": far[0]}
        if near[1] != PHASES:
            table["phases"] = near[1]
        if far[1] != near[1]:
            table["to_phases"] = far[1]
        return table

    def spectrum(self, spectrum: Spectrum) -> str | None:
        """The name of a spectrum in the case, if it has any harmonic."""
        if spectrum.name not in self._spectra:
            table, name = spectrum.table(), None
            if set(table.get("orders", ())) - {1}:
                name = self._free(f"spectrum_{spectrum.name}")
                self.data.setdefault("spectrum", {})[name] = table
                if spectrum.origin.line:
                    self.origins[name] = spectrum.origin
            self._spectra[spectrum.name] = name
        return self._spectra[spectrum.name]
