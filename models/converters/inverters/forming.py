"""Grid-forming inverters: an emf behind a virtual impedance, whose current is limited.

The emf E turns at a speed that the active power sets, and an integrator holds the terminal voltage
on a droop line. The current that E would drive through the virtual impedance,

    (X / omega) di/dt = E - v - (R + j X) i,

is the order for the current loop; phasor mode has no di/dt. Where |I1| + |I2| is beyond `i_max_pu`,
both sequences are scaled down. So the currents stay sinusoidal, and still pull toward synchronism.
"""

import math
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from ....kernels.equations.blocks import delayed, feedback, named, setpoint, state
from ....kernels.equations.complex_signal import Complex
from ....kernels.equations.graph import Real, clip, maximum, minimum, nearest, where
from ...controls.modes import mode, trim
from ...core.device import Device, Port
from ...core.parameters import DEGREE, Flag, NonNegative, Positive, Seconds
from .inverter import Frame, Inverter, Vector, moved, smoothed

_EMF_PU = (0.3, 1.6)
_WINDUP = 0.1  # the share by which the order is cut when the voltage integrator has stopped
_OVERLOAD_PU = 0.02  # of power beyond its source's, which the DC link is taken to bear
_SHED_GAIN, _SHED_S = 0.5, 0.2  # the PI that takes its power back within its source's range
_MOST_RELIEF_PU = 5.0
_GRAIN, _NEAR = 2.0**50, 0.02
_GRID_X = 0.1  # pu: on such a grid the reactive power settles with restore_s


class GridForming(Inverter):
    """A subclass gives `turning`. With an `angle_deg`, or no `p_mw`, it is its island's reference.

    Its set-points are `pref`, `qref`, `vref` and `speed_ref`, in per unit.
    """

    abstract = True
    forms_voltage: ClassVar[bool] = True

    droop: Positive = Field(0.04, description="pu of frequency per pu of active power")
    q_droop: NonNegative = Field(0.05, description="pu of voltage per pu of reactive power")
    virtual_x: Positive = Field(0.25, description="the reactance behind which its emf stands, pu")
    virtual_r: Positive = Field(0.1, description="its resistance, pu")
    meter_s: Positive = Field(0.02, description="lag of the measured powers and voltage")
    voltage_s: Positive = Field(0.1, description="integral time of the voltage control")
    synchronises_on: Literal["measured", "unlimited"] = Field(
        "measured", description='"unlimited": the power that would flow with no current limit'
    )
    isochronous: Flag = Field(False, description="restore the frequency; an event sets 1 or 0")
    q_control: Flag = Field(False, description="hold qref, not the voltage; an event sets 1 or 0")
    restore_s: Positive = Field(1.0, description="time constant of those two, and of leaving them")
    overload_s: Seconds = Field(
        2.0, description="it trips after this long beyond its source's power"
    )

    @model_validator(mode="after")
    def _stays_tripped(self) -> Self:
        if self.trips is not None and self.trips.reconnect_s is not None:
            raise ValueError(
                "a grid-forming inverter cannot reconnect by itself\n"
                "Close it with a SyncCheck relay."
            )
        if self.regulates is not None:
            raise ValueError("it can only hold its own bus\nRemove regulates.")
        return self

    def turning(
        self, device: Device, reference: Real, pref: Real, p: Real, first: Real
    ) -> tuple[Real, Real]:
        """Its speed, and the speed of its emf. `p` is the power, which starts at `first`."""
        raise NotImplementedError

    def own_admittance(self) -> Any:
        return 1 / (self.virtual_r + 1j * self.virtual_x)

    def _lead(self) -> Real:
        """The share of the virtual inductor's voltage that is fed forward: what the filter needs
        to follow it. That cancels the current loop's lag, which would feed a grid's resonance."""
        return minimum(self.filter_x / self.virtual_x, 1.0)

    def controls_take(self, s: Any, omega: float, loop: Any, missed: Any) -> Any:
        inductor = s * self.virtual_x / omega
        order = 1 / (self.virtual_r + 1j * self.virtual_x + inductor)
        return loop * order + self._lead() * (inductor * order - missed)

    def dynamics(self, device: Device) -> None:
        port, start = device.port("bridge", device.given("kv"), self.mva), self.start(device)
        first = start.v + Complex(self.virtual_r, self.virtual_x) * start.i
        first_angle = start.v.angle() + (first * start.v.conjugate()).angle()
        angle, emf = state(start=first_angle), state("e_pu", start=abs(first), limits=_EMF_PU)
        speed = feedback()
        frame = Frame(Complex.polar(1.0, angle.value), Complex.polar(1.0, first_angle), speed.value)
        wanted, share = self._drive(device, port, frame, emf.value)
        self.report_limit(share < 1)

        power, first_power = self.terminal_power(device, port)
        p = power.real
        if self.synchronises_on == "unlimited":
            p = p + (port.voltage * (wanted * frame.now).conjugate()).real * (1 - share)
        reference = setpoint("speed_ref", start=device.given("speed"))
        pref = self._power_order(device, power.real, first_power.real, reference, speed.value)
        own, of_emf = self.turning(device, reference, pref, p, first_power.real)
        speed.close(named("speed_pu", own))
        angle.obeys(device.omega * (of_emf - 1))
        device.turns("bridge", of_emf)
        named("angle_deg", angle.value / DEGREE)

        error = self._voltage_error(device, abs(port.voltage), power.imag, first_power.imag)
        emf.obeys(error * clip(1 - (1 - share) / _WINDUP, 0.0, 1.0), self.voltage_s)

    def _drive(self, device: Device, port: Port, frame: Frame, emf: Real) -> tuple[Complex, Real]:
        """The current that the emf asks for, in the frame, and the share of it that flows."""
        z, voltage = Complex(self.virtual_r, self.virtual_x), port.voltage * frame.now.conjugate()
        if device.emt:
            start = self.start(device)
            ripple = -start.v2.conjugate() / z.conjugate()
            steady, ripple = (part * frame.first.conjugate() for part in (start.i, ripple))
            wanted = Vector(steady + ripple)
            wanted.obeys(emf - voltage - z * wanted.value, self.virtual_x / device.omega)
            share = minimum(self.i_max_pu / _envelope(device, wanted.value, steady, ripple), 1.0)
            forward = self.fed_forward(device, frame, voltage)
            forward = forward + (emf - forward - z * wanted.value) * (self._lead() * share**4)
            self.control_current(device, port, frame, forward, wanted.value * share)
            return wanted.value, share
        current = (emf - voltage) / z
        negative = port.negative("voltage") * device.given("negative_admittance")
        share = minimum(self.i_max_pu / (abs(current) + abs(negative)), 1.0)
        share = _tamed(share, abs(port.current - current * share * frame.now) / self.i_max_pu)
        self.inject(device, (emf / z - current * (1 - share)) * frame.now)
        if not device.balanced:
            self.inject(device, negative * (1 - share), "negative")
        return current, share

    def _power_order(
        self, device: Device, p: Real, first: Real, reference: Real, speed: Real
    ) -> Real:
        """`pref`, with what restores the frequency, less what its source cannot give."""
        low, high = self.power_range(device, p)
        pref = setpoint("pref", start=first) + moved(self.p_mw) / self.mva
        room = minimum(low - pref, 0.0), maximum(high - pref, 0.0)
        restores = mode("isochronous", self.isochronous)
        pref = pref + trim(restores, (reference - speed) / self.droop, self.restore_s, room)
        if self.source is None:
            self.protect(device, speed)
            return pref
        mean = smoothed(p, self.meter_s, first)
        beyond = maximum(mean - high, low - mean) - _OVERLOAD_PU
        self.protect(device, speed, (beyond, self.overload_s, "its source cannot follow the load"))
        return clip(pref, low, high) - _relief(mean - high) + _relief(low - mean)

    def _voltage_error(self, device: Device, v: Real, q: Real, first_q: Real) -> Real:
        first = abs(self.start(device).v)
        vref = setpoint("vref", start=first) + moved(self.v_pu) * device.given(
            "bus_kv"
        ) / device.given("kv")
        qref = setpoint("qref", start=first_q) + moved(self.q_mvar) / self.mva
        short = qref - smoothed(q, self.meter_s, first_q)
        held = trim(
            mode("q_control", self.q_control), _GRID_X * short, self.restore_s, (-0.15, 0.15)
        )
        return vref + held + self.q_droop * short - smoothed(v, self.meter_s, first)


