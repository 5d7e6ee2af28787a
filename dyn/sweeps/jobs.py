"""Runs many scenarios, in batches and on threads, and reduces each one's waveforms to figures."""

from __future__ import annotations

import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, SolutionError, noting_warnings, warn
from ...kernels.codegen.jit import vector_width
from ...limits import check_limit
from ...models.core.group import ScenariosDiffer
from ...results.store.remarks import Remarks
from ...results.store.sweep import DONE, FAILED, Sweep
from ...results.store.sweep_writer import SweepWriter
from ..checks.advice import warn_of_netted, warn_of_step
from ..engine.engine import Engine
from ..restart.state_file import SavedState
from ..restart.transfer import engine_from
from ..run import Progress
from .scenarios import Batch, Scenarios

_BATCH_SIZE = 32_000  # scenarios times elements: bounds the memory of one set-up
_CHUNK_VALUES = 1 << 19  # of waveforms, reduced while they are still in the cache
# A thread that integrates needs the interpreter briefly but often. By default it would wait 5 ms
# each time for one that is setting up.
_SWITCH_S = 1e-4
_FIGURE = re.compile(r"(?<= )-?\d[\d.,]*(e[-+]?\d+)?(?= (s|Hz|pu)\b)")
_GRACE_S = 0.3  # for threads to stop; one that is still setting up or compiling is left behind


class Waveforms(NamedTuple):
    """Some scenarios of an engine, run to their end."""

    time: np.ndarray
    signals: Mapping[str, np.ndarray]  # (scenarios, samples), by the names in `Job.record`
    engine: Engine
    within: slice  # of the engine's scenarios


# Takes indices, figures (figures, scenarios), a status each, messages by index, and remarks.
Deliver = Callable[[np.ndarray, np.ndarray, np.ndarray, Mapping[int, str], Remarks], None]


class Stop:
    """Lets one thread stop the engines of the others."""

    def __init__(self) -> None:
        self.flag = np.zeros(1, np.int64)

    def set(self) -> None:
        self.flag[0] = 1

    def __bool__(self) -> bool:
        return bool(self.flag[0])


