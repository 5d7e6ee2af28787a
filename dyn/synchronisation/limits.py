"""Step 1: what each unit may be put through, and a first guess of the impedance from that."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...errors import InputError, suggest
from ...results.store.run import Run
from .closings import Closing, Closings, fresh_name
from .sides import PLACE, rating
from .watch import Watch

MOVED_PU = 0.2  # a grid-side unit is judged if the reference closing adds this to its current
_OVERSHOOT = 1.05  # an inverter may always carry what its limiter holds it to, and this much more
_INSTANT_S = 1e-5


class Criterion(NamedTuple):
    owner: str  # a unit; for a sag, a bus
    quantity: str  # "torque", "current", "shaft" or "sag"
    signal: str
    limit: float
    basis: str

    @property
    def measure(self) -> str:
        return f"{'min' if self.quantity == 'sag' else 'peak'}({self.signal})"

    @property
    def words(self) -> str:
        if self.quantity == "shaft":
            section = self.signal.rpartition("torque")[2].removesuffix("_pu")
            side = " on the exciter's side" if ".exciter_side." in self.signal else ""
            return f"the torque in section {section}{side} of {self.owner}'s shaft"
        if self.quantity == "sag":
            return f"the voltage at bus {self.owner}"
        return f"{self.owner}'s {self.quantity}"

    def share(self, value: Any) -> Any:
        """How much of the limit a peak, or a lowest voltage, uses."""
        return (1 - value) / (1 - self.limit) if self.quantity == "sag" else value / self.limit


@dataclass(frozen=True)
class Limits:
    criteria: tuple[Criterion, ...]
    reference: Run  # the closing at the corner of the window, with no impedance
    faults: dict[str, Run]  # by bus, where a fault gives the limits
    loop_ohm: float  # both systems in series, as the breaker sees them

    @property
    def of_units(self) -> list[Criterion]:
        return [own for own in self.criteria if own.quantity != "sag"]


def _signals(case: Case, unit: str, closings: Closings) -> list[tuple[str, str]]:
    """The quantity and the signal of each limit of a unit."""
    element, table = case[unit], closings.table
    if element.kind != "machine":
        return [("current", f"{unit}.current_pu")]
    found = [("torque", f"{unit}.torque_pu"), ("current", f"{unit}.current_pu")]
    if element.shaft and (table.shafts or _stated(case, table.limit_shaft_pu, unit)):
        found += [("shaft", f"{unit}.shaft.{name}") for name in element.shaft.torque_signals()]
    return found


def _stated(case: Case, values: Any, unit: str) -> float | None:
    if not isinstance(values, dict):
        return values
    return next((v for name, v in values.items() if name.casefold() == unit.casefold()), None)


def _named_units(closings: Closings, watch: Watch) -> list[str]:
    """Those that the table names, once each name is known to be a unit's."""
    table, known = closings.table, {unit.casefold(): unit for unit in watch.units}
    named = []
    for key in ("units", "limit_torque_pu", "limit_current_pu", "limit_shaft_pu"):
        names = getattr(table, key)
        for name in names if isinstance(names, tuple | dict) else ():
            if name.casefold() not in known:
                cause = f"{key} names {name}, which is no machine or inverter in service here"
                raise InputError(cause, suggest(name, watch.units), PLACE)
            named.append(known[name.casefold()])
    return named


