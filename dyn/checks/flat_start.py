"""Whether a case stays where it starts, once its events are left out.

An unbalanced machine's torque has a ripple in the steady state. So it is the highest and the lowest
value of each two cycles that must stay as they were in the first two.
"""

from __future__ import annotations

import glob
import re

import numpy as np

from ...cases.case import Case
from ...errors import noting_warnings
from ..engine.engine import Engine

_FLAT_PU, _FLAT_SPEED_PU = 1e-3, 1e-4
_OF_DEVICES = ("speed_pu", "torque_pu", "efd_pu", "pm_pu", "vdc_pu")
_OF_BUSES = re.compile(r"v\w+_rms_pu")
_WINDOW_CYCLES, _FEWEST_WINDOWS = 2, 3
_LONGEST_S = {"emt": 2.0, "phasor": 20.0}
_MOST_STEPS = 20_000  # or as many as the run's own: a surge study's step is lengthened to fit


def flat_start(run: Engine) -> tuple[bool, str]:
    """The answer for the case of a run, and a sentence that gives it."""
    case, timing = run.case, run.timing
    if timing.mode == "emt" and case.simulation.start == "zero":
        return False, "The case starts from rest, as it asks to, and not from a steady state."
    window_s = _WINDOW_CYCLES / case.frequency_hz
    length_s = min(timing.steps * timing.step, _LONGEST_S[timing.mode])
    length_s = max(length_s, _FEWEST_WINDOWS * max(window_s, timing.step))
    step = max(timing.step, length_s / max(timing.steps, _MOST_STEPS))
    with noting_warnings(silent=True):
        engine = Engine(_undisturbed(case, step, length_s), _watched(run), log_entries=16)
    moved = _largest_moves(engine, max(1, round(window_s / step)))
    if engine.failed()[0]:
        return False, f"The case does not start flat: with no event, {engine.failure().cause}."
    for event in engine.events():
        if event.action != "note":
            what = f"{event.name} acts at {event.time_s:.6g} s ({event.action}: {event.reason})"
            return False, f"The case does not start flat: with no event, {what}."
    allowed = [_FLAT_SPEED_PU if name.endswith("speed_pu") else _FLAT_PU for name in engine.names]
    if not len(moved) or moved.max() < 1e-6:
        return True, f"The case starts flat: with no event, nothing moves in {length_s:.3g} s."
    worst = int((moved / allowed).argmax())
    flat = bool(moved[worst] <= allowed[worst])
    return flat, (
        f"The case {'starts' if flat else 'does not start'} flat: with no event,"
        f" {engine.names[worst]} moves by {moved[worst]:.2g} pu in {length_s:.3g} s."
    )


def _undisturbed(case: Case, step: float, length_s: float) -> Case:
    timing = {"step_s": step, "t_end_s": length_s, "record_step_s": None}
    changes = {f"simulation.{key}": value for key, value in timing.items()}
    return case.set(changes | {f"`{name}`.enabled": False for name in case.events})


def _watched(run: Engine) -> list[str]:
    """Each conductor's RMS voltage at each bus, and the devices' main signals."""
    names = [
        f"{name}.{quantity}"
        for unit in run.assembly.units
        if unit.members is not None
        for quantity in _OF_DEVICES
        if quantity in unit.system.signals
        for name in unit.names
    ]
    at_buses = (signal.name for signal in run.assembly.signals.matching("*.v*_rms_pu"))
    for name in at_buses:
        owner, _, quantity = name.rpartition(".")
        if owner in run.case and run.case[owner].kind == "bus" and _OF_BUSES.fullmatch(quantity):
            names.append(name)
    return [glob.escape(name) for name in names]


def _largest_moves(engine: Engine, window: int) -> np.ndarray:
    moved, first = np.zeros(len(engine.names)), None
    for end in range(window, engine.timing.steps + 1, window):
        values = engine.advance(end)[:, 0]
        if engine.failed()[0]:
            break
        bounds = np.array([values.min(axis=1), values.max(axis=1)])
        first = bounds if first is None else first
        moved = np.maximum(moved, abs(bounds - first).max(axis=0))
    return moved
