"""The one-line diagram: buses in rows by their distance from a source, with what is on each."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..results.palette import PALETTE
from ..results.style import new_figure
from .case import Case
from .outline import connections, is_reference

_DETAILED_UP_TO = 130  # buses; a larger network is drawn without names or symbols
_ROW = 2.0  # between rows, in the widths that one symbol takes
_INCHES = 0.62  # of that width
_INK = PALETTE[2]
_SYMBOLS = {"source": "~", "waveform": "~", "machine": "G", "generator": "G", "induction": "M"}
_SYMBOLS |= {"wind": "W", "inverter": "=", "converter": "=", "injection": "="}
_MARKERS = {"load": "v", "capacitor": "$\\dashv\\!\\vdash$", "fault": "X"}


class _Layout:
    """A spanning forest. Each bus has a slot per child and per element on it."""

    def __init__(self, case: Case) -> None:
        placed = connections(case)
        self.links = [(name, own[0], other) for name, own in placed.items() for other in own[1:]]
        self.shunts: dict[str, list[str]] = defaultdict(list)
        self.detailed = len(case.bus_names) <= _DETAILED_UP_TO
        for name, buses in placed.items():
            if len(buses) == 1 and self.detailed:
                self.shunts[buses[0]].append(name)
        neighbours = defaultdict(list)
        for _, near, far in self.links:
            neighbours[near].append(far)
            neighbours[far].append(near)
        roots = [own[0] for name, own in placed.items() if is_reference(case[name])]
        self.depth: dict[str, int] = {}
        children: dict[str, list[str]] = defaultdict(list)
        order: list[str] = []
        for root in [*roots, *case.bus_names]:
            if root not in self.depth:
                self.depth[root], queue = 0, [root]
                for bus in queue:
                    for other in neighbours[bus]:
                        if other not in self.depth:
                            self.depth[other] = self.depth[bus] + 1
                            children[bus].append(other)
                            queue.append(other)
                order += queue
        width: dict[str, int] = {}
        for bus in reversed(order):
            width[bus] = max(1, len(self.shunts[bus]) + sum(width[own] for own in children[bus]))
        self.left: dict[str, float] = {}
        self.width = 0
        for bus in order:
            if bus not in self.left:
                self.left[bus], self.width = self.width, self.width + width[bus]
            edge = self.left[bus]
            for child in children[bus]:
                self.left[child], edge = edge, edge + width[child]
        self.span: dict[str, tuple[float, float]] = {}
        self.slots = {}
        for bus in reversed(order):
            last = self.left[bus] + width[bus]
            self.slots[bus] = np.arange(last - len(self.shunts[bus]), last)
            taps = [*self.slots[bus], *(self.middle(child) for child in children[bus])]
            self.span[bus] = (min(taps, default=self.left[bus]), max(taps, default=self.left[bus]))

    def middle(self, bus: str) -> float:
        return sum(self.span[bus]) / 2

    def y(self, bus: str) -> float:
        return -_ROW * self.depth[bus]

    def route(self, near: str, far: str, earlier: int) -> list[tuple[float, float]]:
        """From the upper bus down to the lower. Parallel branches stand side by side."""
        upper, lower = sorted((near, far), key=self.depth.__getitem__)
        aside = 0.28 * ((earlier + 1) // 2) * (-1) ** earlier
        below = self.middle(lower) + aside
        low, high = self.span[upper]
        above = min(max(below, low - 0.3), high + 0.3)
        top, bottom = self.y(upper), self.y(lower)
        if top == bottom:
            rise = top + 0.45 + 0.15 * earlier
            return [(above, top), (above, rise), (below, rise), (below, bottom)]
        turn = top - (1.35 if above != below else 0.3)
        return [(above, top), (above, turn), (below, bottom + 0.3), (below, bottom)]


def draw(case: Case) -> Figure:
    layout = _Layout(case)
    rows = max(layout.depth.values(), default=0) + 1
    size = (max(6.0, _INCHES * (layout.width + 2.5)), max(3.0, _INCHES * _ROW * rows * 0.8 + 0.8))
    figure, (axes,) = new_figure(title=case.title, size=size if layout.detailed else (14.0, 9.0))
    axes.set_axis_off()
    levels = sorted({case[bus].kv for bus in case.bus_names}, reverse=True)
    for k, kv in enumerate(levels):
        own = [bus for bus in case.bus_names if case[bus].kv == kv]
        bars = [[(x, layout.y(b)) for x in np.add(layout.span[b], (-0.4, 0.4))] for b in own]
        style = {"color": PALETTE[k % len(PALETTE)], "linewidth": 4 if layout.detailed else 2}
        axes.add_collection(LineCollection(bars, label=f"{kv:g} kV", zorder=3, **style))
    seen: Counter[frozenset[str]] = Counter()
    routes = []
    for name, near, far in layout.links:
        routes.append(layout.route(near, far, seen[frozenset((near, far))]))
        seen[frozenset((near, far))] += 1
        if layout.detailed:
            _mark_branch(axes, name, case[name], routes[-1])
    dashes = ["--" if case[name].closed is False else "-" for name, _, _ in layout.links]
    width = 1.0 if layout.detailed else 0.3
    axes.add_collection(
        LineCollection(routes, color=_INK, linewidth=width, linestyle=dashes or "-")
    )
    for bus in case.bus_names if layout.detailed else ():
        where = (layout.span[bus][0] - 0.4, layout.y(bus))
        axes.annotate(
            bus, where, xytext=(0, 4), textcoords="offset points", fontsize=8, weight="bold"
        )
        for x, name in zip(layout.slots[bus], layout.shunts[bus]):
            _mark_shunt(axes, name, case[name], x, layout.y(bus))
    axes.set(xlim=(-1.0, layout.width + 0.3), ylim=(-_ROW * rows + 0.2, 0.9))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _mark_branch(axes: Any, name: str, element: Any, route: list[tuple[float, float]]) -> None:
    start, end = max(pairwise(np.array(route)), key=lambda ends: np.hypot(*(ends[1] - ends[0])))
    x, y = (start + end) / 2
    style = {"color": _INK, "markerfacecolor": "white", "zorder": 4, "linestyle": ""}
    if element.kind in ("transformer", "multiwinding"):
        axes.plot([x, x], [y - 0.09, y + 0.09], marker="o", markersize=12, **style)
    elif element.kind == "breaker":
        style["markerfacecolor"] = "white" if element.closed is False else _INK
        axes.plot(x, y, marker="s", markersize=7, **style)
    elif element.kind != "line":
        axes.plot(x, y, marker="d", markersize=9, **style)
    # Readers name their branches after the buses, which are shown already.
    if not name.startswith(f"{element.kind}_"):
        axes.annotate(
            name, (x, y), xytext=(8, 0), textcoords="offset points", fontsize=7, va="center"
        )


def _mark_shunt(axes: Any, name: str, element: Any, x: float, y: float) -> None:
    colour, end = PALETTE[7] if element.closed is False else _INK, y - 0.55
    axes.plot([x, x], [y, end], color=colour, linewidth=1)
    if element.kind in _SYMBOLS:
        axes.plot(x, end, marker="o", markersize=15, color=colour, markerfacecolor="white")
        axes.text(
            x, end, _SYMBOLS[element.kind], ha="center", va="center", fontsize=8, color=colour
        )
    else:
        axes.plot(x, end, marker=_MARKERS.get(element.kind, "d"), markersize=9, color=colour)
    tilt = {"rotation": 25} if len(name) > 9 else {}
    axes.text(x, end - 0.24, name, ha="center", va="top", fontsize=6.5, color=colour, **tilt)
