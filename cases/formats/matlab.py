"""The little of MATLAB that case files use: matrices, lists of names, and arithmetic on columns.

Nothing is executed. A statement outside this subset is refused, since it might change the data.
"""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...text import read_text

_STRING = r"""(?<![\w)\].])'[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_STRING})|[%#].*|(\.\.\.).*")
_BLOCK_MARK = re.compile(r"\s*%([{}])\s*")
_OPENING = re.compile(r"\s*([\w.]+)\s*=\s*([\[{])")
_STATEMENT = re.compile(rf"(?:{_STRING}|[^;])+")
_HARMLESS = re.compile(r"(function\b.*|end|endfunction|return|define_constants|\[.*=\s*idx_\w+)")
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "abs")} | {
    f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")
}
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_UNREADABLE = (SyntaxError, ValueError, LookupError, TypeError, ArithmeticError, RecursionError)
_LONGEST_STATEMENT = 2000


@dataclass
class Matrix:
    values: np.ndarray  # NaN where a row is shorter than the longest, or a word is no number
    lines: list[int]
    words: list[list[str]]


class Script:
    """The variables that a file sets. The fields of a structure go by their own names."""

    def __init__(self, path: Path, constants: Mapping[str, int]) -> None:
        self.path = path
        self.variables: dict[str, Any] = {"pi": math.pi, "inf": math.inf, **constants}
        self.line_of: dict[str, int] = {}
        lines = _code_lines(read_text(path))
        for number, code in lines:
            while found := _OPENING.match(code):
                name, closing = _key(found[1]), "]" if found[2] == "[" else "}"
                self.line_of[name] = number
                rows, number, code = self._rows(number, code[found.end() :], closing, lines)
                self.variables[name] = self._matrix(rows) if closing == "]" else _names(rows)
            for statement in _STATEMENT.findall(code):
                self._run(statement.strip(), number)

    def _rows(
        self, first: int, code: str, closing: str, lines: Iterator[tuple[int, str]]
    ) -> tuple[list[tuple[int, str]], int, str]:
        """The lines up to a closing bracket, and what follows it."""
        rows, number = list[tuple[int, str]](), first
        while True:
            bare = re.sub(_STRING, lambda s: " " * len(s[0]), code) if closing == "}" else code
            if (end := bare.find(closing)) >= 0:
                return [*rows, (number, code[:end])], number, code[end + 1 :].lstrip("; \t")
            rows.append((number, code))
            number, code = next(lines, (0, ""))
            if not number or _OPENING.match(code):
                remedy = "Add it. If the file was cut short, copy it again."
                place = f"{self.path}, line {first}"
                raise InputError(f"this table has no closing {closing}", remedy, place)

    def _matrix(self, rows: list[tuple[int, str]]) -> Matrix:
        split = [(n, row.replace(",", " ").split()) for n, code in rows for row in code.split(";")]
        lines, words = [n for n, row in split if row], [row for _, row in split if row]
        try:
            return Matrix(np.array(words, float, ndmin=2)[: len(words)], lines, words)
        except ValueError:
            width = min(max(map(len, words)), 1000)
        values = np.full((len(words), width), np.nan)
        for k, row in enumerate(words):
            values[k, : len(row)] = [self._entry(word) for word in row[:width]]
        return Matrix(values, lines, words)

    def _entry(self, word: str) -> float:
        try:
            return float(word)
        except ValueError:
            try:
                return float(self._value(_parsed(word)))
            except _UNREADABLE:
                return math.nan

    def _run(self, statement: str, line: int) -> None:
        if not statement or _HARMLESS.fullmatch(statement.lower()):
            return
        try:
            left, right = statement.split("=", 1)
            target, value = _parsed(left), self._value(_parsed(right))
            if isinstance(target, ast.Subscript):
                self._value(target.value)[self._index(target)] = value
            else:
                self.variables[_name(target)], self.line_of[_name(target)] = value, line
        except _UNREADABLE:
            raise InputError(
                f"this statement cannot be followed: {statement[:60]}",
                "A case file is read as data, not run. Mend the line, or write the case out"
                " with MATPOWER's savecase.",
                f"{self.path}, line {line}",
            ) from None

    def _index(self, node: ast.Subscript) -> Any:
        if not isinstance(node.slice, ast.Tuple) or len(node.slice.elts) != 2:
            raise ValueError
        picked = []
        for part, size in zip(node.slice.elts, self._value(node.value).shape):
            whole = isinstance(part, ast.Slice) and not (part.lower or part.upper)
            index = np.arange(size) if whole else np.ravel(self._value(part)) - 1
            if not ((index >= 0) & (index < size) & (index == np.floor(index))).all():
                raise IndexError
            picked.append(index.astype(int))
        return np.ix_(*picked)

    def _value(self, node: ast.AST) -> Any:
        with np.errstate(all="ignore"):
            match node:
                case ast.Constant(str(text)):
                    return text
                case ast.Constant(int(number) | float(number)):
                    return float(number)
                case ast.Name() | ast.Attribute():
                    value = self.variables[_name(node)]
                    return value.values if isinstance(value, Matrix) else value
                case ast.List(items):
                    return np.array([self._value(item) for item in items], float)
                case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                    return self._value(operand) * (-1.0 if isinstance(sign, ast.USub) else 1.0)
                case ast.BinOp(left, operator, right):
                    return _OPERATORS[type(operator)](self._value(left), self._value(right))
                case ast.Subscript(ast.Name(name), argument) if name in _FUNCTIONS:
                    return _FUNCTIONS[name](self._value(argument))
                case ast.Subscript(whole) if isinstance(self._value(whole), np.ndarray):
                    part = self._value(whole)[self._index(node)]
                    return part.item() if part.size == 1 else part
        raise ValueError


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line's number and code, without comments, and joined where `...` continues it."""
    depth, held = 0, ""
    for number, line in enumerate(text.split("\n"), 1):
        if "%" in line or "#" in line or "..." in line:
            if mark := _BLOCK_MARK.fullmatch(line):
                depth = max(depth + (1 if mark[1] == "{" else -1), 0)
            line = _COMMENT.sub(lambda found: found[1] or found[2] or "", line)
        if depth:
            continue
        if line.endswith("..."):
            held += line[:-3] + " "
        else:
            yield number, held + line
            held = ""


