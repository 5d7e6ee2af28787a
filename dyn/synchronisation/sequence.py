"""Step 4: close, wait, bypass and open. Phasor mode runs every closing, and EMT the worst."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...cases.case import Case
from ...results.store.run import Run
from ...results.store.sweep import Sweep
from .closings import KEYS, Closing, Closings, as_columns, closing_at, fresh_name
from .limits import Limits
from .reductions import Outcome, Swing, WholeSequence, outcomes, worst_share
from .sides import bypass_spans_breaker
from .stability import Stability
from .stress import severity
from .watch import Watch

_MARGIN_S = 0.5  # for which the speeds have stayed settled when the bypass closes
_SAMPLE_S = 2e-4  # of EMT waveforms: a sampled peak is then within 0.1 % of the true one
_MOST_CONFIRMED = 16


@dataclass(frozen=True)
class Plan:
    """The switching of a design."""

    ohms: tuple[float, ...]  # in circuit up to each step
    steps_s: tuple[float, ...]  # the last is the bypass
    opens_s: float | None  # when the breaker opens, if the bypass spans it


@dataclass(frozen=True)
class Sequence:
    plan: Plan
    case: Case  # scripted with the plan, at its worst closing
    every: Sweep  # in phasor mode, followed after the bypass
    confirmed: Sweep  # in EMT
    one_step_share: float  # of the limits, when the whole impedance is bypassed at once
    bypass_share: float
    worst: Closing  # for the bypass
    waveforms: Run  # of that closing, in EMT


def wait_for(settled_s: float) -> float:
    """Half a second to a second more, in halves of a second."""
    return math.ceil(2 * (settled_s + _MARGIN_S) + 1e-9) / 2


class _Sequencer:
    def __init__(
        self, closings: Closings, limits: Limits, watch: Watch, ohm: float, window_s: float
    ) -> None:
        self.closings, self.limits, self.watch = closings, limits, watch
        self.ohm, self.window_s, self.table = ohm, window_s, closings.table
        self.opens = bypass_spans_breaker(closings.open_case, self.table)

    def plan(self, wait_s: float, steps: int) -> Plan:
        """Each step divides the impedance of the whole loop by the same factor."""
        loop = self.limits.loop_ohm
        left = np.geomspace(self.ohm + loop, loop, steps + 1)[1:-1] - loop
        interval = max(self.table.bypass_interval_s, 2 * self.window_s)
        times = tuple(round(wait_s + k * interval, 9) for k in range(steps))
        opens = round(times[-1] + 2 * self.window_s, 9) if self.opens else None
        return Plan((self.ohm, *(float(f"{ohm:.3g}") for ohm in left)), times, opens)

    def scripted(self, plan: Plan) -> tuple[Case, str]:
        """The case with the impedance in sections and the plan as events; and its bypass."""
        closings, table = self.closings, self.table
        case, name = closings.case, closings.impedance
        whole = case[name]
        far, wiring = whole.to_bus, {"phases": list(whole.to_phases or whole.phases)}
        bypass = table.bypass
        if bypass is None:
            bypass = fresh_name(case, "Shorting")
            ends = {"from": whole.from_bus, "to": far, "phases": list(whole.phases)}
            across = ends | {"to_phases": wiring["phases"], "closed": False}
            case = case.add({"breaker": {bypass: across}})
        events = []
        for k, at in enumerate(plan.steps_s[:-1]):
            bus, section, switch = (
                fresh_name(case, f"{name}_{part}{k + 1}") for part in ("tap", "section", "switch")
            )
            ends = {"from": bus, "to": far, **wiring}
            case = case.add(
                {
                    "bus": {bus: {"kv": case[far].kv}},
                    "impedance": {section: ends | {"r_ohm": 0.0}},
                    "breaker": {switch: ends | {"closed": False}},
                }
            ).set(closings.size(plan.ohms[k] - plan.ohms[k + 1], section))
            events.append({"name": f"Step {k + 1}", "at_s": at, "close": switch})
            far = bus
        events.append({"name": "Bypass", "at_s": plan.steps_s[-1], "close": bypass})
        if table.set_on_bypass:
            change = {"at_s": plan.steps_s[-1], "set": table.set_on_bypass}
            events.append({"name": "Mode on bypass", **change})
        if plan.opens_s is not None:
            events.append({"name": "Opening", "at_s": plan.opens_s, "open": closings.breaker})
        events = [own | {"name": fresh_name(case, str(own["name"]))} for own in events]
        case = case.set({f"{name}.to": far} | closings.size(plan.ohms[-1]))
        return case.add({"event": events}), case.name(bypass)

    def timed(self, case: Case, plan: Plan, mode: str) -> Case:
        if mode == "phasor":
            after = max(self.table.follow_s, 3 * self.window_s)
            return self.closings.timed(case, mode, plan.steps_s[-1] + after)
        return self.closings.timed(case, mode, plan.steps_s[-1] + 3 * self.window_s, _SAMPLE_S)

    def sweep(self, plan: Plan, mode: str, axes: dict[str, np.ndarray]) -> Sweep:
        closings = self.closings
        case, bypass = self.scripted(plan)
        reduction = WholeSequence(
            Swing(self.watch, self.table, plan.steps_s[0], _MARGIN_S, with_voltages=True),
            tuple(self.limits.of_units),
            plan.steps_s,
            tuple(ohm * math.cos(closings.angle) for ohm in plan.ohms),
            self.window_s,
            f"{closings.impedance}.current_ka",
            f"{bypass}.current_ka",
        )
        notes = {"outcomes": [own.words for own in Outcome], "protections": self.watch.protections}
        case = self.timed(case, plan, mode)
        return closings.sweep(case, axes, reduction, mode == "emt", notes, sized=True)

    def bypass_shares(self, confirmed: Sweep) -> np.ndarray:
        """By closing; 0 if it had not pulled in, and infinite if the bypass trips a relay."""
        shares = worst_share(confirmed, self.limits.of_units, "bypass")
        shares = np.where(confirmed["tripped"] == 0, shares, np.inf)
        return np.where(outcomes(confirmed) == Outcome.PULLS_IN, shares, 0.0)


def _worst_closings(every: Sweep, stability: Stability, limits: Limits) -> list[Closing]:
    """At angles that are not blocked: the worst by each figure, then by pair of voltages."""
    failing = stability.chosen.failing[None]
    good = np.broadcast_to(~failing.any(axis=(1, 2), keepdims=True), failing.shape)
    good = good if good.any() else ~failing  # every angle is blocked
    bypass = worst_share(every, limits.of_units, "bypass")
    figures = [every[name] for name in ("settled_s", "swing_deg", "heat_ka2s", "through_ka")]
    figures += [bypass, -every["lowest_v_pu"]]
    if severity(stability.chosen.peaks).shape == every.shape:
        figures.insert(0, severity(stability.chosen.peaks))
    figures += [every[f"closing.{own.signal}"] for own in limits.of_units[:4]]
    picks = [np.where(good, np.nan_to_num(own), -np.inf).argmax() for own in figures]
    pairs = np.where(good, np.nan_to_num(bypass), -np.inf).reshape(-1, every.shape[-1])
    for pair in np.argsort(-pairs.max(axis=1), kind="stable"):
        if np.isfinite(pairs[pair].max()):
            picks.append(pair * pairs.shape[1] + pairs[pair].argmax())
    return [closing_at(every, k) for k in dict.fromkeys(picks)][:_MOST_CONFIRMED]


def _still_swinging(confirmed: Sweep) -> bool:
    return bool(((outcomes(confirmed) == Outcome.LOST) & (confirmed["swing_deg"] < 360)).any())


def find_sequence(
    closings: Closings,
    limits: Limits,
    watch: Watch,
    stability: Stability,
    window_s: float,
) -> Sequence | None:
    """None if no closing pulls in."""
    if stability.slowest_s is None:
        return None
    sequencer = _Sequencer(closings, limits, watch, stability.ohm, window_s)
    table, wait_s = closings.table, wait_for(stability.slowest_s)
    axes = {key: stability.map[key] for key in KEYS} | {KEYS[0]: np.array([stability.ohm])}
    first = plan = sequencer.plan(wait_s, 1)
    every = sequencer.sweep(plan, "phasor", axes)
    worst = as_columns(_worst_closings(every, stability, limits))
    confirmed = sequencer.sweep(plan, "emt", worst)
    while _still_swinging(confirmed) and wait_s < table.duration_s:
        wait_s = min(wait_for(1.25 * wait_s), wait_for(table.duration_s))  # EMT settles later
        plan = sequencer.plan(wait_s, 1)
        confirmed = sequencer.sweep(plan, "emt", worst)
    one_step = share = float(sequencer.bypass_shares(confirmed).max())
    for steps in range(2, table.bypass_steps + 1 if stability.ohm else 0):
        if share <= 1:
            break
        stepped = sequencer.plan(wait_s, steps)
        trial = sequencer.sweep(stepped, "emt", worst)
        if 0 < (own := float(sequencer.bypass_shares(trial).max())) < share:
            plan, confirmed, share = stepped, trial, own
    if plan != first:
        every = sequencer.sweep(plan, "phasor", axes)

    shares = np.where(confirmed.failed, -1.0, sequencer.bypass_shares(confirmed))
    closing = closing_at(confirmed, shares.argmax())
    case, bypass = sequencer.scripted(plan)
    case = sequencer.timed(closings.placed(case, closing), plan, "emt")
    record = [own.signal for own in limits.of_units] + [*watch.angles, *watch.voltages[:1]]
    record += [f"{name}.current_ka" for name in (closings.impedance, bypass)]
    waveforms = closings.run(case, [*record, *filter(None, [watch.datum])])
    return Sequence(plan, case, every, confirmed, one_step, share, closing, waveforms)
