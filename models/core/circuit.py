"""What an element's `circuit` method is given, to add the branches of a whole group.

Units are kV (to earth), kA, ohm, siemens, henry and farad. Phasors are RMS. A branch's current
flows in at the plus end of its winding, whose voltage is u:

    series:  u = R i + d(L i)/dt + emf        shunt:  i = G u + d(C u)/dt - injection
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ...errors import InputError
from .group import Group, NameField, Path
from .parameters import PHASES
from .wiring import POSITIVE, Coupling, Entries, Pins, Windings, entries

Study = Literal["flow", "fault", "harmonic", "phasor", "emt"]
EARTH = 0  # the node
CLOSED_OHM_PER_KV = 1e-7  # small beside any real branch, yet leaving a switch's current 9 digits
CHOP_KA = 0.001
EASED = 1e-4  # the share of its conductance that a pole has once its device has eased it


@dataclass(frozen=True)
class Conditions:
    """What holds for every element of a network."""

    study: Study
    balanced: bool
    frequency_hz: float
    base_mva: float
    options: tuple[tuple[str, Any], ...] = ()  # such as q_limits, loads, step_s and start

    @property
    def omega(self) -> float:
        return math.tau * self.frequency_hz

    def option(self, name: str, default: Any = None) -> Any:
        return dict(self.options).get(name, default)


@dataclass
class Block:
    """Coupled branches, the same for each member of a group."""

    kind: Literal["series", "shunt", "switch"]
    windings: Windings
    branches: np.ndarray  # (members, windings)
    resistive: Entries = field(default_factory=dict)  # R; for a shunt or a closed switch, G
    reactive: Entries = field(default_factory=dict)  # L or C
    response: Callable[[Any], Coupling] | None = None  # admittance at an angular frequency
    source: list[Any] | None = None  # each winding's emf or injection, as a phasor
    flux: bool = False
    closed: tuple[bool, ...] = ()
    poles: tuple[int, ...] = ()  # the conductor that each pole of a switch is in
    chop_ka: Any = CHOP_KA
    guess: Any = None  # an admittance that stands for a port at the start of a power flow
    conducts: bool = True
    driven_response: Callable[[Any], Coupling] | None = None

    @property
    def stores(self) -> np.ndarray:
        """By member, whether it has any inductance or capacitance."""
        found = np.zeros(len(self.branches), bool)
        for value in self.reactive.values():
            found |= np.atleast_2d(value).any(axis=1)
        return found


@dataclass
class Terminal:
    pins: Pins
    buses: np.ndarray
    conductors: tuple[int, ...]


@dataclass
class Reference:
    pins: Pins
    frequency_hz: Any
    voltage: Any  # phase a in kV, or None where a source in the circuit sets it


class Span(NamedTuple):
    """The least and the greatest value that a key starts with, or that events give it."""

    low: np.ndarray
    high: np.ndarray


class Nodes:
    """Numbers the nodes, pins and branches of a network as its elements ask for them."""

    def __init__(self, bus_kv: np.ndarray) -> None:
        self.bus_kv = bus_kv
        self.of_conductor: dict[int, np.ndarray] = {0: np.zeros(len(bus_kv), np.int64)}
        self.kv: list[np.ndarray] = [np.ones(1)]
        self.pin_nodes: list[np.ndarray] = []
        self.count, self.pins, self.branches = 1, 0, 0

    def copy(self) -> Nodes:
        twin = Nodes(self.bus_kv)
        vars(twin).update(vars(self), kv=self.kv[:], pin_nodes=self.pin_nodes[:])
        twin.of_conductor = {c: nodes.copy() for c, nodes in self.of_conductor.items()}
        return twin

    def new(self, kv: np.ndarray) -> np.ndarray:
        self.kv.append(kv.ravel())
        self.count += kv.size
        return np.arange(self.count - kv.size, self.count).reshape(kv.shape)

    def on_bus(self, buses: np.ndarray, conductor: int) -> np.ndarray:
        if conductor not in self.of_conductor:
            self.of_conductor[conductor] = np.full(len(self.bus_kv), -1)
        nodes = self.of_conductor[conductor]
        found = nodes.take(buses)
        if found.min(initial=0) >= 0:
            return found
        missing = np.flatnonzero(np.bincount(buses[found < 0]) > 0)
        nodes[missing] = self.new(self.bus_kv[missing])
        return nodes.take(buses)

    def pins_at(self, nodes: np.ndarray) -> np.ndarray:
        self.pin_nodes.append(nodes.ravel())
        self.pins += nodes.size
        return np.arange(self.pins - nodes.size, self.pins).reshape(nodes.shape)


class Circuit:
    """The circuit of one group. Every number may be an array (members, 1 or scenarios)."""

    def __init__(
        self,
        group: Group,
        conditions: Conditions,
        nodes: Nodes,
        facts: Mapping[str, Any],
        switched: bool,
        changes: Mapping[Path, Span],
    ) -> None:
        self.given_facts, self.changes = facts, changes  # `changes`: the keys that a run may set
        self.group, self.conditions, self.facts = group, conditions, dict(facts)
        self.study, self.balanced = conditions.study, conditions.balanced
        self.omega, self.base_mva = conditions.omega, conditions.base_mva
        self.option = conditions.option
        self.follows_frequency = conditions.option("follow_frequency", False)  # in phasor mode
        self.blocks: list[Block] = []
        self.ports: dict[str, Block] = {}
        self.terminals: dict[str, Terminal] = {}
        self.meters: dict[str, tuple[NameField, str]] = {}
        self.references: list[Reference] = []
        self.needs_supply = False
        self.remarks: list[tuple[str, str, str]] = []
        self._nodes, self._switched = nodes, switched
        self.earth = self._pins(np.zeros((len(group), 1), np.int64))

    @property
    def at_first(self) -> Any:
        """The stacked element with the values that it starts with, whatever a run has set."""
        return replace(self.group, _numbers={}).stacked if self.changes else self.group.stacked

    @property
    def worked_switches(self) -> list[Block]:
        """The switches that events work. The others, such as a diode's, are its device's own."""
        own = set(map(id, self.ports.values()))
        return [block for block in self.blocks if block.kind == "switch" and id(block) not in own]

    def _pins(self, nodes: np.ndarray) -> Pins:
        return Pins(self._nodes.pins_at(nodes), self.balanced)

    def kv(self, bus: Any) -> np.ndarray:
        """The nominal line-to-line voltage of the bus that a field names."""
        return self._nodes.bus_kv[self.group.targets[bus.path]][:, None]

    def pins(self, bus: Any, conductors: tuple[int, ...] = PHASES) -> Pins:
        """Pins on a bus that no switch of this element parts from it: neutrals, and sensing."""
        buses = self.group.targets[bus.path]
        if self.balanced:
            conductors = (1,) if conductors[:3] == PHASES else (0,)
        return self._pins(np.stack([self._nodes.on_bus(buses, c) for c in conductors], axis=1))

    def terminal(
        self, bus: Any, conductors: tuple[int, ...] = PHASES, end: str = "", *, poles: bool = True
    ) -> Pins:
        """The pins where the element meets a bus, and where its signals are measured.

        `end` is "" for the first terminal, and names another in signals, as in `p_to_mw`.
        If the element is open or may be switched, a pole is put in each conductor.
        """
        outer = self.pins(bus, conductors)
        self.terminals[end] = Terminal(outer, self.group.targets[bus.path], conductors)
        if not (poles and self._switched):
            return outer
        kv = self.kv(bus)
        inner = self._nodes.new(np.repeat(kv, len(outer), axis=1))
        self.switch(outer - self._pins(inner), kv, self.group.members[0].closed, conductors)
        return self._pins(inner)

    def nodes(self, kv: Any, count: int) -> Pins:
        """Nodes inside the element, one per conductor; `kv` is their nominal line voltage."""
        column = np.atleast_2d(kv)[:, :1]
        return self._pins(self._nodes.new(column * np.ones((len(self.group), count))))

    def star_point(self, kv: Any) -> Pins:
        return self.earth if self.balanced else self.nodes(kv, 1)

    def _add(self, kind: Any, windings: Windings, port: str | None, **details: Any) -> Block:
        size = len(self.group) * len(windings)
        branches = self._nodes.branches + np.arange(size).reshape(len(self.group), -1)
        self._nodes.branches += size
        block = Block(kind, windings, branches, **details)
        if block.source is not None and not isinstance(block.source, list):
            block.source = [block.source * turn for turn in POSITIVE[: len(windings)]]
        self.blocks.append(block)
        if port:
            self.ports[port] = block
        return block

    def _entries(self, coupling: Coupling, windings: Windings) -> Entries:
        return {} if coupling is None else entries(coupling, len(windings), self.balanced)

    def series(
        self,
        windings: Windings,
        r: Coupling,
        l: Coupling = None,
        *,
        port: str | None = None,
        emf: Any = None,
        flux: bool = False,
        response: Callable[[Any], Coupling] | None = None,
    ) -> None:
        """R and L in series. Their impedance must not be zero: see `closed_ohm`.

        `emf` is the source in the steady state: phase a of a positive-sequence set, or a list. A
        device drives it through `port`. With `flux`, in EMT it drives the flux linkage instead,
        in kV at nominal frequency. `response(omega)` replaces the admittance outside EMT.
        """
        r, l = self._entries(r, windings), self._entries(l, windings)
        details = {"source": emf, "flux": flux, "response": response}
        self._add("series", windings, port, resistive=r, reactive=l, **details)

    def shunt(
        self,
        windings: Windings,
        g: Coupling = None,
        c: Coupling = None,
        *,
        port: str | None = None,
        injection: Any = None,
        response: Callable[[Any], Coupling] | None = None,
        guess: Any = None,
        driven_response: Callable[[Any], Coupling] | None = None,
    ) -> None:
        """G and C in parallel with a current source. With neither it is a bare `port`.

        `guess` is an admittance that roughly draws what the port will, to start a power flow.
        `driven_response(omega)` is the steady admittance in EMT of a port that is driven linearly.
        """
        g, c = self._entries(g, windings), self._entries(c, windings)
        details = {"source": injection, "response": response, "guess": guess}
        details["driven_response"] = driven_response
        self._add("shunt", windings, port, resistive=g, reactive=c, **details)

    def switch(
        self,
        windings: Windings,
        kv: Any,
        closed: bool | tuple[bool, ...],
        poles: tuple[int, ...] = PHASES,
        *,
        r: Any = 0.0,
        chop_ka: Any = CHOP_KA,
        port: str | None = None,
    ) -> None:
        """A pole in each winding. Events work it, unless it has a `port`: then its device does."""
        size = len(windings)
        states = (closed,) * size if isinstance(closed, bool) else closed
        if len(states) != size:
            raise InputError(f"closed has {len(states)} values for {size} poles", "Give one each.")
        g = self._entries(1 / np.where(r > 0, r, self.closed_ohm(kv)), windings)
        details = {"closed": states, "poles": poles[:size], "chop_ka": chop_ka}
        self._add("switch", windings, port, resistive=g, **details)

    def sense(self, port: str, windings: Windings) -> None:
        """A port that only measures a voltage."""
        self._add("shunt", windings, port, conducts=False)

    def meter(self, port: str, element: Any, end: str = "") -> None:
        """A port that measures the voltage and the current at a terminal of another element."""
        self.meters[port] = (element, end)

    def reference(self, pins: Pins, frequency_hz: Any = None, voltage: Any = None) -> None:
        """Say that the element gives its island an angle and a frequency; NaN leaves that open."""
        frequency_hz = self.conditions.frequency_hz if frequency_hz is None else frequency_hz
        self.references.append(Reference(pins, frequency_hz, voltage))

    @staticmethod
    def closed_ohm(kv: Any) -> Any:
        """The resistance that stands for none."""
        return CLOSED_OHM_PER_KV * kv

    def publish(self, **facts: Any) -> None:
        """Pass numbers on to `steady` and `dynamics`, which read them with `given`."""
        self.facts.update(facts)

    def remark(self, cause: str, outcome: str, remedy: str = "") -> None:
        """Say what was run in place of data that EMT cannot take.

        With a `remedy`, only imported data are run so, and typed data are refused.
        """
        if (cause, outcome, remedy) not in self.remarks:
            self.remarks.append((cause, outcome, remedy))

    def given(self, name: str) -> Any:
        """What the element reported in the power flow; also `omega`, `speed` and `alive`.

        `omega` is the angular frequency at which the reactances were taken.
        """
        return self.facts[name]

    def given_each(self, name: str, count: int) -> list[Any]:
        """A fact that was reported per conductor, even if one conductor then stood for three."""
        values = self.facts[name]
        if len(values) == count:
            return values
        return [values[0] * (turn if np.iscomplexobj(values[0]) else 1) for turn in POSITIVE]
