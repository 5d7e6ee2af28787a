"""Electrical controls: they turn references of power or voltage into orders of current."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

from ....kernels.equations.blocks import (
    deadband,
    initial,
    lag,
    latch,
    limit,
    sample,
    setpoint,
    state,
    table,
    timer,
)
from ....kernels.equations.graph import Real, clip, invert, is_zero, maximum, minimum, where
from ...controls import Terminal
from ...controls.regulators import UNLIMITED, decided, freezing_pi, rate_limited_lag
from ...core.parameters import BusName, PerUnit, Positive, Ratio, Seconds
from ...core.record import Lag, Lead, Rate, Recorded, Switch, means
from .converter import Currents
from .current_limits import LEAST_VOLTAGE_PU, prioritised


class ElectricalControl(Recorded):
    """Write `control`. A reference that no plant controller gives is None."""

    family: ClassVar[str] = "electrical control"
    slot = "electrical"

    def reactive_guess(self, unit: Terminal) -> Real:
        """Roughly its initial reactive reference; None if it takes none."""
        return unit.q

    def control(self, unit: Terminal, p_reference: Real, q_reference: Real) -> Currents:
        raise NotImplementedError


class _Generic(ElectricalControl):
    """What the WECC models share. A voltage outside `vdip` to `vup` freezes their states."""

    abstract = True

    bus: BusName | None = means("the bus whose voltage it controls; default: its own", None)
    pfflag: Switch = means("1: constant power factor; 0: it follows the reactive reference", 0)
    vflag: Switch = means("with qflag = 1, the reference is 1: reactive power; 0: voltage", 1)
    qflag: Switch = means("1: a voltage regulator gives the reactive current; 0: Q / V does", 0)

    if TYPE_CHECKING:  # each subclass declares these in the order of its own record
        pqflag: int
        vdip: float
        vup: float
        trv: float
        dbd1: float
        dbd2: float
        kqv: float
        iqh1: float
        iql1: float
        vref0: float
        tp: float
        qmax: float
        qmin: float
        vmax: float
        vmin: float
        kqp: float
        kqi: float
        kvp: float
        kvi: float
        tiq: float
        dpmax: float
        dpmin: float
        pmax: float
        pmin: float
        imax: float
        tpord: float

    def bias(self) -> Real:
        """What is added to the reference where it is a voltage."""
        return 0.0

    def voltage(self, unit: Terminal) -> Real:
        return unit.v if self.bus is None else abs(unit.voltage_at(self.bus))

    def reactive_guess(self, unit: Terminal) -> Real:
        if self.pfflag:
            return None
        return self.voltage(unit) - self.bias() if self.qflag and not self.vflag else unit.q

    def disturbed(self, unit: Terminal) -> Real:
        return decided((unit.v < self.vdip) | (unit.v > self.vup))

    def support(self, v: Real) -> Real:
        """The reactive current that is proportional to the voltage's deviation."""
        if is_zero(self.kqv):
            return 0.0
        error = where(self.vref0 == 0, initial(v), self.vref0) - v
        return clip(self.kqv * deadband(error, -abs(self.dbd1), self.dbd2), self.iql1, self.iqh1)

    def active_current(self, unit: Terminal, reference: Real, v: Real) -> Real:
        order = rate_limited_lag(
            setpoint("pref", unit.p) if reference is None else reference,
            self.tpord,
            (-abs(self.dpmin), self.dpmax),
            limits=(self.pmin, self.pmax),
            frozen=self.disturbed(unit),
            name="pord",
        )
        return order / maximum(v, LEAST_VOLTAGE_PU)

    def reactive_current(self, unit: Terminal, reference: Real, v: Real, most: Real) -> Real:
        frozen, guess = self.disturbed(unit), unit.q / maximum(v, LEAST_VOLTAGE_PU)
        regulates_voltage = self.qflag and not self.vflag
        if self.pfflag:
            reference = constant_power_factor(unit, lag(unit.p, self.tp))
            if regulates_voltage:  # the power flow's voltage is then the only sound base
                reference = reference + setpoint("vref", v) - self.bias()
        elif reference is None:
            reference = setpoint("vref" if regulates_voltage else "qref", self.reactive_guess(unit))
        if not self.qflag:
            order, rates = reference / maximum(v, LEAST_VOLTAGE_PU), (-UNLIMITED, UNLIMITED)
            return rate_limited_lag(order, self.tiq, rates, frozen=frozen)
        bounds = self.vmin, self.vmax
        if self.vflag:
            error = limit(reference, self.qmin, self.qmax, "q") - unit.q
            wanted = freezing_pi(
                error, self.kqp, self.kqi, bounds, name="v", guess=v, frozen=frozen
            )
        else:
            wanted = limit(reference + self.bias(), *bounds, "v")
        return freezing_pi(
            *(wanted - v, self.kvp, self.kvi, (-most, most)),
            name="iq",
            guess=guess,
            frozen=frozen,
            widest=(-self.imax, self.imax),
        )


