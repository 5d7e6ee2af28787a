"""Solves the power flow of a case, or of many variants of it together."""

from __future__ import annotations

import cmath
import math
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...cases.case import Case
from ...errors import InputError, SolutionError, warn
from ...models.core.circuit import Conditions, Study
from ...models.core.element import Element, Shunt
from ...models.core.group import Group, Variants
from ...models.core.network import Network, per_member
from ...models.core.parameters import letter
from ...models.core.topology import Islands, islands
from ...models.lines import stars
from .active_data import located, stars_of, warn_of_active_data
from .aids import converge
from .diagnosis import check_controls, check_supply, failing, why_unsolved
from .equations import Equations
from .newton import linear_start

_MOST_ROUNDS = 200  # of taps and limits
_networks: dict[int, Network] = {}  # by the identity of a case that is alive: its last network


def conditions_of(case: Case, study: Study, groups: Sequence[Group], **options: Any) -> Conditions:
    """Balanced if every group is, unless the study or the case asks for conductors."""
    conductors = options.pop("conductors", False) or case.simulation.conductors or study == "emt"
    symmetrical = all(group.members[0].balanced for group in groups)
    if not symmetrical and getattr(case.header, "zero_sequence_assumed", False):
        warn(
            "the network's file holds no zero-sequence data, so unbalanced results rest on the "
            "values assumed in docs/psse-matpower.md"
        )
    balanced = symmetrical and not conductors
    return Conditions(study, balanced, case.frequency_hz, case.base_mva, tuple(options.items()))


@dataclass(eq=False)
class Solution:
    """A solved network. The last axis of every array is the scenario."""

    case: Case
    equations: Equations
    omega: Any  # at which each node's reactances were taken
    z: np.ndarray
    solved: np.ndarray
    iterations: np.ndarray
    mismatch: np.ndarray
    aids: list[str] = field(default_factory=list)
    start: np.ndarray = field(init=False)  # z before the first step
    chosen_start: bool = False  # whether the case gave it
    carried: np.ndarray = field(init=False)  # the share of the load that was solved, if not all
    restless: np.ndarray = field(init=False)  # whether taps or limits never came to rest

    def __post_init__(self) -> None:
        self.start = self.z.copy()
        self.carried, self.restless = np.zeros(len(self.solved)), np.zeros_like(self.solved)

    @property
    def network(self) -> Network:
        return self.equations.network

    @property
    def islands(self) -> Islands:
        return self.equations.islands

    @cached_property
    def voltages(self) -> np.ndarray:
        """By node, in kV."""
        return self.equations.voltages(self.z)

    @cached_property
    def currents(self) -> np.ndarray:
        """By branch, in kA."""
        return self.equations.currents(self.z)

    @cached_property
    def reports(self) -> list[tuple[list[str], dict[str, Any]]]:
        """The names of like elements, and what their law reported."""
        inputs = self.equations.inputs(self.z)
        return [(p.members.group.names, p.facts(inputs)) for p in self.equations.pieces]

    @cached_property
    def _facts(self) -> list[tuple[list[str], dict[str, Any]]]:
        reports = list(self.reports)
        for part in self.network.parts:
            nodes = self.network.home_nodes(part)
            general = {
                "omega": self.omega[nodes],
                "speed": self.islands.frequency_hz[nodes] / self.case.frequency_hz,
                "alive": self.islands.alive[nodes][:, None] * 1.0,
                "bus_angle": np.angle(self.voltages[nodes]),
            }
            for port, block in part.ports.items():
                if not block.conducts:  # it may measure in another island
                    hz = self.network.block_omega(block, self.islands.frequency_hz)
                    general[f"{port}.speed"] = hz / self.case.frequency_hz
            reports.append((part.group.names, general | stars.facts_in(part.facts)))
        return reports

    def facts_of(self, names: Sequence[str]) -> dict[str, Any]:
        """What like elements reported, as arrays (names, 1 or scenarios), or lists of those."""
        position = {name: k for k, name in enumerate(names)}
        merged: dict[str, Any] = {}

        def put(old: Any, new: Any, source: Any, target: Any, count: int) -> Any:
            if isinstance(new, list):
                olds = old or [None] * len(new)
                return [put(*pair, source, target, count) for pair in zip(olds, new)]
            new = per_member(new, count)[source]
            shape = (len(names), max(new.shape[1], 1 if old is None else old.shape[1]))
            whole = np.zeros(shape, new.dtype) + (0 if old is None else old)
            whole[target] = new
            return whole

        for own, facts in self._facts:
            if own == names:
                merged.update(facts)
            elif not position.keys().isdisjoint(own):
                source, target = np.array(
                    [(k, position[n]) for k, n in enumerate(own) if n in position]
                ).T
                for key, value in facts.items():
                    merged[key] = put(merged.get(key), value, source, target, len(own))
        return merged

    def network_for(
        self, conditions: Conditions, groups: Sequence[Group], **arrangement: Any
    ) -> Network:
        """The network of another study, built on this solution's facts."""
        case = self.case
        with located(case):
            return Network(
                groups, case.bus_names, case.bus_kv, conditions,
                facts_of=lambda group: self.facts_of(group.names), **arrangement,
            )  # fmt: skip

    def failure(self, scenario: int = 0) -> SolutionError:
        """Why a scenario has no solution."""
        return why_unsolved(self, scenario)


