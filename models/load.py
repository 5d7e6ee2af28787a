"""Static loads."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..kernels.complex_signal import Complex
from ..kernels.graph import Real, maximum, sign, sqrt
from .bank import Bank
from .circuit import Circuit
from .consumption import follow, hold, law_factor, passive
from .device import Device
from .law import Law
from .parameters import NonNegative, either

EXPONENTS = {"power": 0, "current": 1, "impedance": 2}


class Load(Bank):
    """Draws its power at rated voltage, and at others as its `model` says."""

    kind = "load"

    p_mw: float | tuple[float, ...] | None = Field(None, description="the total, or one per leg")
    q_mvar: float | tuple[float, ...] | None = Field(None, description="the total, or one per leg")
    mva: NonNegative | None = Field(None, description="instead of p_mw, with pf")
    pf: float | None = Field(None, ge=-1, le=1, description="power factor; negative leads")
    model: Literal["power", "current", "impedance"] = Field("power", description="what is constant")
    parallel: bool = Field(False, description="as an impedance, R beside L, not in series")
    imported: bool = Field(False, description="in a run it becomes what the `loads` setting says")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("p_mw", "mva")
        self.at_most_one("q_mvar", "pf")
        self.at_most_one("q_mvar", "mva")
        self.check_legs("p_mw", "q_mvar")
        if not self.given("p_mw", "q_mvar", "mva"):
            raise ValueError("it has no power\nGive p_mw and q_mvar, or mva and pf.")
        if self.pf == 0 and self.mva is None:
            raise ValueError("pf = 0 leaves the reactive power open\nGive q_mvar instead.")
        return self

    @property
    def balanced(self) -> bool:
        each = isinstance(self.p_mw, tuple) or isinstance(self.q_mvar, tuple)
        return super().balanced and not each

    def rated(self) -> list[tuple[Real, Real]]:
        """P and Q of each leg at rated voltage."""
        if self.pf is None:
            p, q = either(self.p_mw, self.mva, 0.0), either(self.q_mvar, 0.0)
            return list(zip(self.each(p), self.each(q)))
        sine = sqrt(1 - self.pf**2) * sign(self.pf + 1e-300)
        if self.mva is not None:
            return [(mva * abs(self.pf), mva * sine) for mva in self.each(self.mva)]
        return [(p, p * sine / abs(self.pf)) for p in self.each(either(self.p_mw, 0.0))]

    def factors(self, v: Real) -> tuple[Real, Real]:
        """P and Q over their rated values and over v^2, at a voltage in per unit."""
        factor = maximum(v, 1e-6) ** (EXPONENTS[self.model] - 2)
        return factor, factor

    def laws(self, option: Any) -> tuple[str, str]:
        """What P and Q follow in a run."""
        if self.imported:
            return option("loads", ("impedance", "impedance"))
        return self.model, self.model

    def circuit(self, net: Circuit) -> None:
        windings, kv = self.windings(net), self.leg_kv(net)
        rated = self.rated()[: len(windings)]
        net.needs_supply = True
        nominal = [(p - 1j * q) / kv**2 for p, q in rated]
        net.publish(leg_kv=kv, size_mva=1e-6 + sum(abs(y) for y in nominal) * kv**2)
        follows = net.study != "flow" and self.laws(net.option) != ("impedance", "impedance")
        sources = net.study == "emt" and any(np.any(p < 0) for p, _ in rated)
        if self.model == "impedance" and not (follows or sources):
            passive(net, windings, nominal, net.omega, self.parallel)
            if net.study == "flow":
                net.sense("legs", windings)
        elif net.study == "flow":
            net.shunt(windings, port="legs", guess=nominal)
        else:
            voltages = net.given_each("legs", len(windings))
            solved = [np.where(abs(u) > 0.01 * kv, abs(u) / kv, 1.0) for u in voltages]
            y = [
                own.real * of_p + 1j * own.imag * of_q
                for own, (of_p, of_q) in zip(nominal, map(self.factors, solved))
            ]
            hold(net, windings, y, voltages, follows, self.parallel)
            net.publish(solved_pu=solved)

    def steady(self, law: Law) -> None:
        kv, voltages = law.given("leg_kv"), law.voltages("legs")
        law.report(legs=voltages)
        if self.model != "impedance":
            currents = []
            for u, (p, q) in zip(voltages, self.rated()):
                of_p, of_q = self.factors(abs(u) / kv)
                currents.append(Complex(p * of_p, -q * of_q) * u / kv**2)
            law.draw("legs", currents)

    def dynamics(self, device: Device) -> None:
        if not device.has("surplus"):
            return
        kv, laws = device.given("leg_kv"), self.laws(device.option)

        def admittance(leg: int, v: Real) -> Complex:
            solved, (p, q) = device.given("solved_pu")[leg], self.rated()[leg]
            of_p, of_q = (
                factor * law_factor(law, v) / law_factor(law, solved)
                for factor, law in zip(self.factors(solved), laws)
            )
            return Complex(p * of_p, -q * of_q) / kv**2

        follow(device, kv, admittance)
