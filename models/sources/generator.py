"""A generating unit in the power flow: reference, voltage-holding or of fixed power."""

import math
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, invert, maximum, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.law import Law
from ..core.parameters import DEGREE, BusName, NonNegative, Positive, either
from ..core.wiring import POSITIVE, Sequences, Windings
from ..loads.consumption import hold, law_factor
from ..loads.following import follow
from ..loads.regulation import MOST_REVERSALS, Held, loading
from ..loads.star import Star

_MARGIN = 1e-7  # pu: how far past a limit counts as past it
Impedance = tuple[NonNegative, Positive]


class Generator(Star):
    """A generator with power-flow data alone. In a run it is netted as a negative load.

    An `angle_deg`, or no `p_mw`, makes it the reference of its island. It holds `v_pu` unless
    `q_mvar` is given. Units that hold one bus share reactive power by `q_share`.
    Three phases give a balanced emf, and hold the positive sequence; the other sequences flow
    through its impedances. To hold each phase for itself, give each a single-phase unit.
    """

    kind = "generator"
    generates: ClassVar[bool] = True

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
    q_base_mvar: float | None = Field(None, description="what it gives before its share; default 0")
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    cost: tuple[float, ...] | None = Field(None, description="per hour: c0 + c1 MW + c2 MW^2 ...")
    cost_points: tuple[tuple[float, float], ...] | None = Field(
        None, description="[MW, cost] pairs"
    )
    r_source_pu: NonNegative | None = Field(None, description="where no machine data give it")
    x_source_pu: NonNegative | None = Field(None, description="likewise; default 0.2")
    z2_source_pu: Impedance | None = Field(None, description="[r, x] of the negative sequence")
    z0_source_pu: Impedance | None = Field(None, description="[r, x] of the zero sequence")

    @model_validator(mode="after")
    def _one_role(self) -> Self:
        if self.q_mvar is not None and (self.v_pu is not None or self.is_reference):
            raise ValueError(
                "q_mvar cannot be fixed while it holds the voltage\n"
                "Give p_mw with either v_pu or q_mvar, and no angle_deg."
            )
        if len(self.phases) not in (1, 3):
            raise ValueError("it has one phase or three\nBetween two, give the second as neutral.")
        if either(self.q_min_mvar, -math.inf) > either(self.q_max_mvar, math.inf):
            raise ValueError("q_min_mvar is above q_max_mvar\nExchange them.")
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
        zero, negative = (
            z if own is None else own[0] + 1j * own[1]
            for own in (self.z0_source_pu, self.z2_source_pu)
        )
        return Sequences(zero, z, negative)

    def unbalance_admittances(self, speed: Any, omega: float) -> tuple[Any, Any]:
        """Per unit, to the zero and the negative sequence at `speed` times the nominal `omega`."""
        zero, _, negative = self.sequence_impedances(omega)
        return 1 / zero, 1 / negative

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

        def response(omega: Any) -> Sequences:
            zero, negative = self.unbalance_admittances(omega / net.omega, net.omega)
            return Sequences(zero * self.mva / kv**2, 0.0, negative * self.mva / kv**2)

        net.shunt(windings, port="terminal", response=response if len(windings) == 3 else None)
        if self.regulates is not None:
            net.sense("remote", net.pins(self.regulates, self.phases) - net.earth)
            net.publish(remote_kv=net.kv(self.regulates))

    def running_circuit(self, net: Circuit, windings: Windings, kv: Any) -> None:
        """The circuit outside the power flow, which has reported `voltage` and `current`."""
        if net.study in ("fault", "harmonic"):
            self._behind_impedance(net, windings, kv)
            return
        y, voltages = self.solved_legs(net, len(windings), kv)
        follows = net.option("loads", ("impedance",) * 2) != ("impedance",) * 2
        hold(net, windings, y, voltages, kv / math.sqrt(3), follows=follows, star=True)
        net.publish(solved_y=y, size_mva=self.mva, netted=1.0)

    @staticmethod
    def solved_legs(net: Circuit, count: int, kv: Any) -> tuple[list[Any], list[Any]]:
        """The admittance that each leg amounts to in the power flow, and its voltage."""
        voltages, currents = (net.given_each(name, count) for name in ("legs", "leg_currents"))
        live = [abs(u) > 0.01 * kv for u in voltages]
        legs = zip(live, voltages, currents)
        return [np.where(on, -i / np.where(on, u, 1.0), 0j) for on, u, i in legs], voltages

    def _behind_impedance(self, net: Circuit, windings: Windings, kv: Any) -> None:
        ohm = kv**2 / self.mva * (1 if net.balanced else len(windings) / 3)
        zero, positive, negative = (z * ohm for z in self.sequence_impedances(net.omega))
        if len(windings) == 1:
            zero = negative = positive
        voltage = net.given("voltage")
        voltage = np.where(abs(voltage) > 0.01 * kv, voltage, kv / math.sqrt(3))

        def response(omega: Any) -> Any:
            y = [1 / (z.real + 1j * z.imag * omega / net.omega) for z in (zero, positive, negative)]
            return Sequences(*y) if len(windings) == 3 else y[1]

        net.series(
            windings,
            Sequences(zero.real, positive.real),
            Sequences(zero.imag / net.omega, positive.imag / net.omega),
            emf=voltage + positive * net.given("current"),
            response=response,
        )

    def dynamics(self, device: Device) -> None:
        if device.has("surplus"):
            laws = device.option("loads", ("impedance",) * 2)

            def admittance(leg: int, v: Real, _: Real) -> Complex:
                y, solved = device.given("solved_y")[leg], device.given("start_pu")[leg]
                of_p, of_q = (law_factor(law, v) / law_factor(law, solved) for law in laws)
                return Complex(y.real * of_p, y.imag * of_q)

            follow(device, admittance)

    def held_voltage(self) -> Held | None:
        if self.q_mvar is not None:
            return None
        v = either(self.v_pu, 1.0)
        return Held(self.regulates or self.bus, self.phases, v, v, exact=True, shares=True)

    def steady(self, law: Law) -> None:
        voltage, legs = law.sequence("terminal"), law.voltages("terminal")
        if self.closed is False:
            none = Complex(0.0)
            law.report(voltage=voltage, current=none, p_mw=0.0, q_mvar=0.0)
            law.report(legs=legs, leg_currents=[none] * len(legs))
            return
        p: Real = either(self.p_mw, 0.0) * loading(law)
        if self.is_reference:
            error = (voltage * Complex.polar(1.0, -either(self.angle_deg, 0.0) * DEGREE)).angle()
            p = p + self.mva * law.shared(self._label("angle"), self.bus, lambda _: error)
        q = self.q_mvar if self.q_mvar is not None else self._hold_voltage(law, voltage)
        count = law.weight * law.size("terminal")
        current = Complex(p, -q) * voltage / (count * maximum(voltage.squared(), 1e-30))
        currents = [current * turn for turn in POSITIVE[: len(legs)]]
        if len(legs) == 3:
            # P and Q are the totals, so the positive sequence makes up for what the others take.
            others = law.currents("terminal")
            taken = sum((u * i.conjugate() for u, i in zip(legs, others)), Complex(0.0))
            wanted = (Complex(p, q) - taken).conjugate()
            current = wanted * voltage / (3 * maximum(voltage.squared(), 1e-30))
            currents = [current * turn + i for turn, i in zip(POSITIVE, others)]
        law.draw("terminal", -current)
        law.report(voltage=voltage, current=current, p_mw=p, q_mvar=q)
        law.report(legs=legs, leg_currents=currents)

    def _label(self, quantity: str) -> str:
        """Units on one bus hold a quantity together, unless each is on a phase of its own."""
        return quantity if len(self.phases) == 3 else f"{quantity} {self.phases[0]}"

    def _hold_voltage(self, law: Law, voltage: Complex) -> Real:
        """The reactive power that holds the voltage, or the limit that has been met."""
        kv = law.given("bus_kv" if self.regulates is None else "remote_kv")
        held = voltage if self.regulates is None else law.sequence("remote")
        error = abs(held) * math.sqrt(3) / kv - either(self.v_pu, 1.0)
        bus, share = either(self.regulates, self.bus), either(self.q_share, self.mva)
        label, base = self._label("voltage"), either(self.q_base_mvar, 0.0)
        if self.is_reference or not law.option("q_limits", False):
            return base + share * law.shared(label, bus, lambda _: error)
        low, high = either(self.q_min_mvar, -1e12), either(self.q_max_mvar, 1e12)
        side, releases = law.setting(0.0), law.setting(0.0)  # -1 at the lower limit, 1 at the upper
        free = side.value == 0
        # With every unit at a limit, the tiny term keeps the shared unknown determined.
        q = base + share * law.shared(label, bus, lambda level: where(free, error, 1e-12 * level))
        past = (q > high + _MARGIN * self.mva) - (q < low - _MARGIN * self.mva)
        others_hold = (abs(error) < 1e-9) & (q > low) & (q < high)
        freed = invert(free) & ((side.value * error > _MARGIN) | others_hold)
        freed = freed & (releases.value < MOST_REVERSALS)
        side.store(where(free, past, side.value * invert(freed)))
        releases.store(releases.value + freed)
        law.report(at_limit=side.value)
        return where(free, q, where(side.value > 0, high, low))
