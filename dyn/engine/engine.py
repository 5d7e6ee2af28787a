"""A case, or many variants of it, set up and ready to step."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from ...cases.case import Case
from ...errors import SolutionError
from ...kernels.codegen.in_python import PythonKernels, run_calls
from ...kernels.tapes import pivots
from ...kernels.tapes.workspace import in_blocks
from ...models.core.group import ScenariosDiffer, Variants
from ...results.store.run import FiredEvent
from ..events import script
from ..events.changes import Changes
from ..settings import Timing
from . import header
from .assembly import Assembly
from .delays import rings_of
from .joint import Joint
from .loop import TURNS, Lanes, integrate
from .operating_point import check_dynamic_data, operating_point
from .program import SNAP, Program
from .stages import stages_of
from .start import Start
from .verdicts import Verdicts

F = TypeVar("F", bound=Callable[..., Any])


# Setting up adds to graphs that all threads share. Stepping needs no lock.
_setting_up = threading.RLock()


def _one_at_a_time(method: F) -> F:
    @wraps(method)
    def locked(*arguments: Any, **options: Any) -> Any:
        with _setting_up:
            return method(*arguments, **options)

    return cast(F, locked)


def _give_up(x: np.ndarray) -> None:
    x[header.FAILED_AT] = np.inf


class Engine:
    """Raises `ScenariosDiffer` if the variants cannot run together."""

    @_one_at_a_time
    def __init__(
        self,
        case: Case,
        record: Sequence[str] | None,
        *,
        variants: Mapping[str, Variants] | None = None,
        scenarios: int = 1,
        lanes: int = 1,
        switched: Collection[str] = (),
        settable: tuple[str, ...] = (),
        log_entries: int = 0,
    ) -> None:
        """`switched` and `settable` are what a caller may work or change between steps."""
        variants = variants or {}
        self.case, self.scenarios, self.lanes = case, scenarios, lanes
        self.timing = timing = Timing.of(case)
        check_dynamic_data(case)
        flow = operating_point(case, variants, scenarios, timing.warp)
        if not flow.solved.all():
            raise ScenariosDiffer(flow.solved) if flow.solved.any() else flow.failure()
        assembly = Assembly(case, flow, timing, variants, settable, record, lanes, switched)
        self.assembly, self.changes = assembly, Changes(assembly)
        self.changes.add_events()
        self.names = [signal.name for signal in assembly.recorded]
        self.reached = -1  # the last step that has been taken

        self.start = Start(assembly.network, timing.warp, scenarios)
        self.start.fit(assembly.units, assembly.closed)
        self._verdicts = Verdicts(assembly, timing)
        joint = Joint(assembly.space, assembly.units, self.start)
        rings, delays = rings_of(assembly.units, self.start, timing, assembly.plan)
        x = self._initial_state()
        self._python = PythonKernels((len(x), lanes), _give_up)
        self.program = self._program(delays, joint)
        blocks = in_blocks(x, lanes)
        self.state = Lanes(
            blocks,
            in_blocks(rings, lanes),
            np.zeros((len(blocks), lanes, log_entries, 2)),
            np.zeros_like(blocks[0]),
            np.zeros(assembly.poles.parts, np.int64),
            np.zeros(1, np.int64),
        )

    def _initial_state(self) -> np.ndarray:
        assembly, start, step = self.assembly, self.start, self.timing.step
        for unit in assembly.units:
            unit.put(assembly.space, start.fields(unit))
        x = assembly.space.values(self.scenarios)
        if not start.at_rest:
            assembly.companion.start(x, start.voltages, start.currents, start.omega)
        x[[header.UNSETTLED_AT, header.INEXACT_AT, header.HIGH_AT]] = np.inf
        x[[header.FROM_LAST, header.ACTIVE, header.LENIENCY]] = 1.0
        x[header.NOMINAL], x[header.DAMP_UNTIL] = step, SNAP * step
        x[header.DIRTY], x[header.ARMED] = header.PREPARE, assembly.script.waiting
        # The step of no length at the start hands its method on to the first real one.
        x[header.FITTED_TO] = start.abrupt_at(assembly.units)
        method = np.where(x[header.FITTED_TO], header.SECOND_HALF, header.TRAPEZOID)
        x[header.METHOD] = header.DISTURBED if start.at_rest else method
        return x

    def _program(self, delays: np.ndarray, joint: Joint) -> Program:
        assembly, timing = self.assembly, self.timing
        block_steps = timing.steps * -(-self.scenarios // self.lanes)
        stages = stages_of(assembly, block_steps, joint, self._python)
        self._calls = [call for stage in stages for call in stage]  # owns the code
        rules, actions = assembly.script.tables()
        angles = timing.omega * timing.step * np.arange(TURNS)
        return Program(
            timing.mode == "emt",
            assembly.companion.tuning is not None,
            any(unit.stepping.scheme.kinked for unit in assembly.units),
            timing.step,
            timing.omega,
            np.array([(address, code.ctypes.data) for address, code in self._calls], np.int64),
            np.cumsum([0, *map(len, stages)]),
            assembly.coupling.pokes,
            assembly.coupling.readings,
            *pivots.multipliers(assembly.companion.factors),
            assembly.poles.table,
            assembly.poles.anchors,
            assembly.poles.charged,
            rules,
            actions,
            np.flatnonzero(rules[:, script.MARGIN] >= 0),
            delays,
            np.array(assembly.space.live, np.int64),
            self._verdicts.gauges,
            np.array([assembly.slot_of(signal) for signal in assembly.recorded], np.int64),
            np.stack([np.cos(angles), np.sin(angles)], axis=1),
        )

    def resume(self) -> None:
        """Bring the circuits into line with keys that have been written from a saved state."""
        first, last = self.program.stages[header.RESUMPTION : header.RESUMPTION + 2]
        for x in self.state.x if last > first else ():
            run_calls(self._calls[first:last], x)
        self._python.raise_any()

    def advance(self, to_step: int) -> np.ndarray:
        """Step up to `to_step`; the samples on the way, shaped (signals, scenarios, rows)."""
        every = self.timing.every
        rows = to_step // every - self.reached // every
        out = np.empty((len(self.names), len(self.state.x) * self.lanes, rows))
        integrate(self.program, self.state, self.reached + 1, to_step + 1, every, out)
        self._python.raise_any()
        self.reached = to_step
        return out[:, : self.scenarios]

    def run_blocks(self, blocks: slice, room: np.ndarray) -> np.ndarray:
        """Take some blocks of lanes on to the end. Their samples go into `room`."""
        x, rings, log, *shared = self.state
        state = Lanes(x[blocks], rings[blocks], log[blocks], *shared)
        first, last = self.reached + 1, self.timing.steps + 1
        integrate(self.program, state, first, last, self.timing.every, room)
        self._python.raise_any()
        return room[:, : self.scenarios - blocks.start * self.lanes]

    def slot(self, slot: int, within: slice = slice(None)) -> np.ndarray:
        """A slot's present value in each scenario, or in some."""
        blocks, lanes = np.divmod(np.arange(self.scenarios)[within], self.lanes)
        return self.state.x[blocks, slot, lanes]

    def _slots_of(self, scenario: int) -> Callable[[int], Any]:
        block, lane = divmod(scenario, self.lanes)
        return self.state.x[block, :, lane].__getitem__

    def failed(self, within: slice = slice(None)) -> np.ndarray:
        return self._verdicts.failed(partial(self.slot, within=within))

    def failure(self, scenario: int = 0) -> SolutionError:
        """Why a scenario that has `failed` did."""
        return self._verdicts.failure(self._slots_of(scenario))

    def suspect(self, within: slice = slice(None)) -> np.ndarray:
        """Which scenarios have `doubts`. A sweep asks this of thousands, and `doubts` of these."""
        return self._verdicts.suspect(partial(self.slot, within=within))

    def doubts(self, scenario: int = 0) -> list[str]:
        """Why a scenario's result is suspect, each with its place and time. None if it is sound."""
        return self._verdicts.doubts(self._slots_of(scenario))

    def events(self, scenario: int = 0) -> list[FiredEvent]:
        log = self.state.log[divmod(scenario, self.lanes)]
        return self.assembly.script.fired(log[: int(self.slot(header.LOGGED)[scenario])])
