"""Sparse LU for real or complex matrices: left-looking, with threshold partial pivoting.

The columns are ordered once. The first factorisation finds the pivots and the pattern (Gilbert
and Peierls, 1988, with the pruning of Eisenstat and Liu, 1992); later ones reuse both, and start
afresh when a stored pivot has turned bad.
"""

from typing import NamedTuple

import numpy as np

from ..codegen.compiled import compiled, inner
from .sparse import by_key

_KEEP_DIAGONAL = 1e-2  # a diagonal this large against its column is taken as the pivot
_KEEP_BLOCK = 1e-8  # likewise the best of a block, whose rows may be on quite another scale
_KEEP_STORED = 1e-3  # a stored pivot may fall to this share of either threshold
_ALWAYS_FRESH = 200  # below this size pivots are never reused, so no solve depends on another
_SOLVED, _SINGULAR, _FULL = 0, 1, 2
_Index = np.uint32  # unsigned indices spare numba's check for negative ones


class _Pattern(NamedTuple):
    """The entries column by column. Rows and columns are numbered in the order of elimination."""

    starts: np.ndarray
    entries: np.ndarray  # where each is among the caller's values
    rows: np.ndarray  # by the caller's entry
    order: np.ndarray
    blocks: np.ndarray
    threshold: float


class _Factors(NamedTuple):
    """Column k is upper entries from starts[k], its pivot's inverse at middle[k], then lower."""

    starts: np.ndarray
    middle: np.ndarray
    rows: np.ndarray  # the step at which each row is the pivot
    values: np.ndarray
    step_of: np.ndarray  # by row; -1 while it is not yet a pivot
    search: np.ndarray
    work: np.ndarray


