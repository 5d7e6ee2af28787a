"""A machine's controls for islands: each has two modes, and changes between them without a bump.

They have no DYR record. A mode is a key (true or false), and a set-point for events (1 or 0).
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ...kernels.equations.blocks import (
    delay,
    initial,
    lag,
    limit,
    memory,
    named,
    pi,
    setpoint,
    state,
    washout,
    without_windup,
)
from ...kernels.equations.graph import Real, maximum, minimum, sqrt, where
from ..core.parameters import Flag, NonNegative, PerUnit, Positive, Seconds
from ..core.record import Lag, Recorded, means
from ..relays.relay import Elements
from ..relays.timing import any_pole_closed
from . import Exciter, Governor, Limiter, Sensed
from .modes import mode, trim
from .regulators import resting_pi

_METER_S = 0.03  # lag of the outer loops' measurements, against the ripple in EMT
_GRID_X = 0.1  # pu
PowerFactorKey = Annotated[float | None, Field(ge=-1, le=1)]


class _Unrecorded(Recorded):
    abstract = True

    @classmethod
    def has_record(cls) -> bool:
        return False


class IslandGovernor(Governor, _Unrecorded):
    """An electronic governor on an engine or a turbine: PID, actuator and dead time.

    In droop, speed = speed_ref + droop (pref - P). Isochronous, it holds speed_ref; with the
    machines that it `shares_with`, it also evens out their loads in per unit. Only the integral
    sees the power, which leaves the swings against a grid their damping.
    """

    isochronous: Flag = means("the mode; an event sets 1 or 0", False)
    droop: Positive = means("pu of speed per pu of power; also the gain of load sharing", 0.04)
    kp: NonNegative = means("proportional gain", 15.0)
    ki: Positive = means("integral gain, per second", 20.0)
    kd: NonNegative = means("derivative gain, in seconds", 0.0)
    td: Lag = means("filter of the derivative", 0.02)
    actuator_s: Seconds = means("lag of the fuel actuator", 0.05)
    engine_s: Seconds = means("dead time of the engine", 0.02)
    meter_s: Lag = means("lag of the measured power", 0.05)
    pmax: PerUnit = means("most power", 1.0)
    pmin: PerUnit = means("least power", 0.0)
    transfer_s: Lag = means("time constant with which the droop fades in and out", 0.5)
    shares_with: Elements | None = means("the other machines on its load-sharing line", None)

    def control(self, unit: Sensed) -> Real:
        p = named("load_pu", lag(unit.p, self.meter_s))
        isochronous = mode("isochronous", self.isochronous)
        share = lag(isochronous, self.transfer_s)
        pref = setpoint("pref", start=unit.p)
        slow = setpoint("speed_ref", start=unit.speed) - unit.speed
        wanted = pref + share * (self._shared_load(unit, p, isochronous) - pref)
        error = slow + self.droop * (wanted - p)
        # In droop the proportional part lasts, and the integral needs the room to offset it.
        proportional = self.kp * slow
        room = self.pmin - maximum(proportional, 0.0), self.pmax - minimum(proportional, 0.0)
        integral = state(guess=unit.p, limits=room)
        unlimited = integral.value + proportional + washout(slow, self.kd, self.td)
        demand = limit(unlimited, self.pmin, self.pmax, "demand")
        # Units that start with unequal loads are steady but for the sharing, which then begins.
        integral.obeys(without_windup(self.ki * error, unlimited - demand), steady=slow)
        return delay(lag(demand, self.actuator_s, name="fuel"), self.engine_s)

    def _shared_load(self, unit: Sensed, own: Real, isochronous: Real) -> Real:
        """The mean load of the isochronous machines on its line that are in service."""
        device = unit.device
        on_line = named("sharing", isochronous * any_pole_closed(device, None))
        total, count = own, 1.0
        for other in self.shares_with or ():
            counts = on_line * device.read(other, "governor.sharing")
            total, count = total + counts * device.read(other, "governor.load_pu"), count + counts
        return total / count


class _HoldsPowerFactor(_Unrecorded):
    abstract = True

    pf_control: Flag = means("the mode; an event sets 1 or 0", False)
    pf: PowerFactorKey = means("negative absorbs; default: it holds the set-point qref", None)
    pf_s: Lag = means("time constant of that control on a grid of 0.1 pu, and of leaving it", 1.0)
    trim_max: Positive = means("the most by which it moves the voltage reference", 0.1)

    @model_validator(mode="after")
    def _has_a_ratio(self) -> Self:
        if self.pf == 0:
            raise ValueError("pf = 0 leaves the reactive power open\nLeave it out, and set qref.")
        return self

    def reactive_trim(self, unit: Sensed) -> Real:
        """What is added to the voltage reference."""
        if self.pf is None:
            wanted = setpoint("qref", start=unit.q)
        else:
            wanted = maximum(lag(unit.p, _METER_S), 0.0) * sqrt(1 - self.pf**2) / self.pf
        error, on = _GRID_X * (wanted - lag(unit.q, _METER_S)), mode("pf_control", self.pf_control)
        return named("trim", trim(on, error, self.pf_s, (-self.trim_max, self.trim_max)))


class PowerFactor(Limiter, _HoldsPowerFactor):
    """Control of the power factor or the reactive power, around any exciter."""

    def control(self, unit: Sensed) -> Real:
        return self.reactive_trim(unit)


class IslandExciter(Exciter, _HoldsPowerFactor):
    """A digital PI regulator on a fast exciter. It holds the voltage on a droop line,
    v = vref - q_droop (Q - its first Q), or else the power factor."""

    tr: Seconds = means("voltage transducer", 0.02)
    q_droop: NonNegative = means("pu of voltage per pu of reactive power", 0.05)
    kp: NonNegative = means("proportional gain", 20.0)
    ki: Positive = means("integral gain, per second", 30.0)
    te: Seconds = means("exciter time constant", 0.05)
    emax: PerUnit = means("ceiling of the field voltage", 6.0)
    emin: PerUnit = means("floor of the field voltage", 0.0)

    def control(self, unit: Sensed) -> Real:
        measured = lag(unit.vc + self.q_droop * (unit.q - initial(unit.q)), self.tr)
        error = setpoint("vref", unit.vc) + self.reactive_trim(unit) + unit.vs - measured
        limits = self.emin, self.emax
        return lag(
            pi(error, self.kp, self.ki, limits=limits, name="vr", guess=unit.efd_start), self.te
        )


class _Limits(_Unrecorded):
    abstract = True

    def push(self, excess: Real, kp: Real, ki: Real, most: Real) -> Real:
        """A PI that acts only while there is an excess, and unwinds after it."""
        out = resting_pi(excess, kp, ki, (0.0, most), start=0.0)
        named("active", out > 0)
        return out


class Overexcitation(Limiter, _Limits):
    """Lets the field current pass `ifd_max` for a time that is inverse to the excess, as the
    winding's heating allows. Then it lowers the voltage reference until the current is back."""

    ifd_max: Positive = means("continuous field current")
    allowance: Positive = means("the integral of (ifd / ifd_max)^2 - 1 that is allowed, s", 10.0)
    cooling_s: Lag = means("it is ready again after this long without limiting", 30.0)
    kp: NonNegative = means("proportional gain", 0.05)
    ki: Positive = means("integral gain, per second", 0.1)
    most: Positive = means("the most by which it lowers the reference", 0.5)

    def control(self, unit: Sensed) -> Real:
        ifd, spent, limiting = lag(unit.ifd, _METER_S), memory(), memory()
        heat = state("heat", start=0.0, limits=(0.0, 2.0))
        spent.store(where(spent.value, heat.value > 0, heat.value >= 1))
        warming = ((ifd / self.ifd_max) ** 2 - 1) / self.allowance
        heat.obeys(where(spent.value, (limiting.value - 1) / self.cooling_s, warming))
        out = self.push(where(spent.value, ifd - self.ifd_max, -1.0), self.kp, self.ki, self.most)
        limiting.store(out > 0)
        return -out


class Underexcitation(Limiter, _Limits):
    """Raises the voltage reference to keep Q above a line: (q_min v^2 + slope P)."""

    q_min: PerUnit = means("the least reactive power at no load and rated voltage")
    slope: NonNegative = means("by how much that rises per unit of active power", 0.0)
    kp: NonNegative = means("proportional gain", 0.1)
    ki: Positive = means("integral gain, per second", 0.3)
    most: Positive = means("the most by which it raises the reference", 0.3)

    def control(self, unit: Sensed) -> Real:
        excess = lag(self.q_min * unit.v**2 + self.slope * unit.p - unit.q, _METER_S)
        unit.device.check(excess > 1e-6, "it starts below its under-excitation limit")
        return self.push(excess, self.kp, self.ki, self.most)
