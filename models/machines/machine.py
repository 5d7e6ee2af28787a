"""What all synchronous machines share: the stator, the swing equation and the controls.

In per unit, with q leading d and generated currents positive:

    psi_d = psi''_d - x''_d i_d,    psi_q = psi''_q - x''_q i_q,    T = psi_d i_q - psi_q i_d

The network sees a flux behind the mean of the two subtransient inductances; what saliency adds
depends on the current, and is solved within the step. EMT differentiates that flux, so stator
transients and the actual speed are in it. Phasor mode takes the emf as j psi, at nominal speed,
unless the run follows the frequency.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from ...kernels.equations.blocks import named, setpoint, state
from ...kernels.equations.complex_signal import Complex, J
from ...kernels.equations.graph import Real, where
from ...kernels.equations.system import System
from ..controls import Compensation, Exciter, Governor, Limiter, Sensed, Stabiliser
from ..controls.remote import sense_remote_buses
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.parameters import DEGREE, NonNegative, PerUnit, Positive, Seconds, either, one_of
from ..core.record import Recorded
from ..core.wiring import Sequences, Windings
from ..sources.generator import Generator
from .shaft import Shaft


class Stator(NamedTuple):
    """Per-unit values that the network and the start need."""

    ra: Real
    xd2: Real
    xq2: Real
    xq: Real  # synchronous: it places the q axis
    x0: Real


class Rotor(NamedTuple):
    """The rotor's windings, once their states exist."""

    flux: Complex  # psi''_d + j psi''_q
    ifd: Real  # 1 gives rated voltage on the air-gap line
    excite: Callable[[Real], None] | None  # takes the field voltage; None if there is no field


