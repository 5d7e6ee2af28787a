"""Reverse power (32) and out-of-step (78) protection."""

import math

from pydantic import Field

from ...kernels.equations.blocks import elapsed, memory, named
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, invert, maximum, sign, where
from ..core.cycle import Cycle
from ..core.device import Device
from ..core.parameters import DEGREE, NonNegative, Positive, Seconds
from .measuring import Window
from .relay import OnBranch
from .timing import NO


class ReversePower(OnBranch):
    """32: trips when more than `p_mw` has flowed backward for `delay_s`.

    Forward is into a branch at the metered end, and out of a generating unit.
    """

    p_mw: NonNegative = Field(description="setting")
    delay_s: Seconds = Field(1.0, description="definite time")

    def dynamics(self, device: Device) -> None:
        p = named("p_mw", self.power(device, Cycle(device, "meter")).real)
        self.trip(device, (-p - self.p_mw, self.delay_s, "reverse power (32)"))


class OutOfStep(OnBranch):
    """78, the single-blinder scheme, on the positive-sequence impedance.

    A pole has slipped when the impedance enters the circle on one side, takes more than
    `transit_s` from blinder to blinder, and passes out on the other side. A fault gets there at
    once, and a stable swing turns back. It trips as the impedance leaves the circle, when the
    voltage across the breaker is low again. Forward is as for `ReversePower`.
    """

    forward_ohm: Positive = Field(description="the circle's reach ahead")
    reverse_ohm: NonNegative = Field(description="its reach behind")
    blinder_ohm: Positive = Field(description="from the line of the reaches to each blinder")
    angle_deg: float = Field(90.0, gt=0, le=90, description="of that line")
    transit_s: Seconds = Field(0.04, description="the least time between the blinders")
    slips: int = Field(1, ge=1, description="it trips at this pole slip")

    def dynamics(self, device: Device) -> None:
        current = Window(device, "meter", "current")
        flowing = maximum(current.positive.squared(), 1e-18)
        z = self.power(device, current.cycle) / (
            flowing * (3 if device.balanced else min(device.size("meter"), 3))
        )
        named("r_ohm", z.real)
        named("x_ohm", z.imag)
        upright = z * Complex.polar(1.0, math.pi / 2 - self.angle_deg * DEGREE)
        radius = (self.forward_ohm + self.reverse_ohm) / 2
        device.check(
            self.blinder_ohm >= radius,
            "its blinders lie outside its circle",
            "Make blinder_ohm less than the mean of forward_ohm and reverse_ohm.",
        )
        outside = abs(upright - Complex(0.0, self.forward_ohm - radius)) - radius
        inside = (outside < 0) & (flowing > 1e-18)
        slipped = self._crossed(inside, upright.real)
        before, count = memory(), memory()
        before.store(slipped)
        slips = named("slips", count.store(count.value + slipped * invert(before.value)))
        due = (slipped | before.value) & (slips >= self.slips)
        self.trip(device, (where(due, outside, NO), 0.0, "out of step (78)"))

    def _crossed(self, inside: Real, across: Real) -> Real:
        """1 from when a slow swing has passed both blinders until it leaves the circle."""
        between = abs(across) < self.blinder_ohm
        came_from, transit, was_inside, crossed = memory(), memory(), memory(), memory()
        was_inside.store(inside)
        entering = inside & invert(was_inside.value)
        side = sign(across) * invert(between)
        came_from.store(where(entering, side, came_from.value * inside))
        transit.store(inside * where(between, transit.value + elapsed(), 0.0))
        through = (side * came_from.value < 0) & (transit.value > self.transit_s)
        return crossed.store(inside & (crossed.value | through))
