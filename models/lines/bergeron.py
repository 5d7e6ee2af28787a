"""Travelling waves on a line of constant parameters (Bergeron; Dommel, 1969).

A real transformation parts the conductors into modes, each with a surge impedance Z and a travel
time tau. The resistance is lumped as R/4, R/2, R/4. It stays a matrix, since no transformation
makes L, C and R all diagonal in general. So the result does not depend on how modes of equal speed
are chosen.

For the sum (even) and for the difference (odd) of the two ends, the waves that leave and arrive are

    a = u + (Z - R/4) i,      b = u - (Z + R/4) i

A wave goes to the middle in one mode and comes back in the same or another:

    b_j(t) = sum over k of M_jk a_k(t - (tau_j + tau_k) / 2)

The even waves find the middle open, so M = 1. The odd ones find R/4 to earth there, so
M = (R/4 - Z) (R/4 + Z)^-1.
"""

import math
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, listing, warn
from ...kernels.equations.blocks import delayed
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, holds
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.wiring import Coupling, Pins, Windings, as_matrix, as_rows

_ROUNDING = 1e-9  # a resistance between modes below this share of the largest is none


class Modes(NamedTuple):
    """Arrays (members, scenarios, mode); the matrices have one more axis."""

    mixing: np.ndarray  # modal voltages from the conductors'
    surge: np.ndarray
    travel: np.ndarray
    resistance: np.ndarray  # between modes


def modes_of(net: Circuit, size: int, r: Coupling, l: Coupling, c: Coupling) -> Modes:
    members = np.zeros((len(net.group), 1, 1, 1))
    resistance, inductance, capacitance = np.broadcast_arrays(
        *(members + as_matrix(part, size, net.balanced) for part in (r, l, c))
    )
    if min(np.linalg.eigvalsh(m).min() for m in (inductance, capacitance)) <= 0:
        remedy = "Give it x_ohm or l_mh, and b_us or c_uf, positive in every sequence."
        raise InputError("a travelling wave needs inductance and capacitance", remedy)
    root = np.linalg.cholesky(capacitance)
    squares, shapes = np.linalg.eigh(root.mT @ inductance @ root)
    currents = root @ shapes
    lengths = np.linalg.norm(currents, axis=-2)
    currents = currents / lengths[..., None, :]
    losses = currents.mT @ resistance @ currents
    return Modes(currents.mT, np.sqrt(squares) / lengths**2, np.sqrt(squares), losses)


def paths(size: int, coupled: bool) -> list[tuple[int, int]]:
    """The winding that each wave arrives in, and the one that it left. The even ones are first."""
    own = [(k, k) for k in range(2 * size)]
    return own + list(permutations(range(size, 2 * size), 2)) if coupled else own


def _cells(size: int, coupled: bool) -> list[tuple[int, int]]:
    """The entries that a matrix on the windings has: the even ones never touch the odd."""
    return paths(size, coupled) + (list(permutations(range(size), 2)) if coupled else [])


def _even_and_odd(even: np.ndarray, odd: np.ndarray) -> np.ndarray:
    even, odd = np.broadcast_arrays(even, odd)
    return np.block([[even, 0 * even], [0 * odd, odd]])


