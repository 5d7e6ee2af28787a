"""The HTML report of any run, recording or sweep."""

import json
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...output import check_writable
from ..store.result import Result
from ..store.run import Run
from ..store.sweep import Sweep
from ..store.units import labelled, unit_of
from .curves import Curve, panels, read_curves, resolve
from .overview import overview
from .page import Page, Trace
from .sweep_view import best_kind, coordinates, is_numeric, value_text, view
from .thinning import thin

_ALL_POINTS = 500_000  # keeps the page quick, and small enough to mail
_MOST_ELEMENTS = 12
_MOST_ROWS, _MOST_ERRORS = 500, 12
_LONGEST_CASE = 300_000


def write_report(result: Result, path: Path, items: Sequence[str]) -> Path:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is an HTML page", "End its name in .html.", str(path))
    check_writable(path)
    page = Page(result.title or (result.path.name if result.path else "tieline result"))
    if not result.complete:
        page.paragraph(f"This result is incomplete: {result.reason}", "bad")
    if isinstance(result, Run):
        _add_run(page, result, items)
    elif isinstance(result, Sweep):
        _add_sweep(page, result, result.select(*items))
    if result.settings or result.case_json:
        page.heading("Settings")
        texts = [v if isinstance(v, str) else json.dumps(v) for v in result.settings.values()]
        page.table(["Setting", "Value"], zip(result.settings, (text[:500] for text in texts)))
    if 0 < len(case := result.case_json) < _LONGEST_CASE:
        page.details("The case", json.dumps(json.loads(case), indent=2, ensure_ascii=False))
    return page.save(path)


def _extremes(curve: Curve) -> list:
    """Thinning keeps the extremes and the ends, so these are those of the whole signal."""
    values = curve.values
    if np.isnan(values).all():
        return [None] * 6
    low, high = np.nanargmin(values), np.nanargmax(values)
    return [values[0], values[low], curve.time[low], values[high], curve.time[high], values[-1]]


def _add_warnings(page: Page, result: Result) -> None:
    if warnings := result._warnings_in_words():
        page.heading("Warnings")
        page.bullets(warnings[:_MOST_ROWS])


def _add_check(page: Page, run: Run) -> None:
    if (check := run.check) is None:
        return
    page.heading("Check of the step and the start")
    page.bullets(check.sentences())
    rows = [
        (name, float(f"{100 * check.step_error[name]:.2g}"), check.step_error_at_s[name])
        for name in check.worst_first()
    ]
    page.table(["Signal", "Error from the step (% of peak)", "at (s)"], rows[:_MOST_ERRORS])
    if len(rows) > _MOST_ERRORS:
        every = (f"{error:10g} %  {name}" for name, error, _ in rows)
        page.details(f"The errors of all {len(rows)} signals", "\n".join(every))


