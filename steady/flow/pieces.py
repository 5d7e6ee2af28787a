"""An element's power-flow law, compiled, and evaluated for all the members that share it."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...kernels.equations.calculus import jacobian
from ...kernels.equations.interpreter import Function
from ...models.core.law import Law
from ...models.core.tracing import Members


class _Compiled:
    """A traced law as functions of its leaves."""

    def __init__(self, law: Law) -> None:
        system, graph = law.system, law.system.graph
        if len(system.conditions) != len(system.setpoints):
            raise InputError("a law has more unknowns than equations, or fewer", "Pair them.")
        outputs = [node for pair in law.draws.values() for node in pair]
        outputs += [*system.conditions, *(share.residual for share in law.shares)]
        self.outputs = len(outputs)
        self.reported = [
            graph.node(part)
            for fact in law.reports.values()
            for item in (fact if isinstance(fact, list) else [fact])
            for part in ((item.real, item.imag) if _is_complex(item) else (item,))
        ]
        following = [memory.next for memory in system.memories]
        leaves = graph.support([*outputs, *self.reported, *following])
        moving = [n for n in leaves if graph.leaves[n][0] in ("input", "setpoint", "shared")]  # type: ignore[index]
        self.inputs: list[Any] = [graph.leaves[node] for node in moving]
        slopes = jacobian(graph, outputs, moving)
        self.cells = np.array([(i, j) for i, row in enumerate(slopes) for j in row], int).reshape(
            -1, 2
        )
        self.step = Function(graph, [*outputs, *(n for row in slopes for n in row.values())])
        self.report, self.following = Function(graph, self.reported), Function(graph, following)
        guesses = [s.guess for s in system.setpoints] + [share.guess for share in law.shares]
        self.guess = Function(graph, guesses)
        self.first_settings = Function(graph, [memory.start for memory in system.memories])


def _is_complex(item: Any) -> bool:
    return hasattr(item, "squared") or isinstance(item, complex)


class Piece:
    """The members that share one traced law, and their place among all inputs and outputs."""

    def __init__(self, members: Members, law: Law, scenarios: int) -> None:
        self.members, self.law = members, law
        self.code: _Compiled = law.derived.get("flow") or law.derived.setdefault(
            "flow", _Compiled(law)
        )
        self.shape = (len(members), scenarios)
        self.first_input = self.first_output = 0
        self.own = np.zeros((0, len(members)), np.int64)  # in z: its unknowns, then those it shares
        self.settings = np.zeros((0, *self.shape))
        if law.system.memories:
            self.settings = self.code.first_settings(members.value, self.shape)
        self._fixed: dict[Any, Any] = {}

    def evaluate(self, function: Function, inputs: np.ndarray) -> np.ndarray:
        count = len(self.code.inputs) * self.shape[0]
        mine = inputs[self.first_input : self.first_input + count].reshape(-1, *self.shape)
        known = dict(zip(self.code.inputs, mine))

        def value(key: Any) -> Any:
            if key in known:
                return known[key]
            if key[0] == "memory":
                return self.settings[key[1]]
            if key not in self._fixed:
                self._fixed[key] = self.members.value(key)
            return self._fixed[key]

        return function(value, self.shape)

    def facts(self, inputs: np.ndarray) -> dict[str, Any]:
        values = iter(self.evaluate(self.code.report, inputs) if self.code.reported else ())

        def take(item: Any) -> Any:
            if isinstance(item, list):
                return [take(entry) for entry in item]
            return next(values) + 1j * next(values) if _is_complex(item) else next(values)

        return {name: take(fact) for name, fact in self.law.reports.items()}
