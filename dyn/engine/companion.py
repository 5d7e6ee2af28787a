"""The network as tapes: its branches' admittances, and their history.

In both modes the branch currents are i = G A v + j + H d, for drives d. Phasor mode has the
admittances in G, and no j. In EMT a derivative is K x - s, with s from the step before:

    series:  G = 1 / (R + K L),  j = G s,  x = L i + flux        shunt:  G + K C,  j = -s,  x = C u

The capacitors whose own currents nobody asks for keep one history per node.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...kernels.sparse.sparse import accumulate, join
from ...kernels.tapes.tape import Tape
from ...kernels.tapes.tape_algebra import Algebra, Slots
from ...kernels.tapes.workspace import MINUS_ONE, ONE, ZERO, Workspace
from ...models.core.circuit import Block, Circuit
from ...models.core.network import Network, per_member
from ...models.core.wiring import Entries, entries
from ..events.derivation import Derivations
from . import header
from .circuit_numbers import matrices_of
from .nodal import Ratios, nodal_factors
from .poles import Poles
from .tuning import Tuning
from .units import Unit


class Companion:
    def __init__(
        self, space: Workspace, network: Network, derivations: Derivations, units: Sequence[Unit]
    ) -> None:
        self.space, self.network, self.derivations = space, network, derivations
        self.emt = network.conditions.study == "emt"
        self.pairs = not self.emt
        self.factor = Algebra(space, Tape(), self.pairs)
        self.voltages = space.new(network.size, pairs=self.pairs, live=True)
        self.poles = Poles(
            space, network, self.factor, self.voltages, derivations, _steep_nodes(network, units)
        )
        follows = network.conditions.option("follow_frequency")
        self.tuning = Tuning(space, network, self.poles, units) if follows else None
        self.is_series = np.zeros(network.branches, bool)
        # Poles and, in EMT, bare resistors may be all but zero. Their share of the factors is
        # exact, so they get no leak. By branch, this is the slot of 1 or 0.
        self._leaks = np.full(network.branches, ONE)
        self._leaks[self.poles.branches] = ZERO
        self._drifting: list[Slots] = []  # the entries of L and C that events may change
        self._first_values: list[np.ndarray] = []
        self.keep_values = Tape()
        admittances, reactive = [self.poles.conductance], []
        series: dict[int, list[np.ndarray]] = {}
        for part in network.parts:
            for b, block in enumerate(part.blocks):
                self.is_series[block.branches] = block.kind == "series"
                if block.kind == "switch":
                    continue
                matrices = matrices_of(network, part, block).items()
                cells = [self._constants(part, b, kind, own) for kind, own in matrices]
                if self.tuning is not None:
                    cells = [self.tuning.admittances(self.factor, part, block, cells)]
                if not self.emt:
                    admittances.append(self._matrix(block, cells[0]))
                    continue
                lossy, storing = cells
                reactive.append(self._matrix(block, storing))
                if block.kind == "shunt":
                    charging = self.factor.scaled(reactive[-1], header.K)
                    admittances += [self._matrix(block, lossy), charging]
                    if block.driven_response and any(unit.device.trial for unit in units):
                        admittances.append(self._on_trial(block))
                else:
                    dense = _dense(block, lossy, storing)
                    series.setdefault(dense.shape[1], []).append(dense)
                    self._leaks[block.branches] = self._where_inductive(block)[:, None]
                for key in derivations.varying(part):
                    if key[:2] == ("reactive", b):
                        self._drifting.append(self._matrix(block, {key[2:]: storing[key[2:]]}))
                        self._first_values.append(
                            per_member(block.reactive[key[2:]], len(part.group))
                        )
        admittances += [self._inverted(np.concatenate(alike, axis=3)) for alike in series.values()]
        self.reactive, self.admittance = Slots.total(reactive), Slots.total(admittances)
        self.ratios = Ratios(self.factor, network, derivations)
        self.incidence, self.entering = self.ratios.incidence, self.ratios.entering
        self.by_voltage = self.factor.product(self.admittance, self.incidence)
        self.factors = nodal_factors(
            self.ratios, self.admittance, self.by_voltage, self.poles, self._leaks
        )

    def constants(self, values: np.ndarray) -> np.ndarray:
        return self.space.constants(values, pairs=self.pairs)

    def _on_trial(self, block: Block) -> Slots:
        """What turns a line's surge admittance into the one that it has for a slow change."""
        assert block.driven_response is not None
        whole = block.driven_response(-1j * self.network.conditions.omega)  # as K = omega does
        cells = entries(whole, len(block.windings), self.network.balanced).items()
        more = {
            cell: self.constants(per_member(y - block.resistive[cell], len(block.branches)))
            for cell, y in cells
        }
        return self.factor.scaled(self._matrix(block, more), header.ON_TRIAL)

    def _where_inductive(self, block: Block) -> np.ndarray:
        """For each member, the slot of 1 in the scenarios where it has an inductance, else of 0."""
        has = per_member(sum(map(abs, block.reactive.values())) > 0, len(block.branches))
        slots, mixed = np.where(has[:, 0], ONE, ZERO), has.any(axis=1) & ~has.all(axis=1)
        slots[mixed] = self.constants(has[mixed] * 1.0)
        return slots

    def _constants(self, part: Circuit, b: int, kind: tuple[Any, ...], cells: Entries) -> Entries:
        """Slots for the entries of one of a block's matrices, less those that stay zero."""
        head, members = (*kind, b), len(part.group)
        varying = [key[-2:] for key in self.derivations.varying(part) if key[:-2] == head]
        kept = {cell: value for cell, value in cells.items() if np.any(value)}
        kept |= {cell: cells.get(cell, 0.0) for cell in varying}
        slots = self.constants(join([per_member(value, members) for value in kept.values()]))
        found = dict(zip(kept, slots.reshape(len(kept), members)))
        for cell in varying:
            for k in range(1 + self.pairs):
                self.derivations.bind(part, (*head, *cell), found[cell] + k, component=k)
        return found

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

        stepwise, drift = Algebra(space, tape, False), self._drift(tape)
        linked = factor.scaled(self.reactive.only(in_series), header.OF_STATE)
        linked = Slots.total([linked, drift.only(self.is_series[drift.rows])])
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
        lost = stepwise.scaled(drift.only(~self.is_series[drift.rows]), MINUS_ONE)
        lost = stepwise.product(lost, self.incidence)
        self._alone = remembers & ~self.is_series & asked
        self.sources[self._alone] = remember(
            self._alone, (charged, self.voltages), (lost, self.voltages)
        )
        pooled = factor.product(self.entering, charged.only(~asked[charged.rows]))
        pooled = Slots.total(
            [pooled, stepwise.product(self.entering, lost.only(~asked[lost.rows]))]
        )
        self._pools = np.isin(np.arange(network.size), pooled.rows)
        self.node_sources = np.zeros(network.size, np.int64)
        self.node_sources[self._pools] = remember(self._pools, (pooled, self.voltages))
        return tape

    def _drift(self, tape: Tape) -> Slots:
        """What a ramp of L or C adds to the history, whose last derivative had the value before.

        `keep_values` notes the present ones, after each step.
        """
        now, stepwise = Slots.total(self._drifting), Algebra(self.space, tape, False)
        if not len(now.slots):
            return now
        before = self.space.new(len(now.slots), live=True)
        self.space.put(before, join(self._first_values))
        self.keep_values.add(before, start=now.slots)
        weight = stepwise.rows(1, (None, header.OF_HISTORY, header.LAST_K))
        change = stepwise.rows(len(before), (None, before, MINUS_ONE), start=now.slots)
        return stepwise.scaled(now._replace(slots=change), weight)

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


def _steep_nodes(network: Network, units: Sequence[Unit]) -> np.ndarray:
    steep = np.zeros(network.branches, bool)
    for unit in units:
        for drive in unit.device.drives if unit.device.is_steep and unit.members else ():
            steep[unit.members.part.ports[drive.port].branches] = True  # type: ignore[union-attr]
    return network.incidence.columns[steep[network.incidence.rows]]
