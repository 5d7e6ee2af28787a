"""`Run`: the waveforms of one simulation or recording."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...text import PathLike
from .layout import About, dataset_name, read_about, read_texts, reading
from .result import Result, as_list, optional
from .step_check import StepCheck

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..measures.comparison import Comparison

BLOCK_VALUES = 1 << 20  # read at a time when a file is streamed


@dataclass(frozen=True)
class FiredEvent:
    """An event that happened: when, its name, what it did and what triggered it."""

    time_s: float
    name: str = ""
    action: str = ""
    reason: str = ""


class Run(Result):
    """Signals against time. `run["G1.torque_pu"]` is an array, read when it is asked for.

    Attributes:
        time: seconds.
        signals: their names. Names match without regard to case.
        events: what happened, in order.
        samples: the length of each array.
        step_s: the sampling interval, or None where it varies.
        doubts: why the result is suspect, each with its place and time.
        check: what `check=True` found, as a `StepCheck`; else None.
    """

    def __init__(
        self,
        units: Mapping[str, str],
        about: About,
        *,
        samples: int,
        step_s: float | None,
        events: Iterable[FiredEvent] = (),
        path: Path | None = None,
        case: Any = None,
        arrays: tuple[np.ndarray, Mapping[str, np.ndarray]] | None = None,
        doubts: Iterable[str] = (),
        check: StepCheck | None = None,
    ) -> None:
        """`arrays` is (time, values by name); without it they come from the file at `path`."""
        super().__init__(units, about, path, case)
        self.signals = list(self.units)
        self.samples, self.step_s = samples, step_s
        self.events = list(events)
        self.doubts, self.check = list(doubts), check
        self._arrays = arrays

    @property
    def suspect(self) -> bool:
        """Whether the run gave cause to doubt its result; `doubts` says why."""
        return bool(self.doubts)

    @property
    def step_error(self) -> dict[str, float]:
        """By signal, the largest error from the step over its peak; empty if not checked."""
        return self.check.step_error if self.check else {}

    @contextmanager
    def _columns(self, names: Sequence[str | None]) -> Iterator[list[Any]]:
        """Arrays or datasets to slice, for names as the run spells them; None is time."""
        if self._arrays is not None:
            time, values = self._arrays
            yield [time if name is None else values[name] for name in names]
        else:
            assert self._file is not None
            with reading(self._file, self._identity) as file:
                yield [file["time" if name is None else dataset_name(name)] for name in names]

    def _read(self, name: str | None, rows: slice = slice(None)) -> np.ndarray:
        with self._columns([name]) as (column,):
            return column[slice(*rows.indices(self.samples))]

    @cached_property
    def time(self) -> np.ndarray:
        return self._read(None)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.time if name == "time" and name not in self else self._read(self._name(name))

    def _span(self) -> tuple[float, float]:
        """The first and last time, without reading those between."""
        with self._columns([None]) as (time,):
            return (float(time[0]), float(time[self.samples - 1])) if self.samples else (0.0, 0.0)

    def _rows(self, from_s: float | None = None, to_s: float | None = None) -> range:
        """The samples that cover a window of time."""
        with self._columns([None]) as (time,):
            first = 0 if from_s is None else bisect_right(time, from_s, 0, self.samples) - 1
            last = self.samples if to_s is None else bisect_left(time, to_s, 0, self.samples) + 1
        return range(max(first, 0), min(last, self.samples))

    def _blocks(
        self, names: Sequence[str], rows: range | None = None
    ) -> Iterator[list[np.ndarray]]:
        """Time and the named signals in successive blocks, so that no signal is held whole."""
        rows = range(self.samples) if rows is None else rows
        size = max(BLOCK_VALUES // (len(names) + 1), 256)
        with self._columns([None, *names]) as columns:
            for start in range(rows.start, rows.stop, size):
                yield [column[start : min(start + size, rows.stop)] for column in columns]

    def measure(
        self, expression: str, *, from_s: float | None = None, to_s: float | None = None
    ) -> Any:
        """Evaluate a measure such as "min(rms(island.va_kv))", within a window of time.

        The value is a float; or a `Waveform`, with `time`, `values` and `unit`, for "rms(x)" and
        its like; or a dict of columns for a table such as "harmonics(x)".
        """
        from ..measures.measures import Formula

        return Formula(expression).on(self, from_s, to_s)

    def plot(
        self,
        *signals: str,
        out: PathLike | None = None,
        overlay: "Run | Sequence[Run]" = (),
        labels: Sequence[str] | None = None,
        from_s: float | None = None,
        to_s: float | None = None,
        title: str | None = None,
        show: bool = False,
    ) -> "Figure":
        """Plot signals, patterns or expressions in panels by unit, with the events marked.

        `overlay` adds other runs, which `labels` name, this one first. `out` is a PNG, SVG or PDF
        file, and `show` opens a window. Returns the Matplotlib figure.
        """
        from ..plots.plot_run import plot_runs
        from ..plots.style import deliver

        runs = [self, overlay] if isinstance(overlay, Run) else [self, *overlay]
        wanted = [name for item in signals for name in as_list(item)]
        return deliver(lambda: plot_runs(runs, wanted, labels, from_s, to_s, title), out, show)

    def compare(
        self,
        reference: "Run | PathLike",
        signals: str | Iterable[str] | Mapping[str, str] = (),
        *,
        from_s: float | None = None,
        to_s: float | None = None,
        shift_s: float = 0.0,
    ) -> "Comparison":
        """The error of each signal against another result or a recording.

        `signals` are patterns, or a mapping from names here to names in the reference; the
        default is every name that both have. `shift_s` is added to the reference's time.
        """
        from ..measures.comparison import compare
        from .opening import open_run

        other = reference if isinstance(reference, Run) else open_run(reference)
        return compare(self, other, signals, from_s, to_s, shift_s)

    def to_pandas(self, *signals: str) -> Any:
        """A DataFrame indexed by time, of all signals or those that match."""
        pandas = optional("pandas")
        columns = {name: self[name] for name in self.select(*signals)}
        frame = pandas.DataFrame(columns, index=pandas.Index(self.time, name="time"))
        frame.attrs["units"] = {name: self.units[name] for name in columns}
        return frame

    def to_xarray(self, *signals: str) -> Any:
        """A Dataset on the axis `time`, of all signals or those that match."""
        return optional("xarray").Dataset(
            {n: ("time", self[n], {"units": self.units[n]}) for n in self.select(*signals)},
            coords={"time": ("time", self.time, {"units": "s"})},
            attrs={"title": self.title, "frequency_hz": self.frequency_hz},
        )

    def __repr__(self) -> str:
        title = f" {self.title!r}" if self.title else ""
        state = "" if self.complete else ", incomplete"
        state += ", suspect" if self.suspect else ""
        return f"<Run{title}: {len(self.signals)} signals, {self.samples} samples{state}>"


def _read_check(text: bytes) -> StepCheck:
    stored = json.loads(text)  # a later release may store more
    return StepCheck(**{field.name: stored[field.name] for field in fields(StepCheck)})


def read_run(path: Path) -> Run:
    with reading(path) as file:
        events = []
        if "events" in file:
            log = file["events"]
            texts = [read_texts(log[key]) for key in ("name", "action", "reason")]
            events = [FiredEvent(*row) for row in zip(log["time"][()].tolist(), *texts)]
        samples = int(file["about/samples_written"][()])
        if not 0 <= samples <= len(file["time"]):
            raise ValueError("the count of samples is wrong")
        about = file["about"]
        return Run(
            dict(zip(read_texts(file["about/signals"]), read_texts(file["about/units"]))),
            read_about(file),
            samples=samples,
            step_s=float(file.attrs["step_s"]),
            events=events,
            path=path,
            doubts=read_texts(about["doubts"]) if "doubts" in about else (),
            check=_read_check(about["check"][()]) if "check" in about else None,
        )
