"""Step 2: the smallest impedance that keeps every peak under its limit.

A coarse map over Z, at the corners of the voltage range, brackets it. The few closings that come
nearest to a limit then narrow the bracket to three figures. The answer stands only once every
closing of the full grid has passed at it; any that fails joins the few, and the search goes on.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...errors import SolutionError
from ...results.store.sweep import Sweep
from .closings import OHM, Closing, Closings, as_columns, closing_at
from .limits import Criterion, Limits, first_guess
from .reductions import Peaks
from .sides import PLACE, rating
from .watch import Watch

_MAP_SPAN = np.geomspace(1 / 16, 4, 10)  # times the first guess
_LARGEST_PU = 300.0  # on the island's rating: such an impedance joins nothing
_CRITICAL, _TRIALS = 4, 14  # closings taken from a sweep, and values of Z in one round
_MOST_DOUBLINGS = 3  # of the window


@dataclass(frozen=True)
class Stress:
    ohm: float
    guess_ohm: float | None
    window_s: float
    window_holds: bool  # False if the deciding peak is still at the window's end
    map: Sweep  # over Z, at the corners of the voltage range
    proof: Sweep  # the full grid at `ohm`
    worst: Closing
    deciding: Criterion


def rounded(ohms: np.ndarray) -> np.ndarray:
    """To three figures, in order and once each."""
    return np.unique([float(f"{ohm:.3g}") for ohm in ohms])


def severity(sweep: Sweep) -> np.ndarray:
    """The largest share of a limit; infinite where a relay tripped or the run failed."""
    return np.where(sweep["tripped"] == 0, sweep["share_of_limit"], np.inf)


def worst_by_ohm(sweep: Sweep) -> np.ndarray:
    return severity(sweep).max(axis=(1, 2, 3))


def deciding(sweep: Sweep, criteria: tuple[Criterion, ...], index: int) -> Criterion:
    return max(criteria, key=lambda own: own.share(sweep[own.measure].flat[index]))


class _Search:
    def __init__(self, closings: Closings, limits: Limits, watch: Watch, window_s: float) -> None:
        self.closings, self.limits, self.watch = closings, limits, watch
        self.case = closings.timed(closings.case, "emt", window_s)
        self.peaks = Peaks(limits.criteria, watch)
        self.critical: dict[Closing, None] = {}

    def over(self, ohms: object, voltages: np.ndarray) -> Sweep:
        axes = self.closings.grid_of(ohms, voltages)
        notes = {"protections": self.watch.protections}
        return self.closings.sweep(self.case, axes, self.peaks, notes=notes)

    def bracketing_map(self, centre: float) -> Sweep:
        """A map whose largest Z passes."""
        closings, corners = self.closings, self.closings.voltages(2)
        island_mva = sum(rating(closings.open_case[n]) for n in closings.island.generating)
        largest = _LARGEST_PU * max(closings.kv**2 / island_mva, self.limits.loop_ohm)
        found = self.over(rounded(np.append(0, centre * _MAP_SPAN)), corners)
        if worst_by_ohm(found)[-1] > 1:
            ohms = rounded(np.geomspace(found[OHM][-1], max(largest, 2 * found[OHM][-1]), 8))
            beyond = self.over(ohms, corners)
            passing = worst_by_ohm(beyond) <= 1
            if not passing.any():
                raise self.unmet(beyond)
            top = ohms[passing.argmax()]
            found = self.over(rounded(np.append(0, top * _MAP_SPAN / 2)), corners)
            if worst_by_ohm(found)[-1] > 1:
                raise self.unmet(found)
        return found

    def note_worst(self, sweep: Sweep, row: int) -> None:
        own = severity(sweep)[row].ravel()
        for k in np.argsort(-own, kind="stable")[:_CRITICAL]:
            self.critical[closing_at(sweep, row * own.size + k)._replace(z_ohm=0.0)] = None

    def narrowed(self, fails: float, passes: float) -> float:
        """The least value of three figures, above `fails`, at which the critical closings pass."""
        while True:
            trials = rounded(np.linspace(fails, passes, _TRIALS + 2))
            trials = trials[(trials > fails) & (trials < passes)]
            if not len(trials) or passes < 1e-3 * self.limits.loop_ohm:
                return passes
            points = [own._replace(z_ohm=ohm) for ohm in trials for own in self.critical]
            found = self.closings.sweep(self.case, as_columns(points), self.peaks, table=True)
            failing = trials[severity(found).reshape(len(trials), -1).max(axis=1) > 1]
            fails = failing.max(initial=fails)
            passes = trials[trials > fails].min(initial=passes)

    def least(self, coarse: Sweep) -> Sweep:
        """The full grid at the smallest Z that passes."""
        ohms, failing = coarse[OHM], np.flatnonzero(worst_by_ohm(coarse) > 1)
        ohm = 0.0
        if len(failing):
            row = failing[-1]
            self.note_worst(coarse, row)
            self.note_worst(coarse, row + 1)
            ohm = self.narrowed(ohms[row], ohms[row + 1])
        while True:
            proof = self.over(ohm, self.closings.voltages())
            if worst_by_ohm(proof)[0] <= 1:
                return proof
            if ohm >= ohms[-1]:
                raise self.unmet(proof)
            self.note_worst(proof, 0)
            ohm = self.narrowed(ohm, ohms[ohms > ohm][0])

    def unmet(self, sweep: Sweep) -> SolutionError:
        own = severity(sweep)[-1].ravel()
        index = (len(sweep[OHM]) - 1) * own.size + int(own.argmax())
        closing = closing_at(sweep, index)
        where = f"even through {closing.z_ohm:g} ohm, with {closing},"
        if index in sweep.messages:
            remedy = "Run that closing alone with tieline run, or try a shorter emt_step_s."
            return SolutionError(f"{where} {sweep.messages[index]}", remedy, PLACE)
        if tripped := int(sweep["tripped"].flat[index]):
            name = self.watch.protections[tripped - 1]
            remedy = f'Check its settings, or leave it out with without = ["{name}"].'
            return SolutionError(f"no impedance will do: {where} {name} trips", remedy, PLACE)
        criterion = deciding(sweep, self.limits.criteria, index)
        value = sweep[criterion.measure].flat[index]
        return SolutionError(
            f"no impedance meets the limit of {criterion.limit:.4g} pu on {criterion.words}:"
            f" {where} it is {value:.4g} pu",
            "The island is past that limit by itself. Ease the limit, lighten the load,"
            " or narrow v_min_pu and v_max_pu.",
            PLACE,
        )


def find_stress(closings: Closings, limits: Limits, watch: Watch) -> Stress:
    guess, window = first_guess(closings, limits), closings.table.window_s
    centre = max(guess or 0.0, limits.loop_ohm)
    for doublings in range(_MOST_DOUBLINGS + 1):
        search = _Search(closings, limits, watch, window * 2**doublings)
        coarse = search.bracketing_map(centre)
        proof = search.least(coarse)
        worst = int(severity(proof).argmax())
        end = proof.settings["t_end_s"]
        holds = proof["peak_at_s"].flat[worst] < end - min(1 / proof.frequency_hz, end / 4)
        if holds:
            break
    closing, criterion = closing_at(proof, worst), deciding(proof, limits.criteria, worst)
    return Stress(closing.z_ohm, guess, end, bool(holds), coarse, proof, closing, criterion)


def ladder(closings: Closings, limits: Limits, least: float) -> np.ndarray:
    """The values of Z that step 3 may recommend, from `least` up."""
    table = closings.table
    first = least or float(f"{limits.loop_ohm / 4:.3g}")
    last = table.z_max_ohm or float(f"{5.025 * max(least, limits.loop_ohm):.3g}")  # never under 5
    if last < least:
        raise SolutionError(
            f"no impedance up to z_max_ohm = {last:g} meets the limits: it takes {least:g} ohm",
            "Raise z_max_ohm, or ease the limits.",
            PLACE,
        )
    ohms = [least, min(first, last)]
    while ohms[-1] < last:
        unit = 10.0 ** (math.floor(math.log10(ohms[-1] * (1 + table.z_step))) - 2)
        grown = math.floor(ohms[-1] * (1 + table.z_step) / unit) * unit  # never past the step
        ohms.append(min(round(max(grown, ohms[-1] + unit), 12), last))
    return np.unique(ohms)
