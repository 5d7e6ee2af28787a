"""Sampled values, joined by straight lines: their value and integral at any time.

Time is the last axis of the values; any axes before it are scenarios. The step may vary.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError


@dataclass(frozen=True, eq=False)
class Waveform:
    """`values` against `time`, in `unit`, on a system whose nominal frequency is `nominal_hz`."""

    time: np.ndarray
    values: np.ndarray
    unit: str = ""
    nominal_hz: float = 0.0

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def like(self, values: np.ndarray) -> "Waveform":
        """Other values at the same times, or at as many of the last times as there are values."""
        return replace(self, time=self.time[len(self.time) - values.shape[-1] :], values=values)

    def part(self, first: int, last: int | None = None) -> "Waveform":
        return replace(self, time=self.time[first:last], values=self.values[..., first:last])

    @property
    def slack(self) -> float:
        """Times closer than this are the same time: k * step is rarely exact."""
        return 1e-6 * float(self.time[-1] - self.time[0]) / len(self.time) + 1e-15

    def window(self, from_s: float | None, to_s: float | None) -> tuple[float, float]:
        """The part of a window that has values."""
        first, last = float(self.time[0]), float(self.time[-1])
        start = first if from_s is None else max(from_s, first)
        end = last if to_s is None else min(to_s, last)
        if not start <= end + self.slack:
            asked = [
                f"{k} = {v:g}" for k, v in (("from_s", from_s), ("to_s", to_s)) if v is not None
            ]
            raise InputError(
                f"the window {', '.join(asked)} holds no samples",
                f"There are values from {first:g} s to {last:g} s.",
            )
        return min(start, end), end

    def between(self, from_s: float | None, to_s: float | None) -> "Waveform":
        """A view of the samples in a window, or its two ends if it lies between samples."""
        if from_s is None and to_s is None:
            return self
        start, end = self.window(from_s, to_s)
        first, last = np.searchsorted(self.time, [start - self.slack, end + self.slack])
        return self.part(first, last) if last > first else self.cut(from_s, to_s)

    def cut(self, from_s: float | None, to_s: float | None) -> "Waveform":
        """Exactly the window: its ends are interpolated where they fall between samples."""
        start, end = self.window(from_s, to_s)
        first, last = np.searchsorted(self.time, [start - self.slack, end + self.slack])
        inner = self.part(first, last)
        before = [start] if first == last or inner.time[0] > start + self.slack else []
        after = [end] if first == last or inner.time[-1] < end - self.slack else []
        if not before and not after:
            return inner
        pieces = [self.at(np.array(before)), inner.values, self.at(np.array(after))]
        time = np.concatenate([before, inner.time, after])
        return replace(self, time=time, values=np.concatenate(pieces, axis=-1))

    def at(self, times: np.ndarray) -> np.ndarray:
        return Points(self.time, times).value(self.values)

    def after(self, duration: float) -> int:
        """The first sample that has `duration` seconds of the waveform behind it."""
        first = int(np.searchsorted(self.time, self.time[0] + duration - self.slack))
        if first >= len(self.time):
            raise InputError(
                f"it needs {duration:g} s of samples, and has {self.time[-1] - self.time[0]:g} s",
                "Run for longer, or average over less time.",
            )
        return first


def aligned(*waves: Waveform) -> list[Waveform]:
    """Parts of one time axis, cut to what they share."""
    start, end = max(w.time[0] for w in waves), min(w.time[-1] for w in waves)
    if start > end:
        raise InputError("the waveforms have no time in common", "Widen their windows.")
    return [
        w.part(int(w.time.searchsorted(start)), int(w.time.searchsorted(end, "right")))
        for w in waves
    ]


def pick(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Samples by index, where the indices may differ from scenario to scenario."""
    if values.ndim == 1 or index.ndim == 1:
        return values[..., index]
    return np.take_along_axis(values, index, axis=-1)


def running_integral(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The trapezoidal integral from the first sample to each."""
    total = np.zeros(values.shape, np.result_type(values, float))
    np.add(values[..., 1:], values[..., :-1], out=total[..., 1:])
    total[..., 1:] *= np.diff(time) / 2
    return np.cumsum(total, axis=-1, out=total)


class Points:
    """Times located among the samples once, to interpolate several arrays there.

    Times outside the samples move to the nearer end.
    """

    def __init__(self, time: np.ndarray, times: np.ndarray) -> None:
        self.left = (time.searchsorted(times) - 1).clip(0, max(len(time) - 2, 0))
        self.right = np.minimum(self.left + 1, len(time) - 1)
        step = time[self.right] - time[self.left]
        self.elapsed = (times - time[self.left]).clip(0, step)
        self.fraction = self.elapsed / np.where(step, step, 1)

    def value(self, values: np.ndarray) -> np.ndarray:
        left = pick(values, self.left)
        return left + self.fraction * (pick(values, self.right) - left)

    def integral(self, values: np.ndarray, running: np.ndarray) -> np.ndarray:
        """The integral from the first sample, given `running_integral` of the same values."""
        left = pick(values, self.left)
        mean = left + self.fraction / 2 * (pick(values, self.right) - left)
        return pick(running, self.left) + self.elapsed * mean
