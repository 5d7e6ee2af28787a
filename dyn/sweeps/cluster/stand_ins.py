"""What stands for a user's own class on a worker: its fields and its traces, but none of its code.

A stand-in derives from the same classes of this package. Its equations are found among the traced
graphs that came with it; any other call of one of the user's methods raises `Untraced`.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field, create_model

from ....models.core.element import Element
from ....models.core.group import marks
from ....models.core.parameters import Parameters
from .circuit_tapes import Tape, Untraced, replay

PACKAGE = __name__.partition(".")[0]
_PLAIN = (bool, int, float, str, type(None))
_made: dict[str, type[Parameters]] = {}


class Outline(NamedTuple):
    name: str
    bases: tuple[type, ...]
    fields: dict[str, tuple[Any, Any, str | None]]  # type, default and alias
    constants: dict[str, Any]
    methods: list[str]
    properties: dict[str, list[Any]]  # each with its value, if that is the same throughout


def is_own(thing: Any) -> bool:
    return str(thing.__module__).partition(".")[0] != PACKAGE


def outline_of(
    cls: type[Parameters], instances: Sequence[Parameters], travels: Callable[[Any], bool]
) -> Outline:
    """`travels` tells whether a thing can be sent with no code of the user's in it."""
    known = [base for base in cls.__mro__ if not is_own(base)]
    bases = tuple(b for b in known if not any(o is not b and issubclass(o, b) for o in known))
    if vars(cls).get("kind") and _kind_of(bases) == vars(cls)["kind"]:
        raise Untraced(f"a class that replaces the kind {_kind_of(bases)}")
    outline = Outline(cls.__name__, bases, {}, {}, [], {})
    for key, info in cls.model_fields.items():
        if any(key in inspect.get_annotations(own) for own in cls.__mro__ if is_own(own)):
            hint = info.annotation if travels(info.annotation) else Any
            notes = [*filter(travels, info.metadata), marks(cls).get(key, "")]
            default = ... if info.is_required() else info.get_default(call_default_factory=True)
            outline.fields[key] = Annotated[hint, *notes], default, info.alias
    checks = cls.__pydantic_decorators__
    skipped = {*checks.model_validators, *checks.field_validators, *dir(Parameters), "abstract"}
    own_names = {name for own in cls.__mro__ if is_own(own) for name in vars(own)}
    for name in sorted(own_names - skipped):
        value = inspect.getattr_static(cls, name)
        if isinstance(value, property | cached_property):
            structural = name == "balanced" and len({getattr(o, name) for o in instances}) == 1
            outline.properties[name] = [getattr(instances[0], name)] if structural else []
        elif isinstance(value, _PLAIN) or isinstance(value, tuple) and travels(value):
            outline.constants[name] = value
        elif any(value is vars(own).get(name) for own in cls.__mro__ if is_own(own)):
            outline.methods.append(name)
    return outline


def _kind_of(bases: Sequence[type]) -> str:
    return next((kind for base in bases if (kind := getattr(base, "kind", ""))), "")


def suffix_of(token: str) -> str:
    """Keeps one job's classes apart from another's in the worker's catalogue."""
    return f"_{token[:12]}"


def stand_in(outline: Outline, token: str, serial: int) -> type[Parameters]:
    key = f"{token} {serial}"
    if key in _made:
        return _made[key]
    space: dict[str, Any] = {"abstract": True, "tapes": [], **outline.constants}
    kind, family = space.pop("kind", ""), space.pop("family", "")
    space |= {name: _missing(outline.name, name) for name in outline.methods}
    for name, values in outline.properties.items():
        read = (lambda _, own=values: own[0]) if values else _missing(outline.name, name)
        space[name] = property(read)
    if "circuit" in outline.methods:
        space["circuit"] = lambda self, net: replay(self.tapes, net, outline.name)
    if kind and kind != _kind_of(outline.bases):
        space["kind"] = kind + suffix_of(token)
    if family:
        space["family"] = family + suffix_of(token)

    def to_table(self: Parameters) -> dict[str, Any]:
        table = super(base, self).to_table()
        chosen = table.get("model") == outline.name
        return table | {"model": outline.name + suffix_of(token)} if chosen else table

    space["to_table"] = to_table
    constants = {name: ClassVar for name, value in space.items() if not isinstance(value, property)}
    base: Any = type(outline.name, outline.bases, {**space, "__annotations__": constants})
    fields: dict[str, Any] = {
        name: (hint, Field(default, alias=alias))
        for name, (hint, default, alias) in outline.fields.items()
    }
    made = _made[key] = create_model(outline.name + suffix_of(token), __base__=base, **fields)
    made.__name__ = outline.name  # the catalogue has noted the longer name; traces know this one
    if "kind" in space:
        Element.kinds[space["kind"]] = made
    return made


def _missing(owner: str, name: str) -> Callable[..., Any]:
    def method(*_: Any, **__: Any) -> Any:
        raise Untraced(f"{owner}.{name}")

    return method


def add_tapes(tapes: Mapping[Any, Sequence[Tape]]) -> None:
    for cls, own in tapes.items():
        cls.tapes[:] = own
