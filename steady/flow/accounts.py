"""Where the power of a solved flow comes from, and where it goes."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ...models.core.circuit import Circuit
from .solution import Solution

LOSSES = ("lines", "transformers")


def pin_powers(solution: Solution) -> np.ndarray:
    """MW + j Mvar into each pin; in a balanced network, of all three phases."""
    network = solution.network
    currents = network.on_pins.adjoint.times(solution.currents)[:, 0]
    return solution.voltages[network.pin_node, 0] * currents.conj() * (3 if network.balanced else 1)


def role(part: Circuit) -> str:
    """ "sources", "generation", "loads", "shunts", "earthing", or one of `LOSSES`."""
    first = part.group.members[0]
    if part.references:
        return "sources"
    if first.generates:
        return "generation"
    if part.needs_supply:
        return "loads"
    if hasattr(first, "regulator"):
        return "transformers"
    ends = [terminal for terminal in part.terminals.values() if any(terminal.conductors)]
    if len(ends) > 1:
        return "lines"
    return "earthing" if ends and min(filter(None, ends[0].conductors)) > 3 else "shunts"


def accounts(solution: Solution) -> dict[str, complex]:
    """MW + j Mvar by role: given by sources and generation, taken by the rest.

    Generators on the bus of a reference generator count as sources, as a slack bus has them.
    """
    network, powers = solution.network, pin_powers(solution)
    slack = np.zeros(len(network.bus_kv), bool)
    for part in network.parts:
        if any(reference.voltage is not None for reference in part.references):
            slack[part.terminals[""].buses] = True
    totals: dict[str, complex] = defaultdict(complex)
    for part in (part for part in network.parts if part.terminals):
        taken = np.sum([powers[t.pins.ids].sum(axis=1) for t in part.terminals.values()], axis=0)
        own = role(part)
        if own == "generation" and hasattr(part.group.members[0], "is_reference"):
            beside = slack[part.terminals[""].buses]
            totals["sources"] -= taken[beside].sum()
            taken = taken[~beside]
        totals[own] += -taken.sum() if own in ("sources", "generation") else taken.sum()
    roles = ("sources", "generation", "loads", "shunts", "earthing", *LOSSES)
    return {key: complex(totals[key]) for key in roles}
