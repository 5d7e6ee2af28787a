"""The critical clearing time: the longest that a fault may last with every machine kept in step."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError, SolutionError, listing, warn
from ...results.store.sweep_writer import SweepWriter
from ...text import PathLike
from ..events.plan import planned_time
from ..run import Progress
from ..settings import with_options
from ..sweeps.jobs import Job, Waveforms, execute
from ..sweeps.scenarios import Scenarios
from .swings import SLIPPED_DEG, islands_at_end, largest_swing, machines_of

_FAULT_AT_S, _WATCH_S = 0.1, 5.0
_FIRST_TRIALS, _LATER_TRIALS = 32, 8


@dataclass(frozen=True)
class ClearingTime:
    """`stable_s` held and `unstable_s` did not. Either is None if no trial went that way.

    `doubts` has, by clearing time, the reasons to doubt each trial that the answer rests on: those
    up to `unstable_s`. `warnings` are those of the case and of its trials.
    """

    fault: str
    stable_s: float | None
    unstable_s: float | None
    trials: dict[float, float]  # the largest swing in degrees, by clearing time
    doubts: dict[float, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def suspect(self) -> int:
        """How many of the trials that the answer rests on are suspect."""
        return len(self.doubts)

    def suspect_in_words(self) -> str:
        """The count, and the first trial's reasons; "" if there is none."""
        for time, doubts in self.doubts.items():
            count = f"{self.suspect} suspect trial{'s' * (self.suspect > 1)}"
            return f"the answer rests on {count}; cleared in {time:.4f} s, {'; '.join(doubts)}"
        return ""

    @property
    def critical_s(self) -> float | None:
        return None if self.unstable_s is None else self.stable_s


def _swing(waveforms: Waveforms) -> np.ndarray:
    return largest_swing(waveforms, islands_at_end(waveforms.engine, waveforms.within))[None]


def clearing_time(
    case: Case | PathLike | Mapping[str, Any],
    *,
    bus: str | None = None,
    phases: str = "abc",
    open: str | Iterable[str] = (),
    longest: float = 1.0,
    tolerance: float = 2e-4,
    mode: str = "phasor",
    t_end: float | None = None,
    step: float | None = None,
    events: Iterable[Mapping[str, Any]] = (),
    loads: str | Sequence[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> ClearingTime:
    """Search up to `longest` seconds, to within `tolerance`, for the first time that loses step.

    With `bus`, a bolted fault there is cleared by opening the elements `open`, and the case's own
    events are left out. Otherwise the case's one fault is used, and whatever happens when it
    clears moves with it.
    """
    case, opened = load(case), [open] if isinstance(open, str) else list(open)
    if not 0 < tolerance < longest < np.inf:
        raise InputError("the search has no range", "Give 0 < tolerance < longest.")
    if bus is not None:
        fault = {"name": "The fault", "at_s": _FAULT_AT_S, "fault": bus, "phases": phases}
        case = case.without(*case.events).add({"event": [fault | {"duration_s": longest}]})
    case = with_options(case, mode=mode, step=step, loads=loads, events=events)
    name = _the_fault(case)
    if case[name].duration_s is None:
        case = case.set({f"`{name}`.duration_s": longest})
    trips = [{"after": name, "delay_s": case[name].duration_s, "open": own} for own in opened]
    end = t_end or planned_time(case, name) + longest + _WATCH_S
    case = with_options(case, t_end=end, events=trips)
    if len(machines_of(case)) + len(case.of_kind("source")) < 2 or not machines_of(case):
        raise InputError("no machine here can fall out of step", "Give it machines, as with --dyr.")

    moving, trials = _moving_keys(case, name), dict[float, float]()
    doubts, warnings = dict[float, list[str]](), dict.fromkeys(case.warnings)

    def answer(stable_s: float | None, unstable_s: float | None) -> ClearingTime:
        rests_on = {t: own for t, own in sorted(doubts.items()) if t <= (unstable_s or longest)}
        tried, fault = dict(sorted(trials.items())), case[name].describe()
        found = ClearingTime(fault, stable_s, unstable_s, tried, rests_on, list(warnings))
        if found.suspect:
            warn(found.suspect_in_words())
        return found

    low, high, count = 0.0, longest, _FIRST_TRIALS
    times = np.linspace(0, longest, count + 1)[1:]
    rounds = 1 + max(
        0, int(np.ceil(np.log(longest / count / tolerance) / np.log(_LATER_TRIALS + 1)))
    )
    for done in range(rounds):
        axes: dict[str, Any] = {key: offset + times for key, offset in moving.items()}
        record = [f"`{own}`.angle_deg" for own in machines_of(case)]
        writer = SweepWriter(None, axes=axes, measures=["swing_deg"], metadata={}, table=True)
        execute(Job(Scenarios(case, axes, table=True), record, _swing, 1), writer, workers, None)
        result = writer.finish()
        if len(result.messages) == len(times) and not trials:
            raise SolutionError(f"no trial could be run: {result.messages[0]}", "Try tieline run.")
        trials.update(zip(times.tolist(), result["swing_deg"].tolist()))
        doubts |= {float(times[k]): own for k, own in result.doubts.items()}
        for k, cause in result.messages.items():
            doubts[float(times[k])] = [f"the run failed, and counts as out of step: {cause}"]
        warnings |= dict.fromkeys(result.warnings)
        lost = [time for time, swing in trials.items() if not swing < SLIPPED_DEG]
        if progress is not None:
            progress(done + 1, rounds)
        if not lost:
            return answer(longest, None)
        high = min(lost)
        low = max((time for time in trials if time < high), default=0.0)
        times = np.linspace(low, high, _LATER_TRIALS + 2)[1:-1]
    return answer(low or None, high)


def _the_fault(case: Case) -> str:
    faults = [name for name, event in case.events.items() if event.fault and event.enabled]
    if len(faults) != 1:
        cause = f"the case has the faults {listing(faults)}" if faults else "the case has no fault"
        raise InputError(cause, "Give the bus with --bus, or enable just one fault event.")
    if case[faults[0]].at_s is None:
        raise InputError("the fault has no time of its own", "Give it at_s.", case.place(faults[0]))
    return faults[0]


def _moving_keys(case: Case, fault: str) -> dict[str, float]:
    """The keys that move with the clearing time, each with its value for a time of zero."""
    duration = case[fault].duration_s
    cleared = planned_time(case, fault) + duration
    along = {n for n in case.events if n != fault and abs(planned_time(case, n) - cleared) < 1e-9}
    keys = {f"`{fault}`.duration_s": 0.0}
    for name in along:
        event = case[name]
        if event.after is None:
            keys[f"`{name}`.at_s"] = max(event.at_s - duration, 0.0)
        elif case.name(event.after) not in along:
            keys[f"`{name}`.delay_s"] = (event.delay_s or 0.0) - duration
    return keys
