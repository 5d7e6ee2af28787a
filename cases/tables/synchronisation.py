"""The settings of the synchronisation study."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ...models.core.parameters import BusName, ElementName, NonNegative, Positive
from ..event import flattened
from ..settings import Table


def _several(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Names = Annotated[tuple[str, ...], BeforeValidator(_several)]
PerUnitLimit = Positive | dict[str, Positive] | None  # for all units, or by unit
Setting = Annotated[dict[str, float] | None, BeforeValidator(flattened)]


class Synchronisation(Table):
    """Which breaker closes through which impedance, and what the closing must keep to."""

    table = "synchronisation"

    breaker: ElementName = Field(description="closes at any angle; open in the case")
    impedance: ElementName = Field(description="in series with it; the study chooses its size")
    bypass: ElementName | None = Field(
        None, description="closes across both; default: the impedance is shorted"
    )
    island: BusName | None = Field(
        None, description="any bus of the island; default: the side with no source, or the smaller"
    )
    units: Names | None = Field(
        None, description="held to limits; default: the island's, and others that a closing moves"
    )
    without: Names = Field((), description="elements that the study leaves out")
    set_before: Annotated[dict[str, Any] | None, BeforeValidator(flattened)] = Field(
        None, description="changes to the case that form the island"
    )
    set_on_closing: Setting = Field(None, description="a change of control mode, as an event's set")
    set_on_bypass: Setting = Field(None, description="likewise, when the bypass closes")

    v_min_pu: Positive = Field(0.93, description="the lowest voltage on either side of the breaker")
    v_max_pu: Positive = Field(1.05, description="the highest")
    v_step_pu: float = Field(0.01, ge=1e-3, description="between the voltages of the stress step")
    angle_step_deg: float = Field(10.0, ge=0.5, le=90, description="between closing angles")

    limit: Annotated[Literal["closing", "fault", "stated"], BeforeValidator(_word)] = Field(
        "closing",
        description="the peaks of a closing at the corner of the synchronism check's window, "
        "those of a three-phase fault on each unit's terminals, or only stated values",
    )
    limit_factor: Positive = Field(1.0, description="multiplies those peaks, not stated values")
    check_v_pu: float = Field(0.05, ge=0, le=0.5, description="the window: the island is this high")
    check_angle_deg: float = Field(10.0, gt=0, le=180, description="and this far ahead")
    check_frequency_hz: float = Field(0.067, ge=0, le=5, description="and this fast")
    limit_torque_pu: PerUnitLimit = Field(None, description="stated: one value, or one by machine")
    limit_current_pu: PerUnitLimit = Field(None, description="stated: one value, or one by unit")
    limit_shaft_pu: PerUnitLimit = Field(None, description="stated, for every shaft section")
    shafts: bool = Field(False, description="hold shaft sections to limits found as `limit` says")
    limit_sag_pu: float | None = Field(
        None, gt=0, lt=1, description="the lowest voltage that the island's loads may see"
    )
    limit_time_s: NonNegative = Field(1.0, description="that an inverter may spend at its limit")

    window_s: Positive = Field(0.1, description="of EMT after a switching; doubles if too short")
    duration_s: float = Field(15.0, ge=2, description="within which a closing must pull in")
    settled_pu: Positive = Field(1e-3, description="the speed error that counts as settled")
    stability_voltages: int = Field(3, ge=1, le=50, description="a side, in the stability step")
    z_max_ohm: Positive | None = Field(None, description="default: five times the least by stress")
    z_step: float = Field(0.07, ge=1e-3, le=1, description="the most by which Z grows each time")
    x_over_r: Annotated[tuple[NonNegative, ...] | None, BeforeValidator(_several)] = Field(
        None, min_length=1, description="ratios to choose from; default: the impedance's own"
    )
    bypass_steps: int = Field(4, ge=1, le=12, description="the most in which Z may be taken out")
    bypass_interval_s: Positive = Field(1.0, description="between those steps")
    follow_s: Positive = Field(5.0, description="for which the controls are watched afterwards")
    emt_step_s: Positive | None = Field(None, description="default: the case's, or 50 us")
    phasor_step_s: Positive | None = Field(None, description="default: the case's, or half a cycle")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.v_min_pu > self.v_max_pu:
            raise ValueError("v_min_pu is above v_max_pu\nExchange them.")
        if self.v_min_pu < 0.5 or self.v_max_pu > 1.5:
            raise ValueError("the voltages are not between 0.5 and 1.5\nGive them in per unit.")
        if self.limit == "stated" and self.limit_current_pu is None:
            raise ValueError(
                'limit = "stated" has no values\nGive limit_current_pu and limit_torque_pu.'
            )
        return self
