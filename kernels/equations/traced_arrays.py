"""Records NumPy arithmetic in a graph, for code that was written for arrays and not for signals.

A `Traced` is an array (members, 1 or scenarios) together with its expression. What has no
expression here, such as an eigenvalue, raises `Untraceable`.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from . import graph as g
from .complex_signal import Complex
from .graph import Graph, Real, Signal


class Untraceable(Exception):
    pass


class Recording:
    """The graph; the arrays that are its other leaves; and what each `if` has assumed."""

    def __init__(self) -> None:
        self.graph = Graph()
        self.fixed: dict[Any, np.ndarray] = {}  # by the key of its leaf
        self.assumptions: list[Real] = []  # each is 1 while it holds
        self._leaves: dict[int, tuple[np.ndarray, Any]] = {}  # by id, kept alive

    def leaf(self, key: Any) -> Signal:
        return Signal(self.graph, self.graph.leaf(key))

    def expression(self, operand: Any) -> Any:
        if isinstance(operand, Traced):
            return operand.expression
        array = np.asarray(operand)
        if array.dtype.kind not in "biufc" or array.ndim not in (0, 2):
            raise Untraceable
        if array.ndim == 0:
            return Complex.of(complex(array)) if array.dtype.kind == "c" else float(array)
        if id(array) not in self._leaves:
            parts = [array.real, array.imag] if array.dtype.kind == "c" else [array * 1.0]
            keys = [("fixed", len(self.fixed) + k) for k in range(len(parts))]
            self.fixed |= zip(keys, parts)
            leaves = [self.leaf(key) for key in keys]
            self._leaves[id(array)] = array, Complex(*leaves) if len(leaves) == 2 else leaves[0]
        return self._leaves[id(array)][1]

    def assume(self, traced: Traced) -> None:
        """That each entry stays zero, or stays other than zero."""
        self.assumptions.append(_truth(traced.expression) == self.expression(traced.value != 0))


def _truth(x: Any) -> Real:
    return g.maximum(x.real != 0, x.imag != 0) if isinstance(x, Complex) else x != 0


def _real(function: Callable[..., Real]) -> Callable[..., Real]:
    def checked(*operands: Any) -> Real:
        if any(isinstance(operand, Complex) for operand in operands):
            raise Untraceable
        return function(*operands)

    return checked


def _exp(x: Any) -> Any:
    return Complex.polar(g.exp(x.real), x.imag) if isinstance(x, Complex) else g.exp(x)


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, Complex) and isinstance(exponent, float) and exponent == 2:
        return base * base
    return _real(g.power)(base, exponent)


def _where(condition: Any, a: Any, b: Any) -> Any:
    choose = Complex.where if Complex in (type(a), type(b)) else g.where
    return choose(_truth(condition), a, b)


def _equal(a: Any, b: Any) -> Real:
    return g.invert(_truth(a - b)) if Complex in (type(a), type(b)) else a == b


_RULES: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: lambda x: x,
    np.absolute: abs,
    np.square: lambda x: x * x,
    np.power: _power,
    np.exp: _exp,
    np.conjugate: lambda x: x.conjugate() if isinstance(x, Complex) else x,
    np.real: lambda x: Complex.of(x).real,
    np.imag: lambda x: Complex.of(x).imag,
    np.angle: lambda x: Complex.of(x).angle(),
    np.where: _where,
    np.equal: _equal,
    np.not_equal: lambda a, b: g.invert(_equal(a, b)),
}
_REAL_RULES: dict[Any, Callable[..., Real]] = {
    np.sqrt: g.sqrt,
    np.log: g.log,
    np.sin: g.sin,
    np.cos: g.cos,
    np.tan: lambda x: g.sin(x) / g.cos(x),
    np.arctan: lambda x: g.atan2(x, 1.0),
    np.arctan2: g.atan2,
    np.hypot: lambda a, b: g.sqrt(a * a + b * b),
    np.radians: lambda x: x * (math.pi / 180),
    np.sign: g.sign,
    np.minimum: g.minimum,
    np.maximum: g.maximum,
    np.clip: g.clip,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.bitwise_and: operator.mul,
    np.bitwise_or: g.maximum,
    np.invert: g.invert,
}
_RULES |= {function: _real(rule) for function, rule in _REAL_RULES.items()}
_OF_THE_FORM = (np.ndim, np.shape, np.size, np.iscomplexobj)


class Traced(NDArrayOperatorsMixin):
    def __init__(self, recording: Recording, value: np.ndarray, expression: Any) -> None:
        self.recording, self.value, self.expression = recording, value, expression

    def _apply(self, function: Any, operands: Any, options: dict[str, Any]) -> Traced:
        if function not in _RULES or options:
            raise Untraceable
        value = function(*(own.value if isinstance(own, Traced) else own for own in operands))
        expression = _RULES[function](*map(self.recording.expression, operands))
        return Traced(self.recording, value, expression)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Traced:
        if options.get("out", (None,))[0] is self:  # as in `x *= 2`
            del options["out"]
        return self._apply(ufunc if method == "__call__" else None, operands, options)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        if function in _OF_THE_FORM:
            return function(self.value)
        if function is np.count_nonzero:  # asked so as to leave out zeros, which this may not stay
            return self.value.size
        if function in (np.any, np.all) and operands[0] is self and len(operands) == 1:
            self.recording.assume(self)
            return function(self.value, **options)
        return self._apply(function, operands, options)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise Untraceable

    def __bool__(self) -> bool:
        self.recording.assume(self)
        return g.holds(self.value)

    @property
    def real(self) -> Traced:
        return self._apply(np.real, [self], {})

    @property
    def imag(self) -> Traced:
        return self._apply(np.imag, [self], {})

    def conjugate(self) -> Traced:
        return self._apply(np.conjugate, [self], {})

    conj = conjugate
