"""One run: from a case to its waveforms."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from ..cases.case import Case
from ..cases.loading import load
from ..errors import InputError, noting_warnings, warn
from ..output import check_writable
from ..results.store.run import FiredEvent, Run
from ..results.store.run_writer import RunWriter
from ..text import PathLike
from .checks.advice import warn_of_netted, warn_of_step
from .checks.contradictions import Contradictions
from .checks.device_modes import with_step_for_shafts
from .checks.reruns import Recorder, Reruns
from .checks.step_error import checked
from .engine import header
from .engine.engine import Engine
from .events.callback import Control
from .events.plan import parameter_path
from .restart.continuation import prepared
from .restart.state_file import SavedState, write_state
from .restart.transfer import captured, engine_from

Progress = Callable[[int, int], None]
_LOG_ENTRIES = 100_000
_BLOCK_S, _BLOCK_VALUES = 0.2, 1 << 20  # Python looks in this often, and at this much output


def metadata_of(
    case: Case, settings: Mapping[str, Any], with_case: bool, warnings: Iterable[str] = ()
) -> dict[str, Any]:
    """For a result's writer. `warnings` are those that have been given since the case was read."""
    about = {"title": case.title, "frequency_hz": case.frequency_hz, "settings": dict(settings)}
    about["warnings"] = list(dict.fromkeys([*case.warnings, *warnings]))
    about["case_warnings"] = len(case.warnings)
    return about | {"case": case.json if with_case else ""}


def simulate(
    case: Case | PathLike | Mapping[str, Any],
    *,
    mode: str | None = None,
    t_end: float | None = None,
    step: float | None = None,
    record: str | Iterable[str] | None = None,
    record_step: float | None = None,
    events: Iterable[Mapping[str, Any]] = (),
    loads: str | Sequence[str] | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
    callback: Callable[[Control], object] | None = None,
    callback_interval: float | None = None,
    controls: Iterable[str] = (),
    save_state: PathLike | None = None,
    from_state: PathLike | None = None,
    check: bool = False,
) -> Run:
    """Run a case in time, in `mode` "emt" or "phasor". Options override its [simulation] table.

    `record` are globs of signals, kept every `record_step` seconds. `events` are added to the
    case's. With `out`, the waveforms stream to that HDF5 file. `progress(done, total)` is told of
    the steps taken; with `check`, of those of each further run too.

    `callback(control)` is called every `callback_interval` seconds, from 0. It can read recorded
    signals, work breakers and change set-points; and switch the other elements, and set the
    parameters, that `controls` lists, as in ["Plant", "Plant.mva"].

    `save_state` is a file for the state at the end. A run `from_state` goes on from such a file,
    with the same system and further events; its time counts on from there.

    `check` repeats the run at shorter steps, and once with no events. The result's `check` then has
    each signal's error from the step, a step to use, and whether the case starts flat.
    """
    options = {"mode": mode, "t_end": t_end, "step": step, "record_step": record_step}
    loaded = load(case)
    with noting_warnings() as noted:
        case, state = prepared(loaded, from_state, events, record=record, loads=loads, **options)
        case = with_step_for_shafts(case) if state is None else case
        _check_outputs(out, save_state, from_state)
        if (callback is None) != (callback_interval is None):
            raise InputError("callback and callback_interval go together", "Give both.")
        listed = [controls] if isinstance(controls, str) else list(controls)
        switched = [name for name in listed if name in case]
        settable = tuple(key for key in listed if key not in switched)
        switched = [*switched, *case.of_kind("breaker")] if callback else []
        layout: dict[str, Any] = {"switched": switched, "settable": settable}
        layout["log_entries"] = _LOG_ENTRIES
        engine = engine_from(state, case, case.simulation.record, **layout)
        warn_of_netted(engine)
        resonances = warn_of_step(engine)
        timing, control, islands = engine.timing, _Noting(engine), Contradictions(engine)
        if state is not None:
            switched, control.changed = list({*switched, *state.switched}), dict(state.changed)
        interval = (
            timing.steps + 1 if callback_interval is None else callback_interval / timing.step
        )
        if not interval >= 1 - 1e-9:
            cause = "callback_interval is shorter than the step"
            raise InputError(cause, "Make it a multiple of it.")
        writer = _writer_for(engine, state, out, noted)
        recorder = Recorder(control, engine)

        def call() -> None:
            assert callback is not None
            actions = len(control.log)
            callback(cast(Control, recorder) if check else control)
            if len(control.log) > actions:
                resonances.look()

        def conclude() -> list[FiredEvent]:
            """Give the writer what the run has to say, and return the events."""
            writer.warnings = list(dict.fromkeys([*case.warnings, *noted]))
            writer.doubts = engine.doubts()
            fired = [*control.log, *engine.events(), *islands.log]
            return sorted(fired, key=lambda event: event.time_s)

        stream = partial(_stream, engine, islands, writer, progress, callback and call, interval)
        try:
            if save_state is not None:
                stream(timing.steps - 1)
                reached = captured(engine, switched, control.changed)
            stream(timing.steps)
            resonances.look()
        except BaseException as error:
            writer.abandon(getattr(error, "cause", "it was interrupted"), conclude())
            raise
        fired = conclude()
    try:
        if check:
            with Reruns(engine, state, layout, recorder.actions, progress) as reruns:
                writer.check, doubts = checked(writer.so_far(), reruns, resonances.hertz)
            writer.doubts += doubts
    finally:  # the run is whole, even if its check is interrupted
        run = writer.finish(fired)
        if save_state is not None:
            write_state(save_state, reached)
    for doubt in run.doubts:
        warn(f"{doubt}, so the result is suspect")
    return run


