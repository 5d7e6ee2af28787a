"""Frequency relays (81), and load shedding by frequency, its rate or voltage."""

import math
from functools import reduce
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from ...kernels.equations.blocks import latch, named
from ...kernels.equations.graph import Real, maximum, minimum, where
from ..core.device import Device
from ..core.parameters import NonNegative, Parameters, Positive, Seconds, Unit
from .measuring import Window, mean_rate
from .relay import Elements, OnBus, Protection
from .timing import NO, operate, timed_out

Span = Annotated[float, Field(gt=0, le=10), Unit("s")]


class Reading(NamedTuple):
    voltage: Window
    hz: Real
    valid: Real


class OnFrequency(OnBus):
    abstract = True

    window_s: Span = Field(0.05, description="frequency is the mean over this time")
    block_pu: NonNegative = Field(0.5, description="below this voltage, frequency is ignored")

    def read(self, device: Device, further_s: Real = 0.0) -> Reading:
        """The reading is valid once the voltage has been there for all of its windows."""
        voltage = self.voltage(device)
        present = abs(voltage.positive) - self.block_pu
        filled = timed_out(present, self.window_s + voltage.cycle.seconds + further_s)
        hz = named("frequency_hz", voltage.frequency_hz(self.window_s))
        return Reading(voltage, hz, filled | latch(0.0, present <= 0, start=1.0))

    def refuse_far_setting(self, device: Device, hz: Real) -> None:
        device.check(
            abs(hz * math.tau / device.omega - 1) > 0.5,
            f"its frequency setting is far from the case's {device.omega / math.tau:g} Hz",
            "Give the frequency itself in hertz, not per unit or a deviation.",
        )


class Underfrequency(OnFrequency, Protection):
    """81U: trips when the frequency has been below `frequency_hz` for `delay_s`."""

    frequency_hz: Positive = Field(description="setting")
    delay_s: Seconds = Field(0.1, description="definite time")

    def dynamics(self, device: Device) -> None:
        _, hz, valid = self.read(device)
        self.refuse_far_setting(device, self.frequency_hz)
        margin = where(valid, self.frequency_hz - hz, NO)
        self.trip(device, (margin, self.delay_s, "underfrequency (81U)"))


class Overfrequency(OnFrequency, Protection):
    """81O: trips when the frequency has been above `frequency_hz` for `delay_s`."""

    frequency_hz: Positive = Field(description="setting")
    delay_s: Seconds = Field(0.1, description="definite time")

    def dynamics(self, device: Device) -> None:
        _, hz, valid = self.read(device)
        self.refuse_far_setting(device, self.frequency_hz)
        margin = where(valid, hz - self.frequency_hz, NO)
        self.trip(device, (margin, self.delay_s, "overfrequency (81O)"))


class ROCOF(OnFrequency, Protection):
    """81R: trips when the frequency has risen or fallen faster than `rate_hz_s` for `delay_s`."""

    rate_hz_s: Positive = Field(description="setting")
    rate_window_s: Span = Field(0.1, description="the rate is the mean over this time")
    delay_s: Seconds = Field(0.1, description="definite time")

    def dynamics(self, device: Device) -> None:
        _, hz, valid = self.read(device, self.rate_window_s)
        rate = named("rate_hz_s", mean_rate(device, hz, self.rate_window_s))
        margin = where(valid, abs(rate) - self.rate_hz_s, NO)
        self.trip(device, (margin, self.delay_s, "rate of change of frequency (81R)"))


class SheddingStage(Parameters):
    """Loads that go together, once all of the conditions given have held for `delay_s`."""

    loads: Elements = Field(description="what it opens: any element, or a list")
    below_hz: Positive | None = Field(None, description="the frequency is lower")
    falling_hz_s: Positive | None = Field(None, description="the frequency falls faster")
    below_pu: Positive | None = Field(None, description="the positive-sequence voltage is lower")
    delay_s: Seconds = Field(0.1, description="definite time")

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if not self.given("below_hz", "falling_hz_s", "below_pu"):
            raise ValueError("the stage has no condition\nGive below_hz, falling_hz_s or below_pu.")
        return self


class LoadShedding(OnFrequency):
    """Sheds loads in stages, each with its own settings and timer."""

    stages: tuple[SheddingStage, ...] = Field(min_length=1, description="a table for each")
    rate_window_s: Span = Field(0.1, description="the rate of frequency is the mean over this time")

    def dynamics(self, device: Device) -> None:
        by_rate = any(stage.falling_hz_s is not None for stage in self.stages)
        reading = self.read(device, self.rate_window_s if by_rate else 0.0)
        rate = mean_rate(device, reading.hz, self.rate_window_s) if by_rate else 0.0
        enabled, shed = self.in_service(), []
        for number, stage in enumerate(self.stages, 1):
            margins = self._margins(device, stage, reading, rate)
            margin = where(enabled, reduce(minimum, margins.values()), NO)
            reason = f"load shedding, stage {number}: {' and '.join(margins)}"
            orders = [
                operate(device, "open", load, margin, stage.delay_s, self.breaker_s, reason)
                for load in stage.loads
            ]
            shed.append(latch(reduce(maximum, orders)))
        named("tripped", named("stages_shed", sum(shed)) > 0)

    def _margins(
        self, device: Device, stage: SheddingStage, reading: Reading, rate: Real
    ) -> dict[str, Real]:
        margins = {}
        if stage.below_hz is not None:
            self.refuse_far_setting(device, stage.below_hz)
            margins["underfrequency"] = where(reading.valid, stage.below_hz - reading.hz, NO)
        if stage.falling_hz_s is not None:
            margins["falling frequency"] = where(reading.valid, -rate - stage.falling_hz_s, NO)
        if stage.below_pu is not None:
            margins["undervoltage"] = stage.below_pu - abs(reading.voltage.positive)
        return margins
