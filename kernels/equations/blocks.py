"""The block library: a model's equations are its block diagram, written with these.

Times are in seconds. A zero time constant bypasses its block. A `name` makes a block's output a
signal that can be recorded. The start is found by Newton's method on the equations themselves,
with every limit lifted; `guess` only helps it along.
"""

import math
from collections.abc import Callable, Sequence

from .graph import Real, Signal, clip, is_zero, maximum, minimum, nearest, ratio, where
from .system import Delay, Memory, State, System

Limits = tuple[Real, Real] | None


class _Variable:
    """A state whose equation is given after its value has been used."""

    def __init__(self, name: str | None, guess: Real, limits: Limits, fixed: bool) -> None:
        self._system, self._fixed = System.current(), fixed
        system = self._system
        self.value: Real = system.leaf("state", len(system.states))
        self._state = State(system.name(name, self.value), self.value.node)
        self._state.guess = system.graph.node(guess)
        system.states.append(self._state)
        if limits is not None:
            self.value, low, high = system.limited(self._state.name, self.value, *limits)
            self._state.low, self._state.high = map(system.graph.node, (low, high))

    def obeys(self, rate: Real, time_constant: Real = 1.0, *, steady: Real = None) -> None:
        """time_constant * d(value)/dt = rate. At the start `steady` is zero (default: `rate`)."""
        node, state = self._system.graph.node, self._state
        state.rate, state.mass = node(rate), node(time_constant)
        if not self._fixed:
            state.steady = node(rate if steady is None else steady)


def state(
    name: str | None = None, *, guess: Real = 0.0, start: Real = None, limits: Limits = None
) -> _Variable:
    """A state: read `.value`, then give `.obeys(rate)`. Its `limits` do not wind up.

    With `start` it begins at that value, steady or not.
    """
    return _Variable(name, guess if start is None else start, limits, fixed=start is not None)


def setpoint(name: str | None, guess: Real = 0.0, *, start: Real = None) -> Signal:
    """A constant that is fitted to the initial state, or is `start`. An event can change it."""
    system = System.current()
    value = system.leaf("setpoint", len(system.setpoints))
    record = State(system.name(name, value), value.node, guess=system.graph.node(guess))
    if start is not None:
        record.guess = system.graph.node(start)
        require(value - start)
    system.setpoints.append(record)
    return value


def initial(value: Real) -> Signal:
    """The value that a signal has at the start."""
    return setpoint(None, start=value)


def require(residual: Real) -> None:
    """Make `residual` zero at the start: for what the equations alone leave open."""
    system = System.current()
    system.conditions.append(system.graph.node(residual))


def named(name: str, value: Real) -> Real:
    """Offer a value as a signal."""
    System.current().name(name, value)
    return value


class _Feedback:
    def __init__(self) -> None:
        self._system = System.current()
        self.value = self._system.leaf("loop", len(self._system.loops))
        self._system.loops[self.value.node] = -1

    def close(self, value: Real) -> None:
        self._system.loops[self.value.node] = self._system.graph.node(value)


def feedback() -> _Feedback:
    """A signal that is used before it is known: read `.value`, later `.close(signal)`."""
    return _Feedback()


def limit(value: Real, low: Real, high: Real, name: str | None = None) -> Real:
    """A limiter that the start should lie within; if not, it gives way and the model is named.

    Use `clip` where starting on the limit is ordinary.
    """
    system = System.current()
    clipped = system.limited(system.scope + (name or "a limiter"), value, low, high)[0]
    system.name(name, clipped)
    return clipped


def integrator(
    value: Real, *, limits: Limits = None, name: str | None = None, guess: Real = 0.0
) -> Real:
    """1 / s, with limits that do not wind up."""
    x = state(name, guess=guess, limits=limits)
    x.obeys(value)
    return x.value


def lag(
    value: Real, t: Real, *, limits: Limits = None, name: str | None = None, guess: Real = None
) -> Real:
    """1 / (1 + s t), with limits that do not wind up."""
    if is_zero(t):
        passed = value if limits is None else limit(value, *limits, name)
        return named(name, passed) if name else passed
    x = state(name, guess=value if guess is None else guess, limits=limits)
    x.obeys(value - x.value, t)
    return x.value


def lead_lag(value: Real, lead: Real, lag: Real, *, name: str | None = None) -> Real:
    """(1 + s lead) / (1 + s lag). A zero `lag` bypasses the block."""
    if not is_zero(lag):
        x = state(guess=value)
        x.obeys(value - x.value, lag)
        value = x.value + ratio(lead, lag, 1.0) * (value - x.value)
    return named(name, value) if name else value


def washout(value: Real, gain: Real, t: Real, *, name: str | None = None) -> Real:
    """s gain / (1 + s t). With a zero `t` the output is zero."""
    out = 0.0 if is_zero(t) or is_zero(gain) else ratio(gain, t) * (value - lag(value, t))
    return named(name, out) if name else out


