"""How a converter's current is shared between its active and its reactive part."""

from collections.abc import Callable

from ....kernels.equations.graph import Real, maximum, sqrt
from .converter import Currents

LEAST_VOLTAGE_PU = 0.01  # a power order is divided by no less


def prioritised(
    imax: Real, active_first: int, active: Callable[[Real], Real], reactive: Callable[[Real], Real]
) -> Currents:
    """Each function turns the current that is left to it into its order."""

    def left(taken: Real) -> Real:
        return sqrt(maximum(imax**2 - taken**2, 1e-8))

    if active_first:
        first = active(imax)
        return Currents(first, reactive(left(first)))
    first = reactive(imax)
    return Currents(active(left(first)), first)
