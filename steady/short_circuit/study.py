"""Faults in phase coordinates, by superposition on one factorised network.

The faulted nodes have the Thevenin matrix Z and the voltages v before the fault. The currents i
that leave them through the fault impedance zf follow from

    (Z + zf) i + K s = v,        K^T i = 0.

K has a column of ones if the fault's common point is not earthed, and a column for each part of
the network that has no path to earth. No net current leaves those, and s gives their potentials.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError, listing, suggest, warn
from ...models.core.network import Network
from ...models.core.parameters import PHASES, conductors
from ...models.core.wiring import POSITIVE
from ...models.switches.fault import FaultPath
from ...text import PathLike
from ..linear import Linear, bus_index, by_conductor, nodes_on, spelled
from .iec import Iec
from .prefault import Prefault, flat, from_flow, unloaded_network
from .result import BusFault, FaultStudy

METHODS = ("flow", "classical", "iec-max", "iec-min")
_UNLIMITED_MVA = 1e7


class _Place(NamedTuple):
    bus: int
    phases: tuple[int, ...]  # on that bus, the earth last
    nodes: tuple[int, ...]  # those of another bus follow its own
    seen: tuple[int, ...]  # the nodes whose Thevenin impedance is reported


def fault(
    case: Case | PathLike | Mapping[str, Any],
    bus: str | int | Iterable[str | int] | None = None,
    phases: str | Iterable[str] = "abc",
    *,
    r_ohm: float = 0.0,
    x_ohm: float = 0.0,
    method: str = "flow",
    open: str | Iterable[str] = (),
    line_end: str | None = None,
    to_bus: str | int | None = None,
    to_phases: str | None = None,
) -> FaultStudy:
    """Short-circuit currents at one bus, at several, or at each in turn.

    Each of `phases` joins one point through `r_ohm` and `x_ohm`, and a g earths that point; a list
    gives several kinds of fault. `to_phases` of `to_bus` join the same point. `open` names
    elements that are out of service. With `line_end`, that branch's breaker at `bus` is open, and
    the fault is on the branch's side of it. `method` is "flow", "classical", "iec-max"
    or "iec-min".
    """
    case, method = load(case), str(method).strip().lower().replace("_", "-")
    if method not in METHODS:
        raise InputError(f"there is no method {method!r}", suggest(method, METHODS))
    if not all(isinstance(v, int | float) and 0 <= v < math.inf for v in (r_ohm, x_ohm)):
        cause = f"the fault impedance is r_ohm = {r_ohm}, x_ohm = {x_ohm}"
        raise InputError(cause, "Give finite values, zero or more.")
    if (to_bus is None) != (to_phases is None):
        raise InputError("to_bus and to_phases go together", "Give both, or neither.")
    far = () if to_phases is None else _conductors(to_phases, alone=False)
    kinds = list(dict.fromkeys(_conductors(text, alone=not far) for text in _listed(phases)))
    if not kinds:
        raise InputError("no phases are given", 'Give them as in "abc" or "ag".')
    opened, names = _listed(open), None if bus is None else _listed(bus)
    if names == []:
        raise InputError("no bus is given", "Name one, or leave the bus out for all of them.")
    case = _with_open(case, opened)
    if line_end is not None:
        case, names = _with_line_end(case, line_end, names)
    if far and (names is None or len(names) != 1):
        raise InputError("a fault between two buses needs one bus", "Name it, beside to_bus.")
    buses = None if names is None else list(dict.fromkeys(bus_index(case, n) for n in names))

    unbalanced = bool(far) or not all(map(FaultPath.symmetrical, kinds))
    iec = Iec(case, method == "iec-max", unbalanced) if method.startswith("iec") else None
    if method == "flow":
        before = from_flow(case, unbalanced, allow_dead=bool(opened or line_end))
    else:
        before = iec.prefault() if iec else flat(case, unloaded_network(case, unbalanced))
    network = before.linear.network
    places = _places(network, buses, kinds)
    if to_bus is not None:
        places = [_joined(network, place, bus_index(case, to_bus), far) for place in places]
    dead = _dead_buses(before)
    if len(dead) == len(case.bus_names):
        raise InputError(f"no source feeds bus {listing(dead)}", "Give the network a source.")
    if dead:
        warn(f"no source feeds bus {listing(dead)}, so a fault there draws no current")
    faults = _solve(before, places, complex(r_ohm, x_ohm), iec)
    _warn_of_missing_data(case, faults)
    return FaultStudy(faults, method, dead)


def _warn_of_missing_data(case: Case, faults: list[BusFault]) -> None:
    if ideal := dict.fromkeys(each.bus for each in faults if each.level_mva > _UNLIMITED_MVA):
        warn(
            f"nothing limits the current at bus {listing(ideal)}, which is on an ideal source. Give"
            " the source its sc_mva."
        )
    earthed = any(each.phases.endswith("g") and each.phases != "abcg" for each in faults)
    if earthed and case.header.zero_sequence_assumed:
        warn(
            "the network's file holds no zero-sequence data, so earth faults rest on the values"
            " assumed in docs/psse-matpower.md"
        )


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _conductors(text: Any, alone: bool) -> tuple[int, ...]:
    """From "bcg", or from numbers such as "1.10" and "a,5,g". The earth comes last."""
    words = re.split(r"[\s,.]+", str(text).strip())
    try:
        found = conductors(words[0] if len(words) == 1 else [word for word in words if word])
        if alone or len(set(found)) < len(found):
            FaultPath.check_phases(found)
    except ValueError as error:
        cause, _, remedy = str(error).partition("\n")
        raise InputError(cause, remedy, f"phases {text!r}") from None
    return tuple(sorted(found, key=lambda conductor: conductor or math.inf))


def _with_open(case: Case, names: Sequence[str]) -> Case:
    for name in map(case.name, names):
        if case[name].kind in ("bus", "event"):
            raise InputError(f"{name} cannot be opened", "Name a line, or another element.")
    return case.set({f"{case.name(name)}.closed": False for name in names}) if names else case


def _with_line_end(case: Case, line: str, buses: list[Any] | None) -> tuple[Case, list[str]]:
    """The case with one end of a branch on a new bus, called as in "line_3_5@5"."""
    line = case.name(line)
    ends = {end: getattr(case[line], f"{end}_bus", None) for end in ("to", "from")}
    if None in ends.values():
        raise InputError(f"{line} has no two ends", "Name a line or a transformer.")
    if case[line].closed is False:
        raise InputError(f"{line} is open at both ends", "Close it for a line-end fault.")
    made = []
    for end, name in ends.items():
        if buses is None or [str(bus).casefold() for bus in buses] == [str(name).casefold()]:
            made.append(f"{line}@{case.name(str(name))}")
            case = case.add({"bus": {made[0]: {"kv": case[str(name)].kv}}})
            return case.set({f"{line}.{end}": made[0]}), made
    cause = f"{line} runs from bus {ends['from']} to bus {ends['to']}"
    raise InputError(cause, "Give one of those as the bus where it is open.")


def _present(network: Network, bus: int) -> dict[int, int]:
    nodes = nodes_on(network, bus)
    return dict.fromkeys(PHASES, nodes[1]) if network.balanced and nodes else nodes


def _missing(network: Network, bus: int, wanted: Sequence[int]) -> InputError:
    present = _present(network, bus)
    lacking = spelled([c for c in wanted if c and c not in present])
    remedy = f"It has {spelled(list(present))}." if present else "No branch or source is on it."
    return InputError(f"bus {network.bus_names[bus]} has no conductor {lacking}", remedy)


def _places(
    network: Network, buses: list[int] | None, kinds: list[tuple[int, ...]]
) -> list[_Place]:
    """Over all buses, a three-phase fault takes the phases that a bus has; others skip it."""
    places: dict[_Place, None] = {}
    for bus in range(len(network.bus_names)) if buses is None else buses:
        present = _present(network, bus)
        for wanted in kinds:
            phases = tuple(c for c in wanted if c == 0 or c in present)
            if phases != wanted and buses is not None:
                raise _missing(network, bus, wanted)
            if phases == wanted or (FaultPath.symmetrical(wanted) and len(phases) > 1):
                nodes = tuple(dict.fromkeys(present[c] for c in phases if c))
                three = all(c in present for c in PHASES) and not network.balanced
                seen = tuple(present[c] for c in PHASES) if three else nodes[:1]
                places[_Place(bus, phases, nodes, seen)] = None
    if not places:
        wanted_text = listing(map(spelled, kinds))
        raise InputError(f"no bus has the conductors {wanted_text}", "Choose other phases.")
    return list(places)


def _joined(network: Network, place: _Place, bus: int, far: tuple[int, ...]) -> _Place:
    present = _present(network, bus)
    if any(c and c not in present for c in far):
        raise _missing(network, bus, far)
    nodes = place.nodes + tuple(present[c] for c in far if c)
    if len(set(nodes)) < len(nodes) or not 0 < len(place.nodes) < len(nodes):
        raise InputError("the fault must join different conductors of the two buses", "Check them.")
    earth = (0,) if 0 in far and 0 not in place.phases else ()
    return place._replace(nodes=nodes, phases=place.phases + earth)


def _dead_buses(before: Prefault) -> list[str]:
    network = before.linear.network
    nodes = np.array(list(network.bus_nodes.values()))
    dead = ~((nodes > 0) & before.alive[nodes]).any(axis=0)
    return [network.bus_names[bus] for bus in np.flatnonzero(dead).tolist()]


def _blocks(linear: Linear, sets: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For arrays of nodes (places, n), the impedance matrices (places, n, n)."""
    pairs = [np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :]) for nodes in sets]
    rows, columns = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
    ends = np.cumsum([pair[0].size for pair in pairs])[:-1]
    found = np.split(linear.impedances(rows, columns), ends)
    return [values.reshape(pair[0].shape) for values, pair in zip(found, pairs)]


