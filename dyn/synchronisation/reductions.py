"""From the waveforms of many closings to their figures. Each class is picklable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...cases.tables.synchronisation import Synchronisation
from ...results.store.sweep import Sweep
from ..events import script
from ..sweeps.jobs import Waveforms
from .limits import Criterion
from .watch import Watch

UNLOCKED_DEG = 90.0  # a PLL this far out, for more than a cycle in all, has lost its lock
STALLED = 0.5  # of a motor's first speed

Figures = dict[str, np.ndarray]
Signals = Mapping[str, np.ndarray]


class Outcome(IntEnum):
    """The numbers are stored in result files."""

    PULLS_IN = 0
    SLIPS = 1
    LOST = 2
    TRIPS = 3
    UNLOCKS = 4
    OVERLOADS = 5
    STALLS = 6
    SAGS = 7
    UNSOLVED = 8

    @property
    def words(self) -> str:
        return (
            *("pulls in", "slips, then locks", "never locks", "trips a relay", "a PLL unlocks"),
            *("too long at a current limit", "a motor stalls", "sags too deep", "no solution"),
        )[self]


def outcomes(sweep: Sweep) -> np.ndarray:
    return np.nan_to_num(sweep["outcome"], nan=Outcome.UNSOLVED).astype(int)


def _per_cycle(waveforms: Waveforms) -> int:
    cycle = 1 / waveforms.engine.case.frequency_hz
    return max(1, min(round(cycle / waveforms.time[1]), len(waveforms.time) - 1))


def _lowest(values: np.ndarray, cycle: int) -> np.ndarray:
    """The least mean over a cycle, as a sag is measured."""
    sums = np.cumsum(values, axis=1)
    cycle = min(cycle, sums.shape[1] - 1)
    return (sums[:, cycle:] - sums[:, :-cycle]).min(axis=1) / cycle


def _peak(values: np.ndarray) -> np.ndarray:
    return np.maximum(values.max(axis=1), -values.min(axis=1))


def _trips(waveforms: Waveforms, watch: Watch) -> Figures:
    """When something first opened of its own accord, and which of `protections`, from 1."""
    _, _, engine, within = waveforms
    times = np.full((1 + len(watch.protections), within.stop - within.start), np.inf)
    for rule, (name, action, _) in enumerate(engine.assembly.script.labels):
        if name in watch.protections and action.startswith("open"):
            fired = engine.slot(engine.program.rules[rule, script.STATE] + script.FIRED_AT, within)
            row = times[1 + watch.protections.index(name)]
            np.fmin(row, fired, out=row)
    return {"tripped": times.argmin(axis=0), "trip_at_s": times.min(axis=0)}


def relative_angles(signals: Signals, watch: Watch) -> np.ndarray:
    """(rotors, scenarios, samples), in degrees against the grid."""
    angles = np.stack([signals[name] for name in watch.angles])
    return angles - signals[watch.datum] if watch.datum else angles


@dataclass(frozen=True)
class Peaks:
    """Each criterion's extreme, the largest share of a limit, and when that peak came."""

    criteria: tuple[Criterion, ...]
    watch: Watch
    more: tuple[str, ...] = ()  # signals whose peak is kept too

    @property
    def record(self) -> list[str]:
        return [*(own.signal for own in self.criteria), *self.more]

    @property
    def measures(self) -> list[str]:
        extremes = [*(own.measure for own in self.criteria), *(f"peak({s})" for s in self.more)]
        return [*extremes, "share_of_limit", "peak_at_s", "tripped"]

    def __call__(self, waveforms: Waveforms) -> np.ndarray:
        time, signals, *_ = waveforms
        extremes, times = [], []
        for own in self.criteria:
            values = signals[own.signal]
            if own.quantity == "sag":  # it deepens with the swing, which the next step follows
                extremes.append(_lowest(values, _per_cycle(waveforms)))
                times.append(np.zeros(len(values)))
            else:
                at = abs(values).argmax(axis=1)
                extremes.append(abs(values[np.arange(len(at)), at]))
                times.append(time[at])
        shares = np.array([own.share(value) for own, value in zip(self.criteria, extremes)])
        when = np.take_along_axis(np.array(times), shares.argmax(axis=0)[None], 0)[0]
        more = [_peak(signals[name]) for name in self.more]
        tripped = _trips(waveforms, self.watch)["tripped"]
        return np.array([*extremes, *more, shares.max(axis=0), when, tripped])


