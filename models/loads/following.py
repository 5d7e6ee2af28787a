"""The current source that makes a held admittance follow its law. See `consumption`.

It works from the tracked voltage and frequency. Three legs in star that each hold their power leave
nothing to hold the star point. So where the supply has no firm earth they hold their total, and
keep their shares of the admittance.
"""

import math
from collections.abc import Callable
from functools import reduce

from ...kernels.equations.blocks import approach, elapsed, memory
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, clip, maximum, minimum, sqrt, where
from ..core.device import Device, Port
from ..core.frames import TurningFrame
from .consumption import PORT
from .tracking import FILTER_S, Notch, Supply, locked_speed, notches, tracked

# The shift of the star point, if the loads' own currents were all in phase, above which the earth
# is not firm. Legs that hold their own power find a second, lopsided state from about 0.4 on.
_LOOSE_PU = 0.25
_LOOSE_ALONE_PU = 0.6  # for fewer legs, which can then only keep their admittance
_RISE_S = 0.002  # of a generated current, when it is set
# A source that has lost its supply drives the voltage up. It stops at this crest, and starts again
# once the voltage has been within the band for a while.
_RUNAWAY_PU, _SOUND_PU, _WAIT_S = 2.5, (0.3, 1.5), 0.05

Admittance = Callable[[int, Real, Real], Complex]  # of a leg, at a voltage and a speed in per unit


def follow(device: Device, admittance: Admittance, of_speed: bool = False) -> None:
    """Drive the port so that each winding draws its `admittance`, which may depend `of_speed`."""
    leg_kv, port, carrier = device.given("leg_kv"), _port(device), device.carrier
    if device.emt:
        frame = TurningFrame(device)
        legs = notches(port, leg_kv, carrier := carrier * frame.axis)
    with device.system.additions():
        if device.emt:
            supply = tracked(device, legs, frame)
        else:
            speed = locked_speed(device, port.voltage) if of_speed else device.given("speed")
            supply = Supply([u / leg_kv for u in port.voltages], [], speed, 0.0)
        phasors, sizes = _as_the_law_sees(device, supply)
        surplus = [
            _kept(device, k, supply.speed) - admittance(k, v, supply.speed)
            for k, v in enumerate(sizes)
        ]
        if device.emt and device.has("is_source"):
            shares = _running(device, legs, supply)
            if device.has("may_jump"):
                surplus = [Complex(_eased(y.real), _eased(y.imag)) for y in surplus]
            surplus = [y * share for y, share in zip(surplus, shares)]
    _drive(device, [own * (u * leg_kv) for own, u in zip(surplus, phasors)], carrier)


def follow_at_one_frequency(device: Device, y: Complex) -> None:
    """EMT: for a branch, whose own voltage may be too small to give a frequency."""
    leg_kv, carrier = device.given("leg_kv"), device.carrier * TurningFrame(device).axis
    legs = zip(device.given("kept"), notches(_port(device), leg_kv, carrier))
    _drive(device, [(kept - y) * leg.phasor * leg_kv for kept, leg in legs], carrier)


def _port(device: Device) -> Port:
    return device.port(PORT, device.given("leg_kv") * math.sqrt(3), device.given("size_mva"))


def _drive(device: Device, currents: list[Complex], carrier: Complex) -> None:
    waves = [(math.sqrt(2) * i * carrier).real for i in currents] if device.emt else currents
    _port(device).drive_each(waves)


def _as_the_law_sees(device: Device, supply: Supply) -> tuple[list[Complex], list[Real]]:
    """The voltages that the source works from, and the magnitude at which each leg has its law."""
    phasors, starts = supply.phasors, device.given("start_pu")
    starred, alone = device.has("star_ka"), len(phasors) < 3
    if starred:
        least = device.given("leg_kv") * (_LOOSE_ALONE_PU if alone else _LOOSE_PU)
        loose = device.trial_voltage(PORT, "star_ka", "zero") > least
    if starred and device.has("is_source"):  # which then leaves the zero sequence alone
        shift = sum(w * u for w, u in zip(device.given("star_weights"), phasors))
        phasors = [u - shift * loose for u in phasors]
    sizes = [abs(u) + more for u, more in zip(phasors, supply.allowances or [0.0] * len(phasors))]
    if not starred:
        return phasors, sizes
    squares = sum((v * (1 / start)) ** 2 for v, start in zip(sizes, starts))
    common = 1.0 if alone else sqrt(squares * (1 / 3))
    return phasors, [where(loose, common * start, v) for v, start in zip(sizes, starts)]


def _kept(device: Device, leg: int, speed: Real) -> Complex:
    """The admittance that the network holds, at the frequency of the moment."""
    whole = device.given("kept")[leg]
    if not device.has("in_series"):
        return whole
    series, share = (device.given(name)[leg] for name in ("in_series", "reactive_share"))
    start, turn = device.given("speed"), device.omega * device.system.leaf("step")
    warped = speed * (1 / start) * (1 + (speed**2 - start**2) * (turn**2 / 12))  # by the integrator
    beside = whole - series
    return series / (1 + share * (warped - 1)) + Complex(beside.real, beside.imag * warped)


def _eased(value: Real) -> Real:
    """A current source that jumped would drive a spike across the network's inductance."""
    eased = memory(value)
    return eased.store(approach(eased.value, value, _RISE_S))


def _running(device: Device, legs: list[Notch], supply: Supply) -> list[Real]:
    """The share of its current that each leg of a source gives: none, once the supply is lost."""
    progress, usual = memory(1.0), maximum(reduce(maximum, device.given("start_pu")), 1.0)
    excesses = [abs(leg.wave) * (1 / (_RUNAWAY_PU * usual)) for leg in legs]
    highest = reduce(maximum, map(abs, supply.phasors))
    sound = (highest > _SOUND_PU[0]) & (highest < _SOUND_PU[1] * usual)
    lost = (reduce(maximum, excesses) > 1) | supply.out_of_range
    waiting = where(sound, minimum(progress.value + elapsed() / FILTER_S, 1.0), -_WAIT_S / FILTER_S)
    progress.store(where(lost, -_WAIT_S / FILTER_S, where(progress.value < 1, waiting, 1.0)))
    shares = [memory(1.0) for _ in legs]
    for share, excess in zip(shares, excesses):  # no faster than it must, for the sound legs' sake
        eased = approach(share.value, clip(progress.value, 0.0, 1.0), _RISE_S)
        share.store(eased / maximum(excess, 1.0))
    return [share.value for share in shares]
