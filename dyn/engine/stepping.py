"""Compiled: the length and the method of one lane's next step.

EMT uses the trapezoidal rule, pre-warped to be exact at nominal frequency. After a discontinuity
it takes half steps of backward Euler for at least half a step, which damp what would ring. Their
derivative belongs to the middle of the half step, so one step of a second-order backward formula,
also exact at nominal frequency, hands a true derivative back to the trapezoidal rule.

A start that is not quite steady is damped too. All is then nearly one sinusoid, so those half steps
are fitted to it, and disturb nothing else.

Phasor mode follows a discontinuity with a step of no length, which moves only what can jump.
"""

import math

import numpy as np

from ...kernels.codegen.compiled import inner
from . import header as h
from .program import INSTANT, SNAP

_MOST_RATIO = 4.0  # a step this much longer than the last does not extrapolate from it


@inner
def _method(emt: bool, step: float, x: np.ndarray, lane: int) -> int:
    last = x[h.LAST_METHOD, lane]
    if last == h.DISTURBED:
        x[h.DAMP_UNTIL, lane] = x[h.NOW, lane] + (0.5 - SNAP) * step
        x[h.DEPTH, lane] = x[h.UNIFORM, lane] = x[h.FITTED_TO, lane] = 0
        return h.FIRST_HALF if emt else h.SETTLE
    if last == h.FIRST_HALF:
        return h.SECOND_HALF
    if last == h.SECOND_HALF:
        return h.FIRST_HALF if x[h.NOW, lane] < x[h.DAMP_UNTIL, lane] else h.BLEND
    return h.TRAPEZOID


@inner
def choose(emt: bool, step: float, omega: float, x: np.ndarray, lane: int, n: int) -> None:
    """Plan the step toward sample n, and mark what its coefficients make dirty."""
    now, goal, before = x[h.NOW, lane], n * step, x[h.LAST_LENGTH, lane]
    method = _method(emt, step, x, lane)
    target = x[h.NEXT_DUE, lane] if x[h.NEXT_DUE, lane] < goal - SNAP * step else goal
    if method == h.FIRST_HALF:
        target = (now + target) / 2
    length = step if target == goal and now == (n - 1) * step else target - now
    if method == h.SETTLE:
        target, length = now, INSTANT
    x[h.METHOD, lane], x[h.TARGET, lane], x[h.TIME, lane] = method, target, target
    x[h.COS, lane], x[h.SIN, lane] = math.cos(omega * target), math.sin(omega * target)

    trusted = x[h.DEPTH, lane] >= 2 and length <= _MOST_RATIO * before
    ratio = length / before if trusted else 0.0
    first, second, third = 1 + ratio, -ratio, 0.0
    turn, last_turn = omega * length, omega * before
    if emt and trusted:  # exact for a sinusoid
        first = math.sin(turn + last_turn) / math.sin(last_turn)
        second = -math.sin(turn) / math.sin(last_turn)
    elif trusted and length == step and x[h.UNIFORM, lane] >= 2:
        first, second, third = 3.0, -3.0, 1.0
    x[h.FROM_LAST, lane], x[h.FROM_SECOND, lane], x[h.FROM_THIRD, lane] = first, second, third
    dirty = int(x[h.DIRTY, lane])
    if x[h.ELAPSED, lane] != length or x[h.RATIO, lane] != ratio:
        dirty |= h.PREPARE
    x[h.ELAPSED, lane], x[h.RATIO, lane] = length, ratio

    if emt:  # the derivative is k (x - x0) - carry * (the derivative before)
        k, carry = 1 / length, 0.0
        if method == h.TRAPEZOID:
            k, carry = omega / math.tan(turn / 2), 1.0
        elif method == h.BLEND:
            common = omega / (2 * math.sin((turn + last_turn) / 2))
            k = common * math.sin(turn + last_turn / 2) / math.sin(turn / 2)
            carry = common * before * math.sin(turn / 2) / math.sin(last_turn / 2)
        of_state, fitted = k + carry * x[h.LAST_K, lane], x[h.FITTED_TO, lane]
        if fitted > 0 and method == h.BLEND and now < (1 + SNAP) * step:
            of_state = k + carry / before
            carry *= math.sin(fitted * before) / (fitted * before)
        elif fitted > 0 and carry == 0 and now < (1 - SNAP) * step:
            k, of_state = fitted / math.tan(fitted * length), fitted / math.sin(fitted * length)
        if x[h.K, lane] != k or x[h.OF_STATE, lane] != of_state:
            dirty |= h.PREPARE | h.FACTORISE
        x[h.K, lane], x[h.OF_STATE, lane], x[h.OF_HISTORY, lane] = k, of_state, -carry
    x[h.DIRTY, lane] = dirty


@inner
def damp(step: float, x: np.ndarray, lane: int) -> None:
    """Ask for damped half steps, at a corner where nothing has jumped."""
    x[h.LAST_METHOD, lane], x[h.DAMP_UNTIL, lane] = h.SECOND_HALF, x[h.NOW, lane] + SNAP * step


@inner
def accept(step: float, x: np.ndarray, lane: int) -> None:
    x[h.NOW, lane], x[h.LAST_METHOD, lane] = x[h.TARGET, lane], x[h.METHOD, lane]
    x[h.LAST_LENGTH, lane], x[h.LAST_K, lane] = x[h.ELAPSED, lane], x[h.K, lane]
    x[h.DEPTH, lane] = min(x[h.DEPTH, lane] + 1, 9)
    x[h.UNIFORM, lane] = min(x[h.UNIFORM, lane] + 1, 9) if x[h.ELAPSED, lane] == step else 0