@dataclass(frozen=True)
class Swing:
    """Whether a closing has pulled in by `until_s`, with its speeds settled for `hold_s`."""

    watch: Watch
    table: Synchronisation
    until_s: float
    hold_s: float
    with_voltages: bool = False

    @property
    def _voltages(self) -> tuple[str, ...]:
        return self.watch.voltages if self.with_voltages or self.table.limit_sag_pu else ()

    @property
    def record(self) -> list[str]:
        watch = self.watch
        names = (*watch.angles, watch.datum, *watch.limited, *watch.pll_errors)
        return [name for name in (*names, *watch.motor_speeds, *self._voltages) if name]

    @property
    def measures(self) -> list[str]:
        optional = {"lowest_v_pu": self._voltages, "in_limit_s": self.watch.limited}
        usual = ["outcome", "settled_s", "travel_deg", "swing_deg", "tripped", "trip_at_s"]
        return usual + [name for name, wanted in optional.items() if wanted]

    def figures(self, waveforms: Waveforms) -> Figures:
        watch, table, step = self.watch, self.table, waveforms.time[1]
        end, cycle = round(self.until_s / step) + 1, _per_cycle(waveforms)
        signals = {name: values[:, :end] for name, values in waveforms.signals.items()}
        angles = relative_angles(signals, watch)
        angles -= angles[:, :, :1].copy()
        # Speed is taken over a cycle, so that the ripple of an unbalanced island does not count.
        most = table.settled_pu * 360 * waveforms.engine.case.frequency_hz * cycle * step
        moving = (abs(angles[:, :, cycle:] - angles[:, :, :-cycle]) > most).any(axis=0)
        last = moving.shape[1] - moving[:, ::-1].argmax(axis=1) + cycle / 2
        found = _trips(waveforms, watch)
        found["settled_s"] = np.where(moving.any(axis=1), last * step, 0.0)
        found["travel_deg"] = angles[0, :, -1]
        found["swing_deg"] = np.maximum(angles.max(axis=(0, 2)), -angles.min(axis=(0, 2)))
        failures = {
            Outcome.TRIPS: found["trip_at_s"] <= self.until_s,
            Outcome.LOST: found["settled_s"] > self.until_s - self.hold_s,
            Outcome.SLIPS: (abs(angles[:, :, -1]) >= 360).any(axis=0),
        }
        if watch.pll_errors:
            out = [(abs(signals[name]) > UNLOCKED_DEG).sum(axis=1) for name in watch.pll_errors]
            failures[Outcome.UNLOCKS] = np.max(out, axis=0) > cycle
        if watch.limited:
            spent = [(signals[name] > 0.5).sum(axis=1) * step for name in watch.limited]
            found["in_limit_s"] = np.max(spent, axis=0)
            failures[Outcome.OVERLOADS] = found["in_limit_s"] > table.limit_time_s
        if watch.motor_speeds:
            speeds = np.array([signals[name][:, [0, -1]] for name in watch.motor_speeds])
            failures[Outcome.STALLS] = (speeds[..., 1] < STALLED * speeds[..., 0]).any(axis=0)
        if self._voltages:
            lowest = np.min([_lowest(signals[name], cycle) for name in self._voltages], axis=0)
            found["lowest_v_pu"], failures[Outcome.SAGS] = (
                lowest,
                lowest < (table.limit_sag_pu or 0),
            )
        found["outcome"] = np.select(list(failures.values()), list(failures), Outcome.PULLS_IN)
        return found

    def __call__(self, waveforms: Waveforms) -> np.ndarray:
        found = self.figures(waveforms)
        return np.array([found[name] for name in self.measures], float)


