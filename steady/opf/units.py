"""Generating units as the controls of a problem: their powers, limits and costs."""

import math
from itertools import chain
from typing import Any

import numpy as np

from ...cases.tables.opf import Opf
from ...errors import InputError
from ...kernels.equations.complex_signal import Complex
from ...models.core.parameters import DEGREE, either
from ...models.core.tracing import Members, channel_form
from ...models.machines.induction import polynomial
from ...models.sources.generator import Generator
from ..flow.equations import Piece
from ..flow.solution import Solution
from .assembly import Matrix
from .balance import Balance, real_part
from .problem import Limits
from .terms import Terms


def dispatchable(solution: Solution) -> list[Piece]:
    """The pieces that obey a generator's law, and are in service. Others keep their own."""
    firsts = ((piece, piece.members.group.members[0]) for piece in solution.equations.pieces)
    return [
        p for p, unit in firsts if type(unit).steady is Generator.steady and np.any(unit.closed)
    ]


def has_cost(unit: Any) -> bool:
    return bool(unit.cost or unit.cost_points)


def _power_range(unit: Any, priced: bool, redispatch: bool) -> tuple[float, float]:
    """In MW. A unit moves if it has limits, or a cost that counts, or is a reference."""
    low, high = unit.p_min_mw, unit.p_max_mw
    movable = low is not None or high is not None or (priced and has_cost(unit))
    if unit.is_reference:
        return either(low, 0.0 if priced and has_cost(unit) else -math.inf), either(high, math.inf)
    if not (movable and redispatch):
        return unit.p_mw, unit.p_mw
    return either(low, min(0.0, either(high, 0.0))), either(high, max(unit.mva, either(low, 0.0)))


def _reactive_range(unit: Any) -> tuple[float, float]:
    if unit.q_mvar is not None and unit.q_min_mvar is None and unit.q_max_mvar is None:
        return unit.q_mvar, unit.q_mvar
    return either(unit.q_min_mvar, -math.inf), either(unit.q_max_mvar, math.inf)


