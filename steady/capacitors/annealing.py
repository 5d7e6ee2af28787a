"""The local search: annealing on a model of the cost, taken about one plan.

Near a plan, currents and margins are close to linear in the units' kvar q. So the cost is

    g.q + q.H.q + sum over levels |d + D q| + penalty * max(0, -least of (m + M q)).

A move frees three units, and may take one bank elsewhere. It prices every choice of their sizes by
one matrix product, and draws one by its Boltzmann weight. Unbalance is a sharp cone, which would
freeze the plan at once, so its tip is rounded off at first.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from .evaluation import Evaluator, Scores, joined
from .space import Plan, Space

_PENALTY = 4.0  # times the cost, for one violation
_STAGE = 10  # steps between changes of the tip
_MOST_LIMITS = 6
_MOST_CHOICES = 2200


class Schedule(NamedTuple):
    chains: int
    steps_per_bank: int
    temperature: tuple[float, float]  # first and last, over the cost
    rounding: tuple[float, float]  # of the cone's tip, over the largest unit


def _binding(margins: np.ndarray, rises: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The margins that are broken most, or that the fewest kvar would break; one to a label."""
    reach = np.where(margins < 0, margins, margins / np.maximum(rises, 1e-12))
    near = np.flatnonzero((reach < 1) & (rises > 1e-6))
    near = near[np.argsort(reach[near], kind="stable")]
    return near[np.sort(np.unique(labels[near], return_index=True)[1])][:_MOST_LIMITS]


class CostModel:
    """In units of the cost of losses and units at the plan that it was taken about.

    The cones' components, and after them the penalties, are `offsets + q @ linear`.
    """

    def __init__(self, evaluator: Evaluator, space: Space, plan: Plan) -> None:
        at, largest = space.by_column(plan), space.kvar[-1]
        self.near = evaluator.respond(space.by_leg(at))
        here = evaluator.scores_of(space.by_leg(at), self.near)
        step = largest / 10
        moved, curvature = self._probe(evaluator, space.by_leg(at + step * np.eye(space.columns)))

        scale = max(float(here.smooth[0]), 1e-9)
        self.hessian = curvature / (step**2 * scale)
        slope = (moved.smooth - here.smooth) / (step * scale) - step * np.diag(self.hessian)
        self.gradient = slope - 2 * self.hessian @ at[:, 0]
        self.site_cost = evaluator.settings.site_cost / scale

        rises = np.linalg.norm(moved.margins - here.margins, axis=1) * (largest / step)
        binding = _binding(here.margins[:, 0], rises, evaluator.alike_margins(self.near))
        self.cones = here.unbalance.size if evaluator.settings.unbalance_weight else 0

        def lines(scores: Scores) -> np.ndarray:
            cones = scores.unbalance.reshape(-1, len(scores.cost))[: self.cones]
            return np.vstack([cones / scale, -_PENALTY * scores.margins[binding]])

        slopes = (lines(moved) - lines(here)) / step
        self.linear, self.offsets = slopes.T, (lines(here) - slopes @ at)[:, 0]
        self.steepness = largest * np.linalg.norm(slopes[: min(4, self.cones)], axis=0).mean()
        self.sound = bool(np.isfinite(moved.cost).all())

    def _probe(self, evaluator: Evaluator, kvar: np.ndarray) -> tuple[Scores, np.ndarray]:
        """The scores of plans nearby, and the cost of the loss that their added currents cause."""
        batches = evaluator.batches(kvar)
        responses = [evaluator.respond(batch, self.near) for batch in batches]
        curvature, settings = np.zeros((kvar.shape[1],) * 2), evaluator.settings
        for k, (level, hours) in enumerate(zip(evaluator.levels, evaluator.loss_hours)):
            added = [
                np.hstack([each[k].currents[order] for each in responses]) - currents
                for order, currents in enumerate(self.near[k].currents)
            ]
            price = settings.present_per_mwh * hours
            curvature += price * level.curvature(added, settings.neutral_weight)
        return joined(map(evaluator.scores_of, batches, responses)), curvature


