"""The signals of a bus or a terminal, as the equations of a device that only measures."""

import math
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

from ...kernels.equations.blocks import delayed, named, unwrapped
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, maximum, sqrt, where
from .cycle import Cycle
from .device import Device
from .parameters import DEGREE, PHASES, letter
from .wiring import POSITIVE

_ROOT_2, _ROOT_3 = math.sqrt(2), math.sqrt(3)
_DEAD_PU = 1e-6  # a smaller voltage has no angle


class Place(NamedTuple):
    """What decides which signals there are."""

    conductors: tuple[int, ...]
    end: str | None  # None for a bus; else the terminal's name, "" for the first
    across: bool = False  # whether there is a `to` terminal with as many conductors
    poles: int = 0


Recipe = Callable[["Meter"], Real]


def _recipes(place: Place) -> Iterator[tuple[str, str, Recipe]]:
    """(stem, unit, recipe) for each signal."""
    first = {c: place.conductors.index(c) for c in place.conductors if c}
    kinds = [("v", "voltage", "kv")] + [("i", "current", "ka")] * (place.end is not None)
    for symbol, quantity, unit in kinds:
        for conductor, k in first.items():
            stem = symbol + letter(conductor)
            for own, per_unit in ((unit, False), ("pu", True)):
                options: dict[str, Any] = {"quantity": quantity, "k": k, "per_unit": per_unit}
                yield stem, own, partial(Meter.instantaneous, **options)
                yield f"{stem}_rms", own, partial(Meter.rms, **options)
    yield "v", "pu", partial(Meter.magnitude, quantity="voltage")
    yield "angle", "deg", Meter.angle_deg
    yield "frequency", "hz", Meter.frequency_hz
    if place.end is None:
        for one, other in zip(PHASES, (2, 3, 1)):
            if one in first and other in first:
                recipe = partial(Meter.between, one=first[one], other=first[other])
                yield f"v{letter(one)}{letter(other)}", "kv", recipe
        return
    yield "current", "pu", partial(Meter.magnitude, quantity="current")
    yield "current", "ka", lambda meter: meter.magnitude("current") * meter.bases["current"]
    yield "p", "mw", lambda meter: meter.power.real
    yield "q", "mvar", lambda meter: meter.power.imag
    for conductor, k in first.items() if place.across else ():
        yield f"v{letter(conductor)}_across", "kv", partial(Meter.across, k=k)
    if place.poles:
        yield "closed", "", Meter.closed


@cache
def quantities(place: Place) -> dict[str, Recipe]:
    return {
        "_".join(filter(None, [stem, place.end, unit])): recipe
        for stem, unit, recipe in _recipes(place)
    }


