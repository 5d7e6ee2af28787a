"""The result of an optimal power flow."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...models.core.parameters import either
from ..flow.flow import Flow
from .findings import Limit
from .formulation import Formulation
from .gradient import Iterate
from .problem import Answer


class Dispatch(NamedTuple):
    p_mw: float
    q_mvar: float
    v_pu: float  # at the bus that the unit regulates, or else at its own


class Price(NamedTuple):
    """By how much the objective rises with more load on a bus."""

    per_mw: float
    per_mvar: float


class Step(NamedTuple):
    """One iterate of the reduced gradient. Controls go by their keys, such as "G1.v_pu"."""

    objective: float
    controls: dict[str, float]
    gradient: dict[str, float]  # of the objective, per unit of each control's own unit
    projected: float  # in per unit: the largest part of the gradient that no bound blocks


@dataclass(frozen=True, repr=False)
class Optimum:
    """`case` holds the optimal set-points, and `flow` is its plain power flow."""

    minimised: str  # "cost", per hour, or "losses", in MW
    objective: float
    method: str
    iterations: int
    case: Case
    flow: Flow
    loss_mw: float
    dispatch: dict[str, Dispatch]
    voltages_pu: dict[str, float]  # by live bus; the mean of its phases
    prices: dict[str, Price]
    binding: list[Limit]
    trace: list[Step] = field(default_factory=list)  # the start, and then each iterate

    def __repr__(self) -> str:
        return f"<Optimum: {self.minimised} {self.objective:.8g}, {len(self.binding)} limits bind>"


def node_voltages(formulation: Formulation, answer: Answer) -> np.ndarray:
    """In per unit."""
    pairs = answer.variables[: 2 * formulation.solution.network.size]
    first, second = pairs[0::2], pairs[1::2]
    voltages = np.where(
        formulation.balance.is_polar, first * np.exp(1j * second), first + 1j * second
    )
    return voltages * formulation.balance.alive


def _per_unit(form: Any, voltages: np.ndarray, count: int) -> np.ndarray:
    total = np.zeros(count, complex)
    np.add.at(total, form.rows, form.values * voltages[form.columns])
    return total


def dispatch_of(formulation: Formulation, answer: Answer) -> dict[str, Dispatch]:
    units, base = formulation.units, formulation.case.base_mva
    held = abs(_per_unit(units.held_voltage, node_voltages(formulation, answer), len(units.names)))
    rows = np.stack([answer.variables[units.p] * base, answer.variables[units.q] * base, held], 1)
    found = {name: Dispatch(*row) for name, row in zip(units.names, rows.tolist())}
    return {name: found[name] for name in formulation.case if name in found}


def by_bus(formulation: Formulation, values: np.ndarray) -> dict[str, float]:
    """The mean over each live bus's phases, of values that stand where their magnitudes do."""
    counts = np.bincount(formulation.phase_buses)
    live = np.flatnonzero(counts)
    means = (
        np.bincount(formulation.phase_buses, values[formulation.magnitudes])[live] / counts[live]
    )
    return dict(zip((formulation.case.bus_names[bus] for bus in live), means.tolist()))


def prices_of(formulation: Formulation, answer: Answer) -> dict[str, Price]:
    """On conductors, for load that is spread evenly over a bus's phases."""
    multipliers = answer.row_multipliers * (formulation.unit / formulation.case.base_mva)
    per_mw, per_mvar = by_bus(formulation, multipliers), by_bus(formulation, multipliers[1:])
    return {bus: Price(per_mw[bus], per_mvar[bus]) for bus in per_mw}


def steps_of(
    formulation: Formulation, controls: dict[str, int], trace: list[Iterate]
) -> list[Step]:
    low, high = formulation.problem.variables.low, formulation.problem.variables.high
    shown = [
        (k, key, 1.0 if key.endswith("_pu") else formulation.case.base_mva)
        for k, (key, index) in enumerate(controls.items())
        if low[index] < high[index] and key not in formulation.auxiliaries
    ]
    return [
        Step(
            float(objective * formulation.unit),
            {key: float(values[k] * unit) for k, key, unit in shown},
            {key: float(gradient[k] * formulation.unit / unit) for k, key, unit in shown},
            float(projected),
        )
        for objective, values, gradient, projected in trace
    ]


def optimised_case(formulation: Formulation, answer: Answer) -> Case:
    """The case with the optimum as its set-points, and its voltages as the start of its buses."""
    case, units, voltages = formulation.case, formulation.units, node_voltages(formulation, answer)
    dispatch = dispatch_of(formulation, answer)
    angles = np.angle(_per_unit(units.terminal_voltage, voltages, len(units.names)), deg=True)
    holders = [either(u.regulates, u.bus).casefold() for u in units.units if u.q_mvar is None]
    shared = {bus for bus, count in zip(*np.unique(holders, return_counts=True)) if count > 1}
    changes: dict[str, Any] = {}
    for name, unit, angle, slack in zip(units.names, units.units, angles, units.slack):
        p, q, v = dispatch[name]
        own = {"p_mw": p, "v_pu": v} if unit.q_mvar is None else {"p_mw": p, "q_mvar": q}
        if unit.q_mvar is None and either(unit.regulates, unit.bus).casefold() in shared:
            own["q_base_mvar"] = q
        if unit.is_reference:
            own["angle_deg"] = either(unit.angle_deg, 0.0) if slack else angle
        changes |= {f"{name}.{key}": value for key, value in own.items()}
    if formulation.solution.network.balanced:
        for bus, v in zip(formulation.phase_buses, voltages[formulation.magnitudes // 2].tolist()):
            changes[f"{case.bus_names[bus]}.start_pu"] = abs(v)
            changes[f"{case.bus_names[bus]}.start_deg"] = math.degrees(math.atan2(v.imag, v.real))
    return case.set(changes)
