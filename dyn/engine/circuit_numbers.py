"""Every number that a run takes from an element's circuit, by a key that says which it is."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from ...models.core.circuit import Block, Circuit
from ...models.core.network import Network
from ...models.core.wiring import Entries

OF_THE_MATRIX = ("winding", "resistive", "reactive", "admittance")  # kinds of key
# An admittance that follows the speed s is a polynomial in s - centre, over s. That is exact for a
# bare R, L or C, and otherwise within about 1e-4 from 0.8 to 1.2 times the centre.
_OFFSETS = (-0.2, -0.12, 0.0, 0.12, 0.2)
_FIT = np.linalg.inv(np.vander(_OFFSETS, increasing=True))


def matrices_of(network: Network, part: Circuit, block: Block) -> dict[Any, Entries]:
    """A block's matrices, by the start of their entries' keys."""
    if block.kind == "switch":
        return {("resistive",): block.resistive}
    if network.conditions.study == "emt":
        return {("resistive",): block.resistive, ("reactive",): block.reactive}
    omega = network.conditions.omega
    if not part.follows_frequency:
        return {("admittance", 0): network.block_admittance(block, omega)}
    speeds = [centre_of(part) + offset for offset in _OFFSETS]
    samples = [network.admittance_at(block, omega * speed) for speed in speeds]
    cells = {cell for own in samples for cell in own}
    return {
        ("admittance", power): {
            cell: sum(w * speed * y.get(cell, 0.0) for w, speed, y in zip(row, speeds, samples))
            for cell in sorted(cells)
        }
        for power, row in enumerate(_FIT.tolist())
    }


def centre_of(part: Circuit) -> Any:
    """The frequency, in per unit, around which a circuit's admittances are fitted."""
    return part.facts.get("speed", 1.0)


def rating_of(element: Any) -> dict[str, Any]:
    """The bases that an element's own rating gives to its meters."""
    if element.kind == "load" or getattr(element, "mva", None) is None:
        return {}
    own = {"mva": getattr(element, "total_mva", element.mva), "kv": getattr(element, "kv", None)}
    return {name: value for name, value in own.items() if value is not None}


def numbers_of(network: Network, part: Circuit) -> dict[Hashable, Any]:
    """Facts have the keys of their leaves, less the part. Blocks and their terms count from 0."""
    numbers: dict[Hashable, Any] = {}
    for b, block in enumerate(part.blocks):
        numbers |= {("winding", b, t): term[2] for t, term in enumerate(block.windings.terms)}
        numbers["chop", b] = block.chop_ka
        for kind, cells in matrices_of(network, part, block).items():
            numbers |= {(*kind, b, *cell): value for cell, value in cells.items()}
    for name, fact in part.facts.items():
        items = enumerate(fact) if isinstance(fact, list) else [(None, fact)]
        numbers |= {("given", name, k): value for k, value in items}
    return numbers | {("rating", name): own for name, own in rating_of(part.group.stacked).items()}
