"""What the compiled time loop is given: tables of slots and kernels, the same for all lanes."""

from typing import NamedTuple

import numpy as np

from ...kernels.codegen.compiled import inner
from ...kernels.codegen.jit import call_kernel

SNAP = 1e-3  # of a step: instants that are closer than this count as one
INSTANT = 1e-9  # s: the length of a step that takes no time


class Gauges(NamedTuple):
    """The slots whose size shows a run's health: voltages, then currents, then states."""

    slots: np.ndarray
    scales: np.ndarray  # each times its scale is 1 at its usual size
    ends: np.ndarray  # of the network's, of the states in feedback loops, and of all
    surge: int  # the slot of a factor on the usual size of voltages and currents


class Program(NamedTuple):
    emt: bool
    retunes: bool  # whether the admittances follow the frequency, so that each step needs factors
    kinks: bool  # whether any device may ask for a damped step
    step: float
    omega: float
    calls: np.ndarray  # (address of a kernel, address of its code)
    stages: np.ndarray  # stage k is calls[stages[k] : stages[k + 1]]
    pokes: np.ndarray  # see `Coupling`
    readings: np.ndarray
    multipliers: np.ndarray  # see `pivots`
    harmless: np.ndarray
    poles: np.ndarray  # see `Poles`
    anchors: np.ndarray
    charged: np.ndarray
    rules: np.ndarray  # see `Script`
    actions: np.ndarray
    watched: np.ndarray  # the rules that have a margin
    # The slots of its source, seconds and output; its ring's start, length - 1 and skipped steps.
    delays: np.ndarray
    live: np.ndarray  # the ranges of slots that a step changes
    gauges: Gauges
    recorded: np.ndarray
    turns: np.ndarray  # (cos, sin) of the nominal angle of 0, 1, 2 ... steps


@inner
def run_stage(calls: np.ndarray, stages: np.ndarray, stage: int, x: int) -> None:
    """Run a stage's kernels on the block whose address is `x`."""
    for k in range(stages[stage], stages[stage + 1]):
        call_kernel(calls[np.uint64(k), 0], x, calls[np.uint64(k), 1])
