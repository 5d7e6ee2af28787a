"""`Sweep`: measures over many scenarios."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from ...errors import InputError, listing, suggest
from ...text import PathLike
from .layout import SWEEP_FORMAT, About, dataset_name, read_about, read_texts, reading
from .remarks import Remarks, logged_lines, read_remarks
from .result import Result, as_list, optional
from .units import unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PENDING, DONE, FAILED = 0, 1, 2
STATUS_WORDS = ("pending", "done", "failed")


class Sweep(Result):
    """`grid["peak(G1.torque_pu)"]` is an array with one axis per varied key, in their order.

    Scenarios that came from a table or from random draws have a single axis instead. A scenario
    that failed or has not run is NaN.

    Attributes:
        axes: the values of each varied key; for a table, its value in each scenario.
        measures: their texts. They match without regard to case and spaces.
        shape: that of each measure.
        is_table: whether the scenarios are rows, not a product of the axes.
        status: for each scenario 0 (pending), 1 (done) or 2 (failed).
        messages: why scenarios failed, by their index in C order.
        doubts: why scenarios are suspect, by the same index.
    """

    _noun = "measure"

    def __init__(
        self,
        units: Mapping[str, str],
        about: About,
        *,
        axes: Mapping[str, np.ndarray],
        is_table: bool,
        values: Sequence[np.ndarray],
        status: np.ndarray,
        messages: Mapping[int, str],
        path: Path | None = None,
        case: str | None = None,
        remarks: Remarks | None = None,
    ) -> None:
        super().__init__(units, about, path, case)
        self.axes, self.is_table = dict(axes), is_table
        self.measures = list(self.units)
        self.status, self.shape = status, status.shape
        self.messages = dict(sorted(messages.items()))
        self._remarks = remarks or Remarks()
        self.doubts, self.warnings = self._remarks.doubts, list(self._remarks.warned)
        self._values = dict(zip(self.measures, values))

    @staticmethod
    def _fold(name: str) -> str:
        return "".join(name.casefold().split())

    def _key(self, key: str) -> str:
        for known in self.axes:
            if known.casefold() == key.casefold():
                return known
        raise InputError(f"the sweep does not vary {key}", suggest(key, self.axes), self._place)

    def __getitem__(self, name: str) -> np.ndarray:
        """A measure, or the values of a varied key."""
        if name not in self and str(name).casefold() in map(str.casefold, self.axes):
            return self.axes[self._key(name)]
        return self._values[self._name(name)]

    @property
    def failed(self) -> np.ndarray:
        """True for each scenario that failed."""
        return self.status == FAILED

    @property
    def suspect(self) -> np.ndarray:
        """True for each scenario that ran to its end, but gave cause to doubt its measures."""
        marks = np.zeros(self.shape, bool)
        marks.flat[list(self.doubts)] = True
        return marks

    def warnings_of(self, index: int) -> list[str]:
        """The warnings that concern one scenario, counted in C order."""
        return [
            warning
            for warning, spans in self._remarks.warned.items()
            if any(first <= index < end for first, end in spans)
        ]

    def _warnings_in_words(self) -> list[str]:
        """Each with its scenarios, unless it concerns them all."""
        worded = []
        for warning, spans in self._remarks.warned.items():
            which = listing((a if b == a + 1 else f"{a} to {b - 1}" for a, b in spans), 5)
            plural = "s" * (len(spans) > 1 or spans[0][1] > spans[0][0] + 1)
            of_all = spans == [[0, self.status.size]]
            worded.append(warning if of_all else f"in scenario{plural} {which}, {warning}")
        return worded

    def scenario(self, index: int) -> dict[str, Any]:
        """The varied values of one scenario, counted in C order, ready for `Case.set`."""
        columns = self._columns(np.array([index]))
        return {key: column.tolist()[0] for key, column in columns.items()}

    def _columns(self, indices: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each varied key in each of the given scenarios."""
        if self.is_table or not self.axes:
            return {key: values[indices] for key, values in self.axes.items()}
        positions = np.unravel_index(indices, self.shape)
        return {key: values[at] for (key, values), at in zip(self.axes.items(), positions)}

    def percentile(self, measure: str, percent: float | Sequence[float]) -> Any:
        """Percentiles (0 to 100) of a measure over the scenarios that have a value."""
        levels = np.asarray(percent, float)
        if not np.all((levels >= 0) & (levels <= 100)):
            raise InputError(f"{percent} is not a percentile", "Give values from 0 to 100.")
        values = self._values[self._name(measure)]
        values = values[np.isfinite(values)]
        found = np.percentile(values, levels) if values.size else levels * np.nan
        return found if levels.ndim else float(found)

    def statistics(self) -> dict[str, dict[str, Any]]:
        """For each measure: unit, min, max, mean, std, percentiles, and where the extremes are."""
        summary: dict[str, dict[str, Any]] = {}
        for name, values in self._values.items():
            known = np.flatnonzero(np.isfinite(values))
            found = values.ravel()[known]
            entry = summary[name] = {"unit": self.units[name], "count": known.size}
            if known.size:
                levels = (2, 5, 50, 95, 98)  # 2 % values are the custom in insulation studies
                entry |= {"min": float(found.min()), "max": float(found.max())}
                entry |= {"mean": float(found.mean()), "std": float(found.std())}
                entry |= dict(zip((f"p{q}" for q in levels), np.percentile(found, levels).tolist()))
                entry["min_at"] = self.scenario(known[found.argmin()])
                entry["max_at"] = self.scenario(known[found.argmax()])
        return summary

    def plot(
        self,
        *measures: str,
        out: PathLike | None = None,
        x: str | None = None,
        kind: str | None = None,
        at: Mapping[str, Any] | None = None,
        limit: float | None = None,
        title: str | None = None,
        show: bool = False,
    ) -> "Figure":
        """Plot measures against the key `x` as "lines", a "map", or their "distribution".

        `at` fixes keys at one value each. Over keys that remain beyond two, the worst value is
        shown. `limit` is drawn as a line. `out` is a PNG, SVG or PDF file, and `show` opens a
        window. Returns the Matplotlib figure.
        """
        from ..plots.plot_sweep import plot_sweep
        from ..plots.style import deliver

        names = self.select(*(name for item in measures for name in as_list(item)))
        return deliver(lambda: plot_sweep(self, names, x, kind, at or {}, limit, title), out, show)

    def to_pandas(self) -> Any:
        """A DataFrame with a row per scenario: the varied keys, the measures and the status.

        If any scenario is suspect, the column `suspect` says which.
        """
        columns = self._columns(np.arange(self.status.size))
        columns |= {name: values.ravel() for name, values in self._values.items()}
        columns["status"] = np.array(STATUS_WORDS)[self.status.ravel()]
        columns |= {"suspect": self.suspect.ravel()} if self.doubts else {}
        frame = optional("pandas").DataFrame(columns)
        frame.attrs["units"] = {key: unit_of(key) for key in self.axes} | self.units
        return frame

    def to_xarray(self) -> Any:
        """A Dataset with one dimension per varied key, or the dimension `scenario`."""
        dims = ["scenario"] if self.is_table else list(self.axes)
        measures = {n: (dims, v, {"units": self.units[n]}) for n, v in self._values.items()}
        measures |= {"suspect": (dims, self.suspect, {})} if self.doubts else {}
        return optional("xarray").Dataset(
            {**measures, "status": (dims, self.status)},
            coords={
                key: ("scenario" if self.is_table else key, values, {"units": unit_of(key)})
                for key, values in self.axes.items()
            },
            attrs={"title": self.title},
        )

    def __repr__(self) -> str:
        title = f" {self.title!r}" if self.title else ""
        size = " x ".join(map(str, self.shape)) or "1"
        state = f", {self.failed.sum()} failed" if self.failed.any() else ""
        state += f", {len(self.doubts)} suspect" if self.doubts else ""
        state += "" if self.complete else ", incomplete"
        return f"<Sweep{title}: {size} scenarios, {len(self.measures)} measures{state}>"


