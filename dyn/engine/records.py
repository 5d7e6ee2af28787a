"""Room in the workspace for like things that one kernel works on: a record of fields for each."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ...kernels.codegen.emitter import Width
from ...kernels.codegen.jit import vector_width
from ...kernels.tapes.workspace import Workspace


class Records:
    def lay_out(
        self, space: Workspace, count: int, fields: Mapping[Hashable, int], *, live: bool
    ) -> None:
        """`fields` gives each key its place in a record. A step may change `live` records."""
        self.fields, self._count, lanes = fields, count, space.lanes
        # A single run packs its instances into the vectors; a sweep has its scenarios there.
        packed = 1 if lanes > 1 else min(vector_width(), 1 << (count - 1).bit_length())
        self.width = Width(lanes * packed, lanes)
        records, size = -(-count // packed), len(fields) * packed
        space.new(-space.size % packed)
        first = space.size
        space.new(records * size, live=live)
        padded = np.arange(records * packed)
        self._origins, self._stride = first + padded // packed * size + padded % packed, packed
        self._filler = np.minimum(padded, count - 1)
        self.code = np.array([first * lanes, records, size * lanes], np.int32)

    def keys(self, *kinds: str) -> list[Any]:
        return [key for key in self.fields if key[0] in kinds]  # type: ignore[index]

    def slots(self, key: Hashable) -> np.ndarray:
        """Where each member keeps a field."""
        return self._origins[: self._count] + self.fields[key] * self._stride

    def put(self, space: Workspace, fields: Mapping[Hashable, Any]) -> None:
        """Give fields their first values, each of which broadcasts to (members, scenarios)."""
        alike: dict[tuple[int, ...], list[Hashable]] = {}
        for key, value in fields.items():
            alike.setdefault(getattr(value, "shape", ())[-1:] or (1,), []).append(key)
        for width, keys in alike.items():
            values = np.empty((len(keys), self._count, *width))
            for row, key in zip(values, keys):
                row[...] = fields[key]
            offsets = np.array([self.fields[key] for key in keys])[:, None] * self._stride
            values = values if self._count == len(self._filler) else values[:, self._filler]
            space.put(self._origins + offsets, values.reshape(-1, *width))
