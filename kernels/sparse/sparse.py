"""Sparse matrices with one pattern and a value per scenario; scenarios are the last axis.

Sums run in the order of the entries, so a scenario's result never depends on the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..codegen.compiled import compiled

_SUM, _REAL, _COMPLEX = range(3)
_NO_WEIGHTS = np.zeros((0, 1))


def join(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate (entries, 1 or scenarios) arrays, widening only if some array is wide."""
    widths = {array.shape[1] for array in arrays}
    if len(widths) > 1:
        arrays = [np.broadcast_to(array, (len(array), max(widths))) for array in arrays]
    return np.concatenate(arrays) if widths else np.zeros((0, 1))


def spans(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges `starts[k] : starts[k] + counts[k]`, one after another."""
    found = np.repeat(starts - (np.cumsum(counts) - counts), counts)
    found += np.arange(len(found))
    return found


def _stable_order(keys: np.ndarray, count: int) -> np.ndarray:
    """A stable argsort of keys below `count`, 16 bits at a time: NumPy sorts those by radix."""
    if (keys[1:] >= keys[:-1]).all():
        return np.arange(len(keys))
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    for shift in range(16, max(count - 1, 0).bit_length(), 16):
        digits = (keys >> shift).astype(np.uint16)
        order = order.take(np.argsort(digits.take(order), kind="stable"))
    return order


def by_key(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`order` and `starts`: key k, below `count`, is at `order[starts[k] : starts[k + 1]]`."""
    starts = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=count), out=starts[1:])
    return _stable_order(keys, int(count)), starts


