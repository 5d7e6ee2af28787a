"""The variants of a case that a sweep runs, sorted into batches that share a structure."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...errors import InputError
from ...models.core.element import Bus, Element
from ...models.core.group import Variants, at, name_fields, shape_of

_CHECKED_AHEAD = 50_000  # forms of one element that are validated before any work starts


class Batch(NamedTuple):
    case: Case
    variants: dict[str, Variants]
    indices: np.ndarray  # of its scenarios, in the whole sweep

    def only(self, keep: np.ndarray) -> Batch:
        variants = {
            name: Variants(own, choice[keep]) for name, (own, choice) in self.variants.items()
        }
        return Batch(self.case, variants, self.indices[keep])


def _first_equal(columns: Sequence[Any]) -> np.ndarray:
    """For each row, the first that has the same values. Only arrays of numbers are compared."""
    code = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        if not (isinstance(column, np.ndarray) and column.dtype.kind in "biuf"):
            return np.arange(len(code))
        for part in column.reshape(len(code), -1).T:
            pair = code * len(code) + np.unique(part, return_inverse=True)[1]
            _, first, choice = np.unique(pair, return_index=True, return_inverse=True)
            code = first[choice]
    return code


class Scenarios:
    """The product of `axes` in C order; or, as a `table`, one value per scenario for each key."""

    most = 1 << 30  # in one batch

    def __init__(
        self,
        case: Case,
        axes: Mapping[str, Sequence[Any]],
        table: bool = False,
        place_of: Callable[[int], str] | None = None,
    ) -> None:
        """`place_of` names a row of a table, for a message."""
        self.case, self.axes, self.table = case, axes, table
        self.shape = tuple(len(values) for values in axes.values())
        self.size = self.shape[0] if table else math.prod(self.shape)
        self._owners: dict[str, dict[tuple[str, ...], str]] = {}
        for key in axes:
            owner, path = case.split_key(key)
            if self._owners.setdefault(owner, {}).setdefault(path, key) != key:
                raise InputError(f"{key} is varied twice", "Give each key once.")
        self.forms: dict[tuple[str, tuple[Any, ...]], tuple[Any, Any]] = {}
        self._alike: dict[str, np.ndarray] = {}  # of a table: each row's first equal, by owner
        for owner, keys in self._owners.items():
            columns = [axes[key] for key in keys.values()]
            if table:
                self._alike[owner] = _first_equal(columns)
                picks: Any = [np.unique(self._alike[owner])[:_CHECKED_AHEAD]] * len(keys)
            else:
                lengths = list(map(len, columns))
                picks = np.unravel_index(range(min(math.prod(lengths), _CHECKED_AHEAD)), lengths)
            for row in zip(*picks):
                try:
                    self._form(owner, row)
                except InputError as error:
                    if not (table and place_of):
                        raise
                    place = f"{place_of(row[0])}: {error.place}".removesuffix(": ")
                    raise InputError(error.cause, error.remedy, place) from None

    def _values(self, owner: str, row: Sequence[int]) -> tuple[Any, ...]:
        values = (self.axes[key][k] for key, k in zip(self._owners[owner].values(), row))
        return tuple(value.tolist() if hasattr(value, "tolist") else value for value in values)

    def _form(self, owner: str, row: Sequence[int]) -> tuple[Any, Any]:
        """An element or a table with the values at these places of its axes, and its structure."""
        values = self._values(owner, row)
        key = (owner, tuple(map(repr, values)))
        known = self.forms.get(key)
        if known is None:
            form = self.case.changed(owner, dict(zip(self._owners[owner], values)))
            known = form, key
            if isinstance(form, Element) and not isinstance(form, Bus):
                known = form, (shape_of(form), *(at(form, path) for path, _ in name_fields(form)))
            if len(self.forms) < (1 if self.table else 4) * _CHECKED_AHEAD:  # draws never recur
                self.forms[key] = known
        return known

    def batches(self, indices: np.ndarray) -> Iterator[Batch]:
        places = (
            [indices] * len(self.axes) if self.table else np.unravel_index(indices, self.shape or 1)
        )
        place = dict(zip(self.axes, places))
        labels, varied = np.zeros(len(indices), np.int64), {}
        for owner, keys in self._owners.items():
            own = np.stack([place[key] for key in keys.values()])
            code = (
                self._alike[owner][indices]
                if self.table
                else np.ravel_multi_index(own, [len(self.axes[k]) for k in keys.values()])
            )
            _, first, choice = np.unique(code, return_index=True, return_inverse=True)
            forms, structures = zip(*(self._form(owner, row) for row in own.T[first].tolist()))
            numbers: dict[Any, int] = {}
            number = np.array(
                [numbers.setdefault(structure, len(numbers)) for structure in structures]
            )
            labels = np.unique(labels * len(numbers) + number[choice], return_inverse=True)[1]
            varied[owner] = (forms, choice)
        for label in range(labels.max() + 1):
            chosen = np.flatnonzero(labels == label)
            variants = {}
            for owner, (forms, choice) in varied.items():
                used, own = np.unique(choice[chosen], return_inverse=True)
                if (
                    len(used) > 1
                    and isinstance(forms[0], Element)
                    and not isinstance(forms[0], Bus)
                ):
                    variants[owner] = Variants([forms[k] for k in used], own)
            case = self.case.with_forms(
                {o: forms[choice[chosen[0]]] for o, (forms, choice) in varied.items()}
            )
            yield Batch(case, variants, indices[chosen])
