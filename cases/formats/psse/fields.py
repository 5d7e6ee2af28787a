"""PSS/E's free format: fields parted by commas or blanks, quoted text, and `/` to end a record."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ....errors import InputError
from ..transmission import LARGEST, SMALLEST

# A quote closes only before a separator, so that a name may hold an apostrophe.
_TOKEN = re.compile(
    r"""'[^'\n]*(?:'(?![\s,/]|$)[^'\n]*)*'|"[^"\n]*"|'[^'\n]*'|[,/]|[^\s,/'"]+|['"]"""
)
_PLAIN = str.maketrans("\u2018\u2019\u201c\u201d\u2212", "''\"\"-")  # what word processors put in


def plain(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN)


def split(line: str) -> tuple[list[str], bool]:
    """A line's fields, with their quotes, and whether a slash ended it. An omitted field is ""."""
    fields: list[str] = []
    awaited = True
    for token in _TOKEN.findall(line):
        if token == ",":
            if awaited:
                fields.append("")
            awaited = True
        elif token == "/":
            return fields, True
        else:
            fields.append(token)
            awaited = False
    return fields, False


def text_of(field: str) -> str:
    return field[1:-1].strip() if field.startswith(("'", '"')) else field


def number_of(field: str) -> float | None:
    """A finite number, also with Fortran's D exponent; otherwise None."""
    try:
        value = float(field)
    except ValueError:
        try:
            value = float(text_of(field).lower().replace("d", "e"))
        except ValueError:
            return None
    if not abs(value) <= LARGEST or "_" in field:
        return None
    return value if abs(value) >= SMALLEST else 0.0


class Layout:
    """The fields of a record, written as "I ID STAT=1": names, with defaults other than 0."""

    def __init__(self, title: str, fields: str) -> None:
        pairs = [field.partition("=") for field in fields.split()]
        self.title = title
        self.index = {name: k for k, (name, _, _) in enumerate(pairs)}
        self.defaults = {name: default for name, _, default in pairs if default}


class Record:
    """One line of a RAW file. A field is checked when it is read."""

    __slots__ = ("fields", "layout", "line", "path")

    def __init__(self, path: Path, line: int, fields: Sequence[str], layout: Layout) -> None:
        self.path, self.line, self.fields, self.layout = path, line, fields, layout

    def error(self, name: str, cause: str, remedy: str) -> InputError:
        field = f"{self.layout.title} field {self.layout.index[name] + 1} ({name})"
        return InputError(cause, remedy, f"{self.path}, line {self.line}, {field}")

    def _field(self, name: str) -> str:
        k = self.layout.index.get(name, len(self.fields))
        return (self.fields[k] if k < len(self.fields) else "") or self.layout.defaults.get(
            name, ""
        )

    def text(self, name: str) -> str:
        return text_of(self._field(name)) or self.layout.defaults.get(name, "")

    def number(self, name: str, default: float = 0.0) -> float:
        """A field that is omitted, or that this version lacks, has its default."""
        field = self._field(name)
        if not field:
            return default
        if field == "?":
            raise self.error(name, "it is missing", "This field has no default: give it.")
        value = number_of(field)
        if value is None:
            remedy = "Correct it, and check that no field before it is missing or doubled."
            raise self.error(name, f"{field[:30]} is not a finite number", remedy)
        return value

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def positive(self, name: str, default: float = 0.0) -> float:
        """A number above zero; a zero in the file stands for the default, if there is one."""
        value = self.number(name) or default
        if value <= 0:
            raise self.error(name, f"{value:g} is not allowed", "It must be above zero.")
        return value

    def whole(self, name: str, allowed: range | None = None) -> int:
        value = self.number(name)
        if value % 1 or (allowed is not None and int(value) not in allowed):
            span = f" from {allowed[0]} to {allowed[-1]}" if allowed else ""
            remedy = f"It must be a whole number{span}. Check the fields before it too."
            raise self.error(name, f"{value:g} is not allowed", remedy)
        return int(value)

    def flag(self, name: str) -> bool:
        return name not in self.layout.index or bool(self.whole(name, range(2)))

    def read_as(self, layout: Layout) -> "Record":
        return Record(self.path, self.line, self.fields, layout)


class Lines:
    """The lines of a RAW file, without those that `@!` marks as comments."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.line = path, 0
        numbered = enumerate(plain(text).split("\n"), 1)
        self._lines = [(k, line) for k, line in numbered if not line.lstrip().startswith("@!")]
        self._next = 0

    def text(self) -> str:
        """The next line as it is, or "" at the end."""
        if self._next >= len(self._lines):
            return ""
        self.line, line = self._lines[self._next]
        self._next += 1
        return line

    def fields(self) -> list[str] | None:
        """The fields of the next line that has any, or None at the end."""
        while self._next < len(self._lines):
            if fields := split(self.text())[0]:
                if "'" in fields or '"' in fields:
                    place = f"{self.path}, line {self.line}"
                    raise InputError("a quote is not closed", "Put text between two quotes.", place)
                return fields
        return None

    def peek(self) -> list[str] | None:
        position = self._next, self.line
        fields = self.fields()
        self._next, self.line = position
        return fields

    def record(self, layout: Layout) -> Record:
        """The next line, which must be there."""
        fields = self.fields()
        if fields is None or _is_quit(fields):
            raise self._cut_short(layout)
        return Record(self.path, self.line, fields, layout)

    def _cut_short(self, layout: Layout) -> InputError:
        remedy = "It may be cut short: copy it again. A section ends with 0, and the file with Q."
        place = f"{self.path}, line {self.line}"
        return InputError(f"the file ends within the {layout.title} data", remedy, place)

    def section(self, layout: Layout, optional: bool) -> Iterator[Record]:
        """The first line of each record of a section. Q ends it, and all that follow."""
        if (first := self.peek()) is None and optional:
            return
        if first is not None and _is_quit(first):
            return
        while (fields := self.fields()) is not None:
            if _is_quit(fields):
                self._next -= 1
                return
            if fields[0] == "0":
                return
            yield Record(self.path, self.line, fields, layout)
        raise self._cut_short(layout)


def _is_quit(fields: Sequence[Any]) -> bool:
    return len(fields) == 1 and fields[0] in ("Q", "q")
