"""How a power that the power flow has solved goes on in time.

The network holds an admittance that draws that power at the solved voltage. If the power follows
another law, a current source beside it makes up the difference, at the tracked voltage and
frequency. In EMT that source stands for all of a negative power: a negative resistor would be
unstable. A bare current source would be too, behind inductance, so it is a Norton source. Its
conductance is cancelled at the fundamental, and damps every other frequency.

Three legs in star that each hold their power leave nothing to hold the star point. So where the
supply has no firm earth they hold their total, and keep their shares of the admittance.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ...kernels.equations.blocks import approach, elapsed, memory
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, clip, exp, holds, maximum, minimum, sqrt, where
from ..core.circuit import Circuit
from ..core.device import Device, Port
from ..core.frames import TurningFrame
from ..core.wiring import Windings
from .tracking import FILTER_S, Notch, Supply, locked_speed, notches, tracked

NORTON_SHARE = 0.05  # that conductance, over the size of the admittance
POWER_BREAK_PU, CURRENT_BREAK_PU = 0.7, 0.5  # PSS/E's defaults
CURRENT_FIT = 1.502, 1.769  # below its break, current is a b v^(b - 1) exp(-a v^b)
PORT = "surplus"

# The shift of the star point, if the loads' own currents were all in phase, above which the earth
# is not firm. Legs that hold their own power find a second, lopsided state from about 0.4 on.
_LOOSE_PU = 0.25
_OPEN_MVA = 1e-8  # of a branch that has nothing to draw for now
_RISE_S = 0.002  # of a generated current, when it is set
# A source that has lost its supply drives the voltage up. It stops at this crest, and starts again
# once the voltage has been within the band for a while.
_RUNAWAY_PU, _SOUND_PU, _WAIT_S = 2.5, (0.3, 1.5), 0.05

Admittance = Callable[[int, Real, Real], Complex]  # of a leg, at a voltage and a speed in per unit


def passive(
    net: Circuit, windings: Windings, y: Sequence[Any], omega: Any, parallel: bool = False
) -> list[Any]:
    """An admittance per winding at `omega`, as R and L in series, or as G beside L or C.

    Gives the part of each that is in the series branch.
    """
    inductive = [holds(value.imag < 0) for value in y]
    if all(inductive) and not parallel and all(holds(value.real >= 0) for value in y):
        net.series(windings, [(1 / v).real for v in y], [(1 / v).imag / omega for v in y])
        return list(y)
    net.shunt(windings, [v.real for v in y], [np.maximum(v.imag, 0) / omega for v in y])
    if any(inductive):
        huge = 1e12 / reduce(np.maximum, map(abs, y))
        ohms = [-1 / v.imag if lags else huge for v, lags in zip(y, inductive)]
        net.series(windings, 0.0, [x / omega for x in ohms])
    return [1j * np.minimum(value.imag, 0) for value in y]


def adaptable(
    net: Circuit, windings: Windings, y: Sequence[Any], omega: Any, parallel: bool, leg_kv: Any
) -> list[Any]:
    """As `passive`, but with both branches, so that events may give `y` any sign, or zero."""
    lagging, resistive = (
        sum(1.0 * own for own in tests)
        for tests in ([v.imag < 0 for v in y], [v.real >= 0 for v in y])
    )
    alike = (lagging == 0) | (lagging == len(y))
    together = alike & (resistive == len(y)) & (not parallel)
    in_series = [v.real * together + 1j * np.minimum(v.imag, 0) for v in y]
    beside = [whole - part for whole, part in zip(y, in_series)]
    net.shunt(windings, [v.real for v in beside], [v.imag / omega for v in beside])
    least = _OPEN_MVA / leg_kv**2
    z = [1 / np.where(abs(v) > least, v, least) for v in in_series]
    net.series(windings, [own.real for own in z], [own.imag / omega for own in z])
    return in_series


def hold(
    net: Circuit,
    windings: Windings,
    y: Sequence[Any],
    voltages: Sequence[Any],
    leg_kv: Any,
    *,
    follows: bool,
    star: bool = False,
    parallel: bool = False,
    generates: bool = False,
    is_branch: bool = False,
    size: Any = None,
    omega: Any = None,
) -> None:
    """Put in the admittances `y`, and if the power `follows` a law, a port for `follow` too.

    It `generates` if it may come to, and `size` is the admittance that it may come to, where that
    is far from `y`. `omega` is that of `y`, if not the start's. One that `is_branch` keeps
    its inductor.
    """
    emt, omega = net.study == "emt", net.given("omega") if omega is None else omega
    generates = generates or any(holds(value.real < 0) for value in y)
    # On conductors, a negative conductance could cancel the loads' hold on the star point.
    norton = emt or (follows and generates and not net.balanced)
    kept = list(y)
    if norton and generates:  # and no bare inductor either, in which an offset would never die
        reactive = [v.imag if is_branch or size is not None else np.maximum(v.imag, 0) for v in y]
        kept = [np.where(v.real < 0, 1j * b, v) for v, b in zip(y, reactive)]
    if follows and net.follows_frequency:  # its law alone says how it depends on frequency
        net.shunt(windings, response=lambda _, own=kept: own)
    elif net.changes:
        in_series = adaptable(net, windings, kept, omega, parallel, leg_kv)
    else:
        in_series = passive(net, windings, kept, omega, parallel)
    if not (follows or (emt and generates)):
        return
    sizes = [abs(value) if size is None else size for value in y]
    conductances = [NORTON_SHARE * own for own in sizes] if norton else None
    kept = [own + g + 0j for own, g in zip(kept, conductances or [0.0] * len(y))]
    injection = [(own - whole) * u for own, whole, u in zip(kept, y, voltages)]
    net.shunt(windings, conductances, port=PORT, injection=injection)
    net.publish(kept=kept, leg_kv=leg_kv)
    net.publish(start_pu=[np.where(abs(u) > 0.01 * leg_kv, abs(u) / leg_kv, 1.0) for u in voltages])
    if emt and follows:
        # R + j X f is (R + j X) (1 + share (f - 1)).
        shares = [-1j * v.imag * v / np.maximum(abs(v) ** 2, 1e-300) for v in in_series]
        net.publish(in_series=[own + 0j for own in in_series], reactive_share=shares)
    if generates or size is not None:
        net.publish(is_source=1.0)
    if generates and size is None:  # a compensator's controls are slow enough
        net.publish(may_jump=1.0)
    if star and len(y) == 3:
        net.publish(star_ka=sum(sizes) / 3 * leg_kv, star_weights=_star_weights(voltages))


def _star_weights(voltages: Sequence[Any]) -> list[Any]:
    """On the legs' voltages, for how far their mean has left its place among them at the start."""
    mean = sum(voltages) / 3
    spread = np.maximum(sum(abs(u - mean) ** 2 for u in voltages), 1e-12)
    return [1 / 3 - mean * (u - mean).conjugate() / spread + 0j for u in voltages]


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
    phasors, starred = supply.phasors, device.has("star_ka")
    if starred:
        loose = device.trial_voltage(PORT, "star_ka", "zero") > _LOOSE_PU * device.given("leg_kv")
    if starred and device.has("is_source"):  # which then leaves the zero sequence alone
        shift = sum(w * u for w, u in zip(device.given("star_weights"), phasors))
        phasors = [u - shift * loose for u in phasors]
    sizes = [abs(u) + more for u, more in zip(phasors, supply.allowances or [0.0] * len(phasors))]
    if not starred:
        return phasors, sizes
    starts = device.given("start_pu")
    common = sqrt(sum((v * (1 / start)) ** 2 for v, start in zip(sizes, starts)) * (1 / 3))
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


def law_factor(law: str, v: Real) -> Real:
    """Power over v^2, up to a constant. At low voltage, constant power and current give way.

    Both curves are those by which the OpenIPSL library reproduces PSS/E's. Power falls along two
    parabolas, so that below half of the break it is a constant impedance.
    """
    if law == "impedance":
        return 1.0
    v = maximum(v, 1e-3)
    if law == "current":
        a, b = CURRENT_FIT
        raised = minimum(v, CURRENT_BREAK_PU) ** b
        return (
            where(v < CURRENT_BREAK_PU, minimum(a * b * raised / v * exp(-a * raised), 1.0), 1.0)
            / v
        )
    v = maximum(v, POWER_BREAK_PU / 2)
    return (1 - 2 * minimum(v / POWER_BREAK_PU - 1, 0.0) ** 2) / v**2
