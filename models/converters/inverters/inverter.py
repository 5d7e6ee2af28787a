"""What all averaged inverters share: the filter, the current loop and the protection.

The outer controls order a current, which is limited. In EMT the bridge's emf makes it flow through
the filter Z. In the controls' own frame, with the terminal voltage fed forward through a short lag:

    e = v / (1 + s T) + Z i_order + K (i_order - i),      K + R = L 2 pi current_loop_hz

So an error in the current dies away at the loop's bandwidth. The term K i is a resistance in the
circuit, which keeps the loop exact and stable at any step. In phasor mode it takes no time.
There, and in the power flow, the negative sequence meets the admittance that these equations have.
"""

import math
from functools import reduce
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ....kernels.equations.blocks import elapsed, initial, memory, named, predicted, state
from ....kernels.equations.complex_signal import Complex
from ....kernels.equations.graph import Real, invert, maximum, minimum, where
from ....kernels.equations.system import System
from ...core.circuit import Circuit
from ...core.device import Device, Port
from ...core.parameters import Model, NonNegative, Positive, one_of
from ...core.wiring import Sequences, Windings
from ...loads.star import Neutral
from ...relays.measuring import Window
from ...relays.timing import NO, any_pole_closed, operate
from ...sources.generator import Generator
from .sources import EnergySource, Range
from .trips import Trips

_LONGEST_STEP = 0.25  # periods of the feed-forward's bandwidth
_SLACK = 1e-3  # pu: how far past a limit a start may lie


class Start(NamedTuple):
    """Before the run, in per unit: the positive and negative sequences at the bridge."""

    v: Complex
    i: Complex
    v2: Complex
    i2: Complex


class Frame(NamedTuple):
    """The controls' frame: exp(j angle) now and at the start, and its speed in per unit."""

    now: Complex
    first: Complex
    speed: Real


class Vector:
    """A complex state."""

    def __init__(self, start: Complex) -> None:
        self._parts = state(start=start.real), state(start=start.imag)
        self.value = Complex(*(part.value for part in self._parts))

    def obeys(self, rate: Complex, time_constant: Real) -> None:
        self._parts[0].obeys(rate.real, time_constant)
        self._parts[1].obeys(rate.imag, time_constant)


def smoothed(value: Real, seconds: Real, start: Real) -> Real:
    """A lag that begins at `start`: the mean of a value that may ripple."""
    x = state(start=start)
    x.obeys(value - x.value, seconds)
    return x.value


def moved(parameter: Real) -> Real:
    """How far events have moved a parameter, which may be absent."""
    return 0.0 if parameter is None else parameter - initial(parameter)


