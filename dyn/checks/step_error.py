"""Estimates each signal's error from the step, by running again at shorter ones.

With x1, x2 and x4 the runs at the step, at a half and at a quarter of it, an error of order p makes

    |x1 - x2| / |x2 - x4| = r = 2^p        and        x4 - exact = (x2 - x4) / (r - 1).

So the error of x1 is taken against x4 + (x4 - x2) / (r - 1), which is Richardson's extrapolation.
The rule is of second order, but the corners of a travelling wave and sampled logic are of first, so
r is measured for each signal. Where the runs do not close in on each other, as when none of them
follows a resonance, the step is halved further and the last three are used.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...errors import InputError, SolutionError, TielineError, listing
from ...models.lines.bergeron import round_down
from ...results.store.run import FiredEvent, Run
from ...results.store.step_check import GOOD_ERROR, StepCheck
from .flat_start import flat_start
from .reruns import Reruns
from .resonance import STEPS_PER_CYCLE

_MOST_PARTS = 64  # of the step
_MOST_WORK = 2e10  # steps times slots of a rerun past the quarter step: some tens of seconds
_SETTLED = 0.35  # the last halving may change a signal by this share of its whole error
_TRIFLING = GOOD_ERROR / 10  # an error that is not worth another halving
_NOISE = 1e-6  # in the signal's unit: a smaller signal is rounding, and has no error to speak of
_NOISE_DEG = 1e-3  # the same for an angle, such as a reference bus's
_MINOR = 1e-3  # of the largest signal of its unit: a smaller one has no say in the step
_ALL_ERROR = 10  # a signal so many times its true size is measured against its own peak
_LONGER = (10, 5, 4, 2)  # the multiples of the step that are tried
_FEWEST_PER_CYCLE = {"emt": 40, "phasor": 1}  # of the nominal frequency, in a suggested step
_FEWEST_STEPS, _MOST_STEPS = 100, 20e6  # in a run at a suggested step
_NEAR_STEPS = 2  # a switching that moves by less is the same switching


class _Estimate(NamedTuple):
    """Of one signal. The errors are shares of the peak."""

    peak: float
    at_s: float
    errors: list[float]  # at the step, at half of it, and so on
    ratio: float  # by which a further halving divides the error
    settled: bool

    def error_at(self, parts: float) -> float:
        """The error at a step that is so many times shorter, between or past those that ran."""
        halvings, last = math.log2(parts), len(self.errors) - 1
        if halvings >= last:
            return self.errors[last] / self.ratio ** (halvings - last)
        logarithms = np.log(np.maximum(self.errors, 1e-300))
        return math.exp(np.interp(halvings, range(last + 1), logarithms))


class _Ladder:
    """The run, and the same at half the step, a quarter, and so on."""

    def __init__(self, run: Run, reruns: Reruns) -> None:
        self.runs, self._reruns, self.step = [run], reruns, reruns.engine.timing.step
        began = run.time[0] if reruns.first_sample else -math.inf
        self._since = lambda events: [event for event in events if event.time_s >= began]
        self.events = self._since(reruns.engine.events())
        self._compared = np.ones(run.samples, bool)

    @property
    def parts(self) -> int:
        return 1 << (len(self.runs) - 1)

    def halve(self) -> None:
        self.runs.append(self._reruns.divided(2 * self.parts))
        self._compared &= self._clear_of_switchings(self.runs[-1], self.runs[0].time)

    def paired(self, other: Run) -> tuple[list[tuple[FiredEvent, float]], list[FiredEvent]]:
        """The run's events, each with its time in the other run; and those that only one has."""
        theirs = defaultdict[tuple[str, str], list[FiredEvent]](list)
        for event in reversed(self._since(other.events)):
            theirs[event.name, event.action].append(event)
        pairs, unpaired = [], []
        for event in self.events:
            if same := theirs[event.name, event.action]:
                pairs.append((event, same.pop().time_s))
            else:
                unpaired.append(event)
        unpaired += [event for left in theirs.values() for event in left]
        return pairs, sorted(unpaired, key=lambda event: event.time_s)

    def _clear_of_switchings(self, other: Run, time: np.ndarray, times: int = 1) -> np.ndarray:
        """False for a sample that a switching has passed in one run, and not yet in the other.

        The whole jump would count as an error there, however short the step.
        """
        clear, slack = np.ones(len(time), bool), 1e-6 * self.step
        for event, theirs in self.paired(other)[0]:
            if slack < abs(event.time_s - theirs) <= _NEAR_STEPS * times * self.step:
                ends = np.sort([event.time_s, theirs]) + slack
                clear[slice(*np.searchsorted(time, ends))] = False
        return clear

    def _gap(self, name: str, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        gap = np.nan_to_num(one - other)
        return (gap + 180) % 360 - 180 if name.endswith("_deg") and _wraps(one, other) else gap

    def estimate(self, name: str) -> _Estimate:
        values = [run[name] for run in self.runs]
        peak = float(np.nan_to_num(abs(values[-1])).max())
        if (own_peak := float(np.nan_to_num(abs(values[0])).max())) > _ALL_ERROR * peak:
            peak = own_peak
        if peak <= (_NOISE_DEG if name.endswith("_deg") else _NOISE):
            return _Estimate(0.0, float(self.runs[0].time[0]), [0.0], 4.0, True)
        gaps = [self._gap(name, own, values[-1]) * self._compared for own in values]
        last, before = abs(gaps[-2]).max(), abs(gaps[max(len(gaps) - 3, 0)] - gaps[-2]).max()
        ratio = float(np.clip(before / last, 2, 4)) if last and before else 4.0
        # A state such as `closed` is right or wrong: there is nothing to extrapolate.
        left = 0.0 if np.isin(values[-1], (0, 1)).all() else gaps[-2] / (ratio - 1)
        errors = [abs(gap + left) for gap in gaps]
        shares = [float(own.max()) / peak for own in errors]
        settled = last / peak <= max(_SETTLED * shares[0], _TRIFLING)
        return _Estimate(peak, float(self.runs[0].time[errors[0].argmax()]), shares, ratio, settled)

    def holds_at(self, times: int, estimates: dict[str, _Estimate]) -> bool:
        """Whether a run at so many times the step has the same events, and small errors too."""
        try:
            longer, stride = self._reruns.multiplied(times)
        except TielineError:
            return False
        if self.paired(longer)[1]:
            return False
        clear = self._clear_of_switchings(longer, longer.time, times) & self._compared[::stride]
        return all(
            abs(self._gap(name, longer[name], self.runs[-1][name][::stride]) * clear).max()
            <= (GOOD_ERROR - estimate.errors[-1]) * estimate.peak
            for name, estimate in estimates.items()
        )


def _wraps(*angles: np.ndarray) -> bool:
    """Whether an angle stays within half a turn either way, as a rotor's that slips does not."""
    return all(not abs(own).max() > 180 for own in angles)


def checked(run: Run, reruns: Reruns, rings_hz: float) -> tuple[StepCheck, list[str]]:
    """The check of a run whose network rings at up to `rings_hz`, and any doubts that it raises."""
    notes, doubts = list[str](), list[str]()
    if reruns.state is not None:
        reruns.start_from_zero_if_same(run)
    if reruns.state is not None:
        notes.append("The errors are those since the saved state, which is taken as exact.")
    if reruns.actions:
        notes.append("The callback's actions were repeated as they were, at the same times.")
    ladder, estimates = _Ladder(run, reruns), dict[str, _Estimate]()
    try:
        while _needs_halving(ladder, estimates, reruns, rings_hz):
            ladder.halve()
            estimates = {name: ladder.estimate(name) for name in run.signals}
    except SolutionError as error:
        doubts.append(f"at a step of {ladder.step / (2 * ladder.parts):g} s {error.cause}")
    except InputError as error:
        step = ladder.step / (2 * ladder.parts)
        notes.append(f"A step of {step:g} s could not be tried: {error.cause}.")
    major = _major(run, estimates)
    if unsettled := [name for name, estimate in major.items() if not estimate.settled]:
        notes.append(
            f"The shortest step tried still changes {listing(unsettled, 4)}, so those errors are"
            " rough."
        )
    same_events, event_notes = _compare_events(ladder)
    step, unresolved = _shorter_step(ladder, major, reruns)
    if estimates and step == ladder.step and same_events and not unresolved:
        step *= _longer_multiple(ladder, major, reruns, rings_hz)
    flat, start = flat_start(reruns.engine)
    check = StepCheck(
        step_error={name: estimate.errors[0] for name, estimate in estimates.items()},
        step_error_at_s={name: estimate.at_s for name, estimate in estimates.items()},
        step_s=ladder.step,
        finest_step_s=ladder.step / ladder.parts,
        suggested_step_s=step if step == ladder.step else float(f"{step:.12g}"),
        unresolved=unresolved,
        near_zero=[name for name in estimates if name not in major],
        starts_flat=flat,
        start=start,
        notes=event_notes + notes,
    )
    return check, doubts


def _major(run: Run, estimates: dict[str, _Estimate]) -> dict[str, _Estimate]:
    largest = defaultdict[str, float](float)
    for name, estimate in estimates.items():
        largest[run.units[name]] = max(largest[run.units[name]], estimate.peak)
    return {
        name: estimate
        for name, estimate in estimates.items()
        if estimate.peak > _MINOR * largest[run.units[name]]
    }


def _needs_halving(
    ladder: _Ladder, estimates: dict[str, _Estimate], reruns: Reruns, rings_hz: float
) -> bool:
    if ladder.parts < 4:
        return True
    work = 2 * ladder.parts * reruns.engine.timing.steps * reruns.engine.state.x.size
    if ladder.parts >= _MOST_PARTS or work > _MOST_WORK:
        return False
    # Runs that all damp a resonance away agree with each other, and are all wrong.
    follows = rings_hz * ladder.step / ladder.parts * STEPS_PER_CYCLE <= 1
    return not (follows and all(own.settled for own in _major(ladder.runs[0], estimates).values()))


def _compare_events(ladder: _Ladder) -> tuple[bool, list[str]]:
    """Whether the shortest step gives the run's own events, and sentences on what differs."""
    if ladder.parts == 1:
        return True, []
    pairs, unpaired = ladder.paired(ladder.runs[-1])
    where, notes = f"At a step of {ladder.step / ladder.parts:g} s", []
    if unpaired:
        words = (f"{event.name} ({event.action}, {event.time_s:.6g} s)" for event in unpaired)
        notes.append(f"{where} the events differ: only one of the runs has {listing(words, 4)}.")
    for event, theirs in sorted(pairs, key=lambda pair: -abs(pair[0].time_s - pair[1]))[:1]:
        if abs(event.time_s - theirs) > ladder.step / 10:
            notes.append(
                f"{where}, {event.name} ({event.action}) comes at {theirs:.6g} s, not at"
                f" {event.time_s:.6g} s. No event moves more."
            )
    return not unpaired, notes


def _round_steps(below: float, shortest: float) -> Iterable[float]:
    """Steps of 1, 2 or 5 times a power of ten, from the longest down."""
    while (below := round_down(0.99 * below)) >= shortest:
        yield below


def _shorter_step(
    ladder: _Ladder, estimates: dict[str, _Estimate], reruns: Reruns
) -> tuple[float, list[str]]:
    """The longest step, up to the run's, that mends all that a practical one can; and the rest."""
    length_s = reruns.engine.timing.steps * ladder.step
    shortest = max(ladder.step / (2 * _MOST_PARTS), length_s / _MOST_STEPS)
    steps = [ladder.step, *_round_steps(ladder.step, shortest)]

    def too_large(step: float) -> list[str]:
        parts = ladder.step / step
        return [name for name, own in estimates.items() if own.error_at(parts) > GOOD_ERROR]

    stubborn = {name for name, own in estimates.items() if not own.settled} | {
        *too_large(steps[-1])
    }
    step = next(step for step in steps if stubborn.issuperset(too_large(step)))
    return step, too_large(step)


def _longer_multiple(
    ladder: _Ladder, estimates: dict[str, _Estimate], reruns: Reruns, rings_hz: float
) -> int:
    """How many times longer the step may be. Each candidate is tried by a run."""
    timing = reruns.engine.timing
    if reruns.first_sample or reruns.actions:  # their instants are on this step's grid
        return 1
    longest = math.tau / timing.omega / _FEWEST_PER_CYCLE[timing.mode]
    longest = min(longest, timing.steps * timing.step / _FEWEST_STEPS)
    if rings_hz:
        longest = min(longest, 1 / (STEPS_PER_CYCLE * rings_hz))
    worst = max((own.errors[0] for own in estimates.values()), default=0.0)
    for times in _LONGER:
        hopeful = times * timing.step <= longest * (1 + 1e-9) and times * worst <= GOOD_ERROR
        if hopeful and ladder.holds_at(times, estimates):
            return times
    return 1
