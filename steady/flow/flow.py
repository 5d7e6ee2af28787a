"""The power flow as a user asks for it, and reads it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError, listing, warn
from ...models.core.circuit import EARTH, Terminal
from ...models.core.parameters import PHASES
from ...models.core.topology import metal_parts
from ...models.core.wiring import POSITIVE
from ...text import PathLike
from .accounts import LOSSES, accounts, pin_powers
from .diagnosis import check_served, doubts, flagged, non_viable
from .solution import Solution, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What `results` shows of an element's facts; the others are for later studies.
_SHOWN = (
    "taps", "relay_pu", "steps_on", "b_mvar", "p_mw", "q_mvar", "at_limit", "slip", "shaft_mw",
    "torque_pu", "hunting", "out_of_range",
)  # fmt: skip


class NodeVoltage(NamedTuple):
    """One conductor of a bus, to earth."""

    bus: str
    node: int
    v_volts: float
    v_pu: float
    angle_deg: float


class Flow:
    """A solved power flow.

    `source_mw` and `source_mvar` are what the references give. `loss_mw` is lost in lines and
    transformers. `v_min_pu` and `v_max_pu` cover the live phases. `aids` lists what Newton needed.
    """

    def __init__(self, solution: Solution) -> None:
        self.solution, self.case = solution, solution.case
        self.iterations = int(solution.iterations[0])
        self.balanced = solution.network.balanced
        self.aids = list(solution.aids)

    def __repr__(self) -> str:
        return (
            f"<Flow: {self.source_mw:.6g} MW from the sources, {self.loss_mw:.6g} MW lost, "
            f"{self.v_min_pu:.4f} to {self.v_max_pu:.4f} pu>"
        )

    @cached_property
    def _bus_index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.case.bus_names)}

    def voltages(self, bus: str) -> dict[int, complex]:
        """A bus's voltages to earth in kV, by conductor. A balanced case has conductor 1 only."""
        index = self._bus_index.get(self.case.name(bus))
        if index is None:
            raise InputError(f"{bus} is no bus", "For an element, ask for its power or currents.")
        nodes = {c: nodes[index] for c, nodes in self.solution.network.bus_nodes.items()}
        return {c: complex(self.solution.voltages[n, 0]) for c, n in nodes.items() if n > 0}

    def _terminal(self, element: str, end: str) -> tuple[Terminal, int]:
        part, member = self.solution.network.where.get(
            self.case.name(element).casefold(), (None, 0)
        )
        ends = {} if part is None else part.terminals
        if (terminal := ends.get("" if end == "from" else end)) is None:
            known = listing(repr(name) for name in ends)
            remedy = f"Its ends are {known}." if ends else "For a bus, ask for its voltages."
            raise InputError(f"{element} has no terminal {end!r}", remedy)
        return terminal, member

    @cached_property
    def _pin_currents(self) -> np.ndarray:
        return self.solution.network.on_pins.adjoint.times(self.solution.currents)[:, 0]

    @cached_property
    def _pin_powers(self) -> np.ndarray:
        return pin_powers(self.solution)

    def currents(self, element: str, end: str = "") -> list[complex]:
        """kA into an element at a terminal: one for each of its phases, and then its neutral."""
        terminal, member = self._terminal(element, end)
        return self._pin_currents[terminal.pins.ids[member]].tolist()

    def power(self, element: str, end: str = "") -> complex:
        """MW + j Mvar into an element at its first terminal, or at the one named `end`."""
        terminal, member = self._terminal(element, end)
        return complex(self._pin_powers[terminal.pins.ids[member]].sum())

    @cached_property
    def results(self) -> dict[str, dict[str, Any]]:
        """What controls, generators and motors came to, by element: taps, p_mw, slip and so on."""
        found: dict[str, dict[str, Any]] = {}
        for names, facts in self.solution.reports:
            for key in filter(facts.__contains__, _SHOWN):
                for name, value in zip(names, np.array(facts[key])[..., 0].T.tolist()):
                    found.setdefault(name, {})[key] = value
        return {name: found[name] for name in self.case if name in found}

    @property
    def taps(self) -> dict[str, list[float]]:
        """Each regulator's tap in per unit, one for each core."""
        return {name: own["taps"] for name, own in self.results.items() if "taps" in own}

    @cached_property
    def balance(self) -> dict[str, complex]:
        """MW + j Mvar given by "sources" and "generation", and taken by "loads", "shunts",
        "earthing", "lines" and "transformers"."""
        return accounts(self.solution)

    @property
    def source_mw(self) -> float:
        return self.balance["sources"].real

    @property
    def source_mvar(self) -> float:
        return self.balance["sources"].imag

    @property
    def loss_mw(self) -> float:
        return sum(self.balance[key].real for key in LOSSES)

    @cached_property
    def _phase_nodes(self) -> np.ndarray:
        """(buses, 3): the live node of each phase, or the earth where there is none."""
        network, none = self.solution.network, np.zeros(len(self.case.bus_names), np.int64)
        nodes = np.maximum([network.bus_nodes.get(phase, none) for phase in PHASES], EARTH).T
        return nodes * self.solution.islands.alive[nodes]

    @cached_property
    def _phase_pu(self) -> np.ndarray:
        nodes = self._phase_nodes
        sizes = abs(self.solution.voltages[nodes, 0]) / self.solution.network.node_kv[nodes]
        return np.where(nodes == EARTH, np.nan, sizes)

    @property
    def v_min_pu(self) -> float:
        return float(np.fmin.reduce(self._phase_pu, axis=None))

    @property
    def v_max_pu(self) -> float:
        return float(np.fmax.reduce(self._phase_pu, axis=None))

    @cached_property
    def nodes(self) -> list[NodeVoltage]:
        """Every conductor of every bus, in the case's order. A dead one is at zero."""
        network, names = self.solution.network, self.case.bus_names
        conductors, table = (
            np.array(list(network.bus_nodes)),
            np.array(list(network.bus_nodes.values())).T,
        )
        table[(table < 0).all(axis=1), 0] = EARTH  # a bus with nothing on it is listed too
        buses, columns = np.nonzero(table >= 0)
        volts = self.solution.voltages[table[buses, columns], 0] * 1000
        per_unit = abs(volts) * math.sqrt(3) / (1000 * self.case.bus_kv[buses])
        rows = (conductors[columns], abs(volts), per_unit, np.degrees(np.angle(volts + 0.0)))
        return list(map(NodeVoltage, [names[b] for b in buses], *(row.tolist() for row in rows)))

    @property
    def neutrals(self) -> list[NodeVoltage]:
        """Conductor n, and those after it that are under 0.5 pu and so no further phases."""
        return [n for n in self.nodes if n.node == 4 or (n.node > 4 and n.v_pu < 0.5)]

    @cached_property
    def unbalance_pct(self) -> dict[str, float]:
        """The negative over the positive sequence, on each live bus with three phases."""
        whole = np.flatnonzero((self._phase_nodes != EARTH).all(axis=1))
        v = self.solution.voltages[self._phase_nodes[whole], 0]
        ratio = abs(v @ np.array(POSITIVE)) / np.maximum(abs(v @ np.conj(POSITIVE)), 1e-12)
        return {self.case.bus_names[b]: 100 * r for b, r in zip(whole, ratio.tolist())}

    def _buses(self, marked: np.ndarray) -> np.ndarray:
        """Whether each bus has a marked node."""
        nodes = np.array(list(self.solution.network.bus_nodes.values()))
        return np.asarray((marked[nodes] & (nodes > 0)).any(axis=0))

    @property
    def dead_buses(self) -> list[str]:
        """Those that no source reaches."""
        dead = ~self._buses(self.solution.islands.alive)
        return [self.case.bus_names[b] for b in np.flatnonzero(dead)]

    @property
    def unearthed_buses(self) -> list[str]:
        """Live buses with no path to earth: only voltages between their conductors are certain."""
        if self.balanced:
            return []  # the positive sequence alone is solved, and it needs no earth
        floating = metal_parts(self.solution.network, closed=True) != EARTH
        marked = self._buses(floating & self.solution.islands.alive)
        return [self.case.bus_names[b] for b in np.flatnonzero(marked)]

    @property
    def viable(self) -> bool:
        """False if a set power has under half of its nominal voltage across it."""
        return non_viable(self.solution) is None

    def condition_number(self) -> float:
        """An estimate for the Jacobian at the solution; about log10 of it is the digits lost."""
        from .roots import condition_number

        return condition_number(self.solution)

    def summary(self) -> dict[str, Any]:
        """The main figures, as `tieline flow --json` prints them."""
        figures = ("iterations", "source_mw", "source_mvar", "loss_mw", "v_min_pu", "v_max_pu")
        return {key: getattr(self, key) for key in figures} | {
            "load_mw": self.balance["loads"].real,
            "load_mvar": self.balance["loads"].imag,
            "generation_mw": self.balance["generation"].real,
            "generation_mvar": self.balance["generation"].imag,
            "losses_mw": {key: self.balance[key].real for key in (*LOSSES, "earthing")},
            "unbalance_max_pct": max(self.unbalance_pct.values(), default=0.0),
            "neutral_max_volts": max((node.v_volts for node in self.neutrals), default=0.0),
            "balanced": self.balanced,
            "viable": self.viable,
            "aids": self.aids,
            "dead_buses": self.dead_buses,
            "unearthed_buses": self.unearthed_buses,
            "at_q_limit": [name for name, _ in flagged(self.solution, "at_limit")],
            "results": self.results,
        }

    def to_csv(self, path: PathLike) -> None:
        """Write `nodes`: bus, node, v_volts, v_pu, angle_deg."""
        from ...table import write_table

        write_table(path, NodeVoltage._fields, self.nodes)

    def plot(self, out: PathLike | None = None, *, show: bool = False) -> Figure:
        """The voltage profile, against the distance from the source."""
        from .profile import plot_profile

        return plot_profile(self, out, show)


