"""All that the four steps found, and the figures that follow from it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...cases.case import Case
from ...results.store.sweep import Sweep
from .closings import LEAD, V_GRID, V_ISLAND, Closing, Closings, Suspect, closing_at
from .limits import Criterion, Limits
from .reductions import Outcome, outcomes
from .sequence import Sequence
from .stability import Band, Stability, bands
from .stress import Stress
from .watch import Watch

FAR_SWING_DEG = 90.0  # after the bypass, a rotor that moves this far has lost its hold
_ROOT_2, _ROOT_3 = math.sqrt(2), math.sqrt(3)

MOST_DOUBTS = 20  # that are listed


class Candidate(NamedTuple):
    """Steps 2 and 3 at one X/R."""

    x_over_r: float
    stress: Stress
    stability: Stability


class Worst(NamedTuple):
    value: float
    closing: Closing


class Aftermath(NamedTuple):
    """What the controls do once the bypass's own transient is over."""

    criterion: Criterion  # that comes nearest to its limit
    peak: Worst
    swing: Worst
    tripped: tuple[str, ...]
    only_if_voltages_differ: bool

    @property
    def troubled(self) -> bool:
        over = self.peak.value > self.criterion.limit
        return over or self.swing.value > FAR_SWING_DEG or bool(self.tripped)


