"""`tieline show`: what is in a case, a result or a recording."""

import re
from collections import Counter
from dataclasses import asdict
from itertools import zip_longest
from pathlib import Path
from textwrap import wrap
from typing import Annotated, Any

import typer

from ..errors import InputError, listing, warn
from .common import (
    DyrOption,
    JsonOption,
    ModelsOption,
    SetOption,
    SkipUnknownOption,
    load_case,
    note,
    print_json,
    print_table,
    printable,
)
from .remarks import print_paragraphs, remarks_of, suspect_lines, warning_lines

_RESULT_SUFFIXES = (".h5", ".hdf5", ".partial", ".old", ".cfg", ".cff", ".dat", ".csv", ".tsv")
_MOST_ROWS, _MOST_ERRORS = 60, 12


def show_command(
    target: Annotated[
        str, typer.Argument(metavar="CASE|FILE", help="A case, a result or a recording.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--plot", "-o", metavar="FILE", help="Draw a case's one-line diagram here."),
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Shorten no list.")] = False,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """List a case's elements and islands, or a result's signals, events and warnings."""
    most = None if everything else _MOST_ROWS
    if Path(target).suffix.lower() not in _RESULT_SUFFIXES:
        case = load_case(target, dyr, models, changes, skip_unknown_models=skip_unknown_models)
        _show_case(case, out, most, as_json)
        return
    if out or dyr or changes:
        raise InputError(
            "--plot, --dyr and --set are for a case", "To draw a result, use tieline plot."
        )
    from ..results.store.opening import open as open_result

    result = open_result(target)
    if not result.complete:
        warn(f"{target} is incomplete: {result.reason}")
    about = {"title": result.title, "frequency_hz": result.frequency_hz}
    about |= {"complete": result.complete, "settings": result.settings} | remarks_of(result)
    (_show_sweep if hasattr(result, "axes") else _show_run)(result, about, most, as_json)


def _print_some(header: list[str], rows: list[list[Any]], most: int | None) -> None:
    if rows:
        print()
        print_table(header, rows[:most])
    if most is not None and len(rows) > most:
        print(f"... and {len(rows) - most} more, which --all lists")


def _print_about(about: dict[str, Any], summary: str) -> None:
    plain = {k: v for k, v in about["settings"].items() if not isinstance(v, dict | list)}
    settings = ", ".join(f"{key} = {value}" for key, value in plain.items())
    print(printable("\n".join(filter(None, [about["title"], summary, settings]))))


def _show_run(run: Any, about: dict[str, Any], most: int | None, as_json: bool) -> None:
    events = [asdict(event) for event in run.events]
    if as_json:
        print_json(about | {"samples": run.samples, "signals": run.units, "events": events})
        return
    span = "from {:g} s to {:g} s".format(*run._span())
    _print_about(about, f"{len(run.units)} signals of {run.samples} samples, {span}")
    print_paragraphs(suspect_lines(run, most) + warning_lines(run, most))
    if run.check:
        print_paragraphs(run.check.sentences())
        errors, times = run.check.step_error, run.check.step_error_at_s
        rows = [[n, float(f"{100 * errors[n]:.2g}"), times[n]] for n in run.check.worst_first()]
        _print_some(["signal", "step error, %", "at_s"], rows, most and _MOST_ERRORS)
    _print_some(["time_s", "event", "action", "reason"], [list(e.values()) for e in events], most)
    if most is None or len(run.units) <= most:
        _print_some(["signal", "unit"], [list(pair) for pair in run.units.items()], None)
    else:
        _print_some(["of", "signals"], _by_element(run.signals), most)
        note("vabc_kv is va_kv, vb_kv and vc_kv. --all lists each signal with its unit.")


def _by_element(signals: list[str]) -> list[list[Any]]:
    """Rows of elements that have the same signals, with each three phases under one name."""
    own: dict[str, list[str]] = {}
    for name in signals:
        element, _, quantity = name.rpartition(".")
        own.setdefault(element, []).append(quantity)
    alike: dict[str, list[str]] = {}
    for element, quantities in own.items():
        short = []
        for quantity in quantities:
            match = re.fullmatch(r"([vi])[abc](_\w+)", quantity)
            if match and all(f"{match[1]}{phase}{match[2]}" in quantities for phase in "abc"):
                quantity = f"{match[1]}abc{match[2]}"
            short.append(quantity)
        alike.setdefault(" ".join(dict.fromkeys(short)), []).append(element)
    return [
        list(row)
        for text, elements in alike.items()
        for row in zip_longest(wrap(listing(elements, 12), 30), wrap(text, 66), fillvalue="")
    ]


def _show_sweep(sweep: Any, about: dict[str, Any], most: int | None, as_json: bool) -> None:
    if as_json:
        own = {"scenarios": sweep.status.size, "axes": sweep.axes, "measures": sweep.units}
        print_json(about | own | {"failures": sweep.messages})
        return
    _print_about(about, f"{sweep.status.size} scenarios, of which {len(sweep.messages)} failed")
    print_paragraphs(suspect_lines(sweep, most) + warning_lines(sweep, most))
    axes = [
        [key, len(values), listing(values[:9].tolist(), 5)] for key, values in sweep.axes.items()
    ]
    for row, values in zip(axes, sweep.axes.values()):
        row[2] = row[2] if len(values) <= 5 else f"{values[0]} to {values[-1]}"
    _print_some(["varied", "count", "values"], axes, most)
    _print_some(["measure", "unit"], [list(pair) for pair in sweep.units.items()], most)
    _print_some(["scenario", "failure"], [list(pair) for pair in sweep.messages.items()], most)


def _show_case(case: Any, out: Path | None, most: int | None, as_json: bool) -> None:
    from ..cases.outline import connections, islands_of

    if out is not None:
        case.diagram(out)
        note(f"Wrote {out}.")
    placed, islands = connections(case), islands_of(case)
    counts = Counter(element.kind for element in case.values())
    rows: list[list[Any]] = [
        [name, own.kind, _models_of(own), placed.get(name, []), own.closed is not False]
        for name, own in case.items()
        if own.kind not in ("bus", "event")
    ]
    events = [[name, _trigger(own), own.describe()] for name, own in case.events.items()]
    if as_json:
        keys = ("kind", "models", "buses", "closed")
        print_json(
            {"title": case.title, "frequency_hz": case.frequency_hz, "counts": counts}
            | {"buses": {name: case[name].kv for name in case.bus_names}}
            | {"elements": {name: dict(zip(keys, own)) for name, *own in rows}}
            | {"islands": [island._asdict() for island in islands]}
            | {"events": {name: {"trigger": when, "action": what} for name, when, what in events}}
        )
        return
    kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items())
    print(printable("\n".join(filter(None, [case.title, f"{case.frequency_hz:g} Hz: {kinds}"]))))
    table = [[n, k, " - ".join(b), "" if on else "open", " ".join(m)] for n, k, m, b, on in rows]
    _print_some(["element", "kind", "buses", "state", "models"], table, most)
    table = [[listing(own.references) or "none: dead", listing(own.buses)] for own in islands]
    _print_some(["island's reference", "buses"], table, most)
    _print_some(["event", "trigger", "action"], events, most)
    if out is None:
        note("Add --plot FILE.png for the one-line diagram.")


def _models_of(element: Any) -> list[str]:
    parts = [element, *vars(element).values()]
    parts += [item for own in parts if isinstance(own, tuple) for item in own]
    return [type(own).__name__ for own in parts if getattr(own, "family", "")]


def _trigger(event: Any) -> str:
    keys = event.given("at_s", "when", "for_s", "after", "delay_s")
    text = ", ".join(f"{key} = {getattr(event, key)}" for key in keys)
    return text if event.enabled else f"{text} (disabled)"


COMMANDS = [show_command]
