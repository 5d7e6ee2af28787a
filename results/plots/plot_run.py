"""Plots of runs: panels by unit against time, or a spectrum."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle

from matplotlib.figure import Figure

from ...errors import InputError, warn
from ..measures.measures import Formula, formulas
from ..store.run import Run
from ..store.units import conversion, labelled
from .curves import Curve, panels, read_curves, resolve
from .overview import overview
from .style import DASHES, PALETTE, legend, mark_events, new_figure

_POINTS, _ALL_POINTS = 40_000, 2_000_000  # in one curve, and in the whole figure


def run_labels(runs: Sequence[Run]) -> list[str]:
    """Names that tell runs apart: their files, else their titles, else numbers."""
    for labels in (
        [run.path.name if run.path else "" for run in runs],
        [str(run.path or "") for run in runs],
        [run.title for run in runs],
    ):
        if all(labels) and len(set(labels)) == len(runs):
            return labels
    return [f"run {k + 1}" for k in range(len(runs))]


def _curves_of_each(
    runs: Sequence[Run], items: Sequence[str], from_s: float | None, to_s: float | None
) -> list[list[Curve]]:
    """Each run's curves. Overlaid runs may lack a signal, provided that one of them has it."""
    present: list[list[str]] = [[] for _ in runs]
    count = 0
    for item in items:
        errors = []
        for run, own in zip(runs, present):
            try:
                found = resolve(run, item)
                for formula in (each for each in found if isinstance(each, Formula)):
                    formula.bind(run)
            except InputError as error:
                errors.append(error)
            else:
                own.append(item)
                count += len(found)
        if len(errors) == len(runs):
            raise errors[0]
        for missing in errors:
            warn(f"{missing.place}: {missing.cause}")
    points = max(min(_POINTS, _ALL_POINTS // count), 2000)
    return [read_curves(run, own, from_s, to_s, points) for run, own in zip(runs, present)]


def _in_common_unit(curve: Curve, units: list[str]) -> Curve:
    """A curve in the first of `units` that it converts to, so that V lies over kV."""
    for unit in units:
        if unit and curve.unit and (factor := conversion(curve.unit, unit)):
            return replace(curve, unit=unit, values=curve.values * factor)
    units.append(curve.unit)
    return curve


def plot_runs(
    runs: Sequence[Run],
    items: Sequence[str],
    labels: Sequence[str] | None,
    from_s: float | None,
    to_s: float | None,
    title: str | None,
) -> Figure:
    labels = labels or run_labels(runs)
    if len(labels) != len(runs):
        raise InputError(f"{len(labels)} labels do not suit {len(runs)} runs", "Give one to each.")
    if title is None:
        title = runs[0].title + ("" if all(run.complete for run in runs) else " (incomplete)")
    if not items:
        items = overview(runs[0], most=6 if len(runs) == 1 else 3)
        items = [name for name in items if all(name in run for run in runs)] or items
    if not items:
        raise InputError("the run has no signals", "Record some.", runs[0]._place)
    if all(item.lstrip().lower().startswith(("spectrum(", "harmonics(")) for item in items):
        return _plot_spectra(runs, items, labels, from_s, to_s, title)
    units: list[str] = []
    owner: dict[int, int] = {}
    curves = []
    for k, own in enumerate(_curves_of_each(runs, items, from_s, to_s)):
        for curve in own:
            curves.append(_in_common_unit(curve, units) if len(runs) > 1 else curve)
            owner[id(curves[-1])] = k
    grouped = panels(curves)
    figure, axes = new_figure(len(grouped), title=title)
    for panel, (label, members) in zip(axes, grouped.items()):
        names = list(dict.fromkeys(curve.name.casefold() for curve in members))
        for curve in members:
            k = owner[id(curve)]
            if len(runs) == 1:
                panel.plot(curve.time, curve.values, label=_visible(curve.name))
                continue
            # The dash tells the run. The colour tells the signal, or the run too if it is alone.
            colour = names.index(curve.name.casefold()) if names[1:] else k
            panel.plot(
                curve.time,
                curve.values,
                color=PALETTE[colour % len(PALETTE)],
                linestyle=DASHES[k % len(DASHES)],
                label=_visible(f"{curve.name}, {labels[k]}"),
            )
        panel.set_ylabel(label)
        panel.margins(x=0)
        legend(panel)
    axes[-1].set_xlabel("Time (s)")
    figure.align_ylabels()
    mark_events(axes, [event for run in runs for event in run.events])
    return figure


def _visible(label: str) -> str:
    return f" {label}" if label.startswith("_") else label  # Matplotlib hides such labels


def _plot_spectra(
    runs: Sequence[Run],
    items: Sequence[str],
    labels: Sequence[str],
    from_s: float | None,
    to_s: float | None,
    title: str,
) -> Figure:
    each = [formula for item in items for formula in formulas(item)]
    figure, axes = new_figure(len(each), title=title)
    for panel, formula in zip(axes, each):
        item = formula.label
        largest = 0.0
        for run, label, colour in zip(runs, labels, cycle(PALETTE)):
            table = formula.on(run, from_s, to_s)
            frequency, size = table["frequency_hz"], table["rms"]
            name = f"{item}, {label}" if runs[1:] else item
            if "order" in table:
                panel.vlines(frequency, 0, size, colors=colour)
                panel.plot(frequency, size, "o", color=colour, label=name)
            else:
                panel.plot(frequency, size, color=colour, label=name)
            largest = max(largest, size.max())
        if largest > 0:
            panel.set_yscale("log")
            panel.set_ylim(1e-5 * largest, 2 * largest)
        panel.set_ylabel(labelled("RMS", formula.unit))
        legend(panel)
    axes[-1].set_xlabel("Frequency (Hz)")
    return figure
