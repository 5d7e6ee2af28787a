"""Derivatives and small linear solves, written out as further nodes of a graph."""

from collections.abc import Sequence

from . import graph as g
from .graph import ADD, DIV, MUL, NEG, ONE, SUB, WHERE, ZERO, Graph, Real, is_zero

Row = dict[int, int]  # column -> node; absent columns are zero


def jacobian(graph: Graph, roots: Sequence[int], variables: Sequence[int]) -> list[Row]:
    """d roots / d variables by sparse forward differentiation, one row per root."""
    apply = graph.apply
    rows: dict[int, Row] = {node: {column: ONE} for column, node in enumerate(variables)}
    none: Row = {}
    for node in graph.needed(roots, variables):
        op, a, b, c = graph.nodes[node]
        da, db, dc = rows.get(a, none), rows.get(b, none), rows.get(c, none)
        if node in rows or not (da or db or dc) or op in (g.LESS, g.AT_MOST, g.EQUAL, g.ROUND):
            continue
        if op == WHERE:
            row = _select(graph, a, db, dc)
        elif op in (g.MIN, g.MAX):  # a tie goes to the first operand: the input of a clip
            first = apply(g.AT_MOST, a, b) if op == g.MIN else apply(g.AT_MOST, b, a)
            row = _select(graph, first, da, db)
        elif op in (ADD, SUB):
            row = {k: apply(op, da.get(k, ZERO), db.get(k, ZERO)) for k in {**da, **db}}
        else:
            by_a, by_b = _partials(graph, node)
            row = {k: apply(MUL, by_a, slope) for k, slope in da.items()}
            for k, slope in db.items():
                row[k] = apply(ADD, row.get(k, ZERO), apply(MUL, by_b, slope))
        rows[node] = {k: slope for k, slope in row.items() if slope != ZERO}
    return [rows.get(root, {}) for root in roots]


def _select(graph: Graph, condition: int, if_true: Row, if_false: Row) -> Row:
    return {
        k: graph.apply(WHERE, condition, if_true.get(k, ZERO), if_false.get(k, ZERO))
        for k in {**if_true, **if_false}
    }


def _partials(graph: Graph, node: int) -> tuple[int, int]:
    op, a, b, _ = graph.nodes[node]
    apply = graph.apply
    if op == MUL:
        return b, a
    if op == DIV:
        reciprocal = apply(DIV, ONE, b)
        return reciprocal, apply(NEG, apply(MUL, node, reciprocal))
    x, y = graph.signal(a), graph.signal(node)
    if op == g.ATAN2:
        run = graph.signal(b)
        scale = 1 / g.maximum(x * x + run * run, 1e-200)
        return graph.node(run * scale), graph.node(-x * scale)
    slopes = {
        NEG: lambda: -1.0,
        g.ABS: lambda: g.where(x < 0, -1.0, 1.0),
        g.SQRT: lambda: 0.5 / g.maximum(y, 1e-100),
        g.SIN: lambda: g.cos(x),
        g.COS: lambda: -g.sin(x),
        g.EXP: lambda: y,
        g.LOG: lambda: 1 / x,
    }
    return graph.node(slopes[op]()), ZERO


def solve(matrix: Sequence[dict[int, Real]], right: Sequence[Real]) -> list[Real]:
    """Solve a sparse system of signals on its diagonal pivots, least fill first."""
    rows = [{k: entry for k, entry in row.items() if not is_zero(entry)} for row in matrix]
    right = list(right)
    waiting, order = set(range(len(rows))), []
    while waiting:
        users: dict[int, list[int]] = {k: [] for k in sorted(waiting)}
        for i in users:
            for k in rows[i]:
                if k != i:
                    users[k].append(i)
        pivot = min(users, key=lambda k: (len(rows[k]) - 1) * len(users[k]))
        waiting.remove(pivot)
        order.append(pivot)
        scale = g.ratio(1.0, rows[pivot].pop(pivot, 0.0))
        rows[pivot] = {k: entry * scale for k, entry in rows[pivot].items()}
        right[pivot] = right[pivot] * scale
        for i in users[pivot]:
            factor = rows[i].pop(pivot)
            right[i] = right[i] - factor * right[pivot]
            for k, entry in rows[pivot].items():
                rows[i][k] = rows[i].get(k, 0.0) - factor * entry
    for pivot in reversed(order):
        for k, entry in rows[pivot].items():
            right[pivot] = right[pivot] - entry * right[k]
    return right
