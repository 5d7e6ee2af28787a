"""R, L and C in series, between any conductors."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.graph import holds
from ..core.circuit import Circuit
from ..core.element import Branch
from ..core.parameters import BusName, NonNegative, Positive, either
from ..core.wiring import Pins
from ..loads.consumption import passive
from .stars import End, Leg


def series_rlc(net: Circuit, near: Pins, far: Pins, kv: Any, r: Any, x: Any, c: Any = None) -> None:
    """Ohms at nominal frequency and farads, in each conductor. A negative `x` is a capacitor."""
    if holds(x < 0):
        c, x = -1 / (net.omega * x - (0.0 if c is None else 1 / c)), 0.0
    if c is not None:
        if not np.any(r) and not np.any(x):
            net.shunt(near - far, c=c)
            return
        middle = net.nodes(kv, max(len(near), len(far)))
        net.shunt(middle - far, c=c)
        far = middle
    net.series(near - far, np.where((r == 0) & (x == 0), net.closed_ohm(kv), r), x / net.omega)


def terminal_shunt(net: Circuit, pins: Pins, mva: tuple[Any, Any], siemens_per_mva: Any) -> None:
    """The [MW, Mvar] that a branch draws at one of its ends, from each pin to earth."""
    y = (mva[0] - 1j * mva[1]) * siemens_per_mva
    passive(net, pins - net.earth, [y] * len(pins), net.omega, parallel=True)


class Impedance(Branch):
    """The same R, L and C in series in each conductor. With no `to` bus it goes to earth."""

    kind = "impedance"

    to_bus: BusName | None = Field(None, alias="to")  # type: ignore[assignment]
    z_ohm: NonNegative | None = Field(None, description="magnitude, with x_over_r")
    x_over_r: NonNegative | None = Field(None, description="the angle of z_ohm")
    r_ohm: NonNegative | None = None
    x_ohm: float | None = Field(None, description="at nominal frequency; negative for a capacitor")
    l_mh: NonNegative | None = None
    c_uf: Positive | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.at_most_one("z_ohm", "x_ohm", "l_mh")
        self.at_most_one("z_ohm", "r_ohm")
        if (self.z_ohm is None) != (self.x_over_r is None):
            raise ValueError("z_ohm and x_over_r go together\nGive both, or r_ohm and x_ohm.")
        if not self.given("z_ohm", "r_ohm", "x_ohm", "l_mh", "c_uf"):
            raise ValueError("it has no value\nGive z_ohm, or any of r_ohm, x_ohm, l_mh and c_uf.")
        return self

    def ohms(self, omega: float) -> tuple[Any, Any]:
        """R and X of the resistor and the inductor."""
        if self.z_ohm is not None:
            r = self.z_ohm / np.sqrt(1 + either(self.x_over_r) ** 2)
            return r, r * self.x_over_r
        return either(self.r_ohm, 0.0), either(self.x_ohm, either(self.l_mh, 0.0) * 1e-3 * omega)

    def restated(self, key: str, nominal_hz: float) -> dict[str, float | None]:
        r, x = map(float, self.ohms(2 * np.pi * nominal_hz))
        if key in ("r_ohm", "x_ohm"):
            return {"z_ohm": None, "x_over_r": None, "l_mh": None, "r_ohm": r, "x_ohm": x}
        if key not in ("z_ohm", "x_over_r") or r == 0 or x < 0:
            return {}
        size = abs(complex(r, x))
        return {"z_ohm": size, "x_over_r": x / r, "l_mh": None, "r_ohm": None, "x_ohm": None}

    def leg(self, kv_of: Callable[[Any], Any], omega: float) -> Leg | None:
        if self.c_uf is not None or (self.to_bus is None and self.to_phases is not None):
            return None
        r, x = self.ohms(omega)
        near = End(self.from_bus, self.phases, 1.0, x)
        far = End(self.to_bus, self.to_phases or self.phases, 1.0, x)
        return Leg(
            (near,) if self.to_bus is None else (near, far),
            r,
            x,
            0.0,
            "capacitor",
            transforms=False,
        )

    def circuit(self, net: Circuit) -> None:
        near = net.terminal(self.from_bus, self.phases)
        if self.to_bus is None and self.to_phases is None:
            far = net.earth
        else:
            bus = either(self.to_bus, self.from_bus)
            far = net.terminal(bus, self.to_phases or self.phases, "to")
        c = None if self.c_uf is None else self.c_uf * 1e-6
        series_rlc(net, near, far, net.kv(self.from_bus), *self.ohms(net.omega), c)