class PivotedLU:
    """`blocks`, if given, labels the unknowns among whose rows a pivot is sought first."""

    def __init__(
        self, rows: np.ndarray, columns: np.ndarray, order: np.ndarray, blocks: np.ndarray | None
    ) -> None:
        size = len(order)
        step = np.empty(size, _Index)
        step[order] = np.arange(size)
        entries, starts = by_key(step.take(columns), size)
        self._pattern = _Pattern(
            starts.astype(_Index),
            entries.astype(_Index),
            step.take(rows),
            order.astype(_Index),
            (order if blocks is None else blocks[order]).astype(_Index),
            _KEEP_DIAGONAL if blocks is None else _KEEP_BLOCK,
        )
        self._room = 4 * len(entries) + size
        self._factors: _Factors | None = None

    def solve(self, matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Column s has matrix s, or the last that was factorised. A singular one gives NaN."""
        size, dtype = len(right), matrices.dtype
        while True:
            if self._factors is None or self._factors.values.dtype != dtype:
                self._factors = _Factors(
                    starts=np.zeros(size + 1, _Index),
                    middle=np.zeros(size, _Index),
                    rows=np.empty(self._room, _Index),
                    values=np.empty(self._room, dtype),
                    step_of=np.zeros(size, np.int32),
                    search=np.zeros((5, size), np.int32),
                    work=np.zeros(size, dtype),
                )
            x = np.array(right, dtype, order="C")
            if _solve_all(self._pattern, matrices, self._factors, x) != _FULL:
                return x
            self._room, self._factors = 3 * self._room, None


@compiled
def _solve_all(a: _Pattern, matrices: np.ndarray, f: _Factors, x: np.ndarray) -> int:
    size = len(f.middle)
    for s in range(x.shape[1]):
        if s < matrices.shape[1]:
            status = _SINGULAR
            if size >= _ALWAYS_FRESH and f.starts[size] > 0:
                status = _refactor(a, matrices, s, f)
            if status != _SOLVED:
                f.starts[size] = 0
                if _factor(a, matrices, s, f) == _FULL:
                    return _FULL
        if f.starts[size] > 0:
            _substitute(a, f, x, s)
        else:
            for k in range(size):
                x[k, s] = np.nan
    return _SOLVED


@inner
def _reach(a: _Pattern, k: int, f: _Factors) -> int:
    """Depth-first search for the rows that column k fills; they end up in search[0, top:]."""
    found, path, resume = f.search[0], f.search[1], f.search[2]
    seen, ends = f.search[3], f.search[4]
    top = len(found)
    for entry in range(a.starts[k], a.starts[k + 1]):
        row = a.rows[a.entries[entry]]
        depth = -1 if seen[row] == k else 0
        path[0] = row
        while depth >= 0:
            row = _Index(path[depth])
            step, p, end = f.step_of[row], 0, 0
            if step >= 0:
                p = resume[depth] if seen[row] == k else f.middle[_Index(step)] + 1
                end = abs(ends[_Index(step)])
            seen[row] = k
            while p < end and seen[f.rows[_Index(p)]] == k:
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
def _factor(a: _Pattern, matrices: np.ndarray, s: int, f: _Factors) -> int:
    size, x, rows, values = len(f.middle), f.work, f.rows, f.values
    found, ends = f.search[0], f.search[4]  # a search follows column k to |ends[k]|; < 0 if pruned
    for k in range(size):
        f.step_of[k], f.search[3, k], x[k] = -1, -1, 0
    used = 0
    for k in range(size):
        top = _reach(a, k, f)
        if used + size - top > len(rows):
            return _FULL
        for p in range(a.starts[k], a.starts[k + 1]):
            x[a.rows[a.entries[p]]] += matrices[a.entries[p], s]
        pivot, largest, near, nearest = -1, 0.0, -1, 0.0
        for n in range(top, size):
            row = _Index(found[n])
            step, entry = f.step_of[row], x[row]
            if step >= 0:
                rows[used], values[used], x[row] = step, entry, 0
                used += 1
                for p in range(_Index(f.middle[step] + 1), f.starts[step + 1]):
                    x[rows[p]] -= values[p] * entry
                continue
            magnitude = abs(entry.real) + abs(entry.imag)
            if magnitude > largest:
                pivot, largest = found[n], magnitude
            if magnitude > nearest and a.blocks[row] == a.blocks[k]:
                near, nearest = found[n], magnitude
        if pivot < 0:
            return _SINGULAR
        if nearest >= a.threshold * largest:
            pivot = near
        inverse = 1 / x[pivot]
        f.middle[k], f.step_of[pivot] = used, k
        rows[used], values[used], x[pivot] = pivot, inverse, 0
        used += 1
        for n in range(top, size):
            row = _Index(found[n])
            if f.step_of[row] < 0:
                rows[used], values[used], x[row] = row, x[row] * inverse, 0
                used += 1
        f.starts[k + 1] = ends[k] = used

        # A column that holds this pivot's row reaches its other free rows by way of column k.
        for p in range(f.starts[k], f.middle[k]):
            first, last = f.middle[rows[p]] + 1, ends[rows[p]] + 0
            q = first
            while q < last and rows[q] != pivot:
                q += 1
            if q < last:
                for q in range(first, last):
                    if f.step_of[rows[q]] >= 0:
                        rows[q], rows[first] = rows[first], rows[q]
                        values[q], values[first] = values[first], values[q]
                        first += 1
                ends[rows[p]] = -first
    for k in range(size):
        for p in range(_Index(f.middle[k] + 1), f.starts[k + 1]):
            rows[p] = f.step_of[rows[p]]
    return _SOLVED


@inner
def _refactor(a: _Pattern, matrices: np.ndarray, s: int, f: _Factors) -> int:
    x, rows, values = f.work, f.rows, f.values
    most = 1 / (a.threshold * _KEEP_STORED)
    for k in range(len(f.middle)):
        for p in range(a.starts[k], a.starts[k + 1]):
            x[_Index(f.step_of[a.rows[a.entries[p]]])] += matrices[a.entries[p], s]
        for n in range(f.starts[k], f.middle[k]):
            step = rows[n]
            entry = x[step]
            values[n], x[step] = entry, 0
            for p in range(_Index(f.middle[step] + 1), f.starts[step + 1]):
                x[rows[p]] -= values[p] * entry
        if not abs(x[k].real) + abs(x[k].imag) > 0:
            return _SINGULAR
        inverse = 1 / x[k]
        values[f.middle[k]], x[k] = inverse, 0
        for p in range(_Index(f.middle[k] + 1), f.starts[k + 1]):
            entry = x[rows[p]] * inverse
            values[p], x[rows[p]] = entry, 0
            if not abs(entry.real) + abs(entry.imag) < most:
                return _SINGULAR
    return _SOLVED


@inner
def _substitute(a: _Pattern, f: _Factors, b: np.ndarray, s: int) -> None:
    x, rows, values, size = f.work, f.rows, f.values, len(f.middle)
    for k in range(size):
        x[f.step_of[k]] = b[a.order[k], s]
    for k in range(size):
        entry = x[k]
        for p in range(_Index(f.middle[k] + 1), f.starts[k + 1]):
            x[rows[p]] -= values[p] * entry
    for k in range(size - 1, -1, -1):
        entry = x[k] * values[f.middle[k]]
        b[a.order[k], s], x[k] = entry, 0
        for p in range(f.starts[k], f.middle[k]):
            x[rows[p]] -= values[p] * entry
