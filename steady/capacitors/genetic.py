"""The genetic algorithm of Chu and Beasley (1997), with annealing as its local improvement.

Cost and violation are kept apart, with no penalty. Each generation makes one child, which takes
the place of the worst member if it is better and is no duplicate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .annealing import Annealer, Schedule
from .cost_model import CostModel
from .evaluation import Evaluator
from .space import Plan, Space

POPULATION = 4
HOT = Schedule(16, 55, (5e-3, 1e-4), (1.0, 0.01))
WARM = Schedule(16, 40, (1e-3, 1e-4), (0.2, 0.005))
COLD = Schedule(16, 16, (3e-4, 5e-5), (0.03, 0.003))
ROUGH = Schedule(6, 10, (5e-3, 1e-3), (1.0, 0.1))
_CANDIDATES = 40  # of each annealing, which get a power flow
_MOST_POLISHES = 4


class Member(NamedTuple):
    violation: float
    cost: float
    plan: Plan

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost

    @property
    def promise(self) -> float:
        """A plan just past a limit is a good place to model next: that limit will bind."""
        return self.cost * (1 + self.violation)


class Population:
    def __init__(self, evaluator: Evaluator, space: Space, seed: int) -> None:
        self.evaluator, self._space = evaluator, space
        self._random = np.random.default_rng(seed)
        self._annealer = Annealer(space, self._random)
        self.members: list[Member] = []
        self.flows = 0

    @property
    def best(self) -> Member:
        return min(self.members, key=lambda member: member.rank)

    def empty(self) -> Plan:
        sites = self._random.integers(len(self._space.site_bus), size=self._space.banks)
        return Plan(sites, np.zeros((self._space.banks, self._space.width), int))

    def priced(self, plans: Plan, model: CostModel | None = None) -> list[Member]:
        kvar = self._space.by_leg(self._space.by_column(plans))
        scores = self.evaluator.scores(kvar, model.near if model else ())
        self.flows += kvar.shape[1]
        sites = np.atleast_2d(plans.sites)
        sizes = plans.sizes.reshape(*sites.shape, -1)
        each = zip(scores.violation.tolist(), scores.cost.tolist(), sites, sizes)
        return [Member(violation, cost, Plan(*plan)) for violation, cost, *plan in each]

    def improved(self, plan: Plan, schedule: Schedule) -> Member:
        """The best plan that annealing from `plan` finds, on models that follow it."""
        best = here = self.priced(plan)[0]
        for round_ in range(1 + _MOST_POLISHES):
            if not np.isfinite(here.cost):
                break
            model = CostModel(self.evaluator, self._space, here.plan)
            self.flows += self._space.columns + 1
            plans = self._annealer.run(model, here.plan, COLD if round_ else schedule, _CANDIDATES)
            found = self.priced(plans, model)
            here = min(found, key=lambda member: member.promise)
            top = min(found, key=lambda member: member.rank)
            gained = top.rank < (best.violation, best.cost * (1 - 3e-4))
            best = min(best, top, key=lambda member: member.rank)
            if round_ and not gained and not (here.violation and here.cost < best.cost * 0.998):
                break
        return best

    def _parent(self) -> Plan:
        rivals = self._random.permutation(len(self.members))[:2]
        return min((self.members[k] for k in rivals), key=lambda member: member.rank).plan

    def _child(self) -> Plan:
        """The better of the two crosses at one point, with one bank then moved."""
        random, parents = self._random, [self._parent(), self._parent()]
        ordered = [
            Plan(*(genes[np.argsort(p.sites, kind="stable")] for genes in p)) for p in parents
        ]
        cut = random.integers(self._space.banks)
        crosses = Plan(
            *(
                np.array([np.concatenate([x[:cut], y[cut:]]) for x, y in ((a, b), (b, a))])
                for a, b in zip(*ordered)
            )
        )
        sites, sizes = min(self.priced(crosses), key=lambda member: member.rank).plan
        bank = random.integers(self._space.banks, size=1)
        sites[bank] = self._space.near(sites[bank], random)
        return Plan(sites, sizes)

    def admit(self, child: Member) -> None:
        if any(abs(child.cost - member.cost) <= 1e-6 * member.cost for member in self.members):
            return
        self.members = sorted([*self.members, child], key=lambda member: member.rank)[:POPULATION]

    def _rough(self, model: CostModel, empty: Member) -> Plan:
        plans = self._annealer.run(model, empty.plan, ROUGH, POPULATION)
        return min(*self.priced(plans, model), empty, key=lambda member: member.promise).plan

    def evolve(self, generations: int, tick: Callable[[], None]) -> None:
        """Fill the population from no capacitors at all, then breed."""
        self.members = self.priced(self.empty())
        empty = self.best
        model = CostModel(self.evaluator, self._space, empty.plan)
        start = self._rough(model, empty)
        model.penalties = model.penalties[:, :0]
        for k in range(POPULATION):
            # Distortion may fall again beyond a resonance, where no linear model can see. So
            # some plans start where the cost alone is least, and meet the limits from that side.
            if k and (self.evaluator.harmonics or self.best.violation):
                start = self._rough(model, empty)
            self.admit(self.improved(start, HOT))
            tick()
        for _ in range(generations):
            self.admit(self.improved(self._child(), WARM))
            tick()