def matches(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair (i, j) with left[i] == right[j], by rising i. Values are indices, from 0."""
    return _paired(left, *by_key(right, right.max(initial=0) + 1))


def _paired(
    left: np.ndarray, order: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    first = starts.take(left, mode="clip")
    counts = starts[1:].take(left, mode="clip") - first
    if (counts == 1).all():
        return np.arange(len(left)), order.take(first)
    ends = np.cumsum(counts)
    i = np.cumsum(np.bincount(ends)[:-1])  # as np.repeat would give, in half its time
    first -= ends
    first += counts
    return i, order.take(first.take(i) + np.arange(len(i)))


def accumulate(size: int, targets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add each row of `values`, real or complex, into row `targets[k]` of a new array."""
    dtype = complex if values.dtype.kind == "c" else float
    out, targets = np.zeros((size, values.shape[1]), dtype), _ready(targets, np.int64)
    values = _ready(values, dtype).view(float)
    _accumulate(_SUM, targets, targets, _NO_WEIGHTS, values, out.view(float))
    return out


def _ready(array: np.ndarray, dtype: type) -> np.ndarray:
    """The one kind of array that the kernel is compiled for."""
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.writeable else array.copy()


@compiled
def _accumulate(
    kind: int,
    targets: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    values: np.ndarray,
    out: np.ndarray,
) -> None:
    """out[targets] += weights * values[sources]. A complex number is a pair of columns."""
    width = out.shape[1]
    w, v = int(weights.shape[1] == width), int(values.shape[1] == width)  # 0 for a single scenario
    if kind == _COMPLEX and width == 2:  # loops over one scenario would cost more than the sums
        for k in range(len(targets)):
            i, j = np.uint64(targets[k]), np.uint64(sources[k])
            a, b, c, d = weights[k, 0], weights[k, 1], values[j, 0], values[j, 1]
            out[i, 0] += a * c - b * d
            out[i, 1] += a * d + b * c
    elif kind == _REAL and width == 1:
        for k in range(len(targets)):
            out[np.uint64(targets[k]), 0] += weights[k, 0] * values[np.uint64(sources[k]), 0]
    elif kind == _SUM:
        for k in range(len(targets)):
            i = np.uint64(targets[k])
            for s in range(width):
                out[i, s] += values[k, s]
    elif kind == _REAL:
        for k in range(len(targets)):
            i, j = np.uint64(targets[k]), np.uint64(sources[k])
            for s in range(width):
                out[i, s] += weights[k, s * w] * values[j, s * v]
    else:
        for k in range(len(targets)):
            i, j = np.uint64(targets[k]), np.uint64(sources[k])
            for s in range(width // 2):
                a, b = weights[k, 2 * s * w], weights[k, 2 * s * w + 1]
                c, d = values[j, 2 * s * v], values[j, 2 * s * v + 1]
                out[i, 2 * s] += a * c - b * d
                out[i, 2 * s + 1] += a * d + b * c


@dataclass(frozen=True)
class Sparse:
    """Entries in any order; repeated ones add."""

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray  # (entries, 1 or scenarios)

    @staticmethod
    def total(shape: tuple[int, int], parts: Sequence[Sparse]) -> Sparse:
        empty = np.zeros(0, np.int64)
        return Sparse(
            shape,
            np.concatenate([empty, *(part.rows for part in parts)]),
            np.concatenate([empty, *(part.columns for part in parts)]),
            join([part.values for part in parts]),
        )

    def __add__(self, other: Sparse) -> Sparse:
        return Sparse.total(self.shape, [self, other])

    @cached_property
    def _by_row(self) -> tuple[np.ndarray, np.ndarray]:
        return by_key(self.rows, self.rows.max(initial=0) + 1)

    @cached_property
    def _extent(self) -> tuple[int, int]:
        return self.rows.max(initial=-1) + 1, self.columns.max(initial=-1) + 1

    def __matmul__(self, other: Sparse) -> Sparse:
        shape, i, j = (self.shape[0], other.shape[1]), self.rows[:0], self.rows[:0]
        if len(self.rows) and len(other.rows):
            i, j = _paired(self.columns, *other._by_row)
        values = self.values.take(i, axis=0) * other.values.take(j, axis=0)
        return Sparse(shape, self.rows.take(i), other.columns.take(j), values)

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """The product with vectors shaped (columns, 1 or scenarios)."""
        width = vectors.shape[1] if self.values.shape[1] == 1 else self.values.shape[1]
        if vectors.shape[1] not in (1, width):
            raise ValueError("the matrix and the vectors have different numbers of scenarios")
        if self._extent[0] > self.shape[0] or self._extent[1] > len(vectors):
            raise IndexError("an entry lies outside the matrix")
        dtype = complex if "c" in (self.values.dtype.kind, vectors.dtype.kind) else float
        out = np.zeros((self.shape[0], width), dtype)
        if not len(self.rows):
            return out
        _accumulate(
            _COMPLEX if dtype is complex else _REAL,
            *(_ready(index, np.int64) for index in (self.rows, self.columns)),
            *(_ready(array, dtype).view(float) for array in (self.values, vectors, out)),
        )
        return out

    @cached_property
    def adjoint(self) -> Sparse:
        return Sparse(self.shape[::-1], self.columns, self.rows, self.values.conj())

    @property
    def transposed(self) -> Sparse:
        return Sparse(self.shape[::-1], self.columns, self.rows, self.values)

    def only(self, keep: np.ndarray) -> Sparse:
        if keep.dtype == bool and keep.all():
            return self
        kept = np.flatnonzero(keep) if keep.dtype == bool else keep
        parts = (self.rows, self.columns, self.values)
        return Sparse(self.shape, *(part.take(kept, axis=0) for part in parts))

    def diagonal_summed(self) -> Sparse:
        """The same square matrix with each diagonal entry once, and last. It needs no sorting."""
        own = self.rows == self.columns
        diagonal, others = self.only(own), self.only(~own)
        present = np.flatnonzero(np.bincount(diagonal.rows) > 0)
        values = accumulate(self.shape[0], diagonal.rows, diagonal.values).take(present, axis=0)
        return others + Sparse(self.shape, present, present, values)

    def summed(self) -> Sparse:
        """The same matrix with each entry once, by row and then column."""
        height, width = map(int, self._extent)
        keys = self.rows.astype(np.int64, copy=False) * width + self.columns
        order = _stable_order(keys, height * width)
        keys = keys.take(order)
        new = np.ones(len(keys), bool)
        np.not_equal(keys[1:], keys[:-1], out=new[1:])
        first = order.take(np.flatnonzero(new))
        keys[order] = np.cumsum(new) - 1  # now each entry's place in the result
        values = accumulate(len(first), keys, self.values)
        return Sparse(self.shape, self.rows.take(first), self.columns.take(first), values)
