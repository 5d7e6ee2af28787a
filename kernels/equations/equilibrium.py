"""Finds where a traced system starts: Newton's method on its own equations, with limits lifted.

The unknowns are the states and set-points. There may be more equations than unknowns, or fewer:
complete pivoting solves for as many as the equations determine, and leaves the rest at their guess.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..codegen.compiled import compiled
from .calculus import jacobian
from .graph import NEG, ONE, SUB, ZERO, Real
from .interpreter import Function
from .system import System

_LIFTED = 1e30
_MOST_ITERATIONS = 40
_SETTLED = 1e-12  # a residual this small, against the equation's largest slope or 1, is done
SOLVED = 1e-7  # and one larger than this is a failure


class Start(NamedTuple):
    values: dict[Any, np.ndarray]  # by leaf key: states, set-points, memories, widened limits ...
    residual: np.ndarray  # the worst, for each instance
    worst: np.ndarray  # the equation that has it


class Equilibrium:
    def __init__(self, system: System, conditions: Mapping[str, int]) -> None:
        """`conditions` are further residuals, by name."""
        self.system, self.graph = system, system.graph
        graph = self.graph
        clock = {("time",): ZERO, ("elapsed",): ZERO, ("cos",): ONE, ("sin",): ZERO}
        known = {graph.leaf(key): value for key, value in clock.items()}
        for k in range(len(system.limits)):
            known |= {graph.leaf((side, k)): graph.constant(_LIFTED) for side in ("below", "above")}
        explicit = {s.leaf: s.guess for s in system.states if s.steady < 0}
        explicit |= {memory.leaf: memory.start for memory in system.memories}
        explicit |= {graph.leaf(("held", k)): source for k, source in enumerate(system.held)}
        for delay in system.delays:
            ago = {graph.leaf(("past",)): graph.apply(NEG, delay.seconds)}
            explicit[delay.leaf] = graph.substitute([delay.past], ago)[0]
        guesses = {
            s.leaf: s.guess for s in (*system.states, *system.setpoints) if s.leaf not in explicit
        }
        equations = {s.name: s.steady for s in system.states if s.steady >= 0}
        equations |= {f"condition {k + 1}": node for k, node in enumerate(system.conditions)}
        equations |= conditions
        waiting = set(explicit)
        for leaf in sorted(explicit):
            (value,) = graph.substitute([explicit[leaf]], known)
            if waiting.isdisjoint(graph.support([value])):
                known[leaf] = value
            else:  # it depends on itself, so it is one more unknown
                guesses[leaf], equations[f"loop {leaf}"] = value, graph.apply(SUB, leaf, value)
            waiting.remove(leaf)

        unknowns = sorted(guesses)
        first = dict.fromkeys(unknowns, ZERO)
        for leaf, guess in zip(unknowns, graph.substitute([guesses[u] for u in unknowns], known)):
            (first[leaf],) = graph.substitute([guess], first)
        self.names = list(equations)
        residuals = graph.substitute(equations.values(), known)
        slopes = jacobian(graph, residuals, unknowns)
        cells = [(i, j) for i, row in enumerate(slopes) for j in row]
        self._cells = np.array(cells, np.int64).reshape(-1, 2)
        self._unknowns = [graph.leaves[leaf] for leaf in unknowns]
        self._guess = Function(graph, list(first.values()))
        self._step = Function(graph, [*residuals, *(n for row in slopes for n in row.values())])
        rest = [leaf for leaf in explicit if leaf in known]
        self._rest_keys = [graph.leaves[leaf] for leaf in rest]
        bounds = [node for limit in system.limits for node in (limit.value, limit.low, limit.high)]
        self._rest = Function(graph, graph.substitute([*rest, *bounds], known))

    def solve(self, leaf_value: Callable[[Any], Real], shape: tuple[int, int]) -> Start:
        size = shape[0] * shape[1]
        z = self._guess(leaf_value, shape).reshape(-1, size)
        residual, worst = np.zeros(size), np.zeros(size, np.int64)
        if self.names:
            self._iterate(leaf_value, shape, z, residual, worst)
        values = dict(zip(self._unknowns, z.reshape(-1, *shape)))
        rest = self._rest(lambda key: values[key] if key in values else leaf_value(key), shape)
        values.update(zip(self._rest_keys, rest))
        for k, (value, low, high) in enumerate(rest[len(self._rest_keys) :].reshape(-1, 3, *shape)):
            values["below", k] = np.fmax(low - value, 0.0)
            values["above", k] = np.fmax(value - high, 0.0)
        return Start(values, residual.reshape(shape), worst.reshape(shape))

    def _iterate(
        self,
        leaf_value: Callable[[Any], Real],
        shape: tuple[int, int],
        z: np.ndarray,
        residual: np.ndarray,
        worst: np.ndarray,
    ) -> None:
        keys: Sequence[Any] = self._step.keys
        place = {key: k for k, key in enumerate(self._unknowns)}
        rows = [row for row, key in enumerate(keys) if key in place]
        columns = [place[keys[row]] for row in rows]
        leaves: np.ndarray = np.zeros((len(keys), *shape))
        for row, key in enumerate(keys):
            if key not in place:
                leaves[row] = leaf_value(key)
        leaves = leaves.reshape(len(keys), z.shape[1])
        matrix, order = np.empty((len(self.names), len(z) + 1)), np.empty(len(z), np.int64)
        running = np.arange(z.shape[1])
        for _ in range(_MOST_ITERATIONS):
            leaves[rows] = z[columns][:, running]
            moving = np.zeros(len(running), np.bool_)
            values = self._step.of(leaves)
            _newton_steps(values, self._cells, running, matrix, order, z, residual, worst, moving)
            if not moving.any():
                break
            running, leaves = running[moving], leaves[:, moving]


@compiled
def _newton_steps(
    values: np.ndarray,
    cells: np.ndarray,
    running: np.ndarray,
    m: np.ndarray,
    order: np.ndarray,
    z: np.ndarray,
    residual: np.ndarray,
    worst: np.ndarray,
    moving: np.ndarray,
) -> None:
    """`values` holds the residuals, then the slopes at `cells`, of the `running` instances."""
    equations, n = m.shape[0], m.shape[1] - 1
    for s in range(len(running)):
        own = running[s]
        for i in range(equations):
            for j in range(n):
                m[i, j] = 0.0
            m[i, n] = -values[i, s]
        for k in range(len(cells)):
            m[cells[k, 0], cells[k, 1]] = values[equations + k, s]
        residual[own] = 0.0
        for i in range(equations):
            scale = 1e-300
            for j in range(n):
                scale = max(scale, abs(m[i, j]))
            size = abs(m[i, n]) / max(scale, 1.0)
            if not size <= residual[own] and residual[own] < np.inf:
                residual[own], worst[own] = size if size == size else np.inf, i
            for j in range(n + 1):
                m[i, j] /= scale if scale > 1e-12 else 1.0
        if not _SETTLED < residual[own] < np.inf:
            continue
        for j in range(n):
            order[j] = j
        rank = 0
        while rank < min(equations, n):
            largest, p, q = 1e-11, -1, -1
            for i in range(rank, equations):
                for j in range(rank, n):
                    if abs(m[i, j]) > largest:
                        largest, p, q = abs(m[i, j]), i, j
            if p < 0:
                break
            for j in range(n + 1):
                m[p, j], m[rank, j] = m[rank, j], m[p, j]
            for i in range(equations):
                m[i, q], m[i, rank] = m[i, rank], m[i, q]
            order[q], order[rank] = order[rank], order[q]
            for i in range(rank + 1, equations):
                if m[i, rank] != 0:
                    factor = m[i, rank] / m[rank, rank]
                    for j in range(rank, n + 1):
                        m[i, j] -= factor * m[rank, j]
            rank += 1
        for i in range(rank - 1, -1, -1):
            for j in range(i + 1, rank):
                m[i, n] -= m[i, j] * m[j, n]
            m[i, n] /= m[i, i]
            z[order[i], own] += m[i, n]
            moving[s] |= abs(m[i, n]) > 1e-13 * (1 + abs(z[order[i], own]))
