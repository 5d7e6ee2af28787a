"""Sparse LU of 2 x 2 real blocks, with the pivots on the diagonal in a given order.

A block is a complex entry, or couples two pairs of real unknowns. With no search for pivots the
pattern is symmetric and found once, and a factorisation is Crout's method on it (George and Liu,
1981, chapter 5). That suits the matrices of networks but not all, so each solution is checked by
its residual.
"""

from typing import NamedTuple

import numpy as np

from ..codegen.compiled import compiled, inner

_RESIDUAL = 1e-10  # of a row's size times the largest unknown
_Index = np.uint32  # unsigned indices spare numba's check for negative ones
_FOLLOWS = 2**32 - 1  # for a slot: the entry is in the same block as the one before it


class _Pattern(NamedTuple):
    """Vertex k has the cells from starts[k]: its own, then one for each later vertex it touches."""

    places: np.ndarray  # by unknown: twice its vertex, plus its half
    rows: np.ndarray  # by entry
    columns: np.ndarray
    slots: np.ndarray  # by entry: its place among the cells' numbers
    starts: np.ndarray
    touched: np.ndarray  # by cell
    lists: np.ndarray  # work space


class _Numbers(NamedTuple):
    """A cell is 8 numbers: a block below the diagonal by rows, then the one across from it."""

    empty: np.ndarray  # by place: 1 where a half has no unknown
    matrix: np.ndarray  # kept for the residual; may be empty
    factors: np.ndarray  # L has a unit diagonal; a vertex's own cell holds its pivot's inverse
    vectors: np.ndarray  # by place: the solution, the residual and the size of the row


