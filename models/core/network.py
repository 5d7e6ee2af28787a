"""The circuits of all elements as one network, and its admittances at any frequency.

With A the incidence of branches on nodes, branch currents are i = Y A v + source, and the currents
that leave the nodes are A^H i. Node 0 is the earth, whose voltage is zero.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...kernels.equations.graph import Mixed
from ...kernels.sparse.sparse import Sparse, join
from .circuit import EARTH, Block, Circuit, Conditions, Nodes, Span
from .element import Bus
from .group import Group, Path, piecewise
from .parameters import PHASES
from .wiring import POSITIVE, Entries, entries

FactsOf = Callable[[Group], Mapping[str, Any]]


def per_member(value: Any, members: int) -> np.ndarray:
    """A number or an array as (members, 1 or scenarios)."""
    value = np.asarray(value)
    if value.ndim == 2 and len(value) == members:
        return value
    if value.ndim == 0:
        return np.full((members, 1), value)
    return np.broadcast_to(value, (members, value.shape[-1]))


def stamp(size: int, block: Block, cells: Entries) -> Sparse:
    """A block's entries as a matrix on the branches. Couplings that are zero are left out."""
    members = len(block.branches)
    kept = {(i, j): value for (i, j), value in cells.items() if i == j or np.count_nonzero(value)}
    if not kept:
        return Sparse.total((size, size), [])
    return Sparse(
        (size, size),
        block.branches.T.take([i for i, _ in kept], axis=0).ravel(),
        block.branches.T.take([j for _, j in kept], axis=0).ravel(),
        join([per_member(value, members) for value in kept.values()]),
    )


def inverse(cells: Entries, size: int) -> Entries:
    if all(i == j or not np.count_nonzero(value) for (i, j), value in cells.items()):
        return {(k, k): 1 / cells[k, k] for k in range(size)}
    cells = dict(cells)
    for k in range(size):  # Gauss-Jordan; an impedance matrix needs no pivoting
        others = [i for i in range(size) if i != k]
        pivot = cells[k, k] = 1 / cells[k, k]
        for j in others:
            cells[k, j] = cells.get((k, j), 0.0) * pivot
        for i in others:
            factor = cells.get((i, k), 0.0)
            cells[i, k] = -factor * pivot
            for j in others:
                cells[i, j] = cells.get((i, j), 0.0) - factor * cells[k, j]
    return cells


@dataclass(frozen=True)
class Form:
    """Quantities that are linear in the network's state: on_nodes @ v + on_branches @ i."""

    on_nodes: Sparse
    on_branches: Sparse
    # If the form goes through the windings' ratios: gives its weight on each entry of `on_pins`.
    on_ratios: Callable[[], Sparse] | None = None

    def of(self, voltages: np.ndarray, currents: np.ndarray) -> np.ndarray:
        return self.on_nodes.times(voltages) + self.on_branches.times(currents)

    def mixed(self, matrix: Sparse) -> Form:
        ratios = self.on_ratios
        mixed = None if ratios is None else lambda: matrix @ ratios()
        return Form(matrix @ self.on_nodes, matrix @ self.on_branches, mixed)


