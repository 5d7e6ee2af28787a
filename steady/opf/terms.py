"""One nonlinear expression for many members, with its exact first and second derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...kernels.equations.calculus import Row, jacobian
from ...kernels.equations.graph import Graph, Real, Signal
from ...kernels.equations.interpreter import Function
from .assembly import Matrix


class Terms:
    """Outputs g(u) of inputs u = reads @ y + offsets, which add to the rows through `writes`.

    Inputs and outputs are numbered by their place in the expression, and then by member.
    """

    def __init__(
        self,
        graph: Graph,
        inputs: Sequence[int],
        outputs: Sequence[int],
        parameter: Callable[[Any], Real],
        members: int,
        reads: Matrix,
        offsets: Any,
        writes: Matrix,
    ) -> None:
        self._graph, self._inputs, self._outputs = graph, inputs, outputs
        self._parameter, self._members = parameter, members
        self._keys = [graph.leaves[node] for node in inputs]
        self.inputs, self.outputs = len(inputs) * members, len(outputs) * members
        self.reads, self.writes = reads, writes
        self.offsets = np.broadcast_to(offsets, self.inputs)
        self._values = Function(graph, outputs)
        self._slopes = self._compiled(jacobian(graph, outputs, inputs))

    @staticmethod
    def traced(
        function: Callable[..., Sequence[Real]],
        parameters: Sequence[np.ndarray],
        reads: Sequence[Matrix],
        writes: Sequence[Matrix],
        members: int,
        offsets: Any = 0.0,
    ) -> Terms:
        """From `function(inputs, *parameters)`, with a matrix for each input and each output."""
        graph = Graph()
        inputs = [graph.leaf(("input", k)) for k in range(len(reads))]
        fixed = [Signal(graph, graph.leaf(k)) for k in range(len(parameters))]
        outputs = function([Signal(graph, node) for node in inputs], *fixed)
        return Terms(
            graph,
            inputs,
            [graph.node(output) for output in outputs],
            lambda k: np.reshape(parameters[k], (-1, 1)),
            members,
            Matrix.joined([read.moved(down=k * members) for k, read in enumerate(reads)]),
            offsets,
            Matrix.joined([write.moved(right=k * members) for k, write in enumerate(writes)]),
        )

    def _compiled(self, rows: Sequence[Row]) -> tuple[Function, np.ndarray, np.ndarray]:
        cells = np.array([(i, j) for i, row in enumerate(rows) for j in row], np.int64)
        i, j = cells.reshape(-1, 2).T[:, :, None] * self._members + np.arange(self._members)
        nodes = [node for row in rows for node in row.values()]
        return Function(self._graph, nodes), i.ravel(), j.ravel()

    @cached_property
    def _curvatures(self) -> tuple[Function, np.ndarray, np.ndarray]:
        graph = self._graph
        weighted = sum(
            Signal(graph, graph.leaf(("weight", k))) * graph.signal(node)
            for k, node in enumerate(self._outputs)
        )
        (gradient,) = jacobian(graph, [graph.node(weighted)], self._inputs)
        slopes = [gradient.get(k, graph.constant(0.0)) for k in range(len(self._inputs))]
        return self._compiled(jacobian(graph, slopes, self._inputs))

    def _run(self, function: Function, inputs: np.ndarray, weights: Any = ()) -> np.ndarray:
        shape = (self._members, 1)
        known = dict(zip(self._keys, inputs.reshape(-1, *shape)))
        known |= {("weight", k): w for k, w in enumerate(np.reshape(weights, (-1, *shape)))}
        return function(lambda k: known[k] if k in known else self._parameter(k), shape).ravel()

    def values(self, inputs: np.ndarray) -> np.ndarray:
        return self._run(self._values, inputs)

    def slopes(self, inputs: np.ndarray) -> Matrix:
        function, rows, columns = self._slopes
        return Matrix(rows, columns, self._run(function, inputs))

    def curvatures(self, inputs: np.ndarray, weights: np.ndarray) -> Matrix:
        """The Hessian of the weighted sum of the outputs."""
        function, rows, columns = self._curvatures
        # A dead member sits at zero voltage, where a magnitude has no curvature.
        return Matrix(rows, columns, np.nan_to_num(self._run(function, inputs, weights)))