class Meter:
    """Reads the ports "here" and "far", given `kv`, `mva`, `sign` and the starting `speed`."""

    def __init__(self, device: Device, place: Place) -> None:
        self.device, self.place = device, place
        self.port = device.port("here")
        kv, mva = device.given("kv"), device.given("mva")
        self.bases = {"voltage": kv / _ROOT_3, "current": mva / (_ROOT_3 * kv)}  # RMS
        self.signs = {"voltage": 1.0, "current": device.given("sign")}
        conductors = place.conductors
        self.phases = [conductors.index(c) for c in PHASES if c in conductors]
        self._phasors: dict[tuple[str, int], Complex] = {}

    def offer(self, names: tuple[str, ...]) -> None:
        for name in names:
            named(name, quantities(self.place)[name](self))

    def _each(self, quantity: str, port: Any = None) -> list[Any]:
        port = port or self.port
        values = port.voltages if quantity == "voltage" else port.currents
        values = [value * self.signs[quantity] for value in values]
        return [values[0] * turn for turn in POSITIVE] if self.device.balanced else values

    def _now(self, value: Any) -> Real:
        return value if self.device.emt else _ROOT_2 * (value * self.device.carrier).real

    def instantaneous(self, quantity: str, k: int, per_unit: bool) -> Real:
        value = self._now(self._each(quantity)[k])
        return value * (1 / (_ROOT_2 * self.bases[quantity])) if per_unit else value

    def between(self, one: int, other: int) -> Real:
        voltages = self._each("voltage")
        return self._now(voltages[one] - voltages[other])

    def across(self, k: int) -> Real:
        return self._now(
            self._each("voltage")[k] - self._each("voltage", self.device.port("far"))[k]
        )

    def closed(self) -> Real:
        return math.prod(self.device.is_closed(None, pole) for pole in range(self.place.poles))

    @cached_property
    def _cycle(self) -> Cycle:
        return Cycle(self.device, "here")

    def phasor(self, quantity: str, k: int) -> Complex:
        """One conductor's fundamental; in EMT over the last cycle, and in that cycle's frame."""
        if (quantity, k) not in self._phasors:
            value = self._each(quantity)[k]
            if self.device.emt:
                start = self.port.start(quantity)[k] * self.signs[quantity]
                value = self._cycle.fundamental(value, start)
            self._phasors[quantity, k] = value
        return self._phasors[quantity, k]

    def rms(self, quantity: str, k: int, per_unit: bool) -> Real:
        return sqrt(self.phasor(quantity, k).squared()) * (
            1 / self.bases[quantity] if per_unit else 1.0
        )

    def vector(self, quantity: str) -> Complex:
        """The RMS space vector or positive sequence; with fewer phases, the first's phasor."""
        if len(self.phases) < 3:
            phasor = self.phasor(quantity, self.phases[0] if self.phases else 0)
            return self._cycle.at_present(phasor) if self.device.emt else phasor
        values = self._each(quantity)
        if self.device.balanced:
            return values[0]
        total: Any = sum(
            Complex.of(values[k]) * t.conjugate() for k, t in zip(self.phases, POSITIVE)
        )
        return total * (
            self.device.carrier.conjugate() * (_ROOT_2 / 3) if self.device.emt else 1 / 3
        )

    def magnitude(self, quantity: str) -> Real:
        if len(self.phases) == 3:
            return sqrt(self.vector(quantity).squared()) * (1 / self.bases[quantity])
        own = self.phases or [0]
        return sum(self.rms(quantity, k, True) for k in own) / len(own)

    @cached_property
    def _live(self) -> Real:
        return self.vector("voltage").squared() > (_DEAD_PU * self.bases["voltage"]) ** 2

    @cached_property
    def _angle(self) -> Real:
        return unwrapped(where(self._live, self.vector("voltage").angle(), 0.0))

    def angle_deg(self) -> Real:
        return self._angle * (1 / DEGREE)

    def frequency_hz(self) -> Real:
        """The turning over one cycle: in EMT the actual one, which takes out any ripple."""
        device, angle, nominal = self.device, self._angle, self.device.omega / math.tau
        slip = device.omega * (device.given("speed") - 1)

        def past(t: Real) -> Real:
            return angle + self._turned(t, slip)

        if device.emt:
            if len(self.phases) < 3:
                angle = angle - self._live * self._cycle.half_cycle_turn
            window, before = self._cycle.seconds, self._cycle.ago(angle, past)
        else:
            window = maximum(1 / nominal, device.system.leaf("step"))
            before = delayed(angle, window, past)
        return nominal + (angle - before) * (1 / (math.tau * window))

    def _turned(self, t: Real, slip: Real) -> Real:
        """The angle at a time before the start, less the first. Unbalance makes it ripple."""
        if not self.device.emt or len(self.phases) < 3:
            return slip * t
        starts = [(self.port.start("voltage")[k], turn) for k, turn in zip(self.phases, POSITIVE)]
        forward = sum((v * turn.conjugate() for v, turn in starts), Complex(0.0))
        backward = sum(((v * turn).conjugate() for v, turn in starts), Complex(0.0))
        then = forward + backward * Complex.polar(1.0, -2 * (self.device.omega + slip) * t)
        return slip * t + (then * (forward + backward).conjugate()).angle()

    @cached_property
    def power(self) -> Complex:
        if self.device.emt and len(self.phases) == 3:
            p = sum(v * i for v, i in zip(self._each("voltage"), self._each("current")))
            return Complex(
                p, 3 * (self.vector("voltage") * self.vector("current").conjugate()).imag
            )
        each = range(len(self.place.conductors))
        if self.device.balanced:
            return self.vector("voltage") * self.vector("current").conjugate() * 3
        powers = (self.phasor("voltage", k) * self.phasor("current", k).conjugate() for k in each)
        return sum(powers, Complex(0.0))
