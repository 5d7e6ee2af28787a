"""Hands a job to a Dask cluster piece by piece, and takes the figures back.

Dask runs a piece again if its worker is lost. Only this process writes the result.
"""

from __future__ import annotations

import queue
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import numpy as np
from distributed import KilledWorker

from ....errors import TielineError, warn
from ...settings import Timing
from ..jobs import Deliver, Job, pieces
from .circuit_tapes import Untraced
from .connection import in_parting
from .parcels import Parcel
from .worker import Outcome, run_piece, stop_job

_PIECES_PER_THREAD = 2  # in hand at once, so that no thread waits for its next
_PIECE_WORK = 1e9  # scenarios times steps times elements: some seconds, which a lost worker costs
_LOOK_S, _PATIENCE_S = 1.0, 5.0
_GO_ON = "Finished scenarios are kept: with an output file, --resume goes on from them."


def on_cluster(
    client: Any, job: Job, pending: np.ndarray, deliver: Deliver, tell: Callable[[], None]
) -> np.ndarray:
    """Run the scenarios `pending`. Returns those that only this machine can run."""
    left = np.zeros(job.scenarios.size, bool)
    left[pending] = True
    try:
        _Dispatch(client, Parcel(job), left, deliver).run(tell)
    except Untraced as missing:
        warn(f"your model runs here and not on the cluster, as {missing} cannot be sent as a graph")
    except KilledWorker:
        cause = "the same scenarios were in hand on several workers that died"
        raise TielineError(cause, f"See the workers' logs, and their memory. {_GO_ON}") from None
    except (CancelledError, OSError) as error:
        raise TielineError(
            f"the Dask scheduler was lost ({type(error).__name__})", _GO_ON
        ) from None
    except ImportError as error:
        remedy = "Install tieline[dask] on the scheduler and on every worker."
        raise TielineError(f"the cluster lacks a package: {error}", remedy) from None
    return np.flatnonzero(left)


class _Dispatch:
    def __init__(self, client: Any, parcel: Parcel, left: np.ndarray, deliver: Deliver) -> None:
        self._client, self._parcel, self._left, self._deliver = client, parcel, left, deliver
        self._in_hand: dict[Any, np.ndarray] = {}
        self._ended = queue.SimpleQueue[Any]()
        self._warned: set[str] = set()
        self._traced = np.zeros(len(left), bool)  # scenarios whose graphs are in the parcel
        self._content: Any = None
        self._threads, self._looked, self._staffed = 0, -np.inf, time.monotonic()

    def run(self, tell: Callable[[], None]) -> None:
        job = self._parcel.job
        case = job.scenarios.case
        most = max(16, int(_PIECE_WORK / (Timing.of(case).steps * len(case))))
        self._look()
        size = min(job.batch_size, most)
        self._waiting = pieces(np.flatnonzero(self._left), size, max(self._threads, 1))[::-1]
        if self._parcel.classes:
            self._trace(self._waiting[-1])
        try:
            while self._waiting or self._in_hand:
                while self._waiting and len(self._in_hand) <= _PIECES_PER_THREAD * self._threads:
                    self._submit(self._waiting.pop())
                with suppress(queue.Empty):
                    future = self._ended.get(timeout=0.1)
                    self._take(future.result(), self._in_hand.pop(future))
                    future.release()
                self._look()
                tell()
        except BaseException:
            in_parting(self._call_off)
            raise

    def _look(self) -> None:
        """Workers may come and go."""
        if (now := time.monotonic()) - self._looked < _LOOK_S:
            return
        if self._client.status != "running":
            raise CancelledError
        self._threads, self._looked = sum(self._client.nthreads().values()), now
        if self._threads:
            self._staffed = now
        elif now - self._staffed > _PATIENCE_S:
            address = self._client.scheduler.address
            self._warn(
                f"the cluster has no workers; waiting. Start one with: dask worker {address}"
            )

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _trace(self, indices: np.ndarray) -> None:
        self._parcel.trace(indices)
        self._traced[indices], self._content = True, None

    def _submit(self, indices: np.ndarray) -> None:
        if self._content is None:
            # As a task, not scattered: the scheduler can make it again when a worker is lost.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._content = self._client.submit(bytes, self._parcel.content, pure=False)
        token = self._parcel.token
        future = self._client.submit(run_piece, token, self._content, indices, pure=False)
        self._in_hand[future] = indices
        future.add_done_callback(self._ended.put)

    def _take(self, outcome: Outcome, indices: np.ndarray) -> None:
        for message in outcome.warnings:
            self._warn(message)
        for block in outcome.blocks:
            self._deliver(*block)
            self._left[block[0]] = False
        if outcome.error is not None:
            raise outcome.error
        if outcome.untraced:
            rest = indices[self._left[indices]]
            if self._traced[rest].all() and len(rest) == len(indices):
                raise Untraced(outcome.untraced)
            self._trace(rest)
            self._waiting.append(rest)

    def _call_off(self) -> None:
        self._client.cancel(list(self._in_hand))
        self._client.run(stop_job, self._parcel.token, on_error="ignore")
