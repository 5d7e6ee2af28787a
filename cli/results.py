"""Commands that work on result files and recordings, without loading a solver."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, listing, warn
from .common import (
    CsvOption,
    JsonOption,
    OutOption,
    note,
    parse_value,
    print_json,
    print_table,
    printable,
    split_assignment,
)

if TYPE_CHECKING:
    from ..results.store.run import Run
    from ..results.store.sweep import Sweep

_MOST_COMPARED = 30

FileArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A result (.h5) or a recording (.cfg, .cff, .csv).")
]
SignalOption = Annotated[
    list[str] | None,
    typer.Option("--signal", metavar="GLOB", help="Signals, such as 'G1.*'. Repeatable."),
]
FromOption = Annotated[
    float | None, typer.Option("--from", metavar="S", help="Start of the window.")
]
ToOption = Annotated[float | None, typer.Option("--to", metavar="S", help="End of the window.")]
FrequencyOption = Annotated[
    float | None,
    typer.Option("--frequency", metavar="HZ", help="Nominal frequency, if the file lacks it."),
]
PrimaryOption = Annotated[
    bool, typer.Option("--primary", help="Convert a relay's secondary values to primary.")
]


def _open(path: Path, frequency: float | None = None, primary: bool = False) -> "Run | Sweep":
    from ..results.store.opening import open

    result = open(path, frequency_hz=frequency, primary=primary)
    if not result.complete:
        warn(f"{path} is incomplete: {result.reason}")
    if isinstance(doubts := result.doubts, list) and doubts:
        warn(f"{path} is suspect: {'; '.join(doubts)}")
    elif doubts:
        warn(f"{path} has suspect scenarios ({len(doubts)}), which tieline show lists")
    return result


def _open_run(path: Path, frequency: float | None = None, primary: bool = False) -> "Run":
    from ..results.store.opening import as_run

    return as_run(_open(path, frequency, primary))


def _check_window(*ends: float | None) -> None:
    if not all(end is None or math.isfinite(end) for end in ends):
        raise InputError("a time must be a finite number", "Give it in seconds.")


def _refuse(options: dict[str, Any], kind: str) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{listing(given)} cannot be used on {kind}", "Leave it out.")


def _announce(path: Path, as_json: bool) -> None:
    if as_json:
        print_json({"output": path})
    else:
        note(f"wrote {path}")


def export(
    file: FileArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="A .csv, .mat, .cfg or .cff file.")],
    signal: SignalOption = None,
    revision: Annotated[
        int | None, typer.Option(metavar="YEAR", help="COMTRADE: 1999 (default) or 2013.")
    ] = None,
    data: Annotated[
        str | None,
        typer.Option(metavar="TYPE", help="COMTRADE: ascii (default), binary, binary32, float32."),
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="COMTRADE: resample to this rate.")
    ] = None,
    frequency: FrequencyOption = None,
    primary: PrimaryOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a result as CSV, MAT or COMTRADE."""
    result = _open(file, frequency, primary)
    _announce(result.export(out, signal or (), revision=revision, data=data, rate_hz=rate), as_json)


def plot(
    file: FileArgument,
    items: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SIGNAL]...",
            help="Signals, patterns or expressions such as 'rms(island.va_kv)'; or further"
            " files to overlay.",
        ),
    ] = None,
    signal: SignalOption = None,
    out: OutOption = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT", help="Replaces the title.")] = None,
    label: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="Names each overlaid file in turn.")
    ] = None,
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="Sweep: the horizontal axis.")
    ] = None,
    kind: Annotated[
        str | None, typer.Option("--kind", metavar="KIND", help="Sweep: lines, map, distribution.")
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Sweep: fix a key. Repeatable.")
    ] = None,
    limit: Annotated[
        float | None, typer.Option(metavar="VALUE", help="Sweep: draw a limit.")
    ] = None,
    frequency: FrequencyOption = None,
    primary: PrimaryOption = False,
    as_json: JsonOption = False,
) -> None:
    """Plot runs or a sweep, in a window or to a PNG, SVG or PDF file."""
    from ..results.plots.style import has_window
    from ..results.store.opening import is_result_name
    from ..results.store.run import Run

    _check_window(from_s, to_s)
    result = _open(file, frequency, primary)
    others = [item for item in items or () if item not in result and is_result_name(item)]
    names = [item for item in items or () if item not in others] + (signal or [])
    if out is None and not has_window():
        out = file.with_name(f"{file.name.removesuffix('.h5')}.png")
        note("no window can be opened here, so the plot goes to a file")
    common: dict[str, Any] = {"out": out, "title": title, "show": out is None}
    if isinstance(result, Run):
        _refuse({"--x": x, "--kind": kind, "--at": at, "--limit": limit}, "a run")
        overlay = [_open_run(Path(other), frequency, primary) for other in others]
        result.plot(*names, overlay=overlay, labels=label, from_s=from_s, to_s=to_s, **common)
    else:
        _refuse({"--from": from_s, "--to": to_s, "a second file": others or label}, "a sweep")
        fixed = {k: parse_value(v) for k, v in (split_assignment(a, "--at") for a in at or ())}
        result.plot(*names, x=x, kind=kind, at=fixed, limit=limit, **common)
    if out:
        _announce(out, as_json)


