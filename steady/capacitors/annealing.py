"""The local search: simulated annealing on a `CostModel`, in several chains at once.

A move frees three units, and may take one bank elsewhere. It prices every choice of their sizes by
a few matrix products, and draws one by its Boltzmann weight. In that draw a chain heeds only the
limits that it last ran into. Unbalance is a sharp cone, which would freeze the plan at once, so
its tip is rounded off at first.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from .cost_model import CostModel
from .space import Plan, Space

_STAGE = 10  # steps between changes of the tip
_HEEDED = 4  # limits in a draw
_MOST_CHOICES = 2200


class Schedule(NamedTuple):
    chains: int
    steps_per_bank: int
    temperature: tuple[float, float]  # first and last, over the cost
    rounding: tuple[float, float]  # of the cone's tip, over the largest unit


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

    def _buses_used(self, sites: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By chain, how many buses have a unit; and the bus of each slot, or -1 if it is empty."""
        held = np.where(sizes > 0, np.repeat(self._space.site_bus[sites], self._space.width, 1), -1)
        return np.count_nonzero(np.diff(np.sort(held), prepend=-1), axis=1), held

    def _buses_added(self, sites: np.ndarray, rest: np.ndarray, free: np.ndarray) -> np.ndarray:
        """How many more buses each choice (chains, choices) brings into use."""
        held, on = self._buses_used(sites, rest)[1], self._choices.T > 0
        own = self._space.site_bus[np.take_along_axis(sites, free // self._space.width, 1)]
        count = np.zeros((len(sites), len(self._choices)))
        for k in range(self._free):
            new = on[k] & (held != own[:, [k]]).all(axis=1)[:, None]
            for j in range(k):
                new = new & ~(on[j] & (own[:, [j]] == own[:, [k]]))
            count += new
        return count

    def _choice_costs(
        self, model: CostModel, q: np.ndarray, own: np.ndarray, heeded: np.ndarray, tip: float
    ) -> np.ndarray:
        """(chains, choices), up to a constant, of sizes on the columns `own` beside `q`."""
        i, j = self._pairs
        form = np.zeros((len(q), self._free + 1, self._free + 1))
        form[:, 0, 1:] = model.gradient[own] / 2 + np.take_along_axis(q @ model.hessian, own, 1)
        form[:, 1:, 1:] = model.hessian[own[:, :, None], own[:, None, :]]
        costs = (form[:, i, j] * self._twice) @ self._products

        def lines(affine: np.ndarray) -> np.ndarray:
            return np.concatenate([(affine[0] + q @ affine[1:])[:, None], affine[1 + own]], axis=1)

        for first in range(0, model.cones.shape[1], 4):
            cone = lines(model.cones[:, first : first + 4])
            square = (cone @ cone.transpose(0, 2, 1))[:, i, j] * self._twice
            square[:, 0] += tip**2 + 1e-12 * square.max()  # so that rounding leaves it positive
            costs += np.sqrt(square @ self._products)
        if heeded.size:
            limits = np.take_along_axis(lines(model.penalties), heeded[:, None], 2)
            costs += (limits.transpose(0, 2, 1) @ self._terms).max(axis=1, initial=0.0)
        return costs

    def _kvar(self, sites: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return self._space.by_column(Plan(sites, sizes)).T

    def _priced(
        self, model: CostModel, sites: np.ndarray, sizes: np.ndarray, tip: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each chain's whole cost, and the penalty of each limit."""
        q = self._kvar(sites, sizes)
        penalties = model.penalties[0] + q @ model.penalties[1:]
        cost = model.smooth(q) + model.unbalance(q, tip) + penalties.max(axis=1, initial=0.0)
        if model.site_cost:
            cost += model.site_cost * self._buses_used(sites, sizes)[0]
        return cost, penalties

    def run(self, model: CostModel, start: Plan, schedule: Schedule, keep: int) -> Plan:
        """The `keep` best distinct plans that the chains pass through once the tip is sharp."""
        space, random, chains = self._space, self._random, schedule.chains
        steps, rows = max(schedule.steps_per_bank * space.banks, 6 * _STAGE), np.arange(chains)
        sites, sizes = np.tile(start.sites, (chains, 1)), np.tile(start.sizes.ravel(), (chains, 1))
        heeded = np.tile(np.arange(min(_HEEDED, model.penalties.shape[1])), (chains, 1))
        temperatures = np.geomspace(*schedule.temperature, steps)
        tips = model.steepness * np.geomspace(*schedule.rounding, steps)
        tips[-steps // 6 :] = 0.0
        cells = chains * len(self._choices)
        offsets = random.integers(len(self._noise) - cells, size=steps)
        slack = 2 * temperatures[:, None] * random.exponential(size=(steps, chains))
        seen = []
        for step, (free, moving) in enumerate(zip(*self._moves(steps, chains))):
            if step % _STAGE == 0:
                tip = tips[step]
                now = self._priced(model, sites, sizes, tip)[0]
            bank, slots = (rows[moving], free[moving, 0] // space.width), (rows[:, None], free)
            new_sites, new_sizes = sites.copy(), sizes.copy()
            new_sites[bank], new_sizes[slots] = space.near(sites[bank], random), 0
            own = space.columns_of(new_sites)[slots]
            costs = self._choice_costs(model, self._kvar(new_sites, new_sizes), own, heeded, tip)
            if model.site_cost:
                costs += model.site_cost * self._buses_added(new_sites, new_sizes, free)
            noise = self._noise[offsets[step] : offsets[step] + cells].reshape(chains, -1)
            new_sizes[slots] = self._choices[(costs - temperatures[step] * noise).argmin(axis=1)]
            cost, penalties = self._priced(model, new_sites, new_sizes, tip)
            taken = (~moving & ~_heed(heeded, penalties)) | (cost < now + slack[step])
            sites[taken], sizes[taken], now[taken] = new_sites[taken], new_sizes[taken], cost[taken]
            if not tip and step >= steps // 2:
                seen.append((now.copy(), sites.copy(), sizes.copy()))
            if step > steps // 3 and step % (3 * _STAGE) == 0:  # the worst chains join the best
                best, _, worst = np.split(np.argsort(now), [chains // 6, chains - chains // 6])
                sites[worst], sizes[worst], now[worst] = sites[best], sizes[best], now[best]
        cost, sites, sizes = (np.concatenate(each) for each in zip(*seen))
        best = np.unique(cost.round(9), return_index=True)[1][:keep]
        return Plan(sites[best], sizes[best].reshape(len(best), space.banks, space.width))


def _heed(heeded: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """Which chains have run into a limit that they did not heed. It replaces their oldest."""
    if not heeded.size:
        return np.zeros(len(heeded), bool)
    worst = penalties.argmax(axis=1)[:, None]
    new = (penalties.max(axis=1) > 0) & (heeded != worst).all(axis=1)
    heeded[new] = np.hstack([worst, heeded[:, :-1]])[new]
    return new
