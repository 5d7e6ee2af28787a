"""A shunt admittance of either sign: a reactor, a bank of both kinds, or a static compensator."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, clip, holds, invert, maximum, minimum, where
from ..core.circuit import Circuit
from ..core.law import Law
from ..core.parameters import BusName, Parameters, Positive, either
from ..lines import passivity, stars
from .bank import Bank
from .consumption import passive
from .regulation import MARGIN, Held, patient, sensed, settled


class VoltageControl(Parameters):
    """Changes a shunt's susceptance to keep a voltage in a band: by levels, or continuously."""

    enabled: bool = True
    v_min_pu: Positive
    v_max_pu: Positive
    bus: BusName | None = Field(None, description="the bus held; default: its own")
    levels_mvar: tuple[float, ...] | None = Field(
        None, min_length=1, description="every b_mvar that it can switch to"
    )
    b_min_mvar: float | None = Field(None, description="instead of levels; default 0")
    b_max_mvar: float | None = Field(None, description="instead of levels; default 0")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.levels_mvar is not None) == bool(self.given("b_min_mvar", "b_max_mvar")):
            raise ValueError("its control needs one range\nGive levels_mvar, or the two limits.")
        if self.v_min_pu > self.v_max_pu or (self.b_min_mvar or 0.0) > (self.b_max_mvar or 0.0):
            raise ValueError("a lower limit of its control is above the upper\nExchange them.")
        return self

    def susceptance(self, law: Law, start: Real, v: Real) -> Real:
        low, high = v < self.v_min_pu - MARGIN, v > self.v_max_pu + MARGIN
        if self.levels_mvar is None:
            least, most = either(self.b_min_mvar, 0.0), either(self.b_max_mvar, 0.0)
            span = maximum(most - least, 1e-9)
            b = law.unknown(start / span)
            half = (self.v_max_pu - self.v_min_pu) / 2
            resting = settled(b, start / span, self.v_min_pu + half - v, half)
            law.require(b - clip(resting, least / span, most / span))
            law.report(out_of_range=low | high)
            return b * span
        level = law.setting(start)
        now = level.value
        above = reduce(minimum, (where(b > now + 1e-9, b, 1e300) for b in self.levels_mvar))
        below = reduce(maximum, (where(b < now - 1e-9, b, -1e300) for b in self.levels_mvar))
        move, hunting = patient(law, (low & (above < 1e300)) - (high & (below > -1e300)))
        level.store(where(move > 0, above, where(move < 0, below, now)))
        law.report(hunting=hunting, out_of_range=(low | high) & invert(hunting))
        return now


class Admittance(Bank):
    """A conductance and a susceptance in each leg. A negative `b_mvar` makes it a reactor."""

    kind = "shunt"

    g_mw: float = Field(0.0, description="drawn at rated voltage")
    b_mvar: float = Field(0.0, description="given at rated voltage; a control starts from it")
    control: VoltageControl | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_legs()
        return self

    @property
    def acting(self) -> VoltageControl | None:
        acts = self.control is not None and self.control.enabled and self.closed is not False
        return self.control if acts else None

    def held_voltage(self) -> Held | None:
        if (control := self.acting) is None:
            return None
        band, exact = (control.v_min_pu, control.v_max_pu), control.levels_mvar is None
        return Held(control.bus or self.bus, self.phases, *band, exact)

    def leg(self, kv_of: Callable[[Any], Any], omega: float) -> stars.Leg | None:
        """A magnetising branch on the star point of a transformer."""
        if self.control is not None or self.connection != "wye" or self.neutral != "earthed":
            return None
        b = abs(self.g_mw) / stars.LOSS_X_OVER_R + abs(self.b_mvar) + 1e-12
        x = either(self.kv, kv_of(self.bus)) ** 2 * self.legs / (3 * b)
        x = np.where((self.b_mvar > 0) | (self.g_mw < 0), -x, x)  # these are no legs
        end = stars.End(self.bus, self.phases, 1.0, x)
        return stars.Leg((end,), abs(x), x, 0.0, "capacitor", transforms=False)

    def circuit(self, net: Circuit) -> None:
        windings, control = self.windings(net), self.acting
        siemens = 1 / (self.legs * self.leg_kv(net) ** 2)
        b = self.b_mvar if control is None else net.facts.get("b_mvar", self.b_mvar)
        g = self.g_mw
        if passivity.is_needed(net) and holds(g < 0):
            net.remark(
                "its conductance is negative, which is not passive",
                "In EMT it may grow without bound: give it as a load with a negative p_mw",
            )
        if stars.place(net).in_star and holds(g > 0):
            r, g = 1 / (g * siemens), 0 * g
            net.series(windings, r, r * stars.LOSS_X_OVER_R / net.omega)
        y = [(g + 1j * b) * siemens] * len(windings)
        if control is None or net.study != "flow":
            passive(net, windings, y, net.omega, parallel=True)
            return
        net.shunt(windings, port="legs", guess=y)
        bus = either(control.bus, self.bus)
        net.sense("watched", net.pins(bus, self.phases) - net.earth)
        net.publish(siemens=siemens, base_kv=net.kv(bus) / math.sqrt(3))

    def steady(self, law: Law) -> None:
        if (control := self.acting) is None:
            return
        v = sensed([abs(u) for u in law.voltages("watched")], "mean") / law.given("base_kv")
        b = control.susceptance(law, self.b_mvar, v)
        speed = law.given("omega") / law.omega
        y = Complex(self.g_mw, where(b > 0, b * speed, b / speed)) * law.given("siemens")
        law.draw("legs", [y * u for u in law.voltages("legs")])
        law.report(b_mvar=b)
