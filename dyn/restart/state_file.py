"""A saved state and its HDF5 file, as docs/sweeps.md describes it."""

from __future__ import annotations

import hashlib
import io
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from ... import __version__
from ...errors import InputError
from ...output import replacing
from ...text import PathLike, check_readable

FORMAT, FORMAT_VERSION = "tieline state", 1


@dataclass
class SavedState:
    """A run one step before `step`.

    Whoever goes on takes that step again, which gives every signal its first sample, and every
    pole its current, whether or not the saving run had them.
    """

    case: dict[str, Any]
    step: int
    step_s: float
    balanced: bool
    values: dict[str, float]
    histories: dict[str, np.ndarray]  # of delays, oldest first
    # What a callback had asked for: elements with poles, and parameters with their latest values.
    switched: list[str] = field(default_factory=list)
    changed: dict[str, float] = field(default_factory=dict)
    place: str = ""

    @property
    def time_s(self) -> float:
        return self.step * self.step_s

    @cached_property
    def events(self) -> dict[str, dict[str, Any]]:
        """The table of each event, by its name in lower case."""
        return {event["name"].casefold(): event for event in self.case.get("event", ())}

    def summary(self) -> dict[str, Any]:
        """For the settings of a result that starts here."""
        numbers = np.concatenate([list(self.values.values()), *self.histories.values()])
        return {"t_start_s": self.time_s, "state": hashlib.sha256(numbers.data).hexdigest()[:16]}


def write_state(path: PathLike, state: SavedState) -> None:
    about = {key: getattr(state, key) for key in ("case", "switched", "changed")}
    about |= {"values": list(state.values)}
    about |= {"histories": {name: len(past) for name, past in state.histories.items()}}
    image = io.BytesIO()  # HDF5 copes badly with a full disk, so it never meets one
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, tieline_version=__version__)
        file.attrs.update(step=state.step, step_s=state.step_s, balanced=int(state.balanced))
        arrays = {
            "about": np.frombuffer(json.dumps(about).encode(), np.uint8),
            "values": np.array(list(state.values.values())),
            "histories": np.concatenate([np.zeros(1), *state.histories.values()]),
        }
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression="gzip", fletcher32=True)
    with replacing(path) as partial:
        partial.write_bytes(image.getvalue())


def read_state(path: PathLike) -> SavedState:
    check_readable(path)
    place, remedy = str(path), "Name a file that tieline run --save-state wrote."
    try:
        with h5py.File(path, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError("this is not a saved state", remedy, place)
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                cause = f"the state is in format {version}, and this tieline reads {FORMAT_VERSION}"
                raise InputError(cause, "Upgrade tieline.", place)
            about = json.loads(file["about"][()].tobytes())
            ends = np.cumsum([1, *about["histories"].values()])
            return SavedState(
                about["case"],
                int(file.attrs["step"]),
                float(file.attrs["step_s"]),
                bool(file.attrs["balanced"]),
                dict(zip(about["values"], file["values"][()].tolist(), strict=True)),
                dict(zip(about["histories"], np.split(file["histories"][()], ends)[1:])),
                about["switched"],
                about["changed"],
                place,
            )
    except (OSError, LookupError, ValueError, TypeError, RuntimeError):
        raise InputError("this is not a saved state, or it is damaged", remedy, place) from None