def _add_run(page: Page, run: Run, items: Sequence[str]) -> None:
    start, end = run._span()
    step = f" at a step of {run.step_s * 1e6:g} µs" if run.step_s else ""
    page.paragraph(
        f"{len(run.signals)} signals from {start:g} s to {end:g} s: {run.samples:,} samples{step}."
    )
    if run.suspect:
        page.paragraph(f"This result is suspect: {'; '.join(run.doubts)}.", "bad")
    _add_warnings(page, run)
    _add_check(page, run)
    if run.events:
        page.heading("Events")
        rows = [(e.time_s, e.name, e.action, e.reason) for e in run.events[:_MOST_ROWS]]
        page.table(["Time (s)", "Event", "Action", "Cause"], rows)
        if len(run.events) > _MOST_ROWS:
            page.paragraph(f"These are the first of {len(run.events)} events.", "aside")
    if not (run.samples and run.signals):
        return
    chosen = items or overview(run, _MOST_ELEMENTS, zooms=True)
    count = sum(len(resolve(run, item)) for item in chosen)
    points = max(_ALL_POINTS // count, 1000)
    curves = read_curves(run, chosen, None, None, points)
    page.heading("Waveforms")
    advice = "Drag to zoom, double-click to return, and click a name to hide its curve."
    if run.samples > points:
        advice += f" Curves are thinned to about {points:,} points, with their peaks kept."
    if not items and count < len(run.signals):
        advice += f" These are {count} of the signals; --signal chooses others."
    page.paragraph(advice, "aside")
    for label, members in panels(curves).items():
        traces = [Trace(curve.name, curve.time, curve.values) for curve in members]
        page.chart(traces, "Time (s)", label, events=run.events, link="time")
    page.heading("Extremes")
    page.table(
        ["Signal", "Unit", "Initial", "Least", "at (s)", "Greatest", "at (s)", "Final"],
        [[curve.name, curve.unit, *_extremes(curve)] for curve in curves],
    )


def _scenario_text(scenario: dict) -> str:
    return ", ".join(f"{key} = {value_text(key, value)}" for key, value in scenario.items())


def _add_sweep(page: Page, sweep: Sweep, measures: list[str]) -> None:
    failed = int(sweep.failed.sum())
    page.paragraph(
        f"{sweep.status.size:,} scenarios over {', '.join(sweep.axes)}; {failed} failed."
    )
    if sweep.doubts:
        page.paragraph(
            f"{len(sweep.doubts):,} of the scenarios are suspect. Their measures are among those"
            " below; the reasons follow the plots.",
            "bad",
        )
    _add_warnings(page, sweep)
    statistics = sweep.statistics()
    for measure in measures:
        label, figures = labelled(measure, sweep.units[measure]), statistics[measure]
        page.heading(label)
        if not figures["count"]:
            page.paragraph("No scenario has a value.")
            continue
        page.bullets(
            [
                f"Greatest: {figures['max']:.6g}, at {_scenario_text(figures['max_at'])}.",
                f"Least: {figures['min']:.6g}, at {_scenario_text(figures['min_at'])}.",
                f"Median {figures['p50']:.6g}; 2 % of scenarios exceed {figures['p98']:.6g}.",
            ]
        )
        _add_sweep_chart(page, sweep, measure, label)
    if sweep.doubts:
        page.heading("Suspect scenarios")
        doubted = islice(sweep.doubts.items(), _MOST_ROWS)
        rows = [(_scenario_text(sweep.scenario(k)), "; ".join(doubts)) for k, doubts in doubted]
        page.table(["Scenario", "Reasons"], rows)
    if sweep.messages:
        page.heading("Failed scenarios")
        listed = islice(sweep.messages.items(), _MOST_ROWS)
        page.table(
            ["Scenario", "Cause"], [(_scenario_text(sweep.scenario(k)), m) for k, m in listed]
        )


def _add_sweep_chart(page: Page, sweep: Sweep, measure: str, label: str) -> None:
    shown = view(sweep, measure, None, {})
    kind = best_kind(shown)
    names = [labelled(key, unit_of(key)) for key in shown.keys]
    if kind == "distribution":
        values = np.sort(shown.values[np.isfinite(shown.values)])
        share, levels = thin(100 * (1 - np.arange(values.size) / values.size), values)
        page.chart([Trace(measure, levels, share)], label, "Scenarios that reach it (%)")
    elif kind == "map":
        y, x = map(coordinates, shown.axes)
        page.map(x, y, shown.values, names[1], names[0], label, shown.note)
    else:
        axis, legends = shown.axes[-1], [measure]
        if names[1:]:
            legends = [_scenario_text({shown.keys[0]: v}) for v in shown.axes[0].tolist()]
        traces = [
            Trace(name, *thin(axis, row), markers=len(axis) <= 60)
            if is_numeric(axis)
            else Trace(name, coordinates(axis), row, markers=True, line=False)
            for name, row in zip(legends, np.atleast_2d(shown.values))
        ]
        page.chart(traces, names[-1], label, caption=shown.note)
