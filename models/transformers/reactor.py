"""The iron-cored shunt reactor."""

from typing import Self

from pydantic import Field, model_validator

from ..core.circuit import Circuit
from ..core.device import Device
from ..core.parameters import Positive
from ..loads.bank import Bank
from .saturable import Saturation


class Reactor(Bank):
    """An inductor in each leg, which may saturate. Its unsaturated reactance is 1 pu."""

    kind = "reactor"

    q_mvar: Positive | None = Field(None, description="of all legs, at rated voltage")
    l_mh: Positive | None = Field(None, description="of each leg, instead of q_mvar")
    saturation: Saturation | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        self.check_legs()
        if len(self.given("q_mvar", "l_mh")) != 1:
            raise ValueError("it needs one size\nGive q_mvar or l_mh.")
        return self

    def circuit(self, net: Circuit) -> None:
        legs, kv = self.windings(net), self.leg_kv(net)
        ohm = kv**2 * self.legs / self.q_mvar if self.l_mh is None else self.l_mh * 1e-3 * net.omega
        if self.saturation is None:
            net.series(legs, 0.0, ohm / net.omega)
        else:
            self.saturation.add(net, legs, 1.0, ohm, kv)

    def dynamics(self, device: Device) -> None:
        if self.saturation is not None:
            self.saturation.follow(device)
