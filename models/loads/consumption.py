"""How a power that the power flow has solved goes on in time.

The network holds the admittance that draws that power at the solved voltage. If the power follows
another law, a current source beside it makes up the difference. In EMT that source works from a
filtered phasor of the voltage, and it stands for all of a negative power: a negative resistor
would be unstable. A bare current source would be too, behind inductance, so in EMT it is a Norton
source. Its conductance is cancelled at the fundamental, and damps every other frequency.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...kernels.equations.blocks import state
from ...kernels.equations.complex_signal import Complex, J
from ...kernels.equations.graph import Real, exp, holds, maximum, minimum, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.wiring import Windings

FILTER_S = 0.02  # about a cycle: slow enough to leave the network's resonances alone
NORTON_SHARE = 0.05  # that conductance, over the size of the admittance
POWER_BREAK_PU, CURRENT_BREAK_PU = 0.7, 0.5  # PSS/E's defaults
CURRENT_FIT = 1.502, 1.769  # below its break, current is a b v^(b - 1) exp(-a v^b)


def passive(
    net: Circuit, windings: Windings, y: Sequence[Any], omega: Any, parallel: bool = False
) -> None:
    """An admittance per winding at `omega`, as R and L in series, or as G beside L or C."""
    inductive = [holds(value.imag < 0) for value in y]
    if all(inductive) and not parallel and all(holds(value.real >= 0) for value in y):
        net.series(windings, [(1 / v).real for v in y], [(1 / v).imag / omega for v in y])
        return
    net.shunt(windings, [v.real for v in y], [np.maximum(v.imag, 0) / omega for v in y])
    if any(inductive):
        huge = 1e12 * np.max([abs(value) for value in np.broadcast_arrays(*y)], axis=0) ** -1
        ohms = [-1 / v.imag if lags else huge for v, lags in zip(y, inductive)]
        net.series(windings, 0.0, [x / omega for x in ohms])


def hold(
    net: Circuit,
    windings: Windings,
    y: Sequence[Any],
    voltages: Sequence[Any],
    follows: bool,
    parallel: bool = False,
    size: Any = None,
) -> None:
    """Put in the admittances `y`, and if the power `follows` a law, the port "surplus" too.

    `size` is the admittance that it may come to, where that is far from `y`.
    """
    kept = list(y)
    if net.study == "emt" and any(holds(value.real < 0) for value in y):
        kept = [np.where(value.real < 0, 1j * value.imag, value) for value in y]
        follows = True
    passive(net, windings, kept, net.given("omega"), parallel)
    if follows:
        norton = None
        if net.study == "emt":
            norton = [NORTON_SHARE * (abs(value) if size is None else size) for value in y]
            kept = [own + g for own, g in zip(kept, norton)]
        injection = [(own - whole) * u for own, whole, u in zip(kept, y, voltages)]
        net.shunt(windings, norton, port="surplus", injection=injection)
        net.publish(kept=[value + 0j for value in kept])


def follow(device: Device, leg_kv: Real, admittance: Callable[[int, Real], Complex]) -> None:
    """Drive "surplus" so that each winding draws `admittance(winding, voltage in pu)`."""
    port = device.port("surplus", leg_kv * math.sqrt(3), device.given("size_mva"))
    currents = []
    for k, (u, kept) in enumerate(zip(port.voltages, device.given("kept"))):
        phasor = _filtered(device, u, port.start("voltage")[k], leg_kv) if device.emt else u
        current = (kept - admittance(k, abs(phasor) / leg_kv)) * phasor
        currents.append((math.sqrt(2) * current * device.carrier).real if device.emt else current)
    port.drive_each(currents)


def _filtered(device: Device, u: Real, start: Complex, leg_kv: Real) -> Complex:
    """The RMS phasor of one voltage, by an adaptive notch tuned to the starting frequency."""
    parts = [state(start=part / leg_kv) for part in (start.real, start.imag)]
    phasor = Complex(parts[0].value, parts[1].value)
    error = u / (math.sqrt(2) * leg_kv) - (phasor * device.carrier).real
    slip = device.omega * (device.given("speed") - 1)
    rate = device.carrier.conjugate() * (2 / FILTER_S * error) + J * slip * phasor
    parts[0].obeys(rate.real)
    parts[1].obeys(rate.imag)
    return phasor * leg_kv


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
