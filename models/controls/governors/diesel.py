"""Diesel engines with Woodward governors."""

from ....kernels.equations.blocks import delay, feedback, integrator, lag, pi, setpoint
from ....kernels.equations.graph import Real
from ...core.parameters import PerUnit, Seconds
from ...core.record import Lead, Switch, means
from .. import Governor, Sensed
from ..regulators import quadratics


class DEGOV(Governor):
    """A diesel engine's isochronous governor: it holds `speed_ref`, whatever the load."""

    t1: Seconds = means("control box: its denominator is 1 + t1 s + t1 t2 s^2")
    t2: Seconds = means("control box, second lag")
    t3: Lead = means("control box lead")
    k: PerUnit = means("actuator gain")
    t4: Lead = means("actuator lead")
    t5: Seconds = means("first actuator lag")
    t6: Seconds = means("second actuator lag")
    td: Seconds = means("engine dead time")
    tmax: PerUnit = means("most torque")
    tmin: PerUnit = means("least torque")

    def throttle(self, error: Real, guess: Real) -> Real:
        controlled = quadratics(error, (self.t3, 0.0), (self.t1, self.t1 * self.t2))
        limits = self.tmin, self.tmax
        if self.t5 + self.t6 == 0:  # the lead is then a proportional path
            return pi(
                controlled, self.t4 * self.k, self.k, limits=limits, name="throttle", guess=guess
            )
        rate = self.k * quadratics(controlled, (self.t4, 0.0), (self.t5, 0.0), (self.t6, 0.0))
        return integrator(rate, limits=limits, name="throttle", guess=guess)

    def control(self, unit: Sensed) -> Real:
        error = setpoint("speed_ref", unit.speed) - unit.speed
        return delay(self.throttle(error, unit.p), self.td) * unit.speed


class DEGOV1(DEGOV):
    """As DEGOV, with droop on the throttle or on the electrical power."""

    droop: PerUnit = means("droop")
    te: Seconds = means("power transducer", 0.0)
    droop_on: Switch = means("0: the throttle; 1: the electrical power", 0)

    @classmethod
    def record_fields(cls) -> tuple[str, ...]:
        return ("droop_on", *(name for name in super().record_fields() if name != "droop_on"))

    def control(self, unit: Sensed) -> Real:
        load = feedback()
        error = self.droop * (setpoint("pref", unit.p) - load.value) - (unit.speed - 1)
        throttle = self.throttle(error, unit.p)
        load.close(lag(unit.p, self.te) if self.droop_on else throttle)
        return delay(throttle, self.td) * unit.speed
