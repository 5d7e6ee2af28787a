"""Saturation curves through two points, as the standard models define them."""

from ..kernels.graph import Real, is_zero, maximum, ratio, sqrt, where


def quadratic(x: Real, x1: Real, s1: Real, x2: Real, s2: Real) -> Real:
    """x S(x) = B (x - A)^2 above A, with S(x1) = s1 and S(x2) = s2. All zeros mean none."""
    if is_zero(x1 * x2 * (s1 + s2)):
        return 0.0
    low, high = sqrt(abs(x1 * s1)), sqrt(abs(x2 * s2))
    slope = where(x1 * x2 == 0, 0.0, ratio(high - low, x2 - x1))
    return (slope * maximum(x - x1 + ratio(low, slope), 0.0)) ** 2
