"""Control modes that an event changes without a bump."""

from ...kernels.equations.blocks import setpoint, state
from ...kernels.equations.graph import Real, clip


def mode(name: str, flag: Real) -> Real:
    """1 or 0: a set-point that starts as the key of the same name says."""
    return clip(setpoint(name, start=flag), 0.0, 1.0)


def trim(on: Real, error: Real, seconds: Real, limits: tuple[Real, Real]) -> Real:
    """The integral of error / seconds while `on`. Otherwise it fades with that time constant."""
    x = state(start=0.0, limits=limits)
    x.obeys(on * error - (1 - on) * x.value, seconds)
    return x.value