class SynchronousMachine(Generator, Recorded):
    """A synchronous machine, with its controls.

    A subclass gives `stator` and `rotor`, and is chosen by `model` in `[machine.Name]`.
    """

    kind = "machine"
    family: ClassVar[str] = "machine"

    h: Seconds = Field(description="inertia constant; 0 holds the speed")
    d: PerUnit = Field(0.0, description="damping torque per unit of speed error")
    mechanical: Literal["power", "torque"] = Field("power", description="what the turbine gives")
    r2: NonNegative | None = Field(None, description="negative sequence, outside EMT")
    x2: Positive | None = Field(None, description="negative sequence, outside EMT")
    x0: Positive | None = Field(None, description="zero sequence; default: the stator leakage")
    exciter: Annotated[Exciter | None, one_of(Exciter)] = None
    governor: Annotated[Governor | None, one_of(Governor)] = None
    stabiliser: Annotated[Stabiliser | None, one_of(Stabiliser)] = None
    compensation: Annotated[Compensation | None, one_of(Compensation)] = None
    limiters: tuple[Annotated[Limiter, one_of(Limiter)], ...] = ()
    shaft: Shaft | None = None

    def stator(self) -> Stator:
        raise NotImplementedError

    def rotor(self, current: Complex, start: Complex, omega: float) -> Rotor:
        """Declare the windings. `current` is i_d + j i_q, and `start` the initial psi''."""
        raise NotImplementedError

    def saturated(self, flux: Real) -> tuple[Real, Real]:
        """The shares by which the d and q axes saturate at |psi''|. They only help the start."""
        return 0.0, 0.0

    def negative_impedance(self, omega: float) -> Any:
        """Per unit, real or traced: (r2, x2)."""
        stator = self.stator()
        return stator.ra, (stator.xd2 + stator.xq2) / 2

    def sequence_impedances(self, omega: float) -> Sequences:
        ra, xd2, xq2, _, x0 = self.stator()
        r2, x2 = self.negative_impedance(omega)
        negative = either(self.r2, r2) + 1j * either(self.x2, x2)
        return Sequences(ra + 1j * either(self.x0, x0), ra + 0.5j * (xd2 + xq2), negative)

    def unbalance_admittances(self, speed: Any, omega: float) -> tuple[Any, Any]:
        zero, _, negative = self.sequence_impedances(omega)
        return 1 / (zero.real + 1j * zero.imag * speed), 1 / (
            negative.real + 1j * negative.imag * speed
        )

    def running_circuit(self, net: Circuit, windings: Windings, kv: Any) -> None:
        zero, positive, negative = (
            z * kv**2 / self.mva for z in self.sequence_impedances(net.omega)
        )
        if net.study == "fault":  # the initial short-circuit current is E'' / x''d
            positive = positive.real + 1j * self.stator().xd2 * kv**2 / self.mva

        def at(z: Any, omega: Any) -> Any:
            return z.real + 1j * z.imag * omega / net.omega

        # A unit that is out of service idles at its v_pu and angle_deg, or else at rated voltage
        # and in step with its bus.
        if self.closed is False and self.angle_deg is not None:
            net.publish(bus_angle=self.angle_deg * DEGREE)
        idle_kv = kv if self.v_pu is None or self.regulates else self.v_pu * net.kv(self.bus)
        idle = idle_kv / math.sqrt(3) * np.exp(1j * net.given("bus_angle"))
        voltage = net.given("voltage")
        voltage = np.where(abs(voltage) > 0.01 * kv, voltage, idle)
        emf = voltage + at(positive, net.given("omega")) * net.given("current")
        net.publish(start_voltage=voltage)
        sense_remote_buses(net)
        net.series(
            windings,
            Sequences(zero.real, positive.real),
            Sequences(zero.imag / net.omega, positive.imag / net.omega),
            port="stator",
            emf=emf,
            flux=True,
            response=lambda w: Sequences(*(1 / at(z, w) for z in (zero, positive, negative))),
        )

    def _start(self, device: Device, stator: Stator) -> tuple[Real, Complex, Real]:
        """The angle, psi'' and field voltage of the phasor diagram, as guesses."""
        kv = device.given("kv")
        voltage = device.given("start_voltage") * (math.sqrt(3) / kv)
        current = device.given("current") * (math.sqrt(3) * kv / self.mva)
        inner = voltage + Complex(stator.ra, (stator.xd2 + stator.xq2) / 2) * current
        along_d, along_q = self.saturated(abs(inner))
        xq = stator.xq2 + (stator.xq - stator.xq2) / (1 + along_q)
        behind = voltage + Complex(stator.ra, xq) * current
        angle = device.given("bus_angle") + (behind * voltage.conjugate()).angle()
        return angle, inner * Complex.polar(1.0, -angle), abs(behind) * (1 + along_d)

    def dynamics(self, device: Device) -> None:
        stator, start_speed = self.stator(), device.given("speed")
        port = device.port("stator", device.given("kv"), self.mva)
        if self.closed is False and self.frequency_hz is not None:
            off = abs(math.tau * self.frequency_hz - start_speed * device.omega) > 1e-6
            device.check(off, "out of service, it turns with its bus and not at its frequency_hz")
        start_angle, start_flux, start_efd = self._start(device, stator)
        angle, speed = state(guess=start_angle), state("speed_pu", guess=start_speed)
        d_axis = Complex.polar(1.0, angle.value) * -J
        current = port.current * d_axis.conjugate()

        rotor = self.rotor(current, start_flux, device.omega)
        flux = rotor.flux - current.conjugate() * ((stator.xd2 - stator.xq2) / 2)
        turning = speed.value if device.follows_frequency else 1.0
        port.emf(flux * d_axis * (1.0 if device.emt else J * turning))
        device.turns("stator", speed.value)
        braking = either(self.r2, self.negative_impedance(device.omega)[0]) - stator.ra
        torque = (flux.conjugate() * current).imag + braking * port.negative("current").squared()

        power = port.voltage * port.current.conjugate()
        unit = Sensed(
            *(device, self.mva, port.voltage, port.current, abs(port.voltage)),
            *(power.real, power.imag, speed.value, torque, rotor.ifd, start_efd),
        )
        unit.vc = unit.v if self.compensation is None else self.compensation.control(unit)
        unit.pm = self._control("governor", self.governor, unit, "pm_pu")
        if rotor.excite is not None:
            for k, limiter in enumerate(self.limiters):
                name = type(limiter).__name__.lower()
                unit.vs = unit.vs + self._control(name, limiter, unit, f"limiter{k + 1}_pu")
            if self.stabiliser is not None:
                unit.vst = self._control("stabiliser", self.stabiliser, unit, "vs_pu")
                unit.vs = unit.vs + unit.vst
                if self.exciter is None:
                    device.check(1.0, "its stabiliser has no effect, since it has no exciter")
            rotor.excite(self._control("exciter", self.exciter, unit, "efd_pu"))
            named("ifd_pu", rotor.ifd)
        else:  # classical: with no armature reaction, both equal the constant flux
            named("efd_pu", rotor.flux.real)
            named("ifd_pu", rotor.flux.real)

        driving = unit.pm if self.mechanical == "torque" else unit.pm / speed.value
        if self.shaft is not None:
            with System.current().within("shaft"):
                driving = self.shaft.transmit(driving, speed.value, device.omega)
        surplus = driving - torque - self.d * (speed.value - 1)
        held = self.h == 0
        speed.obeys(where(held, 0.0, surplus), where(held, 1.0, 2 * self.h), steady=surplus)
        angle.obeys(device.omega * (speed.value - 1), steady=speed.value - start_speed)
        named("torque_pu", torque)
        named("angle_deg", angle.value * (180 / math.pi))

    @staticmethod
    def _control(part: str, model: Any, unit: Sensed, output: str) -> Real:
        """A control's output; without the control, a set-point of that name."""
        if model is None:
            return setpoint(output, 1.0)
        with System.current().within(part):
            value = model.control(unit)
        return named(output, value)
