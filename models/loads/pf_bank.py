"""Power-factor correction: reactive power that holds Q = P tan(phi) on a metered branch."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, maximum, sign, sqrt, where
from ..core.circuit import Circuit
from ..core.law import Law
from ..core.parameters import ElementName, either
from .bank import Bank
from .consumption import passive
from .regulation import MARGIN


class PowerFactorBank(Bank):
    """A capacitor bank that holds a power factor. In a run it keeps its susceptance."""

    kind = "pf_bank"

    meter: ElementName = Field(description="the element whose power factor is held")
    end: Literal["from", "to"] = Field("from", description="where on it")
    pf: float = Field(1.0, ge=-1, le=1, description="negative if P and Q flow opposite ways")
    per_phase: bool = Field(False, description="each leg holds its own phase; else the total")
    model: Literal["impedance", "power"] = Field(
        "impedance", description="what the legs have in common: a susceptance, or a power"
    )
    q_min_mvar: float | None = Field(None, description="of all legs, at rated voltage")
    q_max_mvar: float | None = Field(None, description="likewise")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_legs()
        if self.pf == 0:
            raise ValueError("no reactive power gives pf = 0\nGive the power factor to hold.")
        if either(self.q_min_mvar, -np.inf) > either(self.q_max_mvar, np.inf):
            raise ValueError("q_min_mvar is above q_max_mvar\nExchange them.")
        return self

    @property
    def metered(self) -> str:
        return self.meter

    def circuit(self, net: Circuit) -> None:
        windings, kv = self.windings(net), self.leg_kv(net)
        if net.study != "flow":
            b = net.given_each("susceptances", len(windings))
            passive(net, windings, [1j * each for each in b], net.given("omega"), parallel=True)
            return
        # A small bank to start from, which also gives a floating star point its first voltage.
        start = 1e-3 * np.minimum(net.base_mva, kv**2)
        net.shunt(windings, port="legs", guess=1j * start / kv**2)
        net.meter("meter", self.meter, self.end.removeprefix("from"))
        net.publish(leg_kv=kv, start_mvar=start)

    def steady(self, law: Law) -> None:
        kv, voltages = law.given("leg_kv"), law.voltages("legs")
        tangent = sqrt(1 - self.pf**2) / self.pf
        flows = [u * i.conjugate() for u, i in zip(law.voltages("meter"), law.currents("meter"))]
        excess = [flow.imag - tangent * flow.real for flow in flows]
        if not self.per_phase:
            sizes = [self._leg_mvar(law, sum(excess))] * len(voltages)
        elif len(excess) >= len(voltages):
            sizes = [self._leg_mvar(law, own) for own in excess[: len(voltages)]]
        else:
            cause = f"it has {len(voltages)} legs, and its meter only {len(excess)} phases"
            raise InputError(cause, "Meter a branch with the same phases, or remove per_phase.")
        squares = [maximum(u.squared(), 1e-12 * kv**2) for u in voltages]
        b = [q / (own if self.model == "power" else kv**2) for q, own in zip(sizes, squares)]
        law.draw("legs", [Complex(0.0, each) * u for each, u in zip(b, voltages)])
        given = [each * own for each, own in zip(b, squares)]
        law.report(susceptances=b, q_mvar=sum(given) * law.weight)

    def _leg_mvar(self, law: Law, excess: Real) -> Real:
        if self.closed is False:
            return 0.0
        q = law.unknown(law.given("start_mvar"))
        excess = excess + 1e-12 * q  # at rest if the metered branch is open
        if not self.given("q_min_mvar", "q_max_mvar"):
            law.require(excess)
            return q
        low, high = (
            either(*pair) / self.legs
            for pair in ((self.q_min_mvar, -1e12), (self.q_max_mvar, 1e12))
        )
        side, short = law.setting(0.0), law.setting(0.0)
        free = side.value == 0
        law.require(where(free, excess, q - where(side.value > 0, high, low)))
        # Which way the bank moves the meter is not known: it is freed if the excess changes sign.
        freed = short.value * excess < 0
        side.store(
            where(free, (q > high + MARGIN) - (q < low - MARGIN), where(freed, 0.0, side.value))
        )
        short.store(where(free | freed, 0.0, sign(excess)))
        law.report(out_of_range=abs(side.value))
        return q
