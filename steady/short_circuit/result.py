"""What a fault study finds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, listing
from ...table import write_table
from ...text import PathLike
from ..linear import bus_index, by_conductor, nodes_on, terminal_currents, terminals_on
from .prefault import Prefault


@dataclass(eq=False)
class BusFault:
    """One fault. Phasors are RMS, in kV and kA, by conductor: 1, 2 and 3 are phases a, b and c."""

    bus: str
    phases: str
    current_ka: float  # the largest in any faulted conductor
    level_mva: float  # sqrt(3) times that and the nominal voltage
    currents: dict[int, complex]  # from the bus into the fault
    z1_ohm: complex  # the Thevenin impedance: positive sequence, or of a lone phase to earth
    z0_ohm: complex | None  # None if the study did not need it; infinite if unearthed
    peak_ka: float | None  # IEC 60909 only, as is the next
    thermal_ka: float | None
    _before: Prefault = field(repr=False)
    _drawn: tuple[np.ndarray, np.ndarray] = field(repr=False)  # nodes, and the currents out
    _shifts: dict[int, complex] = field(repr=False)  # of unearthed parts, by label

    @cached_property
    def _change(self) -> np.ndarray:
        linear = self._before.linear
        injected = np.zeros((linear.network.size, 1), complex)
        injected[self._drawn[0], 0] = -self._drawn[1]
        change = linear.voltages(injected)
        for label, shift in self._shifts.items():
            change[linear.unearthed == label] += shift
        return change

    @cached_property
    def _change_at_pins(self) -> np.ndarray:
        linear = self._before.linear
        return linear.network.on_pins.adjoint.times(linear.branch_currents(self._change))[:, 0]

    def _voltages(self, bus: int) -> dict[int, complex]:
        network, before = self._before.linear.network, self._before.voltages
        nodes = nodes_on(network, bus).items()
        during = {c: complex(before[node] + self._change[node, 0]) for c, node in nodes}
        return by_conductor(during, network.balanced)

    def voltages(self, bus: str) -> dict[int, complex]:
        """A bus's voltages to earth during the fault."""
        return self._voltages(bus_index(self._before.case, bus))

    def voltages_pu(self) -> dict[str, dict[int, float]]:
        """The magnitudes at every bus, over its nominal voltage to earth."""
        case = self._before.case
        return {
            name: {c: float(abs(v) * 3**0.5 / kv) for c, v in self._voltages(index).items()}
            for index, (name, kv) in enumerate(zip(case.bus_names, case.bus_kv))
        }

    def currents_into(self, element: str, end: str = "from") -> dict[int, complex]:
        """The currents into any element at one end, during the fault, with the load current."""
        before, name = self._before, self._before.case.name(element)
        currents = terminal_currents(before.linear.network, self._change_at_pins, name, end)
        loaded = {}
        if before.flow is not None:
            loaded = terminal_currents(before.flow.network, before.pin_currents, name, end)
        return {c: complex(current + loaded.get(c, 0j)) for c, current in currents.items()}

    @cached_property
    def contributions(self) -> dict[str, dict[int, complex]]:
        """What each element on the faulted bus feeds into it. They add up to `currents`."""
        found: dict[str, dict[int, complex]] = {}
        bus = bus_index(self._before.case, self.bus)
        for name, end in terminals_on(self._before.linear.network, bus):
            own = found.setdefault(name, {})
            for conductor, current in self.currents_into(name, end).items():
                own[conductor] = own.get(conductor, 0j) - current
        return found


class FaultStudy:
    """Faults, one at a time: iterate, or pick one with `study["675"]` or `study["675", "ag"]`."""

    def __init__(self, faults: list[BusFault], method: str, dead_buses: list[str]) -> None:
        self.faults, self.method, self.dead_buses = faults, method, dead_buses

    def __iter__(self) -> Iterator[BusFault]:
        return iter(self.faults)

    def __len__(self) -> int:
        return len(self.faults)

    def __repr__(self) -> str:
        return f"<FaultStudy: {len(self)} faults by the method {self.method!r}>"

    @cached_property
    def _by_bus(self) -> dict[str, list[BusFault]]:
        found: dict[str, list[BusFault]] = {}
        for fault in self.faults:
            found.setdefault(fault.bus.casefold(), []).append(fault)
        return found

    def __getitem__(self, key: Any) -> BusFault:
        bus, phases = key if isinstance(key, tuple) else (key, None)
        here = self._by_bus.get(str(bus).casefold(), [])
        found = [f for f in here if phases is None or sorted(f.phases) == sorted(phases.lower())]
        if len(found) == 1:
            return found[0]
        if here:
            remedy = f"Pick one, as in study[{here[0].bus!r}, {here[0].phases!r}]."
            raise InputError(f"bus {bus} has the faults {listing(f.phases for f in here)}", remedy)
        buses = listing(dict.fromkeys(fault.bus for fault in self.faults))
        raise InputError(f"the study has no fault at bus {bus}", f"It has faults at {buses}.")

    def write_csv(self, path: PathLike) -> None:
        """The columns are bus, phases and current_ka; IEC 60909 adds peak_ka and thermal_ka."""
        header = ["bus", "phases", "current_ka"]
        header += ["peak_ka", "thermal_ka"] if self.method.startswith("iec") else []
        write_table(path, header, ([getattr(f, key) for key in header] for f in self.faults))
