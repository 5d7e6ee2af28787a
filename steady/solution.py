"""Solves the power flow of a case, or of many variants of it together."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..cases.case import Case
from ..errors import InputError, SolutionError, listing
from ..models.circuit import Conditions, Study
from ..models.group import Group, Variants
from ..models.network import Network, per_member
from ..models.topology import Islands, islands
from .equations import Equations
from .newton import Attempt, linear_start, newton

_MOST_ROUNDS = 60  # of taps and limits


def conditions_of(case: Case, study: Study, groups: Sequence[Group], **options: Any) -> Conditions:
    """Balanced if every group is, unless the study or the case asks for conductors."""
    conductors = options.pop("conductors", False) or case.simulation.conductors or study == "emt"
    balanced = not conductors and all(group.members[0].balanced for group in groups)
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
    def _facts(self) -> list[tuple[list[str], dict[str, Any]]]:
        inputs = self.equations.inputs(self.z)
        reports = [(p.members.group.names, p.facts(inputs)) for p in self.equations.pieces]
        for part in self.network.parts:
            nodes = self.network.home_nodes(part)
            general = {
                "omega": self.omega[nodes],
                "speed": self.islands.frequency_hz[nodes] / self.case.frequency_hz,
                "alive": self.islands.alive[nodes][:, None] * 1.0,
                "bus_angle": np.angle(self.voltages[nodes]),
            }
            reports.append((part.group.names, general))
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
        self, conditions: Conditions, groups: Sequence[Group], **arrangement: Collection[str]
    ) -> Network:
        """The network of another study, built on this solution's facts."""
        case = self.case
        return Network(
            groups, case.bus_names, case.bus_kv, conditions,
            facts_of=lambda group: self.facts_of(group.names), **arrangement,
        )  # fmt: skip

    def failure(self, scenario: int = 0) -> SolutionError:
        """Why a scenario has no solution."""
        count = 2 * self.network.size
        worst = int(np.nan_to_num(abs(self.mismatch[:count, scenario]), nan=0.0).argmax()) // 2
        return SolutionError(
            f"no power-flow solution: the mismatch is largest at {self.network.name_of(worst)}",
            "The network may be unable to carry the load there. Check its data, or lower it.",
        )


def solve(
    case: Case,
    *,
    variants: Mapping[str, Variants] | None = None,
    scenarios: int = 1,
    warp: Callable[[np.ndarray], np.ndarray] | None = None,
    conductors: bool = False,
    q_limits: bool | None = None,
    allow_dead: bool = False,
) -> Solution:
    """The power flow. `warp` maps an island's angular frequency to that of its reactances."""
    groups = [g.varied(variants or {}) for g in case.groups if g.members[0].kind != "event"]
    q_limits = case.simulation.q_limits if q_limits is None else q_limits
    conditions = conditions_of(case, "flow", groups, conductors=conductors, q_limits=q_limits)
    network = Network(groups, case.bus_names, case.bus_kv, conditions)
    if network.size == 1:
        raise InputError("the case has no network", "Give it buses, a source and a load.")
    found = islands(network)
    if not (allow_dead or case.header.dead_loads):
        _check_supply(case, network, found)
    omega = math.tau * found.frequency_hz
    omega = omega if warp is None else warp(omega)
    uniform = (omega == omega[0, 0]).all()
    equations = Equations(network, found, omega[0, 0] if uniform else omega, scenarios)

    everyone = np.ones(scenarios, bool)
    z = equations.start(linear_start(equations))
    solution = Solution(case, equations, omega, z, ~everyone, np.zeros(scenarios, int), 0 * z)
    pending = everyone
    for _ in range(_MOST_ROUNDS):
        _converge(solution, pending)
        pending = equations.update_settings(solution.z, solution.solved & pending)
        if not pending.any():
            break
    solution.solved &= ~pending
    return solution


def _attempts(solution: Solution, z: np.ndarray, left: np.ndarray) -> Iterator[tuple[str, Attempt]]:
    """Ever more careful ways to solve the scenarios that are `left`, which shrinks meanwhile."""
    equations, polar = solution.equations, solution.network.balanced
    yield "", newton(equations, z, left, polar=polar)
    yield "step limiting", newton(equations, z, left, polar=polar, longest_step=0.3, most=80)
    yield "step limiting", newton(equations, z, left, polar=not polar, longest_step=0.2, most=80)


def _converge(solution: Solution, wanted: np.ndarray) -> None:
    left = wanted.copy()
    for aid, attempt in _attempts(solution, solution.z.copy(), left):
        done = left & attempt.solved
        solution.z[:, done] = attempt.z[:, done]
        solution.mismatch[:, left] = attempt.mismatch[:, left]
        solution.iterations[done] += attempt.iterations[done]
        if aid and done.any() and aid not in solution.aids:
            solution.aids.append(aid)
        left &= ~done
        if not left.any():
            break
    solution.solved[wanted] = ~left[wanted]


def _check_supply(case: Case, network: Network, found: Islands) -> None:
    """Refuse loads and generators that no reference reaches, unless an event may energise them."""
    waiting = any(event.close is not None for event in case.events.values())
    for part in network.parts:
        first = part.group.members[0]
        generates = hasattr(first, "is_reference")
        if first.closed is False or not (generates or (part.needs_supply and not waiting)):
            continue
        terminal = next(iter(part.terminals.values()))
        dead = np.flatnonzero(~found.alive[network.pin_node[terminal.pins.ids]].any(axis=1))
        if len(dead):
            buses = listing(dict.fromkeys(case.bus_names[b] for b in terminal.buses[dead]))
            opened = [
                name for name, e in case.items() if e.closed is False and hasattr(e, "to_bus")
            ]
            hint = f"Open: {listing(opened)}. Close a way in, or give" if opened else "Give"
            raise InputError(
                f"the island with bus {buses} has no source to set its voltage and frequency",
                f"{hint} the island a reference: a source, or a machine with an angle_deg.",
                case.place(part.group.names[dead[0]]),
            )
