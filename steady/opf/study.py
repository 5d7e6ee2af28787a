"""The optimal power flow as a user asks for it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ...cases.case import Case
from ...cases.loading import load
from ...cases.tables.opf import Opf
from ...errors import InputError, SolutionError, suggest, warn
from ...text import PathLike
from ..flow.flow import Flow
from ..flow.solution import Solution, prepared, solve
from . import interior
from .findings import binding
from .formulation import Formulation
from .gradient import ReducedGradient
from .optimum import (
    Optimum,
    Step,
    by_bus,
    dispatch_of,
    node_voltages,
    optimised_case,
    prices_of,
    steps_of,
)
from .problem import Answer

METHODS = ("interior", "gradient")
_AGREEMENT_PU = 1e-5  # between the optimum's voltages and those of its plain power flow
_MOST_ROUNDS = 6  # of taps and steps that move at the optimum


def opf(
    case: Case | PathLike | Mapping[str, Any],
    *,
    objective: str | None = None,
    method: str = "interior",
    step: float | None = None,
) -> Optimum:
    """Minimise "cost" or "losses" within the case's limits; by default cost, if it has costs.

    The method "interior" needs the extra `opf`. "gradient" is the reduced gradient, with a line
    search or a fixed `step` in per unit. The optimum is checked by a plain power flow.
    """
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}", suggest(str(method), METHODS))
    if step is not None and (method != "gradient" or not 0 < step < math.inf):
        remedy = "Give a positive step with the method gradient, or leave it out."
        raise InputError(f"a step of {step:g} cannot be used here", remedy)
    if method == "interior":
        interior.ipopt()
    case = load(case)
    if objective is not None:
        case = case.set({"opf.objective": objective})
    table = case.tables.get("opf") or Opf.model_validate({})

    formulation = None if method == "gradient" else Formulation(prepared(case), table)
    if formulation is None or formulation.balance.has_settings:
        first = solve(case)
        formulation = Formulation(first if first.solved[0] else prepared(case), table)
    for attempt in range(_MOST_ROUNDS):
        answer, trace = _minimise(formulation, method, step)
        check = solve(optimised_case(formulation, answer))
        gap = _gap(formulation, answer, check)
        if gap < _AGREEMENT_PU or not formulation.balance.has_settings:
            break
        if attempt + 1 < _MOST_ROUNDS:
            formulation = Formulation(check, table)
    if gap >= _AGREEMENT_PU:
        warn(
            f"the power flow at the optimal set-points differs from the optimum by {gap:.2g} pu;"
            " taps or steps may keep moving, or the network has a second solution"
        )
    flow = Flow(check)
    return Optimum(
        minimised=formulation.minimised,
        objective=float(answer.rows[formulation.problem.objective] * formulation.unit),
        method=method,
        iterations=answer.iterations,
        case=check.case,
        flow=flow,
        loss_mw=flow.loss_mw,
        dispatch=dispatch_of(formulation, answer),
        voltages_pu=by_bus(formulation, answer.variables),
        prices=prices_of(formulation, answer),
        binding=binding(formulation.problem, answer, formulation.unit),
        trace=trace,
    )


def _minimise(
    formulation: Formulation, method: str, step: float | None
) -> tuple[Answer, list[Step]]:
    if method == "interior":
        return interior.minimise(formulation.problem), []
    controls = formulation.units.add_set_points(formulation.v_low, formulation.v_high)
    controls |= formulation.auxiliaries
    search = ReducedGradient(formulation.problem, controls)
    return search.minimise(step), steps_of(formulation, controls, search.trace)


def _gap(formulation: Formulation, answer: Answer, check: Solution) -> float:
    if not check.solved[0]:
        failure = check.failure()
        cause = f"the optimum is no operating point: {failure.cause}"
        raise SolutionError(cause, failure.remedy, failure.place)
    optimal, found = (
        node_voltages(formulation, answer),
        check.voltages[:, 0] / check.network.node_kv,
    )
    return max(
        abs(optimal[nodes] - found[check.network.bus_nodes[conductor]])[nodes > 0].max(initial=0.0)
        for conductor, nodes in formulation.solution.network.bus_nodes.items()
    )
