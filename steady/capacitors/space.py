"""The plans that a search may choose from.

A bank takes a site and gives a size to each of the site's columns. A column is one leg, or for a
balanced bank the three legs together.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...cases.case import Case
from ...errors import InputError, listing
from ...models.core.parameters import PHASES
from ..flow.solution import Solution
from ..harmonics.flow import phase_nodes
from ..harmonics.supply import steps_from_source
from ..linear import Linear, bus_index, carried_over, network_of
from .evaluation import settings_of
from .plan import CapacitorBank, Leg

MOST_BUSES = 40
_LOW_KV = 1.0
_FIRM_PU = 0.1  # a bus is as good as unearthed if the smallest unit would shift it by more


class Plan(NamedTuple):
    sites: np.ndarray  # (..., banks)
    sizes: np.ndarray  # (..., banks, columns of a site): indices into `Space.kvar`


class Space:
    def __init__(self, case: Case, solution: Solution) -> None:
        self._case, settings = case, settings_of(case)
        self.banks = settings.max_banks
        self.kvar = np.array([0.0, *sorted(set(settings.sizes_kvar))])
        network = network_of(solution, "fault")
        linear = Linear.of(network, network.admittance(network.conditions.omega))
        nodes, neutrals = phase_nodes(network)
        live = abs(carried_over(solution, network)[nodes]) > 0.5 * network.node_kv[nodes]
        some = np.where(live, nodes, 0).max(axis=1)
        to_earth = abs(linear.impedances(some, some)) / network.node_kv[some] ** 2  # pu on 1 MVA
        firm = (linear.unearthed[some] == 0) & (to_earth * self.kvar[1] / 1e3 < _FIRM_PU)
        earthed = (neutrals > 0) | firm
        single = settings.family == "single_phase"
        usable = live.any(axis=1) & earthed if single else live.all(axis=1)
        buses = self._candidates(usable, steps_from_source(network) > 0)
        if settings.buses is None and len(buses) > MOST_BUSES:
            buses = buses[_spread(linear, some[buses], to_earth[buses])]

        sites: list[list[list[Leg]]] = []  # site, column, leg
        for bus in buses.tolist():
            for delta in (False, True):
                legs = [Leg(bus, delta, phase) for phase in PHASES if live[bus, phase - 1]]
                if single:
                    sites += [] if delta else [[[leg]] for leg in legs]
                elif delta or earthed[bus]:
                    sites.append([legs] if settings.family == "balanced" else [[x] for x in legs])
        self.legs = [leg for site in sites for column in site for leg in column]
        self.width, self.legs_per_column = len(sites[0]), len(sites[0][0])
        self.columns = len(sites) * self.width
        self.site_legs = [site[0][0] for site in sites]
        self.site_bus = np.array([leg.bus for leg in self.site_legs])

        first = np.array([nodes[leg.bus, leg.phase - 1] for leg in self.site_legs])
        rows, columns = np.repeat(first, len(first)), np.tile(first, len(first))
        z = abs(linear.impedances(rows, columns)) / network.node_kv[rows] / network.node_kv[columns]
        z = z.reshape(len(first), -1)
        distance = abs(np.diag(z)[:, None] + np.diag(z) - 2 * z)
        kinds = np.array([leg.delta for leg in self.site_legs])
        distance += (kinds[:, None] != kinds) * np.median(distance)
        self._nearest = np.argsort(distance, axis=1, kind="stable")

    def _candidates(self, usable: np.ndarray, beyond_source: np.ndarray) -> np.ndarray:
        case, given = self._case, settings_of(self._case).buses
        if given is not None:
            buses = np.unique([bus_index(case, bus) for bus in given])
            if unfit := [case.bus_names[bus] for bus in buses[~usable[buses]]]:
                raise InputError(
                    f"bus {listing(unfit)} cannot take this family of banks",
                    "A bank needs three live phases; a single unit needs a neutral or an earth.",
                    "capacitors",
                )
            return buses
        usable = usable & beyond_source
        if not usable.any():
            cause = "no bus beyond the source can take this family of banks"
            raise InputError(cause, "Choose another family, or list buses in [capacitors].")
        primary = usable & (case.bus_kv > _LOW_KV)
        return np.flatnonzero(primary if primary.any() else usable)

    def near(self, sites: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """A site for each of `sites`: any, but the k-th nearest with a chance of about 1/k."""
        count = len(self._nearest)
        rank = (count ** random.random(sites.shape)).astype(int)
        return self._nearest[sites, np.minimum(rank, count - 1)]

    def columns_of(self, sites: np.ndarray) -> np.ndarray:
        """(..., banks * width)."""
        return (sites[..., None] * self.width + np.arange(self.width)).reshape(
            *sites.shape[:-1], -1
        )

    def by_column(self, plans: Plan) -> np.ndarray:
        """The kvar (columns, plans) of one plan or of several."""
        columns = np.atleast_2d(self.columns_of(plans.sites))
        cells = columns * len(columns) + np.arange(len(columns))[:, None]
        size = self.columns * len(columns)
        return np.bincount(cells.ravel(), self.kvar[plans.sizes].ravel(), size).reshape(
            self.columns, -1
        )

    def by_leg(self, by_column: np.ndarray) -> np.ndarray:
        return np.repeat(by_column, self.legs_per_column, axis=0)

    def banks_of(self, plan: Plan) -> tuple[CapacitorBank, ...]:
        banks = []
        for site, sizes in sorted(zip(plan.sites.tolist(), self.kvar[plan.sizes].tolist())):
            leg, kvar = self.site_legs[site], sizes * self.legs_per_column
            if len(kvar) == 1:
                kvar = [kvar[0] * (phase == leg.phase) for phase in PHASES]
            if any(kvar):
                connection = "delta" if leg.delta else "wye"
                banks.append(CapacitorBank(self._case.bus_names[leg.bus], connection, tuple(kvar)))
        return tuple(banks)


def _spread(linear: Linear, nodes: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Indices of nodes that cover the feeder: each is the farthest in ohm from those before it."""
    kv = linear.network.node_kv[nodes]
    chosen, distance = [int(own.argmin())], np.full(len(nodes), np.inf)
    while len(chosen) < MOST_BUSES:
        k = chosen[-1]
        mutual = abs(linear.impedances(nodes, np.full(len(nodes), nodes[k]))) / (kv * kv[k])
        distance = np.minimum(distance, abs(own + own[k] - 2 * mutual))
        distance[chosen] = -1.0
        chosen.append(int(distance.argmax()))
    return np.sort(chosen)
