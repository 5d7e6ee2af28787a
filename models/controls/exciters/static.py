"""Static excitation systems: a controlled rectifier, fed from the machine's terminals."""

from typing import Literal

from ....kernels.equations.blocks import feedback, lag, lead_lag, limit, pi, state, washout
from ....kernels.equations.graph import Real, maximum, minimum, where
from ...core.parameters import PerUnit, Seconds
from ...core.record import Lead, Rate, means
from ...machines.saturation import quadratic
from .. import Exciter, Sensed
from ..regulators import UNLIMITED, Integral, pid
from .rectifier import compound_source, rectified


class EXST1(Exciter):
    """The 1981 IEEE type ST1: a potential source, whose ceiling follows the terminal voltage."""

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
    kf: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")

    def control(self, unit: Sensed) -> Real:
        damping = feedback()
        error = limit(self.voltage_error(unit) - damping.value, self.vimin, self.vimax, "vi")
        reduced = lead_lag(error, lead=self.tc, lag=self.tb)
        va = lag(self.ka * reduced, self.ta, name="va", guess=unit.efd_start)
        damping.close(washout(va, self.kf, self.tf))
        drop = self.kc * unit.ifd
        return limit(va, unit.v * self.vrmin - drop, unit.v * self.vrmax - drop, "efd")


class ESST1A(Exciter):
    """IEEE Std 421.5 type ST1A: a potential source, with a limiter of the field current."""

    uel: int = means("where an under-excitation limiter enters; here always the error", 1)
    vos: Literal[1, 2] = means("the stabiliser enters 1: the error; 2: the output", 1)
    tr: Seconds = means("voltage transducer", 0.0)
    vimax: PerUnit = means("ceiling of the voltage error")
    vimin: PerUnit = means("floor of the voltage error")
    tc: Lead = means("lead of the gain reduction")
    tb: Seconds = means("lag of the gain reduction")
    tc1: Lead = means("second lead")
    tb1: Seconds = means("second lag")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vamax: PerUnit = means("amplifier ceiling")
    vamin: PerUnit = means("amplifier floor")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    kc: PerUnit = means("rectifier loading")
    kf: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")
    klr: PerUnit = means("gain of the field current limiter", 0.0)
    ilr: PerUnit = means("field current limit", 0.0)

    def control(self, unit: Sensed) -> Real:
        damping, late = feedback(), unit.vst if self.vos == 2 else 0.0
        error = limit(self.voltage_error(unit) - late - damping.value, self.vimin, self.vimax, "vi")
        shaped = lead_lag(lead_lag(error, lead=self.tc, lag=self.tb), lead=self.tc1, lag=self.tb1)
        limits = self.vamin, self.vamax
        va = lag(self.ka * shaped, self.ta, limits=limits, name="va", guess=unit.efd_start)
        demand = va + late - maximum(self.klr * (unit.ifd - self.ilr), 0.0)
        damping.close(washout(demand, self.kf, self.tf))
        return limit(demand, unit.v * self.vrmin, unit.v * self.vrmax - self.kc * unit.ifd, "efd")


