"""From the branches' admittances G to the factors of the nodal matrix A^H G A, as tapes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...kernels.sparse.sparse import matches
from ...kernels.tapes.factors import Factors
from ...kernels.tapes.tape_algebra import Algebra, Slots, Terms
from ...kernels.tapes.workspace import MINUS_ONE, ONE, ZERO
from ...models.core.circuit import EARTH, Circuit
from ...models.core.network import Network
from ...models.core.topology import LEAK, LEAK_MVA
from ..events.derivation import Derivations
from .poles import Poles


class Ratios:
    """The incidence A in slots. Most entries are 1 or -1, which have their slots already.

    `plain` and `conjugate` go by the entries of `Network.on_pins`, and `varies` marks those that
    events may change, as they do a tap.
    """

    def __init__(self, factor: Algebra, network: Network, derivations: Derivations) -> None:
        self.factor, self.network, self._derivations = factor, network, derivations
        self._varying: list[tuple[Circuit, Any, slice]] = []
        self.varies, first = np.zeros(len(network.on_pins.rows), bool), 0
        for part in network.parts if derivations.all else ():
            for b, block in enumerate(part.blocks):
                for t in range(len(block.windings.terms)):
                    entries = slice(first, first := first + len(part.group))
                    if ("winding", b, t) in derivations.varying(part):
                        self._varying.append((part, ("winding", b, t), entries))
                        self.varies[entries] = True
        self.plain, self.conjugate = self._slots(1, 1), self._slots(1, -1)
        a, kept = network.incidence, network.pin_node[network.on_pins.columns] != EARTH
        self.incidence = Slots(a.rows, a.columns, self.plain[kept])
        # These give the currents that leave the nodes, and that enter them.
        self.leaving = Slots(a.columns, a.rows, self.conjugate[kept])
        self.entering = Slots(a.columns, a.rows, self._slots(-1, 1)[kept])

    def constants(self, values: np.ndarray) -> np.ndarray:
        return self.factor.space.constants(values, pairs=self.factor.pairs)

    def _slots(self, real: int, imaginary: int) -> np.ndarray:
        """With these signs on the two parts."""
        values = self.network.on_pins.values
        values = real * (values if real == imaginary else values.conj())
        slots = np.full(len(values), -1)
        for value, slot in ((1, ONE), (-1, MINUS_ONE)):
            slots[(values == value).all(axis=1)] = slot
        own = (slots < 0) | self.varies
        slots[own] = self.constants(values[own])
        for part, number, entries in self._varying:
            for k, sign in enumerate((real, imaginary)[: 1 + self.factor.pairs]):
                self._derivations.bind(
                    part, number, slots[entries] + k, component=k, negated=sign < 0
                )
        return slots


def nodal_factors(
    ratios: Ratios, admittance: Slots, by_voltage: Slots, poles: Poles, leaks: np.ndarray
) -> Factors:
    """`by_voltage` is G A. `leaks` has the slot of 1 for a branch that leaks, else of 0."""
    factor, leaving, kv = ratios.factor, ratios.leaving, ratios.network.node_kv[:, None]
    i, j = matches(leaving.columns, by_voltage.rows)
    terms = rows, columns, a, b = (
        leaving.rows[i],
        by_voltage.columns[j],
        leaving.slots[i],
        by_voltage.slots[j],
    )
    anchors = (*poles.anchor_matrix, 0 * poles.anchor_matrix.rows + ONE)
    cells = [np.concatenate(pair) for pair in zip(terms, anchors)]
    beside = [column[cells[0] != cells[1]] for column in cells]

    leaks = leaks[leaving.columns[i]]
    leaking = (rows == columns) & (leaks != ZERO)
    sometimes = leaking & (leaks != ONE)
    a[sometimes] = factor.rows(sometimes.sum(), (None, a[sometimes], leaks[sometimes]))
    diagonal = factor.rows(len(kv), (rows[leaking], a[leaking], b[leaking]))
    least = LEAK_MVA / kv
    least[EARTH] = 1.0
    nodes, weights = np.arange(len(kv)), ratios.constants(kv)
    return Factors(
        factor,
        kv[:, 0],
        (beside[0], beside[1], beside[2], beside[3]),
        _leaving_at_nominal(ratios, admittance, weights),
        poles.anchor_matrix.times(weights),
        (nodes, ratios.constants(least), 0 * nodes + ONE),
        (nodes, diagonal, ratios.constants(LEAK * kv)),
    )


def _leaving_at_nominal(ratios: Ratios, admittance: Slots, nominal: np.ndarray) -> Terms:
    """The currents that leave the nodes at their nominal voltages. Most branches carry none."""
    network, factor, nodes = ratios.network, ratios.factor, np.arange(len(nominal))
    stressed = np.count_nonzero(network.incidence.times(network.node_kv[:, None]), axis=1) > 0
    stressed[network.on_pins.rows[ratios.varies]] = True
    incidence = ratios.incidence.only(stressed[ratios.incidence.rows])
    through = factor.product(
        admittance, factor.product(incidence, Slots(nodes, 0 * nodes, nominal))
    )
    currents = np.zeros(network.branches, np.int64)
    currents[through.rows] = through.slots
    return ratios.leaving.times(currents)
