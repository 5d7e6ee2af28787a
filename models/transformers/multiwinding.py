"""The general transformer: any number of windings, between any conductors."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.graph import holds
from ..core.circuit import Circuit
from ..core.parameters import (
    DEGREE,
    PHASES,
    BusName,
    Conductors,
    NonNegative,
    Parameters,
    Positive,
    either,
)
from ..core.wiring import Pins
from ..lines import stars
from ..lines.stars import End, Leg
from ..loads.star import Neutral, earth_through, star_point
from .cores import Cores, Side, Tap, mean_tap, three_phase_side
from .leakage import couple


class Winding(Parameters):
    """One winding of each core: a star or a delta, or else wired from `phases` to `returns`."""

    bus: BusName
    phases: Conductors = Field(PHASES, description="the plus end on each core")
    connection: Literal["wye", "delta"] = "wye"
    neutral: Neutral = Field("earthed", description='"earthed", "floating" or a conductor, as "n"')
    clock: int | None = Field(
        None, ge=0, le=11, description="hours by which its bus lags the first winding's"
    )
    returns: Conductors | None = Field(
        None, description="the minus end: one for all cores, or one on each"
    )
    returns_bus: BusName | None = Field(None, description="where they are, if on another bus")
    kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")
    winding_kv: Positive | None = Field(None, description="instead of kv: across one winding")
    tap_pu: Tap = Field(1.0, description="one value, or one per core")
    shift_deg: float | None = Field(None, description="a further lead of its bus")
    r_pu: float = Field(0.0, description="of this winding alone, on the transformer's mva")
    neutral_r_ohm: NonNegative | None = Field(None, description="from the star point to earth")
    neutral_x_ohm: NonNegative | None = Field(None, description="in series with neutral_r_ohm")
    closed: bool = Field(True, description="false leaves this winding open")
    rating_mva: Positive | None = Field(None, description="thermal limit")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.winding_kv is not None:
            self.at_most_one("kv", "winding_kv")
        if self.returns is None:
            if self.connection == "delta" and len(self.phases) not in (2, 3):
                raise ValueError("a delta joins two or three phases\nCorrect phases or connection.")
            if self.returns_bus is not None:
                raise ValueError("returns_bus needs returns\nName the conductors on that bus.")
        elif self.winding_kv is None or len(self.returns) not in (1, len(self.phases)):
            raise ValueError(
                "returns needs winding_kv, and one conductor or one for each of phases\n"
                "Give the voltage across the winding, and where its minus ends are."
            )
        elif self.connection == "delta" or self.neutral != "earthed" or self.clock is not None:
            raise ValueError(
                "returns gives the whole wiring\nRemove connection, neutral and clock."
            )
        elif self.returns_bus is None and self.returns == self.phases:
            raise ValueError("both its ends are on one conductor\nCorrect phases or returns.")
        if (self.clock or self.shift_deg is not None) and len(self.phases) != 3:
            raise ValueError("clock and shift_deg need three phases\nRemove them.")
        return self

    @property
    def balanced(self) -> bool:
        regular = self.returns is None and isinstance(self.neutral, str)
        return regular and self.phases == PHASES and not isinstance(self.tap_pu, tuple)

    def hours(self, first: "Winding") -> int:
        """By how much its windings must be advanced to line up with the first's."""
        if len(self.phases) != 3 or len(first.phases) != 3 or first.returns is not None:
            return self.clock or 0
        step = (first.connection == "delta") - (self.connection == "delta")
        return either(self.clock, abs(step)) + step

    def as_end(self, bus_kv: Any, mva: Any, x: Any) -> End | None:
        """For a star of transformers. None unless it is a star, or a delta of three phases."""
        if self.returns is None:
            star, delta = self.connection == "wye", self.connection == "delta"
        else:
            star, delta = set(self.returns).isdisjoint(PHASES), {*self.returns} == {*self.phases}
        if self.returns_bus is not None or not (star or delta and len(self.phases) == 3):
            return None
        kv = either(self.kv, bus_kv)
        if self.winding_kv is not None:
            kv = self.winding_kv * (1.0 if delta else math.sqrt(3))
        ohm = (kv * mean_tap(self.tap_pu)) ** 2 * len(self.phases) / (3 * mva)
        return End(self.bus, self.phases, ohm, x, delta)

    def side(self, net: Circuit, end: str, hours: int) -> tuple[Side, list[Pins]]:
        """The side, and the pins at its plus ends and at its minus ends."""
        bus_kv = net.kv(self.bus)
        if self.returns is not None:
            plus, minus = self._ends(net, end, self.returns)
            return Side(plus - minus, self.winding_kv, self.winding_kv, self.phases), [plus, minus]
        pins, point, factor = net.terminal(self.bus, self.phases, end), None, 1.0
        if self.connection == "wye":
            earthing = (self.neutral_r_ohm, self.neutral_x_ohm)
            point, factor = star_point(net, self.bus, self.neutral, *earthing, end), math.sqrt(3)
        kv = either(self.kv, bus_kv) if self.winding_kv is None else self.winding_kv * factor
        side = three_phase_side(pins, point, kv, bus_kv, self.phases, hours)
        if point is None:
            return side, [pins, pins] if len(side.across) == len(pins) else list(pins)
        return side, [pins, point]

    def _ends(self, net: Circuit, end: str, returns: tuple[int, ...]) -> tuple[Pins, Pins]:
        if self.returns_bus is not None:
            plus = net.terminal(self.bus, self.phases, end)
            minus = net.terminal(self.returns_bus, returns, f"{end}_return".lstrip("_"))
        else:
            # As in a star, a common neutral is not switched.
            neutral = returns if len(returns) == 1 and returns[0] > 3 and any(self.phases) else ()
            wires = tuple(dict.fromkeys(c for c in self.phases + returns if c and c not in neutral))
            pins = dict(zip(wires, net.terminal(self.bus, wires, end))) | {0: net.earth}
            pins |= {c: star_point(net, self.bus, c, end=end) for c in neutral}
            plus, minus = (Pins.join([pins[c] for c in own]) for own in (self.phases, returns))
        if len(returns) == 1 and any(returns):
            earth_through(net, minus, net.kv(self.bus), self.neutral_r_ohm, self.neutral_x_ohm)
        return plus, minus


