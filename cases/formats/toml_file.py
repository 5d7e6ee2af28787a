"""Reads a case file's TOML, and finds the line that a key is on."""

import re
import tomllib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...text import read_text

_PART = r"""\s*(?:"[^"]*"|'[^']*'|[\w-]+)\s*"""
_DOTTED = rf"{_PART}(?:\.{_PART})*"
_STATEMENT = re.compile(rf"\s*(?:(\[\[?)({_DOTTED})\]|({_DOTTED})=)")


class TomlFile:
    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path)
        self._events: dict[str, str] = {}  # the place in their list of those with a name
        try:
            self.data: dict[str, Any] = tomllib.loads(self._text)
        except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
            found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
            cause = found[1] if found else str(error)
            place = f"{path}, line {found[2]}" if found else str(path)
            remedy = 'A case file is TOML: key = 1.5, key = "text", and [kind.Name] for an element.'
            raise InputError(f"this is not valid TOML ({cause})", remedy, place) from None

    @cached_property
    def _lines(self) -> dict[tuple[str, ...], int]:
        lines: dict[tuple[str, ...], int] = {}
        counts: dict[tuple[str, ...], int] = {}
        table: tuple[str, ...] = ()
        for number, line in enumerate(self._text.splitlines(), 1):
            if not (found := _STATEMENT.match(line)):
                continue
            parts = re.findall(_PART, found[2] or found[3])
            path = tuple(part.strip().strip("\"'").casefold() for part in parts)
            if found[1] == "[[":
                counts[path] = counts.get(path, -1) + 1
                path = (*path, str(counts[path]))
            if found[1]:
                table = path
            else:
                path = table + path
                if len(path) == 3 and path[::2] == ("event", "name"):
                    name = line.partition("=")[2].partition("#")[0].strip().strip("\"'")
                    self._events[name.casefold()] = path[1]
            for length in range(1, len(path) + 1):
                lines.setdefault(path[:length], number)
        return lines

    def line_of(self, path: Sequence[Any], least: int = 1) -> int | None:
        """The line of the key, or else of the nearest table around it, `least` levels deep."""
        steps = tuple(str(step).casefold() for step in path)
        if self._lines and steps[:1] == ("event",) and steps[1:2] and isinstance(path[1], str):
            unnamed = steps[1].removeprefix("event_")
            index = str(int(unnamed) - 1) if unnamed.isdecimal() else steps[1]
            steps = ("event", self._events.get(steps[1], index), *steps[2:])
        for length in range(len(steps), least - 1, -1):
            if steps[:length] in self._lines:
                return self._lines[steps[:length]]
        return None

    def locate(self, path: Sequence[Any]) -> str:
        line = self.line_of(path)
        return f"{self.path}, line {line}" if line else str(self.path)
