"""Excitation systems with an alternator and a rectifier.

T_E d v_E / dt = v_R - v_FE,    v_FE = (K_E + S_E) v_E + K_D i_fd,    e_fd = v_E F_EX
"""

from typing import TYPE_CHECKING

from ....kernels.equations.blocks import lag, lead_lag, limit, named, state, washout
from ....kernels.equations.graph import Real, clip, maximum, where
from ...core.parameters import PerUnit, Seconds
from ...core.record import Lead, Rate, means
from ...machines.saturation import quadratic, quadratic_inverse
from .. import Exciter, Sensed
from ..regulators import UNLIMITED, limited_lead_lag, pid
from .rectifier import rectified


class _Alternator(Exciter):
    abstract = True

    if TYPE_CHECKING:  # each subclass declares these in the order of its own record
        te: float
        kc: float
        kd: float
        ke: float
        e1: float
        se1: float
        e2: float
        se2: float

    def regulator(self, unit: Sensed, vfe: Real, efd: Real) -> Real:
        """v_R, given the signal v_FE that stands for the exciter's field current."""
        raise NotImplementedError

    def bounds(self, unit: Sensed) -> tuple[Real, Real]:
        """The limits of v_E."""
        return 0.0, UNLIMITED

    def highest(self, unit: Sensed, vfemax: Real) -> Real:
        """The v_E at which v_FE reaches its limit."""
        points = self.e1, self.se1, self.e2, self.se2
        ve = quadratic_inverse(vfemax - self.kd * unit.ifd, self.ke, *points)
        return where(vfemax == 0, UNLIMITED, maximum(ve, 0.0))

    def control(self, unit: Sensed) -> Real:
        load = self.kc * unit.ifd
        guess = maximum(unit.efd_start + 0.6 * load, 0.6 * unit.efd_start + load)
        ve = state("ve", guess=guess, limits=self.bounds(unit))
        saturation = quadratic(ve.value, self.e1, self.se1, self.e2, self.se2)
        vfe = named("vfe", self.ke * ve.value + saturation + self.kd * unit.ifd)
        efd = rectified(ve.value, self.kc, unit.ifd)
        ve.obeys(self.regulator(unit, vfe, efd) - vfe, self.te)
        return efd


