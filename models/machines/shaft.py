"""A shaft of several masses joined by springs."""

from typing import Self

from pydantic import Field, model_validator

from ...kernels.equations.blocks import named, state
from ...kernels.equations.graph import Real
from ..core.parameters import NonNegative, Parameters, Positive


class Shaft(Parameters):
    """The masses beyond the generator's, listed from it outward. Section k ends at mass k."""

    h: tuple[Positive, ...] = Field(min_length=1, description="inertia of each mass, s")
    k: tuple[Positive, ...] = Field(description="stiffness of each section, pu per electrical rad")
    share: tuple[NonNegative, ...] = Field(description="each mass's part of the turbine's torque")
    d: tuple[NonNegative, ...] | None = Field(None, description="damping across each section, pu")

    @model_validator(mode="after")
    def _one_per_mass(self) -> Self:
        if any(len(values) != len(self.h) for values in (self.k, self.share, self.d or self.h)):
            raise ValueError("h, k, share and d differ in length\nGive one of each per mass.")
        if abs(sum(self.share) - 1) > 1e-6:
            raise ValueError(f"share adds up to {sum(self.share):g}\nMake it add up to 1.")
        return self

    def transmit(self, torque: Real, speed: Real, omega: float) -> Real:
        """The torque that reaches the generator's mass, which turns at `speed`."""
        speeds = [state(f"speed{n + 1}_pu", guess=speed) for n in range(len(self.h))]
        sections = []
        for n, inner in enumerate([speed, *(mass.value for mass in speeds[:-1])]):
            twist, slip = state(), speeds[n].value - inner
            twist.obeys(omega * slip)
            carried = self.k[n] * twist.value + (self.d[n] * slip if self.d else 0.0)
            sections.append(named(f"torque{n + 1}_pu", carried))
        for n, (mass, outer) in enumerate(zip(speeds, [*sections[1:], 0.0])):
            mass.obeys(self.share[n] * torque + outer - sections[n], 2 * self.h[n])
        return sections[0]
