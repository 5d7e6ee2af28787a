"""The case: everything that describes a study, validated and immutable."""

from __future__ import annotations

import json
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from importlib import import_module
from types import MappingProxyType
from typing import Any, cast

import numpy as np

from ..errors import InputError, suggest
from ..models.core.catalogue import kind_named, kinds
from ..models.core.element import Bus, Element
from ..models.core.group import Group, at, grouped, name_fields
from ..models.core.parameters import Parameters
from ..text import PathLike
from . import waveform  # noqa: F401 (it registers its kind)
from .event import Event
from .impossible import WARNED, refuse_impossible
from .settings import FORMAT, Header, Simulation, Table, tables
from .validation import Locate, element_of, keys_of, lowered, nowhere, place_of, validated


class Case(Mapping[str, Element]):
    """A mapping of names, in any letter case, to buses, elements and events.

    `Case(data)` takes what a case file holds, as nested dictionaries.
    """

    warnings: tuple[str, ...] = ()  # those of reading it, which a run keeps with its result

    def __init__(self, data: Mapping[str, Any], locate: Locate = nowhere) -> None:
        data = lowered(data, (), locate)
        self._locate = locate
        self._elements: dict[str, Element] = {}
        self._names: dict[str, str] = {}
        self.tables: dict[str, Any] = {}
        top = {key: data.pop(key) for key in keys_of(Header) if key in data}
        self.header = validated(Header, top, (), locate)
        if self.header.format > FORMAT:
            cause = f"the case is in format {self.header.format}, and this tieline reads {FORMAT}"
            raise InputError(cause, "Upgrade tieline.", locate(["format"]))
        warned = data.pop(WARNED, {})
        self._extend(data, None if "format" in top else warned)
        self._check()

    def _extend(self, data: Mapping[str, Any], tolerated: Mapping[str, Any] | None) -> None:
        """`tolerated` has, by element, the impossible data to let pass; None is all of them."""
        locate = self._locate
        for key, content in data.items():
            if key == "event":
                self._add_events(content)
            elif key in tables():
                table = lowered(content, (key,), locate)
                self.tables[key] = validated(tables()[key], table, (key,), locate)
            elif kind_named(key):
                if not isinstance(content, Mapping):
                    remedy = f"Write each one as [{key}.Name]."
                    raise InputError(f"each {key} needs a name", remedy, locate([key]))
                made: dict[int, Element] = {}  # a reader may give one table to many elements
                for name, table in list(content.items()):
                    if (element := made.get(id(table))) is None:
                        element = made[id(table)] = element_of(key, str(name), table, locate)
                        if tolerated is not None:
                            refuse_impossible(str(name), element, locate, tolerated.get(name, ()))
                    self._add(str(name), element)
            else:
                known = [*keys_of(Header), *tables(), *kinds(), "network", "dynamics"]
                raise InputError(f"unknown key {key}", suggest(key, known), locate([key]))

    def _add_events(self, events: Any) -> None:
        if isinstance(events, Mapping) or not isinstance(events, Iterable):
            remedy = "Start each event with [[event]]."
            raise InputError("events must be a list", remedy, self._locate(["event"]))
        count = len(self.of_kind("event"))
        for k, table in enumerate(events):
            table = lowered(table, ("event", k), self._locate)
            name = str(table.pop("name", f"event_{count + k + 1}"))

            def locate(path: Sequence[Any], k: int = k) -> str:
                return self._locate(["event", k, *path[2:]])

            self._add(name, element_of("event", name, table, locate))

    def _add(self, name: str, element: Element) -> None:
        taken = self._names.get(folded := name.casefold())
        if taken is not None or not name.strip() or folded in tables():
            other = f"{self[taken].kind}.{taken}" if taken else "the case's own table"
            cause = f"the name is taken by {other}" if name.strip() else "the name is empty"
            place = place_of((element.kind, name), self._locate)
            raise InputError(cause, "Names are unique across a case, in any letter case.", place)
        self._names[folded], self._elements[name] = name, element

    def _check(self) -> None:
        """Group the elements, and make sure that each name in them names something."""
        buses = self.of_kind("bus")
        self.bus_names = list(buses)
        self.bus_kv = np.array([bus.kv for bus in buses.values()], float)
        index = {name.casefold(): k for k, name in enumerate(buses)}
        self.groups: list[Group] = grouped(self._elements)
        for group in self.groups:
            for path, kind in name_fields(group.members[0]):
                known = index if kind == "bus" else self._names
                found = [known.get(name.casefold()) for name in group.column(path)]
                if kind not in ("", "bus"):
                    found = [n if n and self[str(n)].kind == kind else None for n in found]
                if None in found:
                    name = group.names[found.index(None)]
                    raise self._unknown(at(self[name], path), kind, (self[name].kind, name), path)
                if kind == "bus":
                    group.targets[path] = np.array(found, np.int64)
        for key, table in self.tables.items():
            for path, kind in name_fields(table):
                if at(table, path).casefold() not in (index if kind == "bus" else self._names):
                    raise self._unknown(at(table, path), kind, (key,), path)
        for name, event in self.events.items():
            if event.after is not None and not isinstance(self[event.after], Event):
                raise self._unknown(event.after, "event", ("event", name), ("after",))
            chain = [name]
            while (cause := getattr(self[chain[-1]], "after", None)) is not None:
                if self.name(cause) in chain:
                    remedy = "Give one of them at_s or when."
                    cause = f"it never fires: {' waits for '.join([*chain, cause])}"
                    raise InputError(cause, remedy, self.place(name))
                chain.append(self.name(cause))
            if isinstance(self.get(event.open or event.close or ""), Bus):
                remedy = "Switch the elements on it instead."
                raise InputError("a bus cannot be opened or closed", remedy, self.place(name))

    def _unknown(self, name: str, kind: str, owner: tuple[str, ...], path: Any) -> InputError:
        key = str(path[-1] if isinstance(path[-1], str) else path[0]).removesuffix("_bus")
        known = self.of_kind(kind) if kind else self
        cause = f"{key} = {name!r} is no {kind or 'element'} of this case"
        return InputError(cause, suggest(name, known), place_of(owner, self._locate, [key]))

    def place(self, name: str) -> str:
        """Where an element was declared, for a message."""
        return place_of((self[name].kind, self.name(name)), self._locate)

    def name(self, name: str) -> str:
        """A name as the case spells it."""
        try:
            return self._names[str(name).casefold()]
        except KeyError:
            raise InputError(f"the case has no {name}", suggest(str(name), self)) from None

    def __getitem__(self, name: str) -> Any:
        return self._elements[self._names[str(name).casefold()]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._elements)

    def __len__(self) -> int:
        return len(self._elements)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"<Case {self.title!r}: {len(self.bus_names)} buses, {len(self)} names>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Case, (self.to_dict(),)

    def __copy__(self) -> Case:
        twin = object.__new__(Case)
        twin.header, twin._locate, twin.tables = self.header, self._locate, dict(self.tables)
        twin._elements, twin._names = dict(self._elements), dict(self._names)
        twin.warnings = self.warnings
        return twin

    def of_kind(self, kind: str) -> Mapping[str, Any]:
        return MappingProxyType({n: e for n, e in self._elements.items() if e.kind == kind})

    @cached_property
    def events(self) -> Mapping[str, Event]:
        return self.of_kind("event")

    @property
    def title(self) -> str:
        return self.header.title

    @property
    def frequency_hz(self) -> float:
        return self.header.frequency_hz

    @property
    def base_mva(self) -> float:
        return self.header.base_mva

    @property
    def simulation(self) -> Simulation:
        return self.tables.get("simulation") or Simulation.model_validate({})

    def split_key(self, key: str) -> tuple[str, tuple[str, ...]]:
        """The element or table that "G1.exciter.ka" starts with ("" for the top), and the rest."""
        parts = key.replace("`", "").split(".")
        for count in range(len(parts) - 1, 0, -1):
            head = ".".join(parts[:count]).casefold()
            if head in self._names or head in tables():
                return self._names.get(head, head), tuple(part.lower() for part in parts[count:])
        if len(parts) > 2 and parts[0].lower() in kinds():
            return self.split_key(".".join(parts[1:]))
        if len(parts) > 1:
            raise InputError(f"the case has no {parts[0]}", suggest(parts[0], self), key)
        if key.lower() not in keys_of(Header):
            raise InputError(f"{key} is not a key", "Write it as Name.key, as in Zs.z_ohm.")
        return "", (key.lower(),)

    def changed(
        self, owner: str, changes: Mapping[tuple[str, ...], Any], old: Parameters | None = None
    ) -> Any:
        """An element or a table with some keys changed, by their paths. None removes a key."""
        try:
            return self._changed(owner, changes, old)
        except InputError:
            # The element may say the same in other keys, as mva and pf for p_mw and q_mvar.
            element = old or self.get(owner)
            for key, *deeper in changes if isinstance(element, Element) else ():
                if not deeper and getattr(element, key, 0) is None:
                    restated = cast(Element, element).restated(key, self.frequency_hz)
                    first: dict[tuple[str, ...], Any] = {(k,): v for k, v in restated.items()}
                    if first:
                        return self._changed(owner, {**first, **changes}, old)
            raise

    def _changed(
        self, owner: str, changes: Mapping[tuple[str, ...], Any], old: Parameters | None
    ) -> Any:
        old = old or (self.header if not owner else self.tables.get(owner))
        table = (old or self.get(owner) or Table()).to_table()
        for path, value in changes.items():
            _put(table, path, value.tolist() if hasattr(value, "tolist") else value, owner)
        if owner in self._elements:
            element = element_of(self[owner].kind, owner, table)
            refuse_impossible(owner, element, nowhere, [f.cause for f in self[owner].impossible()])
            return element
        return validated(
            tables()[owner] if owner else Header, table, [owner] if owner else [], nowhere
        )

    def set(self, changes: Mapping[str, Any]) -> Case:
        """A case with other values: `case.set({"Zs.z_ohm": 30})`. None removes a key."""
        by_owner: dict[str, dict[tuple[str, ...], Any]] = {}
        for key, value in changes.items():
            owner, path = self.split_key(key)
            by_owner.setdefault(owner, {})[path] = value
        return self.with_forms({owner: self.changed(owner, own) for owner, own in by_owner.items()})

    def with_forms(self, forms: Mapping[str, Any]) -> Case:
        """A case with what `changed` has given in place of the old."""
        twin = copy(self)
        for owner, new in forms.items():
            if not owner:
                twin.header = new
            else:
                (twin._elements if owner in self._elements else twin.tables)[owner] = new
        twin._check()
        return twin

    def add(self, data: Mapping[str, Any]) -> Case:
        """A case with more in it: `case.add({"load": {"Pump": {...}}, "event": [{...}]})`."""
        twin = copy(self)
        twin._locate = nowhere
        twin._extend(lowered(data, (), nowhere), {})
        twin._check()
        added = twin._names.keys() - self._names.keys()
        twin._locate = partial(_locate_unless_added, self._locate, added)
        return twin

    def without(self, *names: str) -> Case:
        """A case without some elements or events."""
        twin = copy(self)
        for name in {self.name(name) for name in names}:
            del twin._elements[name], twin._names[name.casefold()]
        twin._check()
        return twin

    def to_dict(self) -> dict[str, Any]:
        """What a case file would hold; `Case(case.to_dict())` is the same case."""
        data: dict[str, Any] = self.header.to_table() | {"format": FORMAT}
        for name, element in self._elements.items():
            if element.kind == "event":
                data.setdefault("event", []).append({"name": name, **element.to_table()})
            else:
                data.setdefault(element.kind, {})[name] = element.to_table()
        return data | {key: table.to_table() for key, table in self.tables.items()}

    def diagram(self, out: PathLike | None = None, show: bool = False) -> Any:
        """Draw the one-line diagram, to a PNG, SVG or PDF file or a window. Returns the figure."""
        from ..results.plots.style import deliver
        from .diagram.diagram import draw

        return deliver(lambda: draw(self), out, show)

    def save(self, path: PathLike) -> None:
        """Write the case as TOML, with nothing lost."""
        import_module(".formats.writer", __package__).write_case(self, path)

    @cached_property
    def json(self) -> str:
        return json.dumps(self.to_dict(), ensure_ascii=False)


def _locate_unless_added(locate: Locate, added: Container[str], path: Sequence[Any]) -> str:
    """What was added after the file was read has no line in it."""
    return "" if len(path) > 1 and str(path[1]).casefold() in added else locate(path)


def _put(table: Any, path: tuple[str, ...], value: Any, owner: str) -> None:
    key: Any = path[0]
    if isinstance(table, list) and key.isdecimal() and 0 < int(key) <= len(table):
        key = int(key) - 1  # entries of a list count from 1
    elif not isinstance(table, dict):
        raise InputError(f"there is nothing called {key} there", "Check the key.", owner)
    elif key == "set" and len(path) > 1:
        targets = table.setdefault(key, {})
        wanted = ".".join(path[1:])
        targets[next((name for name in targets if name.lower() == wanted), wanted)] = value
        return
    if len(path) > 1:
        _put(
            table[key] if isinstance(key, int) else table.setdefault(key, {}),
            path[1:],
            value,
            owner,
        )
    elif value is None and isinstance(table, dict):
        table.pop(key, None)
    else:
        table[key] = value
