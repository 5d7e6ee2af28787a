"""Writes a case as one self-contained TOML file, laid out as a person would write it."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...output import check_writable, replacing
from ...text import PathLike
from ..case import Case

_WIDTH = 100
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}
_FIRST_KEYS = ("name", "model", "bus", "from", "to")


def check_case_path(path: PathLike) -> None:
    if Path(path).suffix.lower() != ".toml":
        raise InputError("a case is written as TOML", "End the name with .toml.", str(path))
    check_writable(path, is_case=True)


def write_case(case: Case, path: PathLike) -> Path:
    """Write `case` so that `tieline.load(path)` gives it back, every digit included."""
    check_case_path(path)
    with replacing(path, is_case=True) as partial:
        partial.write_bytes(case_text(case).encode("utf-8"))
    return Path(path)


def case_text(case: Case) -> str:
    data = case.to_dict()
    lines = [f"format = {data.pop('format')}"]
    lines += [_assignment(key, data.pop(key)) for key in case.header.to_table() if key in data]
    if buses := data.pop("bus", None):
        lines += ["", "[bus]", *(f"{_key(name)} = {_value(bus)}" for name, bus in buses.items())]
    events = data.pop("event", [])
    for key, content in data.items():
        if key in case.tables:
            lines += _section([key], content)
        else:
            for name, table in content.items():
                lines += _section([key, name], table)
    for event in events:
        lines += ["", "[[event]]", *(_assignment(key, event[key]) for key in _ordered(event))]
    return "\n".join(lines) + "\n"


def _ordered(table: Mapping[str, Any]) -> list[str]:
    return [key for key in _FIRST_KEYS if key in table] + [k for k in table if k not in _FIRST_KEYS]


def _section(path: Sequence[str], table: Mapping[str, Any], listed: bool = False) -> Iterator[str]:
    """A table's own keys under its heading, and then the tables within it."""
    heading = ".".join(map(_key, path))
    yield from ("", f"[[{heading}]]" if listed else f"[{heading}]")
    nested = [key for key, value in table.items() if _is_section(value)]
    yield from (_assignment(key, table[key]) for key in _ordered(table) if key not in nested)
    for key in nested:
        many = not isinstance(table[key], Mapping)
        for inner in table[key] if many else [table[key]]:
            yield from _section([*path, key], inner, many)


def _is_section(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(item, Mapping) for item in value)
    return isinstance(value, Mapping)


def _assignment(key: str, value: Any) -> str:
    """`key = value`; a matrix that is too long for a line gets a line for each row."""
    line = f"{_key(key)} = {_value(value)}"
    if len(line) > _WIDTH and isinstance(value, list) and isinstance(value[0], list):
        return "\n".join([f"{_key(key)} = [", *(f"    {_value(row)}," for row in value), "]"])
    return line


def _key(key: Any) -> str:
    return str(key) if _BARE_KEY.fullmatch(str(key)) else _value(str(key))


def _text(text: str) -> str:
    """Reading a file tidies spaces and accents, so text that it would change is escaped."""
    tidy = text.isprintable() and unicodedata.is_normalized("NFC", text)

    def written(character: str) -> str:
        if "\ud800" <= character <= "\udfff":
            raise InputError(f"{text!a} is not Unicode text", "Correct that name or title.")
        plain = tidy or " " <= character <= "~"
        return _ESCAPES.get(character, character if plain else f"\\U{ord(character):08X}")

    return f'"{"".join(map(written, text))}"'


def _value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return repr(float(value) if isinstance(value, float) else int(value))
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    raise InputError(
        f"{value!r} cannot be written in a case file",
        "Keys hold numbers, text, true or false, and lists or tables of those.",
    )
