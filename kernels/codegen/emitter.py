"""Turns part of a graph into a kernel `void f(double *x, int32 *code)` on the workspace.

`code` holds the offset of the first record, the number of records and their stride. A record
holds one vector per field: the scenarios of one instance, or several instances of one scenario.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from ..equations import graph as g
from ..equations.graph import Graph
from .ir import Value, Writer

_ARITHMETIC = {g.ADD: "add", g.SUB: "sub", g.MUL: "mul", g.DIV: "div"}
_RELATIONS = {g.LESS: "olt", g.AT_MOST: "ole", g.EQUAL: "oeq"}


class Width(NamedTuple):
    vector: int
    lanes: int  # of the workspace: `vector`, or 1 when the vector runs across instances


class Stage(NamedTuple):
    """All loads come before any store."""

    own: Mapping[int, int]  # node -> the field that it is loaded from
    shared: Mapping[int, int]  # node -> the slot that it is loaded from
    stores: Mapping[int, int]  # field -> node
    tally: tuple[int, int] | None = None  # (slot, node): the node is added to that slot


def kernel(name: str, graph: Graph, stage: Stage, width: Width) -> str:
    w = Writer(width.vector)
    first, count, stride = (w.index("%code", k) for k in range(3))
    start = w.address("%x", first)
    w.lines += [
        "br label %record",
        "record:",
        f"%at = phi ptr [{start}, %entry], [%next, %record]",
        f"%left = phi i64 [{count}, %entry], [%fewer, %record]",
    ]
    roots = [*stage.stores.values(), *(stage.tally[1:] if stage.tally else ())]
    values = _evaluate(w, graph, stage, roots, width)
    for field, node in stage.stores.items():
        w.store(values[node], "%at", field * width.vector)
    if stage.tally:
        slot, node = stage.tally
        if width.lanes == width.vector:
            total = w.arithmetic("add", w.load("%x", slot * width.lanes), values[node])
            w.store(total, "%x", slot * width.lanes)
        else:
            where, amount = w.address("%x", slot), w.arithmetic("add", values[node], 0.0)
            old = w.emit(f"load double, ptr {where}")
            reduce = f"@llvm.vector.reduce.fadd.{w.suffix}(double {old}, {w.real} {amount})"
            w.lines.append(f"store double {w.emit(f'call reassoc double {reduce}')}, ptr {where}")
    w.lines += [
        f"%next = getelementptr double, ptr %at, i64 {stride}",
        "%fewer = sub i64 %left, 1",
        "%more = icmp ne i64 %fewer, 0",
        "br i1 %more, label %record, label %done",
        "done:",
        "ret void",
    ]
    return w.function(name)


def _evaluate(
    w: Writer, graph: Graph, stage: Stage, roots: list[int], width: Width
) -> dict[int, Value]:
    loaded = {*stage.own, *stage.shared}
    order = graph.needed(roots, loaded)
    computed = [node for node in order if node not in loaded]
    uses = Counter(roots + [operand for node in computed for operand in graph.nodes[node][1:]])
    products = {n for n in computed if graph.nodes[n][0] == g.MUL and uses[n] == 1}
    values: dict[int, Value] = dict(graph.constants)
    tests: dict[int, str] = {}

    def value(node: int) -> Value:
        if node not in values:  # loads wait for their first use, which spares registers
            if node in stage.own:
                values[node] = w.load("%at", stage.own[node] * width.vector)
            elif width.lanes == width.vector:
                values[node] = w.load("%x", stage.shared[node] * width.lanes)
            else:
                values[node] = w.splat("%x", stage.shared[node])
        return values[node]

    def fused(op: int, a: int, b: int) -> str:
        product, other = (b, a) if b in products else (a, b)
        left, right = map(value, graph.nodes[product][1:3])
        if op == g.ADD:
            return w.fma(left, right, value(other))
        if product == b:
            return w.fma(w.negative(left), right, value(other))
        return w.fma(left, right, w.negative(value(other)))

    for node in computed:
        op, a, b, c = graph.nodes[node]
        if op == g.CONST:
            continue
        if op == g.LEAF:
            raise KeyError(graph.leaves[node])
        if op in (g.ADD, g.SUB) and (a in products or b in products):
            values[node] = fused(op, a, b)
        elif op in _ARITHMETIC:
            values[node] = w.arithmetic(_ARITHMETIC[op], value(a), value(b))
        elif op in _RELATIONS:
            tests[node] = w.compare(_RELATIONS[op], value(a), value(b))
            values[node] = w.select(tests[node], 1.0, 0.0)
        elif op == g.WHERE:
            test = tests.get(a) or w.compare("une", value(a), 0.0)
            values[node] = w.select(test, value(b), value(c))
        elif op in (g.MIN, g.MAX):
            test = w.compare("olt" if op == g.MIN else "ogt", value(b), value(a))
            values[node] = w.select(test, value(b), value(a))
        elif op == g.ATAN2:
            values[node] = w.atan2(value(a), value(b))
        else:
            values[node] = _unary(w, op, str(value(a)))
    return {root: value(root) for root in roots}


def _unary(w: Writer, op: int, x: str) -> str:
    if op in (g.SIN, g.COS):
        return w.sine_and_cosine(x)[op == g.COS]
    if op in (g.ABS, g.SQRT):
        return w.call("fabs" if op == g.ABS else "sqrt", x)
    return {g.NEG: w.negative, g.ROUND: w.nearest, g.EXP: w.exp, g.LOG: w.log}[op](x)
