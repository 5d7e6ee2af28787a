"""Excitation systems with a DC commutator exciter, or a brushless one reduced to the same form.

T_E d e_fd / dt = v_R - (K_E + S_E) e_fd
"""

from typing import TYPE_CHECKING, Any, ClassVar

from ....kernels.equations.blocks import feedback, initial, lag, lead_lag, state, washout
from ....kernels.equations.graph import Real, is_zero, maximum, where
from ...core.parameters import PerUnit, Seconds
from ...core.record import Lead, Rate, means
from ...machines.saturation import quadratic
from .. import Exciter, Sensed
from ..regulators import UNLIMITED, pid


class _Commutator(Exciter):
    abstract = True
    reverses: ClassVar[bool] = True  # whether the field voltage can be negative

    if TYPE_CHECKING:  # each subclass declares these in the order of its own record
        vrmax: float
        vrmin: float
        ke: float
        te: float
        e1: float
        se1: float
        e2: float
        se2: float

    def output(self, unit: Sensed) -> Any:
        limits = None if self.reverses else (0.0, UNLIMITED)
        return state("efd", guess=unit.efd_start, limits=limits)

    def ceilings(self) -> tuple[Real, Real]:
        """The regulator's limits. With vrmax = 0 they are what holds the exciter at e2."""
        needed = (self.se2 + maximum(self.ke, 0.0)) * self.e2
        derived = (self.vrmax == 0) & (needed > 0)
        return where(derived, -needed, self.vrmin), where(derived, needed, self.vrmax)

    def drive(self, efd: Any, vr: Real) -> Real:
        """With ke = 0 the field rheostat is set so that vr starts at a tenth of its ceiling."""
        saturation = quadratic(efd.value, self.e1, self.se1, self.e2, self.se2)
        ke = self.ke
        if not is_zero(ke == 0):
            trimmed = (self.ceilings()[1] / 10 - saturation) / maximum(efd.value, 0.01)
            ke = where(ke == 0, initial(trimmed), ke)
        efd.obeys(vr - ke * efd.value - saturation, self.te)
        return efd.value


