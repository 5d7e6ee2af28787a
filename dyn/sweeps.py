"""Measures over many variants of a case."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cases.case import Case
from ..cases.loading import load
from ..errors import InputError, warn
from ..results.measures import Measure
from ..results.sweep import FAILED, Sweep
from ..results.sweep_writer import SweepWriter
from ..results.text import PathLike
from .jobs import Job, Waveforms, execute
from .run import Progress, metadata_of
from .scenarios import Scenarios
from .settings import Timing, with_options


@dataclass
class Measuring:
    measures: Sequence[Measure]

    def __call__(self, waveforms: Waveforms) -> np.ndarray:
        time, signals, engine, within = waveforms
        figures = np.empty((len(self.measures), within.stop - within.start))
        for row, measure in zip(figures, self.measures):
            row[:] = measure.evaluate(time, signals, engine.case.frequency_hz)
        return figures


def sweep(
    case: Case | PathLike | Mapping[str, Any],
    vary: Mapping[str, Iterable[Any]],
    measure: str | Iterable[str],
    *,
    mode: str | None = None,
    t_end: float | None = None,
    step: float | None = None,
    record_step: float | None = None,
    events: Iterable[Mapping[str, Any]] = (),
    loads: str | Sequence[str] | None = None,
    workers: int | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run every combination of the values in `vary`, and keep each `measure` of each.

    The options are those of `simulate`. A scenario that fails is marked, and the others go on.
    """
    options = {"mode": mode, "t_end": t_end, "step": step, "record_step": record_step}
    case = with_options(load(case), loads=loads, events=events, **options)  # type: ignore[arg-type]
    measures = [Measure(text) for text in ([measure] if isinstance(measure, str) else measure)]
    if not measures:
        raise InputError("there is nothing to measure", "Give a measure, as peak(G1.torque_pu).")
    axes = {key: _values(key, values) for key, values in vary.items()}
    scenarios = Scenarios(case, axes)
    record = list(dict.fromkeys(name for own in measures for name in own.signals))
    metadata = metadata_of(case, Timing.of(case).summary(), with_case=True)
    writer = SweepWriter(out, axes=axes, measures=[own.text for own in measures], metadata=metadata)
    execute(Job(scenarios, record, Measuring(measures), len(measures)), writer, workers, progress)
    result = writer.finish()
    if failed := np.count_nonzero(result.status == FAILED):
        first = next(iter(result.messages.values()))
        warn(f"{failed} of {writer.size} scenarios failed; the first: {first}")
    return result


def _values(key: str, values: Any) -> Sequence[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        return [values]
    own = values if isinstance(values, np.ndarray | range) else list(values)
    if not len(own):
        raise InputError(f"{key} is varied over no values", "Give it at least one.")
    return own  # type: ignore[return-value]
