"""A case, or many variants of it, set up and ready to step."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from ...cases.case import Case
from ...errors import SolutionError
from ...kernels.tapes.players import player, unrolled
from ...kernels.tapes.tape import Tape
from ...kernels.tapes.workspace import in_blocks
from ...limits import check_limit
from ...models.core.group import ScenariosDiffer, Variants
from ...results.store.run import FiredEvent
from ..events import script
from ..events.changes import Changes, changing_parameters
from ..settings import Timing
from . import header
from .assembly import Assembly
from .loop import TURNS, Lanes, integrate
from .operating_point import check_dynamic_data, operating_point
from .program import Program
from .start import Start

_DIVERGED = 1e6  # times nominal for a voltage; a state may reach its square
_MOST_UNSETTLED = 100  # steps whose iteration may fail before the scenario counts as unsolved
# A short tape that runs for long is compiled. A longer one would take seconds to compile.
_STEPS_TO_UNROLL, _LONGEST_UNROLLED = 40_000, 2000
_RING_GAP = 9

Call = tuple[int, np.ndarray]
F = TypeVar("F", bound=Callable[..., Any])


# Setting up adds to graphs that all threads share. Stepping needs no lock.
_setting_up = threading.RLock()


def _one_at_a_time(method: F) -> F:
    @wraps(method)
    def locked(*arguments: Any, **options: Any) -> Any:
        with _setting_up:
            return method(*arguments, **options)

    return cast(F, locked)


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
        changing = changing_parameters(case, settable)
        assemble = partial(
            Assembly,
            case,
            flow,
            timing,
            changing=changing,
            record=record,
            lanes=lanes,
            switched=switched,
        )
        self.assembly = assembly = assemble(variants)
        self.changes = Changes(assembly, variants, scenarios, assemble)
        self.changes.add_events()
        self.names = [signal.name for signal in assembly.recorded]
        self.reached = -1  # the last step that has been taken

        x, rings, delays = self._initial_state()
        self.program = self._program(delays)
        blocks = in_blocks(x, lanes)
        self.state = Lanes(
            blocks,
            in_blocks(rings, lanes),
            np.zeros((len(blocks), lanes, log_entries, 2)),
            np.zeros_like(blocks[0]),
            np.zeros(assembly.poles.parts, np.int64),
            np.zeros(1, np.int64),
        )

    def _initial_state(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        assembly, space, step = self.assembly, self.assembly.space, self.timing.step
        self.start = start = Start(assembly.network, self.timing.warp, self.scenarios)
        first = space.values(1, ("poles",))
        start.fit(assembly.units, {key: first[slots] for key, slots in assembly.closed.items()})
        rings, delays, used = [np.zeros((0, self.scenarios))], [np.zeros((0, 5), np.int64)], 0
        for unit in assembly.units:
            fields = start.fields(unit)
            unit.put(space, fields)
            for k, delay in enumerate(unit.system.delays):
                longest = max(fields["seconds", k].max(), delay.longest)
                length = 1 << (math.ceil(longest / step) + 1).bit_length()
                check_limit(
                    "memory_bytes", 8 * length * len(unit) * self.scenarios, unit.place_of(0)
                )
                ago = ((np.arange(length) - length) * step)[:, None, None]
                past = start.evaluate(unit, [delay.past], past=ago)[0]
                if k in unit.device.playbacks:
                    wave, begins = unit.device.playbacks[k]
                    past = wave(ago + fields["seconds", k] - start.evaluate(unit, [begins])[0])
                # Rings a power of two apart would all compete for one set of the cache.
                past = np.pad(past, ((0, _RING_GAP), (0, 0), (0, 0)))
                rings.append(past.transpose(1, 0, 2).reshape(-1, self.scenarios))
                starts = used + len(past) * np.arange(len(unit))
                slots = [unit.slots((key, k)) for key in ("source", "seconds", "delayed")]
                delays.append(np.stack([*slots, starts, 0 * starts + length - 1], axis=1))
                used += len(past) * len(unit)
        x = space.values(self.scenarios)
        if not start.at_rest:
            assembly.companion.start(x, start.voltages, start.currents, start.omega)
        x[header.NOMINAL], x[header.FROM_LAST], x[header.UNSETTLED_AT] = step, 1.0, np.inf
        x[header.ACTIVE] = x[header.RELAXATION] = 1.0
        x[header.DIRTY], x[header.ARMED] = header.PREPARE, assembly.script.waiting
        # The step of no length at the start hands its method on to the first real one.
        x[header.METHOD] = header.DISTURBED if start.at_rest else header.TRAPEZOID
        return x, np.concatenate(rings), np.concatenate(delays)

    def _program(self, delays: np.ndarray) -> Program:
        assembly, space, timing = self.assembly, self.assembly.space, self.timing
        coupling, units = assembly.coupling, assembly.units

        played: dict[Tape, Call] = {}
        busy = timing.steps * -(-self.scenarios // self.lanes) >= _STEPS_TO_UNROLL
        each_step = (coupling.history, coupling.solve, coupling.refine, coupling.finish)

        def play(*tapes: Tape) -> list[Call]:
            for tape in tapes:
                if len(tape) and tape not in played:
                    code = tape.code(self.lanes, space.size)
                    worth_it = busy and tape in each_step and len(code) <= _LONGEST_UNROLLED
                    own = unrolled(code, self.lanes, tape.scratch) if worth_it else None
                    played[tape] = own or player(self.lanes), code
            return [played[tape] for tape in tapes if len(tape)]

        def run(kernel: str, level: int | None = None) -> list[Call]:
            return [call for u in units if level in (None, u.level) for call in u.calls(kernel)]

        reports = [
            c for k, link in enumerate(assembly.links) for c in (*play(link), *run("report", k))
        ]
        stages = {
            header.FACTOR: play(assembly.companion.factor.tape, assembly.pole_states),
            header.PROBE: play(coupling.probe),
            header.PREPARATION: run("prepare"),
            header.HISTORY: play(coupling.history),
            header.ADVANCE: run("advance"),
            header.SOLVE: play(coupling.solve),
            header.CORRECT: run("correct"),
            header.REFINE: play(coupling.refine),
            header.BEGIN: run("begin"),
            header.FINISH: play(coupling.finish),
            header.OBSERVE: [*reports, *run("observe"), *play(assembly.nudges)],
        }
        self._calls = [
            call for stage in range(header.STAGES) for call in stages[stage]
        ]  # owns the code
        rules, actions = assembly.script.tables()
        states = [unit.slots(key) for unit in units for key in unit.keys("state")]
        voltages, node_kv = assembly.companion.voltages, assembly.network.node_kv
        bounded = np.concatenate([voltages, *states])
        angles = timing.omega * timing.step * np.arange(TURNS)
        return Program(
            timing.mode == "emt",
            timing.step,
            timing.omega,
            np.array([(address, code.ctypes.data) for address, code in self._calls], np.int64),
            np.cumsum([0, *(len(stages[stage]) for stage in range(header.STAGES))]),
            coupling.pokes,
            coupling.readings,
            assembly.poles.table,
            assembly.poles.anchors,
            rules,
            actions,
            np.flatnonzero(rules[:, script.MARGIN] >= 0),
            delays,
            np.array(space.live, np.int64),
            bounded,
            _DIVERGED * np.concatenate([node_kv, np.full(len(bounded) - len(node_kv), _DIVERGED)]),
            np.array([assembly.slot_of(signal) for signal in assembly.recorded], np.int64),
            np.stack([np.cos(angles), np.sin(angles)], axis=1),
        )

    def advance(self, to_step: int) -> np.ndarray:
        """Step up to `to_step`; the samples on the way, shaped (signals, scenarios, rows)."""
        every = self.timing.every
        rows = to_step // every - self.reached // every
        out = np.empty((len(self.names), len(self.state.x) * self.lanes, rows))
        integrate(self.program, self.state, self.reached + 1, to_step + 1, every, out)
        self.reached = to_step
        return out[:, : self.scenarios]

    def run_blocks(self, blocks: slice, room: np.ndarray) -> np.ndarray:
        """Take some blocks of lanes on to the end. Their samples go into `room`."""
        x, rings, log, *shared = self.state
        state = Lanes(x[blocks], rings[blocks], log[blocks], *shared)
        first, last = self.reached + 1, self.timing.steps + 1
        integrate(self.program, state, first, last, self.timing.every, room)
        return room[:, : self.scenarios - blocks.start * self.lanes]

    def slot(self, slot: int, within: slice = slice(None)) -> np.ndarray:
        """A slot's present value in each scenario, or in some."""
        blocks, lanes = np.divmod(np.arange(self.scenarios)[within], self.lanes)
        return self.state.x[blocks, slot, lanes]

    def failed(self, within: slice = slice(None)) -> np.ndarray:
        diverged, unsettled = (self.slot(k, within) for k in (header.FAILED_AT, header.UNSETTLED))
        return (diverged > 0) | (unsettled > _MOST_UNSETTLED)

    def failure(self, scenario: int = 0) -> SolutionError:
        """Why a scenario that has `failed` did."""
        time, slot = (self.slot(k)[scenario] for k in (header.FAILED_AT, header.FAILED_SLOT))
        if time == 0:
            time = self.slot(header.UNSETTLED_AT)[scenario]
            return SolutionError(
                f"from {time:.6g} s on, the network has no solution",
                "The voltage may have collapsed under constant-power loads or converters. "
                "Check them, or try a shorter step.",
            )
        places = [
            f"{unit.place_of(member)} ({unit.system.label(unit.system.states[key[1]])})"
            for unit in self.assembly.units
            for key in unit.keys("state")
            for member in np.flatnonzero(unit.slots(key) == slot).tolist()
        ]
        nodes = np.flatnonzero(self.assembly.companion.voltages == slot)
        place = places[0] if places else self.assembly.network.name_of(nodes[0])
        return SolutionError(
            f"the run diverged by {time:.6g} s, first at {place}",
            "A control may be unstable, a resistance negative, or the step too long for a loop."
            " Check the data there, or try a shorter step.",
        )

    def suspect(self, within: slice = slice(None)) -> np.ndarray:
        """Which scenarios have `doubts`. A sweep asks this of thousands, and `doubts` of these."""
        return self.slot(header.UNSETTLED, within) > 0

    def doubts(self, scenario: int = 0) -> list[str]:
        """Why a scenario's result is suspect, each with its place and time. None if it is sound."""
        one = slice(scenario, scenario + 1)
        if not self.suspect(one)[0]:
            return []
        reasons = []
        if count := int(self.slot(header.UNSETTLED, one)[0]):
            first = self.slot(header.UNSETTLED_AT, one)[0]
            reasons.append(
                f"the iteration did not converge in {count} steps, the first at {first:.6g} s"
            )
        return reasons

    def events(self, scenario: int = 0) -> list[FiredEvent]:
        log = self.state.log[divmod(scenario, self.lanes)]
        return self.assembly.script.fired(log[: int(self.slot(header.LOGGED)[scenario])])
