"""What a Python callback can do to a run, between steps."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ...errors import InputError, suggest
from ...models.core.parameters import conductors
from ...results.store.run import FiredEvent
from ..engine import header, poles
from ..engine.engine import Engine
from . import script


class Control:
    """The run at one instant: `control.time`, `control["G1.speed_pu"]`, and the actions."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._x = engine, engine.state.x[0, :, 0]
        self._slots = dict(zip(map(str.casefold, engine.names), engine.program.recorded))
        self.log: list[FiredEvent] = []

    @property
    def time(self) -> float:
        return self._engine.reached * self._engine.timing.step

    def __getitem__(self, signal: str) -> float:
        """The present value of a recorded signal."""
        if signal.casefold() not in self._slots:
            remedy = f"Add it to record. {suggest(signal, self._engine.names)}"
            raise InputError(f"{signal} is not recorded", remedy, "callback")
        return float(self._x[self._slots[signal.casefold()]])

    def close(self, element: str, phases: str | None = None) -> None:
        self._switch("close", element, phases)

    def open(self, element: str, phases: str | None = None, force: bool = False) -> None:
        """In EMT each pole waits for its current zero, unless `force`."""
        self._switch("force" if force or not self._engine.program.emt else "open", element, phases)

    def set(self, changes: Mapping[str, float]) -> None:
        """Change set-points, or the parameters that `controls` has listed."""
        values = {key: np.array([[float(value)]]) for key, value in changes.items()}
        if not all(np.isfinite(value).all() for value in values.values()):
            raise InputError(
                "a value is not finite", "Check the callback's arithmetic.", "callback"
            )
        found = self._engine.changes.of(values, "callback")
        self._engine.changes.check(changes, self._x, "callback")
        for change in found:
            self._end_ramps_of(change.slot)
            self._x[change.slot] = change.values[0, 0]
            self._disturb(change.dirties)
        self._note("set " + ", ".join(f"{key} = {value:g}" for key, value in changes.items()))

    def _end_ramps_of(self, slot: int) -> None:
        actions = self._engine.program.actions
        own = (actions[:, script.KIND] == script.SET) & (actions[:, script.TARGET] == slot)
        began = actions[own, script.PROGRESS]
        self._x[header.RAMPS] -= np.isfinite(self._x[began]).sum()
        self._x[began] = np.inf

    def _switch(self, action: str, element: str, phases: str | None) -> None:
        engine, x = self._engine, self._x
        name = engine.case.name(element)
        try:
            chosen = None if phases is None else conductors(phases)
        except ValueError as error:
            cause, _, remedy = str(error).partition("\n")
            raise InputError(cause, remedy, "callback") from None
        if chosen is not None and len(set(chosen)) < 3 and engine.assembly.network.balanced:
            remedy = "Set conductors = true in [simulation]."
            raise InputError("a balanced run cannot switch single phases", remedy, "callback")
        if not engine.assembly.poles.of_element(*engine.assembly.network.where[name.casefold()]):
            raise InputError(f"{name} has no poles", f"Add {name!r} to controls.", "callback")
        for kind, pole, *_ in engine.assembly.script.switching(action, name, chosen, name):
            closed, current, chop, armed, due = engine.program.poles[pole, : poles.NEAR]
            x[header.ARMED] -= x[armed]
            waits = kind == script.OPEN and x[closed] and abs(x[current]) > x[chop]
            x[armed], x[due] = waits, np.inf
            x[header.ARMED] += waits
            if not waits and x[closed] != (kind == script.CLOSE):
                x[closed] = kind == script.CLOSE
                self._disturb(header.SWITCHED)
        self._note(f"{action.replace('force', 'open')} {name}" + (f" ({phases})" if phases else ""))

    def _disturb(self, dirties: int) -> None:
        self._x[header.DIRTY] = int(self._x[header.DIRTY]) | dirties
        self._x[header.LAST_METHOD] = header.DISTURBED

    def _note(self, action: str) -> None:
        self.log.append(FiredEvent(self.time, "callback", action, "the callback asked"))
