"""Many small generators on a distribution network, as one converter."""

import math

from ....kernels.equations.blocks import (
    deadband,
    initial,
    lag,
    latch,
    limit,
    memory,
    named,
    setpoint,
    state,
    timer,
)
from ....kernels.equations.graph import Real, clip, invert, maximum, minimum, where
from ...controls import Terminal
from ...controls.regulators import (
    UNLIMITED,
    decided,
    freezing_pi,
    growth_limited_lag,
    rate_limited_lag,
)
from ...core.parameters import PerUnit, Positive, Ratio, Seconds
from ...core.record import Rate, Switch, means
from .converter import Converter, Currents
from .current_limits import LEAST_VOLTAGE_PU, prioritised
from .electrical import constant_power_factor
from .plant import frequency_droop


class DERA1(Converter):
    """WECC DER_A: voltage and frequency support, and tripping of a part or of the whole."""

    aliases = ("DERAU1",)

    pfflag: Switch = means("1: constant power factor; 0: constant reactive power", 0)
    freqflag: Switch = means("1: frequency control", 0)
    pqflag: Switch = means("priority within imax: 0, reactive; 1, active", 0)
    genflag: Switch = means("1: a generator; 0: storage, which can draw power", 1)
    vtripflag: Switch = means("1: it trips on voltage", 1)
    ftripflag: Switch = means("1: it trips on frequency", 1)
    trv: Seconds = means("voltage transducer")
    trf: Seconds = means("frequency transducer")
    dbd1: PerUnit = means("lower edge of the voltage deadband")
    dbd2: PerUnit = means("upper edge of the voltage deadband")
    kqv: PerUnit = means("reactive current per unit of voltage deviation")
    vref0: PerUnit = means("its reference; 0 or less is the initial voltage", 0.0)
    tp: Seconds = means("power transducer")
    tiq: Seconds = means("lag of the reactive current")
    ddn: PerUnit = means("1 / droop, for high frequency")
    dup: PerUnit = means("1 / droop, for low frequency")
    fdbd1: PerUnit = means("lower edge of the frequency deadband")
    fdbd2: PerUnit = means("upper edge of the frequency deadband")
    femax: PerUnit = means("ceiling of the power error")
    femin: PerUnit = means("floor of the power error")
    pmax: PerUnit = means("ceiling of the power order")
    pmin: PerUnit = means("floor of the power order")
    dpmax: Rate = means("fastest rise of the power order")
    dpmin: Rate = means("fastest fall of the power order")
    tpord: Seconds = means("lag of the power order")
    kpg: PerUnit = means("power regulator, proportional gain")
    kig: Rate = means("power regulator, integral gain")
    imax: Positive = means("most current, pu")
    vl0: PerUnit = means("voltage at which all units have dropped out")
    vl1: PerUnit = means("voltage at which they begin to")
    vh0: PerUnit = means("high voltage at which all have dropped out")
    vh1: PerUnit = means("high voltage at which they begin to")
    tvl0: Seconds = means("time below vl0 after which none returns")
    tvl1: Seconds = means("time below vl1 after which only vrfrac returns")
    tvh0: Seconds = means("time above vh0 after which none returns")
    tvh1: Seconds = means("time above vh1 after which only vrfrac returns")
    vrfrac: Ratio = means("share of the units that dropped out which returns")
    fl: float = means("low frequency that trips it, Hz")
    fh: float = means("high frequency that trips it, Hz")
    tfl: Seconds = means("time below fl")
    tfh: Seconds = means("time above fh")
    tg: Seconds = means("lag of the currents")
    rrpwr: Rate = means("fastest growth of the active current")
    tv: Seconds = means("lag of the dropping out")
    vpr: PerUnit = means("voltage below which frequency does not trip it")
    iqh: PerUnit = means("ceiling of the voltage support")
    iql: PerUnit = means("floor of the voltage support")

    def currents(self, unit: Terminal) -> Currents:
        v = lag(unit.v, self.trv)
        excess = lag(unit.frequency_error(), self.trf) if self.freqflag or self.ftripflag else 0.0
        measured = state(guess=unit.p)
        power, divisor = (
            self.power_order(unit, excess, measured.value),
            maximum(v, LEAST_VOLTAGE_PU),
        )
        measured.obeys(power - measured.value, self.tp)

        def active(most: Real) -> Real:
            return limit(power / divisor, 0.0 if self.genflag else -most, most, "ipcmd")

        def reactive(most: Real) -> Real:
            q = (
                constant_power_factor(unit, measured.value)
                if self.pfflag
                else setpoint("qref", unit.q)
            )
            error = where(self.vref0 > 0, self.vref0, initial(v)) - v
            support = clip(
                self.kqv * deadband(error, -abs(self.dbd1), self.dbd2), self.iql, self.iqh
            )
            return limit(lag(q / divisor, self.tiq) + support, -most, most, "iqcmd")

        order = prioritised(self.imax, self.pqflag, active, reactive)
        share = named("connected_pu", self.connected(unit, v, excess))
        return Currents(
            growth_limited_lag(share * order.active, self.tg, abs(self.rrpwr)),
            lag(share * order.reactive, maximum(self.tg, 0.001)),
        )

    def power_order(self, unit: Terminal, excess: Real, measured: Real) -> Real:
        reference, limits = setpoint("pref", unit.p), (self.pmin, self.pmax)
        rates = -UNLIMITED, UNLIMITED
        if self.freqflag:
            droop = frequency_droop(excess, (self.fdbd1, self.fdbd2), self.ddn, self.dup)
            error, rates = reference - measured + droop, (-abs(self.dpmin), self.dpmax)
            reference = freezing_pi(
                *(clip(error, self.femin, self.femax), self.kpg, self.kig, limits),
                name="p_demand",
                guess=unit.p,
                steady=error,
            )
        return rate_limited_lag(reference, self.tpord, rates, limits=limits, name="pord")

    def connected(self, unit: Terminal, v: Real, excess: Real) -> Real:
        """The share of the units that is on line."""
        share = 1.0
        if self.vtripflag:
            low = self.riding(v, self.vl0, self.vl1, self.tvl0, self.tvl1)
            high = self.riding(-v, -self.vh0, -self.vh1, self.tvh0, self.tvh1)
            share = lag(low * high, self.tv)
        if self.ftripflag:
            hertz, armed = (1 + excess) * (unit.device.omega / math.tau), v > self.vpr
            slow, fast = armed & (hertz < self.fl), armed & (hertz > self.fh)
            share = share * invert(_lasted(slow, self.tfl) | _lasted(fast, self.tfh))
        return share

    def riding(self, v: Real, all_out: Real, first_out: Real, t_all: Real, t_first: Real) -> Real:
        """The share that rides through a low `v`. A high voltage is its mirror image."""
        present = clip((v - all_out) / maximum(first_out - all_out, 1e-6), 0.0, 1.0)
        partial, lowest = _lasted(v < first_out, t_first), memory(1.0)
        stayed = lowest.store(where(partial, minimum(lowest.value, present), 1.0))
        returned = where(partial, stayed + self.vrfrac * (present - stayed), present)
        return returned * invert(_lasted(v < all_out, t_all))


def _lasted(condition: Real, seconds: Real) -> Real:
    """1 for good, once the condition has held for so long."""
    return decided(latch(condition & (timer(condition) >= seconds)))
