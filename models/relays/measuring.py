"""What a relay measures: phasors over the last cycle, and frequency from their angle.

Both modes use the same windows, so a relay takes as long in one as in the other. EMT extracts the
fundamental of the waveform; phasor mode takes the mean of the phasor.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

from ...kernels.equations.blocks import delayed, elapsed, memory, unwrapped
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, maximum, minimum, ratio, sin, sqrt, where
from ..core.device import Device
from ..core.meters import fundamental
from ..core.wiring import POSITIVE

_DEAD = 1e-9  # a smaller phasor has no angle


def start_slip(device: Device) -> Real:
    """The angular frequency before the run, less the nominal."""
    return device.omega * (device.given("speed") - 1)


def sequences(phases: Sequence[Any]) -> tuple[Complex, Complex]:
    """The positive and negative sequence of three phasors, or of one that stands for three."""
    if len(phases) == 1:
        return Complex.of(phases[0]), Complex(0.0)
    turned = [(Complex.of(x) * (1 / 3), complex(turn)) for x, turn in zip(phases, POSITIVE)]
    return (
        sum((x * turn.conjugate() for x, turn in turned), Complex(0.0)),
        sum((x * turn for x, turn in turned), Complex(0.0)),
    )


def at_least_a_step(device: Device, seconds: Real) -> Real:
    return maximum(seconds, device.system.leaf("step"))


def cycle_mean(device: Device, value: Complex, *turning: tuple[Complex, Real]) -> Complex:
    """The mean over the last nominal cycle.

    Before the run the value is a sum of parts, each a phasor and the rate at which it is `turning`.
    """
    window = at_least_a_step(device, math.tau / device.omega)

    def past(t: Real) -> Complex:
        halves = ((start, rate * t / 2) for start, rate in turning)
        parts = (start * Complex.polar(t * ratio(sin(x), x, 1.0), x) for start, x in halves)
        return sum(parts, Complex(0.0))

    def mean(part: Callable[[Complex], Real]) -> Real:
        total, last = memory(), memory(part(value))
        running = total.store(total.value + elapsed() / 2 * (last.store(part(value)) + last.value))
        return (running - delayed(running, window, lambda t: part(past(t)))) * (1 / window)

    return Complex(mean(lambda z: z.real), mean(lambda z: z.imag))


class Window:
    """The "voltage" or "current" of a port's phases over the last cycle: RMS, per `base`."""

    def __init__(
        self, device: Device, port: str, quantity: str, base: Real = 1.0, slip: Real = None
    ) -> None:
        """`slip` stands in for `start_slip`, where the port is in another island."""
        self._device, self._scale = device, 1 / base
        self._slip = start_slip(device) if slip is None else slip
        own = device.port(port)
        self._values = (own.voltages if quantity == "voltage" else own.currents)[:3]
        self._starts = own.start(quantity)[:3]

    @cached_property
    def phases(self) -> list[Complex]:
        device, each = self._device, zip(self._values, self._starts)
        if device.emt:
            return [fundamental(device, value, start) * self._scale for value, start in each]
        return [cycle_mean(device, x, (start, self._slip)) * self._scale for x, start in each]

    @cached_property
    def positive(self) -> Complex:
        """The positive sequence; with fewer than three phases, the first of them."""
        if len(self._values) < 3:
            return self.phases[0]
        device, now = self._device, sequences(self._values)[0]
        positive, negative = sequences(self._starts)
        turning = [(positive, self._slip)]
        if device.emt:
            now = now * device.carrier.conjugate() * math.sqrt(2)
            turning.append((negative.conjugate(), -2 * device.omega - self._slip))
        return cycle_mean(device, now, *turning) * self._scale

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
        angle = unwrapped(where(vector.squared() > _DEAD**2, vector.angle(), 0.0))
        return (device.omega + mean_rate(device, angle, window_s, self._slip)) / math.tau


def mean_rate(device: Device, value: Real, window_s: Real, start: Real = 0.0) -> Real:
    """How fast a value has changed over the last `window_s`; before the run, at `start`."""
    window = at_least_a_step(device, window_s)
    return (value - delayed(value, window, lambda t: value + start * t)) * (1 / window)
