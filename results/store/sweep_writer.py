"""Streams a sweep to its file, block by block and in any order, and resumes one."""

import json
import math
import mmap
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError, listing, warn
from ...limits import check_limit
from ...output import check_writable, partial_path, publish, write_failure
from ...text import PathLike
from ..measures.measures import Formula
from . import layout
from .remarks import Remarks, of_all
from .sweep import DONE, FAILED, PENDING, STATUS_WORDS, Sweep, mixed, read_sweep
from .units import unit_of

__all__ = ["DONE", "FAILED", "PENDING", "SweepWriter"]

_MOST_AXES = 32  # HDF5 has no more dimensions
_LOG_BYTES_PER_SCENARIO, _MOST_LOG_BYTES = 600, 1 << 24


class _Log:
    """Lines of JSON in a partial file's dataset of bytes, for as long as there is room."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._end = dataset.id.get_offset() + len(dataset)
        self._next = dataset.id.get_offset() + dataset[()].tobytes().rfind(b"\n") + 1

    def append(self, file: FileIO, line: bytes) -> None:
        if self._next + len(line) <= self._end:
            with suppress(OSError):  # the measures have their room even if a message has none
                file.seek(self._next)
                if file.write(line) == len(line):
                    self._next += len(line)


class SweepWriter:
    """Collects a sweep in `path` + ".partial", or in memory if `path` is None.

    Scenarios are the product of `axes` in C order; with `table`, each key has one value per
    scenario instead. `metadata` is as for `RunWriter`. With `resume`, an interrupted or finished
    sweep at `path` is taken up, provided that its case, settings, axes and measures are the same;
    where there is none, the sweep starts afresh. So keep out of the settings whatever may differ
    between the attempts, such as the number of workers.

    Run the scenarios of `pending()`, `write` them from any thread, then `finish` or `abandon`.
    """

    def __init__(
        self,
        path: PathLike | None,
        *,
        axes: Mapping[str, Iterable[Any]],
        measures: Sequence[str],
        metadata: Mapping[str, Any],
        table: bool = False,
        resume: bool = False,
    ) -> None:
        self.path = None if path is None else check_writable(path)
        self.axes = {key: _axis(key, values) for key, values in axes.items()}
        self.table = table
        self.shape = _shape(self.axes, table)
        self.size = math.prod(self.shape)
        check_limit("scenarios", self.size)
        self._units = {text: _unit(text) for text in measures}
        if len({*self.axes, *measures}) < len(self.axes) + len(measures):
            raise InputError("a measure is given twice", "Give each one once.")
        self._metadata = metadata
        self._messages: dict[int, str] = {}
        self._remarks = of_all(metadata.get("warnings") or (), self.size)
        self._lock = threading.Lock()
        self._finished: Sweep | None = None
        self._values: list[np.ndarray]
        size = self.size * (8 * len(measures) + 2)
        if self.path is None:
            if resume:
                raise InputError("there is no file to resume", "Name the sweep's output with -o.")
            check_limit("memory_bytes", size)
            self._values = list(np.full((len(measures), self.size), np.nan))
            self._status, self._suspect = np.zeros((2, self.size), np.int8)
        elif not (resume and self._resume(self.path)):
            self._set_aside(self.path)
            self._lay_out(self.path, size)
            self._attach(partial_path(self.path))

    def _set_aside(self, path: Path) -> None:
        """Keep an interrupted sweep until this one ends, in case --resume was forgotten."""
        partial = partial_path(path)
        with suppress(InputError, OSError):
            if done := np.count_nonzero(read_sweep(partial).status):
                os.replace(partial, _set_aside_path(path))
                warn(
                    f"starting afresh, though {partial} had {done} scenarios that --resume would"
                    f" have kept. Until this sweep ends they are in {_set_aside_path(path)}."
                )

    def _lay_out(self, path: Path, size: int, finished: bool = False) -> None:
        with layout.laying_out(path, layout.SWEEP_FORMAT, self._metadata, size) as file:
            file.attrs["table"] = int(self.table)
            layout.write_texts(file, "about/keys", self.axes)
            layout.write_texts(file, "about/measures", self._units)
            layout.write_texts(file, "about/units", self._units.values())
            keys = [_write_axis(file, key, values) for key, values in self.axes.items()]
            scales = keys
            if self.table:
                scales = [file.create_dataset("scenario", data=np.arange(self.size))]
            for scale in scales:
                scale.make_scale(scale.name[1:])
            dimensions = layout.dimension_list(scales) if scales else None
            if self.table:
                for key in keys:
                    key.attrs["DIMENSION_LIST"] = dimensions
                file.attrs["coordinates"] = " ".join(k.name[1:] for k in keys if " " not in k.name)
            # Filling the datasets now claims their room on the disk.
            for k, (text, unit) in enumerate(self._units.items()):
                values = self._values[k] if finished else np.full(self.size, np.nan, "<f8")
                dataset = file.create_dataset(
                    layout.dataset_name(text), data=values.reshape(self.shape)
                )
                layout.describe(dataset, text, unit, dimensions)
            states = self._status if finished else np.zeros(self.size, np.int8)
            status = file.create_dataset("status", data=states.reshape(self.shape))
            status.attrs["flag_values"] = np.array([PENDING, DONE, FAILED], np.int8)
            status.attrs["flag_meanings"] = " ".join(STATUS_WORDS)
            layout.describe(status, "", "", dimensions)
            if finished:
                self._seal(file)
            else:
                layout.reserve(file, "about/log", (self._log_bytes,), "u1")
                self._make_room_for_remarks(file)

    @property
    def _log_bytes(self) -> int:
        return min(4096 + _LOG_BYTES_PER_SCENARIO * self.size, _MOST_LOG_BYTES)

    def _make_room_for_remarks(self, file: h5py.File) -> None:
        """The marks have a place each, so that a full log can lose only their reasons."""
        file["about/suspect"] = np.zeros(self.size, np.int8)
        layout.reserve(file, "about/remarks", (self._log_bytes,), "u1")

    def _seal(self, file: h5py.File) -> None:
        self._remarks.write(file)
        failed = sorted(index for index in self._messages if self._status[index] == FAILED)
        file["failures/index"] = np.array(failed, np.int64)
        file["failures/index"].make_scale("index")
        texts = layout.write_texts(file, "failures/message", (self._messages[k] for k in failed))
        texts.dims[0].attach_scale(file["failures/index"])
        layout.mark_complete(file)

    def _finished_copy(self, path: Path) -> Path | None:
        """The finished sweep in a new file without the log, on disk; None if there is no room.

        HDF5 cannot give a dataset's room back, and the partial file stays untouched meanwhile.
        """
        copy = path.with_name(path.name + ".whole")
        try:
            self._lay_out(copy, self.size * (8 * len(self._units) + 1), finished=True)
            with open(partial_path(copy), "r+b") as file:
                os.fsync(file.fileno())
        except (InputError, OSError):
            with suppress(OSError):
                partial_path(copy).unlink()
            return None
        return partial_path(copy)

    def _attach(self, partial: Path) -> None:
        """Map the datasets of the partial file to arrays."""
        with layout.reading(partial) as file:
            has_remarks = "about/suspect" in file
        if not has_remarks:  # a sweep that an earlier release began
            try:
                with layout.amending(partial, self.size + self._log_bytes) as file:
                    self._make_room_for_remarks(file)
                    file["about/remarks"][:] = 0
            except OSError as error:
                raise write_failure(partial, error) from None
        with layout.reading(partial) as file:
            offsets = [file[layout.dataset_name(text)].id.get_offset() for text in self._units]
            status_offset = file["status"].id.get_offset()
            self._reason_offset = file["about/reason"].id.get_offset()
            suspect_offset = file["about/suspect"].id.get_offset()
            self._failure_log, self._remark_log = (
                _Log(file["about/log"]),
                _Log(file["about/remarks"]),
            )
        try:
            self._file = open(partial, "r+b", buffering=0)  # noqa: SIM115
            self._map = mmap.mmap(self._file.fileno(), 0)
        except OSError as error:
            raise write_failure(partial, error) from None
        self._values = [np.frombuffer(self._map, "<f8", self.size, offset) for offset in offsets]
        self._status = np.frombuffer(self._map, np.int8, self.size, status_offset)
        self._suspect = np.frombuffer(self._map, np.int8, self.size, suspect_offset)

    def _resume(self, path: Path) -> bool:
        partial = partial_path(path)
        source = partial if partial.exists() else path
        if not source.exists():
            return False
        earlier = read_sweep(source)
        if differences := self._differences(earlier):
            raise InputError(
                f"cannot resume: this sweep differs from the one in the file in {differences}",
                "Repeat the same command, or drop --resume to start afresh.",
                str(source),
            )
        self._messages = earlier.messages
        self._remarks.update(earlier._remarks)
        if earlier.complete:
            if source == partial:
                publish(partial, path)
            self._finished, self._status = read_sweep(path), earlier.status.ravel()
            return True
        self._attach(source)
        layout.write_reason(source, self._reason_offset, layout.KILLED)
        # After a power cut a status may have reached the disk without its values.
        for values in self._values:
            self._status[(self._status == DONE) & np.isnan(values)] = PENDING
        return True

    def _differences(self, earlier: Sweep) -> str:
        settings = layout.about_of(self._metadata).settings or {}
        found = [
            f"the setting {key}"
            for key in settings.keys() | earlier.settings.keys()
            if settings.get(key) != earlier.settings.get(key)
        ]
        if earlier.case_json != layout.storable(self._metadata.get("case") or ""):
            found.append("the case")
        if earlier.measures != list(self._units):
            found.append("the measures")
        if list(earlier.axes) != list(self.axes) or earlier.is_table != self.table:
            found.append("the varied keys")
        else:
            changed = [k for k, v in self.axes.items() if not np.array_equal(v, earlier.axes[k])]
            found += [f"the values of {key}" for key in changed]
        return listing(sorted(found))

    def pending(self) -> np.ndarray:
        """The indices of the scenarios that have yet to run."""
        return np.flatnonzero(self._status == PENDING)

    def write(
        self,
        indices: Any,
        values: np.ndarray,
        status: Any = DONE,
        messages: Mapping[int, str] | None = None,
        remarks: Remarks | None = None,
    ) -> None:
        """Store a block: `values` is (measures, n), and `status` DONE or FAILED for each.

        `messages` says why scenarios failed, by their index in the whole sweep; `remarks` has the
        doubts of those that are suspect, and the warnings.
        """
        indices = np.asarray(indices, np.intp)
        done = np.asarray(status) == DONE
        block = np.where(done, np.reshape(values, (len(self._units), len(indices))), np.nan)
        with self._lock:
            for index, message in (messages or {}).items():
                self._log(int(index), message)
            self._suspect[indices] = 0
            if remarks is not None:
                self._note(remarks)
            for stored, row in zip(self._values, block):
                stored[indices] = row
            self._status[indices] = status  # last, so that a kill leaves no half-written scenario

    def _log(self, index: int, message: str) -> None:
        self._messages[index] = message
        if self.path:
            self._failure_log.append(self._file, json.dumps([index, message]).encode() + b"\n")

    def _note(self, remarks: Remarks) -> None:
        self._remarks.update(remarks)
        self._suspect[list(remarks.doubts)] = 1
        for line in remarks.lines() if self.path else ():
            self._remark_log.append(self._file, line)

    def _detach(self) -> None:
        with self._lock:
            self._values, self._status = [], self._status.copy()
            self._suspect = self._suspect.copy()
            with suppress(BufferError):  # a traceback may still hold a view; it closes with that
                self._map.close()
            self._file.close()

    def finish(self) -> Sweep:
        """Give the file its name and return the sweep."""
        if self._finished:
            return self._finished
        if pending := len(self.pending()):
            raise ValueError(f"{pending} scenarios are still pending")
        if self.path is None:
            return self._in_memory(None)
        self._remarks = self._remarks.tidied(self._suspect)
        partial, copy = partial_path(self.path), self._finished_copy(self.path)
        self._detach()
        try:
            if copy is None:
                room = sum(64 + 2 * len(text) for text in self._messages.values())
                room += sum(64 + 4 * len(line) for line in self._remarks.lines())
                with layout.amending(partial, room) as file:
                    del file["about/log"], file["about/remarks"], file["about/suspect"]
                    self._seal(file)
            publish(copy or partial, self.path)
            partial.unlink(missing_ok=True)
            _set_aside_path(self.path).unlink(missing_ok=True)
        except OSError as error:
            raise write_failure(self.path, error) from None
        return read_sweep(self.path)

    def abandon(self, reason: str) -> Sweep:
        """Stop early, and return what there is, marked incomplete. The partial file stays."""
        if self._finished:
            return self._finished
        if self.path is None:
            return self._in_memory(reason)
        self._detach()
        layout.write_reason(partial_path(self.path), self._reason_offset, reason)
        return read_sweep(partial_path(self.path))

    def _in_memory(self, reason: str | None) -> Sweep:
        return Sweep(
            self._units,
            layout.about_of(self._metadata, reason),
            axes=self.axes,
            is_table=self.table,
            values=[values.reshape(self.shape) for values in self._values],
            status=self._status.reshape(self.shape),
            messages=self._messages,
            case=self._metadata.get("case") or "",
            remarks=self._remarks.tidied(self._suspect),
        )


def _set_aside_path(path: Path) -> Path:
    return path.with_name(path.name + ".partial.old")


def _unit(measure: str) -> str:
    """The unit of a measure; a study may also store a figure under a plain name."""
    try:
        return Formula(measure).unit
    except InputError:
        return unit_of(measure)


def _axis(key: str, values: Iterable[Any]) -> np.ndarray:
    if not (isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "biufU"):
        items = [item.tolist() if hasattr(item, "tolist") else item for item in values]
        kinds = set(map(type, items))
        alike = kinds <= {int, float} or kinds in ({bool}, {str})
        values = np.array(items) if alike else mixed(json.loads(layout.to_json(items)))
    if not len(values):
        raise InputError(f"{key} is varied over no values", "Give it at least one.")
    return values


def _shape(axes: Mapping[str, np.ndarray], table: bool) -> tuple[int, ...]:
    lengths = tuple(len(values) for values in axes.values())
    if table and len(set(lengths)) != 1:
        raise InputError("the columns of scenarios differ in length", "Fill in every row.")
    if not table and len(lengths) > _MOST_AXES:
        raise InputError(f"a sweep has at most {_MOST_AXES} axes", "Give a table of scenarios.")
    return lengths[:1] if table else lengths


def _write_axis(file: h5py.File, key: str, values: np.ndarray) -> h5py.Dataset:
    name = layout.dataset_name(key)
    if values.dtype.kind == "O":
        dataset = layout.write_texts(file, name, map(layout.to_json, values))
        dataset.attrs["holds"] = "json"
    elif values.dtype.kind == "U":
        dataset = layout.write_texts(file, name, values.tolist())
    elif values.dtype.kind == "b":
        dataset = file.create_dataset(name, data=values.astype(np.int8))
        dataset.attrs["dtype"] = "bool"  # as xarray marks it
    else:
        dataset = file.create_dataset(name, data=values)
    layout.describe(dataset, key, unit_of(key))
    return dataset
