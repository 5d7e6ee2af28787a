"""What an answer says about the limits: which bind, and which cannot be kept together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...errors import SolutionError, listing
from .problem import Answer, Problem

TOLERANCE = 1e-6  # pu: how far past a limit counts as past it
_NEAR = 1e-4  # pu: an interior point stops this close to a limit that barely binds


class Limit(NamedTuple):
    """A limit that holds an optimum back."""

    name: str  # of the bus or element
    key: str  # such as "v_max_pu"
    limit: float
    value: float
    price: float  # by how much the objective would fall for each unit that the limit gave way

    def __str__(self) -> str:
        owner = f"bus {self.name}" if self.key.startswith("v_") else self.name
        return f"{self.key} = {self.limit:g} of {owner}"


def _reached(problem: Problem, answer: Answer, unit: float) -> Iterator[tuple[Limit, float, float]]:
    """Each limit that is met or passed, with its excess and its multiplier in per unit."""
    for limits in problem.limits:
        ranges, index = problem.ranges_of(limits), limits.index
        values = (answer.rows if limits.on_rows else answer.variables)[index]
        values = values if limits.exact is None else limits.exact(values)
        pulls = (answer.row_multipliers if limits.on_rows else answer.variable_multipliers)[index]
        for key, sign, bounds in zip(limits.keys, (-1, 1), (ranges.low[index], ranges.high[index])):
            excess, pull = sign * (values - bounds), sign * pulls
            for k in np.flatnonzero(excess > -_NEAR).tolist():
                limit, value = (float(number * limits.unit) for number in (bounds[k], values[k]))
                price = float(pull[k] * unit / limits.unit)
                found = Limit(limits.names[k], key, limit, value, price)
                yield found, excess[k], pull[k] / limits.weight


def _once(limits: list[Limit]) -> list[Limit]:
    """One entry for a limit that binds on several conductors, or at both ends."""
    merged: dict[tuple[str, str], Limit] = {}
    for limit in limits:
        known = merged.get(limit[:2])
        merged[limit[:2]] = known._replace(price=known.price + limit.price) if known else limit
    return list(merged.values())


def binding(problem: Problem, answer: Answer, unit: float) -> list[Limit]:
    """The limits that bind, those that weigh most first. `unit` is the objective's."""
    found = sorted(_reached(problem, answer, unit), key=lambda item: -item[2])
    return _once([limit for limit, _, pull in found if pull > TOLERANCE])


def worst_excess(problem: Problem, answer: Answer) -> float:
    return max((excess for _, excess, _ in _reached(problem, answer, 1.0)), default=0.0)


def conflict(problem: Problem, answer: Answer) -> SolutionError:
    """The error for an answer that passes the limits by as little as it can."""
    found = list(_reached(problem, answer, 1.0))
    passed = _once([f[0] for f in sorted(found, key=lambda f: -f[1]) if f[1] > TOLERANCE])
    strongest = max(pull for *_, pull in found)
    holding = [f[0] for f in sorted(found, key=lambda f: -f[2]) if f[2] > 0.01 * strongest]
    holding = [limit for limit in _once(holding) if limit[:2] not in {p[:2] for p in passed}]
    cause = listing((f"{limit} (it needs {limit.value:.6g})" for limit in passed), 6)
    others = f" together with {listing(holding, 12)}" if holding else ""
    return SolutionError(
        f"the problem is infeasible: no point was found that keeps {cause}{others}",
        "Widen one of these limits, add generation or lower the load.",
    )
