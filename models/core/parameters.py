"""Validated, immutable sets of parameters, and the types of their fields.

A class is written once and seen in three ways: with plain numbers, as the user gave them; stacked,
each number an array (members, scenarios); and traced, each number a `Signal`. Floats may differ
within a group. Whole numbers, words, truth values and lengths are structure, and may not.
"""

import inspect
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from ...errors import suggest

MODELS = __name__.rsplit(".", 2)[0] + "."  # how the built-in models' module names start
PHASES = (1, 2, 3)
DEGREE = math.pi / 180
LETTERS = {"g": 0, "a": 1, "b": 2, "c": 3, "n": 4}  # conductor 0 is the earth


@dataclass(frozen=True)
class Refers:
    """Marks a field that names a bus, or another element (`kind` "" is any kind)."""

    kind: str


@dataclass(frozen=True)
class Unit:
    symbol: str


class PerScenario:
    """Marks a truth value that is data, not structure."""


class Remark:
    """Marks text for people, which is not structure."""


def annotations_of(hint: Any) -> Iterator[Any]:
    """The marks anywhere within a type."""
    yield from getattr(hint, "__metadata__", ())
    for argument in get_args(hint):
        yield from annotations_of(argument)


def _as_name(value: Any) -> Any:
    return str(value) if type(value) is int else value


def conductors(value: Any) -> Any:
    """Conductor numbers from "abc", "an", 4 or [1, 2, "n"]."""
    if type(value) is int:
        value = [value]
    if not isinstance(value, str | list | tuple):
        return value
    numbers = []
    for item in value:
        if isinstance(item, str):
            item = int(item) if item.isdecimal() else LETTERS.get(item.lower(), item)
        if type(item) is not int or not 0 <= item < 1000:
            raise ValueError(
                f"{item!r} is not a conductor\nUse a, b, c, n and g, or a list of numbers."
            )
        numbers.append(item)
    if not numbers:
        raise ValueError('no conductor is given\nGive at least one, as in "abc".')
    return tuple(numbers)


def either(*values: Any) -> Any:
    """The first value that is not None. `or` cannot do this for arrays and signals."""
    return next(value for value in values if value is not None)


def letter(conductor: int) -> str:
    """How a conductor is written in a signal's name: a, b, c, n, 5, 6 ..."""
    return "gabcn"[conductor] if conductor < 5 else str(conductor)


BusName = Annotated[str, BeforeValidator(_as_name), Refers("bus")]
ElementName = Annotated[str, BeforeValidator(_as_name), Refers("")]
Conductors = Annotated[tuple[int, ...], BeforeValidator(conductors)]
Flag = Annotated[bool, PerScenario()]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Seconds = Annotated[float, Field(ge=0), Unit("s")]
PerUnit = Annotated[float, Unit("pu")]
Ratio = float
Matrix = tuple[tuple[float, ...], ...]
_FLOAT_NAMES = ("float", "PerUnit", "Seconds", "Ratio")  # as postponed annotations spell them


class Parameters(BaseModel):
    """A validator refuses a value with `ValueError("cause\\nRemedy.")`."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        defer_build=True,
    )

    def __init_subclass__(cls, **options: Any) -> None:
        """Make `k: PerUnit = 50` a float, since a whole number would count as structure."""
        super().__init_subclass__(**options)
        for key, hint in inspect.get_annotations(cls).items():
            base = getattr(hint, "__origin__", hint)
            if type(vars(cls).get(key)) is int and (base is float or hint in _FLOAT_NAMES):
                setattr(cls, key, float(vars(cls)[key]))

    def to_table(self) -> dict[str, Any]:
        """The keys that were given, as a case file would hold them."""
        fields = type(self).model_fields
        given = self.model_fields_set
        return {
            fields[key].alias or key: _plain(value)
            for key, value in self.__dict__.items()
            if key in given and value is not None
        }

    def given(self, *keys: str) -> list[str]:
        """Those of `keys` that have a value."""
        return [key for key in keys if getattr(self, key) is not None]

    def at_most_one(self, *keys: str) -> None:
        if len(found := self.given(*keys)) > 1:
            raise ValueError(f"{found[0]} and {found[1]} say the same thing\nKeep one of them.")


def _plain(value: Any) -> Any:
    if isinstance(value, Parameters):
        return value.to_table()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


class Model(Parameters):
    """A class that a case chooses with `model = "NAME"`. Defining a subclass registers it.

    A subclass that sets `family` starts a family, such as the exciters; one that sets
    `abstract = True` only shares code. Neither can be chosen.
    """

    # A user's model may spell its fields Ka and Ta; the keys of a case are read in lower case.
    model_config = ConfigDict(alias_generator=str.lower)

    family: ClassVar[str] = ""
    abstract: ClassVar[bool] = True
    registry: ClassVar[dict[str, dict[str, type["Model"]]]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.abstract = vars(cls).get("abstract", "family" in vars(cls))
        if cls.family and not cls.abstract:
            known, name = Model.registry.setdefault(cls.family, {}), cls.__name__.upper()
            # A user's class takes the place of a built-in one of its name, whichever came first.
            if name not in known or not cls.__module__.startswith(MODELS):
                known[name] = cls

    def to_table(self) -> dict[str, Any]:
        chosen = {"model": type(self).__name__} if self.family and not self.abstract else {}
        return chosen | super().to_table()

    @classmethod
    def chosen(cls, name: Any) -> type["Model"]:
        from .catalogue import model_named, models

        found = None if name is None else model_named(cls.family, str(name))
        if found is None:
            cause = "model is missing" if name is None else f"there is no {cls.family} {name!r}"
            names = (model.__name__ for model in models().get(cls.family, {}).values())
            raise ValueError(
                f"{cause}\n{suggest(str(name or ''), names)} Your own come in by --models FILE.py."
            )
        return found


def one_of(family: type[Model]) -> Any:
    """Marks a field that holds any model of a family: `Annotated[Exciter, one_of(Exciter)]`."""

    def choose(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        table = {str(key).lower(): item for key, item in value.items()}
        return family.chosen(table.pop("model", None)).model_validate(table)

    return BeforeValidator(choose)
