"""Means over the last cycle of the actual frequency, which is tracked from a port's voltage.

A window of one actual cycle, in a frame that turns at that frequency, gives the fundamental with no
ripple and rejects every harmonic. The frequency is measured twice a cycle: in EMT from the zero
crossings of the filtered voltage, and in phasor mode from the angle that it has turned.

A fault shifts the phase, which spoils a few measurements, and must not move the window. So the
newest one is trusted only to within a margin: a multiple of how far the last four lie off a
straight line. The tracked frequency moves no further than it must to be within that margin. It
stays put through a jump of phase, follows a ramp closely, and finds a step in about three cycles.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ...kernels.equations.blocks import delayed, elapsed, labelled_memory, memory
from ...kernels.equations.complex_signal import Complex, J
from ...kernels.equations.graph import Real, clip, cos, maximum, nearest, ratio, sin, where
from .device import Device

TRACKED_PU = (0.7, 1.6)  # of nominal frequency; beyond these the window is that of the start
_MARGIN = 4.0  # a jump of phase bends the measurements by at least a third of their error
_SAMPLE_CYCLES = 0.49  # in phasor mode: half a cycle, whichever way the steps are rounded


class Cycle:
    """The last cycle of the voltage at a port.

    A slip is an angular frequency less the nominal. The cycle's frame turns at the tracked slip
    against the nominal frame.
    """

    def __init__(self, device: Device, port: str, start_slip: Real = None) -> None:
        """`start_slip` is that before the run, where the port is not in the device's own island."""
        self._device, self._port = device, port
        own = device.omega * (device.given("speed") - 1)
        self.start_slip = own if start_slip is None else start_slip
        self._first_slip = self._if_in_range(self.start_slip, otherwise=0.0)
        slip, angle = self._memory("slip", self._first_slip), self._memory("angle")
        self._slip, self._angle = slip.value, angle.store(angle.value + slip.value * elapsed())
        self._next_slip = slip.store(self._tracked())
        self.seconds = self._length(self._slip)

    def _memory(self, name: str, start: Real = 0.0) -> Any:
        return labelled_memory(f"cycle at {self._port}, {name}", start)

    def _length(self, slip: Real) -> Real:
        period = math.tau / (self._device.omega + slip)
        return period if self._device.emt else maximum(period, self._device.system.leaf("step"))

    def _if_in_range(self, slip: Real, otherwise: Real) -> Real:
        low, high = ((pu - 1) * self._device.omega for pu in TRACKED_PU)
        return where((slip >= low) & (slip <= high), slip, otherwise)

    def _tracked(self) -> Real:
        """The slip for the next step."""
        # These weights leave something of every sequence, and of every fault but the full one.
        voltages = self._device.port(self._port).voltages
        voltage = sum(each * (-0.5) ** k for k, each in enumerate(voltages))
        due, newest = self._by_crossings(voltage) if self._device.emt else self._by_angle(voltage)
        slips = [newest]
        for age in (1, 2, 3):
            earlier = self._memory(f"measurement {age}", self.start_slip)
            earlier.store(where(due, slips[-1], earlier.value))
            slips.append(earlier.value)
        bends = [abs(slips[k] - 2 * slips[k + 1] + slips[k + 2]) for k in (0, 1)]
        margin = _MARGIN * maximum(*bends)
        moved = clip(self._slip, newest - margin, newest + margin)
        return where(due, self._if_in_range(moved, otherwise=self._first_slip), self._slip)

    def _by_crossings(self, voltage: Real) -> tuple[Real, Real]:
        """Whether the wave crossed zero in this step, and the slip over the last two half waves."""
        before, now = self._band_pass(voltage)
        crossed = (before > 0) != (now > 0)
        since, last_half = self._memory("since the crossing"), self._memory("half wave")
        after = elapsed() * ratio(now, now - before)
        half = since.value + elapsed() - after
        since.store(where(crossed, after, since.value + elapsed()))
        last_half.store(where(crossed, half, last_half.value))
        return crossed, ratio(math.tau, half + last_half.value) - self._device.omega

    def _band_pass(self, value: Real) -> tuple[Real, Real]:
        """One step ago and now: s T / (1 + s T)^3 with T = 1 / omega, by the trapezoidal rule.

        It takes out any offset, and the harmonics that would add crossings.
        """
        weight = self._device.omega * elapsed() / (2 + self._device.omega * elapsed())
        stages = [self._memory(f"filter {k}") for k in range(4)]
        old, new = [stage.value for stage in stages], [stages[0].store(value)]
        for k in (1, 2, 3):
            new.append(stages[k].store(old[k] + weight * (new[-1] + old[k - 1] - 2 * old[k])))
        return old[2] - old[3], new[2] - new[3]

    def _by_angle(self, voltage: Any) -> tuple[Real, Real]:
        """Whether half a cycle has passed, and the phasor's mean slip over it."""
        real, imag = self._memory("real", voltage.real), self._memory("imaginary", voltage.imag)
        real.store(voltage.real)
        imag.store(voltage.imag)
        turned, since = self._memory("turned"), self._memory("since the measurement")
        angle = turned.value + (voltage * Complex(real.value, -imag.value)).angle()
        seconds = since.value + elapsed()
        due = seconds >= _SAMPLE_CYCLES * math.tau / self._device.omega
        turned.store(where(due, 0.0, angle))
        since.store(where(due, 0.0, seconds))
        return due, ratio(angle, seconds)

    def ago(self, value: Real, past: Callable[[Any], Real]) -> Real:
        """A value one cycle ago. `past(t)` is what it was before the run."""
        longest = math.tau / (TRACKED_PU[0] * self._device.omega)
        return delayed(value, self._length(self._next_slip), past, longest)

    def at_present(self, phasor: Complex) -> Complex:
        """A phasor of the cycle's frame, in the nominal frame."""
        return phasor * Complex.polar(1.0, self._angle)

    @cached_property
    def half_cycle_turn(self) -> Real:
        """The frame's angle less its mean over a nominal cycle T: what it turns in half of that.

        When the frame takes up a new frequency, `at_present` catches up with the phase, and so
        overshoots in frequency. Less this angle, it does not. The mean is Pade's approximation,
        1 / (1 + s T / 2 + s^2 T^2 / 12), by the trapezoidal rule.
        """
        period, half_step = math.tau / self._device.omega, elapsed() / 2
        lag, inertia = period / 2, period**2 / 12
        turn = self._memory("half cycle's turn", self._first_slip * lag)
        mean_slip = self._memory("mean slip", self._first_slip)
        both_ends = (  # the mean slip before the step plus that after it
            inertia * mean_slip.value + half_step * (turn.value + half_step * self._slip)
        ) * (2 / (inertia + half_step * (half_step + lag)))
        mean_slip.store(both_ends - mean_slip.value)
        return turn.store(turn.value + half_step * (2 * self._slip - both_ends))

    @property
    def earlier_angle(self) -> Real:
        """Added to a phasor's angle in this frame, it gives that of half a nominal cycle ago."""
        return self._angle - self.half_cycle_turn

    def _mean(self, value: Complex, integral: Callable[[Real], Complex]) -> Complex:
        """A difference of running integrals. Before the run, that is `integral(t)`."""
        per_second = (self._device.omega + self._slip) * (1 / math.tau)
        per_second = per_second if self._device.emt else 1 / self.seconds

        def mean(part: Callable[[Complex], Real]) -> Real:
            now = part(value)
            total, last = memory(part(integral(0.0))), memory(now)
            running = total.store(total.value + elapsed() / 2 * (last.store(now) + last.value))
            return (running - self.ago(running, lambda t: part(integral(t)))) * per_second

        return Complex(mean(lambda z: z.real), mean(lambda z: z.imag))

    def mean(self, value: Complex, *turning: tuple[Complex, Real]) -> Complex:
        """Before the run the value is a sum of parts, each a phasor and its rate of `turning`."""

        def integral(t: Real) -> Complex:
            halves = ((start, rate * t / 2) for start, rate in turning)
            parts = (start * Complex.polar(t * ratio(sin(x), x, 1.0), x) for start, x in halves)
            return sum(parts, Complex(0.0))

        return self._mean(value, integral)

    def phasor_mean(self, value: Complex, *turning: tuple[Complex, Real]) -> Complex:
        """The `mean` of a phasor of the nominal frame, taken in the cycle's frame."""
        in_frame = ((start, rate - self._first_slip) for start, rate in turning)
        return self.mean(value * Complex.polar(1.0, self._angle).conjugate(), *in_frame)

    def fundamental(self, value: Real, start: Complex) -> Complex:
        """In EMT, a waveform's RMS phasor, in the cycle's frame. `start` is that before the run."""
        first, step = self._device.omega + self._first_slip, self._device.system.leaf("step")
        back = self.at_present(self._device.carrier).conjugate()

        def integral(t: Real) -> Complex:
            ripple = _ripple_integral(first, step) * Complex.polar(1.0, -2 * first * t)
            return start * t + start.conjugate() * ripple

        mean = self._mean(back * (math.sqrt(2) * value), integral)
        # The exact remainder is costly, so it is that of nominal frequency, plus its main change.
        nominal = self._device.omega
        change = _main_remainder(nominal + self._slip, step) - _main_remainder(nominal, step)
        return mean - mean.conjugate() * (_remainder(nominal, step) + J * change) * (back * back)


def _ripple_integral(omega: Real, step: Real) -> Complex:
    """The factor by which the trapezoidal rule integrates exp(-2 j omega t)."""
    return J * (step / 2 * cos(omega * step) / sin(omega * step))


def _steps_in_cycle(omega: Real, step: Real) -> tuple[Real, Real]:
    """The whole steps, and the share of one more."""
    steps = math.tau / omega / step
    whole = nearest(steps - 0.5)
    return whole, steps - whole


def _remainder(omega: float, step: Real) -> Complex:
    """What the mean leaves of the double-frequency term, where the step does not divide the cycle.

    The running integral of one cycle ago is then interpolated between two samples.
    """
    whole, share = _steps_in_cycle(omega, step)
    ends = [Complex.polar(1.0, 2 * omega * step * (whole + k)) for k in (0, 1)]
    interpolated = 1 - ends[0] * (1 - share) - ends[1] * share
    return _ripple_integral(omega, step) * interpolated * (omega / math.tau)


def _main_remainder(omega: Real, step: Real) -> Real:
    """The first term of `_remainder` in powers of the step, over j."""
    _, share = _steps_in_cycle(omega, step)
    return share * (1 - share) * (omega * step) ** 2 * (1 / math.tau)