class ESST3A(Exciter):
    """IEEE Std 421.5 type ST3A: a compound source, with an inner loop on the field voltage."""

    tr: Seconds = means("voltage transducer", 0.0)
    vimax: PerUnit = means("ceiling of the voltage error")
    vimin: PerUnit = means("floor of the voltage error")
    km: PerUnit = means("inner regulator gain")
    tc: Lead = means("lead of the gain reduction")
    tb: Seconds = means("lag of the gain reduction")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    kg: PerUnit = means("field voltage feedback")
    kp: PerUnit = means("gain of the potential source")
    ki: PerUnit = means("gain of the current source")
    vbmax: PerUnit = means("ceiling of the source")
    kc: PerUnit = means("rectifier loading")
    xl: PerUnit = means("reactance of the potential source")
    vgmax: PerUnit = means("ceiling of the feedback")
    thetap: float = means("phase of the potential source, degrees")
    tm: Seconds = means("inner regulator lag")
    vmmax: PerUnit = means("inner regulator ceiling")
    vmmin: PerUnit = means("inner regulator floor")

    def control(self, unit: Sensed) -> Real:
        source = compound_source(unit, self.kp, self.ki, self.xl, self.thetap)
        vb = minimum(rectified(source, self.kc, unit.ifd), self.vbmax)
        error = limit(self.voltage_error(unit), self.vimin, self.vimax, "vi")
        reduced = lead_lag(error, lead=self.tc, lag=self.tb)
        vr = lag(self.ka * reduced, self.ta, limits=(self.vrmin, self.vrmax), name="vr")
        vm = state("vm", guess=unit.efd_start / maximum(vb, 0.1), limits=(self.vmmin, self.vmmax))
        vg = minimum(self.kg * vm.value * vb, self.vgmax)
        vm.obeys(self.km * (vr - vg) - vm.value, self.tm)
        return vm.value * vb


class ESST4B(Exciter):
    """IEEE Std 421.5 type ST4B: a potential or compound source, with two PI regulators."""

    tr: Seconds = means("voltage transducer", 0.0)
    kpr: PerUnit = means("proportional gain")
    kir: Rate = means("integral gain")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    ta: Seconds = means("regulator lag")
    kpm: PerUnit = means("inner proportional gain")
    kim: Rate = means("inner integral gain")
    vmmax: PerUnit = means("inner regulator ceiling")
    vmmin: PerUnit = means("inner regulator floor")
    kg: PerUnit = means("field voltage feedback")
    kp: PerUnit = means("gain of the potential source")
    ki: PerUnit = means("gain of the current source")
    vbmax: PerUnit = means("ceiling of the source")
    kc: PerUnit = means("rectifier loading")
    xl: PerUnit = means("reactance of the potential source")
    thetap: float = means("phase of the potential source, degrees")

    def control(self, unit: Sensed) -> Real:
        source = compound_source(unit, self.kp, self.ki, self.xl, self.thetap)
        vb = minimum(rectified(source, self.kc, unit.ifd), self.vbmax)
        error, outer, inner = (
            self.voltage_error(unit),
            (self.vrmin, self.vrmax),
            (self.vmmin, self.vmmax),
        )
        # Unlike other regulators, these integrate on while their outputs are limited (OpenIPSL).
        integral = Integral(self.kir, outer)
        vr = lag(limit(self.kpr * error + integral.value, *outer, "vr"), self.ta)
        integral.of(error)
        # The proportional path closes a loop through the field voltage, which is solved here.
        integral, loop = Integral(self.kim, inner), self.kg * vb
        vm = limit((self.kpm * vr + integral.value) / (1 + self.kpm * loop), *inner, "vm")
        integral.of(vr - loop * vm)
        return vm * vb


class EXPIC1(Exciter):
    """A PI regulator with a compound source, which feeds the field or a rotating exciter."""

    tr: Seconds = means("voltage transducer", 0.0)
    ka: PerUnit = means("regulator gain")
    ta1: Lead = means("lead of the PI regulator")
    vr1: PerUnit = means("ceiling of the PI regulator")
    vr2: PerUnit = means("floor of the PI regulator")
    ta2: Seconds = means("first lag")
    ta3: Lead = means("lead")
    ta4: Seconds = means("second lag")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    kf: PerUnit = means("rate feedback gain")
    tf1: Seconds = means("first rate feedback lag")
    tf2: Seconds = means("second rate feedback lag")
    efdmax: PerUnit = means("ceiling of the field voltage")
    efdmin: PerUnit = means("floor of the field voltage")
    ke: PerUnit = means("exciter field constant")
    te: Seconds = means("exciter time constant")
    e1: PerUnit = means("exciter voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("exciter voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)
    kp: PerUnit = means("gain of the potential source")
    ki: PerUnit = means("gain of the current source")
    kc: PerUnit = means("rectifier loading")

    def control(self, unit: Sensed) -> Real:
        damping = feedback()
        error = self.voltage_error(unit) - damping.value
        va = pi(error, self.ka * self.ta1, self.ka, limits=(self.vr2, self.vr1), name="va")
        shaped = lag(lead_lag(va, lead=self.ta3, lag=self.ta2), self.ta4)
        vr = limit(shaped, self.vrmin, self.vrmax, "vr")
        damping.close(lag(washout(vr, self.kf, self.tf1), self.tf2))
        vb = _source_or_one(unit, self.kp, self.ki, self.kc)
        supplied = limit(vr * vb, self.efdmin, self.efdmax, "e0")
        if self.te == 0:
            return supplied
        efd = state("efd", guess=unit.efd_start)
        saturation = quadratic(efd.value, self.e1, self.se1, self.e2, self.se2)
        efd.obeys(supplied - self.ke * efd.value - saturation, self.te)
        return efd.value


