"""A source of harmonic currents, such as a converter."""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.blocks import state
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, cos, minimum, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.law import Law
from ..core.parameters import DEGREE, NonNegative, Positive
from .bank import Bank
from .spectrum import PORT, check_orders


class HarmonicSource(Bank):
    """A source of fixed harmonic currents: order h at h times the leg's angle, plus `angle_deg`.

    So the triple orders are of zero sequence, the fifth negative and the seventh positive. Order 1
    takes part in the power flow, and generates at an angle of 0. In EMT the other orders rise
    from nothing over the first cycle.
    """

    kind = "harmonic_source"

    orders: tuple[Positive, ...] = Field(description="multiples of the fundamental frequency")
    current_ka: tuple[NonNegative, ...] = Field(description="RMS in each leg, at each order")
    angle_deg: tuple[float, ...] | None = Field(None, description="of each cosine; default 0")
    synchronised: bool = Field(
        True, description="a leg's angle is its solved voltage's; if false, 0, -120 or 120 degrees"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_legs()
        check_orders(self.orders, current_ka=self.current_ka, angle_deg=self.angle_deg)
        return self

    def _terms(self) -> list[tuple[Any, Any, Any]]:
        """The order, the current and the angle in radians of each harmonic."""
        angles = self.angle_deg or (0.0,) * len(self.orders)
        return [(h, ka, a * DEGREE) for h, ka, a in zip(self.orders, self.current_ka, angles)]

    def _nominal_angle(self, leg: int) -> float:
        phasors = [np.exp(-1j * math.tau / 3 * (phase - 1)) for phase in self.phases]
        if self.connection == "delta":
            return float(np.angle(phasors[leg] - phasors[(leg + 1) % len(phasors)]))
        return float(np.angle(phasors[leg]))

    def circuit(self, net: Circuit) -> None:
        windings = self.windings(net)
        if net.study == "flow":
            net.shunt(windings, port=PORT)
            return
        voltages = net.given_each("legs", len(windings))
        angles = [
            np.angle(u) if self.synchronised else self._nominal_angle(k) + 0 * abs(u)
            for k, u in enumerate(voltages)
        ]
        alive = net.given("alive")
        injected = [
            (h, [alive * ka * np.exp(1j * (h * leg + angle)) for leg in angles])
            for h, ka, angle in self._terms()
        ]
        first = [sum((h == 1) * each[k] for h, each in injected) for k in range(len(angles))]
        net.shunt(windings, port=PORT, injection=first)
        net.publish(leg_angles=angles, kv=net.kv(self.bus))
        if net.worked_switches:
            net.publish(has_poles=1.0)
        if net.study == "harmonic":
            net.publish(injected=injected)

    def _fundamental(self) -> Complex:
        parts = [Complex.polar(where(h == 1, ka, 0.0), angle) for h, ka, angle in self._terms()]
        return sum(parts, Complex(0.0))

    def steady(self, law: Law) -> None:
        voltages = law.voltages(PORT)
        law.report(legs=voltages)
        directions = [
            u / abs(u) if self.synchronised else Complex.polar(1.0, self._nominal_angle(k))
            for k, u in enumerate(voltages)
        ]
        law.draw(PORT, [-self._fundamental() * direction for direction in directions])

    def dynamics(self, device: Device) -> None:
        turned = state(start=0.0)  # the fundamental's phase; in phasor mode, against the frame
        turned.obeys(device.omega * (device.given("speed") - (0.0 if device.emt else 1.0)))
        angles = [leg + turned.value for leg in device.given("leg_angles")]
        port, alive = device.port(PORT, device.given("kv")), device.given("alive")
        joined = [self._is_joined(device, leg) for leg in range(len(angles))]
        if not device.emt:
            turns = [Complex.polar(alive * on, angle) for on, angle in zip(joined, angles)]
            port.drive_each([self._fundamental() * turn for turn in turns])
            return
        rise = (1 - cos(minimum(turned.value, math.tau) / 2)) / 2
        peaks = [math.sqrt(2) * alive * ka * where(h == 1, 1.0, rise) for h, ka, _ in self._terms()]
        terms = list(zip(peaks, self._terms()))
        waves = [
            sum(peak * cos(h * leg + angle) for peak, (h, _, angle) in terms) for leg in angles
        ]
        port.drive_each([wave * on for wave, on in zip(waves, joined)])

    def _is_joined(self, device: Device, leg: int) -> Real:
        """A leg whose pole has opened drives no current, for there is no path."""
        if not device.has("has_poles"):
            return 1.0
        ends = (leg, (leg + 1) % len(self.phases)) if self.connection == "delta" else (leg,)
        return math.prod(device.is_closed(None, pole) for pole in ends)
