"""The compiled time loop, for both modes.

The lanes of a block step together from sample to sample. A lane with an event in between takes
shorter steps of its own; the others run along, and are put back as they were. So every lane does
the same arithmetic as it would alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ...kernels.codegen.compiled import compiled, inner
from ...kernels.codegen.rows import fill_row, pass_on
from ..events import sequencer
from . import header as h
from . import health, stepping
from .program import SNAP, Program, run_stage
from .refresh import refresh

TURNS = 64  # the nominal angle is a product of one computed this often and one from a table
_MOST_PASSES = 20  # in which devices correct themselves one by one; then they are solved together


class Lanes(NamedTuple):
    """The state of a run. The first axis of the first three is the block."""

    x: np.ndarray  # (blocks, slots, lanes)
    rings: np.ndarray  # (blocks, past values, lanes)
    log: np.ndarray  # (blocks, lanes, entries, 2)
    saved: np.ndarray  # (slots, lanes)
    parents: np.ndarray
    stop: np.ndarray  # another thread may set it


@inner
def _plan(p: Program, x: np.ndarray, log: np.ndarray, n: int, cos: float, sin: float) -> bool:
    """Fire what is due, and choose each lane's step toward sample n. True if some lane waits."""
    waits = False
    for lane in range(x.shape[1]):
        if x[h.NOW, lane] == n * p.step or x[h.FAILED_AT, lane] > 0:
            waits |= x[h.FAILED_AT, lane] == 0
            x[h.TARGET, lane], x[h.ACTIVE, lane] = -1.0, 0.0
            continue
        sequencer.fire(p, x, lane, log)
        stepping.choose(p.emt, p.step, p.omega, x, lane, n)
        if x[h.TARGET, lane] == n * p.step:
            x[h.COS, lane], x[h.SIN, lane] = cos, sin
        if x[h.RAMPS, lane] > 0:
            sequencer.ramp(p.actions, x, lane)
        if p.retunes:
            x[h.DIRTY, lane] = int(x[h.DIRTY, lane]) | h.RESCALE
    return waits


@inner
def _copy(live: np.ndarray, source: np.ndarray, target: np.ndarray, first: int, last: int) -> None:
    for k in range(len(live)):
        for slot in range(live[k, 0], live[k, 1]):
            for lane in range(first, last):
                target[slot, lane] = source[slot, lane]


@inner
def _conclude(p: Program, x: np.ndarray, saved: np.ndarray, n: int) -> bool:
    """Keep each lane's step, or undo it. True once all have reached sample n."""
    arrived = True
    for lane in range(x.shape[1]):
        if x[h.FAILED_AT, lane] > 0:
            continue
        x[h.ACTIVE, lane] = 1.0
        if x[h.TARGET, lane] < 0 or sequencer.watch(p, x, saved, lane):
            _copy(p.live, saved, x, lane, lane + 1)
        else:
            stepping.accept(p.step, x, lane)
        if x[h.NOW, lane] == n * p.step:
            x[h.ROLLBACKS, lane] = 0
        else:
            arrived = False
    return arrived


@inner
def _outlook(x: np.ndarray) -> tuple[float, bool]:
    """Until when all lanes can take plain steps with no planning, and whether any may be undone."""
    calm_until, armed = np.inf, False
    for lane in range(x.shape[1]):
        if x[h.FAILED_AT, lane] == 0:
            plain = x[h.UNIFORM, lane] >= 3 and x[h.DEPTH, lane] >= 3 and x[h.RAMPS, lane] == 0
            plain = plain and x[h.LAST_METHOD, lane] == h.TRAPEZOID and x[h.DIRTY, lane] == 0
            calm_until = min(calm_until, x[h.NEXT_DUE, lane] if plain else -np.inf)
            armed |= x[h.ARMED, lane] > 0
    return calm_until, armed


@inner
def _recall(delays: np.ndarray, step: float, x: np.ndarray, rings: np.ndarray, n: int) -> None:
    """Read each delay between the samples around it, of which n - 1 is the latest."""
    per_step = 1 / step
    for lane in range(x.shape[1]):
        early = n * step - x[h.TIME, lane]
        for k in range(len(delays)):
            start, mask = delays[k, 3], delays[k, 4]
            back = (early + x[np.uint64(delays[k, 1]), lane]) * per_step - delays[k, 5]
            back = min(back, mask) if back > 1 else 1.0
            whole = int(back)
            newer = rings[np.uint64(start + ((n - whole) & mask)), lane]
            older = rings[np.uint64(start + ((n - whole - 1) & mask)), lane]
            x[np.uint64(delays[k, 2]), lane] = newer + (back - whole) * (older - newer)


@inner
def _remember(delays: np.ndarray, x: np.ndarray, rings: np.ndarray, n: int) -> None:
    for lane in range(x.shape[1]):
        for k in range(len(delays)):
            place = np.uint64(delays[k, 3] + (n & delays[k, 4]))
            rings[place, lane] = x[np.uint64(delays[k, 0]), lane]


