"""Star equivalents of transformers, in which a leg may have a negative reactance.

Such a leg is a negative inductance, and no capacitor. It is harmless in EMT if the star as a whole
stores no negative energy. With k_j i_j the current that leg j takes from the star point,

    sum of x_j i_j^2 > 0     for all currents with     sum of k_j i_j = 0

That needs a star point from which only inductances take current. So the small shunts of a leg, such
as its core loss, move to its outer end, and a shunt on the star's bus becomes one more leg. Opening
a leg only leaves fewer currents to try.

`Stars` looks at the whole network, and tells each leg its `Place` as facts.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ...kernels.equations.graph import holds
from ...kernels.sparse.ordering import components
from ..core.circuit import Circuit
from ..core.group import Group
from ..core.network import per_member

_MOVABLE = 2e-3  # a shunt's admittance times its leg's impedance: the error of moving it
_TAP_MARGIN = 1.25  # a regulator may move a leg's ohms by this much
LOSS_X_OVER_R = 1e-3  # makes a leg of a shunt's conductance, and hardly changes what it draws
_KNOWN = ("star_at_from", "star_at_to", "star_delta", "star_lossy", "star_unsound")


class End(NamedTuple):
    bus: Any  # the name field
    conductors: tuple[int, ...]
    ohm: Any  # of 1 pu of the leg's impedance, from a conductor to earth at this end
    x: Any  # the least reactance that this end sees in any sequence, with saturated iron
    delta: bool = False


class Leg(NamedTuple):
    """A branch as a star needs to know it. Its numbers are in any per unit of its own."""

    ends: tuple[End, ...]  # one for a leg to earth
    r: Any
    x: Any
    shunt: Any  # the sum of the magnitudes of its conductances and susceptances
    negative_is: str | None  # "leakage" or "capacitor"; None for a line that does not say
    transforms: bool = True
    regulated: bool = False


@runtime_checkable
class MayBeLeg(Protocol):
    def leg(self, kv_of: Callable[[Any], Any], omega: float) -> Leg | None:
        """On stacked parameters. None if the element is not one R and L in each conductor."""


class Place(NamedTuple):
    """What a branch has been told."""

    at_from: bool  # whether a star point is at that end
    at_to: bool
    delta: bool  # whether it meets the star point in delta, so that the zero sequence is its own
    lossy: bool  # whether the star as a whole has a positive resistance too
    unsound: bool  # a negative leg of a star that EMT cannot run as one

    @property
    def in_star(self) -> bool:
        return self.at_from or self.at_to

    def outer(self, end: int) -> int:
        """The end, 0 or 1, that takes the shunts of `end`."""
        return 1 if self.at_from else 0 if self.at_to else end


def place(net: Circuit) -> Place:
    return Place(*(holds(net.facts.get(name, 0.0) > 0) for name in _KNOWN))


def note_capacitor(net: Circuit) -> None:
    net.remark(
        "its leakage reactance is negative, which is not passive, and no star of branches with"
        " nothing else on its bus makes up for that",
        "EMT runs it as a series capacitor, which is right in the steady state only. Give the"
        " whole transformer as one multiwinding",
    )


def facts_in(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {name: facts[name] for name in _KNOWN if name in facts}


class _Branch(NamedTuple):
    """One member of a group. Its numbers are arrays over the scenarios."""

    name: str
    buses: tuple[int, ...]
    leg: Leg


class Stars:
    """The stars of a network, as facts for the circuits of their legs."""

    def __init__(
        self, groups: Sequence[Group], bus_kv: np.ndarray, omega: float, from_grid_file: bool
    ) -> None:
        """In a grid file a transformer at nominal ratio may be written as a line."""
        self._bus_kv, self._from_grid_file = bus_kv, from_grid_file
        self._facts: dict[str, dict[str, Any]] = defaultdict(dict)
        self._at: dict[int, list[_Branch]] = defaultdict(list)
        self._gather(groups, omega)
        points = {bus for bus in self._at if self._is_star_point(bus)}
        for star in self._joined(points):
            self._judge(star)

    def facts_of(self, group: Group) -> dict[str, Any]:
        if not self._facts or self._facts.keys().isdisjoint(group.names):
            return {}
        own = [self._facts.get(name, {}) for name in group.names]
        return {
            key: np.array(np.broadcast_arrays(*(np.ravel(f.get(key, 0)) for f in own)), float)
            for key in _KNOWN
        }

    def _gather(self, groups: Sequence[Group], omega: float) -> None:
        """The branches at each bus where a negative one ends and nothing but legs meet."""
        negative, taken = np.zeros((2, len(self._bus_kv)), bool)
        found = []
        for group in groups:

            def kv_of(bus: Any, group: Group = group) -> Any:
                return self._bus_kv[group.targets[bus.path]][:, None]

            may_be = isinstance(group.members[0], MayBeLeg)
            if (leg := group.stacked.leg(kv_of, omega) if may_be else None) is None:
                for buses in group.targets.values():
                    taken[buses] = True
                continue
            ends = np.array([group.targets[end.bus.path] for end in leg.ends])
            below, large = (
                per_member(condition, len(group)).any(axis=1)
                for condition in (leg.x < 0, leg.shunt * np.hypot(leg.r, leg.x) > _MOVABLE)
            )
            capacitor = leg.negative_is == "capacitor" or (
                leg.negative_is is None and not self._from_grid_file
            )
            (taken if capacitor else negative)[ends[:, below]] = True
            taken[ends[:, large | (len(ends) == 2) & (ends[0] == ends[-1])]] = True
            found.append((group, leg, ends))
        wanted = negative & ~taken
        for group, leg, ends in found:
            for k in np.flatnonzero(wanted[ends].any(axis=0)).tolist():
                branch = _Branch(group.names[k], tuple(ends[:, k].tolist()), _member(leg, k))
                for bus in branch.buses:
                    if wanted[bus]:
                        self._at[bus].append(branch)

    def _is_star_point(self, bus: int) -> bool:
        branches = self._at[bus]
        negative = [branch for branch in branches if np.any(branch.leg.x < 0)]
        if any(branch.leg.negative_is is None for branch in negative):
            return self._looks_like_a_transformer(bus)
        # Where both ends of a negative leg would do, one that is enough by itself is the star.
        for branch in negative:
            other = sum(branch.buses) - bus
            if other in self._at and self._is_sound({other}).all():
                if not self._is_sound({bus}).all():
                    return False
                if (len(self._at[other]), other) > (len(branches), bus):
                    return False
        return True

    def _looks_like_a_transformer(self, bus: int) -> bool:
        """Whether a negative line meets just two transformers there.

        If those lead to one voltage level and the line has no loss, it is a series capacitor.
        """
        branches = [branch for branch in self._at[bus] if len(branch.buses) == 2]
        outer = {sum(branch.buses) - bus for branch in branches}
        levels = [self._bus_kv[sum(b.buses) - bus] for b in branches if b.leg.transforms]
        if not (len(branches) == len(outer) == 3 and len(levels) == 2):
            return False
        lossy = any(np.any(b.leg.r) for b in branches if not b.leg.transforms)
        return lossy or levels[0] != levels[1] or levels[0] == self._bus_kv[bus]

    def _joined(self, points: set[int]) -> Iterable[set[int]]:
        """Star points that share a leg are judged together."""
        legs = (branch for bus in points for branch in self._at[bus])
        pairs = [b.buses for b in legs if len(b.buses) == 2 and points.issuperset(b.buses)]
        label = components(len(self._bus_kv), *np.array(pairs, np.int64).reshape(-1, 2).T.copy())
        stars = defaultdict(set)
        for bus in points:
            stars[label[bus]].add(bus)
        return stars.values()

    def _legs(self, star: set[int]) -> list[_Branch]:
        return list({b.name: b for bus in sorted(star) for b in self._at[bus]}.values())

    def _is_sound(self, star: set[int]) -> np.ndarray:
        legs = self._legs(star)
        margin = _TAP_MARGIN if any(branch.leg.regulated for branch in legs) else 1.0
        reactances, sound = [], np.ones(1, bool)
        for _, buses, leg in legs:
            seen = [end.x for bus, end in zip(buses, leg.ends) if bus in star]
            x = np.minimum(seen[0], seen[-1])
            reactances.append(np.where(x < 0, margin * x, x))
            if len(seen) == 2:  # its shunts have no outer end to move to
                sound = sound & (leg.shunt == 0)
        return sound & (_least_energy(star, legs, reactances) > 1e-9)

    def _judge(self, star: set[int]) -> None:
        legs, sound = self._legs(star), self._is_sound(star)
        needed = sum(branch.leg.x < 0 for branch in legs) > 0
        lossy = _least_energy(star, legs, [branch.leg.r for branch in legs]) > -1e-12
        for name, buses, leg in legs:
            at = [(bus in star) & sound & needed for bus in buses]
            delta = sum(own * end.delta for own, end in zip(at, leg.ends))
            values = (
                at[0],
                at[-1] & (len(at) == 2),
                delta,
                lossy & sound & needed,
                ~sound & (leg.x < 0),
            )
            self._facts[name] = dict(zip(_KNOWN, values))


def _member(value: Any, k: int) -> Any:
    if isinstance(value, Leg | End):
        return type(value)(*(_member(item, k) for item in value))
    if type(value) is tuple:
        return tuple(_member(item, k) for item in value)
    return value[k] if isinstance(value, np.ndarray) and value.ndim == 2 else value


def _least_energy(star: set[int], legs: list[_Branch], weights: list[Any]) -> np.ndarray:
    """The least sum of weight i^2 that the star points allow, against that of |weight| i^2.

    It is taken conductor by conductor, for each scenario.
    """
    points, least = sorted(star), np.ones(1)
    inner = [(k, b, e) for k, leg in enumerate(legs) for b, e in zip(leg.buses, leg.leg.ends)]
    inner = [(k, bus, end) for k, bus, end in inner if bus in star]
    scenarios = max(np.size(value) for value in (*weights, *(end.ohm for *_, end in inner)))
    for conductor in {c for *_, end in inner for c in end.conductors}:
        used = sorted({k for k, _, end in inner if conductor in end.conductors})
        own = np.stack([np.broadcast_to(weights[k], scenarios) for k in used], axis=-1)
        size = np.maximum(abs(own), 1e-9 * abs(own).max(axis=-1, keepdims=True) + 1e-300)
        taken = np.zeros((scenarios, len(points), len(used)))
        for k, bus, end in inner:
            if conductor in end.conductors:
                sign = 1 if end is legs[k].leg.ends[0] else -1
                taken[:, points.index(bus), used.index(k)] = sign / np.sqrt(end.ohm)
        taken /= np.sqrt(size)[:, None, :]
        barred = np.linalg.pinv(taken) @ taken
        allowed = np.eye(len(used)) - barred
        energy = allowed @ ((own / size)[..., None] * allowed) + barred
        least = np.minimum(least, np.linalg.eigvalsh(energy)[:, 0])
    return least
