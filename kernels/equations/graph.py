"""Expression graphs: Python arithmetic on `Signal`s is recorded instead of computed.

A node is (operation, a, b, c), whose operands are earlier nodes, so the node list is in
evaluation order. Equal expressions share one node. Truth values are 0.0 and 1.0.
Every function here also takes plain numbers and arrays, and then simply computes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from ...errors import InputError

# A number, an array with one entry per member of a group, or a traced Signal.
Real: TypeAlias = Any

(CONST, LEAF, ADD, SUB, MUL, DIV, NEG, ABS, SQRT, MIN, MAX, LESS, AT_MOST, EQUAL, WHERE, ROUND,
 SIN, COS, EXP, LOG, ATAN2) = range(21)  # fmt: skip

_NUMPY: dict[int, Callable[..., Any]] = {
    ADD: np.add, SUB: np.subtract, MUL: np.multiply, DIV: np.divide, NEG: np.negative,
    ABS: np.abs, SQRT: np.sqrt, MIN: np.minimum, MAX: np.maximum, ROUND: np.rint,
    LESS: lambda a, b: np.less(a, b) * 1.0,
    AT_MOST: lambda a, b: np.less_equal(a, b) * 1.0,
    EQUAL: lambda a, b: np.equal(a, b) * 1.0,
    WHERE: np.where, SIN: np.sin, COS: np.cos, EXP: np.exp, LOG: np.log, ATAN2: np.arctan2,
}  # fmt: skip
ZERO, ONE = 0, 1  # the first two nodes of every graph


class Mixed(Exception):
    """A structural choice differs within a group; `labels` (members, scenarios) says how."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels


def holds(condition: Real) -> bool:
    """Decide a condition on parameters. Members that disagree are regrouped by the caller."""
    if not isinstance(condition, np.ndarray):
        return bool(condition)
    if condition.all():
        return True
    if condition.any():
        raise Mixed(condition != 0)
    return False


class Graph:
    def __init__(self) -> None:
        self.nodes: list[tuple[int, int, int, int]] = []
        self.constants: dict[int, float] = {}
        self.leaves: dict[int, Hashable] = {}
        self.decide: Callable[[int], bool] | None = None  # answers `if signal:`
        self.vanishes: Callable[[int], bool] | None = None  # answers `is_zero(signal)`
        self._known: dict[Hashable, int] = {}
        self.constant(0.0)
        self.constant(1.0)

    def copy(self) -> Graph:
        twin = Graph()
        twin.nodes, twin._known = self.nodes.copy(), self._known.copy()
        twin.constants, twin.leaves = self.constants.copy(), self.leaves.copy()
        return twin

    def constant(self, value: float) -> int:
        node = self._known.get(value)
        if node is None:
            node = self._known[value] = len(self.nodes)
            self.nodes.append((CONST, -1, -1, -1))
            self.constants[node] = value
        return node

    def leaf(self, key: Hashable) -> int:
        node = self._known.get(("leaf", key))
        if node is None:
            node = self._known["leaf", key] = len(self.nodes)
            self.nodes.append((LEAF, -1, -1, -1))
            self.leaves[node] = key
        return node

    def node(self, value: Real) -> int:
        return value.node if type(value) is Signal else self.constant(float(value))

    def signal(self, node: int) -> Real:
        """The node as a Signal, or as a float if it is constant."""
        value = self.constants.get(node)
        return Signal(self, node) if value is None else value

    def apply(self, op: int, a: int, b: int = -1, c: int = -1) -> int:
        """The node for an operation, with identities and constants folded away."""
        if op == MUL:
            if a > b:
                a, b = b, a
            if a <= ONE:
                return b if a == ONE else ZERO
        elif op == ADD:
            if a > b:
                a, b = b, a
            if a == ZERO:
                return b
        elif op == SUB:
            if b == ZERO or a == b:
                return ZERO if a == b else a
            if a == ZERO:
                return self.apply(NEG, b)
        elif op == DIV:
            if b == ONE or a == ZERO:
                return a
        elif op == NEG:
            if self.nodes[a][0] == NEG:
                return self.nodes[a][1]
        elif op == WHERE:
            if b == c or a in self.constants:
                return c if a == ZERO else b
        elif op in (MIN, MAX):
            neutral = math.inf if op == MIN else -math.inf
            if a == b or self.constants.get(b) == neutral:
                return a
        key = (op, a, b, c)
        node = self._known.get(key)
        if node is None:
            constants = self.constants
            if a in constants and (b < 0 or b in constants) and c < 0:
                with np.errstate(all="ignore"):
                    folded = _NUMPY[op](*(constants[k] for k in (a, b) if k >= 0))
                node = self._known[key] = self.constant(float(folded))
            else:
                node = self._known[key] = len(self.nodes)
                self.nodes.append(key)
        return node

    def needed(self, roots: Iterable[int], stop: Iterable[int] = ()) -> list[int]:
        """The nodes that `roots` depend on, in evaluation order, looking no further than `stop`."""
        nodes, seen, stop = self.nodes, {-1}, set(stop)
        waiting = list(roots)
        while waiting:
            node = waiting.pop()
            if node not in seen:
                seen.add(node)
                if node not in stop:
                    waiting.extend(nodes[node][1:])
        return sorted(seen)[1:]

    def support(self, roots: Iterable[int]) -> list[int]:
        """The leaves that `roots` depend on."""
        return [node for node in self.needed(roots) if node in self.leaves]

    def substitute(self, roots: Iterable[int], replace: Mapping[int, int]) -> list[int]:
        """`roots`, with each key of `replace` exchanged for its value, all at once."""
        roots = list(roots)
        moved = {-1: -1, **replace}
        for node in self.needed(roots, replace):
            if node not in moved:
                op, a, b, c = self.nodes[node]
                new = (moved[a], moved[b], moved[c])
                moved[node] = node if new == (a, b, c) else self.apply(op, *new)
        return [moved[root] for root in roots]

    def evaluate(self, roots: Iterable[int], leaf_value: Callable[[Any], Real]) -> list[Real]:
        """The plain NumPy evaluator: slow, and the yardstick for the compiled ones."""
        roots = list(roots)
        values: dict[int, Real] = {}
        with np.errstate(all="ignore"):
            for node in self.needed(roots):
                op, *operands = self.nodes[node]
                if op == CONST:
                    values[node] = self.constants[node]
                elif op == LEAF:
                    values[node] = leaf_value(self.leaves[node])
                else:
                    values[node] = _NUMPY[op](*(values[k] for k in operands if k >= 0))
        return [values[root] for root in roots]


