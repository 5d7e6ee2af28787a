"""A shaft of several masses joined by springs, on one side of the generator or on both.

With T_k the torque that section k passes toward the generator, which is mass 0:

    T_k = k_k twist_k + d_k (w_k - w_k-1),    d(twist_k)/dt = w0 (w_k - w_k-1)
    2 h_k dw_k/dt = share_k Tm + T_k+1 - T_k
"""

from typing import Self

from pydantic import Field, model_validator

from ...kernels.equations.blocks import named, state
from ...kernels.equations.graph import Real
from ...kernels.equations.system import System
from ..core.parameters import NonNegative, Parameters, Positive


class Masses(Parameters):
    """The masses on one side of the generator, listed from it outward. Section k ends at mass k."""

    h: tuple[Positive, ...] = Field(min_length=1, description="inertia of each mass, s")
    k: tuple[Positive, ...] = Field(description="stiffness of each section, pu per electrical rad")
    share: tuple[NonNegative, ...] | None = Field(
        None, description="each mass's part of the turbine's torque; default: none"
    )
    d: tuple[NonNegative, ...] | None = Field(None, description="damping across each section, pu")

    @model_validator(mode="after")
    def _one_per_mass(self) -> Self:
        if any(
            len(values) != len(self.h)
            for values in (self.k, self.share or self.h, self.d or self.h)
        ):
            raise ValueError("h, k, share and d differ in length\nGive one of each per mass.")
        return self

    def transmit(self, torque: Real, speed: Real, omega: float) -> Real:
        """What reaches the generator's mass, which turns at `speed`, of the turbine's `torque`."""
        speeds = [state(f"speed{n + 1}_pu", guess=speed) for n in range(len(self.h))]
        sections = []
        for n, inner in enumerate([speed, *(mass.value for mass in speeds[:-1])]):
            twist, slip = state(), speeds[n].value - inner
            twist.obeys(omega * slip)
            carried = self.k[n] * twist.value + (self.d[n] * slip if self.d else 0.0)
            sections.append(named(f"torque{n + 1}_pu", carried))
        for n, (mass, outer) in enumerate(zip(speeds, [*sections[1:], 0.0])):
            driving = self.share[n] * torque if self.share else 0.0
            mass.obeys(driving + outer - sections[n], 2 * self.h[n])
        return sections[0]


class Shaft(Masses):
    """The masses on the turbine's side of the generator, listed from it outward.

    Section k ends at mass k. The shares of both sides add up to 1.
    """

    share: tuple[NonNegative, ...] = Field(description="each mass's part of the turbine's torque")
    exciter_side: Masses | None = Field(
        None,
        description="the masses on the generator's other side: an exciter, or a second turbine",
    )

    @model_validator(mode="after")
    def _whole_torque(self) -> Self:
        if not self.share:
            raise ValueError("share is empty\nGive one value per mass.")
        total = sum(self.share) + sum(self.exciter_side.share or () if self.exciter_side else ())
        if abs(total - 1) > 1e-6:
            raise ValueError(f"share adds up to {total:g}\nMake it add up to 1.")
        return self

    def torque_signals(self) -> list[str]:
        """The name of each section's torque, within the shaft."""
        sides = {"": self, "exciter_side.": self.exciter_side}
        return [
            f"{prefix}torque{n + 1}_pu"
            for prefix, side in sides.items()
            if side is not None
            for n in range(len(side.h))
        ]

    def transmit(self, torque: Real, speed: Real, omega: float) -> Real:
        reaching = super().transmit(torque, speed, omega)
        if self.exciter_side is None:
            return reaching
        with System.current().within("exciter_side"):
            return reaching + self.exciter_side.transmit(torque, speed, omega)
