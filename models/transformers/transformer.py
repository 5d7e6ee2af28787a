"""The two-sided transformer, wired by its vector group or by the name of its connection."""

import math
import re
from collections.abc import Callable
from functools import cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.circuit import Circuit
from ..core.device import Device
from ..core.element import Branch
from ..core.law import Law
from ..core.parameters import DEGREE, PHASES, NonNegative, Positive, either
from ..core.wiring import Pins, Windings
from ..lines import negative_resistance, passivity, stars
from ..lines.impedance import terminal_shunt
from ..lines.stars import End, Leg
from ..loads.star import Neutral, star_point
from .cores import Cores, Side, Tap, mean_tap, three_phase_side
from .leakage import couple, leakage, resistance

_GROUP = re.compile(r"(YN|Y|D|ZN|Z)(YN|Y|D|ZN|Z|A)(\d{1,2})?")
_ROOT_3 = math.sqrt(3)
# The conductors of each named connection at the `from` end, and at the `to` end.
NAMED = {
    "open_wye_open_delta": ((1, 2), PHASES),
    "open_delta": (PHASES, PHASES),
    "centre_tap": ((1,), (1, 2)),
    "scott": (PHASES, (1, 2)),
}
_STAR_LEAK_PU = 1e-6  # stands for the magnetising current, which alone fixes a floating star
_MEAN = [[1 / 3] * 3] * 3


@cache
def vector_group(connection: str) -> tuple[str, str, int]:
    """The letters of each side in capitals, and the hour."""
    found = _GROUP.fullmatch(connection.upper())
    if not found:
        raise ValueError(
            f"{connection} is not a connection\n"
            f'Write a vector group, as in "Dyn1", "Yzn11" or "YNa0", or one of {", ".join(NAMED)}.'
        )
    near, far, hour = found.groups()
    odd = (near[0] in "DZ") ^ (far[0] in "DZ")
    clock = int(hour or odd)
    if clock > 11 or clock % 2 != odd or (far == "A" and (clock or near[0] != "Y")):
        raise ValueError(
            f"{connection} is not a vector group\n"
            "The hour is odd between a star and a delta or zigzag, and even otherwise; "
            'an autotransformer is "YNa0" or "Ya0".'
        )
    return near, far, clock


