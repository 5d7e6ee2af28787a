"""The families of a machine's controls, and what they can see of it."""

from dataclasses import dataclass
from typing import ClassVar

from ..kernels.blocks import lag, setpoint
from ..kernels.complex_signal import Complex
from ..kernels.graph import Real
from .device import Device
from .parameters import Model


@dataclass
class Sensed:
    """A machine as its controls see it, in per unit of its own base."""

    device: Device
    mva: Real
    voltage: Complex
    current: Complex
    v: Real  # the magnitude of `voltage`
    p: Real
    q: Real
    speed: Real  # 1 at nominal
    torque: Real
    ifd: Real
    efd_start: Real  # close to the initial field voltage: a guess for states that need one
    pm: Real = None  # for stabilisers and exciters
    vs: Real = 0.0  # the stabiliser's and the limiters' outputs, for exciters


class Exciter(Model):
    """Write `field_voltage`; or `control`, if the model needs more than the voltage error."""

    family: ClassVar[str] = "exciter"

    def control(self, unit: Sensed) -> Real:
        """The field voltage. A field named `tr` is the lag of the voltage transducer."""
        measured = lag(unit.v, getattr(self, "tr", 0.0))
        return self.field_voltage(setpoint("vref", unit.v) - measured + unit.vs)

    def field_voltage(self, error: Real) -> Real:
        raise NotImplementedError


class Governor(Model):
    """Write `power`; or `control`, if the model needs more than the speed."""

    family: ClassVar[str] = "governor"

    def control(self, unit: Sensed) -> Real:
        """The mechanical power."""
        return self.power(unit.speed - 1, setpoint("pref", unit.p))

    def power(self, speed_error: Real, reference: Real) -> Real:
        raise NotImplementedError


class Stabiliser(Model):
    """Write `control`, whose result is added to the exciter's voltage error."""

    family: ClassVar[str] = "stabiliser"

    def control(self, unit: Sensed) -> Real:
        raise NotImplementedError


class Limiter(Model):
    """An excitation limiter or an outer loop. Its `control` is added to the voltage error too."""

    family: ClassVar[str] = "limiter"

    def control(self, unit: Sensed) -> Real:
        raise NotImplementedError
