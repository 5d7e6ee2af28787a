"""A problem's rows, Jacobian and Hessian, all exact and sparse.

With the currents f(y) = A y + b + W g(X y + x0), the powers c = P(y) f and the parts y = phi(x):

    df/dy = F = A + W g' X,        dc/dy = P F + (dP/dy) f,        dc/dx = (dc/dy) phi'
    d2(l.c)/dy2 = X^T (W^T P^T l . g'') X + M^T F + F^T M,        M = d(P^T l)/dy

and by x, phi'^T of that phi', plus the curvature of phi weighted by l . dc/dy.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .assembly import Assembly, Matrix
from .problem import Problem


class Program:
    """Derivatives are by the active variables, of the active rows and the objective."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.assembly = problem, Assembly()
        self.size, self.count = len(problem.variables), len(problem.rows)
        terms = problem.terms
        self.first_input = np.cumsum([0, *(term.inputs for term in terms)])
        self.first_output = np.cumsum([0, *(term.outputs for term in terms)])
        self.reads = Matrix.joined([t.reads.moved(k) for t, k in zip(terms, self.first_input)])
        self.offsets = np.concatenate([np.zeros(0), *(term.offsets for term in terms)])
        self.writes = Matrix.joined(
            [term.writes.moved(0, k) for term, k in zip(terms, self.first_output)]
        )
        self.linear, self.direct = Matrix.joined(problem.linear), Matrix.joined(problem.direct)
        self.constant = np.zeros(self.count)
        for rows, values in problem.constants:
            np.add.at(self.constant, rows, values)

        free, wanted = problem.variables.active, problem.rows.active.copy()
        wanted[problem.objective] = True
        self.free_reads = self.reads.only(free[self.reads.columns])
        self.wanted_writes = self.writes.only(wanted[self.writes.rows])
        self.linear_slopes, self.direct_slopes = (
            m.only(wanted[m.rows] & free[m.columns]) for m in (self.linear, self.direct)
        )
        pairs = np.concatenate([problem.polar, problem.polar + 1])
        plain_rows, plain_columns = (np.setdiff1d(np.flatnonzero(m), pairs) for m in (wanted, free))
        self.plain_rows = Matrix.of(plain_rows, plain_rows)
        self.plain_columns = Matrix.of(plain_columns, plain_columns)
        k = problem.polar
        self._corners = np.concatenate([k, k, k + 1, k + 1]), np.concatenate([k, k + 1, k, k + 1])
        self._last: Point | None = None

    def blocks(self, *corners: Any) -> Matrix:
        """A 2 by 2 block for each polar pair, given row by row."""
        return Matrix(*self._corners, np.concatenate(corners))

    def at(self, x: np.ndarray) -> "Point":
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last = Point(self, x.copy())
        return self._last


class Point:
    def __init__(self, program: Program, x: np.ndarray) -> None:
        self.program, self.x = program, x
        k, count = program.problem.polar, program.count
        self._cos, self._sin = np.cos(x[k + 1]), np.sin(x[k + 1])
        self.y = y = x.copy()
        y[k], y[k + 1] = self._e, self._f = x[k] * self._cos, x[k] * self._sin
        inputs = program.reads.times(y, len(program.offsets)) + program.offsets
        self._terms = list(zip(program.problem.terms, np.split(inputs, program.first_input[1:])))
        outputs = np.concatenate([np.zeros(0), *(term.values(u) for term, u in self._terms)])
        rows = program.linear.times(y, count) + program.writes.times(outputs, count)
        self.rows = rows = rows + program.direct.times(x, count) + program.constant
        self._real, self._imag = real, imag = rows[k], rows[k + 1]
        rows[k], rows[k + 1] = self._e * real + self._f * imag, self._f * real - self._e * imag

    @cached_property
    def _current_slopes(self) -> Matrix:
        program, total = self.program, self.program.assembly.total
        places = zip(self._terms, program.first_output, program.first_input)
        slopes = Matrix.joined([term.slopes(u).moved(i, j) for (term, u), i, j in places])
        by_y = total("g' X", slopes, program.free_reads)
        return total("F", program.wanted_writes, by_y, program.linear_slopes)

    @cached_property
    def _to_power(self) -> Matrix:
        program, e, f = self.program, self._e, self._f
        return Matrix.joined([program.plain_rows, program.blocks(e, f, f, -e)])

    @cached_property
    def _power_slopes(self) -> Matrix:
        program, real, imag = self.program, self._real, self._imag
        own = program.blocks(real, imag, -imag, real)
        return program.assembly.total("dc/dy", self._to_power, self._current_slopes, own)

    @cached_property
    def _to_parts(self) -> Matrix:
        turning = self.program.blocks(self._cos, -self._f, self._sin, self._e)
        return Matrix.joined([self.program.plain_columns, turning])

    @cached_property
    def jacobian(self) -> Matrix:
        program = self.program
        total = program.assembly.total
        return total("dc/dx", self._power_slopes, self._to_parts, program.direct_slopes)

    def hessian(self, weights: np.ndarray) -> Matrix:
        """A matrix whose symmetric part is the Hessian of `weights @ rows`."""
        program, total, k = self.program, self.program.assembly.total, self.program.problem.polar
        on_currents = self._to_power.transposed.times(weights, program.count)
        on_outputs = program.wanted_writes.transposed.times(on_currents, program.first_output[-1])
        places = zip(
            self._terms, np.split(on_outputs, program.first_output[1:]), program.first_input
        )
        inner = Matrix.joined([term.curvatures(u, w).moved(i, i) for (term, u), w, i in places])
        p, q = 2 * weights[k], 2 * weights[k + 1]
        crossed = total("M^T F", program.blocks(p, -q, q, p), self._current_slopes)
        right = total("g'' X", inner, program.free_reads)
        by_y = total("by y", program.free_reads.transposed, right, crossed)

        gradient = self._power_slopes.transposed.times(weights, program.size)
        mixed = gradient[k + 1] * self._cos - gradient[k] * self._sin
        radial = gradient[k] * self._e + gradient[k + 1] * self._f
        bending = program.blocks(0 * mixed, mixed, mixed, -radial)
        return total(
            "by x", self._to_parts.transposed, total("half", by_y, self._to_parts), bending
        )
