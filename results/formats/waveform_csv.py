"""Reads waveforms from CSV, as oscilloscopes, meters and spreadsheets save them.

The data are the rows from the first one that has a time and a value. The row above names the
columns, with a row of units between them in some makes; anything higher is a title or settings.
"""

import re
from datetime import datetime
from pathlib import Path

import numpy as np

from ...errors import InputError, listing, warn
from ...table import Table, is_number, read_rows
from ..measures.cycles import cycle_frequencies
from ..measures.waveform import Waveform
from ..store.run import Run
from ..store.units import unit_of
from .recording import distinct, recording

_SECONDS = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPELLINGS = {"volt": "V", "volts": "V", "amp": "A", "amps": "A", "ampere": "A", "amperes": "A"}
_SPELLINGS |= {"second": "s", "seconds": "s", "sec": "s", "µs": "us", "μs": "us", "°": "deg"}
_SPELLINGS |= {u.lower(): u for u in [*_SECONDS, "V", "kV", "mV", "A", "kA", "mA", "Hz", "pu", "W"]}
_SPELLINGS |= {u.lower(): u for u in ["kW", "MW", "var", "kvar", "Mvar", "deg", "%", "rpm"]}
_SPELLINGS |= dict.fromkeys(["-", "–", "none"], "")
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_TIME_NAME = re.compile(r"(t|time|times|tempo|tiempo|temps|zeit|timestamp|x-axis)(_\w+)?", re.I)
_CLOCK = re.compile(r"(?:(\S+)[ T])?(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[-+]\d\d:?\d\d)?")


def _unit(text: str) -> str | None:
    return _SPELLINGS.get(text.strip("()[] ").lower())


def _is_unit_row(row: list[str]) -> bool:
    """Whether a row under the names holds their units, of which some may be unknown or dashes."""
    if _unit(row[0]) in _SECONDS and row[0]:
        return True
    return all(_unit(cell) is not None for cell in row)


def _name_and_unit(title: str) -> tuple[str, str]:
    """From `Va (kV)`, `Va [kV]`, `t/ms` or `bus.va_kv`."""
    title = title.translate(_WIDE_BRACKETS)
    if match := re.fullmatch(r"(.+?) *(?:\((.*)\)|\[(.*)\]|/ *(\S+))", title):
        text = match[2] or match[3] or match[4] or ""
        if unit := _unit(text) or match[3] and not match[3].isdigit() and match[3]:
            return match[1], unit
    return title, unit_of(title)


def _is_time(cell: str) -> bool:
    return is_number(cell) or bool(_CLOCK.fullmatch(cell))


def _split(path: Path) -> tuple[list[list[str]], Table]:
    """The rows above the data, and the data under blank headings."""
    rows, lines, delimiter = read_rows(path)
    # Some oscilloscopes put their settings in three columns to the left of the data.
    if len(rows[-1]) > 4 and not any(rows[-1][:3]) and len(rows[0]) > 4 and is_number(rows[0][3]):
        settings = [row[:2] for row in rows if row[0]]
        kept = [k for k, row in enumerate(rows) if row[3:]]
        rows, lines = [rows[k][3:] for k in kept], [lines[k] for k in kept]
        source = [row[1] for row in settings if row[0].lower() == "source" and row[1:]]
        return [*settings, ["time", *source]], _table(path, rows, lines, delimiter)
    while all(not row[0] for row in rows):
        rows = [row[1:] for row in rows]
    for top, row in enumerate(rows):
        if row[1:] and _is_time(row[0]) and any(map(is_number, row[1:])):
            above = rows[top - 1] if top else [""]
            numbered = all(map(is_number, above[1:]))
            numbered &= not _TIME_NAME.fullmatch(_name_and_unit(above[0])[0])
            if above[1:] and (_is_time(above[0]) or numbered and (above[0] or top > 1)):
                top -= 1  # a faulty first sample, which must be reported and not taken for names
            return rows[:top], _table(path, rows[top:], lines[top:], delimiter)
    remedy = "It needs a column of time, and one for each signal."
    raise InputError("the file has no rows of waveform samples", remedy, str(path))


def _table(path: Path, rows: list[list[str]], lines: list[int], delimiter: str) -> Table:
    width = max(map(len, rows))
    for row in rows:
        row += [""] * (width - len(row))
    return Table(str(path), [""] * width, rows, lines, delimiter)


