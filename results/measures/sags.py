"""Sags, swells and interruptions of an RMS voltage."""

from typing import Any

import numpy as np

from ...errors import InputError, warn
from .reductions import zero_between
from .waveform import Waveform

_INTERRUPTION = 0.1  # per unit, on every phase
_ROOT_2 = 2**0.5


def _excursions(time: np.ndarray, excess: np.ndarray, hysteresis: float) -> list[tuple]:
    """(start, end, samples) of each stretch from `excess` > 0 until it is under -hysteresis."""
    begins, ends = np.flatnonzero(excess > 0), np.flatnonzero(excess <= -hysteresis)
    found = []
    last = 0
    while (next_begin := begins.searchsorted(last)) < len(begins):
        first = begins[next_begin]
        start = zero_between(time, excess, np.array([first - 1]))[0] if first else time[0]
        last, end = len(time), np.nan
        if (next_end := ends.searchsorted(first)) < len(ends):
            last = ends[next_end]
            pair = slice(last - 1, last + 1)
            end = zero_between(time[pair], excess[pair] + hysteresis, np.array([0]))[0]
        found.append((start, end, slice(first, last)))
    return found


def sags_and_swells(
    *phases: Waveform,
    nominal: float | None = None,
    sag: float = 0.9,
    swell: float = 1.1,
    hysteresis: float = 0.02,
) -> dict[str, Any]:
    """Each sag, swell and interruption of RMS values, with its start, duration and extreme.

    Levels are relative to `nominal`: by default the rated value of a signal in pu, else the first
    value. With three phases, an event lasts from when one leaves the band until all are back. One
    that is not over at the end has a duration of NaN.
    """
    values = np.array([phase.values for phase in phases])
    if (values < 0).any():
        raise InputError("it takes RMS values, not waveforms", "Wrap each signal in rms().")
    if not (sag < swell and hysteresis >= 0):
        raise InputError("the levels are out of order", "Give sag < swell and hysteresis >= 0.")
    if nominal is None:
        first = float(values[:, 0].mean())
        nominal = 1.0 if phases[0].unit == "pu" else first
        if phases[0].unit == "pu" and sag < first * _ROOT_2 < swell:
            warn(
                f"the voltage starts at {first:.3g} pu, which counts as a sag. If its wave is in"
                " per unit of the peak, give nominal=0.7071."
            )
    if not nominal > 0:
        raise InputError("the first value is no voltage to refer to", "Give nominal=.")
    time, lowest, highest = phases[0].time, values.min(0) / nominal, values.max(0) / nominal
    rows = [
        (
            start,
            end,
            "interruption" if highest[part].min() < _INTERRUPTION else "sag",
            np.nanmin(lowest[part]),
        )
        for start, end, part in _excursions(time, sag - lowest, hysteresis)
    ]
    for start, end, part in _excursions(time, highest - swell, hysteresis):
        rows.append((start, end, "swell", np.nanmax(highest[part])))
    rows.sort()
    return {
        "kind": np.array([row[2] for row in rows], dtype=str),
        "start_s": np.array([row[0] for row in rows]),
        "duration_s": np.array([row[1] - row[0] for row in rows]),
        "extreme_pu": np.array([row[3] for row in rows]),
    }
