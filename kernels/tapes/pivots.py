"""Checks the factors of a matrix, and cures pivots that have vanished.

Small multipliers bound the residual of a factorisation, so they alone are looked at each time.
A pivot that is nearly zero is raised to a fixed share of its neighbours (static pivoting). That
share is the square root of the rounding: it changes the matrix by as little as the multipliers
then magnify the rounding.
"""

from collections.abc import Callable

import numpy as np

from ..codegen.compiled import inner
from .factors import Factors

_HARMLESS = 1e4  # a multiplier, in the scale of the weights
_SMALLEST_PIVOT = 1.5e-8  # over the largest entry beneath it


def multipliers(factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    """The slots of the multipliers' parts, and the size up to which each is harmless."""
    lower, weights = factors.lower, factors.weights
    limits = _HARMLESS * weights[lower.columns] / weights[lower.rows]
    parts = range(1 + factors.pairs)
    return np.concatenate([lower.slots + k for k in parts]), np.tile(limits, len(parts))


@inner
def are_harmless(slots: np.ndarray, limits: np.ndarray, x: np.ndarray, lane: int) -> bool:
    harmless = True
    for k in range(len(slots)):
        harmless &= abs(x[np.uint64(slots[k]), lane]) <= limits[k]
    return harmless


def _values(factors: Factors, x: np.ndarray, slots: np.ndarray) -> np.ndarray:
    return x[slots] + 1j * x[slots + 1] if factors.pairs else x[slots]


def cure(factors: Factors, x: np.ndarray, factorise: Callable[[], object]) -> bool:
    """Boost the vanishing pivots in the lane `x`, and leave it factorised. True if any were."""
    lower, weights = factors.lower, factors.weights
    if x[factors.boosts].any():
        x[factors.boosts] = 0.0
        factorise()
    while True:
        beneath = np.zeros(factors.size)
        sizes = abs(_values(factors, x, factors.eliminated))
        np.fmax.at(beneath, lower.columns, sizes * weights[lower.rows])
        inverse = abs(_values(factors, x, factors.inverse))
        sound = inverse * beneath * _SMALLEST_PIVOT <= weights
        bad = np.flatnonzero(~sound & (beneath > 0) & (x[factors.boosts] == 0))
        if not len(bad):
            return bool(x[factors.boosts].any())
        first = bad[factors.position[bad].argmin()]  # it has spoilt those that follow
        x[factors.boosts[first]] = 2 * _SMALLEST_PIVOT * beneath[first]
        factorise()


def residuals(factors: Factors, x: np.ndarray) -> np.ndarray:
    """By row, how far L D U is from the matrix on a trial vector, over the size of that row."""
    weights, lower, upper = factors.weights, factors.lower, factors.upper
    shares = np.random.default_rng(0).uniform(-1, 1, factors.size)
    trial = weights * shares

    def total(rows: np.ndarray, terms: np.ndarray) -> np.ndarray:
        sums = np.zeros(factors.size, terms.dtype)
        np.add.at(sums, rows, terms)
        return sums

    def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return _values(factors, x, a) * _values(factors, x, b)

    rows, columns, a, b = factors.entries
    beside = product(a, b) * weights[columns]
    sums = sum(total(own, product(a, b)) for own, a, b in factors.weighted_sums)
    wanted = sums * shares + total(rows, beside * (shares[columns] - shares[rows]))
    found = trial - total(upper.rows, _values(factors, x, upper.slots) * trial[upper.columns])
    found = found / _values(factors, x, factors.inverse)
    found = found - total(lower.rows, _values(factors, x, lower.slots) * found[lower.columns])
    return abs(found - wanted) / (abs(sums) + total(rows, abs(beside)))
