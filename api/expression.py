"""The language of event conditions and measures. Text is parsed to a tree and never run.

From the loosest binding to the tightest: `or`, `and`, `not`, comparisons, `+ -`, `* /`, a sign,
`**` (or `^`). A name is dotted words, as in `101.v_pu` or `G1.exciter.vref`; backticks quote a
name, or a part of one, that holds anything but letters, digits and `_`.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from .errors import InputError
from .limits import check_limit


@dataclass(frozen=True)
class Number:
    value: float
    column: int = field(default=0, compare=False)  # counted from 0


@dataclass(frozen=True)
class Name:
    """A signal or `time`, in the case it was written in, without backticks."""

    name: str
    column: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Call:
    """A function applied to arguments. The function and its keywords are in lower case."""

    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()
    column: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Unary:
    operator: str  # "-" or "not"
    operand: "Node"
    column: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Binary:
    """One of + - * / ** < <= > >= == != and or. `a < b < c` becomes `a < b and b < c`."""

    operator: str
    left: "Node"
    right: "Node"
    column: int = field(default=0, compare=False)


Node = Number | Name | Call | Unary | Binary

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
_BINDING["**"] = 8
_NOT_BINDING, _SIGN_BINDING = 3, 7

_QUOTED = r"`((?:[^`]|``)++)`"
_PART = rf"(?:\w++|{_QUOTED})"
_TOKEN = re.compile(
    r"(?P<number>(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w`.]))"
    rf"|(?P<name>{_PART}(?:\.{_PART})*)"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^<>(),=])"
    r"|(?P<space>\s+)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def error_at(text: str, column: int, cause: str, remedy: str, place: str = "") -> InputError:
    """An error that shows the expression with a mark under `column`."""
    start = max(0, column - 50)
    shown = re.sub(r"\s", " ", text[start : column + 40])
    where = f"column {column + 1}"
    return InputError(
        cause,
        f"{shown}\n  {' ' * (column - start)}^\n  {remedy}",
        f"{place}, {where}" if place else where,
    )


def quote(name: str) -> str:
    """A name as it must be written in an expression."""
    token = _TOKEN.fullmatch(name)
    plain = token and token.lastgroup == "name" and "`" not in name
    if plain and name.lower() not in ("and", "or", "not"):
        return name
    return "`" + name.replace("`", "``") + "`"


class _Parser:
    """Precedence climbing over a list of tokens."""

    def __init__(self, text: str, place: str) -> None:
        self.text, self.place = text, place
        self.tokens = list(self.scan())[::-1]

    def fail(self, column: int, cause: str, remedy: str) -> InputError:
        return error_at(self.text, column, cause, remedy, self.place)

    def scan(self) -> Iterator[_Token]:
        column = 0
        while column < len(self.text):
            match = _TOKEN.match(self.text, column)
            if not match:
                stray = self.text[column]
                if stray == "`":
                    raise self.fail(column, "a quoted name is empty or not closed", "Add a `.")
                remedy = "A name with anything but letters, digits and _ goes in backticks."
                if stray in "&|!":
                    remedy = "Join conditions with and, or and not."
                raise self.fail(column, f"unexpected {stray!r}", remedy)
            word = match[0]
            if word.lower() in ("and", "or", "not"):
                yield _Token("symbol", word.lower(), column)
            elif match.lastgroup != "space":
                yield _Token(str(match.lastgroup), "**" if word == "^" else word, column)
            column = match.end()
        yield _Token("end", "", column)

    def take(self, symbol: str) -> bool:
        found = self.tokens[-1][:2] == ("symbol", symbol)
        if found:
            self.tokens.pop()
        return found

    def unexpected(self, wanted: str) -> InputError:
        token = self.tokens[-1]
        cause = f"unexpected {token.text!r}" if token.text else "the expression ends too soon"
        remedy = "To compare, write ==." if token.text == "=" else f"Expected {wanted}."
        return self.fail(token.column, cause, remedy)

    def expression(self, binding: int, depth: int) -> Node:
        check_limit("expression_depth", depth, self.place)
        left = self.operand(depth)
        compared: Node | None = None
        while self.tokens[-1].kind == "symbol" and _BINDING.get(self.tokens[-1].text, 0) > binding:
            _, operator, column = self.tokens.pop()
            # A power groups to the right, and its exponent may have a sign.
            tighter = _SIGN_BINDING if operator == "**" else _BINDING[operator]
            right = self.expression(tighter, depth + 1)
            if operator in COMPARISONS and compared is not None:
                left = Binary("and", left, Binary(operator, compared, right, column), column)
            else:
                left = Binary(operator, left, right, column)
            compared = right if operator in COMPARISONS else None
        return left

    def operand(self, depth: int) -> Node:
        kind, text, column = self.tokens[-1]
        if self.take("("):
            inner = self.expression(0, depth + 1)
            if not self.take(")"):
                raise self.unexpected("an operator or )")
            return inner
        if self.take("not"):
            return Unary("not", self.expression(_NOT_BINDING, depth + 1), column)
        if self.take("-"):
            return Unary("-", self.expression(_SIGN_BINDING, depth + 1), column)
        if self.take("+"):
            return self.expression(_SIGN_BINDING, depth + 1)
        if kind not in ("number", "name"):
            raise self.unexpected("a number, a signal or (")
        self.tokens.pop()
        if kind == "number":
            if not math.isfinite(float(text)):
                raise self.fail(column, f"{text[:30]} is too large", "Write a finite number.")
            return Number(float(text), column)
        if self.take("("):
            return self.call(text.lower(), column, depth)
        return Name(re.sub(_QUOTED, lambda part: part[1].replace("``", "`"), text), column)

    def call(self, function: str, column: int, depth: int) -> Call:
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.take(")"):
            kind, word, at = self.tokens[-1]
            if kind == "name" and self.tokens[-2].text == "=":
                if word.lower() in keywords:
                    raise self.fail(at, f"{word} is given twice", "Keep one of them.")
                del self.tokens[-2:]
                keywords[word.lower()] = self.expression(0, depth + 1)
            elif keywords and kind != "end":
                raise self.fail(at, "an argument without a name follows a named one", "Move it up.")
            else:
                arguments.append(self.expression(0, depth + 1))
            if not self.take(",") and self.tokens[-1].text != ")":
                raise self.unexpected("an operator, a comma or )")
        return Call(function, tuple(arguments), tuple(keywords.items()), column)


def parse(text: str, place: str = "") -> Node:
    """The tree of an expression. `place` says where it stands, for errors."""
    parser = _Parser(text, place)
    try:
        tree = parser.expression(0, 1)
    except RecursionError:
        raise InputError("the expression is nested too deeply", "Split it.", place) from None
    if parser.tokens[-1].kind != "end":
        raise parser.unexpected("an operator")
    # A long chain such as a + b + ... is a deep tree, though it has no brackets.
    level, depth = [tree], 0
    while level:
        depth += 1
        check_limit("expression_depth", depth, place)
        level = list({id(child): child for node in level for child in children(node)}.values())
    return check_size(tree, place)


def check_size(tree: Node, place: str) -> Node:
    check_limit("expression_terms", _size(tree, {}), place)
    return tree


def _size(node: Node, known: dict[int, int]) -> int:
    """How many nodes a walk visits. Chained comparisons share operands, so it can be vast."""
    if id(node) not in known:
        known[id(node)] = 1 + sum([_size(child, known) for child in children(node)])
    return known[id(node)]


def children(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Call):
        return (*node.arguments, *(value for _, value in node.keywords))
    if isinstance(node, Binary):
        return node.left, node.right
    return (node.operand,) if isinstance(node, Unary) else ()


def names(tree: Node) -> list[str]:
    """The names in a tree, `time` included, once each and from left to right."""
    if isinstance(tree, Name):
        return [tree.name]
    return list(dict.fromkeys(name for child in children(tree) for name in names(child)))
