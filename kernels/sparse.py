"""Sparse matrices with one pattern and a value per scenario; scenarios are the last axis.

Sums run in the order of the entries, so a scenario's result never depends on the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .compiled import compiled


def join(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate (entries, 1 or scenarios) arrays, widening only if some array is wide."""
    width = max((array.shape[1] for array in arrays), default=1)
    wide = [a if a.shape[1] == width else np.broadcast_to(a, (len(a), width)) for a in arrays]
    return np.concatenate(wide) if wide else np.zeros((0, 1))


def spans(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges `starts[k] : starts[k] + counts[k]`, one after another."""
    return np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)


def matches(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair (i, j) with left[i] == right[j], by rising i. Values are indices, from 0."""
    order = np.argsort(right, kind="stable")
    counts = np.bincount(right, minlength=left.max(initial=0) + 1)
    starts, counts = (np.cumsum(counts) - counts)[left], counts[left]
    return np.repeat(np.arange(len(left)), counts), order[spans(starts, counts)]


def accumulate(size: int, targets: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Add each row of `values`, real or complex, into row `targets[k]` of a new array."""
    values = np.ascontiguousarray(values, complex if np.iscomplexobj(values) else float)
    out = np.zeros((size, values.shape[1]), values.dtype)
    _accumulate(np.ascontiguousarray(targets, np.int64), values.view(float), out.view(float))
    return out


@compiled
def _accumulate(targets: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    for k in range(len(targets)):
        for s in range(values.shape[1]):
            out[targets[k], s] += values[k, s]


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

    def __matmul__(self, other: Sparse) -> Sparse:
        i, j = matches(self.columns, other.rows)
        shape = (self.shape[0], other.shape[1])
        return Sparse(shape, self.rows[i], other.columns[j], self.values[i] * other.values[j])

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return accumulate(self.shape[0], self.rows, self.values * vectors[self.columns])

    @property
    def adjoint(self) -> Sparse:
        return Sparse(self.shape[::-1], self.columns, self.rows, self.values.conj())

    def only(self, keep: np.ndarray) -> Sparse:
        return Sparse(self.shape, self.rows[keep], self.columns[keep], self.values[keep])

    def summed(self) -> Sparse:
        """The same matrix with each entry once, by row and then column."""
        width = max(self.shape[1], 1)
        keys, entry = np.unique(self.rows * width + self.columns, return_inverse=True)
        return Sparse(
            self.shape, *np.divmod(keys, width), accumulate(len(keys), entry, self.values)
        )