class IEEET1(_Commutator):
    """The 1968 IEEE type 1: a limited regulator drives a DC exciter, with rate feedback."""

    tr: Seconds = means("voltage transducer", 0.0)
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling; 0 derives both limits from e2")
    vrmin: PerUnit = means("regulator floor")
    ke: PerUnit = means("exciter field constant; 0 trims it at the start")
    te: Seconds = means("exciter time constant")
    kf: PerUnit = means("rate feedback gain")
    tf: Seconds = means("rate feedback lag")
    switch: float = means("not used", 0.0)
    e1: PerUnit = means("field voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("field voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def control(self, unit: Sensed) -> Real:
        efd = self.output(unit)
        error = self.voltage_error(unit) - washout(efd.value, self.kf, self.tf)
        return self.drive(efd, lag(self.ka * error, self.ta, limits=self.ceilings(), name="vr"))


class IEEET2(_Commutator):
    """The 1968 IEEE type 2: as type 1, with the rate feedback taken from the regulator."""

    tr: Seconds = means("voltage transducer", 0.0)
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling; 0 derives both limits from e2")
    vrmin: PerUnit = means("regulator floor")
    ke: PerUnit = means("exciter field constant; 0 trims it at the start")
    te: Seconds = means("exciter time constant")
    kf: PerUnit = means("rate feedback gain")
    tf1: Seconds = means("first rate feedback lag")
    tf2: Seconds = means("second rate feedback lag")
    e1: PerUnit = means("field voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("field voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def control(self, unit: Sensed) -> Real:
        damping = feedback()
        error = self.voltage_error(unit) - damping.value
        vr = lag(self.ka * error, self.ta, limits=self.ceilings(), name="vr", guess=1.0)
        damping.close(lag(washout(vr, self.kf, self.tf1), self.tf2))
        return self.drive(self.output(unit), vr)


class _LeadLagRegulator(_Commutator):
    abstract = True
    bus_fed: ClassVar[bool] = False  # whether the regulator's limits follow the terminal voltage

    tr: Seconds = means("voltage transducer", 0.0)
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    tb: Seconds = means("lag of the gain reduction")
    tc: Lead = means("lead of the gain reduction")
    vrmax: PerUnit = means("regulator ceiling; 0 derives both limits from e2")
    vrmin: PerUnit = means("regulator floor")
    ke: PerUnit = means("exciter field constant; 0 trims it at the start")
    te: Seconds = means("exciter time constant")
    kf: PerUnit = means("rate feedback gain")
    tf1: Seconds = means("rate feedback lag")

    def regulator(self, unit: Sensed, damping: Real) -> Real:
        reduced = lead_lag(self.voltage_error(unit) - damping, lead=self.tc, lag=self.tb)
        low, high = (bound * (unit.v if self.bus_fed else 1.0) for bound in self.ceilings())
        return lag(self.ka * reduced, self.ta, limits=(low, high), name="vr", guess=1.0)


class IEEEX1(_LeadLagRegulator):
    """The 1979 IEEE type 1: gain reduction, a limited regulator and a DC exciter."""

    switch: float = means("not used", 0.0)
    e1: PerUnit = means("field voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("field voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def control(self, unit: Sensed) -> Real:
        efd = self.output(unit)
        return self.drive(efd, self.regulator(unit, washout(efd.value, self.kf, self.tf1)))


class EXDC2(IEEEX1):
    """The 1981 IEEE type DC2: as IEEEX1, with the regulator fed from the terminals."""

    bus_fed = True


class ESDC1A(IEEEX1):
    """IEEE Std 421.5 type DC1A: as IEEEX1, with a field voltage that cannot reverse."""

    reverses = False


class ESDC2A(ESDC1A):
    """IEEE Std 421.5 type DC2A: as DC1A, with the regulator fed from the terminals."""

    bus_fed = True


class IEEEX2(_LeadLagRegulator):
    """The 1979 IEEE type 2: as IEEEX1, with the rate feedback taken from the regulator."""

    tf2: Seconds = means("second rate feedback lag")
    e1: PerUnit = means("field voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("field voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def control(self, unit: Sensed) -> Real:
        damping = feedback()
        vr = self.regulator(unit, damping.value)
        damping.close(lag(washout(vr, self.kf, self.tf1), self.tf2))
        return self.drive(self.output(unit), vr)


class ESAC5A(_Commutator):
    """IEEE Std 421.5 type AC5A: a simplified brushless exciter."""

    reverses = False

    tr: Seconds = means("voltage transducer", 0.0)
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling; 0 derives both limits from e2")
    vrmin: PerUnit = means("regulator floor")
    ke: PerUnit = means("exciter field constant; 0 trims it at the start")
    te: Seconds = means("exciter time constant")
    kf: PerUnit = means("rate feedback gain")
    tf1: Seconds = means("rate feedback lag")
    tf2: Seconds = means("second rate feedback lag")
    tf3: Lead = means("rate feedback lead")
    e1: PerUnit = means("field voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("field voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def control(self, unit: Sensed) -> Real:
        damping = feedback()
        error = self.voltage_error(unit) - damping.value
        vr = lag(self.ka * error, self.ta, limits=self.ceilings(), name="vr", guess=1.0)
        damping.close(lead_lag(washout(vr, self.kf, self.tf1), lead=self.tf3, lag=self.tf2))
        return self.drive(self.output(unit), vr)


class ESAC8B(_Commutator):
    """Basler's DECS: a PID regulator and an amplifier drive a simplified brushless exciter."""

    reverses = False

    tr: Seconds = means("voltage transducer", 0.0)
    kp: PerUnit = means("proportional gain")
    ki: Rate = means("integral gain")
    kd: Lead = means("derivative gain")
    td: Seconds = means("derivative lag")
    ka: PerUnit = means("regulator gain")
    ta: Seconds = means("regulator lag")
    vrmax: PerUnit = means("regulator ceiling; 0 derives both limits from e2")
    vrmin: PerUnit = means("regulator floor")
    te: Seconds = means("exciter time constant")
    ke: PerUnit = means("exciter field constant; 0 trims it at the start")
    e1: PerUnit = means("field voltage of the first saturation point", 0.0)
    se1: PerUnit = means("saturation at e1", 0.0)
    e2: PerUnit = means("field voltage of the second saturation point", 0.0)
    se2: PerUnit = means("saturation at e2", 0.0)

    def control(self, unit: Sensed) -> Real:
        gains, free = (self.kp, self.ki, self.kd), (-UNLIMITED, UNLIMITED)
        demand = pid(self.voltage_error(unit), gains, self.td, free, "vpid")
        vr = lag(self.ka * demand, self.ta, limits=self.ceilings(), name="vr")
        return self.drive(self.output(unit), vr)