class Transformer(Branch, Cores):
    """A two-sided transformer, wired by its vector group or by name.

    The first letters of `connection` are the `from` side's; Z is a zigzag, and "a" an auto.

    By name: "open_wye_open_delta" (two `phases`), "open_delta", "centre_tap" (one or two `phases`;
    `to_kv` is across the whole secondary) and "scott" (two phases out, b lagging a by 90 degrees).
    """

    kind = "transformer"

    r_pu: float = Field(0.0, description="both windings together")
    x_pu: float = Field(description="leakage of both windings together")
    r0_pu: NonNegative | None = Field(None, description="zero sequence; default: r_pu")
    x0_pu: Positive | None = Field(None, description="zero sequence; default: x_pu")
    xm0_pu: Positive | None = Field(None, description="zero-sequence magnetising, of three legs")
    connection: str = Field("YNyn0", description='vector group, such as "Dyn1", or a name')
    from_kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")
    to_kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")
    tap_pu: Tap = Field(1.0, description="of the `from` winding: one value, or one per core")
    to_tap_pu: Tap = Field(1.0, description="of the `to` winding")
    shift_deg: float | None = Field(None, description="a further lag of the `to` side")
    magnetising: Literal["middle", "from", "to"] = Field(
        "middle", description="where g_pu and b_pu are"
    )
    from_shunt_mva: tuple[float, float] | None = Field(
        None, description="[MW, Mvar] drawn at that terminal at the bus's nominal voltage"
    )
    to_shunt_mva: tuple[float, float] | None = Field(None, description="likewise")
    from_neutral: Neutral | None = Field(None, description='the star point\'s conductor, as "n"')
    to_neutral: Neutral | None = Field(None, description="likewise")
    from_neutral_r_ohm: NonNegative | None = None
    from_neutral_x_ohm: NonNegative | None = None
    to_neutral_r_ohm: NonNegative | None = None
    to_neutral_x_ohm: NonNegative | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.r_pu == self.x_pu == 0:
            raise ValueError("it has no impedance\nGive x_pu.")
        if self.connection != "YNyn0" or self.phases != PHASES or self.to_phases is not None:
            self._check_wiring()
        self.check_regulator()
        return self

    def _check_wiring(self) -> None:
        counts = tuple(map(len, self._conductors))
        if self._name is not None:
            usual = tuple(map(len, NAMED[self._name]))
            if counts != usual and (self._name, counts) != ("centre_tap", (2, 2)):
                cause = f"{self.connection} joins {usual[0]} phases to {usual[1]}"
                raise ValueError(f"{cause}\nCorrect phases or to_phases.")
            if self._name == "centre_tap" and self.regulator and self.regulator.tapped != 1:
                raise ValueError("a centre tap has its taps on the primary\nGive tap_winding = 1.")
            stars = (self._name in ("open_wye_open_delta", "centre_tap"), counts[1] == 2)
        else:
            near, far, clock = self.vector_group
            stars = (near != "D", far not in ("D", "A"))
            if any(n not in (2, 3) for n, letters in zip(counts, (near, far)) if letters == "D"):
                raise ValueError("a delta joins two or three phases\nCorrect phases or connection.")
            if counts != (3, 3) and ("Z" in near + far or clock not in (0, 1, 6)):
                raise ValueError(f"{self.connection} needs three phases\nCorrect one of them.")
        for end, star in zip(("from", "to"), stars):
            keys = self.given(*(f"{end}_neutral{unit}" for unit in ("", "_r_ohm", "_x_ohm")))
            if keys and not star:
                raise ValueError(f"the {end} side has no star point of its own\nRemove {keys[0]}.")
        keys = self.given("r0_pu", "x0_pu", "xm0_pu", "shift_deg")
        if keys and (counts != (3, 3) or self._name is not None):
            raise ValueError(f"{keys[0]} needs three phases and a vector group\nRemove it.")

    @property
    def _name(self) -> str | None:
        name = re.sub("[ -]", "_", self.connection.lower()).replace("center", "centre")
        name = name.removesuffix("_t")
        return name if name in NAMED else None

    @property
    def _conductors(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        if self._name is None:
            return self.phases, self.to_phases or self.phases
        near, far = NAMED[self._name]
        return near if self.phases == PHASES else self.phases, self.to_phases or far

    @property
    def vector_group(self) -> tuple[str, str, int]:
        return vector_group(self.connection)

    @property
    def balanced(self) -> bool:
        each = any(isinstance(tap, tuple) for tap in self.taps())
        wired = isinstance(self.from_neutral, int) or isinstance(self.to_neutral, int)
        regulator = self.regulator is None or self.regulator.balanced
        return super().balanced and regulator and not (each or wired or self._name)

    def taps(self) -> list[Any]:
        return [self.tap_pu, self.to_tap_pu] + [self.to_tap_pu] * (self._name == "centre_tap")

    def regulated_at(self, winding: int) -> tuple[str, tuple[int, ...]]:
        return (
            (self.from_bus, self._conductors[0])
            if winding == 1
            else (self.to_bus, self._conductors[1])
        )

    def _point(self, net: Circuit, end: str, earthed: bool = True) -> Pins:
        neutral = either(getattr(self, f"{end}_neutral"), "earthed" if earthed else "floating")
        r, x = (getattr(self, f"{end}_neutral_{part}_ohm") for part in "rx")
        return star_point(net, getattr(self, f"{end}_bus"), neutral, r, x, end.removeprefix("from"))

    def steady(self, law: Law) -> None:
        super().steady(law)
        negative_resistance.report(law)

    def dynamics(self, device: Device) -> None:
        negative_resistance.drive(device)
        super().dynamics(device)

    def leg(self, kv_of: Callable[[Any], Any], omega: float) -> Leg | None:
        if self._name is not None or "Z" in self.connection.upper():
            return None
        wiring = list(zip(self._conductors, self.vector_group[:2]))
        if any(letters == "D" and len(phases) != 3 for phases, letters in wiring):
            return None
        x = np.minimum(self.x_pu, either(self.x0_pu, self.x_pu))
        before = {"from": 0.0, "middle": 0.5, "to": 1.0}[self.magnetising]
        sides = zip(
            (self.from_bus, self.to_bus),
            (self.from_kv, self.to_kv),
            self.taps(),
            (before, 1 - before),
            wiring,
        )
        near, far = (
            End(
                bus,
                phases,
                (either(kv, kv_of(bus)) * mean_tap(tap)) ** 2 * len(phases) / (3 * self.mva),
                self.least_reactance(x, share, self.xm0_pu),
                letters == "D",
            )
            for bus, kv, tap, share, (phases, letters) in sides
        )
        drawn = (np.hypot(*mva) for mva in (self.from_shunt_mva, self.to_shunt_mva) if mva)
        shunt = either(self.g_pu, 0.0) + sum(drawn) / self.mva
        regulated = self.control is not None
        return Leg((near, far), self.r_pu, x, shunt, self.negative_x, regulated=regulated)

    def circuit(self, net: Circuit) -> None:
        near = net.terminal(self.from_bus, self._conductors[0])
        far = net.terminal(self.to_bus, self._conductors[1], "to")
        star, ends = stars.place(net), ((near, self.from_bus), (far, self.to_bus))
        for end, mva in enumerate(
            passivity.end_shunts(net, self.from_shunt_mva, self.to_shunt_mva)
        ):
            if mva is not None:
                pins, bus = ends[star.outer(end)]
                share = 1 if net.balanced else 3 / len(pins)
                terminal_shunt(net, pins, mva, share / net.kv(bus) ** 2)
        sides = (self._named_sides if self._name else self._grouped_sides)(net, near, far)
        ohm, windings = self.ohm(net, sides[0]), self.per_unit(net, sides)
        if self._name == "centre_tap":
            # Interlaced halves, as Kersting divides the impedance: 0.5 R + 0.8 X, and R + 0.4 X.
            half, across = 1.5 * self.r_pu + 1.2j * self.x_pu, 2 * self.r_pu + 0.8j * self.x_pu
            couple(net, windings, {(0, 1): half * ohm, (0, 2): half * ohm, (1, 2): across * ohm})
            self.magnetising_branch(net, windings[self.magnetising == "to"], ohm)
            return
        first, second = windings
        if self.shift_deg is not None:
            first = first.shifted(-self.shift_deg * DEGREE)
        if self._name is None:
            first, second = self._zigzags(net, first, second, ohm)
        core = second if self.magnetising == "to" else first
        floats = self._name is None and not net.balanced and len(first) == 3 and self._star_floats
        if self.magnetising == "middle" and (self.magnetised or self.xm0_pu is not None):
            core = net.nodes(_ROOT_3, len(first)) - net.earth
            self._leakage(net, first - core, ohm / 2)
            self._leakage(net, core - second, ohm / 2)
        elif star.in_star or self.given("r0_pu", "x0_pu"):
            self._leakage(net, first - second, ohm)
        else:
            z = (self.r_pu + 1j * self.x_pu) * ohm
            passivity.note_negative_resistance(net, self.r_pu)
            if not negative_resistance.replaces(net, first - second, z, 1.0):
                leakage(net, first - second, z, self.negative_x)
        outer = (first, second)[star.outer(0)] if star.in_star else None
        self.magnetising_branch(net, core, ohm, loss_across=outer)
        if self.xm0_pu is not None and not net.balanced:
            net.series(core.mixed(_MEAN), 0.0, self.xm0_pu * ohm / net.omega)
        elif floats:
            net.shunt(windings[star.outer(0)].mixed(_MEAN), g=_STAR_LEAK_PU / ohm)

    @property
    def _star_floats(self) -> bool:
        near, far, _ = self.vector_group
        return "Y" in (near, far) and "D" not in (near, far) and not self.magnetised

    def _leakage(self, net: Circuit, windings: Windings, ohm: Any) -> None:
        z = (resistance(net, self.r_pu) + 1j * self.x_pu) * ohm
        r0, x0 = (None if own is None else own * ohm for own in (self.r0_pu, self.x0_pu))
        leakage(net, windings, z, self.negative_x, r0, x0)

    def _ratings(self, net: Circuit) -> list[tuple[Any, Any]]:
        """The rated and the nominal line voltage of each end."""
        ends = ((self.from_kv, net.kv(self.from_bus)), (self.to_kv, net.kv(self.to_bus)))
        return [(either(rated, nominal), nominal) for rated, nominal in ends]

    def _grouped_sides(self, net: Circuit, near: Pins, far: Pins) -> list[Side]:
        one, other, clock = self.vector_group
        point = None if one == "D" else self._point(net, "from", "N" in one)
        far_point = point  # an autotransformer is a star-star with one star point
        if other != "A":
            far_point = None if other == "D" else self._point(net, "to", "N" in other)
        # A delta's windings lead its phases by an hour, and so do a zigzag's cores.
        hours = clock + (one[0] in "DZ") - (other[0] in "DZ")
        if tuple(map(len, self._conductors)) != (3, 3):
            hours = 6 * (clock == 6)
        ratings, (phases, to_phases) = self._ratings(net), self._conductors
        return [
            three_phase_side(near, point, *ratings[0], phases, 0),
            three_phase_side(far, far_point, *ratings[1], to_phases, hours),
        ]

    def _zigzags(
        self, net: Circuit, first: Windings, second: Windings, ohm: Any
    ) -> tuple[Windings, Windings]:
        """A zigzag takes the difference of two cores' voltages, and so no zero sequence."""
        one, other, _ = self.vector_group
        if "Z" not in one + other:
            return first, second
        if "Z" not in one:
            return _without_zero(first, -30 * DEGREE), second
        if "Z" not in other:
            return first, _without_zero(second, -30 * DEGREE)
        if not net.balanced:
            zero = either(self.r0_pu, resistance(net, self.r_pu)) + 1j * either(
                self.x0_pu, self.x_pu
            )
            leakage(net, first.mixed(_MEAN), zero * ohm)
        return _without_zero(first, 0.0), second

    def _named_sides(self, net: Circuit, near: Pins, far: Pins) -> list[Side]:
        (rated, nominal), (to_rated, to_nominal) = self._ratings(net)
        phases, to_phases = self._conductors
        if self._name == "centre_tap":
            point = self._point(net, "from") if len(near) == 1 else None
            centre, nominal_half = self._point(net, "to"), to_nominal / _ROOT_3
            half = nominal_half if self.to_kv is None else self.to_kv / 2
            return [
                three_phase_side(near, point, rated, nominal, phases, 0),
                Side(far[0] - centre, half, nominal_half, to_phases[:1]),
                Side(centre - far[1], half, nominal_half, to_phases[1:]),
            ]
        if self._name == "scott":
            teaser = ((near[0] - near[1]) + (near[0] - near[2])) / _ROOT_3
            return [
                Side(Windings.stack([teaser, near[1] - near[2]]), rated, nominal, phases[:2]),
                three_phase_side(far, self._point(net, "to"), to_rated, to_nominal, to_phases, 0),
            ]
        secondary = Side(far[:2] - far[1:], to_rated, to_nominal, to_phases[:2])
        if self._name == "open_delta":
            return [Side(near[:2] - near[1:], rated, nominal, phases[:2]), secondary]
        return [
            three_phase_side(near, self._point(net, "from"), rated, nominal, phases, 0),
            secondary,
        ]


def _without_zero(windings: Windings, angle: float) -> Windings:
    """The positive sequence advanced by `angle`, the negative retarded, and no zero sequence."""
    if windings.balanced:
        return windings.shifted(angle)
    turns = [2 / 3 * np.cos(angle + k * math.tau / 3) for k in range(3)]
    return windings.mixed([[turns[(j - i) % 3] for j in range(3)] for i in range(3)])