class Annealer:
    def __init__(self, space: Space, random: np.random.Generator) -> None:
        self._space, self._random = space, random
        count, self._slots = len(space.kvar), space.banks * space.width
        self._free = min(3 if count**3 <= _MOST_CHOICES else 2, self._slots)
        self._choices = np.array(list(itertools.product(range(count), repeat=self._free)))
        self._terms = np.vstack([np.ones(len(self._choices)), space.kvar[self._choices].T])
        self._pairs = np.triu_indices(self._free + 1)
        self._twice = np.where(self._pairs[0] == self._pairs[1], 1.0, 2.0)
        self._products = self._terms[self._pairs[0]] * self._terms[self._pairs[1]]
        self._noise = random.gumbel(size=1 << 17)

    def _moves(self, steps: int, chains: int) -> tuple[np.ndarray, np.ndarray]:
        """The slots that each move frees, and whether it moves the bank of the first."""
        random, width = self._random, self._space.width
        kind = random.random((steps, chains, 1))
        slots = np.arange(self._slots)
        first = random.integers(self._slots, size=(steps, chains, 1))
        alike = np.where(
            kind < 0.55, slots // width == first // width, slots % width == first % width
        )
        rank = random.random((steps, chains, self._slots)) - alike * (kind < 0.8) - (slots == first)
        return np.argsort(rank, axis=-1)[..., : self._free], kind[..., 0] < 0.45

    def _site_costs(self, sites: np.ndarray, sizes: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The number of buses in use (chains, choices); `sizes` are 0 in the `free` slots."""
        buses = np.repeat(self._space.site_bus[sites], self._space.width, axis=1)
        held = np.sort(np.where(sizes > 0, buses, -1), axis=1)
        count = np.count_nonzero(np.diff(held, axis=1, prepend=-1), axis=1)[:, None]
        own, on = np.take_along_axis(buses, free, 1), self._choices.T > 0
        for k in range(self._free):
            new = on[k] & (held != own[:, [k]]).all(axis=1)[:, None]
            for j in range(k):
                new = new & ~(on[j] & (own[:, [j]] == own[:, [k]]))
            count = count + new
        return count

    def _costs(
        self, model: CostModel, columns: np.ndarray, q: np.ndarray, own: np.ndarray, tip: float
    ) -> np.ndarray:
        """Of every choice (chains, choices) for the columns `own`, beside the kvar `q`."""
        chains, (i, j) = len(q), self._pairs
        whole = np.zeros((chains, len(model.gradient)))
        np.add.at(whole, (np.arange(chains)[:, None], columns), q)
        pull = whole @ model.hessian
        form = np.empty((chains, self._free + 1, self._free + 1))
        form[:, 0, 0] = ((pull + model.gradient) * whole).sum(axis=1)
        form[:, 0, 1:] = model.gradient[own] / 2 + np.take_along_axis(pull, own, 1)
        form[:, 1:, 1:] = model.hessian[own[:, :, None], own[:, None, :]]
        costs = (form[:, i, j] * self._twice) @ self._products
        lines = np.concatenate(
            [(model.offsets + whole @ model.linear)[:, None], model.linear[own]], 1
        )
        for first in range(0, model.cones, 4):
            cone = lines[..., first : first + 4]
            square = (cone @ cone.transpose(0, 2, 1))[:, i, j] * self._twice
            square[:, 0] += tip**2 + 1e-12 * square.max()
            costs += np.sqrt(square @ self._products)
        if model.cones < lines.shape[2]:
            worst = np.zeros_like(costs)
            for k in range(model.cones, lines.shape[2]):
                np.maximum(worst, lines[..., k] @ self._terms, out=worst)
            costs += worst
        return costs

    def run(self, model: CostModel, start: Plan, schedule: Schedule, keep: int) -> Plan:
        """The `keep` best distinct plans that the chains pass through once the tip is sharp."""
        space, random, chains = self._space, self._random, schedule.chains
        steps = max(schedule.steps_per_bank * space.banks, 6 * _STAGE)
        rows = np.arange(chains)
        sites = np.tile(start.sites, (chains, 1))
        sizes = np.tile(start.sizes.ravel(), (chains, 1))
        temperatures = np.geomspace(*schedule.temperature, steps)
        tips = model.steepness * np.geomspace(*schedule.rounding, steps)
        tips[-steps // 6 :] = 0.0
        cells = chains * len(self._choices)
        offsets = random.integers(len(self._noise) - cells, size=steps)
        slack = random.exponential(size=(steps, chains))
        seen, now = [], np.zeros(chains)
        for step, (free, moving) in enumerate(zip(*self._moves(steps, chains))):
            if step % _STAGE == 0:  # the tip changes, so every chain is priced afresh where it is
                tip, moving = tips[step], moving & False
            bank, tried, rest = free[:, 0] // space.width, sites.copy(), sizes.copy()
            tried[rows, bank] = np.where(
                moving, space.near(sites[rows, bank], random), sites[rows, bank]
            )
            rest[rows[:, None], free] = 0
            columns = space.columns_of(tried)
            costs = self._costs(model, columns, space.kvar[rest], columns[rows[:, None], free], tip)
            if model.site_cost:
                costs += model.site_cost * self._site_costs(tried, rest, free)
            noise = self._noise[offsets[step] : offsets[step] + cells].reshape(chains, -1)
            pick = (costs - temperatures[step] * noise).argmin(axis=1)
            rest[rows[:, None], free], cost = self._choices[pick], costs[rows, pick]
            taken = ~moving | (cost < now + 2 * temperatures[step] * slack[step])
            sites[taken], sizes[taken], now[taken] = tried[taken], rest[taken], cost[taken]
            if not tip and step >= steps // 2:
                seen.append((now.copy(), sites.copy(), sizes.copy()))
            if step % 30 == 29 and step > steps // 3:  # the worst chains restart from the best
                ranks = np.argsort(now)
                best, worst = ranks[: chains // 6], ranks[chains - chains // 6 :]
                sites[worst], sizes[worst], now[worst] = sites[best], sizes[best], now[best]
        cost, sites, sizes = (np.concatenate(each) for each in zip(*seen))
        best = np.unique(cost.round(9), return_index=True)[1][:keep]
        return Plan(sites[best], sizes[best].reshape(len(best), space.banks, space.width))
