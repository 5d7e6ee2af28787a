"""The IEEE Std 421.5 stabilisers that form the integral of accelerating power from two inputs."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ....kernels.equations.blocks import lag, latch, lead_lag, limit
from ....kernels.equations.complex_signal import Complex
from ....kernels.equations.graph import Real, clip, is_zero, where
from ...core.parameters import BusName, PerUnit, Seconds
from ...core.record import Lead, means
from .. import Sensed, Stabiliser
from ..regulators import decided
from ..remote import frequency_error
from .inputs import INPUTS, REMOTE, Input, chosen_input

Order = Annotated[int, Field(ge=0, le=8)]


def _washed_out(value: Real, *times: Real) -> Real:
    """s t / (1 + s t) for each time; zero bypasses it."""
    for t in times:
        if not is_zero(t):
            value = value - (t != 0) * lag(value, t)
    return value


class _DualInput(Stabiliser):
    abstract = True

    ics1: Input = means(INPUTS, 1)
    ib1: BusName | None = means(REMOTE, None)
    ics2: Input = means("the second input, as ics1", 3)
    ib2: BusName | None = means(REMOTE, None)
    m: Order = means("ramp-tracking filter: ((1 + s t8) / (1 + s t9)^m)^n", 5)
    n: Order = means("ramp-tracking filter; 0 bypasses it", 1)
    tw1: Seconds = means("first washout of the first input")
    tw2: Seconds = means("second washout of the first input; 0 bypasses it")
    t6: Seconds = means("lag of the first input")
    tw3: Seconds = means("first washout of the second input")
    tw4: Seconds = means("second washout of the second input; 0 bypasses it")
    t7: Seconds = means("lag of the second input")
    ks2: PerUnit = means("gain of the second input, usually t7 / 2H")
    ks3: PerUnit = means("weight of the second input in the sum")
    t8: Lead = means("lead of the ramp-tracking filter")
    t9: Seconds = means("lag of the ramp-tracking filter")
    ks1: PerUnit = means("gain")
    t1: Lead = means("first lead")
    t2: Seconds = means("first lag")
    t3: Lead = means("second lead")
    t4: Seconds = means("second lag")

    def shaped(self, first: Real, second: Real) -> Real:
        first = lag(_washed_out(first, self.tw1, self.tw2), self.t6)
        second = lag(self.ks2 * _washed_out(second, self.tw3, self.tw4), self.t7)
        tracked = first + self.ks3 * second
        for _ in range(self.n if self.m else 0):
            tracked = lead_lag(tracked, lead=self.t8, lag=self.t9)
            for _ in range(self.m - 1):
                tracked = lag(tracked, self.t9)
        signal = lead_lag(self.ks1 * (tracked - second), lead=self.t1, lag=self.t2)
        return lead_lag(signal, lead=self.t3, lag=self.t4)

    def input(self, unit: Sensed, code: int, bus: Any) -> Real:
        return chosen_input(unit, code, bus)

    def inputs(self, unit: Sensed) -> tuple[Real, Real]:
        return self.input(unit, self.ics1, self.ib1), self.input(unit, self.ics2, self.ib2)


class PSS2A(_DualInput):
    """Two washed-out inputs, a ramp-tracking filter and two lead-lags."""

    vstmax: PerUnit = means("ceiling of the output")
    vstmin: PerUnit = means("floor of the output")

    def control(self, unit: Sensed) -> Real:
        return limit(self.shaped(*self.inputs(unit)), self.vstmin, self.vstmax, "vss")


class PSS2B(_DualInput):
    """As PSS2A, with limits on the inputs and a third lead-lag."""

    t10: Lead = means("third lead")
    t11: Seconds = means("third lag")
    vs1max: PerUnit = means("ceiling of the first input")
    vs1min: PerUnit = means("floor of the first input")
    vs2max: PerUnit = means("ceiling of the second input")
    vs2min: PerUnit = means("floor of the second input")
    vstmax: PerUnit = means("ceiling of the output")
    vstmin: PerUnit = means("floor of the output")

    def unlimited(self, unit: Sensed) -> Real:
        first, second = self.inputs(unit)
        first, second = (
            clip(first, self.vs1min, self.vs1max),
            clip(second, self.vs2min, self.vs2max),
        )
        return lead_lag(self.shaped(first, second), lead=self.t10, lag=self.t11)

    def control(self, unit: Sensed) -> Real:
        return limit(self.unlimited(unit), self.vstmin, self.vstmax, "vss")


class PSS2C(PSS2B):
    """As PSS2B, with a fourth lead-lag, a compensated frequency, and a switch on low power."""

    ics1: Literal[Input, 7] = means(f"{INPUTS}; 7: compensated frequency error", 1)  # type: ignore[assignment]
    t12: Lead = means("fourth lead")
    t13: Seconds = means("fourth lag")
    psson: PerUnit = means("power at which it turns on")
    pssoff: PerUnit = means("power at which it turns off")
    xcomp: PerUnit = means("reactance behind which input 7 is measured", 0.0)
    tcomp: Seconds = means("lag of input 7", 0.0)

    def input(self, unit: Sensed, code: int, bus: Any) -> Real:
        if code != 7:
            return super().input(unit, code, bus)
        behind = unit.voltage + Complex(0.0, self.xcomp) * unit.current
        return lag(frequency_error(unit.device, behind), self.tcomp)

    def control(self, unit: Sensed) -> Real:
        signal = lead_lag(self.unlimited(unit), lead=self.t12, lag=self.t13)
        on = decided(latch(unit.p >= self.psson, unit.p < self.pssoff))
        return where(on, limit(signal, self.vstmin, self.vstmax, "vss"), 0.0)
