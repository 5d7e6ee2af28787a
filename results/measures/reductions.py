"""Measurements that reduce a waveform to one value per scenario. Times are in seconds."""

import numpy as np

from ...errors import InputError
from .waveform import Waveform, pick


def peak(x: Waveform) -> np.ndarray:
    """Largest magnitude."""
    return np.maximum(-x.values.min(axis=-1), x.values.max(axis=-1)) + 0.0  # not abs: no copy


def maximum(x: Waveform) -> np.ndarray:
    """Largest value."""
    return x.values.max(axis=-1)


def minimum(x: Waveform) -> np.ndarray:
    """Smallest value."""
    return x.values.min(axis=-1)


def initial(x: Waveform, *, from_s: float | None = None, to_s: float | None = None) -> np.ndarray:
    """First value."""
    return x.values[..., 0] if from_s is to_s is None else at(x, x.window(from_s, to_s)[0])


def final(x: Waveform, *, from_s: float | None = None, to_s: float | None = None) -> np.ndarray:
    """Last value."""
    return x.values[..., -1] if from_s is to_s is None else at(x, x.window(from_s, to_s)[1])


def at(x: Waveform, time_s: float) -> np.ndarray:
    """Value at one time."""
    if not x.time[0] - x.slack <= time_s <= x.time[-1] + x.slack:
        remedy = f"There are values from {x.time[0]:g} s to {x.time[-1]:g} s."
        raise InputError(f"there is no value at {time_s:g} s", remedy)
    return x.between(time_s, time_s).values[..., 0]


def _time_of_largest(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values.max(axis=-1)), np.nan, time[values.argmax(axis=-1)])


def peak_time(x: Waveform) -> np.ndarray:
    """Time of the largest magnitude."""
    return _time_of_largest(x.time, abs(x.values))


def max_time(x: Waveform) -> np.ndarray:
    """Time of the largest value."""
    return _time_of_largest(x.time, x.values)


def min_time(x: Waveform) -> np.ndarray:
    """Time of the smallest value."""
    return _time_of_largest(x.time, -x.values)


def integral(x: Waveform) -> np.ndarray:
    """Integral over time."""
    return np.asarray(np.trapezoid(x.values, x.time, axis=-1))


def mean(x: Waveform) -> np.ndarray:
    """Mean over time."""
    span = x.time[-1] - x.time[0]
    return integral(x) / span if span else final(x)


def i2t(x: Waveform) -> np.ndarray:
    """Integral of the square: the let-through energy of a current."""
    return integral(x.like(x.values**2))


def time_above(x: Waveform, level: float) -> np.ndarray:
    """Total time spent above a level."""
    before, after = x.values[..., :-1] - level, x.values[..., 1:] - level
    swing = abs(before) + abs(after)
    share = (np.maximum(before, 0) + np.maximum(after, 0)) / np.where(swing, swing, 1)
    return (share * np.diff(x.time)).sum(axis=-1)


def time_below(x: Waveform, level: float) -> np.ndarray:
    """Total time spent below a level."""
    return time_above(x.like(-x.values), -level)


def duration(condition: Waveform) -> np.ndarray:
    """Total time for which a condition holds, to within a step."""
    return integral(condition.like(abs(np.sign(condition.values))))


def zero_between(time: np.ndarray, values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The time at which `values` pass zero between the samples `index` and `index + 1`."""
    following = np.minimum(index + 1, len(time) - 1)
    before, after = pick(values, index), pick(values, following)
    fraction = before / np.where(before == after, np.inf, before - after)
    return time[index] + fraction * (time[following] - time[index])


def crossing_time(x: Waveform, level: float) -> np.ndarray:
    """First time at which a level is reached, from either side; NaN if it never is."""
    offset = x.values - level
    reached = offset * np.sign(offset[..., :1]) <= 0
    last_before = np.maximum(reached.argmax(axis=-1, keepdims=True) - 1, 0)
    return np.where(reached.any(axis=-1), zero_between(x.time, offset, last_before)[..., 0], np.nan)


def settling_time(
    x: Waveform, *, band: float | None = None, target: float | None = None
) -> np.ndarray:
    """Time from the start of the window until the value stays within `band` of `target`.

    The target is the final value, and the band 2 % of the largest deviation, unless given. NaN if
    the waveform ends outside the band.
    """
    deviation = x.values - (x.values[..., -1:] if target is None else target)
    width = 0.02 * abs(deviation).max(axis=-1, keepdims=True) if band is None else band
    outside = abs(deviation) > width
    last = len(x.time) - 1 - outside[..., ::-1].argmax(axis=-1, keepdims=True)
    edge = np.sign(pick(deviation, last)) * width
    entered = zero_between(x.time, deviation - edge, last)[..., 0]
    settled = np.where(outside.any(axis=-1), entered - x.time[0], 0.0)
    return np.where(outside[..., -1] | np.isnan(deviation).any(axis=-1), np.nan, settled)
