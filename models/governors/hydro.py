"""Hydraulic turbines and their governors. `pref` is the power at nominal speed."""

from ...kernels.blocks import lag, lead_lag, limit, state
from ...kernels.graph import Real, clip, maximum
from ..controls import Governor
from ..parameters import PerUnit, Positive, Seconds
from ..record import Lag, Lead, Rate, means

LEAST_GATE_PU = 0.005  # a shut gate would make the head infinite


class HYGOV(Governor):
    """A governor with temporary droop, and a non-linear turbine on a rigid water column."""

    r: PerUnit = means("permanent droop")
    rt: Positive = means("temporary droop, pu")
    tr: Lag = means("governor reset time")
    tf: Lag = means("filter")
    tg: Seconds = means("gate servo")
    velm: Rate = means("fastest gate movement")
    gmax: PerUnit = means("widest gate")
    gmin: PerUnit = means("narrowest gate")
    tw: Lag = means("water starting time")
    at: Positive = means("turbine gain, pu")
    dturb: PerUnit = means("turbine damping", 0.0)
    qnl: PerUnit = means("flow at no load", 0.0)

    def power(self, speed_error: Real, reference: Real) -> Real:
        wanted = reference / self.at + self.qnl
        filtered, demand = state(), state("demand", guess=wanted, limits=(self.gmin, self.gmax))
        change = self.r * (wanted - demand.value) - speed_error - filtered.value
        filtered.obeys(change, self.tf)
        velocity = (change / self.tf + filtered.value / self.tr) / self.rt
        demand.obeys(clip(velocity, -self.velm, self.velm), steady=filtered.value)
        gate = lag(demand.value, self.tg, name="gate")
        flow = state("flow", guess=gate)
        head = (flow.value / maximum(gate, LEAST_GATE_PU)) ** 2
        flow.obeys(1 - head, self.tw, steady=maximum(gate, LEAST_GATE_PU) - flow.value)
        return self.at * head * (flow.value - self.qnl) - self.dturb * gate * speed_error


class IEEEG2(Governor):
    """The 1981 IEEE type 2: a linear governor and an ideal turbine."""

    k: PerUnit = means("1 / droop")
    t1: Seconds = means("compensator lag")
    t2: Lead = means("compensator lead")
    t3: Seconds = means("governor lag")
    pmax: PerUnit = means("widest gate")
    pmin: PerUnit = means("narrowest gate")
    t4: Seconds = means("water starting time")

    def power(self, speed_error: Real, reference: Real) -> Real:
        governed = lag(lead_lag(self.k * speed_error, lead=self.t2, lag=self.t1), self.t3)
        gate = limit(reference - governed, self.pmin, self.pmax, "gate")
        return lead_lag(gate, lead=-self.t4, lag=self.t4 / 2)