class ESST2A(Exciter):
    """IEEE Std 421.5 type ST2A: a compound source, controlled by saturable transformers."""

    tr: Seconds = means("voltage transducer", 0.0)
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    kp: PerUnit = means("gain of the potential source")
    ki: PerUnit = means("gain of the current source")
    kc: PerUnit = means("rectifier loading")
    kf: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")
    ke: PerUnit = means("exciter field constant")
    te: Seconds = means("exciter time constant")
    efdmax: PerUnit = means("ceiling of the field voltage")

    def control(self, unit: Sensed) -> Real:
        efd = state("efd", guess=unit.efd_start, limits=(0.0, self.efdmax))
        error = self.voltage_error(unit) - washout(efd.value, self.kf, self.tf)
        vr = lag(self.ka * error, self.ta, limits=(self.vrmin, self.vrmax), name="vr")
        efd.obeys(
            vr * _source_or_one(unit, self.kp, self.ki, self.kc) - self.ke * efd.value, self.te
        )
        return efd.value


class ST6B(Exciter):
    """IEEE Std 421.5 type ST6B: a PID regulator, an inner loop and a field current limiter."""

    oel: int = means("where an over-excitation limiter enters; here always the error")
    tr: Seconds = means("voltage transducer", 0.0)
    kpa: PerUnit = means("proportional gain")
    kia: Rate = means("integral gain")
    kda: Lead = means("derivative gain")
    tda: Seconds = means("derivative lag")
    vamax: PerUnit = means("amplifier ceiling")
    vamin: PerUnit = means("amplifier floor")
    kff: PerUnit = means("pre-control gain")
    km: PerUnit = means("inner regulator gain")
    kci: PerUnit = means("adjustment of the field current limit")
    klr: PerUnit = means("gain of the field current limiter", 0.0)
    ilr: PerUnit = means("field current limit", 0.0)
    vrmax: PerUnit = means("regulator ceiling")
    vrmin: PerUnit = means("regulator floor")
    kg: PerUnit = means("field voltage feedback")
    tg: Seconds = means("lag of the field voltage feedback")

    def control(self, unit: Sensed) -> Real:
        gains, vg = (self.kpa, self.kia, self.kda), state("vg")
        va = pid(self.voltage_error(unit), gains, self.tda, (self.vamin, self.vamax), "va")
        vr = limit(self.kff * va + self.km * (va - vg.value), self.vrmin, self.vrmax, "vr")
        allowed = maximum(self.klr * (self.kci * self.ilr - unit.ifd), self.vrmin)
        efd = unit.v * limit(vr, -UNLIMITED, where(self.klr == 0, UNLIMITED, allowed), "low_gate")
        vg.obeys(self.kg * efd - vg.value, self.tg)
        return efd


def _source_or_one(unit: Sensed, kp: Real, ki: Real, kc: Real) -> Real:
    """The rectified compound source; with neither gain there is a firm supply instead."""
    return where((kp == 0) & (ki == 0), 1.0, rectified(compound_source(unit, kp, ki), kc, unit.ifd))
