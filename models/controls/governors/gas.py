"""Gas turbines, and the general governor that also serves other prime movers."""

from typing import Literal

from ....kernels.equations.blocks import (
    deadband,
    delay,
    feedback,
    lag,
    lead_lag,
    limit,
    setpoint,
    state,
    washout,
)
from ....kernels.equations.graph import Real, clip, is_zero, maximum, minimum, ratio, where
from ...core.parameters import NonNegative, PerUnit, Positive, Seconds
from ...core.record import Lead, Rate, Switch, means
from .. import Governor, Sensed
from ..regulators import UNLIMITED, rate_limited_lag

TRACKING_S = 0.01  # stands for the one step by which a stability program remembers the fuel demand


class GAST(Governor):
    """A gas turbine: droop, a fuel valve and a load limit by exhaust temperature."""

    r: Positive = means("droop, pu")
    t1: Seconds = means("fuel valve")
    t2: Seconds = means("fuel system")
    t3: Seconds = means("exhaust temperature")
    at: PerUnit = means("load limit at the ambient temperature")
    kt: PerUnit = means("gain of the temperature limiter")
    vmax: PerUnit = means("widest opening")
    vmin: PerUnit = means("narrowest opening")
    dturb: PerUnit = means("turbine damping", 0.0)

    def power(self, speed_error: Real, reference: Real) -> Real:
        temperature = state("temperature", guess=reference)
        allowed = self.at + self.kt * (self.at - temperature.value)
        demand = limit(reference - speed_error / self.r, -UNLIMITED, allowed, "load_limit")
        valve = lag(demand, self.t1, limits=(self.vmin, self.vmax), name="valve")
        fuel = lag(valve, self.t2)
        temperature.obeys(fuel - temperature.value, self.t3)
        return fuel - self.dturb * speed_error


class GGOV1(Governor):
    """A PID governor, a load limiter and an acceleration limiter: the lowest sets the fuel.

    Its values are on the turbine's rating. `pref` is, at nominal speed, the signal that has droop.
    """

    rselect: Literal[-2, -1, 0, 1] = means(
        "droop on 1: electrical power; -1: valve stroke; -2: governor output; 0: nothing", 1
    )
    flag: Switch = means("1: fuel flow is proportional to speed", 0)
    r: PerUnit = means("droop")
    tpelec: Seconds = means("power transducer")
    maxerr: PerUnit = means("ceiling of the speed error")
    minerr: PerUnit = means("floor of the speed error")
    kpgov: PerUnit = means("proportional gain")
    kigov: Rate = means("integral gain")
    kdgov: Lead = means("derivative gain")
    tdgov: Seconds = means("derivative lag")
    vmax: PerUnit = means("widest opening")
    vmin: PerUnit = means("narrowest opening")
    tact: Seconds = means("actuator")
    kturb: Positive = means("turbine gain, pu")
    wfnl: PerUnit = means("fuel flow at no load")
    tb: Seconds = means("turbine lag")
    tc: Lead = means("turbine lead")
    teng: Seconds = means("engine dead time")
    tfload: Seconds = means("load limiter lag")
    kpload: PerUnit = means("load limiter's proportional gain")
    kiload: Rate = means("load limiter's integral gain")
    ldref: PerUnit = means("load limit")
    dm: PerUnit = means("above 0, damping; below, the exponent of speed in the load limit")
    ropen: Rate = means("fastest opening")
    rclose: Rate = means("fastest closing, negative")
    kimw: Rate = means("gain of the power controller, which holds `pmwset`; 0 turns it off")
    aset: Rate = means("acceleration limit")
    ka: PerUnit = means("acceleration limiter's gain; 0 turns it off")
    ta: Seconds = means("acceleration limiter's lag")
    trate: NonNegative = means("turbine rating, MW; 0 is the machine's mva", 0.0)
    db: PerUnit = means("speed deadband", 0.0)
    tsa: Lead = means("temperature detector's lead")
    tsb: Seconds = means("temperature detector's lag")
    rup: Rate = means("fastest rise of the load limit", 99.0)
    rdown: Rate = means("fastest fall of the load limit", -99.0)

    def control(self, unit: Sensed) -> Real:
        rating = where(self.trate > 0, self.trate / unit.mva, 1.0)
        power = lag(unit.p / rating, self.tpelec)
        guess = unit.p / (rating * self.kturb) + self.wfnl
        fsr, last = feedback(), state(guess=guess)
        rates = -abs(self.rclose), self.ropen
        valve = rate_limited_lag(fsr.value, self.tact, rates, name="valve", guess=guess)
        fuel = valve * unit.speed if self.flag else valve

        drooping = {1: power, 0: None, -1: valve, -2: last.value}[self.rselect]
        demand = self.governor(self.speed_error(unit, power, drooping), fsr.value, guess)
        demand = self.load_limited(demand, fsr.value, fuel, unit.speed, guess)
        room = self.ka * TRACKING_S * (self.aset - washout(unit.speed, 1.0, self.ta))
        allowed = where(self.ka * self.aset > 0, last.value + room, UNLIMITED)
        chosen = limit(limit(demand, -UNLIMITED, allowed), self.vmin, self.vmax, "fsr")
        fsr.close(chosen)
        last.obeys(chosen - last.value, TRACKING_S)

        burnt = delay(self.kturb * (fuel - self.wfnl), self.teng)
        damping = maximum(self.dm, 0.0) * (unit.speed - 1)
        return rating * (lead_lag(burnt, lead=self.tc, lag=self.tb) - damping)

    def speed_error(self, unit: Sensed, power: Real, drooping: Real) -> Real:
        if drooping is None or self.r == 0:
            return setpoint("speed_ref", unit.speed) - unit.speed
        error = self.r * (setpoint("pref", drooping) - drooping) - (unit.speed - 1)
        if is_zero(self.kimw):
            return error
        reset, target = state(limits=(-1.1 * self.r, 1.1 * self.r)), setpoint("pmwset", start=power)
        reset.obeys(self.kimw * (target - power), steady=reset.value)
        return error + reset.value

    def governor(self, raw: Real, fsr: Real, guess: Real) -> Real:
        """The PID. Its integrator tracks the chosen demand while a limiter has taken over."""
        error = raw if is_zero(self.db) else deadband(raw, -self.db, self.db)
        error, integral = clip(error, self.minerr, self.maxerr), state(guess=guess)
        demand = self.kpgov * error + washout(error, self.kdgov, self.tdgov) + integral.value
        tracking = ratio(self.kigov, self.kpgov, 1 / TRACKING_S) * (fsr - demand)
        integral.obeys(self.kigov * error + tracking, steady=raw)
        return demand

    def load_limited(self, demand: Real, fsr: Real, fuel: Real, speed: Real, guess: Real) -> Real:
        exponent = minimum(self.dm, 0.0)
        heat = fuel if is_zero(exponent) else fuel * speed**exponent
        temperature = lag(lead_lag(heat, lead=self.tsa, lag=self.tsb), self.tfload)
        margin = self.ldref / self.kturb + self.wfnl - temperature
        integral = state(guess=guess)
        tracking = ratio(self.kiload, self.kpload) * (fsr - integral.value)
        integral.obeys(clip(tracking, -abs(self.rdown), self.rup), steady=fsr - integral.value)
        allowed = where(self.kpload > 0, integral.value + self.kpload * margin, UNLIMITED)
        return limit(demand, -UNLIMITED, allowed, "load_limit")