class Multiwinding(Cores):
    """A transformer with any number of windings, given by its pairwise short-circuit data.

    It has as many like cores as a winding has phases. Its terminals are named "", "to", "w3" ...
    """

    kind = "multiwinding"

    windings: tuple[Winding, ...] = Field(min_length=2, max_length=12)
    x_pu: tuple[float, ...] = Field(description="between windings 1-2, 1-3 ... 2-3 ..., on mva")
    r_pu: tuple[float, ...] | None = Field(None, description="likewise, beside the windings' own")
    magnetising_winding: int = Field(1, ge=1, description="the one that g_pu and b_pu are across")
    anchor_ppm: float | None = Field(
        None, description="reactors from the windings' ends to earth, in millionths of mva"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = len(self.windings)
        pairs = count * (count - 1) // 2
        if len(self.x_pu) != pairs or len(self.r_pu or self.x_pu) != pairs:
            raise ValueError(
                f"{count} windings need {pairs} values of x_pu, and of r_pu if it is given\n"
                "Give them for windings 1-2, 1-3 ... and then 2-3 ..."
            )
        if self.magnetising_winding > count:
            raise ValueError(f"there is no such magnetising_winding\nThey count 1 to {count}.")
        for winding in self.windings:
            if winding.clock is not None and winding.hours(self.windings[0]) % 2:
                raise ValueError(
                    f"clock = {winding.clock} cannot be wired\n"
                    "The hour is odd between a star and a delta, and even otherwise."
                )
        if sum(winding.closed for winding in self.windings) < 2:
            raise ValueError("fewer than two windings are closed\nOpen it all with closed = false.")
        self.check_regulator()
        return self

    @property
    def balanced(self) -> bool:
        regulator = self.regulator is None or self.regulator.balanced
        return super().balanced and regulator and all(own.balanced for own in self.windings)

    def taps(self) -> list[Any]:
        return [winding.tap_pu for winding in self.windings]

    def regulated_at(self, winding: int) -> tuple[str, tuple[int, ...]]:
        return self.windings[winding - 1].bus, self.windings[winding - 1].phases

    def leg(self, kv_of: Callable[[Any], Any], omega: float) -> Leg | None:
        if len(self.windings) != 2 or np.any(either(self.anchor_ppm, 0.0) < 0):
            return None
        (x,), r = self.x_pu, sum(own.r_pu for own in self.windings) + sum(self.r_pu or ())
        near, far = (
            own.as_end(kv_of(own.bus), self.mva, self.least_reactance(x, float(beyond)))
            for own, beyond in zip(self.windings, (self.magnetising_winding != k for k in (1, 2)))
        )
        if near is None or far is None:
            return None
        shunt, regulated = either(self.g_pu, 0.0), self.control is not None
        return Leg((near, far), r, x, shunt, self.negative_x, regulated=regulated)

    def circuit(self, net: Circuit) -> None:
        sides = []
        for k, winding in enumerate(self.windings):
            end, hours = ("", "to", f"w{k + 1}")[min(k, 2)], winding.hours(self.windings[0])
            side, ends = winding.side(net, end, hours if winding.returns is None else 0)
            sides.append(side)
            if self.anchor_ppm is not None and winding.closed:
                star = winding.connection == "wye" and len(ends[1]) == 1
                self._anchor(net, side, ends[0], ends[1], star)
        ohm, windings = self.ohm(net, sides[0]), self.per_unit(net, sides)
        for k, winding in enumerate(self.windings):
            if winding.shift_deg is not None:
                windings[k] = windings[k].shifted(-winding.shift_deg * DEGREE)
        kept = [k for k, winding in enumerate(self.windings) if winding.closed]
        z = {}
        for n, (j, k) in enumerate(combinations(range(len(windings)), 2)):
            if j in kept and k in kept:
                r = (
                    self.windings[j].r_pu
                    + self.windings[k].r_pu
                    + (self.r_pu[n] if self.r_pu else 0)
                )
                z[kept.index(j), kept.index(k)] = (r + 1j * self.x_pu[n]) * ohm
        couple(net, [windings[k] for k in kept], z, self.negative_x)
        across = self.magnetising_winding - 1 if self.magnetising_winding - 1 in kept else kept[0]
        loss_across = windings[stars.place(net).outer(across)]
        self.magnetising_branch(net, windings[across], ohm, loss_across)

    def _anchor(self, net: Circuit, side: Side, plus: Pins, minus: Pins, star: bool) -> None:
        """Half of the susceptance at each end of each winding, and a half more on a star point."""
        if not np.any(self.anchor_ppm):
            return
        half = 0.5e-6 * either(self.anchor_ppm) / (self.ohm(net, side) * side.rated_kv**2)
        for pins, b in ((plus, half), (minus, half * (len(plus) + 1 if star else 1))):
            if (pins.ids == net.earth.ids).all():
                continue
            if holds(b > 0):
                net.series(pins - net.earth, 0.0, 1 / (b * net.omega))
            else:
                net.shunt(pins - net.earth, c=-b / net.omega)
