"""Shunt capacitor banks."""

from typing import Self

from pydantic import Field, model_validator

from .bank import Bank
from .circuit import Circuit
from .parameters import NonNegative


class Capacitor(Bank):
    """A bank in star or delta."""

    kind = "capacitor"

    q_mvar: NonNegative | tuple[NonNegative, ...] | None = Field(
        None, description="at rated voltage: the total, or one value per leg"
    )
    c_uf: NonNegative | None = Field(None, description="of each leg, instead of q_mvar")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("q_mvar", "c_uf")
        self.check_legs("q_mvar")
        if not self.given("q_mvar", "c_uf"):
            raise ValueError("it has no size\nGive q_mvar or c_uf.")
        return self

    @property
    def balanced(self) -> bool:
        return super().balanced and not isinstance(self.q_mvar, tuple)

    def circuit(self, net: Circuit) -> None:
        windings = self.windings(net)
        if self.c_uf is not None:
            net.shunt(windings, c=self.c_uf * 1e-6)
            return
        farads = [q / (net.omega * self.leg_kv(net) ** 2) for q in self.each(self.q_mvar)]
        net.shunt(windings, c=farads[: len(windings)])
