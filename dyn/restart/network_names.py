"""Names for what the network remembers: poles, and in EMT its inductors and capacitors.

Another run may put poles at an element's terminals, so everything is named from the element's own
branches, and nothing from the nodes. It may also ask for a capacitor's current, and then keeps its
history apart from the pool at its nodes: so the state holds every capacitor's own.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from ...kernels.sparse.sparse import accumulate
from ...kernels.tapes.workspace import ZERO
from ...models.core.circuit import Block
from ..engine import poles
from ..engine.companion import Companion
from .device_names import Named

_SHIFT, _REFINEMENTS = 1e-10, 4  # a capacitor with no path to earth makes the matrix singular
_SAME_POOL = 1e-9


class NetworkNames:
    def __init__(self, companion: Companion) -> None:
        self._companion = companion
        self.slots: list[Named] = []
        self._capacitors: list[Named] = []  # `where` is a branch
        self._pools: list[Named] = []  # `where` is a node
        network = companion.network
        pole_of = dict(zip(companion.poles.branches.tolist(), companion.poles.table.tolist()))
        for owner, label, block, member in self._blocks():
            needed = not label.startswith("spare")
            for k, branch in enumerate(block.branches[member].tolist()):
                own = f"{label}.{k + 1}"
                slots = {"current": companion.currents[branch] * companion.emt}
                if block.kind == "switch":
                    row = pole_of[branch]
                    slots |= {"closed": row[poles.CLOSED], "opening": row[poles.ARMED]}
                    slots |= {"due": row[poles.DUE]}
                elif block.kind == "series":
                    slots["history"] = companion.memory[branch]
                else:
                    self._capacitors.append(Named(owner, f"{own} history", branch, needed))
                self.slots += [
                    Named(owner, f"{own} {what}", int(slot), needed and what == "history")
                    for what, slot in slots.items()
                    if slot != ZERO
                ]
            ends = Counter[int]()
            for k, pins, _ in block.windings.terms if block.kind == "shunt" else ():
                ends[k] += 1
                node, own = int(network.pin_node[pins[member]]), f"{label}.{k + 1} end {ends[k]}"
                self.slots.append(Named(owner, f"{own} voltage", companion.voltages[node], needed))
                self._pools.append(Named(owner, f"{own} pool", node))
        self.slots += self._anchors() if companion.emt else []

    def _anchors(self) -> list[Named]:
        """An unearthed part keeps its potential, even if another layout anchors it elsewhere."""
        c, names = self._companion, dict[int, Named]()
        for conductor, nodes in c.network.bus_nodes.items():
            for bus in np.flatnonzero(np.isin(nodes, c.poles.anchored)).tolist():
                slot = int(c.voltages[nodes[bus]])
                names[slot] = Named(c.network.bus_names[bus], f"conductor {conductor}", slot)
        found = [own._replace(label=f"{own.label} voltage") for own in names.values()]
        for row in c.poles.anchors.tolist():
            if own := names.get(row[poles.VOLTAGES]):
                label = f"anchor of {row[poles.COUNT]} from {own.label}"
                found.append(Named(own.owner, f"{label} on", row[poles.SWITCH]))
                found.append(Named(own.owner, f"{label} at", row[poles.HELD]))
        return found

    def _blocks(self) -> Iterator[tuple[str, str, Block, int]]:
        emt = self._companion.emt
        for part in self._companion.network.parts:
            ports = {id(block): name for name, block in part.ports.items()}
            counts = [Counter[str]() for _ in part.group.names]
            for block in part.blocks:
                if block.kind != "switch" and not (emt and block.reactive):
                    continue
                stores = block.stores
                for member, (owner, seen) in enumerate(zip(part.group.names, counts)):
                    if block.kind == "switch":
                        kind = f"{ports.get(id(block), '')} switch".strip()
                    else:
                        kind = "inductor" if block.kind == "series" else "capacitor"
                        kind = kind if stores[member] else f"spare {kind}"
                    seen[kind] += 1
                    yield owner, f"{kind} {seen[kind]}", block, member

    @property
    def needed(self) -> list[Named]:
        return [own for own in (*self.slots, *self._capacitors) if own.needed]

    def capacitor_values(self, x: np.ndarray) -> dict[str, float]:
        """From one scenario's slots."""
        if not self._capacitors:
            return {}
        histories, pooled = self._histories(x), x[self._companion.node_sources]
        values = {own.name: float(histories[own.where]) for own in self._capacitors}
        return values | {own.name: float(pooled[own.where]) for own in self._pools}

    def _histories(self, x: np.ndarray) -> np.ndarray:
        """Every capacitor's history is C A w, for one vector w that the pools determine."""
        from scipy.sparse import coo_array, diags_array
        from scipy.sparse.linalg import splu

        c, network = self._companion, self._companion.network
        stored, count = c.reactive.only(~c.is_series[c.reactive.rows]), network.branches
        a = coo_array((x[c.incidence.slots], c.incidence[:2]), (count, network.size)).tocsr()
        charges = coo_array((x[stored.slots], stored[:2]), (count, count)).tocsr() @ a
        alone = x[c.sources] * ~c.is_series
        matrix, total = a.T @ charges, a.T @ alone - x[c.node_sources]
        diagonal = matrix.diagonal()
        factors = splu((matrix + diags_array(np.where(diagonal, _SHIFT * diagonal, 1.0))).tocsc())
        w = np.zeros(network.size)
        for _ in range(_REFINEMENTS):
            w += factors.solve(total - matrix @ w)
        return np.where(c.sources != ZERO, alone, charges @ w)

    def capacitor_slots(self, x: np.ndarray, values: Mapping[str, float]) -> dict[int, float]:
        """What the saved `values` put in the slots of this network, whose constants are in `x`."""
        if not self._capacitors:
            return {}
        c, size = self._companion, self._companion.network.size
        histories = np.zeros(c.network.branches)
        for own in self._capacitors:
            histories[own.where] = values.get(own.name, 0.0)
        alone = (c.sources != ZERO) & ~c.is_series
        terms = (-x[c.incidence.slots] * (histories * ~alone)[c.incidence.rows])[:, None]
        pooled, scale = (
            accumulate(size, c.incidence.columns, t)[:, 0] for t in (terms, abs(terms))
        )
        for own in self._pools:  # a pool of the same capacitors goes on to the last digit
            exact = values.get(own.name, np.inf)
            if abs(exact - pooled[own.where]) <= _SAME_POOL * scale[own.where]:
                pooled[own.where] = exact
        slots = dict(zip(c.sources[alone].tolist(), histories[alone]))
        return slots | {slot: own for slot, own in zip(c.node_sources.tolist(), pooled) if slot}
