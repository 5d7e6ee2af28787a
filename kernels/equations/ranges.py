"""Bounds on a node of a graph, by interval arithmetic."""

import math
from collections.abc import Callable
from typing import Any

from . import graph as g
from .graph import Graph

Range = tuple[float, float]
ANY: Range = (-math.inf, math.inf)


def _product(a: Range, b: Range) -> Range:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _quotient(a: Range, b: Range) -> Range:
    return ANY if b[0] <= 0 <= b[1] else _product(a, (1 / b[1], 1 / b[0]))


_RULES: dict[int, Callable[..., Range]] = {
    g.ADD: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    g.SUB: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    g.MUL: _product,
    g.DIV: _quotient,
    g.NEG: lambda a: (-a[1], -a[0]),
    g.ABS: lambda a: (max(a[0], -a[1], 0.0), max(-a[0], a[1])),
    g.SQRT: lambda a: (math.sqrt(max(a[0], 0.0)), math.sqrt(max(a[1], 0.0))),
    g.MIN: lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    g.MAX: lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    g.WHERE: lambda _, a, b: (min(a[0], b[0]), max(a[1], b[1])),
    g.ROUND: lambda a: (a[0] - 0.5, a[1] + 0.5),
    **dict.fromkeys((g.LESS, g.AT_MOST, g.EQUAL), lambda *_: (0.0, 1.0)),
    **dict.fromkeys((g.SIN, g.COS), lambda _: (-1.0, 1.0)),
}


def largest(graph: Graph, root: int, range_of: Callable[[Any], Range]) -> float:
    """No more than this can `root` be, while each leaf stays in `range_of(its key)`."""
    ranges: dict[int, Range] = {}
    for node in graph.needed([root]):
        op, *operands = graph.nodes[node]
        if op == g.CONST:
            own = (graph.constants[node],) * 2
        elif op == g.LEAF:
            own = range_of(graph.leaves[node])
        else:
            own = _RULES[op](*(ranges[k] for k in operands if k >= 0)) if op in _RULES else ANY
        ranges[node] = (float(own[0]), float(own[1])) if own[0] <= own[1] else ANY
    return ranges[root][1]