def constant_power_factor(unit: Terminal, p: Real) -> Real:
    """Q = P tan(phi). A unit that starts with no P has no power factor, and keeps its Q."""
    start = unit.device.given("p_mw") / unit.mva
    idle = abs(start) < 1e-6
    return setpoint("tan_phi", unit.q / where(idle, 1.0, start)) * where(idle, 1.0, p)


class REECB1(_Generic):
    """WECC REEC_B, for solar plants. Its voltage support acts at all times."""

    aliases = ("REECBU1",)

    pqflag: Switch = means("priority within imax: 0, reactive; 1, active", 0)
    vdip: PerUnit = means("voltage below which it is in a dip")
    vup: PerUnit = means("voltage above which it acts likewise")
    trv: Seconds = means("voltage transducer")
    dbd1: PerUnit = means("lower edge of the voltage deadband", 0.0)
    dbd2: PerUnit = means("upper edge of the voltage deadband", 0.0)
    kqv: PerUnit = means("reactive current per unit of voltage deviation")
    iqh1: PerUnit = means("ceiling of that current")
    iql1: PerUnit = means("floor of that current")
    vref0: PerUnit = means("its reference; 0 is the initial voltage", 0.0)
    tp: Seconds = means("active power transducer")
    qmax: PerUnit = means("ceiling of the reactive reference")
    qmin: PerUnit = means("floor of the reactive reference")
    vmax: PerUnit = means("ceiling of the voltage reference")
    vmin: PerUnit = means("floor of the voltage reference")
    kqp: PerUnit = means("reactive power regulator, proportional gain")
    kqi: Rate = means("reactive power regulator, integral gain")
    kvp: PerUnit = means("voltage regulator, proportional gain")
    kvi: Rate = means("voltage regulator, integral gain")
    tiq: Seconds = means("lag of the reactive current")
    dpmax: Rate = means("fastest rise of the power order")
    dpmin: Rate = means("fastest fall of the power order")
    pmax: PerUnit = means("ceiling of the power order")
    pmin: PerUnit = means("floor of the power order")
    imax: Positive = means("most current, pu")
    tpord: Seconds = means("lag of the power order")

    def active_limits(self, unit: Terminal, v: Real, left: Real) -> tuple[Real, Real]:
        return 0.0, left

    def reactive_limit(self, v: Real, left: Real) -> Real:
        return left

    def control(self, unit: Terminal, p_reference: Real, q_reference: Real) -> Currents:
        v = lag(self.voltage(unit), self.trv)

        def active(left: Real) -> Real:
            limits = self.active_limits(unit, v, left)
            return limit(self.active_current(unit, p_reference, v), *limits, "ipcmd")

        def reactive(left: Real) -> Real:
            most = self.reactive_limit(v, left)
            order = self.reactive_current(unit, q_reference, v, most) + self.support(v)
            return limit(order, -most, most, "iqcmd")

        return prioritised(self.imax, self.pqflag, active, reactive)


