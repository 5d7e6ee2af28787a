"""Repeats a run at another step, with the same samples and the same actions of its callback."""

from __future__ import annotations

import glob
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from operator import methodcaller
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np

from ...errors import TielineError, noting_warnings
from ...results.store.run import Run
from ...results.store.run_writer import RunWriter
from ..engine.engine import Engine
from ..events.callback import Control
from ..restart.state_file import SavedState
from ..restart.transfer import engine_from

Actions = dict[int, list[Callable[[Control], object]]]  # by the step after which they were taken

_MOST_IN_MEMORY = 1 << 24  # values of one rerun; more go to a temporary file
_BLOCK_VALUES, _BLOCK_SLOT_STEPS = 1 << 20, 1 << 27  # of output, and of work, between looks
_SAME = 1e-6  # of a signal's peak


class Recorder:
    """Stands in for a callback's `Control`, and notes its actions.

    A callback may keep a state or work equipment, so the reruns never call it.
    """

    def __init__(self, control: Control, engine: Engine) -> None:
        self._control, self._engine = control, engine
        self.actions: Actions = {}

    def __getitem__(self, signal: str) -> float:
        return self._control[signal]

    def __getattr__(self, name: str) -> Any:
        if name in ("close", "open", "set"):
            return partial(self._act, name)
        return getattr(self._control, name)

    def _act(self, name: str, *arguments: Any, **options: Any) -> None:
        def kept(value: Any) -> Any:  # the callback may use one dictionary again and again
            return {k: float(v) for k, v in value.items()} if isinstance(value, Mapping) else value

        action = methodcaller(
            name, *map(kept, arguments), **{k: kept(v) for k, v in options.items()}
        )
        action(self._control)
        self.actions.setdefault(self._engine.reached, []).append(action)


class Reruns:
    """Of the run that `engine` has made. Use it in `with`: long reruns go to temporary files."""

    def __init__(
        self,
        engine: Engine,
        state: SavedState | None,
        layout: Mapping[str, Any],
        actions: Actions,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        """`layout` has the options that the engine was made with."""
        self.engine, self.state, self.actions = engine, state, actions
        self._layout, self._progress = dict(layout), progress
        self.first_sample = 0 if state is None else (state.step - 1) // engine.timing.every + 1
        if state is not None:
            self._layout["switched"] = [*layout["switched"], *state.switched]
            self._layout["settable"] = tuple({*layout["settable"], *state.changed})
        self._folder: TemporaryDirectory[str] | None = None
        self._numbers = count()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder is not None:
            self._folder.cleanup()

    def start_from_zero_if_same(self, run: Run) -> None:
        """Leave a saved state aside if the case alone leads to it, so its errors are seen too."""
        state, self.state = self.state, None
        try:
            again = self.divided(1)
            pairs = ((run[name], again[name]) for name in run.signals)
            same = all(abs(a - b).max() <= _SAME * (abs(a).max() + 1) for a, b in pairs)
        except TielineError:
            same = False
        self.state = None if same else state

    def divided(self, parts: int) -> Run:
        """The run at a step that is so many times shorter."""
        timing = self.engine.timing
        state = self.state and _at_shorter_step(self.state, parts)
        actions = {step * parts: own for step, own in self.actions.items()}
        return self._run(timing.step / parts, timing.every * parts, timing.samples, state, actions)

    def multiplied(self, times: int) -> tuple[Run, int]:
        """The run at a step so many times longer, and how many samples lie between two of its."""
        timing = self.engine.timing
        every = int(np.lcm(times, timing.every))
        stride = every // timing.every
        samples = (timing.samples - 1) // stride + 1
        return self._run(timing.step * times, every // times, samples, None, {}), stride

    def _run(
        self, step: float, every: int, samples: int, state: SavedState | None, actions: Actions
    ) -> Run:
        names, interval = self.engine.names, step * every
        settings = {"step_s": step, "record_step_s": interval, "t_end_s": (samples - 1) * interval}
        case = self.engine.case.set({f"simulation.{key}": own for key, own in settings.items()})
        with noting_warnings(silent=True):
            engine = engine_from(state, case, [glob.escape(name) for name in names], **self._layout)
        samples -= self.first_sample
        writer = RunWriter(
            self._path(samples * len(names)),
            step_s=interval,
            samples=samples,
            signals=engine.names,
            metadata={},
            start_s=self.first_sample * interval,
        )
        try:
            self._stream(engine, writer, actions)
        except BaseException:
            writer.abandon("it failed")
            raise
        return writer.finish(engine.events())

    def _path(self, values: int) -> Path | None:
        if values <= _MOST_IN_MEMORY:
            return None
        self._folder = self._folder or TemporaryDirectory(prefix="tieline-check-")
        return Path(self._folder.name, f"{next(self._numbers)}.h5")

    def _stream(self, engine: Engine, writer: RunWriter, actions: Actions) -> None:
        timing, control = engine.timing, Control(engine)
        rows = max(16, _BLOCK_VALUES // (1 + len(engine.names)))
        block = max(16, min(rows * timing.every, _BLOCK_SLOT_STEPS // engine.state.x.size))
        for pause in sorted(
            {*range(engine.reached + block, timing.steps, block), *actions, timing.steps}
        ):
            first = engine.reached // timing.every + 1
            values = engine.advance(pause)[:, 0]
            if engine.failed()[0]:
                raise engine.failure()
            writer.append(values[:, max(self.first_sample - first, 0) :])
            for action in actions.get(pause, ()):
                action(control)
            if self._progress is not None:
                self._progress(pause, timing.steps)


def _at_shorter_step(state: SavedState, parts: int) -> SavedState:
    """The same instant, on a finer grid. The integrators take a change of step as it comes."""

    def resampled(past: np.ndarray) -> np.ndarray:
        places = np.arange((len(past) - 1) * parts + 1) / parts
        return np.interp(places, np.arange(len(past)), past)

    return replace(
        state,
        step=(state.step - 1) * parts + 1,
        step_s=state.step_s / parts,
        values=state.values | {": uniform": 0.0},
        histories={name: resampled(past) for name, past in state.histories.items()},
    )
