"""What the study watches in a case: rotors, inverters, motors, loads' voltages and relays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...cases.case import Case
from ...errors import InputError
from ...models.core.element import Shunt
from ..engine.engine import Engine
from ..engine.units import Unit
from .closings import Closing, Closings

_MOST_BUSES = 8  # whose voltage is followed: those that sag most


@dataclass(frozen=True)
class Watch:
    """Names of signals, unless it says otherwise."""

    units: tuple[str, ...]  # elements that generate and have a dynamic model, the island's first
    angles: tuple[str, ...]  # of what must pull in; the first is the island's largest
    datum: str | None  # the angle that they are taken against; None for a source's
    limited: tuple[str, ...]
    pll_errors: tuple[str, ...]
    motor_speeds: tuple[str, ...]
    voltages: tuple[str, ...]
    protections: tuple[str, ...]  # elements that can open something
    left_out: tuple[str, ...]  # elements that would close the study's breakers
    has_machines: bool  # in the island


def _engine(closings: Closings) -> Engine:
    case = closings.placed(closings.case, Closing(0.0, 1.0, 1.0, 0.0))
    return Engine(closings.timed(case, "phasor", 1.0), [])


def _steering(engine: Engine, closings: Closings) -> list[str]:
    """Synchronisers, check relays and reclosers: they would do the study's own work."""
    case, assembly = engine.case, engine.assembly
    ours = {f"close {name}".casefold() for name in (closings.breaker, closings.table.bypass)}
    return list(
        dict.fromkeys(
            name
            for name, action, _ in assembly.script.labels
            if action.casefold() in ours and name not in case.events
        )
    )


def survey(closings: Closings) -> Watch:
    """Look through the case, and take out of `closings` whatever would close its breakers."""
    engine = _engine(closings)
    if left_out := _steering(engine, closings):
        closings.open_case = closings.open_case.without(*left_out)
        engine = _engine(closings)
    case, island, grid = engine.case, closings.island, closings.grid

    def own(names: tuple[str, ...] | list[str], quantity: str) -> list[str]:
        """The signals that the elements' models give, as against a meter's."""
        found = []
        for name in names:
            try:
                signal = engine.assembly.signals.find(f"{name}.{quantity}")
            except InputError:
                continue
            if isinstance(signal.home, Unit):
                found.append(signal.name)
        return found

    def rotors(names: tuple[str, ...]) -> list[str]:
        return own([name for name in names if own([name], "speed_pu")], "angle_deg")

    static = ("source", "generator", "injection")
    units = tuple(n for n in island.generating + grid.generating if case[n].kind not in static)
    far = rotors(grid.generating)
    datum = None if grid.stiff else far.pop(0) if far else f"{grid.bus}.angle_deg"
    motors = [n for n, e in case.of_kind("induction").items() if case.name(e.bus) in island.buses]
    labels = engine.assembly.script.labels
    return Watch(
        units,
        (*(rotors(island.generating) or [f"{island.bus}.angle_deg"]), *far),
        datum,
        tuple(own(units, "limited")),
        tuple(own(units, "pll_error_deg")),
        tuple(own([name for name in motors if case[name].closed is True], "speed_pu")),
        _weakest_voltages(closings, case),
        tuple(dict.fromkeys(name for name, action, _ in labels if action.startswith("open"))),
        tuple(left_out),
        any(case[name].kind == "machine" for name in island.generating),
    )


def _weakest_voltages(closings: Closings, case: Case) -> tuple[str, ...]:
    shunts = [e for e in case.values() if isinstance(e, Shunt) and e.closed is not False]
    loads = [element for element in shunts if element.kind in ("load", "induction")]
    for elements in (loads, shunts):
        buses = {case.name(element.bus) for element in elements}
        if names := [f"{bus}.v_pu" for bus in closings.island.buses if bus in buses]:
            break
    if len(names) > _MOST_BUSES:
        opposed = closings.placed(closings.case, Closing(0.0, 1.0, 1.0, 60.0))
        run = closings.run(closings.timed(opposed, "phasor", 2 / case.frequency_hz), names)
        order = np.argsort([run[name].min() for name in names], kind="stable")
        names = [names[k] for k in order[:_MOST_BUSES]]
    return tuple(names)
