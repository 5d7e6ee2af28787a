"""Hydraulic turbines and their governors. `pref` is the power at nominal speed."""

from ....kernels.equations.blocks import lag, lead_lag, limit, setpoint, state, table, washout
from ....kernels.equations.graph import Real, clip, maximum
from ...core.parameters import PerUnit, Positive, Seconds
from ...core.record import Lag, Lead, Rate, Switch, means
from .. import Governor, Sensed
from ..regulators import Integral

LEAST_GATE_PU = 0.005  # a shut gate would make the head infinite


class HYGOV(Governor):
    """A hydro governor with temporary droop, and a non-linear turbine on a rigid water column."""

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
        filtered, demand = (
            state("filter"),
            state("demand", guess=wanted, limits=(self.gmin, self.gmax)),
        )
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


class IEEEG3(Governor):
    """The 1981 IEEE type 3: a mechanical governor with a dashpot, and a linear turbine."""

    tg: Lag = means("gate servo")
    tp: Seconds = means("pilot valve")
    uo: Rate = means("fastest opening")
    uc: Rate = means("fastest closing, negative")
    pmax: PerUnit = means("widest gate")
    pmin: PerUnit = means("narrowest gate")
    sigma: PerUnit = means("permanent droop")
    delta: PerUnit = means("temporary droop")
    tr: Seconds = means("dashpot")
    tw: Seconds = means("water starting time")
    a11: PerUnit = means("flow per unit of head", 0.5)
    a13: PerUnit = means("flow per unit of gate", 1.0)
    a21: PerUnit = means("torque per unit of head", 1.5)
    a23: Positive = means("torque per unit of gate", 1.0)

    def power(self, speed_error: Real, reference: Real) -> Real:
        wanted = reference / self.a23
        gate = state("gate", guess=wanted, limits=(self.pmin, self.pmax))
        temporary = washout(gate.value, self.delta * self.tr, self.tr)
        error = self.sigma * (wanted - gate.value) - temporary - speed_error
        gate.obeys(lag(error / self.tg, self.tp, limits=(-abs(self.uc), self.uo), name="pilot"))
        lead = (self.a11 - self.a13 * self.a21 / self.a23) * self.tw
        return self.a23 * lead_lag(gate.value, lead=lead, lag=self.a11 * self.tw)


class PIDGOV(Governor):
    """A hydro PID governor, a gate with a power curve, and a linear turbine.

    `pref` is, at nominal speed, the signal that has droop.
    """

    droop_on: Switch = means("0: the electrical power; 1: the gate", 0)
    rperm: PerUnit = means("permanent droop")
    treg: Seconds = means("lag of the droop")
    kp: PerUnit = means("proportional gain")
    ki: Rate = means("integral gain")
    kd: Lead = means("derivative gain")
    ta: Seconds = means("controller lag")
    tb: Lag = means("gate servo")
    dturb: PerUnit = means("turbine damping", 0.0)
    g0: PerUnit = means("gate at no load")
    g1: PerUnit = means("a first gate")
    p1: PerUnit = means("power at g1")
    g2: PerUnit = means("a second gate")
    p2: PerUnit = means("power at g2")
    p3: PerUnit = means("power at full gate")
    gmax: PerUnit = means("widest gate")
    gmin: PerUnit = means("narrowest gate")
    atw: PerUnit = means("factor on tw", 1.0)
    tw: Seconds = means("water starting time")
    velmax: Rate = means("fastest opening")
    velmin: Rate = means("fastest closing, negative")

    def control(self, unit: Sensed) -> Real:
        gates, powers = (self.g0, self.g1, self.g2, 1.0), (0.0, self.p1, self.p2, self.p3)
        limits, guess = (self.gmin, self.gmax), table(unit.p, powers, gates, extend=True)
        gate, speed_error = state("gate", guess=guess, limits=limits), unit.speed - 1
        drooping = gate.value if self.droop_on else unit.p
        error = lag(self.rperm * (setpoint("pref", drooping) - drooping), self.treg) - speed_error
        integral = Integral(self.ki, limits, guess)
        integral.of(error)
        demand = lag(self.kp * error + integral.value, self.ta) + washout(error, self.kd, self.ta)
        gap = lag(demand, self.ta) - gate.value
        gate.obeys(clip(gap / self.tb, -abs(self.velmin), self.velmax), steady=gap)
        water, power = self.atw * self.tw, table(gate.value, gates, powers, extend=True)
        return lead_lag(power, lead=-water, lag=water / 2) - self.dturb * speed_error