class REECA1(_Generic):
    """WECC REEC_A: voltage support only around a dip, and current limits that follow voltage."""

    aliases = ("REECAU1",)

    pflag: Switch = means("1: power follows the generator speed, which is 1 with no drive train", 0)
    pqflag: Switch = means("priority within imax: 0, reactive; 1, active", 0)
    vdip: PerUnit = means("voltage below which it is in a dip")
    vup: PerUnit = means("voltage above which it acts likewise")
    trv: Seconds = means("voltage transducer")
    dbd1: PerUnit = means("lower edge of the voltage deadband", 0.0)
    dbd2: PerUnit = means("upper edge of the voltage deadband", 0.0)
    kqv: PerUnit = means("reactive current per unit of voltage deviation")
    iqh1: PerUnit = means("ceiling of that current")
    iql1: PerUnit = means("floor of that current")
    vref0: PerUnit = means("its reference; 0 is the initial voltage", 0.0)
    iqfrz: PerUnit = means("that current during a positive thld", 0.0)
    thld: Lead = means("after a dip, that current is iqfrz for thld, or stays on for -thld", 0.0)
    thld2: Seconds = means("after a dip, the active current limit is held for so long", 0.0)
    tp: Seconds = means("active power transducer")
    qmax: PerUnit = means("ceiling of the reactive reference")
    qmin: PerUnit = means("floor of the reactive reference")
    vmax: PerUnit = means("ceiling of the voltage reference")
    vmin: PerUnit = means("floor of the voltage reference")
    kqp: PerUnit = means("reactive power regulator, proportional gain")
    kqi: Rate = means("reactive power regulator, integral gain")
    kvp: PerUnit = means("voltage regulator, proportional gain")
    kvi: Rate = means("voltage regulator, integral gain")
    vbias: PerUnit = means("added to the reference where it is a voltage", 0.0)
    tiq: Seconds = means("lag of the reactive current")
    dpmax: Rate = means("fastest rise of the power order")
    dpmin: Rate = means("fastest fall of the power order")
    pmax: PerUnit = means("ceiling of the power order")
    pmin: PerUnit = means("floor of the power order")
    imax: Positive = means("most current, pu")
    tpord: Seconds = means("lag of the power order")
    vq1: PerUnit = means("reactive current limit: voltage of point 1", 0.0)
    iq1: PerUnit = means("its current; all zero mean no such limit", 0.0)
    vq2: PerUnit = means("reactive current limit: voltage of point 2", 0.0)
    iq2: PerUnit = means("its current", 0.0)
    vq3: PerUnit = means("reactive current limit: voltage of point 3", 0.0)
    iq3: PerUnit = means("its current", 0.0)
    vq4: PerUnit = means("reactive current limit: voltage of point 4", 0.0)
    iq4: PerUnit = means("its current", 0.0)
    vp1: PerUnit = means("active current limit: voltage of point 1", 0.0)
    ip1: PerUnit = means("its current; all zero mean no such limit", 0.0)
    vp2: PerUnit = means("active current limit: voltage of point 2", 0.0)
    ip2: PerUnit = means("its current", 0.0)
    vp3: PerUnit = means("active current limit: voltage of point 3", 0.0)
    ip3: PerUnit = means("its current", 0.0)
    vp4: PerUnit = means("active current limit: voltage of point 4", 0.0)
    ip4: PerUnit = means("its current", 0.0)

    def bias(self) -> Real:
        return self.vbias

    def control(self, unit: Terminal, p_reference: Real, q_reference: Real) -> Currents:
        v, dip = lag(self.voltage(unit), self.trv), self.disturbed(unit)
        recovered, since = latch(dip) & invert(dip), timer(invert(dip))

        def active(left: Real) -> Real:
            points = self.vp1, self.vp2, self.vp3, self.vp4
            most = minimum(left, _curve(v, points, (self.ip1, self.ip2, self.ip3, self.ip4)))
            if not is_zero(self.thld2):
                most = sample(most, when=invert(recovered & (since < self.thld2)))
            return limit(self.active_current(unit, p_reference, v), 0.0, most, "ipcmd")

        def reactive(left: Real) -> Real:
            points = self.vq1, self.vq2, self.vq3, self.vq4
            most = minimum(left, _curve(v, points, (self.iq1, self.iq2, self.iq3, self.iq4)))
            support, holding = self.support(v), recovered & (since < abs(self.thld))
            support = where(dip, support, holding * where(self.thld > 0, self.iqfrz, support))
            order = self.reactive_current(unit, q_reference, v, most) + support
            return limit(order, -most, most, "iqcmd")

        return prioritised(self.imax, self.pqflag, active, reactive)


