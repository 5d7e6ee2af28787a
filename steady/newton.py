"""Newton's method on the power-flow equations, and where it starts."""

from typing import NamedTuple

import numpy as np

from ..kernels.lu import SparseLU
from ..kernels.sparse import Sparse, accumulate, join
from ..models.network import per_member, stamp
from ..models.wiring import POSITIVE, entries
from .equations import Equations

STEP_TOLERANCE = 1e-10  # pu: of the last step, or of the next as quadratic convergence foretells it
MOST_ITERATIONS = 30
_STIFF_MVA = 1e9  # ties a reference's terminals to its voltage in the linear start


class Attempt(NamedTuple):
    z: np.ndarray
    solved: np.ndarray  # by scenario
    iterations: np.ndarray
    mismatch: np.ndarray  # f at the last iterate


def linear_start(equations: Equations) -> np.ndarray:
    """Node voltages in kV from a linear network, which knows every ratio and phase shift.

    On conductors, loads are impedances. A balanced network may be a meshed grid, for which that is
    poor: it is taken without load or charging, and only its angles are kept.
    """
    network = equations.network
    admittance = equations.admittance
    if network.balanced:
        through = np.bincount(network.incidence.rows, minlength=network.branches) > 1
        through[np.flatnonzero(equations.sources.any(axis=1))] = True
        admittance = admittance.only(through[admittance.rows])
    else:
        guessed = [block for block in network.blocks if block.guess is not None]
        guesses = [
            stamp(network.branches, b, entries(b.guess, len(b.windings), False)) for b in guessed
        ]
        admittance = Sparse.total(admittance.shape, [admittance, *guesses])
    parts = [network.nodal(admittance), equations.supports]
    injected = -network.incidence.adjoint.times(equations.sources)
    for part in network.parts:
        for reference in part.references:
            if reference.voltage is not None:
                nodes = network.pin_node[reference.pins.ids].T.ravel()
                stiff = _STIFF_MVA / equations.node_kv[nodes] ** 2
                turns = POSITIVE[: len(reference.pins)]
                held = join([per_member(reference.voltage * t, len(part.group)) for t in turns])
                parts.append(Sparse(parts[0].shape, nodes, nodes, stiff))
                injected = injected + accumulate(network.size, nodes, stiff * held)
    matrix, kv = Sparse.total(parts[0].shape, parts), equations.node_kv
    values = matrix.values * (kv[matrix.rows] * kv[matrix.columns])
    injected = np.broadcast_to(
        injected * kv, (network.size, max(values.shape[1], injected.shape[1]))
    )
    equations.solver  # noqa: B018 (it orders the nodes)
    per_unit = SparseLU(network.size, matrix.rows, matrix.columns, equations.node_order).solve(
        values, injected
    )
    if network.balanced and not equations.sources.any():
        per_unit = np.exp(1j * np.angle(per_unit)) * equations.islands.alive[:, None]
    return np.broadcast_to(per_unit * kv, (network.size, equations.scenarios))


def newton(
    equations: Equations,
    z: np.ndarray,
    wanted: np.ndarray,
    *,
    polar: bool,
    longest_step: float = np.inf,
    most: int = MOST_ITERATIONS,
) -> Attempt:
    """Iterate the `wanted` scenarios, each until it has converged for itself."""
    z, count = z.copy(), 2 * equations.network.size
    running, solved = wanted.copy(), np.zeros_like(wanted)
    iterations, previous = np.zeros(len(wanted), int), np.zeros(len(wanted))
    with np.errstate(all="ignore"):
        for _ in range(most):
            f, jacobian = equations.evaluate(z, power_form=polar)
            step = np.zeros_like(z)
            live = slice(None) if running.all() else running
            step[:, live] = -equations.solver.solve(jacobian[:, live], f[:, live])
            longest = abs(step[:count]).max(axis=0)
            size = np.maximum(longest, (abs(step) / (1 + abs(z))).max(axis=0))
            step *= np.minimum(1.0, longest_step / np.maximum(longest, 1e-300))
            if polar:
                _turn(z[:count], step[:count], running)
                step[:count] = 0.0
            z += step
            iterations += running & (size > STEP_TOLERANCE)
            foretold = np.where(size < 1e-5, size * (size / previous) ** 2, np.inf)
            solved |= running & (np.fmin(size, foretold) < STEP_TOLERANCE)
            running &= ~solved & (size < 1e6)
            previous = size
            if not running.any():
                break
    return Attempt(z, solved, iterations, f)


def _turn(z: np.ndarray, step: np.ndarray, running: np.ndarray) -> None:
    """Take a step as a change of magnitude and of angle."""
    v, dv = z[0::2] + 1j * z[1::2], step[0::2] + 1j * step[1::2]
    relative = dv / v
    turned = np.where(abs(v) > 0.1, v * (1 + relative.real) * np.exp(1j * relative.imag), v + dv)
    turned = np.where(running, turned, v)
    z[0::2], z[1::2] = turned.real, turned.imag
