"""One run: from a case to its waveforms."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..cases.case import Case
from ..cases.loading import load
from ..errors import InputError, listing, warn
from ..results.output import check_writable
from ..results.run import FiredEvent, Run
from ..results.run_writer import RunWriter
from ..results.text import PathLike
from . import header
from .callback import Control
from .contradictions import Contradictions
from .engine import Engine
from .resonance import check_step
from .settings import with_options

Progress = Callable[[int, int], None]
_LOG_ENTRIES = 100_000
_BLOCK_S, _BLOCK_VALUES = 0.2, 1 << 20  # Python looks in this often, and at this much output


def metadata_of(case: Case, settings: Mapping[str, Any], with_case: bool) -> dict[str, Any]:
    about = {"title": case.title, "frequency_hz": case.frequency_hz, "settings": dict(settings)}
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
) -> Run:
    """Run a case in time, in `mode` "emt" or "phasor". Options override its [simulation] table.

    `record` are globs of signals, kept every `record_step` seconds. `events` are added to the
    case's. With `out`, the waveforms stream to that HDF5 file. `progress(done, total)` is told of
    the steps taken.

    `callback(control)` is called every `callback_interval` seconds, from 0. It can read recorded
    signals, work breakers and change set-points; and switch the other elements, and set the
    parameters, that `controls` lists, as in ["Plant", "Plant.mva"].
    """
    options = {"mode": mode, "t_end": t_end, "step": step, "record_step": record_step}
    case = with_options(load(case), record=record, loads=loads, events=events, **options)  # type: ignore[arg-type]
    if out is not None:
        check_writable(out)
    if (callback is None) != (callback_interval is None):
        raise InputError("callback and callback_interval go together", "Give both.")
    listed = [controls] if isinstance(controls, str) else list(controls)
    switched = [name for name in listed if name in case]
    engine = Engine(
        case,
        case.simulation.record,
        switched=[*switched, *case.of_kind("breaker")] if callback else (),
        settable=tuple(key for key in listed if key not in switched),
        log_entries=_LOG_ENTRIES,
    )
    check_step(engine)
    timing, control, islands = engine.timing, Control(engine), Contradictions(engine)
    interval = timing.steps + 1 if callback_interval is None else callback_interval / timing.step
    if not interval >= 1 - 1e-9:
        raise InputError("callback_interval is shorter than the step", "Make it a multiple of it.")
    writer = RunWriter(
        out,
        step_s=timing.step * timing.every,
        samples=timing.samples,
        signals=engine.names,
        metadata=metadata_of(case, timing.summary(), with_case=True),
    )

    def log() -> list[FiredEvent]:
        return sorted([*control.log, *engine.events(), *islands.log], key=lambda event: event.time_s)

    try:
        _stream(engine, islands, writer, progress, callback and partial(callback, control), interval)
    except BaseException as error:
        writer.abandon(getattr(error, "cause", "it was interrupted"), log())
        raise
    _warn_of_doubts(engine)
    return writer.finish(log())


def _stream(
    engine: Engine,
    islands: Contradictions,
    writer: RunWriter,
    progress: Progress | None,
    call: Callable[[], object] | None,
    interval: float,
) -> None:
    """Step block by block. Within a block, stop for `call` every `interval` steps."""
    timing, steps, calls = engine.timing, 256, 0
    most = max(1024, _BLOCK_VALUES // (1 + len(engine.names))) * timing.every
    while engine.reached < timing.steps:
        began, first, parts = time.perf_counter(), engine.reached + 1, []
        last = min(engine.reached + steps, timing.steps)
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


def _warn_of_doubts(engine: Engine) -> None:
    if count := int(engine.slot(header.UNSETTLED)[0]):
        first = engine.slot(header.UNSETTLED_AT)[0]
        warn(f"the iteration did not converge in {count} steps, the first at {first:.6g} s")
    netted = [
        n
        for part in engine.assembly.network.parts
        if "netted" in part.facts
        for n in part.group.names
    ]
    if netted := [name for name in netted if engine.case[name].closed is not False]:
        warn(f"{listing(netted)} had no dynamic model, and ran as negative load")
