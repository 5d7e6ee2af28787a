"""Writes COMTRADE as relay test sets expect it.

The default is the 1999 revision in ASCII, with CR LF, one sampling rate, 16-bit values over each
channel's own range, primary quantities, and names within the standard's lengths.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import InputError
from ...limits import check_limit
from ...output import replacing
from ..plots.curves import warn_of_aliases
from ..store.run import Run
from .comtrade_config import BINARY_FORMS, record_type
from .recording import distinct, recording

_HIGHEST = {"ASCII": 2**15 - 1, "BINARY": 2**15 - 1, "BINARY32": 2**31 - 1}
_NAME_LENGTH, _UNIT_LENGTH = 64, 32
_MOST_STAMP = 2**32 - 2
_SWITCH_NAME = re.compile(r"[._](closed|open|trip|tripped|picked_up|pickup)(_?[abcn])?$", re.I)


@dataclass
class _Channel:
    name: str
    low: float = np.inf
    high: float = -np.inf
    two_valued: bool = True
    scale: float = 1.0
    offset: float = 0.0


def _survey(run: Run, names: Sequence[str], form: str) -> tuple[list[_Channel], list[_Channel]]:
    """The analogue channels, with their scales, and the status channels."""
    channels = [_Channel(name) for name in names]
    for _, *columns in run._blocks(names):
        for channel, values in zip(channels, columns):
            known = values[np.isfinite(values)]
            channel.low = float(known.min(initial=channel.low))
            channel.high = float(known.max(initial=channel.high))
            channel.two_valued &= bool(((values == 0) | (values == 1)).all())
    recorded = str(run.settings.get("format")).startswith("COMTRADE")
    analogs, statuses = [], []
    for c in channels:
        switches = c.low < c.high or recorded or _SWITCH_NAME.search(c.name)
        if c.two_valued and switches and not run.units[c.name]:
            statuses.append(c)
            continue
        analogs.append(c)
        if c.low > c.high:
            c.low = c.high = 0.0
        if form != "FLOAT32":
            c.offset = c.low / 2 + c.high / 2
            # Many readers work in single precision: a finer count than that would be a pretence.
            finest = max(abs(c.low), abs(c.high)) * (2**-22 if form != "BINARY32" else 2**-50)
            c.scale = max((c.high / 2 - c.low / 2) / _HIGHEST[form], finest) or 1.0
    return analogs, statuses


def _resampled(run: Run, names: Sequence[str], rate_hz: float) -> Run:
    from scipy.interpolate import CubicSpline
    from scipy.signal import butter, sosfiltfilt

    if not 0 < rate_hz < np.inf:
        raise InputError(f"{rate_hz} Hz is not a sampling rate", "Give one such as 4800.")
    known, first = np.unique(run.time, return_index=True)
    count = (known[-1] - known[0]) * rate_hz + 1 + 1e-9
    check_limit("memory_bytes", 8 * count * (len(names) + 1))
    time = known[0] + np.arange(int(count)) / rate_hz
    channels = []
    for name in names:
        values = run[name][first]
        if not run.units[name] and np.isin(values, (0, 1)).all():
            values = values[known.searchsorted(time + 1e-9 / rate_hz, "right") - 1]
        elif len(values) < 4 or not np.isfinite(values).all():
            values = np.interp(time, known, values)
        else:
            if run.step_s and rate_hz * run.step_s < 0.99:  # stop aliases, without a delay
                low_pass = butter(8, 0.4 * rate_hz, fs=1 / run.step_s, output="sos")
                padding = min(int(30 / (rate_hz * run.step_s)), len(values) - 1)
                values = sosfiltfilt(low_pass, values, padlen=padding)
            values = CubicSpline(known, values)(time)
        channels.append(values)
    return recording(
        run.path or Path(),
        time,
        names,
        [run.units[name] for name in names],
        channels,
        title=run.title,
        frequency_hz=run.frequency_hz,
        settings=run.settings,
        events=run.events,
    )


def _field(text: str, revision: int, longest: int = _NAME_LENGTH) -> str:
    """Text that stays within its field: no commas, line ends or section marks; ASCII in 1999."""
    if revision < 2013:
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in letters if not unicodedata.combining(c))
        text = text.encode("ascii", "replace").decode()
    text = "".join(c if c.isprintable() else " " for c in text.replace(",", ";"))
    return re.sub("-{3,}", "--", text).strip()[:longest].strip()


class _Record:
    def __init__(self, run: Run, names: Sequence[str], revision: int, form: str) -> None:
        self.run, self.revision, self.form = run, revision, form
        self.analogs, self.statuses = _survey(run, names, form)
        self.first_s, last_s = run._span()
        span_us = (last_s - self.first_s) * 1e6
        self.stamp_us = 1.0
        if run.step_s is None:  # the stamps alone carry the time, so they get all their digits
            self.stamp_us = 10.0 ** np.ceil(np.log10(max(span_us, 1) / _MOST_STAMP))
        elif span_us > _MOST_STAMP or abs(run.step_s * 1e6 - round(run.step_s * 1e6)) > 1e-9:
            self.stamp_us = run.step_s * 1e6

    def _channel_lines(self) -> Iterator[str]:
        channels = self.analogs + self.statuses
        names = distinct([_field(c.name, self.revision) for c in channels], _NAME_LENGTH)
        ratios = self.run.settings.get("ratio_to_primary", {})
        for k, (channel, name) in enumerate(zip(channels, names)):
            element, _, quantity = channel.name.rpartition(".")
            phase = re.match(r"[vi]([abcn])(_|$)", quantity, re.I)
            where = f"{name},{phase[1].upper() if phase else ''},{_field(element, self.revision)}"
            if k >= len(self.analogs):
                yield f"{k - len(self.analogs) + 1},{where},0"
                continue
            unit = _field(self.run.units[channel.name], self.revision, _UNIT_LENGTH) or "none"
            limits = f"{channel.low:.7g},{channel.high:.7g}"
            if self.form != "FLOAT32":
                limits = f"{-_HIGHEST[self.form]},{_HIGHEST[self.form]}"
            ratio = f"{ratios[channel.name]:g},1,S" if channel.name in ratios else "1,1,P"
            yield f"{k + 1},{where},{unit},{channel.scale!r},{channel.offset!r},0,{limits},{ratio}"

    def configuration(self) -> bytes:
        run = self.run
        start = datetime.fromisoformat(run.settings.get("start", "2000-01-01"))
        trigger_s = max(run.events[0].time_s - self.first_s, 0) if run.events else 0
        rates = ["1", f"{1 / run.step_s:.15g},{run.samples}"] if run.step_s else []
        lines = [
            f"{_field(run.title, self.revision)},tieline,{self.revision}",
            f"{len(self.analogs + self.statuses)},{len(self.analogs)}A,{len(self.statuses)}D",
            *self._channel_lines(),
            f"{run.frequency_hz:.15g}",
            *(rates or ["0", f"0,{run.samples}"]),
            *(f"{start + timedelta(0, s):%d/%m/%Y,%H:%M:%S.%f}" for s in (0, trigger_s)),
            self.form,
            f"{self.stamp_us:.15g}",
            *(["0,0", "F,0"] if self.revision == 2013 else []),  # UTC; no clock to rely on
        ]
        return "".join(f"{line}\r\n" for line in lines).encode()

    def write_data(self, file: BinaryIO) -> None:
        split, done = len(self.analogs), 0
        scales = np.array([channel.scale for channel in self.analogs])
        offsets = np.array([channel.offset for channel in self.analogs])
        for time, *columns in self.run._blocks([c.name for c in self.analogs + self.statuses]):
            values = np.column_stack(columns)
            stored, status = (values[:, :split] - offsets) / scales, values[:, split:]
            if self.form != "FLOAT32":
                missing = 99999 if self.form == "ASCII" else BINARY_FORMS[self.form][1]
                counts = np.rint(stored).clip(-_HIGHEST[self.form], _HIGHEST[self.form])
                stored = np.where(np.isfinite(stored), counts, missing)
            numbers = done + 1 + np.arange(len(time))
            stamps = np.rint((time - self.first_s) * 1e6 / self.stamp_us)
            done += len(time)
            if self.form == "ASCII":
                table = np.column_stack([numbers, stamps, stored, status]).astype(np.int64)
                line = ",".join(["%d"] * table.shape[1]) + "\r\n"
                file.write("".join(line % tuple(row) for row in table.tolist()).encode())
            else:
                rows = np.zeros(len(time), record_type(self.form, split, len(self.statuses)))
                rows["number"], rows["stamp"], rows["analog"] = numbers, stamps, stored
                bits = np.packbits(status.astype(bool), axis=1, bitorder="little")
                rows["status"][:, : bits.shape[1]] = bits
                file.write(rows.tobytes())

    def combined_heading(self) -> bytes:
        kind = self.form
        if kind != "ASCII":
            record = np.dtype(record_type(kind, len(self.analogs), len(self.statuses)))
            kind += f": {record.itemsize * self.run.samples}"
        marks = [f"--- file type: {name} ---\r\n" for name in ("CFG", "INF", "HDR", f"DAT {kind}")]
        return marks[0].encode() + self.configuration() + "".join(marks[1:]).encode()


def write_comtrade(
    run: Run,
    path: Path,
    names: Sequence[str],
    revision: int | None = None,
    data: str | None = None,
    rate_hz: float | None = None,
) -> None:
    form, combined = (data or "ascii").upper(), path.suffix.lower() == ".cff"
    if form != "ASCII" and form not in BINARY_FORMS:
        raise InputError(f"{data} is no type of data", "Choose ascii, binary, binary32 or float32.")
    needs_2013 = combined or form.endswith("32")
    revision = revision or (2013 if needs_2013 else 1999)
    if revision not in (1999, 2013) or needs_2013 and revision != 2013:
        raise InputError(
            f"this record cannot be written in revision {revision}",
            "Choose 1999 or 2013. A .cff file and 32-bit data need 2013.",
        )
    if not (run.samples and names):
        raise InputError("there are no samples to export", "Repeat the run.", run._place)
    warn_of_aliases(run, names)
    record = _Record(
        run if rate_hz is None else _resampled(run, names, rate_hz), names, revision, form
    )
    with replacing(path) as partial, open(partial, "wb") as file:
        file.write(record.combined_heading() if combined else record.configuration())
        if combined:
            record.write_data(file)
            return
        file.flush()
        data_path = path.with_suffix(".DAT" if path.suffix.isupper() else ".dat")
        with replacing(data_path) as data_partial, open(data_partial, "wb") as data_file:
            record.write_data(data_file)
