"""The one-line diagram: bars, branches, symbols and names."""

from textwrap import fill
from typing import Any

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...results.plots.palette import PALETTE
from ...results.plots.style import legend, new_figure
from ..case import Case
from .diagram_layout import LETTERS, ROW, Layout, Route, is_named

_INCHES = 0.62  # of a column
_INK, _FAINT = PALETTE[2], PALETTE[7]
_SYMBOL = 0.55  # how far under its bar a symbol stands
_SYMBOLS = {"source": "~", "waveform": "~", "machine": "G", "generator": "G", "induction": "M"}
_SYMBOLS |= {"wind": "W", "inverter": "=", "converter": "=", "injection": "="}
_MARKERS = {"load": "v", "fault": "X"}


def draw(case: Case) -> Figure:
    layout = Layout(case)
    rows = max(layout.depth.values(), default=0) + 1
    size = (max(6.0, _INCHES * (layout.width + 3)), max(3.0, _INCHES * ROW * rows * 0.8 + 0.8))
    figure, (axes,) = new_figure(title=case.title, size=size if layout.detailed else (14.0, 9.0))
    axes.set_axis_off()
    axes.set(xlim=(-1.0, layout.width), ylim=(-ROW * rows + 0.2, 0.6), autoscale_on=False)
    _draw_bars(axes, case, layout)
    _draw_branches(axes, case, layout)
    if layout.detailed:
        for bus in case.bus_names:
            name = bus if len(bus) <= 24 else f"{bus[:23]}…"
            _write(
                axes, name, layout.label[bus] + 0.08, layout.y(bus) + 0.08, size=8, weight="bold"
            )
        for route in layout.routes:
            _mark_branch(axes, case, route)
        for name, x, y in layout.shunts:
            _mark_shunt(axes, name, case[name], x, y)
    else:
        summary = f"{len(case.bus_names):,} buses; the branches that close loops are grey"
        axes.set_title(summary, loc="left")
    legend(axes)
    return figure


def _draw_bars(axes: Any, case: Case, layout: Layout) -> None:
    levels: dict[str, list[Any]] = {}
    for bus in sorted(case.bus_names, key=lambda bus: -(case[bus].kv or 0)):
        (first, last), y = layout.span[bus], layout.y(bus)
        level = f"{case[bus].kv:.4g} kV" if case[bus].kv else "no voltage given"
        levels.setdefault(level, []).append([(first - 0.38, y), (last + 0.38, y)])
    for k, (level, bars) in enumerate(levels.items()):
        style = {"color": PALETTE[k % len(PALETTE)], "linewidth": 4 if layout.detailed else 1.5}
        axes.add_collection(LineCollection(bars, label=level, zorder=3, **style))


def _draw_branches(axes: Any, case: Case, layout: Layout) -> None:
    routes = layout.routes
    lines = LineCollection(
        [route.points for route in routes],
        colors=[_INK if route.in_tree or layout.detailed else "#888888aa" for route in routes],
        linestyles=["--" if case[route.name].closed is False else "-" for route in routes] or "-",
        linewidths=1.0 if layout.detailed else 0.3,
    )
    axes.add_collection(lines)


def _write(axes: Any, text: str, x: float, y: float, **style: Any) -> None:
    axes.text(x, y, text, **({"size": 6.5, "va": "bottom", "in_layout": False} | style))


def _folded(name: str) -> str:
    """A name in up to three lines as wide as a column, broken after an underscore if it can be."""
    lines = fill(name.replace("_", "_ "), LETTERS + 1, max_lines=3, placeholder="…")
    return lines.replace("_ ", "_")


def _mark_branch(axes: Any, case: Case, route: Route) -> None:
    element, (x, top) = case[route.name], route.points[0]
    y = top - _SYMBOL - 0.15
    style = {"color": _INK, "markerfacecolor": "white", "zorder": 4, "linestyle": ""}
    if element.kind in ("transformer", "multiwinding"):
        axes.plot([x, x], [y - 0.09, y + 0.09], marker="o", markersize=12, **style)
    elif element.kind == "breaker":
        style["markerfacecolor"] = "white" if element.closed is False else _INK
        axes.plot(x, y, marker="s", markersize=7, **style)
    elif element.kind != "line":
        axes.plot(x, y, marker="d", markersize=9, **style)
    if is_named(case, route.name):
        _write(axes, _folded(route.name), x + 0.2, y, va="center")


def _mark_shunt(axes: Any, name: str, element: Any, x: float, y: float) -> None:
    colour, end = _FAINT if element.closed is False else _INK, y - _SYMBOL
    line = {"color": colour, "linewidth": 1, "linestyle": "-"}
    axes.plot([x, x], [y, end], **line | {"linestyle": "--" if element.closed is False else "-"})
    if element.kind in _SYMBOLS:
        axes.plot(x, end, marker="o", markersize=15, markerfacecolor="white", **line)
        _write(axes, _SYMBOLS[element.kind], x, end, ha="center", va="center", size=8, color=colour)
    elif element.kind == "capacitor":
        axes.hlines([end, end - 0.1], x - 0.16, x + 0.16, colors=colour, linewidths=1.6)
    else:
        axes.plot(x, end, marker=_MARKERS.get(element.kind, "d"), markersize=9, **line)
    _write(axes, _folded(name), x, end - 0.26, ha="center", va="top", color=colour)
