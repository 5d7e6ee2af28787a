"""Sparse matrices whose entries are workspace slots, and their products and inverses as tapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..sparse.sparse import matches
from .tape import Tape
from .workspace import MINUS_ONE, ONE, ZERO, Workspace

Terms = tuple[np.ndarray, np.ndarray, np.ndarray]


class Slots(NamedTuple):
    """A sparse matrix. Entries may repeat; repeated ones add."""

    rows: np.ndarray
    columns: np.ndarray
    slots: np.ndarray

    @staticmethod
    def total(parts: Sequence[Slots]) -> Slots:
        none = np.zeros(0, np.int64)
        return Slots(*(np.concatenate(column) for column in zip((none,) * 3, *parts)))

    def only(self, keep: np.ndarray) -> Slots:
        return Slots(self.rows[keep], self.columns[keep], self.slots[keep])

    def times(self, vector: np.ndarray, row_of: np.ndarray | None = None) -> Terms:
        """The terms of a product with a vector of slots, in which ZERO entries are left out.

        `row_of` renumbers the rows, and drops those that it maps to -1.
        """
        rows = self.rows if row_of is None else row_of[self.rows]
        keep = (rows >= 0) & (vector[self.columns] != ZERO)
        return rows[keep], self.slots[keep], vector[self.columns[keep]]


class Algebra:
    """Writes rows onto a tape, real or (with `pairs`) complex, and finds room for the results."""

    def __init__(self, space: Workspace, tape: Tape, pairs: bool) -> None:
        self.space, self.tape, self.pairs = space, tape, pairs

    def rows(self, count: int, *terms: Any, **options: Any) -> np.ndarray:
        target = self.space.new(count, pairs=self.pairs)
        self.tape.add(target, *terms, pairs=self.pairs, **options)
        return target

    def scaled(self, matrix: Slots, factor: Any) -> Slots:
        return matrix._replace(slots=self.rows(len(matrix.slots), (None, matrix.slots, factor)))

    def product(self, left: Slots, right: Slots) -> Slots:
        i, j = matches(left.columns, right.rows)
        width = right.columns.max(initial=0) + 1
        keys, row = np.unique(left.rows[i] * width + right.columns[j], return_inverse=True)
        return Slots(
            *np.divmod(keys, width), self.rows(len(keys), (row, left.slots[i], right.slots[j]))
        )

    def inverse(self, blocks: np.ndarray) -> np.ndarray:
        """Invert the dense blocks (n, n, count) by Gauss-Jordan, on their diagonal pivots."""
        size, _, count = blocks.shape
        for k in range(size):
            pivot = self.rows(count, start=blocks[k, k], reciprocal=True)
            if size == 1:
                return pivot[None, None]
            own, others = blocks[k].copy(), np.delete(blocks, k, axis=0)
            own[k] = ONE
            own = self.rows(own.size, (None, own.ravel(), np.tile(pivot, size))).reshape(own.shape)
            factors = self.rows((size - 1) * count, (None, others[:, k].ravel(), MINUS_ONE))
            others[:, k] = ZERO
            a, b = np.broadcast_arrays(factors.reshape(size - 1, 1, count), own)
            others = self.rows(a.size, (None, a.ravel(), b.ravel()), start=others.ravel())
            blocks = np.insert(others.reshape(a.shape), k, own, axis=0)
        return blocks
