"""Traces a user's `circuit` method: the arithmetic on its parameters, and its calls on the net.

The method runs once on real values, each wrapped so that what is done to it is noted. Whatever it
has seen in the open, such as a length or the outcome of an `if`, must be the same in a replay.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ....kernels.equations.graph import holds
from ....models.core.circuit import Circuit
from ....models.core.group import view

_OPEN = (bool, int, str, type(None), np.bool_, np.integer)
_BINARY = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or")
_OTHERS = ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "invert", "getitem", "setitem")


class Untraced(Exception):
    """A worker needs a part of a user's model that has not come as a graph."""


class _Earlier(NamedTuple):
    step: int


class _Step(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    seen: tuple[Any, ...]  # its result, if the method saw that in the open


class Tape(NamedTuple):
    shape: Any  # of the group
    steps: list[_Step]  # the net is result 0, and the first step gives result 1


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(_mapped(item, change) for item in value)
    if type(value) is dict:
        return {key: _mapped(item, change) for key, item in value.items()}
    return change(value)


class _Noted:
    """A value whose every use goes on a tape."""

    def __init__(self, steps: list[_Step], value: Any) -> None:
        self._steps, self._value, self._place = steps, value, _Earlier(len(steps))

    def _do(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        real = _mapped((arguments, options), lambda v: v._value if type(v) is _Noted else v)
        noted = _mapped((arguments, options), lambda v: v._place if type(v) is _Noted else v)
        result = function(*real[0], **real[1])
        is_open = isinstance(result, _OPEN) or function is float
        self._steps.append(_Step(function, noted[0], noted[1], (result,) * is_open))
        return result if is_open else _Noted(self._steps, result)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._do(getattr, self, name)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._do(operator.call, self, *arguments, **options)

    def __bool__(self) -> bool:
        return self._do(holds, self)

    def __len__(self) -> int:
        return self._do(len, self)

    def __float__(self) -> float:
        return self._do(float, self)

    def __iter__(self) -> Iterator[Any]:
        return iter([self._do(operator.getitem, self, k) for k in range(len(self))])

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **options: Any) -> Any:
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return self._do(function, *arguments, **options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        return self._do(function, *arguments, **options)


def _add_operator(name: str, reflected: bool) -> None:
    function = getattr(operator, f"__{name}__")

    def method(self: _Noted, *others: Any) -> Any:
        return self._do(function, *((*others, self) if reflected else (self, *others)))

    setattr(_Noted, f"__{'r' * reflected}{name}__", method)


for _name in (*_BINARY, *_OTHERS):
    _add_operator(_name, False)
for _name in _BINARY:
    _add_operator(_name, True)


@contextmanager
def recording(cls: Any, tapes: list[Tape]) -> Iterator[None]:
    """While it lasts, each call of the class's `circuit` adds its tape."""
    method, inherited = cls.circuit, "circuit" not in vars(cls)

    def circuit(self: Any, net: Any) -> None:
        if type(net) is _Noted:  # by super(), from a class that is recorded too
            return method(self, net)
        tape = Tape(net.group.shape, [])
        noted = _Noted(tape.steps, net)
        method(view(net.group.members[0], noted.group.numbers), noted)
        tapes.append(tape)

    cls.circuit = circuit
    try:
        yield
    finally:
        delattr(cls, "circuit") if inherited else setattr(cls, "circuit", method)


def replay(tapes: Sequence[Tape], net: Circuit, name: str) -> None:
    """Play the first tape that fits. A misfit shows only midway, so a spare net goes first."""
    for tape in tapes:
        if tape.shape == net.group.shape and _played(tape, _spare(net)):
            _played(tape, net)
            return
    raise Untraced(f"{name}.circuit")


def _spare(net: Circuit) -> Circuit:
    twin = copy(net)
    for key, value in vars(net).items():
        if hasattr(value, "copy"):
            setattr(twin, key, value.copy())
    return twin


def _played(tape: Tape, net: Circuit) -> bool:
    results: list[Any] = [net]
    for function, *given, seen in tape.steps:
        arguments, options = _mapped(given, lambda v: results[v.step] if type(v) is _Earlier else v)
        results.append(function(*arguments, **options))
        if seen and not (np.ndim(results[-1]) == 0 and results[-1] == seen[0]):
            return False
    return True
