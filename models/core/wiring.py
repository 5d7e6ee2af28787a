"""Pins, windings and couplings: how an element says what is joined to what.

Elements are wired on conductors. In a balanced network one conductor stands for phases a, b and
c, star points fall on the earth, and a coupling becomes its positive-sequence value.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError

A = cmath.rect(1, math.tau / 3)
POSITIVE = (1, A * A, A)  # phases a, b and c of a positive-sequence set


class Sequences(NamedTuple):
    """A coupling by its sequence values. The negative one defaults to the positive."""

    zero: Any
    positive: Any
    negative: Any = None


# One value for every conductor; a list with one per conductor; a list of rows; or `Sequences`.
Coupling = Any
Entries = dict[tuple[int, int], Any]


def entries(coupling: Coupling, size: int, balanced: bool) -> Entries:
    """A coupling as {(row, column): value}."""
    if isinstance(coupling, Sequences):
        zero, positive, negative = coupling
        if balanced:
            return {(0, 0): positive}
        if negative is None:
            mutual = (zero - positive) / 3
            cells = np.ndindex(size, size)
            return {(i, j): positive + mutual if i == j else mutual for i, j in cells}
        turns = [(zero + positive * A**k + negative * A**-k) / 3 for k in range(3)]
        return {(i, j): turns[(j - i) % 3] for i, j in np.ndindex(3, 3)}
    if not isinstance(coupling, list | tuple):
        return {(k, k): coupling for k in range(size)}
    if len(coupling) != size:
        cause = f"{len(coupling)} values or rows are given for {size} conductors"
        raise InputError(cause, "Give one per conductor.")
    if not isinstance(coupling[0], list | tuple):
        return {(k, k): value for k, value in enumerate(coupling)}
    return {(i, j): value for i, row in enumerate(coupling) for j, value in enumerate(row)}


def as_matrix(coupling: Coupling, size: int, balanced: bool = False) -> np.ndarray:
    """A coupling as an array (..., row, column)."""
    cells = entries(coupling, size, balanced)
    values = np.broadcast_arrays(*(cells.get(cell, 0.0) for cell in np.ndindex(size, size)))
    return np.stack(values, axis=-1).reshape(*values[0].shape, size, size)


def as_rows(matrix: np.ndarray) -> Coupling:
    """An array (..., row, column) as a coupling."""
    size = range(matrix.shape[-1])
    return [[matrix[..., i, j] for j in size] for i in size]


def scaled(coupling: Coupling, factor: Any) -> Coupling:
    if isinstance(coupling, Sequences):
        return Sequences(*(None if value is None else value * factor for value in coupling))
    if isinstance(coupling, list | tuple):
        return [scaled(item, factor) for item in coupling]
    return coupling * factor


@dataclass(frozen=True)
class Pins:
    """Conductor ends of an element. The difference of two sets is the windings between them."""

    ids: np.ndarray  # (members, conductors)
    balanced: bool
    turn: complex = 1

    def __len__(self) -> int:
        return self.ids.shape[1]

    def __getitem__(self, which: int | slice | list[int]) -> Pins:
        return Pins(self.ids[:, [which] if isinstance(which, int) else which], self.balanced)

    def __iter__(self) -> Iterator[Pins]:
        return (self[k] for k in range(len(self)))

    def __sub__(self, other: Pins) -> Windings:
        size = max(len(self), len(other))
        if {len(self), len(other)} - {1, size}:
            cause = f"{len(self)} conductors cannot be joined to {len(other)}"
            raise InputError(cause, "Give both ends the same number of phases.")
        plus, minus = (p.ids.T.repeat(size // len(p), axis=0) for p in (self, other))
        terms = [(k, plus[k], self.turn) for k in range(size)]
        terms += [(k, minus[k], -other.turn) for k in range(size)]
        return Windings(size, terms, list(zip(plus, minus)), self.balanced)

    def rolled(self, by: int = 1) -> Pins:
        """Phases b, c, a for `by` = 1, and c, a, b for -1."""
        if self.balanced:
            return Pins(self.ids, True, self.turn * A**-by)
        return Pins(np.roll(self.ids, -by, axis=1), False)

    def delta(self, by: int = 1) -> Windings:
        """Windings ab, bc and ca (ac, ba and cb for `by` = -1); a single one between two pins."""
        return self[0] - self[1] if len(self) == 2 else self - self.rolled(by)

    @staticmethod
    def join(sets: Sequence[Pins]) -> Pins:
        return Pins(np.hstack([pins.ids for pins in sets]), sets[0].balanced)


@dataclass(frozen=True)
class Windings:
    """Voltages that are sums of pin voltages. Scaling and adding them makes ideal transformers."""

    size: int
    terms: list[tuple[int, np.ndarray, Any]]  # winding, the pin of each member, coefficient
    links: list[tuple[np.ndarray, np.ndarray]]  # the pins that metal joins
    balanced: bool
    __array_ufunc__ = None

    def __len__(self) -> int:
        return self.size

    def __mul__(self, factor: Any) -> Windings:
        """Scale by one factor, or by a list with one per winding."""
        return self.mixed(factor)

    def __truediv__(self, turns: Any) -> Windings:
        return self * ([1 / n for n in turns] if isinstance(turns, list | tuple) else 1 / turns)

    def __neg__(self) -> Windings:
        return self * -1

    def __add__(self, other: Windings) -> Windings:
        if other.size != self.size:
            cause = f"{self.size} windings cannot be coupled to {other.size}"
            raise InputError(cause, "Give both sides the same number of phases.")
        return Windings(
            self.size, self.terms + other.terms, self.links + other.links, self.balanced
        )

    def __sub__(self, other: Windings) -> Windings:
        return self + -other

    def mixed(self, coupling: Coupling) -> Windings:
        """The windings `coupling @ self`."""
        cells = entries(coupling, self.size, self.balanced).items()
        terms = [
            (i, pin, c * value) for (i, j), value in cells for k, pin, c in self.terms if k == j
        ]
        return Windings(self.size, terms, self.links, self.balanced)

    def shifted(self, angle: Any) -> Windings:
        """Advance the positive sequence by `angle` radians, and retard the negative."""
        if self.balanced:
            return self * np.exp(1j * angle)
        turns = [(1 + 2 * np.cos(angle + k * math.tau / 3)) / 3 for k in range(3)]
        return self.mixed([[turns[(j - i) % 3] for j in range(3)] for i in range(3)])

    @staticmethod
    def stack(sets: Sequence[Windings]) -> Windings:
        """Several sets as one, for branches that are coupled to each other."""
        terms, size = [], 0
        for windings in sets:
            terms += [(size + k, pin, c) for k, pin, c in windings.terms]
            size += windings.size
        return Windings(size, terms, [link for w in sets for link in w.links], sets[0].balanced)
