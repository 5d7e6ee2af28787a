"""Works out the circuits of elements again, within the run, when their keys have been set.

Each changing key has one slot. A group's `circuit` is traced once, and a kernel then gives all that
follows from the keys, which a tape copies to wherever the network and the devices keep it. Where
the arithmetic cannot be traced, or a callback may set any value, `circuit` itself is called.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ...errors import InputError, noting_warnings
from ...kernels.codegen import jit
from ...kernels.codegen.emitter import Stage, kernel
from ...kernels.codegen.in_python import Call, PythonKernels
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import invert, maximum
from ...kernels.equations.traced_arrays import Recording, Traced
from ...kernels.tapes.tape import Tape
from ...kernels.tapes.workspace import MINUS_ONE, ONE, Workspace
from ...models.core.circuit import Circuit
from ...models.core.group import Group, Path
from ...models.core.network import Network
from ..engine.circuit_numbers import numbers_of
from ..engine.records import Records
from .plan import Plan, Values

UNFIT = ("unfit",)  # the field that turns 1 once the keys' values need another circuit
Numbers = dict[Hashable, Any]


def _outline(part: Circuit) -> list[Any]:
    blocks = [(own.kind, len(own.windings), len(own.windings.terms)) for own in part.blocks]
    return [*blocks, *part.ports]


def _one(value: Any, member: int, scenario: int | None) -> Any:
    """A number, a fact or a span, for one member and perhaps one scenario."""
    if isinstance(value, list | tuple):
        own = [_one(item, member, scenario) for item in value]
        return own if type(value) is list else type(value)(*own)
    if np.ndim(value) != 2:
        return value
    row = value[[member if len(value) > 1 else 0]]
    return row if scenario is None or row.shape[1] == 1 else row[:, [scenario]]


class Derivation(Records):
    """For one group of like elements, in which the same keys change."""

    varying: Mapping[Hashable, Any]  # the numbers of `numbers_of` that may change

    def __init__(self, network: Network, part: Circuit) -> None:
        self.network, self.part, self.paths = network, part, list(part.changes)
        self.feeds: dict[Path, set[str]] = {path: set() for path in self.paths}  # kinds of number
        self.bound: dict[Hashable, None] = {}  # the varying numbers that the run uses

    def first_keys(self) -> dict[Hashable, Any]:
        return {("parameter", *path): self.part.group.numbers(path) for path in self.paths}

    def place(self, space: Workspace, scenarios: int) -> None:
        raise NotImplementedError

    def keys_behind(self, number: Hashable) -> list[Path]:
        raise NotImplementedError

    def numbers_at(self, member: int, values: Values, wanted: list[Hashable]) -> Numbers | None:
        """Some of `varying` for other values of a member's keys; None if it cannot take them."""
        raise NotImplementedError

    def call(self, python: PythonKernels) -> list[Call]:
        raise NotImplementedError


