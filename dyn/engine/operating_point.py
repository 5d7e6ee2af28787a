"""The power flow that a run starts from.

Reactive limits are off unless the case asks for them. But a file that was solved with them may
hold voltage schedules that no unit could meet, and a run from there would be meaningless.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...cases.case import Case
from ...errors import InputError, listing, warn
from ...models.core.group import ScenariosDiffer, Variants
from ...models.core.parameters import either
from ...models.sources.generator import Generator
from ...steady.flow.solution import Solution, solve


def operating_point(
    case: Case, variants: Mapping[str, Variants], scenarios: int, warp: Any
) -> Solution:
    """Unless `q_limits` is given, limits are held if some unit would pass its whole rating."""
    flow = solve(case, variants=variants, scenarios=scenarios, warp=warp)
    if "q_limits" in case.simulation.model_fields_set or not flow.solved.all():
        return flow
    names, affected = _overloaded(flow, scenarios)
    if not names:
        return flow
    if not affected.all():
        raise ScenariosDiffer(affected)
    limited = solve(case, variants=variants, scenarios=scenarios, warp=warp, q_limits=True)
    if not limited.solved.all():
        return flow
    warn(
        f"to hold their voltages, {listing(names)} would need more Mvar than their MVA rating, so "
        "the run starts with all reactive limits held. Give q_limits in [simulation] to choose."
    )
    return limited


def _overloaded(flow: Solution, scenarios: int) -> tuple[list[str], np.ndarray]:
    """The units that are past both a reactive limit and their rating, and in which scenarios."""
    names, affected = [], np.zeros(scenarios, bool)
    for piece, (own, facts) in zip(flow.equations.pieces, flow.reports):
        unit = piece.members.group.stacked
        if isinstance(unit, Generator) and unit.q_mvar is None and not unit.is_reference:
            low, high = either(unit.q_min_mvar, -np.inf), either(unit.q_max_mvar, np.inf)
            q = facts["q_mvar"]
            past = (q < np.minimum(low, -unit.mva)) | (q > np.maximum(high, unit.mva))
            names += [own[k] for k in np.flatnonzero(past.any(axis=1))]
            affected |= past.any(axis=0)
    return names, affected


def check_dynamic_data(case: Case) -> None:
    """Netted generators hold no voltage, so a case that has nothing else would run as dead."""
    units = [group for group in case.groups if group.members[0].generates]
    kinds = {group.members[0].kind for group in units}
    if "generator" in kinds and kinds <= {"generator", "injection"}:
        raise InputError(
            "no generator has a dynamic model, so nothing would hold the voltage in a run",
            "Give dynamic data with --dyr FILE, or declare each generator again as a machine.",
            case.place(next(iter(case.of_kind("generator")))),
        )