class Inverter(Generator, Model):
    """An averaged inverter, grid-following or grid-forming.

    With an earthed neutral it has a zero sequence, as through a delta and star winding; that
    current is not limited.
    """

    kind = "inverter"
    family: ClassVar[str] = "inverter"
    forms_voltage: ClassVar[bool] = False

    neutral: Neutral = Field("floating", description='"earthed", "floating" or a conductor')
    i_max_pu: Positive = Field(1.2, description="current limit")
    filter_x: Positive = Field(0.15, description="filter reactance, pu")
    filter_r: NonNegative = Field(0.005, description="its resistance, pu")
    filter_b: Positive | None = Field(None, description="filter capacitor at the terminals, pu")
    damping_r: Positive = Field(0.5, description="in series with that capacitor, pu")
    current_loop_hz: Positive = Field(500.0, description="bandwidth of the current control")
    feedforward_hz: Positive = Field(1000.0, description="bandwidth of the voltage feed-forward")
    emf_max_pu: float = Field(1.5, gt=1, description="the largest emf that the DC link allows")
    source: Annotated[EnergySource | None, one_of(EnergySource)] = Field(
        None, description="PV, Battery or WindTurbine; default: one without limits"
    )
    trips: Trips | None = Field(None, description="its own protection; default: none")

    @model_validator(mode="after")
    def _is_an_inverter(self) -> Self:
        if len(self.phases) != 3:
            raise ValueError("an inverter has three phases\nFor a single one, use an injection.")
        if found := self.given("r_source_pu", "x_source_pu", "z2_source_pu"):
            raise ValueError(
                f"{found[0]} has no effect on an inverter\n"
                "Its filter and controls give its impedance."
            )
        return self

    def controls_take(self, s: Any, omega: float, loop: Any, missed: Any) -> Any:
        """By how much the outer controls lower the emf, per unit of a fast rise in voltage.

        `loop` is K + Z, and `missed` the share of that rise which the feed-forward has missed.
        """
        return 0.0

    def own_admittance(self) -> Any:
        """What the positive sequence has in parallel with its current source, outside EMT."""
        raise NotImplementedError

    def _loop_resistance(self, omega: float) -> Real:
        """K + R."""
        return self.filter_x * (math.tau / omega) * self.current_loop_hz

    def bridge_admittance(self, turning: Any, omega: float) -> Any:
        """To a voltage at `turning` times the nominal frequency; -1 is the negative sequence."""
        s, loop = 1j * omega * (turning - 1), self._loop_resistance(omega) + 1j * self.filter_x
        missed = s / (s + math.tau * self.feedforward_hz)
        taken = missed + self.controls_take(s, omega, loop, missed)
        return taken / (loop + s * self.filter_x / omega)

    def _capacitor_admittance(self, speed: Any) -> Any:
        if self.filter_b is None:
            return 0j
        return 1 / (self.damping_r + 1 / (1j * speed * self.filter_b))

    def _zero_impedance(self) -> Any:
        r, x = self.z0_source_pu or (self.filter_r, self.filter_x)
        return r + 1j * x

    def sequence_impedances(self, omega: float) -> Sequences:
        """The positive sequence is that which gives the limited current into a terminal fault."""
        beside = self._capacitor_admittance(1.0)
        negative = np.conj(self.bridge_admittance(-1.0, omega)) + beside
        return Sequences(
            1 / (1 / self._zero_impedance() + beside), 1j / self.i_max_pu, 1 / negative
        )

    def unbalance_admittances(self, speed: Any, omega: float) -> tuple[Any, Any]:
        zero, beside = self._zero_impedance(), self._capacitor_admittance(speed)
        negative = np.conj(self.bridge_admittance(-speed, omega))
        return 1 / (zero.real + 1j * zero.imag * speed) + beside, negative + beside

    def running_circuit(self, net: Circuit, windings: Windings, kv: Any) -> None:
        ohm, omega = kv**2 / self.mva, net.omega
        if self.filter_b is not None:
            charged = net.nodes(kv, len(windings)) - net.earth
            net.shunt(windings - charged, 1 / (self.damping_r * ohm))
            net.shunt(charged, c=self.filter_b / (omega * ohm))
        voltage, current = self._publish_start(net, kv, len(windings))
        zero = self._zero_impedance() * ohm
        if net.study == "emt":
            r, l = self._loop_resistance(omega) * ohm, self.filter_x * ohm / omega
            z = r + 1j * l * net.given("omega")
            turns = np.exp(-1j * math.tau / 3 * np.arange(3))
            emfs = [
                (voltage[0] + z * current[0]) * turn + (voltage[1] + z * current[1]) / turn
                for turn in turns[: len(windings)]
            ]
            r, l = Sequences(zero.real, r), Sequences(zero.imag / omega, l)
            net.series(windings, r, l, port="bridge", emf=emfs)
            return
        own = self.own_admittance() / ohm
        if net.study == "fault" and self.forms_voltage:
            own = own / np.maximum(abs(own) * ohm / self.i_max_pu, 1.0)

        def response(w: Any) -> Sequences:
            turning = w / omega
            forward, backward = (
                self.bridge_admittance(t, omega) / ohm for t in (turning, -turning)
            )
            positive = forward if net.study == "harmonic" else own
            return Sequences(
                1 / (zero.real + 1j * zero.imag * turning), positive, np.conj(backward)
            )

        injection = current[0] + own * voltage[0]
        net.shunt(windings, np.real(own), port="bridge", injection=injection, response=response)

    def _publish_start(self, net: Circuit, kv: Any, size: int) -> tuple[list[Any], list[Any]]:
        """The positive and negative sequences at the bridge, in kV and kA."""
        volt, ohm = kv / math.sqrt(3), kv**2 / self.mva
        voltages = [net.given("voltage"), 0j]
        if self.forms_voltage:  # out of service, it idles at rated voltage
            voltages[0] = np.where(abs(voltages[0]) > 0.01 * kv, voltages[0], volt)
        if size == 3:
            turns = np.exp(-1j * math.tau / 3 * np.arange(3))
            voltages[1] = sum(u * t for u, t in zip(net.given_each("legs", 3), turns)) / 3
        beside = self._capacitor_admittance(net.given("omega") / net.omega)
        negative = np.conj(self.bridge_admittance(-net.given("omega") / net.omega, net.omega))
        currents = [
            net.given("current") + beside / ohm * voltages[0],
            -negative / ohm * voltages[1],
        ]
        net.publish(
            start_voltages=[u / volt + 0j for u in voltages],
            start_currents=[i * ohm / volt + 0j for i in currents],
            capacitor=beside + 0j,
            negative_admittance=negative,
        )
        if self.source is not None:
            net.publish(**self.source.facts(self.mva, net.given("p_mw")))
        return voltages, currents

    def start(self, device: Device) -> Start:
        (v, v2), (i, i2) = device.given("start_voltages"), device.given("start_currents")
        return Start(v, i, v2, i2)

    def terminal_power(self, device: Device, port: Port) -> tuple[Complex, Complex]:
        """In per unit: now, and its mean before the run. In EMT it ripples with any unbalance."""
        start, beside = self.start(device), device.given("capacitor").conjugate()

        def both(v: Complex, i: Complex, v2: Complex, i2: Complex) -> Complex:
            return v * i.conjugate() + v2.conjugate() * i2 - beside * (v.squared() + v2.squared())

        now = both(port.voltage, port.current, port.negative("voltage"), port.negative("current"))
        return now, both(*start)

    def power_range(self, device: Device, p: Real) -> Range:
        """In per unit, what the source can give while `p` is being drawn."""
        start = self.start(device)
        device.check(
            abs(start.i) > self.i_max_pu + _SLACK,
            "the power flow asks for more current than its i_max_pu",
            "Lower its power, or raise its mva.",
        )
        if self.source is None:
            return Range(-self.i_max_pu, self.i_max_pu)
        with System.current().within("source"):
            low, high = (x / self.mva for x in self.source.running(device, self.mva, p * self.mva))
        first = device.given("p_mw") / self.mva
        device.check(
            (first > high + _SLACK) | (first < low - _SLACK),
            "the power flow asks for a power that its source cannot give or take",
            "Change p_mw or the island's load, or the source's size, charge or weather.",
        )
        return Range(low, high)

    def protect(self, device: Device, speed: Real, *more: tuple[Real, Real, str]) -> Real:
        """Trip as `trips` and `more` stages say. Returns 1 while it is tripped."""
        stages, kept, returns = list(more), memory(), 0.0
        if self.trips is not None:
            base, hz = device.given("kv") / math.sqrt(3), speed * (device.omega / math.tau)
            voltage = Window(device, "grid", "voltage", base)
            stages += self.trips.stages(device, voltage, hz)
            if self.trips.reconnect_s is not None:
                returns = self.trips.may_return(device, voltage, hz, kept.value)
                device.command("close", None, where(returns, 1.0, NO), reason="the grid is normal")
        orders = [operate(device, "open", None, *stage[:2], 0.0, stage[2]) for stage in stages]
        was_closed = memory(closed := any_pole_closed(device, None))
        closed_again = was_closed.store(closed) > was_closed.value
        named("tripped", kept.store(reduce(maximum, orders, kept.value * invert(closed_again))))
        return kept.value

    def circuit(self, net: Circuit) -> None:
        super().circuit(net)
        if net.study in ("emt", "phasor"):
            net.sense("grid", net.pins(self.bus, self.phases) - net.earth)

    @staticmethod
    def report_limit(limited: Real) -> None:
        seconds = memory()
        named("limited_s", seconds.store(seconds.value + named("limited", limited) * elapsed()))

    def fed_forward(self, device: Device, frame: Frame, voltage: Complex) -> Complex:
        """EMT: the terminal voltage as the current loop knows it, in the frame."""
        device.check(
            device.option("step_s") * self.feedforward_hz > _LONGEST_STEP,
            "the step is too long for its feedforward_hz",
            f"Keep their product below {_LONGEST_STEP}, or use the phasor mode.",
        )
        return self.lagged_voltage(device, frame, voltage, 1 / (math.tau * self.feedforward_hz))

    def control_current(
        self, device: Device, port: Port, frame: Frame, forward: Complex, order: Complex
    ) -> None:
        """EMT: drive the bridge so that `order` flows. That and `forward` are in the `frame`."""
        loop = self._loop_resistance(device.omega)
        warp = device.given("omega") / device.omega - device.given("speed")
        behind = forward + Complex(loop, self.filter_x * (frame.speed + warp)) * order
        current = port.current * frame.now.conjugate()
        expected = Complex(predicted(current.real), predicted(current.imag))
        emf = behind - expected * (loop - self.filter_r)
        share = minimum(self.emf_max_pu / abs(emf), 1.0)
        named("emf_pu", abs(emf) * share)
        peak = device.given("kv") * math.sqrt(2 / 3)
        value = (behind - emf * (1 - share)) * frame.now * device.carrier * peak
        device.add_drive("bridge", "alpha", 0, value.real, peak, fitted=False)
        device.add_drive("bridge", "beta", 0, value.imag, peak, fitted=False)

    def inject(self, device: Device, current: Complex, sequence: str = "positive") -> None:
        """Phasor mode: drive the current source, in per unit."""
        base, channel = (
            self.mva / (math.sqrt(3) * device.given("kv")),
            0 if device.balanced else sequence,
        )
        for part, value in enumerate((current.real, current.imag)):
            device.add_drive("bridge", channel, part, value * base, base, fitted=False)

    def lagged_voltage(self, device: Device, frame: Frame, voltage: Complex, t: Real) -> Complex:
        """A lag of the voltage in the frame, which in EMT starts with its steady ripple."""
        start = self.start(device)
        ripple = start.v2.conjugate() / Complex(1.0, -2 * device.omega * t) if device.emt else 0.0
        lagged = Vector((start.v + ripple) * frame.first.conjugate())
        lagged.obeys(voltage - lagged.value, t)
        return lagged.value
