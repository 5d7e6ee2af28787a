"""Small-signal stability: eigenvalues, damping, participation factors and mode shapes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.linalg

from ...cases.case import Case
from ...cases.loading import load
from ...errors import warn
from ...text import PathLike
from ..engine.engine import Engine
from ..settings import with_options
from .linearisation import StateSpace, linearised

_AT_REST = 1e-4  # 1/s: a smaller eigenvalue is the freedom of the angle's reference, or of a trim
_SPEED = ".speed_pu"


class Modes:
    """One of each complex pair, and every real eigenvalue; the least damped come first.

    Attributes:
        eigenvalues: in 1/s. Those at zero come last, with a damping of NaN.
        frequency_hz, damping: of each; the damping is a ratio, negative for a mode that grows.
        participation: (modes, states), scaled so that each mode's largest is 1.
        states: their names. matrix: the state matrix.
    """

    def __init__(self, space: StateSpace, title: str = "") -> None:
        self.matrix, self.states, self.title = space.matrix, space.states, title
        values, left, right = scipy.linalg.eig(space.matrix, left=True)
        moving = abs(values) > _AT_REST
        damping = np.where(moving, -values.real / np.maximum(abs(values), _AT_REST), np.nan)
        order = np.lexsort((abs(values), damping))
        order = order[(values.imag[order] >= 0) | ~moving[order]]
        self.eigenvalues, self.damping = values[order], damping[order]
        self.frequency_hz = np.where(moving[order], self.eigenvalues.imag / math.tau, 0.0)
        self._right = right[:, order].T
        shares = abs(left[:, order].T * self._right)
        self.participation = shares / np.maximum(shares.max(axis=1, keepdims=True), 1e-300)

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @property
    def stable(self) -> bool:
        return not (self.damping < -1e-7).any()

    def participants(self, mode: int, least: float = 0.1) -> dict[str, float]:
        """The states that take at least this part in a mode, the largest first."""
        own = self.participation[mode]
        return {self.states[k]: float(own[k]) for k in np.argsort(-own) if own[k] >= least}

    def shape(self, mode: int) -> dict[str, complex]:
        """How each machine's speed swings in a mode, against the largest swing."""
        rows = [k for k, name in enumerate(self.states) if name.endswith(_SPEED)]
        swings = self._right[mode, rows]
        largest = swings[abs(swings).argmax()] if swings.any() else 1.0
        return {
            self.states[k].removesuffix(_SPEED): complex(s / largest) for k, s in zip(rows, swings)
        }

    def plot(self, out: PathLike | None = None, show: bool = False) -> Any:
        """The eigenvalues, and the shapes of the least damped swings. Returns the figure."""
        from ...results.plots.style import deliver
        from .mode_plot import draw

        return deliver(lambda: draw(self), out, show)

    def __repr__(self) -> str:
        return f"<Modes: {len(self.states)} states, {'stable' if self.stable else 'unstable'}>"


def modes(
    case: Case | PathLike | Mapping[str, Any], *, loads: str | Sequence[str] | None = None
) -> Modes:
    """The modes of the phasor equations about the power flow. Events play no part."""
    case = load(case)
    case = case.without(*(name for name, event in case.events.items()))
    if case.simulation.follow_frequency:
        warn("follow_frequency is for runs: the modes have reactances at nominal frequency")
        case = case.set({"simulation.follow_frequency": False})
    return Modes(linearised(Engine(with_options(case, mode="phasor", loads=loads), [])), case.title)
