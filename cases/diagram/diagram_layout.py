"""Where things stand in a one-line diagram: buses in rows by their distance from a source.

A spanning forest gives the rows. Under its bar, a bus has a column for each child, each element
on it and each further branch, so that no upright line meets a symbol or a name. Further branches
cross over in lanes between the names of one row and the bars of the next.
"""

from bisect import insort
from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

from ..case import Case
from ..outline import connections, is_reference

DETAILED_UP_TO = 130  # buses; a larger network is drawn without names or symbols
ROW = 2.2  # between rows, in the widths of a column
LETTERS = 11  # of a small name, in a column
_LANES = (1.25, 1.8)  # the band under a bar in which branches cross over
_BESIDE = 0.3  # between parallel branches

Point = tuple[float, float]


class Route(NamedTuple):
    name: str
    points: list[Point]  # the first stretch goes down from a bar, and carries the symbol
    in_tree: bool


def is_named(case: Case, name: str) -> bool:
    """Readers name their branches after the buses, which the diagram shows already."""
    return not name.startswith(f"{case[name].kind}_")


def _merged(one: list[Point], other: list[Point], shift: float) -> list[Point]:
    """The outline of two subtrees, of which the second is moved to the right of the first."""
    moved = [(start + shift, end + shift) for start, end in other]
    shared = [(a[0], b[1]) for a, b in zip(one, moved)]
    return shared + one[len(shared) :] + moved[len(shared) :]


def _box(outline: list[Point]) -> Point:
    return min(start for start, _ in outline), max(end for _, end in outline)


