"""A unit is a group of like devices, with its records in the workspace."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ...kernels.equations.graph import Real
from ...kernels.tapes.workspace import Workspace
from ...models.core.circuit import Circuit
from ...models.core.device import Device
from ...models.core.network import Form
from ...models.core.tracing import Channel, Members
from .device_kernels import Kernels, reporting_kernels, stepping_kernels
from .records import Records

FormOf = Callable[[str, str, Channel], Form]


class Unit(Records):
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
        self.rated_by: tuple[Circuit, np.ndarray] | None = None  # a meter's part and members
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
        count = len(self)
        self.lay_out(space, count, self.reporting.fields, live=True)
        self.put(space, {key: self.value(key) for key in self.keys("parameter", "given")})
        if ("real",) in self.fields:
            space.put(self.slots(("real",)), np.ones((count, 1)))

    def calls(self, name: str) -> list[tuple[int, np.ndarray]]:
        """The address and the code of each kernel of this name."""
        tables = (kernels.addresses(self.width) for kernels in (self.stepping, self.reporting))
        return [(table[name], self.code) for table in tables if name in table]
