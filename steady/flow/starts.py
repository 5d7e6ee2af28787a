"""Where a power flow starts: node voltages in kV, from a linear network.

A linear network knows every ratio and phase shift. In a feeder its loads are impedances. That is
poor in a meshed grid, which is taken without load or charging, and of which only angles are kept.
"""

import numpy as np

from ...kernels.sparse.lu import SparseLU
from ...kernels.sparse.sparse import Sparse, accumulate, join
from ...models.core.network import per_member, stamp
from ...models.core.wiring import POSITIVE, entries
from .equations import LARGE, Equations

_STIFF_MVA = 1e9  # ties a node to a given voltage
_SLIGHT = 0.1  # radians


def is_grid(equations: Equations) -> bool:
    """Whether the network is balanced, or is on conductors only because its study asks for them."""
    network = equations.network
    if network.balanced:
        return True
    symmetrical = all(part.group.members[0].balanced for part in network.parts)
    return symmetrical and not equations.sources.any()


def linear_start(equations: Equations) -> np.ndarray:
    network, grid = equations.network, is_grid(equations)
    nodes, held = _references(equations)
    if network.balanced and len(nodes) and _unshifted(equations, held):
        flat = held[:1] / abs(held[:1]) * equations.islands.alive[:, None]
        return np.broadcast_to(flat * equations.node_kv, (network.size, equations.scenarios))
    if grid:
        matrix = _without_shunts(equations)
    else:
        guesses = [
            stamp(network.branches, block, entries(block.guess, len(block.windings), False))
            for block in network.blocks
            if block.guess is not None
        ]
        matrix = equations.nodal + network.nodal(Sparse.total(equations.admittance.shape, guesses))
    per_unit = _solved(equations, matrix, nodes, held)
    if grid and not equations.sources.any():
        size = abs(per_unit)
        energised = equations.islands.alive[:, None] & (size > 1e-6)  # a neutral stays at zero
        per_unit = np.where(energised, per_unit / np.maximum(size, 1e-6), 0.0)
    return np.broadcast_to(per_unit * equations.node_kv, (network.size, equations.scenarios))


def _references(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    """The nodes whose voltages generators set, and those voltages."""
    network, nodes, held = equations.network, [np.zeros(0, np.int64)], []
    for part in network.parts:
        for reference in part.references:
            if reference.voltage is not None:
                nodes.append(network.pin_node[reference.pins.ids].T.ravel())
                turns = POSITIVE[: len(reference.pins)]
                held += [per_member(reference.voltage * turn, len(part.group)) for turn in turns]
    return np.concatenate(nodes), join(held)


def _unshifted(equations: Equations, held: np.ndarray) -> bool:
    """Whether, without load, a large network would have nearly one angle throughout.

    A small one always takes the linear solution, so that its start depends on no other scenario.
    """
    incidence = equations.network.incidence
    if equations.network.size < LARGE or equations.sources.any():
        return False
    unit = incidence.values * (1 / np.maximum(abs(incidence.values), 1e-300))
    through = np.bincount(incidence.rows, minlength=incidence.shape[0]) > 1
    shifts = abs(accumulate(len(through), incidence.rows, unit))[through]
    return max(shifts.max(initial=0.0), abs(np.angle(held / held[:1])).max()) < _SLIGHT


def unloaded(equations: Equations) -> np.ndarray:
    """The node voltages in kV that the references give with no load, shunt or other unit."""
    matrix = _without_shunts(equations)
    per_unit = _solved(equations, matrix, *_references(equations))
    return np.broadcast_to(per_unit * equations.node_kv, (len(per_unit), equations.scenarios))


def stored_start(equations: Equations) -> np.ndarray | None:
    """From the voltages that the buses give, if any do. The network fills in the other nodes."""
    nodes, voltages = equations.network.stored_voltages()
    alive = equations.islands.alive[nodes]
    if not alive.any() or np.allclose(voltages**3, equations.node_kv[nodes, 0] ** 3):
        return None  # a flat profile, in all three phases, says nothing
    matrix = _without_shunts(equations)
    per_unit = _solved(equations, matrix, nodes[alive], voltages[alive, None])
    return np.broadcast_to(per_unit * equations.node_kv, (len(per_unit), equations.scenarios))


def _without_shunts(equations: Equations) -> Sparse:
    """The nodal matrix less the passive branches that run from one node to earth."""
    network, admittance = equations.network, equations.admittance
    shunt = np.bincount(network.incidence.rows, minlength=network.branches) == 1
    shunt &= ~equations.sources.any(axis=1)
    node = np.zeros(network.branches, np.int64)
    node[network.incidence.rows] = network.incidence.columns
    if (scale := network.incidence.only(shunt.take(network.incidence.rows))).values.size:
        factor = accumulate(network.branches, scale.rows, scale.values)
        own = admittance.only(shunt.take(admittance.rows) & shunt.take(admittance.columns))
        values = -factor.take(own.rows, 0).conj() * own.values * factor.take(own.columns, 0)
        return equations.nodal + Sparse((0, 0), node[own.rows], node[own.columns], values)
    return equations.nodal


def _solved(
    equations: Equations, matrix: Sparse, nodes: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """Per-unit voltages, with the circuit's own sources and with `nodes` at `held` kV."""
    network, kv, order = equations.network, equations.node_kv, equations.node_order
    stiff = _STIFF_MVA / kv[nodes] ** 2
    ties = Sparse(matrix.shape, nodes, nodes, stiff)
    matrix = Sparse.total(matrix.shape, [matrix, equations.supports, ties])
    values = matrix.values * (kv.take(matrix.rows, 0) * kv.take(matrix.columns, 0))
    injected = accumulate(network.size, nodes, stiff * held)
    injected = (injected - network.incidence.adjoint.times(equations.sources)) * kv
    injected = np.broadcast_to(injected, (network.size, max(values.shape[1], injected.shape[1])))
    return SparseLU(network.size, matrix.rows, matrix.columns, order).solve(values, injected)
