"""The current with which each bus is supplied: on a feeder, what arrives from the substation."""

import numpy as np

from ...models.core.network import Network
from ...models.core.parameters import PHASES
from ...models.core.wiring import POSITIVE


def steps_from_source(network: Network) -> np.ndarray:
    """By bus, the fewest closed branches between it and a reference; infinite if there is none."""
    neighbours: list[list[int]] = [[] for _ in network.bus_names]
    steps = np.full(len(neighbours), np.inf)
    for part in network.parts:
        if not np.any(part.group.members[0].closed):
            continue
        ends = [terminal.buses.tolist() for terminal in part.terminals.values()]
        if part.references:
            steps[ends[0]] = 0
        for buses in zip(*ends) if len(ends) > 1 else ():
            for bus in buses:
                neighbours[bus] += buses
    queue = np.flatnonzero(steps == 0).tolist()
    for bus in queue:
        for other in neighbours[bus]:
            if steps[other] == np.inf:
                steps[other] = steps[bus] + 1
                queue.append(other)
    return steps


def supply_currents(network: Network, at_pins: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(buses, columns, 3): from each bus's references, and by branches from buses nearer one."""
    supplied = np.zeros((len(steps), at_pins.shape[1], 3), complex)
    for part in network.parts:
        terminals = list(part.terminals.values())
        for terminal in terminals:
            nearest = np.min([steps[other.buses] for other in terminals], axis=0)
            feeds = (nearest < steps[terminal.buses]) | bool(part.references)
            for conductor, pins in zip(terminal.conductors, terminal.pins.ids.T):
                if conductor in PHASES:
                    phase = supplied[:, :, conductor - 1]
                    np.subtract.at(phase, terminal.buses[feeds], at_pins[pins[feeds]])
    return supplied[:, :, :1] * np.array(POSITIVE) if network.balanced else supplied
