"""Compiled: looks at a run's voltages, currents and states now and then. See `Verdicts`.

Sizes are over the usual size of each quantity, which is nominal for a voltage.
"""

import math

import numpy as np

from ...kernels.codegen.compiled import inner
from ...kernels.tapes.workspace import ZERO
from . import header as h
from .program import Gauges

BETWEEN_LOOKS = 37  # steps; a prime, so that the looks fall all over the cycle
HIGH, RUINOUS, DIVERGED = 3.0, 10.0, 1e6
STATES_DIVERGED = 1e9
GROWTH_FROM = 1.5
# From `header.GROWTH` on. A mark is made each time that the largest size has grown fourfold.
# A pace is the time of one such growth. NEAR_MARK_AT is when the size was last half the mark.
MARK, MARK_AT, MARK_SLOT, NEAR_MARK_AT, PACE, EARLIER_PACE = range(6)
GROWTH_SLOTS = 6


@inner
def _largest(
    gauges: Gauges, first: int, last: int, pairs: bool, x: np.ndarray, lane: int
) -> tuple[float, int]:
    """The largest size among some gauges, and its slot. One that is no number is infinite."""
    worst, where, lost = 0.0, 0, 0
    for k in range(first, last):
        slot = np.uint64(gauges.slots[k])
        squared = x[slot, lane] ** 2 + (x[slot + np.uint64(1), lane] ** 2 if pairs else 0.0)
        squared *= gauges.scales[k] ** 2
        if not squared <= worst:
            if squared == squared:
                worst, where = squared, gauges.slots[k]
            elif not lost:
                lost = gauges.slots[k]
    if lost:
        return np.inf, where if worst > DIVERGED**2 else lost
    return math.sqrt(worst), where


@inner
def _all_usual(gauges: Gauges, emt: bool, x: np.ndarray) -> bool:
    """A quick look at all lanes at once, after which there is seldom more to do."""
    unusual = 0
    for k in range(len(gauges.slots)):
        slot, most = np.uint64(gauges.slots[k]), (GROWTH_FROM / gauges.scales[k]) ** 2
        other = np.uint64(ZERO) if emt or k >= gauges.ends[0] else slot + np.uint64(1)
        for lane in range(np.uint64(x.shape[1])):
            unusual += not x[slot, lane] ** 2 + x[other, lane] ** 2 <= most
    return unusual == 0


@inner
def _sizes(gauges: Gauges, emt: bool, x: np.ndarray, lane: int) -> tuple[float, int, float, int]:
    """The largest in the network and among the states in loops. Marks a lane that has diverged."""
    ends = gauges.ends
    network, node = _largest(gauges, 0, ends[0], not emt, x, lane)
    looped, state = _largest(gauges, ends[0], ends[1], False, x, lane)
    other, place = _largest(gauges, ends[1], ends[2], False, x, lane)
    network /= x[gauges.surge, lane]
    if max(network / DIVERGED, looped / STATES_DIVERGED, other / STATES_DIVERGED) > 1:
        if looped >= other:
            place = state
        if network / DIVERGED >= max(looped, other) / STATES_DIVERGED:
            place = node
        x[h.FAILED_AT, lane], x[h.FAILED_SLOT, lane] = max(x[h.TIME, lane], 1e-300), place
    return network, node, looped, state


@inner
def _follow_growth(size: float, slot: int, first: int, x: np.ndarray, lane: int) -> None:
    mark, now = x[first + MARK, lane], x[h.NOW, lane]
    if size > max(mark / 2, GROWTH_FROM):
        x[first + NEAR_MARK_AT, lane] = now
    if size > max(4 * mark, GROWTH_FROM):
        if mark > 0:
            since, fourfolds = now - x[first + MARK_AT, lane], math.log(size / mark) / math.log(4.0)
            leapt = fourfolds >= 2 and since < 1.5 * BETWEEN_LOOKS * x[h.NOMINAL, lane]
            x[first + EARLIER_PACE, lane] = since / fourfolds if leapt else x[first + PACE, lane]
            x[first + PACE, lane] = since / fourfolds
        x[first + MARK, lane], x[first + MARK_AT, lane] = size, now
        x[first + MARK_SLOT, lane] = slot


@inner
def diverged(gauges: Gauges, emt: bool, x: np.ndarray) -> int:
    """Mark the lanes that have diverged, and count all that have failed."""
    failures = 0
    for lane in range(x.shape[1]):
        if x[h.FAILED_AT, lane] == 0:
            _sizes(gauges, emt, x, lane)
        failures += x[h.FAILED_AT, lane] > 0
    return failures


@inner
def look(gauges: Gauges, emt: bool, x: np.ndarray) -> int:
    """As `diverged`; and note what is high, and what grows."""
    failures, usual = 0, _all_usual(gauges, emt, x)
    for lane in range(x.shape[1]):
        if x[h.FAILED_AT, lane] == 0 and not usual:
            network, node, looped, state = _sizes(gauges, emt, x, lane)
            _follow_growth(network, node, h.GROWTH, x, lane)
            _follow_growth(looped, state, h.GROWTH + GROWTH_SLOTS, x, lane)
            if network > HIGH:
                x[h.HIGH, lane] += 1
                x[h.RUINOUS, lane] += network > RUINOUS
                x[h.HIGH_AT, lane] = min(x[h.HIGH_AT, lane], x[h.NOW, lane])
                if network > x[h.HIGH_MOST, lane]:
                    x[h.HIGH_MOST, lane], x[h.HIGH_SLOT, lane] = network, node
        failures += x[h.FAILED_AT, lane] > 0
    return failures
