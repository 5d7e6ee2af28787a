"""The keys and tables of a case that are not elements."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from ..models.core.parameters import Parameters, Positive

FORMAT = 1
LoadLaw = Literal["impedance", "current", "power"]


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _two_laws(value: Any) -> Any:
    laws = value.split(",") if isinstance(value, str) else value
    if not isinstance(laws, list | tuple):
        return value
    return tuple(map(_lower, laws)) * (2 if len(laws) == 1 else 1)


class Header(Parameters):
    """The keys at the top of a case file."""

    format: int = Field(FORMAT, ge=1, description="the version of the case format")
    title: str = ""
    frequency_hz: Positive = Field(60.0, description="nominal frequency")
    base_mva: Positive = Field(100.0, description="for per-unit values that have no rating")
    dead_loads: bool = Field(False, description="allow loads that no source reaches")
    zero_sequence_assumed: bool = Field(False, description="warn when a result depends on it")


class Table(Parameters):
    """A subclass that sets `table` is the case's `[table]`. It lives in `cases/tables`."""

    table: ClassVar[str] = ""
    known: ClassVar[dict[str, type["Table"]]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if vars(cls).get("table"):
            Table.known[cls.table] = cls


class Simulation(Table):
    """How a run goes, unless its options say otherwise."""

    table = "simulation"

    mode: Annotated[Literal["emt", "phasor"] | None, BeforeValidator(_lower)] = Field(
        None, description="default: emt"
    )
    t_end_s: Positive | None = Field(None, description="default: 1 in EMT, 10 in phasor mode")
    step_s: Positive | None = Field(
        None,
        description="for `mode`; default: EMT 50 us; phasor half a cycle, less with a shaft",
    )
    start: Annotated[Literal["steady", "zero"], BeforeValidator(_lower)] = Field(
        "steady", description='"zero" starts EMT from rest'
    )
    loads: Annotated[tuple[LoadLaw, LoadLaw], BeforeValidator(_two_laws)] = Field(
        ("impedance", "impedance"), description="what P and Q of imported loads become"
    )
    record: tuple[str, ...] | None = Field(None, description="globs of the signals to record")
    record_step_s: Positive | None = Field(None, description="between samples; default: the step")
    follow_frequency: bool = Field(
        False, description="in phasor mode, emfs and reactances follow the actual frequency"
    )
    conductors: bool = Field(False, description="solve on conductors even if the case is balanced")
    q_limits: bool = Field(False, description="hold generators to their reactive limits")


@cache
def tables() -> dict[str, type[Table]]:
    package = import_module(".tables", __package__)
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        import_module(module.name)
    return Table.known
