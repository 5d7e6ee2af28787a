"""What run files and sweep files have in common, as docs/results.md describes it.

A writer lays every dataset out, contiguous, and closes the file. It then writes plain bytes at
the datasets' offsets, so that no HDF5 metadata is in flight when a process is killed.
"""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ... import __version__
from ...errors import InputError
from ...limits import check_limit
from ...output import check_hdf5_path, check_writable, partial_path, write_failure
from ...text import PathLike, check_readable

FORMAT_VERSION = 1
RUN_FORMAT, SWEEP_FORMAT = "tieline run", "tieline sweep"
SIGNATURE = b"\x89HDF\r\n\x1a\n"
REASON_BYTES = 2048
KILLED = "it is still being written, or its process was killed"

_RESERVED = ("time", "scenario", "status", "about", "events", "failures", ".")
_ESCAPED = re.compile(r"[%/\x00-\x1f]")
_REFERENCE_LISTS = h5py.vlen_dtype(h5py.ref_dtype)
_TEXT = h5py.string_dtype()
_TYPES = {
    name: (h5py.h5t.py_create(dtype, logical=True), h5py.h5t.py_create(dtype))
    for name, dtype in ((b"units", _TEXT), (b"DIMENSION_LIST", _REFERENCE_LISTS))
}


@dataclass(frozen=True)
class About:
    """What a result says of itself. `reason` tells why it is incomplete."""

    title: str = ""
    frequency_hz: float = 0.0
    settings: Mapping[str, Any] | None = None
    complete: bool = True
    reason: str = ""
    identity: str = ""
    warnings: tuple[str, ...] = ()
    case_warnings: int = 0  # so many of the first warnings are from reading the case


def dataset_name(name: str) -> str:
    """A signal's name in the file: itself, but for %XX in place of what HDF5 cannot hold."""
    escaped = _ESCAPED.sub(lambda match: f"%{ord(match[0]):02X}", storable(name))
    return f"%{ord(name[0]):02X}{name[1:]}" if name in _RESERVED else escaped


def storable(text: str) -> str:
    return text.encode("utf-8", "replace").decode().replace("\x00", " ")


def to_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        return item.tolist() if hasattr(item, "tolist") else str(item)

    return json.dumps(value, default=plain)


def about_of(metadata: Mapping[str, Any], reason: str | None = None) -> About:
    """The description of a result in memory: complete unless there is a `reason`."""
    return About(
        metadata.get("title") or "",
        float(metadata.get("frequency_hz") or 0),
        json.loads(to_json(metadata.get("settings") or {})),
        reason is None,
        reason or "",
        warnings=tuple(metadata.get("warnings") or ()),
    )


def write_texts(group: h5py.Group, name: str, texts: Iterable[str]) -> h5py.Dataset:
    values = np.array([storable(text) for text in texts], dtype=object)
    return group.create_dataset(name, data=values, dtype=h5py.string_dtype())


def replace_texts(group: h5py.Group, name: str, texts: Iterable[str]) -> None:
    group.pop(name, None)
    write_texts(group, name, texts)


def read_texts(dataset: h5py.Dataset) -> list[str]:
    return list(dataset.asstr()[()])


