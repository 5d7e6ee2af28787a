"""The power flow as a user asks for it, and reads it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..cases.case import Case
from ..cases.loading import load
from ..results.text import PathLike
from .solution import Solution, solve


class Flow:
    """A solved power flow."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.case = solution, solution.case
        self.iterations = int(solution.iterations[0])
        self.balanced = solution.network.balanced

    def voltages(self, bus: str) -> dict[int, complex]:
        """A bus's voltages to earth in kV, by conductor. A balanced case has conductor 1 only."""
        index = self.case.bus_names.index(self.case.name(bus))
        nodes = {c: nodes[index] for c, nodes in self.solution.network.bus_nodes.items()}
        return {c: complex(self.solution.voltages[n, 0]) for c, n in nodes.items() if n > 0}

    @cached_property
    def _pin_currents(self) -> np.ndarray:
        return self.solution.network.on_pins.adjoint.times(self.solution.currents)[:, 0]

    def power(self, element: str, end: str = "") -> complex:
        """MW + j Mvar into an element at its first terminal, or at the one named `end`."""
        network = self.solution.network
        part, member = network.where[self.case.name(element).casefold()]
        pins = part.terminals[end].pins.ids[member]
        each = self.solution.voltages[network.pin_node[pins], 0] * self._pin_currents[pins].conj()
        return complex(each.sum()) * (3 if self.balanced else 1)


def power_flow(case: Case | PathLike | Mapping[str, Any], *, q_limits: bool | None = None) -> Flow:
    """Solve the steady state. With `q_limits`, generators keep within their reactive limits."""
    solution = solve(load(case), q_limits=q_limits)
    if not solution.solved[0]:
        raise solution.failure()
    return Flow(solution)
