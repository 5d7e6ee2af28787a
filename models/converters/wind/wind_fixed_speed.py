"""Fixed-speed wind turbines: a cage induction generator on the grid, driven through a gearbox."""

from typing import ClassVar, Self

from pydantic import Field, model_validator

from ....kernels.equations.blocks import named, state
from ....kernels.equations.graph import Real, clip, holds, maximum, where
from ....kernels.equations.system import System
from ...core.circuit import Circuit
from ...core.device import Device
from ...core.law import Law
from ...core.parameters import Positive, either
from ...core.wiring import Pins
from ...machines.induction_cage import CageMachine, Point
from ...machines.shaft import Shaft
from .wind import WindFarm
from .wind_rotor import PowerCurve, WindRotor, curve_mw

_IDLING_S = 1.0  # with which a turbine that is off the grid returns to synchronous speed
_MOST_LOSS_PU = 0.1  # that the pitch control makes up for; a fault's losses are no wind


class FixedSpeed(WindFarm, CageMachine):
    """Off the grid, its control holds it at synchronous speed, ready to be connected."""

    abstract: ClassVar[bool] = True
    stall = (
        "the farm pulls out: no slip short of breakdown takes the wind's power at this voltage",
        "Raise the voltage, as with a capacitor, or connect fewer turbines there.",
    )

    shaft: Shaft | None = Field(None, description="the masses beyond the generator's, which is h")

    def demand(self, speed: Real) -> Real:
        """In per unit, what the wind gives at a speed of the generator."""
        raise NotImplementedError

    def taken(self, point: Point) -> Real:
        """The power into the machine that must cancel `demand`."""
        raise NotImplementedError

    def shaft_power(self, device: Device, speed: Real, loss: Real) -> Real:
        """In per unit and in time; `loss` is the generator's."""
        return self.demand(speed)

    def stator_pins(self, net: Circuit) -> Pins:
        pins = super().stator_pins(net)
        if net.study == "flow":
            return pins
        kv = net.kv(self.bus)
        inner = net.nodes(kv, len(pins))
        net.switch(pins - inner, kv, holds(self.wind_margin() >= 0), self.phases, port="contactor")
        return inner

    def steady(self, law: Law) -> None:
        self.seek_slip(law, self.taken, lambda speed: -self.demand(speed), self.wind_margin() >= 0)
        law.report(**{key: -law.reports[key] for key in ("p_mw", "q_mvar", "shaft_mw")})

    def dynamics(self, device: Device) -> None:
        if self.h is None:
            device.check(1.0, "it has no inertia constant h", "Give h, about 3 s with the blades.")
        wanted, closed = self.wind_margin() >= 0, device.is_closed("contactor")
        device.command("open", "contactor", closed > wanted, reason="the wind is out of its range")
        device.command("close", "contactor", closed < wanted, reason="the wind is within its range")
        connected, synchronous = closed * device.is_closed(None), device.given("speed")

        def load(speed: Real, torque: Real) -> Real:
            port = device.port("stator", device.given("kv"), self.total_mva)
            backward = port.negative("voltage") * port.negative("current").conjugate()
            loss = -torque * speed - (port.voltage * port.current.conjugate() + backward).real
            power = named("pm_pu", self.shaft_power(device, speed, loss))
            idling = 2 * either(self.h, 0.0) / _IDLING_S * (synchronous - speed)
            driving = where(connected, power / maximum(speed, 0.1), idling)
            if self.shaft is not None:
                with System.current().within("shaft"):
                    driving = self.shaft.transmit(driving, speed, device.omega)
            return -driving

        first_speed = where(device.given("running"), device.given("rotor_speed"), synchronous)
        named("torque_pu", -self.turn(device, load, first_speed))


class Stall(FixedSpeed):
    """A stall-regulated turbine. Its blades are fixed, so both P and Q follow from the slip."""

    rotor: WindRotor

    def above_cut_in(self) -> Real:
        return self.demand(1.0) - 1e-6

    def demand(self, speed: Real) -> Real:
        return self.rotor.power_mw(self.wind_m_s, speed) / self.mva

    def taken(self, point: Point) -> Real:
        return point.torque * point.speed


class Pitch(FixedSpeed):
    """A pitch-regulated turbine. Its output is its power curve's, and Q follows from the slip."""

    power_curve: PowerCurve
    tp: Positive = Field(1.0, description="time constant with which its power follows the curve, s")

    @model_validator(mode="after")
    def _curve_fits(self) -> Self:
        self.check_curve(self.power_curve)
        return self

    def above_cut_in(self) -> Real:
        return self.wind_m_s - self.power_curve[0][0]

    def demand(self, speed: Real) -> Real:
        return curve_mw(self.power_curve, self.wind_m_s) / self.mva

    def taken(self, point: Point) -> Real:
        return point.power.real

    def shaft_power(self, device: Device, speed: Real, loss: Real) -> Real:
        first_power = device.given("shaft_mw") / self.total_mva
        first_loss = first_power - device.given("p_mw") / self.total_mva
        power, mean_loss = state(start=first_power), state(start=first_loss)
        mean_loss.obeys(loss - mean_loss.value, self.tp)
        made_up = clip(mean_loss.value, -_MOST_LOSS_PU, _MOST_LOSS_PU + first_loss)
        wanted = (self.demand(speed) + made_up) * (self.wind_margin() >= 0)
        power.obeys(wanted - power.value, self.tp)
        return power.value
