"""Describes elements and models from their classes, for `tieline models` and the manual."""

import ast
import inspect
import textwrap
import typing
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any, Literal, NamedTuple

from pydantic.fields import FieldInfo

from .catalogue import kinds, models
from .element import Element
from .parameters import Model, Parameters, Unit, annotations_of

_NAMING = ("named", "state", "setpoint")  # blocks whose first argument names a signal
_NEVER_SWITCHED = ("event", "bus", "spectrum")
_UNITS = {
    **{unit.lower(): unit for unit in ["kV", "kA", "MW", "Mvar", "MVA", "MWh", "Hz", "mH", "uF"]},
    **{unit: unit for unit in ["pu", "deg", "s", "ohm", "km", "m", "mm", "volts"]},
    **{"us": "uS", "pct": "%"},
}


class Key(NamedTuple):
    name: str
    unit: str
    default: str
    meaning: str


def everything() -> dict[str, dict[str, type[Parameters]]]:
    """Elements by kind, then each family's models by name."""
    elements = dict(sorted(kinds().items()))
    families = {
        family: {cls.__name__: cls for _, cls in sorted(own.items())}
        for family, own in sorted(models().items())
    }
    return {"element": elements, **families}  # type: ignore[dict-item]


def summary(cls: type[Parameters]) -> str:
    return explanation(cls).partition("\n\n")[0].replace("\n", " ")


def explanation(cls: type[Parameters]) -> str:
    text = inspect.cleandoc(cls.__doc__ or "")
    if issubclass(cls, Model) and cls.abstract and cls.family:
        what = text.partition("\n\n")[0] if issubclass(cls, Element) else ""
        return f"{what} `model` names one of the {cls.family} models.".strip()
    return text


def _hints(hint: Any) -> Iterator[Any]:
    yield hint
    for argument in typing.get_args(hint):
        yield from _hints(argument)


def tables_of(cls: type[Parameters]) -> dict[str, type[Parameters]]:
    """The keys that hold a table of further keys."""
    return {
        info.alias or key: hint
        for key, info in cls.model_fields.items()
        for hint in _hints(info.annotation)
        if isinstance(hint, type) and issubclass(hint, Parameters)
    }


def _default(info: FieldInfo) -> str:
    if info.is_required():
        return "required"
    value = info.get_default(call_default_factory=True)
    if isinstance(value, tuple):
        return "" if not value else '"abc"' if value == (1, 2, 3) else str(list(value))
    if isinstance(value, bool | str):
        return str(value).lower() if isinstance(value, bool) else f'"{value}"'
    return f"{value:g}" if isinstance(value, int | float) else ""


def keys(cls: type[Parameters]) -> list[Key]:
    found, tables = [], tables_of(cls)
    for key, info in cls.model_fields.items():
        name = info.alias or key
        if name == "closed" and getattr(cls, "kind", "") in _NEVER_SWITCHED:
            continue
        marks = [
            m.symbol
            for m in (*info.metadata, *annotations_of(info.annotation))
            if isinstance(m, Unit)
        ]
        unit = _UNITS.get(name.rpartition("_")[2] if "_" in name or name in ("kv", "mva") else "")
        unit = "ohm m" if name.endswith("_ohm_m") else unit
        choices = (h for h in _hints(info.annotation) if typing.get_origin(h) is Literal)
        words = dict.fromkeys(word for hint in choices for word in typing.get_args(hint))
        meaning = info.description or ("a table" if name in tables else "")
        if words and all(isinstance(word, str) and word not in meaning for word in words):
            meaning = ": ".join(filter(None, [meaning, ", ".join(f'"{word}"' for word in words)]))
        found.append(Key(name, marks[0] if marks else unit or "", _default(info), meaning))
    return found


def signals(cls: type[Parameters]) -> list[str]:
    """The names that a class's equations may offer; which they do can depend on its parameters."""
    found: dict[str, None] = {}
    seen: set[Any] = set()
    waiting = [
        own
        for name in ("dynamics", "control")
        if (own := getattr(cls, name, None)) is not None and inspect.isfunction(own)
    ]
    while waiting:
        function = waiting.pop(0)
        if function in seen:
            continue
        seen.add(function)
        for call in _calls(function):
            name = getattr(call.func, "id", None) or getattr(call.func, "attr", "")
            texts = [word.value for word in call.keywords if word.arg == "name"]
            texts += (
                call.args[:1] if name in _NAMING else call.args[-1:] if name == "_control" else []
            )
            found |= {
                t.value: None
                for t in texts
                if isinstance(t, ast.Constant) and isinstance(t.value, str)
            }
            owner = getattr(call.func, "value", None)
            if isinstance(owner, ast.Call):  # super()
                callees = [vars(base).get(name) for base in cls.__mro__]
            elif getattr(owner, "id", "") == "self":
                callees = [getattr(cls, name, None)]
            else:
                callees = [function.__globals__.get(name)] if owner is None else []
            waiting += [
                f for f in callees if inspect.isfunction(f) and ".kernels." not in f.__module__
            ]
    return list(found)


@cache
def _calls(function: Any) -> list[ast.Call]:
    with suppress(OSError, SyntaxError):
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
        return sorted(
            (n for n in ast.walk(tree) if isinstance(n, ast.Call)), key=lambda n: n.lineno
        )
    return []
