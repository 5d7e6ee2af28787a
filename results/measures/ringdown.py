"""The modes in a decaying oscillation, by the matrix pencil method.

Samples of a sum of damped sinusoids form a Hankel matrix whose rank is the number of poles. Its
row space shifted by one sample is the same space times a matrix whose eigenvalues are the poles.
"""

import threading
from functools import cache
from typing import Any

import numpy as np

from ...errors import InputError
from .waveform import Waveform

_POINTS = 500
_MOST_POLES = 40
_WEAKEST = 1e-3  # of the strongest mode: what is listed
_ONE_AT_A_TIME = threading.Lock()  # the limit on BLAS's threads holds for the whole process


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _evenly(x: Waveform) -> tuple[np.ndarray, float, int]:
    """Means of equal groups of samples, the step, and the group size. Poles are unchanged."""
    count = len(x.time)
    step = float(x.time[-1] - x.time[0]) / (count - 1)
    values = x.at(x.time[0] + step * np.arange(count))
    # Grouping must leave at least 6 points in a cycle of the fastest strong oscillation.
    strength = abs(np.fft.rfft((values - values.mean()) * np.hanning(count)))
    fastest = np.flatnonzero(strength >= 0.05 * strength.max())[-1]
    wanted = -(-count // _POINTS)
    group = max(min(wanted, count // (6 * max(int(fastest), 1))), -(-wanted // 3))
    return values[: count // group * group].reshape(-1, group).mean(axis=1), step, group


def ringdown(x: Waveform) -> dict[str, Any]:
    """Frequency, damping and initial amplitude of each oscillation, the strongest first."""
    if len(x.time) < 12 or not np.isfinite(x.values).all():
        raise InputError("it needs 12 samples or more, none missing", "Choose another window.")
    # On a busy machine, as in a sweep, BLAS's threads make these small problems 100 times slower.
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1, user_api="blas"):
        return _modes(x)


def _modes(x: Waveform) -> dict[str, Any]:
    values, step, group = _evenly(x)
    values = values - values.mean()  # what offset remains is one more pole, at 1
    hankel = np.lib.stride_tricks.sliding_window_view(values, len(values) // 3 + 1)
    _, strengths, directions = np.linalg.svd(hankel, full_matrices=False)
    rounding = 1e-13 * abs(x.values).max() * len(values)
    floor = max(1e-7 * strengths[0], 3 * np.median(strengths), rounding)
    space = directions[: min(np.count_nonzero(strengths > floor), _MOST_POLES)].T
    poles = np.linalg.eigvals(np.linalg.lstsq(space[:-1], space[1:])[0]).astype(complex)
    poles = poles[(abs(poles) > 1e-6) & (abs(poles) < np.exp(200 / len(values)))]
    shapes = poles ** np.arange(len(values))[:, None]
    norms = np.linalg.norm(shapes, axis=0)
    weights = np.linalg.lstsq(shapes / norms, values)[0]
    rates = np.log(poles) / (group * step)
    gain = np.exp(rates[:, None] * step * np.arange(group)).mean(axis=1)  # of the grouping
    amplitudes = 2 * weights / norms / gain
    # An oscillation shows at least half a cycle in the window; slower poles are its trend.
    swings = (rates.imag * (x.time[-1] - x.time[0]) > np.pi) & (poles.imag > 0)
    swings &= abs(weights) >= _WEAKEST * abs(weights[swings]).max(initial=0)
    order = [k for k in np.argsort(-abs(weights)) if swings[k]]
    rates, amplitudes = rates[order], amplitudes[order]
    return {
        "frequency_hz": rates.imag / (2 * np.pi),
        "damping_ratio": -rates.real / abs(rates),
        "decay_per_s": -rates.real,
        "amplitude": abs(amplitudes),
        "angle_deg": np.angle(amplitudes, deg=True),
    }


def _dominant(x: Waveform, column: str) -> float:
    return float(next(iter(ringdown(x)[column]), np.nan))


def ringdown_frequency(x: Waveform) -> float:
    """Frequency of the strongest oscillation."""
    return _dominant(x, "frequency_hz")


def ringdown_damping(x: Waveform) -> float:
    """Damping ratio of the strongest oscillation; negative if it grows."""
    return _dominant(x, "damping_ratio")
