"""The network and its voltages before a fault: from a power flow, or flat and without load."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...cases.case import Case
from ...errors import InputError, SolutionError, listing
from ...kernels.sparse.sparse import Sparse
from ...models.core.circuit import EARTH, Block
from ...models.core.element import Element
from ...models.core.group import Group
from ...models.core.network import Network
from ...models.core.parameters import PHASES
from ...models.core.topology import islands
from ...models.loads.bank import Bank
from ...models.sources.generator import Generator
from ...results.measures.ieee1459 import symmetrical_components
from ..flow.solution import Solution, conditions_of, prepared
from ..linear import Linear, carried_over, element_groups, solved

_LIVE_PU = 0.1
_ASIDE = 1e-6  # scales a source's admittance so that it draws nothing, yet still earths its bus


@dataclass
class Prefault:
    case: Case
    linear: Linear
    voltages: np.ndarray  # by node, in kV
    alive: np.ndarray  # by node
    flow: Solution | None = None

    @cached_property
    def pin_currents(self) -> np.ndarray:
        """On the pins of the power flow's network."""
        assert self.flow is not None
        return self.flow.network.on_pins.adjoint.times(self.flow.currents)[:, 0]


def from_flow(case: Case, conductors: bool, allow_dead: bool) -> Prefault:
    try:
        flow, groups = solved(case, allow_dead=allow_dead), element_groups(case)
    except SolutionError as error:
        remedy = f'{error.remedy} The method "classical" needs no power flow.'
        raise SolutionError(error.cause, remedy, error.place) from None
    network = flow.network_for(conditions_of(case, "fault", groups, conductors=conductors), groups)
    found = islands(network)
    linear = Linear.of(network, network.admittance(2 * np.pi * found.frequency_hz))
    return Prefault(case, linear, carried_over(flow, network), found.alive, flow)


def _is_load(element: Element) -> bool:
    """Loads, and shunt capacitors and reactors; an impedance that earths a neutral is none."""
    if element.kind == "impedance":
        ends: Any = element
        return ends.to_bus is None and ends.to_phases is None and ends.phases == PHASES
    return isinstance(element, Bank)


def unloaded_network(case: Case, conductors: bool, without: Collection[str] = ()) -> Network:
    """The network with no load, shunt or positive-sequence charging, nor the kinds `without`."""
    shunts = [
        f"{name}.{key}"
        for name, transformer in case.of_kind("transformer").items()
        for key in transformer.given("from_shunt_mva", "to_shunt_mva")
    ]
    case = case.set(dict.fromkeys(shunts)) if shunts else case
    flow = prepared(case, allow_dead=True)  # never solved: it only gives each element its facts
    groups = [
        group
        for group in element_groups(case)
        if not (_is_load(group.members[0]) or group.members[0].kind in without)
    ]

    def facts_of(group: Group) -> dict[str, Any]:
        facts = flow.facts_of(group.names)
        return facts | {"current": 0 * facts["current"]} if "current" in facts else facts

    conditions = conditions_of(case, "fault", groups, conductors=conductors)
    network = Network(groups, case.bus_names, case.bus_kv, conditions, facts_of=facts_of)
    for part in network.parts:
        if part.group.members[0].kind == "line":
            for block in part.blocks:
                if to_earth(network, block):
                    _keep_zero_sequence(network, block)
    return network


def to_earth(network: Network, block: Block) -> bool:
    return all((network.pin_node[minus] == EARTH).all() for _, minus in block.windings.links)


def _keep_zero_sequence(network: Network, block: Block) -> None:
    """An unearthed system's earth-fault current returns through this part of the charging."""
    original, size = Block(**vars(block)), len(block.windings)

    def response(omega: Any) -> Any:
        mean = sum(network.block_admittance(original, omega).values()) / size**2
        return 0 * mean if network.balanced else [[mean] * size] * size

    block.response = response
    if network.balanced or not any(map(np.any, network.block_admittance(block, 1.0).values())):
        block.kind, block.response, block.conducts = "shunt", None, False
        block.resistive, block.reactive = {}, {}


def flat(case: Case, network: Network, factor: np.ndarray | float = 1.0) -> Prefault:
    """Each bus at `factor` (by node) times its nominal voltage, at its angles with no load."""
    label, weight = islands(network).label, np.ones((network.branches, 1))
    driven: set[int] = set()
    for part in sorted(network.parts, key=lambda part: not part.references):
        first = part.group.members[0]
        feeds = (part.references or isinstance(first, Generator)) and first.closed is not False
        for block in part.blocks:
            if block.source is None:
                continue
            weight[block.branches] = _ASIDE
            # One source drives each island, so that no current circulates.
            for branches, home in zip(block.branches, label[network.home_nodes(part)]):
                if feeds and block.kind == "series" and home not in driven:
                    driven.add(home)
                    weight[branches] = 1.0
    if not driven:
        cause = f"no source feeds bus {listing(case.bus_names)}"
        raise InputError(cause, "Give the network a source or a generator.")
    y = network.admittance(network.conditions.omega)
    aside = Sparse(y.shape, y.rows, y.columns, y.values * weight[y.rows])
    driving = aside.times(network.phasors("series") * (weight == 1))
    unloaded = Linear.of(network, aside).voltages(network.incidence.adjoint.times(driving))[:, 0]
    voltages = factor * _at_nominal(network, unloaded)
    return Prefault(case, Linear.of(network, y), voltages, np.isin(label, list(driven)))


def _at_nominal(network: Network, voltages: np.ndarray) -> np.ndarray:
    """Each bus scaled so that its positive sequence, or else its highest conductor, is nominal."""
    nodes = np.maximum(list(network.bus_nodes.values()), 0)  # (conductors, buses)
    own = voltages[nodes] / network.node_kv[nodes]
    size = abs(own).max(axis=0)
    if tuple(network.bus_nodes)[:3] == PHASES:
        _, forward, backward = map(abs, symmetrical_components(*own[:3]))
        rotating = abs(forward - backward) > 0.5 * size
        size = np.where(nodes[:3].all(axis=0) & rotating, np.maximum(forward, backward), size)
    scaled = np.zeros_like(voltages)
    scaled[nodes] = voltages[nodes] / np.where(size > _LIVE_PU, size, np.inf)
    return scaled
