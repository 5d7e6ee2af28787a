"""An event's condition as a margin: positive while it holds, and continuous so it can be timed."""

import operator
from collections.abc import Callable
from functools import reduce

from ..errors import InputError, suggest
from ..expression import COMPARISONS, Binary, Call, Name, Node, Number, Unary
from ..kernels.equations.blocks import memory, time
from ..kernels.equations.graph import Real, clip, maximum, minimum, ratio, sqrt, where

_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_OF_ONE: dict[str, Callable[[Real], Real]] = {"abs": abs, "sqrt": sqrt}
_OF_SEVERAL = {"min": minimum, "max": maximum}
_TIE = 1e-300  # makes equality count

Read = Callable[[str], Real]


def _is_logical(node: Node) -> bool:
    return isinstance(node, Unary | Binary) and node.operator in (*COMPARISONS, "and", "or", "not")


def margin(node: Node, read: Read) -> Real:
    if not _is_logical(node):
        if isinstance(node, Name) and node.name.lower().endswith(".closed"):
            return read(node.name) - 0.5
        raise InputError(
            "when is not a condition", 'Compare something, as in "G1.speed_pu > 1.02".'
        )
    if isinstance(node, Unary):
        return -margin(node.operand, read)
    assert isinstance(node, Binary)
    if node.operator in ("and", "or"):
        return _combined(margin(node.left, read), margin(node.right, read), node.operator == "and")
    difference = _value(node.left, read) - _value(node.right, read)
    if node.operator in ("==", "!="):
        return where(difference == 0, 1.0, -1.0) * (1 if node.operator == "==" else -1)
    signed = difference if ">" in node.operator else -difference
    return signed + (_TIE if "=" in node.operator else -_TIE)


def _combined(left: Real, right: Real, both: bool) -> Real:
    """The margin of `and` or `or`. Where it changes sign, it does so when its operand did."""
    plain = minimum(left, right) if both else maximum(left, right)
    whole = memory(plain)
    turned = (plain > 0) != (whole.value > 0)
    last_decides = (plain > 0) == both
    moments = []  # within the step, from 0 to 1
    for now in (left, right):
        before = memory(now)
        crossed = (before.store(now) > 0) != (before.value > 0)
        moments.append(where(crossed, ratio(before.value, before.value - now), 1 - last_decides))
    moment = clip(where(last_decides, maximum(*moments), minimum(*moments)), 1e-9, 1 - 1e-9)
    return whole.store(where(turned, whole.value * (moment - 1) / moment, plain))


def _value(node: Node, read: Read) -> Real:
    if isinstance(node, Number):
        return node.value
    if isinstance(node, Name):
        return time() if node.name.lower() == "time" else read(node.name)
    if _is_logical(node):
        return (margin(node, read) > 0) * 1.0
    if isinstance(node, Unary):
        return -_value(node.operand, read)
    if isinstance(node, Binary):
        return _ARITHMETIC[node.operator](_value(node.left, read), _value(node.right, read))
    assert isinstance(node, Call)
    arguments = [_value(argument, read) for argument in node.arguments]
    if node.function in _OF_ONE and len(arguments) == 1 and not node.keywords:
        return _OF_ONE[node.function](arguments[0])
    if node.function in _OF_SEVERAL and len(arguments) > 1 and not node.keywords:
        return reduce(_OF_SEVERAL[node.function], arguments)
    known = [*_OF_ONE, *_OF_SEVERAL]
    remedy = "abs and sqrt take one value; min and max take two or more."
    raise InputError(
        f"{node.function}(...) cannot be used like this in a condition",
        remedy if node.function in known else suggest(node.function, known),
    )
