"""The cage machine that motors, induction generators and fixed-speed wind turbines share.

In per unit, with currents into the machine and torque positive when motoring. Rotor currents of
frequency f see the operational reactance

    X(f) = xs + 1 / (1 / xm + sum(j f / (r_k + j f x_k))),    Z = rs + j w X,    T = -Im(X) |i|^2

which is finite at zero slip. In time, the network sees a flux behind the transient reactance:

    psi' = x'_m sum(psi_k / x_k),    1 / x'_m = 1 / xm + sum(1 / x_k),    x' = xs + x'_m
    i_k = (psi_k - psi' - x'_m i) / x_k,    d psi_k / dt = -omega (r_k i_k + j (1 - speed) psi_k)
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.blocks import elapsed, named, state
from ...kernels.equations.complex_signal import Complex, J
from ...kernels.equations.graph import Real, clip, maximum, minimum, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.frames import TurningFrame
from ..core.law import Law
from ..core.parameters import NonNegative, Positive, Seconds, either
from ..core.wiring import POSITIVE, Pins, Sequences
from ..loads.regulation import loading
from ..loads.star import Neutral, Star

_NEEDED = ("rs", "xs", "xm", "rr", "xr")
_KEYS = (*_NEEDED, "rr2", "xr2")
_SLIPS = np.geomspace(1e-4, 1.0, 120)  # on which the breakdown torque is sought
# In phasor mode the stator's current can be read, or found from its voltage. The two end up equal,
# and this mix makes a step's iteration settle even if the rotor is faster than the step.
_BY_VOLTAGE = 0.7
_FOLLOWING_S, _FAINT_FLUX = 0.1, 0.1  # how the frame follows the fluxes; per unit


def as_array(value: Complex) -> Any:
    return value.real + 1j * value.imag


class Equivalent(NamedTuple):
    """The wye-equivalent circuit in per unit, as numbers, arrays or signals."""

    rs: Real
    xs: Real
    xm: Real
    cages: list[tuple[Real, Real]]  # resistance and leakage

    @property
    def rotor_resistance(self) -> Real:
        """Near synchronous speed, where it is about the slip per unit of torque."""
        return 1 / sum(1 / r for r, _ in self.cages)

    @property
    def transient_magnetising(self) -> Real:
        return 1 / (1 / self.xm + sum(1 / x for _, x in self.cages))

    def reactance(self, rotor_frequency: Real) -> Complex:
        f = rotor_frequency
        paths = (Complex(0.0, f) / Complex(r, f * x) for r, x in self.cages)
        return self.xs + 1 / sum(paths, Complex(1 / self.xm))

    def admittance(self, rotor_frequency: Real, frequency: Real = 1.0) -> Complex:
        return 1 / (self.rs + J * frequency * self.reactance(rotor_frequency))

    def rated_torque(self, slip: Real) -> Real:
        """At rated voltage and frequency."""
        return -self.reactance(slip).imag * self.admittance(slip).squared()

    def cage_fluxes(self, rotor_frequency: Real, current: Complex) -> list[Complex]:
        """In the steady state of one sequence."""
        mutual = (self.reactance(rotor_frequency) - self.xs) * current
        return [mutual * r / Complex(r, rotor_frequency * x) for r, x in self.cages]

    def breakdown_slip(self, direction: int) -> np.ndarray:
        """Just past the first peak of the torque, motoring (1) or generating (-1)."""
        torque = abs(self.rated_torque(direction * _SLIPS[:, None, None]))
        falls = np.diff(torque, axis=0) < 0
        return direction * np.where(falls.any(axis=0), _SLIPS[falls.argmax(axis=0) + 1], 1.0)


class Point(NamedTuple):
    """An operating point in per unit, with both sequences."""

    slip: Real
    speed: Real
    power: Complex  # drawn
    torque: Real


class CageMachine(Star):
    """Give the equivalent circuit in per unit, or in ohm together with `kv`."""

    stall: ClassVar[tuple[str, str]] = ("", "")  # the cause and the remedy, if no slip fits

    mva: Positive = Field(description="rating, and the base of its per-unit values")
    kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")
    neutral: Neutral = Field("floating", description='"earthed", "floating" or a conductor')
    rs: NonNegative | None = Field(None, description="stator resistance")
    xs: NonNegative | None = Field(None, description="stator leakage")
    xm: Positive | None = Field(None, description="magnetising reactance")
    rr: Positive | None = Field(None, description="rotor resistance")
    xr: Positive | None = Field(None, description="rotor leakage")
    rr2: Positive | None = Field(None, description="of a second cage, in parallel with the first")
    xr2: Positive | None = Field(None, description="of a second cage")
    rs_ohm: NonNegative | None = Field(None, description="instead of rs, per phase of a star")
    xs_ohm: NonNegative | None = Field(None, description="instead of xs")
    xm_ohm: Positive | None = Field(None, description="instead of xm")
    rr_ohm: Positive | None = Field(None, description="instead of rr")
    xr_ohm: Positive | None = Field(None, description="instead of xr")
    rr2_ohm: Positive | None = Field(None, description="instead of rr2")
    xr2_ohm: Positive | None = Field(None, description="instead of xr2")
    h: Seconds | None = Field(None, description="inertia constant of all that turns; 0 holds speed")

    @model_validator(mode="after")
    def _has_a_circuit(self) -> Self:
        second = self.given("rr2", "xr2", "rr2_ohm", "xr2_ohm")
        for key in _KEYS if second else _NEEDED:
            self.at_most_one(key, f"{key}_ohm")
            if not self.given(key, f"{key}_ohm"):
                raise ValueError(f"{key} is missing\nGive it in per unit, or give {key}_ohm.")
        if self.kv is None and (ohms := self.given(*(f"{key}_ohm" for key in _KEYS))):
            raise ValueError(f"{ohms[0]} needs the rated voltage\nGive kv.")
        if len(self.phases) != 3:
            raise ValueError(
                "it is a three-phase machine\n"
                "Give three phases. To lose one, write closed = [true, true, false]."
            )
        return self

    @property
    def total_mva(self) -> Real:
        return self.mva

    @property
    def is_open(self) -> bool:
        return not np.any(self.closed)

    def equivalent(self) -> Equivalent:
        def per_unit(key: str) -> Real:
            ohm = getattr(self, f"{key}_ohm")
            return getattr(self, key) if ohm is None else ohm * self.mva / either(self.kv) ** 2

        rs, xs, xm, rr, xr, rr2, xr2 = map(per_unit, _KEYS)
        return Equivalent(rs, xs, xm, [(rr, xr)] + ([] if rr2 is None else [(rr2, xr2)]))

    def expected_slip(self) -> Real:
        """The slip at which the power flow's linear part is taken; the law draws the rest."""
        return 0.0

    def stator_pins(self, net: Circuit) -> Pins:
        return net.terminal(self.bus, self.phases)

    def circuit(self, net: Circuit) -> None:
        windings = self.stator_pins(net) - self.star_point(net)
        kv, own = either(self.kv, net.kv(self.bus)), self.equivalent()
        ohm, leakage = kv**2 / self.total_mva, maximum(own.xs, 1e-3)
        net.publish(kv=kv)

        def sequences(frequency: Any, forward: Any, backward: Any) -> Sequences:
            zero = 1 / Complex(own.rs, leakage * frequency)
            both = (own.admittance(f, frequency) for f in (forward, backward))
            return Sequences(*(as_array(y) / ohm for y in (zero, *both)))

        if net.study == "flow":
            slip = self.expected_slip()
            linear = sequences(1.0, slip, 2 - slip)
            net.shunt(windings, port="stator", response=lambda omega: linear)
            net.publish(breakdown=[own.breakdown_slip(-1), own.breakdown_slip(1)])
            net.needs_supply = True
            return
        speed = net.given("rotor_speed")
        if net.study == "harmonic":

            def harmonic(omega: Any) -> Sequences:
                order = omega / net.omega
                return sequences(order, order - speed, order + speed)

            net.shunt(windings, response=harmonic)
            return

        transient, frequency = own.xs + own.transient_magnetising, net.given("omega") / net.omega
        behind = (own.rs + 1j * transient * frequency) * ohm
        emfs = [net.given(f"v{k}_kv") - behind * net.given(f"i{k}_ka") for k in (1, 2)]
        backward = emfs[1] if net.study == "emt" else 0.0  # elsewhere it is an impedance
        # A machine that is at rest now will run near synchronous speed.
        running = np.where(speed == 0, 1.0, speed)

        def response(omega: Any) -> Sequences:
            order = omega / net.omega
            passive = sequences(order, 0.0, net.given("speed") + running)
            return passive._replace(positive=1 / ((own.rs + 1j * transient * order) * ohm))

        net.series(
            windings,
            own.rs * ohm,
            Sequences(leakage * ohm / net.omega, transient * ohm / net.omega),
            port="stator",
            emf=[emfs[0] * t + backward * np.conj(t) for t in POSITIVE[: len(windings)]],
            flux=True,
            response=response,
        )

    def seek_slip(
        self,
        law: Law,
        taken: Callable[[Point], Real],
        load: Callable[[Real], Real],
        running: Real = 1.0,
    ) -> Point:
        """Find the slip at which `taken`, which rises with it, equals `load(speed)`.

        Past breakdown the slip is held and the equation goes on as a straight line. So it always
        has a root, and one out there means that the machine has no steady state.
        """
        if self.is_open:
            return self.run_at(law, 1.0, 0.0)
        scale = self.equivalent().rotor_resistance
        unknown = law.unknown(load(1.0))
        low, high = (slip / scale for slip in law.given("breakdown"))
        held = clip(unknown, low, high)
        point = self.run_at(law, held * scale, running)
        surplus = taken(point) - loading(law) * load(point.speed)
        law.require(where(running, surplus + unknown - held, unknown))
        law.report(fails=law.given("alive") * running * (unknown != held))
        return point

    def why_it_fails(self) -> tuple[str, str]:
        return self.stall

    def run_at(self, law: Law, slip: Real, running: Real = 1.0) -> Point:
        """Draw the currents of a slip, and report. A machine that is not `running` is at rest."""
        own, kv, mva = self.equivalent(), law.given("kv"), self.total_mva
        volts, amperes = kv / math.sqrt(3), mva / (math.sqrt(3) * kv)
        synchronous = law.given("speed") if law.has("speed") else 1.0
        frequency = law.given("omega") / law.omega if law.has("omega") else 1.0
        running = running * law.given("alive")
        expected = self.expected_slip()
        power, torque, rest = Complex(0.0), 0.0, []
        for k, sequence, own_slip, linear_slip in (
            (1, "positive", slip, expected),
            (2, "negative", 2 - slip, 2 - expected),
        ):
            v = law.sequence("stator", sequence) / volts
            i = own.admittance(own_slip * synchronous, frequency) * v * running
            rest.append((i - own.admittance(linear_slip) * v) * amperes)
            power = power + v * i.conjugate()
            own_torque = -own.reactance(own_slip * synchronous).imag * i.squared()
            torque = torque + (own_torque if k == 1 else -own_torque)
            law.report(**{f"v{k}_kv": v * volts * running, f"i{k}_ka": i * amperes})
        turns = [complex(turn) for turn in POSITIVE[: law.size("stator")]]
        law.draw("stator", [rest[0] * turn + rest[1] * turn.conjugate() for turn in turns])
        speed = synchronous * (1 - slip)
        law.report(
            slip=where(running, slip, 1.0),
            rotor_speed=speed * running,
            running=running,
            torque_pu=torque,
            shaft_mw=torque * speed * mva,
            p_mw=power.real * mva,
            q_mvar=power.imag * mva,
        )
        return Point(slip, speed, power, torque)

    def turn(self, device: Device, load: Callable[[Real, Real], Real], first_speed: Real) -> Real:
        """The equations in time, against `load(speed, torque)`. Returns the machine's torque."""
        own, kv, mva = self.equivalent(), device.given("kv"), self.total_mva
        port = device.port("stator", kv, mva)
        speed = state("speed_pu", start=first_speed, limits=(0.0, math.inf))
        fluxes = [
            (state(start=first.real), state(start=first.imag))
            for first in self._first_fluxes(device, own)
        ]
        frame = TurningFrame(device)  # in which the states are
        cages = [Complex(d.value, q.value) * frame.axis for d, q in fluxes]
        magnetising, current = own.transient_magnetising, -port.current
        flux = sum((psi * (magnetising / x) for psi, (_, x) in zip(cages, own.cages)), Complex(0.0))
        frequency, seen = device.network_speed("stator"), current
        if not device.emt:
            behind = Complex(own.rs, (own.xs + magnetising) * frequency)
            by_voltage = (port.voltage - J * flux * frequency) / behind
            seen = current + (by_voltage - current) * (_BY_VOLTAGE * device.is_closed(None))
        turning: Real = 0.0
        for (d, q), psi, (r, x) in zip(fluxes, cages, own.cages):
            own_current = (psi - flux - seen * magnetising) / x
            rate = (own_current * r + J * psi * (frame.speed - speed.value)) * -device.omega
            rate = rate * frame.axis.conjugate()
            d.obeys(rate.real)
            q.obeys(rate.imag)
            turning = turning + (psi.conjugate() * frame.axis * rate).imag / device.omega
        slip = turning / maximum(sum(psi.squared() for psi in cages), _FAINT_FLUX**2)
        steered = frame.speed + slip * minimum(elapsed() / _FOLLOWING_S, 0.5)
        frame.steer(clip(steered, 0.0, 2 * maximum(device.given("speed"), 1.0)))
        if device.emt:  # phase by phase, since its start holds both sequences
            linked = flux * device.carrier * (kv * math.sqrt(2 / 3))
            port.drive_each([(linked * complex(turn)).real for turn in POSITIVE], "voltage")
        else:
            port.emf(J * flux * frequency)

        braking = -own.reactance(device.given("speed") + speed.value).imag
        torque = (flux.conjugate() * current).imag - braking * port.negative("current").squared()
        against = load(speed.value, torque)
        h = either(self.h, 0.0)
        speed.obeys(where(h == 0, 0.0, torque - against), where(h == 0, 1.0, 2 * h))
        named("slip_pu", 1 - speed.value / device.given("speed"))
        return torque

    def _first_fluxes(self, device: Device, own: Equivalent) -> list[Complex]:
        if device.emt and device.option("start") == "zero":
            return [Complex(0.0)] * len(own.cages)
        per_ka = math.sqrt(3) * device.given("kv") / self.total_mva
        synchronous, speed = device.given("speed"), device.given("rotor_speed")
        forward = own.cage_fluxes(synchronous - speed, device.given("i1_ka") * per_ka)
        if not device.emt:
            return forward
        backward = own.cage_fluxes(synchronous + speed, device.given("i2_ka") * per_ka)
        return [one + other.conjugate() for one, other in zip(forward, backward)]
