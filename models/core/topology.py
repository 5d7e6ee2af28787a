"""Which nodes a source reaches, at what frequency, and which have no path to earth."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...kernels.sparse.ordering import components
from ...kernels.sparse.sparse import Sparse, accumulate, join
from .circuit import EARTH, Block
from .network import Network, per_member
from .parameters import PHASES

LEAK = (
    1e-15  # of a node's admittance to others: keeps a matrix regular, and is lost in its rounding
)
LEAK_MVA = 1e-14


class Islands(NamedTuple):
    label: np.ndarray  # by node: the lowest node of its island
    alive: np.ndarray  # by node: whether its island has a reference
    frequency_hz: np.ndarray  # (nodes, 1 or scenarios)


def _joined(size: int, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    none = np.zeros(0, np.int64)
    left, right = (np.concatenate(side) for side in zip((none, none), *pairs))
    return components(size, left, right)


def _carries(block: Block, through_poles: bool) -> np.ndarray:
    """Whether each branch of a block carries current from one end to the other."""
    if block.kind == "switch":
        return np.broadcast_to(block.closed, block.branches.shape) & through_poles
    return np.full(block.branches.shape, bool(block.resistive or block.reactive or block.response))


def islands(network: Network, through_poles: bool = True) -> Islands:
    return network.kept(("islands", through_poles), lambda: _islands(network, through_poles))


def _islands(network: Network, through_poles: bool) -> Islands:
    carries = np.concatenate(
        [np.zeros(0, bool), *(_carries(b, through_poles).ravel() for b in network.blocks)]
    )
    live = network.incidence.only(carries[network.incidence.rows])
    some_node = np.zeros(network.branches, np.int64)
    some_node[live.rows] = live.columns
    pairs = [(live.columns, some_node[live.rows])]
    references = [(part, r) for part in network.parts for r in part.references]
    for _, reference in references:
        nodes = network.pin_node[reference.pins.ids]
        first = np.broadcast_to(nodes.max(axis=1, keepdims=True), nodes.shape)
        pairs.append((nodes[nodes != EARTH], first[nodes != EARTH]))
    label = _joined(network.size, pairs)

    asked = join([per_member(r.frequency_hz, len(part.group)) for part, r in references])
    owners = [name for part, _ in references for name in part.group.names]
    homes = label[[n for _, r in references for n in network.pin_node[r.pins.ids].max(axis=1)]]
    frequency = np.full((network.size, asked.shape[1]), float(network.conditions.frequency_hz))
    for scenario, own in enumerate(asked.T if np.isnan(asked).any() else ()):
        frequency[homes[~np.isnan(own)], scenario] = own[~np.isnan(own)]
    asked = np.where(np.isnan(asked), frequency[homes], asked)
    frequency[homes] = asked
    if len(clashes := np.flatnonzero((frequency[homes] != asked).any(axis=1))):
        other = np.flatnonzero(homes == homes[clashes[0]])[-1]
        raise InputError(
            f"{owners[clashes[0]]} and {owners[other]} are joined, yet set different frequencies",
            "Give them the same frequency_hz, or open a breaker between them.",
        )
    supplied = np.zeros(network.size, bool)
    supplied[homes] = True
    return Islands(label, supplied.take(label), frequency.take(label, axis=0))


def metal_parts(network: Network, closed: bool) -> np.ndarray:
    """Label the nodes that metal joins; 0 is earthed. Closed poles count only if `closed`."""
    return network.kept(("metal", closed), lambda: _metal_parts(network, closed))


def _metal_parts(network: Network, closed: bool) -> np.ndarray:
    pairs = [(np.zeros(0, np.int64),) * 2]
    for block in network.blocks:
        links = block.windings.links
        if block.kind == "switch":
            states = block.closed
            pairs += [link for k, link in enumerate(links) if closed and states[k % len(states)]]
        elif ties := _ties_by_core(network, block):
            pairs += ties
        else:
            keep = _conducting(block, network.conditions.study == "flow")
            pairs += links if keep.all() else [(plus[keep], minus[keep]) for plus, minus in links]
    ends = (network.pin_node.take(np.concatenate(pins)) for pins in zip(*pairs))
    return components(network.size, *ends)


def _ties_by_core(network: Network, block: Block) -> list[tuple[np.ndarray, np.ndarray]]:
    """For earthed windings with no delta: the pins whose voltages they tie to each other.

    Such windings earth neither side. Their parts float together, as if they were one.
    """
    terms, links = block.windings.terms, block.windings.links
    if network.balanced or block.kind != "series" or len(links) <= len(block.windings):
        return []
    if any(network.pin_node[minus].any() for _, minus in links):
        return []
    ties = []
    for winding in range(len(block.windings)):
        live = [pins for k, pins, _ in terms if k == winding and network.pin_node[pins].all()]
        if len(live) < 2:
            return []
        ties += [(live[0], other) for other in live[1:]]
    return ties


def _conducting(block: Block, ports_conduct: bool) -> np.ndarray:
    members = len(block.branches)
    values = [*block.resistive.values(), *block.reactive.values()]
    if block.kind == "series" or block.response or not values:
        bare = block.kind == "shunt" and not block.response
        return np.full(members, block.conducts and (ports_conduct or not bare))
    conducting = np.zeros(members, bool)
    for value in filter(np.count_nonzero, values):
        conducting |= per_member(value, members).any(axis=1)
        if conducting.all():
            break
    return conducting


def anchors(network: Network, parts: np.ndarray) -> list[np.ndarray]:
    """For each unearthed part, the nodes whose mean voltage is taken as zero: a bus's phases.

    An admittance from that mean to earth carries no current, since it is the only path there.
    """
    floating = np.flatnonzero(parts != EARTH)
    if not len(floating) or network.balanced:  # the positive sequence needs no earth
        return []
    bus = -1 - np.arange(network.size)  # a node that is no bus's phase stands alone
    for conductor in PHASES:
        nodes = network.bus_nodes.get(conductor, np.zeros(0, np.int64))
        bus[nodes[nodes > 0]] = np.flatnonzero(nodes > 0)
    sets: dict[tuple[int, int], list[int]] = {}
    for node in floating.tolist():
        sets.setdefault((parts[node], bus[node]), []).append(node)
    best: dict[int, list[int]] = {}
    for (part, _), own in sets.items():
        if len(own) > len(best.get(part, ())):
            best[part] = own
    return [np.array(own) for own in best.values()]


def anchor_matrix(network: Network, sets: list[np.ndarray]) -> Sparse:
    """The anchors as nodal entries, each of 1 MVA, set by set."""
    shape = (network.size, network.size)
    return Sparse.total(
        shape,
        [
            Sparse(
                shape,
                np.repeat(nodes, len(nodes)),
                np.tile(nodes, len(nodes)),
                np.full((len(nodes) ** 2, 1), network.node_kv[nodes[0]] ** -2),
            )
            for nodes in sets
        ],
    )


def anchoring(network: Network) -> Sparse:
    """The anchors of the parts that are unearthed at the start."""
    sets = [] if network.balanced else anchors(network, metal_parts(network, closed=True))
    return anchor_matrix(network, sets)


def supports(network: Network, nodal: Sparse) -> Sparse:
    """What makes a nodal matrix regular: anchors, leaks and a row for the earth."""
    to_others = abs(nodal.values) * (nodal.rows != nodal.columns)[:, None]
    leak = LEAK * accumulate(network.size, nodal.rows, to_others)
    leak += LEAK_MVA / network.node_kv[:, None] ** 2
    leak[EARTH] = 1.0
    nodes = np.arange(network.size)
    leaks = Sparse(nodal.shape, nodes, nodes, leak)
    return leaks if network.balanced else anchoring(network) + leaks