def _envelope(device: Device, current: Complex, steady: Complex, ripple: Complex) -> Real:
    """|I1| + |I2| of a space vector, which is never less than its size. In a quarter of a cycle
    the negative sequence turns half way round the frame, and the positive not at all."""
    quarter = math.pi / (2 * device.omega)

    def past(t: Real) -> Complex:
        return steady + ripple * Complex.polar(1.0, -2 * device.omega * t)

    before = Complex(
        delayed(current.real, quarter, lambda t: past(t).real),
        delayed(current.imag, quarter, lambda t: past(t).imag),
    )
    return (abs(current + before) + abs(current - before)) / 2


def _tamed(share: Real, mismatch: Real) -> Real:
    """The same value, whose slope Newton's method sees only once the `mismatch` is small.

    From afar it would leap across the limiter and back. A fixed share closes in from one side.
    """
    fixed = nearest(share * _GRAIN) / _GRAIN  # rounding has no slope
    return where(mismatch < _NEAR, share, fixed)


def _relief(excess: Real) -> Real:
    """A PI that acts only while there is an excess, and unwinds after it."""
    integral = state(start=0.0, limits=(0.0, _MOST_RELIEF_PU))
    integral.obeys(excess, _SHED_S)
    return maximum(integral.value + _SHED_GAIN * excess, 0.0)


class Droop(GridForming):
    """Grid-forming, by droop on the measured power: speed = speed_ref + droop (pref - P)."""

    def turning(
        self, device: Device, reference: Real, pref: Real, p: Real, first: Real
    ) -> tuple[Real, Real]:
        speed = reference + self.droop * (pref - smoothed(p, self.meter_s, first))
        return speed, speed


class VSM(GridForming):
    """A virtual synchronous machine: 2 h d(speed)/dt = pref - P - (speed - speed_ref) / droop.

    The emf leads that speed by `damping` times the right-hand side, which needs no PLL.
    """

    h: Positive = Field(2.0, description="inertia constant, s")
    damping: NonNegative = Field(0.01, description="pu of speed per pu of accelerating power")

    def turning(
        self, device: Device, reference: Real, pref: Real, p: Real, first: Real
    ) -> tuple[Real, Real]:
        speed = state(start=device.given("speed"))
        surplus = pref - p - (speed.value - reference) / self.droop
        speed.obeys(surplus, 2 * self.h)
        return speed.value, speed.value + self.damping * surplus
