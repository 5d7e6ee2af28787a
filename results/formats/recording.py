"""What the readers of recordings share: a `Run` from channels in memory."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..store.layout import About
from ..store.run import FiredEvent, Run


def distinct(names: Iterable[str], longest: int | None = None) -> list[str]:
    """The names, with _2, _3 and so on after those that repeat in any letter case."""
    taken: set[str] = set()
    counts: dict[str, int] = {}
    result = []
    for name in names:
        unique = name = name[:longest]
        while unique.casefold() in taken:
            counts[name] = counts.get(name, 1) + 1
            ending = f"_{counts[name]}"
            unique = name[: longest and longest - len(ending)] + ending
        taken.add(unique.casefold())
        result.append(unique)
    return result


def even_step(time: np.ndarray) -> float | None:
    """The step of evenly spaced times, allowing for their rounding; None if it varies."""
    if len(time) < 2 or not time[-1] > time[0]:
        return None
    step = float(time[-1] - time[0]) / (len(time) - 1)
    return step if abs(time - time[0] - step * np.arange(len(time))).max() < 0.01 * step else None


def recording(
    path: Path,
    time: np.ndarray,
    names: Sequence[str],
    units: Sequence[str],
    channels: Sequence[np.ndarray],
    *,
    title: str,
    frequency_hz: float,
    settings: Mapping[str, Any],
    events: Iterable[FiredEvent] = (),
) -> Run:
    return Run(
        dict(zip(names, units)),
        About(title, frequency_hz, settings),
        samples=len(time),
        step_s=even_step(time),
        events=events,
        path=path,
        case="",
        arrays=(time, dict(zip(names, channels))),
    )