def _check_outputs(
    out: PathLike | None, save_state: PathLike | None, from_state: PathLike | None
) -> None:
    outputs = [check_writable(path).resolve() for path in (out, save_state) if path is not None]
    if out is not None and outputs[0] in (*outputs[1:], from_state and Path(from_state).resolve()):
        raise InputError("the waveforms would replace the state", "Give each a file.", str(out))


def _writer_for(
    engine: Engine, state: SavedState | None, out: PathLike | None, warnings: Iterable[str]
) -> RunWriter:
    case, timing = engine.case, engine.timing
    skipped = engine.reached // timing.every + 1
    settings = timing.summary() | (state.summary() if state else {})
    metadata = metadata_of(case, settings, False, warnings)
    return RunWriter(
        out,
        step_s=timing.step * timing.every,
        samples=timing.samples - skipped,
        signals=engine.names,
        metadata=metadata | {"case": partial(getattr, case, "json")},
        start_s=skipped * timing.step * timing.every,
    )


class _Noting(Control):
    """Notes the parameters that a callback sets, for a saved state."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine)
        self.changed: dict[str, float] = {}

    def set(self, changes: Mapping[str, float]) -> None:
        super().set(changes)
        for key, value in changes.items():
            if parameter_path(self._engine.case, key)[2] is not None:
                self.changed[key] = float(value)


def _stream(
    engine: Engine,
    islands: Contradictions,
    writer: RunWriter,
    progress: Progress | None,
    call: Callable[[], object] | None,
    interval: float,
    end: int,
) -> None:
    """Step to `end` block by block. Within a block, stop for `call` every `interval` steps."""
    timing, steps, calls = engine.timing, 16, max(0, int(engine.reached / interval))
    while round(calls * interval) <= engine.reached:
        calls += 1
    most = max(1024, _BLOCK_VALUES // (1 + len(engine.names))) * timing.every
    while engine.reached < end:
        began, first, parts = time.perf_counter(), engine.reached + 1, []
        last = min(engine.reached + steps, end)
        while engine.reached < last and not engine.failed()[0]:
            pause = round(calls * interval) if call else last
            parts.append(engine.advance(min(pause, last))[:, 0])
            islands.look()
            if call and engine.reached == pause < timing.steps:
                calls += 1
                call()
                islands.look()
        block = parts[0] if len(parts) == 1 else np.hstack(parts)
        if engine.failed()[0]:
            failed_at = engine.slot(header.FAILED_AT)[0] or engine.reached * timing.step
            rows = int(failed_at / timing.step) // timing.every - (first - 1) // timing.every
            writer.append(block[:, : max(rows, 0)])
            raise engine.failure()
        writer.append(block)
        if progress is not None:
            progress(engine.reached, timing.steps)
        pace = _BLOCK_S / max(time.perf_counter() - began, 1e-6)
        steps = max(16, min(int(steps * min(pace, 16)), most))
