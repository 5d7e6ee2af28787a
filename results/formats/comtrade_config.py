"""The configuration file of a COMTRADE record (IEEE C37.111 of 1991, 1999 and 2013)."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta

from ...errors import InputError

# The type of an analogue value in each binary form, and the value that marks a missing one.
BINARY_FORMS: dict[str, tuple[str, float]] = {
    "BINARY": ("<i2", -(2**15)),
    "BINARY32": ("<i4", -(2**31)),
    "FLOAT32": ("<f4", math.nan),
}
_UNITS = {unit.lower(): unit for unit in ["kV", "kA", "V", "A", "Hz", "pu", "deg", "kW", "kvar"]}
_UNITS |= {"none": "", "-": "", "volts": "V", "amps": "A", "mvar": "Mvar"}


def record_type(form: str, analogs: int, statuses: int) -> list[tuple]:
    """The NumPy type of one sample in a binary data file. Status bits go 16 to a word."""
    return [
        ("number", "<u4"),
        ("stamp", "<u4"),
        ("analog", BINARY_FORMS[form][0], (analogs,)),
        ("status", "u1", (2 * -(-statuses // 16),)),
    ]


@dataclass(frozen=True)
class Analog:
    """A channel whose value is `scale` * stored + `offset`, and `to_primary` times that in the
    primary circuit."""

    name: str
    unit: str
    scale: float
    offset: float
    highest: float
    to_primary: float


@dataclass(frozen=True)
class Config:
    station: str
    device: str
    revision: int
    analogs: list[Analog]
    statuses: list[str]
    frequency_hz: float
    rates: list[tuple[float, int]]  # (hertz, last sample); no rate means that stamps give time
    start: datetime | None
    trigger: datetime | None
    form: str
    stamp_s: float


class _Lines:
    """The lines of a configuration, taken one at a time as fields."""

    def __init__(self, text: str, place: str, first_line: int) -> None:
        numbered = enumerate(text.split("\n"), first_line)
        self.left = [(k, line) for k, line in numbered if line.strip()][::-1]
        self.place, self.line, self.what = place, first_line, ""
        self.fields: list[str] = []

    def fail(self, cause: str, remedy: str = "") -> InputError:
        remedy = remedy or f"This line should give {self.what}."
        return InputError(cause, remedy, f"{self.place}, line {self.line}")

    def take(self, what: str, least: int = 1) -> list[str]:
        self.what = what
        if not self.left:
            raise self.fail(f"the file is truncated before {what}", "Copy it again.")
        self.line, text = self.left.pop()
        self.fields = [field.strip() for field in text.split(",")]
        if len(self.fields) < least:
            raise self.fail(f"{len(self.fields)} fields stand where {least} are needed")
        return self.fields

    def number(self, index: int, default: float | None = None, least: float = -math.inf) -> float:
        text = self.fields[index] if index < len(self.fields) else ""
        if not text and default is not None:
            return default
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and value >= least):
            raise self.fail(f"field {index + 1}, {text[:40]!r}, is not a valid number")
        return value

    def alone(self, what: str, default: float | None = None) -> float:
        if any(self.take(what)[1:]):
            raise self.fail("there are several fields where one number is needed")
        return self.number(0, default, least=0)

    def moment(self, what: str, month_first: bool) -> datetime | None:
        """A date and time, or None where the recorder's clock left none that is valid."""
        date, clock = self.take(what, 2)[:2]
        if clock and ":" not in clock:
            raise self.fail(f"{clock[:40]!r} is not a time of day")
        try:
            day, month, year = map(int, re.split("[/.-]", date))
            if day > 31:
                day, year = year, day
            elif month > 12 or month_first and day <= 12:
                day, month = month, day
            year += 0 if year > 99 else 1900 if year >= 70 else 2000
            hours, minutes, seconds = map(float, clock.split(":"))
            return datetime(year, month, day) + timedelta(0, hours * 3600 + minutes * 60 + seconds)
        except (ValueError, OverflowError):
            return None


def _analog(lines: _Lines, number: int) -> Analog:
    fields = lines.take(f"analogue channel {number}: n,name,phase,circuit,unit,a,b,...", 7)
    if any(fields[13:]):
        raise lines.fail(f"there are {len(fields)} fields, and a channel has at most 13")
    ratio = 1.0
    if len(fields) > 12 and fields[12].upper() == "S":
        ratio = lines.number(10, 1.0) / (lines.number(11, 1.0) or 1.0) or 1.0
    unit = _UNITS.get(fields[4].lower(), fields[4])
    scale, offset, highest = lines.number(5), lines.number(6, 0.0), lines.number(9, 0.0)
    return Analog(fields[1] or f"A{number}", unit, scale, offset, highest, ratio)


def _status(lines: _Lines, number: int) -> str:
    fields = lines.take(f"status channel {number}: n,name,...", 2)
    if any(fields[7:]):
        raise lines.fail("this looks like an analogue channel", "Check the counts on line 2.")
    return fields[1] or f"D{number}"


def parse_config(text: str, place: str, first_line: int = 1) -> Config:
    lines = _Lines(text, place, first_line)
    station, device, year = [*lines.take("the station, the device and the revision"), "", ""][:3]
    counts = ",".join(lines.take("the numbers of channels, as in 8,4A,4D")).replace(" ", "")
    match = re.fullmatch(r"([0-9]{1,7}),([0-9]{1,7})A,([0-9]{1,7})D,*", counts, re.IGNORECASE)
    if not match:
        raise lines.fail("this is foreign: it is not a COMTRADE configuration")
    total, analog_count, status_count = map(int, match.groups())
    if total != analog_count + status_count:
        raise lines.fail(f"{analog_count} and {status_count} channels do not make {total}")
    revision = int(year) if re.fullmatch("[0-9]{4}", year) else 1999 if year else 1991
    if revision > 2013:
        cause = f"the record has the newer COMTRADE revision {revision}"
        raise InputError(cause, "Save it as revision 1999 or 2013.", place)
    analogs = [_analog(lines, k + 1) for k in range(analog_count)]
    statuses = [_status(lines, k + 1) for k in range(status_count)]
    frequency = lines.alone("the line frequency", 0.0)
    # Some recorders leave out the count of sampling rates when there is one.
    omitted = lines.left and lines.left[-1][1].strip(", ").count(",") == 1
    rates: list[tuple[float, int]] = []
    for _ in range(1 if omitted else max(int(lines.alone("the number of sampling rates")), 1)):
        lines.take("a sampling rate and the number of its last sample", 2)
        last = int(lines.number(1, least=rates[-1][1] if rates else 0))
        rates.append((lines.number(0, least=0), last))
    start = lines.moment("the date and time of the first sample", revision == 1991)
    in_nanoseconds = bool(re.search(r"\.\d{7}", lines.fields[1]))
    trigger = lines.moment("the date and time of the trigger", revision == 1991)
    form = lines.take("the type of data: ASCII, BINARY, BINARY32 or FLOAT32")[0].upper()
    if form != "ASCII" and form not in BINARY_FORMS:
        raise lines.fail(f"{form[:40]!r} is no type of data")
    multiplier = lines.alone("the time multiplier", 1.0) if lines.left and revision > 1991 else 1.0
    stamp_s = (multiplier or 1.0) * (1e-9 if in_nanoseconds else 1e-6)
    return Config(
        station,
        device,
        revision,
        analogs,
        statuses,
        frequency,
        rates,
        start,
        trigger,
        form,
        stamp_s,
    )
