"""Reads PSS/E DYR files. Each model's class says what its record means: see `models.record`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ....errors import InputError, listing, warn
from ....models.core.catalogue import kinds
from ....models.core.element import Element
from ....models.core.parameters import Model
from ....models.core.record import Attachment, Record, Recorded, RecordError, record_models
from ....text import read_text
from ...impossible import WARNED, warn_of_impossible
from ...validation import Locate
from ..transmission import Table
from .fields import number_of, plain, split, text_of

_USER_HEADER = 6  # IC IT NI NC NS NV, between a USRMDL record's name and its values
_UNIT_KINDS = ("generator", "machine", "converter", "compensator")


class Entry(NamedTuple):
    """A record as it is written."""

    model: str
    bus: str
    id: str
    values: list[str]
    line: int
    lines: list[int]  # of each value


def attach(data: Table, locate: Locate, path: Path, skip_unknown: bool) -> tuple[Table, Locate]:
    """The data of a network, with its generators turned into the units that a DYR file gives."""
    entries, known = list(_entries(path)), record_models()
    if not entries:
        raise InputError(
            "the file has no records", "Check that it is the one you meant.", str(path)
        )
    _report_unknown(path, [entry for entry in entries if entry.model not in known], skip_unknown)
    units = _Units(data, path)
    found = [
        (attachment, entry, known[entry.model])
        for entry in entries
        if entry.model in known
        for attachment in units.read(entry, known[entry.model])
    ]
    skipped = {f"gen_{e.bus}_{e.id}".casefold() for e in entries if e.model not in known}
    orphans = []
    for attachment, entry, cls in sorted(found, key=lambda item: bool(item[0].slot)):
        if attachment.slot and units.kind_of[attachment.unit] == "generator":
            if attachment.unit.casefold() not in skipped:
                cause = f"{entry.model} is a control of {attachment.unit}, which has no model"
                raise InputError(cause, "Add its machine or converter record.", units.place(entry))
            orphans.append(f"{entry.model} of {attachment.unit}")
        else:
            units.put(attachment, entry, cls)
    _report_impossible(units, found)
    if orphans:
        warn(f"{path}: left out with the units that they control: {listing(orphans)}.")
    static = [n for n, unit in units.data.get("generator", {}).items() if unit.get("closed", True)]
    if static:
        warn(f"{path}: netted as load, having no machine record: {listing(static)}.")
    return units.data, lambda where: units.locate(where) or locate(where)


def _entries(path: Path) -> Iterator[Entry]:
    fields: list[str] = []
    lines: list[int] = []
    for number, line in enumerate(plain(read_text(path)).split("\n"), 1):
        if line.lstrip().startswith(("@!", "//")):
            continue
        own, ended = split(line)
        if "'" in own or '"' in own:
            remedy = "Put a model's name between two quotes."
            raise InputError("a quote is not closed", remedy, f"{path}, line {number}")
        if fields and own[:1] == [""]:
            own = own[1:]  # a comma that follows the last value of the line before
        fields += own
        lines += [number] * len(own)
        if ended and fields:
            yield _entry(path, [text_of(field) for field in fields], lines)
            fields, lines = [], []
    if fields and fields != ["Q"]:
        remedy = "End each record with a slash. If the file was cut short, copy it again."
        raise InputError("the last record does not end", remedy, f"{path}, line {lines[0]}")


def _entry(path: Path, fields: list[str], lines: list[int]) -> Entry:
    if len(fields) < 3 or number_of(fields[1] or "0") is not None:
        remedy = "A record is a bus, a model's name in quotes, an identifier, values and a slash."
        place = f"{path}, line {lines[0]}, field 2"
        raise InputError(f"{' '.join(fields[:3])[:40]} does not start a record", remedy, place)
    bus, model, unit, first = fields[0], fields[1].upper(), fields[2] or "1", 3
    if model == "USRMDL" and len(fields) > 3:
        model, first = fields[3].upper(), 4 + _USER_HEADER
    elif model.startswith("USR"):  # other user-written models name themselves in a later field
        model = next((f.upper() for f in fields[2:6] if len(f) > 2 and f[0].isalpha()), model)
    bus = bus.lstrip("0") if bus.isdecimal() else bus
    return Entry(model, bus, unit, fields[first:], lines[0], lines[first:])


def _report_unknown(path: Path, entries: list[Entry], skip: bool) -> None:
    if not entries:
        return
    counts = Counter(entry.model for entry in entries).most_common()
    names = listing([f"{name} ({count})" for name, count in counts], len(counts))
    if not skip:
        raise InputError(
            f"these models are not known: {names}",
            "Define them with --models FILE.py, or run without them by --skip-unknown-models"
            " (skip_unknown_models=True in Python). `tieline models` lists those that exist.",
            f"{path}, line {entries[0].line}",
        )
    warn(f"{path}: running without these unknown models: {names}.")


def _report_impossible(units: "_Units", found: list[tuple[Attachment, Entry, Any]]) -> None:
    """Warn of each unit's impossible data, and note in the case that they may stay."""
    faults = [
        (units.locate([own.kind, own.unit, fault.key]), own.unit, fault)
        for own, _, cls in found
        if issubclass(cls, Element)
        for fault in cls.model_construct(**own.keys).impossible()
    ]
    warn_of_impossible(faults)
    for _, name, fault in faults:
        units.data.setdefault(WARNED, {}).setdefault(name, []).append(fault.cause)


