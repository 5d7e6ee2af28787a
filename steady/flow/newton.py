"""Newton's method on the power-flow equations, and the ways in which it is tried."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.sparse.sparse import accumulate
from .equations import LARGE, Equations
from .starts import is_grid, linear_start, stored_start

__all__ = ["Attempt", "first_attempts", "linear_start", "newton"]

STEP_TOLERANCE = 1e-10  # pu: of the last step, or of the next as quadratic convergence foretells it
MOST_ITERATIONS = 30
_ROUNDING = 1e-8  # pu: a step this small that no longer shrinks is the noise of closed switches
_CLOSE = 5e-3  # pu: after so small a step, a large network's factors serve while steps shrink
_DIVERGED = 1e4  # pu
_MOST_LOSSES = 0.1  # of the load: a larger surplus is the reference's to take
_SUSPECT_PU = 0.6  # a grid's equations also have solutions at such voltages, which no grid runs at


class Attempt(NamedTuple):
    z: np.ndarray
    solved: np.ndarray  # by scenario
    iterations: np.ndarray
    mismatch: np.ndarray  # f at the last iterate


def first_attempts(
    equations: Equations, z: np.ndarray, left: np.ndarray
) -> Iterator[tuple[str, Attempt]]:
    """Ever more careful ways to solve the scenarios that are `left`, which shrinks meanwhile.

    Each comes with the name of its aid. A solution with a very low voltage is taken only if the
    stored voltages and short steps find no other.
    """
    polar = is_grid(equations)
    plain = newton(equations, z, left, polar=polar)
    yield "", _plausible(equations, plain)
    if (voltages := stored_start(equations)) is not None:
        stored = equations.start(voltages)
        yield "stored voltages", _plausible(equations, newton(equations, stored, left, polar=polar))
    limited = newton(equations, z, left, polar=polar, longest_step=0.3, most=80)
    yield "step limiting", _plausible(equations, limited)
    yield "", plain
    yield "step limiting", limited
    if voltages is not None:
        yield "stored voltages", newton(equations, stored, left, polar=polar, longest_step=0.1)
    yield "step limiting", newton(equations, z, left, polar=not polar, longest_step=0.2, most=80)


def _plausible(equations: Equations, attempt: Attempt) -> Attempt:
    network = equations.network
    if not is_grid(equations) or equations.sources.any():
        return attempt
    nodes = np.flatnonzero(network.is_phase & equations.islands.alive)
    with np.errstate(all="ignore"):
        squared = attempt.z[2 * nodes] ** 2 + attempt.z[2 * nodes + 1] ** 2
    return attempt._replace(solved=attempt.solved & (squared > _SUSPECT_PU**2).all(axis=0))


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
    jacobian, close, lone = None, False, len(wanted) == 1 and equations.network.size >= LARGE
    with np.errstate(all="ignore"):
        for done in range(most):
            if close:
                f = equations.mismatch(z)
            else:
                f, jacobian = equations.evaluate(z, polar, jacobian)
            if polar and not done and most > 1:
                _allow_for_losses(equations, z[:count], f[:count])
            if close or jacobian is None:
                step = equations.solver.solve_again(-f)
            elif running.all():
                step = equations.solver.solve(jacobian, -f, alike=lone and done > 0)
            else:
                step = np.zeros_like(z)
                step[:, running] = equations.solver.solve(
                    jacobian.compress(running, axis=1), -f.compress(running, axis=1)
                )
            longest = abs(step[:count]).max(axis=0)
            further = (abs(step[count:]) / (1 + abs(z[count:]))).max(axis=0, initial=0.0)
            size = np.maximum(longest, further)
            if longest_step < np.inf:
                step *= np.minimum(1.0, longest_step / np.maximum(longest, 1e-300))
            if polar:
                _turn(z[:count], step[:count])
            z += step
            iterations += running & (size > STEP_TOLERANCE)
            foretold = np.where(size < 1e-5, size * (size / previous) ** (2 - close), np.inf)
            stalled = (size < _ROUNDING) & (size > 0.9 * previous) & (previous > 0)
            solved |= running & ((np.fmin(size, foretold) < STEP_TOLERANCE) | stalled)
            running &= ~solved & np.isfinite(size) & (np.minimum(longest, longest_step) < _DIVERGED)
            close = lone and longest[0] < _CLOSE and (not close or size[0] < 0.01 * previous[0])
            previous = size
            if not running.any():
                break
    return Attempt(z, solved, iterations, f)


def _allow_for_losses(equations: Equations, z: np.ndarray, f: np.ndarray) -> None:
    """Let the loads take an island's surplus, in the first step only.

    A flat start has no losses. The generation that covers them would all flow to the reference,
    and turn a large grid by radians that the next step must undo.
    """
    x, y, island = z[0::2], z[1::2], equations.islands.label
    drawn = x * f[1::2] + y * f[0::2]
    loads = np.maximum(drawn, 0.0)
    total, net = (accumulate(len(x), island, power) for power in (loads, drawn))
    share = np.where((net < 0) & (-net < _MOST_LOSSES * total), -net / total, 0.0)
    more = loads * share.take(island, axis=0) / np.maximum(x * x + y * y, 0.01)
    f[1::2] += more * x
    f[0::2] += more * y


def _turn(z: np.ndarray, step: np.ndarray) -> None:
    """Bend a step, so that it changes each voltage's magnitude and angle."""
    x, y, dx, dy = z[0::2], z[1::2], step[0::2], step[1::2]
    squared = x * x + y * y
    growth, angle = (x * dx + y * dy) / squared, (x * dy - y * dx) / squared
    half = np.tan(angle / 2)  # one call gives the sine and the cosine
    across = 2 * (1 + growth) * half / (1 + half * half)
    along = growth - across * half
    energised = squared > 0.01
    np.copyto(dx, x * along - y * across, where=energised)
    np.copyto(dy, y * along + x * across, where=energised)
