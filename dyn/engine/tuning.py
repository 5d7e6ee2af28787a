"""Phasor mode with `follow_frequency`: the frequency at each node, and admittances that follow it.

Machines, sources and grid-forming inverters say how fast they turn. Between them the frequency
divides as a voltage would across the branches' impedances. So an island that
turns as one has one frequency, whatever the poles have done.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels.sparse.sparse import Sparse, accumulate
from ...kernels.tapes.factors import Factors
from ...kernels.tapes.tape import Tape
from ...kernels.tapes.tape_algebra import Algebra, Terms
from ...kernels.tapes.workspace import MINUS_ONE, ONE, Workspace
from ...models.core.circuit import EARTH, Block, Circuit
from ...models.core.network import Network, per_member
from ...models.core.topology import islands
from ...models.core.wiring import Entries
from . import header
from .circuit_numbers import centre_of
from .poles import CLOSED, Poles
from .units import Unit

_DEAD_MVA = 1e-12  # ties each node to its first frequency, which a dead part then keeps
_TIE_MVA = 1e9  # of a closed pole


class Tuning:
    """`tape` leaves the speed of each node, in per unit, in `speeds`."""

    def __init__(
        self, space: Workspace, network: Network, poles: Poles, units: Sequence[Unit]
    ) -> None:
        self.tape, self._space, self._network = Tape(), space, network
        algebra, nodes = Algebra(space, self.tape, pairs=False), np.arange(network.size)
        admittance = network.admittance(network.conditions.omega)
        admittance = admittance.only(~np.isin(admittance.rows, poles.branches))
        dead = space.constants(np.full((1, 1), _DEAD_MVA))
        first = space.constants(islands(network).frequency_hz / network.conditions.frequency_hz)
        ties: list[Terms] = [(nodes, 0 * nodes + dead, first)]  # a node, a weight and a speed
        ties += [self._ties(algebra, unit, admittance) for unit in units if unit.keys("turning")]
        sums = [(own, weights, 0 * own + ONE) for own, weights, _ in ties]
        factors = Factors(algebra, np.ones(len(nodes)), self._links(admittance, poles), *sums)
        self.speeds = space.new(len(nodes))
        factors.solve(space, self.tape, self.speeds, 0, *ties)
        for unit in units:
            if unit.members is not None and unit.keys("tuning"):
                block = unit.members.part.ports[unit.keys("tuning")[0][1]]
                own = self._of_block(block)[unit.members.index]
                self.tape.add(unit.slots(unit.keys("tuning")[0]), start=own)

    def _links(self, admittance: Sparse, poles: Poles) -> tuple[Any, Any, Any, Any]:
        network, space, kv = self._network, self._space, self._network.node_kv[:, None]
        nodal = network.nodal(admittance).summed()
        nodal = nodal.only(nodal.rows != nodal.columns)
        sizes = space.constants(-abs(nodal.values) * kv[nodal.rows] * kv[nodal.columns])
        near, far = poles.ends
        live = (near != EARTH) & (far != EARTH)
        closed, tie = poles.table[live, CLOSED], space.constants(np.full((1, 1), -_TIE_MVA))
        return (
            np.concatenate([nodal.rows, near[live], far[live]]),
            np.concatenate([nodal.columns, far[live], near[live]]),
            np.concatenate([sizes, closed, closed]),
            np.concatenate([0 * sizes + ONE, np.repeat(tie, 2 * len(closed))]),
        )

    def _ties(self, algebra: Algebra, unit: Unit, admittance: Sparse) -> Terms:
        """A unit's speed, carried on to the end of the step, behind the admittance of its port."""
        assert unit.members is not None and unit.device.turning is not None
        network, last = self._network, unit.slots(("turning", 0))
        change = algebra.rows(len(unit), (None, unit.slots(("turning", 1)), MINUS_ONE), start=last)
        speeds = algebra.rows(len(unit), (None, change, header.RATIO), start=last)
        branches = unit.members.part.ports[unit.device.turning[0]].branches[unit.members.index]
        diagonal = admittance.only(admittance.rows == admittance.columns)
        own = abs(accumulate(network.branches, diagonal.rows, diagonal.values))
        member = np.full(network.branches, -1)
        member[branches] = np.arange(len(unit))[:, None]
        a = network.incidence.only(member[network.incidence.rows] >= 0)
        weights = own[a.rows] * network.node_kv[a.columns, None] ** 2
        return a.columns, self._space.constants(weights), speeds[member[a.rows]]

    def _of_block(self, block: Block, pairs: bool = False) -> np.ndarray:
        """Slots for the mean speed of the nodes that each member joins."""
        pins = np.stack([pins for _, pins, _ in block.windings.terms], axis=1)
        nodes = self._network.pin_node[pins]
        live = nodes != EARTH
        nodes[~live.any(axis=1)], live[~live.any(axis=1)] = EARTH, True
        members = np.nonzero(live)[0]
        shares = self._space.constants(1 / live.sum(axis=1, keepdims=True))
        slots = self._space.new(len(nodes), pairs=pairs)
        self.tape.add(slots, (members, shares[members], self.speeds[nodes[live]]))
        return slots

    def admittances(
        self, factor: Algebra, part: Circuit, block: Block, terms: list[Entries]
    ) -> dict[tuple[int, int], np.ndarray]:
        """A block's entries from the `terms` of `circuit_numbers.matrices_of`, by Horner's rule."""
        cells, count = sorted({cell for own in terms for cell in own}), len(part.group)
        if not cells:
            return {}
        speeds = self._of_block(block, pairs=True)
        centre = self._space.constants(-per_member(centre_of(part), count), pairs=True)
        offsets = np.tile(factor.rows(count, (None, centre, ONE), start=speeds), len(cells))
        scales = np.tile(factor.rows(count, start=speeds, reciprocal=True), len(cells))
        none = np.zeros(count, np.int64)
        stacked = [np.concatenate([own.get(cell, none) for cell in cells]) for own in terms]
        total = stacked.pop()
        while stacked:
            total = factor.rows(len(total), (None, total, offsets), start=stacked.pop())
        return dict(zip(cells, factor.rows(len(total), (None, total, scales)).reshape(-1, count)))
