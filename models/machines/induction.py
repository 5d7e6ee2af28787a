"""The induction machine with its mechanical load: a motor, or a generator."""

from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.blocks import named, setpoint
from ...kernels.equations.graph import Real, maximum, minimum, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.law import Law
from ..core.parameters import NonNegative, either
from .induction_cage import CageMachine, Point

MODES = ("slip", "p_mw", "shaft_mw", "load_torque_pu")
_KNEE_PU = 0.9  # below this speed a constant shaft power gives way; at rest its torque is infinite


def _terms(value: Any) -> tuple[Real, ...]:
    return value if isinstance(value, tuple) else (value,)


def polynomial(coefficients: Any, x: Real) -> Real:
    """c0 + c1 x + c2 x^2 ..., from a list or from a lone c0."""
    total: Real = 0.0
    for coefficient in reversed(_terms(coefficients)):
        total = total * x + coefficient
    return total


class Induction(CageMachine):
    """A three-phase induction machine. Power, torque and slip are negative when it generates.

    One of `slip`, `p_mw`, `shaft_mw` and `load_torque_pu` sets its operating point. One that is
    open or dead is at rest, and starts when it is energised.
    """

    kind = "induction"
    stall = (
        "it stalls: no slip short of breakdown carries its load at this voltage",
        "Lower its load or raise its voltage. For a locked rotor, give slip = 1.",
    )

    slip: float | None = Field(None, description="a fixed slip; 1 is a locked rotor")
    p_mw: float | None = Field(None, description="the electrical power that it draws")
    shaft_mw: float | tuple[float, ...] | None = Field(
        None, description="the power of its load; or c0, c1 ... of a polynomial in speed"
    )
    load_torque_pu: float | tuple[float, ...] | None = Field(
        None, description="the torque of its load; or c0, c1 ... of a polynomial in speed"
    )
    load_exponent: NonNegative | None = Field(
        None,
        description="in a run, the power of speed that the load torque follows where the mode"
        " leaves it open; default: 2 for a motor, 0 for a generator",
    )

    @model_validator(mode="after")
    def _one_mode(self) -> Self:
        if len(found := self.given(*MODES)) != 1:
            cause = f"it has both {found[0]} and {found[1]}" if found else "it has no load"
            raise ValueError(f"{cause}\nGive one of {', '.join(MODES)}.")
        if getattr(self, found[0]) == ():
            raise ValueError(f"{found[0]} is empty\nGive a number, or a list of coefficients.")
        if self.load_torque_pu is not None and self.load_exponent is not None:
            raise ValueError(
                "load_exponent has no effect with load_torque_pu\n"
                "Give the torque as a polynomial, as in [0.1, 0, 0.7]."
            )
        return self

    def expected_slip(self) -> Real:
        return either(self.slip, 0.0)

    def circuit(self, net: Circuit) -> None:
        super().circuit(net)
        if net.study in ("phasor", "emt") and self.given("slip", "p_mw"):
            # The driven load does not change with the motor's circuit.
            own = self if net.changes.keys() & {("slip",), ("p_mw",)} else net.at_first
            slip = own.slip if own.slip is not None else own._rated_slip()
            running = net.given("running") > 0
            torque = own.equivalent().rated_torque(slip)
            net.publish(
                load_pu=np.where(running, net.given("torque_pu"), torque),
                load_speed=np.where(running, net.given("rotor_speed"), 1 - slip),
            )

    def _rated_slip(self) -> Any:
        """The slip that draws `p_mw` at rated voltage, by bisection."""
        own = self.equivalent()
        low, high = own.breakdown_slip(-1), own.breakdown_slip(1)
        for _ in range(50):
            middle = (low + high) / 2
            under = own.admittance(middle).real * self.mva < self.p_mw
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return low

    def steady(self, law: Law) -> None:
        if self.slip is not None:
            self.run_at(law, self.slip, 0.0 if self.is_open else 1.0)
            return

        def demand(speed: Real) -> Real:
            if self.load_torque_pu is not None:
                return polynomial(self.load_torque_pu, speed)
            return polynomial(either(self.p_mw, self.shaft_mw), speed) / self.mva

        def taken(point: Point) -> Real:
            if self.p_mw is not None:
                return point.power.real
            return point.torque * (1.0 if self.shaft_mw is None else point.speed)

        self.seek_slip(law, taken, demand)

    def dynamics(self, device: Device) -> None:
        first_speed = device.given("rotor_speed")
        if self.h is None and self.slip is None:
            device.check(1.0, "it has no inertia constant h, so its speed is held")
        if self.slip is not None and self.h is None:
            first_speed = device.given("speed") * (1 - self.slip)
        elif device.emt and device.option("start") == "zero":
            first_speed = where(either(self.h, 0.0) == 0, first_speed, 0.0)

        def load(speed: Real, _: Real) -> Real:
            return named("tm_pu", self._load_torque(device, speed))

        named("torque_pu", self.turn(device, load, first_speed))

    def _load_torque(self, device: Device, speed: Real) -> Real:
        if self.load_torque_pu is not None:
            return polynomial(self.load_torque_pu, speed)

        def following(torque: Real, relative_speed: Real) -> Real:
            exponent = either(self.load_exponent, 2.0 * (torque > 0))
            return torque * maximum(relative_speed, 1e-9) ** exponent

        if self.shaft_mw is None:
            torque = setpoint("load_torque_pu", start=device.given("load_pu"))
            known = device.given("load_speed")
            return following(torque, where(known > 0, speed / maximum(known, 1e-9), 1.0))
        constant, *others = _terms(self.shaft_mw)
        start = device.given("rotor_speed")
        knee = where(start > 0, minimum(start, _KNEE_PU), _KNEE_PU)
        steady = following(constant / maximum(speed, knee), minimum(speed / knee, 1.0))
        return (steady + polynomial(tuple(others), speed)) / self.mva
