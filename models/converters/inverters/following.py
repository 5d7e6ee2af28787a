"""The grid-following inverter: a current source, aligned with the voltage by a phase-locked loop.

With e the sine of the angle by which the voltage leads the loop, and w = 2 pi pll_hz:

    d(angle)/dt = slip + 2 pll_damping w e,      d(slip)/dt = w^2 e

Power orders become currents by the measured voltage. The same loop runs in both modes.
"""

import math
from itertools import pairwise
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ....kernels.equations.blocks import deadband, named, setpoint, state, table
from ....kernels.equations.complex_signal import Complex
from ....kernels.equations.graph import Real, clip, invert, maximum, minimum, sqrt
from ...core.circuit import Circuit
from ...core.device import Device
from ...core.law import Law
from ...core.parameters import DEGREE, NonNegative, Positive, either
from ...loads.regulation import Held
from ...relays.measuring import sequences
from ...relays.timing import any_pole_closed
from ...sources.generator import Generator
from .inverter import Frame, Inverter, Start, moved
from .sources import Range

_LEAK_PU = 0.01  # phasor mode: bounds the voltage if nothing takes its current
_LOCK_DEG = 45.0
_PLL_RANGE_PU = 0.2
_COAST_PU = (0.1, 0.2)  # the loop coasts below the first voltage, and has its gain above the second
_FADE_PU = 0.02  # the voltage over which it ceases
_CATEGORY_B = ((0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44))  # IEEE Std 1547-2018


