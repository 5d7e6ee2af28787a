"""What loads and capacitor banks share: a winding per phase, in star or in delta."""

import math
from typing import Any, Literal

from pydantic import Field

from .circuit import Circuit
from .parameters import Positive, either
from .star import Star
from .wiring import Windings


class Bank(Star):
    connection: Literal["wye", "delta"] = Field(
        "wye", description="two phases in delta are one leg"
    )
    kv: Positive | None = Field(None, description="rated line voltage; default: the bus's")

    @property
    def legs(self) -> int:
        return 1 if self.connection == "delta" and len(self.phases) == 2 else len(self.phases)

    def windings(self, net: Circuit) -> Windings:
        pins = net.terminal(self.bus, self.phases)
        return pins.delta() if self.connection == "delta" else pins - self.star_point(net)

    def leg_kv(self, net: Circuit) -> Any:
        """The rated voltage across one leg."""
        kv = either(self.kv, net.kv(self.bus))
        return kv if self.connection == "delta" else kv / math.sqrt(3)

    def each(self, total: Any) -> list[Any]:
        """A value per leg, from a total or from such a list."""
        return list(total) if isinstance(total, tuple) else [total / self.legs] * self.legs

    def check_legs(self, *keys: str) -> None:
        if self.connection == "delta" and len(self.phases) not in (2, 3):
            raise ValueError("a delta joins two or three phases\nCorrect phases or connection.")
        for key in keys:
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != self.legs:
                cause = f"{key} has {len(values)} values for {self.legs} legs"
                raise ValueError(f"{cause}\nGive the total, or one value per leg.")