@inner
def _take_step(calls: np.ndarray, stages: np.ndarray, x: np.ndarray) -> None:
    address = np.int64(x.ctypes.data)
    run_stage(calls, stages, h.HISTORY, address)
    run_stage(calls, stages, h.ADVANCE, address)
    run_stage(calls, stages, h.SOLVE, address)
    for passes in range(1, _MOST_PASSES + 1 if stages[h.CORRECT] < stages[h.CORRECT + 1] else 1):
        run_stage(calls, stages, h.CORRECT, address)
        pending = pass_on(x, h.PENDING, h.ACTIVE)
        if pending:
            run_stage(calls, stages, h.REFINE if passes < _MOST_PASSES else h.JOINT, address)
        if not pending or passes == _MOST_PASSES:
            if passes > 1:
                fill_row(x, h.ACTIVE, 1.0)
            break
    run_stage(calls, stages, h.FINISH, address)
    fill_row(x, h.KINKED, 0.0)
    run_stage(calls, stages, h.OBSERVE, address)


@inner
def _damp_kinks(step: float, x: np.ndarray) -> bool:
    """Damp the next step of each lane in which a device has met a corner. True if any has."""
    found = False
    for lane in range(x.shape[1]):
        if x[h.KINKED, lane] > 0 and x[h.LAST_METHOD, lane] != h.DISTURBED:
            stepping.damp(step, x, lane)
            found = True
    return found


@inner
def _record(recorded: np.ndarray, x: np.ndarray, out: np.ndarray, block: int, row: int) -> None:
    lanes = np.uint64(x.shape[1])  # unsigned indices spare the test for negative ones
    first = np.uint64(block) * lanes
    for lane in range(lanes):
        for k in range(len(recorded)):
            out[k, first + lane, np.uint64(row)] = x[np.uint64(recorded[k]), lane]


@compiled
def integrate(p: Program, state: Lanes, first: int, last: int, every: int, out: np.ndarray) -> None:
    """Reach the samples `first` to `last` - 1, of which 0 is the start.

    Each `every`-th is recorded in `out`, which is shaped (signals, scenarios, rows).
    """
    calls, stages, delays, recorded, step = p.calls, p.stages, p.delays, p.recorded, p.step
    saved, lanes = state.saved, state.x.shape[2]
    for block in range(len(state.x)):
        x, rings, log = state.x[block], state.rings[block], state.log[block]
        calm_until, armed = _outlook(x)
        failures = health.diverged(p.gauges, p.emt, x) if first else 0
        row, wait, whole_cos, whole_sin = 0, -first % every, 1.0, 0.0
        until_look = -first % health.BETWEEN_LOOKS
        for n in range(first, last):
            if n == first or n % TURNS == 0:
                angle = p.omega * step * (n - n % TURNS)
                whole_cos, whole_sin = math.cos(angle), math.sin(angle)
            cos = whole_cos * p.turns[n % TURNS, 0] - whole_sin * p.turns[n % TURNS, 1]
            sin = whole_sin * p.turns[n % TURNS, 0] + whole_cos * p.turns[n % TURNS, 1]
            arrived = False
            while not arrived:
                calm, waits = (n - SNAP) * step <= calm_until and not p.retunes, False
                if calm or n == 0:
                    fill_row(x, h.TIME, n * step)
                    fill_row(x, h.TARGET, n * step)
                    fill_row(x, h.COS, cos)
                    fill_row(x, h.SIN, sin)
                else:
                    waits = _plan(p, x, log, n, cos, sin)
                    armed = _outlook(x)[1]
                if not calm:
                    refresh(p, x, state.parents)
                if waits or armed:
                    _copy(p.live, x, saved, 0, lanes)
                if len(delays):
                    _recall(delays, step, x, rings, n)
                for lane in range(lanes if failures else 0):
                    x[h.ACTIVE, lane] *= x[h.FAILED_AT, lane] == 0
                if n > 0:
                    _take_step(calls, stages, x)
                else:  # a step of no length fills in what the devices derive from their states
                    for stage in (h.ADVANCE, h.OBSERVE, h.BEGIN):
                        run_stage(calls, stages, stage, np.int64(x.ctypes.data))
                if calm and not armed and not len(p.watched):
                    fill_row(x, h.NOW, n * step)
                    break
                arrived = _conclude(p, x, saved, n)
                if n == 0:
                    for lane in range(lanes):
                        x[h.DEPTH, lane], x[h.LAST_LENGTH, lane] = 2 * p.emt, step
                        x[h.DIRTY, lane] = h.EVERYTHING
                calm_until, armed = _outlook(x)
            if p.kinks and _damp_kinks(step, x):
                calm_until = -np.inf
            if len(delays):
                _remember(delays, x, rings, n)
            if wait == 0:
                _record(recorded, x, out, block, row)
                row, wait = row + 1, every
            wait -= 1
            if until_look == 0 or n == last - 1:
                if state.stop[0]:
                    return
                if until_look == 0:
                    failures, until_look = health.look(p.gauges, p.emt, x), health.BETWEEN_LOOKS
                else:
                    failures = health.diverged(p.gauges, p.emt, x)
                if failures == lanes:
                    break
            until_look -= 1
