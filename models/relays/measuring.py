"""What a relay measures: phasors over the last cycle, and frequency from their angle.

Both modes use the same windows, so a relay takes as long in one as in the other. EMT extracts the
fundamental of the waveform; phasor mode takes the mean of the phasor. The cycle is the actual one.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

from ...kernels.equations.blocks import delayed, unwrapped
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, maximum, minimum, sqrt, where
from ..core.cycle import Cycle
from ..core.device import Device
from ..core.wiring import POSITIVE

_DEAD = 1e-9  # a smaller phasor has no angle


def sequences(phases: Sequence[Any]) -> tuple[Complex, Complex]:
    """The positive and negative sequence of three phasors, or of one that stands for three."""
    if len(phases) == 1:
        return Complex.of(phases[0]), Complex(0.0)
    turned = [(Complex.of(x) * (1 / 3), complex(turn)) for x, turn in zip(phases, POSITIVE)]
    return (
        sum((x * turn.conjugate() for x, turn in turned), Complex(0.0)),
        sum((x * turn for x, turn in turned), Complex(0.0)),
    )


class Window:
    """The "voltage" or "current" of a port's phases over the last cycle: RMS, per `base`."""

    def __init__(
        self, device: Device, port: str, quantity: str, base: Real = 1.0, slip: Real = None
    ) -> None:
        """`slip` is as for `Cycle`."""
        self._device, self._scale, self.cycle = device, 1 / base, Cycle(device, port, slip)
        own = device.port(port)
        self._values = (own.voltages if quantity == "voltage" else own.currents)[:3]
        self._starts = own.start(quantity)[:3]

    @cached_property
    def phases(self) -> list[Complex]:
        """In the cycle's own frame."""
        cycle, each = self.cycle, zip(self._values, self._starts)
        if self._device.emt:
            return [cycle.fundamental(value, start) * self._scale for value, start in each]
        return [cycle.phasor_mean(x, (start, cycle.start_slip)) * self._scale for x, start in each]

    @cached_property
    def positive(self) -> Complex:
        """The positive sequence, in that frame; with fewer than three phases, the first of them."""
        device, cycle = self._device, self.cycle
        if len(self._values) < 3:
            return self.phases[0]
        now, (positive, negative) = sequences(self._values)[0], sequences(self._starts)
        turning = [(positive, cycle.start_slip)]
        if device.emt:
            now = now * device.carrier.conjugate() * math.sqrt(2)
            turning.append((negative.conjugate(), -2 * device.omega - cycle.start_slip))
        return cycle.phasor_mean(now, *turning) * self._scale

    @property
    def lowest(self) -> Real:
        return sqrt(reduce(minimum, (phase.squared() for phase in self.phases)))

    @property
    def highest(self) -> Real:
        return sqrt(reduce(maximum, (phase.squared() for phase in self.phases)))

    @property
    def residual(self) -> Real:
        """The magnitude of the phases' sum."""
        return 0.0 if self._device.balanced else abs(sum(self.phases, Complex(0.0)))

    def frequency_hz(self, window_s: Real) -> Real:
        """The mean frequency over `window_s`, from the turning of the positive sequence."""
        device, vector = self._device, self.positive
        angle = unwrapped(
            where(vector.squared() > _DEAD**2, vector.angle() + self.cycle.earlier_angle, 0.0)
        )
        return (device.omega + mean_rate(device, angle, window_s, self.cycle.start_slip)) / math.tau


def mean_rate(device: Device, value: Real, window_s: Real, start: Real = 0.0) -> Real:
    """How fast a value has changed over the last `window_s`; before the run, at `start`."""
    window = maximum(window_s, device.system.leaf("step"))
    return (value - delayed(value, window, lambda t: value + start * t)) * (1 / window)
