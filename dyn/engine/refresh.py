"""Compiled: works out again what a switching, a new value or a new step length has outdated.

The kernels run on all lanes, and give a lane whose inputs have not moved what it had before.
"""

import numpy as np

from ...kernels.codegen.compiled import inner
from ...kernels.codegen.rows import fill_row
from ...kernels.tapes import pivots
from . import anchoring
from . import header as h
from .program import Program, run_stage

_NEW_FACTORS = h.FACTORISE | h.RESCALE


@inner
def _factorise(p: Program, x: np.ndarray) -> None:
    address, sound = np.int64(x.ctypes.data), True
    run_stage(p.calls, p.stages, h.FACTOR, address)
    for lane in range(x.shape[1]):
        new = int(x[h.DIRTY, lane]) & _NEW_FACTORS > 0 and x[h.FAILED_AT, lane] == 0
        doubtful = new and not pivots.are_harmless(p.multipliers, p.harmless, x, lane)
        x[h.SPARE, lane] = doubtful or (new and x[h.BOOSTED, lane] > 0)  # read by the cure
        sound &= x[h.SPARE, lane] == 0
    if not sound:
        run_stage(p.calls, p.stages, h.CURE, address)


@inner
def _run_trials(p: Program, x: np.ndarray) -> None:
    """In EMT, factors with K at the nominal frequency give each branch about its true size."""
    address = np.int64(x.ctypes.data)
    for lane in range(x.shape[1]):
        x[h.SPARE, lane] = x[h.K, lane]
    fill_row(x, h.K, p.omega)
    fill_row(x, h.ON_TRIAL, 1.0)
    run_stage(p.calls, p.stages, h.FACTOR, address)
    run_stage(p.calls, p.stages, h.TRIALS, address)
    fill_row(x, h.ON_TRIAL, 0.0)
    for lane in range(x.shape[1]):
        x[h.K, lane] = x[h.SPARE, lane]


@inner
def _probe(p: Program, x: np.ndarray) -> None:
    """The Thevenin matrices: see `Coupling`."""
    lanes, poke, reading = x.shape[1], 0, 0
    while poke < len(p.pokes):
        first, colour = poke, p.pokes[poke, 0]
        while poke < len(p.pokes) and p.pokes[poke, 0] == colour:
            poke += 1
        for level in (1.0, 0.0):
            for k in range(first, poke):
                fill_row(x, p.pokes[k, 1], level)
            if level:
                run_stage(p.calls, p.stages, h.PROBE, np.int64(x.ctypes.data))
        first = reading
        while reading < len(p.readings) and p.readings[reading, 0] == colour:
            reading += 1
        for lane in range(lanes):
            for k in range(first, reading if int(x[h.DIRTY, lane]) & h.FACTORISE else first):
                x[p.readings[k, 2], lane] = x[p.readings[k, 1], lane]


@inner
def refresh(p: Program, x: np.ndarray, parents: np.ndarray) -> None:
    dirty, address = 0, np.int64(x.ctypes.data)
    for lane in range(x.shape[1]):
        if int(x[h.DIRTY, lane]) & h.REWIRE and len(p.anchors):
            anchoring.anchor(p, x, lane, parents)
        dirty |= int(x[h.DIRTY, lane])
    if not dirty:
        return
    if dirty & h.DERIVE:
        run_stage(p.calls, p.stages, h.DERIVATION, address)
    trials = dirty & h.REWIRE > 0 and p.stages[h.TRIALS] < p.stages[h.TRIALS + 1]
    if trials and p.emt:
        _run_trials(p, x)
    if dirty & _NEW_FACTORS:
        _factorise(p, x)
    if trials and not p.emt:
        run_stage(p.calls, p.stages, h.TRIALS, address)
    if dirty & h.FACTORISE:
        _probe(p, x)
    run_stage(p.calls, p.stages, h.PREPARATION, address)
    fill_row(x, h.DIRTY, 0.0)
