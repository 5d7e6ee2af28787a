"""A frame that turns with the supply, for states that would otherwise turn at its slip.

An integrator gets a steady rotation slightly wrong. That matters where only a small difference of
speeds counts, as in an induction machine. In this frame the steady state stands still.
"""

import math

from ...kernels.equations.blocks import elapsed, memory
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, nearest
from .device import Device


class TurningFrame:
    """`speed` is in per unit, and `axis` is exp(j angle) against the frame of nominal frequency."""

    def __init__(self, device: Device) -> None:
        first = device.given("speed")
        with device.system.additions():
            self._speed, before, angle = memory(first), memory(first), memory()
        self.speed = before.store(self._speed.value)
        now = angle.value + ((self.speed + before.value) / 2 - 1) * (device.omega * elapsed())
        angle.store(now - math.tau * nearest(now * (1 / math.tau)))
        self.axis = Complex.polar(1.0, now)

    def steer(self, speed: Real) -> None:
        """Give the speed for the next step."""
        self._speed.store(speed)
