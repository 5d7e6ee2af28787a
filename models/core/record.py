"""How a DYR record becomes the keys of a model, and where they attach.

A class's fields stand in the order of its record, so a reader needs no table of its own.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, get_args, get_origin

from pydantic import Field, model_validator

from ...errors import InputError
from .catalogue import models
from .group import marks
from .parameters import Model, Refers, Unit


class NotInRecord:
    """Marks a field that a DYR record does not hold."""


Switch = Literal[0, 1]
Lead = Annotated[float, Unit("s")]  # a numerator's time constant, which may be negative
Lag = Annotated[float, Field(gt=0), Unit("s")]  # a time constant that cannot be bypassed
Rate = Annotated[float, Unit("pu/s")]


def means(description: str, default: Any = ...) -> Any:
    """A field with its description, which `tieline models` and the manual show."""
    return Field(default, description=description)


class Record(NamedTuple):
    """One DYR record, and the means to name what it refers to."""

    bus: str
    id: str
    values: Sequence[str]  # those after the id, without their quotes
    unit: Callable[[str, str], str]  # (bus, id): the name of that generator
    branch: Callable[[str, str, str], tuple[str, str]]  # (bus, bus, id): its name, the first's end


class Attachment(NamedTuple):
    """Keys for the generator `unit`, with `model` among them.

    With no `slot` they make it an element of `kind`. Otherwise they are its table of that name.
    """

    unit: str
    slot: str
    keys: dict[str, Any]
    kind: str = ""


class RecordError(InputError):
    """`index` counts the values after the id, from 0."""

    def __init__(self, cause: str, remedy: str, index: int) -> None:
        super().__init__(cause, remedy)
        self.index = index


class Recorded(Model):
    """A model that a DYR file can name."""

    abstract = True
    slot: ClassVar[str] = ""  # the key of its unit that holds it; "" if it is the unit itself
    aliases: ClassVar[tuple[str, ...]] = ()  # other names for the same record and equations

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        for upper, lower in _limit_pairs(type(self)):
            high, low = getattr(self, upper), getattr(self, lower)
            if type(high) is type(low) is float and high < low:
                raise ValueError(f"{upper} = {high:g} is below {lower} = {low:g}\nSwap them.")
        return self

    @classmethod
    def has_record(cls) -> bool:
        return True

    @classmethod
    def record_fields(cls) -> tuple[str, ...]:
        """The names of the record's values: the fields declared below the family's own class."""
        return _declared(cls)

    @classmethod
    def from_record(cls, record: Record) -> list[Attachment]:
        names = cls.record_fields()
        if len(record.values) != len(names):
            raise RecordError(
                f"{cls.__name__} takes {len(names)} values, and this has {len(record.values)}",
                f"Give {' '.join(names).upper()}, and end with a slash.",
                max(min(len(names), len(record.values) - 1), 0),
            )
        keys: dict[str, Any] = {"model": cls.__name__}
        for index, name in enumerate(names):
            if (value := cls._value(name, record, index)) is not None:
                keys[name] = value
        unit = record.unit(record.bus, record.id)
        return [Attachment(unit, cls.slot, keys, "" if cls.slot else getattr(cls, "kind", ""))]

    @classmethod
    def _value(cls, name: str, record: Record, index: int) -> Any:
        """A field's value; None for a bus that is 0 or the unit's own, and for what is no field."""
        field, text = cls.model_fields.get(name), record.values[index].strip()
        if field is None:
            return None
        if marks(cls).get(name) == Refers("bus"):
            bus = str(whole_number(record, index, name))
            return None if bus in ("0", record.bus) else bus
        if field.annotation is str:
            return text
        kinds = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        if field.annotation in (int, bool) or (kinds and type(kinds[0]) is int):
            return whole_number(record, index, name)
        return _number(record, index, name)


def _number(record: Record, index: int, name: str) -> float:
    text = record.values[index].strip()
    try:
        value = float(text.lower().replace("d", "e"))  # Fortran writes 1.0D-2
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise RecordError(f"{name.upper()} is {text!r}, which is not a number", "Mend it.", index)
    return value


def whole_number(record: Record, index: int, name: str) -> int:
    value = _number(record, index, name)
    if value != round(value):
        remedy = "Check that no value before it is missing."
        raise RecordError(f"{name.upper()} is {value:g}, not a whole number", remedy, index)
    return round(value)


@cache
def _declared(cls: type[Recorded]) -> tuple[str, ...]:
    root = next(base for base in cls.__mro__ if "family" in vars(base))
    below = [base for base in cls.__mro__ if base is not root and issubclass(base, root)]
    names = dict.fromkeys(name for base in below[::-1] for name in inspect.get_annotations(base))
    fields = cls.model_fields
    return tuple(
        name
        for name in names
        if name in fields and not any(isinstance(m, NotInRecord) for m in fields[name].metadata)
    )


@cache
def _limit_pairs(cls: type[Recorded]) -> list[tuple[str, str]]:
    names = [name for name in cls.record_fields() if name in cls.model_fields]
    pairs = [(name, name.replace("max", "min")) for name in names if "max" in name]
    return [pair for pair in pairs if pair[1] in names]


def record_models() -> dict[str, type[Recorded]]:
    """Every model that a DYR file can name, a user's own too, by its names in capitals."""
    found = [cls for family in models().values() for cls in family.values()]
    usable = [cls for cls in found if issubclass(cls, Recorded) and cls.has_record()]
    named = {alias: cls for cls in usable for alias in vars(cls).get("aliases", ())}
    return named | {cls.__name__.upper(): cls for cls in usable}
