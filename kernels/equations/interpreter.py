"""Evaluate a graph for many members at once, without compiling it: for set-up and Newton."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..codegen.compiled import compiled
from . import graph as g
from .graph import Graph, Real

_CHUNK = 32  # members per pass, so that every node's values stay in cache


class Function:
    """Some nodes of a graph, as a function of the leaves that they depend on."""

    def __init__(self, graph: Graph, roots: Sequence[int]) -> None:
        nodes = graph.needed(roots)
        leaves = [node for node in nodes if node in graph.leaves]
        self.keys = [graph.leaves[node] for node in leaves]
        column = {node: k for k, node in enumerate(leaves)}
        row = {-1: 0} | {node: k for k, node in enumerate(nodes)}
        code = []
        for node in nodes:
            op, a, b, c = graph.nodes[node]
            code.append((op, column[node], 0, 0) if op == g.LEAF else (op, row[a], row[b], row[c]))
        self._code = np.array(code, np.int64).reshape(-1, 4)
        self._constants = np.array([graph.constants.get(node, 0.0) for node in nodes])
        self._roots = np.array([row[root] for root in roots], np.int64)

    def __call__(self, leaf_value: Callable[[Any], Real], shape: tuple[int, ...]) -> np.ndarray:
        """The roots' values, shaped (roots, *shape). Each leaf's value broadcasts to `shape`."""
        leaves = np.empty((len(self.keys), *shape))
        for row, key in enumerate(self.keys):
            leaves[row] = leaf_value(key)
        return self.of(leaves)

    def of(self, leaves: np.ndarray) -> np.ndarray:
        """The same, from the leaves' values stacked in the order of `keys`."""
        size = math.prod(leaves.shape[1:])
        out = np.empty((len(self._roots), size))
        values = np.empty((len(self._code), _CHUNK))
        flat = np.ascontiguousarray(leaves.reshape(len(leaves), size))
        _interpret(self._code, self._constants, self._roots, flat, values, out)
        return out.reshape(len(out), *leaves.shape[1:])


@compiled
def _interpret(
    code: np.ndarray,
    constants: np.ndarray,
    roots: np.ndarray,
    leaves: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
) -> None:
    for first in range(0, out.shape[1], _CHUNK):
        count = min(_CHUNK, out.shape[1] - first)
        for n in range(len(code)):
            op, a, b, c = code[n, 0], code[n, 1], code[n, 2], code[n, 3]
            if op == g.MUL:
                for k in range(count):
                    x[n, k] = x[a, k] * x[b, k]
            elif op in (g.ADD, g.SUB):
                sign = 1.0 if op == g.ADD else -1.0
                for k in range(count):
                    x[n, k] = x[a, k] + sign * x[b, k]
            elif op == g.LEAF:
                for k in range(count):
                    x[n, k] = leaves[a, first + k]
            elif op == g.CONST:
                if first == 0:
                    for k in range(count):
                        x[n, k] = constants[n]
            else:
                for k in range(count):
                    p, q = x[a, k], x[b, k]
                    if op == g.DIV:
                        value = p / q
                    elif op == g.NEG:
                        value = -p
                    elif op == g.WHERE:
                        value = q if p != 0 else x[c, k]
                    elif op == g.MIN:
                        value = q if q < p else p
                    elif op == g.MAX:
                        value = q if q > p else p
                    elif op == g.LESS:
                        value = 1.0 if p < q else 0.0
                    elif op == g.AT_MOST:
                        value = 1.0 if p <= q else 0.0
                    elif op == g.EQUAL:
                        value = 1.0 if p == q else 0.0
                    elif op == g.SQRT:
                        value = np.sqrt(p)
                    elif op == g.ABS:
                        value = abs(p)
                    elif op == g.ROUND:
                        value = np.rint(p)
                    elif op == g.SIN:
                        value = np.sin(p)
                    elif op == g.COS:
                        value = np.cos(p)
                    elif op == g.EXP:
                        value = np.exp(p)
                    elif op == g.LOG:
                        value = np.log(p)
                    else:
                        value = np.arctan2(p, q)
                    x[n, k] = value
        for r in range(len(roots)):
            for k in range(count):
                out[r, first + k] = x[roots[r], k]
