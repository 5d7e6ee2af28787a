"""The poles of all switches, and the anchors that hold whatever part they leave unearthed."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...kernels.sparse.ordering import components
from ...kernels.sparse.sparse import join
from ...kernels.tapes.tape_algebra import Algebra, Slots
from ...kernels.tapes.workspace import Workspace
from ...models.core.circuit import Block, Circuit
from ...models.core.network import Network, per_member
from ...models.core.topology import anchor_matrix, anchors, metal_parts
from ..events.derivation import Derivations

# The columns of `table`: slots, then the fixed parts at the two ends.
CLOSED, CURRENT, CHOP, ARMED, DUE, NEAR, FAR = range(7)
# The columns of `anchors`: two slots, the number of nodes, and three columns each for the nodes'
# parts and voltages. HELD is the sum of the voltages at which the anchor carries no current.
SWITCH, HELD, COUNT, PARTS, VOLTAGES = 0, 1, 2, 3, 6
_FAINT = 1e-5  # MVA


class Poles:
    def __init__(
        self,
        space: Workspace,
        network: Network,
        factor: Algebra,
        voltages: np.ndarray,
        derivations: Derivations,
        driven: np.ndarray,
    ) -> None:
        """`driven` are nodes at which a device's current may cross from one part to another."""
        self._network, self._driven = network, driven
        blocks = [block for block in network.blocks if block.kind == "switch"]
        self._first = dict(zip(map(id, blocks), np.cumsum([0, *(b.branches.size for b in blocks)])))
        none = np.zeros(0, np.int64)
        self.branches = np.concatenate([none, *(block.branches.T.ravel() for block in blocks)])
        count = len(self.branches)

        def each(value_of: Any) -> np.ndarray:
            cells = ((block, k) for block in blocks for k in range(len(block.closed)))
            return join([per_member(value_of(b, k), len(b.branches)) for b, k in cells]) * 1.0

        pairs = factor.pairs
        self.closed_at_first = each(lambda b, k: b.closed[k])
        closed = space.constants(self.closed_at_first, pairs=pairs)
        conductance = space.constants(each(lambda b, k: b.resistive[k, k]), pairs=pairs)
        self.conductance = factor.scaled(Slots(self.branches, self.branches, conductance), closed)
        self.table = np.zeros((count, 7), np.int64)
        self.table[:, CLOSED] = closed
        self.table[:, CHOP] = space.constants(each(lambda b, k: b.chop_ka))
        self.table[:, ARMED] = space.new(count)
        self.table[:, DUE] = space.constants(np.full((count, 1), np.inf))
        for part in network.parts:
            for b, block in enumerate(part.blocks if part.changes else ()):
                for k in range(len(block.closed)):
                    own = self._first[id(block)] + k * len(part.group) + np.arange(len(part.group))
                    derivations.bind(part, ("resistive", b, k, k), conductance[own])
                    derivations.bind(part, ("chop", b), self.table[own, CHOP])
        self._add_anchors(space, blocks, factor, voltages)

    def _add_anchors(
        self, space: Workspace, blocks: list[Block], factor: Algebra, voltages: np.ndarray
    ) -> None:
        network, pairs, none = self._network, factor.pairs, np.zeros(0, np.int64)
        self.ends = ends = [
            network.pin_node[
                np.concatenate([none, *(link[side] for b in blocks for link in b.windings.links)])
            ]
            for side in (0, 1)
        ]
        fixed = metal_parts(network, closed=False)
        part = np.unique(fixed, return_inverse=True)[1]  # the earthed part is 0
        self.parts = int(part.max()) + 1
        self.table[:, NEAR], self.table[:, FAR] = part[ends[0]], part[ends[1]]
        joined = components(network.size, fixed[ends[0]], fixed[ends[1]])[fixed]
        states = (metal_parts(network, closed=True), joined, fixed)
        found = {tuple(nodes): nodes for state in states for nodes in anchors(network, state)}
        if all(conductor in network.bus_nodes for conductor in (1, 2, 3)):
            # Closed poles may join the phases of a bus while open ones part it from the earth.
            buses = np.stack([network.bus_nodes[conductor] for conductor in (1, 2, 3)], axis=1)
            afloat = buses[((buses > 0) & (part[buses] > 0)).all(axis=1)]
            first = np.unique(part[afloat], axis=0, return_index=True)[1]
            found |= {tuple(nodes): nodes for nodes in afloat[first]}
        sets = sorted(found.values(), key=len, reverse=True)
        switches, held = space.new(len(sets), pairs=pairs), space.new(len(sets))
        rows = [
            [switch, total, len(nodes), *np.resize(part[nodes], 3), *np.resize(voltages[nodes], 3)]
            for switch, total, nodes in zip(switches, held, sets)
        ]
        self.anchors = np.array(rows, np.int64).reshape(-1, 9)  # the first that fits is used
        self.charged = np.unique(part[_capacitor_nodes(network)])  # the parts that store charge
        matrix = anchor_matrix(network, sets)
        # Such a current would return through the anchor, which must then be faint.
        strength = np.where(np.isin(joined, joined[self._driven]), _FAINT, 1.0)[:, None]
        values = space.constants(matrix.values * strength[matrix.rows], pairs=pairs)
        sizes = Slots(matrix.rows, matrix.columns, values)
        self.anchor_matrix = factor.scaled(sizes, np.repeat(switches, [len(n) ** 2 for n in sets]))
        self.anchored = np.concatenate([none, *sets])
        firsts = np.array([nodes[0] for nodes in sets for _ in nodes], np.int64)
        conductances = space.constants(strength[firsts] * network.node_kv[firsts, None] ** -2)
        # The currents by which the anchors hold their parts away from zero.
        self.holding = (self.anchored, conductances, np.repeat(held, list(map(len, sets))))

    def of_block(self, block: Block, member: int) -> np.ndarray:
        members, size = block.branches.shape
        return self._first[id(block)] + np.arange(size) * members + member

    def of_element(self, part: Circuit, member: int) -> list[tuple[int, int]]:
        """The poles that events work, each with its conductor."""
        return [
            (int(pole), conductor)
            for block in part.worked_switches
            for pole, conductor in zip(self.of_block(block, member), block.poles)
        ]

    def name(self, pole: int) -> str:
        return self._network.owner_of(self.branches[pole]).partition(".")[2]

    def conductor(self, pole: int) -> int:
        for block in self._network.blocks:
            if 0 <= (own := pole - self._first.get(id(block), np.inf)) < block.branches.size:
                return block.poles[int(own) // len(block.branches)]
        raise IndexError(pole)


def _capacitor_nodes(network: Network) -> np.ndarray:
    stores = np.zeros(network.branches, bool)
    for block in network.blocks:
        if block.kind == "shunt" and network.conditions.study == "emt":
            stores[block.branches[block.stores]] = True
    return network.incidence.columns[stores[network.incidence.rows]]
