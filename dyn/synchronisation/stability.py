"""Step 3: which closings pull in at each impedance, and so which impedance to recommend.

Phasor mode draws the map. It leaves out the stator's offset currents and the effect of speed on
voltage, and a marginal closing can turn on those. So where the units are all machines, whose swing
EMT can follow at a long step, the best values of Z are also run in EMT, until one fails at no angle
at which phasor mode does not.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import SolutionError, TielineWarning
from ...results.store.sweep import Sweep
from .closings import LEAD, OHM, V_GRID, Closings, closing_at, wrapped
from .limits import Limits
from .reductions import Outcome, Peaks, Swing, outcomes
from .sides import PLACE
from .stress import Stress, ladder, rounded, worst_by_ohm
from .watch import Watch

HOLD_S = 1.0  # for which the speeds must have stayed settled when the run ends
_BELOW = np.array([0, 0.1, 0.2, 0.4, 0.7])  # times the least Z by stress: for the map only
_STEPS_PER_CYCLE, _WITH_SHAFTS = 20, 60  # of the long EMT step
_MOST_TRIED = 6  # but a Z that is clean in phasor mode is always tried

Band = tuple[float, float]  # from one angle upwards to another, which may be past 180


class Trial(NamedTuple):
    """One value of Z that might be recommended. Arrays are (island voltage, grid voltage, lead)."""

    ohm: float
    peaks: Sweep  # just after closing, in EMT
    emt: Sweep | None  # the whole swing, at the long step
    in_phasor: np.ndarray  # which closings fail there
    failing: np.ndarray  # in either mode

    @property
    def only_in_emt(self) -> np.ndarray:
        """By lead."""
        return np.asarray(self.failing.any(axis=(0, 1)) & ~self.in_phasor.any(axis=(0, 1)))


@dataclass(frozen=True)
class Stability:
    map: Sweep
    chosen: Trial
    passed_over: tuple[Trial, ...]

    @property
    def ohm(self) -> float:
        return self.chosen.ohm

    @property
    def row(self) -> int:
        return int(np.searchsorted(self.map[OHM], self.ohm))

    @property
    def failures(self) -> int:
        return int(self.chosen.failing.sum())

    @property
    def failing_leads(self) -> list[float]:
        return self.map[LEAD][self.chosen.failing.any(axis=(0, 1))].tolist()

    @property
    def slowest_s(self) -> float | None:
        """The longest that a closing which pulls in takes to settle."""
        times, emt = self.map["settled_s"][self.row], self.chosen.emt
        times = (times if emt is None else np.fmax(times, emt["settled_s"][0]))[
            ~self.chosen.failing
        ]
        return float(times.max()) if len(times) else None


def _swings(closings: Closings, watch: Watch, ohms: Any, emt_steps: int = 0) -> Sweep:
    """In phasor mode, or in EMT with so many steps to a cycle."""
    table = closings.table
    axes = closings.grid_of(ohms, closings.voltages(table.stability_voltages))
    case = closings.timed(closings.case, "phasor", table.duration_s)
    if emt_steps:
        cycle = 1 / case.frequency_hz
        case = closings.timed(case, "emt", table.duration_s, cycle / 2)
        case = case.set({"simulation.step_s": cycle / emt_steps})
    notes = {"outcomes": [own.words for own in Outcome], "protections": watch.protections}
    return closings.sweep(case, axes, Swing(watch, table, table.duration_s, HOLD_S), notes=notes)


def check_at_rest(closings: Closings, watch: Watch) -> None:
    """What fails with the breaker still open would be blamed on every closing."""
    if not (watch.protections or watch.limited):
        return
    table = closings.table
    axes = closings.grid_of(0.0, closings.voltages(2), [0.0])
    case = closings.timed(closings.open_case, "phasor", table.duration_s)
    found = closings.sweep(case, axes, Swing(watch, table, table.duration_s, HOLD_S))
    codes = outcomes(found).ravel()
    for k in np.flatnonzero(np.isin(codes, (Outcome.TRIPS, Outcome.OVERLOADS)))[:1]:
        closing, what = closing_at(found, k), "an inverter stays at its current limit"
        if codes[k] == Outcome.TRIPS:
            name = watch.protections[int(found["tripped"].flat[k]) - 1]
            what = f"{name} trips after {found['trip_at_s'].flat[k]:.3g} s"
        raise SolutionError(
            f"no impedance will do: with the island at {closing.v_island_pu:g} pu and the grid at"
            f" {closing.v_grid_pu:g} pu, {what} even though {closings.breaker} stays open",
            "Narrow v_min_pu and v_max_pu, or check that element's settings.",
            PLACE,
        )


def _in_emt(closings: Closings, watch: Watch, ohm: float) -> Sweep | None:
    """None if the case cannot be run at a long step."""
    units = [closings.open_case[name] for name in watch.units]
    if any(unit.kind != "machine" for unit in units):
        return None
    steps = _WITH_SHAFTS if any(unit.shaft for unit in units) else _STEPS_PER_CYCLE
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TielineWarning)  # of fast resonances, which do not matter
        found = _swings(closings, watch, ohm, steps)
    return None if found.failed.any() else found


def find_stability(closings: Closings, limits: Limits, watch: Watch, stress: Stress) -> Stability:
    allowed = ladder(closings, limits, stress.ohm)
    found = _swings(closings, watch, np.union1d(rounded(stress.ohm * _BELOW), allowed))
    if found.failed.all():
        cause = f"no closing could be run in phasor mode: {next(iter(found.messages.values()))}"
        raise SolutionError(cause, "Try a shorter phasor_step_s.", PLACE)
    failing = (outcomes(found) != Outcome.PULLS_IN)[-len(allowed) :]
    case = closings.timed(closings.case, "emt", stress.window_s)
    reduction = Peaks(limits.criteria, watch, (f"{closings.impedance}.current_ka",))
    voltages = np.union1d(closings.voltages(2), found[V_GRID])
    trials: list[Trial] = []
    for k in np.argsort(failing.sum(axis=(1, 2, 3)), kind="stable"):
        ohm, own = float(allowed[k]), failing[k]
        enough = len(trials) >= _MOST_TRIED and own.any()
        if enough or any(own.sum() >= t.failing.sum() for t in trials):
            break
        # A larger Z need not be gentler on every unit, so it is checked for stress again.
        peaks = closings.sweep(case, closings.grid_of(ohm, voltages), reduction)
        if ohm != stress.ohm and worst_by_ohm(peaks)[0] > 1:
            continue
        emt = _in_emt(closings, watch, ohm)
        either = own if emt is None else own | (outcomes(emt)[0] != Outcome.PULLS_IN)
        trials.append(Trial(ohm, peaks, emt, own, either))
        if not trials[-1].only_in_emt.any():
            break
    chosen = min(trials, key=lambda trial: trial.failing.sum())
    return Stability(found, chosen, tuple(trial for trial in trials if trial is not chosen))


def bands(angles: Any, step: float, margin: float = 0.0) -> list[Band]:
    """The runs of neighbours among angles on a circle, each widened by `margin`."""
    ordered = np.unique(wrapped(angles))
    if not len(ordered):
        return []
    gaps = np.diff(ordered, append=ordered[0] + 360)
    ends = np.flatnonzero(gaps > max(step, 2 * margin) + 1e-4)
    if not len(ends):
        return [(-180.0, 180.0)]
    found = []
    for before, end in zip(np.roll(ends, 1), ends):
        first, last = ordered[(before + 1) % len(ordered)], ordered[end]
        low = float(wrapped(first - margin))
        found.append((low, round(float(low + (last - first) % 360 + 2 * margin), 6)))
    return sorted(found)