def _list_functions(as_json: bool) -> None:
    from ..results.measures.functions import FUNCTIONS

    rows = [(f.usage(name), f.gives, f.summary) for name, f in FUNCTIONS.items()]
    if as_json:
        print_json(
            {n: dict(zip(("usage", "gives", "meaning"), r)) for n, r in zip(FUNCTIONS, rows)}
        )
        return
    rows = [row for row in rows if not row[0].startswith("ieee1459_")]
    rows.append(("ieee1459_s_e(...) and so on", "value", "One row of ieee1459."))
    print_table(["function", "gives", "meaning"], rows)
    note("G1.vabc_kv stands for three phases. Any function takes from_s= and to_s=.")


def print_statistics(sweep: "Sweep", names: list[str]) -> None:
    keys = ["unit", "min", "p2", "p50", "p98", "max"]
    statistics = sweep.statistics()
    rows = []
    for name in names:
        where = ", ".join(f"{k}={v}" for k, v in statistics[name].get("max_at", {}).items())
        rows.append([name, *(statistics[name].get(key) for key in keys), where])
    print_table(["measure", "unit", "min", "2 %", "median", "98 %", "max", "max at"], rows)


def _waveform_table(waves: dict[str, Any]) -> tuple[list[str], list[tuple]]:
    """A column for each waveform, over the time in which all have values."""
    from ..results.measures.waveform import aligned

    columns = aligned(*waves.values())
    arrays = [columns[0].time, *(column.values for column in columns)]
    return ["time", *waves], list(zip(*(array.tolist() for array in arrays)))


def _as_table(formula: Any, table: dict[str, Any], run: "Run") -> tuple[list[str], list[tuple]]:
    from ..results.measures.functions import FUNCTIONS
    from ..results.measures.ieee1459 import QUANTITIES

    if table.keys() != QUANTITIES.keys():
        return list(table), list(zip(*(column.tolist() for column in table.values())))
    units = [run.units[run._name(name)] for name in formula.signals]
    rows = [
        (name, value, FUNCTIONS[f"ieee1459_{name}"].unit(units), QUANTITIES[name][1])
        for name, value in table.items()
    ]
    if len(units) != 6:  # the arguments are expressions, whose units are not the signals'
        rows = [(name, value, "", meaning) for name, value, _, meaning in rows]
    return ["quantity", "value", "unit", "meaning"], rows


