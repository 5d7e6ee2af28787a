"""Banks, the legs that their units sit on, and a plan as elements of a case."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...cases.case import Case
from ...errors import InputError
from ...models.core.network import Network
from ...models.core.parameters import LETTERS, PHASES
from ..linear import bus_index, nodes_on, spelled

NEUTRAL = LETTERS["n"]
CONNECTIONS = ("wye", "delta")


class CapacitorBank(NamedTuple):
    """Units from a, b and c to the neutral (wye), or across ab, bc and ca (delta); 0 is none."""

    bus: str
    connection: str
    kvar: tuple[float, ...]


class Leg(NamedTuple):
    bus: int
    delta: bool
    phase: int  # in delta it goes from this phase to the next

    def conductors(self) -> tuple[int, int]:
        return self.phase, self.phase % 3 + 1 if self.delta else NEUTRAL


def checked_banks(case: Case, banks: Iterable[Any]) -> tuple[CapacitorBank, ...]:
    """Banks from (bus, connection, kvar), where kvar is three sizes, or one for each unit."""
    found = []
    for bank in banks:
        try:
            bus, connection, kvar = bank
            sizes = np.broadcast_to(np.array(kvar, float), 3)
            connection = connection.strip().lower()
            valid = connection in CONNECTIONS and ((sizes >= 0) & (sizes < math.inf)).all()
        except (TypeError, ValueError, AttributeError):
            valid = False
        if not valid:
            remedy = 'Give a bus, "wye" or "delta", and the kvar of its three units.'
            raise InputError(f"{bank!r} is not a capacitor bank", remedy)
        name = case.bus_names[bus_index(case, bus)]
        if sizes.any():
            found.append(CapacitorBank(name, connection, tuple(sizes.tolist())))
    return tuple(found)


def kvar_by_leg(case: Case, banks: Iterable[CapacitorBank]) -> dict[Leg, float]:
    totals: dict[Leg, float] = {}
    for bank in banks:
        for phase, kvar in zip(PHASES, bank.kvar):
            if kvar:
                leg = Leg(bus_index(case, bank.bus), bank.connection == "delta", phase)
                totals[leg] = totals.get(leg, 0.0) + kvar
    return totals


def across(network: Network, legs: Sequence[Leg]) -> sparse.csr_array:
    """The legs' voltages over their rated ones, from node voltages. Earth stands for no neutral."""
    matrix = sparse.lil_array((len(legs), network.size))
    for row, leg in enumerate(legs):
        nodes = nodes_on(network, leg.bus)
        rated = network.bus_kv[leg.bus] / (1 if leg.delta else math.sqrt(3))
        for conductor, sign in zip(leg.conductors(), (1, -1)):
            if conductor in nodes:
                matrix[row, nodes[conductor]] = sign / rated
            elif conductor != NEUTRAL:
                raise InputError(
                    f"bus {network.bus_names[leg.bus]} has no phase {spelled([conductor])}",
                    f"It has {spelled(list(nodes))}. Give 0 kvar for a unit that it cannot take.",
                )
    return matrix.tocsr()


def with_banks(case: Case, network: Network, banks: Sequence[CapacitorBank]) -> Case:
    """The case with a capacitor for each bank: Bank1, Bank2 and so on, where those are free."""
    names = (name for k in itertools.count(1) if (name := f"Bank{k}") not in case)
    tables = {}
    for name, bank in zip(names, banks):
        used = [(phase, kvar / 1e3) for phase, kvar in zip(PHASES, bank.kvar) if kvar]
        phases, sizes = [phase for phase, _ in used], [mvar for _, mvar in used]
        table: dict[str, Any] = {"bus": bank.bus, "connection": bank.connection}
        if bank.connection == "wye":
            if NEUTRAL in nodes_on(network, bus_index(case, bank.bus)):
                table["neutral"] = "n"
        elif len(used) == 1:
            phases.append(phases[0] % 3 + 1)
        else:
            phases, sizes = list(PHASES), [kvar / 1e3 for kvar in bank.kvar]
        total = round(sum(sizes), 12) if len(set(sizes)) == 1 else sizes
        tables[name] = table | {"phases": spelled(phases), "q_mvar": total}
    return case.add({"capacitor": tables}) if tables else case