def _numbers(table: Table, column: int) -> np.ndarray:
    cells = table.texts(column)
    if table.delimiter == "," or "," not in table.decimal_marks:
        try:
            values = np.array(cells, float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
    return np.array(table.numbers(column))


def _clock_seconds(table: Table, column: int) -> np.ndarray:
    """Seconds since the first row, from times of day with or without a date."""
    seconds = []
    for row, cell in enumerate(table.texts(column)):
        match = _CLOCK.fullmatch(cell)
        if not match:
            remedy = "Write it as in 2024-03-01 12:00:00.25."
            raise InputError(f"{cell[:40]!r} is not a time", remedy, table.place(row, column))
        if row == 0:
            first_date = match[1]
        days = 0
        if match[1] != first_date:
            try:
                days = (datetime.fromisoformat(match[1]) - datetime.fromisoformat(first_date)).days
            except (ValueError, TypeError):
                remedy = "Write dates as year-month-day, or time in seconds."
                cause = f"the order of day and month in {cell[:40]!r} is unknown"
                raise InputError(cause, remedy, table.place(row, column)) from None
        clock = int(match[2]) * 3600 + int(match[3]) * 60 + float(match[4].replace(",", "."))
        seconds.append(86400 * days + clock)
    return np.round(np.array(seconds) - seconds[0], 9)


def _time(table: Table, column: int, unit: str, scale: Table | None) -> np.ndarray:
    if _CLOCK.fullmatch(table.rows[0][column]):
        time = _clock_seconds(table, column)
    elif scale:
        time = scale.numbers("start")[0] + scale.numbers("increment")[0] * _numbers(table, column)
    elif unit in _SECONDS:
        time = _numbers(table, column) * _SECONDS[unit]
    else:
        cause = f"the column {table.header[column]} is in {unit}, so it is not time"
        raise InputError(cause, "Put time in the first column, or name it time.", table.path)
    backward = np.flatnonzero(np.diff(time) < 0)
    if len(backward) or len(time) > 1 and time[0] == time[-1]:
        row = backward[0] + 1 if len(backward) else 1
        remedy = "Put time in the first column, or name it time, and sort the rows by it."
        raise InputError("time does not advance", remedy, table.place(row, column))
    return time


def _nominal_frequency(time: np.ndarray, channels: list[np.ndarray]) -> float:
    """50 or 60 Hz if a channel is periodic near one of them, and otherwise 0, for unknown."""
    for values in channels[:12]:
        wave = Waveform(time, values, nominal_hz=55.0).between(None, time[0] + 1)
        found = cycle_frequencies(wave)[1]
        if np.isfinite(found).any():
            return 50.0 if np.nanmedian(found) < 55 else 60.0
    return 0.0


def _headings(above: list[list[str]], table: Table) -> tuple[list[str], list[str], Table | None]:
    """The name and unit of each column, and the scale of time where the rows only count it."""
    width = len(table.header)
    unit_row, scale = [], None
    if above[1:] and {"start", "increment"} <= {cell.lower() for cell in above[-2]}:
        values = above[-1] + [""] * len(above[-2])
        scale = Table(table.path, above[-2], [values], [table.lines[0] - 1], table.delimiter)
        unit_row, above = above[-1], [*above[:-2], above[-2][:width]]
    elif above[1:] and above[-2][1:] and _is_unit_row(above[-1]):
        unit_row, above = above[-1], above[:-1]
    else:
        unit_row = next((["", *r[1:]] for r in above if r[0].lower() == "vertical units"), [])
    titles = above[-1] if above and above[-1][1:] else []
    if titles and len(titles) < width:
        row = next(k for k, cells in enumerate(table.rows) if any(cells[len(titles) :]))
        raise InputError(
            f"the row has more cells than the {len(titles)} of the header",
            "Name every column. With decimal commas, separate the cells by semicolons.",
            f"{table.path}, line {table.lines[row]}",
        )
    if len(titles) > width:
        warn(f"{table.path}: there are no values for {listing(titles[width:])}")
    named = [_name_and_unit(title) for title in (titles or [""] * width)[:width]]
    stated = [_unit(cell) or "" for cell in unit_row] + [""] * width
    for k, cell in enumerate(unit_row if not scale else ()):
        if _unit(cell) is None:
            stated[k] = cell.strip("()[] ")
    names = [
        f"ch{name or k}" if not name or name.isdigit() else name
        for k, (name, _) in enumerate(named)
    ]
    return names, [given or unit for given, (_, unit) in zip(stated, named)], scale


def read_waveforms(path: Path) -> Run:
    above, table = _split(path)
    names, units, scale = _headings(above, table)
    table.header[:] = names
    clock = next((k for k, name in enumerate(names) if _TIME_NAME.fullmatch(name)), 0)
    if re.fullmatch(r"n|no\.?|index|samples?|#", names[clock], re.I) and not scale:
        cause = f"the column {names[clock]} counts samples, and none is named time"
        raise InputError(cause, "Add a column of time.", str(path))
    time = _time(table, clock, units[clock], scale)
    columns = []
    for column in range(len(names)):
        if column != clock and any(is_number(row[column]) for row in table.rows):
            columns.append(column)
        elif column != clock and any(row[column] for row in table.rows):
            warn(f"{path}: the column {names[column]} has no numbers, and was left out")
    channels = [_numbers(table, column) for column in columns]
    with np.errstate(all="ignore"):
        frequency = _nominal_frequency(time, channels)
    return recording(
        path,
        time,
        distinct(names[column] for column in columns),
        [units[column] for column in columns],
        channels,
        title="",
        frequency_hz=frequency,
        settings={"format": "CSV"},
    )
