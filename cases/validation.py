"""Turns a table of keys into parameters, or into an error that says what to mend."""

import typing
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from pydantic import ValidationError

from ..errors import InputError, suggest
from ..models.core.catalogue import kind_named
from ..models.core.element import Element
from ..models.core.parameters import Model, Parameters

# The place, in its file, of a path such as ("machine", "G1", "xd"); "" if it is not known.
Locate = Callable[[Sequence[Any]], str]
P = TypeVar("P", bound=Parameters)
_SUSPECT = {bool, dict}
_DEFAULT_MODELS = {"machine": "Park"}


def nowhere(path: Sequence[Any]) -> str:
    return ""


def place_of(path: Sequence[Any], locate: Locate, key: Sequence[Any] = ()) -> str:
    return ": ".join(filter(None, [locate([*path, *key]), ".".join(map(str, path))]))


def keys_of(cls: type[Parameters]) -> list[str]:
    return [info.alias or key for key, info in cls.model_fields.items()]


@cache
def _plain_keys(cls: type[Parameters]) -> frozenset[str]:
    """The keys that need no lowering; none for a class that a `model` key chooses."""
    return frozenset(() if issubclass(cls, Model) and cls.family else keys_of(cls))


def lowered(table: Mapping[Any, Any], path: Sequence[Any], locate: Locate) -> dict[str, Any]:
    """Keys match without regard to case."""
    if not isinstance(table, Mapping):
        cause = f"expected a table of keys, not {table!r}"
        remedy = f"Write it as [{'.'.join(map(str, path))}], with its keys below."
        raise InputError(cause, remedy, place_of(path, locate))
    plain = {str(key).lower(): value for key, value in table.items()}
    if len(plain) < len(table):
        raise InputError("a key is given twice", "Keep one spelling.", place_of(path, locate))
    return plain


def validated(cls: type[P], table: Mapping[str, Any], path: Sequence[Any], locate: Locate) -> P:
    try:
        parameters = cls.model_validate(table)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        if (mended := _in_lower_case(table, errors)) != table:
            return validated(cls, mended, path, locate)
        error = next((e for e in errors if e["type"] == "extra_forbidden"), errors[0])
        raise _explained(cls, table, error, path, locate) from None
    if not _SUSPECT.isdisjoint(map(type, table.values())):
        _refuse_truth_as_number(parameters, table, path, locate)
    return parameters


def _in_lower_case(value: Any, errors: Sequence[Any]) -> Any:
    """The table with the keys and words that were refused in lower case, at any depth."""
    if isinstance(value, str):
        refused = any(e["type"] == "literal_error" and e["input"] == value for e in errors)
        return value.strip().lower() if refused else value
    if isinstance(value, list):
        return [_in_lower_case(item, errors) for item in value]
    if not isinstance(value, Mapping):
        return value
    unknown = {e["loc"][-1] for e in errors if e["type"] == "extra_forbidden"}
    return {
        key.lower() if key in unknown and key.lower() not in value else key: _in_lower_case(
            item, errors
        )
        for key, item in value.items()
    }


def _refuse_truth_as_number(
    parameters: Any, table: Mapping[str, Any], path: Sequence[Any], locate: Locate
) -> None:
    for key, value in table.items():
        taken = getattr(parameters, str(key).lower(), None)
        if type(value) is bool and type(taken) is float:
            place = place_of(path, locate, [key])
            raise InputError(f"{key} = {value} is not allowed", "It must be a number.", place)
        if type(value) is dict and isinstance(taken, Parameters):
            _refuse_truth_as_number(taken, value, [*path, key], locate)


def element_of(kind: str, name: str, table: Any, locate: Locate = nowhere) -> Element:
    cls: Any = kind_named(kind)
    path = (kind, name)
    if type(table) is dict and (keys := _plain_keys(cls)) and table.keys() <= keys:
        return validated(cls, table, path, locate)
    if isinstance(table, cls):
        return table
    table = lowered(table, path, locate)
    if issubclass(cls, Model) and cls.family:
        try:
            cls = cls.chosen(table.pop("model", _DEFAULT_MODELS.get(kind)))
        except ValueError as error:
            cause, _, remedy = str(error).partition("\n")
            raise InputError(cause, remedy, place_of(path, locate, ["model"])) from None
    return validated(cls, table, path, locate)


def _class_within(hint: Any, table: Any) -> type[Parameters] | None:
    if isinstance(hint, type) and issubclass(hint, Parameters):
        if issubclass(hint, Model) and hint.family and isinstance(table, Mapping):
            return hint.chosen({str(k).lower(): v for k, v in table.items()}.get("model"))
        return hint
    return next(filter(None, (_class_within(part, table) for part in typing.get_args(hint))), None)


def _explained(
    cls: type[Parameters], table: Any, error: Any, path: Sequence[Any], locate: Locate
) -> InputError:
    """Follow the error's location down through nested tables, to the key at fault."""
    path, steps = list(path), list(error["loc"])
    while len(steps) > 1 and steps[0] in cls.model_fields and isinstance(table, Mapping):
        inner, depth = table.get(steps[0]), 1
        if isinstance(steps[1], int) and isinstance(inner, list | tuple) and len(steps) > 2:
            inner, depth = inner[steps[1]], 2
        within = _class_within(cls.model_fields[steps[0]].annotation, inner)
        if within is None:
            break
        cls, table, path, steps = within, inner, path + steps[:depth], steps[depth:]
    key = str(steps[0]) if steps else ""
    place = place_of(path, locate, steps[:1])
    info = next((f for k, f in cls.model_fields.items() if key in (k, f.alias)), None)
    hint = f"{key}: {info.description}." if info and info.description else ""
    if error["type"] == "extra_forbidden":
        return InputError(f"unknown key {key}", suggest(key, keys_of(cls)), place)
    if error["type"] == "missing" and len(steps) == 1:
        return InputError(f"{key} is missing", f"Add it. {hint}".strip(), place)
    if error["type"] == "value_error":
        cause, _, remedy = str(error["ctx"]["error"]).partition("\n")
        return InputError(f"{key}: {cause}" if key else cause, remedy, place)
    shown = repr(error["input"])
    shown = shown if len(shown) < 60 else f"{shown[:57]}..."
    wanted = error["msg"].replace("Input should", "It must").replace("valid ", "")
    return InputError(f"{key} = {shown} is not allowed", f"{wanted}. {hint}".strip(), place)
