"""Runs many scenarios, in batches and on threads, and reduces each one's waveforms to figures."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError, SolutionError
from ..kernels.jit import vector_width
from ..limits import check_limit
from ..models.group import ScenariosDiffer
from ..results.sweep import DONE, FAILED
from ..results.sweep_writer import SweepWriter
from .engine import Engine
from .run import Progress
from .scenarios import Batch, Scenarios

_BATCH_SIZE = 32_000  # scenarios times elements: bounds the memory of one set-up
_CHUNK_VALUES = 1 << 19  # of waveforms, reduced while they are still in the cache


class Waveforms(NamedTuple):
    """Some scenarios of an engine, run to their end."""

    time: np.ndarray
    signals: Mapping[str, np.ndarray]  # (scenarios, samples), by the names in `Job.record`
    engine: Engine
    within: slice  # of the engine's scenarios


# Takes scenario indices, figures (figures, scenarios), a status each, and messages by index.
Deliver = Callable[[np.ndarray, np.ndarray, np.ndarray, Mapping[int, str]], None]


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

    @property
    def batch_size(self) -> int:
        width = vector_width()
        size = min(_BATCH_SIZE // len(self.scenarios.case), self.scenarios.most)
        return max(1, size // width) * width

    def run(self, indices: np.ndarray, deliver: Deliver, stop: Stop) -> None:
        waiting = list(self.scenarios.batches(indices))
        while waiting and not stop:
            batch = waiting.pop()
            count = len(batch.indices)
            lanes = min(vector_width(), 1 << (count - 1).bit_length())
            try:
                engine = Engine(
                    batch.case, self.record, variants=batch.variants, scenarios=count, lanes=lanes
                )
            except ScenariosDiffer as differing:
                waiting += [batch.only(differing.labels == k) for k in np.unique(differing.labels)]
            except SolutionError as error:
                messages = dict.fromkeys(batch.indices.tolist(), str(error).partition("\n")[0])
                deliver(
                    batch.indices,
                    np.full((self.figures, count), np.nan),
                    np.full(count, FAILED),
                    messages,
                )
            else:
                self._integrate(engine, batch, deliver, stop)

    def _integrate(self, engine: Engine, batch: Batch, deliver: Deliver, stop: Stop) -> None:
        timing, lanes = engine.timing, engine.lanes
        engine.state = engine.state._replace(stop=stop.flag)
        rows = [engine.names.index(engine.assembly.signals.find(name).name) for name in self.record]
        per_block = max(len(engine.names), 1) * lanes * timing.samples
        check_limit("memory_bytes", 8 * per_block)
        together, time = max(1, _CHUNK_VALUES // per_block), timing.time
        together = min(together, len(engine.state.x))
        room = np.empty((len(engine.names), together * lanes, timing.samples))
        for first in range(0, len(engine.state.x), together):
            out = engine.run_blocks(slice(first, first + together), room)
            if stop:
                return
            within = slice(first * lanes, first * lanes + out.shape[1])
            failed = engine.failed(within)
            if failed.any():
                out[:, failed] = 0.0
            signals = {name: out[row] for name, row in zip(self.record, rows)}
            figures = self.reduce(Waveforms(time, signals, engine, within))
            indices = batch.indices[within]
            messages = {
                int(indices[k]): engine.failure(within.start + k).cause
                for k in np.flatnonzero(failed)
            }
            deliver(indices, figures, np.where(failed, FAILED, DONE), messages)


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


def execute(job: Job, writer: SweepWriter, workers: int | None, progress: Progress | None) -> None:
    """Run the writer's pending scenarios. If anything goes wrong, the writer is abandoned."""
    pending, stop, lock = writer.pending(), Stop(), threading.Lock()
    done = writer.size - len(pending)

    def deliver(
        indices: np.ndarray, figures: np.ndarray, status: np.ndarray, messages: Mapping[int, str]
    ) -> None:
        nonlocal done
        writer.write(indices, figures, status, messages)
        with lock:
            done += len(indices)

    count = worker_count(workers)
    pool = ThreadPoolExecutor(count)
    try:
        left = {
            pool.submit(job.run, own, deliver, stop)
            for own in pieces(pending, job.batch_size, count)
        }
        while left:
            finished, left = wait(left, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in finished:
                future.result()
            if progress is not None:
                progress(done, writer.size)
    except BaseException as error:
        stop.set()
        pool.shutdown(cancel_futures=True)
        writer.abandon(getattr(error, "cause", "it was interrupted"))
        raise
    pool.shutdown()
