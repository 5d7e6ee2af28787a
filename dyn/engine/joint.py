"""Solves all devices together, in a step where correcting them one by one has not converged.

One pass solves the network and lets each device correct its drives and states z, by F(z). Devices
that act strongly on each other, as converters on a weak grid do, then overshoot together. Here
F(z) = 0 is solved as a whole by Newton's method: GMRES finds each step, and each product with the
Jacobian is one more pass. The steps follow dz/dt = F(z) in a pretended time whose step grows
(pseudo-transient continuation). That carries them across limiters and folds, and
leads to the solution which a fast lag in each device would reach.

Arresters are too steep for difference quotients, and have a method of their own: see `steep`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.codegen.compiled import compiled, inner
from ...kernels.codegen.in_python import Call
from ...kernels.codegen.jit import call_kernel
from ...kernels.tapes.workspace import ONE, Workspace
from . import header as h
from . import steep
from .schemes import EMT_TOLERANCE, PHASOR_TOLERANCE
from .start import Start
from .units import Unit

SLOT, ACCEPTED, BASE, IS_DRIVE = range(4)  # the columns of the unknowns: three slots and a flag
_MOST_STEPS, _MOST_DIRECTIONS = 200, 30
_NUDGE = 0.1  # of the tolerance, for a difference quotient
_FORCING = 1e-3  # the share of the residual that GMRES may leave
_LONGEST_MOVE = 0.5  # pu, of any unknown in one step
_FIRST_TIME_STEP, _MOST_SURPRISE = 0.5, 1.0


class _Work(NamedTuple):
    """Vectors over the unknowns, in per unit; and GMRES's arrays."""

    scale: np.ndarray
    z: np.ndarray
    residual: np.ndarray
    trial: np.ndarray
    trial_residual: np.ndarray
    move: np.ndarray
    best: np.ndarray
    basis: np.ndarray
    hessenberg: np.ndarray
    rotations: np.ndarray  # rows: cosines, sines, and the rotated right side


class _Problem(NamedTuple):
    calls: np.ndarray  # the network's solution, and then the corrections
    solves: int  # how many of them are the solution
    unknowns: np.ndarray
    tolerance: float


class Joint:
    def __init__(self, space: Workspace, units: Sequence[Unit], start: Start) -> None:
        rows, channels = [np.zeros((0, 4), np.int64)], [np.zeros((0, 6), np.int64)]
        for unit in (unit for unit in units if unit.stepping.scheme.unknowns):
            scheme, drives = unit.stepping.scheme, unit.device.drives
            sizes = start.evaluate(unit, [drive.base for drive in drives])
            bases = space.constants(sizes.reshape(-1, start.scenarios)).reshape(-1, len(unit))
            for key, accepted in scheme.unknowns.items():
                slots, drive = unit.slots(key), key[0] == "drive"
                own = [slots, unit.slots(accepted), bases[key[1]] if drive else 0 * slots + ONE]
                rows.append(np.stack([*own, 0 * slots + drive], axis=1))
                if drive and key[1] in scheme.steep:
                    more = (scheme.steep[key[1]], ("miss", key[1]), ("gain", key[1]))
                    channels.append(np.stack([*own, *map(unit.slots, more)], axis=1))
        self._channels = np.concatenate(channels)
        self._unknowns, self._emt = np.concatenate(rows), start.emt
        self._work: _Work | None = None

    def use(self, solve: list[Call], correct: list[Call]) -> None:
        calls = [(address, code.ctypes.data) for address, code in (*solve, *correct)]
        tolerance = EMT_TOLERANCE if self._emt else PHASOR_TOLERANCE
        self._problem = _Problem(np.array(calls, np.int64), len(solve), self._unknowns, tolerance)

    def solve(self, x: np.ndarray, most_unsettled: int) -> None:
        """Settle the lanes of a block that are still active. The others stay as they are."""
        if self._work is None:
            count, most = len(self._unknowns), _MOST_DIRECTIONS + 1
            shapes = [count] * 7 + [(most, count), (most, most), (3, most)]
            self._work = _Work(*map(np.zeros, shapes))
            calls, solves, _, tolerance = self._problem
            self._steep = steep.steep_problem(calls, solves, self._channels, tolerance)
        active = x[h.ACTIVE] > 0
        others = x[:, ~active]
        for lane in np.flatnonzero(active).tolist():
            x[h.ACTIVE], x[h.LENIENCY] = np.arange(len(active)) == lane, 1.0
            if len(self._channels) and steep.settle(self._steep, x, lane):
                continue
            x[h.LENIENCY] = 0.0
            if (worst := _settle(self._problem, self._work, x, lane)) >= 0:
                own = x[:, lane]
                own[h.UNSETTLED] += 1
                if own[h.UNSETTLED] == 1:
                    own[h.UNSETTLED_AT], own[h.UNSETTLED_SLOT] = own[h.TIME], worst
                if own[h.UNSETTLED] > most_unsettled:
                    own[h.FAILED_AT] = own[h.TIME]
        x[:, ~active] = others
        x[h.LENIENCY], x[h.PENDING] = 1.0, 0.0


@inner
def _put(p: _Problem, w: _Work, z: np.ndarray, x: np.ndarray, lane: int, calls: int) -> None:
    for k in range(len(z)):
        x[p.unknowns[k, SLOT], lane] = z[k] * w.scale[k]
    for k in range(calls):
        call_kernel(p.calls[k, 0], np.int64(x.ctypes.data), p.calls[k, 1])


