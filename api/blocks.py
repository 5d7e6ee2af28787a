"""What a model of your own is written with: `from tieline.blocks import Exciter, lag`."""

from .kernels.equations.blocks import (
    deadband,
    delay,
    feedback,
    initial,
    integrator,
    lag,
    latch,
    lead_lag,
    limit,
    memory,
    named,
    pi,
    require,
    sample,
    setpoint,
    state,
    table,
    time,
    timer,
    washout,
)
from .kernels.equations.complex_signal import Complex
from .kernels.equations.graph import Real as Signal
from .kernels.equations.graph import (
    atan2,
    clip,
    cos,
    exp,
    invert,
    log,
    maximum,
    minimum,
    sign,
    sin,
    sqrt,
    where,
)
from .models.controls import Exciter, Governor, Limiter, Sensed, Stabiliser
from .models.core.parameters import PerUnit, Ratio, Seconds

__all__ = [
    "Complex", "Exciter", "Governor", "Limiter", "PerUnit", "Ratio", "Seconds", "Sensed", "Signal",
    "Stabiliser", "atan2", "clip", "cos", "deadband", "delay", "exp", "feedback", "initial",
    "integrator", "invert", "lag", "latch", "lead_lag", "limit", "log", "maximum", "memory",
    "minimum", "named", "pi", "require", "sample", "setpoint", "sign", "sin", "sqrt", "state",
    "table", "time", "timer", "washout", "where",
]  # fmt: skip
