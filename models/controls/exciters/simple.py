"""Excitation systems reduced to a gain, a lead-lag and a ceiling."""

from ....kernels.equations.blocks import lag, lead_lag, limit
from ....kernels.equations.graph import Real, is_zero, where
from ...core.parameters import NonNegative, PerUnit, Ratio, Seconds
from ...core.record import Lead, Switch, means
from .. import Exciter, Sensed


class SEXS(Exciter):
    """Simplified excitation system: transient gain reduction, then a limited lag."""

    ta_tb: Ratio = means("transient gain over steady gain")
    tb: Seconds = means("lag of the gain reduction")
    k: PerUnit = means("gain")
    te: Seconds = means("exciter time constant")
    emin: PerUnit = means("floor of the output")
    emax: PerUnit = means("ceiling of the output")

    def field_voltage(self, error: Real) -> Real:
        reduced = lead_lag(error, lead=self.ta_tb * self.tb, lag=self.tb)
        return lag(self.k * reduced, self.te, limits=(self.emin, self.emax), name="vr")


class SCRX(SEXS):
    """A thyristor bridge: as SEXS, with a choice of supply and a crowbar for reverse current."""

    cswitch: Switch = means("0: fed from the terminals; 1: from a firm supply", 0)
    rc_rfd: NonNegative = means("crowbar over field resistance; 0 lets the current reverse", 0.0)

    def control(self, unit: Sensed) -> Real:
        efd = super().control(unit) * (1.0 if self.cswitch else unit.v)
        if is_zero(self.rc_rfd):
            return efd
        return where((self.rc_rfd > 0) & (unit.ifd < 0), -self.rc_rfd * unit.ifd, efd)


class EXAC4(Exciter):
    """The 1981 IEEE type AC4: an alternator at constant voltage with a controlled rectifier."""

    tr: Seconds = means("voltage transducer", 0.0)
    vimax: PerUnit = means("ceiling of the voltage error")
    vimin: PerUnit = means("floor of the voltage error")
    tc: Lead = means("lead of the gain reduction")
    tb: Seconds = means("lag of the gain reduction")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    kc: PerUnit = means("rectifier loading")

    def demand(self, unit: Sensed) -> Real:
        error = limit(self.voltage_error(unit), self.vimin, self.vimax, "vi")
        return self.ka * lead_lag(error, lead=self.tc, lag=self.tb)

    def control(self, unit: Sensed) -> Real:
        drop = self.kc * unit.ifd
        return limit(lag(self.demand(unit), self.ta), self.vrmin - drop, self.vrmax - drop, "vr")


class ESAC4A(EXAC4):
    """IEEE Std 421.5 type AC4A: as EXAC4, with limits that do not wind up."""

    def control(self, unit: Sensed) -> Real:
        limits = self.vrmin, self.vrmax - self.kc * unit.ifd
        return lag(self.demand(unit), self.ta, limits=limits, name="vr")