def _operator(op: int, swap: bool = False) -> Callable[[Signal, Real], Real]:
    def method(self: Signal, other: Real) -> Real:
        graph = self.graph
        if type(other) is Signal:
            a, b = self.node, other.node
        elif isinstance(other, int | float | np.number):
            a, b = self.node, graph.constant(float(other))
        else:
            return NotImplemented
        return graph.signal(graph.apply(op, b, a) if swap else graph.apply(op, a, b))

    return method


class Signal:
    """A quantity in a model's equations. Combine conditions with `&`, `|` and `invert`."""

    __slots__ = ("graph", "node")
    __array_ufunc__ = None

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    __add__ = __radd__ = _operator(ADD)
    __mul__ = __rmul__ = __and__ = __rand__ = _operator(MUL)
    __or__ = __ror__ = _operator(MAX)
    __sub__, __rsub__ = _operator(SUB), _operator(SUB, swap=True)
    __truediv__, __rtruediv__ = _operator(DIV), _operator(DIV, swap=True)
    __lt__, __gt__ = _operator(LESS), _operator(LESS, swap=True)
    __le__, __ge__ = _operator(AT_MOST), _operator(AT_MOST, swap=True)

    def __eq__(self, other: Real) -> Real:  # type: ignore[override]
        return _call(EQUAL, self, other)

    def __ne__(self, other: Real) -> Real:  # type: ignore[override]
        return invert(_call(EQUAL, self, other))

    def __hash__(self) -> int:
        return self.node

    def __neg__(self) -> Real:
        return _call(NEG, self)

    def __pos__(self) -> Real:
        return self

    def __abs__(self) -> Real:
        return _call(ABS, self)

    def __invert__(self) -> Real:
        return invert(self)

    def __pow__(self, exponent: Real) -> Real:
        return power(self, exponent)

    def __rpow__(self, base: Real) -> Real:
        return power(base, self)

    def __bool__(self) -> bool:
        if self.graph.decide is None:
            raise InputError("`if` was used on a signal", "Use where(condition, a, b).")
        return self.graph.decide(self.node)

    def __float__(self) -> float:
        raise InputError(
            "a signal was passed to a function that needs a plain number",
            "Use the functions of tieline.blocks (sqrt, sin, exp ...), not math's or NumPy's.",
        )


def _call(op: int, *operands: Real) -> Real:
    for operand in operands:
        if type(operand) is Signal:
            graph = operand.graph
            return graph.signal(graph.apply(op, *map(graph.node, operands)))
    result = _NUMPY[op](*operands)
    return result if np.ndim(result) else float(result)


def sqrt(x: Real) -> Real:
    return _call(SQRT, x)


def sin(x: Real) -> Real:
    return _call(SIN, x)


def cos(x: Real) -> Real:
    return _call(COS, x)


def exp(x: Real) -> Real:
    return _call(EXP, x)


def log(x: Real) -> Real:
    return _call(LOG, x)


def atan2(y: Real, x: Real) -> Real:
    return _call(ATAN2, y, x)


def nearest(x: Real) -> Real:
    """The nearest whole number."""
    return _call(ROUND, x)


def minimum(a: Real, b: Real) -> Real:
    return _call(MIN, a, b)


def maximum(a: Real, b: Real) -> Real:
    return _call(MAX, a, b)


def where(condition: Real, if_true: Real, if_false: Real) -> Real:
    return _call(WHERE, condition, if_true, if_false)


def invert(condition: Real) -> Real:
    return 1.0 - condition


def clip(x: Real, low: Real, high: Real) -> Real:
    return minimum(maximum(x, low), high)


def sign(x: Real) -> Real:
    return where(x < 0, -1.0, where(x > 0, 1.0, 0.0))


def power(base: Real, exponent: Real) -> Real:
    """base ** exponent. A negative base counts as zero, unless the exponent is a whole number."""
    if isinstance(exponent, int | float) and exponent == round(exponent) and abs(exponent) <= 8:
        product: Real = math.prod([base] * abs(round(exponent)), start=1.0)
        return product if exponent >= 0 else 1 / product
    if isinstance(exponent, float) and exponent == 0.5:
        return sqrt(base)
    whole = nearest(exponent) == exponent
    size = exp(exponent * log(maximum(where(whole, abs(base), base), 1e-300)))
    odd = whole * (2 * nearest(exponent / 2) != exponent)
    return where(odd * (base < 0), -size, size)


def ratio(numerator: Real, denominator: Real, otherwise: Real = 0.0) -> Real:
    """numerator / denominator, or `otherwise` where the denominator is zero."""
    vanishes = denominator == 0
    return where(vanishes, otherwise, numerator / where(vanishes, 1.0, denominator))


def is_zero(x: Real) -> bool:
    """Whether x is known, while tracing, to be zero for the whole group."""
    if type(x) is Signal:
        return x.graph.vanishes is not None and x.graph.vanishes(x.node)
    return not np.any(x)
