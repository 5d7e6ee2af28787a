"""Kernels that play a tape: one that reads any tape's code, and one written out for a given tape.

Both do the same operations in the same order, so they give the same bits.
"""

from collections.abc import Collection, Iterator
from functools import cache

import numpy as np

from ..codegen import jit
from ..codegen.ir import Value, Writer
from .tape import KINDS, LONG, RECIPROCAL
from .workspace import MINUS_ONE, ONE, RESERVED


@cache
def player(lanes: int) -> int:
    """The address of the kernel that plays a tape's code."""
    w = Writer(lanes)
    kinds = range(2 * KINDS)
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
    pairs, count = divmod(k, KINDS)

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
    if count == RECIPROCAL:
        size = (
            w.fma(total[0], total[0], w.arithmetic("mul", total[1], total[1]))
            if pairs
            else total[0]
        )
        scale, length = w.arithmetic("div", 1.0, size), 2
        signs = (scale, w.negative(scale))
        total = [w.arithmetic("mul", *pair) for pair in zip(total, signs)] if pairs else [scale]
    elif count == LONG:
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
    w.lines += [f"br label %tail{k}"] * (count != LONG) + [f"tail{k}:"]
    target = w.address("%x", w.index(f"%at{k}", 0))
    for part, value in enumerate(total):
        w.store(value, target, part * w.width)
    w.lines += [
        f"%after{k} = getelementptr i32, ptr {end}, i64 {length}",
        f"%fewer{k} = sub i64 %left{k}, 1",
        f"%more{k} = icmp ne i64 %fewer{k}, 0",
        f"br i1 %more{k}, label %row{k}, label %run",
    ]


def _rows(code: list[int]) -> Iterator[tuple[int, list[int]]]:
    at = 0
    while code[at] >= 0:
        kind, rows, terms = code[at : at + 3]
        at += 3
        for _ in range(rows):
            yield kind, code[at : at + 2 + 2 * terms]
            at += 2 + 2 * terms


def unrolled(code: np.ndarray, lanes: int, scratch: Collection[int]) -> int:
    """The address of a kernel for this tape alone, which has no reciprocals."""
    return _unrolled(code.tobytes(), lanes, frozenset(scratch))


@cache
def _unrolled(code: bytes, lanes: int, scratch: frozenset[int]) -> int:
    w = Writer(lanes)
    known: dict[int, Value] = {slot * lanes: 0.0 for slot in range(RESERVED)}
    known |= {ONE * lanes: 1.0, MINUS_ONE * lanes: -1.0}

    def value(offset: int) -> Value:
        return known[offset] if offset in known else w.load("%x", offset)

    def plus(total: Value, a: Value, b: Value, sign: int = 1) -> Value:
        a, b = (b, a) if isinstance(b, float) else (a, b)
        if a == 0.0:
            return total
        if isinstance(a, float):
            if total == 0.0:
                return b if a * sign > 0 else w.negative(b)
            return w.arithmetic("add" if a * sign > 0 else "sub", total, b)
        a = a if sign > 0 else w.negative(a)
        return w.arithmetic("mul", a, b) if total == 0.0 else w.fma(a, b, total)

    for kind, (target, start, *terms) in _rows(np.frombuffer(code, np.int32).tolist()):
        parts = range(0, lanes * (1 + kind // KINDS), lanes)
        total = [value(start + part) for part in parts]
        for left, right in zip(terms[::2], terms[1::2]):
            a, b = ([value(offset + part) for part in parts] for offset in (left, right))
            total = [plus(own, a[0], factor) for own, factor in zip(total, b)]
            if len(parts) == 2:
                total = [plus(total[0], a[1], b[1], -1), plus(total[1], a[1], b[0])]
        for part, result in zip(parts, total):
            known[target + part] = result
            if target // lanes not in scratch:
                w.store(result, "%x", target + part)
    w.lines.append("ret void")
    return jit.load({"tape": w.function(f"{jit.NAME}tape")}, lanes)["tape"]
