"""The oscillations inside devices, such as a shaft's, and the step that they need.

They are the eigenvalues of each device's own equations at the start, with its inputs held.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...cases.case import Case
from ...errors import SolutionError, noting_warnings, warn
from ...models.lines.bergeron import round_down
from ..engine.engine import Engine
from ..engine.units import Unit
from .resonance import STEPS_PER_CYCLE

# With so many steps to its cycle, the trapezoidal rule lowers a frequency by 0.2 %. A shaft rings
# for hundreds of cycles, so it needs more of them than a network does.
_ADVISED = 40
_RINGS_BELOW = 0.1  # damping ratio
_FOLLOWS_ALL_S = 2e-4  # no device's control or mechanics is too fast for this step
_NO_LAG_S = 1e-7  # stands in for a time constant of zero


class Oscillation(NamedTuple):
    hertz: float
    device: str


def fastest_oscillation(engine: Engine, scenario: int = 0) -> Oscillation:
    units = [u for u in engine.assembly.units if u.members and len(u.system.states) > 1]
    return max((_fastest_of(engine, u, scenario) for u in units), default=Oscillation(0.0, ""))


def _fastest_of(engine: Engine, unit: Unit, scenario: int) -> Oscillation:
    states, jacobian = unit.system.states, unit.stepping.scheme.jacobian
    cells = [(i, j) for i, row in enumerate(jacobian) for j in row]
    nodes = [*(state.mass for state in states), *(jacobian[i][j] for i, j in cells)]
    values = np.nan_to_num(engine.start.evaluate(unit, nodes)[..., scenario], posinf=0, neginf=0)
    masses, slopes = values[: len(states)], values[len(states) :]
    matrices = np.zeros((len(unit), len(states), len(states)))
    for (i, j), slope in zip(cells, slopes):
        matrices[:, i, j] = slope / np.where(masses[i] == 0, _NO_LAG_S, masses[i])
    roots = np.linalg.eigvals(matrices)
    rings = abs(roots.real) < _RINGS_BELOW * abs(roots)
    hertz = np.where(rings, roots.imag, 0.0).max(axis=1) / math.tau
    return Oscillation(float(hertz.max()), unit.names[int(hertz.argmax())])


def warn_of_fast_devices(engine: Engine, scenario: int = 0) -> None:
    step = engine.timing.step
    if step <= _FOLLOWS_ALL_S:
        return
    hertz, device = fastest_oscillation(engine, scenario)
    if hertz * step * STEPS_PER_CYCLE > 1:
        warn(
            f"{device} can oscillate at about {hertz:.3g} Hz, which a step of {step:g} s cannot"
            f" follow. If that matters to the study, use {round_down(1 / (_ADVISED * hertz)):g} s."
        )


def with_step_for_shafts(case: Case) -> Case:
    """If no phasor step is given, one that follows the shafts: a whole part of the usual one."""
    table = case.simulation
    shafts = (getattr(group.members[0], "shaft", None) for group in case.groups)
    if table.mode != "phasor" or table.step_s is not None or not any(shafts):
        return case
    # The run itself names the lack of a steady state. In a sweep, other scenarios may have one.
    with suppress(SolutionError), noting_warnings(silent=True):
        engine = Engine(case.set({"simulation.t_end_s": None}), [])
        usual = engine.timing.step
        parts = math.ceil(usual * _ADVISED * fastest_oscillation(engine).hertz)
        return case.set({"simulation.step_s": usual / max(parts, 1)})
    return case