class Layout:
    """`span` is each bar's first and last tap, and `label` where its name may start."""

    def __init__(self, case: Case) -> None:
        self._case = case
        placed = connections(case)
        self.detailed = len(case.bus_names) <= DETAILED_UP_TO
        links = [(name, own[0], other) for name, own in placed.items() for other in own[1:]]
        links.sort(key=lambda link: case[link[0]].closed is False)
        roots = [own[0] for name, own in placed.items() if is_reference(case[name])]
        self.depth: dict[str, int] = {}
        self._children: dict[str, list[str]] = defaultdict(list)
        order = self._grow([*roots, *case.bus_names], links)
        self._feeds: dict[str, list[str]] = defaultdict(list)
        further = []
        for name, *ends in links:
            upper, lower = sorted(ends, key=self.depth.__getitem__)
            feeds = self._feeds[lower]
            plain = len(feeds) < 3 and not any(is_named(case, own) for own in (name, *feeds))
            if self._parent.get(lower) == upper and (plain or not feeds):
                feeds.append(name)
            else:
                further.append((name, upper, lower))
        # What has a column of its own: an element's name, or the number of a further branch.
        self._columns: dict[str, list[tuple[str | int, float]]] = defaultdict(list)
        self._from_above: dict[str, list[int]] = defaultdict(list)
        if self.detailed:
            for name, buses in placed.items():
                if len(buses) == 1:
                    self._columns[buses[0]].append((name, 1.0))
            for k, (name, upper, lower) in enumerate(further):
                self._columns[upper].append((k, 0.7 + is_named(case, name)))
                if self.depth[lower] == self.depth[upper]:
                    self._columns[lower].append((k, 0.7))
                else:
                    self._from_above[lower].append(k)
        self._place(order)
        self.shunts = [
            (key, x, self.y(bus)) for (bus, key), x in self._taps.items() if isinstance(key, str)
        ]
        self.routes = [*self._tree_routes(), *self._further_routes(further)]

    def _grow(self, roots: list[str], links: list[tuple[str, str, str]]) -> list[str]:
        neighbours = defaultdict(list)
        for _, near, far in links:
            neighbours[near].append(far)
            neighbours[far].append(near)
        self._parent: dict[str, str] = {}
        order: list[str] = []
        for root in roots:
            if root not in self.depth:
                self.depth[root], queue = 0, [root]
                for bus in queue:
                    for other in neighbours[bus]:
                        if other not in self.depth:
                            self.depth[other], self._parent[other] = self.depth[bus] + 1, bus
                            self._children[bus].append(other)
                            queue.append(other)
                order += queue
        return order

    def _place(self, order: list[str]) -> None:
        """Lay each subtree out by itself, then slide it up to its elder siblings.

        A subtree's outline is its left and right edge in each row, from its root down.
        """
        outline: dict[str, list[Point]] = {}
        offset: dict[str, float] = {}
        self.span: dict[str, Point] = {}
        self.label: dict[str, float] = {}
        self._fed_at: dict[str, float] = {}
        self._taps: dict[tuple[str, str | int], float] = {}
        for bus in reversed(order):
            below: list[Point] = []
            used: list[Point] = []  # each tap under the bar, and how far its symbol and name reach
            for child in self._children[bus]:
                own = outline.pop(child)
                offset[child] = max((a[1] - b[0] for a, b in zip(below, own)), default=0.0)
                below = _merged(below, own, offset[child])
                tap = offset[child] + self._fed_at[child]
                aside = _BESIDE * (len(self._feeds[child]) - 1) / 2
                used.append((tap - aside, tap + aside + self._feed_room(child)))
            taps = [offset[child] + self._fed_at[child] for child in self._children[bus]]
            for key, room in self._columns[bus]:
                gaps = (a[1] for a, b in pairwise(used) if b[0] - a[1] >= max(room, 1))
                tap = self._taps[bus, key] = next(gaps, used[-1][1] if used else 0.0)
                insort(used, (tap, tap + room))
                taps.append(tap)
            first, last = min(taps, default=0.0), max(taps, default=0.0)
            self._fed_at[bus], feeds = (first + last) / 2, self._feeds[bus]
            self.label[bus] = self._fed_at[bus] + _BESIDE * max(len(feeds) - 1, 0) / 2
            for k in self._from_above[bus]:
                self.label[bus] = self._taps[bus, k] = self.label[bus] + 0.45
            self.span[bus] = (first, max(last, self.label[bus]))
            needs = [self.span[bus][1] + 1, *(end for _, end in used)]
            if self.detailed:
                needs.append(self.label[bus] + 0.4 + 0.13 * min(len(bus), 24))
                needs.append(self._fed_at[bus] + self._feed_room(bus))
            outline[bus] = [(first, max(needs)), *below]
            if not self.detailed:  # one box for all rows keeps the time linear
                outline[bus] = [_box(outline[bus])]
        self.width = 0.0
        left: dict[str, float] = {}
        for bus in order:
            if bus in self._parent:
                left[bus] = left[self._parent[bus]] + offset[bus]
            else:
                start, end = _box(outline[bus])
                left[bus], self.width = self.width - start, self.width + end - start
            self.span[bus] = (self.span[bus][0] + left[bus], self.span[bus][1] + left[bus])
            self.label[bus] += left[bus]
            self._fed_at[bus] += left[bus]
        self._taps = {(bus, key): x + left[bus] for (bus, key), x in self._taps.items()}

    def _feed_room(self, bus: str) -> float:
        named = self.detailed and any(is_named(self._case, own) for own in self._feeds[bus])
        return 1.7 if named else 1.0

    def y(self, bus: str) -> float:
        return -ROW * self.depth[bus]

    def _tree_routes(self) -> list[Route]:
        routes = []
        for bus, names in self._feeds.items():
            for k, name in enumerate(names):
                x = self._fed_at[bus] + _BESIDE * (k - (len(names) - 1) / 2)
                routes.append(Route(name, [(x, self.y(bus) + ROW), (x, self.y(bus))], True))
        return routes

    def _further_routes(self, further: list[tuple[str, str, str]]) -> list[Route]:
        if not self.detailed:
            return [
                Route(name, [(self._fed_at[bus], self.y(bus)) for bus in ends], False)
                for name, *ends in further
            ]
        ends = [(self._taps[a, k], self._taps[b, k]) for k, (_, a, b) in enumerate(further)]
        reached: dict[int, list[float]] = defaultdict(list)  # by row, how far each lane is in use
        lane: Counter[int] = Counter()
        for k in sorted(range(len(further)), key=lambda k: min(ends[k])):
            lanes = reached[self.depth[further[k][1]]]
            lane[k] = next((n for n, x in enumerate(lanes) if x < min(ends[k]) - 0.3), len(lanes))
            lanes[lane[k] : lane[k] + 1] = [max(ends[k])]
        routes = []
        for k, ((name, upper, lower), (start, end)) in enumerate(zip(further, ends)):
            share = (lane[k] + 0.5) / len(reached[self.depth[upper]])
            turn = self.y(upper) - _LANES[0] - share * (_LANES[1] - _LANES[0])
            points = [(start, self.y(upper)), (start, turn), (end, turn), (end, self.y(lower))]
            routes.append(Route(name, points, False))
        return routes
