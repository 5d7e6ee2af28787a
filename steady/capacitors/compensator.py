"""Ideal compensators for one load on a symmetrical supply of sequence a, b, c.

    wye on a wye load       Ba'  = -Ba + (Gb - Gc) / sqrt(3)                      cancels I0
    delta on a wye load     Bab' = (sqrt(3) (Ga - Gb) - 2 Ba - 2 Bb + Bc) / 9     cancels I-
    delta on a delta load   Bab' = -Bab + (Gca - Gbc) / sqrt(3)                   cancels I-

The other legs follow by rotation. Each also cancels the positive-sequence reactive power.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...cases.case import Case
from ...errors import InputError, suggest
from ...models.core.parameters import PHASES


def ideal_compensator(
    admittances: Sequence[complex] | np.ndarray, load: str = "wye", connection: str = "wye"
) -> np.ndarray:
    """The compensator's susceptances, from the load's admittances G + jB in the same unit.

    Legs are a, b, c in wye and ab, bc, ca in delta. A negative susceptance is an inductor.
    """
    try:
        y = np.array(admittances, complex)
    except (TypeError, ValueError):
        y = np.zeros(0, complex)
    if y.shape != (3,) or not np.isfinite(y).all():
        raise InputError("a compensator needs three admittances", "Give one G + jB per leg.")
    own, following, last = y, np.roll(y, -1), np.roll(y, 1)
    if load == connection == "wye":
        return -own.imag + (following - last).real / math.sqrt(3)
    if load == connection == "delta":
        return -own.imag + (last - following).real / math.sqrt(3)
    if (load, connection) == ("wye", "delta"):
        return (math.sqrt(3) * (own - following).real + (last - 2 * own - 2 * following).imag) / 9
    raise InputError(
        f"there is no {connection} compensator for a {load} load",
        'A "wye" load takes a "wye" or a "delta" one, and a "delta" load a "delta" one.',
    )


def compensators_of(case: Case, name: str) -> dict[str, np.ndarray]:
    """The kvar of each leg at the load's rated voltage, for each connection that suits it."""
    loads = case.of_kind("load")
    if case.name(name) not in loads:
        raise InputError(f"{name} is no load", suggest(name, loads))
    load, kva = case[name], np.zeros(3, complex)
    ends = load.phases[1:] + load.phases[:1]
    for phase, end, (p, q) in zip(load.phases, ends, load.rated()):
        if phase not in PHASES or (load.connection == "delta" and end not in PHASES):
            raise InputError("it is not on phases a, b and c", "Name another.", case.place(name))
        backwards = load.connection == "delta" and phase == end % 3 + 1
        kva[(end if backwards else phase) - 1] += 1e3 * complex(p, -q)
    if load.connection == "delta":
        return {"delta": ideal_compensator(kva, "delta", "delta")}
    return {"wye": ideal_compensator(kva), "delta": 3 * ideal_compensator(kva, "wye", "delta")}
