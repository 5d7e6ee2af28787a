"""The reduced gradient of Dommel and Tinney. With controls u, states x and the power flow g = 0:

    (dg/dx)^T l = -df/dx,        gradient = df/du + (dg/du)^T l,        u <- clip(u - c gradient)

With no fixed step c, a line search finds each step, along the gradient as scaled by the curvature
seen so far (L-BFGS-B). Limits on what depends on u enter f as an augmented Lagrangian.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from ...errors import SolutionError, warn
from .findings import TOLERANCE, conflict
from .problem import Answer, Problem
from .program import Point, Program

_MISMATCH = 1e-10  # pu
_FLAT = 1e-7  # the projected gradient at an optimum
_DOUBTFUL = 1e-3  # and one that a user should hear of
_FIRST_STEP = 0.02  # pu
_PENALTIES = 10.0, 1e7
_MOST_STEPS, _MOST_ROUNDS, _PATIENCE = 5000, 60, 30


class Iterate(NamedTuple):
    """In per unit, with the controls in the order in which they were given."""

    objective: float
    controls: np.ndarray
    gradient: np.ndarray
    projected: float  # the largest part of the gradient that no bound blocks


class _NoFlow(Exception):
    """The power flow has no solution at some controls."""


class ReducedGradient:
    def __init__(self, problem: Problem, controls: Mapping[str, int]) -> None:
        self._problem, self._program = problem, Program(problem)
        variables, rows = problem.variables, problem.rows
        self._u = np.array(list(controls.values()), np.int64)
        self._low, self._high = variables.low[self._u], variables.high[self._u]
        self._is_state = variables.active.copy()
        self._is_state[self._u] = False
        self._is_equation = rows.active & (rows.low == rows.high)
        for limits in problem.limits:
            self._is_equation[limits.index if limits.on_rows else []] = False
        # The states and then the rows, as one list of what is limited.
        limited = np.concatenate([self._is_state, rows.active & ~self._is_equation])
        self._floor = np.where(limited, np.concatenate([variables.low, rows.low]), -np.inf)
        self._ceiling = np.where(limited, np.concatenate([variables.high, rows.high]), np.inf)
        self._penalty, self._shift = 0.0, np.zeros(len(limited))
        self._x = variables.start.copy()
        self.trace: list[Iterate] = []

    def _flow(self, controls: np.ndarray) -> tuple[Point, Any]:
        """Newton's method from the last solution. Returns the factors of dg/dx too."""
        x, equations, states = self._x.copy(), self._is_equation, self._is_state
        x[self._u] = controls
        row, column = np.cumsum(equations) - 1, np.cumsum(states) - 1
        for _ in range(20):
            point = self._program.at(x)
            i, j, _ = point.jacobian
            i, j, values = point.jacobian.only(equations[i] & states[j])
            try:
                factors = splu(csc_array((values, (row[i], column[j]))))
            except (RuntimeError, ValueError):
                break
            step = factors.solve(point.rows[equations])
            if abs(step).max() < _MISMATCH or abs(point.rows[equations]).max() < _MISMATCH / 100:
                self._x = x
                return point, factors
            x[states] -= step
        raise _NoFlow

    def _evaluate(self, controls: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective with its penalties, and its reduced gradient."""
        point, factors = self._flow(controls)
        size, by_rows = len(point.x), point.jacobian.transposed
        values = np.concatenate([point.x, point.rows])
        self._excess = abs(values - np.clip(values, self._floor, self._ceiling)).max()
        shifted = values + self._shift
        beyond = shifted - np.clip(shifted, self._floor, self._ceiling)
        self._pulls = self._penalty * beyond
        on_variables, weights = self._pulls[:size].copy(), self._pulls[size:].copy()
        weights[self._problem.objective] = 1.0
        direct = by_rows.times(weights, size) + on_variables
        weights[self._is_equation] = -factors.solve(direct[self._is_state], "T")
        gradient = by_rows.times(weights, size)[self._u]
        blocked = (controls <= self._low) & (gradient > 0) | (controls >= self._high) & (
            gradient < 0
        )
        on_variables[self._u] = -gradient * blocked
        objective = point.rows[self._problem.objective]
        self._answer = Answer(point.x, point.rows, on_variables, weights, 0)
        projected = abs(gradient * ~blocked).max(initial=0.0)
        self._iterate = Iterate(objective, controls.copy(), gradient, projected)
        return objective + self._pulls @ beyond / 2, gradient

    def _record(self) -> None:
        self.trace.append(self._iterate)
        if len(self.trace) > _MOST_STEPS:
            raise SolutionError(
                f"the reduced gradient has not settled after {_MOST_STEPS} iterations",
                "Use the interior-point method, or leave out a fixed step.",
            )

    def _fixed_steps(self, step: float) -> None:
        best, waited = np.inf, 0
        while self._iterate.projected > _FLAT:
            last = self._iterate
            best, waited = (last.objective, 0) if last.objective < best else (best, waited + 1)
            if waited > _PATIENCE and last.projected < 100 * _FLAT:
                return  # the objective is level to its last digit
            if waited > _PATIENCE:
                raise _NoFlow
            self._evaluate(np.clip(last.controls - step * last.gradient, self._low, self._high))
            self._record()

    def _search(self, flat: float) -> None:
        if not (self._low < self._high).any():
            self._evaluate(self._iterate.controls)
            return
        origin = self._iterate.controls
        worst, _ = self._evaluate(origin)

        def controls(scaled: np.ndarray) -> np.ndarray:
            moved = origin + scaled * _FIRST_STEP
            moved = np.where(moved - self._low < 1e-12, self._low, moved)
            return np.where(self._high - moved < 1e-12, self._high, moved)

        def function(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                value, gradient = self._evaluate(controls(scaled))
            except _NoFlow:
                return worst + abs(worst) + 1.0, 0 * scaled
            return value, gradient * _FIRST_STEP

        found = minimize(
            function,
            0 * origin,
            jac=True,
            method="L-BFGS-B",
            bounds=(np.stack([self._low, self._high]) - origin).T / _FIRST_STEP,
            callback=lambda _: self._record(),
            options={"ftol": 1e-15, "gtol": flat * _FIRST_STEP, "maxcor": 40, "maxls": 40},
        )
        self._evaluate(controls(found.x))

    def minimise(self, step: float | None = None) -> Answer:
        """Fixed steps, as the method was first given, heed only the bounds on the controls."""
        with np.errstate(all="ignore"):
            try:
                self._evaluate(np.clip(self._x[self._u], self._low, self._high))
            except _NoFlow:
                raise SolutionError(
                    "the reduced gradient needs a power flow to start from, and there is none",
                    "Mend the set-points until `tieline flow` solves, or use the interior point.",
                ) from None
            self.trace.append(self._iterate)
            if step is not None:
                try:
                    self._fixed_steps(step)
                except _NoFlow:
                    raise SolutionError(
                        f"the reduced gradient does not settle with a step of {step:g}",
                        "Shorten the step, or leave it out for a line search.",
                    ) from None
            if step is None or self._excess > TOLERANCE:
                self._keep_limits()
        if self._iterate.projected > _DOUBTFUL:
            warn(
                f"the line search stopped where the projected gradient is still"
                f" {self._iterate.projected:.2g} pu, so this may not be the optimum"
            )
        return self._answer._replace(iterations=len(self.trace) - 1)

    def _keep_limits(self) -> None:
        self._penalty, before, flat = _PENALTIES[0], np.inf, _DOUBTFUL
        for _ in range(_MOST_ROUNDS):
            self._search(flat)
            # The shifts settle only when each limit is either met, or slack and pulling no more.
            change = abs(self._pulls / self._penalty - self._shift).max()
            if change < TOLERANCE / 10 and flat == _FLAT:
                return
            flat = max(_FLAT, min(flat, change) / 10)
            if change > max(before / 4, TOLERANCE / 10):
                if self._penalty >= _PENALTIES[1]:
                    break
                self._penalty *= 10
            self._shift, before = self._pulls / self._penalty, change
        if self._excess > TOLERANCE:
            raise conflict(self._problem, self._answer)
