"""Solves sparse real or complex systems that share a pattern, one for each scenario.

Fixed pivots on 2 x 2 blocks are tried first, being several times faster. A system whose residual
shows that they did not serve is solved again with partial pivoting.
"""

from functools import cached_property

import numpy as np

from .block_lu import BlockLU
from .ordering import eliminate
from .pivoted_lu import PivotedLU


class SparseLU:
    """Entries may repeat; repeated ones add.

    `blocks` labels real unknowns that stand together in `order` and have much the same pattern.
    They are then taken in pairs, and pivots are sought within a block before any is outside it.
    """

    def __init__(
        self,
        size: int,
        rows: np.ndarray,
        columns: np.ndarray,
        order: np.ndarray | None = None,
        blocks: np.ndarray | None = None,
    ) -> None:
        self.order = eliminate(size, rows, columns).order if order is None else order
        self._rows, self._columns, self.blocks = rows, columns, blocks
        self._fixed: dict[str, BlockLU] = {}  # by the kind of number
        self._last: tuple[np.dtype, bool] | None = None  # its type, and whether it was pivoted

    @cached_property
    def _pivoted(self) -> PivotedLU:
        return PivotedLU(self._rows, self._columns, self.order, self.blocks)

    def _places(self, paired: bool) -> np.ndarray:
        """For each unknown, twice the number of its pair, plus 1 if it is the second."""
        steps = np.arange(len(self.order))
        second = np.zeros(len(steps), np.int64)
        if paired and self.blocks is not None:
            opens = np.diff(self.blocks[self.order], prepend=-1) != 0
            second = (steps - np.maximum.accumulate(steps * opens)) & 1
        places = np.empty(len(steps), np.int64)
        places[self.order] = 2 * (np.cumsum(1 - second) - 1) + second
        return places

    def solve(self, values: np.ndarray, right: np.ndarray, *, alike: bool = False) -> np.ndarray:
        """Solve for each column of `right`, with values shaped (entries, 1 or columns).

        The solution of a singular system is NaN. `alike` says that the matrix is much like the
        last, and that the caller iterates: then pivots that served are not checked again.
        """
        dtype = np.result_type(values, right, float)
        matrices, x = np.require(values, dtype, ["C", "W"]), np.array(right, dtype, order="C")
        if len(values) != len(self._rows) or len(x) != len(self.order):
            raise ValueError("the values or the right-hand side do not fit the pattern")
        if not x.size:
            return x
        if dtype.kind not in self._fixed:
            places = self._places(paired=dtype.kind == "f")
            self._fixed[dtype.kind] = BlockLU(places, self._rows, self._columns)
        shared = matrices.shape[1] < x.shape[1]
        if shared:  # the one matrix is judged on a right-hand side that cannot be zero
            probe = np.ones((len(x), 1), dtype)
            unsound = np.repeat(~self._fixed[dtype.kind].solve(matrices, probe), x.shape[1])
            self._fixed[dtype.kind].solve(matrices[:0, :0].copy(), x)
        else:
            trusted = alike and self._last == (dtype, False)
            unsound = ~self._fixed[dtype.kind].solve(matrices, x, not trusted)
        self._last = dtype, False
        if unsound.any():
            x[:, unsound] = np.nan
            unsound &= np.isfinite(matrices).all(axis=0) & np.isfinite(right).all(axis=0)
        if unsound.any():
            own = matrices if shared else matrices.compress(unsound, axis=1)
            x[:, unsound] = self._pivoted.solve(own, right[:, unsound])
            self._last = dtype, shared or bool(unsound[-1])
        return x

    def solve_again(self, right: np.ndarray) -> np.ndarray:
        """Solve for more columns with the matrix that was last factorised."""
        if self._last is None or len(right) != len(self.order):
            raise ValueError("no matrix of this size has been factorised")
        dtype, pivoted = self._last
        if pivoted:
            return self._pivoted.solve(np.zeros((0, 0), dtype), right)
        x = np.array(right, dtype, order="C")
        self._fixed[dtype.kind].solve(np.zeros((0, 0), dtype), x)
        return x
