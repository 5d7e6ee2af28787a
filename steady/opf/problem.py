"""An optimisation problem as it is put together: variables, rows, and the limits by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .assembly import Matrix
from .terms import Terms


@dataclass(frozen=True)
class Limits:
    """Bounds on some variables or rows, under the names and keys that the case gives them."""

    on_rows: bool
    index: np.ndarray
    names: Sequence[str]
    keys: tuple[str, str]  # of the lower bound and of the upper
    unit: float  # the key's unit per unit of the variable or row
    weight: float = 1.0  # of a unit past the limit, when not all limits can be kept
    exact: Callable[[np.ndarray], np.ndarray] | None = None  # for a row that is not linear in it


class Answer(NamedTuple):
    """A point with its multipliers, which are positive on upper bounds and negative on lower."""

    variables: np.ndarray
    rows: np.ndarray
    variable_multipliers: np.ndarray
    row_multipliers: np.ndarray
    iterations: int


class Ranges:
    """Variables or rows: their bounds, and whether each takes part."""

    def __init__(self) -> None:
        self.low, self.high, self.start = np.zeros((3, 0))
        self.active = np.zeros(0, bool)

    def __len__(self) -> int:
        return len(self.low)

    def add(self, count: int, low: Any, high: Any, start: Any = 0.0, active: Any = True) -> Any:
        first = len(self)
        for key, new in {"low": low, "high": high, "start": start, "active": active}.items():
            setattr(self, key, np.concatenate([getattr(self, key), np.broadcast_to(new, count)]))
        return np.arange(first, len(self))


class Problem:
    """Rows are `linear @ y + direct @ x + constant + terms`, and one of them is minimised.

    y is x, except at each index k of `polar`: there x holds a magnitude and an angle at k and
    k + 1, y the real and imaginary parts, and the two rows are multiplied from current to power.
    """

    def __init__(self) -> None:
        self.variables, self.rows = Ranges(), Ranges()
        self.polar = np.zeros(0, np.int64)
        self.linear: list[Matrix] = []
        self.direct: list[Matrix] = []
        self.constants: list[tuple[np.ndarray, np.ndarray]] = []
        self.terms: list[Terms] = []
        self.limits: list[Limits] = []
        self.objective = -1

    def free_row(self) -> int:
        """A row that is computed and is no constraint."""
        return int(self.rows.add(1, -np.inf, np.inf, active=False)[0])

    def ranges_of(self, limits: Limits) -> Ranges:
        return self.rows if limits.on_rows else self.variables

    def relaxed(self) -> Problem:
        """The problem of passing the limits by as little as possible."""
        twin = copy(self)
        twin.variables, twin.rows = copy(self.variables), copy(self.rows)
        twin.direct, twin.limits, twin.objective = self.direct[:], [], twin.free_row()
        for limits in self.limits:
            own, rows = self.ranges_of(limits), limits.index
            if not limits.on_rows:
                rows = twin.rows.add(len(rows), own.low[rows], own.high[rows])
                twin.direct.append(Matrix.of(rows, limits.index))
            for sign, bound in ((1.0, own.low), (-1.0, own.high)):
                bounded = rows[np.isfinite(bound[limits.index])]
                excess = twin.variables.add(len(bounded), 0.0, np.inf)
                twin.direct.append(Matrix.of(bounded, excess, sign))
                twin.direct.append(Matrix.of(twin.objective, excess, limits.weight))
            twin.limits.append(replace(limits, on_rows=True, index=rows))
        low, high = twin.variables.low.copy(), twin.variables.high.copy()
        for limits in self.limits:
            if not limits.on_rows:
                low[limits.index], high[limits.index] = -np.inf, np.inf
        low[self.polar] = np.maximum(low[self.polar], LEAST_VOLTAGE_PU)
        twin.variables.low, twin.variables.high = low, high
        return twin


LEAST_VOLTAGE_PU = 0.1  # keeps a magnitude away from zero, where any power balance holds
