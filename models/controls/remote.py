"""What a unit's controls measure beyond its own voltage and current."""

import math
from typing import Any

from ...kernels.equations.blocks import state
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, minimum
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.group import NameField, name_fields

FREQUENCY_FILTER_CYCLES = 2.0


def _port(bus: Any) -> str:
    return ".".join(map(str, bus.path))


def sense_remote_buses(net: Circuit) -> None:
    """Measure every bus that a field of the element's controls names."""
    for path, kind in name_fields(net.group.members[0]):
        if kind == "bus" and len(path) > 1:
            bus = NameField(path)
            net.sense(_port(bus), net.pins(bus) - net.earth)
            net.publish(**{f"{_port(bus)}.kv": net.kv(bus)})


def remote_voltage(device: Device, bus: Any) -> Complex:
    """The voltage of such a bus, in per unit of its nominal voltage."""
    return device.port(_port(bus), device.given(f"{_port(bus)}.kv")).voltage


def frequency_error(device: Device, voltage: Complex) -> Real:
    """A voltage's frequency less the nominal, in per unit: the filtered rate of its angle."""
    angle = state(guess=voltage.angle())
    # The angle itself, not its sine, which would lose the voltage beyond 8 % off nominal.
    ahead = (voltage * Complex.polar(1.0, -angle.value)).angle() * minimum(abs(voltage) / 0.1, 1.0)
    error = ahead / (math.tau * FREQUENCY_FILTER_CYCLES)
    # The steady condition is scaled back to radians, and is met on a dead bus too.
    slip = (device.given("speed") - 1) * device.given("alive")
    angle.obeys(device.omega * error, steady=ahead - slip * (math.tau * FREQUENCY_FILTER_CYCLES))
    return error
