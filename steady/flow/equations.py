"""The power-flow equations f(z) = 0 and their Jacobian, for many scenarios at once.

z holds Re and Im of each node's voltage in per unit, then the elements' own unknowns. f holds Im
and Re of the current that leaves each node (Im first, which puts susceptances on the diagonal),
then the elements' own equations. With laws g that read x = X z + x0 and write through W:

    f = linear(z) + W g(x),        J = Y + W (dg/dx) X
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...kernels.sparse.lu import SparseLU
from ...kernels.sparse.ordering import eliminate
from ...kernels.sparse.sparse import Sparse, accumulate, by_key, join, matches
from ...models.core.circuit import Circuit
from ...models.core.element import Element
from ...models.core.group import piecewise
from ...models.core.law import Law
from ...models.core.network import Network
from ...models.core.topology import Islands, supports
from ...models.core.tracing import Members, channel_form, trace
from .pieces import Piece

LARGE = 1000  # nodes: from here on, shortcuts pay that would tie a small case to its scenarios
_STIFF_PU = 1e5  # past this admittance, rounding in the nodal matrix would show in the solution


class _Jacobian(NamedTuple):
    """J's entries are `constant`, then `factors` times some slopes, then each node's 2 x 2."""

    constant: np.ndarray
    factors: np.ndarray
    slopes: np.ndarray  # which slope each factor multiplies
    rows: np.ndarray
    columns: np.ndarray
    linear: Sparse  # the constant entries as complex ones, in per unit


def _real_cells(rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where complex entries go in a real matrix with rows Im, Re and columns Re, Im."""
    cells = np.empty((2, len(rows), 4), np.int32)
    for side, index, halves in zip(cells, (rows, columns), ((0, 0, 1, 1), (0, 1, 0, 1))):
        even = 2 * index.astype(np.int32)
        for k, half in enumerate(halves):
            side[:, k] = even + half
    return cells[0].ravel(), cells[1].ravel()


def _real_values(values: np.ndarray) -> np.ndarray:
    """Complex entries at their `_real_cells`."""
    parts = [values.imag, values.real, values.real, -values.imag]
    return np.stack(parts, axis=1).reshape(-1, values.shape[1])


def _real_rows(form: Sparse, part: int) -> Sparse:
    """Re (part 0) or Im (part 1) of `form @ v`, on the columns Re v and Im v."""
    real, imaginary = form.values.real, form.values.imag
    halves = enumerate((imaginary, real) if part else (real, -imaginary))
    kept = [_moved(form, None, 2 * form.columns + k, own) for k, own in halves if own.any()]
    return _nonzero(Sparse.total(form.shape, kept))


def _moved(matrix: Sparse, rows: Any = None, columns: Any = None, values: Any = None) -> Sparse:
    new = (rows, columns, values)
    old = (matrix.rows, matrix.columns, matrix.values)
    return Sparse(matrix.shape, *(o if n is None else n for n, o in zip(new, old)))


def _nonzero(matrix: Sparse) -> Sparse:
    return matrix.only((matrix.values != 0).any(axis=1))


def _keep_freed_memory(nodes: int) -> None:
    """Let work arrays reuse freed pages, which is a tenth of a large flow's time.

    glibc returns memory to the system in blocks larger than any yet freed, up to 32 MiB
    (mallopt(3), the dynamic mmap threshold). This array is never touched, so it costs nothing.
    """
    np.empty(min(2048 * nodes, 30 << 20), np.uint8)  # about what the work arrays come to