PHASES_OF_SEQUENCE = ("closing", "bypass", "later")


@dataclass(frozen=True)
class WholeSequence:
    """Close, wait, take the impedance out at `steps_s`, and go on.

    A criterion's signal has a peak for each of "closing" (up to the first step), "bypass" (within
    `window_s` of any step) and "later" (the rest).
    """

    swing: Swing
    criteria: tuple[Criterion, ...]
    steps_s: tuple[float, ...]
    resistances_ohm: tuple[float, ...]  # in circuit up to each step
    window_s: float
    through: str  # the impedance's current
    bypassing: str  # the bypass's

    @property
    def record(self) -> list[str]:
        own = [criterion.signal for criterion in self.criteria]
        return list(dict.fromkeys([*self.swing.record, *own, self.through, self.bypassing]))

    @property
    def measures(self) -> list[str]:
        peaks = [f"{part}.{own.signal}" for part in PHASES_OF_SEQUENCE for own in self.criteria]
        duty = ["through_ka", "after_window_ka", "settled_ka", "bypass_ka", "heat_ka2s", "heat_mj"]
        return [*self.swing.measures, *peaks, *duty, "later_swing_deg"]

    def __call__(self, waveforms: Waveforms) -> np.ndarray:
        time, signals, *_ = waveforms
        step = time[1]
        found = self.swing.figures(waveforms)
        # A sample at an event's time holds the value before it.
        starts = [round(at / step) + 1 for at in self.steps_s]
        width = max(1, round(self.window_s / step))
        ends = [*starts[1:], len(time)]
        parts = {
            "closing": [slice(0, starts[0])],
            "bypass": [slice(start, start + width) for start in starts],
            "later": [slice(min(start + width, end - 1), end) for start, end in zip(starts, ends)],
        }
        for part, spans in parts.items():
            for own in self.criteria:
                peaks = [_peak(signals[own.signal][:, span]) for span in spans]
                found[f"{part}.{own.signal}"] = np.max(peaks, axis=0)
        through = signals[self.through]
        heats = [
            np.einsum("ij,ij->i", through[:, first:last], through[:, first:last]) * step
            for first, last in zip([0, *starts], starts)
        ]
        found["heat_ka2s"] = np.sum(heats, axis=0)
        found["heat_mj"] = 3 * np.dot(self.resistances_ohm, heats)
        found["through_ka"] = through.max(axis=1)
        found["after_window_ka"] = through[:, min(width, starts[0] - 1) : starts[0]].max(axis=1)
        found["settled_ka"] = through[:, starts[-1] - 1]
        found["bypass_ka"] = signals[self.bypassing][:, parts["bypass"][-1]].max(axis=1)
        angles = relative_angles(signals, self.swing.watch)[:, :, starts[0] - 1 :]
        found["later_swing_deg"] = abs(angles - angles[:, :, :1]).max(axis=(0, 2))
        return np.array([found[name] for name in self.measures], float)


@dataclass(frozen=True)
class Trace:
    """How far the island's first rotor has moved, at `points` even times."""

    watch: Watch
    points: int

    @property
    def record(self) -> list[str]:
        return [name for name in (*self.watch.angles, self.watch.datum) if name]

    @property
    def measures(self) -> list[str]:
        return [f"travel{k}_deg" for k in range(self.points)]

    def __call__(self, waveforms: Waveforms) -> np.ndarray:
        angle = relative_angles(waveforms.signals, self.watch)[0]
        times = np.linspace(0, waveforms.time[-1], self.points)
        return np.array([np.interp(times, waveforms.time, own - own[0]) for own in angle]).T


def worst_share(sweep: Sweep, criteria: Sequence[Criterion], part: str) -> np.ndarray:
    """For each closing of a whole sequence, the largest share of a limit in one part of it."""
    return np.max([own.share(sweep[f"{part}.{own.signal}"]) for own in criteria], axis=0)
