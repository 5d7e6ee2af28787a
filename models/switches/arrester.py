"""The metal-oxide surge arrester."""

import math
from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from ...kernels.equations.blocks import state, table
from ...kernels.equations.graph import Real, maximum, minimum, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.element import Branch
from ..core.parameters import BusName, Positive, either

_STRAIGHT_ABOVE = 100.0  # times i_ka: far past any rating, and it keeps the iteration finite
_NOTICED_KA = 1e-3


class Arrester(Branch):
    """A surge arrester per conductor, to earth or a second bus: i = i_ka (v / v_kv)^exponent.

    It conducts in EMT only, where it is solved within the step. Elsewhere it is an open circuit.
    """

    kind = "arrester"

    to_bus: BusName | None = Field(None, alias="to", description="default: the earth")  # type: ignore[assignment]
    v_kv: Positive | None = Field(None, description="residual voltage (peak) at i_ka")
    i_ka: Positive = Field(10.0, description="the discharge current that v_kv is for")
    exponent: float = Field(25.0, ge=1, le=100)
    curve: tuple[tuple[Positive, Positive], ...] | None = Field(
        None, min_length=2, description="instead: [kA, kV] points, joined by straight lines"
    )

    @model_validator(mode="after")
    def _one_characteristic(self) -> Self:
        if len(self.given("v_kv", "curve")) != 1:
            raise ValueError("it needs one characteristic\nGive v_kv or curve.")
        if any(a[0] >= b[0] or a[1] >= b[1] for a, b in pairwise(self.curve or ())):
            raise ValueError("curve does not rise\nList [kA, kV] points in rising order of both.")
        return self

    def circuit(self, net: Circuit) -> None:
        near, far = net.terminal(self.from_bus, self.phases), net.earth
        if self.to_bus is not None or self.to_phases is not None:
            far = net.terminal(
                either(self.to_bus, self.from_bus), self.to_phases or self.phases, "to"
            )
        net.sense("blocks", near - far)

    def current(self, v: Real) -> Real:
        """kA at a positive voltage."""
        if self.curve is not None:
            amps, volts = zip((0.0, 0.0), *self.curve)
            return table(v, volts, amps, extend=True)
        knee, ratio = _STRAIGHT_ABOVE ** (1 / self.exponent), v / self.v_kv
        beyond = _STRAIGHT_ABOVE * self.exponent / knee * maximum(ratio - knee, 0.0)
        return self.i_ka * (minimum(ratio, knee) ** self.exponent + beyond)

    def dynamics(self, device: Device) -> None:
        port = device.port("blocks", 1.0, self.i_ka)
        standing = [self.current(math.sqrt(2) * abs(v)) for v in port.start("voltage")]
        device.check(
            sum(standing) > _NOTICED_KA, "it conducts at the voltage that the run starts with"
        )
        if device.emt:
            device.is_steep = True
            currents = [where(v < 0, -1.0, 1.0) * self.current(abs(v)) for v in port.voltages]
            port.drive_each([-i for i in currents])
            absorbed = sum(v * i for v, i in zip(port.voltages, currents))
            state("energy_kj", start=0.0).obeys(1000 * absorbed)
