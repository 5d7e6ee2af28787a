"""The voltage profile: each bus's voltages against its distance from the nearest source."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...models.core.parameters import letter
from ...results.plots.style import DASHES, PALETTE, deliver, draw_limit, legend, new_figure
from ...text import PathLike
from .flow import Flow

_MOST_MARKED = 150  # buses; beyond that, markers hide the lines
_MARKERS = "os^"


def _distances(flow: Flow) -> tuple[np.ndarray, np.ndarray, str]:
    """Each bus's distance, the bus before it on the way there, and the axis's label."""
    lengths: dict[tuple[int, int], float] = {}
    sources: list[int] = []
    for part in flow.solution.network.parts:
        ends = [terminal.buses.tolist() for terminal in part.terminals.values()]
        if part.references:
            sources += ends[0]
        for far in ends[1:] if part.group.members[0].closed is not False else ():
            for member, pair in zip(part.group.members, zip(ends[0], far)):
                lengths[pair] = getattr(member, "length_km", None) or 0.0
    measured, count = any(lengths.values()), len(flow.case.bus_names)
    weights = [km + 1e-12 if measured else 1.0 for km in lengths.values()]
    pairs = np.array(list(lengths), np.int32).reshape(-1, 2).T
    graph = csr_array((weights, tuple(pairs)), (count, count))
    distance, before, _ = dijkstra(graph, False, sources, True, min_only=True)
    return (
        distance,
        before,
        "Distance from the source (km)" if measured else "Branches from the source",
    )


def _draw(axes: Axes, x: np.ndarray, y: np.ndarray, before: np.ndarray, **style: Any) -> None:
    """A point for each bus that has a value, joined to the bus before it."""
    own = np.flatnonzero(np.isfinite(y))
    last = np.where(before[own] < 0, own, before[own])
    gaps = np.full(len(own), np.nan)
    ways = (np.column_stack([values[last], values[own], gaps]).ravel() for values in (x, y))
    axes.plot(*ways, markersize=3.5 * (len(x) <= _MOST_MARKED), **style)


def _split_phases(flow: Flow, series: dict[int, np.ndarray]) -> list[np.ndarray]:
    """Take out of `series` the buses with two opposite halves, which are no phases a and b."""
    angles = np.full((3, len(flow.case.bus_names)), np.nan)
    index = {name: k for k, name in enumerate(flow.case.bus_names)}
    for node in flow.nodes:
        if node.node <= 3 and node.v_pu > 0:
            angles[node.node - 1, index[node.bus]] = np.radians(node.angle_deg)
    split = (np.cos(angles[0] - angles[1]) < -0.95) & np.isnan(angles[2])
    if not split.any():
        return []
    halves = [np.where(split, series[c], np.nan) for c in (1, 2)]
    series[1][split] = series[2][split] = np.nan
    return halves


def plot_profile(flow: Flow, out: PathLike | None, show: bool) -> Figure:
    distance, before, label = _distances(flow)
    names = flow.case.bus_names
    index = {name: k for k, name in enumerate(names)}
    series: dict[int, np.ndarray] = {}
    for node in [n for n in flow.nodes if n.node <= 3 and n.v_pu > 0] + flow.neutrals:
        values = series.setdefault(node.node, np.full(len(names), np.nan))
        values[index[node.bus]] = node.v_pu if node.node <= 3 else node.v_volts
    halves = _split_phases(flow, series)
    phases, others = ([c for c in sorted(series) if (c <= 3) == own] for own in (True, False))

    def draw() -> Figure:
        figure, axes = new_figure(
            1 + bool(others), title=flow.case.title, size=(9.0, 6.0 if others else 4.5)
        )
        for k, half in enumerate(halves):
            name = "_" if k else "split-phase services"
            _draw(axes[0], distance, half, before, label=name, color=PALETTE[-1], ls="-", lw=0.5)
        for c in phases:
            name = "voltage" if flow.balanced else f"phase {letter(c)}"
            style = {"color": PALETTE[c - 1], "linestyle": DASHES[c - 1], "marker": _MARKERS[c - 1]}
            _draw(axes[0], distance, series[c], before, label=name, **style)
        if phases:
            sizes = np.array([series[c] for c in phases] + halves)
            for pick, rise in ((np.nanargmin, -11), (np.nanargmax, 5)):
                row, bus = np.unravel_index(pick(sizes), sizes.shape)
                point = (distance[bus], sizes[row, bus])
                side = "left" if distance[bus] <= np.median(distance) else "right"
                axes[0].annotate(
                    names[bus], point, (0, rise), textcoords="offset points", ha=side, size=8
                )
        for key, name in (("v_min_pu", "lower limit"), ("v_max_pu", "upper limit")):
            limits = {getattr(flow.case[bus], key) for bus in names} - {None}
            if len(limits) == 1:
                draw_limit(axes[0], limits.pop(), name)
        axes[0].set_ylabel("Voltage to earth (pu)")
        axes[0].margins(y=0.08)
        for c in others:
            name = "neutral" if c == 4 else f"conductor {c}"
            _draw(axes[1], distance, series[c], before, label=name, marker="o")
            axes[1].set_ylabel("Voltage to earth (V)")
        axes[-1].set_xlabel(label)
        for panel in axes:
            legend(panel)
        return figure

    return deliver(draw, out, show)
