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
_IS_NOMINAL = 1e-3
_NO_LAG_S = 1e-7  # stands in for a time constant of zero


class Oscillation(NamedTuple):
    hertz: float
    unit: Unit
    member: int
    matrix: np.ndarray  # the device's state matrix

    def place(self) -> str:
        """The device, and the part of it that takes the largest part in the oscillation."""
        roots, shapes = np.linalg.eig(self.matrix)
        mode = abs(roots.imag - math.tau * self.hertz).argmin()
        state = abs(shapes[:, mode] * np.linalg.pinv(shapes)[mode]).argmax()
        part = self.unit.system.label(self.unit.system.states[state]).rpartition(".")[0]
        return ".".join(filter(None, [self.unit.names[self.member], part]))


def fastest_oscillation(engine: Engine, scenario: int = 0) -> Oscillation | None:
    units = [u for u in engine.assembly.units if u.members and len(u.system.states) > 1]
    found = (_fastest_of(engine, unit, scenario) for unit in units)
    return max(found, key=lambda oscillation: oscillation.hertz, default=None)


def _fastest_of(engine: Engine, unit: Unit, scenario: int) -> Oscillation:
    states, jacobian = unit.system.states, unit.stepping.scheme.jacobian
    rows = [i for i, row in enumerate(jacobian) for _ in row]
    columns = [j for row in jacobian for j in row]
    nodes = [
        *(state.mass for state in states),
        *(node for row in jacobian for node in row.values()),
    ]
    values = engine.start.evaluate(unit, nodes)[..., scenario]
    values = np.where(np.isfinite(values), values, 0.0)
    masses, slopes = values[: len(states)], values[len(states) :]
    matrices = np.zeros((len(unit), len(states), len(states)))
    matrices[:, rows, columns] = (slopes / np.where(masses == 0, _NO_LAG_S, masses)[rows]).T
    roots = np.linalg.eigvals(matrices)
    rings = abs(roots.real) < _RINGS_BELOW * abs(roots)
    # A flux's offset, as in a rotor at rest, turns at nominal frequency in the phasors' frame.
    # Phasor mode does not claim to follow offsets.
    rings &= abs(roots.imag / engine.timing.omega - 1) > _IS_NOMINAL
    hertz = np.where(rings, roots.imag, 0.0).max(axis=1) / math.tau
    member = int(hertz.argmax())
    return Oscillation(float(hertz[member]), unit, member, matrices[member])


def warn_of_fast_devices(engine: Engine, scenario: int = 0) -> None:
    step = engine.timing.step
    if step <= _FOLLOWS_ALL_S:
        return
    fastest = fastest_oscillation(engine, scenario)
    if fastest and fastest.hertz * step * STEPS_PER_CYCLE > 1:
        better = round_down(1 / (_ADVISED * fastest.hertz))
        warn(
            f"{fastest.place()} can oscillate at about {fastest.hertz:.3g} Hz, which a step of"
            f" {step:g} s cannot follow. If that matters to the study, use {better:g} s."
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
        usual, fastest = engine.timing.step, fastest_oscillation(engine)
        parts = math.ceil(usual * _ADVISED * fastest.hertz) if fastest else 1
        return case.set({"simulation.step_s": usual / max(parts, 1)})
    return case
