"""What loads, capacitors and shunts share: a winding per phase, in star or in delta."""

import math
from typing import Any, Literal

from pydantic import Field

from ..core.circuit import Circuit
from ..core.parameters import BusName, Positive, either
from ..core.wiring import Windings
from .star import Star


class Bank(Star):
    connection: Literal["wye", "delta"] = Field(
        "wye", description="two phases in delta are one leg"
    )
    kv: Positive | None = Field(
        None, description="rated line voltage, sqrt(3) times a wye leg's; default: the bus's"
    )
    neutral_bus: BusName | None = Field(None, description="where `neutral` is, if on another bus")

    @property
    def legs(self) -> int:
        return 1 if self.connection == "delta" and len(self.phases) == 2 else len(self.phases)

    def windings(self, net: Circuit) -> Windings:
        pins = net.terminal(self.bus, self.phases)
        if self.connection == "delta":
            return pins.delta()
        if self.neutral_bus is not None and isinstance(self.neutral, int):
            return pins - net.terminal(self.neutral_bus, (self.neutral,), "to", poles=False)
        return pins - self.star_point(net)

    def leg_kv(self, net: Circuit) -> Any:
        """The rated voltage across one leg."""
        kv = either(self.kv, net.kv(self.bus))
        return kv if self.connection == "delta" else kv / math.sqrt(3)

    def each(self, total: Any) -> list[Any]:
        """A value per leg, from a total or from such a list."""
        return list(total) if isinstance(total, tuple) else [total / self.legs] * self.legs

    def check_legs(self, *keys: str) -> None:
        earthing = self.neutral_r_ohm is not None or self.neutral_x_ohm is not None
        if self.connection == "delta":
            if len(self.phases) not in (2, 3):
                raise ValueError("a delta joins two or three phases\nCorrect phases or connection.")
            if earthing or isinstance(self.neutral, int):
                raise ValueError('a delta has no neutral\nRemove it, or use connection = "wye".')
        if self.neutral_bus is not None and (earthing or not isinstance(self.neutral, int)):
            raise ValueError(
                "neutral_bus needs a conductor, and takes no earthing\n"
                'Give neutral = "n", and earth that conductor with an impedance of its own.'
            )
        for key in keys:
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != self.legs:
                cause = f"{key} has {len(values)} values for {self.legs} legs"
                raise ValueError(f"{cause}\nGive the total, or one value per leg.")