class Units:
    """Arrays hold a value for each unit, in the order of `names`."""

    def __init__(self, balance: Balance, pieces: list[Piece], table: Opf, priced: bool) -> None:
        self._balance, self._problem = balance, balance.problem
        self._groups = [piece.members.group for piece in pieces]
        self.names = [name for group in self._groups for name in group.names]
        self.units: list[Any] = [unit for group in self._groups for unit in group.members]
        ranges = [_power_range(unit, priced, table.redispatch) for unit in self.units]
        self.p = self._add_powers(ranges, "p_mw", ("p_min_mw", "p_max_mw"))
        ranges = [_reactive_range(unit) for unit in self.units]
        self.q = self._add_powers(ranges, "q_mvar", ("q_min_mvar", "q_max_mvar"))
        terminal, held, first = [], [], 0
        for piece in pieces:
            members, own = piece.members, slice(first, first + len(piece.members))
            balance.add_law(piece, {"p_mw": self.p[own], "q_mvar": self.q[own]})
            terminal.append(self._voltage(members, "terminal", "bus_kv").moved(first))
            port = ("remote", "remote_kv") if "remote" in members.part.ports else None
            held.append(self._voltage(members, *port).moved(first) if port else terminal[-1])
            first += len(members)
        self.terminal_voltage, self.held_voltage = Matrix.joined(terminal), Matrix.joined(held)
        self.slack = self._hold_angles(pieces)

    def _add_powers(self, ranges: Any, key: str, keys: tuple[str, str]) -> np.ndarray:
        solution, base = self._balance.solution, self._balance.base_mva
        low, high = np.reshape(ranges, (-1, 2)).T / base
        if solution.solved[0]:
            facts = [solution.facts_of(group.names)[key][:, 0] for group in self._groups]
            start = np.concatenate([np.zeros(0), *facts]) / base
        else:
            start = np.array([either(getattr(unit, key), 0.0) for unit in self.units]) / base
            both = np.isfinite(low) & np.isfinite(high)
            start[both] = (low[both] + high[both]) / 2
        index = self._problem.variables.add(len(low), low, high, start)
        moving = np.flatnonzero(
            (low != high) | np.array([u.is_reference for u in self.units], bool)
        )
        names = [self.names[k] for k in moving]
        self._problem.limits.append(Limits(False, index[moving], names, keys, base))
        return index

    def _voltage(self, members: Members, port: str, kv: str) -> Matrix:
        """The positive sequence across a port, in per unit of the fact `kv`."""
        channel: Any = "positive" if len(members.part.ports[port].windings) == 3 else 0
        form = channel_form(self._balance.network, members, port, "voltage", channel)
        rows, nodes, values = self._balance.voltage_form(form)
        return Matrix(rows, nodes, values * math.sqrt(3) / members.facts[kv][rows, 0])

    def _hold_angles(self, pieces: list[Piece]) -> np.ndarray:
        """Fix the angle of one reference in each island, and of those that cannot be dispatched."""
        network, label = self._balance.network, self._balance.solution.islands.label
        own = [piece.members.part for piece in pieces]
        anchored = {
            island
            for part in network.parts
            if part.references and part not in own
            for island in label[network.home_nodes(part)]
        }
        homes = (network.home_nodes(p.members.part)[p.members.index] for p in pieces)
        slack, taken = np.zeros(len(self.units), bool), set()
        for k, (unit, node) in enumerate(zip(self.units, chain.from_iterable(homes))):
            limited = unit.given("p_min_mw", "p_max_mw") or has_cost(unit)
            if (
                unit.is_reference
                and node not in taken
                and not (label[node] in anchored and limited)
            ):
                slack[k] = True
                taken.add(node)
                anchored.add(label[node])
        angles = np.array([either(unit.angle_deg, 0.0) for unit in self.units]) * DEGREE
        form = self.terminal_voltage.only(slack[self.terminal_voltage.rows])
        across = real_part(form, -1j * np.exp(-1j * angles[form.rows]))
        rows = self._problem.rows.add(len(slack), 0.0, 0.0, active=slack)
        self._problem.linear.append(across._replace(rows=rows[across.rows]))
        return slack

    def add_set_points(self, low: np.ndarray, high: np.ndarray) -> dict[str, int]:
        """Make each held voltage a variable, within its bus's `low` and `high`.

        Returns the variables that a power flow takes as given, by the case's keys for them.
        """
        problem, case = self._problem, self._balance.solution.case
        bus_index = {name.casefold(): k for k, name in enumerate(case.bus_names)}
        first: dict[tuple[int, Any], int] = {}
        for k, unit in enumerate(self.units):
            if unit.q_mvar is None:
                bus = bus_index[either(unit.regulates, unit.bus).casefold()]
                first.setdefault((bus, unit.phases), k)
        buses, holders = [bus for bus, _ in first], list(first.values())
        start = [either(self.units[k].v_pu, 1.0) for k in holders]
        held = problem.variables.add(len(buses), low[buses], high[buses], start)
        names = [case.bus_names[bus] for bus in buses]
        problem.limits.append(Limits(False, held, names, ("v_min_pu", "v_max_pu"), 1.0))
        members = np.arange(len(holders))
        voltage = Matrix.of(members, holders) @ self.held_voltage
        if holders:
            reads = [real_part(voltage), real_part(voltage, -1j), Matrix.of(members, held)]
            writes = [Matrix.of(problem.rows.add(len(holders), 0.0, 0.0), members)]
            problem.terms.append(
                Terms.traced(lambda u: [abs(Complex(*u[:2])) - u[2]], (), reads, writes, len(held))
            )
        controls = {f"{self.names[k]}.v_pu": int(index) for k, index in zip(holders, held)}
        for k, name in enumerate(self.names):
            if not self.slack[k]:
                controls[f"{name}.p_mw"] = self.p[k]
            if k not in holders:
                controls[f"{name}.q_mvar"] = self.q[k]
        return controls

    def typical_price(self) -> float:
        """Per MWh: the scale of the costs."""
        prices = []
        for unit in self.units:
            if unit.cost_points:
                prices.append(abs(_segments(unit.cost_points)[0]).mean())
            elif unit.cost:
                mw = either(unit.p_max_mw, unit.mva) or 1.0
                prices.append(abs((polynomial(unit.cost, mw) - unit.cost[0]) / mw))
        return float(np.mean([price for price in prices if price > 0] or [0.0]))

    def add_costs(self, row: int, per_hour: float) -> dict[str, int]:
        """Add the costs to a row whose unit is `per_hour`. Returns the variables that it made."""
        problem, base, made = self._problem, self._balance.base_mva, {}
        smooth = [k for k, unit in enumerate(self.units) if unit.cost and not unit.cost_points]
        if smooth:
            table = np.zeros((max(len(self.units[k].cost) for k in smooth), len(smooth)))
            for column, k in enumerate(smooth):
                table[: len(self.units[k].cost), column] = self.units[k].cost
            members = np.arange(len(smooth))
            problem.terms.append(
                Terms.traced(
                    lambda mw, *cost: [polynomial(cost, mw[0])],
                    list(table),
                    [Matrix.of(members, self.p[smooth], base)],
                    [Matrix.of(row, members, 1 / per_hour)],
                    len(smooth),
                )
            )
        for name, unit, p in zip(self.names, self.units, self.p):
            if unit.cost_points:
                slopes, intercepts = self._convex(name, unit.cost_points)
                first = (slopes * problem.variables.start[p] * base + intercepts).max() / per_hour
                (cost,) = problem.variables.add(1, -np.inf, np.inf, first)
                above = problem.rows.add(len(slopes), intercepts / per_hour, np.inf)
                problem.direct += [Matrix.of([row, *above], cost)]
                problem.direct += [Matrix.of(above, p, -slopes * base / per_hour)]
                made[f"{name}.cost"] = cost
        return made

    def _convex(self, name: str, points: Any) -> tuple[np.ndarray, np.ndarray]:
        slopes, intercepts = _segments(points)
        mw, cost = np.transpose(points)
        # Published points are rounded, so a straight cost may bend a little either way.
        lifted = (slopes[:, None] * mw + intercepts[:, None]).max(axis=0) - cost
        if len(mw) < 2 or (np.diff(mw) <= 0).any() or lifted.max() > 1e-6 * abs(cost).max():
            raise InputError(
                "cost_points is not a convex curve",
                "Give two or more [MW, cost] pairs, with rising MW and slopes that never fall.",
                self._balance.solution.case.place(name),
            )
        return slopes, intercepts


def _segments(points: Any) -> tuple[np.ndarray, np.ndarray]:
    mw, cost = np.transpose(points)
    run = np.diff(mw)
    slopes = np.diff(cost) / np.where(run > 0, run, np.inf) if len(run) else np.zeros(1)
    return slopes, cost[: len(slopes)] - slopes * mw[: len(slopes)]
