"""Travelling waves on a line of constant parameters (Bergeron; Dommel, 1969).

A real transformation parts the conductors into modes, each with a surge impedance Z, a travel
time tau, and a resistance lumped as R/4, R/2, R/4. With Z' = Z + R/4 and H = (Z - R/4) / Z', the
sum (even) and the difference (odd) of a mode's two ends obey

    i(t) = u(t) / Z' - m [u / Z' + H i](t - tau),      m = 1 if even, -H if odd
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, listing, warn
from ...kernels.equations.blocks import delayed
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, holds
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.wiring import Coupling, Pins, Windings, entries


class Modes(NamedTuple):
    """Arrays (members, scenarios, mode); `mixing` has (..., mode, conductor)."""

    mixing: np.ndarray  # modal voltages from the conductors'
    surge: np.ndarray
    travel: np.ndarray
    resistance: np.ndarray


def modes_of(net: Circuit, size: int, r: Coupling, l: Coupling, c: Coupling) -> Modes:
    def matrix(coupling: Coupling) -> np.ndarray:
        cells = entries(coupling, size, net.balanced)
        each = (cells.get(cell, 0.0) for cell in np.ndindex(size, size))
        _, *values = np.broadcast_arrays(np.zeros((len(net.group), 1)), *each)
        return np.stack(values, axis=-1).reshape(*values[0].shape, size, size)

    resistance, inductance, capacitance = np.broadcast_arrays(*map(matrix, (r, l, c)))
    if min(np.linalg.eigvalsh(m).min() for m in (inductance, capacitance)) <= 0:
        remedy = "Give it x_ohm or l_mh, and b_us or c_uf, all positive."
        raise InputError("a travelling wave needs inductance and capacitance", remedy)
    root = np.linalg.cholesky(capacitance)
    squares, shapes = np.linalg.eigh(root.mT @ inductance @ root)
    currents = root @ shapes
    lengths = np.linalg.norm(currents, axis=-2)
    currents = currents / lengths[..., None, :]
    losses = np.diagonal(currents.mT @ resistance @ currents, axis1=-2, axis2=-1)
    return Modes(currents.mT, np.sqrt(squares) / lengths**2, np.sqrt(squares), losses)


def add_line(net: Circuit, near: Pins, far: Pins, modes: Modes, kv: Any) -> bool:
    """Put in the line; or say False, if in EMT a wave crosses it within a step."""
    size, step = len(near), net.option("step_s")
    if net.study == "emt" and not holds(modes.travel.min(axis=-1) >= step):
        warn(
            f"{listing(net.group.names)}: a wave crosses in less than a step, so a pi section is"
            f" used. A step of {round_down(modes.travel.min()):g} s would keep the waves."
        )
        return False
    rows = [[modes.mixing[..., i, j] for j in range(size)] for i in range(size)]
    one, other = ((pins - net.earth).mixed(rows) for pins in (near, far))
    surge, travel, lumped = ([own[..., k] for k in range(size)] * 2 for own in modes[1:])
    conductance = [0.5 / (z + r / 4) for z, r in zip(surge, lumped)]
    kept = [(z - r / 4) / (z + r / 4) for z, r in zip(surge, lumped)]
    passed = [1.0 + 0 * h if k < size else -h for k, h in enumerate(kept)]

    def admittances(lags: list[Any]) -> list[Any]:
        return [
            g * (1 - m * d) / (1 + m * h * d) for g, h, m, d in zip(conductance, kept, passed, lags)
        ]

    def exact(omega: Any) -> list[Any]:
        return admittances([np.exp(-1j * omega * tau) for tau in travel])

    def interpolated(omega: Any) -> list[Any]:
        turn, parts = np.exp(-1j * omega * step), [np.divmod(tau / step, 1) for tau in travel]
        return admittances([turn**whole * (1 + share * (turn - 1)) for whole, share in parts])

    windings = Windings.stack([one + other, one - other])
    if net.study != "emt":
        net.shunt(windings, response=exact)
        return True
    net.shunt(windings, conductance, port="waves", driven_response=interpolated)
    net.publish(conductance=conductance, kept=kept, passed=passed, travel=travel, kv=kv)
    return True


def round_down(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(seconds))
    return decade * max(k for k in (1, 2, 5) if k * decade <= seconds * (1 + 1e-9))


def carry_waves(device: Device) -> None:
    port, omega = device.port("waves", device.given("kv")), device.omega * device.given("speed")
    facts = (device.given(name) for name in ("conductance", "kept", "passed", "travel"))
    now = zip(port.voltages, port.currents)
    before = zip(port.start("voltage"), port.start("current"))
    arriving = []
    for g, h, m, tau, (u, i), (u0, i0) in zip(*facts, now, before):

        def past(t: Real, wave: Complex = u0 * g - i0 * h) -> Real:
            return math.sqrt(2) * (wave * Complex.polar(1.0, omega * t)).real

        arriving.append(m * delayed(g * u - h * i, tau, past))
    port.drive_each(arriving)
