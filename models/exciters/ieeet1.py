"""The 1968 IEEE type 1 excitation system."""

from ...kernels.blocks import lag, state, washout
from ...kernels.graph import Real
from ..controls import Exciter
from ..parameters import PerUnit, Seconds
from ..saturation import quadratic


class IEEET1(Exciter):
    """A limited regulator drives a saturating DC exciter, with rate feedback."""

    tr: Seconds = 0.0
    ka: PerUnit
    ta: Seconds
    vrmax: PerUnit
    vrmin: PerUnit
    ke: PerUnit
    te: Seconds
    kf: PerUnit
    tf: Seconds
    switch: float = 0.0
    e1: PerUnit = 0.0
    se1: PerUnit = 0.0
    e2: PerUnit = 0.0
    se2: PerUnit = 0.0

    def field_voltage(self, error: Real) -> Real:
        efd = state("efd", guess=1.0)
        damping = washout(efd.value, self.kf, self.tf)
        vr = lag(self.ka * (error - damping), self.ta, limits=(self.vrmin, self.vrmax), name="vr")
        saturation = quadratic(efd.value, self.e1, self.se1, self.e2, self.se2)
        efd.obeys(vr - self.ke * efd.value - saturation, self.te)
        return efd.value
