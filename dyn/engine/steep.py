"""Compiled: Newton's method for all steep devices at once, such as arresters, in EMT.

Each of their drives d follows one input u, as d = g(u), and u is linear in all the drives: it
changes by Z. Their own kernels give g - d and the slope of g. A step solves
(1 - slope Z) move = g - d, with the columns of Z for the drives that are in play.

With rising curves in a passive network, the solution is the least of a convex function, whose slope
along a step is the sum of (g - d) times the change in u. A step is halved while it ends far up the
other side, so that the method converges from anywhere.
"""

from typing import NamedTuple

import numpy as np

from ...kernels.codegen.compiled import compiled, inner
from ...kernels.codegen.jit import call_kernel
from . import header as h

DRIVE, ACCEPTED, BASE, INPUT, MISS, SLOPE = range(6)  # the columns of the channels: slots
_MOST_STEPS, _MOST_HALVINGS = 200, 60


class Steep(NamedTuple):
    calls: np.ndarray  # the network's solution, and then the corrections
    solves: int  # how many of them are the solution
    channels: np.ndarray
    tolerance: float
    # Room to work in.
    playing: np.ndarray  # the channels in play, in the order that they came in
    thevenin: np.ndarray  # (channels, those in play)
    matrix: np.ndarray
    vectors: np.ndarray  # rows: the drives, the inputs, the move, and the change in the inputs


def steep_problem(calls: np.ndarray, solves: int, channels: np.ndarray, tolerance: float) -> Steep:
    count = len(channels)
    room = (np.zeros(shape) for shape in ((count, count), (count, count), (4, count)))
    return Steep(calls, solves, channels, tolerance, np.zeros(count, np.int64), *room)


@inner
def _run(p: Steep, x: np.ndarray, first: int, last: int) -> None:
    for k in range(first, last):
        call_kernel(p.calls[k, 0], np.int64(x.ctypes.data), p.calls[k, 1])


@inner
def _try(p: Steep, share: float, count: int, x: np.ndarray, lane: int) -> float:
    """Go a share of the move, and give the slope there. Other devices correct themselves."""
    channels, drives, move, change = p.channels, p.vectors[0], p.vectors[2], p.vectors[3]
    for k in range(len(channels)):
        x[channels[k, DRIVE], lane] = drives[k]
    for n in range(count):
        x[channels[p.playing[n], DRIVE], lane] += share * move[n]
    _run(p, x, 0, p.solves)
    x[h.PENDING, lane] = 0.0
    _run(p, x, p.solves, len(p.calls))
    slope = 0.0
    for k in range(len(channels)):
        slope += x[channels[k, MISS], lane] * change[k]
    return slope


@inner
def _bring_into_play(p: Steep, count: int, x: np.ndarray, lane: int) -> int:
    """Add the channels whose drives must move, each with its column of Z."""
    channels, drives, inputs = p.channels, p.vectors[0], p.vectors[1]
    for k in range(len(channels)):
        base = x[channels[k, BASE], lane]
        wanted = abs(x[channels[k, MISS], lane]) > 1e-3 * p.tolerance * base
        for n in range(count):
            wanted &= p.playing[n] != k
        if not wanted:
            continue
        for poke in (0.0, base):
            for j in range(len(channels)):
                x[channels[j, DRIVE], lane] = drives[j] + poke * (j == k)
            _run(p, x, 0, p.solves)
            for j in range(len(channels)):
                p.thevenin[j, count] = (x[channels[j, INPUT], lane] - inputs[j]) / base
                inputs[j] = x[channels[j, INPUT], lane]
        p.playing[count], count = k, count + 1
    return count


@inner
def _eliminate(matrix: np.ndarray, right: np.ndarray, size: int) -> None:
    """Gauss's method with row exchanges; the solution takes the place of `right`."""
    for k in range(size):
        pivot = k
        for i in range(k, size):
            pivot = i if abs(matrix[i, k]) > abs(matrix[pivot, k]) else pivot
        right[k], right[pivot] = right[pivot], right[k]
        for j in range(k, size):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        for i in range(k + 1, size):
            factor = matrix[i, k] / matrix[k, k]
            right[i] -= factor * right[k]
            for j in range(k, size):
                matrix[i, j] -= factor * matrix[k, j]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            right[k] -= matrix[k, j] * right[j]
        right[k] /= matrix[k, k]


@compiled
def settle(p: Steep, x: np.ndarray, lane: int) -> bool:
    """From the last step's drives. True if every device is then content."""
    channels, count = p.channels, 0
    drives, move, change = p.vectors[0], p.vectors[2], p.vectors[3]
    for k in range(len(channels)):
        drives[k], change[k] = x[channels[k, ACCEPTED], lane], 0.0
    _try(p, 0.0, 0, x, lane)
    for _ in range(_MOST_STEPS):
        if x[h.PENDING, lane] == 0:
            return True
        count = _bring_into_play(p, count, x, lane)
        for i in range(count):
            own = p.playing[i]
            move[i] = x[channels[own, MISS], lane]
            for j in range(count):
                p.matrix[i, j] = (i == j) - x[channels[own, SLOPE], lane] * p.thevenin[own, j]
        _eliminate(p.matrix, move, count)
        first = 0.0
        for k in range(len(channels)):
            change[k] = 0.0
            for j in range(count):
                change[k] += p.thevenin[k, j] * move[j]
            first += x[channels[k, MISS], lane] * change[k]
        share = 1.0
        for _ in range(_MOST_HALVINGS):
            slope = _try(p, share, count, x, lane)
            if slope * first >= 0 or abs(slope) <= abs(first) / 2 or x[h.PENDING, lane] == 0:
                break
            share /= 2
        for n in range(count):
            drives[p.playing[n]] += share * move[n]
    return False
