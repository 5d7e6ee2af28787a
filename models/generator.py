"""A generating unit in the power flow: reference, voltage-holding or of fixed power."""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..kernels.complex_signal import Complex
from ..kernels.graph import Real, invert, maximum, where
from .circuit import Circuit
from .consumption import follow, hold, law_factor
from .device import Device
from .law import Law
from .parameters import DEGREE, BusName, NonNegative, Positive, either
from .star import Star
from .wiring import Sequences, Windings

_MARGIN = 1e-7  # pu: how far past a limit counts as past it


class Generator(Star):
    """With no dynamic model, it is netted as a negative load in a run.

    An `angle_deg`, or no `p_mw`, makes it the reference of its island. It holds `v_pu` unless
    `q_mvar` is given. Units that hold one bus share reactive power by `q_share`.
    """

    kind = "generator"

    mva: Positive = Field(description="rating, and the base of its per-unit values")
    kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")
    p_mw: float | None = None
    q_mvar: float | None = None
    v_pu: Positive | None = Field(None, description="of the bus's nominal voltage; default 1")
    angle_deg: float | None = Field(None, description="of its terminal voltage")
    frequency_hz: Positive | None = Field(None, description="of its island, if it is the reference")
    regulates: BusName | None = Field(None, description="the bus held at v_pu; default: its own")
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    q_share: Positive | None = Field(None, description="default: its mva")
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    cost: tuple[float, ...] | None = Field(None, description="per hour: c0 + c1 MW + c2 MW^2 ...")
    cost_points: tuple[tuple[float, float], ...] | None = Field(
        None, description="[MW, cost] pairs"
    )
    r_source_pu: NonNegative | None = Field(None, description="where no machine data give it")
    x_source_pu: NonNegative | None = Field(None, description="likewise; default 0.2")

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if self.q_mvar is not None and (self.v_pu is not None or self.is_reference):
            raise ValueError(
                "q_mvar cannot be fixed while it holds the voltage\n"
                "Give p_mw with either v_pu or q_mvar, and no angle_deg."
            )
        if self.frequency_hz is not None and not self.is_reference:
            raise ValueError("only a reference sets frequency_hz\nAdd angle_deg, or remove it.")
        return self

    @property
    def is_reference(self) -> bool:
        return self.angle_deg is not None or self.p_mw is None

    def sequence_impedances(self, omega: float) -> Sequences:
        """Zero, positive (subtransient) and negative sequence, in per unit."""
        z = either(self.r_source_pu, 0.0) + 1j * either(self.x_source_pu, 0.2)
        z = np.where(z == 0, 0.2j, z)
        return Sequences(z, z, z)

    def circuit(self, net: Circuit) -> None:
        pins = net.terminal(self.bus, self.phases)
        windings = pins - self.star_point(net)
        kv, bus_kv = either(self.kv, net.kv(self.bus)), net.kv(self.bus)
        net.publish(kv=kv, bus_kv=bus_kv)
        if self.is_reference and self.closed is not False:
            angle = either(self.angle_deg, 0.0) * DEGREE
            voltage = either(self.v_pu, 1.0) * bus_kv / math.sqrt(3) * np.exp(1j * angle)
            net.reference(pins, self.frequency_hz, voltage)
        if net.study != "flow":
            self.running_circuit(net, windings, kv)
            return
        response = None
        if len(windings) == 3:
            zero, _, negative = self.sequence_impedances(net.omega)
            ohm = kv**2 / self.mva
            response = lambda omega: Sequences(1 / (zero * ohm), 0.0, 1 / (negative * ohm))  # noqa: E731
        net.shunt(windings, port="terminal", response=response)
        if self.regulates is not None:
            net.sense("remote", net.pins(self.regulates) - net.earth)
            net.publish(remote_kv=net.kv(self.regulates))

    def running_circuit(self, net: Circuit, windings: Windings, kv: Any) -> None:
        """The circuit outside the power flow, which has reported `voltage` and `current`."""
        voltage, current = net.given("voltage"), net.given("current")
        live = abs(voltage) > 0.01 * kv
        y = np.where(live, -current / np.where(live, voltage, 1.0), 0j)
        voltages = [voltage * np.exp(-2j * math.pi / 3 * k) for k in range(len(windings))]
        follows = net.option("loads", ("impedance",) * 2) != ("impedance",) * 2
        hold(net, windings, [y] * len(windings), voltages, follows)
        solved = np.where(live, abs(voltage) * math.sqrt(3) / kv, 1.0)
        net.publish(solved_y=y, solved_pu=solved, size_mva=self.mva, netted=1.0)

    def dynamics(self, device: Device) -> None:
        if device.has("surplus"):
            y, solved = device.given("solved_y"), device.given("solved_pu")
            laws = device.option("loads", ("impedance",) * 2)

            def admittance(_: int, v: Real) -> Complex:
                of_p, of_q = (law_factor(law, v) / law_factor(law, solved) for law in laws)
                return Complex(y.real * of_p, y.imag * of_q)

            follow(device, device.given("kv") / math.sqrt(3), admittance)

    def steady(self, law: Law) -> None:
        voltage = law.sequence("terminal")
        if self.closed is False:
            law.report(voltage=voltage, current=Complex(0.0), p_mw=0.0, q_mvar=0.0)
            return
        p: Real = either(self.p_mw, 0.0)
        if self.is_reference:
            error = (voltage * Complex.polar(1.0, -either(self.angle_deg, 0.0) * DEGREE)).angle()
            p = p + self.mva * law.shared("angle", self.bus, lambda _: error)
        q = self.q_mvar if self.q_mvar is not None else self._hold_voltage(law, voltage)
        count = law.weight * law.size("terminal")
        current = Complex(p, -q) * voltage / (count * maximum(voltage.squared(), 1e-30))
        law.draw("terminal", -current)
        law.report(voltage=voltage, current=current, p_mw=p, q_mvar=q)

    def _hold_voltage(self, law: Law, voltage: Complex) -> Real:
        """The reactive power that holds the voltage, or the limit that has been met."""
        kv = law.given("bus_kv" if self.regulates is None else "remote_kv")
        held = voltage if self.regulates is None else law.sequence("remote")
        error = abs(held) * math.sqrt(3) / kv - either(self.v_pu, 1.0)
        bus, share = either(self.regulates, self.bus), either(self.q_share, self.mva)
        if self.is_reference or not law.option("q_limits", False):
            return share * law.shared("voltage", bus, lambda _: error)
        low, high = either(self.q_min_mvar, -1e12), either(self.q_max_mvar, 1e12)
        side = law.setting(0.0)  # -1 at the lower limit, 1 at the upper
        free = side.value == 0
        # With every unit at a limit, the tiny term keeps the shared unknown determined.
        q = share * law.shared("voltage", bus, lambda level: where(free, error, 1e-12 * level))
        past = (q > high + _MARGIN * self.mva) - (q < low - _MARGIN * self.mva)
        side.store(where(free, past, side.value * invert(side.value * error > _MARGIN)))
        law.report(at_limit=side.value)
        return where(free, q, where(side.value > 0, high, low))
