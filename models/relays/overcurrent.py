"""Overcurrent relays (50, 51), and the recloser (79).

At M times the pickup current, an inverse curve operates after  dial (a / (M^p - 1) + b).  A current
that varies turns a disc at the inverse of that time. Below pickup the disc of an IEEE curve
runs back in  dial reset / (1 - M^2),  and that of an IEC curve at once. The constants are those of
IEC 60255-151 and IEEE C37.112.
"""

from functools import reduce
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from ...kernels.equations.blocks import elapsed, latch, memory, named
from ...kernels.equations.graph import Real, clip, invert, maximum, minimum, where
from ..core.device import Device
from ..core.parameters import Positive, Seconds, either
from .measuring import Window
from .relay import Elements, OnBranch
from .timing import NO, any_pole_closed, held_for, operate


class Curve(NamedTuple):
    a: float
    b: float
    p: float
    reset: float


CURVES = {
    "iec_standard_inverse": Curve(0.14, 0.0, 0.02, 0.0),
    "iec_very_inverse": Curve(13.5, 0.0, 1, 0.0),
    "iec_extremely_inverse": Curve(80.0, 0.0, 2, 0.0),
    "iec_long_time_inverse": Curve(120.0, 0.0, 1, 0.0),
    "ieee_moderately_inverse": Curve(0.0515, 0.114, 0.02, 4.85),
    "ieee_very_inverse": Curve(19.61, 0.491, 2, 21.6),
    "ieee_extremely_inverse": Curve(28.2, 0.1217, 2, 29.1),
}
CurveName = Literal[
    "iec_standard_inverse",
    "iec_very_inverse",
    "iec_extremely_inverse",
    "iec_long_time_inverse",
    "ieee_moderately_inverse",
    "ieee_very_inverse",
    "ieee_extremely_inverse",
]
Stage = tuple[Real, Real, str]


def disc(curve: Curve, multiple: Real, dial: Real, cleared: Real = 0.0) -> Real:
    """The share of its way that the disc has turned; it trips past 1."""
    excess = maximum(multiple, 1.0) ** curve.p - 1
    forward = excess / (dial * (curve.a + curve.b * excess))
    back = (multiple * multiple - 1) / (dial * curve.reset) if curve.reset else 0.0
    rate, last, turned = where(multiple > 1, forward, back), memory(), memory()
    now = maximum(minimum(turned.value, 1.0) + elapsed() / 2 * (last.store(rate) + last.value), 0.0)
    return turned.store(where(cleared | invert((multiple > 1) | (curve.reset > 0)), 0.0, now))


class Overcurrent(OnBranch):
    """51 with `pickup_ka`, and 50 with `instantaneous_ka`; either or both."""

    pickup_ka: Positive | None = Field(None, description="of the inverse-time element")
    curve: CurveName = Field("iec_standard_inverse", description="of the inverse-time element")
    time_dial: Positive = Field(1.0, description="multiplies the curve's time (TMS, or TD)")
    instantaneous_ka: Positive | None = Field(None, description="of the definite-time element")
    delay_s: Seconds = Field(0.0, description="of the definite-time element")
    measures: Literal["phase", "residual"] = Field(
        "phase", description="the highest phase, or the sum of the phases (50N, 51N)"
    )

    @model_validator(mode="after")
    def _has_an_element(self) -> Self:
        if not self.given("pickup_ka", "instantaneous_ka") and self.needs_an_element():
            raise ValueError("it has no current setting\nGive pickup_ka, instantaneous_ka or both.")
        return self

    def needs_an_element(self) -> bool:
        return True

    def stages(self, device: Device, dial: Real, cleared: Real = 0.0) -> list[Stage]:
        window, earth = Window(device, "meter", "current"), "N" * (self.measures == "residual")
        current = named("current_ka", window.residual if earth else window.highest)
        stages = []
        if self.instantaneous_ka is not None:
            reason = f"instantaneous overcurrent (50{earth})"
            stages.append((current - self.instantaneous_ka, self.delay_s, reason))
        if self.pickup_ka is not None:
            turned = disc(CURVES[self.curve], current / self.pickup_ka, dial, cleared)
            named("travel", minimum(turned, 1.0))
            stages.append((turned - 1, 0.0, f"time overcurrent (51{earth})"))
        return stages

    def dynamics(self, device: Device) -> None:
        self.trip(device, *self.stages(device, self.time_dial))


class Recloser(Overcurrent):
    """79: trips as `Overcurrent` does, and closes again after each of `open_s`; then it locks out.

    It also recloses after a trip by one of the relays `started_by`, and after no other opening.
    """

    open_s: tuple[Annotated[Seconds, Field(gt=0)], ...] = Field(
        min_length=1, description="how long it stays open before each reclosing"
    )
    fast_trips: int = Field(0, ge=0, description="how many of its first trips use fast_time_dial")
    fast_time_dial: Positive | None = Field(None, description="default: a tenth of time_dial")
    reset_s: Seconds = Field(10.0, description="closed for this long, it starts its count again")
    started_by: Elements | None = Field(None, description="other relays whose trips it follows")

    @model_validator(mode="after")
    def _one_breaker(self) -> Self:
        if len(self.breaker) > 1:
            raise ValueError("a recloser works one breaker\nGive each its own.")
        return self

    def needs_an_element(self) -> bool:
        return self.started_by is None

    def dynamics(self, device: Device) -> None:
        (breaker,) = self.breaker
        closed, enabled = any_pole_closed(device, breaker), self.in_service()
        shots, was_closed, tripping = memory(), memory(closed), memory()
        fast = either(self.fast_time_dial, self.time_dial / 10)
        dial = where(shots.value < self.fast_trips, fast, self.time_dial)
        orders = [
            operate(device, "open", breaker, where(enabled, margin, NO), delay, self.breaker_s, why)
            for margin, delay, why in self.stages(device, dial, invert(closed))
        ]
        orders += [device.read(relay, "trip") for relay in self.started_by or ()]
        order = named("trip", reduce(maximum, orders))
        named("tripped", latch(order))

        reclosed = closed * invert(was_closed.value)
        was_closed.store(closed)
        waits = tripping.store(maximum(tripping.value * invert(reclosed), order)) * invert(closed)
        settled = held_for(where(closed * invert(order), 1.0, NO)) > self.reset_s
        count = shots.store(where(settled, 0.0, shots.value + reclosed * tripping.value))
        named("reclosings", count)
        spent = named("locked_out", waits * (count >= len(self.open_s)))
        dead_s = sum(
            (clip(count, 0, len(self.open_s) - 1) == k) * s for k, s in enumerate(self.open_s)
        )
        again = where(waits * enabled * invert(spent), 1.0, NO)
        device.command("close", breaker, again, after_s=dead_s, reason="reclosing (79)")
        device.command("note", None, where(spent, 1.0, NO), reason="locked out (79)")
