"""A linear network at one frequency, factorised: what faults, harmonics and scans all solve."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..cases.case import Case
from ..errors import InputError, SolutionError, listing, suggest
from ..kernels.sparse.lu import SparseLU
from ..kernels.sparse.selected_inverse import selected_inverse
from ..kernels.sparse.sparse import Sparse
from ..models.core.circuit import EARTH, Study
from ..models.core.group import Group
from ..models.core.network import Network
from ..models.core.parameters import PHASES, letter
from ..models.core.topology import metal_parts, supports
from ..models.core.wiring import POSITIVE
from .flow.solution import Solution, conditions_of, solve

_CELLS = 2_000_000  # numbers worked on at once
_FEW_COLUMNS = 300  # beyond this, the selected inverse is quicker than a solve per column


class Linear:
    """Currents injected at the nodes, in kA, give voltages in kV."""

    def __init__(
        self, network: Network, admittance: Sparse, matrix: Sparse, solver: SparseLU
    ) -> None:
        self.network, self.admittance = network, admittance
        self._matrix, self._solver = matrix, solver  # in MVA, which suits pivoting

    @staticmethod
    def of(network: Network, admittance: Sparse) -> Linear:
        """From the branches' admittances, for one frequency."""
        return next(Linear._each(network, admittance, 1))

    @staticmethod
    def at_orders(network: Network, omega: Any, orders: np.ndarray) -> Iterator[Linear]:
        """At each multiple of `omega`, which is a number or an array (nodes, 1)."""
        width = max(1, _CELLS // (40 * network.branches))
        for first in range(0, len(orders), width):
            some = orders[first : first + width]
            admittance = network.admittance(omega * some * np.ones((network.size, 1)))
            yield from Linear._each(network, admittance, len(some))

    @staticmethod
    def _each(network: Network, admittance: Sparse, count: int) -> Iterator[Linear]:
        nodal = network.nodal(admittance).summed()
        whole, kv = nodal + supports(network, nodal), network.node_kv[:, None]
        scaled = whole.values * kv[whole.rows] * kv[whole.columns]
        solver = SparseLU(network.size, whole.rows, whole.columns)

        def one(matrix: Sparse, values: np.ndarray, k: int) -> Sparse:
            return Sparse(
                matrix.shape, matrix.rows, matrix.columns, values[:, [k % values.shape[1]]]
            )

        for k in range(count):
            own = one(admittance, admittance.values, k)
            yield Linear(network, own, one(whole, scaled, k), solver)

    def voltages(self, injected: np.ndarray) -> np.ndarray:
        """For each column of currents (nodes, columns)."""
        kv = self.network.node_kv[:, None]
        right = injected * kv + 0j
        right[EARTH] = 0.0
        voltages = self._solver.solve(self._matrix.values, right) * kv
        if not np.isfinite(voltages).all():
            raise SolutionError(
                "the network resonates with no damping at all",
                "Give its lines, transformers or sources some resistance.",
            )
        return voltages

    def branch_currents(self, voltages: np.ndarray) -> np.ndarray:
        """Through the admittances alone, without what the branches' sources add."""
        return self.admittance.times(self.network.incidence.times(voltages))

    def impedances(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of the bus impedance matrix in ohm."""
        distinct = np.unique(columns)
        if len(distinct) > _FEW_COLUMNS:
            kv = self.network.node_kv
            found = selected_inverse(self._matrix, rows, columns) * kv[rows] * kv[columns]
            sample = np.isin(columns, distinct[:: len(distinct) // 16])
            solved = self._by_columns(rows[sample], columns[sample])
            scale = abs(solved) + 1e-9 * kv[rows[sample]] * kv[columns[sample]]
            if np.isfinite(found).all() and (abs(found[sample] - solved) <= 1e-5 * scale).all():
                return found
        return self._by_columns(rows, columns)

    def _by_columns(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        distinct, index = np.unique(columns, return_inverse=True)
        found, width = np.zeros(len(rows), complex), max(1, _CELLS // self.network.size)
        for first in range(0, len(distinct), width):
            some = distinct[first : first + width]
            units = np.zeros((self.network.size, len(some)))
            units[some, np.arange(len(some))] = 1.0
            here = (index >= first) & (index < first + width)
            found[here] = self.voltages(units)[rows[here], index[here] - first]
        return found

    @cached_property
    def unearthed(self) -> np.ndarray:
        """By node: 0 if it has a path to earth, or else a label of the part that it floats with.

        Impedances there are against the mean of one bus's phases, not against the earth.
        """
        return metal_parts(self.network, closed=True)


def solved(case: Case, **options: Any) -> Solution:
    """The power flow, or the error that says why there is none."""
    solution = solve(case, **options)
    if not solution.solved[0]:
        raise solution.failure()
    return solution


def element_groups(case: Case) -> list[Group]:
    return [group for group in case.groups if group.members[0].kind != "event"]


def network_of(solution: Solution, study: Study, groups: Sequence[Group] | None = None) -> Network:
    """A study's network on conductors, about a solved power flow."""
    groups = element_groups(solution.case) if groups is None else groups
    return solution.network_for(
        conditions_of(solution.case, study, groups, conductors=True), groups
    )


def bus_index(case: Case, bus: Any) -> int:
    name = str(bus).casefold()
    for index, known in enumerate(case.bus_names):
        if known.casefold() == name:
            return index
    raise InputError(f"the case has no bus {bus}", suggest(str(bus), case.bus_names))


def nodes_on(network: Network, bus: int) -> dict[int, int]:
    """A bus's nodes, by conductor."""
    return {c: int(nodes[bus]) for c, nodes in network.bus_nodes.items() if nodes[bus] > 0}


def spelled(conductors: Sequence[int]) -> str:
    """Conductors as a user writes them: "bcg", or "a 5 g"."""
    return (" " if max(conductors, default=0) > 4 else "").join(map(letter, conductors))


def carried_over(solution: Solution, network: Network) -> np.ndarray:
    """The solved voltages of the buses' conductors, by the nodes of another network."""
    voltages, flow = np.zeros(network.size, complex), solution.network
    for conductor, nodes in network.bus_nodes.items():
        expand = flow.balanced and conductor in PHASES
        there = flow.bus_nodes.get(1 if expand else conductor)
        if there is not None:
            both = (nodes > 0) & (there > 0)
            turn = POSITIVE[conductor - 1] if expand else 1
            voltages[nodes[both]] = solution.voltages[there[both], 0] * turn
    return voltages


def by_conductor(values: dict[int, Any], balanced: bool) -> dict[int, Any]:
    """Phasors of all three phases, where conductor 1 has stood for them."""
    if balanced and values:
        return {c: values[1] * turn for c, turn in zip(PHASES, POSITIVE)}
    return values


def terminal_currents(
    network: Network, at_pins: np.ndarray, element: str, end: str = ""
) -> dict[int, Any]:
    """The currents into an element's terminal, by conductor, from those at all pins."""
    part, member = network.where.get(element.casefold(), (None, 0))
    if part is None or not part.terminals:
        raise InputError(f"{element} carries no current in this study", "Name a line or a source.")
    end = "" if end == "from" else end
    if end not in part.terminals:
        ends = listing(repr(name or "from") for name in part.terminals)
        raise InputError(f"{element} has no end {end!r}", f"It has {ends}.")
    terminal, currents = part.terminals[end], {}  # type: ignore[var-annotated]
    for conductor, pin in zip(terminal.conductors, terminal.pins.ids[member]):
        currents[conductor] = currents.get(conductor, 0j) + at_pins[pin]
    return by_conductor(currents, network.balanced)


def terminals_on(network: Network, bus: int) -> list[tuple[str, str]]:
    """Each element that meets a bus, with the end at which it does."""
    return [
        (part.group.names[member], end)
        for part in network.parts
        for end, terminal in part.terminals.items()
        for member in np.flatnonzero(terminal.buses == bus)
    ]
