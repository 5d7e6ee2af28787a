"""Sparse linear algebra as a list of rows `x[target] = x[start] + sum(x[a] * x[b])`.

One small kernel plays any such tape, on every lane at once, so a new network compiles nothing.
Rows are reordered into runs of equal length that do not wait on each other.
"""

from typing import Any, NamedTuple

import numpy as np

from ..codegen.compiled import compiled
from ..sparse.sparse import spans
from .workspace import ZERO

# A row's kind is its number of terms, or one of these.
LONG, RECIPROCAL = 9, 10
KINDS = RECIPROCAL + 1  # the complex kinds follow the real ones
_NONE = np.zeros(0, np.int64)


class _Rows(NamedTuple):
    target: np.ndarray
    start: np.ndarray
    flavour: np.ndarray  # 1 for complex, plus 2 for a reciprocal
    rank: np.ndarray
    row: np.ndarray  # of each term
    a: np.ndarray
    b: np.ndarray


class Tape:
    def __init__(self) -> None:
        self._batches: list[_Rows] = []
        self.scratch: set[int] = set()  # slots that nothing else reads
        self._count = self._rank = self._next_rank = 0

    def __len__(self) -> int:
        return self._count

    def add(
        self,
        target: np.ndarray,
        *terms: tuple[Any, Any, Any],
        start: Any = ZERO,
        pairs: bool = False,
        reciprocal: bool = False,
        rank: Any = 0,
        interleave: bool = False,
    ) -> None:
        """Add rows. Each of `terms` is (row, a, b); with `row` None there is one for each row.

        Rows act in the order of their batches, then of their `rank`. With `interleave`, the
        ranks go on from the batch before. With `reciprocal`, a row gives 1 / x[start].
        """
        count = len(target)
        if not interleave:
            self._rank = self._next_rank
        if not count:
            return
        whole = np.zeros(count, np.int64)
        rank = whole + rank + self._rank
        self._next_rank = max(self._next_rank, int(rank.max()) + 1)
        rows = [np.arange(count) if row is None else row for row, _, _ in terms]
        a, b = ([0 * row + term[k] for row, term in zip(rows, terms)] for k in (1, 2))
        row, left, right = (np.concatenate([_NONE, *parts]) for parts in (rows, a, b))
        flavour = whole + (pairs + 2 * reciprocal)
        self._batches.append(
            _Rows(target, whole + start, flavour, rank, row + self._count, left, right)
        )
        self._count += count

    def code(self, lanes: int, slots: int) -> np.ndarray:
        """Runs of (kind, rows, terms), each followed by its rows; kind -1 ends the tape."""
        rows = _Rows(*(np.concatenate(column) for column in zip(*self._batches)))
        by_row = np.argsort(rows.row, kind="stable")
        a, b = rows.a[by_row], rows.b[by_row]
        counts = np.bincount(rows.row, minlength=self._count)
        firsts = np.cumsum(counts) - counts
        level = np.zeros(self._count, np.int64)
        sequence = np.argsort(rows.rank, kind="stable")
        marks = np.zeros((2, slots + 1), np.int64)
        _levels(sequence, rows.target, rows.start, rows.flavour, firsts, counts, a, b, marks, level)

        key = (level * (counts.max() + 1) + counts) * 4 + rows.flavour
        order = np.argsort(key, kind="stable")
        key, counts, firsts, flavour = key[order], counts[order], firsts[order], rows.flavour[order]
        opens = np.concatenate([[True], key[1:] != key[:-1]])
        ends = np.cumsum(2 + 2 * counts + 3 * opens)
        begins = ends - 2 - 2 * counts
        code = np.full(ends[-1] + 3, -1, np.int32)
        code[begins], code[begins + 1] = rows.target[order] * lanes, rows.start[order] * lanes
        terms = spans(firsts, counts)
        places = 2 * terms + np.repeat(begins + 2 - 2 * firsts, counts)
        code[places], code[places + 1] = a[terms] * lanes, b[terms] * lanes
        heads = begins[opens] - 3
        kind = np.where(flavour >= 2, RECIPROCAL, np.minimum(counts, LONG)) + flavour % 2 * KINDS
        code[heads], code[heads + 2] = kind[opens], counts[opens]
        code[heads + 1] = np.diff(np.flatnonzero(opens), append=len(opens))
        return code


@compiled
def _levels(
    sequence: np.ndarray,
    target: np.ndarray,
    start: np.ndarray,
    flavour: np.ndarray,
    firsts: np.ndarray,
    counts: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    marks: np.ndarray,
    level: np.ndarray,
) -> None:
    """Place each row after the rows that write what it reads, or use what it writes."""
    for r in sequence:
        last = 0
        for part in range(1 + flavour[r] % 2):
            last = max(last, marks[0, start[r] + part], marks[1, target[r] + part])
            for t in range(firsts[r], firsts[r] + counts[r]):
                last = max(last, marks[0, a[t] + part], marks[0, b[t] + part])
        level[r] = last = last + 1
        for part in range(1 + flavour[r] % 2):
            marks[0, target[r] + part] = marks[1, target[r] + part] = last
            marks[1, start[r] + part] = max(marks[1, start[r] + part], last)
            for t in range(firsts[r], firsts[r] + counts[r]):
                marks[1, a[t] + part] = max(marks[1, a[t] + part], last)
                marks[1, b[t] + part] = max(marks[1, b[t] + part], last)