class GridFollowing(Inverter):
    """Grid-following: `p_mw`, or all its source has; and `q_mvar`, `pf`, `volt_var` or `v_pu`.

    Events can set those keys, or the set-points `pref` and `qref` in per unit.
    """

    pf: float | None = Field(None, ge=-1, le=1, description="power factor; negative absorbs")
    volt_var: Literal[True] | tuple[tuple[Positive, float], ...] | None = Field(
        None, description="[v_pu, q_pu] pairs; true is the curve of IEEE 1547-2018, category B"
    )
    volt_var_s: Positive = Field(2.0, description="lag of that curve, and of holding v_pu")
    droop: Positive | None = Field(
        None, description="frequency-watt: pu of frequency per pu of power"
    )
    deadband_hz: NonNegative = Field(0.036, description="of that droop")
    response_s: Positive = Field(0.05, description="lag of the power orders")
    ramp_pu_s: Positive | None = Field(None, description="the fastest change of active power")
    meter_s: Positive = Field(0.01, description="lag of the measured voltage")
    pll_hz: Positive = Field(5.0, description="natural frequency of the phase-locked loop")
    pll_damping: Positive = Field(0.707, description="its damping ratio")
    support_gain: NonNegative = Field(2.0, description="reactive current per unit of voltage error")
    support_band_pu: NonNegative = Field(0.1, description="the error beyond which that begins")
    priority: Literal["reactive", "active"] = Field("reactive", description="at the current limit")
    cease_below_pu: Positive | None = Field(None, description="it gives no current below this")
    cease_above_pu: Positive | None = Field(None, description="nor above this")

    @model_validator(mode="after")
    def _follows(self) -> Self:
        if self.angle_deg is not None:
            raise ValueError(
                "a grid-following inverter cannot be an island's reference\n"
                'Use model = "Droop" or "VSM".'
            )
        if len(found := self.given("q_mvar", "pf", "volt_var", "v_pu")) > 1:
            raise ValueError(f"{found[0]} and {found[1]} both set the reactive power\nKeep one.")
        if self.pf == 0:
            raise ValueError("pf = 0 leaves the reactive power open\nGive q_mvar instead.")
        if self.p_mw is None and self.source is None:
            raise ValueError("it has no active power\nGive p_mw, or a source.")
        if self.regulates is not None:
            raise ValueError("it can only hold its own bus\nRemove regulates.")
        curve = self.volt_var
        if isinstance(curve, tuple) and (
            len(curve) < 2 or any(a[0] >= b[0] for a, b in pairwise(curve))
        ):
            raise ValueError(
                "volt_var is not a curve\nGive two or more pairs, with rising voltages."
            )
        return self

    @property
    def is_reference(self) -> bool:
        return False

    def held_voltage(self) -> Held | None:
        return None if self.v_pu is None else super().held_voltage()

    def own_admittance(self) -> Any:
        return _LEAK_PU + 0j

    def circuit(self, net: Circuit) -> None:
        super().circuit(net)
        net.needs_supply = self.closed is not False
        if net.study == "flow" and self.source is not None:
            low, high = self.source.at_start(self.mva)
            net.publish(least_mw=low, most_mw=high)

    def start(self, device: Device) -> Start:
        start = super().start(device)
        if self.closed is not False:
            return start
        base = device.given("kv") / math.sqrt(3)  # while open, it follows the bus
        v, v2 = sequences(device.port("grid").start("voltage"))
        return start._replace(v=v / base, v2=v2 / base)

    def _ordered_pu(self) -> Real:
        if self.p_mw is not None:
            return self.p_mw / self.mva
        return 1.0 if self.source is not None and self.source.gives_all else 0.0

    def _active(self, order: Real, allowed: Range, speed: Real, omega: float) -> Real:
        order = clip(order, *allowed)
        if self.droop is None:
            return order
        band = self.deadband_hz * (math.tau / omega)
        return clip(order - deadband(speed - 1, -band, band) / self.droop, *allowed)

    def _reactive(self, p: Real, v: Real) -> Real:
        """What the power factor or the volt-var curve asks for."""
        if self.pf is not None:
            return abs(p) * sqrt(1 - self.pf**2) / self.pf
        if self.volt_var is not None:
            return table(v, *zip(*(_CATEGORY_B if self.volt_var is True else self.volt_var)))
        return 0.0

    def steady(self, law: Law) -> None:
        allowed = Range(-math.inf, math.inf)
        if self.source is not None:
            allowed = Range(law.given("least_mw") / self.mva, law.given("most_mw") / self.mva)
        p = self._active(self._ordered_pu(), allowed, law.given("speed"), law.omega)
        v = abs(law.sequence("terminal")) * math.sqrt(3) / law.given("kv")
        q = None if self.v_pu is not None else either(self.q_mvar, self._reactive(p, v) * self.mva)
        unit = object.__new__(type(self))  # as a generator, with the powers that its controls order
        object.__setattr__(unit, "__dict__", vars(self) | {"p_mw": p * self.mva, "q_mvar": q})
        Generator.steady(unit, law)

    def dynamics(self, device: Device) -> None:
        port = device.port("bridge", device.given("kv"), self.mva)
        grid = device.port("grid", device.given("kv")).voltage
        frame, voltage, v = self._phase_locked_loop(device, grid)
        allowed = self.power_range(device, self.terminal_power(device, port)[0].real)
        running = any_pole_closed(device, None) * invert(self.protect(device, frame.speed))
        power = self._power(device, allowed, frame.speed, v, running)
        order = self._current(device, power, v) * running + device.given("capacitor") * v
        if device.emt:
            self.control_current(
                device, port, frame, self.fed_forward(device, frame, voltage), order
            )
        else:
            # Above the voltage that the DC link allows, the bridge takes current back.
            beyond = maximum(1 - self.emf_max_pu / maximum(abs(port.voltage), 1.0), 0.0)
            back = port.voltage * (beyond / self.filter_x)
            self.inject(device, (order + _LEAK_PU * v) * frame.now - back)

    def _phase_locked_loop(self, device: Device, grid: Complex) -> tuple[Frame, Complex, Real]:
        """The frame, the voltage in it, and the measured magnitude."""
        natural, first = math.tau * self.pll_hz, self.start(device).v.angle()
        angle = state(start=first)
        limits = (1 - _PLL_RANGE_PU, 1 + _PLL_RANGE_PU)
        speed = state("speed_pu", start=device.given("speed"), limits=limits)
        frame = Frame(Complex.polar(1.0, angle.value), Complex.polar(1.0, first), speed.value)
        voltage = grid * frame.now.conjugate()
        measured = self.lagged_voltage(device, frame, voltage, self.meter_s)
        v = abs(measured)
        gain = clip((v - _COAST_PU[0]) / (_COAST_PU[1] - _COAST_PU[0]), 0.0, 1.0)
        error = voltage.imag * gain / maximum(abs(voltage), maximum(v, _COAST_PU[1]))
        speed.obeys(error * (natural**2 / device.omega))
        angle.obeys(device.omega * (speed.value - 1) + 2 * self.pll_damping * natural * error)
        named("pll_angle_deg", angle.value / DEGREE)
        named("pll_frequency_hz", speed.value * (device.omega / math.tau))
        named("pll_locked", abs(named("pll_error_deg", measured.angle() / DEGREE)) < _LOCK_DEG)
        return frame, voltage, v

    def _power(
        self, device: Device, allowed: Range, speed: Real, v: Real, running: Real
    ) -> Complex:
        """The orders for P and Q, after their lags."""
        pref = setpoint("pref", start=self._ordered_pu()) + moved(self.p_mw) / self.mva
        qref = setpoint("qref", start=either(self.q_mvar, 0.0) / self.mva)
        p, q = (state(start=device.given(key) / self.mva) for key in ("p_mw", "q_mvar"))
        rate = (
            self._active(pref, allowed, speed, device.omega) * running - p.value
        ) / self.response_s
        p.obeys(rate if self.ramp_pu_s is None else clip(rate, -self.ramp_pu_s, self.ramp_pu_s))
        active = clip(p.value, *allowed)
        if self.v_pu is None:
            wanted = qref + moved(self.q_mvar) / self.mva + self._reactive(active, v)
            q.obeys(
                wanted * running - q.value, self.volt_var_s if self.volt_var else self.response_s
            )
        else:  # an integrator, whose time constant is volt_var_s on a grid of 0.1 pu
            error = self.v_pu * device.given("bus_kv") / device.given("kv") - v
            wanted = clip(q.value + 10 * error + qref, -self.i_max_pu, self.i_max_pu)
            q.obeys(wanted * running - q.value, self.volt_var_s)
        return Complex(active, q.value)

    def _current(self, device: Device, power: Complex, v: Real) -> Complex:
        """The limited current for the terminals, in the loop's frame."""
        start = self.start(device)
        # The orders are totals, so the positive sequence makes up for what the negative takes.
        positive = start.v * (start.i - device.given("capacitor") * start.v).conjugate()
        power = power + positive - Complex(device.given("p_mw"), device.given("q_mvar")) / self.mva
        first = abs(start.v)
        band = (
            minimum(-self.support_band_pu, 1 - first),
            maximum(self.support_band_pu, (1 - first) * (first > _COAST_PU[1])),
        )
        active, reactive = (part / maximum(v, _COAST_PU[0]) for part in (power.real, power.imag))
        reactive = reactive + self.support_gain * deadband(1 - v, *band)
        self.report_limit(active**2 + reactive**2 > self.i_max_pu**2)
        if self.priority == "reactive":
            reactive, active = _within(self.i_max_pu, reactive, active)
        else:
            active, reactive = _within(self.i_max_pu, active, reactive)
        share: Real = 1.0
        if self.cease_below_pu is not None:
            share = share * clip((v - self.cease_below_pu) / _FADE_PU, 0.0, 1.0)
        if self.cease_above_pu is not None:
            share = share * clip((self.cease_above_pu - v) / _FADE_PU, 0.0, 1.0)
        return Complex(named("ip_pu", active * share), -named("iq_pu", reactive * share))


def _within(most: Real, first: Real, second: Real) -> tuple[Real, Real]:
    """Two currents at right angles; the second has what the first leaves of the limit."""
    first = clip(first, -most, most)
    room = sqrt(maximum(most**2 - first**2, 1e-8))
    return first, clip(second, -room, room)
