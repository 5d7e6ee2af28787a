"""The two-winding transformer: a core per phase, wired by its vector group."""

import math
import re
from typing import Any, Self

from pydantic import Field, model_validator

from .circuit import Circuit
from .element import Branch
from .parameters import DEGREE, NonNegative, Positive, either
from .star import star_point
from .wiring import Pins, Windings

_GROUP = re.compile(r"(YN|Y|D)(YN|Y|D)(\d{1,2})?")


class Transformer(Branch):
    """A T circuit. The first letters of `connection` are the `from` side's."""

    kind = "transformer"

    mva: Positive = Field(description="rating of all phases together")
    r_pu: float = Field(0.0, description="both windings together")
    x_pu: float = Field(description="leakage of both windings together")
    connection: str = Field("YNyn0", description='vector group, such as "Dyn1" or "YNd11"')
    from_kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")
    to_kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")
    tap_pu: Positive = Field(1.0, description="of the `from` winding")
    shift_deg: float | None = Field(None, description="a further lag of the `to` side")
    g_pu: NonNegative | None = Field(None, description="core loss at rated voltage")
    b_pu: Positive | None = Field(None, description="magnetising current at rated voltage")
    from_neutral_r_ohm: NonNegative | None = None
    from_neutral_x_ohm: NonNegative | None = None
    to_neutral_r_ohm: NonNegative | None = None
    to_neutral_x_ohm: NonNegative | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        near, far, clock = self.vector_group
        if clock > 11 or clock % 2 != (near == "D") ^ (far == "D"):
            raise ValueError(
                f"{self.connection} is not a vector group\n"
                "The hour is odd between a star and a delta, and even otherwise."
            )
        if self.r_pu == self.x_pu == 0:
            raise ValueError("it has no impedance\nGive x_pu.")
        return self

    @property
    def vector_group(self) -> tuple[str, str, int]:
        found = _GROUP.fullmatch(self.connection.upper())
        if not found:
            raise ValueError(f'{self.connection} is not a vector group\nWrite it as in "Dyn1".')
        near, far, clock = found.groups()
        return near, far, int(clock or (near == "D") ^ (far == "D"))

    def _side(self, net: Circuit, end: str, letters: str, pins: Pins) -> Windings:
        """A side's winding voltages in per unit of their rating."""
        bus = getattr(self, f"{end}_bus")
        kv = either(getattr(self, f"{end}_kv"), net.kv(bus))
        if letters == "D":
            return pins.delta() / kv
        earthing = (getattr(self, f"{end}_neutral_{part}_ohm") for part in "rx")
        point = star_point(net, bus, "earthed" if letters == "YN" else "floating", *earthing)
        return (pins - point) / (kv / math.sqrt(3))

    def circuit(self, net: Circuit) -> None:
        near, far, clock = self.vector_group
        first = (
            self._side(net, "from", near, net.terminal(self.from_bus, self.phases)) / self.tap_pu
        )
        pins = net.terminal(self.to_bus, self.to_phases or self.phases, "to")
        # A delta's windings lead its phases by an hour; the rest comes from swapping and reversing.
        hours = (clock + (near == "D") - (far == "D")) % 12
        roll, polarity = {0: (0, 1), 2: (1, -1), 4: (-1, 1), 6: (0, -1), 8: (1, 1), 10: (-1, -1)}[
            hours
        ]
        second = self._side(net, "to", far, pins.rolled(roll)) * polarity
        if self.shift_deg is not None:
            first = first.shifted(-self.shift_deg * DEGREE)
        per_core: Any = (3 if net.balanced else len(first)) / self.mva  # ohm at 1 kV per pu
        r, l = self.r_pu * per_core, self.x_pu * per_core / net.omega
        if not self.given("g_pu", "b_pu"):
            net.series(first - second, r, l)
            return
        core = net.nodes(math.sqrt(3), len(first)) - net.earth
        net.series(first - core, r / 2, l / 2)
        net.series(core - second, r / 2, l / 2)
        if self.g_pu is not None:
            net.shunt(core, g=self.g_pu / per_core)
        if self.b_pu is not None:
            net.series(core, 0.0, per_core / (self.b_pu * net.omega))
