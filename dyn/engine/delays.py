"""The rings in which delays keep their past, each as long as its delay can become."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels.equations.ranges import ANY, largest
from ...limits import check_limit
from ..events.plan import Plan
from ..settings import Timing
from .start import Start
from .units import Unit

_RING_GAP = 9  # rings a power of two apart would all compete for one set of the cache
_AT_ONCE = 1 << 20  # values of the past
_FIXED = ("parameter", "given", "step")


def _longest(unit: Unit, node: int, start: Start, plan: Plan) -> float:
    """A bound on a delay, in seconds, over all members and scenarios. It may be infinite."""
    changes = unit.members.part.changes if unit.members else {}

    def span(key: Any) -> tuple[float, float]:
        if key[0] not in _FIXED or (key[0] == "given" and changes):
            return ANY
        if key[1:] not in changes:
            value = start.value(unit, key)
            return np.min(value), np.max(value)
        if any((name, key[1:]) in plan.by_callback for name in unit.names):
            return ANY
        return changes[key[1:]].low.min(), changes[key[1:]].high.max()

    graph = unit.system.graph
    keys: list[Any] = [graph.leaves[leaf] for leaf in graph.support([node])]
    if not changes and all(key[0] in _FIXED for key in keys):
        return 0.0  # it stays as it starts
    return largest(graph, node, span)


def _extent(seconds: np.ndarray, longest: float, timing: Timing, fixed: bool) -> tuple[int, int]:
    """The length of a ring, and how many steps before the start it leaves out.

    A run much shorter than a delay, as a surge is beside a meter's cycle, reads only old values.
    """
    steps, shortest = timing.steps, int(seconds.min() / timing.step)
    skipped = shortest - 2 * steps if fixed and shortest > 8 * steps else 0
    needed = max(seconds.max(), 0.0 if skipped else longest) / timing.step
    needed = math.ceil(needed) + (2 * steps - skipped if skipped else 0)
    return 1 << (needed + 1).bit_length(), skipped


def rings_of(
    units: Sequence[Unit], start: Start, timing: Timing, plan: Plan
) -> tuple[np.ndarray, np.ndarray]:
    """The rings' first contents, shaped (values, scenarios), and the table `Program.delays`."""
    rings, delays, used = [np.zeros((0, start.scenarios))], [np.zeros((0, 6), np.int64)], 0
    for unit in units:
        firsts = start.evaluate(unit, [delay.seconds for delay in unit.system.delays])
        for k, (delay, seconds) in enumerate(zip(unit.system.delays, firsts)):
            bound = 0.0 if delay.longest else _longest(unit, delay.seconds, start, plan)
            longest = delay.longest or min(bound, timing.steps * timing.step)
            fixed = not bound and k not in unit.device.playbacks
            length, skipped = _extent(seconds, longest, timing, fixed)
            check_limit("memory_bytes", 8 * length * len(unit) * start.scenarios, unit.place_of(0))
            ago = ((np.arange(length) - length - skipped) * timing.step)[:, None, None]
            if k in unit.device.playbacks:
                wave, begins = unit.device.playbacks[k]
                past = wave(ago + seconds - start.evaluate(unit, [begins])[0])
            else:
                pieces = np.array_split(ago, min(length, 1 + length * seconds.size // _AT_ONCE))
                past = np.concatenate(
                    [start.evaluate(unit, [delay.past], past=t)[0] for t in pieces]
                )
            past = np.pad(past, ((0, _RING_GAP), (0, 0), (0, 0)))
            rings.append(past.transpose(1, 0, 2).reshape(-1, start.scenarios))
            starts = used + len(past) * np.arange(len(unit))
            slots = [unit.slots((key, k)) for key in ("source", "seconds", "delayed")]
            columns = np.broadcast_arrays(*slots, starts, length - 1, skipped)
            delays.append(np.stack(columns, axis=1))
            used += len(past) * len(unit)
    return np.concatenate(rings), np.concatenate(delays)
