"""Compiled: fires the rules and poles of one lane, and finds when within a step they fall due."""

import numpy as np

from ...kernels.codegen.compiled import inner
from ...models.core.circuit import EASED
from ..engine import header as h
from ..engine import poles as pole
from ..engine.program import SNAP, Program
from . import script as s

_MOST_ROLLBACKS = 16  # within one step of the grid; switches that chatter then wait for its end


@inner
def _note(x: np.ndarray, lane: int, log: np.ndarray, entry: int) -> None:
    count = int(x[h.LOGGED, lane])
    x[h.LOGGED, lane] = count + 1
    if count < log.shape[1]:
        log[lane, count, 0], log[lane, count, 1] = entry, x[h.NOW, lane]


@inner
def _move_pole(poles: np.ndarray, x: np.ndarray, lane: int, k: int, closed: float) -> None:
    x[h.ARMED, lane] -= x[poles[k, pole.ARMED], lane]
    x[poles[k, pole.ARMED], lane], x[poles[k, pole.DUE], lane] = 0.0, np.inf
    if x[poles[k, pole.CLOSED], lane] != closed:
        x[poles[k, pole.CLOSED], lane] = closed
        x[h.DIRTY, lane] = int(x[h.DIRTY, lane]) | h.SWITCHED
        x[h.LAST_METHOD, lane] = h.DISTURBED


@inner
def _act(
    emt: bool, actions: np.ndarray, poles: np.ndarray, x: np.ndarray, lane: int, a: int
) -> None:
    kind, target = actions[a, s.KIND], actions[a, s.TARGET]
    if kind == s.SET:
        for other in range(len(actions) if x[h.RAMPS, lane] > 0 else 0):
            same = actions[other, s.KIND] == s.SET and actions[other, s.TARGET] == target
            if same and x[actions[other, s.PROGRESS], lane] < np.inf:
                x[actions[other, s.PROGRESS], lane] = np.inf
                x[h.RAMPS, lane] -= 1
        if x[actions[a, s.RAMP], lane] > 0:
            x[actions[a, s.PROGRESS], lane] = x[h.NOW, lane]
            x[actions[a, s.PROGRESS] + 1, lane] = x[target, lane]
            x[h.RAMPS, lane] += 1
        else:
            x[target, lane] = x[actions[a, s.VALUE], lane]
        x[h.DIRTY, lane] = int(x[h.DIRTY, lane]) | actions[a, s.DIRTIES]
        x[h.LAST_METHOD, lane] = h.DISTURBED
    elif kind == s.EASE:
        _move_pole(poles, x, lane, target, EASED)
    elif kind != s.OPEN or not emt:
        _move_pole(poles, x, lane, target, 1.0 if kind == s.CLOSE else 0.0)
    elif x[poles[target, pole.CLOSED], lane] > x[poles[target, pole.ARMED], lane]:
        x[poles[target, pole.ARMED], lane] = 1.0
        x[h.ARMED, lane] += 1
        if abs(x[poles[target, pole.CURRENT], lane]) <= x[poles[target, pole.CHOP], lane]:
            x[poles[target, pole.DUE], lane] = x[h.NOW, lane]


@inner
def _end_ramps(actions: np.ndarray, x: np.ndarray, lane: int, by: float) -> float:
    """A ramp's end is a corner, like its start. Gives the time of the next one."""
    following = np.inf
    for a in range(len(actions)):
        if actions[a, s.KIND] == s.SET:
            end = x[actions[a, s.PROGRESS], lane] + x[actions[a, s.RAMP], lane]
            if end <= by:
                x[actions[a, s.PROGRESS], lane] = np.inf
                x[h.RAMPS, lane] -= 1
                x[actions[a, s.TARGET], lane] = x[actions[a, s.VALUE], lane]
                x[h.DIRTY, lane] = int(x[h.DIRTY, lane]) | actions[a, s.DIRTIES]
                x[h.LAST_METHOD, lane] = h.DISTURBED
            else:
                following = min(following, end)
    return following


@inner
def fire(p: Program, x: np.ndarray, lane: int, log: np.ndarray) -> None:
    """Fire whatever is due now, and what that makes due; then note when the next thing is."""
    rules, poles, now = p.rules, p.poles, x[h.NOW, lane]
    while x[h.NEXT_DUE, lane] <= now + SNAP * p.step:
        for r in range(len(rules)):
            state = rules[r, s.STATE]
            if x[state + s.DUE, lane] > now + SNAP * p.step:
                continue
            x[state + s.DUE, lane] = np.inf
            if np.isnan(x[state + s.FIRED_AT, lane]):
                x[state + s.FIRED_AT, lane] = now
            if rules[r, s.LOCATED] and rules[r, s.REPEATS]:
                x[state + s.SINCE, lane], x[state + s.LAST_MARGIN, lane] = np.inf, np.nan
            elif rules[r, s.LOCATED]:
                x[h.ARMED, lane] -= 1
            if rules[r, s.LOGS]:
                _note(x, lane, log, r)
            for a in range(rules[r, s.FIRST], rules[r, s.LAST]):
                _act(p.emt, p.actions, poles, x, lane, a)
            for other in range(0 if rules[r, s.REPEATS] else len(rules)):
                if rules[other, s.AFTER] == r and x[rules[other, s.ENABLED], lane] > 0:
                    x[rules[other, s.STATE] + s.DUE, lane] = now + x[rules[other, s.DELAY], lane]
        following = np.inf
        for k in range(len(poles)):
            if x[poles[k, pole.DUE], lane] <= now + SNAP * p.step:
                _move_pole(poles, x, lane, k, 0.0)
                _note(x, lane, log, -1 - k)
            following = min(following, x[poles[k, pole.DUE], lane])
        for r in range(len(rules)):
            following = min(following, x[rules[r, s.STATE] + s.DUE, lane])
        if x[h.RAMPS, lane] > 0:
            following = min(following, _end_ramps(p.actions, x, lane, now + SNAP * p.step))
        x[h.NEXT_DUE, lane] = following


