"""Says where and why a power flow cannot be solved, and what is doubtful in one that was."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from ...cases.case import Case
from ...errors import InputError, SolutionError, listing
from ...models.core.network import Network
from ...models.core.parameters import letter
from ...models.core.topology import Islands
from ...models.loads.regulation import Held
from .aids import loaded_branches, neutrals, per_unit, set_loading
from .starts import is_grid, unloaded

if TYPE_CHECKING:
    from .solution import Solution

NO_SOLUTION = "no power-flow solution"
VIABLE_PU = 0.5  # no load works with less across it
_SHORTED_PU = 0.7  # with no load, no ratio leaves a bus so low
_MOST_NAMED = 3


def check_supply(case: Case, network: Network, found: Islands) -> None:
    """Refuse loads and generators that no reference reaches, unless an event may energise them."""
    waiting = any(event.close is not None for event in case.events.values())
    for part in network.parts:
        first = part.group.members[0]
        generates = hasattr(first, "is_reference")
        if first.closed is False or not (generates or (part.needs_supply and not waiting)):
            continue
        terminal = next(iter(part.terminals.values()))
        dead = np.flatnonzero(~found.alive[network.pin_node[terminal.pins.ids]].any(axis=1))
        if len(dead):
            buses = listing(dict.fromkeys(case.bus_names[b] for b in terminal.buses[dead]))
            opened = [
                name for name, e in case.items() if e.closed is False and hasattr(e, "to_bus")
            ]
            hint = f"Open: {listing(opened)}. Close a way in, or give" if opened else "Give"
            raise InputError(
                f"the island with bus {buses} has no source to set its voltage and frequency",
                f"{hint} the island a reference: a source, or a machine with an angle_deg.",
                case.place(part.group.names[dead[0]]),
            )


def _holders(case: Case) -> dict[str, list[tuple[str, Held]]]:
    """By bus: the elements in service that hold a voltage there."""
    holders: dict[str, list[tuple[str, Held]]] = {}
    for group in case.groups:
        members: list[Any] = group.members
        if members[0].closed is not False and _held(members[0]) is not None:
            for name, member in zip(group.names, members):
                held = member.held_voltage()
                holders.setdefault(held.bus.casefold(), []).append((name, held))
    return holders


def _held(element: Any) -> Held | None:
    return element.held_voltage() if hasattr(element, "held_voltage") else None


def check_controls(case: Case) -> None:
    """Refuse two controls on one voltage, unless they can both be content."""
    firsts = (_held(group.members[0]) for group in case.groups)
    if all(held is None or held.shares for held in firsts):
        return
    for holders in _holders(case).values():
        for (name, one), (other_name, other) in combinations(holders, 2):
            if (one.shares and other.shares) or set(one.conductors).isdisjoint(other.conductors):
                continue
            points = one.exact and other.exact and one.low == one.high and other.low == other.high
            if points or one.low > other.high or other.low > one.high:
                raise InputError(
                    f"{name} and {other_name} both hold the voltage of bus {case.name(one.bus)}",
                    "Keep one control, or give them bands that overlap.",
                    case.place(other_name),
                )


def failing(solution: Solution) -> Iterator[tuple[str, np.ndarray]]:
    """The elements that report that they cannot work, such as a stalled motor, and where."""
    for names, facts in solution.reports:
        if "fails" in facts:
            fails = facts["fails"] > 0
            yield from ((names[k], fails[k]) for k in np.flatnonzero(fails.any(axis=1)))


def node_name(network: Network, node: int) -> str:
    for conductor, nodes in network.bus_nodes.items():
        if not network.balanced and node in nodes:
            return f"{network.name_of(node)}, conductor {letter(conductor)}"
    return network.name_of(node)


def why_unsolved(solution: Solution, scenario: int) -> SolutionError:
    case, converged = solution.case, solution.carried[scenario] in (0, 1)
    if solution.restless[scenario]:
        return SolutionError(
            f"{NO_SOLUTION}: {listing(_restless(solution, scenario))} never came to rest",
            "Widen the bands of their controls, or switch some of them off.",
        )
    if converged and _balances(solution, scenario):
        for name, fails in failing(solution):
            if fails[scenario]:
                cause, remedy = case[name].why_it_fails()
                return SolutionError(cause, remedy, case.place(name))
    if error := _shorted_loop(solution, scenario):
        return error
    if not converged:
        return _collapse(solution, scenario)
    for bus, holders in _holders(case).items():
        for name, source in case.of_kind("source").items():
            if source.bus.casefold() == bus and not any(source.impedances(1.0)) and source.closed:
                return SolutionError(
                    f"{NO_SOLUTION}: {holders[0][0]} and the ideal source {name} both hold the "
                    f"voltage of bus {case.name(bus)}",
                    f"Give {name} its fault level, or let {holders[0][0]} not control the voltage.",
                    case.place(holders[0][0]),
                )
    return _mismatch(solution, scenario)


def _balances(solution: Solution, scenario: int) -> bool:
    return bool(abs(solution.equations.evaluate(solution.z)[0][:, scenario]).max() < 1e-5)


def _restless(solution: Solution, scenario: int) -> Iterator[str]:
    inputs = solution.equations.inputs(solution.z)
    for piece in solution.equations.pieces:
        if len(piece.settings):
            moving = piece.evaluate(piece.code.following, inputs) != piece.settings
            yield from np.array(piece.members.group.names)[moving[..., scenario].any(axis=0)]


def _shorted_loop(solution: Solution, scenario: int) -> SolutionError | None:
    """Ratios or phase shifts that do not cancel around a loop drive a current, load or no load."""
    equations, network = solution.equations, solution.network
    if not is_grid(equations) or equations.sources.any():
        return None
    with np.errstate(all="ignore"):
        voltages = unloaded(equations)
    sizes = abs(voltages[:, scenario]) / network.node_kv
    sizes[~(network.is_phase & equations.islands.alive)] = np.inf
    if not sizes.min() < _SHORTED_PU:
        return None
    across = network.incidence.times(voltages)
    taken = abs(across * equations.admittance.times(across))[:, scenario]
    by_name: dict[str, float] = {}
    for part in network.parts:
        if part.blocks and part.group.members[0].kind in ("transformer", "multiwinding"):
            totals = sum(taken[block.branches].sum(axis=1) for block in part.blocks)
            by_name.update(zip(part.group.names, np.ravel(totals).tolist()))
    if not (names := _foremost(by_name, 1e-3 * taken.max())):
        return None
    return SolutionError(
        f"{NO_SOLUTION}: ratios or phase shifts do not cancel around a loop, so a current "
        f"circulates through {listing(names)}. With no load at all, it pulls "
        f"{node_name(network, int(sizes.argmin()))} down to {sizes.min():.2f} pu",
        "Check the shifts, connections and taps of those transformers, or open the loop.",
        solution.case.place(names[0]),
    )


def _foremost(weights: dict[str, float], least: float) -> list[str]:
    names = [name for name, weight in weights.items() if weight > least]
    return sorted(names, key=weights.__getitem__, reverse=True)[:_MOST_NAMED]


def _heaviest(solution: Solution, scenario: int, change: np.ndarray) -> str:
    """The loads that weigh most on a collapse: by their power, and how their voltage moves."""
    equations, network = solution.equations, solution.network
    with np.errstate(all="ignore"):
        across = network.incidence.times(equations.voltages(solution.z))
        drawn = (across * equations.currents(solution.z).conj())[:, scenario]
    weights: dict[str, float] = {}
    for part in network.parts:
        if "legs" in part.ports and part.group.members[0].kind == "load":
            powers = abs(drawn[part.ports["legs"].branches].sum(axis=1))
            weights.update(zip(part.group.names, powers * change[network.home_nodes(part)]))
    names = _foremost(weights, max([0.0, *weights.values()]) / 3)
    return f" It is drawn down most by {listing(names)}." if names else ""


def _collapse(solution: Solution, scenario: int) -> SolutionError:
    """At the nose, the Newton step towards the whole load points to where the voltage gives way."""
    equations, network = solution.equations, solution.network
    with np.errstate(all="ignore"):
        set_loading(equations, solution.carried)
        jacobian = equations.evaluate(solution.z)[1]
        set_loading(equations, 1.0)
        f = equations.evaluate(solution.z)[0]
        step = equations.solver.solve(jacobian[:, [scenario]], f[:, [scenario]])
    change = np.nan_to_num(per_unit(equations, step)[:, 0])
    v, stars = per_unit(equations, solution.z)[:, scenario], neutrals(solution)
    fall = (change * np.exp(-1j * np.angle(v))).real * network.is_phase
    share = f"only about {int(100 * solution.carried[scenario])} % of the set powers can be carried"
    if len(stars) and abs(change[stars]).max() > fall.max():
        star = stars[abs(change[stars]).argmax()]
        return SolutionError(
            f"{NO_SOLUTION}: {share}; beyond that the neutral runs away at "
            f"{node_name(network, star)}, where it is then at {abs(v[star]):.2f} pu",
            "Earth it more solidly, balance its loads, or give them a v_min_pu and a v_max_pu.",
        )
    node = int(np.where(fall >= fall.max() / 2, abs(v), np.inf).argmin())
    limited = [name for name, side in flagged(solution, "at_limit", scenario)]
    at_limits = f" At their reactive limits: {listing(limited)}." if limited else ""
    slipping = [
        piece.members.group.names[k]
        for piece in equations.pieces
        if "fails" in piece.law.reports
        for rows in piece.own[:1]
        for k in np.flatnonzero(abs(step[rows, 0]) > fall.max() * abs(solution.z[rows, scenario]))
    ]
    at_limits += f" {listing(slipping)} would stall or pull out." if slipping else ""
    return SolutionError(
        f"{NO_SOLUTION}: {share}; beyond that the voltage collapses at {node_name(network, node)}, "
        f"which is then at {abs(v[node]):.2f} pu",
        f"Check the units of the powers and impedances there, or lower the load."
        f"{_heaviest(solution, scenario, abs(change))}{at_limits}",
    )


def _mismatch(solution: Solution, scenario: int) -> SolutionError:
    """Not even a light load can be solved: the fault is in a control, or in the data."""
    equations, network = solution.equations, solution.network
    count = 2 * network.size
    mismatch = np.nan_to_num(abs(solution.mismatch[:, scenario]), nan=np.inf)
    if mismatch[count:].max(initial=0.0) > 1e-9:
        row = count + mismatch[count:].argmax()
        piece = next(piece for piece in equations.pieces if row in piece.own)
        name = piece.members.group.names[np.argwhere(piece.own == row)[0, 1]]
        return SolutionError(
            f"{NO_SOLUTION}, even at light load: {name} is furthest from its set-point",
            "Check that it can move what it holds, and that nothing else holds the same.",
            solution.case.place(name),
        )
    where = node_name(network, int(mismatch[:count].argmax()) // 2)
    return SolutionError(
        f"{NO_SOLUTION}, even at light load: the currents do not balance at {where}",
        "A set power there may have no voltage or no way back. Check its wiring and its units.",
    )


def flagged(solution: Solution, fact: str, scenario: int = 0) -> Iterator[tuple[str, float]]:
    """The live elements that report a fact as other than zero."""
    for piece, (names, facts) in zip(solution.equations.pieces, solution.reports):
        if fact in facts:
            values = facts[fact][:, scenario] * piece.members.facts["alive"][:, 0]
            yield from ((names[k], float(values[k])) for k in np.flatnonzero(values))


def non_viable(solution: Solution, scenario: int = 0) -> str | None:
    """Why a solution, though it satisfies the equations, is no state to operate in."""
    network, branches = solution.network, loaded_branches(solution.equations)
    if not len(branches):
        return None
    across = abs(network.incidence.times(solution.voltages[:, [scenario]]))[branches, 0]
    rows, nodes = network.incidence.rows, network.incidence.columns
    nominal = np.zeros(network.branches)
    np.maximum.at(nominal, rows, network.node_kv[nodes])
    phases = np.bincount(rows, network.is_phase[nodes], network.branches)
    sizes = across / (nominal * np.where(phases > 1, math.sqrt(3), 1.0))[branches]
    if sizes.min() >= VIABLE_PU:
        return None
    return f"{network.owner_of(branches[sizes.argmin()])} has only {sizes.min():.2f} pu across it"


def check_served(solution: Solution, scenario: int = 0) -> None:
    """Refuse a solution in which a set power is escaped by having no voltage at all."""
    for piece, (names, facts) in zip(solution.equations.pieces, solution.reports):
        for leg, starved in enumerate(facts.get("starved", ())):
            if starved[:, scenario].any():
                branches = piece.members.part.ports["legs"].branches[piece.members.index, leg]
                live = np.isin(branches, solution.equations.draws.rows)
                for k in np.flatnonzero(starved[:, scenario] * live):
                    raise _shorted_loop(solution, scenario) or SolutionError(
                        f"{NO_SOLUTION}: {names[k]} has a set power, but no voltage across it",
                        "It is shorted, or its current has no way back. Check its phases and its "
                        "neutral, or give it a v_min_pu.",
                        solution.case.place(names[k]),
                    )


def _disputed(case: Case) -> list[str]:
    """The buses that generators hold at different voltages."""
    low, high = np.full(len(case.bus_names), np.inf), np.zeros(len(case.bus_names))
    for group in case.groups:
        first: Any = group.members[0]
        held = _held(first)
        if held and held.shares and len(held.conductors) == 3 and first.closed is not False:
            buses = group.targets.get(("regulates",), group.targets["bus",])
            wanted = 1.0 if first.v_pu is None else group.numbers(("v_pu",))[:, 0]
            np.minimum.at(low, buses, wanted)
            np.maximum.at(high, buses, wanted)
    return [case.bus_names[bus] for bus in np.flatnonzero(high > low + 1e-9)]


def doubts(solution: Solution, scenario: int = 0) -> Iterator[str]:
    """What a user should be warned of."""
    if reason := non_viable(solution, scenario):
        yield (
            f"this solution is not viable: {reason}. It satisfies the equations, but the loads "
            "could not work there"
        )
    if disputed := _disputed(solution.case):
        yield (
            f"the units that hold bus {listing(disputed)} have different v_pu, so the mean is "
            "held. Give them the same"
        )
    if hunting := [name for name, _ in flagged(solution, "hunting", scenario)]:
        yield (
            f"{listing(hunting)} would hunt, and stopped outside the band: one step is wider "
            "than the band, or another control works against it. Widen the band"
        )
