"""What a run's notes of its own health mean: whether it failed, or is suspect, and where."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...errors import SolutionError
from ...kernels.sparse.sparse import join
from ...kernels.tapes.workspace import ZERO
from ...models.core.network import per_member
from ..events.changes import UNFIT_REMEDY
from ..events.derivation import UNFIT
from ..settings import Timing
from . import header as h
from . import health
from .assembly import Assembly
from .program import Gauges
from .units import Unit

MOST_UNSETTLED = 100  # steps whose iteration may fail before the scenario counts as unsolved
_USUAL_MVA = 1e5  # in one conductor: the fault level of the strongest grids
_USUAL_STATE = 1e3
_INNER_NODES = 10.0  # times nominal: what a node inside an element may usually have
_LASTING_S = 0.1  # no insulation stands a voltage that is `health.HIGH` for longer
_SLOWING = 1.5  # exponential growth keeps its pace; that of a square takes twice as long each time

Slot = Callable[[int], np.ndarray]  # gives a slot's value in some scenarios


def _in_loops(unit: Unit) -> set[int]:
    """The states that something depends on. The others only count, as an arrester's energy does."""
    device, graph = unit.device, unit.system.graph
    if "in loops" not in device.derived:
        roots = [own.rate for own in unit.system.states] + [own.value for own in device.drives]
        used = set(graph.support(roots + [own.source for own in unit.system.delays]))
        states = enumerate(unit.system.states)
        device.derived["in loops"] = {k for k, own in states if own.leaf in used}
    return device.derived["in loops"]


