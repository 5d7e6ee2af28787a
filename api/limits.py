"""Stated limits on input, set well above real use, so that a slip is refused at once.

The environment variable TIELINE_MAX_<NAME> changes a limit, as in TIELINE_MAX_STEPS=1e11.
"""

import math
import os

from .errors import InputError

# name: (default, what is counted, the likely slip)
LIMITS: dict[str, tuple[float, str, str]] = {
    "file_bytes": (1e9, "bytes of input", "Check that this is the file you meant"),
    "include_depth": (32, "levels of included files", "Check for a file that includes itself"),
    "included_files": (2e4, "included files", "Check for files that are included over and over"),
    "expression_depth": (100, "levels in one expression", "Split the expression"),
    "expression_terms": (1e5, "terms in one expression", "Split the expression"),
    "steps": (1e9, "time steps", "Check the end time and the step"),
    "scenarios": (1e8, "scenarios", "Check the ranges and their steps"),
    "frequencies": (1e6, "frequencies", "Check the range and its step"),
    "generations": (1e5, "generations", "A few dozen are plenty"),
    "output_bytes": (1e11, "bytes of output", "Record fewer signals or a shorter time"),
    "memory_bytes": (8e9, "bytes of results in memory", "Write to a file, or record less"),
}


def _variable(name: str) -> str:
    return f"TIELINE_MAX_{name.upper()}"


def limit(name: str) -> float:
    """The limit in force for a name of `LIMITS`."""
    setting = os.environ.get(_variable(name), "").strip()
    if not setting:
        return LIMITS[name][0]
    try:
        value = float(setting)
    except ValueError:
        value = math.nan
    if not value > 0:
        raise InputError(
            f"{setting!r} is not a positive number", "Correct it or unset it.", _variable(name)
        )
    return value


def _amount(value: float) -> str:
    if value < 1e15:
        return f"{value:,.0f}"
    return f"{value:.3g}" if value < 1e300 else "over 1e300"


def check_limit(name: str, value: float, place: str = "") -> None:
    """Raise an InputError if `value` is past the limit `name`, a key of `LIMITS`."""
    most = limit(name)
    if not value <= most:
        _, counted, advice = LIMITS[name]
        raise InputError(
            f"{_amount(value)} {counted} are past the limit of {_amount(most)}",
            f"{advice}, or raise the limit with the environment variable {_variable(name)}.",
            place,
        )
