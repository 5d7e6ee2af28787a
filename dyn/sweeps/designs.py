"""Which scenarios a sweep runs: listed values, the rows of a table, random draws, or all three."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...errors import InputError
from ...limits import check_limit
from ...results.store.sweep import mixed
from ...table import read_table
from .distributions import drawn, is_distribution

Columns = dict[str, Any]
LABELS = ("name", "scenario", "label", "id", "note", "notes", "comment", "description")
USUAL_DRAWS = 200


class Design(NamedTuple):
    axes: Columns  # what the result keeps: the keys of the case, and any labels
    table: bool  # whether each has a value per scenario; if not, scenarios are their product
    settings: dict[str, Any]
    place_of: Callable[[int], str]  # a row of a table, for a message

    @property
    def varied(self) -> Columns:
        return {key: own for key, own in self.axes.items() if key.casefold() not in LABELS}


def design(
    case: Case, vary: Mapping[str, Any], rows: Any, draws: int | None, seed: int | None
) -> Design:
    """Each row meets each combination of the listed values, and each of those the same draws."""
    if not isinstance(vary, Mapping):
        raise InputError("vary must map keys to values", 'Write it as {"Zs.z_ohm": [0, 5]}.')
    random = {key: own for key, own in vary.items() if is_distribution(own)}
    listed = {key: _values(key, own) for key, own in vary.items() if key not in random}
    for key in vary:
        case.split_key(key)
    if not random and (draws is not None or seed is not None):
        remedy = "Vary a key over a distribution, as in Energise.at_s=uniform(0.02, 0.04)."
        raise InputError("there is nothing to draw", remedy)
    if not random and rows is None:
        check_limit("scenarios", math.prod(map(len, listed.values())))
        return Design(listed, False, {}, str)

    columns, lines = ({}, []) if rows is None else _rows(case, rows)
    if twice := [key for key in vary if key in columns]:
        raise InputError(f"{twice[0]} is varied twice", "Give it in the table or as values.")
    factors = [columns] * bool(columns) + [{key: own} for key, own in listed.items()]
    settings = {}
    if random:
        count = _whole("draws", USUAL_DRAWS if draws is None else draws, 1)
        settings = {"draws": count, "seed": _whole("seed", seed or 0, 0)}
        check_limit("scenarios", count)
        factors.append({k: drawn(own, k, count, settings["seed"]) for k, own in random.items()})
    shape = [len(next(iter(factor.values()))) for factor in factors]
    size = math.prod(shape)
    check_limit("scenarios", size)
    axes: Columns = {}
    for k, factor in enumerate(factors):
        picks = np.arange(size) // math.prod(shape[k + 1 :]) % shape[k]
        axes |= {key: _array(own)[picks] for key, own in factor.items()}

    def place_of(index: int) -> str:
        return lines[index * len(lines) // size] if lines else f"scenario {index + 1}"

    return Design(axes, True, settings, place_of)


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} cannot be {value}", f"Give a whole number from {least} up.")
    return int(value)


def _values(key: str, values: Any) -> Sequence[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        return [values]
    own = values if isinstance(values, np.ndarray | range) else list(values)
    if not len(own):
        raise InputError(f"{key} is varied over no values", "Give it at least one.")
    return own  # type: ignore[return-value]


def _array(values: Any) -> np.ndarray:
    if isinstance(values, np.ndarray):
        return values
    items = [item.tolist() if hasattr(item, "tolist") else item for item in values]
    kinds = set(map(type, items))
    return np.array(items) if kinds <= {int, float} or kinds in ({bool}, {str}) else mixed(items)


def _rows(case: Case, rows: Any) -> tuple[Columns, list[str]]:
    """The columns of a file, of a mapping or DataFrame, or of a list of rows; and their places."""
    if isinstance(rows, str | os.PathLike):
        return _read(case, rows)
    if not hasattr(rows, "keys"):
        rows = list(rows) if isinstance(rows, Iterable) else [rows]
        if not all(isinstance(row, Mapping) and row.keys() == rows[0].keys() for row in rows):
            raise InputError("the scenarios are not rows with the same keys", "Fill in every row.")
        rows = {key: [row[key] for row in rows] for key in (rows[0] if rows else ())}
    columns = {str(key): _values(key, rows[key]) for key in rows}
    lengths = set(map(len, columns.values()))
    if len(lengths) != 1:
        cause = "the columns of scenarios differ in length" if lengths else "there are no scenarios"
        raise InputError(cause, "Give each key a value in every row.")
    return columns, []


def _read(case: Case, path: Any) -> tuple[Columns, list[str]]:
    table, columns = read_table(path), dict[str, Any]()
    for k, key in enumerate(table.header):
        if key.casefold() in LABELS:
            columns[key] = table.texts(k)
            continue
        try:
            case.split_key(key)
        except InputError as error:
            cause = error.cause if key else "it has no heading"
            remedy = f"{error.remedy} A column of labels is headed name or note."
            raise InputError(cause, remedy, f"{path}, column {k + 1}") from None
        columns[key] = table.values(k)
    return columns, [f"{path}, line {line}" for line in table.lines]
