"""What all relays share: the breakers that they work, and where they measure."""

import math
from functools import reduce
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from ...kernels.equations.blocks import latch, named, setpoint
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, maximum, minimum, sign, where
from ..core.circuit import Circuit
from ..core.cycle import Cycle
from ..core.device import Device
from ..core.element import Element
from ..core.parameters import PHASES, BusName, Conductors, ElementName, Flag, Model, Seconds
from .measuring import Window
from .timing import NO, operate


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


Elements = Annotated[tuple[ElementName, ...], BeforeValidator(_listed), Field(min_length=1)]


class Relay(Element, Model):
    """A protective or synchronising relay."""

    kind = "relay"
    family: ClassVar[str] = "relay"

    enabled: Flag = Field(True, description="an event sets it to 1 or 0")
    breaker_s: Seconds = Field(0.05, description="from its order until the contacts move")

    @property
    def balanced(self) -> bool:
        return True  # it only measures

    def in_service(self) -> Real:
        return setpoint("enabled", start=self.enabled * float(self.closed is True)) > 0.5


class Protection(Relay):
    """A relay that opens `breaker`."""

    abstract = True

    breaker: Elements = Field(description="what it opens: any element, or a list")

    def trip(self, device: Device, *stages: tuple[Real, Real, str]) -> Real:
        """Each stage is a margin, its delay and its reason. Returns 1 while an order stands."""
        enabled = self.in_service()
        orders = [
            operate(device, "open", one, where(enabled, margin, NO), delay, self.breaker_s, reason)
            for margin, delay, reason in stages
            for one in self.breaker
        ]
        order = named("trip", reduce(maximum, orders))
        named("tripped", latch(order))
        return order


class OnBus(Relay):
    """A relay with a voltage transformer."""

    abstract = True

    bus: BusName = Field(description="where it measures")
    phases: Conductors = Field(PHASES, max_length=3, description="the conductors that it measures")

    @property
    def balanced(self) -> bool:
        return self.phases == PHASES

    def circuit(self, net: Circuit) -> None:
        self.sense(net, "bus", self.bus)

    def sense(self, net: Circuit, port: str, bus: Any) -> None:
        net.sense(port, net.pins(bus, self.phases) - net.earth)
        net.publish(**{f"{port}_kv": net.kv(bus) / math.sqrt(3)})

    @staticmethod
    def voltage(device: Device, port: str = "bus", slip: Real = None) -> Window:
        """In per unit of the bus's nominal voltage to earth."""
        base = device.given(f"{port}_kv")
        sizes = [abs(phase) / base for phase in device.port(port).start("voltage")]
        device.check(
            (reduce(minimum, sizes) < 1e-6) & (reduce(maximum, sizes) > 0.5),
            "a phase that it measures is dead. If the bus has no such phase, give its phases",
        )
        return Window(device, port, "voltage", base, slip)


class OnBranch(Protection):
    """A relay with a current transformer."""

    abstract = True

    meter: ElementName | None = Field(None, description="where it measures; default: `breaker`")
    end: Literal["from", "to"] = Field("from", description="which end of that element")

    def circuit(self, net: Circuit) -> None:
        net.meter("meter", self.meter or self.breaker[0], "to" if self.end == "to" else "")

    def power(self, device: Device, cycle: Cycle) -> Complex:
        """MW and Mvar over the last cycle, with the signs of the metered element's own signals."""
        element, end = self.meter or self.breaker[0], "_to" * (self.end == "to")
        now = Complex(device.read(element, f"p{end}_mw"), device.read(element, f"q{end}_mvar"))
        voltages, currents = (device.port("meter").start(q) for q in ("voltage", "current"))
        steady = sum((v * i.conjugate() for v, i in zip(voltages, currents)), Complex(0.0))
        steady = steady * (3 if device.balanced else 1)
        forward = sign((steady * now.conjugate()).real)
        parts = [(steady * forward, 0.0)]
        if device.emt and len(voltages) >= 3:  # with unbalance, the active power has been rippling
            ripple = sum((v * i for v, i in zip(voltages, currents)), Complex(0.0)) * (forward / 2)
            twice = 2 * (device.omega + cycle.start_slip)
            parts += [(ripple, twice), (ripple.conjugate(), -twice)]
        return cycle.mean(now, *parts)
