"""What the controls of a power flow share: bands, limits, steps and the guard against hunting."""

from collections.abc import Sequence
from functools import reduce
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from ...kernels.equations.graph import Real, clip, maximum, minimum, where
from ..core.law import Law

MARGIN = 1e-8  # pu: how far past an edge counts as past it
MOST_REVERSALS = 4

# Which of several phases a control watches; a number counts them from 1.
Sense = Literal["mean", "max", "min"] | Annotated[int, Field(ge=1)]


class Held(NamedTuple):
    """A voltage that an element holds. One that is `exact` cannot be shared with another."""

    bus: str
    conductors: tuple[int, ...]
    low: float
    high: float
    exact: bool
    shares: bool = False  # with others that share: generators divide the reactive power


def sensed(values: Sequence[Real], sense: Sense) -> Real:
    if isinstance(sense, int):
        return values[min(sense, len(values)) - 1]  # one conductor may stand for three
    if sense == "mean":
        return sum(values) / len(values)
    return reduce(maximum if sense == "max" else minimum, values)


def settled(value: Real, start: Real, error: Real, half_band: Real, droop: Real = 0.0) -> Real:
    """Where a control comes to rest: at `start` if that is in its band, else at the band's edge.

    `error` is the rise in `value` that would about reach the band's centre. The equation
    `value = clip(settled(...), low, high)` holds the band and the limits within one Newton solve.
    """
    wanted = value - start + error
    return start + (wanted - clip(wanted, -half_band, half_band)) / (1 + droop)


def patient(law: Law, wish: Real) -> tuple[Real, Real]:
    """The move that is granted of a wished one, and whether the control is hunting.

    A control that has turned round too often stays where it is.
    """
    last, reversals = law.setting(0.0), law.setting(0.0)
    hunting = (reversals.value >= MOST_REVERSALS) & (wish != 0)
    move = where(hunting, 0.0, wish)
    reversals.store(reversals.value + (move * last.value < 0))
    last.store(where(move != 0, move, last.value))
    return move, hunting


def loading(law: Law) -> Real:
    """A factor on a set power. It is 1, except while the solver brings the load up by stages."""
    law.derived["loading"] = len(law.system.memories)
    return law.setting(1.0).value
