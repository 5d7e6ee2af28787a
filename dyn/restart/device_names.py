"""Names for what devices and meters remember, which hold however a run has grouped them."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...kernels.equations.graph import ADD, CONST, LEAF, MAX, MIN, MUL, ZERO
from ...kernels.equations.system import State, System
from ..engine.engine import Engine
from ..engine.signals import Signal, Site
from ..engine.units import Unit

_OF_STATES = ("state", "change", "rate", "last rate")
_NEEDED = (
    "state",
    "setpoint",
    "memory",
    "last",
    "drive",
)  # a step derives or overwrites the others


class Named(NamedTuple):
    owner: str
    label: str
    where: int  # a slot; for a history, a row of the table of delays
    needed: bool = False
    default: float | None = None  # what a state that lacks it implies

    @property
    def name(self) -> str:
        return f"{self.owner.casefold()}: {self.label}"


def device_names(engine: Engine) -> tuple[list[Named], list[Named]]:
    """The slots, and the histories of the delays."""
    signals, slots, histories = engine.assembly.signals, list[Named](), list[Named]()
    places = {
        signals.source(Signal("", site, member, ""))[0]: site.place
        for site in signals.homes
        if isinstance(site, Site)
        for member in site.wanted
    }
    nominal_window = max(1 / engine.case.frequency_hz, engine.timing.step)
    for unit in engine.assembly.units:
        place = places.get(unit)
        labels = _Labels(unit.system, place.conductors if place else None)
        prefix = f"meter {place.end or ''}".strip() + ", " if place else ""
        for key in unit.fields:
            if label := labels.of(key):
                own, needed = unit.slots(key).tolist(), key[0] in _NEEDED  # type: ignore[index]
                needed, default = needed and key not in unit.system.added, None
                if key in labels.labelled:
                    needed, default = False, 0.0
                elif place and key[0] == "seconds":  # type: ignore[index]
                    default = nominal_window
                slots += [
                    Named(name, prefix + label, slot, needed, default)
                    for name, slot in zip(unit.names, own)
                ]
        for k, name in _delays(unit):
            label, needed = labels.of(("delayed", k), True), ("delayed", k) not in unit.system.added
            histories.append(Named(name, prefix + label, len(histories), needed))
    return slots, histories


def _delays(unit: Unit) -> Iterator[tuple[int, str]]:
    """In the order of the engine's table."""
    return ((k, name) for k in range(len(unit.system.delays)) for name in unit.names)


class _Labels:
    def __init__(self, system: System, conductors: tuple[int, ...] | None) -> None:
        """A meter has `conductors`."""
        self._system, self._conductors = system, conductors
        self._states = self._of_states(system.states)
        self._setpoints = self._of_states(system.setpoints)
        self._counts = dict.fromkeys(("held", "last", "before"), len(system.held))
        # What has been added to a model is not counted, so that it renames nothing.
        delays = sum(("delayed", k) not in system.added for k in range(len(system.delays)))
        self._counts |= dict.fromkeys(("seconds", "delayed"), delays)
        memories = {("memory", k): memory for k, memory in enumerate(system.memories)}
        self.labelled = {key: memory for key, memory in memories.items() if memory.label}
        self._added = [key for key in memories if key in system.added]
        self._counted = [key for key in memories if key not in {*self.labelled, *self._added}]
        self._graph = system.graph.copy() if self.labelled else system.graph

    def _of_states(self, states: Sequence[State]) -> list[str]:
        """An unnamed state is known by its time constant: a bypassed block shifts no other."""
        graph, seen, labels = self._system.graph, Counter[str](), []
        for state in states:
            scope, unnamed, _ = state.name.replace("algebraic loop", "state").partition("state ")
            leaves: list[Any] = [graph.leaves[leaf] for leaf in graph.support([state.mass])]
            constants = sorted(".".join(map(str, key[1:])) for key in leaves)
            label = f"{scope}({' '.join(constants)})" if unnamed else state.name
            seen[label] += 1
            labels.append(f"{label} {seen[label]}" if unnamed or seen[label] > 1 else label)
        return labels

    def of(self, key: Any, history: bool = False) -> str:
        """Empty for a field that need not be kept."""
        kind = key[0]
        if kind in _OF_STATES:
            return f"{kind} {self._states[key[1]]}"
        if kind == "setpoint":
            return f"setpoint {self._setpoints[key[1]]}"
        if kind in ("drive", "steepness", "turning"):
            return f"{kind} {key[1] + 1}"
        if kind == "thevenin":
            return f"thevenin {key[1] + 1}.{key[2] + 1}"
        if kind == "earlier":
            return f"{self.of(key[2])}, {key[1]} before"
        if key in self.labelled:
            return f"memory {self.labelled[key].label}"
        if self._conductors is not None:
            if kind == "seconds":
                return f"seconds {self._digest(('delayed', key[1]), ())}"
            return f"{kind} {self._digest(key, ())}" if kind == "memory" or history else ""
        if key in self._added:
            return f"added memory {self._added.index(key) + 1}"
        if kind == "memory":
            return f"memory {self._counted.index(key) + 1} of {len(self._counted)}"
        if kind in self._counts and (history or kind != "delayed"):
            return f"{kind} {key[1] + 1} of {self._counts[kind]}"
        if kind in ("input", "signal", "report"):
            return " ".join(".".join(map(str, getattr(own, "path", [own]))) for own in key)
        return ""

    def _digest(self, key: Any, within: tuple[Any, ...]) -> str:
        """A meter's memories depend on what is recorded, so each is known by what it computes.

        That is taken with the labelled memories at zero, so that adding one changes no name.
        """
        system, graph = self._system, self._graph
        if key in within:
            return "itself"
        if key[0] in ("input", "start") and self._conductors and isinstance(key[3], int):
            return repr((*key[:3], self._conductors[key[3]], key[4]))
        if key[0] not in ("memory", "delayed"):
            return repr(key)
        root = system.memories[key[1]].next if key[0] == "memory" else system.delays[key[1]].source
        (root,) = graph.substitute([root], {memory.leaf: ZERO for memory in self.labelled.values()})
        texts = {-1: ""}
        for node in graph.needed([root]):
            op, *operands = graph.nodes[node]
            if op == CONST:
                text = f"{graph.constants[node]:.10g}"
            elif op == LEAF:
                text = self._digest(graph.leaves[node], (*within, key))
            else:
                parts = [texts[operand] for operand in operands]
                text = repr((op, sorted(parts) if op in (ADD, MUL, MIN, MAX) else parts))
            texts[node] = hashlib.sha256(text.encode()).hexdigest()[:12]
        return texts[root]
