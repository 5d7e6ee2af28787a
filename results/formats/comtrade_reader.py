"""Reads COMTRADE records: a .cfg with its .dat, or both in one .cff."""

import io
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...limits import check_limit
from ...text import decode, find_file, read_bytes, read_text, wide_encoding
from ..store.run import FiredEvent, Run
from .comtrade_config import BINARY_FORMS, Config, parse_config, record_type
from .recording import distinct, recording

_SECTION = re.compile(rb"--- *file type *: *(CFG|INF|HDR|DAT)[^\r\n]*?--- *(?:\r\n|\n|\r)?", re.I)
_MISSING_ASCII = 99999
_MISSING_STAMP = 2**32 - 1


class _Samples(NamedTuple):
    numbers: np.ndarray
    stamps: np.ndarray
    analog: np.ndarray  # (samples, channels), as stored; NaN where missing
    status: np.ndarray


def _split_combined(path: Path) -> tuple[Config, bytes, int]:
    """The configuration and the data of a .cff, and the line at which the data begin."""
    content = read_bytes(path)
    if wide_encoding(content):
        content = decode(content, str(path)).encode()
    marks = []
    for mark in _SECTION.finditer(content):
        marks.append(mark)
        if mark[1].upper() == b"DAT":  # binary data may hold anything
            break
    kinds = [mark[1].upper() for mark in marks]
    if b"CFG" not in kinds:
        cause = "this is foreign: it has no line '--- file type: CFG ---'"
        raise InputError(cause, "Name a COMTRADE .cff or .cfg file.", str(path))
    if kinds[-1] != b"DAT":
        raise InputError("the file is truncated before its data", "Copy it again.", str(path))
    at = kinds.index(b"CFG")
    start, end, data = marks[at].end(), marks[at + 1].start(), marks[-1].end()
    text = decode(content[start:end], str(path))
    config = parse_config(text, str(path), content.count(b"\n", 0, start) + 1)
    return config, content[data:], content.count(b"\n", 0, data) + 1


def _check_count(found: int, config: Config, place: str) -> int:
    stated = config.rates[-1][1]
    if found < max(stated, 1):
        cause = f"the data are truncated: there are {found} of {stated} samples"
        raise InputError(cause, "Copy the record again, in binary mode.", place)
    if found > stated > 0:
        warn(f"{place} has {found} samples, of which the {stated} that are declared were read")
    check_limit("memory_bytes", 8 * found * (len(config.analogs) + len(config.statuses)), place)
    return stated or found


