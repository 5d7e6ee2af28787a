"""Steam turbines and their governors. `pref` is the valve's opening at nominal speed."""

from typing import Any

from ....kernels.equations.blocks import lag, lead_lag, limit, named, setpoint
from ....kernels.equations.graph import Real
from ...core.parameters import ElementName, PerUnit, Positive, Seconds
from ...core.record import Attachment, Lead, Rate, Record, means, whole_number
from .. import Governor, Sensed
from ..regulators import rate_limited_lag


class TGOV1(Governor):
    """A steam turbine: droop, a limited valve and a reheater. `pref` is the power at 1 pu speed."""

    r: Positive = means("droop, pu")
    t1: Seconds = means("valve lag")
    vmax: PerUnit = means("widest opening")
    vmin: PerUnit = means("narrowest opening")
    t2: Lead = means("t3 times the high-pressure stage's share")
    t3: Seconds = means("reheater")
    dt: PerUnit = means("turbine damping", 0.0)

    def power(self, speed_error: Real, reference: Real) -> Real:
        demand = reference - speed_error / self.r
        valve = lag(demand, self.t1, limits=(self.vmin, self.vmax), name="valve")
        return lead_lag(valve, lead=self.t2, lag=self.t3) - self.dt * speed_error


class IEESGO(Governor):
    """The 1973 IEEE general model: a governor and three turbine stages."""

    t1: Seconds = means("controller lag")
    t2: Lead = means("controller lead")
    t3: Seconds = means("governor lag")
    t4: Seconds = means("steam chest")
    t5: Seconds = means("reheater")
    t6: Seconds = means("crossover")
    k1: PerUnit = means("1 / droop")
    k2: PerUnit = means("share of the power that comes after the reheater")
    k3: PerUnit = means("share of that which comes after the crossover")
    pmax: PerUnit = means("most power")
    pmin: PerUnit = means("least power")

    def power(self, speed_error: Real, reference: Real) -> Real:
        governed = lead_lag(lag(self.k1 * speed_error, self.t1), lead=self.t2, lag=self.t3)
        high = lag(limit(reference - governed, self.pmin, self.pmax, "valve"), self.t4)
        middle = lag(self.k2 * high, self.t5)
        return (1 - self.k2) * high + (1 - self.k3) * middle + lag(self.k3 * middle, self.t6)


class IEEEG1(Governor):
    """The 1981 IEEE type 1: a rate-limited valve and four stages, on one shaft or two.

    The even shares drive a second machine, whose governor is `LowPressureShaft`.
    """

    k: PerUnit = means("1 / droop")
    t1: Seconds = means("governor lag")
    t2: Lead = means("governor lead")
    t3: Seconds = means("valve servo")
    uo: Rate = means("fastest opening")
    uc: Rate = means("fastest closing, negative")
    pmax: PerUnit = means("widest opening")
    pmin: PerUnit = means("narrowest opening")
    t4: Seconds = means("steam chest")
    k1: PerUnit = means("this shaft's share after t4")
    k2: PerUnit = means("the second shaft's share after t4", 0.0)
    t5: Seconds = means("reheater", 0.0)
    k3: PerUnit = means("this shaft's share after t5", 0.0)
    k4: PerUnit = means("the second shaft's share after t5", 0.0)
    t6: Seconds = means("crossover, or second reheater", 0.0)
    k5: PerUnit = means("this shaft's share after t6", 0.0)
    k6: PerUnit = means("the second shaft's share after t6", 0.0)
    t7: Seconds = means("last crossover", 0.0)
    k7: PerUnit = means("this shaft's share after t7", 0.0)
    k8: PerUnit = means("the second shaft's share after t7", 0.0)

    @classmethod
    def record_fields(cls) -> tuple[str, ...]:
        return ("jbus", "m", *super().record_fields())

    @classmethod
    def from_record(cls, record: Record) -> list[Attachment]:
        (own,) = super().from_record(record)
        if not (bus := whole_number(record, 0, "jbus")):
            return [own]
        keys: dict[str, Any] = {"model": LowPressureShaft.__name__, "of": own.unit}
        return [own, Attachment(record.unit(str(bus), record.values[1].strip()), cls.slot, keys)]

    def control(self, unit: Sensed) -> Real:
        governed = lead_lag(self.k * (unit.speed - 1), lead=self.t2, lag=self.t1)
        demand, rates = setpoint("pref", unit.p) - governed, (-abs(self.uc), self.uo)
        flow = rate_limited_lag(demand, self.t3, rates, limits=(self.pmin, self.pmax), name="valve")
        first = lag(flow, self.t4)
        second = lag(first, self.t5)
        third = lag(second, self.t6)
        fourth = lag(third, self.t7)
        low = self.k2 * first + self.k4 * second + self.k6 * third + self.k8 * fourth
        named("low_pressure_mw", low * unit.mva)
        return self.k1 * first + self.k3 * second + self.k5 * third + self.k7 * fourth


class LowPressureShaft(Governor):
    """The second shaft of a cross-compound set, driven by the IEEEG1 of the first.

    `bias` takes up any difference between the power flow and the turbine's shares.
    """

    of: ElementName = means("the machine that has the IEEEG1")

    @classmethod
    def has_record(cls) -> bool:
        return False

    def control(self, unit: Sensed) -> Real:
        return unit.device.read(self.of, "governor.low_pressure_mw") / unit.mva + setpoint("bias")