class ByKernel(Derivation):
    def __init__(self, network: Network, part: Circuit) -> None:
        super().__init__(network, part)
        self._recording = recording = Recording()
        keys = {
            key[1:]: Traced(recording, value, recording.leaf(key))  # type: ignore[index]
            for key, value in self.first_keys().items()
        }
        group = replace(part.group, _numbers=keys)  # type: ignore[arg-type]
        with noting_warnings(silent=True), np.errstate(all="ignore"):
            twin = network.circuit_of(group, facts=part.given_facts, changes=part.changes)
            numbers = numbers_of(network, twin)
        if _outline(twin) != _outline(part):
            raise ValueError("the traced circuit is another")
        self.varying = {
            key: Complex.of(own.expression)
            for key, own in numbers.items()
            if isinstance(own, Traced)
        }
        self._unfit = reduce(maximum, map(invert, recording.assumptions), 0.0)

    def _nodes(self, number: Hashable) -> list[int]:
        own = self.varying[number]
        return [self._recording.graph.node(part) for part in (own.real, own.imag)]

    def keys_behind(self, number: Hashable) -> list[Path]:
        graph = self._recording.graph
        keys: list[Any] = [graph.leaves[leaf] for leaf in graph.support(self._nodes(number))]
        return [key[1:] for key in keys if key[0] == "parameter"]

    def numbers_at(self, member: int, values: Values, wanted: list[Hashable]) -> Numbers | None:
        graph, known = self._recording.graph, self._recording.fixed | self.first_keys()

        def value(key: Any) -> Any:
            return values[key[1:]] if key[1:] in values else _one(known[key], member, None)

        roots = [graph.node(self._unfit), *(node for key in wanted for node in self._nodes(key))]
        unfit, *parts = graph.evaluate(roots, value)
        if np.any(unfit):
            return None
        return {key: parts[2 * k] + 1j * parts[2 * k + 1] for k, key in enumerate(wanted)}

    def place(self, space: Workspace, scenarios: int) -> None:
        recording, graph = self._recording, self._recording.graph
        roots: dict[Hashable, int] = {
            UNFIT: graph.node(maximum(recording.leaf(UNFIT), self._unfit))
        }
        roots |= {(key, k): node for key in self.varying for k, node in enumerate(self._nodes(key))}
        leaves = {node: graph.leaves[node] for node in graph.support(roots.values())}
        fields = {key: k for k, key in enumerate({**self.first_keys(), UNFIT: 0})}
        for key in leaves.values():
            fields.setdefault(key, len(fields))
        first = {k: own for k, own in (self.first_keys() | recording.fixed).items() if k in fields}
        count, stores = len(fields), {fields[UNFIT]: roots.pop(UNFIT)}
        field_of = {node: count + k for k, node in enumerate(dict.fromkeys(roots.values()))}
        stores |= {field: node for node, field in field_of.items()}
        self._stage = Stage({node: fields[key] for node, key in leaves.items()}, {}, stores)
        fields |= {("node", node): field for node, field in field_of.items()}
        self.lay_out(space, len(self.part.group), fields, live=False)
        self.put(space, first)
        self.fields = fields | {key: field_of[node] for key, node in roots.items()}

    def call(self, python: PythonKernels) -> list[Call]:
        if not self.varying and not self._recording.assumptions:
            return []
        text = kernel(f"{jit.NAME}derive", self._recording.graph, self._stage, self.width)
        return [(jit.load({"derive": text}, self.width.vector)["derive"], self.code)]