def _positive(blocks: np.ndarray) -> np.ndarray:
    turns = np.array(POSITIVE[: blocks.shape[1]])
    return turns.conj() @ blocks @ turns / len(turns)


def _currents(
    z: np.ndarray, v: np.ndarray, earthed: bool, floats_with: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The currents (places, n), and the shift of each unearthed part (places, parts).

    `floats_with` gives for each node the first that floats with it, or -1 if it is earthed.
    """
    count, parts = v.shape[1], sorted(set(floats_with) - {-1})
    columns = [-1.0 * (np.array(floats_with) == part) for part in parts]
    if not earthed:  # if every node floats, the first part keeps its potential
        columns = (
            [*columns, np.ones(count)] if -1 in floats_with else [np.ones(count), *columns[1:]]
        )
    k = np.array(columns).reshape(-1, count)
    matrix = np.zeros((len(v), count + len(k), count + len(k)), complex)
    matrix[:, :count, :count], matrix[:, count:, :count], matrix[:, :count, count:] = z, k, k.T
    solution = np.linalg.solve(matrix, np.pad(v, ((0, 0), (0, len(k))))[..., None])[..., 0]
    shifts = solution[:, count : count + len(parts)]
    if not earthed and -1 not in floats_with:
        shifts[:, 0] = 0.0
    return solution[:, :count], shifts


def _solve(before: Prefault, places: list[_Place], zf: complex, iec: Iec | None) -> list[BusFault]:
    linear, network = before.linear, before.linear.network
    labels = [0] * network.size if network.balanced else linear.unearthed.tolist()
    alike: dict[tuple[bool, tuple[int, ...], int], list[_Place]] = {}
    for place in places:
        own = [labels[node] for node in place.nodes]
        floats_with = tuple(own.index(label) if label else -1 for label in own)
        earthed = network.balanced or 0 in place.phases
        alike.setdefault((earthed, floats_with, len(place.seen)), []).append(place)
    faulted = [np.array([place.nodes for place in some]) for some in alike.values()]
    seen = [np.array([place.seen for place in some]) for some in alike.values()]
    blocks = _blocks(linear, faulted + seen)
    slowed = _blocks(iec.slowed(), seen) if iec else []

    found = {}
    for k, ((earthed, floats_with, _), some) in enumerate(alike.items()):
        nodes, thevenin = faulted[k], blocks[len(alike) + k]
        alive = before.alive[nodes]
        z = blocks[k] + zf * np.eye(nodes.shape[1])
        z[~alive.any(axis=1)] = np.eye(nodes.shape[1])
        currents, shifts = _currents(z, before.voltages[nodes] * alive, earthed, floats_with)
        largest = abs(currents).max(axis=1)
        z1, z0 = _positive(thevenin), thevenin.sum(axis=(1, 2)) / 3
        factors = np.array(iec.factors(_positive(slowed[k]))) * largest if iec else None
        for n, place in enumerate(some):
            floats, fed = labels[place.seen[0]] != 0, before.alive[place.seen[0]]
            three = len(place.seen) == 3
            parts = [labels[place.nodes[first]] for first in sorted(set(floats_with) - {-1})]
            by_phase = dict(zip(filter(None, place.phases), currents[n].tolist()))
            found[place] = BusFault(
                network.bus_names[place.bus],
                spelled(place.phases),
                float(largest[n]),
                float(math.sqrt(3) * network.bus_kv[place.bus] * largest[n]),
                by_conductor(by_phase, network.balanced),
                complex(z1[n] if fed and (three or not floats) else math.inf),
                complex(z0[n] if fed and not floats else math.inf) if three else None,
                None if factors is None else float(factors[0, n]),
                None if factors is None else float(factors[1, n]),
                before,
                (nodes[n], currents[n]),
                dict(zip(parts, shifts[n].tolist())),
            )
    return [found[place] for place in places]
