"""What a sweep has to say of its scenarios: why some are suspect, and which had each warning."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import h5py
import numpy as np

from .layout import read_texts, replace_texts

REASON_LOST = "its reasons were lost when the sweep was interrupted"


@dataclass
class Remarks:
    """Scenarios go by their index in C order. A span is [first, one past the last]."""

    doubts: dict[int, list[str]] = field(default_factory=dict)
    warned: dict[str, list[list[int]]] = field(default_factory=dict)  # spans, by warning

    def warn(self, warning: str, scenarios: Sequence[int] | np.ndarray) -> None:
        indices = np.unique(scenarios)
        for run in np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1):
            if len(run):
                self.warned.setdefault(warning, []).append([int(run[0]), int(run[-1]) + 1])

    def update(self, other: Remarks) -> None:
        self.doubts |= other.doubts
        for warning, spans in other.warned.items():
            self.warned.setdefault(warning, []).extend(spans)

    def tidied(self, suspect: np.ndarray) -> Remarks:
        """In the scenarios' order, whichever worker came first; with doubts of just `suspect`."""
        doubts = {k: self.doubts.get(k, [REASON_LOST]) for k in np.flatnonzero(suspect).tolist()}
        warned = {warning: _joined(spans) for warning, spans in self.warned.items()}
        return Remarks(doubts, dict(sorted(warned.items(), key=lambda item: item[1][0][0])))

    def lines(self) -> Iterator[bytes]:
        """For the log of a partial file."""
        for entry in (*self.doubts.items(), *self.warned.items()):
            yield json.dumps(entry).encode() + b"\n"

    def write(self, file: h5py.File) -> None:
        doubts = [(k, reason) for k, reasons in self.doubts.items() for reason in reasons]
        spans = [[k, *span] for k, own in enumerate(self.warned.values()) for span in own]
        replace_texts(file, "about/doubts", (reason for _, reason in doubts))
        replace_texts(file, "about/warnings", self.warned)
        file.attrs["suspect"] = len(self.doubts)
        file["about/doubted"] = np.array([k for k, _ in doubts], np.int64)
        file["about/warned"] = np.array(spans, np.int64).reshape(-1, 3)


def _joined(spans: list[list[int]]) -> list[list[int]]:
    joined: list[list[int]] = []
    for first, end in sorted(spans):
        if joined and first <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([first, end])
    return joined


def of_all(warnings: Sequence[str], scenarios: int) -> Remarks:
    return Remarks(warned={warning: [[0, scenarios]] for warning in warnings})


def read_remarks(file: h5py.File, done: np.ndarray) -> Remarks:
    """`done` says which scenarios have finished. A file may have been written without remarks."""
    about: Mapping[str, h5py.Dataset] = file["about"]
    warnings = read_texts(about["warnings"]) if "warnings" in about else []
    if "remarks" in about:  # a partial file
        remarks = of_all(warnings, done.size)
        for key, entry in map(json.loads, logged_lines(about["remarks"][()].tobytes())):
            is_warning = isinstance(key, str)
            remarks.update(Remarks(warned={key: entry}) if is_warning else Remarks({key: entry}))
        return remarks.tidied(done.ravel() & (about["suspect"][()] > 0))
    remarks = Remarks()
    if "warned" in about:
        for k, *span in about["warned"][()].tolist():
            remarks.warned.setdefault(warnings[k], []).append(span)
        for k, reason in zip(about["doubted"][()].tolist(), read_texts(about["doubts"])):
            remarks.doubts.setdefault(k, []).append(reason)
    return remarks


def logged_lines(log: bytes) -> list[bytes]:
    """A partial file's log holds whole lines of JSON, then unwritten zeros."""
    return log.split(b"\x00", 1)[0].split(b"\n")[:-1]
