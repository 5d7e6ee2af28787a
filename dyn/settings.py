"""How a run goes: the case's [simulation] table, and the options that override it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..cases.case import Case
from ..errors import InputError
from ..limits import check_limit

_USUAL_END_S = {"emt": 1.0, "phasor": 10.0}
_EMT_STEP_S = 50e-6
_FEWEST_PER_CYCLE = 8  # steps, in EMT


def with_options(
    case: Case,
    *,
    mode: str | None = None,
    t_end: float | None = None,
    step: float | None = None,
    record: str | Iterable[str] | None = None,
    record_step: float | None = None,
    loads: str | Sequence[str] | None = None,
    events: Iterable[Mapping[str, Any]] = (),
) -> Case:
    """The case with the options of a run written into it, so that it alone can repeat the run."""
    events = [events] if isinstance(events, Mapping) else list(events)
    options: dict[str, Any] = {"mode": mode, "t_end_s": t_end, "step_s": step, "loads": loads}
    options |= {
        "record": [record] if isinstance(record, str) else record,
        "record_step_s": record_step,
    }
    changes = {f"simulation.{key}": value for key, value in options.items() if value is not None}
    if mode is not None and case.simulation.mode not in (None, str(mode).strip().lower()):
        changes = {"simulation.step_s": None} | changes  # the case's step is for the case's mode
    case = case.add({"event": events}) if events else case
    case = case.set(changes) if changes else case
    return with_keys_stated(case, [key for own in case.events.values() for key in own.set or ()])


def with_keys_stated(case: Case, keys_to_set: Iterable[str]) -> Case:
    """State the keys that events set and elements only imply, such as a source's frequency."""
    for key in keys_to_set:
        with suppress(InputError):  # a wrong key is refused later, with its event's place
            owner, rest = case.split_key(key)
            if owner in case and len(rest) == 1 and getattr(case[owner], rest[0], 0) is None:
                keys = case[owner].restated(rest[0], case.frequency_hz)
                case = case.set({f"{owner}.{own}": value for own, value in keys.items()})
    return case


class Timing(NamedTuple):
    mode: str
    step: float
    steps: int
    every: int  # steps per recorded sample
    omega: float
    follows_frequency: bool = False

    @staticmethod
    def of(case: Case) -> Timing:
        table, cycle = case.simulation, 1 / case.frequency_hz
        mode = table.mode or "emt"
        step = table.step_s or (_EMT_STEP_S if mode == "emt" else cycle / 2)
        end = table.t_end_s or _USUAL_END_S[mode]
        if mode == "emt" and step > cycle / _FEWEST_PER_CYCLE:
            raise InputError(
                f"a step of {step:g} s cannot follow a waveform of {case.frequency_hz:g} Hz",
                "Use about 50e-6 s in EMT, or the phasor mode.",
                "simulation",
            )
        if step > end:
            raise InputError(
                f"the step of {step:g} s is longer than the run", "Check both.", "simulation"
            )
        check_limit("steps", end / step, "simulation")
        every = max(1, round((table.record_step_s or step) / step))
        steps = math.ceil(end / (step * every) - 1e-6) * every
        return Timing(mode, step, steps, every, math.tau / cycle, table.follow_frequency)

    @property
    def samples(self) -> int:
        return self.steps // self.every + 1

    @property
    def time(self) -> np.ndarray:
        return np.arange(self.samples) * (self.step * self.every)

    def warp(self, omega: np.ndarray) -> np.ndarray:
        """The angular frequency at which a steady sinusoid sees the integrator's reactances."""
        if self.mode != "emt":
            return omega if self.follows_frequency else np.full_like(omega, self.omega)
        warped = self.omega * np.tan(omega * self.step / 2) / math.tan(self.omega * self.step / 2)
        return np.where(omega == self.omega, self.omega, warped)

    def summary(self) -> dict[str, Any]:
        return {"mode": self.mode, "step_s": self.step, "t_end_s": self.steps * self.step}
