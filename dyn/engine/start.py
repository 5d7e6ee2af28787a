"""The initial state: the network's steady state on its own equations, and the devices' in it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, SolutionError, listing, warn
from ...kernels.equations.equilibrium import SOLVED, Equilibrium
from ...kernels.equations.graph import Real
from ...kernels.equations.interpreter import Function
from ...kernels.sparse.lu import SparseLU
from ...models.core.group import ScenariosDiffer
from ...models.core.network import Network, per_member, stamp
from ...models.core.topology import anchoring, islands, supports
from ...models.core.tracing import READING
from ...models.core.wiring import entries
from .units import Unit

_CLOCK = {"time": 0.0, "elapsed": 0.0, "cos": 1.0, "sin": 0.0, "ratio": 0.0}
_UNBALANCED = 1e-7  # the negative sequence over the positive
_NOTICED = 1e-6  # how far outside a limit a start must be for a warning


class Start:
    def __init__(self, network: Network, warp: Any, scenarios: int) -> None:
        self.network, self.scenarios = network, scenarios
        conditions = network.conditions
        self.emt, self.step = conditions.study == "emt", conditions.option("step_s")
        self.at_rest = self.emt and conditions.option("start") == "zero"
        omega = math.tau * islands(network).frequency_hz
        self.omega = warp(omega)
        admittance = network.admittance(self.omega)
        for block in network.blocks:
            if block.driven_response is not None:
                whole = block.driven_response(network.block_omega(block, omega))
                cells = entries(whole, len(block.windings), network.balanced)
                cells = {cell: y - block.resistive[cell] for cell, y in cells.items()}
                admittance = admittance + stamp(network.branches, block, cells)
        sources, nodal = network.sources(admittance), network.nodal(admittance).summed()
        extra = supports(network, nodal)
        matrix, kv = nodal + extra, network.node_kv[:, None]
        values = matrix.values * (kv[matrix.rows] * kv[matrix.columns])
        solver = SparseLU(network.size, matrix.rows, matrix.columns)
        self.voltages = np.zeros((network.size, scenarios), complex)
        self.currents = sources + np.zeros(scenarios)
        anchors = anchoring(network)  # without the leaks, which the run has hardly any of
        for _ in range(2):  # the second round takes out the rounding that closed switches cause
            left = network.incidence.adjoint.times(self.currents) + anchors.times(self.voltages)
            self.voltages = self.voltages - kv * solver.solve(values, left * kv)
            self.currents = admittance.times(network.incidence.times(self.voltages)) + sources
        self.values: dict[Unit, dict[Hashable, Any]] = {}
        self._phasors: dict[Hashable, np.ndarray] = {}
        self._outside: list[str] = []
        self._widened = np.zeros(scenarios, bool)

    def fit(self, units: Sequence[Unit], closed: dict[tuple[Unit, Hashable], Any]) -> None:
        """Find every unit's start. Units that read each other go round more than once."""
        self._closed = closed
        ordered = sorted(units, key=lambda unit: unit.level)
        again = [
            u
            for u in ordered
            if any(s.level >= u.level for own in u.sources.values() for s, _, _ in own)
        ]
        rounds = [
            *ordered,
            *([u for u in ordered if u.level >= again[0].level] * 2 if again else []),
        ]
        last = {unit: k for k, unit in enumerate(rounds)}
        for k, unit in enumerate(rounds):
            self._fit(unit, final=last[unit] == k)
        if names := listing(self._outside, 30):
            cause = "these start outside their limits, which were widened to fit"
            warn(f"{cause}: {names}", self._widened)

    def phasor(self, unit: Unit, port: str, quantity: str, channel: Any) -> np.ndarray:
        key = (unit, port, quantity, channel)
        if key not in self._phasors:
            self._phasors[key] = unit.form(*key[1:]).of(self.voltages, self.currents)
        return self._phasors[key]

    def value(self, unit: Unit, key: Any, fitting: bool = False) -> Real:
        """A leaf's value at the start. While `fitting`, a space vector is its positive sequence."""
        kind, known = key[0], self.values.get(unit, {})
        if key in known and not fitting:
            return known[key]
        if kind in ("parameter", "given"):
            return unit.value(key)
        if kind in ("input", "start"):
            if self.at_rest and (kind == "start" or not fitting or unit.members is None):
                return 0.0
            port, quantity, channel, part = key[1:]
            if fitting and channel in ("alpha", "beta"):
                channel, part = "positive", channel == "beta"
            phasor = self.phasor(unit, port, quantity, channel)
            peak = math.sqrt(2) if self.emt and kind == "input" else 1.0
            return peak * (phasor.imag if part else phasor.real)
        if kind == "target":
            return self._target(unit, key[1])
        if kind == "signal":
            return self._signal(unit.sources[key])
        if kind == "closed":
            return self._closed[unit, key]
        if kind in ("tuning", "turning"):
            return unit.value(("given", "speed", None, 0))
        if kind == "trial":  # however weak the network, a device starts alike
            return 0.0
        return self.step if kind == "step" else _CLOCK[kind]

    def evaluate(self, unit: Unit, nodes: Sequence[int], **fixed: Any) -> np.ndarray:
        """Nodes of a unit's graph at the start, with some kinds of leaf `fixed` otherwise."""
        if not nodes:
            return np.zeros((0, len(unit), self.scenarios))
        cached = unit.device.derived.setdefault("functions", {})
        if tuple(nodes) not in cached:
            cached[tuple(nodes)] = Function(unit.system.graph, nodes)

        def value(key: Any) -> Real:
            return fixed[key[0]] if key[0] in fixed else self.value(unit, key)

        return cached[tuple(nodes)](
            value, (*np.shape(fixed.get("past", 0.0))[:-2], len(unit), self.scenarios)
        )

    def _signal(self, sources: list[tuple[Unit, int, str]]) -> np.ndarray:
        found: dict[tuple[Unit, str], np.ndarray] = {}
        rows = np.zeros((len(sources), self.scenarios))
        for row, (unit, member, quantity) in enumerate(sources):
            if unit in self.values:
                if (unit, quantity) not in found:
                    node = unit.system.signals[quantity]
                    found[unit, quantity] = self.evaluate(unit, [node])[0]
                rows[row] = found[unit, quantity][member]
        return rows

    def _target(self, unit: Unit, k: int) -> np.ndarray:
        """What drive k must be, to equal its port's steady source."""
        assert unit.members is not None
        drive, part = unit.device.drives[k], unit.members.part
        block = part.ports[drive.port]
        source = block.source or [0j] * len(block.windings)
        mixing = READING["positive"] if len(source) == 3 else (1.0,)
        phasor = per_member(
            sum(w * value for w, value in zip(mixing, source)) + 0j, len(part.group)
        )
        if self.emt:
            omega = self.network.block_omega(block, self.omega) / self.network.conditions.omega
            phasor = math.sqrt(2) * (phasor / (1j * omega) if block.flux else phasor)
        phasor = phasor[unit.members.index]
        return phasor.imag if drive.part or drive.channel == "beta" else phasor.real

    def _fit(self, unit: Unit, final: bool) -> None:
        device, system = unit.device, unit.system
        if "equilibrium" not in device.derived:
            signal, node = system.graph.signal, system.graph.node
            conditions = {
                f"the source of {d.port} ({k + 1})": node(
                    (signal(d.value) - system.leaf("target", k)) / signal(d.base)
                )
                for k, d in enumerate(device.drives)
                if d.fitted
            }
            device.derived["equilibrium"] = Equilibrium(system, conditions)
        equilibrium: Equilibrium = device.derived["equilibrium"]
        given: dict[Hashable, Any] = {}

        def value(key: Any) -> Real:
            if key not in given:
                given[key] = self.value(unit, key, fitting=True)
            return given[key]

        found = equilibrium.solve(value, (len(unit), self.scenarios))
        signals = {key: value(key) for key in unit.sources}
        self.values[unit] = {**found.values, **signals}
        if not final:
            return
        failed = ~(found.residual <= SOLVED)
        if failed.any():
            if not failed.any(axis=0).all():
                raise ScenariosDiffer(np.asarray(failed.any(axis=0)))
            member = int(failed[:, 0].argmax())
            raise SolutionError(
                f"no steady state fits the power flow: {equilibrium.names[found.worst[member, 0]]}"
                " cannot be balanced",
                "Look for a zero gain, or for a set-point that contradicts the power flow.",
                unit.place_of(member),
            )
        for k, limit in enumerate(system.limits):
            beyond = found.values["below", k] + found.values["above", k] > _NOTICED
            self._widened |= beyond.any(axis=0)
            self._outside += [
                f"{unit.names[m]} ({limit.name})"
                for m in np.flatnonzero(beyond.any(axis=1)).tolist()
            ]
        for wrong, cause, remedy in device.checks:
            is_wrong = self.evaluate(unit, [wrong])[0]
            if len(members := np.flatnonzero(is_wrong.any(axis=1))):
                if remedy:
                    raise InputError(cause, remedy, unit.place_of(members[0]))
                names = listing(unit.names[member] for member in members.tolist())
                warn(f"{names}: {cause}", is_wrong.any(axis=0))

    def abrupt_at(self, units: Sequence[Unit]) -> np.ndarray:
        """By scenario, the angular frequency where the start is not quite steady; else zero.

        That is where a device that has been fitted to the positive sequence meets the negative.
        """
        found = np.zeros(self.scenarios)
        for unit in units if self.emt else ():
            drives = unit.device.drives if unit.keys("input") else ()
            for port in {drive.port for drive in drives if drive.fitted}:
                positive, negative = (
                    abs(self.phasor(unit, port, "voltage", own)) for own in ("positive", "negative")
                )
                omega = unit.value(("given", "speed", None, 0)) * self.network.conditions.omega
                found = np.maximum(found, (omega * (negative > _UNBALANCED * positive)).max(axis=0))
        return found

    def fields(self, unit: Unit) -> dict[Hashable, Any]:
        """The first value of each field of a unit that is not a parameter."""
        system, slopes = unit.system, unit.stepping.scheme.slopes
        kinds = ("state", "setpoint", "memory", "held", "delayed", "below", "above")
        fields = {
            key: self.value(unit, key)
            for key in unit.keys(*kinds, "input", "start", "signal", "closed", "tuning", "turning")
        }
        fields |= {key: fields[key[2]] for key in unit.keys("earlier")}
        fields |= {key: self.value(unit, ("held", key[1])) for key in unit.keys("last", "before")}
        seconds = {("seconds", k): delay.seconds for k, delay in enumerate(system.delays)}
        fields |= zip(seconds, self.evaluate(unit, list(seconds.values())))
        needed = unit.keys("slope")
        lifted = self.evaluate(unit, [slopes[key] for key in needed], below=1e30, above=1e30)
        return fields | dict(zip(needed, np.nan_to_num(lifted, posinf=0.0, neginf=0.0)))
