"""Stabilisers made of washouts and lead-lags."""

from typing import Self

from pydantic import model_validator

from ....kernels.equations.blocks import initial, lag, lead_lag, limit, washout
from ....kernels.equations.graph import Real, is_zero, where
from ...core.parameters import BusName, NonNegative, PerUnit, Ratio, Seconds
from ...core.record import Lead, means
from .. import Sensed, Stabiliser
from ..regulators import check_proper, decided, quadratics
from .inputs import INPUTS, REMOTE, Input, chosen_input


def _washout_or_lag(value: Real, gain: Real, t: Real) -> Real:
    """s gain / (1 + s t); a zero `gain` makes the numerator 1, and a zero `t` bypasses both."""
    if is_zero(t):
        return value
    slow = lag(value, t)
    if is_zero(gain * t == 0):
        return gain / t * (value - slow)
    return where(gain * t == 0, slow, gain / where(t == 0, 1.0, t) * (value - slow))


def _cut_off(output: Real, v: Real, low: Real, high: Real) -> Real:
    """The output while v is between the bounds, and otherwise 0. A bound of 0 is none."""
    if is_zero(abs(low) + abs(high)):
        return output
    return where(decided(((low == 0) | (v > low)) & ((high == 0) | (v < high))), output, 0.0)


class IEEEST(Stabiliser):
    """The 1981 IEEE stabiliser: one input, a notch filter, two lead-lags and a washout."""

    ics: Input = means(INPUTS, 1)
    ib: BusName | None = means(REMOTE, None)
    a1: float = means("filter: (1 + a5 s + a6 s^2) / (1 + a1 s + a2 s^2) (1 + a3 s + a4 s^2)", 0.0)
    a2: float = means("filter", 0.0)
    a3: float = means("filter", 0.0)
    a4: float = means("filter", 0.0)
    a5: float = means("filter", 0.0)
    a6: float = means("filter", 0.0)
    t1: Lead = means("first lead")
    t2: Seconds = means("first lag")
    t3: Lead = means("second lead")
    t4: Seconds = means("second lag")
    t5: Lead = means("washout's numerator; 0 makes it 1")
    t6: Seconds = means("washout's lag")
    ks: PerUnit = means("gain")
    lsmax: PerUnit = means("ceiling of the output")
    lsmin: PerUnit = means("floor of the output")
    vcu: PerUnit = means("voltage above which it is cut off; 0: never", 0.0)
    vcl: PerUnit = means("voltage below which it is cut off; 0: never", 0.0)

    @model_validator(mode="after")
    def _realisable(self) -> Self:
        check_proper("a1 to a6", (self.a5, self.a6), (self.a1, self.a2), (self.a3, self.a4))
        return self

    def control(self, unit: Sensed) -> Real:
        signal = chosen_input(unit, self.ics, self.ib)
        signal = quadratics(signal, (self.a5, self.a6), (self.a1, self.a2), (self.a3, self.a4))
        signal = lead_lag(lead_lag(signal, lead=self.t1, lag=self.t2), lead=self.t3, lag=self.t4)
        vss = limit(
            self.ks * _washout_or_lag(signal, self.t5, self.t6), self.lsmin, self.lsmax, "vss"
        )
        return _cut_off(vss, unit.vc, self.vcl, self.vcu)


class IEE2ST(Stabiliser):
    """Two inputs are added, washed out and passed through three lead-lags."""

    ics1: Input = means(INPUTS, 1)
    ib1: BusName | None = means(REMOTE, None)
    ics2: Input = means("the second input, as ics1", 0)
    ib2: BusName | None = means(REMOTE, None)
    k1: PerUnit = means("gain of the first input")
    k2: PerUnit = means("gain of the second input")
    t1: Seconds = means("lag of the first input")
    t2: Seconds = means("lag of the second input")
    t3: Lead = means("washout's numerator; 0 makes it 1")
    t4: Seconds = means("washout's lag")
    t5: Lead = means("first lead")
    t6: Seconds = means("first lag")
    t7: Lead = means("second lead")
    t8: Seconds = means("second lag")
    t9: Lead = means("third lead")
    t10: Seconds = means("third lag")
    lsmax: PerUnit = means("ceiling of the output")
    lsmin: PerUnit = means("floor of the output")
    vcu: PerUnit = means("upper cut-off; 0: never", 0.0)
    vcl: PerUnit = means("lower cut-off; 0: never", 0.0)

    def watched(self, unit: Sensed) -> Real:
        """What the cut-offs are compared with."""
        return unit.vc

    def control(self, unit: Sensed) -> Real:
        signal = lag(self.k1 * chosen_input(unit, self.ics1, self.ib1), self.t1)
        if self.ics2:
            signal = signal + lag(self.k2 * chosen_input(unit, self.ics2, self.ib2), self.t2)
        signal = _washout_or_lag(signal, self.t3, self.t4)
        for ahead, behind in ((self.t5, self.t6), (self.t7, self.t8), (self.t9, self.t10)):
            signal = lead_lag(signal, lead=ahead, lag=behind)
        vss = limit(signal, self.lsmin, self.lsmax, "vss")
        if is_zero(abs(self.vcl) + abs(self.vcu)):
            return vss
        return _cut_off(vss, self.watched(unit), self.vcl, self.vcu)


class ST2CUT(IEE2ST):
    """As IEE2ST, with the cut-offs counted from the initial terminal voltage."""

    def watched(self, unit: Sensed) -> Real:
        return unit.v - initial(unit.v)


class STAB1(Stabiliser):
    """Speed, through a washout and two lead-lags."""

    k_t: PerUnit = means("gain: k / t")
    t: Seconds = means("washout")
    t1_t3: Ratio = means("first lead over first lag")
    t3: Seconds = means("first lag")
    t2_t4: Ratio = means("second lead over second lag")
    t4: Seconds = means("second lag")
    hlim: NonNegative = means("limit of the output, pu")

    def control(self, unit: Sensed) -> Real:
        signal = washout(unit.speed - 1, self.k_t * self.t, self.t)
        signal = lead_lag(signal, lead=self.t1_t3 * self.t3, lag=self.t3)
        signal = lead_lag(signal, lead=self.t2_t4 * self.t4, lag=self.t4)
        return limit(signal, -self.hlim, self.hlim, "vss")


class STAB2A(Stabiliser):
    """ASEA's stabiliser: electrical power, through three washouts and a phase-shifting filter."""

    k2: PerUnit = means("gain of each washout")
    t2: Seconds = means("washout")
    k3: PerUnit = means("gain of the lagging path")
    t3: Seconds = means("its lag")
    k4: PerUnit = means("gain of the direct path")
    k5: PerUnit = means("gain of each of the two output filters")
    t5: Seconds = means("their lag")
    hlim: NonNegative = means("limit of the output, pu")

    def control(self, unit: Sensed) -> Real:
        signal = -unit.p
        for _ in range(3):
            signal = washout(signal, self.k2 * self.t2, self.t2)
        signal = lag(self.k3 * signal, self.t3) + self.k4 * signal
        for _ in range(2):
            signal = lag(self.k5 * signal, self.t5)
        return limit(signal, -self.hlim, self.hlim, "vss")
