"""Takes the state out of an engine, and puts it into another that may be laid out otherwise."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...cases.case import Case
from ...errors import InputError, listing
from ..engine import header, poles
from ..engine.engine import Engine
from ..engine.program import SNAP
from ..events import script
from .device_names import Named, device_names
from .earlier_models import add_waves_between_modes, may_start_afresh
from .network_names import NetworkNames
from .state_file import SavedState

_CLOCK = [
    *("TIME", "COS", "SIN", "ELAPSED", "RATIO", "FROM_LAST", "FROM_SECOND", "FROM_THIRD", "K"),
    *("OF_STATE", "OF_HISTORY", "NOW", "TARGET", "METHOD", "LAST_METHOD", "LAST_LENGTH", "LAST_K"),
    *("DEPTH", "UNIFORM", "DAMP_UNTIL", "HIGH", "HIGH_AT", "RUINOUS"),
]
_OUTDATED = ": outdated"  # the bits of `header.DIRTY`
_OF_A_RULE = {
    "due": script.DUE,
    "holds since": script.SINCE,
    "margin": script.LAST_MARGIN,
    "fired at": script.FIRED_AT,
}
_NEXT_LOOK = ": next look"  # a step that is to be cut short for a timer that has since been reset


class _Names:
    def __init__(self, engine: Engine) -> None:
        self.network = NetworkNames(engine.assembly.companion)
        self.devices, self.histories = device_names(engine)
        clock = [Named("", name.lower(), getattr(header, name), True) for name in _CLOCK]
        self.slots = [*clock, *self.network.slots, *self.devices]
        keys = [
            Named(owner, f"key {'.'.join(map(str, path))}", engine.changes.slot(owner, path))
            for owner, paths in engine.assembly.plan.spans.items()
            for path in paths
        ]
        self.slots += keys
        program, seen = engine.program, Counter[str]()
        setpoints = {own.where: own.name for own in self.devices if "setpoint " in own.label}
        setpoints |= {own.where: own.name for own in keys}
        for rule, (owner, *_) in zip(program.rules.tolist(), engine.assembly.script.labels):
            seen[owner] += 1
            label, state = f"rule {seen[owner]}", rule[script.STATE]
            self.slots += [Named(owner, f"{label} {n}", state + k) for n, k in _OF_A_RULE.items()]
            for action in program.actions[rule[script.FIRST] : rule[script.LAST]].tolist():
                if action[script.KIND] == script.SET and action[script.TARGET] in setpoints:
                    ramp, slot = (
                        f"ramp of {setpoints[action[script.TARGET]]}",
                        action[script.PROGRESS],
                    )
                    self.slots += [
                        Named(owner, f"{ramp} began", slot),
                        Named(owner, f"{ramp} from", slot + 1),
                    ]


def _due_slots(engine: Engine) -> np.ndarray:
    rules = engine.program.rules[:, script.STATE] + script.DUE
    return np.concatenate([rules, engine.program.poles[:, poles.DUE]])


def _ring(engine: Engine, delay: int) -> np.ndarray:
    """Where a delay keeps its past, oldest first."""
    start, mask, skipped = engine.program.delays[delay, 3:]
    places = start + ((engine.reached + 1 + np.arange(mask + 1)) & mask)
    return places[-1 - engine.reached :] if skipped else places


def captured(engine: Engine, switched: Sequence[str], changed: Mapping[str, float]) -> SavedState:
    """The state of a single run, for another to go on from after one more step."""
    names, x = _Names(engine), engine.state.x[0, :, 0]
    values = {own.name: float(x[own.where]) for own in names.slots}
    stale = x[header.NEXT_DUE] < x[_due_slots(engine)].min(initial=np.inf)
    values[_NEXT_LOOK] = float(x[header.NEXT_DUE]) if stale else np.inf
    values[": suspect"] = float(engine.suspect()[0])
    values[_OUTDATED] = float(x[header.DIRTY])
    return SavedState(
        json.loads(engine.case.json),
        engine.reached + 1,
        engine.timing.step,
        engine.assembly.network.balanced,
        values | names.network.capacitor_values(x),
        {own.name: engine.state.rings[0, _ring(engine, own.where), 0] for own in names.histories},
        list(switched),
        dict(changed),
    )


def engine_from(
    state: SavedState | None, case: Case, record: Sequence[str] | None, **options: Any
) -> Engine:
    """An engine at its start, or at a saved state. `options` are those of `Engine`."""
    if state is None:
        return Engine(case, record, **options)
    options["switched"] = [*options.get("switched", ()), *state.switched]
    options["settable"] = tuple({*options.get("settable", ()), *state.changed})
    engine = Engine(case, record, **options)
    if engine.assembly.network.balanced != state.balanced:
        raise InputError(
            "one of the two runs is balanced, and the other needs every conductor",
            "Save the state with --set simulation.conductors=true.",
            state.place,
        )
    _Restoring(engine, state, options.get("variants") or ()).run()
    return engine


class _Restoring:
    """Every scenario gets the same state. Only events that are still to come may differ."""

    def __init__(self, engine: Engine, state: SavedState, varied: Collection[str]) -> None:
        self.engine, self.state, self.names = engine, state, _Names(engine)
        self.x = engine.state.x.transpose(1, 0, 2)  # (slots, blocks, lanes)
        self.first = engine.state.x[0, :, 0]
        self.earliest = state.time_s - SNAP * state.step_s
        self.new = {
            name
            for name, event in engine.case.events.items()
            if name in varied
            or state.events.get(name.casefold()) != {"name": name, **event.to_table()}
        }

    def run(self) -> None:
        engine, values = self.engine, self.state.values
        add_waves_between_modes(engine.case, self.state, self.names.histories)
        self._check_complete()
        engine.reached = self.state.step - 1
        self._replay_changes()
        known = (own for own in self.names.devices if own.owner not in self.new)
        found = {own.where: own.default for own in known if own.default is not None}
        found |= {o.where: values[n] for o in self.names.slots if (n := self._source(o)) in values}
        found |= self.names.network.capacitor_slots(self.first, values)
        self.x[list(found)] = np.array(list(found.values()))[:, None, None]
        for own in self.names.histories:
            if (past := self.state.histories.get(self._source(own))) is not None:
                places = _ring(engine, own.where)[-len(past) :]
                engine.state.rings[:, places] = past[-len(places) :, None]
        self._schedule_new_events()
        self.x[header.INHERITED] = values.get(": suspect", 0.0)
        self._count()
        engine.resume()

    def _source(self, own: Named) -> str:
        """The name to look up. The meter of a new fault has the past of its bus's."""
        if own.owner not in self.new:
            return own.name
        bus = self.engine.case[own.owner].fault
        return own._replace(owner=bus).name if bus and own.label.startswith("meter") else ""

    def _check_complete(self) -> None:
        state, case = self.state, self.engine.case
        for name in self.new:
            fired, due = (f"{name.casefold()}: rule 1 {what}" for what in ("fired at", "due"))
            when = np.fmin(state.values.get(fired, np.inf), state.values.get(due, np.inf))
            if when < self.earliest:
                raise InputError(
                    f"it fired at {when:g} s, before the state was saved, so it cannot change",
                    "Leave it as it was, and give the new event another name.",
                    case.place(name),
                )
        needed = [*self.names.network.needed, *(own for own in self.names.devices if own.needed)]
        missing = [own for own in needed if own.name not in state.values]
        histories = [own for own in self.names.histories if own.needed]
        missing += [own for own in histories if own.name not in state.histories]
        missing = [own for own in missing if own.owner not in self.new]
        missing = [own for own in missing if not may_start_afresh(case, own)]
        if others := [own for own in missing if not own.label.startswith("meter")]:
            raise InputError(
                f"the state lacks what {others[0].owner} needs here: {others[0].label}",
                "Save it again with this model, and with any event that sets the element's"
                " parameters; that event may have enabled = false.",
                state.place,
            )
        if missing:
            raise InputError(
                f"a signal of {listing(dict.fromkeys(own.owner for own in missing))} depends on its"
                " past, as an RMS value or a frequency does, and the saving run did not measure it",
                "Add the signal to --record there.",
                state.place,
            )

    def _replay_changes(self) -> None:
        """What has set keys is done again: a state may lack their values and their ramps."""
        engine, x, values = self.engine, self.first, self.state.values
        program, now = engine.program, values[": now"]
        times = {
            rule: values.get(f"{name.casefold()}: rule 1 fired at", np.nan)
            for name, rule in engine.assembly.script.rule_of.items()
        }
        fired = [(time, rule) for rule, time in times.items() if time <= now]
        ramps: dict[int, tuple[float, float, np.ndarray]] = {}  # by target: began, from, action

        def reach(target: int, time: float) -> None:
            began, first, action = ramps[target]
            share = min((time - began) / x[action[script.RAMP]], 1.0)
            self.x[target] = first + share * (x[action[script.VALUE]] - first)

        for time, rule in sorted(fired):
            actions = program.actions[slice(*program.rules[rule, [script.FIRST, script.LAST]])]
            for action in actions[actions[:, script.KIND] == script.SET]:
                if (target := action[script.TARGET]) in ramps:
                    reach(target, time)
                    del ramps[target]
                if x[action[script.RAMP]] > 0:
                    ramps[target] = time, x[target], action
                else:
                    self.x[target] = x[action[script.VALUE]]
        for target, (began, first, action) in ramps.items():
            reach(target, now)
            looked = now - values[": last_length"] + SNAP * program.step  # for ramps that end
            if looked < began + x[action[script.RAMP]]:
                self.x[action[script.PROGRESS]], self.x[action[script.PROGRESS] + 1] = began, first
        changed = {key: np.array([[value]]) for key, value in self.state.changed.items()}
        for change in engine.changes.of(changed, self.state.place):
            self.x[change.slot] = change.values[0, 0]

    def _schedule_new_events(self) -> None:
        x, rules = self.x, self.engine.program.rules
        for name in self.new:
            rule = rules[self.engine.assembly.script.rule_of[name]]
            due = x[rule[script.STATE] + script.DUE]
            if rule[script.AFTER] >= 0:
                cause = x[rules[rule[script.AFTER], script.STATE] + script.FIRED_AT]
                follows = (x[rule[script.ENABLED]] > 0) & ~np.isnan(cause)
                due[:] = np.where(follows, cause + x[rule[script.DELAY]], due)
            if due.min() < self.earliest:
                raise InputError(
                    f"it is due at {due.min():g} s, and the state is at {self.state.time_s:g} s",
                    "Time counts on from the saved state: give the event a later time.",
                    self.engine.case.place(name),
                )

    def _count(self) -> None:
        """The header's tallies of what waits."""
        x, program = self.x, self.engine.program
        rules, actions = program.rules, program.actions
        once = rules[(rules[:, script.LOCATED] > 0) & (rules[:, script.REPEATS] == 0)]
        spent = ~np.isnan(x[once[:, script.STATE] + script.FIRED_AT])
        x[header.ARMED] += x[program.poles[:, poles.ARMED]].sum(axis=0) - spent.sum(axis=0)
        sets = actions[actions[:, script.KIND] == script.SET]
        ends = x[sets[:, script.PROGRESS]] + x[sets[:, script.RAMP]]
        x[header.RAMPS] = np.isfinite(ends).sum(axis=0)
        due = np.concatenate([x[_due_slots(self.engine)], ends])
        x[header.NEXT_DUE] = due.min(0, initial=self.state.values[_NEXT_LOOK])
        # In phasor mode Thevenin matrices may be stale, and the iteration then depends on them.
        values = self.state.values
        known = all(own.name in values for own in self.names.devices if "thevenin" in own.label)
        fresh = program.emt or not known or int(values.get(_OUTDATED, -1)) & header.FACTORISE
        x[header.DIRTY] = header.EVERYTHING ^ (0 if fresh else header.FACTORISE | header.RESCALE)
