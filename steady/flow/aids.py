"""Ever more careful ways to a power-flow solution, for the scenarios that plain Newton misses.

What is tried for a scenario, and what is kept, depends on that scenario alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ...kernels.sparse.sparse import accumulate
from ...models.core.circuit import EARTH
from ...models.core.parameters import PHASES
from ...models.transformers.tap_changer import TAP_PORTS
from .equations import Equations
from .newton import Attempt, first_attempts, newton
from .starts import is_grid

if TYPE_CHECKING:
    from .solution import Solution

FAR_PU = 0.25  # a neutral this far from its start may have gone to the wrong root
_RINGS_PU = (0.003, 0.03, 0.15, 0.35)
_SPOKES = 5
_DRIFTED_PU = 0.05  # likewise the mean of a bus's phases, which loads hardly move on a firm earth
_FINEST_STAGE = 1 / 256  # of the load


def converge(solution: Solution, wanted: np.ndarray, first: bool = True) -> None:
    """Solve the `wanted` scenarios from where they stand; `first` if that is the start."""
    left = wanted.copy()
    for aid, attempt in _attempts(solution, solution.z.copy(), left):
        done = left & attempt.solved
        _keep(solution, aid, attempt, done)
        left &= ~done
        if not left.any():
            break
    else:
        solution.z[:, left] = attempt.z[:, left]  # the furthest that the load was brought
    solution.solved[wanted] = ~left[wanted]
    if first and not (solution.network.balanced or solution.chosen_start):
        _watch_neutrals(solution, wanted & ~left)
        _watch_star_points(solution, wanted & ~left)


def _keep(solution: Solution, aid: str, attempt: Attempt, done: np.ndarray) -> None:
    solution.z[:, done] = attempt.z[:, done]
    solution.mismatch[:, done] = attempt.mismatch[:, done]
    solution.iterations[done] += attempt.iterations[done]
    if aid and done.any() and aid not in solution.aids:
        solution.aids.append(aid)


def _attempts(solution: Solution, z: np.ndarray, left: np.ndarray) -> Iterator[tuple[str, Attempt]]:
    """Each aid on the scenarios that are `left`, which shrinks meanwhile."""
    equations = solution.equations
    for aid, attempt in first_attempts(equations, z, left):
        yield aid, attempt
        if not solution.network.balanced:
            yield aid, _by_residual(equations, attempt)
    with np.errstate(all="ignore"):
        solution.mismatch[:, left] = equations.evaluate(z)[0][:, left]
    if any("free_taps" in piece.law.derived for piece in equations.pieces):
        yield "taps by steps", _with_taps_held(equations, z, left)
    if not solution.network.balanced:
        yield "neutral scan", _scan(solution, z, left)
    yield "load continuation", _by_stages(solution, z, left)


def _by_residual(equations: Equations, attempt: Attempt) -> Attempt:
    """Accept a mismatch that is down to rounding. At a double root the steps never get small."""
    with np.errstate(all="ignore"):
        f, jacobian = equations.evaluate(attempt.z)
        terms = accumulate(equations.size, equations.jacobian_cells[0], abs(jacobian))
        solved = (abs(f) <= 4e-15 * terms + 1e-16).all(axis=0) & (abs(attempt.z) < 1e3).all(axis=0)
    return Attempt(attempt.z, solved, attempt.iterations, f)


def _with_taps_held(equations: Equations, z: np.ndarray, wanted: np.ndarray) -> Attempt:
    """Take stepped taps out of Newton's hands. Where that helps, they then move step by step."""
    before = [piece.settings.copy() for piece in equations.pieces]
    for piece in equations.pieces:
        for row in piece.law.derived.get("free_taps", ()):
            piece.settings[row][:, wanted] = 0.0
    attempt = newton(equations, z, wanted, polar=is_grid(equations), longest_step=0.3)
    for piece, settings in zip(equations.pieces, before):
        piece.settings[..., ~attempt.solved] = settings[..., ~attempt.solved]
    return attempt


def per_unit(equations: Equations, z: np.ndarray) -> np.ndarray:
    """The nodes' complex voltages."""
    count = 2 * equations.network.size
    return z[0:count:2] + 1j * z[1:count:2]


def loaded_branches(equations: Equations) -> np.ndarray:
    """The live branches through which a law draws power."""
    network = equations.network
    loaded = np.zeros(network.branches, bool)
    loaded[equations.draws.rows] = True
    for part in network.parts:
        for port in TAP_PORTS & part.ports.keys():
            loaded[part.ports[port].branches] = False
    return np.flatnonzero(loaded)


def loaded_nodes(equations: Equations) -> np.ndarray:
    incidence = equations.network.incidence
    return np.unique(incidence.columns[np.isin(incidence.rows, loaded_branches(equations))])


