"""Static loads, and generation that is given the same way.

Each leg draws S = v^2 y(v), with v in per unit of its rated voltage. y(v), which is called the
demand here, is thus the power that the leg's present admittance would draw at rated voltage.
"""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, clip, holds, maximum, minimum, sign, sqrt, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.law import Law
from ..core.parameters import NonNegative, Positive, either
from .bank import Bank
from .consumption import POWER_BREAK_PU, adaptable, hold, law_factor, passive
from .following import follow
from .regulation import loading
from .spectrum import SpectrumName, linearised

EXPONENTS = {"power": 0, "current": 1, "impedance": 2}
_SHAPES = ("p_exponent", "q_exponent", "p_zip", "q_zip", "current_mva", "impedance_mva")
_BAND = ("v_min_pu", "v_max_pu")
_OF_FREQUENCY = ("p_frequency", "q_frequency")
_FLOOR_PU = 1e-6  # keeps the demand finite
Fractions = tuple[float, float, float]


class Load(Bank):
    """A static load. Off rated voltage, its power follows its `model`, exponents or ZIP parts.

    The law holds at any voltage, unless `v_min_pu` or `v_max_pu` bounds it. It does not depend on
    frequency unless `p_frequency` or `q_frequency` says so; but a plain impedance is R and L or C.
    """

    kind = "load"
    direction: ClassVar[float] = 1.0  # -1 if the powers given are generated

    p_mw: float | tuple[float, ...] | None = Field(None, description="the total, or one per leg")
    q_mvar: float | tuple[float, ...] | None = Field(None, description="the total, or one per leg")
    mva: NonNegative | None = Field(None, description="instead of p_mw, with pf")
    pf: float | None = Field(None, ge=-1, le=1, description="power factor; negative leads")
    model: Literal["power", "current", "impedance"] = Field("power", description="what is constant")
    p_exponent: float | None = Field(None, description="P goes as voltage to this power")
    q_exponent: float | None = Field(None, description="likewise Q; default: as `model` says")
    p_zip: Fractions | None = Field(
        None, description="shares of constant impedance, current, power"
    )
    q_zip: Fractions | None = Field(None, description="likewise for Q; default: p_zip")
    current_mva: tuple[float, float] | None = Field(
        None, description="[MW, Mvar] of a further part at constant current"
    )
    impedance_mva: tuple[float, float] | None = Field(
        None, description="[MW, Mvar] of a further part at constant impedance"
    )
    p_frequency: float | None = Field(
        None, description="P rises by this many per cent for each per cent of frequency"
    )
    q_frequency: float | None = Field(None, description="likewise Q")
    v_min_pu: Positive | None = Field(None, description="below it, a constant impedance")
    v_max_pu: Positive | None = Field(None, description="above it, a constant impedance")
    v_low_pu: NonNegative | None = Field(
        None, description="below it, the rated impedance; up to v_min_pu the current is linear"
    )
    fallback: Literal["continuous", "power"] = Field(
        "continuous", description='"power": those impedances draw rated power at the limits'
    )
    parallel: bool = Field(False, description="as an impedance, R beside L, not in series")
    spectrum: SpectrumName | None = Field(None, description="the spectrum of its harmonic currents")
    series_pct: float | None = Field(
        None, ge=0, le=100, description="at harmonics, R and L in series; default: as `parallel`"
    )
    imported: bool = Field(False, description="in a run it becomes what the `loads` setting says")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.mva is not None or self.pf is not None:
            self.at_most_one("p_mw", "mva")
            self.at_most_one("q_mvar", "pf")
            self.at_most_one("q_mvar", "mva")
            if self.pf == 0 and self.mva is None:
                raise ValueError("pf = 0 leaves the reactive power open\nGive q_mvar instead.")
        self.check_legs("p_mw", "q_mvar")
        if self.p_mw is None and not self.given("q_mvar", "mva", "current_mva", "impedance_mva"):
            raise ValueError("it has no power\nGive p_mw and q_mvar, or mva and pf.")
        if self.p_zip is not None or self.q_zip is not None:
            self._check_shares()
        if self.v_low_pu is not None and self.v_min_pu is None:
            raise ValueError("v_low_pu needs v_min_pu\nGive both, or neither.")
        if self.v_min_pu is not None and self.v_min_pu > (self.v_max_pu or self.v_min_pu):
            raise ValueError("v_min_pu is above v_max_pu\nExchange them.")
        return self

    def _check_shares(self) -> None:
        self.at_most_one("p_exponent", "p_zip")
        self.at_most_one("q_exponent", "q_zip")
        for key in self.given("p_zip", "q_zip"):
            if abs((total := sum(getattr(self, key))) - 1) > 0.02:  # published sets are rounded
                raise ValueError(f"{key} adds up to {total:g}\nGive three shares that add up to 1.")

    @property
    def balanced(self) -> bool:
        each = isinstance(self.p_mw, tuple) or isinstance(self.q_mvar, tuple)
        return super().balanced and not each

    @property
    def plain(self) -> bool:
        """Whether `model` alone gives its law."""
        return not self.given(*_SHAPES) and (self.model == "impedance" or not self.given(*_BAND))

    def _given_powers(self) -> list[tuple[Real, Real]]:
        if self.pf is None:
            p, q = either(self.p_mw, self.mva, 0.0), either(self.q_mvar, 0.0)
            return list(zip(self.each(p), self.each(q)))
        sine = sqrt(1 - self.pf**2) * sign(self.pf + 1e-300)
        if self.mva is not None:
            return [(mva * abs(self.pf), mva * sine) for mva in self.each(self.mva)]
        return [(p, p * sine / abs(self.pf)) for p in self.each(either(self.p_mw, 0.0))]

    def restated(self, key: str, nominal_hz: float) -> dict[str, float | None]:
        if isinstance(self.p_mw, tuple) or isinstance(self.q_mvar, tuple):
            return {}
        if key in _OF_FREQUENCY:
            return {key: 0.0}
        p, q = (float(sum(part)) for part in zip(*self._given_powers()))
        if key in ("p_mw", "q_mvar"):
            return {"mva": None, "pf": None, "p_mw": p, "q_mvar": q}
        if key not in ("mva", "pf") or p <= 0:
            return {}
        mva = math.hypot(p, q)
        size: dict[str, float | None] = {"p_mw": None, "mva": mva} if key == "mva" else {}
        return size | {"q_mvar": None, "pf": math.copysign(p / mva, q)}

    def rated(self) -> list[tuple[Real, Real]]:
        """P and Q that each leg draws at rated voltage."""
        return [self._by_law(powers, 1.0) for powers in self._given_powers()]

    def _by_law(self, powers: tuple[Real, Real], v: Real) -> tuple[Real, Real]:
        q_zip = self.q_zip or (self.p_zip if self.q_exponent is None else None)
        shapes = ((self.p_exponent, self.p_zip), (self.q_exponent, q_zip))
        demand = []
        for k, (exponent, shares) in enumerate(shapes):
            if shares is None:
                part = powers[k] * v ** (either(exponent, EXPONENTS[self.model]) - 2)
            else:
                part = powers[k] * (shares[0] + shares[1] / v + shares[2] / v**2)
            if self.current_mva is not None:
                part = part + self.current_mva[k] / (self.legs * v)
            if self.impedance_mva is not None:
                part = part + self.impedance_mva[k] / self.legs
            demand.append(self.direction * part)
        return demand[0], demand[1]

    def demand(self, leg: int, v: Real) -> tuple[Real, Real]:
        """P and Q of a leg over v^2, at a voltage in per unit."""
        powers, v = self._given_powers()[leg], maximum(v, _FLOOR_PU)
        if not self.given(*_BAND):
            return self._by_law(powers, v)
        bounded = clip(v, either(self.v_min_pu, 0.0), either(self.v_max_pu, np.inf))
        parts = []
        for own, rated in zip(self._by_law(powers, bounded), self._by_law(powers, 1.0)):
            if self.fallback == "power":
                own = where(bounded == v, own, rated / bounded**2)
            if self.v_low_pu is not None:
                low, knee = self.v_low_pu, either(self.v_min_pu)
                share = (v - low) / maximum(knee - low, 1e-12)
                current = rated * low + (own * knee - rated * low) * share
                own = where(v <= low, rated, where(v < knee, current / v, own))
            parts.append(own)
        return parts[0], parts[1]

    def _at_speed(self, powers: tuple[Real, Real], speed: Real) -> Complex:
        """P - j Q at a frequency in per unit."""
        p, q = (
            part if slope is None else part * (1 + slope * (speed - 1))
            for part, slope in zip(powers, (self.p_frequency, self.q_frequency))
        )
        return Complex(p, -q)

    def _may_generate(self, net: Circuit) -> bool:
        """Whether events give it a power that flows out of it."""
        keys = (("p_mw",), ("current_mva", 0), ("impedance_mva", 0))
        spans = [span for path, span in net.changes.items() if path in keys or path[:1] in keys]
        return any(holds(span.low < 0) if self.direction > 0 else True for span in spans)

    def laws(self, option: Any) -> tuple[str, str]:
        """What P and Q follow in a run: "power", "current", "impedance" or their "own" law."""
        if self.imported:
            return option("loads", ("impedance", "impedance"))
        return (self.model, self.model) if self.plain else ("own", "own")

    def circuit(self, net: Circuit) -> None:
        windings, kv = self.windings(net), self.leg_kv(net)
        rated = self.rated()[: len(windings)]
        level = net.facts.get("level", net.option("loading", 1.0) if self.direction > 0 else 1.0)
        net.needs_supply = True
        nominal = [(p - 1j * q) * level / kv**2 for p, q in rated]
        net.publish(leg_kv=kv, level=level, size_mva=1e-6 + sum(abs(y) for y in nominal) * kv**2)
        of_frequency = bool(self.given(*_OF_FREQUENCY))
        linear = self.plain and self.model == "impedance" and not (self.imported or of_frequency)
        generates = self._may_generate(net)
        if net.study in ("fault", "harmonic"):
            drawn = [y * u for y, u in zip(*self._solved(net, len(windings)))]
            series = either(self.series_pct, 0.0 if self.parallel else 100.0) / 100
            linearised(net, windings, nominal, drawn, series, self.spectrum)
            return
        # As in the power flow; and later values must agree, unless the circuit is ready for them.
        powers = net.at_first.rated() if generates else rated
        linear = linear and all(holds(p >= 0) for p, _ in powers)
        if linear and not generates:
            if net.changes:
                adaptable(net, windings, nominal, net.omega, self.parallel, kv)
            else:
                passive(net, windings, nominal, net.omega, self.parallel)
            if net.study == "flow":
                net.sense("across", windings)
        elif net.study == "flow":
            net.shunt(windings, port="legs", guess=nominal)
        else:
            hold(
                net,
                windings,
                *self._solved(net, len(windings)),
                kv,
                follows=of_frequency or set(self.laws(net.option)) != {"impedance"},
                star=self.connection == "wye",
                parallel=self.parallel,
                generates=generates,
                omega=net.omega if linear else None,
            )

    def _solved(self, net: Circuit, legs: int) -> tuple[list[Any], list[Any]]:
        """The admittance and the voltage of each leg in the power flow."""
        kv, voltages = net.given("leg_kv"), net.given_each("legs", legs)
        solved = [np.where(abs(u) > 0.01 * kv, abs(u) / kv, 1.0) for u in voltages]
        net.publish(solved_pu=solved)
        scale = net.given("level") / kv**2
        speed = net.given("speed")
        y = [self._at_speed(own, speed) for own in map(self.demand, range(legs), solved)]
        return [(own.real + 1j * own.imag) * scale for own in y], voltages

    def steady(self, law: Law) -> None:
        voltages = law.voltages("legs" if law.has("legs") else "across")
        kv, level = law.given("leg_kv"), law.given("level")
        law.report(legs=voltages, level=level)
        if law.has("legs"):
            scale = loading(law) * level / kv**2
            demands = [self.demand(leg, abs(u) / kv) for leg, u in enumerate(voltages)]
            y = [self._at_speed(own, law.given("speed")) * scale for own in demands]
            law.draw("legs", [own * u for own, u in zip(y, voltages)])
            if self.v_min_pu is None and not (self.plain and self.model == "impedance"):
                powers = (abs(p) + abs(q) > 0 for p, q in self.rated())
                lost = (abs(u) < _FLOOR_PU * kv for u in voltages)
                law.report(starved=[own & wanted for own, wanted in zip(lost, powers)])

    def dynamics(self, device: Device) -> None:
        if not device.has("surplus"):
            return
        kv, laws = device.given("leg_kv"), self.laws(device.option)

        def admittance(leg: int, v: Real, speed: Real) -> Complex:
            solved = device.given("solved_pu")[leg]
            if "own" in laws:
                # With no bound of its own, it gives way as an impedance when the voltage collapses.
                floor = minimum(POWER_BREAK_PU, solved) if self.v_min_pu is None else 0.0
                p, q = self.demand(leg, maximum(v, floor))
            else:
                p, q = (
                    part * law_factor(law, v) / law_factor(law, solved)
                    for part, law in zip(self.demand(leg, solved), laws)
                )
            return self._at_speed((p, q), speed) * (device.given("level") / kv**2)

        follow(device, admittance, of_speed=bool(self.given(*_OF_FREQUENCY)))


class Injection(Load):
    """Generation with a set power in each leg, such as a rooftop inverter: a load, sign reversed.

    `p_mw` and `q_mvar` are what it gives to the network; a negative `pf` absorbs reactive power.
    """

    kind = "injection"
    direction: ClassVar[float] = -1.0
    generates: ClassVar[bool] = True
