"""Random values for statistical sweeps.

Each key has a stream of its own, made from the seed and the key, and a value is the inverse of the
distribution function at one uniform number. So more draws, or more keys, leave earlier ones alone.
"""

from __future__ import annotations

import hashlib
import inspect
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError, suggest

Quantiles = Callable[[np.ndarray], np.ndarray]
_CALL = re.compile(r"\s*([A-Za-z_]+)\s*\((.*)\)\s*", re.DOTALL)


def _require(holds: bool, cause: str) -> None:
    if not holds:
        raise ValueError(cause)


def _uniform(low: float, high: float) -> Quantiles:
    _require(low <= high, "low is above high")
    return lambda share: low + share * (high - low)


def _normal(mean: float, sigma: float, cut: float = math.inf) -> Quantiles:
    """Values lie within `cut` sigmas of the mean."""
    from scipy.special import ndtr, ndtri

    _require(sigma >= 0 and cut > 0, "sigma and cut must be positive")
    tail = ndtr(-cut)
    return lambda share: mean + sigma * ndtri(tail + share * (1 - 2 * tail))


def _lognormal(median: float, sigma: float) -> Quantiles:
    """`sigma` is that of the natural logarithm."""
    _require(median > 0 and sigma >= 0, "median and sigma must be positive")
    return lambda share: median * np.exp(_normal(0.0, sigma)(share))


def _triangular(low: float, mode: float, high: float) -> Quantiles:
    _require(low <= mode <= high, "they are not in rising order")
    span = high - low
    return lambda share: np.where(
        share * span < mode - low,
        low + np.sqrt(share * span * (mode - low)),
        high - np.sqrt((1 - share) * span * (high - mode)),
    )


def _weibull(scale: float, shape: float) -> Quantiles:
    _require(scale > 0 and shape > 0, "scale and shape must be positive")
    return lambda share: scale * (-np.log1p(-share)) ** (1 / shape)


_FAMILIES: dict[str, Callable[..., Quantiles]] = {
    "uniform": _uniform,
    "normal": _normal,
    "lognormal": _lognormal,
    "triangular": _triangular,
    "weibull": _weibull,
}


def is_distribution(values: Any) -> bool:
    """Text such as "uniform(0, 1)", or an object with `ppf`, as SciPy's distributions have."""
    return bool(_CALL.fullmatch(values)) if isinstance(values, str) else hasattr(values, "ppf")


def _parsed(text: str, key: str) -> Quantiles:
    match = _CALL.fullmatch(text)
    assert match is not None
    name, place = match[1].lower(), f"{key} = {text}"
    if name not in _FAMILIES:
        raise InputError(f"there is no distribution {match[1]}", suggest(name, _FAMILIES), place)
    signature = inspect.signature(_FAMILIES[name])
    usage = f"Write it as {name}({', '.join(signature.parameters)})."
    listed, named = [], {}
    try:
        for item in match[2].split(","):
            word, _, number = item.rpartition("=")
            value = float(number)
            _require(math.isfinite(value), f"{number.strip()} is not finite")
            if word:
                named[word.strip().lower()] = value
            else:
                listed.append(value)
        signature.bind(*listed, **named)
        return _FAMILIES[name](*listed, **named)
    except (TypeError, ValueError) as error:
        raise InputError(f"its numbers do not fit: {error}", usage, place) from None


def drawn(distribution: Any, key: str, count: int, seed: int) -> np.ndarray:
    quantiles = _parsed(distribution, key) if isinstance(distribution, str) else distribution.ppf
    label = hashlib.sha256(key.replace("`", "").casefold().encode()).digest()
    # NumPy keeps the raw stream of a bit generator the same in every release.
    bits = np.random.PCG64([seed, int.from_bytes(label[:8])]).random_raw(count)
    with np.errstate(over="ignore"):
        return np.asarray(quantiles(((bits >> np.uint64(12)) + 0.5) / 2.0**52), float)
