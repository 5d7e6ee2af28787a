"""Warns when an EMT step is too long for a resonance that the run can excite.

The natural frequencies are those of the passive network, in each state that the events pass
through. They are the eigenvalues of a backward-Euler step, mapped back; in a large network each
node's own L, C and G stand in for that.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...cases.case import Case
from ...errors import TielineError, noting_warnings, warn
from ...kernels.sparse.ordering import components
from ...kernels.sparse.sparse import Sparse, accumulate
from ...models.core.network import stamp
from ...models.lines.bergeron import round_down
from ..engine.engine import Engine
from ..events.plan import planned_time
from .switch_states import LATE_S, SwitchStates

STEPS_PER_CYCLE, _ADVISED = 10, 25  # with 10, the trapezoidal rule lowers a frequency by 3 %
_RINGS_BELOW = 0.3  # damping ratio
_STRAY_ABOVE = 20  # cycles per step: so fast a mode is stray capacitance, and is damped at once
_MOST_DENSE = 200  # stores of energy
_MOST_EXACT = 64  # switch states whose eigenvalues are found
_MOST_RETUNINGS = 8  # each sets the case up again
_TUNING_KEYS = ("_ohm", "_mh", "_uf", "_us", "sc_mva")
_TUNING_KINDS = ("capacitor", "reactor", "shunt")


class Resonances:
    """Of one scenario. `hertz` is the fastest that has been found."""

    def __init__(self, engine: Engine, scenario: int = 0) -> None:
        self._engine, self._scenario = engine, scenario
        self._states = SwitchStates(engine, scenario)
        self._first = self._states.present().tobytes()
        self.hertz = self._warned_hz = 0.0

    @cached_property
    def _passive(self) -> "_Passive":
        return _Passive(self._engine, self._scenario)

    def foresee(self) -> None:
        """Before the run: look at what the case's events will do."""
        case = self._engine.case
        if self._engine.program.emt and (case.events or case.simulation.start == "zero"):
            found = [self._passive.fastest_hz(state) for _, state in self._states.planned()]
            self._note(max(*found, 0.0, *_after_retunings(case)))

    def look(self) -> None:
        """During the run, and after it: look at what relays and callbacks have done."""
        for state in self._states.since_last_look() if self._engine.program.emt else ():
            if state.tobytes() != self._first:
                self._note(self._passive.fastest_hz(state))

    def _note(self, hertz: float) -> None:
        step, self.hertz = self._engine.timing.step, max(self.hertz, hertz)
        if hertz * step * STEPS_PER_CYCLE > 1 and hertz > 2 * self._warned_hz:
            self._warned_hz = hertz
            better = round_down(1 / (_ADVISED * hertz))
            warn(
                f"the network rings at about {hertz:,.0f} Hz, which a step of {step:g} s cannot"
                f" follow. If that matters to the study, use {better:g} s."
            )