@dataclass(frozen=True)
class Design:
    case: Case  # as it was given
    closings: Closings
    watch: Watch
    limits: Limits
    candidates: tuple[Candidate, ...]
    stress: Stress
    stability: Stability
    sequence: Sequence | None
    swings: Sweep  # a row of travel against time for each of some closings

    def _bears_on_it(self, suspect: Suspect) -> bool:
        return suspect.z_ohm in (None, self.stability.ohm)

    @property
    def suspect_at_design(self) -> int:
        return sum(map(self._bears_on_it, self.closings.suspects))

    @cached_property
    def doubts(self) -> list[str]:
        """A sentence for each suspect run; those at the recommended impedance come first."""
        return list(map(str, sorted(self.closings.suspects, key=self._bears_on_it, reverse=True)))

    @property
    def angle_step(self) -> float:
        return 360 / len(self.closings.leads)

    @cached_property
    def unconfirmed(self) -> list[Closing]:
        """Closings that passed step 3, yet fail when EMT runs the whole sequence."""
        if self.sequence is None:
            return []
        confirmed = self.sequence.confirmed
        failing = np.flatnonzero(outcomes(confirmed) != Outcome.PULLS_IN)
        return [closing_at(confirmed, k) for k in failing]

    @property
    def failures(self) -> int:
        return self.stability.failures + len(self.unconfirmed)

    @property
    def blocked_angles(self) -> list[float]:
        return sorted({*self.stability.failing_leads, *(own.lead_deg for own in self.unconfirmed)})

    @property
    def blocked_bands(self) -> list[Band]:
        """Out to the nearest angles at which every closing pulls in."""
        return bands(self.blocked_angles, self.angle_step, self.angle_step)

    def worst(self, measure: str, sign: float = 1.0) -> Worst:
        """Of the whole sequence in either mode, over the closings that pull in."""
        assert self.sequence is not None
        every, confirmed = self.sequence.every, self.sequence.confirmed
        found = []
        for sweep, good in ((every, self._good), (confirmed, outcomes(confirmed) == 0)):
            values = np.where(good, sign * sweep[measure], -np.inf)
            found.append(Worst(float(values.max()), closing_at(sweep, values.argmax())))
        value, closing = max(found)
        return Worst(sign * value if math.isfinite(value) else math.nan, closing)

    @property
    def _good(self) -> np.ndarray:
        assert self.sequence is not None
        return ~self.stability.chosen.failing & (outcomes(self.sequence.every) == Outcome.PULLS_IN)

    def closing_peak(self, criterion: Criterion) -> float:
        """Just after closing, over all closings at the recommended Z."""
        values = self.stability.chosen.peaks[criterion.measure]
        return float(np.nanmin(values) if criterion.quantity == "sag" else np.nanmax(values))

    @cached_property
    def swing_excess(self) -> list[tuple[Criterion, Worst]]:
        """The limits that are passed later in the swing than step 2 looks."""
        peaks = [
            (own, self.worst(f"closing.{own.signal}"))
            for own in (self.limits.of_units if self.sequence else ())
        ]
        return [(own, peak) for own, peak in peaks if peak.value > own.limit]

    @cached_property
    def aftermath(self) -> Aftermath | None:
        if self.sequence is None or not self._good.any():
            return None
        every, units = self.sequence.every, self.limits.of_units
        peaks = {own: self.worst(f"later.{own.signal}") for own in units}
        criterion = max(units, key=lambda own: own.share(peaks[own].value))
        numbers = np.unique(every["tripped"][self._good]).astype(int)
        troubled = (every["later_swing_deg"] > FAR_SWING_DEG) | (every["tripped"] > 0)
        for own in units:
            troubled |= every[f"later.{own.signal}"] > own.limit
        alike = np.equal.outer(every[V_ISLAND], every[V_GRID])[None, :, :, None]
        return Aftermath(
            criterion,
            peaks[criterion],
            self.worst("later_swing_deg"),
            tuple(self.watch.protections[k - 1] for k in numbers if k),
            not (troubled & self._good & alike).any() and len(every[V_GRID]) > 1,
        )

    @property
    def watershed_deg(self) -> float | None:
        """The lead past which the island pulls in by the long way round: the unstable equilibrium.

        It is the mean over the pairs of voltages, at the recommended Z.
        """
        found, row = self.stability.map, self.stability.row
        leads = found[LEAD]
        travels = found["travel_deg"][row].reshape(-1, len(leads))
        pulls_in = (outcomes(found)[row] == Outcome.PULLS_IN).reshape(travels.shape)
        places = []
        for travel, good in zip(travels, pulls_in):
            own = leads[good]
            jumps = np.diff(travel[good], append=travel[good][:1])
            if len(own) > 2 and jumps.max() > 180:
                k = int(jumps.argmax())
                places.append(own[k] + (own[(k + 1) % len(own)] - own[k]) % 360 / 2)
        if not places:
            return None
        return float(np.angle(np.exp(1j * np.radians(places)).sum(), deg=True))

    @cached_property
    def ratings(self) -> dict[str, float]:
        """What the impedance and the breakers must stand. Peaks are instantaneous, the rest RMS."""
        closings, ohm = self.closings, self.stability.ohm
        r, x = closings.size(ohm).values()
        through = float(
            np.nanmax(self.stability.chosen.peaks[f"peak({closings.impedance}.current_ka)"])
        )
        found = {"r_ohm": r, "x_ohm": x, "l_mh": 1e3 * x / (math.tau * self.case.frequency_hz)}
        found["peak_ka"] = found["breaker_making_ka"] = _ROOT_2 * through
        found["breaker_across_kv"] = 2 * closings.table.v_max_pu * closings.kv / _ROOT_3
        if self.sequence is not None:
            every = self.sequence.every
            found["peak_ka"] = float(np.fmax(through, self.worst("through_ka").value)) * _ROOT_2
            found["heat_ka2s"] = self.worst("heat_ka2s").value
            found["energy_mj"] = self.worst("heat_mj").value
            if not every.failed.all():
                found["energy_if_failed_mj"] = max(np.nanmax(every["heat_mj"]), found["energy_mj"])
                found["breaker_breaking_ka"] = np.nanmax(every["after_window_ka"])
            found["bypass_making_ka"] = _ROOT_2 * self.worst("bypass_ka").value
            found["bypass_across_kv"] = self.worst("settled_ka").value * self.sequence.plan.ohms[-1]
        return {key: float(value) for key, value in found.items()}
