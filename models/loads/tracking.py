"""What a load knows of its supply: the phasor of each leg's voltage, and the frequency.

In EMT each leg has an adaptive notch filter, and one frequency-locked loop tunes them all.
So any steady sinusoid is tracked with no error.
"""

import math
from typing import NamedTuple

from ...kernels.equations.blocks import approach, elapsed, memory, state
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, clip, maximum, minimum
from ..core.device import Device, Port
from ..core.frames import TurningFrame

FILTER_S = 0.02  # about a cycle: slow enough to leave the network's resonances alone
SLOWEST, FASTEST = 0.7, 1.3  # of the nominal frequency
_LOCKING_S = 2 * FILTER_S  # gives the loop a damping ratio of 0.7
_FAINT_PU = 0.2  # at a lower voltage the loop slows, and a dead bus leaves it where it is
_RETURNED_PU = 0.15  # a wave this far above its filtered crest means that the voltage is back
_GONE, _DEAD_PU = 0.45, 0.02  # and one that lacks this share of it, that the voltage has gone
_REACTION_S = 0.001


class Supply(NamedTuple):
    """In per unit."""

    phasors: list[Complex]
    allowances: list[Real]  # what the filter is thought to lack of each magnitude
    speed: Real
    out_of_range: Real  # whether the frequency is past what can be followed


class Notch:
    """The phasor of one wave, in per unit of `leg_kv`, against a `carrier` of its frequency."""

    def __init__(self, u: Real, start: Complex, leg_kv: Real, carrier: Complex) -> None:
        self.wave = u / (math.sqrt(2) * leg_kv)
        real, imag = (state(start=part / leg_kv) for part in (start.real, start.imag))
        self.phasor = Complex(real.value, imag.value)
        self.expected = (self.phasor * carrier).real
        error = self.wave - self.expected
        self.rate = carrier.conjugate() * (2 / FILTER_S * error)
        real.obeys(self.rate.real)
        imag.obeys(self.rate.imag)


def notches(port: Port, leg_kv: Real, carrier: Complex) -> list[Notch]:
    return [Notch(*own, leg_kv, carrier) for own in zip(port.voltages, port.start("voltage"))]


def _allowance(notch: Notch) -> Real:
    """A filter takes a cycle to see that the voltage is back, or gone; until then it is as rated.

    Else a constant power would draw several times its current whenever it is switched in, and its
    source would swing a bus that has been switched off.
    """
    size, allowance, doubt = abs(notch.phasor), memory(), memory()
    lacking = maximum(1 - size, 0.0)
    returned = (abs(notch.wave) - size) * (1 / _RETURNED_PU) - 1
    missing = notch.expected * (notch.expected - notch.wave) / maximum(size, _DEAD_PU) ** 2
    for kept, sign, target in ((allowance, returned, lacking), (doubt, missing / _GONE - 1, 1.0)):
        # Each comes in gradually, since a corner in the current would ring.
        faded, raised = (
            approach(kept.value, 0.0, FILTER_S),
            approach(kept.value, target, _REACTION_S),
        )
        kept.store(faded + clip(sign, 0.0, 1.0) * (raised - faded))
    allowed = minimum(allowance.value, lacking)
    return allowed + doubt.value * (lacking - allowed)


def _range(device: Device) -> tuple[Real, Real]:
    start = device.given("speed")
    return SLOWEST * minimum(start, 1.0), FASTEST * maximum(start, 1.0)


def tracked(device: Device, legs: list[Notch], frame: TurningFrame) -> Supply:
    """EMT. It steers the `frame` of the notches."""
    low, high = _range(device)
    allowances = [_allowance(leg) for leg in legs]
    turning = sum((leg.phasor.conjugate() * leg.rate).imag for leg in legs)
    weight = sum((abs(leg.phasor) + more) ** 2 for leg, more in zip(legs, allowances))
    slip = turning / (device.omega * maximum(weight, len(legs) * _FAINT_PU**2))
    frame.steer(clip(frame.speed + slip * elapsed() / _LOCKING_S, low, high))
    out_of_range = (frame.speed <= low) | (frame.speed >= high)
    return Supply([leg.phasor for leg in legs], allowances, frame.speed, out_of_range)


def locked_speed(device: Device, voltage: Complex) -> Real:
    """Phasor mode: a voltage's frequency, by a phase-locked loop that answers as EMT's does."""
    angle, speed = state(start=voltage.angle()), state(start=device.given("speed"))
    ahead = (voltage * Complex.polar(1.0, -angle.value)).imag / maximum(abs(voltage), _FAINT_PU)
    angle.obeys(device.omega * (speed.value - 1) + ahead / FILTER_S)
    speed.obeys(ahead / (FILTER_S * _LOCKING_S * device.omega))
    return clip(speed.value, *_range(device))