class REECC1(REECB1):
    """WECC REEC_C, for batteries: as REEC_B, with charging, a state of charge and limit curves."""

    aliases = ("REECCU1",)

    vq1: PerUnit = means("reactive current limit: voltage of point 1", 0.0)
    iq1: PerUnit = means("its current; all zero mean no such limit", 0.0)
    vq2: PerUnit = means("reactive current limit: voltage of point 2", 0.0)
    iq2: PerUnit = means("its current", 0.0)
    vq3: PerUnit = means("reactive current limit: voltage of point 3", 0.0)
    iq3: PerUnit = means("its current", 0.0)
    vq4: PerUnit = means("reactive current limit: voltage of point 4", 0.0)
    iq4: PerUnit = means("its current", 0.0)
    vp1: PerUnit = means("active current limit: voltage of point 1", 0.0)
    ip1: PerUnit = means("its current; all zero mean no such limit", 0.0)
    vp2: PerUnit = means("active current limit: voltage of point 2", 0.0)
    ip2: PerUnit = means("its current", 0.0)
    vp3: PerUnit = means("active current limit: voltage of point 3", 0.0)
    ip3: PerUnit = means("its current", 0.0)
    vp4: PerUnit = means("active current limit: voltage of point 4", 0.0)
    ip4: PerUnit = means("its current", 0.0)
    t: Lag = means("time to discharge at rated power")
    socini: Ratio = means("initial state of charge")
    socmax: Ratio = means("state of charge at which charging stops")
    socmin: Ratio = means("state of charge at which discharging stops")

    def active_limits(self, unit: Terminal, v: Real, left: Real) -> tuple[Real, Real]:
        charge = state("soc", start=self.socini)
        charge.obeys(-unit.p, self.t)
        points = self.vp1, self.vp2, self.vp3, self.vp4
        most = minimum(left, _curve(v, points, (self.ip1, self.ip2, self.ip3, self.ip4)))
        return -most * decided(charge.value < self.socmax), most * decided(
            charge.value > self.socmin
        )

    def reactive_limit(self, v: Real, left: Real) -> Real:
        points = self.vq1, self.vq2, self.vq3, self.vq4
        return minimum(left, _curve(v, points, (self.iq1, self.iq2, self.iq3, self.iq4)))


def _curve(v: Real, voltages: Sequence[Real], currents: Sequence[Real]) -> Real:
    """A current limit through four points. It ends where their voltages fall back, as to zero."""
    size = sum(map(abs, currents))
    if is_zero(size):
        return UNLIMITED
    xs, ys = [voltages[0]], [currents[0]]
    for x, y in zip(voltages[1:], currents[1:]):
        unused = (x < xs[-1]) | ((x == 0) & (y == 0))
        xs.append(where(unused, xs[-1], x))
        ys.append(where(unused, ys[-1], y))
    return where(size == 0, UNLIMITED, table(v, xs, ys))
