"""Shunt capacitor banks, fixed or switched."""

import math
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, clip, invert, sign, where
from ..core.circuit import Circuit
from ..core.law import Law
from ..core.parameters import ElementName, NonNegative, Parameters, Positive, either
from .bank import Bank
from .regulation import Sense, patient, sensed

_UNITS = ("pu", "mvar", "ka", "pf")
PowerFactor = Field(None, ge=-1, le=1, description="negative leads")
_OFF_OHM_PER_KV2 = 1e12


class Switching(Parameters):
    """Switches a step on when a quantity passes one value, and off when it passes another.

    Give one pair: voltage (on below), reactive power or current (on above), or power factor.
    """

    enabled: bool = True
    meter: ElementName | None = Field(None, description="the branch watched; default: its own bus")
    end: Literal["from", "to"] = Field("from", description="where on that branch")
    sense: Sense = Field("mean", description='"mean", "max", "min", or a phase counted from 1')
    base_kv: Positive | None = Field(None, description="to earth at 1 pu; default: its bus's")
    on_pu: Positive | None = None
    off_pu: Positive | None = None
    on_mvar: float | None = Field(None, description="of all phases, into the branch")
    off_mvar: float | None = None
    on_ka: NonNegative | None = None
    off_ka: NonNegative | None = None
    on_pf: float | None = PowerFactor
    off_pf: float | None = PowerFactor
    v_min_pu: Positive | None = Field(None, description="below it, on whatever else holds")
    v_max_pu: Positive | None = Field(None, description="above it, off whatever else holds")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        keys = self.given(*(f"{state}_{unit}" for unit in _UNITS for state in ("on", "off")))
        if len(keys) != 2 or keys[0].replace("on_", "off_") != keys[1]:
            raise ValueError(
                "its control needs one pair of settings\n"
                "Give on_pu and off_pu, or the same pair ending in _mvar, _ka or _pf."
            )
        if self.meter is None and self.on_pu is None:
            raise ValueError(f"{keys[0]} needs a branch to measure\nName it with meter.")
        return self

    def wish(self, law: Law) -> Real:
        """1 for a step more, -1 for one less, else 0."""
        voltages = law.voltages("watched")
        v = sensed([abs(u) for u in voltages[:3]], self.sense) / law.given("base_kv")
        if self.on_pu is not None:
            more, less = v < self.on_pu, v > self.off_pu
        elif self.on_ka is not None:
            current = sensed([abs(i) for i in law.currents("watched")[:3]], self.sense)
            more, less = current > self.on_ka, current < self.off_ka
        else:
            each = [u * i.conjugate() for u, i in zip(voltages, law.currents("watched"))]
            power = sum(each[1:], each[0]) * law.weight
            value, on, off = power.imag, self.on_mvar, self.off_mvar
            if self.on_pf is not None:
                value = sign(power.real) * power.imag / abs(power)
                on, off = (
                    sign(pf) * (1 - pf**2) ** 0.5 for pf in (self.on_pf, either(self.off_pf))
                )
            more, less = value > on, value < off
        low, high = v < either(self.v_min_pu, 0.0), v > either(self.v_max_pu, math.inf)
        return where(low | high, low - high, more - (less & invert(more)))


class Capacitor(Bank):
    """A capacitor bank in star or delta, of equal steps. With `x_ohm` it is a tuned filter."""

    kind = "capacitor"

    q_mvar: NonNegative | tuple[NonNegative, ...] | None = Field(
        None, description="of all steps at rated voltage: the total, or one value per leg"
    )
    c_uf: NonNegative | None = Field(None, description="of each leg, instead of q_mvar")
    r_ohm: NonNegative | None = Field(None, description="in series with a leg, with all steps on")
    x_ohm: NonNegative | None = Field(None, description="likewise, a reactor at nominal frequency")
    steps: int = Field(1, ge=1, le=100)
    steps_on: NonNegative | None = Field(None, description="at the start; default: all")
    control: Switching | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("q_mvar", "c_uf")
        self.check_legs("q_mvar")
        if not self.given("q_mvar", "c_uf"):
            raise ValueError("it has no size\nGive q_mvar or c_uf.")
        if self.steps_on is not None and self.steps_on not in range(self.steps + 1):
            raise ValueError(f"steps_on is not one of its steps\nGive 0 to {self.steps}.")
        return self

    @property
    def balanced(self) -> bool:
        return super().balanced and not isinstance(self.q_mvar, tuple)

    @property
    def switched(self) -> bool:
        return self.control is not None and self.control.enabled and self.closed is not False

    @property
    def metered(self) -> str | None:
        return self.control.meter if self.control is not None and self.switched else None

    def circuit(self, net: Circuit) -> None:
        windings = self.windings(net)
        if self.c_uf is not None:
            farads = [self.c_uf * 1e-6] * len(windings)
        else:
            farads = [q / (net.omega * self.leg_kv(net) ** 2) for q in self.each(self.q_mvar)]
            farads = farads[: len(windings)]
        on = either(self.steps_on, self.steps)
        share: Any = (net.facts.get("steps_on", on) if self.switched else on) / self.steps
        if self.control is not None and self.switched and net.study == "flow":
            net.shunt(windings, port="legs", guess=[1j * net.omega * c * share for c in farads])
            if self.control.meter is None:
                net.sense("watched", net.pins(self.bus, self.phases) - net.earth)
            else:
                net.meter("watched", self.control.meter, self.control.end.removeprefix("from"))
            base = either(self.control.base_kv, net.kv(self.bus) / math.sqrt(3))
            net.publish(farads=farads, base_kv=base)
        elif np.any(self.r_ohm) or np.any(self.x_ohm):
            # With no step on, it is cut off by a resistance: an inductor would keep its current.
            off, share = share == 0, np.where(share == 0, 1.0, share)
            r, x = either(self.r_ohm, 0.0) / share, either(self.x_ohm, 0.0) / share
            r = np.where((r == 0) & (x == 0), net.closed_ohm(net.kv(self.bus)), r)
            r = np.where(off, _OFF_OHM_PER_KV2 * net.kv(self.bus) ** 2, r)
            charged = net.nodes(net.kv(self.bus), len(windings)) - net.earth
            net.series(windings - charged, r, x / net.omega)
            net.shunt(charged, c=[c * share for c in farads])
        else:
            net.shunt(windings, c=[c * share for c in farads])

    def steady(self, law: Law) -> None:
        if self.control is None or not self.switched:
            return
        on = law.setting(either(self.steps_on, self.steps))
        wish = clip(on.value + self.control.wish(law), 0.0, self.steps) - on.value
        move, hunting = patient(law, wish)
        on.store(on.value + move)
        law.report(steps_on=on.value, hunting=hunting)
        omega = law.given("omega")
        series = Complex(either(self.r_ohm, 0.0), either(self.x_ohm, 0.0) * omega / law.omega)
        own = [Complex(0.0, omega * c) for c in law.given("farads")]
        y = [b / (1 + series * b) * (on.value / self.steps) for b in own]
        law.draw("legs", [each * u for each, u in zip(y, law.voltages("legs"))])
