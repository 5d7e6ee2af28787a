"""The prices, limits and choices of the capacitor study."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...models.core.parameters import BusName, ElementName, NonNegative, Positive
from ..settings import Table

HOURS_PER_YEAR = 8760.0
Share = Annotated[float, Field(ge=0, le=1)]


class Capacitors(Table):
    """Where banks may go, what they and the losses cost, and which limits a plan must keep.

    Costs are in any one currency. The search holds a limit that is not given here, and that the
    feeder already breaks, at no worse than it is.
    """

    table = "capacitors"

    family: Literal["mixed", "single_phase", "balanced"] = Field(
        "mixed", description="three units of any size in wye or delta; one unit; three equal units"
    )
    max_banks: int = Field(6, ge=1, le=100, description="the most that a plan may have")
    sizes_kvar: tuple[Positive, ...] = Field(
        (25.0, 50.0, 67.0, 75.0, 83.0, 100.0, 125.0, 133.0, 150.0),
        min_length=1,
        max_length=100,
        description="of one unit, at the bus's nominal voltage",
    )
    buses: tuple[BusName, ...] | None = Field(
        None, min_length=1, description="candidates; default: up to 40, spread over the feeder"
    )
    source: ElementName | None = Field(
        None, description="where power factor and unbalance are taken; default: the first"
    )
    energy_per_mwh: NonNegative = Field(100.0, description="the price of losses")
    interest_pct: NonNegative = Field(5.0, description="a year; the first is not discounted")
    years: int = Field(20, ge=1, le=1000)
    wye_per_kvar: NonNegative = Field(15.0, description="the price of a unit to neutral")
    delta_per_kvar: NonNegative = Field(15.0, description="the price of a unit between phases")
    site_cost: NonNegative = Field(0.0, description="of each bus that gets a bank")
    neutral_weight: NonNegative = Field(1.0, description="of losses in neutrals and earthing")
    unbalance_weight: NonNegative = Field(0.0, description="of unbalance power, priced as energy")
    loss_factor: Share = Field(0.4, description="the mean loss over that of the case's load")
    load_factor: Share = Field(0.6, description="the mean load over the case's")
    levels: tuple[tuple[NonNegative, NonNegative], ...] | None = Field(
        None, min_length=1, description="[load scale, hours a year] pairs, instead of the factors"
    )
    convention: Literal["ieee1459", "phase_only"] = Field(
        "ieee1459", description="whether power factor and unbalance count the neutral current"
    )
    harmonics: bool | None = Field(
        None, description="solve them too; default: if there is a harmonic_source or a THD limit"
    )
    v_min_pu: NonNegative = Field(0.93, description="to neutral, unless the bus has its own")
    v_max_pu: Positive = Field(1.05, description="to neutral, unless the bus has its own")
    vuf_max_pct: Positive = Field(2.0, description="negative over positive sequence voltage")
    pf_min: Share = Field(0.92, description="effective power factor at the source")
    thd_max_pct: Positive = Field(5.0, description="of each phase's voltage")
    current_max_pu: Positive = Field(1.35, description="a unit's RMS current, with harmonics")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.v_min_pu >= self.v_max_pu:
            raise ValueError("v_min_pu is not below v_max_pu\nCorrect one of them.")
        if self.levels is not None:
            if self.model_fields_set & {"loss_factor", "load_factor"}:
                raise ValueError("levels replace loss_factor and load_factor\nKeep one form.")
            if sum(hours for _, hours in self.levels) > HOURS_PER_YEAR + 24:
                raise ValueError("levels add up to more than a year\nGive hours in one year.")
        return self

    @property
    def present_per_mwh(self) -> float:
        """What one MWh in each of the years is worth today."""
        discount = 1 / (1 + self.interest_pct / 100)
        return self.energy_per_mwh * sum(discount**year for year in range(self.years))

    @property
    def periods(self) -> list[tuple[float, float, float]]:
        """The load scale, and the hours a year of its losses and of its unbalance; peak first."""
        if self.levels is None:
            return [(1.0, HOURS_PER_YEAR * self.loss_factor, HOURS_PER_YEAR * self.load_factor)]
        return [(scale, hours, hours) for scale, hours in sorted(self.levels, reverse=True)]
