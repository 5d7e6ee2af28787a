"""The words of the OpenDSS language: parameters, numbers, arrays, matrices and terminals.

A fault is raised as `ValueError("cause\\nRemedy.")`; the script adds the file and the line.
"""

import math
import operator
import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from ....errors import listing

Pairs = list[tuple[str, str]]  # name ("" if given by position) and value, with its brackets
Rows = tuple[tuple[float, ...], ...]
MOST_CONDUCTORS = 99
LARGEST = 1e100  # scripts write 1e99 for an open circuit

_OPENERS, _CLOSERS = "(\"'[{", ")\"']}"
_QUOTED = r"""\([^)]*+\)?|"[^"]*+"?|'[^']*+'?|\[[^\]]*+\]?|\{[^}]*+\}?"""
_PAIR = re.compile(rf"""(?:([^\s,=("'\[{{][^\s,=]*+)\s*+=\s*+|(?=[^\s,]))({_QUOTED}|[^\s,=]*+)""")
_CODE = re.compile(rf"(?:[\s,=]++|{_QUOTED}|(?:[^\s,=!/]|/(?!/))++)*+")
_SPECIAL = re.compile(r"""[("'\[{,!]""")
_METRES = {"none": 0.0, "mi": 1609.344, "kft": 304.8, "km": 1e3, "m": 1.0, "ft": 0.3048}
_METRES |= {"in": 0.0254, "cm": 0.01, "mm": 0.001}
_UNIT_STARTS = {unit[:2]: metres for unit, metres in _METRES.items()} | {"me": 1.0, "fe": 0.3048}

_BINARY: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "atan2": lambda y, x: math.degrees(math.atan2(y, x)),
}
_UNARY: dict[str, Callable[[float], float]] = {
    "sqr": lambda x: x * x,
    "sqrt": math.sqrt,
    "inv": lambda x: 1 / x,
    "ln": math.log,
    "exp": math.exp,
    "log10": math.log10,
    "sin": lambda x: math.sin(math.radians(x)),
    "cos": lambda x: math.cos(math.radians(x)),
    "tan": lambda x: math.tan(math.radians(x)),
    "asin": lambda x: math.degrees(math.asin(x)),
    "acos": lambda x: math.degrees(math.acos(x)),
    "atan": lambda x: math.degrees(math.atan(x)),
}


def shown(text: str) -> str:
    return repr(text if len(text) < 50 else f"{text[:47]}...")


def explained(error: Exception) -> tuple[str, str]:
    """The cause and the remedy. Arithmetic that fails has no remedy of its own."""
    cause, _, remedy = str(error).partition("\n")
    if remedy:
        return cause, remedy
    return f"its values cannot be used together ({cause})", "Look for a zero or an extreme value."


def parameters(line: str) -> Pairs:
    """The parameters of a line, without its comment."""
    line = line.replace("\t", " ")
    if not (_SPECIAL.search(line) or "//" in line or "= " in line or " =" in line):
        return [word.rpartition("=")[::2] for word in line.split()]
    if "!" in line or "//" in line:
        line = line[: found.end()] if (found := _CODE.match(line)) else line
    return _PAIR.findall(line)


def bare(text: str) -> str:
    """A value without its quotes or brackets."""
    if text and text[0] in _OPENERS:
        return text[1:].removesuffix(_CLOSERS[_OPENERS.index(text[0])]).strip()
    return text


def words(text: str) -> list[str]:
    text = bare(text)
    if _SPECIAL.search(text):
        return [value for _, value in _PAIR.findall(text) if value]
    return text.split()


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        if not text or text[0] not in _OPENERS:
            remedy = "Write a number with a decimal point, or arithmetic in brackets: (8 1000 /)."
            raise ValueError(f"{shown(text)} is not a number\n{remedy}") from None
        value = _reverse_polish(text)
    if not -LARGEST < value < LARGEST or "_" in text:
        raise ValueError(f"{shown(text)} is not a finite number\nGive one below {LARGEST:g}.")
    return value


