"""The bus impedance matrix, built one branch at a time: a tool for small networks, and a check.

A branch to a new bus copies the row and the column of the bus it comes from, and adds z on the
diagonal. A branch p-q that closes a loop takes away c c^T / d, with

    c = Z[:, p] - Z[:, q],        d = Z[p, p] + Z[q, q] - 2 Z[p, q] + z.

A parallel branch of -z opens one.
"""

from __future__ import annotations

import cmath
from collections.abc import Hashable, Iterable
from copy import copy

import numpy as np

from ...errors import InputError, SolutionError, listing

Branch = tuple[Hashable, Hashable, complex]


class ZBus:
    """`ZBus([(0, 1, 0.01j), (1, 2, 0.084j)])`: branches in any order, in per unit.

    `reference` is the bus behind the generators' reactances. `z[p, q]` is an entry, and `matrix`
    holds them all in the order of `buses`. Adding or opening a branch gives a new `ZBus`.
    """

    def __init__(self, branches: Iterable[Branch], reference: Hashable = 0) -> None:
        self.reference = reference
        self.branches: list[Branch] = []
        self._index: dict[Hashable, int] = {reference: 0}
        self._z = np.zeros((1, 1), complex)  # the reference keeps a row and a column of zeros
        for branch in _in_reach(list(map(_checked, branches)), reference):
            self._add(*branch)

    @property
    def buses(self) -> list[Hashable]:
        return list(self._index)[1:]

    @property
    def matrix(self) -> np.ndarray:
        return self._z[1:, 1:].copy()

    def _at(self, bus: Hashable) -> int:
        if bus not in self._index:
            raise InputError(f"there is no bus {bus!r}", f"The buses are {listing(self.buses)}.")
        return self._index[bus]

    def __getitem__(self, buses: tuple[Hashable, Hashable]) -> complex:
        return complex(self._z[self._at(buses[0]), self._at(buses[1])])

    def _add(self, p: Hashable, q: Hashable, z: complex) -> None:
        self.branches = [*self.branches, (p, q, z)]
        if p in self._index and q in self._index:
            self._close_loop(p, q, z)
            return
        old, new = (p, q) if p in self._index else (q, p)
        rows = [*range(len(self._z)), self._index[old]]
        self._z = self._z[np.ix_(rows, rows)]
        self._z[-1, -1] += z
        self._index = self._index | {new: len(self._index)}

    def _close_loop(self, p: Hashable, q: Hashable, z: complex) -> None:
        i, j = self._index[p], self._index[q]
        c = self._z[:, i] - self._z[:, j]
        d = c[i] - c[j] + z
        if abs(d) > 1e-13 * abs(self._z).max():
            self._z = self._z - np.outer(c, c) / d
        elif z != 0:  # a second coupler between joined buses changes nothing
            cause = f"the loop through {p!r} and {q!r} has no impedance"
            raise SolutionError(cause, "Its reactances cancel. Give it some resistance.")

    def add(self, p: Hashable, q: Hashable, z: complex = 0.0) -> ZBus:
        """With one more branch. Without `z` it is a bus coupler."""
        if p not in self._index:
            self._at(q)
        twin = copy(self)
        twin._add(*_checked((p, q, z)))
        return twin

    def _between(self, p: Hashable, q: Hashable, z: complex | None) -> Branch:
        found = [b for b in self.branches if {b[0], b[1]} == {p, q} and z in (None, b[2])]
        if not found:
            raise InputError(f"no such branch joins {p!r} and {q!r}", "Check `branches`.")
        if len({branch[2] for branch in found}) > 1:
            raise InputError(f"several branches join {p!r} and {q!r}", "Give z to pick one.")
        return found[0]

    def open(self, p: Hashable, q: Hashable, z: complex | None = None) -> ZBus:
        """Without a branch. `z` picks one of several in parallel."""
        branch, rest = self._between(p, q, z), self.branches[:]
        rest.remove(branch)
        reached = {self.reference, *(bus for b in _in_reach(rest, self.reference) for bus in b[:2])}
        if lost := [bus for bus in self._index if bus not in reached]:
            raise _no_source(lost)
        if branch[2] == 0:  # a coupler cannot be taken back
            return ZBus(rest, self.reference)
        twin = copy(self)
        twin._close_loop(p, q, -branch[2])
        twin.branches = rest
        return twin

    def fault_current(self, bus: Hashable, zf: complex = 0.0) -> complex:
        """Into a three-phase fault, from 1 pu."""
        if self[bus, bus] + zf == 0:
            raise SolutionError(f"nothing limits the current at bus {bus!r}", "Give a zf.")
        return 1 / (self[bus, bus] + zf)

    def voltages(self, bus: Hashable, zf: complex = 0.0) -> dict[Hashable, complex]:
        """At every bus during a fault at one. The reference stays at 1 pu."""
        current = self.fault_current(bus, zf)
        return {other: 1 - self[other, bus] * current for other in self._index}

    def branch_current(
        self, p: Hashable, q: Hashable, bus: Hashable, zf: complex = 0.0, z: complex | None = None
    ) -> complex:
        """From p to q, during a fault at `bus`."""
        impedance, during = self._between(p, q, z)[2], self.voltages(bus, zf)
        if impedance == 0:
            raise InputError("a coupler's current does not follow from Z", "Give it a small z.")
        return (during[p] - during[q]) / impedance

    def line_end_current(self, p: Hashable, q: Hashable, z: complex | None = None) -> complex:
        """Into a fault at the q end of the line p-q, with its breaker there open."""
        branch, end = self._between(p, q, z), object()
        rest = self.branches[:]
        rest.remove(branch)
        fed = _in_reach([*rest, (p, end, branch[2])], self.reference, allow_dead=True)
        if not any(b[1] is end for b in fed):
            raise _no_source([p])
        return ZBus(fed, self.reference).fault_current(end)


def _checked(branch: Branch) -> Branch:
    try:
        p, q, z = branch
        if p != q and cmath.isfinite(z):
            return p, q, complex(z)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{branch!r} is not a branch", "Give two different buses and an impedance.")


def _no_source(buses: Iterable[Hashable]) -> InputError:
    cause = f"no source feeds bus {listing(buses)}"
    return InputError(cause, "Every bus needs a path to the reference bus.")


def _in_reach(
    branches: list[Branch], reference: Hashable, allow_dead: bool = False
) -> list[Branch]:
    """The branches in an order in which each touches the reference or an earlier one."""
    reached, ordered = {reference}, []  # type: ignore[var-annotated]
    while branches:
        waiting = []
        for branch in branches:
            if reached.isdisjoint(branch[:2]):
                waiting.append(branch)
            else:
                ordered.append(branch)
                reached.update(branch[:2])
        if len(waiting) == len(branches):
            if allow_dead:
                break
            raise _no_source(dict.fromkeys(bus for branch in waiting for bus in branch[:2]))
        branches = waiting
    return ordered
