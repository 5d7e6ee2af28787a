"""The four steps, in order."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError, SolutionError, warn
from ...results.store.sweep import Sweep
from ...text import PathLike
from ..sweeps.jobs import connected
from .closings import Closing, Closings, StageProgress, as_columns
from .design import Candidate, Design
from .limits import Limits, find_limits
from .reductions import Trace
from .result import SyncStudy, prepare_folder
from .sequence import find_sequence
from .sides import PLACE
from .stability import Stability, check_at_rest, find_stability
from .stress import find_stress
from .watch import Watch, survey

_TRACE_POINTS = 301
_TRACES, _FAILING_TRACES = 12, 3


def sync(
    case: Case | PathLike | Mapping[str, Any],
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: StageProgress | None = None,
    **settings: Any,
) -> SyncStudy:
    """Find the impedance through which an island may close at any angle, and when to bypass it.

    `settings` override the keys of the case's [synchronisation] table. With `out`, the report, its
    figures and the sweeps go to that folder. `progress(step, done, total)` is told the name of the
    step in hand, and how far its present sweep has come. `scheduler` is as for `sweep`.
    """
    case = load(case)
    if PLACE not in case.tables and not settings:
        raise InputError(
            "the case has no [synchronisation] table",
            'Add one that names the elements, as in breaker = "DJ1" and impedance = "Zs".',
        )
    case = case.set({f"{PLACE}.{key}": value for key, value in settings.items()})
    with connected(scheduler, workers) as client:
        return _study(case, Closings(case, case.tables[PLACE], workers, progress, client), out)


def _study(case: Case, closings: Closings, out: PathLike | None) -> SyncStudy:
    if out is not None:
        prepare_folder(out)
    closings.begin("Step 1 of 4: the limits")
    watch = survey(closings)
    check_at_rest(closings, watch)
    limits = find_limits(closings, watch)
    candidates = _candidates(closings, limits, watch)
    ratio, stress, stability = min(candidates, key=_merit)
    closings.angle = math.atan(ratio)
    closings.begin(
        f"Step 4 of 4: the bypass of {stability.ohm:g} ohm, and the whole sequence in EMT"
    )
    sequence = find_sequence(closings, limits, watch, stability, stress.window_s)
    end_s = closings.table.duration_s if sequence is None else sequence.plan.steps_s[0]
    swings = _some_swings(closings, watch, stability, end_s)
    study = SyncStudy(
        Design(case, closings, watch, limits, candidates, stress, stability, sequence, swings)
    )
    if out is not None:
        closings.begin("Writing the report")
        study.save(out)
    return study


def _merit(candidate: Candidate) -> tuple[float, ...]:
    return candidate.stability.failures, candidate.stability.ohm, -candidate.x_over_r


def _candidates(closings: Closings, limits: Limits, watch: Watch) -> tuple[Candidate, ...]:
    ratios = sorted(set(closings.table.x_over_r or [closings.x_over_r]))
    found, errors = [], []
    for ratio in ratios:
        closings.angle = math.atan(ratio)
        which = f" at X/R = {ratio:g}" if len(ratios) > 1 else ""
        try:
            count = len(closings.voltages()) ** 2 * len(closings.leads)
            closings.begin(f"Step 2 of 4: stress{which}, over {count:,} closings in EMT")
            stress = find_stress(closings, limits, watch)
            closings.begin(f"Step 3 of 4: stability{which}, from {stress.ohm:g} ohm up")
            found.append(Candidate(ratio, stress, find_stability(closings, limits, watch, stress)))
        except SolutionError as error:
            errors.append((ratio, error))
    if not found:
        raise errors[0][1]
    for ratio, failure in errors:
        warn(f"X/R = {ratio:g} is left out: {failure.cause}")
    return tuple(found)


def _some_swings(closings: Closings, watch: Watch, stability: Stability, end_s: float) -> Sweep:
    """Around the circle at the middle voltage, and a few closings that fail."""
    voltages, leads = closings.voltages(closings.table.stability_voltages), closings.leads
    middle = voltages[len(voltages) // 2]
    chosen = [
        Closing(stability.ohm, middle, middle, lead)
        for lead in leads[:: max(1, len(leads) // _TRACES)]
    ]
    for island, grid, k in np.argwhere(stability.chosen.in_phasor)[:_FAILING_TRACES]:
        chosen.append(Closing(stability.ohm, voltages[island], voltages[grid], leads[k]))
    case = closings.timed(closings.case, "phasor", end_s)
    columns = as_columns(list(dict.fromkeys(chosen)))
    return closings.sweep(case, columns, Trace(watch, _TRACE_POINTS), table=True)