def _controls(case: Case) -> Iterator[str]:
    for group in case.groups:
        for key in ("regulator", "control"):
            if hasattr(vars(group.members[0]).get(key), "enabled"):
                yield from (f"`{name}`.{key}.enabled" for name in group.names)


def power_flow(
    case: Case | PathLike | Mapping[str, Any],
    *,
    q_limits: bool | None = None,
    controls: bool = True,
    loading: float = 1.0,
) -> Flow:
    """Solve the steady state. With `q_limits`, generators keep within their reactive limits.

    Without `controls`, taps and banks stay as the case has them. `loading` scales every load.
    """
    if not 0 <= loading < math.inf:
        raise InputError(f"a loading of {loading} means nothing", "Give a factor, such as 1.2.")
    case = load(case)
    if not controls:
        case = case.set(dict.fromkeys(_controls(case), False))
    solution = solve(case, q_limits=q_limits, loading=loading)
    if not solution.solved[0]:
        raise solution.failure()
    check_served(solution)
    for doubt in doubts(solution):
        warn(doubt)
    return Flow(solution)


def power_flow_solutions(
    case: Case | PathLike | Mapping[str, Any], *, q_limits: bool | None = None
) -> list[Flow]:
    """Search for several solutions: the viable first, and then by rising losses.

    The search is bounded, so there may be more.
    """
    from .roots import search

    base = solve(load(case), q_limits=q_limits)
    flows = [Flow(solution) for solution in search(base, q_limits)]
    if not flows:
        raise base.failure()
    return sorted(flows, key=_rank)


def _rank(flow: Flow) -> tuple[bool, float, float]:
    lost = round(flow.loss_mw + flow.balance["earthing"].real, 6)
    return not flow.viable, lost, max((node.v_pu for node in flow.neutrals), default=0.0)
