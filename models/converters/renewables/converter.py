"""What all grid-following converters share: a current source that is aligned with the voltage.

A model orders an active and a reactive current, i_p and i_q, in per unit of its rating. Both are
positive when generated. In phasor mode the network receives (i_p - j i_q) V / |V|.

In EMT the converter is an emf behind its filter inductance. A phase-locked loop gives the frame,
and a proportional current controller with voltage feed-forward makes the order flow:

    e = v / (1 + s T_ff) + (R + j X) i + X / (omega T_i) (i_order - i)

This leaves the first-order lag T_i from order to current. Towards the network it is passive at
every frequency, so it needs no snubber.
"""

import math
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np

from ....kernels.equations.blocks import lag, named, predicted, state
from ....kernels.equations.complex_signal import Complex
from ....kernels.equations.graph import Real, clip, maximum, minimum, where
from ...controls import Terminal
from ...controls.remote import sense_remote_buses
from ...core.circuit import Circuit
from ...core.device import Device, Port
from ...core.parameters import NonNegative, Positive, Unit
from ...core.record import Lag, Recorded, means
from ...core.wiring import Sequences, Windings
from ...sources.generator import Generator

OPEN_PU = 1e6  # the impedance of a path that carries no current
UNEARTHED_PU = 1e3  # of the zero sequence; much more would round away the filter's own
LOCK_LOST_PU, LOCKED_PU = 0.15, 0.45  # phasor mode: between these, the PLL takes over the angle
# Likewise between these shares of the voltage that converters' own currents make. At a share of 1
# the angle of a current that follows its voltage has no solution.
GRID_MADE, SELF_MADE = 0.6, 0.9
CAP_MARGIN_PU = 0.1
PLL_DAMPING = 0.8


class Currents(NamedTuple):
    active: Real
    reactive: Real


