"""The synchronism check (25), and the synchroniser that steers an island to meet it."""

import math
from functools import reduce
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from ...kernels.equations.blocks import latch, memory, named
from ...kernels.equations.graph import Real, clip, invert, maximum, minimum, nearest, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.parameters import DEGREE, BusName, ElementName, NonNegative, Positive, Seconds
from .frequency import Span
from .relay import OnBus
from .timing import NO, any_pole_closed, operate, timed_out


class Mismatch(NamedTuple):
    """`bus` less `grid_bus`."""

    angle: Real  # radians, within half a turn
    slip_hz: Real
    v_pu: Real


class SyncCheck(OnBus):
    """25: while `enabled`, closes `breaker` once the two sides have agreed for `delay_s`.

    The angle is the one expected when the contacts meet. It closes once for each time that it is
    enabled. Enabled or not, its signal `permit` says whether a closing would be allowed.
    """

    breaker: ElementName = Field(description="what it closes")
    grid_bus: BusName = Field(description="the other side; `bus` is the island's")
    angle_deg: float = Field(10.0, gt=0, le=180, description="the largest angle between them")
    slip_hz: Positive = Field(0.1, description="the largest difference in frequency")
    dv_pu: Positive = Field(0.03, description="the largest difference in voltage")
    live_pu: Positive = Field(0.8, description="both sides must be above this voltage")
    dead_pu: NonNegative | None = Field(
        None, description="if given, it also closes a live grid onto a `bus` below this voltage"
    )
    delay_s: Seconds = Field(0.05, description="for how long all must hold")
    window_s: Span = Field(0.05, description="frequency is the mean over this time")

    @model_validator(mode="after")
    def _two_sides(self) -> Self:
        if self.bus.casefold() == self.grid_bus.casefold():
            raise ValueError(
                "bus and grid_bus are the same\nName a bus on each side of the breaker."
            )
        if self.dead_pu is not None and self.dead_pu >= self.live_pu:
            raise ValueError("dead_pu is not below live_pu\nA bus cannot be both dead and live.")
        return self

    def circuit(self, net: Circuit) -> None:
        self.sense(net, "bus", self.bus)
        self.sense(net, "grid", self.grid_bus)

    def dynamics(self, device: Device) -> None:
        grid_slip = device.omega * (device.given("grid.speed") - 1)
        own, grid = self.voltage(device), self.voltage(device, "grid", grid_slip)
        v, v_grid = abs(own.positive), abs(grid.positive)
        present = minimum(v, v_grid) - self.live_pu
        filled = timed_out(present, self.window_s + maximum(own.cycle.seconds, grid.cycle.seconds))
        across = own.positive * grid.positive.conjugate()
        slip = own.frequency_hz(self.window_s) - grid.frequency_hz(self.window_s)
        # With the frames' own, that is the angle half a nominal cycle ago. The slip adds to it.
        frames = own.cycle.earlier_angle - grid.cycle.earlier_angle
        angle = _wrapped(across.angle() + frames + slip * (math.tau * math.pi / device.omega))
        mismatch = Mismatch(angle, slip, v - v_grid)
        named("angle_deg", mismatch.angle / DEGREE)
        named("slip_hz", slip)
        named("dv_pu", mismatch.v_pu)

        meeting = _wrapped(angle + math.tau * slip * self.breaker_s)
        shares = (
            meeting / (self.angle_deg * DEGREE),
            slip / self.slip_hz,
            mismatch.v_pu / self.dv_pu,
        )
        margin = where(filled, 1 - reduce(maximum, map(abs, shares)), NO)
        if self.dead_pu is not None:
            margin = maximum(margin, minimum(self.dead_pu - v, v_grid - self.live_pu))
        named("permit", timed_out(margin, self.delay_s))

        enabled, closed, ordered = (
            self.in_service(),
            any_pole_closed(device, self.breaker),
            memory(),
        )
        working = enabled & invert(latch(ordered.value & closed, invert(enabled)))
        margin, reason = where(working, margin, NO), "synchronism check (25)"
        ordered.store(
            operate(device, "close", self.breaker, margin, self.delay_s, self.breaker_s, reason)
        )
        self.steer(device, mismatch, working & invert(closed) & filled)

    def steer(self, device: Device, mismatch: Mismatch, working: Real) -> None:
        """A check steers nothing."""


def _wrapped(angle: Real) -> Real:
    return angle - math.tau * nearest(angle * (1 / math.tau))


def _setpoints(value: Any) -> Any:
    keys = [value] if isinstance(value, str) else value
    for key in keys if isinstance(keys, list | tuple) else ():
        if isinstance(key, str) and not all(key.partition(".")):
            raise ValueError(f"{key!r} is not a set-point\nWrite it as in G1.governor.speed_ref.")
    return keys


Setpoints = Annotated[tuple[str, ...], BeforeValidator(_setpoints)]


class Synchroniser(SyncCheck):
    """A closed loop: while `enabled` it moves the island's set-points, and closes as 25 does.

    The voltage settles with `voltage_s`. The slip settles with `frequency_s`, on a target that is
    proportional to the angle, so that the island comes to rest in phase.
    """

    angle_deg: float = Field(3.0, gt=0, le=180, description="the largest angle between them")
    dv_pu: Positive = Field(0.01, description="the largest difference in voltage")
    speed: Setpoints = Field(min_length=1, description='as "G1.governor.speed_ref"; or a list')
    voltage_setpoints: Setpoints = Field((), alias="voltage", description='as "G1.exciter.vref"')
    speed_gain: Positive = Field(1.0, description="set-point per unit of speed: 1 / droop for pref")
    frequency_s: Span = Field(0.5, description="time constant of the slip")
    voltage_s: Span = Field(1.0, description="time constant of the voltage")
    approach_hz: Positive = Field(
        0.2, description="the largest slip with which it closes the angle"
    )

    def steer(self, device: Device, mismatch: Mismatch, working: Real) -> None:
        per_radian = 1 / (math.tau * 3 * self.frequency_s)  # a damping ratio of 0.87
        target = clip(-per_radian * mismatch.angle, -self.approach_hz, self.approach_hz)
        error_pu = (target - mismatch.slip_hz) * (math.tau / device.omega)
        moves = (
            (self.speed, self.speed_gain * error_pu / self.frequency_s),
            (self.voltage_setpoints, -mismatch.v_pu / self.voltage_s),
        )
        for keys, rate in moves:
            for element, _, setpoint in (key.partition(".") for key in keys):
                device.nudge(element, setpoint, working * rate)