class Equations:
    def __init__(self, network: Network, islands: Islands, omega: Any, scenarios: int) -> None:
        if network.size >= LARGE:
            _keep_freed_memory(network.size)
        self.network, self.islands, self.scenarios = network, islands, scenarios
        self.admittance = network.admittance(omega)
        self.sources = network.sources(self.admittance)
        nodal = network.nodal(self.admittance)  # if balanced, only parallel branches repeat a link
        self.nodal = nodal.diagonal_summed() if network.balanced else nodal.summed()
        self.supports = supports(network, self.nodal)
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
                new = np.flatnonzero((table < 0) & (np.bincount(buses, minlength=len(table)) > 0))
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
            if not (piece.code.inputs or piece.code.outputs):
                continue
            count, members = piece.shape[0], np.arange(piece.shape[0])
            ones = np.ones((count, 1))
            channels: dict[Any, tuple[Sparse, np.ndarray]] = {}
            for key in piece.code.inputs:
                if key[0] == "input":
                    if key[1:4] not in channels:
                        channels[key[1:4]] = self._channel(piece, *key[1:4])
                    read, offset = channels[key[1:4]]
                    read = _real_rows(read, key[4])
                    offset = offset.imag if key[4] else offset.real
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
            firsts = (piece.code.cells * count + corner).T
            cells.append((firsts[:, :, None] + members).reshape(2, -1))
        self.reads, self.offsets = Sparse.total((inputs, self.size), reads), join(offsets)
        self.draws = Sparse.total((self.network.branches, outputs), draws)
        self.residuals = Sparse.total((self.size, outputs), residuals)
        self._cells = np.hstack(
            [np.zeros((2, 0), np.int64), *cells]
        )  # each slope's output and input

    def _live(self, block: Any, winding: int) -> np.ndarray:
        """Whether a source reaches a winding: its plus end, or its other end if that is a phase."""
        ends = [self.network.pin_node[pins] for k, pins, _ in block.windings.terms if k == winding]
        alive = self.islands.alive
        return alive[ends[0]] | (alive & self.network.is_phase)[ends[-1]]

    def _channel(
        self, piece: Piece, port: str, quantity: str, channel: Any
    ) -> tuple[Sparse, np.ndarray]:
        """A phasor that a law reads, from the per-unit voltages and an offset."""
        form = channel_form(self.network, piece.members, port, quantity, channel)
        on_nodes = form.on_nodes
        if len(form.on_branches.rows):
            on_nodes = on_nodes + form.on_branches @ self.admittance @ self.network.incidence
        scaled = _moved(on_nodes, values=on_nodes.values * self.node_kv[on_nodes.columns])
        return scaled, form.on_branches.times(self.sources)

    @cached_property
    def _drawn(self) -> Sparse:
        """The currents that leave the nodes, from the laws' outputs."""
        return (self.draws.adjoint @ self.network.incidence).adjoint

    @cached_property
    def _laws_in_jacobian(self) -> tuple[Sparse, np.ndarray]:
        """W (dg/dx) X: the factor of each entry, and the slope that it multiplies."""
        drawn = self._drawn
        values = drawn.values * self.per_unit[drawn.rows]
        writes = [
            _nonzero(_moved(drawn, 2 * drawn.rows + k, None, part))
            for k, part in enumerate((values.imag, values.real))
        ]
        write = Sparse.total((0, 0), [*writes, self.residuals])
        w, slope = matches(write.columns, self._cells[0])
        pair, x = matches(self._cells[1].take(slope), self.reads.rows)
        w = w.take(pair)
        factors = write.values.take(w, axis=0) * self.reads.values.take(x, axis=0)
        shape = (self.size, self.size)
        return Sparse(shape, write.rows[w], self.reads.columns[x], factors), slope.take(pair)

    @cached_property
    def _jacobian(self) -> _Jacobian:
        laws, slopes = self._laws_in_jacobian
        anchors = self.supports.only(self.supports.rows != self.supports.columns)
        linear = self.nodal + anchors if len(anchors.rows) else self.nodal
        scale = self.per_unit.take(linear.rows, 0) * self.node_kv.take(linear.columns, 0)
        idle = np.ones(self.size, bool)  # the unknowns of dead elements
        idle[: 2 * self.network.size] = idle[self.residuals.rows] = False
        spare, nodes = np.flatnonzero(idle), np.arange(self.network.size)
        cells = [
            _real_cells(linear.rows, linear.columns),
            (spare, spare),
            (laws.rows, laws.columns),
            _real_cells(nodes, nodes),
        ]
        rows, columns = (np.concatenate(side, dtype=np.int32) for side in zip(*cells))
        linear = _moved(linear, values=linear.values * scale)
        constant = _real_values(linear.values)
        if len(spare):
            constant = join([constant, np.ones((len(spare), 1))])
        return _Jacobian(constant, laws.values, slopes, rows, columns, linear)

    @cached_property
    def _own_supports(self) -> np.ndarray:
        """The diagonal of `supports`, by node and in per unit."""
        own = self.supports.only(self.supports.rows == self.supports.columns)
        return accumulate(self.network.size, own.rows, own.values) * self.per_unit * self.node_kv

    @property
    def jacobian_cells(self) -> tuple[np.ndarray, np.ndarray]:
        return self._jacobian.rows, self._jacobian.columns

    @cached_property
    def node_order(self) -> np.ndarray:
        """Minimum degree, but so that no fixed pivot is singular.

        References come first, since an island's last pivot has no other angle to lean on. A node
        with no admittance of its own, as inside a tap changer, follows a neighbour.
        """
        network, laws, count = self.network, self._laws_in_jacobian[0], 2 * self.network.size
        near, far = laws.rows >> 1, laws.columns >> 1
        coupled = (near != far) & (laws.rows < count) & (laws.columns < count)
        linear = [(m, m.rows < m.columns) for m in (self.nodal, self.supports)]
        order = eliminate(
            self.network.size,
            np.concatenate([near[coupled], *(m.rows[upper] for m, upper in linear)]),
            np.concatenate([far[coupled], *(m.columns[upper] for m, upper in linear)]),
        ).order
        rank = np.empty(network.size)
        rank[order] = np.arange(network.size)
        for reference in (r for part in network.parts for r in part.references):
            if reference.voltage is not None:
                nodes = network.pin_node[reference.pins.ids]
                rank[nodes] = -1.0
        own = self.nodal.only(self.nodal.rows == self.nodal.columns)
        hollow = np.zeros(network.size, bool)
        hollow[own.rows] = ~own.values.any(axis=1)
        links = self.nodal.only(hollow.take(self.nodal.rows) & ~hollow.take(self.nodal.columns))
        earliest = np.full(network.size, np.inf)
        np.minimum.at(earliest, links.rows, rank[links.columns])
        rank[links.rows] = np.maximum(rank, earliest + 0.5)[links.rows]
        return order[np.argsort(rank[order], kind="stable")]

    @cached_property
    def solver(self) -> SparseLU:
        """Each further unknown joins the block of the last node that it touches."""
        laws, count = self._laws_in_jacobian[0], 2 * self.network.size
        rank = np.zeros(self.size, np.int64)
        rank[2 * self.node_order] = rank[2 * self.node_order + 1] = np.arange(self.network.size)
        for own, other in ((laws.rows, laws.columns), (laws.columns, laws.rows)):
            touching = (own >= count) & (other < count)
            np.maximum.at(rank, own[touching], rank[other[touching]])
        order = by_key(rank, self.network.size)[0]
        return SparseLU(self.size, *self.jacobian_cells, order, rank)

    def start(self, voltages: np.ndarray) -> np.ndarray:
        """z, from node voltages in kV and the elements' own guesses."""
        z = np.zeros((self.size, self.scenarios))
        per_unit = voltages / self.node_kv
        z[0 : 2 * len(voltages) : 2], z[1 : 2 * len(voltages) : 2] = per_unit.real, per_unit.imag
        inputs = self.inputs(z)
        for piece in self.pieces:
            if len(piece.own):
                z[piece.own] = piece.evaluate(piece.code.guess, inputs)
        return z

    def voltages(self, z: np.ndarray) -> np.ndarray:
        """Node voltages in kV."""
        count = 2 * self.network.size
        voltages = np.empty((self.network.size, z.shape[1]), complex)
        np.multiply(z[0:count:2], self.node_kv, out=voltages.real)
        np.multiply(z[1:count:2], self.node_kv, out=voltages.imag)
        return voltages

    def inputs(self, z: np.ndarray) -> np.ndarray:
        return self.reads.times(z) + self.offsets

    def _laws(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs = self.inputs(z)
        acting = [piece for piece in self.pieces if piece.code.outputs]
        results = [(p.evaluate(p.code.step, inputs), p.code.outputs) for p in acting]
        outputs = [values[:count].reshape(-1, self.scenarios) for values, count in results]
        slopes = [values[count:].reshape(-1, self.scenarios) for values, count in results]
        return join(outputs), join(slopes)

    def _currents(self, voltages: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        # Branch by branch, so that the rounding in a closed switch cancels between its two ends.
        linear = self.admittance.times(self.network.incidence.times(voltages))
        return linear + self.sources + self.draws.times(outputs)

    @cached_property
    def _by_nodes(self) -> bool:
        """Whether the nodal matrix can give the mismatch, which in a large network is quicker."""
        if self.scenarios > 1 or self.network.size < LARGE or self.sources.any():
            return False
        constant = self._jacobian.constant
        return max(constant.max(), -constant.min()) < _STIFF_PU

    def currents(self, z: np.ndarray) -> np.ndarray:
        """Branch currents in kA."""
        return self._currents(self.voltages(z), self._laws(z)[0])

    def _mismatch(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """f, the complex currents in it, and the laws' slopes."""
        count = 2 * self.network.size
        outputs, slopes = self._laws(z)
        if self._by_nodes:
            v = np.ascontiguousarray(z[:count, 0]).view(complex)[:, None]
            leaving = self._jacobian.linear.times(v) + self._own_supports * v
            leaving += self._drawn.times(outputs) * self.per_unit
        else:
            voltages = self.voltages(z)
            leaving = self.network.incidence.adjoint.times(self._currents(voltages, outputs))
            leaving = (leaving + self.supports.times(voltages)) * self.per_unit
        f = np.empty_like(z)
        f[0:count:2], f[1:count:2] = leaving.imag, leaving.real
        f[count:] = self.residuals.times(outputs)[count:]
        return f, leaving, slopes

    def mismatch(self, z: np.ndarray) -> np.ndarray:
        """f alone."""
        return self._mismatch(z)[0]

    def evaluate(
        self, z: np.ndarray, power_form: bool = False, earlier: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """f, and the entries of J that `solver` takes, at `jacobian_cells`.

        With `power_form`, J gains the diagonal that makes the step Newton's on power mismatches.
        The `earlier` entries, if given, are overwritten, which spares copying the constant ones.
        """
        fixed, count = self._jacobian, 2 * self.network.size
        f, leaving, slopes = self._mismatch(z)
        a = b = np.zeros((len(leaving), 1))  # the change of current is (a + jb) conj(dv)
        if power_form:
            x, y = z[0:count:2], z[1:count:2]
            squared = x * x + y * y
            inverse = (squared > 0.01) / np.maximum(squared, 0.01)
            a = (leaving.real * x - leaving.imag * y) * inverse
            b = (leaving.real * y + leaving.imag * x) * inverse
        entries, first = earlier, len(fixed.constant)
        if entries is None:
            entries = np.empty((len(fixed.rows), z.shape[1]))
            entries[:first] = fixed.constant
        last, g = first + len(fixed.slopes), self._own_supports
        np.multiply(fixed.factors, slopes.take(fixed.slopes, axis=0), out=entries[first:last])
        for k, corner in enumerate((b, g - a, g + a, b)):
            entries[last + k :: 4] = corner
        return f, entries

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
