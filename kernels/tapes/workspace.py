"""The one array that compiled kernels work on: a row per slot, a column per lane.

A lane is a scenario. A complex number takes two slots in a row, and is known by the first.
"""

from typing import Any

import numpy as np

ZERO, ONE, MINUS_ONE = 0, 2, 4  # real or complex
RESERVED = 6


class Workspace:
    def __init__(self, lanes: int, header: int = RESERVED) -> None:
        self.lanes, self.size = lanes, header
        self.live: list[tuple[int, int]] = []  # the ranges that a step changes
        self.entries: list[tuple[np.ndarray, np.ndarray]] = []
        self.put([ONE, MINUS_ONE], np.array([[1.0], [-1.0]]))

    def new(self, count: int, *, pairs: bool = False, live: bool = False) -> np.ndarray:
        """Slots that start at zero."""
        first, self.size = self.size, self.size + count * (1 + pairs)
        if live and count:
            joined = self.live and self.live[-1][1] == first
            self.live.append((self.live.pop()[0] if joined else first, self.size))
        return np.arange(first, self.size, 1 + pairs)

    def put(self, slots: Any, values: Any) -> None:
        """Give slots their first values, shaped (slots, 1 or scenarios)."""
        slots, values = np.ravel(slots), np.atleast_2d(values)
        if np.iscomplexobj(values):
            self.entries.append((slots + 1, values.imag))
        self.entries.append((slots, values.real))

    def constants(self, values: np.ndarray, *, pairs: bool = False) -> np.ndarray:
        slots = self.new(len(values), pairs=pairs)
        self.put(slots, values if pairs else values.real)
        return slots

    def values(self, scenarios: int) -> np.ndarray:
        """Every slot's first value, shaped (slots, scenarios)."""
        x = np.zeros((self.size, scenarios))
        for slots, values in self.entries:
            x[slots] = values
        return x


def in_blocks(values: np.ndarray, lanes: int) -> np.ndarray:
    """(rows, scenarios) as (blocks, rows, lanes); the last scenario fills the last block."""
    rows, scenarios = values.shape
    blocks = -(-scenarios // lanes)
    room = np.empty(blocks * rows * lanes + 8)
    skip = -room.ctypes.data % 64 // 8  # a vector should not straddle two cache lines
    out = room[skip : skip + blocks * rows * lanes].reshape(blocks, rows, lanes)
    whole = (blocks - 1) * lanes
    out[:-1] = values[:, :whole].reshape(rows, blocks - 1, lanes).transpose(1, 0, 2)
    out[-1] = values[:, np.minimum(np.arange(whole, whole + lanes), scenarios - 1)]
    return out
