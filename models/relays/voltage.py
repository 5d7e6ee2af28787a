"""Undervoltage (27) and overvoltage (59), with definite time."""

from pydantic import Field

from ...kernels.equations.blocks import named
from ..core.device import Device
from ..core.parameters import Positive, Seconds
from .relay import OnBus, Protection


class Undervoltage(OnBus, Protection):
    """27: trips when the lowest phase has been below `v_pu` for `delay_s`."""

    v_pu: Positive = Field(description="setting, phase to earth")
    delay_s: Seconds = Field(0.0, description="definite time")

    def dynamics(self, device: Device) -> None:
        v = named("measured_pu", self.voltage(device).lowest)
        self.trip(device, (self.v_pu - v, self.delay_s, "undervoltage (27)"))


class Overvoltage(OnBus, Protection):
    """59: trips when the highest phase has been above `v_pu` for `delay_s`."""

    v_pu: Positive = Field(description="setting, phase to earth")
    delay_s: Seconds = Field(0.0, description="definite time")

    def dynamics(self, device: Device) -> None:
        v = named("measured_pu", self.voltage(device).highest)
        self.trip(device, (v - self.v_pu, self.delay_s, "overvoltage (59)"))