def neutrals(solution: Solution) -> np.ndarray:
    """The loaded nodes that are no phase of a bus: neutrals and star points."""
    network, nodes = solution.network, loaded_nodes(solution.equations)
    phase = network.is_phase.copy()
    for block in network.blocks:
        for outer, inner in block.windings.links if block.kind == "switch" else ():
            phase[network.pin_node[inner]] |= network.is_phase[network.pin_node[outer]]
    return nodes[~phase[nodes]]


def _shift(solution: Solution, z: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """How far the neutral that has moved most is from its start."""
    moved = per_unit(solution.equations, z - solution.start)[nodes]
    return np.asarray(abs(moved).max(axis=0, initial=0.0))


def _scan(solution: Solution, z: np.ndarray, wanted: np.ndarray) -> Attempt:
    """Start the neutrals on ever wider rings, and keep the root that moves them least."""
    equations, nodes = solution.equations, neutrals(solution)
    best = Attempt(z.copy(), np.zeros_like(wanted), np.zeros(len(wanted), int), 0 * z)
    least = np.full(len(wanted), np.inf)
    for radius in _RINGS_PU if len(nodes) else ():
        searching = wanted & (least > FAR_PU)
        for spoke in range(_SPOKES if searching.any() else 0):
            trial, angle = z.copy(), math.tau * (spoke + 0.3) / _SPOKES
            trial[2 * nodes] += radius * math.cos(angle)
            trial[2 * nodes + 1] += radius * math.sin(angle)
            attempt = newton(equations, trial, searching, polar=False, longest_step=0.2, most=20)
            shift = _shift(solution, attempt.z, nodes)
            better = attempt.solved & (shift < least - 1e-6)
            least[better] = shift[better]
            for own, new in zip(best, attempt):
                own[..., better] = new[..., better]
    return best


def _watch_neutrals(solution: Solution, solved: np.ndarray) -> None:
    """Where a neutral has run far, look for a root that leaves it nearer."""
    count = 2 * solution.network.size
    if abs(solution.z - solution.start)[:count, solved].max(initial=0.0) < FAR_PU / 2:
        return
    nodes = neutrals(solution)
    shift = _shift(solution, solution.z, nodes)
    if (far := solved & (shift > FAR_PU)).any():
        attempt = _scan(solution, solution.start, far)
        nearer = attempt.solved & (_shift(solution, attempt.z, nodes) < shift - 1e-6)
        _keep(solution, "neutral watchdog", attempt, nearer)


def _watch_star_points(solution: Solution, solved: np.ndarray) -> None:
    """Where the phases of a bus have drifted together, keep the root that is nearest the start.

    Loads in star on a high-resistance earth have several roots around it. Which of them Newton
    finds turns on trifles, so that two studies of one plant would begin in different states.
    """
    equations, network = solution.equations, solution.network
    if not network.bus_nodes.keys() >= set(PHASES):
        return
    phases = np.array([network.bus_nodes[conductor] for conductor in PHASES])
    phases = phases[:, (phases > EARTH).all(axis=0)]
    drift = per_unit(equations, solution.z - solution.start)[phases].mean(axis=0)
    far = solved & (abs(drift).max(axis=0, initial=0.0) > _DRIFTED_PU)
    found = solution.z.copy()
    for spoke in range(1, _SPOKES if far.any() else 0):
        trial, move = found.copy(), drift * (np.exp(1j * math.tau * spoke / _SPOKES) - 1)
        trial[2 * phases] += move.real
        trial[2 * phases + 1] += move.imag
        attempt = newton(equations, trial, far, polar=False, longest_step=0.05, most=20)
        new, kept = (_shift(solution, z, phases.ravel()) for z in (attempt.z, solution.z))
        _keep(solution, "neutral watchdog", attempt, attempt.solved & (new < kept - 1e-6))


def set_loading(equations: Equations, level: np.ndarray | float) -> None:
    for piece in equations.pieces:
        if "loading" in piece.law.derived:
            piece.settings[piece.law.derived["loading"]] = level


def _by_stages(solution: Solution, z: np.ndarray, wanted: np.ndarray) -> Attempt:
    """Bring the set powers up by stages, halving the stage after each that fails."""
    equations, polar = solution.equations, is_grid(solution.equations)
    z, going = z.copy(), wanted.copy()
    reached, stage = np.zeros(len(wanted)), np.full(len(wanted), 0.5)
    iterations = np.zeros(len(wanted), int)
    while going.any():
        level = np.where(going, np.minimum(reached + stage, 1.0), 1.0)
        set_loading(equations, level)
        attempt = newton(equations, z, going, polar=polar, longest_step=0.3, most=12)
        rose = going & attempt.solved
        z[:, rose], reached[rose] = attempt.z[:, rose], level[rose]
        iterations += attempt.iterations * rose
        stage[~rose] /= 2
        going &= (reached < 1) & (stage >= _FINEST_STAGE)
    set_loading(equations, 1.0)
    solution.carried[wanted] = reached[wanted]
    return Attempt(z, wanted & (reached == 1), iterations, attempt.mismatch)
