"""Exports of runs and sweeps, chosen by the extension of the output."""

import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ...output import check_writable, replacing
from ...table import write_table
from ..store.result import Result
from ..store.run import Run
from ..store.sweep import Sweep
from ..store.units import unit_of
from .recording import distinct

_ROWS = 4096  # turned into Python numbers at a time
_MAT_NAME_LENGTH, _MAT_BYTES = 63, 2**31
_COMTRADE_OPTIONS = ("revision", "data", "rate_hz")


def export(result: Result, path: Path, names: Sequence[str], options: Mapping[str, Any]) -> Path:
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".mat", ".cfg", ".cff"):
        raise InputError(
            "this is no format to export to", "Use .csv, .mat, .cfg or .cff.", str(path)
        )
    check_writable(path)
    if (
        result._file
        and path.exists()
        and result._file.exists()
        and os.path.samefile(path, result._file)
    ):
        raise InputError("the output is the input", "Choose another name.", str(path))
    given = {key: value for key, value in options.items() if value is not None}
    if unknown := [k for k in given if suffix in (".csv", ".mat") or k not in _COMTRADE_OPTIONS]:
        remedy = f"Only COMTRADE has options: {listing(_COMTRADE_OPTIONS)}."
        raise InputError(f"{unknown[0]} is no option for {suffix}", remedy)
    if isinstance(result, Sweep):
        if suffix == ".csv":
            write_table(path, [*result.axes, *names], _sweep_rows(result, names))
        elif suffix == ".mat":
            _write_mat(result, path, {key: unit_of(key) for key in result.axes}, names)
        else:
            raise InputError(
                "a sweep has no waveforms for COMTRADE", "Use .csv or .mat.", str(path)
            )
    elif isinstance(result, Run):
        if suffix == ".csv":
            write_table(path, ["time", *names], _run_rows(result, names))
        elif suffix == ".mat":
            _write_mat(result, path, {"time": "s"}, names)
        else:
            from .comtrade_writer import write_comtrade

            write_comtrade(result, path, names, **given)
    return path


def _run_rows(run: Run, names: Sequence[str]) -> Iterator[list[float]]:
    for block in run._blocks(names):
        for start in range(0, len(block[0]), _ROWS):
            for row in np.column_stack([c[start : start + _ROWS] for c in block]).tolist():
                row[0] = float(f"{row[0]:.15g}")  # 0.00015, not 0.00015000000000000001
                yield row


def _sweep_rows(sweep: Sweep, names: Sequence[str]) -> Iterator[tuple]:
    for start in range(0, sweep.status.size, _ROWS):
        indices = np.arange(start, min(start + _ROWS, sweep.status.size))
        columns = [*sweep._columns(indices).values(), *(sweep[n].flat[indices] for n in names)]
        yield from zip(*(column.tolist() for column in columns))


def _identifier(name: str) -> str:
    """A name that MATLAB takes for a variable: `101.v_pu` becomes `x101_v_pu`."""
    letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    word = re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")
    return word if word[:1].isalpha() else f"x{word}"


def _cells(texts: Sequence[Any]) -> np.ndarray:
    return np.array([str(text) for text in texts], dtype=object)


def _write_mat(
    result: Run | Sweep, path: Path, axes: Mapping[str, str], names: Sequence[str]
) -> None:
    """A variable for each axis and name, and the structure `about` with true names and units."""
    from scipy.io import savemat

    size = result.samples if isinstance(result, Run) else result.status.size
    if 8 * size >= _MAT_BYTES:
        remedy = "MATLAB reads the result itself, with h5read."
        raise InputError("a MAT file holds at most 2 GB in a variable", remedy, str(path))
    labels = [*axes, *names]
    variables = distinct(["about", *map(_identifier, labels)], _MAT_NAME_LENGTH)[1:]
    about: dict[str, Any] = {
        "title": result.title,
        "frequency_hz": result.frequency_hz,
        "variables": _cells(variables),
        "names": _cells(labels),
        "units": _cells([*axes.values(), *(result.units[name] for name in names)]),
    }
    if isinstance(result, Run):
        about["event_times_s"] = np.array([event.time_s for event in result.events])
        about["events"] = _cells([event.name or event.action for event in result.events])
    with replacing(path) as partial, open(partial, "wb") as file:
        savemat(file, {"about": about}, oned_as="column")
        for k, (variable, label) in enumerate(zip(variables, labels)):
            values = result.time if isinstance(result, Run) and k == 0 else result[label]
            # Each call adds to the file, so only one signal is in memory at a time.
            stored = values if values.dtype.kind in "biuf" else _cells(values.tolist())
            savemat(file, {variable: stored}, oned_as="column")
