"""A sweep brought down to the one or two axes that a plot has."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ..store.sweep import Sweep
from ..store.units import unit_of

MOST_LINES = 8  # beyond so many values of the second key, a map reads better


@dataclass(frozen=True)
class View:
    """`values` has an axis for each of `keys`, the horizontal one last. `note` tells the rest."""

    keys: list[str]
    axes: list[np.ndarray]
    values: np.ndarray
    note: str


def is_numeric(axis: np.ndarray) -> bool:
    return axis.dtype.kind in "iuf"


def value_text(key: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return f"{value:g} {unit_of(key)}".strip() if isinstance(value, float | int) else str(value)


def _matching(sweep: Sweep, key: str, value: Any) -> np.ndarray:
    axis = sweep.axes[key]
    if is_numeric(axis) and isinstance(value, int | float | np.number):
        found = np.isclose(axis, value, rtol=1e-9, atol=1e-12)
    else:
        found = np.array([str(item).casefold() == str(value).casefold() for item in axis])
    if not found.any():
        known = dict.fromkeys(value_text("", item) for item in axis.tolist())
        raise InputError(f"{key} never is {value}", f"Its values are {listing(known, 16)}.")
    return found


def view(sweep: Sweep, measure: str, x: str | None, at: Mapping[str, Any], most: int = 2) -> View:
    """Fix the keys of `at`, keep `most` keys, `x` and the longest, and take the worst of the rest.

    The worst is the least value of a measure that begins with `min`, and else the greatest. For
    a table, the values are those of the rows that match `at`, against `x` if it is given.
    """
    fixed = {sweep._key(key): value for key, value in at.items()}
    matches = {key: _matching(sweep, key, value) for key, value in fixed.items()}
    notes = [f"{key} = {value_text(key, value)}" for key, value in fixed.items()]
    values = sweep[measure]
    x = sweep._key(x) if x else None
    if sweep.is_table:
        rows = np.logical_and.reduce([np.ones(values.shape, bool), *matches.values()])
        keys = [x] if x else []
        return View(keys, [sweep.axes[key][rows] for key in keys], values[rows], ", ".join(notes))
    if x in fixed:
        raise InputError(f"{x} is both fixed and on the axis", "Choose one of the two.")
    values = values[tuple(matches[k].argmax() if k in fixed else slice(None) for k in sweep.axes)]
    free = [key for key in sweep.axes if key not in fixed]
    ranked = sorted(free, key=lambda key: (key != x, -len(sweep.axes[key]), -free.index(key)))
    kept = [key for key in ranked[:most] if key == ranked[0] or len(sweep.axes[key]) > 1]
    if x is None and all(len(sweep.axes[key]) > MOST_LINES for key in kept):
        kept.sort(key=free.index, reverse=True)  # a map lies as its array does
    rest = [key for key in free if key not in kept]
    values = np.transpose(values, [free.index(key) for key in rest + kept[::-1]])
    least = measure.lstrip().lower().startswith("min")
    values = (np.fmin if least else np.fmax).reduce(values, axis=tuple(range(len(rest))))
    if varied := [key for key in rest if len(sweep.axes[key]) > 1]:
        notes.append(f"{'least' if least else 'greatest'} over {listing(varied)}")
    axes = []
    for position, key in enumerate(kept[::-1]):
        axis = sweep.axes[key]
        order = np.argsort(axis, kind="stable") if is_numeric(axis) else np.arange(len(axis))
        axes.append(axis[order])
        values = values.take(order, axis=position)
    return View(kept[::-1], axes, np.asarray(values), ", ".join(notes))


def best_kind(shown: View) -> str:
    if not shown.keys:
        return "distribution"
    return "map" if len(shown.keys) == 2 and len(shown.axes[0]) > MOST_LINES else "lines"


def coordinates(axis: np.ndarray) -> Any:
    """Numbers as they are, and anything else as labels."""
    return axis if is_numeric(axis) else [value_text("", item) for item in axis.tolist()]
