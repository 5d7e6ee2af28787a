"""What the compiled time loop is given: tables of slots and kernels, the same for all lanes."""

from typing import NamedTuple

import numpy as np

SNAP = 1e-3  # of a step: instants that are closer than this count as one
INSTANT = 1e-9  # s: the length of a step that takes no time


class Program(NamedTuple):
    emt: bool
    step: float
    omega: float
    calls: np.ndarray  # (address of a kernel, address of its code)
    stages: np.ndarray  # stage k is calls[stages[k] : stages[k + 1]]
    pokes: np.ndarray  # see `Coupling`
    readings: np.ndarray
    poles: np.ndarray  # see `Poles`
    anchors: np.ndarray
    rules: np.ndarray  # see `Script`
    actions: np.ndarray
    watched: np.ndarray  # the rules that have a margin
    delays: np.ndarray  # (source slot, seconds slot, output slot, start of its ring, length - 1)
    live: np.ndarray  # the ranges of slots that a step changes
    bounded: np.ndarray  # slots whose size shows a run that has diverged
    bounds: np.ndarray
    recorded: np.ndarray
    turns: np.ndarray  # (cos, sin) of the nominal angle of 0, 1, 2 ... steps