class Verdicts:
    def __init__(self, assembly: Assembly, timing: Timing) -> None:
        self._assembly, self._timing = assembly, timing
        emt, network, companion = timing.mode == "emt", assembly.network, assembly.companion
        self._between_looks = timing.step * health.BETWEEN_LOOKS
        usual_kv = network.node_kv * _INNER_NODES
        for nodes in network.bus_nodes.values():
            usual_kv[nodes[nodes > 0]] = network.node_kv[nodes[nodes > 0]]
        a, branch_kv = network.incidence, np.zeros(network.branches)
        np.maximum.at(branch_kv, a.rows, abs(a.values[:, 0]) * network.node_kv[a.columns])
        inductive = np.flatnonzero(companion.memory != ZERO)
        states: tuple[list[np.ndarray], list[np.ndarray]] = ([], [])
        for unit in assembly.units:
            for key in unit.keys("state"):
                states[key[1] not in _in_loops(unit)].append(unit.slots(key))
        self._unfit = {
            int(slot): name
            for own in assembly.derivations.all
            for slot, name in zip(own.slots(UNFIT), own.part.group.names)
        }
        states[1].append(np.array(list(self._unfit), np.int64))
        groups = [[companion.voltages, companion.currents[inductive]], *states]
        ends = np.cumsum([sum(map(len, group)) for group in groups])
        scales = np.full(ends[-1], 1 / _USUAL_STATE)
        scales[: ends[0]] = np.concatenate([1 / usual_kv, branch_kv[inductive] / _USUAL_MVA])
        scales[: ends[0]] /= math.sqrt(2) if emt else 1.0
        scales[len(scales) - len(self._unfit) :] = 2 * health.STATES_DIVERGED
        # A waveform may be a lightning stroke, far above any nominal voltage.
        surges = [
            per_member(part.facts["surge_pu"], len(part.group))
            for part in network.parts
            if "surge_pu" in part.facts
        ]
        self._surge = join([np.ones((1, 1)), *surges]).max(axis=0, keepdims=True)
        slots = np.concatenate([own for group in groups for own in group])
        self.gauges = Gauges(slots, scales, ends, int(assembly.space.constants(self._surge)[0]))

    def place(self, slot: float) -> str:
        """Whose voltage, current, state or drive a slot is."""
        network, companion = self._assembly.network, self._assembly.companion
        for unit in self._assembly.units:
            for key in unit.keys("state", "drive"):
                for member in np.flatnonzero(unit.slots(key) == slot).tolist():
                    if key[0] == "drive":
                        return unit.place_of(member)
                    state = unit.system.label(unit.system.states[key[1]])
                    return f"{unit.place_of(member)} ({state})"
        if len(branches := np.flatnonzero(companion.currents == slot)):
            return network.owner_of(branches[0])
        return network.name_of(int(np.argmax(companion.voltages == slot)))

    def _growing(self, slot: Slot, first: int) -> np.ndarray:
        """Whether, at the end, something has grown sixteenfold and more without slowing."""
        pace, earlier = slot(first + health.PACE), slot(first + health.EARLIER_PACE)
        now, slack = slot(h.NOW), 2 * self._between_looks
        ended = now >= self._timing.steps * self._timing.step
        lately = now - slot(first + health.MARK_AT) <= _SLOWING * pace + slack
        lately &= now - slot(first + health.NEAR_MARK_AT) <= pace + slack  # and it was no spike
        return ended & (earlier > 0) & (pace <= _SLOWING * earlier + slack) & lately

    def failed(self, slot: Slot) -> np.ndarray:
        network, states = (self._growing(slot, h.GROWTH + k) for k in (0, health.GROWTH_SLOTS))
        return (slot(h.FAILED_AT) > 0) | network | states

    def failure(self, slot: Slot) -> SolutionError:
        """Why a scenario that has `failed` did. `slot` gives its values alone."""
        if slot(h.UNSETTLED) > MOST_UNSETTLED:
            return SolutionError(
                f"from {slot(h.UNSETTLED_AT):.6g} s on, the network has no solution,"
                f" first at {self.place(float(slot(h.UNSETTLED_SLOT)))}",
                "The voltage may have collapsed under constant-power loads or converters. "
                "Check them, or try a shorter step.",
            )
        time, place = slot(h.FAILED_AT), slot(h.FAILED_SLOT)
        if name := self._unfit.get(int(place)):
            cause = f"by {time:.6g} s, events have given {name} keys that need another circuit"
            return SolutionError(cause, UNFIT_REMEDY)
        if time == 0:
            first = h.GROWTH + (0 if self._growing(slot, h.GROWTH) else health.GROWTH_SLOTS)
            time, place = slot(first + health.MARK_AT), slot(first + health.MARK_SLOT)
        return SolutionError(
            f"the run diverged by {time:.6g} s, first at {self.place(float(place))}",
            "A control may be unstable, a resistance negative, or the step too long for a loop."
            " Check the data there, or try a shorter step.",
        )

    def suspect(self, slot: Slot) -> np.ndarray:
        return (
            (slot(h.UNSETTLED) + slot(h.INHERITED) > 0)
            | np.isfinite(slot(h.INEXACT_AT))
            | self._too_high(slot)
        )

    def _too_high(self, slot: Slot) -> np.ndarray:
        """In EMT, one look may have met the spike of a chopped current."""
        lasting = slot(h.HIGH) * self._between_looks > _LASTING_S
        seen = slot(h.HIGH_MOST) > 0  # in this run, and not only before its saved state
        return seen & (lasting | (slot(h.RUINOUS) > (self._timing.mode == "emt")))

    def doubts(self, slot: Slot) -> list[str]:
        """Why one scenario is suspect."""
        reasons = ["it goes on from a state that was suspect"] if slot(h.INHERITED) else []
        if count := int(slot(h.UNSETTLED)):
            reasons.append(
                f"the iteration did not converge in {count} step{'s' * (count > 1)}, the first at"
                f" {slot(h.UNSETTLED_AT):.6g} s, at {self.place(float(slot(h.UNSETTLED_SLOT)))}"
            )
        if np.isfinite(time := slot(h.INEXACT_AT)):
            place = self.place(float(slot(h.INEXACT_SLOT)))
            reasons.append(f"from {time:.6g} s on, reactances cancel at {place} and cost digits")
        if self._too_high(slot):
            where, size = float(slot(h.HIGH_SLOT)), slot(h.HIGH_MOST) * slot(self.gauges.surge)
            value = size / self.gauges.scales[np.argmax(self.gauges.slots == where)]
            unit = "kV" if where in self._assembly.companion.voltages else "kA"
            reasons.append(
                f"{self.place(where)} reaches {value:.4g} {unit}, which no plant would survive;"
                f" such values begin at {slot(h.HIGH_AT):.6g} s"
            )
        return reasons