def add_line(net: Circuit, near: Pins, far: Pins, modes: Modes, kv: Any) -> bool:
    """Put in the line; or say False, if in EMT a wave crosses it within a step."""
    size, step = len(near), net.option("step_s")
    if net.study == "emt" and not holds(modes.travel.min(axis=-1) >= step):
        warn(
            f"{listing(net.group.names)}: a wave crosses in less than a step, so a pi section is"
            f" used. A step of {round_down(modes.travel.min()):g} s would keep the waves."
        )
        return False
    one, other = ((pins - net.earth).mixed(as_rows(modes.mixing)) for pins in (near, far))
    unit, quarter = np.eye(size), modes.resistance / 4
    between, largest = (abs(part).max(axis=(-2, -1)) for part in (quarter * (1 - unit), quarter))
    coupled = holds(between > _ROUNDING * largest)
    surge, quarter = unit * modes.surge[..., None], quarter if coupled else quarter * unit
    # A winding is the sum or the difference of the ends' voltages, and carries half that of
    # their currents: hence the 2.
    ahead, behind = (_even_and_odd(z, z) * 2 for z in (surge + quarter, surge - quarter))
    reflection = _even_and_odd(unit, (quarter - surge) @ np.linalg.inv(quarter + surge))
    travel = np.concatenate([modes.travel] * 2, axis=-1)
    travel = (travel[..., :, None] + travel[..., None, :]) / 2

    def coupling(matrix: np.ndarray) -> Coupling:
        return as_rows(matrix) if coupled else [matrix[..., k, k] for k in range(2 * size)]

    def admittance(lags: np.ndarray) -> Coupling:
        echo = reflection * lags
        return coupling(np.linalg.solve(ahead + echo @ behind, np.eye(2 * size) - echo))

    def exact(omega: Any) -> Coupling:
        return admittance(np.exp(-1j * np.asarray(omega)[..., None, None] * travel))

    def interpolated(omega: Any) -> Coupling:
        turn = np.exp(-1j * np.asarray(omega)[..., None, None] * step)
        whole, share = np.divmod(travel / step, 1)
        return admittance(turn**whole * (1 + share * (turn - 1)))

    windings = Windings.stack([one + other, one - other])
    if net.study != "emt":
        net.shunt(windings, response=exact)
        return True
    conductance = np.linalg.inv(ahead)
    net.shunt(windings, coupling(conductance), port="waves", driven_response=interpolated)
    cells, routes = _cells(size, coupled), paths(size, coupled)
    own = np.diagonal(ahead, axis1=-2, axis2=-1)  # each wave is kept as a current, over this
    net.publish(
        kv=kv,
        per_ohm=[1 / own[..., k] for k in range(2 * size)],
        kept=[behind[..., j, k] / own[..., j] for j, k in cells],
        passed=[reflection[..., j, k] * own[..., k] / own[..., j] for j, k in routes],
        travel=[travel[..., j, k] for j, k in routes],
    )
    if coupled:
        net.publish(shared=[conductance[..., j, k] * own[..., k] for j, k in cells])
    return True


def round_down(seconds: float) -> float:
    decade = 10.0 ** math.floor(math.log10(seconds))
    return decade * max(k for k in (1, 2, 5) if k * decade <= seconds * (1 + 1e-9))


def carry_waves(device: Device) -> None:
    port, omega = device.port("waves", device.given("kv")), device.omega * device.given("speed")
    coupled = device.has("shared")
    cells = _cells(port.size // 2, coupled)

    def times(matrix: str, vector: list[Any]) -> list[Any]:
        product: list[Any] = [0.0] * port.size
        for (j, k), entry in zip(cells, device.given(matrix)):
            product[j] = product[j] + vector[k] * entry
        return product

    def leaving(voltages: list[Any], currents: list[Any]) -> list[Any]:
        parts = zip(voltages, device.given("per_ohm"), times("kept", currents))
        return [u * per_ohm - drop for u, per_ohm, drop in parts]

    now = leaving(port.voltages, port.currents)
    before = leaving(port.start("voltage"), port.start("current"))
    arriving: list[Real] = [0.0] * port.size
    routes = paths(port.size // 2, coupled)
    for (j, k), passed, tau in zip(routes, device.given("passed"), device.given("travel")):

        def past(t: Real, wave: Complex = before[k]) -> Real:
            return math.sqrt(2) * (wave * Complex.polar(1.0, omega * t)).real

        arriving[j] = arriving[j] + passed * delayed(now[k], tau, past)
    port.drive_each(times("shared", arriving) if coupled else arriving)
