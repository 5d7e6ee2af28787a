"""The phasor equations about the start, as dx/dt = A x.

Every state, drive, input and signal of every device is a variable, beside the node voltages, with
one equation each from the traced graphs. The algebraic ones are then eliminated. A transport delay
becomes its first-order Pade form; what only events or timers change is held.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...errors import InputError, SolutionError
from ...kernels.equations.calculus import jacobian
from ...kernels.sparse.sparse import Sparse
from ...models.core.topology import supports
from ...models.core.tracing import DRIVING, weights
from ..engine.engine import Engine
from ..engine.units import Unit

MOST_STATES = 12_000  # the eigenvalues of a dense matrix of this size take a quarter of an hour
_VARIABLE = ("state", "input", "signal", "held", "delayed")


class StateSpace(NamedTuple):
    matrix: np.ndarray
    states: list[str]


def _complex(matrix: Sparse, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((matrix.values[:, 0] + 0j, (matrix.rows, matrix.columns)), shape)


class _Equations:
    """mass * d(variable)/dt = sum of entries * variables, with a row for each variable."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.network = engine, engine.assembly.network
        self.size = 2 * self.network.size
        self.index: dict[tuple[Unit, Hashable], np.ndarray] = {}
        self.entries: list[tuple[Any, ...]] = []
        self.dynamic: list[tuple[int, float, str]] = []
        self._waiting: list[tuple[Unit, Any]] = []
        self._inputs: list[tuple[Unit, Any]] = []
        self._drives: list[tuple[Unit, int]] = []
        for unit in engine.assembly.units:
            for k in range(len(unit.system.states)):
                self.variable(unit, ("state", k))
            self._drives += [(unit, k) for k in range(len(unit.device.drives))]
        for unit, k in self._drives:
            self.variable(unit, ("drive", k))
        while self._waiting:
            unit = self._waiting[0][0]
            own = [key for other, key in self._waiting if other is unit]
            self._waiting = [item for item in self._waiting if item[0] is not unit]
            self._define(unit, own)
        self._add_network()

    def variable(self, unit: Unit, key: Any) -> np.ndarray:
        if (unit, key) not in self.index:
            self.index[unit, key] = self.size + np.arange(len(unit))
            self.size += len(unit)
            self._waiting.append((unit, key))
        return self.index[unit, key]

    def add(self, rows: Any, columns: Any, values: Any) -> None:
        self.entries.append(tuple(np.broadcast_arrays(rows, columns, values)))

    def _define(self, unit: Unit, keys: list[Any]) -> None:
        system, start, roots = unit.system, self.engine.start, {}
        for key in keys:
            kind, k, rows = key[0], key[1], self.index[unit, key]
            if kind == "state":
                state = system.states[k]
                roots[key] = state.rate
                self._make_dynamic(
                    unit, rows, start.evaluate(unit, [state.mass]), system.label(state)
                )
                continue
            self.add(rows, rows, -1.0)
            if kind == "input":
                self._inputs.append((unit, key))
            elif kind == "signal":
                for row, (source, member, name) in zip(rows, unit.sources[key]):
                    self.add([row], self.variable(source, ("report", name))[member], 1.0)
            elif kind == "delayed":
                self.add(rows, self.variable(unit, ("pade", k)), 2.0)
                self.add(rows, self.variable(unit, ("source", k)), -1.0)
            elif kind == "pade":
                self.add(rows, self.variable(unit, ("source", k)), 1.0)
                seconds = start.evaluate(unit, [system.delays[k].seconds])
                self._make_dynamic(unit, rows, seconds / 2, f"delay {k + 1}")
            elif kind == "source":
                roots[key] = system.delays[k].source
            elif kind == "drive":
                roots[key] = unit.device.drives[k].value
            else:
                roots[key] = system.held[k] if kind == "held" else system.signals[k]
        leaves: Any = system.graph.leaves
        moving = [n for n in system.graph.support(roots.values()) if leaves[n][0] in _VARIABLE]
        slopes = jacobian(system.graph, list(roots.values()), moving)
        cells = [
            (key, moving[j], node) for key, row in zip(roots, slopes) for j, node in row.items()
        ]
        # With a step of nothing, a delay is all delay.
        values = start.evaluate(unit, [node for *_, node in cells], step=1e-12)
        for (key, leaf, _), value in zip(cells, values):
            self.add(self.index[unit, key], self.variable(unit, leaves[leaf]), value[:, 0])

    def _make_dynamic(self, unit: Unit, rows: np.ndarray, masses: np.ndarray, name: str) -> None:
        for row, mass, owner in zip(rows, masses[0, :, 0], unit.names):
            if mass != 0:
                self.dynamic.append((row, mass, f"{owner}.{name}"))

    def _add_network(self) -> None:
        network = self.network
        nodes, count = network.size, network.branches
        own = network.admittance(network.conditions.omega)
        a, y = _complex(network.incidence, (count, nodes)), _complex(own, (count, count))
        extra = _complex(supports(network, network.nodal(own).summed()), (nodes, nodes))
        every = np.arange(nodes)
        cells = (np.repeat([1, 1j], nodes), (np.tile(every, 2), np.arange(2 * nodes)))
        voltages = sparse.csr_array(cells, (nodes, self.size))
        sources = {
            kind: sparse.lil_array((count, self.size), dtype=complex)
            for kind in ("series", "shunt")
        }
        for unit, k in self._drives:
            assert unit.members is not None
            drive = unit.device.drives[k]
            block = unit.members.part.ports[drive.port]
            factors = weights(DRIVING, drive.channel, len(block.windings)) * 1j**drive.part
            for branches, column in zip(
                block.branches[unit.members.index], self.index[unit, ("drive", k)]
            ):
                sources[block.kind][branches, column] = factors
        currents = y @ (a @ voltages - sources["series"].tocsr()) - sources["shunt"].tocsr()
        leaving = (a.conj().T @ currents + extra @ voltages).tocoo()
        self.add(leaving.row, leaving.col, leaving.data.imag)
        self.add(nodes + leaving.row, leaving.col, leaving.data.real)
        for unit, key in self._inputs:
            form = unit.form(*key[1:4])
            read = _complex(form.on_nodes, (len(unit), nodes)) @ voltages
            read = (read + _complex(form.on_branches, (len(unit), count)) @ currents).tocoo()
            self.add(
                self.index[unit, key][read.row],
                read.col,
                read.data.imag if key[4] else read.data.real,
            )


