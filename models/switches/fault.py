"""A short circuit between conductors, and to earth."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.circuit import Circuit
from ..core.element import Element
from ..core.parameters import PHASES, BusName, Conductors, NonNegative, either

_BOLTED = 0.01  # of a closed switch's resistance: a fault has no through current to measure


class FaultPath(Element):
    """Each conductor joins one point through an impedance; a `g` among them earths that point."""

    r_ohm: NonNegative | None = None
    x_ohm: NonNegative | None = None
    r_pu: NonNegative | None = Field(None, description="on the case's base_mva")
    x_pu: NonNegative | None = Field(None, description="on the case's base_mva")

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        self.at_most_one("r_ohm", "r_pu")
        self.at_most_one("x_ohm", "x_pu")
        return self

    @staticmethod
    def check_phases(phases: tuple[int, ...]) -> None:
        if len(set(phases)) < max(2, len(phases)):
            raise ValueError(
                "a fault joins two or more different conductors\n"
                'Add a g for a fault to earth, as in phases = "ag".'
            )

    @staticmethod
    def symmetrical(phases: tuple[int, ...]) -> bool:
        return sorted(set(phases) - {0}) == list(PHASES)

    def add_fault(self, net: Circuit, bus: Any, phases: tuple[int, ...], closed: Any) -> None:
        kv = net.kv(bus)
        base = kv**2 / net.base_mva
        r = either(self.r_ohm, either(self.r_pu, 0.0) * base)
        x = either(self.x_ohm, either(self.x_pu, 0.0) * base)
        live = tuple(sorted(set(phases) - {0}))
        pins = net.terminal(bus, live, poles=False)
        point = net.earth if 0 in phases else net.star_point(kv)
        bolted = net.closed_ohm(kv) * _BOLTED
        if self.x_ohm is None and self.x_pu is None:
            net.switch(pins - point, kv, closed, live, r=np.maximum(r, bolted))
            return
        behind = net.nodes(kv, len(pins))
        net.switch(pins - behind, kv, closed, live, r=bolted)
        net.series(behind - point, np.where(x == 0, np.maximum(r, bolted), r), x / net.omega)


class Fault(FaultPath):
    """A standing fault, or with `closed = false` one for events to close and open."""

    kind = "fault"

    bus: BusName
    phases: Conductors = Field(PHASES, description='such as "abc", "ag" or "bcg"')

    @model_validator(mode="after")
    def _joins_something(self) -> Self:
        self.check_phases(self.phases)
        return self

    @property
    def balanced(self) -> bool:
        return isinstance(self.closed, bool) and self.symmetrical(self.phases)

    def circuit(self, net: Circuit) -> None:
        self.add_fault(net, self.bus, self.phases, self.closed)
