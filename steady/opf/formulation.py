"""A case as an optimisation problem: its power flow, its limits and its objective."""

import math
from typing import Any

import numpy as np

from ...cases.tables.opf import Opf
from ...errors import InputError, SolutionError, listing, warn
from ...models.core.circuit import Circuit
from ...models.core.group import at
from ...models.core.parameters import DEGREE, PHASES, either
from ..flow.accounts import LOSSES, role
from ..flow.solution import Solution
from .assembly import Matrix
from .balance import Balance
from .problem import Limits, Problem
from .units import Units, dispatchable, has_cost

_WEIGHT_OF_VOLTAGE = 10.0  # passing a limit by 0.01 pu or rad is as bad as by 0.1 pu of power


def _column(part: Circuit, *path: Any, absent: float = np.inf) -> np.ndarray:
    if getattr(at(part.group.members[0], path[:-1]), path[-1], None) is None:
        return np.full(len(part.group), absent)
    return part.group.numbers(path)[:, 0]


class Formulation:
    def __init__(self, solution: Solution, table: Opf) -> None:
        self.solution, self.case, self.table = solution, solution.case, table
        self.problem, pieces = Problem(), dispatchable(solution)
        priced = table.source_cost is not None or any(
            has_cost(unit) for piece in pieces for unit in piece.members.group.members
        )
        self.minimised = table.objective or ("cost" if priced else "losses")
        if self.minimised == "cost" and not priced:
            remedy = "Give the generators a cost or cost_points, or minimise losses."
            raise InputError("the case has no costs to minimise", remedy)
        self.balance = Balance(self.problem, solution, pieces)
        self.units = Units(self.balance, pieces, table, self.minimised == "cost")
        self.branches = [
            part
            for part in solution.network.parts
            if role(part) in LOSSES and np.any(part.group.members[0].closed)
        ]
        self._limit_voltages()
        for part in self.branches:
            self._limit_flows(part)
            self._limit_angles(part)
        self._check_limits()
        self.problem.objective = self.problem.free_row()
        self.auxiliaries: dict[str, int] = {}
        self.unit = self._add_cost() if self.minimised == "cost" else self._add_losses()

    def _limit_voltages(self) -> None:
        buses, table = self.case.of_kind("bus").values(), self.table
        self.v_low = np.array([either(bus.v_min_pu, table.v_min_pu) for bus in buses])
        self.v_high = np.array([either(bus.v_max_pu, table.v_max_pu) for bus in buses])
        self.phase_buses, nodes = np.concatenate(
            [
                np.stack([np.arange(len(nodes)), nodes])[
                    :, self.balance.is_polar[nodes] & (nodes > 0)
                ]
                for conductor, nodes in self.solution.network.bus_nodes.items()
                if conductor in PHASES
            ],
            axis=1,
        )
        self.magnitudes, variables = 2 * nodes, self.problem.variables
        variables.low[self.magnitudes] = self.v_low[self.phase_buses]
        variables.high[self.magnitudes] = self.v_high[self.phase_buses]
        names = [self.case.bus_names[bus] for bus in self.phase_buses]
        self.problem.limits.append(
            Limits(False, self.magnitudes, names, ("v_min_pu", "v_max_pu"), 1.0, _WEIGHT_OF_VOLTAGE)
        )

    def _limit_flows(self, part: Circuit) -> None:
        """(|S|^2 / r + r) / 2 is smooth at no load, and has the slope of |S| at the rating r."""
        network, base = self.solution.network, self.case.base_mva
        ends = [t for end, t in part.terminals.items() if not end.endswith("return")]
        for k, terminal in enumerate(ends):
            ratings = _ratings(part, k) / base
            alive = self.balance.alive[network.pin_node[terminal.pins.ids]].any(axis=1)
            rated = np.flatnonzero(np.isfinite(ratings) & alive)
            if not len(rated):
                continue
            r = ratings[rated]
            rows = self.problem.rows.add(len(rated), -np.inf, r)
            self.balance.add_power(
                terminal.pins.ids[rated], lambda s, r: (s.squared() / r + r) * 0.5, rows, [r]
            )

            def exact(row: np.ndarray, r: np.ndarray = r) -> np.ndarray:
                return np.sqrt(abs(2 * row - r) * r)

            names = [part.group.names[member] for member in rated]
            keys = ("rating_mva", "rating_mva")
            self.problem.limits.append(Limits(True, rows, names, keys, base, exact=exact))

    def _limit_angles(self, part: Circuit) -> None:
        keys, problem = ("angle_min_deg", "angle_max_deg"), self.problem
        low, high = _column(part, keys[0], absent=-np.inf) * DEGREE, _column(part, keys[1]) * DEGREE
        ends = [self.solution.network.pin_node[t.pins.ids[:, 0]] for t in part.terminals.values()]
        live = self.balance.is_polar[ends[0]] & self.balance.is_polar[ends[-1]]
        limited = np.flatnonzero((np.isfinite(low) | np.isfinite(high)) & live)
        near, far = (2 * nodes[limited] + 1 for nodes in (ends[0], ends[-1]))
        rows = problem.rows.add(len(limited), low[limited], high[limited])
        problem.direct += [Matrix.of(rows, near), Matrix.of(rows, far, -1.0)]
        turns = np.rint((problem.variables.start[near] - problem.variables.start[far]) / math.tau)
        problem.constants.append((rows, -math.tau * turns))
        names = [part.group.names[member] for member in limited]
        problem.limits.append(Limits(True, rows, names, keys, 1 / DEGREE, _WEIGHT_OF_VOLTAGE))

    def _check_limits(self) -> None:
        for limits in self.problem.limits:
            ranges = self.problem.ranges_of(limits)
            low, high = (bound[limits.index] * limits.unit for bound in (ranges.low, ranges.high))
            for k in np.flatnonzero(low > high)[:1]:
                raise SolutionError(
                    f"the limits conflict: {limits.keys[0]} = {low[k]:g} is above"
                    f" {limits.keys[1]} = {high[k]:g}",
                    "Correct one of them.",
                    self.case.place(limits.names[k]),
                )

    def _add_losses(self) -> float:
        for part in self.branches:
            for terminal in part.terminals.values():
                self.balance.add_power(terminal.pins.ids, lambda s: s.real, self.problem.objective)
        return self.case.base_mva

    def _add_cost(self) -> float:
        """Returns the objective's unit, chosen so that a per-unit power costs about 1."""
        units, price = self.units, self.table.source_cost
        scale = units.typical_price() or abs(price or 0.0) or 1.0
        low, high = self.problem.variables.low[units.p], self.problem.variables.high[units.p]
        free = [
            n
            for n, u, moves in zip(units.names, units.units, low < high)
            if moves and not has_cost(u)
        ]
        if free:
            warn(f"no cost is given for {listing(free)}, whose power is taken as free")
        self.auxiliaries = units.add_costs(self.problem.objective, scale * self.case.base_mva)
        for part in self.solution.network.parts:
            if any(reference.voltage is None for reference in part.references):
                if not np.any(part.group.members[0].closed):
                    continue
                if price is None:
                    raise InputError(
                        "the power of this source has no cost",
                        "Give source_cost, per MWh, in [opf]; or minimise losses.",
                        self.case.place(part.group.names[0]),
                    )
                pins = part.terminals[""].pins.ids
                self.balance.add_power(
                    pins, lambda s: s.real * (-price / scale), self.problem.objective
                )
        return scale * self.case.base_mva


def _ratings(part: Circuit, terminal: int) -> np.ndarray:
    """In MVA at one terminal: the element's rating, or that of its winding there."""
    per_winding = "windings" in vars(part.group.members[0])
    return _column(part, *(["windings", terminal] if per_winding else []), "rating_mva")
