"""The families of a machine's controls, and what they can see of it."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ...kernels.equations.blocks import lag, setpoint
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real
from ..core.device import Device
from ..core.record import Recorded
from .remote import frequency_error, remote_voltage


@dataclass
class Terminal:
    """A unit's terminal as its controls see it, in per unit of its own base."""

    device: Device
    mva: Real
    voltage: Complex
    current: Complex
    v: Real  # the magnitude of `voltage`
    p: Real
    q: Real

    def voltage_at(self, bus: Any) -> Complex:
        """The voltage of the bus that a control's field names; for None, the unit's own."""
        return self.voltage if bus is None else remote_voltage(self.device, bus)

    def frequency_error(self, bus: Any = None) -> Real:
        """That bus's frequency less the nominal, in per unit, filtered over two cycles."""
        return frequency_error(self.device, self.voltage_at(bus))


@dataclass
class Sensed(Terminal):
    """A machine as its controls see it."""

    speed: Real  # 1 at nominal
    torque: Real
    ifd: Real
    efd_start: Real  # close to the initial field voltage: a guess for states that need one
    pm: Real = None  # for stabilisers and exciters
    vs: Real = 0.0  # the stabiliser's and the limiters' outputs, for exciters
    vst: Real = 0.0  # the stabiliser's part of `vs`
    vc: Real = None  # `v`, with load compensation if the machine has any


class Exciter(Recorded):
    """Write `field_voltage`; or `control`, if the model needs more than the voltage error."""

    family: ClassVar[str] = "exciter"
    slot = "exciter"

    def control(self, unit: Sensed) -> Real:
        """The field voltage."""
        return self.field_voltage(self.voltage_error(unit))

    def voltage_error(self, unit: Sensed) -> Real:
        """vref - v + vs. A field named `tr` is the lag of the voltage transducer."""
        tr = next((getattr(self, key) for key in ("tr", "Tr", "TR") if hasattr(self, key)), 0.0)
        return setpoint("vref", unit.vc) - lag(unit.vc, tr) + unit.vs

    def field_voltage(self, error: Real) -> Real:
        raise NotImplementedError


class Governor(Recorded):
    """Write `power`; or `control`, if the model needs more than the speed."""

    family: ClassVar[str] = "governor"
    slot = "governor"

    def control(self, unit: Sensed) -> Real:
        """The mechanical power."""
        return self.power(unit.speed - 1, setpoint("pref", unit.p))

    def power(self, speed_error: Real, reference: Real) -> Real:
        raise NotImplementedError


class Stabiliser(Recorded):
    """Write `control`, whose result is added to the exciter's voltage error."""

    family: ClassVar[str] = "stabiliser"
    slot = "stabiliser"

    def control(self, unit: Sensed) -> Real:
        raise NotImplementedError


class Limiter(Recorded):
    """An excitation limiter or an outer loop. Its `control` is added to the voltage error too."""

    family: ClassVar[str] = "limiter"
    slot = "limiters"

    def control(self, unit: Sensed) -> Real:
        raise NotImplementedError


class Compensation(Recorded):
    """Write `control`, the voltage that the exciter regulates in place of the terminal's."""

    family: ClassVar[str] = "compensation"
    slot = "compensation"

    def control(self, unit: Sensed) -> Real:
        raise NotImplementedError
