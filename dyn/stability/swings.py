"""How far rotors part from the others of their island: the test of transient stability."""

from __future__ import annotations

import numpy as np

from ...cases.case import Case
from ...kernels.sparse.ordering import components
from ...models.core.topology import islands
from ..engine import poles
from ..engine.engine import Engine
from ..sweeps.jobs import Waveforms

SLIPPED_DEG = 360.0  # two rotors this much further apart than they began have lost step


def machines_of(case: Case) -> list[str]:
    return [
        name for name, machine in case.of_kind("machine").items() if machine.closed is not False
    ]


def islands_at_end(engine: Engine, within: slice) -> np.ndarray:
    """(scenarios, nodes): a label for the island that each node has ended up in."""
    network, table = engine.assembly.network, engine.assembly.poles.table
    fixed = islands(network, through_poles=False).label
    a, branches = network.incidence, engine.assembly.poles.branches
    near, far = np.zeros((2, network.branches), np.int64)
    near[a.rows], far[a.rows[::-1]] = a.columns, a.columns[::-1]
    closed = np.array([engine.slot(slot, within) for slot in table[:, poles.CLOSED]]).T > 0
    closed = closed.reshape(within.stop - within.start, len(branches))
    ends = fixed[near[branches]], fixed[far[branches]]
    return np.array([components(network.size, ends[0][own], ends[1][own])[fixed] for own in closed])


def inner_nodes(engine: Engine, names: list[str]) -> np.ndarray:
    """A node of each element that is on its own side of its poles."""
    network, nodes = engine.assembly.network, []
    for name in names:
        part, member = network.where[name.casefold()]
        block = next(block for block in part.blocks if block.kind != "switch")
        nodes.append(network.pin_node[block.windings.terms[0][1][member]])
    return np.array(nodes, np.int64)


def largest_swing(waveforms: Waveforms, labels: np.ndarray) -> np.ndarray:
    """By scenario: the most, in degrees, that two rotors of an island have parted since the start.

    A source counts as a rotor that nothing moves.
    """
    time, signals, engine, _ = waveforms
    case = engine.case
    machines, sources = machines_of(case), list(case.of_kind("source"))
    angles = [signals[f"`{name}`.angle_deg"] for name in machines]
    for name in sources:
        slip = (case[name].frequency_hz or case.frequency_hz) - case.frequency_hz
        angles.append(np.broadcast_to(360 * slip * time, (len(labels), len(time))))
    swings = np.zeros(len(labels))
    for scenario, homes in enumerate(labels[:, inner_nodes(engine, machines + sources)]):
        moved = np.array([angle[scenario] - angle[scenario, 0] for angle in angles])
        spreads = (np.ptp(moved[homes == home], axis=0).max() for home in np.unique(homes))
        swings[scenario] = max(spreads, default=0.0)
    return swings
