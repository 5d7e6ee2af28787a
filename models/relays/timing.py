"""A relay's timers. They count from where a margin crossed zero, also if that is within a step."""

from functools import reduce
from typing import Any

from ...kernels.equations.blocks import elapsed, memory
from ...kernels.equations.graph import Real, invert, maximum, minimum, where
from ..core.device import Device

NO = -1.0  # a margin that does not hold


def held_for(margin: Real) -> Real:
    """For how long the margin has been positive; zero while it is not."""
    last, seconds = memory(NO), memory()
    last.store(margin)
    share = where(last.value == NO, 0.0, margin / maximum(margin - last.value, 1e-300))
    counted = where(last.value > 0, seconds.value + elapsed(), share * elapsed())
    return seconds.store(where(margin > 0, counted, 0.0))


def timed_out(margin: Real, delay_s: Real) -> Real:
    return (margin > 0) & (held_for(margin) >= delay_s)


def any_pole_closed(device: Device, target: Any) -> Real:
    return reduce(maximum, (device.is_closed(target, pole) for pole in range(3)))


def operate(
    device: Device,
    action: str,
    target: Any,
    margin: Real,
    delay_s: Real,
    breaker_s: Real,
    reason: str,
) -> Real:
    """Open or close once the margin has held for `delay_s`; the contacts move `breaker_s` later.

    An order cannot be taken back. Returns 1 from the order until the breaker has obeyed.
    """
    if action == "open":
        ready = any_pole_closed(device, target)
    else:
        ready = invert(reduce(minimum, (device.is_closed(target, pole) for pole in range(3))))
    kept = memory()
    margin = where(ready, where(kept.value, 1.0, margin), NO)
    ordered = kept.store(timed_out(margin, delay_s) | (kept.value & ready))
    # A phasor step is long, so it is cut short where an order with little delay falls due.
    short = not device.emt and bool(delay_s + breaker_s < device.option("step_s"))
    device.command(
        action, target, margin, after_s=delay_s + breaker_s, reason=reason, located=short
    )
    return ordered
