"""Sums and products of sparse matrices whose values change and whose patterns do not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...kernels.sparse.sparse import Sparse, matches


class Matrix(NamedTuple):
    """Entries in any order; repeated ones add, and zeros keep their place."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @staticmethod
    def of(rows: Any, columns: Any, values: Any = 1.0) -> Matrix:
        rows, columns, values = map(np.ravel, np.broadcast_arrays(rows, columns, values))
        return Matrix(rows.astype(np.int64), columns.astype(np.int64), values * 1.0)

    @staticmethod
    def of_sparse(matrix: Sparse) -> Matrix:
        return Matrix(matrix.rows, matrix.columns, matrix.values[:, 0])

    @staticmethod
    def joined(parts: Sequence[Matrix]) -> Matrix:
        return Matrix(*map(np.concatenate, zip(Matrix.of([], []), *parts)))

    @property
    def transposed(self) -> Matrix:
        return Matrix(self.columns, self.rows, self.values)

    def only(self, keep: np.ndarray) -> Matrix:
        return Matrix(self.rows[keep], self.columns[keep], self.values[keep])

    def moved(self, down: int = 0, right: int = 0) -> Matrix:
        return Matrix(self.rows + down, self.columns + right, self.values)

    def times(self, vector: np.ndarray, size: int) -> np.ndarray:
        return np.bincount(self.rows, self.values * vector[self.columns], size)

    def __matmul__(self, other: Matrix) -> Matrix:
        i, j = matches(self.columns, other.rows)
        return Matrix(self.rows[i], other.columns[j], self.values[i] * other.values[j])


class Assembly:
    """Does the index work of each named sum once, so that repeating it is only arithmetic."""

    def __init__(self) -> None:
        self._plans: dict[str, Any] = {}

    def total(self, name: str, left: Matrix, right: Matrix, *more: Matrix) -> Matrix:
        """left @ right + more, with each entry once."""
        if name not in self._plans:
            i, j = matches(left.columns, right.rows)
            rows = np.concatenate([left.rows[i], *(part.rows for part in more)])
            columns = np.concatenate([right.columns[j], *(part.columns for part in more)])
            width = columns.max(initial=0) + 1
            cells, target = np.unique(rows * width + columns, return_inverse=True)
            self._plans[name] = (i, j, target, *np.divmod(cells, width))
        i, j, target, rows, columns = self._plans[name]
        values = np.concatenate([left.values[i] * right.values[j], *(p.values for p in more)])
        return Matrix(rows, columns, np.bincount(target, values, len(rows)))
