"""Blocks that the standard models' diagrams use, beyond those of the block library."""

from typing import Any

from ...kernels.equations.blocks import Limits, limit, memory, state, washout, without_windup
from ...kernels.equations.graph import Real, clip, invert, is_zero, maximum, minimum, ratio, where

Bounds = tuple[Real, Real]
UNLIMITED = 1e6  # pu: the side of a limiter that has no limit


def decided(condition: Real) -> Real:
    """A condition as it stood when the step began, so that it cannot flip within the step."""
    kept = memory(condition)
    kept.store(condition)
    return kept.value


def quadratics(value: Real, numerator: tuple[Real, Real], *denominators: tuple[Real, Real]) -> Real:
    """A ratio of factors 1 + a s + b s^2, each given as (a, b). No denominator means a bypass."""
    rate = acceleration = None
    for a, b in denominators:
        if b != 0:
            x, slope = state(guess=value), state()
            rate, acceleration = slope.value, (value - x.value - a * slope.value) / b
            x.obeys(rate)
            slope.obeys(acceleration, steady=value - x.value)
            value = x.value
        elif a != 0:
            x = state(guess=value)
            x.obeys(value - x.value, a)
            own_rate = (value - x.value) / a
            acceleration = None if rate is None else (rate - own_rate) / a
            value, rate = x.value, own_rate
    terms = zip(numerator, (rate, acceleration))
    return value + sum(factor * term for factor, term in terms if term is not None)


def check_proper(keys: str, numerator: tuple[float, float], *denominators: Any) -> None:
    """Refuse, in a validator, what `quadratics` could not realise."""
    above, *below = (2 if b else 1 if a else 0 for a, b in (numerator, *denominators))
    if above > sum(below) > 0:
        raise ValueError(f"the filter {keys} has more zeros than poles\nGive it another lag.")


def limited_lead_lag(value: Real, lead: Real, lag: Real, limits: Bounds, name: str) -> Real:
    """(1 + s lead) / (1 + s lag), whose limits do not wind up (IEEE Std 421.5, annex E)."""
    if is_zero(lag):
        return limit(value, *limits, name)
    x, gain = state(guess=value, limits=limits), ratio(lead, lag, 1.0)
    out = limit(x.value + gain * (value - x.value), *limits, name)
    x.obeys(ratio(out - x.value, gain, value - x.value), lag, steady=value - x.value)
    return out


def rate_limited_lag(
    value: Real,
    t: Real,
    rates: Bounds,
    *,
    limits: Limits = None,
    frozen: Real = 0.0,
    name: str | None = None,
    guess: Real = None,
) -> Real:
    """1 / (1 + s t), which moves within `rates` per second, and not at all while `frozen`.

    The rates need a state, so a zero `t` is taken as 1 ms.
    """
    x = state(name, guess=value if guess is None else guess, limits=limits)
    t = _realisable(t)
    gap = value - x.value
    x.obeys(invert(frozen) * clip(gap, rates[0] * t, rates[1] * t), t, steady=gap)
    return x.value


def freezing_pi(
    error: Real,
    kp: Real,
    ki: Real,
    limits: Bounds,
    *,
    name: str,
    guess: Real,
    frozen: Real = 0.0,
    steady: Real = None,
    widest: Limits = None,
) -> Real:
    """kp + ki / s, whose integrator stands still while `frozen`, and while the output is limited.

    `steady` is what vanishes at the start, where a deadband would leave the error open. Limits
    that move come with their `widest`, so that they do not drag the integrator along.
    """
    x = state(guess=guess, limits=widest or limits)
    demand = kp * error + x.value
    out = limit(demand, *limits, name)
    rate = without_windup(invert(frozen) * ki * error, demand - out)
    x.obeys(rate, steady=error if steady is None else steady)
    return out


def resting_pi(error: Real, kp: Real, ki: Real, limits: Bounds, start: Real) -> Real:
    """kp + ki / s for a regulator that rests on its floor until the error turns positive.

    The integrator stands still while the output is on the ceiling. At the floor it runs down, so
    that the regulator does not come in early the next time.
    """
    x = state(start=start, limits=limits)
    demand = kp * error + x.value
    x.obeys(without_windup(ki * error, maximum(demand - limits[1], 0.0)))
    return clip(demand, *limits)


class Integral:
    """The integral path of a regulator: read `.value`, then give `.of(error)`.

    Where its gain is zero there is no such path, and the regulator starts with an error.
    """

    def __init__(self, gain: Real, limits: Limits, guess: Real = 0.0) -> None:
        self._gain = gain
        self._state = None if is_zero(gain) else state(limits=limits, guess=guess)
        self.value = 0.0 if self._state is None else self._state.value

    def of(self, error: Real, excess: Real = None) -> None:
        """With the `excess` that the output's limiter cuts off, it stands still on that limit."""
        if self._state is not None:
            rate = self._gain * error
            rate = rate if excess is None else without_windup(rate, excess)
            self._state.obeys(rate, steady=where(self._gain == 0, self.value, error))


def pid(error: Real, gains: tuple[Real, Real, Real], td: Real, limits: Bounds, name: str) -> Real:
    """kp + ki / s + s kd / (1 + s td). The integrator stands still while the output is limited."""
    kp, ki, kd = gains
    integral = Integral(ki, limits)
    demand = kp * error + integral.value + washout(error, kd, td)
    out = limit(demand, *limits, name)
    integral.of(error, demand - out)
    return out


def growth_limited_lag(value: Real, t: Real, most: Real, limits: Limits = None) -> Real:
    """1 / (1 + s t) as the state "ip". Of either sign, it grows by at most `most` per second."""
    x, t = state("ip", guess=value, limits=limits), _realisable(t)
    gap = value - x.value
    x.obeys(clip(gap, minimum(-most * t, -x.value), maximum(most * t, -x.value)), t, steady=gap)
    return x.value


def _realisable(t: Real) -> Real:
    return where(t == 0, 0.001, t)
