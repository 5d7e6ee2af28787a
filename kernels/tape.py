"""Sparse linear algebra as a list of rows `x[target] = x[start] + sum(x[a] * x[b])`.

One small kernel plays any such tape, on every lane at once, so a new network compiles nothing.
Rows are reordered into runs of equal length that do not wait on each other.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from . import jit
from .compiled import compiled
from .ir import Writer
from .sparse import spans
from .workspace import ZERO

_UNROLLED = 8  # longer rows loop over their terms
_LONG, _RECIPROCAL = _UNROLLED + 1, _UNROLLED + 2
_KINDS = _RECIPROCAL + 1  # the complex kinds follow the real ones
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
        kind = np.where(flavour >= 2, _RECIPROCAL, np.minimum(counts, _LONG)) + flavour % 2 * _KINDS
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


@cache
def player(lanes: int) -> int:
    """The address of the kernel that plays a tape's code."""
    w = Writer(lanes)
    kinds = range(2 * _KINDS)
    w.lines += ["br label %run", "run:"]
    arrivals = ", ".join(f"[%after{k}, %tail{k}]" for k in kinds)
    w.lines.append(f"%head = phi ptr [%code, %entry], {arrivals}")
    kind, rows, terms = (w.index("%head", k) for k in range(3))
    w.lines.append("%first = getelementptr i32, ptr %head, i64 3")
    cases = " ".join(f"i64 {k}, label %row{k}" for k in kinds)
    w.lines.append(f"switch i64 {kind}, label %done [{cases}]")
    for k in kinds:
        _write_rows(w, k, rows, terms)
    w.lines += ["done:", "ret void"]
    return jit.load({"tape": w.function(f"{jit.NAME}tape")}, lanes)["tape"]


def _write_rows(w: Writer, k: int, rows: str, terms: str) -> None:
    pairs, count = divmod(k, _KINDS)

    def operand(pointer: str, offset: int) -> list[str]:
        where = w.address("%x", w.index(pointer, offset))
        return [w.load(where, part * w.width) for part in range(1 + pairs)]

    def add_term(total: list[str], pointer: str, offset: int) -> list[str]:
        a, b = operand(pointer, offset), operand(pointer, offset + 1)
        if not pairs:
            return [w.fma(a[0], b[0], total[0])]
        real = w.fma(w.negative(a[1]), b[1], w.fma(a[0], b[0], total[0]))
        return [real, w.fma(a[1], b[0], w.fma(a[0], b[1], total[1]))]

    w.lines += [
        f"row{k}:",
        f"%at{k} = phi ptr [%first, %run], [%after{k}, %tail{k}]",
        f"%left{k} = phi i64 [{rows}, %run], [%fewer{k}, %tail{k}]",
    ]
    total = operand(f"%at{k}", 1)
    end, length = f"%at{k}", 2 + 2 * count
    if count == _RECIPROCAL:
        size = (
            w.fma(total[0], total[0], w.arithmetic("mul", total[1], total[1]))
            if pairs
            else total[0]
        )
        scale, length = w.arithmetic("div", 1.0, size), 2
        signs = (scale, w.negative(scale))
        total = [w.arithmetic("mul", *pair) for pair in zip(total, signs)] if pairs else [scale]
    elif count == _LONG:
        end, length = f"%term{k}", 4
        w.lines += [
            f"br label %sum{k}",
            f"sum{k}:",
            f"%term{k} = phi ptr [%at{k}, %row{k}], [%following{k}, %sum{k}]",
            f"%terms{k} = phi i64 [{terms}, %row{k}], [%remaining{k}, %sum{k}]",
        ]
        sums = [
            w.emit(f"phi {w.real} [{value}, %row{k}], [%total{k}.{part}, %sum{k}]")
            for part, value in enumerate(total)
        ]
        total = add_term(sums, end, 2)
        w.lines += [
            f"%total{k}.{p} = bitcast {w.real} {v} to {w.real}" for p, v in enumerate(total)
        ]
        w.lines += [
            f"%following{k} = getelementptr i32, ptr {end}, i64 2",
            f"%remaining{k} = sub i64 %terms{k}, 1",
            f"%again{k} = icmp ne i64 %remaining{k}, 0",
            f"br i1 %again{k}, label %sum{k}, label %tail{k}",
        ]
    else:
        for term in range(count):
            total = add_term(total, end, 2 + 2 * term)
    w.lines += [f"br label %tail{k}"] * (count != _LONG) + [f"tail{k}:"]
    target = w.address("%x", w.index(f"%at{k}", 0))
    for part, value in enumerate(total):
        w.store(value, target, part * w.width)
    w.lines += [
        f"%after{k} = getelementptr i32, ptr {end}, i64 {length}",
        f"%fewer{k} = sub i64 %left{k}, 1",
        f"%more{k} = icmp ne i64 %fewer{k}, 0",
        f"br i1 %more{k}, label %row{k}, label %run",
    ]
