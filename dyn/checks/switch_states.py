"""The states that a run's poles pass through: as its events plan them, and as they happen."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..engine import header, poles
from ..engine.engine import Engine
from ..events import script

LATE_S = 1e9  # an event that waits for a condition is taken to fire after all the timed ones


class SwitchStates:
    """Of one scenario. A state says of each pole whether it is closed."""

    def __init__(self, engine: Engine, scenario: int = 0) -> None:
        self._engine = engine
        self._x = engine.state.x[scenario // engine.lanes, :, scenario % engine.lanes]
        self._log = engine.state.log[divmod(scenario, engine.lanes)]
        self._contacts = _timed_contacts(engine)
        self._last, self._played = self.present(), 0

    def present(self) -> np.ndarray:
        return self._x[self._engine.program.poles[:, poles.CLOSED]] > 0

    def _after(self, state: np.ndarray, rule: int) -> np.ndarray:
        program, state = self._engine.program, state.copy()
        first, last = program.rules[rule, [script.FIRST, script.LAST]]
        for kind, pole in program.actions[first:last, [script.KIND, script.TARGET]].tolist():
            if kind != script.SET:
                state[[pole, *self._contacts.get(pole, ())]] = kind == script.CLOSE
        return state

    def planned(self) -> list[tuple[float, np.ndarray]]:
        """The present state and each that the events lead to, with the time that it begins."""
        x, rules, timing = self._x, self._engine.program.rules, self._engine.timing
        due, cause = x[rules[:, script.STATE] + script.DUE], rules[:, script.AFTER]
        waits = (rules[:, script.REPEATS] == 0) & (x[rules[:, script.ENABLED]] > 0)
        waits &= np.isnan(x[rules[:, script.STATE] + script.FIRED_AT])
        end = timing.steps * timing.step
        due[~waits | (due >= end)] = np.inf
        conditional = np.flatnonzero(waits & (rules[:, script.MARGIN] >= 0))
        due[conditional] = LATE_S + end * conditional
        follows = np.flatnonzero(waits & (cause >= 0) & np.isinf(due))
        for _ in follows:
            due[follows] = due[cause[follows]] + x[rules[follows, script.DELAY]]
        state = self.present()
        states = [(0.0, state)]
        for time in np.unique(due[(due < end) | ((due >= LATE_S) & np.isfinite(due))]).tolist():
            for rule in np.flatnonzero(due == time).tolist():
                state = self._after(state, rule)
            states.append((time, state))
        return states

    def since_last_look(self) -> Iterator[np.ndarray]:
        """The states in the log, with a switch's poles moving together; then the present one."""
        entries = self._log[self._played : int(self._x[header.LOGGED])].tolist()
        self._played += len(entries)
        for k, (entry, time) in enumerate(entries):
            if entry >= 0:
                self._last = self._after(self._last, int(entry))
                if k + 1 == len(entries) or entries[k + 1][1] > time:
                    yield self._last
        self._last = self.present()
        yield self._last


def _timed_contacts(engine: Engine) -> dict[int, list[int]]:
    """For each pole of a breaker with delays or a resistor: the contacts that close after it."""
    table, contacts = engine.assembly.poles, dict[int, list[int]]()
    for part in engine.assembly.network.parts:
        if part.ports and part.group.members[0].kind == "breaker":
            blocks = [block for block in part.ports.values() if block.kind == "switch"]
            for member in range(len(part.group)):
                own = [table.of_block(block, member).tolist() for block in blocks]
                for (pole, _), *later in zip(table.of_element(part, member), *own):
                    contacts[pole] = later
    return contacts
