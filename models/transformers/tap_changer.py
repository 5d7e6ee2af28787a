"""The on-load tap changer, with line-drop compensation.

The relay sees |U / PT - (R + jX) I / CT|. The tap is first an unknown, which leaves its starting
position only as far as the band demands. It is then put on the next step, and moved step by step
if that has taken any regulator out of its band.

In a power flow the tapped winding is joined to its core through a reactance and its negative. A
law on the nodes between them turns the pair into an ideal transformer of any ratio, so the rest
of the circuit stays linear, and the same as in every other study.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.equations.complex_signal import Complex, J
from ...kernels.equations.graph import Real, clip, invert, maximum, nearest, sign, where
from ..core.circuit import Circuit
from ..core.law import Law
from ..core.parameters import BusName, Conductors, NonNegative, Parameters, Positive, either
from ..core.wiring import POSITIVE, Windings
from ..loads.regulation import MARGIN, Sense, patient, sensed, settled

RELAY_VOLTS = 120.0  # 1 pu at the relay
TAP_PORTS = {"before_tap", "after_tap"}  # they draw currents, yet hold no load
_LINK_PU = 0.05  # any reactance would do; one like the leakage keeps the matrix well scaled
_DROOP = 1e-3  # lets stepped regulators in parallel share a voltage


class Regulator(Parameters):
    """Moves a tap to keep a voltage in a band. Give `v_pu`, or the relay's settings in volts."""

    enabled: bool = True
    winding: int = Field(2, ge=1, description="the side whose voltage is held, counted from 1")
    tap_winding: int | None = Field(None, ge=1, description="the side with taps; default: that one")
    v_pu: Positive | None = Field(None, description="centre of the band; default 1")
    band_pu: NonNegative | None = Field(None, description="its whole width; default: two steps")
    v_volts: Positive | None = Field(None, description="instead of v_pu, on the 120 V base")
    band_volts: NonNegative | None = Field(None, description="instead of band_pu")
    limit_volts: Positive | None = Field(None, description="the most at the regulator itself")
    pt_ratio: Positive | None = Field(None, description="default: nominal voltage gives 120 V")
    ct_primary_a: Positive | None = Field(None, description="the current that drops r_volts")
    r_volts: float | None = Field(None, description="line-drop compensation")
    x_volts: float | None = Field(None, description="line-drop compensation")
    bus: BusName | None = Field(None, description="a remote bus to hold instead")
    phases: Conductors | None = Field(None, description="its conductors; default: the winding's")
    neutral: Conductors | None = Field(
        None, description="what they are measured to; default: earth"
    )
    ganged: bool = Field(True, description="one tap for all phases")
    sense: Sense | Literal["positive"] = Field(
        "mean", description='what a ganged one watches: "mean", "max", "min", "positive", 1, 2 or 3'
    )
    tap_min_pu: Positive = 0.9
    tap_max_pu: Positive = 1.1
    step_pu: NonNegative = Field(0.00625, description="counted from tap_min_pu; 0 is continuous")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("v_pu", "v_volts")
        self.at_most_one("band_pu", "band_volts")
        if self.tap_min_pu > self.tap_max_pu:
            raise ValueError("tap_min_pu is above tap_max_pu\nExchange them.")
        if self.compensated and self.ct_primary_a is None:
            raise ValueError("r_volts and x_volts need the CT's rating\nGive ct_primary_a.")
        if self.bus is None and self.given("phases", "neutral"):
            raise ValueError("phases and neutral belong to a remote bus\nGive bus too.")
        return self

    @property
    def compensated(self) -> bool:
        return self.bus is None and bool(self.given("r_volts", "x_volts"))

    @property
    def tapped(self) -> int:
        return either(self.tap_winding, self.winding)

    @property
    def balanced(self) -> bool:
        return not self.enabled or self.phases in (None, (1, 2, 3)) and self.neutral is None

    @property
    def target(self) -> Real:
        return either(self.v_pu, either(self.v_volts, RELAY_VOLTS) / RELAY_VOLTS)

    @property
    def half_band(self) -> Real:
        if self.band_volts is not None:
            return self.band_volts / (2 * RELAY_VOLTS)
        return either(self.band_pu, 2 * self.step_pu) / 2

    def attach(
        self,
        net: Circuit,
        sides: list[Windings],
        ohm: Any,
        turns: Sequence[Any],
        nominal_kv: Any,
        conductors: tuple[int, ...],
    ) -> None:
        """Put the tap changer into `sides`, whose voltages are in per unit at the starting taps.

        `turns`, `nominal_kv` and `conductors` describe the regulated side.
        """
        own, tapped = self.winding - 1, self.tapped - 1
        net.sense("regulated", sides[own])
        base = nominal_kv
        if self.bus is not None:
            pins = net.pins(self.bus, self.phases or conductors)
            net.sense("remote", pins - net.pins(self.bus, self.neutral or (0,)))
            base = net.kv(self.bus) / math.sqrt(3)
        if self.pt_ratio is not None:
            base = nominal_kv = self.pt_ratio * RELAY_VOLTS / 1000
        link = 1 / (_LINK_PU * ohm)
        net.publish(turns=list(turns), base_kv=base, local_kv=nominal_kv, link=link)
        if self.compensated and own != tapped:
            sides[own] = _linked(net, sides[own], link, "load")[1]
        middle, sides[tapped] = _linked(net, sides[tapped], link, "load" if own == tapped else None)
        net.shunt(middle, port="before_tap")
        net.shunt(sides[tapped], port="after_tap")

    def steady(self, law: Law, starts: Sequence[Real]) -> None:
        errors = self._errors(law, len(starts))
        moves = [self._tap(law, start, error) for start, error in zip(starts, errors)]
        taps, hunting, stopped = (list(column) for column in zip(*moves))
        if self.ganged:
            taps = [start + (taps[0] - starts[0]) for start in starts]
        law.report(taps=taps, hunting=sum(hunting), out_of_range=sum(stopped))
        law.report(relay_pu=[self.target - error for error in errors])
        link, before, after = J * law.given("link"), [], []
        for n, m, tap, start in zip(
            law.voltages("before_tap"), law.voltages("after_tap"), taps, starts
        ):
            linear, current = link * (n - m), link * (n - m * (tap / start))
            before.append(current - linear)
            after.append(linear - current * (tap / start))
        law.draw("before_tap", before)
        law.draw("after_tap", after)

    def _errors(self, law: Law, cores: int) -> list[Real]:
        """By how much the voltage is below the band's centre, for each tap."""
        turns = law.given("turns")
        local = [u * n for u, n in zip(law.voltages("regulated"), turns)]
        seen = local if self.bus is None else law.voltages("remote")
        seen = [u / law.given("base_kv") for u in seen]
        if self.compensated:
            volts = Complex(either(self.r_volts, 0.0), either(self.x_volts, 0.0))
            drop = volts * (1000 / (RELAY_VOLTS * either(self.ct_primary_a)))
            seen = [u - drop * i / n for u, i, n in zip(seen, law.currents("load"), turns)]
        sizes = [abs(u) for u in seen]
        if not self.ganged and len(sizes) != cores:
            cause = f"its regulator watches {len(sizes)} voltages for {cores} taps"
            raise InputError(cause, "Give it a phase for each, or ganged = true.")
        if isinstance(self.sense, int) and self.sense > len(sizes) * law.weight:
            cause = f"its regulator has no phase number {self.sense}"
            raise InputError(cause, f"Give sense a number up to {len(sizes) * law.weight}.")
        if self.ganged and self.sense == "positive":
            sizes = [abs(sum(u / turn for u, turn in zip(seen, POSITIVE))) / len(seen)]
        elif self.ganged and self.sense != "positive":
            sizes = [sensed(sizes, self.sense)]
        if self.limit_volts is not None:
            own = [abs(u) / law.given("local_kv") for u in local]
            shift = self.target + self.half_band - self.limit_volts / RELAY_VOLTS
            own = [sensed(own, "max")] if self.ganged else own
            sizes = [maximum(size, u + shift) for size, u in zip(sizes, own)]
        return [self.target - size for size in sizes]

    def _tap(self, law: Law, start: Real, error: Real) -> tuple[Real, Real, Real]:
        """A tap; whether it hunts; and whether a limit keeps it from its band."""
        error = error if self.tapped == self.winding else -error
        low, high, step, half = self.tap_min_pu, self.tap_max_pu, self.step_pu, self.half_band
        tap = law.unknown(start)
        outside = abs(error) > half + MARGIN
        stopped = outside & where(error > 0, tap + step > high - MARGIN, tap - step < low + MARGIN)
        if step == 0:
            law.require(tap - clip(settled(tap, start, error, half), low, high))
            return tap, 0.0, stopped
        held, free = law.setting(start), law.setting(1.0)
        law.derived.setdefault("free_taps", []).append(len(law.system.memories) - 1)
        resting = clip(settled(tap, start, error, half, _DROOP), low, high)
        law.require(tap - where(free.value, resting, held.value))

        def onward(value: Real, direction: Real) -> Real:
            """The first step at or beyond `value`."""
            count = nearest((value - low) / step + direction * (0.5 - 1e-6))
            return low + step * clip(count, 0.0, nearest((high - low) / step - 0.499))

        left = free.value & (abs(tap - start) > MARGIN)
        wish = onward(held.value + error - sign(error) * half, sign(error)) - held.value
        wish = where(invert(free.value) & outside & (abs(wish) > MARGIN), wish, 0.0)
        move, hunting = patient(law, wish)
        held.store(where(left, onward(tap, sign(tap - start)), held.value + move))
        free.store(free.value - left)
        return tap, hunting, outside & invert(hunting)


def _linked(net: Circuit, side: Windings, link: Any, port: str | None) -> tuple[Windings, Windings]:
    """Nodes behind a reactance, and behind its negative too, where the voltage is `side`'s."""
    middle, inner = (net.nodes(math.sqrt(3), len(side)) - net.earth for _ in range(2))
    net.shunt(side - middle, port=port, response=lambda _: -1j * link)
    net.shunt(middle - inner, response=lambda _: 1j * link)
    return middle, inner
