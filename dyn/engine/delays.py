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


def rings_of(
    units: Sequence[Unit], start: Start, timing: Timing, plan: Plan
) -> tuple[np.ndarray, np.ndarray]:
    """The rings' first contents, shaped (values, scenarios), and the table `Program.delays`."""
    rings, delays, used = [np.zeros((0, start.scenarios))], [np.zeros((0, 5), np.int64)], 0
    step = timing.step
    for unit in units:
        firsts = start.evaluate(unit, [delay.seconds for delay in unit.system.delays])
        for k, (delay, seconds) in enumerate(zip(unit.system.delays, firsts)):
            bound = min(_longest(unit, delay.seconds, start, plan), timing.steps * step)
            longest = delay.longest or bound
            length = 1 << (math.ceil(max(seconds.max(), longest) / step) + 1).bit_length()
            check_limit("memory_bytes", 8 * length * len(unit) * start.scenarios, unit.place_of(0))
            ago = ((np.arange(length) - length) * step)[:, None, None]
            past = start.evaluate(unit, [delay.past], past=ago)[0]
            if k in unit.device.playbacks:
                wave, begins = unit.device.playbacks[k]
                past = wave(ago + seconds - start.evaluate(unit, [begins])[0])
            past = np.pad(past, ((0, _RING_GAP), (0, 0), (0, 0)))
            rings.append(past.transpose(1, 0, 2).reshape(-1, start.scenarios))
            starts = used + len(past) * np.arange(len(unit))
            slots = [unit.slots((key, k)) for key in ("source", "seconds", "delayed")]
            delays.append(np.stack([*slots, starts, 0 * starts + length - 1], axis=1))
            used += len(past) * len(unit)
    return np.concatenate(rings), np.concatenate(delays)