def without_windup(rate: Real, excess: Real) -> Real:
    """An integrator's `rate`, or zero while it pushes its regulator's output further past a limit.

    `excess` is the output before its limiter less that after it. A plain switch would chatter
    where the output rides along the limit, and leave an implicit step with no solution. So the
    rate fades out over the excess that it builds up in one step.
    """
    per_step = excess / System.current().leaf("step")
    return rate - clip(per_step, minimum(rate, 0.0), maximum(rate, 0.0))


def pi(
    error: Real,
    kp: Real,
    ki: Real,
    *,
    limits: Limits = None,
    name: str | None = None,
    guess: Real = 0.0,
) -> Real:
    """kp + ki / s. The integrator stands still while the output is pushed against its limits."""
    x = state(guess=guess, limits=limits)
    demand, steady = kp * error + x.value, where(ki == 0, x.value, error)
    if limits is None:
        x.obeys(ki * error, steady=steady)
        return named(name, demand) if name else demand
    out = limit(demand, *limits, name)
    x.obeys(without_windup(ki * error, demand - out), steady=steady)
    return out


def deadband(value: Real, low: Real, high: Real) -> Real:
    """Zero between `low` and `high`, and continuous beyond."""
    return value - clip(value, low, high)


def table(value: Real, xs: Sequence[Real], ys: Sequence[Real], *, extend: bool = False) -> Real:
    """Straight lines through rising `xs`. Flat beyond the ends, unless `extend`."""
    out = ys[0]
    for k in range(len(xs) - 1):
        low = -math.inf if extend and k == 0 else xs[k]
        high = math.inf if extend and k == len(xs) - 2 else xs[k + 1]
        rise, run = ys[k + 1] - ys[k], xs[k + 1] - xs[k]
        out = out + where(
            run == 0, rise * (value > xs[k]), ratio(rise, run) * (clip(value, low, high) - xs[k])
        )
    return out


def time() -> Signal:
    return System.current().leaf("time")


def elapsed() -> Signal:
    """The time since memories were last stored."""
    return System.current().leaf("elapsed")


def delayed(
    value: Real, seconds: Real, past: Callable[[Signal], Real] | None = None, longest: float = 0.0
) -> Signal:
    """The value `seconds` ago, and at least one step ago. `past(t)` is the value before t = 0.

    If `seconds` is a signal, it takes effect in the next step, and stays within `longest`.
    """
    system = System.current()
    out = system.leaf("delayed", len(system.delays))
    before = value if past is None else past(system.leaf("past"))
    node = system.graph.node
    system.delays.append(Delay(node(out), node(value), node(seconds), node(before), longest))
    return out


def delay(value: Real, seconds: Real, past: Callable[[Signal], Real] | None = None) -> Real:
    """A transport delay of any length."""
    if is_zero(seconds):
        return value
    share = minimum(seconds / System.current().leaf("step"), 1.0)
    return value + share * (delayed(value, seconds, past) - value)


def predicted(value: Real) -> Signal:
    """The value extrapolated from earlier steps. A source that uses it needs no iteration."""
    system = System.current()
    system.held.append(system.graph.node(value))
    return system.leaf("held", len(system.held) - 1)


class _Stored:
    def __init__(self, start: Real, label: str = "") -> None:
        self._system = System.current()
        self.value = self._system.leaf("memory", len(self._system.memories))
        leaf = self.value.node
        self._memory = Memory(leaf, self._system.graph.node(start), leaf, label)
        self._system.memories.append(self._memory)

    def store(self, value: Real) -> Real:
        self._memory.next = self._system.graph.node(value)
        return value


def memory(start: Real = 0.0) -> _Stored:
    """A discrete state: `.value` is what `.store(value)` was given one step earlier."""
    return _Stored(start)


def labelled_memory(label: str, start: Real = 0.0) -> _Stored:
    """A memory that a saved state knows by its label, and not by its place among the others.

    It is zero after a state that lacks it. So it can be added to a model whose earlier states must
    still resume, if the model is the earlier one while it is zero.
    """
    return _Stored(start, label)


def approach(value: Real, target: Real, seconds: float) -> Real:
    """One step of a lag, for a memory."""
    return value + (target - value) * minimum(elapsed() / seconds, 1.0)


def timer(condition: Real) -> Real:
    """For how long the condition has held without a break."""
    seconds, held = memory(), memory()
    held.store(condition)
    return seconds.store(where(condition, seconds.value + held.value * elapsed(), 0.0))


def latch(on: Real, off: Real = 0.0, start: Real = 0.0) -> Real:
    """1 from when `on` holds until `off` does; `off` wins."""
    kept = memory(start)
    return kept.store(where(off, 0.0, maximum(kept.value, on)))


def sample(value: Real, when: Real) -> Real:
    """Follow the value while `when` holds, and keep it otherwise."""
    kept = memory(value)
    return kept.store(where(when, value, kept.value))


def unwrapped(angle: Real) -> Real:
    """An angle in radians, without its jumps of a whole turn."""
    last = memory(angle)
    return last.store(angle + math.tau * nearest((last.value - angle) / math.tau))