def find_limits(closings: Closings, watch: Watch) -> Limits:
    table, case = closings.table, closings.case
    named = _named_units(closings, watch)
    corner = Closing(0.0, 1 + table.check_v_pu, 1.0, table.check_angle_deg)
    placed = closings.placed(case, corner, table.check_frequency_hz)
    signals = {unit: _signals(case, unit, closings) for unit in watch.units}
    record = [signal for own in signals.values() for _, signal in own]
    record.append(f"{closings.breaker}.current_ka")
    reference = closings.run(closings.timed(placed, "emt", table.window_s), record)

    def judged(unit: str) -> bool:
        current = reference[f"{unit}.current_pu"]
        usual = unit in closings.island.generating or current.max() - current[0] > MOVED_PU
        return unit in named or (usual and table.units is None)

    criteria = []
    faults: dict[str, Run] = {}
    for unit in filter(judged, watch.units):
        for quantity, signal in signals[unit]:
            key = f"limit_{quantity}_pu"
            limit, basis = _stated(case, getattr(table, key), unit), "stated"
            if limit is None and table.limit == "stated":
                cause = f'limit = "stated", but {key} has no value for {unit}'
                raise InputError(cause, f"Give {key}, or leave {unit} out of units.", PLACE)
            if limit is None:
                run, basis = reference, "reference closing"
                if table.limit == "fault":
                    bus, basis = case.name(case[unit].bus), "terminal fault"
                    run = faults[bus] = faults.get(bus) or _fault(closings, bus, record)
                limit = table.limit_factor * float(abs(run[signal]).max())
                basis += f" × {table.limit_factor:g}" * (table.limit_factor != 1)
                if (most := _OVERSHOOT * (getattr(case[unit], "i_max_pu", None) or 0.0)) > limit:
                    limit, basis = most, f"its limiter × {_OVERSHOOT:g}"
            criteria.append(Criterion(unit, quantity, signal, limit, basis))
    if not criteria:
        cause = "there is no machine or inverter for the impedance to protect"
        raise InputError(cause, "Give the island's units dynamic models, or name units.", PLACE)
    if (table.shafts or table.limit_shaft_pu) and all(c.quantity != "shaft" for c in criteria):
        cause = "shafts are to be held to a limit, but no machine has one"
        raise InputError(cause, "Add a [machine.Name.shaft] table with its masses.", PLACE)
    for signal in watch.voltages if table.limit_sag_pu else ():
        bus = signal.removesuffix(".v_pu")
        criteria.append(Criterion(bus, "sag", signal, table.limit_sag_pu or 0.0, "stated"))
    return Limits(tuple(criteria), reference, faults, _loop_ohm(closings, corner))


def _fault(closings: Closings, bus: str, record: list[str]) -> Run:
    case = closings.placed(closings.open_case, Closing(0.0, 1.0, 1.0, 0.0))
    case = case.add({"event": [{"name": fresh_name(case, "Fault"), "at_s": 0.0, "fault": bus}]})
    return closings.run(closings.timed(case, "emt", closings.table.window_s), record)


def _loop_ohm(closings: Closings, corner: Closing) -> float:
    """The voltage across the breaker, over the symmetrical current just after it closes."""
    case = closings.timed(closings.placed(closings.case, corner), "phasor", 1.0)
    case = case.set({"simulation.step_s": _INSTANT_S, "simulation.t_end_s": _INSTANT_S})
    signal = f"{closings.breaker}.current_ka"
    across = abs(cmath.rect(corner.v_island_pu, math.radians(corner.lead_deg)) - corner.v_grid_pu)
    return across * closings.kv / math.sqrt(3) / float(closings.run(case, [signal])[signal][-1])


def first_guess(closings: Closings, limits: Limits) -> float | None:
    """Z = k 2 V / I - Z_loop, in ohm; None if the units have no current to spare.

    In phase opposition twice the highest voltage V drives the loop, and its offset raises the first
    peak by k = 1 + exp(-pi R / X). I is what the island's units can add to their load currents.
    """
    case = closings.open_case
    spare_mva = sum(
        (own.limit - limits.reference[own.signal][0]) * rating(case[own.owner])
        for own in limits.criteria
        if own.quantity == "current" and own.owner in closings.island.generating
    )
    if spare_mva <= 0:
        return None
    offset = 1 + math.exp(-math.pi / closings.x_over_r) if closings.x_over_r else 1.0
    whole = offset * 2 * closings.table.v_max_pu * closings.kv**2 / spare_mva
    return float(np.maximum(whole - limits.loop_ohm, 0.0))
