"""Measures over many variants of a case."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError, noting_warnings, warn
from ...results.measures.measures import Measure
from ...results.store.sweep import FAILED, Sweep
from ...results.store.sweep_writer import SweepWriter
from ...text import PathLike
from ..checks.device_modes import with_step_for_shafts
from ..restart.continuation import check_varied, prepared
from ..run import Progress, metadata_of
from ..settings import Timing
from .designs import design
from .jobs import Job, Waveforms, connected, execute, warn_of_suspects
from .scenarios import Scenarios

# The step is held against the modes of all of a small sweep, and of a few of a large one.
_SMALL_SWEEP, _FEW = 12, 5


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
    vary: Mapping[str, Any] | None = None,
    measure: str | Iterable[str] = (),
    *,
    scenarios: Any = None,
    draws: int | None = None,
    seed: int | None = None,
    mode: str | None = None,
    t_end: float | None = None,
    step: float | None = None,
    record_step: float | None = None,
    events: Iterable[Mapping[str, Any]] = (),
    loads: str | Sequence[str] | None = None,
    from_state: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Sweep:
    """Run every combination of the values in `vary`, and keep each `measure` of each.

    In place of values a key may have a distribution, as "normal(0.002, 0.0005)" or one of SciPy's:
    it is drawn from `draws` times (200), by `seed` (0). `scenarios` is a table with a row each: a
    CSV file, a mapping of columns, a DataFrame or a list of mappings. With either, the result has
    one axis. A scenario that fails is marked, and the others go on. One whose run gives cause for
    doubt keeps its measures, and is marked `suspect`.

    The work goes to `workers` threads, or to a Dask `scheduler`: an address or a `Client`. With
    `resume`, an interrupted sweep in `out` is taken up. The other options are those of `simulate`.
    """
    options = {"mode": mode, "t_end": t_end, "step": step, "record_step": record_step}
    loaded = load(case)
    with noting_warnings() as noted:
        case, state = prepared(loaded, from_state, events, loads=loads, **options)
    case = with_step_for_shafts(case) if state is None else case
    measures = [Measure(text) for text in ([measure] if isinstance(measure, str) else measure)]
    if not measures:
        raise InputError("there is nothing to measure", "Give a measure, as peak(G1.torque_pu).")
    plan = design(case, {} if vary is None else vary, scenarios, draws, seed)
    if plan.table and not plan.varied:
        raise InputError("the table has only labels", "Head a column with a key, as Zs.z_ohm.")
    settings = Timing.of(case).summary() | plan.settings
    if state is not None:
        check_varied(case, plan.varied)
        settings |= state.summary()
    variants = Scenarios(case, plan.varied, plan.table, plan.place_of)
    record = list(dict.fromkeys(name for own in measures for name in own.signals))
    count = variants.size if variants.size <= _SMALL_SWEEP else _FEW
    judged = np.linspace(0, variants.size - 1, count).round().astype(int).tolist()
    job = Job(variants, record, Measuring(measures), len(measures), state, judged)
    with connected(scheduler, workers) as client:
        writer = SweepWriter(
            out,
            axes=plan.axes,
            measures=[own.text for own in measures],
            metadata=metadata_of(case, settings, with_case=True, warnings=noted),
            table=plan.table,
            resume=resume,
        )
        execute(job, writer, workers, progress, client)
    result = writer.finish()
    if failed := np.count_nonzero(result.status == FAILED):
        first = next(iter(result.messages.values()), "its message was lost")
        warn(f"{failed} of {writer.size} scenarios failed; the first: {first}")
    warn_of_suspects(result)
    return result
