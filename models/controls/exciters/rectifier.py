"""The rectifier of AC and static exciters, and the transformers that feed a static one."""

import math

from ....kernels.equations.complex_signal import Complex, J
from ....kernels.equations.graph import Real, is_zero, maximum, sqrt, where
from ...core.parameters import DEGREE
from .. import Sensed


def rectified(supply: Real, kc: Real, ifd: Real) -> Real:
    """supply F_EX(kc ifd / supply): what commutation leaves, in its three modes of overlap."""
    if is_zero(kc):
        return supply
    load = maximum(kc * ifd, 0.0)
    light = supply - 0.577 * load
    medium = sqrt(maximum(0.75 * supply**2 - load**2, 1e-12))
    heavy = maximum(math.sqrt(3) * (supply - load), 0.0)
    return where(load <= 0.433 * supply, light, where(load < 0.75 * supply, medium, heavy))


def compound_source(unit: Sensed, kp: Real, ki: Real, xl: Real = 0.0, thetap: Real = 0.0) -> Real:
    """|K_P V + j (K_I + K_P X_L) I|, with K_P turned by `thetap` degrees."""
    if is_zero(abs(ki) + abs(xl)):
        return abs(kp) * unit.v
    potential = Complex.polar(kp, thetap * DEGREE)
    return abs(potential * unit.voltage + J * (ki + potential * xl) * unit.current)
