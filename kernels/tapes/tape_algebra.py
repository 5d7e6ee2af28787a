"""Sparse matrices whose entries are workspace slots, and their products and factors as tapes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..sparse.ordering import eliminate
from ..sparse.sparse import matches, spans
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


class Factors:
    """L D U on one pattern for every lane, without pivoting: for matrices of passive networks."""

    def __init__(
        self,
        algebra: Algebra,
        size: int,
        rows: np.ndarray,
        columns: np.ndarray,
        a: np.ndarray,
        b: np.ndarray,
    ) -> None:
        """The matrix has x[a] * x[b] at each (row, column)."""
        self.size, self._pairs = size, algebra.pairs
        order, starts, later = eliminate(size, rows, columns)
        self._position = position = np.argsort(order)
        counts = np.diff(starts)
        pivots, edges = np.repeat(order, counts), len(later)
        # The entries: the diagonal, then those below each pivot, then those to its right.
        nodes = np.arange(size)
        keys = np.concatenate([nodes, later, pivots]) * size + np.concatenate(
            [nodes, pivots, later]
        )
        sorter = np.argsort(keys)

        def entry(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            return sorter[np.searchsorted(keys[sorter], i * size + j)]

        space, tape, pairs = algebra.space, algebra.tape, algebra.pairs
        work, self._inverse, negated = (space.new(n, pairs=pairs) for n in (len(keys), size, size))
        lower, upper = (space.new(edges, pairs=pairs) for _ in range(2))
        below = np.repeat(np.arange(edges), np.repeat(counts, counts))
        right = spans(np.repeat(starts[:-1], counts), np.repeat(counts, counts))
        updates = (entry(later[below], later[right]), lower[below], work[size + edges + right])
        turn = 4 * position[np.concatenate([nodes, pivots, pivots])]
        tape.add(work, (entry(rows, columns), a, b), updates, pairs=pairs, rank=turn)
        then: dict[str, Any] = {"pairs": pairs, "interleave": True}
        tape.add(self._inverse, start=work[:size], reciprocal=True, rank=turn[:size] + 1, **then)
        tape.add(negated, (None, self._inverse, MINUS_ONE), rank=turn[:size] + 2, **then)
        scaled = (None, work[size:], np.tile(negated[pivots], 2))
        tape.add(np.concatenate([lower, upper]), scaled, rank=turn[size:] + 3, **then)
        self.terms = size + 2 * edges  # of one solution
        self._lower, self._upper = Slots(later, pivots, lower), Slots(pivots, later, upper)

    def solve(
        self, space: Workspace, tape: Tape, out: np.ndarray, start: Any, *right: Terms
    ) -> None:
        """Rows that leave in `out` the solution for the right side x[start] + terms."""
        y, pairs = space.new(self.size, pairs=self._pairs), self._pairs
        tape.scratch.update(y.tolist() if self.size < 1000 else ())
        tape.add(y, *right, self._lower.times(y), start=start, pairs=pairs, rank=self._position)
        back = ((None, self._inverse, y), self._upper.times(out))
        tape.add(out, *back, pairs=pairs, rank=self.size - self._position)
