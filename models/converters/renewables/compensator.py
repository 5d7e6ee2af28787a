"""Static var compensators: a susceptance that follows a voltage regulator."""

import math
from typing import Any, ClassVar, Self

from pydantic import model_validator

from ....kernels.equations.blocks import lag, limit, named, require, setpoint
from ....kernels.equations.complex_signal import Complex
from ....kernels.equations.graph import Real, where
from ...controls import Terminal
from ...controls.regulators import check_proper, quadratics
from ...controls.remote import sense_remote_buses
from ...core.circuit import Circuit
from ...core.device import Device
from ...core.parameters import NonNegative, PerUnit, Seconds
from ...core.record import Lead, Recorded, means
from ...core.wiring import Windings
from ...loads.consumption import hold
from ...loads.following import follow
from ...sources.generator import Generator


class Compensator(Generator, Recorded):
    """A static var compensator.

    A subclass gives `susceptance`, and is chosen by `model` in `[compensator.Name]`.

    In the power flow it is a generator, which holds `v_pu` with `p_mw = 0`.
    """

    kind = "compensator"
    family: ClassVar[str] = "compensator"

    p_mw: float | None = means("minus its losses", 0.0)

    def susceptance(self, unit: Terminal) -> Real:
        """In per unit of its rating, positive when capacitive."""
        raise NotImplementedError

    def running_circuit(self, net: Circuit, windings: Windings, kv: Any) -> None:
        y, voltages = self.solved_legs(net, len(windings), kv)
        size, leg_kv = self.mva / kv**2, kv / math.sqrt(3)
        hold(net, windings, y, voltages, leg_kv, follows=True, star=True, size=size)
        net.publish(leg_y=y, solved_y=sum(y) / len(y), size_mva=self.mva)
        sense_remote_buses(net)

    def dynamics(self, device: Device) -> None:
        kv, solved = device.given("kv"), device.given("solved_y")
        voltage, siemens = device.port("surplus", kv, self.mva).voltage, self.mva / kv**2
        # The controls' guesses take its current at the solved admittance.
        current = -voltage * solved / siemens
        power = voltage * current.conjugate()
        v = where(device.is_closed(None), abs(voltage), 1.0)  # while open, it idles
        unit = Terminal(device, self.mva, voltage, current, v, power.real, power.imag)
        b = named("b_pu", self.susceptance(unit))
        require(b - solved.imag / siemens)
        change = Complex(0.0, b * siemens - solved.imag)
        follow(device, lambda leg, *_: device.given("leg_y")[leg] + change)


class CSVGN1(Compensator):
    """A fixed capacitor beside a thyristor-controlled reactor, whose rating is `mva`."""

    k: PerUnit = means("regulator gain")
    t1: Lead = means("first lead")
    t2: Lead = means("second lead")
    t3: Seconds = means("first lag")
    t4: Seconds = means("second lag")
    t5: Seconds = means("thyristor lag")
    rmin: NonNegative = means("least reactive power of the reactor, Mvar", 0.0)
    vmax: PerUnit = means("ceiling of the regulator")
    vmin: PerUnit = means("floor of the regulator")
    cbase: float = means("the capacitor, Mvar")

    @model_validator(mode="after")
    def _realisable(self) -> Self:
        check_proper("t1 to t4", *self.factors())
        return self

    def factors(self) -> list[tuple[Real, Real]]:
        return [(self.t1 + self.t2, self.t1 * self.t2), (self.t3, 0.0), (self.t4, 0.0)]

    def susceptance(self, unit: Terminal) -> Real:
        error = self.k * (unit.v - setpoint("vref", unit.v))
        demand = limit(quadratics(error, *self.factors()), self.vmin, self.vmax, "vr")
        reactor = lag(demand, self.t5, limits=(self.rmin / self.mva, 1.0), name="reactor")
        return self.cbase / self.mva - reactor