class ByPython(Derivation):
    def __init__(self, network: Network, part: Circuit) -> None:
        super().__init__(network, part)
        with np.errstate(all="ignore"):
            numbers = numbers_of(network, part)
        keys: list[Any] = list(numbers)
        for head in {key[:-2]: None for key in keys if key[0] == "admittance"}:
            size = len(part.blocks[head[-1]].windings)
            for cell in np.ndindex(size, size):  # couplings that are zero at first may not stay so
                numbers.setdefault((*head, *cell), 0.0)
        self.varying = numbers

    def keys_behind(self, number: Hashable) -> list[Path]:
        return self.paths

    def _numbers(self, member: int, scenario: int, values: Mapping[Path, float]) -> Numbers | None:
        group, part = self.part.group, self.part
        elements, choice = group.variants.get(member, ([group.members[member]], None))
        alone = Group(
            group.shape,
            [group.names[member]],
            [elements[0 if choice is None else choice[scenario]]],
            targets={path: buses[[member]] for path, buses in group.targets.items()},
            _numbers={path: np.array([[value]]) for path, value in values.items()},
        )
        facts = {name: _one(own, member, scenario) for name, own in part.given_facts.items()}
        changes = {path: _one(own, member, scenario) for path, own in part.changes.items()}
        try:
            with noting_warnings(silent=True), np.errstate(all="ignore"):
                twin = self.network.circuit_of(alone, facts=facts, changes=changes)
                numbers = numbers_of(self.network, twin)
        except InputError:
            return None
        more = (own for key, own in numbers.items() if key not in self.varying)
        if _outline(twin) != _outline(part) or any(map(np.any, more)):
            return None
        return numbers

    def numbers_at(self, member: int, values: Values, wanted: list[Hashable]) -> Numbers | None:
        """For the first scenario. The others are found out in the run."""
        numbers = self._numbers(member, 0, {path: own[0, 0] for path, own in values.items()})
        return None if numbers is None else {key: numbers.get(key, 0.0) for key in wanted}

    def place(self, space: Workspace, scenarios: int) -> None:
        first = self.first_keys()
        first |= {("last", *path): self.part.group.numbers(path) for path in self.paths}
        first |= {UNFIT: 0.0, ("scenario",): np.arange(scenarios)[None]}
        for key, value in self.varying.items():
            first |= {(key, 0): np.real(value), (key, 1): np.imag(value)}
        fields = {key: k for k, key in enumerate(first)}
        self.lay_out(space, len(self.part.group), fields, live=False)
        self.put(space, first)

    def call(self, python: PythonKernels) -> list[Call]:
        keys, last = (
            np.stack([self.slots((kind, *path)) for path in self.paths], axis=1)
            for kind in ("parameter", "last")
        )
        real, imag = (np.stack([self.slots((key, k)) for key in self.varying], 1) for k in (0, 1))

        def derive(x: np.ndarray) -> None:
            for member, lane in np.argwhere((x[keys] != x[last]).any(axis=1)).tolist():
                own = x[:, lane]
                own[last[member]] = own[keys[member]]
                scenario = int(own[self.slots(("scenario",))[member]])
                numbers = self._numbers(member, scenario, dict(zip(self.paths, own[keys[member]])))
                if numbers is None:
                    own[self.slots(UNFIT)[member]] = 1.0
                    continue
                values = np.array([np.ravel(numbers.get(key, 0.0))[0] for key in self.varying])
                own[real[member]], own[imag[member]] = values.real, values.imag

        return [python.call(derive)]


class Derivations:
    """Those of a network. `bind` the slots that hold its numbers, and `tape` keeps them right."""

    def __init__(self, space: Workspace, network: Network, plan: Plan, scenarios: int) -> None:
        self.tape = Tape()
        self._of = {
            part: _derivation(network, part, plan) for part in network.parts if part.changes
        }
        self.all = list(self._of.values())
        for own in self.all:
            own.place(space, scenarios)

    def of(self, part: Circuit) -> Derivation:
        return self._of[part]

    def varying(self, part: Circuit) -> Mapping[Any, Any]:
        return self._of[part].varying if part.changes else {}

    def bind(
        self,
        part: Circuit,
        number: Any,
        slots: np.ndarray,
        *,
        component: int = 0,
        negated: bool = False,
        members: Any = slice(None),
    ) -> None:
        """`slots` hold, for some `members`, the real (0) or imaginary `component` of a number."""
        if not part.changes:
            return
        own = self._of[part]
        if number[0] == "parameter" and number[1:] in own.paths:
            source, paths = own.slots(number), [number[1:]]
        elif number in own.varying:
            source, paths = own.slots((number, component)), own.keys_behind(number)
            own.bound[number] = None
        else:
            return
        self.tape.add(slots, (None, source[members], MINUS_ONE if negated else ONE))
        for path in paths:
            own.feeds[path].add(number[0])


def _derivation(network: Network, part: Circuit, plan: Plan) -> Derivation:
    members = {name: k for k, name in enumerate(part.group.names)}
    if any(owner in members for owner, _ in plan.by_callback):
        return ByPython(network, part)
    try:
        traced = ByKernel(network, part)
    except Exception:  # the same code has run on plain arrays, so the tracing is at fault
        return ByPython(network, part)
    for trial in plan.trials:
        for values in trial.both() if trial.owner in members else ():
            if traced.numbers_at(members[trial.owner], values, []) is None:
                return ByPython(network, part)  # another `if` may still give the same circuit
    return traced
