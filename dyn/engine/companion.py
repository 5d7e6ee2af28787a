"""The network as tapes: its matrix and factors, its history, and its ties to the devices.

In both modes the branch currents are i = G A v + j + H d, for drives d. Phasor mode has the
admittances in G, and no j. In EMT a derivative is K x - s, with s from the step before:

    series:  G = 1 / (R + K L),  j = G s,  x = L i + flux        shunt:  G + K C,  j = -s,  x = C u

The capacitors whose own currents nobody asks for keep one history per node.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ...kernels.sparse.sparse import accumulate, join, matches
from ...kernels.tapes.tape import Tape
from ...kernels.tapes.tape_algebra import Algebra, Factors, Slots
from ...kernels.tapes.workspace import MINUS_ONE, ONE, ZERO, Workspace
from ...models.core.circuit import Block
from ...models.core.network import Network, per_member
from ...models.core.topology import LEAK, LEAK_MVA
from ...models.core.wiring import Entries
from . import header
from .poles import Poles


class Companion:
    def __init__(self, space: Workspace, network: Network, apart: Collection[str]) -> None:
        """The constants of the elements `apart` keep slots of their own, for events to change."""
        self.space, self.network = space, network
        self.emt = network.conditions.study == "emt"
        self.pairs = not self.emt
        self.factor = Algebra(space, Tape(), self.pairs)
        self.poles = Poles(space, network, self.factor)
        self.is_apart = np.zeros(network.branches, bool)
        self.is_series = np.zeros(network.branches, bool)
        admittances, reactive = [self.poles.conductance], []
        series: dict[int, list[np.ndarray]] = {}
        for part in network.parts:
            own = part.group.names[0] in apart
            for block in part.blocks:
                self.is_apart[block.branches], self.is_series[block.branches] = (
                    own,
                    block.kind == "series",
                )
                if block.kind == "switch":
                    continue
                if not self.emt:
                    cells = network.block_admittance(block, network.conditions.omega)
                    admittances.append(self._matrix(block, self._constants(block, cells, own)))
                    continue
                lossy, storing = (
                    self._constants(block, c, own) for c in (block.resistive, block.reactive)
                )
                reactive.append(self._matrix(block, storing))
                if block.kind == "shunt":
                    admittances += [
                        self._matrix(block, lossy),
                        self.factor.scaled(reactive[-1], header.K),
                    ]
                else:
                    dense = _dense(block, lossy, storing)
                    series.setdefault(dense.shape[1], []).append(dense)
        admittances += [self._inverted(np.concatenate(alike, axis=3)) for alike in series.values()]
        self.reactive, self.admittance = Slots.total(reactive), Slots.total(admittances)
        self._factorise()

    def constants(self, values: np.ndarray) -> np.ndarray:
        return self.space.constants(values, "circuit", pairs=self.pairs)

    def _constants(self, block: Block, cells: Entries, apart: bool) -> Entries:
        kept = {cell: value for cell, value in cells.items() if apart or np.any(value)}
        members = len(block.branches)
        slots = self.constants(join([per_member(value, members) for value in kept.values()]))
        return dict(zip(kept, slots.reshape(len(kept), members)))

    @staticmethod
    def _matrix(block: Block, cells: Entries) -> Slots:
        own = block.branches
        return Slots.total([Slots(own[:, i], own[:, j], slots) for (i, j), slots in cells.items()])

    def _inverted(self, dense: np.ndarray) -> Slots:
        """1 / (R + K L) for blocks of one size."""
        r, l, rows, columns = dense
        impedance = self.factor.rows(r.size, (None, l.ravel(), header.K), start=r.ravel())
        inverse = self.factor.inverse(impedance.reshape(r.shape))
        return Slots(rows.ravel(), columns.ravel(), inverse.ravel())

    def _incidence(self, values: np.ndarray) -> np.ndarray:
        """Slots for the incidence's values. Most are 1 or -1, which have theirs already."""
        slots = np.full(len(values), -1)
        for value, slot in ((1, ONE), (-1, MINUS_ONE)):
            slots[(values == value).all(axis=1)] = slot
        own = (slots < 0) | self.is_apart[self.network.incidence.rows]
        slots[own] = self.constants(values[own])
        return slots

    def _factorise(self) -> None:
        network, a = self.network, self.network.incidence
        self.incidence = Slots(a.rows, a.columns, self._incidence(a.values))
        leaving = Slots(a.columns, a.rows, self._incidence(a.values.conj()))
        self.entering = Slots(a.columns, a.rows, self._incidence(-a.values.conj()))
        self.by_voltage = self.factor.product(self.admittance, self.incidence)
        i, j = matches(leaving.columns, self.by_voltage.rows)
        nodes, anchors = np.arange(network.size), self.poles.anchor_matrix
        leak = LEAK_MVA / network.node_kv[:, None] ** 2
        leak[0] = 1.0
        own = leaving.rows[i] == self.by_voltage.columns[j]
        diagonal = self.factor.rows(
            network.size,
            (leaving.rows[i][own], leaving.slots[i][own], self.by_voltage.slots[j][own]),
        )
        terms = [
            (
                leaving.rows[i],
                self.by_voltage.columns[j],
                leaving.slots[i],
                self.by_voltage.slots[j],
            ),
            (nodes, nodes, self.constants(leak), 0 * nodes + ONE),
            (nodes, nodes, diagonal, 0 * nodes + self.constants(np.array([[LEAK]]))),
            (*anchors, 0 * anchors.rows + ONE),
        ]
        self.factors = Factors(self.factor, network.size, *map(np.concatenate, zip(*terms)))
        self.voltages = self.space.new(network.size, pairs=self.pairs, live=True)

    def keep_history(self, asked: np.ndarray, flux: Slots, drives: np.ndarray) -> Tape:
        """Make `currents` for the branches `asked` and those with memory, and their history tape.

        `flux` maps the drives onto the flux linkages of branches.
        """
        space, network, tape = self.space, self.network, Tape()
        count = network.branches
        self.currents, self.sources, self.memory = np.zeros((3, count), np.int64)
        self.node_sources: Any = ZERO
        remembers = np.zeros(count, bool)
        remembers[self.reactive.rows] = remembers[flux.rows] = True
        self._inductive = inductive = remembers & self.is_series
        own = asked | inductive
        self.currents[own] = space.new(own.sum(), pairs=self.pairs, live=True)
        if not self.emt:
            return tape
        factor, in_series = self.factor, self.is_series[self.reactive.rows]

        def remember(which: np.ndarray, *terms: tuple[Slots, np.ndarray]) -> np.ndarray:
            slots = space.new(which.sum(), live=True)
            row_of = np.where(which, np.cumsum(which) - 1, -1)
            kept = [matrix.times(vector, row_of) for matrix, vector in terms]
            tape.add(slots, *kept, (None, slots, header.OF_HISTORY))
            return slots

        linked = factor.scaled(self.reactive.only(in_series), header.OF_STATE)
        driven = factor.scaled(flux, header.OF_STATE)
        self.memory[inductive] = remember(inductive, (linked, self.currents), (driven, drives))
        fed = np.zeros(count, bool)
        fed[self.admittance.rows[inductive[self.admittance.columns]]] = True
        self.sources[fed] = space.new(fed.sum())
        tape.add(
            self.sources[fed],
            self.admittance.times(self.memory, np.where(fed, np.cumsum(fed) - 1, -1)),
        )

        minus = factor.rows(1, (None, header.OF_STATE, MINUS_ONE))
        charged = factor.product(
            factor.scaled(self.reactive.only(~in_series), minus), self.incidence
        )
        self._alone = remembers & ~self.is_series & asked
        self.sources[self._alone] = remember(self._alone, (charged, self.voltages))
        pooled = factor.product(self.entering, charged.only(~asked[charged.rows]))
        self._pools = np.isin(np.arange(network.size), pooled.rows)
        self.node_sources = np.zeros(network.size, np.int64)
        self.node_sources[self._pools] = remember(self._pools, (pooled, self.voltages))
        return tape

    def start(self, x: np.ndarray, voltages: np.ndarray, currents: np.ndarray, omega: Any) -> None:
        """Write a steady state into `x` (slots, scenarios), from its RMS phasors."""
        network, asked = self.network, self.currents != ZERO
        for slots, phasors in ((self.voltages, voltages), (self.currents[asked], currents[asked])):
            x[slots] = phasors.real * (math.sqrt(2) if self.emt else 1)
            if self.pairs:
                x[slots + 1] = phasors.imag
        if not self.emt:
            return
        # With no step before the first, K was zero, and the history is minus the derivative.
        a, stored = network.incidence, self.reactive
        node = np.zeros(network.branches, np.int64)
        node[a.rows] = a.columns
        carried = np.where(self.is_series[:, None], currents, a.times(voltages))
        state = accumulate(network.branches, stored.rows, x[stored.slots] * carried[stored.columns])
        rate = 1j * omega[node] * state
        for block in network.blocks:
            if block.flux and voltages.any():
                for k, emf in enumerate(block.source or ()):
                    rate[block.branches[:, k]] += emf
        rate = math.sqrt(2) * rate.real
        x[self.memory[self._inductive]] = -rate[self._inductive]
        x[self.sources[self._alone]] = rate[self._alone]
        pooled = rate * ~(self.is_series | self._alone)[:, None]
        x[self.node_sources[self._pools]] = -a.adjoint.times(pooled).real[self._pools]


def _dense(block: Block, r: Entries, l: Entries) -> np.ndarray:
    """A series block's R, L, rows and columns as (4, n, n, count); uncoupled, n is 1."""
    members, size = block.branches.shape
    dense = np.zeros((4, size, size, members), np.int64)
    for k, cells in enumerate((r, l)):
        for cell, slots in cells.items():
            dense[k][cell] = slots
    dense[2], dense[3] = block.branches.T[:, None], block.branches.T[None]
    if all(i == j for i, j in (*r, *l)):
        return dense[:, range(size), range(size)].reshape(4, 1, 1, -1)
    return dense
