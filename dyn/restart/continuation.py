"""The case of a run that goes on from a saved state: the same system, with more events."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

from ...cases.case import Case
from ...cases.settings import Simulation, tables
from ...cases.validation import element_of, lowered, nowhere
from ...errors import InputError, listing
from ...text import PathLike
from ..settings import Timing, with_keys_stated, with_options
from .earlier_models import with_capacitors_as_saved
from .state_file import SavedState, read_state

_USE_AN_EVENT = "To change a value from here on, give an event that sets it."


def prepared(
    case: Case, from_state: PathLike | None, events: Iterable[Mapping[str, Any]], **options: Any
) -> tuple[Case, SavedState | None]:
    """The case with a run's options written in, and with all that a saved state brings along."""
    if from_state is None:
        return with_options(case, events=events, **options), None
    state = read_state(from_state)
    case = with_keys_stated(case, [k for own in state.events.values() for k in own.get("set", ())])
    _check_same_system(case, state)
    case = with_capacitors_as_saved(case, state)
    table = state.case.get("simulation", {}) | {"t_end_s": case.simulation.t_end_s}
    case = case.with_forms({"simulation": Simulation.model_validate(table)})
    as_saved = _numerics(case)
    case = with_options(_with_events(case, state, events), **options)
    for name, own in _numerics(case).items():
        if own != as_saved[name]:
            cause = f"the state was saved with {name} {as_saved[name]}, not {own}"
            raise InputError(cause, "Leave the option out, or save the state again.", state.place)
    if (timing := Timing.of(case)).steps <= state.step:
        end = timing.steps * timing.step
        cause = f"the state is at {state.time_s:g} s, and this run ends at {end:g} s"
        raise InputError(cause, "Give a later --t-end: time counts on from there.", state.place)
    return case, state


def check_varied(case: Case, keys: Iterable[str]) -> None:
    for key in keys:
        if case.split_key(key)[0] not in case.events:
            remedy = f"{_USE_AN_EVENT} Then vary that, as in Change.set.{key}."
            raise InputError(f"{key} cannot vary: a saved state fixes all but the events", remedy)


def _numerics(case: Case) -> dict[str, Any]:
    timing = Timing.of(case.set({"simulation.t_end_s": case.simulation.step_s}))
    return {"mode": timing.mode, "step": timing.step, "loads": ",".join(case.simulation.loads)}


def _system(data: Mapping[str, Any]) -> dict[str, Any]:
    """Each element's table, and the keys at the top."""
    found: dict[str, Any] = {}
    for key, content in data.items():
        if key not in ("event", "title", "format", *tables()):
            own = content if isinstance(content, dict) else {"": content}
            found |= {f"{key}.{name}".rstrip("."): table for name, table in own.items()}
    for name, table in found.items():
        if isinstance(table, dict) and "negative_x" in table:  # the state's own values say which
            found[name] = {key: value for key, value in table.items() if key != "negative_x"}
    return found


def _check_same_system(case: Case, state: SavedState) -> None:
    now, then = _system(json.loads(case.json)), _system(state.case)
    if differing := [name for name in now | then if now.get(name) != then.get(name)]:
        raise InputError(
            f"the state was saved from a case that differs in {listing(differing)}",
            f"Give the same case, with the same --set. {_USE_AN_EVENT}",
            state.place,
        )


def _with_events(case: Case, state: SavedState, events: Any) -> Case:
    """The saved events; then the case's and the options', which replace those of their names."""
    merged = dict(state.events)
    merged |= {event["name"].casefold(): event for event in case.to_dict().get("event", ())}
    for k, given in enumerate([events] if isinstance(events, Mapping) else events):
        table = lowered(given, ("event", k), nowhere)
        if "name" not in table:
            plain = element_of("event", str(k + 1), table).to_table()
            if any(event == plain | {"name": event["name"]} for event in state.events.values()):
                continue  # the saving run's option, given again
            names = (f"event_{n}" for n in range(len(merged) + 1, 2 * len(merged) + 2))
            table["name"] = next(name for name in names if name not in merged)
        merged[str(table["name"]).casefold()] = table
    if list(merged.values()) == case.to_dict().get("event", []):
        return case
    return case.without(*case.events).add({"event": list(merged.values())})