class Converter(Generator, Recorded):
    """A wind, solar or battery plant, as one of the WECC generic models.

    A subclass gives `currents`, and is chosen by `model` in `[converter.Name]`.
    """

    kind = "converter"
    family: ClassVar[str] = "converter"

    pll_hz: Positive = means("natural frequency of the phase-locked loop", 5.0)
    filter_x: Annotated[Positive, Unit("pu")] = means("EMT: filter reactance", 0.15)
    filter_r: Annotated[NonNegative, Unit("pu")] = means("EMT: filter resistance", 0.003)
    current_lag_s: Lag = means("EMT: response time of the current control", 0.0005)
    feedforward_s: Lag = means("EMT: filter of the voltage feed-forward", 0.001)
    meter_s: Lag = means("EMT: filter of the voltage magnitude that the model sees", 0.01)
    emf_max_pu: Positive = means("the largest emf that the DC link allows", 1.6)

    def currents(self, unit: Terminal) -> Currents:
        """The ordered currents. They may depend on `unit.p` and `unit.q` only through states."""
        raise NotImplementedError

    def sequence_impedances(self, omega: float) -> Sequences:
        """No zero sequence flows. The negative sequence meets the current controller."""
        gain = self.filter_x / (omega * self.current_lag_s)
        negative = (gain + 2j * self.filter_x) * (1 + 1 / (2j * omega * self.feedforward_s))
        return Sequences(UNEARTHED_PU + 0j, OPEN_PU + 0j, negative)

    def running_circuit(self, net: Circuit, windings: Windings, kv: Any) -> None:
        ohm, voltage, current = kv**2 / self.mva, net.given("voltage"), net.given("current")
        sense_remote_buses(net)
        self.meters(net)
        if net.study == "emt":
            r, l = self.filter_r * ohm, self.filter_x * ohm / net.omega
            emf = voltage + (r + 1j * l * net.given("omega")) * current
            net.series(
                windings, Sequences(UNEARTHED_PU * ohm, r), Sequences(l, l), port="bridge", emf=emf
            )
            return
        net.publish(rated_ka=self.mva / (math.sqrt(3) * kv) * np.exp(1j * net.given("bus_angle")))
        paths = [1 / (z * ohm) for z in self.sequence_impedances(net.omega)]
        net.shunt(
            windings,
            np.real(paths[1]),
            port="bridge",
            injection=current + paths[1] * voltage,
            response=lambda _: Sequences(*paths),
        )

    def meters(self, net: Circuit) -> None:
        """Add what the controls measure on other elements."""

    def dynamics(self, device: Device) -> None:
        port = device.port("bridge", device.given("kv"), self.mva)
        voltage, current = port.voltage, port.current
        frame, frequency = self._phase_locked_loop(device, voltage)
        closed = device.is_closed(None)
        v = where(closed, abs(voltage), 1.0)  # while open, it idles as at rated voltage
        v = lag(v, self.meter_s) if device.emt else v
        power = voltage * current.conjugate()
        active, reactive = self.currents(
            Terminal(device, self.mva, voltage, current, v, power.real, power.imag)
        )
        order = Complex(named("ip_pu", active), -named("iq_pu", reactive)) * closed
        if device.emt:
            self._control_current(device, port, order, frame, frequency)
            return
        # Close to a fault the converter's own current sets the voltage, which then gives no angle.
        trust = clip((v - LOCK_LOST_PU) / (LOCKED_PU - LOCK_LOST_PU), 0.0, 1.0)
        # So it does on a weak grid, where this plant and its neighbours make most of the voltage.
        weakness = device.trial_voltage("bridge", "rated_ka", "positive")
        own_share = weakness * (math.sqrt(3) / device.given("kv")) * abs(order) / maximum(v, 1e-3)
        trust = minimum(trust, clip((SELF_MADE - own_share) / (SELF_MADE - GRID_MADE), 0.0, 1.0))
        # The same holds when it is cut off from the grid, and the DC link caps its voltage.
        trust = minimum(trust, clip((self.emf_max_pu - v) / CAP_MARGIN_PU, 0.0, 1.0))
        along = voltage / maximum(v, LOCK_LOST_PU)
        capping = along * (maximum(v - self.emf_max_pu, 0.0) / self.filter_x)
        port.inject(order * (frame + (along - frame) * trust) - capping + voltage / OPEN_PU)

    def _phase_locked_loop(self, device: Device, voltage: Complex) -> tuple[Complex, Real]:
        """exp(j angle), and the frequency in per unit. With little voltage it coasts."""
        natural, start = math.tau * self.pll_hz, device.given("speed")
        angle, frequency = state(guess=device.given("bus_angle")), state(guess=start)
        frame = Complex.polar(1.0, angle.value)
        behind = (voltage * frame.conjugate()).imag
        frequency.obeys(behind * (natural**2 / device.omega), steady=frequency.value - start)
        slip = device.omega * (frequency.value - 1)
        angle.obeys(slip + 2 * PLL_DAMPING * natural * behind, steady=behind)
        named("pll_angle_deg", angle.value * (180 / math.pi))
        named("pll_frequency_hz", frequency.value * (device.omega / math.tau))
        return frame, frequency.value

    def _control_current(
        self, device: Device, port: Port, order: Complex, frame: Complex, frequency: Real
    ) -> None:
        voltage, current = (value * frame.conjugate() for value in (port.voltage, port.current))
        forward = Complex(*(lag(part, self.feedforward_s) for part in (voltage.real, voltage.imag)))
        # Extrapolated, the current leaves the emf known before the network is solved.
        current = Complex(predicted(current.real), predicted(current.imag))
        drop = Complex(self.filter_r, self.filter_x * frequency) * current
        gain = self.filter_x / (device.omega * self.current_lag_s)
        emf = forward + drop + (order - current) * gain
        port.emf(emf * frame * minimum(self.emf_max_pu / abs(emf), 1.0))