def reserve(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """A dataset that has its place in the file, with nothing written there yet."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    plan.set_obj_track_times(False)
    space = h5py.h5s.create_simple(shape)
    kind = h5py.h5t.py_create(np.dtype(dtype))
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=plan))


def dimension_list(scales: Iterable[h5py.Dataset]) -> np.ndarray:
    """The attribute DIMENSION_LIST, which names a dataset's axes.

    HDF5's own call also keeps a list on the axis, which takes quadratic time and overflows at
    about 4,000 datasets. Readers do not need that list.
    """
    references = [scale.ref for scale in scales]
    lists = np.empty(len(references), dtype=_REFERENCE_LISTS)
    for k, reference in enumerate(references):
        lists[k] = np.array([reference], dtype=h5py.ref_dtype)
    return lists


def describe(dataset: h5py.Dataset, name: str, unit: str, axes: np.ndarray | None = None) -> None:
    _attach(dataset, b"units", np.array(storable(unit), _TEXT))
    if name != dataset_name(name):
        dataset.attrs["long_name"] = storable(name)
    if axes is not None:
        _attach(dataset, b"DIMENSION_LIST", axes)


def _attach(dataset: h5py.Dataset, name: bytes, value: np.ndarray) -> None:
    """A new attribute, at a third of the cost of `attrs`: a run may have thousands."""
    stored, in_memory = _TYPES[name]
    space = h5py.h5s.create_simple(value.shape)
    h5py.h5a.create(dataset.id, name, stored, space).write(value, mtype=in_memory)


@contextmanager
def laying_out(
    path: Path, kind: str, metadata: Mapping[str, Any], size: int
) -> Iterator[h5py.File]:
    """Create the partial file of `path`, with what every result holds, for `size` bytes of data."""
    check_limit("output_bytes", size, str(path))
    partial = check_writable(partial_path(check_hdf5_path(path)))
    case = metadata.get("case") or ""
    case = storable(case() if callable(case) else case)
    try:
        partial.unlink(missing_ok=True)
        needed, free = size + len(case) + (1 << 16), shutil.disk_usage(path.parent).free
        if needed > free:
            raise InputError(
                f"the result needs {needed / 1e6:,.1f} MB, and the disk has {free / 1e6:,.1f} MB",
                "Record less, free some space, or write elsewhere.",
                str(path),
            )
        with open(partial, "w+b") as raw, h5py.File(raw, "w") as file:
            file.attrs["format"] = kind
            file.attrs["format_version"] = FORMAT_VERSION
            file.attrs["tieline_version"] = __version__
            file.attrs["identity"] = uuid.uuid4().hex
            file.attrs["title"] = storable(metadata.get("title") or "")
            file.attrs["frequency_hz"] = float(metadata.get("frequency_hz") or 0)
            file.attrs["complete"] = 0
            file.attrs["case_warnings"] = metadata.get("case_warnings", 0)
            file["about/case"] = case
            file["about/settings"] = to_json(metadata.get("settings") or {})
            file["about/reason"] = np.array(KILLED, dtype=f"S{REASON_BYTES}")
            write_texts(file, "about/warnings", metadata.get("warnings") or ())
            yield file
    except (OSError, RuntimeError) as error:
        with suppress(OSError):
            partial.unlink()
        raise write_failure(path, error) from None


def write_reason(partial: Path, offset: int, reason: str) -> None:
    """Say why a file is incomplete, in room that it already has: this works on a full disk."""
    with suppress(OSError), open(partial, "r+b") as file:
        file.seek(offset)
        file.write(storable(reason).encode()[:REASON_BYTES].ljust(REASON_BYTES, b"\x00"))


@contextmanager
def amending(partial: Path, size: int) -> Iterator[h5py.File]:
    """Open a partial file to add about `size` bytes, once the disk has shown that it has room.

    A write that failed inside HDF5 would leave the whole file unreadable.
    """
    with open(partial, "r+b", buffering=0) as raw:
        end = raw.seek(0, os.SEEK_END)
        try:
            ballast = memoryview(bytes(size + (1 << 16)))
            while ballast:
                ballast = ballast[raw.write(ballast) :]
        finally:
            raw.truncate(end)
    with open(partial, "r+b") as stream, h5py.File(stream, "r+") as file:
        yield file


def mark_complete(file: h5py.File) -> None:
    file["about/reason"][()] = b""
    file.attrs.modify("complete", 1)


@contextmanager
def reading(path: PathLike, identity: str = "", kind: str = "") -> Iterator[h5py.File]:
    """Open a result file, saying so if it is foreign, cut short, newer, damaged or replaced."""
    size = check_readable(path).st_size
    place = str(path)
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise _unopenable(path, size, error) from None
    try:
        with file:
            _check_format(file, place)
            if kind and file.attrs["format"] != kind:
                raise InputError(f"this is not a {kind}", "Choose another file.", place)
            if identity and file.attrs["identity"] != identity:
                cause = "the file was replaced after this result was opened"
                raise InputError(cause, "Open it again, or give each run its own file.", place)
            yield file
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        cause = f"the result file is damaged ({str(error)[:120]})"
        raise InputError(cause, "Copy it again, or repeat the run.", place) from None


def _check_format(file: h5py.File, place: str) -> None:
    if str(file.attrs.get("format")) not in (RUN_FORMAT, SWEEP_FORMAT):
        raise InputError(
            "this HDF5 file is foreign: it is not a tieline result",
            "Name a file that tieline run or tieline sweep wrote.",
            place,
        )
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"the file has the newer format version {version}; this tieline reads up to version"
            f" {FORMAT_VERSION}",
            "Upgrade tieline.",
            place,
        )


def _unopenable(path: PathLike, size: int, error: OSError) -> InputError:
    place = str(path)
    try:
        with open(path, "rb") as file:
            start = file.read(len(SIGNATURE))
    except OSError as refusal:
        cause = f"the file cannot be read: {refusal.strerror}"
        return InputError(cause, "Check its permissions.", place)
    if not SIGNATURE.startswith(start):
        cause = "this file is foreign: it is not HDF5, so it is not a tieline result"
        return InputError(cause, "Name a result (.h5) or a recording (.cfg, .cff, .csv).", place)
    if "truncated" in str(error) or size < 128:
        whole = re.search(r"stored_eof = (\d+)", str(error))
        count = f"{size:,} of {int(whole[1]):,} bytes" if whole else f"{size:,} bytes"
        cause = f"the file is truncated: it has only {count}"
        return InputError(cause, "Copy it again, or repeat the run.", place)
    if "lock" in str(error) or "already open" in str(error):
        return InputError("another program has the file open", "Close it there.", place)
    return InputError("the result file is damaged", "Copy it again, or repeat the run.", place)


def read_about(file: h5py.File) -> About:
    return About(
        str(file.attrs["title"]),
        float(file.attrs["frequency_hz"]),
        dict(json.loads(file["about/settings"][()])),
        bool(file.attrs["complete"]),
        file["about/reason"][()].decode(errors="ignore"),
        str(file.attrs["identity"]),
        tuple(read_texts(file["about/warnings"]) if "about/warnings" in file else ()),
        int(file.attrs.get("case_warnings", 0)),
    )


def read_case(path: PathLike, identity: str) -> str:
    with reading(path, identity) as file:
        return file["about/case"].asstr()[()]
