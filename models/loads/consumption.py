"""How a power that the power flow has solved goes on in time.

The network holds an admittance that draws that power at the solved voltage. If the power follows
another law, a current source beside it makes up the difference: see `following`. In EMT that
source stands for all of a negative power, as a negative resistor would be unstable. A bare current
source would be too, behind inductance, so it is a Norton source. Its conductance is cancelled at
the fundamental, and damps every other frequency.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from ...kernels.equations.graph import Real, exp, holds, maximum, minimum, where
from ..core.circuit import Circuit
from ..core.wiring import Windings

NORTON_SHARE = 0.05  # that conductance, over the size of the admittance
POWER_BREAK_PU, CURRENT_BREAK_PU = 0.7, 0.5  # PSS/E's defaults
CURRENT_FIT = 1.502, 1.769  # below its break, current is a b v^(b - 1) exp(-a v^b)
PORT = "surplus"

_OPEN_MVA = 1e-8  # of a branch that has nothing to draw for now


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
    if norton and generates:
        # Its source gives the lagging part too: an offset would never die in a bare inductor.
        reactive = [v.imag if is_branch or size is not None else np.maximum(v.imag, 0) for v in y]
        kept = [np.maximum(v.real, 0) + 1j * b for v, b in zip(y, reactive)]
    if follows and net.follows_frequency:  # its law alone says how it depends on frequency
        fixed = kept
        net.shunt(windings, response=lambda _: fixed)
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
        net.publish(star_weights=_star_weights(voltages))
    if star and not net.balanced and (len(y) == 3 or not generates and size is None):
        net.publish(star_ka=sum(sizes) / len(y) * leg_kv)


def _star_weights(voltages: Sequence[Any]) -> list[Any]:
    """On the legs' voltages, for how far their mean has left its place among them at the start."""
    mean = sum(voltages) / 3
    spread = np.maximum(sum(abs(u - mean) ** 2 for u in voltages), 1e-12)
    return [1 / 3 - mean * (u - mean).conjugate() / spread + 0j for u in voltages]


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
