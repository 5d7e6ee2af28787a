"""What a `set` writes into the workspace: one slot for each set-point or key. And its checks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ...kernels.equations.graph import Mixed
from ...kernels.sparse.sparse import join
from ...models.core.group import Path, at
from ..engine import header
from ..engine.assembly import Assembly
from ..engine.circuit_numbers import OF_THE_MATRIX
from .derivation import ByPython, Derivation
from .plan import Values, parameter_path
from .script import Change

UNFIT_REMEDY = "Keep its sign and keep it from zero, or open it and close another instead."
_FEW_PROBES = 32  # solutions of the network: so few that the Thevenin matrices are kept exact


class Changes:
    def __init__(self, assembly: Assembly) -> None:
        self.assembly, self.case, self.plan = assembly, assembly.case, assembly.plan
        pokes = assembly.coupling.pokes
        exact = assembly.companion.emt or len(np.unique(pokes[:, 0])) <= _FEW_PROBES
        self._refactor = header.REWIRE | (header.FACTORISE if exact else header.RESCALE)

    def add_events(self) -> None:
        for trial in self.plan.trials:
            errors = [self._objection(trial.owner, own, trial.alone) for own in trial.both()]
            if errors[0] and all(errors):
                raise InputError(*errors[0], self.case.place(trial.event))
        script = self.assembly.script
        for name, event in self.case.events.items():
            values = {key: script.number(name, "set", key) for key in event.set or ()}
            if values:
                script.add_changes(name, self.of(values, self.case.place(name)))

    def of(self, values: Mapping[str, np.ndarray], place: str) -> list[Change]:
        """For new values, each (1, 1 or scenarios)."""
        changes = []
        for key, value in values.items():
            owner, rest, path = parameter_path(self.case, key)
            if path is None:
                slot = self.assembly.setpoint(owner, ".".join(rest), place)
                changes.append(Change(slot, value, 0))
                continue
            if path not in self.plan.spans.get(owner, ()):
                raise InputError(f"{key} is fixed in this run", f"Add {key!r} to controls.", place)
            in_matrix = not self._home(owner)[0].feeds[path].isdisjoint(OF_THE_MATRIX)
            dirties = header.DERIVE | header.PREPARE | self._refactor * in_matrix
            changes.append(Change(self.slot(owner, path), value, dirties))
        return changes

    def check(self, values: Mapping[str, float], x: np.ndarray, place: str) -> None:
        """Refuse values that do not go with those which the keys have in the lane `x`."""
        new: dict[str, Values] = {}
        for key, value in values.items():
            owner, _, path = parameter_path(self.case, key)
            if path is not None:
                new.setdefault(owner, {})[path] = np.array([[value]], float)
        for owner, own in new.items():
            now = {path: np.array([[x[self.slot(owner, path)]]]) for path in self.plan.spans[owner]}
            if error := self._objection(owner, now | own, own):
                raise InputError(*error, place)

    def slot(self, owner: str, path: Path) -> int:
        derivation, member = self._home(owner)
        return int(derivation.slots(("parameter", *path))[member])

    def _home(self, owner: str) -> tuple[Derivation, int]:
        part, member = self.assembly.network.where[owner.casefold()]
        return self.assembly.derivations.of(part), member

    def _objection(self, owner: str, values: Values, new: Values) -> tuple[str, str] | None:
        """The cause and the remedy, if an element cannot take `values`, of which some are `new`."""
        key = ".".join((owner, *self.plan.words[owner, [*new][-1]]))
        try:
            moved = self._validate(owner, values, new)
        except InputError as error:
            return f"{error.place}: {error.cause}", error.remedy
        if not self._fits(owner, values):
            cause = f"the new {key} needs another circuit or other equations than the old"
            return cause, UNFIT_REMEDY
        if moved and not self._has_effect(owner, values, new):
            setpoints = listing(self.assembly.setpoints(owner))
            remedy = f"Its set-points are {setpoints}." if setpoints else "Change it in the case."
            return f"{key} has no effect once the run has started", remedy
        return None

    def _validate(self, owner: str, values: Values, new: Values) -> bool:
        """Hold the values to the element's own rules. True if any new one is not the first."""
        derivation, member = self._home(owner)
        elements, choice = derivation.part.group.variants.get(member, ([self.case[owner]], [0]))
        table, moved = join([np.array([choice], float), *values.values()]), False
        for form, *row in (np.unique(table, axis=1) if table.shape[1] > 1 else table).T.tolist():
            own, element = dict(zip(values, row)), elements[int(form)]
            self.case.changed(owner, {self.plan.words[owner, p]: own[p] for p in own}, element)
            moved = moved or any(own[path] != at(element, path) for path in new)
        return moved

    def _has_effect(self, owner: str, values: Values, new: Values) -> bool:
        derivation, member = self._home(owner)
        kinds = set().union(*(derivation.feeds[path] for path in new))
        if "parameter" in kinds or not isinstance(derivation, ByPython):
            return bool(kinds)
        bound = list(derivation.bound)
        before, after = (derivation.numbers_at(member, own, bound) or {} for own in ({}, values))
        return any(np.any(before[key] != after[key]) for key in bound)

    def _fits(self, owner: str, values: Values) -> bool:
        """Whether the element keeps its circuit, and its device each choice of equations."""
        derivation, member = self._home(owner)
        units = [u for u in self.assembly.units_of(derivation.part) if owner in u.names]
        system = units[0].system if units else None
        leaves = system.graph.support(guard.node for guard in system.guards) if system else []
        keys: list[Any] = [system.graph.leaves[leaf] for leaf in leaves if system]
        wanted = [key[:3] for key in keys if key[:3] in derivation.varying]
        if (numbers := derivation.numbers_at(member, values, wanted)) is None:
            return False
        if not (system and (wanted or any(key[1:] in values for key in keys))):
            return True
        row = units[0].names.index(owner)

        def value(key: Any) -> Any:
            if key[:3] in numbers:
                return np.atleast_2d(
                    np.imag(numbers[key[:3]]) if key[3] else np.real(numbers[key[:3]])
                )
            first = np.atleast_2d(units[0].value(key))
            return values.get(key[1:], first[[row if len(first) > 1 else 0]])

        try:
            return system.applies(value)
        except Mixed:
            return False
