"""A unit is a group of like devices, with its records in the workspace."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ...kernels.codegen.emitter import Width
from ...kernels.codegen.jit import vector_width
from ...kernels.equations.graph import Real
from ...kernels.tapes.workspace import Workspace
from ...models.core.device import Device
from ...models.core.network import Form
from ...models.core.tracing import Channel, Members
from .device_kernels import Kernels, reporting_kernels, stepping_kernels

FormOf = Callable[[str, str, Channel], Form]


class Unit:
    def __init__(
        self,
        device: Device,
        names: Sequence[str],
        value: Callable[[Any], Real],
        form: FormOf,
        members: Members | None = None,
    ) -> None:
        """`value` gives parameters and facts, `form` a port's channel. Meters have no `members`."""
        self.device, self.system, self.names = device, device.system, names
        self.value, self.members = value, members
        self._form, self._forms = form, dict[Hashable, Form]()
        self.wanted: dict[str, None] = {}  # the signals to report, in order
        self.sources: dict[Hashable, list[tuple[Unit, int, str]]] = {}  # of each signal it reads
        self.level = 0  # it reads units of lower levels only, unless they read each other

    def __len__(self) -> int:
        return len(self.names)

    def form(self, port: str, quantity: str, channel: Channel) -> Form:
        key = (port, quantity, channel)
        if key not in self._forms:
            self._forms[key] = self._form(*key)
        return self._forms[key]

    def place_of(self, member: int) -> str:
        return self.members.place(member) if self.members else self.names[member]

    def target(self, field: Any, member: int) -> str:
        """The name in a member's field; its own for None, and a literal name as it is."""
        if field is None or isinstance(field, str):
            return field or self.names[member]
        assert self.members is not None
        return self.members.group.column(field.path)[member]

    def place(self, space: Workspace) -> None:
        """Take room for the records, and fill in the parameters."""
        self.stepping: Kernels = stepping_kernels(self.device)
        self.reporting = reporting_kernels(self.device, tuple(sorted(self.wanted)))
        self.fields = self.reporting.fields
        count, lanes = len(self), space.lanes
        # A single run packs its instances into the vectors; a sweep has its scenarios there.
        packed = 1 if lanes > 1 else min(vector_width(), 1 << (count - 1).bit_length())
        self.width = Width(lanes * packed, lanes)
        records, size = -(-count // packed), len(self.fields) * packed
        space.new(-space.size % packed)
        first = space.size
        space.new(records * size, live=True)
        padded = np.arange(records * packed)
        self._origins, self._stride = first + padded // packed * size + padded % packed, packed
        self._filler = np.minimum(padded, count - 1)
        self.code = np.array([first * lanes, records, size * lanes], np.int32)
        self.put(space, {key: self.value(key) for key in self.keys("parameter", "given")}, "device")
        if ("real",) in self.fields:
            space.put(self.slots(("real",)), np.ones((count, 1)))

    def keys(self, *kinds: str) -> list[Any]:
        return [key for key in self.fields if key[0] in kinds]  # type: ignore[index]

    def slots(self, key: Hashable) -> np.ndarray:
        """Where each member keeps a field."""
        return self._origins[: len(self)] + self.fields[key] * self._stride

    def put(self, space: Workspace, fields: Mapping[Hashable, Any], tag: str = "") -> None:
        """Give fields their first values, each of which broadcasts to (members, scenarios)."""
        alike: dict[tuple[int, ...], list[Hashable]] = {}
        for key, value in fields.items():
            alike.setdefault(getattr(value, "shape", ())[-1:] or (1,), []).append(key)
        for width, keys in alike.items():
            values = np.empty((len(keys), len(self), *width))
            for row, key in zip(values, keys):
                row[...] = fields[key]
            offsets = np.array([self.fields[key] for key in keys])[:, None] * self._stride
            values = values if len(self) == len(self._filler) else values[:, self._filler]
            space.put(self._origins + offsets, values.reshape(-1, *width), tag)

    def calls(self, name: str) -> list[tuple[int, np.ndarray]]:
        """The address and the code of each kernel of this name."""
        tables = (kernels.addresses(self.width) for kernels in (self.stepping, self.reporting))
        return [(table[name], self.code) for table in tables if name in table]