@inner
def ramp(actions: np.ndarray, x: np.ndarray, lane: int) -> None:
    """Give the ramps their values at the end of the coming step."""
    for a in range(len(actions)):
        progress = actions[a, s.PROGRESS]
        if actions[a, s.KIND] == s.SET and x[progress, lane] < np.inf:
            began, first, length = (
                x[progress, lane],
                x[progress + 1, lane],
                x[actions[a, s.RAMP], lane],
            )
            share = min((x[h.TARGET, lane] - began) / length, 1.0)
            x[actions[a, s.TARGET], lane] = first + share * (x[actions[a, s.VALUE], lane] - first)
            x[h.DIRTY, lane] = int(x[h.DIRTY, lane]) | actions[a, s.DIRTIES]


@inner
def _crossing(rules: np.ndarray, x: np.ndarray, lane: int, r: int) -> float:
    """When a rule's margin turned positive in the step just taken; infinity if it did not."""
    state, margin = rules[r, s.STATE], x[rules[r, s.MARGIN], lane]
    spent = not rules[r, s.REPEATS] and not np.isnan(x[state + s.FIRED_AT, lane])
    if spent or not margin > 0 or x[state + s.SINCE, lane] < np.inf:
        return np.inf
    if x[rules[r, s.ENABLED], lane] == 0:
        return np.inf
    before, now = x[state + s.LAST_MARGIN, lane], x[h.NOW, lane]
    if x[h.LAST_METHOD, lane] == h.DISTURBED or not before <= 0:
        return now  # it jumped there
    return now + (x[h.TARGET, lane] - now) * before / (before - margin)


@inner
def _zero(poles: np.ndarray, x: np.ndarray, saved: np.ndarray, lane: int, k: int) -> float:
    """When an armed pole's current died in the step just taken; infinity if it did not."""
    if x[poles[k, pole.ARMED], lane] == 0 or x[poles[k, pole.DUE], lane] < np.inf:
        return np.inf
    before, current = saved[poles[k, pole.CURRENT], lane], x[poles[k, pole.CURRENT], lane]
    now, end = x[h.NOW, lane], x[h.TARGET, lane]
    if before * current < 0:
        return now + (end - now) * before / (before - current)
    return end if abs(current) <= x[poles[k, pole.CHOP], lane] else np.inf


@inner
def watch(p: Program, x: np.ndarray, saved: np.ndarray, lane: int) -> bool:
    """Note what the step just taken has made due. True if it must be taken again, shorter."""
    rules, poles, snap = p.rules, p.poles, SNAP * p.step
    armed = len(poles) if x[h.ARMED, lane] > 0 else 0
    first = np.inf
    if x[h.ARMED, lane] > 0 and x[h.ROLLBACKS, lane] < _MOST_ROLLBACKS:
        for r in p.watched:
            if rules[r, s.LOCATED]:
                wait = x[rules[r, s.HOLD], lane] + x[rules[r, s.DELAY], lane]
                first = min(first, _crossing(rules, x, lane, r) + wait)
        for k in range(armed):
            first = min(first, _zero(poles, x, saved, lane, k))
    again = first < x[h.TARGET, lane] - snap
    for k in range(armed):
        due = _zero(poles, x, saved, lane, k)
        if due < (first + snap if again else np.inf):
            x[poles[k, pole.DUE], lane] = due
            x[h.NEXT_DUE, lane] = min(x[h.NEXT_DUE, lane], due)
    for r in p.watched:
        state, margin, hold = (
            rules[r, s.STATE],
            x[rules[r, s.MARGIN], lane],
            x[rules[r, s.HOLD], lane],
        )
        since = _crossing(rules, x, lane, r)
        due = since + hold + x[rules[r, s.DELAY], lane]
        if due < (first + snap if again else np.inf):
            x[state + s.SINCE, lane], x[state + s.DUE, lane] = since, due
            x[h.NEXT_DUE, lane] = min(x[h.NEXT_DUE, lane], due)
        if again:
            continue
        x[state + s.LAST_MARGIN, lane] = margin
        if not margin > 0:
            if x[h.TARGET, lane] < x[state + s.SINCE, lane] + hold - snap:
                x[state + s.DUE, lane] = np.inf
            if x[state + s.DUE, lane] == np.inf:
                x[state + s.SINCE, lane] = np.inf
    x[h.ROLLBACKS, lane] += again
    return again
