"""The search for several solutions of one power flow, and the condition of its equations.

Set powers on a weakly earthed neutral have several roots. Each such neutral in turn is started all
over the complex plane and close to each phase, in one batch; then the roots of different neutrals
are combined. A start at low voltage looks for the lower branch of the nose curve.
"""

from __future__ import annotations

import math
from itertools import islice, product

import numpy as np

from .aids import loaded_nodes, neutrals, per_unit
from .equations import Equations
from .newton import newton
from .solution import Solution, iterate, prepared

MOST_NEUTRALS = 6
MOST_COMBINATIONS = 256
_BATCH_UNKNOWNS = 200_000  # unknowns times scenarios that are solved at once
_SAME_PU = 1e-6


def _ring(radii: tuple[float, ...], spokes: int) -> np.ndarray:
    return np.outer(radii, np.exp(1j * math.tau * (np.arange(spokes) + 0.3) / spokes)).ravel()


def _placed(z: np.ndarray, nodes: np.ndarray, voltages: np.ndarray) -> np.ndarray:
    """Copies of one z, with the given nodes at each column of `voltages`."""
    starts = np.repeat(z[:, :1], voltages.shape[1], axis=1)
    starts[2 * nodes], starts[2 * nodes + 1] = voltages.real, voltages.imag
    return starts


def _roots(base: Solution, starts: np.ndarray, known: list[np.ndarray]) -> list[np.ndarray]:
    """The roots reached from `starts` that are not `known`."""
    own, new = base.equations, list[np.ndarray]()
    uniform = (base.omega == base.omega[0, 0]).all()
    for batch in np.array_split(starts, 1 + starts.size // _BATCH_UNKNOWNS, axis=1):
        if not (count := batch.shape[1]):
            continue
        omega = base.omega[0, 0] if uniform else base.omega
        equations = Equations(own.network, own.islands, omega, count)
        for piece, solved in zip(equations.pieces, own.pieces):
            piece.settings[:] = solved.settings
        attempt = newton(
            equations, batch, np.ones(count, bool), polar=False, longest_step=0.3, most=40
        )
        for z in attempt.z.T[attempt.solved, :, None]:
            if not any(_same(own, z, other) for other in known + new):
                new.append(z)
    return new


def _same(equations: Equations, z: np.ndarray, other: np.ndarray) -> bool:
    return bool(abs(per_unit(equations, z - other)).max() < _SAME_PU)


def _weakest(base: Solution, nodes: np.ndarray) -> np.ndarray:
    nodal = base.equations.nodal
    own = nodal.only(nodal.rows == nodal.columns)
    stiffness = np.bincount(own.rows, abs(own.values[:, 0]), base.network.size)
    return nodes[np.argsort((stiffness * base.network.node_kv**2)[nodes])[:MOST_NEUTRALS]]


def _neighbours(base: Solution, node: int) -> np.ndarray:
    """The loaded nodes that share a branch with a node."""
    incidence = base.network.incidence
    joined = incidence.columns[np.isin(incidence.rows, incidence.rows[incidence.columns == node])]
    return np.setdiff1d(np.intersect1d(joined, loaded_nodes(base.equations)), [node])[:3]


def search(base: Solution, q_limits: bool | None) -> list[Solution]:
    """Every solution that is found, the given one among them if it is one."""
    z = base.z if base.solved[0] else base.start
    v = per_unit(base.equations, z)[:, 0]
    known = [z] if base.solved[0] else []
    nodes, choices = _weakest(base, neutrals(base)), []
    for node in nodes:
        plane = v[node] + _ring((0.001, 0.003, 0.01, 0.03, 0.1), 6)
        poles = (v[_neighbours(base, node), None] * (1 - _ring((0.002, 0.02, 0.15), 4))).ravel()
        trials = np.concatenate([plane, _ring((0.2, 0.3, 0.45, 0.7), 12), poles])
        found = _roots(base, _placed(z, np.array([node]), trials[None]), known)
        choices.append([v[node], *(per_unit(base.equations, root)[node, 0] for root in found)])
        known += found
    if len(nodes) > 1:
        combined = np.array(list(islice(product(*choices), MOST_COMBINATIONS))).T
        known += _roots(base, _placed(z, nodes, combined), known)
    loaded = loaded_nodes(base.equations)
    known += _roots(base, _placed(z, loaded, np.outer(v[loaded], (0.02, 0.1, 0.3))), known)

    solutions: list[Solution] = []
    for root in known:  # taps and limits may want to move on from there
        solution = prepared(base.case, q_limits=q_limits)
        solution.z, solution.chosen_start = root.copy(), True
        for piece, solved in zip(solution.equations.pieces, base.equations.pieces):
            piece.settings[:] = solved.settings
        if iterate(solution).solved[0] and not any(
            _same(base.equations, solution.z, other.z) for other in solutions
        ):
            solutions.append(solution)
    return solutions


def condition_number(solution: Solution) -> float:
    """An estimate, in the 1-norm, for the Jacobian with each row scaled to a largest entry of 1."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import LinearOperator, norm, onenormest, splu

    equations = solution.equations
    values, shape = equations.evaluate(solution.z)[1][:, 0], (equations.size, equations.size)
    jacobian = csc_array((values, equations.jacobian_cells), shape)
    jacobian = csc_array(diags_array(1 / abs(jacobian).max(axis=1).toarray().ravel()) @ jacobian)
    try:
        factors = splu(jacobian)
    except RuntimeError:
        return math.inf
    inverse = LinearOperator(shape, factors.solve, lambda x: factors.solve(x, "T"), dtype=float)
    return float(norm(jacobian, 1) * onenormest(inverse, t=1))
