"""Plots of sweeps: lines, maps and distributions."""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError, suggest
from ..store.sweep import Sweep
from ..store.units import labelled, unit_of
from .style import COLOUR_MAP, draw_limit, legend, new_figure, thin
from .sweep_view import MOST_LINES, View, best_kind, coordinates, is_numeric, value_text, view

KINDS = ("lines", "map", "distribution")


def plot_sweep(
    sweep: Sweep,
    measures: Sequence[str],
    x: str | None,
    kind: str | None,
    at: Mapping[str, Any],
    limit: float | None,
    title: str | None,
) -> Figure:
    if kind not in (None, *KINDS):
        raise InputError(f"there is no kind of plot {kind}", suggest(str(kind), KINDS))
    if not measures:
        raise InputError("the sweep has no measures", "Give it some.", sweep._place)
    most = len(sweep.axes) if kind == "distribution" else 2
    views = [view(sweep, measure, x, at, most) for measure in measures]
    kind = kind or best_kind(views[0])
    if kind == "map" and len(views[0].keys) < 2:
        raise InputError("a map needs a product of two varied keys", "Plot lines instead.")
    if kind == "lines" and not views[0].keys:
        raise InputError("lines need a key for their axis", "Name one with --x.")
    if title is None:
        title = sweep.title + ("" if sweep.complete else " (incomplete)")
    size = (9.0, 1.6 + 2.9 * len(measures))
    figure, axes = new_figure(len(measures), title=title, size=size, sharex=kind != "distribution")
    for panel, measure, shown in zip(axes, measures, views):
        label = fill(labelled(measure, sweep.units[measure]), 45)
        if kind == "distribution":
            _distribution(panel, shown, label, limit)
        elif kind == "map":
            _map(panel, shown, label, limit)
        else:
            _lines(panel, shown, label, limit, joined=not sweep.is_table)
        failed = f"{sweep.failed.sum()} of {sweep.status.size} failed" if sweep.failed.any() else ""
        panel.set_title("; ".join(filter(None, [shown.note, failed])), loc="left", fontsize=9)
    if kind != "distribution":
        axes[-1].set_xlabel(_key_label(views[0].keys[-1]))
    return figure


def _key_label(key: str) -> str:
    return labelled(key, unit_of(key))


def _lines(panel: Axes, shown: View, label: str, limit: float | None, joined: bool) -> None:
    axis, rows = shown.axes[-1], np.atleast_2d(shown.values)
    colours = matplotlib.colormaps[COLOUR_MAP](np.linspace(0, 0.9, len(rows)))
    joined = joined and is_numeric(axis)
    for k, row in enumerate(rows):
        style: dict[str, Any] = {"marker": "os^Dv<>P"[k % 8]} if len(axis) <= 40 else {}
        if not joined:
            style = {"marker": ".", "linestyle": "", "rasterized": len(axis) > 5000} | style
        if len(rows) > MOST_LINES:
            style |= {"color": colours[k], "linestyle": style.get("linestyle", "-")}
        # Of many lines, the legend names an even selection.
        if len(shown.keys) == 2 and (k % -(-len(rows) // 10) == 0 or k == len(rows) - 1):
            key = shown.keys[0]
            style["label"] = f"{key} = {value_text(key, shown.axes[0].tolist()[k])}"
        panel.plot(*(thin(axis, row) if joined else (coordinates(axis), row)), **style)
    if limit is not None:
        draw_limit(panel, limit)
    panel.set_ylabel(label)
    legend(panel)


def _map(panel: Axes, shown: View, label: str, limit: float | None) -> None:
    y, x = (axis if is_numeric(axis) else np.arange(len(axis)) for axis in shown.axes)
    values = np.ma.masked_invalid(shown.values)
    panel.grid(False)
    panel.set_facecolor("#d9d9d9")  # shows where a scenario has no value
    mesh = panel.pcolormesh(x, y, values, shading="nearest", rasterized=True)
    bar = panel.figure.colorbar(mesh, ax=panel, label=label, pad=0.02)
    for ticks, axis in zip((panel.yaxis, panel.xaxis), shown.axes):
        if not is_numeric(axis):
            ticks.set_ticks(np.arange(len(axis)), coordinates(axis))
    if limit is not None and values.count() and values.min() < limit < values.max():
        contour = panel.contour(x, y, values, [limit], colors="white", linestyles="--")
        panel.clabel(contour, fmt=lambda level: f"limit {level:g}", fontsize=8)
        bar.add_lines(contour)
    panel.set_ylabel(_key_label(shown.keys[0]))


def _distribution(panel: Axes, shown: View, label: str, limit: float | None) -> None:
    values = np.sort(shown.values[np.isfinite(shown.values)])
    if values.size:
        exceeding, levels = thin(100 * (1 - np.arange(values.size) / values.size), values)
        panel.step(np.append(levels, levels[-1]), np.append(exceeding, 0), where="pre")
        for percent, marker in ((50, "o"), (98, "s")):
            level = np.percentile(values, percent)
            panel.plot(level, 100 - percent, marker, label=f"{100 - percent} % exceed {level:.4g}")
    if limit is not None:
        draw_limit(panel, limit, vertical=True)
    panel.set_xlabel(label)
    panel.set_ylabel("Scenarios that reach it (%)")
    legend(panel)
