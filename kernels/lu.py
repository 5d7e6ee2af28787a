"""Sparse LU for real or complex matrices: left-looking, with threshold partial pivoting.

The columns are ordered once. The first factorisation finds the pivots and the pattern (Gilbert
and Peierls, 1988); later ones reuse both, and start afresh when a stored pivot has turned bad.
"""

from typing import NamedTuple

import numpy as np

from .compiled import compiled, inner
from .ordering import eliminate
from .sparse import accumulate

_KEEP_DIAGONAL = 1e-2  # a diagonal this large against its column is taken as the pivot
_KEEP_STORED = 1e-5  # a stored pivot this large against its column is still good
_ALWAYS_FRESH = 200  # below this size pivots are never reused, so no solve depends on another
_SOLVED, _SINGULAR, _FULL = 0, 1, 2


class _Factors(NamedTuple):
    """Column k is upper entries from starts[k], its pivot's inverse at middle[k], then lower."""

    starts: np.ndarray
    middle: np.ndarray
    rows: np.ndarray  # original row numbers
    values: np.ndarray
    pivot_row: np.ndarray
    row_step: np.ndarray  # the inverse of pivot_row; -1 while a row is not yet a pivot
    stack: np.ndarray
    work: np.ndarray


class SparseLU:
    """Solves systems that share a pattern. Entries may repeat; repeated ones add."""

    def __init__(
        self, size: int, rows: np.ndarray, columns: np.ndarray, order: np.ndarray | None = None
    ) -> None:
        self.order = eliminate(size, rows, columns).order if order is None else order
        step = np.empty(size, np.int64)
        step[self.order] = np.arange(size)
        keys, self._entry = np.unique(step[columns] * size + step[rows], return_inverse=True)
        self._rows = keys % max(size, 1)
        self._starts = np.searchsorted(keys, np.arange(size + 1) * size)
        self._room = 4 * len(keys) + size
        self._factors: _Factors | None = None

    def solve(self, values: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solve for each column of `right`, with values shaped (entries, 1 or columns).

        The solution of a singular system is NaN.
        """
        dtype = np.result_type(values, right, float)
        matrices = accumulate(len(self._rows), self._entry, values.astype(dtype, copy=False))
        return self._run(np.ascontiguousarray(matrices.T), right)

    def solve_again(self, right: np.ndarray) -> np.ndarray:
        """Solve for more columns with the matrix that was last factorised."""
        assert self._factors is not None
        return self._run(np.zeros((0, 0), self._factors.values.dtype), right)

    def _run(self, matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
        size, dtype = len(self.order), matrices.dtype
        while True:
            if self._factors is None or self._factors.values.dtype != dtype:
                self._factors = _Factors(
                    *(np.zeros(n, np.int64) for n in (size + 1, size, self._room)),
                    np.empty(self._room, dtype),
                    *(np.zeros(n, np.int64) for n in (size, size, (4, size))),
                    np.zeros(size, dtype),
                )
            x = np.array(right[self.order].T, dtype, order="C")
            if _solve_all(self._starts, self._rows, matrices, self._factors, x) != _FULL:
                break
            self._room, self._factors = 3 * self._room, None
        solution = np.empty((size, len(x)), dtype)
        solution[self.order] = x.T
        return solution


@compiled
def _solve_all(
    starts: np.ndarray, rows: np.ndarray, matrices: np.ndarray, f: _Factors, x: np.ndarray
) -> int:
    size = len(f.middle)
    for s in range(len(x)):
        if s < len(matrices):
            status = _SINGULAR
            if size >= _ALWAYS_FRESH and f.starts[size] > 0:
                status = _refactor(starts, rows, matrices[s], f)
            if status != _SOLVED:
                f.starts[size] = 0
                if _factor(starts, rows, matrices[s], f) == _FULL:
                    return _FULL
        if f.starts[size] > 0:
            _substitute(f, x[s])
        else:
            for k in range(size):
                x[s, k] = np.nan
    return _SOLVED


@inner
def _reach(first: int, last: int, rows: np.ndarray, k: int, f: _Factors) -> int:
    """Depth-first search for the rows that column k fills; they end up in stack[0, top:]."""
    found, path, resume, seen = f.stack[0], f.stack[1], f.stack[2], f.stack[3]
    top = len(found)
    for entry in range(first, last):
        if seen[rows[entry]] == k:
            continue
        depth, path[0] = 0, rows[entry]
        while depth >= 0:
            row = path[depth]
            step = f.row_step[row]
            if seen[row] != k:
                seen[row] = k
                resume[depth] = f.middle[step] + 1 if step >= 0 else 0
            p, end = resume[depth], f.starts[step + 1] if step >= 0 else 0
            while p < end and seen[f.rows[p]] == k:
                p += 1
            if p < end:
                resume[depth] = p + 1
                depth += 1
                path[depth] = f.rows[p]
            else:
                depth -= 1
                top -= 1
                found[top] = row
    return top


@inner
def _factor(starts: np.ndarray, rows: np.ndarray, values: np.ndarray, f: _Factors) -> int:
    size, x, found = len(f.middle), f.work, f.stack[0]
    for k in range(size):
        f.row_step[k], f.stack[3, k], x[k] = -1, -1, 0
    used = 0
    for k in range(size):
        top = _reach(starts[k], starts[k + 1], rows, k, f)
        if used + size - top > len(f.rows):
            return _FULL
        for p in range(starts[k], starts[k + 1]):
            x[rows[p]] = values[p]
        pivot, largest = -1, 0.0
        for n in range(top, size):
            row = found[n]
            step, entry = f.row_step[row], x[row]
            if step >= 0:
                f.rows[used], f.values[used], x[row] = row, entry, 0
                used += 1
                for p in range(f.middle[step] + 1, f.starts[step + 1]):
                    x[f.rows[p]] -= f.values[p] * entry
            elif abs(entry.real) + abs(entry.imag) > largest:
                pivot, largest = row, abs(entry.real) + abs(entry.imag)
        if pivot < 0:
            return _SINGULAR
        if f.row_step[k] < 0 and abs(x[k].real) + abs(x[k].imag) >= _KEEP_DIAGONAL * largest:
            pivot = k
        inverse = 1 / x[pivot]
        f.middle[k], f.pivot_row[k], f.row_step[pivot] = used, pivot, k
        f.rows[used], f.values[used], x[pivot] = pivot, inverse, 0
        used += 1
        for n in range(top, size):
            row = found[n]
            if f.row_step[row] < 0:
                f.rows[used], f.values[used], x[row] = row, x[row] * inverse, 0
                used += 1
        f.starts[k + 1] = used
    return _SOLVED


@inner
def _refactor(starts: np.ndarray, rows: np.ndarray, values: np.ndarray, f: _Factors) -> int:
    x, index = f.work, np.uint64  # unsigned indices spare numba's check for negative ones
    for k in range(len(f.middle)):
        for p in range(starts[k], starts[k + 1]):
            x[rows[p]] = values[p]
        for n in range(f.starts[k], f.middle[k]):
            row = f.rows[n]
            step, entry = f.row_step[row], x[row]
            f.values[n], x[row] = entry, 0
            for q in range(index(f.middle[step] + 1), index(f.starts[step + 1])):
                x[index(f.rows[q])] -= f.values[q] * entry
        pivot = x[f.pivot_row[k]]
        if not abs(pivot.real) + abs(pivot.imag) > 0:
            return _SINGULAR
        inverse = 1 / pivot
        f.values[f.middle[k]], x[f.pivot_row[k]] = inverse, 0
        for n in range(f.middle[k] + 1, f.starts[k + 1]):
            entry = x[f.rows[n]] * inverse
            f.values[n], x[f.rows[n]] = entry, 0
            if not (abs(entry.real) + abs(entry.imag)) * _KEEP_STORED < 1:
                return _SINGULAR
    return _SOLVED


@inner
def _substitute(f: _Factors, b: np.ndarray) -> None:
    x, size = f.work, len(b)
    for k in range(size):
        x[k] = b[k]
    for k in range(size):
        entry = x[f.pivot_row[k]]
        for p in range(f.middle[k] + 1, f.starts[k + 1]):
            x[f.rows[p]] -= f.values[p] * entry
    for k in range(size - 1, -1, -1):
        entry = x[f.pivot_row[k]] * f.values[f.middle[k]]
        b[k], x[f.pivot_row[k]] = entry, 0
        for p in range(f.starts[k], f.middle[k]):
            x[f.rows[p]] -= f.values[p] * entry
