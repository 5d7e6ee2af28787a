"""The order that a synchronous machine's reactances must have.

Each rotor winding lies in parallel with the magnetising path, so it can only lower the reactance
that the stator sees, and never below the stator's own leakage.
"""

from itertools import pairwise
from typing import Any

from ..core.element import Impossible


def out_of_order(machine: Any, *keys: str) -> list[Impossible]:
    """The neighbours among an axis's `keys`, from the synchronous down, that rise instead."""
    rule = f"The reactances must satisfy {' <= '.join(reversed(keys))}."
    values = [(key, getattr(machine, key)) for key in keys]
    return [
        Impossible(below, f"{below} = {low:g} is above {above} = {high:g}", rule)
        for (above, high), (below, low) in pairwise(values)
        if low > high
    ]
