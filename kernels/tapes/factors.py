"""The factors L D U of a sparse matrix of slots, on one pattern for every lane.

The matrix is given by its entries off the diagonal, and by its product with a vector of weights.
That product is carried through the elimination, and each pivot is recovered from it. With the
nominal voltages as weights, a closed switch adds exactly nothing to the product, so its huge
conductance does not round away the small ones nearby.

The order is fixed, so a pivot may vanish where reactances cancel. `boosts` are for that.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..sparse.ordering import eliminate
from ..sparse.sparse import spans
from .tape import Tape
from .tape_algebra import Algebra, Slots, Terms
from .workspace import Workspace

_RANKS = 5  # of rows, per pivot


class Factors:
    def __init__(
        self,
        algebra: Algebra,
        weights: np.ndarray,
        entries: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
        *weighted_sums: Terms,
    ) -> None:
        """`entries` are (row, column, a, b): the matrix has x[a] * x[b] there, off its diagonal."""
        space, tape, pairs = algebra.space, algebra.tape, algebra.pairs
        rows, columns, a, b = self.entries = entries
        self.size = size = len(weights)
        self.weights, self.weighted_sums, self.pairs = weights, weighted_sums, pairs
        order, starts, later = eliminate(size, rows, columns)
        self.position = position = np.argsort(order)
        counts = np.diff(starts)
        pivots, edges = np.repeat(order, counts), len(later)
        # The entries: those below each pivot, then those to its right.
        keys = np.concatenate([later, pivots]) * size + np.concatenate([pivots, later])
        sorter = np.argsort(keys)
        ordered = keys[sorter]

        def entry(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            return sorter[np.searchsorted(ordered, i * size + j)]

        plus, minus = (space.constants(w[:, None], pairs=pairs) for w in (weights, -weights))
        # A boost is added to a diagonal entry, and is kept here times its weight.
        self.boosts, sums, scaled, reciprocal, self.inverse, negated = (
            space.new(size, pairs=pairs) for _ in range(6)
        )
        work, multipliers = (space.new(2 * edges, pairs=pairs) for _ in range(2))
        lower, upper = multipliers[:edges], multipliers[edges:]
        below = np.repeat(np.arange(edges), np.repeat(counts, counts))
        right = spans(np.repeat(starts[:-1], counts), np.repeat(counts, counts))
        below, right = below[below != right], right[below != right]
        updates = (entry(later[below], later[right]), lower[below], work[edges + right])

        turn = _RANKS * position
        edge_turn = np.tile(turn[pivots], 2)
        then: dict[str, Any] = {"pairs": pairs, "interleave": True}
        tape.add(work, (entry(rows, columns), a, b), updates, pairs=pairs, rank=edge_turn)
        carried = (later, lower, sums[pivots])
        tape.add(sums, *weighted_sums, carried, start=self.boosts, rank=turn, **then)
        tape.add(scaled, (pivots, work[edges:], minus[later]), start=sums, rank=turn + 1, **then)
        tape.add(reciprocal, start=scaled, reciprocal=True, rank=turn + 2, **then)
        tape.add(self.inverse, (None, reciprocal, plus), rank=turn + 3, **then)
        tape.add(negated, (None, reciprocal, minus), rank=turn + 3, **then)
        tape.add(multipliers, (None, work, np.tile(negated[pivots], 2)), rank=edge_turn + 4, **then)
        self.terms = size + 2 * edges  # of one solution
        # L and U have ones on their diagonals, and minus these beside them.
        self.lower, self.upper = Slots(later, pivots, lower), Slots(pivots, later, upper)
        self.eliminated = work[:edges]  # what each of `lower` was, before its division

    def solve(
        self, space: Workspace, tape: Tape, out: np.ndarray, start: Any, *right: Terms
    ) -> None:
        """Rows that leave in `out` the solution for the right side x[start] + terms."""
        y, pairs = space.new(self.size, pairs=self.pairs), self.pairs
        tape.scratch.update(y.tolist() if self.size < 1000 else ())
        tape.add(y, *right, self.lower.times(y), start=start, pairs=pairs, rank=self.position)
        back = ((None, self.inverse, y), self.upper.times(out))
        tape.add(out, *back, pairs=pairs, rank=self.size - self.position)