class Network:
    def __init__(
        self,
        groups: Sequence[Group],
        bus_names: Sequence[str],
        bus_kv: np.ndarray,
        conditions: Conditions,
        *,
        switched: Collection[str] = (),
        changes: Mapping[str, Mapping[Path, Span]] = {},
        facts_of: FactsOf = lambda group: {},
    ) -> None:
        """`switched` elements get poles at their terminals. `changes` are keys that a run sets."""
        self.conditions, self.balanced = conditions, conditions.balanced
        self.bus_names, self.bus_kv = bus_names, bus_kv
        self._nodes, self._facts_of, self._switched = Nodes(bus_kv), facts_of, set(switched)
        self._changes = changes
        self.parts: list[Circuit] = []
        self._kept: dict[Any, Any] = {}
        self._bus_groups = [group for group in groups if isinstance(group.members[0], Bus)]
        for group in groups:
            if not isinstance(group.members[0], Bus):
                for piece in _separated(group, self._switched, changes):
                    self.parts += piecewise(piece, self._build)
        self.size, self.branches = self._nodes.count, self._nodes.branches
        self.node_kv = np.concatenate(self._nodes.kv) / math.sqrt(3)  # nominal, to earth
        self.pin_node = np.concatenate([np.zeros(0, np.int64), *self._nodes.pin_nodes])
        self.bus_nodes = {c: n for c, n in sorted(self._nodes.of_conductor.items()) if c != EARTH}
        self.blocks = [block for part in self.parts for block in part.blocks]
        self.on_pins = self._incidence()
        grounded = self.on_pins.only(self.pin_node[self.on_pins.columns] != EARTH)
        shape = (self.branches, self.size)
        nodes = self.pin_node[grounded.columns]
        self.incidence = Sparse(shape, grounded.rows, nodes, grounded.values)

    def kept(self, key: Any, find: Callable[[], Any]) -> Any:
        """What follows from the circuits alone is found once, for the network and its twins."""
        if self.conditions.study != "flow":  # the other studies may adjust their branches
            return find()
        if key not in self._kept:
            self._kept[key] = find()
        return self._kept[key]

    def twin(self) -> Network:
        """The same network, on whose parts facts can be published without touching this one's."""
        twin = copy.copy(self)
        vars(twin).pop("where", None)
        twin.parts = [copy.copy(part) for part in self.parts]
        for part in twin.parts:
            part.facts = dict(part.facts)
        return twin

    def _build(self, group: Group) -> Circuit:
        nodes = self._nodes.copy()  # kept only if the whole group goes through
        circuit = self.circuit_of(group, nodes)
        self._nodes = nodes
        return circuit

    def _changes_of(self, group: Group) -> dict[Path, Span]:
        spans = [self._changes[name] for name in group.names if name in self._changes]
        return {
            path: Span(*(join([own[path][end] for own in spans]) for end in (0, 1)))
            for path in (spans[0] if spans else ())
        }

    def circuit_of(
        self,
        group: Group,
        nodes: Nodes | None = None,
        *,
        facts: Mapping[str, Any] | None = None,
        changes: Mapping[Path, Span] | None = None,
    ) -> Circuit:
        """A group's circuit; without `nodes`, one that is not part of this network."""
        switched = group.members[0].closed is not True or group.names[0] in self._switched
        nodes = nodes or Nodes(self.bus_kv)
        facts = self._facts_of(group) if facts is None else facts
        if changes is None:
            changes = self._changes_of(group) if group.names[0] in self._changes else {}
        circuit = Circuit(group, self.conditions, nodes, facts, switched, changes)
        try:
            with np.errstate(all="ignore"):
                group.stacked.circuit(circuit)
        except InputError as error:
            place = error.place or f"{group.members[0].kind}.{group.names[0]}"
            raise InputError(error.cause, error.remedy, place) from None
        return circuit

    def _incidence(self) -> Sparse:
        shape = (self.branches, len(self.pin_node))
        terms = [
            Sparse(shape, block.branches[:, k], pins, per_member(coefficient, len(pins)))
            for block in self.blocks
            for k, pins, coefficient in block.windings.terms
        ]
        whole = Sparse.total(shape, terms)
        return Sparse(shape, whole.rows, whole.columns, whole.values * 1.0)

    @cached_property
    def where(self) -> dict[str, tuple[Circuit, int]]:
        """The part and the member that each element is, by its name in lower case."""
        return {
            name.casefold(): (part, k)
            for part in self.parts
            for k, name in enumerate(part.group.names)
        }

    @cached_property
    def is_phase(self) -> np.ndarray:
        """Whether each node is conductor a, b or c of a bus."""
        marked = np.zeros(self.size + 1, bool)  # the last stands for a conductor that is missing
        for conductor in self.bus_nodes.keys() & PHASES:
            marked[self.bus_nodes[conductor]] = True
        return marked[:-1]

    def stored_voltages(self) -> tuple[np.ndarray, np.ndarray]:
        """The phase nodes whose bus gives a voltage to start from, and those voltages in kV."""
        index = {name: k for k, name in enumerate(self.bus_names)}
        known = np.full(len(index), np.nan, complex)
        for group in self._bus_groups:
            if group.members[0].given("start_pu", "start_deg"):
                size = [value or 1.0 for value in group.column(("start_pu",))]
                angle = np.radians([value or 0.0 for value in group.column(("start_deg",))])
                known[[index[name] for name in group.names]] = size * np.exp(1j * angle)
        turns = [(self.bus_nodes[c], t) for c, t in zip(PHASES, POSITIVE) if c in self.bus_nodes]
        nodes = np.concatenate([np.zeros(0, np.int64), *(nodes for nodes, _ in turns)])
        per_unit = np.concatenate([np.zeros(0), *(known * turn for _, turn in turns)])
        kept = (nodes > EARTH) & np.isfinite(per_unit)
        return nodes[kept], per_unit[kept] * self.node_kv[nodes[kept]]

    def home_nodes(self, part: Circuit) -> np.ndarray:
        """For each member, the node of the first conductor of its first terminal or port."""
        for terminal in part.terminals.values():
            return self.pin_node[terminal.pins.ids[:, 0]]
        for block in part.blocks:
            return self.pin_node[block.windings.terms[0][1]]
        for port in part.meters:
            with suppress(InputError):  # a run names what cannot be metered; a power flow need not
                return self.pin_node[[row[0] for row in self._metered_rows(part, port)]]
        return np.zeros(len(part.group), np.int64)

    def block_omega(self, block: Block, omega: Any) -> Any:
        """`omega`, a number or an array (nodes, scenarios), for each member of a block."""
        if np.ndim(omega) == 0:
            return omega
        first = block.windings.terms[0][1]
        return omega[self.pin_node[first]]

    def block_admittance(self, block: Block, omega: Any) -> Entries:
        return self.admittance_at(block, self.block_omega(block, omega))

    def admittance_at(self, block: Block, omega: Any) -> Entries:
        """`omega` is a number, or one for each member."""
        size = len(block.windings)
        if block.kind == "switch":
            return {(k, k): block.resistive[k, k] * block.closed[k] for k in range(size)}
        if block.response is not None and self.conditions.study != "emt":
            return entries(block.response(omega), size, self.balanced)
        turning = 1j * omega
        cells = {
            cell: block.resistive.get(cell, 0.0) + turning * block.reactive.get(cell, 0.0)
            for cell in {**block.resistive, **block.reactive}
        }
        return inverse(cells, size) if block.kind == "series" else cells

    def admittance(self, omega: Any) -> Sparse:
        """Y on the branches, with every switch as it starts."""
        if np.ndim(omega) == 0 and omega == self.conditions.omega:
            return self.kept("admittance", lambda: self._admittance(omega))
        return self._admittance(omega)

    def _admittance(self, omega: Any) -> Sparse:
        with np.errstate(all="ignore"):
            parts = [stamp(self.branches, b, self.block_admittance(b, omega)) for b in self.blocks]
        whole = Sparse.total((self.branches, self.branches), parts)
        if not np.isfinite(whole.values).all():
            branch = whole.rows[~np.isfinite(whole.values).all(axis=1)][0]
            cause = "its impedance is zero or singular"
            raise InputError(cause, "Check its data.", self.owner_of(branch))
        return Sparse(
            whole.shape, whole.rows, whole.columns, whole.values.astype(complex, copy=False)
        )

    def nodal(self, admittance: Sparse) -> Sparse:
        # As (Y A)^H A, then turned back, so that both products use one index of A's rows.
        if self.incidence.values.dtype.kind == "f":
            return ((admittance @ self.incidence).transposed @ self.incidence).transposed
        return ((admittance @ self.incidence).adjoint @ self.incidence).adjoint

    def phasors(self, kind: str) -> np.ndarray:
        """The emfs of "series" branches or the injections of "shunt" ones, by branch."""
        given = [
            (block.branches[:, k], per_member(value, len(block.branches)))
            for block in self.blocks
            if block.kind == kind
            for k, value in enumerate(block.source or ())
        ]
        values = join([value for _, value in given])
        phasors = np.zeros((self.branches, values.shape[1]), complex)
        if given:
            phasors[np.concatenate([branches for branches, _ in given])] = values
        return phasors

    def sources(self, admittance: Sparse) -> np.ndarray:
        """The current in each branch when all voltages are zero."""
        if not any(block.source for block in self.blocks):
            return np.zeros((self.branches, admittance.values.shape[1]), complex)
        return -admittance.times(self.phasors("series")) - self.phasors("shunt")

    def owner_of(self, branch: int) -> str:
        for part in self.parts:
            for block in part.blocks:
                if block.branches[0, 0] <= branch <= block.branches[-1, -1]:
                    member = (branch - block.branches[0, 0]) // block.branches.shape[1]
                    return f"{part.group.members[0].kind}.{part.group.names[member]}"
        raise IndexError(branch)

    def name_of(self, node: int) -> str:
        """The bus that a node is on, or the element that it is inside."""
        for nodes in self.bus_nodes.values():
            if len(found := np.flatnonzero(nodes == node)):
                return f"bus {self.bus_names[found[0]]}"
        branches = self.incidence.rows[self.incidence.columns == node]
        return self.owner_of(branches[0]) if len(branches) else "the earth"

    def form(self, nodes: Any = None, branches: Any = None, weights: Any = 1.0) -> Form:
        """Picks the given nodes' voltages, or the given branches' currents."""
        picked = np.ravel(nodes if branches is None else branches)
        rows = np.arange(len(picked))
        chosen = Sparse((len(rows), 0), rows, picked, np.full((len(rows), 1), weights))
        nothing = chosen.only(rows < 0)
        return (
            Form(chosen.only(picked != EARTH), nothing)
            if branches is None
            else Form(nothing, chosen)
        )

    def pin_currents(self, pins: np.ndarray) -> Form:
        """The currents that flow into an element at its pins."""
        picked = self.form(branches=pins)
        ratios = partial(_on_entries, picked.on_branches, self.on_pins.columns)
        return Form(picked.on_nodes, picked.on_branches @ self.on_pins.adjoint, ratios)

    def _metered_rows(self, part: Circuit, port: str) -> list[np.ndarray]:
        field, end = part.meters[port]
        rows = []
        names = part.group.names if field is None else part.group.column(field.path)
        for own, name in zip(part.group.names, names):
            other, member = self.where.get(name.casefold(), (None, 0))
            if other is None or end not in other.terminals:
                raise InputError(f"{name} has no terminal to measure at", "Name a branch.", own)
            rows.append(other.terminals[end].pins.ids[member])
        return rows

    def metered_pins(self, part: Circuit, port: str) -> np.ndarray:
        rows = self._metered_rows(part, port)
        if len({len(row) for row in rows}) > 1:
            raise Mixed(np.array([[len(row)] for row in rows]))
        return np.array(rows)

    def port_size(self, part: Circuit, port: str) -> int:
        if port in part.meters:
            return self.metered_pins(part, port).shape[1]
        return len(part.ports[port].windings)

    def port_form(self, part: Circuit, port: str, quantity: str) -> Form:
        """A port's voltages, or the currents out of it, by member and then conductor.

        For a meter, the current is the one that flows into the metered element.
        """
        if port in part.meters:
            pins = self.metered_pins(part, port)
            voltage = quantity == "voltage"
            return self.form(nodes=self.pin_node[pins]) if voltage else self.pin_currents(pins)
        branches = part.ports[port].branches
        if quantity == "current":
            return self.form(branches=branches, weights=-1.0)
        picked = self.form(branches=branches)
        ratios = partial(_on_entries, picked.on_branches, self.on_pins.rows)
        return Form(picked.on_branches @ self.incidence, picked.on_nodes, ratios)


def _on_entries(picked: Sparse, owners: np.ndarray) -> Sparse:
    """From weights on pins or branches, those on the entries that each of them `owners`."""
    count = len(owners)
    return picked @ Sparse((0, count), owners, np.arange(count), np.ones((count, 1)))


def _separated(
    group: Group, switched: set[str], changes: Mapping[str, Collection[Path]]
) -> Iterator[Group]:
    """Members stay together if they are switched alike, and the same keys of theirs change."""
    if not (switched or changes) or switched.union(changes).isdisjoint(group.names):
        yield group
        return
    known: dict[Any, int] = {frozenset(): 0}
    labels = np.array([name in switched for name in group.names], int)
    for k, name in enumerate(group.names if changes else ()):
        if name in changes:
            labels[k] += 2 * known.setdefault(frozenset(changes[name]), len(known))
    for label in np.unique(labels):
        yield group.only(labels == label)