class EXAC1(_Alternator):
    """The 1981 IEEE type AC1: a field-controlled alternator with diodes."""

    tr: Seconds = means("voltage transducer", 0.0)
    tb: Seconds = means("lag of the gain reduction")
    tc: Lead = means("lead of the gain reduction")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    te: Seconds = means("exciter time constant")
    kf: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")
    kc: PerUnit = means("rectifier loading")
    kd: PerUnit = means("demagnetisation by the field current")
    ke: PerUnit = means("exciter field constant")
    e1: PerUnit = means("exciter voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("exciter voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def regulator(self, unit: Sensed, vfe: Real, efd: Real) -> Real:
        error = self.voltage_error(unit) - washout(vfe, self.kf, self.tf)
        reduced = lead_lag(error, lead=self.tc, lag=self.tb)
        return lag(self.ka * reduced, self.ta, limits=(self.vrmin, self.vrmax), name="vr")


class ESAC1A(_Alternator):
    """IEEE Std 421.5 type AC1A: as EXAC1, with limits on both the amplifier and the regulator."""

    tr: Seconds = means("voltage transducer", 0.0)
    tb: Seconds = means("lag of the gain reduction")
    tc: Lead = means("lead of the gain reduction")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vamax: PerUnit = means("amplifier ceiling")
    vamin: PerUnit = means("amplifier floor")
    te: Seconds = means("exciter time constant")
    kf: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")
    kc: PerUnit = means("rectifier loading")
    kd: PerUnit = means("demagnetisation by the field current")
    ke: PerUnit = means("exciter field constant")
    e1: PerUnit = means("exciter voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("exciter voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")

    def regulator(self, unit: Sensed, vfe: Real, efd: Real) -> Real:
        va = _amplifier(self, unit, vfe)
        return limit(va, self.vrmin, self.vrmax, "vr")


class EXAC2(_Alternator):
    """The 1981 IEEE type AC2: a high initial response, and a limit on the exciter's current."""

    tr: Seconds = means("voltage transducer", 0.0)
    tb: Seconds = means("lag of the gain reduction")
    tc: Lead = means("lead of the gain reduction")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vamax: PerUnit = means("amplifier ceiling")
    vamin: PerUnit = means("amplifier floor")
    kb: PerUnit = means("second-stage gain")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    te: Seconds = means("exciter time constant")
    kl: PerUnit = means("gain of the exciter field current limiter")
    kh: PerUnit = means("gain of the exciter field current feedback")
    kf: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")
    kc: PerUnit = means("rectifier loading")
    kd: PerUnit = means("demagnetisation by the field current")
    ke: PerUnit = means("exciter field constant")
    vlr: PerUnit = means("exciter field current limit")
    e1: PerUnit = means("exciter voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("exciter voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def regulator(self, unit: Sensed, vfe: Real, efd: Real) -> Real:
        va = _amplifier(self, unit, vfe)
        allowed = where(self.kl == 0, UNLIMITED, self.kl * (self.vlr - vfe))
        gated = limit(va - self.kh * vfe, -UNLIMITED, allowed, "low_gate")
        return limit(self.kb * gated, self.vrmin, self.vrmax, "vr")


class ESAC6A(_Alternator):
    """IEEE Std 421.5 type AC6A: an alternator whose regulator is fed from the terminals."""

    tr: Seconds = means("voltage transducer", 0.0)
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    tk: Lead = means("regulator lead")
    tb: Seconds = means("lag of the gain reduction")
    tc: Lead = means("lead of the gain reduction")
    vamax: PerUnit = means("amplifier ceiling")
    vamin: PerUnit = means("amplifier floor")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    te: Seconds = means("exciter time constant")
    vfelim: PerUnit = means("exciter field current at which the limiter acts")
    kh: PerUnit = means("gain of the exciter field current feedback")
    vhmax: PerUnit = means("ceiling of the limiter")
    th: Seconds = means("lag of the limiter")
    tj: Lead = means("lead of the limiter")
    kc: PerUnit = means("rectifier loading")
    kd: PerUnit = means("demagnetisation by the field current")
    ke: PerUnit = means("exciter field constant")
    e1: PerUnit = means("exciter voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("exciter voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def regulator(self, unit: Sensed, vfe: Real, efd: Real) -> Real:
        amplified = lead_lag(self.ka * self.voltage_error(unit), lead=self.tk, lag=self.ta)
        va = limited_lead_lag(amplified, self.tc, self.tb, (self.vamin, self.vamax), "va")
        excess = clip(self.kh * (vfe - self.vfelim), 0.0, self.vhmax)
        limiting = lead_lag(excess, lead=self.tj, lag=self.th)
        return limit(va - limiting, unit.v * self.vrmin, unit.v * self.vrmax, "vr")


class ESAC2A(_Alternator):
    """IEEE Std 421.5 type AC2A: a high initial response, and a limit on the exciter's current."""

    tr: Seconds = means("voltage transducer", 0.0)
    tb: Seconds = means("lag of the gain reduction")
    tc: Lead = means("lead of the gain reduction")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vamax: PerUnit = means("amplifier ceiling")
    vamin: PerUnit = means("amplifier floor")
    kb: PerUnit = means("second-stage gain")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    te: Seconds = means("exciter time constant")
    vfemax: PerUnit = means("exciter field current limit; 0 means none")
    kh: PerUnit = means("gain of the exciter field current feedback")
    kf: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")
    kc: PerUnit = means("rectifier loading")
    kd: PerUnit = means("demagnetisation by the field current")
    ke: PerUnit = means("exciter field constant")
    e1: PerUnit = means("exciter voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("exciter voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def bounds(self, unit: Sensed) -> tuple[Real, Real]:
        return 0.0, self.highest(unit, self.vfemax)

    def regulator(self, unit: Sensed, vfe: Real, efd: Real) -> Real:
        return limit(
            self.kb * (_amplifier(self, unit, vfe) - self.kh * vfe), self.vrmin, self.vrmax, "vr"
        )


class AC7B(_Alternator):
    """IEEE Std 421.5 type AC7B: a PID regulator, and a PI loop around the exciter."""

    tr: Seconds = means("voltage transducer", 0.0)
    kpr: PerUnit = means("proportional gain")
    kir: Rate = means("integral gain")
    kdr: Lead = means("derivative gain")
    tdr: Seconds = means("derivative lag")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    kpa: PerUnit = means("inner proportional gain")
    kia: Rate = means("inner integral gain")
    vamax: PerUnit = means("amplifier ceiling")
    vamin: PerUnit = means("amplifier floor")
    kp: PerUnit = means("gain of the potential source; 0 is a firm supply")
    kl: PerUnit = means("the drive stays above -kl vfe")
    kf1: PerUnit = means("field voltage feedback")
    kf2: PerUnit = means("exciter field current feedback")
    kf3: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")
    kc: PerUnit = means("rectifier loading")
    kd: PerUnit = means("demagnetisation by the field current")
    ke: PerUnit = means("exciter field constant")
    te: Seconds = means("exciter time constant")
    vfemax: PerUnit = means("exciter field current limit; 0 means none")
    vemin: PerUnit = means("floor of the exciter voltage")
    e1: PerUnit = means("exciter voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("exciter voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def bounds(self, unit: Sensed) -> tuple[Real, Real]:
        return self.vemin, self.highest(unit, self.vfemax)

    def regulator(self, unit: Sensed, vfe: Real, efd: Real) -> Real:
        error = self.voltage_error(unit) - washout(vfe, self.kf3, self.tf)
        vr = pid(error, (self.kpr, self.kir, self.kdr), self.tdr, (self.vrmin, self.vrmax), "vr")
        inner = vr - self.kf1 * efd - self.kf2 * vfe
        va = pid(inner, (self.kpa, self.kia, 0.0), 0.0, (self.vamin, self.vamax), "va")
        supply = where(self.kp == 0, 1.0, self.kp * unit.v)
        return limit(va * supply, -self.kl * vfe, UNLIMITED, "drive")


class AC8B(_Alternator):
    """IEEE Std 421.5 type AC8B: a PID regulator and an amplifier drive a brushless exciter."""

    tr: Seconds = means("voltage transducer", 0.0)
    kpr: PerUnit = means("proportional gain")
    kir: Rate = means("integral gain")
    kdr: Lead = means("derivative gain")
    tdr: Seconds = means("derivative lag")
    vpidmax: PerUnit = means("ceiling of the PID")
    vpidmin: PerUnit = means("floor of the PID")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    kc: PerUnit = means("rectifier loading")
    kd: PerUnit = means("demagnetisation by the field current")
    ke: PerUnit = means("exciter field constant")
    te: Seconds = means("exciter time constant")
    vfemax: PerUnit = means("exciter field current limit; 0 means none")
    vemin: PerUnit = means("floor of the exciter voltage")
    e1: PerUnit = means("exciter voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("exciter voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def bounds(self, unit: Sensed) -> tuple[Real, Real]:
        return self.vemin, self.highest(unit, self.vfemax)

    def regulator(self, unit: Sensed, vfe: Real, efd: Real) -> Real:
        gains, limits = (self.kpr, self.kir, self.kdr), (self.vpidmin, self.vpidmax)
        demand = pid(self.voltage_error(unit), gains, self.tdr, limits, "vpid")
        return lag(self.ka * demand, self.ta, limits=(self.vrmin, self.vrmax), name="vr")


def _amplifier(model: ESAC1A | EXAC2 | ESAC2A, unit: Sensed, vfe: Real) -> Real:
    """v_A: rate feedback, gain reduction and a limited lag."""
    error = model.voltage_error(unit) - washout(vfe, model.kf, model.tf)
    reduced = lead_lag(error, lead=model.tc, lag=model.tb)
    return lag(model.ka * reduced, model.ta, limits=(model.vamin, model.vamax), name="va")