class BlockLU:
    def __init__(self, places: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        places = places.astype(_Index)
        count = int(places.max(initial=0)) // 2 + 1
        rows, columns = (np.require(k, np.int32, ["C", "W"]).view(_Index) for k in (rows, columns))
        if len(rows) and max(rows.max(), columns.max()) >= len(places):
            raise IndexError("an entry lies outside the matrix")
        self._pattern = _Pattern(
            *(places, rows, columns, np.empty(len(rows), _Index)),
            *(np.zeros(count + 1, _Index), np.empty(len(rows) + 8 * count, _Index)),
            np.empty((4, count), np.int32),
        )
        self._numbers = _Numbers(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((3, 2 * count)))
        nothing = np.zeros((0, 0))
        while not _run(self._pattern, self._numbers, 0, nothing, nothing, np.zeros(0, bool)):
            larger = np.empty(4 * len(self._pattern.touched), _Index)
            self._pattern = self._pattern._replace(touched=larger)
        matrix, factors = np.empty((2, 8 * int(self._pattern.starts[-1])))
        self._numbers = self._numbers._replace(matrix=matrix, factors=factors)

    def solve(self, matrices: np.ndarray, x: np.ndarray, checked: bool = True) -> np.ndarray:
        """Turn right-hand sides into solutions, and say which are sound.

        Column s has matrix s, or the last that was factorised. Both arrays are of one type.
        Unless it is `checked`, a solution is sound if it is finite.
        """
        parts, sound = 1 + (x.dtype.kind == "c"), np.ones(x.shape[1], bool)
        if not len(self._numbers.empty):
            empty = np.full(self._numbers.vectors.shape[1], 2.0 - parts)
            empty[self._pattern.places] = 0.0
            self._numbers = self._numbers._replace(empty=empty)
        numbers = self._numbers if checked else self._numbers._replace(matrix=np.zeros(0))
        _run(self._pattern, numbers, parts, matrices.view(float), x.view(float), sound)
        return sound


@compiled
def _run(
    a: _Pattern, n: _Numbers, parts: int, matrices: np.ndarray, x: np.ndarray, sound: np.ndarray
) -> bool:
    """Find the pattern if `parts` is 0. Otherwise solve, with that many columns to a number."""
    if parts == 0:
        return _analyse(a)
    for s in range(len(sound)):
        fresh = parts * s < matrices.shape[1]
        if fresh:
            _factor(a, n, parts, matrices, parts * s)
        for k in range(len(n.empty)):
            n.vectors[0, k] = n.vectors[1, k] = n.vectors[2, k] = 0.0
        for k in range(len(a.places)):
            for part in range(parts):
                place = a.places[k] + part
                n.vectors[0, place] = n.vectors[1, place] = x[k, parts * s + part]
        sound[s] = _substitute(a, n, fresh and len(n.matrix) > 0)
        for k in range(len(a.places)):
            for part in range(parts):
                x[k, parts * s + part] = n.vectors[0, a.places[k] + part]
    return True


@inner
def _analyse(a: _Pattern) -> bool:
    """A vertex touches what its entries and its children touch. False if room runs out."""
    first, child, sibling, cell_of = a.lists[0], a.lists[1], a.lists[2], a.lists[3]
    count, touched, end = len(first), a.touched, len(a.slots)
    for k in range(count):
        first[k], child[k], cell_of[k] = end, -1, -1
    places, above, beside = a.places, -1, -1
    for e in range(end):  # until they are known, the slots chain the blocks of each vertex
        i, j = places[a.rows[e]] // 2, places[a.columns[e]] // 2
        a.slots[e] = _FOLLOWS
        if i != above or j != beside:
            k, above, beside = min(i, j), i, j
            a.slots[e], first[k] = first[k], e
    used = 0
    for k in range(count):
        if used + count - k > len(touched):
            return False
        own = used
        touched[own], cell_of[k] = k, own
        used += 1
        e, j, p = first[k] + 0, child[k] + 0, 0
        while e < end or j >= 0:
            if e < end:
                i, e = max(places[a.rows[e]], places[a.columns[e]]) // 2, a.slots[e] + 0
            else:
                p = max(p, a.starts[j] + 1)
                i, p = touched[p] + 0, p + 1
                if p == a.starts[j + 1]:
                    j, p = sibling[j] + 0, 0
            if cell_of[i] < own:
                cell_of[i], q = own, used
                while touched[q - 1] > i:
                    touched[q] = touched[q - 1]
                    q -= 1
                touched[q] = i
                used += 1
        a.starts[k + 1] = used
        for q in range(own, used):
            cell_of[touched[q]] = q
        if used > own + 1:
            sibling[k], child[touched[own + 1]] = child[touched[own + 1]], k
        e = first[k] + 0
        while e < end:
            i, j = places[a.rows[e]] // 2, places[a.columns[e]] // 2
            a.slots[e], e = 8 * cell_of[max(i, j)] + 4 * (j > k), a.slots[e] + 0
    block = 0
    for e in range(end):
        block = block if a.slots[e] == _FOLLOWS else a.slots[e] + 0
        a.slots[e] = block + 2 * (places[a.rows[e]] % 2) + (places[a.columns[e]] % 2)
    return True


@inner
def _factor(a: _Pattern, n: _Numbers, parts: int, matrices: np.ndarray, column: int) -> None:
    f, touched, starts = n.factors, a.touched, a.starts
    waiting, after, cursor, cell_of = a.lists[0], a.lists[1], a.lists[2], a.lists[3]
    for p in range(len(f)):
        f[p] = 0.0
    for e in range(len(a.slots)):
        slot = a.slots[e]
        f[slot] += matrices[e, column]
        if parts == 2:
            f[slot + 1] -= matrices[e, column + 1]
            f[slot + 2] += matrices[e, column + 1]
            f[slot + 3] += matrices[e, column]
    for k in range(len(waiting)):
        f[8 * starts[k]] += n.empty[2 * k]
        f[8 * starts[k] + 3] += n.empty[2 * k + 1]
        waiting[k] = -1
    for p in range(len(n.matrix)):
        n.matrix[p] = f[p]

    for k in range(len(waiting)):
        for p in range(starts[k], starts[k + 1]):
            cell_of[touched[p]] = p
        # Earlier vertices that touch this one wait in its list, each with a cursor on that cell.
        j = waiting[k] + 0
        while j >= 0:
            first, following = _Index(cursor[j]), after[j] + 0
            l0, l1, l2, l3, u0, u1, u2, u3 = _cell(f, first)
            for p in range(first, starts[j + 1]):
                b0, b1, b2, b3, c0, c1, c2, c3 = _cell(f, p)
                at = 8 * _Index(cell_of[touched[p]])
                f[at] -= b0 * u0 + b1 * u2
                f[at + 1] -= b0 * u1 + b1 * u3
                f[at + 2] -= b2 * u0 + b3 * u2
                f[at + 3] -= b2 * u1 + b3 * u3
                f[at + 4] -= l0 * c0 + l1 * c2
                f[at + 5] -= l0 * c1 + l1 * c3
                f[at + 6] -= l2 * c0 + l3 * c2
                f[at + 7] -= l2 * c1 + l3 * c3
            if first + 1 < starts[j + 1]:
                i = touched[first + 1]
                cursor[j], after[j], waiting[i] = first + 1, waiting[i], j
            j = following
        own = starts[k]
        d0, d1, d2, d3, _, _, _, _ = _cell(f, own)
        scale = 1 / (d0 * d3 - d1 * d2)
        d0, d1, d2, d3 = d3 * scale, -d1 * scale, -d2 * scale, d0 * scale
        f[8 * own], f[8 * own + 1], f[8 * own + 2], f[8 * own + 3] = d0, d1, d2, d3
        for p in range(_Index(own + 1), starts[k + 1]):
            b0, b1, b2, b3, _, _, _, _ = _cell(f, p)
            f[8 * p], f[8 * p + 1] = b0 * d0 + b1 * d2, b0 * d1 + b1 * d3
            f[8 * p + 2], f[8 * p + 3] = b2 * d0 + b3 * d2, b2 * d1 + b3 * d3
        if own + 1 < starts[k + 1]:
            i = touched[own + 1]
            cursor[k], after[k], waiting[i] = own + 1, waiting[i], k


@inner
def _cell(numbers: np.ndarray, cell: int) -> tuple[float, ...]:
    v, k = numbers, 8 * cell
    return v[k], v[k + 1], v[k + 2], v[k + 3], v[k + 4], v[k + 5], v[k + 6], v[k + 7]


@inner
def _substitute(a: _Pattern, n: _Numbers, check: bool) -> bool:
    """Solve in place; with `check`, say whether the residual is that of rounding alone."""
    x, left, size = n.vectors[0], n.vectors[1], n.vectors[2]
    f, touched, starts, count = n.factors, a.touched, a.starts, len(x) // 2
    for k in range(count):
        y, z = x[2 * k], x[2 * k + 1]
        for p in range(_Index(starts[k] + 1), starts[k + 1]):
            b0, b1, b2, b3, _, _, _, _ = _cell(f, p)
            x[2 * touched[p]] -= b0 * y + b1 * z
            x[2 * touched[p] + 1] -= b2 * y + b3 * z
    largest = 0.0
    for k in range(count - 1, -1, -1):
        y, z = x[2 * k], x[2 * k + 1]
        for p in range(_Index(starts[k] + 1), starts[k + 1]):
            _, _, _, _, c0, c1, c2, c3 = _cell(f, p)
            v, w = x[2 * touched[p]], x[2 * touched[p] + 1]
            y, z = y - (c0 * v + c1 * w), z - (c2 * v + c3 * w)
        d0, d1, d2, d3, _, _, _, _ = _cell(f, starts[k])
        x[2 * k], x[2 * k + 1] = d0 * y + d1 * z, d2 * y + d3 * z
        largest = max(largest, abs(x[2 * k]) + abs(x[2 * k + 1]))
    for k in range(count if check else 0):
        y, z = x[2 * k], x[2 * k + 1]
        for p in range(starts[k], starts[k + 1]):
            b0, b1, b2, b3, c0, c1, c2, c3 = _cell(n.matrix, p)
            i = 2 * touched[p]
            left[i] -= b0 * y + b1 * z
            left[i + 1] -= b2 * y + b3 * z
            left[2 * k] -= c0 * x[i] + c1 * x[i + 1]
            left[2 * k + 1] -= c2 * x[i] + c3 * x[i + 1]
            size[i] += abs(b0) + abs(b1) + abs(b2) + abs(b3)
            size[2 * k] += abs(c0) + abs(c1) + abs(c2) + abs(c3)
        if not abs(left[2 * k]) + abs(left[2 * k + 1]) <= _RESIDUAL * size[2 * k] * largest:
            return False
    return largest < np.inf