class _Units:
    """A copy of a case's data, as the records change it."""

    def __init__(self, data: Table, path: Path) -> None:
        self.path, self.data = path, {str(key).lower(): value for key, value in data.items()}
        self.kind_of: dict[str, str] = {}
        for kind in _UNIT_KINDS:
            if isinstance(tables := self.data.get(kind), Mapping):
                self.data[kind] = {name: _table(unit) for name, unit in tables.items()}
                self.kind_of |= dict.fromkeys(tables, kind)
        self._units = {str(name).casefold(): name for name in self.kind_of}
        self._branches = {
            str(name).casefold(): name
            for kind in ("line", "transformer")
            if isinstance(self.data.get(kind), Mapping)
            for name in self.data[kind]
        }
        self._sources: dict[tuple[Any, ...], tuple[Entry, type[Recorded]]] = {}

    def place(self, entry: Entry, index: int | None = None, name: str = "") -> str:
        if index is None or index >= len(entry.lines):
            return f"{self.path}, line {entry.line}"
        field = f"{entry.model} value {index + 1}" + (f" ({name.upper()})" if name else "")
        return f"{self.path}, line {entry.lines[index]}, {field}"

    def _unit(self, bus: str, unit: str) -> str:
        name = self._units.get(f"gen_{bus}_{unit}".casefold())
        if name is None:
            stem = f"gen_{bus}_".casefold()
            there = [self._units[key][len(stem) :] for key in self._units if key.startswith(stem)]
            remedy = f"That bus has {listing(there)}." if there else "That bus has none."
            remedy += " Check that the RAW and DYR files belong together."
            raise InputError(f"the network has no generator {unit} on bus {bus}", remedy)
        return name

    def _branch(self, first: str, second: str, circuit: str) -> tuple[str, str]:
        for kind in ("line", "transformer"):
            for end, buses in (("from", f"{first}_{second}"), ("to", f"{second}_{first}")):
                if name := self._branches.get(f"{kind}_{buses}_{circuit}".casefold()):
                    return name, end
        cause = f"the network has no branch {circuit} between buses {first} and {second}"
        raise InputError(cause, "Correct the record, or give 0 for both buses.")

    def read(self, entry: Entry, cls: type[Recorded]) -> list[Attachment]:
        try:
            record = Record(entry.bus, entry.id, entry.values, self._unit, self._branch)
            return cls.from_record(record)
        except RecordError as error:
            names = cls.record_fields()
            name = names[error.index] if error.index < len(names) else ""
            place = self.place(entry, error.index, name)
            raise InputError(error.cause, error.remedy, place) from None
        except InputError as error:
            place = f"{self.place(entry)}, {entry.model}"
            raise InputError(error.cause, error.remedy, place) from None

    def put(self, attachment: Attachment, entry: Entry, cls: type[Recorded]) -> None:
        name, slot, keys, kind = attachment
        old = self.kind_of[name]
        where: tuple[Any, ...] = (name, slot) if slot else (name,)
        if where in self._sources:
            other = self._sources[where][0]
            cause = f"{name} already has {other.model} from line {other.line}"
            raise InputError(cause, f"Remove that record or this {entry.model}.", self.place(entry))
        table = self.data[old][name]
        if not slot:
            kept = kinds()["generator"].model_fields.keys() & cls.model_fields.keys()
            table = {k: v for k, v in self.data[old].pop(name).items() if k in kept} | keys
            self.data.setdefault(kind, {})[name], self.kind_of[name] = table, kind
        elif slot not in _class_of(old, table).model_fields:
            cause = f"{entry.model} cannot control {name}, which is a {table.get('model', old)}"
            raise InputError(cause, "Remove the record, or change the unit's.", self.place(entry))
        elif slot == "limiters":
            where = (name, slot, len(table.get(slot, ())))
            table[slot] = [*table.get(slot, ()), keys]
        else:
            table[slot] = keys
        self._sources[where] = entry, cls

    def locate(self, path: Sequence[Any]) -> str:
        """The record that a key came from; "" if it is the network's."""
        for depth in (4, 3, 2):
            if len(path) >= depth and (source := self._sources.get(tuple(path[1:depth]))):
                entry, cls = source
                key, names = (path[depth] if len(path) > depth else None), cls.record_fields()
                if key in names:
                    return self.place(entry, names.index(key), str(key))
                if depth > 2 or key not in kinds()["generator"].model_fields:
                    return self.place(entry)
        return ""


def _table(unit: Any) -> Table:
    if hasattr(unit, "to_table"):
        return unit.to_table()
    if not isinstance(unit, Mapping):
        raise InputError(f"expected a table of keys, not {unit!r}", "Write it as [generator.Name].")
    return {str(key).lower(): value for key, value in unit.items()}


def _class_of(kind: str, table: Table) -> Any:
    cls = kinds()[kind]
    if not (issubclass(cls, Model) and cls.family):
        return cls
    return Model.registry[cls.family].get(str(table.get("model")).upper(), cls)
