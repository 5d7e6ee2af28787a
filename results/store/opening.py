"""`tieline.open`: a result file or a recording, whatever its format."""

import os
from pathlib import Path

from ...errors import InputError
from ...output import partial_path
from ...text import PathLike
from .layout import RUN_FORMAT, reading
from .run import Run, read_run
from .sweep import Sweep, read_sweep

COMTRADE_SUFFIXES = (".cfg", ".cff", ".dat")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


def open(
    path: PathLike, *, frequency_hz: float | None = None, primary: bool = False
) -> Run | Sweep:
    """Open a result (.h5, .h5.partial), a COMTRADE record (.cfg, .cff) or waveforms in CSV.

    `frequency_hz` is the nominal frequency for measurements, where the file has none or a wrong
    one. `primary` converts a relay's secondary values by the ratios in its COMTRADE record.
    No file stays open, and no solver is loaded.
    """
    path = Path(path)
    result: Run | Sweep
    if path.suffix.lower() in COMTRADE_SUFFIXES:
        from ..formats.comtrade_reader import read_comtrade

        result = read_comtrade(path, primary)
    elif path.suffix.lower() in TABLE_SUFFIXES:
        from ..formats.waveform_csv import read_waveforms

        result = read_waveforms(path)
    else:
        if path.name and not os.path.exists(path) and os.path.exists(partial_path(path)):
            remedy = f"What there is so far is in {partial_path(path)}; open that."
            raise InputError("the run that writes this file has not finished", remedy, str(path))
        with reading(path) as file:
            is_run = file.attrs["format"] == RUN_FORMAT
        result = read_run(path) if is_run else read_sweep(path)
    if frequency_hz is not None:
        if not 0 < frequency_hz < float("inf"):
            raise InputError(f"{frequency_hz} Hz is not a frequency", "Give one such as 50 or 60.")
        result.frequency_hz = float(frequency_hz)
    return result


def open_run(path: PathLike, frequency_hz: float | None = None, primary: bool = False) -> Run:
    """Open a file that must hold waveforms: a run or a recording."""
    return as_run(open(path, frequency_hz=frequency_hz, primary=primary))


def as_run(result: Run | Sweep) -> Run:
    if not isinstance(result, Run):
        raise InputError(
            "this is a sweep, which keeps measures and no waveforms",
            "Give the sweep another --measure, or run the one scenario with tieline run.",
            str(result.path),
        )
    return result


def is_result_name(name: str) -> bool:
    """Whether a name ends as that of a result or a recording does."""
    return name.lower().endswith((".h5", ".hdf5", ".partial", *COMTRADE_SUFFIXES, *TABLE_SUFFIXES))
