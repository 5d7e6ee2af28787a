"""Data that no passive network has, and the nearest form that one can have.

A matrix of R, L, G or C with a negative eigenvalue gives out energy. A power flow does not mind,
but in EMT it grows without bound. So an EMT run, and the power flow that it starts from, take

    R, G   with the negative eigenvalues set to zero, which is the nearest matrix in least squares
    C      likewise; but if all are negative, reactors of the same susceptance
    L      with a series capacitor of the same reactance for each negative eigenvalue

The reactors and the capacitors keep the steady state at nominal frequency.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...kernels.equations.graph import holds
from ..core.circuit import Circuit
from ..core.wiring import Coupling, Sequences, Windings, as_matrix, as_rows

_ROUNDING = 1e-12  # of the largest eigenvalue
ZEROED = "EMT runs the nearest passive form, in which the negative part is zero"


def is_needed(net: Circuit) -> bool:
    """Whether the circuit is for an EMT run, or for the power flow that starts one."""
    return net.study == "emt" or net.option("passive", False)


def is_active(matrix: np.ndarray) -> np.ndarray:
    """For each member and scenario, whether the matrix has a negative eigenvalue."""
    values = np.linalg.eigvalsh((matrix + matrix.mT) / 2)
    return np.asarray(values[..., 0] < -_ROUNDING * abs(values[..., -1]))


def with_eigenvalues(matrix: np.ndarray, change: Callable[[np.ndarray], Any]) -> np.ndarray:
    """The symmetric matrix with the same eigenvectors, and `change(eigenvalues)`."""
    values, vectors = np.linalg.eigh((matrix + matrix.mT) / 2)
    return np.asarray((vectors * change(values)[..., None, :]) @ vectors.mT)


def positive_part(matrix: np.ndarray) -> np.ndarray:
    return with_eigenvalues(matrix, lambda values: np.maximum(values, 0))


def _if_active(net: Circuit, coupling: Coupling, size: int) -> np.ndarray | None:
    """The coupling as a matrix of conductors, if it must be replaced."""
    if coupling is None or not is_needed(net):
        return None
    size = 3 if net.balanced else size
    if not isinstance(coupling, list) and size <= 3:  # the usual data need no eigenvalues
        values = coupling[:2] if isinstance(coupling, Sequences) else [coupling]
        if not any(np.any(value < 0) for value in values):
            return None
    matrix = as_matrix(coupling, size)
    return matrix if holds(is_active(matrix)) else None


def _coupling(net: Circuit, matrix: np.ndarray) -> Coupling:
    return matrix[..., 0, 0] - matrix[..., 0, 1] if net.balanced else as_rows(matrix)


def not_passive(quantity: str) -> str:
    return f"its {quantity} is not passive (it has a negative eigenvalue)"


def clipped(net: Circuit, coupling: Coupling, size: int, quantity: str) -> Coupling:
    """A coupling of `size` conductors, without its negative eigenvalues."""
    if (matrix := _if_active(net, coupling, size)) is None:
        return coupling
    net.remark(not_passive(quantity), ZEROED)
    return _coupling(net, positive_part(matrix))


def not_negative(net: Circuit, value: Any, quantity: str) -> Any:
    """A single resistance or conductance, or zero in place of a negative one."""
    if not (is_needed(net) and holds(value < 0)):
        return value
    net.remark(f"its {quantity} is negative, which is not passive", ZEROED)
    return 0 * value


def end_shunts(net: Circuit, near: Any, far: Any) -> tuple[Any, Any]:
    """The [MW, Mvar] at the two ends of a branch, or None, without a negative conductance.

    Equivalents have pairs that nearly cancel, so a negative one is first taken from the other.
    """
    mw = [0.0 if mva is None else mva[0] for mva in (near, far)]
    if not (is_needed(net) and holds(np.minimum(mw[0], mw[1]) < 0)):
        return near, far
    net.remark(
        "its shunt conductance is negative, which is not passive",
        "EMT runs the nearest passive form, with the sum of both ends at one, and at least zero",
    )
    total = np.maximum(mw[0] + mw[1], 0)
    near, far = (
        None if mva is None else (np.where(mva[0] > 0, total, 0.0), mva[1]) for mva in (near, far)
    )
    return near, far


def note_negative_resistance(net: Circuit, r: Any) -> None:
    """For a branch that `negative_resistance` stands in for."""
    if is_needed(net) and holds(r < 0):
        net.remark(
            "its resistance is negative, which is not passive",
            "EMT runs it as a source that acts at the fundamental frequency only",
        )


def series(
    net: Circuit, windings: Windings, kv: Any, r: Coupling, l: Coupling, **details: Any
) -> None:
    """As `net.series`, for data that may not be passive."""
    size = len(windings)
    r = clipped(net, r, size, "resistance")
    if (inductance := _if_active(net, l, size)) is None:
        net.series(windings, r, l, **details)
        return
    net.remark(
        not_passive("inductance"),
        "EMT runs the nearest passive form, in which the negative part is a series capacitor",
    )
    # Like capacitors are coupled into the conductors by the root of the negative part.
    largest = -np.linalg.eigvalsh((inductance + inductance.mT) / 2)[..., 0]
    turns = with_eigenvalues(
        inductance / largest[..., None, None], lambda values: np.sqrt(np.maximum(-values, 0))
    )
    charged = net.nodes(kv, size) - net.earth
    net.shunt(charged, c=1 / (net.omega**2 * largest))
    least = np.asarray(net.closed_ohm(kv))[..., None, None] * np.eye(size)
    resistance = as_rows(as_matrix(r, size, net.balanced) + least)
    windings = windings - charged.mixed(_coupling(net, turns))
    net.series(windings, resistance, _coupling(net, positive_part(inductance)), **details)


def shunt(net: Circuit, windings: Windings, g: Coupling, c: Coupling) -> None:
    """As `net.shunt`, for data that may not be passive."""
    size = len(windings)
    g, capacitance = clipped(net, g, size, "conductance"), _if_active(net, c, size)
    if capacitance is None:
        net.shunt(windings, g, c)
        return
    values = np.linalg.eigvalsh(capacitance)
    if holds(values[..., -1] < _ROUNDING * values[..., 0]):
        outcome = "EMT runs it as a reactor of the same susceptance"
        net.remark("its capacitance is negative, which is not passive", outcome)
        net.shunt(windings, g)
        net.series(windings, 0.0, _coupling(net, -np.linalg.inv(capacitance) / net.omega**2))
    else:
        net.shunt(windings, g, clipped(net, c, size, "capacitance"))
