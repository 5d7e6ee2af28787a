"""The simple steam turbine."""

from ...kernels.blocks import lag, lead_lag
from ...kernels.graph import Real
from ..controls import Governor
from ..parameters import PerUnit, Positive, Seconds


class TGOV1(Governor):
    """Droop, a limited valve and a reheater. `pref` is the power at nominal speed."""

    r: Positive
    t1: Seconds
    vmax: PerUnit
    vmin: PerUnit
    t2: Seconds
    t3: Seconds
    dt: PerUnit = 0.0

    def power(self, speed_error: Real, reference: Real) -> Real:
        demand = reference - speed_error / self.r
        valve = lag(demand, self.t1, limits=(self.vmin, self.vmax), name="valve")
        return lead_lag(valve, lead=self.t2, lag=self.t3) - self.dt * speed_error
