"""Warns when an EMT step is too long for a resonance that the run can excite.

The natural frequencies are those of the passive network, with the switches as they start and as
the events leave them. They are the eigenvalues of a backward-Euler step, mapped back; in a large
network each node's own L, C and G stand in for that.
"""

import math

import numpy as np

from ...errors import warn
from ...kernels.sparse.sparse import Sparse, accumulate
from ...models.core.network import Network, stamp
from ...models.lines.bergeron import round_down
from ..engine.engine import Engine
from ..events import script

_STEPS_PER_CYCLE, _ADVISED = 10, 25  # with 10, the trapezoidal rule lowers a frequency by 3 %
_RINGS_BELOW = 0.3  # damping ratio
_STRAY_ABOVE = 20  # cycles per step: so fast a mode is stray capacitance, and is damped at once
_MOST_DENSE = 200  # stores of energy


def check_step(engine: Engine) -> None:
    network, program, step = engine.assembly.network, engine.program, engine.timing.step
    events = engine.assembly.script.rule_of
    if not program.emt or not (events or engine.case.simulation.start == "zero"):
        return
    first = engine.state.x[0, program.poles[:, 0], 0]
    last = first.copy()
    for rule in program.rules[program.rules[:, script.REPEATS] == 0]:
        if engine.state.x[0, rule[script.ENABLED], 0]:
            for kind, pole, *_ in program.actions[rule[script.FIRST] : rule[script.LAST]]:
                if kind != script.SET:
                    last[pole] = kind == script.CLOSE
    states = [first] if (first == last).all() else [first, last]
    hertz = max(_fastest(network, engine.assembly.poles.branches, own, step) for own in states)
    if hertz * step * _STEPS_PER_CYCLE > 1:
        warn(
            f"the network rings at about {hertz:,.0f} Hz, which a step of {step:g} s cannot follow."
            f" If that matters to the study, use {round_down(1 / (_ADVISED * hertz)):g} s."
        )


def _fastest(network: Network, poles: np.ndarray, closed: np.ndarray, step: float) -> float:
    size, k = network.branches, 1 / step

    def total(kind: str, part: str) -> Sparse:
        own = (stamp(size, b, getattr(b, part)) for b in network.blocks if b.kind == kind)
        whole = Sparse.total((size, size), list(own))
        return whole.only(whole.values[:, 0] != 0)

    inductance, capacitance = total("series", "reactive"), total("shunt", "reactive")
    if not (len(inductance.rows) and len(capacitance.rows)):
        return 0.0
    stores = np.union1d(inductance.rows, capacitance.rows)
    state = np.ones(size)
    state[poles] = closed
    switches = total("switch", "resistive")
    switches = switches.only(state[switches.rows] > 0)
    others = network.admittance(-1j * k)  # at s = k
    others = others.only(~np.isin(others.rows, poles))
    if len(stores) > _MOST_DENSE or network.size > 2 * _MOST_DENSE:
        return _node_by_node(network, inductance, capacitance, others, step)
    a, y = (
        _dense(network.incidence, size, network.size)[:, 1:],
        _dense(others + switches, size, size),
    )
    l, c = _dense(inductance, size, size), _dense(capacitance, size, size)
    # A unit of history in each store drives these branch currents.
    driven = np.where(l.any(axis=0), y, -np.eye(size))[:, stores]
    nodal = a.T @ y @ a
    nodal += np.diag(1e-13 * nodal.diagonal() + 1e-12)
    across = a @ np.linalg.solve(nodal, -a.T @ driven)
    factors = np.linalg.eigvals(k * (l @ (y @ across + driven) + c @ across)[stores])
    roots = k * (1 - 1 / factors[abs(factors) > 1 / (math.tau * _STRAY_ABOVE)])
    return max(roots.imag[-roots.real < _RINGS_BELOW * abs(roots)], default=0.0) / math.tau


def _dense(matrix: Sparse, rows: int, columns: int) -> np.ndarray:
    dense = np.zeros((rows, columns))
    np.add.at(dense, (matrix.rows, matrix.columns), matrix.values[:, 0].real)
    return dense


def _node_by_node(
    network: Network, inductance: Sparse, capacitance: Sparse, y: Sparse, step: float
) -> float:
    a = network.incidence

    def at_nodes(matrix: Sparse, values: np.ndarray) -> np.ndarray:
        own = matrix.rows == matrix.columns
        each = accumulate(network.branches, matrix.rows[own], values[own])
        return accumulate(network.size, a.columns, each[a.rows] * a.values**2)[:, 0].real

    lossy = y.only(~np.isin(y.rows, np.union1d(inductance.rows, capacitance.rows)))
    c, g = at_nodes(capacitance, capacitance.values), at_nodes(lossy, lossy.values)
    held = c > 0
    omega = np.sqrt(at_nodes(inductance, 1 / abs(inductance.values))[held] / c[held])
    rings = (g[held] < 2 * _RINGS_BELOW * omega * c[held]) & (
        omega * step < math.tau * _STRAY_ABOVE
    )
    return max(omega[rings], default=0.0) / math.tau
