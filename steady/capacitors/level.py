"""The feeder at one load level: what batches of plans do to its losses, voltages and source."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...cases.case import Case
from ...errors import InputError, suggest
from ...kernels.sparse.sparse import Sparse
from ...models.core.element import Shunt
from ...models.core.network import Network, stamp
from ...models.core.parameters import PHASES
from ...results.measures.ieee1459 import ieee1459, symmetrical_components
from ..flow.solution import Solution
from ..harmonics.flow import each_order, harmonic_currents, phase_nodes
from ..linear import Linear, carried_over, element_groups, network_of
from .chord import Chord, compressed
from .plan import Leg, across

_NEUTRAL_PU = 0.25  # a branch all of whose nodes are below this is a neutral or an earthing


class Response(NamedTuple):
    """The last axis is the plan."""

    solved: np.ndarray
    change: np.ndarray  # a start for plans nearby
    loss_mw: np.ndarray
    neutral_loss_mw: np.ndarray
    source: dict[str, Any]  # the IEEE 1459 quantities
    sequences_mva: np.ndarray  # 3 |V+| times I- and I0 at the source
    v_pu: np.ndarray  # RMS, for each of `Level.buses` and `Level.phases`
    thd_pct: np.ndarray
    vuf_pct: np.ndarray  # for each of `Level.three_phase`
    current_pu: np.ndarray  # by leg
    currents: list[np.ndarray]  # by branch, at each order


class _Gauges:
    """Reads one network's losses, phase voltages and source."""

    def __init__(
        self, network: Network, voltages: np.ndarray, live: np.ndarray, source: str
    ) -> None:
        lossy, resistances = np.zeros(network.branches, bool), []
        for part in network.parts:
            if not isinstance(part.group.members[0], Shunt):
                for block in part.blocks:
                    lossy[block.branches] = True
                    if block.kind == "series":
                        resistances.append(stamp(network.branches, block, block.resistive))
        self.incidence, self._lossy = compressed(network.incidence), np.flatnonzero(lossy)
        self._across_lossy = self.incidence[self._lossy]
        self.resistance = compressed(Sparse.total((network.branches,) * 2, resistances))
        hot = abs(voltages) > _NEUTRAL_PU * network.node_kv
        self.is_neutral = lossy & (abs(self.incidence) @ (hot * 1.0) == 0)
        self._neutral_resistance = self.resistance[np.flatnonzero(self.is_neutral)]

        phases, neutrals = phase_nodes(network)
        self._plus, self._minus = phases[live], neutrals[np.nonzero(live)[0]]
        self._kv = network.node_kv[self._plus][:, None]
        part, member = network.where[source.casefold()]
        terminal = part.terminals[""]
        pins = [terminal.pins.ids[member, terminal.conductors.index(c)] for c in PHASES]
        self._out_of_source = -compressed(network.on_pins.adjoint)[pins]
        self._source = phases[terminal.buses[member]], neutrals[terminal.buses[member]]

    def losses(self, v: np.ndarray, i: np.ndarray) -> np.ndarray:
        """The whole loss, and the neutrals' part of it."""
        whole = _real_power(self._across_lossy @ v, i[self._lossy])
        return np.array([whole, _real_power(self._neutral_resistance @ i, i[self.is_neutral])])

    def phase_voltages(self, v: np.ndarray) -> np.ndarray:
        return (v[self._plus] - v[self._minus]) / self._kv

    def at_source(self, v: np.ndarray, i: np.ndarray) -> np.ndarray:
        """The voltages and the currents (2, plans, 3)."""
        return np.array([(v[self._source[0]] - v[self._source[1]]).T, (self._out_of_source @ i).T])


def _real_power(u: np.ndarray, i: np.ndarray) -> np.ndarray:
    return (u * i.conj()).real.sum(axis=0)