def prepared(
    case: Case,
    *,
    variants: Mapping[str, Variants] | None = None,
    scenarios: int = 1,
    warp: Callable[[np.ndarray], np.ndarray] | None = None,
    conductors: bool = False,
    q_limits: bool | None = None,
    allow_dead: bool = False,
    loading: float = 1.0,
) -> Solution:
    """The equations and their start, before any step.

    `warp` maps an island's angular frequency to that of its reactances. `loading` scales the loads.
    """
    groups = [g.varied(variants or {}) for g in case.groups if g.members[0].kind != "event"]
    options: dict[str, Any] = {
        "q_limits": case.simulation.q_limits if q_limits is None else q_limits
    }
    if loading != 1:
        options["loading"] = float(loading)
    if warp is not None and case.simulation.mode != "phasor":
        options["passive"] = True  # an EMT run starts from the network that it will have
    conditions = conditions_of(case, "flow", groups, conductors=conductors, **options)
    check_controls(case)
    network = _built(case, groups, conditions) if variants else _kept(case, groups, conditions)
    if network.size == 1:
        raise InputError("the case has no network", "Give it buses, a source and a load.")
    warn_of_active_data(case, network)
    found = islands(network)
    if not (allow_dead or case.header.dead_loads):
        check_supply(case, network, found)
    omega = math.tau * found.frequency_hz
    omega = omega if warp is None else warp(omega)
    for part in network.parts:
        if type(part.group.members[0]).steady is not Element.steady:
            nodes = network.home_nodes(part)
            part.publish(omega=omega[nodes], speed=found.frequency_hz[nodes] / case.frequency_hz)
    uniform = (omega == omega[0, 0]).all()
    equations = Equations(network, found, omega[0, 0] if uniform else omega, scenarios)
    voltages, given = linear_start(equations), _given_starts(case, network)
    if given:
        voltages = voltages.copy()
        voltages[list(given)] = np.array(list(given.values()))[:, None]
    z = equations.start(voltages)
    nothing = np.zeros(scenarios, bool)
    return Solution(case, equations, omega, z, nothing, 0 * nothing, 0 * z, [], bool(given))


def _built(case: Case, groups: Sequence[Group], conditions: Conditions) -> Network:
    options: dict[str, Any] = {"switched": _metered(case)}
    if conditions.option("passive"):
        options["facts_of"] = stars_of(case, groups, conditions.omega).facts_of
    with located(case):
        return Network(groups, case.bus_names, case.bus_kv, conditions, **options)


def _kept(case: Case, groups: Sequence[Group], conditions: Conditions) -> Network:
    """A case never changes, so its elements' circuits serve each of its power flows."""
    network = _networks.get(id(case))
    if network is None or network.conditions != conditions:
        first, network = network is None, _built(case, groups, conditions)
        _networks[id(case)] = network
        if first:
            weakref.finalize(case, _networks.pop, id(case), None)
    return network.twin()


def solve(case: Case, **options: Any) -> Solution:
    """The power flow; the options are those of `prepared`."""
    return iterate(prepared(case, **options))


def iterate(solution: Solution) -> Solution:
    """Solve a prepared power flow, again and again until every tap and limit is at rest."""
    pending = np.ones_like(solution.solved)
    for count in range(_MOST_ROUNDS):
        converge(solution, pending, first=count == 0)
        pending = solution.equations.update_settings(solution.z, solution.solved & pending)
        if not pending.any():
            break
    solution.restless = pending
    solution.solved &= ~pending
    if any("fails" in piece.law.reports for piece in solution.equations.pieces):
        for _, fails in failing(solution):
            solution.solved &= ~fails
    return solution


def _metered(case: Case) -> list[str]:
    """Metered loads and generators. They get poles, as a meter sees only linear branches."""
    groups = [group for group in case.groups if getattr(group.members[0], "metered", None)]
    names = [getattr(member, "metered") for group in groups for member in group.members]  # noqa: B009
    return [case.name(name) for name in names if isinstance(case[name], Shunt)]


def _given_starts(case: Case, network: Network) -> dict[int, complex]:
    """Voltages in kV that the case gives, by node."""
    given = {}
    for start in getattr(case.tables.get("power_flow"), "start", ()):
        (conductor,), bus = start.conductor, case.name(start.bus)
        nodes = network.bus_nodes.get(conductor)
        node = -1 if nodes is None else int(nodes[case.bus_names.index(bus)])
        if node <= 0:
            cause = f"bus {bus} has no conductor {letter(conductor)} to start"
            raise InputError(cause, "Name one that an element is joined to.", "power_flow.start")
        given[node] = cmath.rect(start.v_volts / 1000, math.radians(start.angle_deg))
    return given
