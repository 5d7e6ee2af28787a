"""What runs on a Dask worker. It reads no file, and compiles for its own processor."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ....errors import TielineError, held_warnings
from ....models.core import tracing
from ....results.store.remarks import Remarks
from ..jobs import Job, Stop
from .circuit_tapes import Untraced
from .parcels import unpacked
from .stand_ins import suffix_of

_MOST_JOBS = 4  # kept unpacked
_lock = threading.Lock()
_jobs: dict[tuple[str, int], tuple[Job, dict[Any, list[Any]]]] = {}
_running: dict[Stop, str] = {}  # the token of each piece in hand

Block = tuple[np.ndarray, np.ndarray, np.ndarray, Mapping[int, str], Remarks]


class Outcome(NamedTuple):
    blocks: list[Block]  # as `Deliver` takes them
    warnings: list[str]
    error: TielineError | None = None
    untraced: str = ""  # what the remaining scenarios lack


def run_piece(token: str, content: bytes, indices: np.ndarray) -> Outcome:
    outcome, stop = Outcome([], []), Stop()

    def plain(text: str) -> str:
        return text.replace(suffix_of(token), "")

    def deliver(
        indices: np.ndarray, figures: np.ndarray, status: np.ndarray, why: Any, remarks: Remarks
    ) -> None:
        remarks = Remarks(
            {k: list(map(plain, doubts)) for k, doubts in remarks.doubts.items()},
            {plain(warning): spans for warning, spans in remarks.warned.items()},
        )
        outcome.blocks.append((indices, figures, status, {k: plain(why[k]) for k in why}, remarks))

    held = held_warnings.set(outcome.warnings)
    _running[stop] = token
    try:
        job = _job(token, content)
        for first in range(0, len(indices), job.batch_size):
            if not stop:
                job.run(indices[first : first + job.batch_size], deliver, stop)
    except TielineError as error:
        return outcome._replace(error=type(error)(*map(plain, error.args)))
    except Untraced as missing:
        return outcome._replace(untraced=str(missing))
    finally:
        del _running[stop]
        held_warnings.reset(held)
    return outcome


def _job(token: str, content: bytes) -> Job:
    key = token, len(content)  # a parcel grows with its traces
    with _lock:
        if key not in _jobs:
            _jobs[key] = unpacked(content)
            for old in list(_jobs)[:-_MOST_JOBS]:
                del _jobs[old]
        job, traces = _jobs[key]
        for own, found in traces.items():
            if len(found) > len(tracing.traces.get(own, ())):
                tracing.traces[own] = found
    return job


def stop_job(token: str) -> None:
    for stop, own in list(_running.items()):
        if own == token:
            stop.set()
