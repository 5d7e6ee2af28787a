"""What a plan costs, and how far it is from each limit. With losses in MW and D in MVA,

cost = present price * sum over levels [hours (phase loss + wn neutral loss) + wd hours D]
       + the units' price + the sites' price.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...cases.tables.capacitors import Capacitors
from ...errors import SolutionError
from ...models.core.network import Network
from ...text import PathLike
from ..flow.solution import conditions_of
from ..linear import bus_index, element_groups, solved
from .level import Level, Response, source_of
from .plan import CapacitorBank, Leg, across, checked_banks, kvar_by_leg, with_banks


class Kind(NamedTuple):
    sign: int  # 1 for a floor, -1 for a ceiling
    weight: float  # the margin that counts as one violation
    leeway: float  # what "no worse" allows


LIMITS = {
    "v_min_pu": Kind(1, 0.1, 0.005),
    "v_max_pu": Kind(-1, 0.1, 0.01),  # half of a regulator's band
    "vuf_max_pct": Kind(-1, 5.0, 0.05),
    "pf_min": Kind(1, 0.5, 0.002),
    "thd_max_pct": Kind(-1, 5.0, 0.05),
    "current_max_pu": Kind(-1, 1.0, 0.0),
}
_ROUNDING = 1e-9  # so that a source set exactly at a limit keeps it
_CELLS = 40_000  # nodes times plans in one pass, which keeps it in the processor's cache


class Limit(NamedTuple):
    """The nearest approach to one limit. A negative margin is a violation."""

    value: float
    limit: float
    margin: float
    bus: str
    load_scale: float


@dataclass(frozen=True)
class PlanEvaluation:
    """Costs are present values. Powers are at the heaviest load, and energies over all years."""

    banks: tuple[CapacitorBank, ...]
    cost: float  # the sum of the next five
    phase_loss_cost: float
    neutral_loss_cost: float  # weighted
    unbalance_cost: float  # weighted
    capacitor_cost: float
    site_cost: float
    loss_cost: float  # what all losses truly cost, without weights
    loss_mw: float
    neutral_loss_mw: float
    unbalance_mva: float
    loss_mwh: float
    neutral_loss_mwh: float
    unbalance_mvah: float
    source: dict[str, float] = field(repr=False)  # its IEEE 1459 quantities in kV, kA and MW
    limits: dict[str, Limit]
    case: Case = field(repr=False)  # with the banks in it

    @property
    def violations(self) -> dict[str, Limit]:
        return {name: limit for name, limit in self.limits.items() if limit.margin < 0}

    @property
    def feasible(self) -> bool:
        return not self.violations


class Scores(NamedTuple):
    """The last axis is the plan. One with no power flow has an infinite cost and violation."""

    cost: np.ndarray
    violation: np.ndarray  # the worst, weighed; 0 if the plan is feasible
    margins: np.ndarray  # weighed, of every limit at every place and level
    smooth: np.ndarray  # the cost of losses and units
    unbalance: np.ndarray  # (levels, 4, plans): vectors whose lengths are the unbalance costs


class Check(NamedTuple):
    name: str
    values: np.ndarray  # (places, plans)
    limits: np.ndarray  # by place
    buses: np.ndarray
    phases: np.ndarray

    def margins(self) -> np.ndarray:
        return LIMITS[self.name].sign * (self.values - self.limits[:, None]) + _ROUNDING


def joined(batches: Iterable[Scores]) -> Scores:
    return Scores(*(np.concatenate(each, axis=-1) for each in zip(*batches)))


def settings_of(case: Case) -> Capacitors:
    return case.tables.get("capacitors") or Capacitors.model_validate({})


def bare_network(case: Case) -> Network:
    groups = element_groups(case)
    conditions = conditions_of(case, "flow", groups, conductors=True)
    return Network(groups, case.bus_names, case.bus_kv, conditions)


class Evaluator:
    """Prices plans, given as kvar (legs, plans), about the full solution with `banks` in place."""

    def __init__(
        self, case: Case, banks: Sequence[CapacitorBank] = (), legs: Sequence[Leg] | None = None
    ) -> None:
        self.settings = settings = settings_of(case)
        self.banks, network, installed = tuple(banks), bare_network(case), kvar_by_leg(case, banks)
        self.legs = list(installed if legs is None else legs)
        across(network, self.legs)  # refuses a unit on a phase that its bus lacks
        self.installed = np.array([installed.get(leg, 0.0) for leg in self.legs])
        self.case = with_banks(case, network, banks)
        self.harmonics = settings.harmonics
        if self.harmonics is None:
            asked = {"thd_max_pct", "current_max_pu"} & settings.model_fields_set
            self.harmonics = bool(asked or case.of_kind("harmonic_source"))
        source = source_of(network, settings.source)
        self._source_bus = bus_index(case, case[source].bus)
        self.levels: list[Level] = []
        self.regulated = False  # whether taps or switched banks would answer a plan
        for scale, _, _ in settings.periods:
            try:
                solution = solved(self.case, conductors=True, loading=scale)
            except SolutionError as error:
                place = error.place or (f"at load scale {scale:g}" if scale != 1 else "")
                raise SolutionError(error.cause, error.remedy, place) from None
            self.regulated |= any(len(piece.settings) for piece in solution.equations.pieces)
            self.levels.append(
                Level(case, solution, self.legs, self.installed, source, self.harmonics)
            )
        self._width = max(4, _CELLS // network.size)
        buses = list(case.of_kind("bus").values())
        self._v_limits = {
            key: np.array([getattr(bus, key) or getattr(settings, key) for bus in buses])
            for key in ("v_min_pu", "v_max_pu")
        }
        self._leg_buses = np.array([leg.bus for leg in self.legs], int)
        self._on_bus = 1.0 * (self._leg_buses == np.unique(self._leg_buses)[:, None])
        self.prices = np.array(
            [settings.delta_per_kvar if leg.delta else settings.wye_per_kvar for leg in self.legs]
        )
        hours = np.array(settings.periods)
        self.loss_hours, self.unbalance_hours = hours[:, 1], hours[:, 2]
        self.allowed: dict[tuple[int, str], Any] = {}  # added to margins, by level and limit

    def _checks(self, level: Level, response: Response) -> Iterator[Check]:
        def one(name: str, values: np.ndarray, buses: np.ndarray, phases: Any = None) -> Check:
            limits = np.full(len(buses), getattr(self.settings, name))
            limits = self._v_limits[name][buses] if name in self._v_limits else limits
            return Check(name, values, limits, buses, 0 * buses if phases is None else phases)

        yield one("v_min_pu", response.v_pu, level.buses, level.phases)
        yield one("v_max_pu", response.v_pu, level.buses, level.phases)
        yield one("vuf_max_pct", response.vuf_pct, level.three_phase)
        pf = response.source["pf_e" if self.settings.convention == "ieee1459" else "pf_phase_only"]
        pf = np.where(response.source["s_e"] > 1e-6, abs(pf), 1.0)
        yield one("pf_min", pf[None], np.array([self._source_bus]))
        if self.harmonics:
            yield one("thd_max_pct", response.thd_pct, level.buses, level.phases)
            if self.legs:
                yield one("current_max_pu", response.current_pu, self._leg_buses)

    def _unbalance_mva(self, response: Response) -> np.ndarray:
        return response.source["s_u1" if self.settings.convention == "ieee1459" else "d_phase_only"]

    def respond(self, kvar: np.ndarray, near: Sequence[Response] = ()) -> list[Response]:
        """At each level. `near` is the response to a like plan, to start from."""
        if not near:
            return [level.respond(kvar) for level in self.levels]
        return [level.respond(kvar, start.change) for level, start in zip(self.levels, near)]

    def _costs(self, kvar: np.ndarray, responses: Sequence[Response]) -> dict[str, np.ndarray]:
        settings, price = self.settings, self.settings.present_per_mwh
        loss = self.loss_hours @ [response.loss_mw for response in responses]
        neutral = self.loss_hours @ [response.neutral_loss_mw for response in responses]
        unbalance = self.unbalance_hours @ list(map(self._unbalance_mva, responses))
        return {
            "phase_loss_cost": price * (loss - neutral),
            "neutral_loss_cost": price * settings.neutral_weight * neutral,
            "unbalance_cost": price * settings.unbalance_weight * unbalance,
            "capacitor_cost": self.prices @ kvar,
            "site_cost": settings.site_cost * np.count_nonzero(self._on_bus @ kvar, axis=0),
        }

    def scores_of(self, kvar: np.ndarray, responses: Sequence[Response]) -> Scores:
        settings, costs, rows = self.settings, self._costs(kvar, responses), []
        for k, (level, response) in enumerate(zip(self.levels, responses)):
            for check in self._checks(level, response):
                excused = self.allowed.get((k, check.name), 0)
                rows.append((check.margins() + excused) / LIMITS[check.name].weight)
        margins, cost = np.vstack(rows), np.sum(list(costs.values()), axis=0)
        sound = np.all([r.solved for r in responses], axis=0) & np.isfinite(cost + margins.sum(0))
        weights = np.array([[1.0], [2.0 if settings.convention == "ieee1459" else 1.0]])
        priced = settings.present_per_mwh * settings.unbalance_weight * self.unbalance_hours
        vectors = np.array([p * weights * r.sequences_mva for p, r in zip(priced, responses)])
        return Scores(
            np.where(sound, cost, np.inf),
            np.where(sound, np.maximum(-margins.min(axis=0), 0), np.inf),
            margins,
            cost - costs["unbalance_cost"] - costs["site_cost"],
            np.concatenate([vectors.real, vectors.imag], axis=1),
        )

    def batches(self, kvar: np.ndarray) -> list[np.ndarray]:
        return np.array_split(kvar, math.ceil(kvar.shape[1] / self._width), axis=1)

    def scores(self, kvar: np.ndarray, near: Sequence[Response] = ()) -> Scores:
        """Of any number of plans."""
        return joined(self.scores_of(b, self.respond(b, near)) for b in self.batches(kvar))

    def alike_margins(self, responses: Sequence[Response]) -> np.ndarray:
        """A label for each margin, shared by those of one level, limit and phase."""
        checks = (c for pair in zip(self.levels, responses) for c in self._checks(*pair))
        return np.concatenate([3 * k + check.phases for k, check in enumerate(checks)])

    def excuse_defaults(self) -> None:
        """Hold each default limit that is broken now at no worse than it is."""
        responses = self.respond(self.installed[:, None])
        for k, (level, response) in enumerate(zip(self.levels, responses)):
            for check in self._checks(level, response):
                margins = check.margins()
                if check.name not in self.settings.model_fields_set and margins.min() < 0:
                    self.allowed[k, check.name] = np.maximum(LIMITS[check.name].leeway - margins, 0)

    def report(self) -> PlanEvaluation:
        """Of the banks that are in place."""
        kvar, settings = self.installed[:, None], self.settings
        responses, limits = self.respond(kvar), {}  # type: ignore[var-annotated]
        for level, response, (scale, _, _) in zip(self.levels, responses, settings.periods):
            for check in self._checks(level, response):
                margins = check.margins()[:, 0]
                k = int(margins.argmin())
                if check.name not in limits or margins[k] < limits[check.name].margin:
                    value, limit, margin = map(
                        float, (check.values[k, 0], check.limits[k], margins[k])
                    )
                    bus = self.case.bus_names[check.buses[k]]
                    limits[check.name] = Limit(value, limit, margin, bus, scale)
        costs = {name: float(value[0]) for name, value in self._costs(kvar, responses).items()}
        loss, neutral, unbalance = np.array(
            [(r.loss_mw, r.neutral_loss_mw, self._unbalance_mva(r)) for r in responses]
        )[..., 0].T
        return PlanEvaluation(
            self.banks,
            sum(costs.values()),
            **costs,
            loss_cost=float(settings.present_per_mwh * self.loss_hours @ loss),
            loss_mw=float(loss[0]),
            neutral_loss_mw=float(neutral[0]),
            unbalance_mva=float(unbalance[0]),
            loss_mwh=float(settings.years * self.loss_hours @ loss),
            neutral_loss_mwh=float(settings.years * self.loss_hours @ neutral),
            unbalance_mvah=float(settings.years * self.unbalance_hours @ unbalance),
            source={name: float(value[0]) for name, value in responses[0].source.items()},
            limits=limits,
            case=self.case,
        )


def evaluate_capacitors(
    case: Case | PathLike | Mapping[str, Any], banks: Iterable[Any] = ()
) -> PlanEvaluation:
    """Each cost and margin of a plan such as [("675", "wye", (150, 100, 0))], in kvar per unit."""
    case = load(case)
    return Evaluator(case, checked_banks(case, banks)).report()
