"""The circuit breaker."""

from pydantic import Field

from .circuit import CHOP_KA, Circuit
from .element import Branch
from .parameters import NonNegative


class Breaker(Branch):
    """A pole in each conductor. In EMT an opening pole waits for its current to reach zero."""

    kind = "breaker"

    r_ohm: NonNegative = Field(0.0, description="of a closed pole; 0 is negligible")
    chop_ka: NonNegative = Field(CHOP_KA, description="a smaller current is cut at once")

    def circuit(self, net: Circuit) -> None:
        near = net.terminal(self.from_bus, self.phases, poles=False)
        far = net.terminal(self.to_bus, self.to_phases or self.phases, "to", poles=False)
        kv = net.kv(self.from_bus)
        net.switch(near - far, kv, self.closed, self.phases, r=self.r_ohm, chop_ka=self.chop_ka)