@dataclass
class Job:
    scenarios: Scenarios
    record: Sequence[str]  # names, not globs
    reduce: Callable[[Waveforms], np.ndarray]  # gives (figures, scenarios)
    figures: int
    start: SavedState | None = None
    step_judged: Collection[int] = ()  # the scenarios whose step is held against their modes

    @property
    def batch_size(self) -> int:
        width = vector_width()
        size = min(_BATCH_SIZE // len(self.scenarios.case), self.scenarios.most)
        return max(1, size // width) * width

    def engines(
        self, indices: np.ndarray
    ) -> Iterator[tuple[Batch, Engine | SolutionError, Remarks]]:
        """Set the scenarios up, in as few engines as their equations allow, with their warnings."""
        waiting = list(self.scenarios.batches(indices))
        while waiting:
            batch = waiting.pop()
            count = len(batch.indices)
            lanes = min(vector_width(), 1 << (count - 1).bit_length())
            options = {"variants": batch.variants, "scenarios": count, "lanes": lanes}
            engine: Engine | SolutionError
            try:
                with noting_warnings(silent=True) as noted:
                    engine = engine_from(self.start, batch.case, self.record, **options)
                    warn_of_netted(engine)
            except ScenariosDiffer as differing:
                waiting += [batch.only(differing.labels == k) for k in np.unique(differing.labels)]
                continue
            except SolutionError as error:
                engine = error
            remarks = Remarks()
            for warning, concerned in noted.items():
                remarks.warn(warning, batch.indices[np.broadcast_to(concerned, count)])
            if isinstance(engine, Engine):
                self._judge_steps(engine, batch, remarks)
            yield batch, engine, remarks

    def _judge_steps(self, engine: Engine, batch: Batch, remarks: Remarks) -> None:
        for k in np.flatnonzero(np.isin(batch.indices, list(self.step_judged))).tolist():
            with noting_warnings(silent=True) as noted:
                warn_of_step(engine, k)
            for warning in noted:
                remarks.warn(warning, batch.indices[k : k + 1])

    def run(self, indices: np.ndarray, deliver: Deliver, stop: Stop) -> None:
        for batch, engine, remarks in self.engines(indices):
            if isinstance(engine, SolutionError):
                count = len(batch.indices)
                messages = dict.fromkeys(batch.indices.tolist(), str(engine).partition("\n")[0])
                nothing = np.full((self.figures, count), np.nan)
                deliver(batch.indices, nothing, np.full(count, FAILED), messages, remarks)
            else:
                self._integrate(engine, batch, remarks, deliver, stop)
            if stop:
                return

    def _integrate(
        self, engine: Engine, batch: Batch, remarks: Remarks, deliver: Deliver, stop: Stop
    ) -> None:
        """The set-up's `remarks` go with the first figures."""
        timing, lanes = engine.timing, engine.lanes
        engine.state = engine.state._replace(stop=stop.flag)
        rows = [engine.names.index(engine.assembly.signals.find(name).name) for name in self.record]
        check_limit("memory_bytes", 8 * max(len(engine.names), 1) * lanes * timing.samples)
        times = timing.time[engine.reached // timing.every + 1 :]
        per_block = max(len(engine.names), 1) * lanes * len(times)
        together = min(max(1, _CHUNK_VALUES // per_block), len(engine.state.x))
        room = np.empty((len(engine.names), together * lanes, len(times)))
        for first in range(0, len(engine.state.x), together):
            out = engine.run_blocks(slice(first, first + together), room)
            if stop:
                return
            within = slice(first * lanes, first * lanes + out.shape[1])
            failed = engine.failed(within)
            if failed.any():
                out[:, failed] = 0.0
            signals = {name: out[row] for name, row in zip(self.record, rows)}
            figures = self.reduce(Waveforms(times, signals, engine, within))
            indices = batch.indices[within]
            messages = {
                int(indices[k]): engine.failure(within.start + int(k)).cause
                for k in np.flatnonzero(failed)
            }
            for k in np.flatnonzero(engine.suspect(within) & ~failed).tolist():
                remarks.doubts[int(indices[k])] = engine.doubts(within.start + k)
            deliver(indices, figures, np.where(failed, FAILED, DONE), messages, remarks)
            remarks = Remarks()


def worker_count(workers: int | None) -> int:
    if workers is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if not 1 <= workers <= 4096:
        raise InputError(f"{workers} workers cannot be used", "Give a number from 1 to 4096.")
    return workers


def pieces(pending: np.ndarray, most: int, workers: int) -> list[np.ndarray]:
    """Batches of at most `most` scenarios, in whole vectors, and as many for every worker."""
    width = vector_width()
    count = -(-len(pending) // (most * workers)) * workers
    size = -(-len(pending) // max(count, 1))
    size = -(-size // width) * width if size > width // 2 else max(size, 1)
    return [pending[first : first + size] for first in range(0, len(pending), size)]


@contextmanager
def connected(scheduler: Any, workers: int | None = None) -> Iterator[Any]:
    """A Dask client for an address or a client, to use for many jobs; None for None."""
    if scheduler is None:
        yield None
        return
    if workers is not None:
        raise InputError("workers are local threads, and a scheduler has its own", "Give just one.")
    with import_module(".cluster.connection", __package__).client_of(scheduler) as client:
        yield client


def execute(
    job: Job,
    writer: SweepWriter,
    workers: int | None,
    progress: Progress | None,
    scheduler: Any = None,
) -> None:
    """Run the writer's pending scenarios. If anything goes wrong, the writer is abandoned."""
    pending, stop, lock = writer.pending(), Stop(), threading.Lock()
    done = writer.size - len(pending)
    unsaid, kinds = list[str](), set[str]()  # warnings that differ only in figures are given once

    def deliver(
        indices: np.ndarray,
        figures: np.ndarray,
        status: np.ndarray,
        messages: Mapping[int, str],
        remarks: Remarks,
    ) -> None:
        nonlocal done
        with lock:
            if not stop:
                writer.write(indices, figures, status, messages, remarks)
                done += len(indices)
                unsaid.extend(remarks.warned)

    def tell() -> None:
        while unsaid:
            warning = unsaid.pop(0)
            if (kind := _FIGURE.sub("", warning)) not in kinds:
                kinds.add(kind)
                warn(warning)
        if progress is not None:
            progress(done, writer.size)

    try:
        with connected(scheduler, workers) as client:
            if client is not None and len(pending):
                dispatch = import_module(".cluster.dispatch", __package__)
                pending = dispatch.on_cluster(client, job, pending, deliver, tell)
        _on_threads(job, pending, worker_count(workers), deliver, stop, tell)
    except BaseException as error:
        with lock:
            stop.set()
        writer.abandon(getattr(error, "cause", "it was interrupted"))
        raise


def warn_of_suspects(result: Sweep, what: str = "scenarios") -> None:
    for index, doubts in list(result.doubts.items())[:1]:
        which = ", ".join(f"{key} = {value}" for key, value in result.scenario(index).items())
        count = f"{len(result.doubts)} of {result.status.size} {what} are suspect"
        warn(f"{count}; the first, with {which or 'nothing varied'}: {doubts[0]}")


def _on_threads(
    job: Job,
    pending: np.ndarray,
    count: int,
    deliver: Deliver,
    stop: Stop,
    tell: Callable[[], None],
) -> None:
    waiting = pieces(pending, job.batch_size, count)[::-1]
    endings = queue.SimpleQueue[BaseException | None]()

    def work() -> None:
        try:
            while not stop and (piece := _next_of(waiting)) is not None:
                job.run(piece, deliver, stop)
            endings.put(None)
        except BaseException as error:
            endings.put(error)

    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(count, len(waiting)))]
    usual = sys.getswitchinterval()
    try:
        sys.setswitchinterval(min(usual, _SWITCH_S))
        for thread in threads:
            thread.start()
        running = len(threads)
        while running:
            with suppress(queue.Empty):
                if (error := endings.get(timeout=0.1)) is not None:
                    raise error
                running -= 1
            tell()
    except BaseException:
        stop.set()
        deadline = time.monotonic() + _GRACE_S
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join(max(deadline - time.monotonic(), 0))
        raise
    finally:
        sys.setswitchinterval(usual)


def _next_of(waiting: list[np.ndarray]) -> np.ndarray | None:
    try:
        return waiting.pop()
    except IndexError:
        return None
