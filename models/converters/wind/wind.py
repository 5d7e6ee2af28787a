"""What all wind farms share: like turbines in parallel, which run within a range of wind speed."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from ....kernels.equations.graph import Real, minimum
from ...core.parameters import Model, NonNegative, Positive
from ...loads.star import Neutral, Star
from .wind_rotor import Points


class WindFarm(Star, Model):
    """A wind farm. The data are one turbine's; results are the farm's."""

    kind = "wind"
    family: ClassVar[str] = "wind"
    generates: ClassVar[bool] = True

    mva: Positive = Field(description="rating of one turbine, and the base of its per-unit values")
    kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")
    neutral: Neutral = Field("floating", description='"earthed", "floating" or a conductor')
    count: Positive = Field(1.0, description="the number of turbines")
    wind_m_s: NonNegative = Field(description="wind speed; an event can set it")
    cut_in_m_s: NonNegative | None = Field(
        None, description="default: where the power curve starts, or the rotor first gives power"
    )
    cut_out_m_s: Positive = Field(25.0, description="above it, as below cut-in, the farm is off")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.cut_in_m_s is not None and self.cut_in_m_s >= self.cut_out_m_s:
            raise ValueError(
                f"cut_in_m_s = {self.cut_in_m_s:g} is not below cut_out_m_s = {self.cut_out_m_s:g}"
                "\nCorrect one of them."
            )
        if len(self.phases) != 3:
            raise ValueError("a wind farm is a three-phase element\nGive three phases.")
        return self

    @property
    def total_mva(self) -> Real:
        return self.mva * self.count

    def above_cut_in(self) -> Real:
        """Not negative if the wind is enough to run, where `cut_in_m_s` is not given."""
        raise NotImplementedError

    def wind_margin(self) -> Real:
        """Not negative while the farm runs."""
        low = self.above_cut_in() if self.cut_in_m_s is None else self.wind_m_s - self.cut_in_m_s
        return minimum(low, self.cut_out_m_s - self.wind_m_s)

    def check_curve(self, curve: Points) -> None:
        if (peak := max(mw for _, mw in curve)) > 2 * self.mva:
            raise ValueError(
                f"power_curve reaches {peak:g} MW, and the turbine's mva is {self.mva:g}\n"
                "Give the curve in MW, for one turbine."
            )