def _read_binary(data: bytes, config: Config, place: str) -> _Samples:
    record = np.dtype(record_type(config.form, len(config.analogs), len(config.statuses)))
    count = _check_count(len(data) // record.itemsize, config, place)
    rows = np.frombuffer(data, record, count)
    steps = np.diff(rows["number"].astype(np.int64))
    if np.count_nonzero((steps != 1) & (steps != 0)) > count / 10:
        raise InputError(
            f"the data are not {config.form} samples of the channels that are declared",
            "Check that the .cfg and the .dat belong together, and were copied in binary mode.",
            place,
        )
    with np.errstate(invalid="ignore"):
        analog = rows["analog"].astype(float)
    analog[(analog == BINARY_FORMS[config.form][1]) | np.isinf(analog)] = np.nan
    status = np.unpackbits(rows["status"], axis=1, count=len(config.statuses), bitorder="little")
    stamps = np.where(rows["stamp"] == _MISSING_STAMP, np.nan, rows["stamp"])
    return _Samples(rows["number"].astype(float), stamps, analog, status)


def _parse_line(line: str, width: int, place: str) -> list[float]:
    fields = [field.strip() for field in line.split(",")]
    if len(fields) < width or any(fields[width:]):
        raise InputError(
            f"the sample has {len(fields)} fields, and the configuration declares {width}",
            "The file is truncated, or belongs to another configuration.",
            place,
        )
    values = []
    for k, field in enumerate(fields[:width]):
        try:
            values.append(float(field) if field else math.nan)
        except ValueError:
            values.append(math.inf)
        if field and not math.isfinite(values[-1]):
            cause = f"field {k + 1}, {field[:40]!r}, is not a finite number"
            raise InputError(cause, "Correct it, or leave it empty if it is missing.", place)
    return values


def _read_ascii(data: bytes, config: Config, place: str, first_line: int) -> _Samples:
    text = decode(data, place)
    lines = [(k, line) for k, line in enumerate(text.split("\n"), first_line) if line.strip(" \t,")]
    lines = lines[: _check_count(len(lines), config, place)]
    split = 2 + len(config.analogs)
    width = split + len(config.statuses)
    try:
        joined = io.StringIO("\n".join(line for _, line in lines))
        table = np.loadtxt(joined, delimiter=",", comments=None, ndmin=2)
        if table.shape[1] != width or not np.isfinite(table).all():
            raise ValueError
    except ValueError:  # empty fields, or a fault to be found
        table = np.array([_parse_line(line, width, f"{place}, line {k}") for k, line in lines])
    analog, status = table[:, 2:split], table[:, split:]
    if len(wrong := np.argwhere((status != 0) & (status != 1) & ~np.isnan(status))):
        row, channel = wrong[0]
        cause = f"the status {config.statuses[channel]} is {status[row, channel]:g}"
        raise InputError(cause, "A status is 0 or 1.", f"{place}, line {lines[row][0]}")
    if config.revision > 1991:
        marks = np.array([channel.highest <= _MISSING_ASCII for channel in config.analogs], bool)
        analog[(analog == _MISSING_ASCII) & marks] = np.nan
    return _Samples(table[:, 0], table[:, 1], analog, status)


def _time(samples: _Samples, config: Config, place: str) -> np.ndarray:
    count = len(samples.stamps)
    if all(rate for rate, _ in config.rates):
        if len(jumps := np.flatnonzero(np.diff(samples.numbers) != 1)):
            warn(f"{place}: sample numbers are out of sequence after sample {jumps[0] + 1}")
        # Sample 1 is at time 0, also where a recorder counts from another number.
        first = 1 if len(jumps) else np.nan_to_num(samples.numbers[0], nan=1)
        time, done = np.full(count, (first - 1) / config.rates[0][0]), 1
        for rate, last in config.rates:
            last = max(min(last or count, count), done)
            time[done:last] = time[done - 1] + np.arange(1, last - done + 1) / rate
            done = last
    else:
        time = samples.stamps * config.stamp_s
    wrong = ~np.isfinite(time) | (np.diff(time, prepend=-np.inf) < 0)
    if wrong.any() or count > 1 and time[0] == time[-1]:
        raise InputError(
            f"the time of sample {wrong.argmax() + 1} is missing or out of order",
            "Correct its stamp, or give the sampling rate in the configuration.",
            place,
        )
    return time


def read_comtrade(path: Path, primary: bool = False) -> Run:
    """A record as a run. Values are as recorded, or with `primary` in the primary circuit."""
    if path.suffix.lower() == ".cff":
        config, data, first_line = _split_combined(path)
        place = str(path)
    else:
        if path.suffix.lower() == ".dat":
            path = find_file(path.parent, path.stem + ".cfg")
        config = parse_config(read_text(path), str(path))
        place = str(find_file(path.parent, path.stem + ".dat"))
        data, first_line = read_bytes(place), 1
    if config.form == "ASCII":
        samples = _read_ascii(data, config, place, first_line)
    else:
        samples = _read_binary(data, config, place)
    with np.errstate(all="ignore"):
        time = _time(samples, config, place)
        channels = [
            (channel.scale * stored + channel.offset) * (channel.to_primary if primary else 1.0)
            for channel, stored in zip(config.analogs, samples.analog.T)
        ]
    if missing := np.count_nonzero(np.isnan(samples.analog)):
        warn(f"{place}: {missing} values are marked as missing, and read as NaN")
    names = distinct([channel.name for channel in config.analogs] + config.statuses)
    settings: dict[str, Any] = {
        "format": f"COMTRADE {config.revision} {config.form}",
        "station": config.station,
        "device": config.device,
    }
    events = []
    if config.start:
        settings["start"] = config.start.isoformat()
        trigger_s = (config.trigger - config.start).total_seconds() if config.trigger else math.nan
        if all(rate for rate, _ in config.rates):
            trigger_s += float(time[0])
        if time[0] <= trigger_s <= time[-1]:
            events.append(FiredEvent(trigger_s, "Trigger"))
    ratios = {n: c.to_primary for n, c in zip(names, config.analogs) if c.to_primary != 1}
    if ratios and not primary:
        settings["ratio_to_primary"] = ratios
    return recording(
        path,
        time,
        names,
        [channel.unit for channel in config.analogs] + [""] * len(config.statuses),
        [*channels, *np.ascontiguousarray(samples.status.T, float)],
        title=", ".join(filter(None, [config.station, config.device])),
        frequency_hz=config.frequency_hz,
        settings=settings,
        events=events,
    )