def _after_retunings(case: Case) -> list[float]:
    """The fastest resonances once events have set a resistance, an inductance or a capacitance."""

    def tunes(key: str) -> bool:
        owner, path = case.split_key(key)
        return case[owner].kind in _TUNING_KINDS or path[-1].endswith(_TUNING_KEYS)

    stages, found, values = [], list[float](), dict[str, float]()
    setting = [name for name, event in case.events.items() if event.set and event.enabled]
    for name in sorted(setting, key=lambda name: planned_time(case, name)):
        if changes := {key: value for key, value in (case[name].set or {}).items() if tunes(key)}:
            stages.append((min(planned_time(case, name), LATE_S), values := values | changes))
    ends = [time for time, _ in stages[1:]] + [math.inf]
    for (begins, values), end in list(zip(stages, ends))[:: -1 - len(stages) // _MOST_RETUNINGS]:
        # A network that has no steady state with these values is run all the same.
        with suppress(TielineError), noting_warnings(silent=True):
            engine = Engine(case.set(values), [])
            if engine.timing.steps * engine.timing.step <= begins < LATE_S:
                continue
            passive, planned = _Passive(engine, 0), SwitchStates(engine).planned()
            lasts = [time for time, _ in planned[1:]] + [math.inf]
            during = [s for (time, s), last in zip(planned, lasts) if time <= end and last > begins]
            found.extend(map(passive.fastest_hz, during))
    return found


class _Passive:
    """One scenario's R, L and C, whose natural frequencies depend on the poles that are closed."""

    def __init__(self, engine: Engine, scenario: int) -> None:
        self._network = network = engine.assembly.network
        self._poles, self._step = engine.assembly.poles.branches, engine.timing.step
        self._scenario, self._known = scenario, dict[bytes, float]()
        self._inductance = self._total("series", "reactive")
        self._capacitance = self._total("shunt", "reactive")
        self._rings = bool(len(self._inductance.rows) and len(self._capacitance.rows))
        if self._rings:
            self._switches = self._total("switch", "resistive")
            whole = self._own(network.admittance(-1j / self._step))  # at s = 1 / step
            self._others = whole.only(~np.isin(whole.rows, self._poles))
            self._stores = np.union1d(self._inductance.rows, self._capacitance.rows)

    def _own(self, matrix: Sparse) -> Sparse:
        column = min(self._scenario, matrix.values.shape[1] - 1)
        return Sparse(matrix.shape, matrix.rows, matrix.columns, matrix.values[:, [column]])

    def _total(self, kind: str, part: str) -> Sparse:
        size, blocks = self._network.branches, self._network.blocks
        stamps = [stamp(size, b, getattr(b, part)) for b in blocks if b.kind == kind]
        whole = self._own(Sparse.total((size, size), stamps))
        return whole.only(whole.values[:, 0] != 0)

    def fastest_hz(self, closed: np.ndarray) -> float:
        if not self._rings:
            return 0.0
        if (key := closed.tobytes()) not in self._known:
            large = len(self._stores) > _MOST_DENSE or self._network.size > 2 * _MOST_DENSE
            rough = large or len(self._known) >= _MOST_EXACT
            self._known[key] = (self._node_by_node if rough else self._by_eigenvalues)(closed)
        return self._known[key]

    def _by_eigenvalues(self, closed: np.ndarray) -> float:
        network, stores, k = self._network, self._stores, 1 / self._step
        switches = self._switches.only(np.isin(self._switches.rows, self._poles[closed]))
        a, y = _dense(self._own(network.incidence))[:, 1:], _dense(self._others + switches)
        l, c = _dense(self._inductance), _dense(self._capacitance)
        # A unit of history in each store drives these branch currents.
        driven = np.where(l.any(axis=0), y, -np.eye(len(y)))[:, stores]
        nodal = a.T @ y @ a
        nodal += np.diag(1e-13 * nodal.diagonal() + 1e-12)
        across = a @ np.linalg.solve(nodal, -a.T @ driven)
        factors = np.linalg.eigvals(k * (l @ (y @ across + driven) + c @ across)[stores])
        roots = k * (1 - 1 / factors[abs(factors) > 1 / (math.tau * _STRAY_ABOVE)])
        return max(roots.imag[-roots.real < _RINGS_BELOW * abs(roots)], default=0.0) / math.tau

    def _node_by_node(self, closed: np.ndarray) -> float:
        """Each node's capacitance against its inductors, with their far ends earthed."""
        network, a = self._network, self._own(self._network.incidence)
        ends = a.only(np.isin(a.rows, self._poles[closed]))
        other_end = np.zeros(network.branches, np.int64)
        other_end[ends.rows] = ends.columns
        joined = components(network.size, ends.columns, other_end[ends.rows])  # by closed poles

        def at_nodes(matrix: Sparse, values: np.ndarray) -> np.ndarray:
            own = matrix.rows == matrix.columns
            each = accumulate(network.branches, matrix.rows[own], values[own])
            return accumulate(network.size, joined[a.columns], each[a.rows] * a.values**2)[
                :, 0
            ].real

        lossy = self._others.only(~np.isin(self._others.rows, self._stores))
        c, g = at_nodes(self._capacitance, self._capacitance.values), at_nodes(lossy, lossy.values)
        held = c > 0
        omega = np.sqrt(
            at_nodes(self._inductance, 1 / abs(self._inductance.values))[held] / c[held]
        )
        rings = g[held] < 2 * _RINGS_BELOW * omega * c[held]
        rings &= omega * self._step < math.tau * _STRAY_ABOVE
        return max(omega[rings], default=0.0) / math.tau


def _dense(matrix: Sparse) -> np.ndarray:
    dense = np.zeros(matrix.shape)
    np.add.at(dense, (matrix.rows, matrix.columns), matrix.values[:, 0].real)
    return dense
