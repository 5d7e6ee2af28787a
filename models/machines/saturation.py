"""Saturation curves through two points, as the standard models define them."""

import math

from ...kernels.equations.graph import Real, is_zero, log, maximum, ratio, sqrt, where


def quadratic(x: Real, x1: Real, s1: Real, x2: Real, s2: Real) -> Real:
    """x S(x) = B (x - A)^2 above A, with S(x1) = s1 and S(x2) = s2. All zeros mean none."""
    if is_zero(x1 * x2 * (s1 + s2)):
        return 0.0
    knee, slope = _fitted(x1, s1, x2, s2)
    return (slope * maximum(x - knee, 0.0)) ** 2


def _fitted(x1: Real, s1: Real, x2: Real, s2: Real) -> tuple[Real, Real]:
    """A, and the square root of B."""
    low, high = sqrt(abs(x1 * s1)), sqrt(abs(x2 * s2))
    slope = where(x1 * x2 == 0, 0.0, ratio(high - low, x2 - x1))
    return x1 - ratio(low, slope), slope


def quadratic_inverse(current: Real, k: Real, x1: Real, s1: Real, x2: Real, s2: Real) -> Real:
    """The x for which k x + `quadratic(x)` equals `current`."""
    knee, slope = _fitted(x1, s1, x2, s2)
    beyond = current - k * knee
    return knee + 2 * beyond / (k + sqrt(k**2 + 4 * slope**2 * maximum(beyond, 0.0) + 1e-12))


def machine_quadratic(flux: Real, s10: Real, s12: Real) -> Real:
    """S(flux) = B (flux - A)^2 / flux, through S(1.0) and S(1.2). S(1.0) = 0 means none."""
    if is_zero(s10):
        return 0.0
    return quadratic(flux, 1.0, s10, 1.2, where(s10 == 0, 0.0, s12)) / maximum(flux, 1e-6)


def machine_exponential(flux: Real, s10: Real, s12: Real) -> Real:
    """S(flux) = S(1.0) flux^x, through S(1.2)."""
    if is_zero(s10):
        return 0.0
    return s10 * flux ** (log(ratio(s12, s10, 1.0)) / math.log(1.2))
