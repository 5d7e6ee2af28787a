"""The impedances between the windings of a core.

With n windings, n - 1 coupled branches join the first to each of the others:

    Z[j, k] = (z[1, j] + z[1, k] - z[j, k]) / 2

This is exact for any pairwise short-circuit impedances z. It needs no star point, so a negative
leg of the star equivalent does no harm in EMT: the matrix of a real transformer is positive.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from ...kernels.equations.graph import holds
from ..core.circuit import Circuit
from ..core.parameters import either
from ..core.wiring import Sequences, Windings, as_matrix
from ..lines import passivity, stars

_KV = math.sqrt(3)  # the line voltage of windings in per unit
_LEAST_SHARE = 1e-6  # of the largest reactance: left where a negative one was, to keep Z regular


def resistance(net: Circuit, r: Any) -> Any:
    """That between two windings. In EMT it may be negative only if its star makes up for it."""
    return r if stars.place(net).lossy else passivity.not_negative(net, r, "resistance")


def leakage(
    net: Circuit,
    windings: Windings,
    z: Any,
    negative_x: str = "leakage",
    r0: Any = None,
    x0: Any = None,
) -> None:
    """An impedance in ohm in each winding, which may differ in the zero sequence."""
    r, x, omega, star = np.real(z), np.imag(z), net.omega, stars.place(net)
    if star.delta:  # the other legs cannot make up for what flows around a delta
        r0, x0 = either(r0, abs(r)), either(x0, abs(x))
    capacitor = holds(x < 0) and not star.in_star
    if capacitor and negative_x == "leakage":
        capacitor = passivity.is_needed(net)
        if capacitor:
            stars.note_capacitor(net)
    if not net.balanced and (r0 is not None or x0 is not None):
        rs, ls = Sequences(either(r0, r), r), Sequences(either(x0, x) / omega, x / omega)
        if capacitor:
            passivity.series(net, windings, _KV, rs, ls)
        else:
            net.series(windings, rs, ls)
    elif not capacitor:
        net.series(windings, r, x / omega)
    elif net.study != "emt":
        net.series(windings, r, x / omega, response=lambda w: 1 / (r + 1j * x * omega / w))
    elif holds(r == 0):
        net.shunt(windings, c=-1 / (omega * x))
    else:
        charged = net.nodes(_KV, len(windings)) - net.earth
        net.shunt(charged, c=-1 / (omega * x))
        net.series(windings - charged, r)


def couple(
    net: Circuit,
    sides: Sequence[Windings],
    z: Mapping[tuple[int, int], Any],
    negative_x: str = "leakage",
) -> None:
    """Join the sides by their pairwise impedances `z[j, k]` in ohm, with j < k."""
    count, cores = len(sides) - 1, len(sides[0])
    if count == 1:
        own = resistance(net, np.real(z[0, 1])) + 1j * np.imag(z[0, 1])
        leakage(net, sides[0] - sides[1], own, negative_x)
        return
    others = range(1, count + 1)
    rows = [
        [(z[0, j] + z[0, k] - z.get((min(j, k), max(j, k)), 0.0)) / 2 for k in others]
        for j in others
    ]
    matrix = as_matrix(rows, count)
    r, x = matrix.real, matrix.imag
    if passivity.is_needed(net):
        r, x = _passive(net, r, x)
    places = list(product(range(count), range(cores)))

    def spread(part: np.ndarray) -> list[list[Any]]:
        return [[part[..., j, k] if a == b else 0.0 for k, b in places] for j, a in places]

    branches = Windings.stack([sides[0] - other for other in sides[1:]])
    net.series(branches, spread(r), spread(x * (1 / net.omega)))


def _passive(net: Circuit, r: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if holds(passivity.is_active(r)):
        net.remark(passivity.not_passive("resistance"), passivity.ZEROED)
        r = _nearest(r, 0.0)
    if holds(passivity.is_active(x)):
        cause = "no real transformer has these reactances, and in EMT they would be unstable"
        net.remark(
            cause, passivity.ZEROED, "Check x_pu, and that all its values are on the same mva."
        )
        x = _nearest(x, _LEAST_SHARE)
    return r, x


def _nearest(matrix: np.ndarray, least: float) -> np.ndarray:
    """Without negative eigenvalues in the currents of all windings, so whichever is the first."""
    root = passivity.with_eigenvalues(np.eye(matrix.shape[-1]) + 1, np.sqrt)
    inverse = np.linalg.inv(root)

    def raised(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(values, least * abs(values).max(axis=-1, keepdims=True)))

    return np.asarray(root @ passivity.with_eigenvalues(inverse @ matrix @ inverse, raised) @ root)
