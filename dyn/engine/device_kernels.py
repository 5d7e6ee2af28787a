"""Compiles a device's scheme: lays out its record, and moves work to where it is done least often.

What depends on parameters and the step alone goes to the kernel `prepare`. In EMT, what the drives
need of the states is computed once in `advance`, and not again in each pass.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping

from ...kernels.codegen import jit
from ...kernels.codegen.emitter import Stage, Width, kernel
from ...kernels.equations.graph import CONST, LEAF, ZERO
from ...models.core.device import Device
from . import header
from .schemes import Scheme, Stores

_WITHIN_A_STEP = {"input", "signal", "drive", "active", "leniency"}


class Kernels:
    """Some kernels, and the fields of the record that they work on."""

    def __init__(self, scheme: Scheme, fields: Mapping[Hashable, int], kept: Iterable[int]) -> None:
        self.scheme, self.graph = scheme, scheme.graph
        self.fields = dict(fields)
        self.kept = set(kept)  # nodes that have a field of their own
        self._stages: dict[str, Stage] = {}
        self._addresses: dict[Width, dict[str, int]] = {}

    def field(self, key: Hashable) -> int:
        return self.fields.setdefault(key, len(self.fields))

    def frontier(self, roots: list[int], early: Callable[[int], bool], stop: set[int]) -> list[int]:
        """The last computed nodes under `roots` that depend on `early` leaves alone."""
        nodes, is_early = self.graph.nodes, {-1: True}
        for node in self.graph.needed(roots):
            op, a, b, c = nodes[node]
            is_early[node] = (
                early(node) if op == LEAF else is_early[a] and is_early[b] and is_early[c]
            )
        ends = stop | {node for node, yes in is_early.items() if yes}
        reached = self.graph.needed(roots, ends)
        return [n for n in reached if is_early[n] and nodes[n][0] not in (CONST, LEAF)]

    def add(
        self, name: str, stores: Stores, kept: set[int], tally: tuple[int, int] | None = None
    ) -> None:
        """`tally` is a slot of the header, and a node that is added to it."""
        roots = [*stores.values(), *(tally[1:] if tally else ())]
        if not roots:
            return
        own, shared = {}, {}
        for node in self.graph.needed(roots, kept):
            key = ("kept", node) if node in kept else self.graph.leaves.get(node)
            if key in header.SHARED_LEAVES:
                shared[node] = header.SHARED_LEAVES[key]
            elif key is not None:
                own[node] = self.field(key)
        placed = {self.field(key): node for key, node in stores.items()}
        self._stages[name] = Stage(own, shared, placed, tally)

    def hoist(self, roots: list[int]) -> set[int]:
        """Add `prepare`, for what is steady under `roots`."""
        steady = set(self.frontier(roots, self.scheme.is_steady, self.kept))
        self.add("prepare", {("kept", node): node for node in sorted(steady - self.kept)}, set())
        self.kept |= steady
        return steady

    def addresses(self, width: Width) -> dict[str, int]:
        if width not in self._addresses:
            texts = {
                name: kernel(jit.NAME + name, self.graph, stage, width)
                for name, stage in self._stages.items()
            }
            self._addresses[width] = jit.load(texts, width.vector) if texts else {}
        return self._addresses[width]


def stepping_kernels(device: Device) -> Kernels:
    """`prepare`, `begin`, `advance`, `correct` and `observe`, those that the device needs."""
    if "stepping" in device.derived:
        return device.derived["stepping"]
    scheme = Scheme(device)
    kernels, graph = Kernels(scheme, {}, ()), scheme.graph
    later = [*scheme.correct.values(), scheme.pending, *scheme.observe.values(), scheme.kinked]
    advance, once = dict(scheme.advance), []
    if device.emt and scheme.drives:
        shared = set(graph.needed([*scheme.drives, *scheme.correct.values()]))
        loops = {scheme.states[k].leaf for k in scheme.solved}
        settled = kernels.frontier(
            later, lambda n: scheme.kind(n) not in _WITHIN_A_STEP and n not in loops, set()
        )
        once = [
            node
            for node in settled
            if node in shared and not all(map(scheme.is_steady, graph.support([node])))
        ]
        advance.update(zip((("kept", node) for node in once), graph.substitute(once, scheme.moved)))
    steady = kernels.hoist([*advance.values(), *later])
    kernels.kept |= set(once)
    kernels.add("advance", advance, steady)
    if scheme.correct:
        kernels.add("correct", scheme.correct, kernels.kept, (header.PENDING, scheme.pending))
    kinked = None if scheme.kinked == ZERO else (header.KINKED, scheme.kinked)
    kernels.add("observe", scheme.observe, kernels.kept, kinked)
    kernels.add("begin", scheme.begin, set())
    for key in device.trial.current if device.trial else ():
        kernels.field(key)
    for k in range(len(device.system.setpoints)):
        kernels.field(("setpoint", k))
    for k in range(len(device.system.delays)):
        kernels.field(("delayed", k))
    return device.derived.setdefault("stepping", kernels)


def reporting_kernels(device: Device, signals: tuple[str, ...]) -> Kernels:
    """`prepare` and `report`, which leaves each signal in the field ("report", name)."""
    if ("reporting", signals) not in device.derived:
        stepping = stepping_kernels(device)
        kernels = Kernels(stepping.scheme, stepping.fields, stepping.kept)
        stores: Stores = {("report", name): device.system.signals[name] for name in signals}
        kernels.hoist(list(stores.values()))
        kernels.add("report", stores, kernels.kept)
        device.derived["reporting", signals] = kernels
    return device.derived["reporting", signals]