@inner
def _pass(p: _Problem, w: _Work, z: np.ndarray, out: np.ndarray, x: np.ndarray, lane: int) -> float:
    """Leave F(z) in `out`, and give its length."""
    _put(p, w, z, x, lane, len(p.calls))
    for k in range(len(z)):
        out[k] = (x[p.unknowns[k, SLOT], lane] - z[k] * w.scale[k]) / w.scale[k]
    length = math.sqrt(_dot(out, out))
    return length if length == length else np.inf


@inner
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inner
def _combine(out: np.ndarray, of_a: float, a: np.ndarray, of_b: float, b: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = of_a * a[k] + of_b * b[k]


@inner
def _largest(values: np.ndarray) -> int:
    found = 0
    for k in range(len(values)):
        if not abs(values[k]) <= abs(values[found]):
            found = k
    return found


@inner
def _newton_move(
    p: _Problem, w: _Work, length: float, shift: float, x: np.ndarray, lane: int
) -> None:
    """Solve (shift - dF/dz) move = F by GMRES."""
    basis, matrix = w.basis, w.hessenberg
    cosines, sines, right = w.rotations[0], w.rotations[1], w.rotations[2]
    _combine(basis[0], 1 / length, w.residual, 0.0, w.residual)
    right[0], count, nudge = length, 0, _NUDGE * p.tolerance
    while count < min(_MOST_DIRECTIONS, len(w.z)) and abs(right[count]) > _FORCING * length:
        j, new = count, basis[count + 1]
        _combine(w.trial, 1.0, w.z, nudge, basis[j])
        _pass(p, w, w.trial, new, x, lane)
        _combine(new, 1 / nudge, w.residual, -1 / nudge, new)
        _combine(new, 1.0, new, shift, basis[j])
        for i in range(j + 1):
            matrix[i, j] = _dot(new, basis[i])
            _combine(new, 1.0, new, -matrix[i, j], basis[i])
        rest = math.sqrt(_dot(new, new))
        _combine(new, 1 / max(rest, 1e-300), new, 0.0, new)
        for i in range(j):
            upper, lower = matrix[i, j], matrix[i + 1, j]
            matrix[i, j] = cosines[i] * upper + sines[i] * lower
            matrix[i + 1, j] = cosines[i] * lower - sines[i] * upper
        size = math.sqrt(matrix[j, j] ** 2 + rest**2)
        if not 0 < size < np.inf:
            break
        cosines[j], sines[j], matrix[j, j] = matrix[j, j] / size, rest / size, size
        right[j], right[j + 1] = cosines[j] * right[j], -sines[j] * right[j]
        count += 1
    _combine(w.move, 0.0, w.residual, 0.0, w.residual)
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            right[i] -= matrix[i, j] * right[j]
        right[i] /= matrix[i, i]
        _combine(w.move, 1.0, w.move, right[i], basis[i])


@inner
def _follow(p: _Problem, w: _Work, least: float, x: np.ndarray, lane: int) -> float:
    """Iterate from `w.z`. Gives the least residual, and keeps its point; zero once settled."""
    length, time_step = _pass(p, w, w.z, w.residual, x, lane), _FIRST_TIME_STEP
    for _ in range(_MOST_STEPS if length < np.inf else 0):
        settled = abs(w.residual[_largest(w.residual)]) < p.tolerance / 2
        if settled or length < least:
            least = 0.0 if settled else length
            _combine(w.best, 1.0, w.z, 0.0, w.z)
        if settled:
            break
        _newton_move(p, w, length, 1 / time_step, x, lane)
        k = _largest(w.move)
        share = min(1.0, _LONGEST_MOVE * max(1.0, abs(w.z[k])) / abs(w.move[k]))
        _combine(w.trial, 1.0, w.z, share, w.move)
        new = _pass(p, w, w.trial, w.trial_residual, x, lane)
        if new < length / 2:
            time_step *= min(2 * length / new, 10.0)
        else:
            # Past a fold the residual must rise. So a step counts if it is true to the pretended
            # time: forward, and with about the residual that it foretold.
            _combine(w.basis[0], 1 - share, w.residual, share / time_step, w.move)
            _combine(w.basis[0], 1.0, w.basis[0], -1.0, w.trial_residual)
            surprise = math.sqrt(_dot(w.basis[0], w.basis[0])) / length
            if _dot(w.move, w.residual) < 0 or not (new < length or surprise < _MOST_SURPRISE):
                time_step = min(time_step, 1e3) / 3
                continue
            time_step *= 2.0 if surprise < _MOST_SURPRISE / 4 else 1.0
        length = new
        _combine(w.z, 1.0, w.trial, 0.0, w.trial)
        _combine(w.residual, 1.0, w.trial_residual, 0.0, w.trial)
    return least


@compiled
def _settle(p: _Problem, w: _Work, x: np.ndarray, lane: int) -> int:
    """Gives -1, or the slot that is furthest from a solution. The best point found is kept."""
    unknowns, least = p.unknowns, np.inf
    for k in range(len(unknowns)):
        accepted = x[unknowns[k, ACCEPTED], lane]
        w.scale[k] = max(x[unknowns[k, BASE], lane], abs(accepted))
        w.best[k] = accepted / w.scale[k]
    # From the last step's solution; then with no drives, where an island has lost its supply.
    for without_drives in (False, True):
        for k in range(len(unknowns)):
            dropped = without_drives and unknowns[k, IS_DRIVE] > 0
            w.z[k] = 0.0 if dropped else x[unknowns[k, ACCEPTED], lane] / w.scale[k]
        least = _follow(p, w, least, x, lane)
        if least == 0:
            break
    _pass(p, w, w.best, w.residual, x, lane)
    _put(p, w, w.best, x, lane, p.solves)
    return -1 if least == 0 else unknowns[_largest(w.residual), SLOT]