def _reverse_polish(text: str) -> float:
    stack: list[float] = []
    try:
        for word in bare(text).replace(",", " ").split():
            if word in _BINARY:
                stack[-2:] = [_BINARY[word](stack[-2], stack[-1])]
            elif word in _UNARY:
                stack[-1] = _UNARY[word](stack[-1])
            elif word == "swap":
                stack[-2:] = stack[-1], stack[-2]
            else:
                stack.append(math.pi if word == "pi" else float(word))
        return stack[-1]
    except (IndexError, ValueError, ArithmeticError):
        remedy = "Arithmetic is in reverse Polish order, as in (8 1000 /)."
        raise ValueError(f"{shown(text)} cannot be worked out\n{remedy}") from None


def positive(text: str) -> float:
    if (value := number(text)) < 1 / LARGEST:
        raise ValueError(f"{shown(text)} is not above zero\nGive a positive number.")
    return value


def integer(text: str) -> int:
    return round(number(text))


def count(text: str, most: int = MOST_CONDUCTORS) -> int:
    if not 1 <= (value := integer(text)) <= most:
        raise ValueError(f"{shown(text)} is out of range\nGive a whole number from 1 to {most}.")
    return value


def numbers(text: str) -> tuple[float, ...]:
    return tuple(map(number, words(text.replace("|", " "))))


def complex_number(text: str) -> complex:
    if len(parts := numbers(text)) != 2:
        raise ValueError(f"{shown(text)} is not a complex number\nWrite it as [R, X].")
    return complex(*parts)


def yes(text: str) -> bool:
    if (first := bare(text)[:1]) not in ("y", "t", "n", "f"):
        raise ValueError(f"{shown(text)} is neither yes nor no\nWrite yes or no.")
    return first in "yt"


def choice(text: str, options: Sequence[str]) -> str:
    """The option that a word spells, cuts short or runs past."""
    word = bare(text)
    if word in options:
        return word
    for option in options:
        if word and (option.startswith(word) or word.startswith(option)):
            return option
    raise ValueError(f"{shown(text)} is not known\nThe choices are {listing(options, 24)}.")


def is_delta(text: str) -> bool:
    return choice(text, ("wye", "y", "ln", "delta", "ll")) in ("delta", "ll")


def metres(text: str) -> float:
    """The length of a unit; 0 for "none"."""
    try:
        return _UNIT_STARTS[bare(text)[:2]]
    except KeyError:
        raise ValueError(f"{shown(text)} is no unit\nUse {listing(_METRES, 9)}.") from None


def matrix(text: str, size: int) -> Rows:
    """A symmetric matrix from its lower triangle, or from whole rows."""
    rows = [numbers(f"[{row}]") for row in bare(text).split("|")]
    if len(rows) == 1 and len(flat := rows[0]) in (size * size, size * (size + 1) // 2):
        starts = [k * size if len(flat) == size * size else k * (k + 1) // 2 for k in range(size)]
        rows = [flat[start : start + size] for start in starts]
    if len(rows) < size or any(len(rows[k]) <= k for k in range(size)):
        raise ValueError(
            f"it has too few values for {size} conductors\n"
            "Give the number of phases first, then the rows, parted by |."
        )
    return tuple(tuple(rows[max(i, j)][min(i, j)] for j in range(size)) for i in range(size))


@lru_cache(maxsize=1024)
def _nodes(listed: str, phases: int, conductors: int) -> tuple[int, ...]:
    given = listed.rstrip(".").split(".") if listed else []
    if not all(node.isdecimal() and len(node) < 4 for node in given):
        raise ValueError(
            f"{shown(listed)} is not a list of nodes\nWrite a bus as name.1.2.3, with nodes to 999."
        )
    usual = [k + 1 if k < phases else 0 for k in range(conductors)]
    return (*map(int, given), *usual[len(given) :])[:conductors]


def terminal(text: str, phases: int, conductors: int) -> tuple[str, tuple[int, ...]]:
    """A bus and its nodes. Those left out are phases 1, 2, 3 by position, and then the earth."""
    bus, _, listed = text.partition(".")
    if not bus:
        raise ValueError(f"{shown(text)} names no bus\nWrite a bus as name.1.2.3.")
    return bus, _nodes(listed, phases, conductors)
