"""The search for the cheapest plan that keeps every limit."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError, SolutionError, listing, warn
from ...limits import check_limit
from ...text import PathLike
from ..linear import solved
from .evaluation import Evaluator, Limit, PlanEvaluation
from .genetic import HOT, POPULATION, WARM, Member, Population
from .plan import CapacitorBank
from .space import Space

GENERATIONS = 8
_MOST_RETAPPINGS = 4
_TAKEN_BACK_PU = 0.03


@dataclass(frozen=True)
class Placement:
    """The plan that a search found, and the feeder without and with it."""

    before: PlanEvaluation
    after: PlanEvaluation
    power_flows: int

    @property
    def banks(self) -> tuple[CapacitorBank, ...]:
        return self.after.banks

    @property
    def case(self) -> Case:
        """The case with the banks in it, ready to be saved or simulated."""
        return self.after.case


def capacitors(
    case: Case | PathLike | Mapping[str, Any],
    *,
    family: str | None = None,
    max_banks: int | None = None,
    seed: int = 0,
    generations: int = GENERATIONS,
    progress: Callable[[int, int], None] | None = None,
) -> Placement:
    """Choose the sites, connections and sizes of fixed capacitor banks.

    Prices and limits are the case's `[capacitors]` table, whose `family` and `max_banks` may be
    given here instead. One seed always gives one plan. `progress` is called with (done, total).
    """
    for name, value in (("seed", seed), ("generations", generations)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} = {value!r} is not allowed", "Give a whole number from 0 up.")
    check_limit("generations", generations)
    case, given = load(case), {"capacitors.family": family, "capacitors.max_banks": max_banks}
    if changes := {key: value for key, value in given.items() if value is not None}:
        case = case.set(changes)
    space = Space(case, solved(case))
    evaluator = Evaluator(case, (), space.legs)
    evaluator.excuse_defaults()
    population, done = Population(evaluator, space, seed), itertools.count(1)
    total = POPULATION + generations + 1

    def tick() -> None:
        if progress is not None:
            progress(next(done), total)

    before = evaluator.report()
    population.evolve(generations, tick)
    best, final = _confirmed(case, space, population)
    tick()
    after = final.report()
    broken = listing(_described(*item) for item in after.violations.items())
    if best.violation > 0:
        raise SolutionError(
            f"no plan was found that keeps every limit; the nearest breaks {broken}",
            "Allow more or larger banks, or ease the limits in [capacitors].",
        )
    if broken:
        warn(
            f"the feeder already breaks {broken}. The plan makes that no worse; give the limit in"
            " [capacitors] to require it."
        )
    return Placement(before, after, population.flows)


def _described(name: str, limit: Limit) -> str:
    return f"{name} = {limit.limit:g} ({limit.value:.4g} at bus {limit.bus})"


def _confirmed(case: Case, space: Space, population: Population) -> tuple[Member, Evaluator]:
    """The best plan by the full power flow, in which taps and switched banks answer it.

    The search holds them still, and so shuns a rise in voltage that they would take back. It
    therefore also tries a plan that was found with a higher ceiling.
    """
    bare, starts = population.evaluator, [population.best]
    confirmed, allowed = [(population.priced(population.empty())[0], bare)], bare.allowed
    if bare.regulated:
        keys = [(level, "v_max_pu") for level in range(len(bare.levels))]
        bare.allowed = allowed | {key: allowed.get(key, 0.0) + _TAKEN_BACK_PU for key in keys}
        starts.append(population.improved(population.best.plan, HOT))
        bare.allowed = allowed
    for found in {space.banks_of(start.plan): start for start in starts}.values():
        for left in reversed(range(_MOST_RETAPPINGS)):
            try:
                population.evaluator = Evaluator(case, space.banks_of(found.plan), space.legs)
            except SolutionError:
                break
            population.evaluator.allowed = allowed
            true = population.priced(found.plan)[0]
            confirmed.append((true, population.evaluator))
            as_found = true.violation <= found.violation and math.isclose(
                true.cost, found.cost, rel_tol=1e-4
            )
            if as_found or not left:
                break
            found = population.improved(found.plan, WARM)  # from the new positions
    return min(confirmed, key=lambda pair: pair[0].rank)
