"""Harmonic flow: the power flow, then one linear network for each order that a source injects."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError
from ...models.core.network import Network
from ...models.core.parameters import LETTERS, PHASES
from ...models.loads.spectrum import injections
from ...results.measures.ieee1459 import ieee1459
from ...table import write_table
from ...text import PathLike
from ..flow.solution import Solution
from ..linear import (
    Linear,
    bus_index,
    carried_over,
    network_of,
    nodes_on,
    solved,
    terminal_currents,
)
from .supply import steps_from_source, supply_currents

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEAD_PU = 0.01  # a phase below this has no distortion to speak of


def harmonic_currents(network: Network, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The orders beside the fundamental, and the sources' currents (branches, orders) at each."""
    found = [injection for part in network.parts for injection in injections(part, case)]
    if not found:
        return np.zeros(0), np.zeros((network.branches, 0), complex)
    order, branches, current = (np.concatenate([x.ravel() for x in each]) for each in zip(*found))
    kept = (order != 1) & (current != 0)
    orders, column = np.unique(order[kept], return_inverse=True)
    currents = np.zeros((network.branches, len(orders)), complex)
    np.subtract.at(currents, (branches[kept], column), current[kept])
    return orders, currents


def each_order(solution: Solution, network: Network, orders: np.ndarray) -> Iterator[Linear]:
    """The network at each multiple of its islands' own frequencies."""
    omega = np.full((network.size, 1), network.conditions.omega)
    for part in network.parts:
        own = solution.facts_of(part.group.names)["omega"]
        for block in part.blocks:
            omega[network.pin_node[block.windings.terms[0][1]]] = own
    return Linear.at_orders(network, omega, orders)


