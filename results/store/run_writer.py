"""Streams a run to its file, block by block."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...limits import check_limit
from ...output import partial_path, publish, write_failure
from ...text import PathLike
from . import layout
from .run import FiredEvent, Run, read_run
from .step_check import StepCheck
from .units import unit_of

__all__ = ["FiredEvent", "RunWriter"]


class RunWriter:
    """Collects a run in `path` + ".partial", or in memory if `path` is None.

    Sample k is at `start_s + k * step_s`, and `samples` counts the first one too. `metadata` has
    "title", "frequency_hz", "case" (JSON text, or a function that gives it), "settings" (a dict
    for JSON) and the "warnings" so far. The output is checked and laid out here, so make the
    writer before the work starts. End with `finish` or `abandon`, which store `warnings`, `doubts`
    and `check` as they then stand; if the process dies instead, the partial file holds every block
    appended.
    """

    def __init__(
        self,
        path: PathLike | None,
        *,
        step_s: float,
        samples: int,
        signals: Sequence[str],
        metadata: Mapping[str, Any],
        start_s: float = 0.0,
    ) -> None:
        self.path = None if path is None else Path(path)
        self.step_s, self.start_s, self.samples = float(step_s), float(start_s), int(samples)
        self.written = 0
        self.warnings: list[str] = list(metadata.get("warnings") or ())
        self.doubts: list[str] = []
        self.check: StepCheck | None = None
        self._units = {name: unit_of(name) for name in signals}
        if len(self._units) < len(signals):
            raise ValueError("a signal is listed twice")
        self._metadata = metadata
        size = 8 * self.samples * (len(signals) + 1)
        if self.path is None:
            check_limit("memory_bytes", size)
            self._values = np.empty((len(signals), self.samples))
        else:
            self._lay_out(self.path, size)

    def _lay_out(self, path: Path, size: int) -> None:
        with layout.laying_out(path, layout.RUN_FORMAT, self._metadata, size) as file:
            file.attrs["step_s"] = self.step_s
            layout.write_texts(file, "about/signals", self._units)
            layout.write_texts(file, "about/units", self._units.values())
            file["about/samples_written"] = np.array(0, "<i8")
            self._count_offset = file["about/samples_written"].id.get_offset()
            self._reason_offset = file["about/reason"].id.get_offset()
            time = layout.reserve(file, "time", (self.samples,), "<f8")
            time.make_scale("time")
            time.attrs["units"] = "s"
            axes = layout.dimension_list([time])
            self._offsets = [time.id.get_offset()]
            for name, unit in self._units.items():
                dataset = layout.reserve(file, layout.dataset_name(name), (self.samples,), "<f8")
                layout.describe(dataset, name, unit, axes)
                self._offsets.append(dataset.id.get_offset())
        self._file = FileIO(partial_path(path), "r+")

    def _time(self, first: int, last: int) -> np.ndarray:
        return self.start_s + np.arange(first, last) * self.step_s

    def _put(self, offset: int, values: np.ndarray) -> None:
        self._file.seek(offset)
        done = self._file.write(values.data)
        while done < values.nbytes:  # a short write comes just before the error of a full disk
            done += self._file.write(values.data.cast("B")[done:])

    def append(self, block: np.ndarray) -> None:
        """Add samples, shaped (signals, rows) with any strides. The block is not kept.

        Each signal costs one system call, so blocks of a thousand rows or more are cheapest.
        """
        first, last = self.written, self.written + block.shape[1]
        if len(block) != len(self._units) or last > self.samples:
            raise ValueError(f"a block of shape {block.shape} does not fit after sample {first}")
        if self.path is None:
            self._values[:, first:last] = block
        elif last > first:
            try:
                for offset, row in zip(self._offsets, (self._time(first, last), *block)):
                    self._put(offset + 8 * first, np.ascontiguousarray(row, "<f8"))
                self._put(self._count_offset, np.array([last], "<i8"))
            except OSError as error:
                raise write_failure(self.path, error) from None
        self.written = last

    def so_far(self) -> Run:
        """The samples that have been appended, to read while the writer stays open."""
        return self._in_memory((), "") if self.path is None else read_run(partial_path(self.path))

    def finish(self, events: Iterable[FiredEvent] = ()) -> Run:
        """Store the events, give the file its name, and return the run."""
        if self.path is None:
            return self._in_memory(events, None)
        if self.written < self.samples:
            raise ValueError(f"only {self.written} of {self.samples} samples were appended")
        partial = partial_path(self.path)
        try:
            with self._file:
                if not os.path.samestat(os.fstat(self._file.fileno()), partial.stat()):
                    cause = "another run began writing to the same file"
                    raise InputError(cause, "Give each run its own output.", str(self.path))
            self._seal(partial, list(events), complete=True)
            publish(partial, self.path)
        except OSError as error:
            raise write_failure(self.path, error) from None
        return read_run(self.path)

    def abandon(self, reason: str, events: Iterable[FiredEvent] = ()) -> Run:
        """Stop early, and return what there is, marked incomplete. The partial file stays."""
        if self.path is None:
            return self._in_memory(events, reason)
        partial = partial_path(self.path)
        self._file.close()
        layout.write_reason(partial, self._reason_offset, reason)
        with suppress(OSError):  # on a full disk the waveforms are kept without their events
            self._seal(partial, list(events), complete=False)
        return read_run(partial)

    def _seal(self, partial: Path, events: list[FiredEvent], complete: bool) -> None:
        size = sum(200 + 4 * len(event.name + event.action + event.reason) for event in events)
        check = layout.to_json(asdict(self.check)) if self.check else ""
        size += len(check) + sum(64 + 4 * len(text) for text in (*self.warnings, *self.doubts))
        with layout.amending(partial, size) as file:
            layout.replace_texts(file, "about/warnings", self.warnings)
            layout.replace_texts(file, "about/doubts", self.doubts)
            file.attrs["suspect"] = int(bool(self.doubts))
            if check:
                file.pop("about/check", None)
                file["about/check"] = check
            file.pop("events", None)
            log = file.create_group("events")
            log["time"] = np.array([event.time_s for event in events], float)
            log["time"].attrs["units"] = "s"
            log["time"].make_scale("time")
            for key in ("name", "action", "reason"):
                texts = layout.write_texts(log, key, [getattr(event, key) for event in events])
                texts.dims[0].attach_scale(log["time"])
            if complete:
                layout.mark_complete(file)

    def _in_memory(self, events: Iterable[FiredEvent], reason: str | None) -> Run:
        values = dict(zip(self._units, self._values[:, : self.written]))
        return Run(
            self._units,
            replace(layout.about_of(self._metadata, reason), warnings=tuple(self.warnings)),
            samples=self.written,
            step_s=self.step_s,
            events=events,
            case=self._metadata.get("case") or "",
            arrays=(self._time(0, self.written), values),
            doubts=self.doubts,
            check=self.check,
        )