def linearised(engine: Engine) -> StateSpace:
    equations = _Equations(engine)
    if not equations.dynamic:
        raise InputError("the case has no dynamic states", "Give it machines, as with --dyr FILE.")
    rows, masses, names = zip(*equations.dynamic)
    if len(rows) > MOST_STATES:
        cause = f"{len(rows):,} states are past the limit of {MOST_STATES:,} for all modes"
        raise InputError(cause, "Reduce the network, or take the ring-down of a run.")
    i, j, values = (np.concatenate(column) for column in zip(*equations.entries))
    whole = sparse.csr_array((values, (i, j)), (equations.size,) * 2)
    dynamic = np.array(rows)
    algebraic = np.setdiff1d(np.arange(equations.size), dynamic)
    upper, lower = whole[dynamic], whole[algebraic]
    try:
        solver = splu(lower[:, algebraic].tocsc())
    except RuntimeError:
        cause = "the algebraic equations are singular at the start"
        raise SolutionError(cause, "Look for a zero time constant on a limit.") from None
    matrix, coupling, feeding = (
        upper[:, dynamic].toarray(),
        upper[:, algebraic],
        lower[:, dynamic].tocsc(),
    )
    for first in range(0, len(rows), 256):
        matrix[:, first : first + 256] -= coupling @ solver.solve(
            feeding[:, first : first + 256].toarray()
        )
    return StateSpace(matrix / np.array(masses)[:, None], list(names))
