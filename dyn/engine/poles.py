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

# The columns of `table`: slots, then the fixed parts at the two ends.
CLOSED, CURRENT, CHOP, ARMED, DUE, NEAR, FAR = range(7)


class Poles:
    def __init__(self, space: Workspace, network: Network, factor: Algebra) -> None:
        self._network = network
        blocks = [block for block in network.blocks if block.kind == "switch"]
        self._first = dict(zip(map(id, blocks), np.cumsum([0, *(b.branches.size for b in blocks)])))
        none = np.zeros(0, np.int64)
        self.branches = np.concatenate([none, *(block.branches.T.ravel() for block in blocks)])
        count = len(self.branches)

        def each(value_of: Any) -> np.ndarray:
            cells = ((block, k) for block in blocks for k in range(len(block.closed)))
            return join([per_member(value_of(b, k), len(b.branches)) for b, k in cells]) * 1.0

        pairs = factor.pairs
        closed = space.constants(each(lambda b, k: b.closed[k]), "poles", pairs=pairs)
        conductance = space.constants(each(lambda b, k: b.resistive[k, k]), "circuit", pairs=pairs)
        self.conductance = factor.scaled(Slots(self.branches, self.branches, conductance), closed)
        self.table = np.zeros((count, 7), np.int64)
        self.table[:, CLOSED] = closed
        self.table[:, CHOP] = space.constants(each(lambda b, k: b.chop_ka), "circuit")
        self.table[:, ARMED] = space.new(count)
        self.table[:, DUE] = space.constants(np.full((count, 1), np.inf), "")

        ends = [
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
        # Each anchor's switch, and the parts that its nodes are in. The first that fits is used.
        switches = space.new(len(sets), pairs=pairs)
        rows = [[switch, *np.resize(part[nodes], 3)] for switch, nodes in zip(switches, sets)]
        self.anchors = np.array(rows, np.int64).reshape(-1, 4)
        matrix = anchor_matrix(network, sets)
        sizes = Slots(matrix.rows, matrix.columns, space.constants(matrix.values, "", pairs=pairs))
        self.anchor_matrix = factor.scaled(sizes, np.repeat(switches, [len(n) ** 2 for n in sets]))

    def of_block(self, block: Block, member: int) -> np.ndarray:
        members, size = block.branches.shape
        return self._first[id(block)] + np.arange(size) * members + member

    def of_element(self, part: Circuit, member: int) -> list[tuple[int, int]]:
        """The poles that events work, each with its conductor."""
        own = {id(block) for block in part.ports.values()}
        return [
            (int(pole), conductor)
            for block in part.blocks
            if block.kind == "switch" and id(block) not in own
            for pole, conductor in zip(self.of_block(block, member), block.poles)
        ]

    def name(self, pole: int) -> str:
        return self._network.owner_of(self.branches[pole]).partition(".")[2]

    def conductor(self, pole: int) -> int:
        for block in self._network.blocks:
            if 0 <= (own := pole - self._first.get(id(block), np.inf)) < block.branches.size:
                return block.poles[int(own) // len(block.branches)]
        raise IndexError(pole)
