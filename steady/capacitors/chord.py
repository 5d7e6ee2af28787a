"""Many power flows that differ from a solved one in their capacitors, on one factorisation.

The power-flow equations are f = L z + W g(z) + constant, with the Jacobian J at the solution z0.
Further capacitors draw c(z). Then d = z - z0 is the fixed point of

    J d = -[W (g(z) - g(z0)) - (J - L) d + c(z)],

which gains about a factor of 20 a pass. Taps and switched banks stay as they were solved.
"""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...kernels.equations.interpreter import Function
from ...kernels.sparse.lu import SparseLU
from ...kernels.sparse.sparse import Sparse
from ..flow.solution import Solution

TOLERANCE_PU = 1e-7  # of the last pass; what is left is a small part of that
_MOST_PASSES = 60


def compressed(matrix: Sparse, shape: tuple[int, int] | None = None) -> sparse.csr_array:
    """A matrix of one scenario in SciPy's form, which multiplies wide arrays faster."""
    return sparse.csr_array(
        (matrix.values[:, 0], (matrix.rows, matrix.columns)), shape or matrix.shape
    )


def _padded(matrix: sparse.sparray, rows: int, columns: int) -> sparse.csr_array:
    matrix = sparse.csr_array(matrix)
    matrix.resize((rows, columns))
    matrix.eliminate_zeros()
    return matrix


class States(NamedTuple):
    """The last axis is the plan."""

    change: np.ndarray  # d
    voltages: np.ndarray
    currents: np.ndarray  # by branch
    solved: np.ndarray


class Chord:
    def __init__(self, solution: Solution, across: sparse.csr_array) -> None:
        """`across` gives each leg's voltage in per unit of its rating."""
        equations = self._equations = solution.equations
        size, nodes, self._z0 = equations.size, solution.network.size, solution.z
        self._laws = []
        for piece in equations.pieces:
            law = piece.law
            outputs = [node for pair in law.draws.values() for node in pair]
            outputs += [*law.system.conditions, *(share.residual for share in law.shares)]
            if outputs:
                self._laws.append((copy(piece), Function(law.system.graph, outputs)))
        self._reads = compressed(equations.reads)
        self._x0 = equations.inputs(self._z0)
        self._g0 = self._outputs(self._x0)

        # z interleaves Re and Im of the voltages, and f Im and Re of the currents.
        volts = sparse.diags_array(equations.node_kv[:, 0])
        volts = _padded(sparse.kron(volts, np.array([[1, 1j]])), nodes, size)
        amps = sparse.diags_array(equations.per_unit[:, 0])
        amps = _padded(sparse.kron(amps, np.array([[-1j], [1]])), size, nodes)
        self._incidence = compressed(solution.network.incidence)
        self._admittance, self._draws = (
            compressed(equations.admittance),
            compressed(equations.draws),
        )
        drawn = (amps @ self._incidence.conj().T @ self._draws).real
        self._write = _padded(drawn + compressed(equations.residuals), *drawn.shape)

        values = equations.evaluate(self._z0)[1]
        rows, columns = equations.jacobian_cells
        linear = (amps @ compressed(equations.nodal + equations.supports) @ volts).real
        slopes = sparse.csr_array((values[:, 0], (rows, columns)), (size, size)) - linear
        self._slopes = _padded(slopes.multiply(abs(slopes) > 1e-13 * abs(linear)), size, size)
        self._solver = SparseLU(
            size, rows, columns, equations.solver.order, equations.solver.blocks
        )
        self._solver.solve(values, np.ones((size, 1)))

        legs, charging = across @ volts, amps @ across.T * 1e-3j  # of one kvar
        self._legs = _padded(sparse.vstack([legs.real, legs.imag]), 2 * legs.shape[0], size)
        self._charging = _padded(
            sparse.hstack([charging.real, -charging.imag]), *self._legs.T.shape
        )
        self._u0, self._v0, self._i0 = self._legs @ self._z0, solution.voltages, solution.currents

    def _outputs(self, inputs: np.ndarray) -> np.ndarray:
        width, found = inputs.shape[1], []
        for piece, function in self._laws:
            piece.shape = (piece.shape[0], width)
            found.append(piece.evaluate(function, inputs).reshape(-1, width))
        return np.concatenate([np.zeros((0, width)), *found])

    def _surplus(self, change: np.ndarray) -> np.ndarray:
        return self._outputs(self._x0 + self._reads @ change) - self._g0

    def solve(self, kvar: np.ndarray, start: np.ndarray | None = None) -> States:
        """For `kvar` (legs, plans) beyond the solved case's. `start` is an earlier `change`."""
        count = kvar.shape[1]
        change = np.zeros((len(self._z0), count)) + (0.0 if start is None else start)
        solved, left = np.zeros(count, bool), np.arange(count)
        d, sizes = change, np.vstack([kvar, kvar])
        with np.errstate(all="ignore"):
            for _ in range(_MOST_PASSES):
                right = self._slopes @ d - self._write @ self._surplus(d)
                right -= self._charging @ (sizes * (self._u0 + self._legs @ d))
                previous, d = d, self._solver.solve_again(right)
                step = abs(d - previous).max(axis=0)
                done, going = step <= TOLERANCE_PU, (step > TOLERANCE_PU) & (step < 10)
                if not going.all():
                    change[:, left[done]], solved[left[done]] = d[:, done], True
                    left, d, sizes = left[going], d[:, going], sizes[:, going]
                    if not len(left):
                        break
        moved = self._equations.voltages(change)
        currents = self._admittance @ (self._incidence @ moved) + self._draws @ self._surplus(
            change
        )
        return States(change, self._v0 + moved, self._i0 + currents, solved)
