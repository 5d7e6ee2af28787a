"""The power-flow equations f(z) = 0 and their Jacobian, for many scenarios at once.

z holds Re and Im of each node's voltage in per unit, then the elements' own unknowns. f holds Im
and Re of the current that leaves each node (Im first, which puts susceptances on the diagonal),
then the elements' own equations. With laws g that read x = X z + x0 and write through W:

    f = linear(z) + W g(x),        J = Y + W (dg/dx) X
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.calculus import jacobian
from ..kernels.interpreter import Function
from ..kernels.lu import SparseLU
from ..kernels.ordering import eliminate
from ..kernels.sparse import Sparse, join, matches
from ..models.circuit import Circuit
from ..models.element import Element
from ..models.group import piecewise
from ..models.law import Law
from ..models.network import Network
from ..models.topology import Islands, supports
from ..models.tracing import Members, channel_form, trace


class _Compiled:
    """A traced law as functions of its leaves."""

    def __init__(self, law: Law) -> None:
        system, graph = law.system, law.system.graph
        if len(system.conditions) != len(system.setpoints):
            raise InputError("a law has more unknowns than equations, or fewer", "Pair them.")
        outputs = [node for pair in law.draws.values() for node in pair]
        outputs += [*system.conditions, *(share.residual for share in law.shares)]
        self.outputs = len(outputs)
        self.reported = [
            graph.node(part)
            for fact in law.reports.values()
            for item in (fact if isinstance(fact, list) else [fact])
            for part in ((item.real, item.imag) if _is_complex(item) else (item,))
        ]
        following = [memory.next for memory in system.memories]
        leaves = graph.support([*outputs, *self.reported, *following])
        moving = [n for n in leaves if graph.leaves[n][0] in ("input", "setpoint", "shared")]  # type: ignore[index]
        self.inputs: list[Any] = [graph.leaves[node] for node in moving]
        slopes = jacobian(graph, outputs, moving)
        self.cells = np.array([(i, j) for i, row in enumerate(slopes) for j in row], int).reshape(
            -1, 2
        )
        self.step = Function(graph, [*outputs, *(n for row in slopes for n in row.values())])
        self.report, self.following = Function(graph, self.reported), Function(graph, following)
        guesses = [s.guess for s in system.setpoints] + [share.guess for share in law.shares]
        self.guess = Function(graph, guesses)
        self.first_settings = Function(graph, [memory.start for memory in system.memories])


def _is_complex(item: Any) -> bool:
    return hasattr(item, "squared") or isinstance(item, complex)


class Piece:
    """The members that share one traced law, and their place among all inputs and outputs."""

    def __init__(self, members: Members, law: Law, scenarios: int) -> None:
        self.members, self.law = members, law
        self.code: _Compiled = law.derived.get("flow") or law.derived.setdefault(
            "flow", _Compiled(law)
        )
        self.shape = (len(members), scenarios)
        self.first_input = self.first_output = 0
        self.own = np.zeros((0, len(members)), np.int64)  # in z: its unknowns, then those it shares
        self.settings = self.code.first_settings(members.value, self.shape)
        self._fixed: dict[Any, Any] = {}

    def evaluate(self, function: Function, inputs: np.ndarray) -> np.ndarray:
        count = len(self.code.inputs) * self.shape[0]
        mine = inputs[self.first_input : self.first_input + count].reshape(-1, *self.shape)
        known = dict(zip(self.code.inputs, mine))

        def value(key: Any) -> Any:
            if key in known:
                return known[key]
            if key[0] == "memory":
                return self.settings[key[1]]
            if key not in self._fixed:
                self._fixed[key] = self.members.value(key)
            return self._fixed[key]

        return function(value, self.shape)

    def facts(self, inputs: np.ndarray) -> dict[str, Any]:
        values = iter(self.evaluate(self.code.report, inputs))

        def take(item: Any) -> Any:
            if isinstance(item, list):
                return [take(entry) for entry in item]
            return next(values) + 1j * next(values) if _is_complex(item) else next(values)

        return {name: take(fact) for name, fact in self.law.reports.items()}


def _real_rows(form: Sparse, part: int) -> Sparse:
    """Re (part 0) or Im (part 1) of `form @ v`, on the columns Re v and Im v."""
    values = form.values * (-1j if part else 1)
    return Sparse(
        form.shape,
        np.tile(form.rows, 2),
        np.concatenate([2 * form.columns, 2 * form.columns + 1]),
        np.concatenate([values.real, -values.imag]),
    )


def _moved(matrix: Sparse, rows: Any = None, columns: Any = None, values: Any = None) -> Sparse:
    new = (rows, columns, values)
    old = (matrix.rows, matrix.columns, matrix.values)
    return Sparse(matrix.shape, *(o if n is None else n for n, o in zip(new, old)))


def _nonzero(matrix: Sparse) -> Sparse:
    return matrix.only(matrix.values.any(axis=1))


class Equations:
    def __init__(self, network: Network, islands: Islands, omega: Any, scenarios: int) -> None:
        self.network, self.islands, self.scenarios = network, islands, scenarios
        self.admittance = network.admittance(omega)
        self.sources = network.sources(self.admittance)
        self.nodal = network.nodal(self.admittance).summed()
        self.supports = supports(network, self.nodal)
        self._adjoint = network.incidence.adjoint
        self.node_kv = network.node_kv[:, None]
        self.per_unit = self.node_kv * (
            (3 if network.balanced else 1) / network.conditions.base_mva
        )
        self.pieces = [piece for part in network.parts for piece in self._pieces_of(part)]
        self.size = 2 * network.size
        self._number_unknowns()
        self._connect()

    def _pieces_of(self, part: Circuit) -> list[Piece]:
        if type(part.group.members[0]).steady is Element.steady:
            return []

        def piece(members: Members) -> Piece:
            law = trace(Law, self.network, members, lambda element, law: element.steady(law))
            return Piece(members, law, self.scenarios)

        alive = self.islands.alive[self.network.home_nodes(part)][:, None] * 1.0
        return piecewise(Members.of(part, alive=alive), piece)

    def _number_unknowns(self) -> None:
        shared: dict[str, np.ndarray] = {}
        for piece in self.pieces:
            count, members = len(piece.law.system.setpoints), len(piece.members)
            rows = list(self.size + np.arange(count * members).reshape(count, members))
            self.size += count * members
            for share in piece.law.shares:
                table = shared.setdefault(share.label, np.full(len(self.network.bus_kv), -1))
                buses = piece.members.group.targets[share.bus.path]
                new = np.unique(buses[table[buses] < 0])
                table[new] = self.size + np.arange(len(new))
                self.size += len(new)
                rows.append(table[buses])
            piece.own = np.array(rows, np.int64).reshape(-1, members)

    def _connect(self) -> None:
        """Build X and x0, and W: `draws` onto branches and `residuals` onto the further rows."""
        reads, offsets, draws, residuals, cells = [], [], [], [], []
        inputs = outputs = 0
        for piece in self.pieces:
            piece.first_input, piece.first_output = inputs, outputs
            count, members = piece.shape[0], np.arange(piece.shape[0])
            ones = np.ones((count, 1))
            for key in piece.code.inputs:
                if key[0] == "input":
                    read, offset = self._input(piece, *key[1:])
                else:
                    row = key[1] + (key[0] == "shared") * len(piece.law.system.setpoints)
                    read, offset = Sparse((0, 0), members, piece.own[row], ones), 0 * ones
                reads.append(_moved(read, rows=read.rows + inputs))
                offsets.append(offset)
                inputs += count
            for port, k in piece.law.draws:
                block = piece.members.part.ports[port]
                live = self._live(block, k)[piece.members.index]
                for unit in (1.0, 1j):
                    branches = block.branches[piece.members.index, k]
                    draws.append(
                        Sparse((0, 0), branches, outputs + members, unit * ones).only(live)
                    )
                    outputs += count
            live = piece.members.facts["alive"][:, 0] > 0
            for rows in piece.own:
                residuals.append(Sparse((0, 0), rows, outputs + members, ones).only(live))
                outputs += count
            corner = np.array([piece.first_output, piece.first_input])
            cells.append(
                (piece.code.cells[:, None] * count + members[:, None] + corner).reshape(-1, 2)
            )
        self.reads, self.offsets = Sparse.total((inputs, self.size), reads), join(offsets)
        self.draws = Sparse.total((self.network.branches, outputs), draws)
        self.residuals = Sparse.total((self.size, outputs), residuals)
        self._cells = np.concatenate([np.zeros((0, 2), np.int64), *cells])
        self._idle = np.setdiff1d(np.arange(2 * self.network.size, self.size), self.residuals.rows)

    def _live(self, block: Any, winding: int) -> np.ndarray:
        """Whether a source reaches a winding: its plus end, or its other end if that is a phase."""
        ends = [self.network.pin_node[pins] for k, pins, _ in block.windings.terms if k == winding]
        alive = self.islands.alive
        return alive[ends[0]] | (alive & self.network.is_phase)[ends[-1]]

    def _input(self, piece: Piece, port: str, quantity: str, channel: Any, part: int) -> Any:
        form = channel_form(self.network, piece.members, port, quantity, channel)
        on_nodes = form.on_nodes
        if len(form.on_branches.rows):
            on_nodes = on_nodes + form.on_branches @ self.admittance @ self.network.incidence
        offset = form.on_branches.times(self.sources)
        scaled = _moved(on_nodes, values=on_nodes.values * self.node_kv[on_nodes.columns])
        return _nonzero(_real_rows(scaled, part)), offset.imag if part else offset.real

    @cached_property
    def _pattern(self) -> tuple[np.ndarray, np.ndarray, SparseLU, np.ndarray]:
        """The fixed entries of J; the factors and slopes of the others; and their solver."""
        linear = self.nodal + self.supports
        scale = self.per_unit[linear.rows] * self.node_kv[linear.columns]
        linear = _moved(linear, values=linear.values * scale)
        halves = [_real_rows(linear, part) for part in (1, 0)]
        fixed = [_moved(half, rows=2 * half.rows + k) for k, half in enumerate(halves)]
        fixed.append(Sparse((0, 0), self._idle, self._idle, np.ones((len(self._idle), 1))))
        constant = Sparse.total((self.size, self.size), fixed)

        drawn = self._adjoint @ self.draws
        values = drawn.values * self.per_unit[drawn.rows]
        writes = [
            _moved(drawn, 2 * drawn.rows + k, None, v)
            for k, v in enumerate((values.imag, values.real))
        ]
        write = _nonzero(Sparse.total((0, 0), [*writes, self.residuals]))
        w, slope = matches(write.columns, self._cells[:, 0])
        pair, x = matches(self._cells[slope, 1], self.reads.rows)
        w, slope = w[pair], slope[pair]

        nodes = np.arange(self.network.size)
        corners = [(2 * nodes + i, 2 * nodes + j) for i in (0, 1) for j in (0, 1)]
        rows = np.concatenate([constant.rows, write.rows[w], *(i for i, _ in corners)])
        columns = np.concatenate(
            [constant.columns, self.reads.columns[x], *(j for _, j in corners)]
        )
        solver = SparseLU(
            self.size, rows, columns, self._order(write.rows[w], self.reads.columns[x])
        )
        self.jacobian_cells = rows, columns
        return constant.values, write.values[w] * self.reads.values[x], solver, slope

    def _order(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Order the nodes; each further unknown follows the last node that it touches."""
        count = 2 * self.network.size
        both = (rows < count) & (columns < count)
        pattern = self.nodal + self.supports
        self.node_order = eliminate(
            self.network.size,
            np.concatenate([pattern.rows, rows[both] // 2]),
            np.concatenate([pattern.columns, columns[both] // 2]),
        ).order
        rank = np.zeros(self.size)
        rank[:count] = np.repeat(np.argsort(self.node_order), 2)
        for own, other in ((rows, columns), (columns, rows)):
            touching = (own >= count) & (other < count)
            np.maximum.at(rank, own[touching], rank[other[touching]])
        return np.argsort(rank, kind="stable")

    @property
    def solver(self) -> SparseLU:
        return self._pattern[2]

    def start(self, voltages: np.ndarray) -> np.ndarray:
        """z, from node voltages in kV and the elements' own guesses."""
        z = np.zeros((self.size, self.scenarios))
        per_unit = voltages / self.node_kv
        z[0 : 2 * len(voltages) : 2], z[1 : 2 * len(voltages) : 2] = per_unit.real, per_unit.imag
        inputs = self.inputs(z)
        for piece in self.pieces:
            z[piece.own] = piece.evaluate(piece.code.guess, inputs)
        return z

    def voltages(self, z: np.ndarray) -> np.ndarray:
        """Node voltages in kV."""
        count = 2 * self.network.size
        return (z[0:count:2] + 1j * z[1:count:2]) * self.node_kv

    def inputs(self, z: np.ndarray) -> np.ndarray:
        return self.reads.times(z) + self.offsets

    def _laws(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs = self.inputs(z)
        results = [(p.evaluate(p.code.step, inputs), p.code.outputs) for p in self.pieces]
        outputs = [values[:count].reshape(-1, self.scenarios) for values, count in results]
        slopes = [values[count:].reshape(-1, self.scenarios) for values, count in results]
        return join(outputs), join(slopes)

    def _currents(self, voltages: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        # Branch by branch, so that the rounding in a closed switch cancels between its two ends.
        linear = self.admittance.times(self.network.incidence.times(voltages))
        return linear + self.sources + self.draws.times(outputs)

    def currents(self, z: np.ndarray) -> np.ndarray:
        """Branch currents in kA."""
        return self._currents(self.voltages(z), self._laws(z)[0])

    def evaluate(self, z: np.ndarray, power_form: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """f, and the entries of J that `solver` takes, at `jacobian_cells`.

        With `power_form`, J gains the diagonal that makes the step Newton's on power mismatches.
        """
        constant, factors, _, slope = self._pattern
        voltages, count = self.voltages(z), 2 * self.network.size
        outputs, slopes = self._laws(z)
        leaving = self._adjoint.times(self._currents(voltages, outputs))
        leaving = (leaving + self.supports.times(voltages)) * self.per_unit
        f = self.residuals.times(outputs) + np.zeros_like(z)
        f[0:count:2], f[1:count:2] = leaving.imag, leaving.real
        extra = np.zeros_like(leaving)
        if power_form:
            per_unit = voltages / self.node_kv
            np.divide(leaving, per_unit.conj(), out=extra, where=abs(per_unit) > 0.1)
        corners: Sequence[np.ndarray] = (extra.imag, -extra.real, extra.real, extra.imag)
        return f, join([constant, factors * slopes[slope], *corners])

    def update_settings(self, z: np.ndarray, solved: np.ndarray) -> np.ndarray:
        """Let the laws move their taps and limits. Returns the scenarios in which any did."""
        inputs, moved = self.inputs(z), np.zeros(self.scenarios, bool)
        for piece in self.pieces:
            if len(piece.settings):
                following = piece.evaluate(piece.code.following, inputs)
                free = solved & (piece.members.facts["alive"] > 0)
                following = np.where(free, following, piece.settings)
                moved |= (following != piece.settings).any(axis=(0, 1))
                piece.settings = following
        return moved