def measure(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="A result or a recording; omit it to list functions."),
    ] = None,
    expressions: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MEASURE]...", help="Such as 'min(rms(island.va_kv))'."),
    ] = None,
    more: Annotated[
        list[str] | None, typer.Option("--measure", metavar="MEASURE", help="One more measure.")
    ] = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    frequency: FrequencyOption = None,
    primary: PrimaryOption = False,
    csv: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """Measure a run or a recording, or summarise the measures of a sweep."""
    if file is None:
        return _list_functions(as_json)
    from ..results.measures.measures import formulas
    from ..results.store.run import Run
    from ..table import write_table

    _check_window(from_s, to_s)
    result, texts = _open(file, frequency, primary), (expressions or []) + (more or [])
    if not isinstance(result, Run):
        _refuse({"--from": from_s, "--to": to_s, "--csv": csv}, "a sweep")
        names, statistics = result.select(*texts), result.statistics()
        if as_json:
            return print_json({name: statistics[name] for name in names})
        return print_statistics(result, names)
    if not texts:
        remedy = "Give one such as 'peak(G1.torque_pu)'. tieline measure alone lists the functions."
        raise InputError("there is no measure to take", remedy)
    each = [formula for text in texts for formula in formulas(text)]
    found = {formula.label: formula.on(result, from_s, to_s) for formula in each}
    values = [(f.label, found[f.label], f.unit) for f in each if f.kind == "value"]
    for text in (text for text, value, _ in values if math.isnan(value)):
        warn(f"{text} has no value: what it looks for is absent in all or part of the window")
    tables = [(["measure", "value", "unit"], values)] if values else []
    waves = {f.label: found[f.label] for f in each if f.kind == "waveform"}
    tables += [_waveform_table(waves)] if waves else []
    titles = [""] * len(tables) + [f.label for f in each if f.kind == "table"]
    tables += [_as_table(f, found[f.label], result) for f in each if f.kind == "table"]
    if csv:
        if tables[1:]:
            raise InputError("one CSV file holds one table", "Ask for each in its own command.")
        write_table(csv, *tables[0])
        note(f"wrote {csv}")
    if as_json:
        print_json(
            found | {text: {"time": w.time, "values": w.values} for text, w in waves.items()}
        )
    elif not csv:
        for k, (header, rows) in enumerate(tables):
            print(end="\n" if k else "")
            if titles[k] and tables[1:]:
                print(printable(titles[k]))
            print_table(header, rows, digits=7)


def report(
    file: FileArgument,
    out: OutOption = None,
    signal: SignalOption = None,
    frequency: FrequencyOption = None,
    primary: PrimaryOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write one HTML page with plots that zoom, which works offline."""
    result = _open(file, frequency, primary)
    _announce(result.report(out or file.with_suffix(".html"), signal or ()), as_json)


def compare(
    file: FileArgument,
    reference: Annotated[
        Path, typer.Argument(metavar="REFERENCE", help="The result or recording to compare with.")
    ],
    signal: Annotated[
        list[str] | None,
        typer.Option(metavar="GLOB|OURS=THEIRS", help="Signals, or a pair of names. Repeatable."),
    ] = None,
    from_s: FromOption = None,
    to_s: ToOption = None,
    shift: Annotated[float, typer.Option(metavar="S", help="Added to the reference's time.")] = 0.0,
    out: Annotated[
        Path | None, typer.Option("--plot", "-o", metavar="FILE", help="Plot the worst signals.")
    ] = None,
    primary: PrimaryOption = False,
    csv: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give the error of each signal against another result or a recording."""
    from ..table import write_table

    _check_window(from_s, to_s, shift)
    run, other = _open_run(file, None, primary), _open_run(reference, None, primary)
    wanted: Any = signal or []
    if any("=" in item for item in wanted):
        wanted = {}
        for item in signal or ():
            ours, equals, theirs = (part.strip() for part in item.partition("="))
            wanted |= {ours: theirs} if equals else {name: name for name in run.select(item)}
    comparison = run.compare(other, wanted, from_s=from_s, to_s=to_s, shift_s=shift)
    if comparison.unmatched and not signal:
        note(f"{len(comparison.unmatched)} signals are not in {reference}, and are left out.")
    elif comparison.unmatched:
        warn(f"{reference} lacks {listing(comparison.unmatched)}")
    errors = {name: asdict(comparison.errors[name]) for name in comparison.worst()}
    header = ["signal", *next(iter(errors.values()))]
    rows = [[name, *error.values()] for name, error in errors.items()]
    if csv:
        write_table(csv, header, rows)
    if out:
        comparison.plot(out=out)
    if as_json:
        window = {"from_s": comparison.from_s, "to_s": comparison.to_s}
        print_json({**window, "errors": errors, "unmatched": comparison.unmatched})
    else:
        shown = rows
        if not signal and len(rows) > _MOST_COMPARED:
            names = comparison._unlike()[:_MOST_COMPARED]
            shown = [row for row in rows if row[0] in names]
        print_table(header, shown, digits=4)
        if len(shown) < len(rows):
            note(f"These differ most of {len(rows)} signals. --signal '*' lists them all.")


COMMANDS = [plot, measure, compare, export, report]
