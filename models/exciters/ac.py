"""Excitation systems with an alternator and a rectifier.

T_E d v_E / dt = v_R - v_FE,    v_FE = (K_E + S_E) v_E + K_D i_fd,    e_fd = v_E F_EX
"""

from typing import TYPE_CHECKING

from ...kernels.blocks import lag, lead_lag, limit, named, state, washout
from ...kernels.graph import Real, clip, where
from ..controls import Exciter, Sensed
from ..parameters import PerUnit, Seconds
from ..record import Lead, means
from ..regulators import UNLIMITED, limited_lead_lag
from ..saturation import quadratic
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

    def regulator(self, unit: Sensed, vfe: Real) -> Real:
        """v_R, given the signal v_FE that stands for the exciter's field current."""
        raise NotImplementedError

    def control(self, unit: Sensed) -> Real:
        ve = state("ve", guess=unit.efd_start * (1 + 0.6 * self.kc), limits=(0.0, UNLIMITED))
        saturation = quadratic(ve.value, self.e1, self.se1, self.e2, self.se2)
        vfe = named("vfe", self.ke * ve.value + saturation + self.kd * unit.ifd)
        ve.obeys(self.regulator(unit, vfe) - vfe, self.te)
        return rectified(ve.value, self.kc, unit.ifd)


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

    def regulator(self, unit: Sensed, vfe: Real) -> Real:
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

    def regulator(self, unit: Sensed, vfe: Real) -> Real:
        error = self.voltage_error(unit) - washout(vfe, self.kf, self.tf)
        reduced = lead_lag(error, lead=self.tc, lag=self.tb)
        va = lag(self.ka * reduced, self.ta, limits=(self.vamin, self.vamax), name="va")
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

    def regulator(self, unit: Sensed, vfe: Real) -> Real:
        error = self.voltage_error(unit) - washout(vfe, self.kf, self.tf)
        reduced = lead_lag(error, lead=self.tc, lag=self.tb)
        va = lag(self.ka * reduced, self.ta, limits=(self.vamin, self.vamax), name="va")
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

    def regulator(self, unit: Sensed, vfe: Real) -> Real:
        amplified = lead_lag(self.ka * self.voltage_error(unit), lead=self.tk, lag=self.ta)
        va = limited_lead_lag(amplified, self.tc, self.tb, (self.vamin, self.vamax), "va")
        excess = clip(self.kh * (vfe - self.vfelim), 0.0, self.vhmax)
        limiting = lead_lag(excess, lead=self.tj, lag=self.th)
        return limit(va - limiting, unit.v * self.vrmin, unit.v * self.vrmax, "vr")