def phase_nodes(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The nodes of phases a, b and c (buses, 3), and of the neutral (buses); 0 where none is."""
    none = np.zeros(len(network.bus_names), np.int64)
    nodes = [np.maximum(network.bus_nodes.get(c, none), 0) for c in (*PHASES, LETTERS["n"])]
    return np.stack(nodes[:3], axis=1), nodes[3]


class HarmonicFlow:
    """RMS phasors in kV and kA, by conductor. Each is an array over `orders`, the first being 1.

    Distortion is taken from phase to neutral where a bus has one, and otherwise to earth.
    """

    def __init__(self, solution: Solution) -> None:
        self.case, self._solution = solution.case, solution
        network = self._network = network_of(solution, "harmonic")
        orders, sources = harmonic_currents(network, self.case)
        if not len(orders):
            raise InputError(
                "the case has no source of harmonics",
                "Add a [harmonic_source.Name], or give loads a spectrum.",
            )
        injected = -network.incidence.adjoint.times(sources)
        voltages, currents = [carried_over(solution, network)[:, None]], []
        for k, linear in enumerate(each_order(solution, network, orders)):
            voltages.append(linear.voltages(injected[:, [k]]))
            currents.append(linear.branch_currents(voltages[-1]) + sources[:, [k]])
        self.orders = np.concatenate([[1.0], orders])
        self._voltages, self._unearthed = np.hstack(voltages), linear.unearthed
        self._at_pins = network.on_pins.adjoint.times(np.hstack(currents))
        self._first_at_pins = solution.network.on_pins.adjoint.times(solution.currents)
        self._phases, neutrals = phase_nodes(network)
        across = self._voltages[self._phases] - self._voltages[neutrals][:, None]
        self._across = across * (self._phases > 0)[..., None]  # (buses, 3, orders)
        self._live = abs(self._across[..., 0]) > DEAD_PU * network.node_kv[self._phases]

    def __repr__(self) -> str:
        bus, thd = self.worst
        return f"<HarmonicFlow: {len(self.orders) - 1} orders, THD up to {thd:.3g} % at {bus}>"

    def voltages(self, bus: str) -> dict[int, np.ndarray]:
        """A bus's voltages to earth."""
        nodes = nodes_on(self._network, bus_index(self.case, bus))
        return {conductor: self._voltages[node].copy() for conductor, node in nodes.items()}

    def currents_into(self, element: str, end: str = "from") -> dict[int, np.ndarray]:
        """The currents into any element at one end."""
        name = self.case.name(element)
        rest = terminal_currents(self._network, self._at_pins, name, end)
        first = terminal_currents(self._solution.network, self._first_at_pins[:, 0], name, end)
        return {c: np.concatenate([[first.get(c, 0j)], values]) for c, values in rest.items()}

    def spectrum_pct(self, bus: str) -> dict[int, np.ndarray]:
        """Each live phase's voltage at each order, in percent of its fundamental."""
        index = bus_index(self.case, bus)
        sizes = abs(self._across[index])
        return {c: 100 * v / v[0] for c, v, on in zip(PHASES, sizes, self._live[index]) if on}

    @cached_property
    def thd_pct(self) -> dict[str, dict[int, float]]:
        """The total harmonic distortion of the voltage, by live bus and phase."""
        first = np.where(self._live, abs(self._across[..., 0]), 1.0)
        thd = 100 * np.linalg.norm(self._across[..., 1:], axis=-1) / first
        return {
            name: {c: value for c, value, on in zip(PHASES, values, live) if on}
            for name, values, live in zip(self.case.bus_names, thd.tolist(), self._live)
            if live.any()
        }

    @property
    def worst(self) -> tuple[str, float]:
        """The bus with the most distorted phase, and that phase's THD in percent."""
        highest = {bus: max(phases.values()) for bus, phases in self.thd_pct.items()}
        return max(highest.items(), key=lambda item: item[1])

    @cached_property
    def powers(self) -> dict[str, dict[str, float]]:
        """The IEEE 1459 quantities of each three-phase bus and of the current that supplies it.

        The names are those of `tieline.ieee1459`, and the units kV, kA, MW, Mvar and MVA.
        """
        flow, steps = self._solution.network, steps_from_source(self._network)
        first = supply_currents(flow, self._first_at_pins, steps)[:, 0]
        rest = supply_currents(self._network, self._at_pins, steps)
        across = self._across.transpose(0, 2, 1)
        floats = (self._unearthed[self._phases[:, 0]] != 0) & (phase_nodes(self._network)[1] == 0)
        by_wires = [ieee1459(across[:, 0], first, across[:, 1:], rest, wires=n) for n in (4, 3)]
        return {
            self.case.bus_names[bus]: {
                name: float(values[bus]) for name, values in by_wires[int(floats[bus])].items()
            }
            for bus in np.flatnonzero(self._live.all(axis=1))
        }

    def write_csv(self, path: PathLike) -> None:
        """The columns are harmonic, bus, node, v_volts and angle_deg, to earth."""
        nodes = [
            (name, conductor, node)
            for bus, name in enumerate(self.case.bus_names)
            for conductor, node in nodes_on(self._network, bus).items()
        ]
        volts, angles = 1e3 * abs(self._voltages), np.angle(self._voltages, deg=True)
        rows = (
            [int(order) if order % 1 == 0 else order, name, c, volts[node, k], angles[node, k]]
            for k, order in enumerate(self.orders.tolist())
            for name, c, node in nodes
        )
        write_table(path, ["harmonic", "bus", "node", "v_volts", "angle_deg"], rows)

    def plot(
        self, bus: str | None = None, *, out: PathLike | None = None, show: bool = False
    ) -> Figure:
        """THD by bus, then the spectrum and the waveform at one bus: by default, the worst."""
        from ...results.plots.style import deliver
        from .plots import draw_harmonics

        index = bus_index(self.case, self.worst[0] if bus is None else bus)
        if not self._live[index].any():
            raise InputError(f"bus {bus} has no voltage", "Name a bus that a source feeds.")
        name, across = self.case.bus_names[index], self._across[index]
        return deliver(lambda: draw_harmonics(self, name, across), out, show)


def harmonics(case: Case | PathLike | Mapping[str, Any]) -> HarmonicFlow:
    """The voltages and currents that the case's harmonic sources and load spectra cause."""
    return HarmonicFlow(solved(load(case)))
