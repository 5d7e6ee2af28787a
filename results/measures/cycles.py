"""Windows of whole cycles, which follow the waveform's own frequency.

A window of one nominal cycle leaves a ripple of half the relative frequency error in every RMS
value and phasor. So the frequency is found first, once per cycle: it is the one at which two
successive cycles have the same fundamental phase. That holds exactly for any periodic waveform,
whatever its harmonics. Where the two cycles differ in shape (a fault, a phase jump, no signal),
the last frequency is kept; a waveform that is nowhere periodic gets the nominal one.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...errors import InputError
from .waveform import Points, Waveform, pick, running_integral

_SLICES = 16  # per cycle; each is an exact mean, which filters noise and aliases
_PASSES = 6  # convergence is quadratic
_PERIODIC = 0.03  # the most that two cycles may differ, relative to the fundamental
_REACH = 0.3  # the furthest from nominal that is followed


def nominal_frequency(x: Waveform) -> float:
    if not x.nominal_hz > 0:
        raise InputError(
            "the nominal frequency is unknown",
            "Give it with --frequency, or with frequency_hz= in Python or in the measure.",
        )
    return float(x.nominal_hz)


def too_coarse() -> InputError:
    return InputError(
        "there are fewer than 3 samples per cycle, too few to follow the waveform",
        "Use a signal such as va_rms_kv, v_pu or p_mw, or record at a shorter step.",
    )


def is_coarse(step_s: float, frequency_hz: float) -> bool:
    """Whether a step is too long to show a cycle, as that of a phasor run usually is."""
    return step_s * frequency_hz > 1 / 3 + 1e-9


def cycle_frequencies(x: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """Times about a cycle apart, and the frequency at each; NaN where `x` is not periodic."""
    nominal = nominal_frequency(x)
    start, end = x.time[0], x.time[-1]
    count = int((end - start) * nominal) - 1
    if count < 1 or len(x.time) < 4 * (count + 1):
        return x.time[:1], np.full((*x.values.shape[:-1], 1), np.nan)
    knots = np.linspace(start + 1 / nominal, end - 1 / nominal, count)
    frequency = np.full((*x.values.shape[:-1], count), nominal)
    values = np.nan_to_num(x.values)
    running = running_integral(x.time, values)
    edges = np.linspace(-1, 1, 2 * _SLICES + 1)
    rotation = np.exp(-2j * np.pi * np.arange(_SLICES) / _SLICES) * np.sqrt(2 / _SLICES)
    for _ in range(_PASSES):
        period = 1 / frequency
        centre = np.minimum(np.maximum(knots, start + period), end - period)
        times = centre[..., None] + period[..., None] * edges
        points = Points(x.time, times.reshape(*frequency.shape[:-1], -1))
        slices = np.diff(points.integral(values, running).reshape(times.shape))
        first, second = slices[..., :_SLICES], slices[..., _SLICES:]
        before, after = (first * rotation).sum(-1), (second * rotation).sum(-1)
        frequency *= 1 + np.angle(after * before.conj()) / (2 * np.pi)
        frequency = frequency.clip(nominal * (1 - 1.5 * _REACH), nominal * (1 + 1.5 * _REACH))
    periodic = (
        (np.linalg.norm(second - first, axis=-1) < _PERIODIC * abs(after))
        & (abs(after) > 0.01 * np.linalg.norm(second, axis=-1))
        & (abs(frequency / nominal - 1) < _REACH)
    )
    return knots, np.where(periodic, frequency, np.nan)


def tracked_frequency(x: Waveform) -> np.ndarray:
    """The frequency that windows follow, at each sample."""
    knots, frequency = cycle_frequencies(x)
    known = np.isfinite(frequency)
    first_known = known.argmax(axis=-1, keepdims=True)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(knots)), first_known), axis=-1)
    held = np.nan_to_num(pick(frequency, latest), nan=x.nominal_hz)
    # A small phase jump passes for periodic, but spoils only two values in a row.
    padded = pick(held, np.arange(-2, len(knots) + 2).clip(0, len(knots) - 1))
    steady = np.median(sliding_window_view(padded, 5, axis=-1), axis=-1)
    return Points(knots, x.time).value(steady)


def strongest(phases: tuple[Waveform, ...]) -> Waveform:
    """In each scenario the phase with the most energy, since another may be dead."""
    if len(phases) == 1:
        return phases[0]
    values = np.stack(np.broadcast_arrays(*(phase.values for phase in phases)))
    best = np.nansum(values**2, axis=-1, keepdims=True).argmax(axis=0, keepdims=True)
    return phases[0].like(np.take_along_axis(values, best, axis=0)[0])


class Cycles:
    """At each sample, the window of the last `cycles` cycles of `x`, or of `frequency_hz`.

    Results begin at the sample `first`, which has that many nominal cycles behind it.
    """

    def __init__(
        self, x: Waveform, cycles: float = 1, frequency_hz: float | None = None, slow: bool = False
    ) -> None:
        """A `slow` signal does not alternate, so any step will do for it."""
        self.time = time = x.time
        self.nominal_hz = frequency_hz or nominal_frequency(x)
        self.first = first = x.after(cycles / self.nominal_hz)
        if not slow and is_coarse((time[-1] - time[0]) / (len(time) - 1), self.nominal_hz):
            raise too_coarse()
        end = time[first:]
        self.turns = self.nominal_hz * time  # the phase of the reference, in cycles
        start = end - cycles / self.nominal_hz
        if frequency_hz is None:
            frequency = tracked_frequency(x)
            self.turns = self.turns + running_integral(time, frequency - self.nominal_hz)
            start = end - cycles / frequency[..., first:]
            # One Newton step makes the cycles whole while the frequency changes too.
            turned = self.turns[..., first:] - Points(time, start).value(self.turns)
            correction = (turned - cycles) / frequency[..., first:]
            start = np.where(start > time[0], start + correction, start)
        self.start, self.length = start, end - start
        self._starts = Points(time, start)
        # Below nominal the earliest windows reach back before the record: they take the first
        # whole window's value.
        whole = start >= time[0] - x.slack
        whole[..., -1] = True
        self._source = np.maximum(np.arange(len(end)), whole.argmax(axis=-1, keepdims=True))
        self._all_whole = bool(whole.all())

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean over each window; NaN only for the windows that hold a missing value."""
        missing = ~np.isfinite(values)
        if missing.any():
            return np.where(
                self.mean(missing * 1.0) > 0, np.nan, self.mean(np.where(missing, 0, values))
            )
        running = running_integral(self.time, values)
        mean = (running[..., self.first :] - self._starts.integral(values, running)) / self.length
        return mean if self._all_whole else pick(mean, self._source)

    @cached_property
    def rotation(self) -> np.ndarray:
        return np.exp(-2j * np.pi * self.turns)

    def phasor(self, values: np.ndarray, order: int = 1) -> np.ndarray:
        """The RMS phasor of a harmonic, against the cosine of `order` times the reference."""
        return np.sqrt(2) * self.mean(values * self.rotation**order)