class _Order:
    """One harmonic. The banks enter by the matrix inversion lemma, on the legs that they use."""

    def __init__(
        self, order: float, linear: Linear, sources: np.ndarray, legs: sparse.csr_array
    ) -> None:
        self.order, self._sources = order, sources
        self._admittance = compressed(linear.admittance) @ compressed(linear.network.incidence)
        injected = -linear.network.incidence.adjoint.times(sources)
        solved = linear.voltages(np.hstack([injected, legs.T.toarray()]))
        self._v0, self._per_leg = solved[:, :1], solved[:, 1:]
        self._u0, self._z, self.legs = (legs @ self._v0)[:, 0], legs @ self._per_leg, legs

    def solve(self, kvar: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Node voltages and branch currents."""
        most, plans = np.count_nonzero(kvar, axis=0).max(), np.arange(kvar.shape[1])[:, None]
        used = np.argsort(kvar.T == 0, axis=1, kind="stable")[:, :most]
        y = 1e-3j * self.order * kvar[used, plans]
        matrix = np.eye(most) + self._z[used[:, :, None], used[:, None, :]] * y[:, None, :]
        drawn = y * np.linalg.solve(matrix, self._u0[used][..., None])[..., 0]
        starts = most * np.arange(len(plans) + 1)
        by_leg = sparse.csr_array((drawn.ravel(), used.ravel(), starts), kvar.T.shape)
        v = self._v0 - (by_leg @ self._per_leg.T).T
        return v, self._admittance @ v + self._sources


def source_of(network: Network, name: str | None) -> str:
    """The element at which the feeder is supplied."""
    sources = [
        name
        for part in network.parts
        if part.references and part.group.members[0].closed is True
        for name in part.group.names
        if set(PHASES) <= set(part.terminals[""].conductors)
    ]
    if not sources:
        raise InputError("the feeder has no three-phase source", "Supply it from one.")
    if name is not None and name.casefold() not in map(str.casefold, sources):
        raise InputError(f"source = {name!r} is no source", suggest(name, sources), "capacitors")
    return name or sources[0]


class Level:
    def __init__(
        self,
        bare: Case,
        solution: Solution,
        legs: Sequence[Leg],
        installed: np.ndarray,
        source: str,
        harmonics: bool,
    ) -> None:
        """`solution` is that of the `bare` case with the kvar `installed` on `legs`."""
        network, voltages = solution.network, solution.voltages[:, 0]
        phases, neutrals = phase_nodes(network)
        to_neutral = abs(voltages[phases] - voltages[neutrals][:, None])
        live = (phases > 0) & solution.islands.alive[phases]
        live &= to_neutral > _NEUTRAL_PU * network.node_kv[phases]
        self.buses, self.phases = np.nonzero(live)
        self.three_phase = np.flatnonzero(live.all(axis=1))
        self._triples = np.searchsorted(self.buses, self.three_phase) + np.arange(3)[:, None]
        self._installed, self._legs = installed[:, None], across(network, legs)
        self._chord = Chord(solution, self._legs)
        self.gauges = [_Gauges(network, voltages, live, source)]
        self._orders: list[_Order] = []
        if harmonics:
            network = network_of(solution, "harmonic", element_groups(bare))
            orders, sources = harmonic_currents(network, bare)
            on_legs = across(network, legs)
            for k, linear in enumerate(each_order(solution, network, orders)):
                self._orders.append(_Order(orders[k], linear, sources[:, [k]], on_legs))
            gauges = _Gauges(network, carried_over(solution, network), live, source)
            self.gauges += [gauges] * len(orders)

    def respond(self, kvar: np.ndarray, start: np.ndarray | None = None) -> Response:
        """For `kvar` (legs, plans)."""
        change, v, i, solved = self._chord.solve(kvar - self._installed, start)
        gauges = self.gauges[0]
        losses, first, at_source = (
            gauges.losses(v, i),
            gauges.phase_voltages(v),
            gauges.at_source(v, i),
        )
        distortion, current, currents, harmonics = np.zeros(first.shape), 0 * kvar, [i], []
        if self._orders:
            current = abs(self._legs @ v) ** 2
        for order, gauges in zip(self._orders, self.gauges[1:]):
            v, i = order.solve(kvar)
            losses += gauges.losses(v, i)
            distortion += abs(gauges.phase_voltages(v)) ** 2
            current += (order.order * abs(order.legs @ v)) ** 2
            harmonics.append(gauges.at_source(v, i))
            currents.append(i)
        _, positive, negative = symmetrical_components(*first[self._triples])
        source = ieee1459(*at_source, *(np.stack(harmonics, axis=2) if harmonics else ()))
        zero, forward, backward = symmetrical_components(*at_source.transpose(2, 0, 1))
        size = abs(first)
        return Response(
            solved,
            change,
            losses[0],
            losses[1],
            source,
            3 * abs(forward[0]) * np.array([backward[1], zero[1]]),
            np.sqrt(size**2 + distortion),
            100 * np.sqrt(distortion) / size,
            100 * abs(negative) / abs(positive),
            np.sqrt(current) * (kvar > 0),
            currents,
        )

    def curvature(self, slopes: Sequence[np.ndarray], neutral_weight: float) -> np.ndarray:
        """Half the Hessian of the weighted loss, from the branch currents' slopes at each order."""
        total: Any = 0.0
        for gauges, slope in zip(self.gauges, slopes):
            weights = np.where(gauges.is_neutral, neutral_weight, 1.0)[:, None]
            total += (slope.conj().T @ (weights * (gauges.resistance @ slope))).real
        return (total + total.T) / 2