def _key(name: str) -> str:
    """`mpc.bus` is "bus", and `mpc.reserves.cost` is "reserves.cost"."""
    return name.lower().split(".", 1)[-1]


def _name(node: ast.AST) -> str:
    if not isinstance(node, ast.Name | ast.Attribute):
        raise ValueError
    return _key(ast.unparse(node))


def _names(rows: list[tuple[int, str]]) -> list[str]:
    found = [word for _, code in rows for word in re.findall(_STRING, code)]
    return [word[1:-1].replace("''", "'").strip() for word in found]


def _parsed(code: str) -> ast.expr:
    """A MATLAB expression as Python's syntax tree; indexing and calls both become subscripts."""
    if len(code) > _LONGEST_STATEMENT or "\\" in code:
        raise ValueError
    code = re.sub(r"\.([*/^])", r"\1", code.strip().lower()).replace("^", "**")
    code = re.sub(r"\[([\w\s,]*)\]", lambda s: f"[{','.join(re.findall(r'[^ ,]+', s[1]))}]", code)
    closings, letters = [], []
    for k, letter in enumerate(code):
        if letter == "(":
            indexes = re.search(r"\w\s*$", code[max(k - 8, 0) : k])
            closings.append("]" if indexes else ")")
            letter = "[" if indexes else "("
        letters.append(closings.pop() if letter == ")" else letter)
    if re.search(r"\d[a-df-z_]|\de(?![-+]?\d)", re.sub(r"[a-z_]\w{2,}", "v", code)):
        raise ValueError  # Python would read 0x1, 1j or 1_0 as numbers
    return ast.parse("".join(letters), mode="eval").body