def _read_axis(dataset: h5py.Dataset) -> np.ndarray:
    if dataset.attrs.get("holds") == "json":
        return mixed([json.loads(text) for text in read_texts(dataset)])
    if dataset.dtype.kind == "O":
        return np.array(read_texts(dataset))
    return dataset[()].astype(bool) if dataset.attrs.get("dtype") == "bool" else dataset[()]


def mixed(values: Sequence[Any]) -> np.ndarray:
    """An axis whose values differ in type or are lists."""
    return np.fromiter(values, dtype=object, count=len(values))


def read_sweep(path: Path) -> Sweep:
    with reading(path, kind=SWEEP_FORMAT) as file:
        units = dict(zip(read_texts(file["about/measures"]), read_texts(file["about/units"])))
        status = np.asarray(file["status"][()])
        if "failures" in file:
            failures = file["failures"]
            messages = dict(zip(failures["index"][()].tolist(), read_texts(failures["message"])))
        else:
            messages = dict(map(json.loads, logged_lines(file["about/log"][()].tobytes())))
        return Sweep(
            units,
            read_about(file),
            axes={k: _read_axis(file[dataset_name(k)]) for k in read_texts(file["about/keys"])},
            is_table=bool(file.attrs["table"]),
            values=[np.where(status == DONE, file[dataset_name(m)][()], np.nan) for m in units],
            status=status,
            messages={k: text for k, text in messages.items() if status.flat[k] == FAILED},
            path=path,
            remarks=read_remarks(file, status == DONE),
        )
