"""`tieline modes`, `tieline clearing-time` and `tieline contingency`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import (
    CaseArgument,
    CsvOption,
    DyrOption,
    JsonOption,
    ModelsOption,
    OutOption,
    SetOption,
    SkipUnknownOption,
    load_case,
    note,
    print_json,
    print_table,
    progress_bar,
)
from .remarks import print_paragraphs
from .simulation import (
    EndOption,
    EventOption,
    LoadsOption,
    StepOption,
    parse_events,
    telling_of_partial,
)
from .sweeping import ResumeOption, SchedulerOption, WorkersOption

StudyModeOption = Annotated[str, typer.Option("--mode", metavar="emt|phasor", help="How to run.")]
TopOption = Annotated[int, typer.Option("--top", metavar="N", min=1, help="Rows to print.")]


def _write_csv(path: Path | None, header: list[str], rows: list[list[Any]]) -> None:
    if path is not None:
        from ..table import write_table

        write_table(path, header, rows)


def _check(*paths: Path | None) -> None:
    from ..output import check_writable

    for path in filter(None, paths):
        check_writable(path)


def modes_command(
    case: CaseArgument,
    top: TopOption = 15,
    loads: LoadsOption = None,
    plot: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="Draw to a PNG, SVG or PDF file.")
    ] = None,
    csv: CsvOption = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Eigenvalues, damping, participation factors and mode shapes."""
    _check(plot, csv)
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    from ..dyn.stability.modes import modes

    found = modes(loaded, loads=loads)
    header = ["mode", "real", "imag", "frequency_hz", "damping", "mainly"]
    rows = [
        [k + 1, value.real, value.imag, found.frequency_hz[k], found.damping[k]]
        + [", ".join(list(found.participants(k, 0.3))[:3])]
        for k, value in enumerate(found.eigenvalues)
    ]
    _write_csv(csv, header, rows)
    if plot is not None:
        found.plot(plot)
    if as_json:
        each = [
            dict(zip(header[:5], row), participation=found.participants(k))
            | ({"shape": found.shape(k)} if k < top else {})
            for k, row in enumerate(rows)
        ]
        print_json({"states": len(found.states), "stable": found.stable, "modes": each})
        return
    print(
        f"{len(found.states)} states. The operating point is {'' if found.stable else 'un'}stable."
    )
    print_table(header, rows[:top], digits=4)


def clearing_time_command(
    case: CaseArgument,
    bus: Annotated[
        str | None,
        typer.Option("--bus", metavar="B", help="Fault here; default: the case's fault."),
    ] = None,
    phases: Annotated[str, typer.Option("--phases", help="Of the fault at --bus.")] = "abc",
    opened: Annotated[
        list[str] | None, typer.Option("--open", metavar="NAME", help="Opens as the fault clears.")
    ] = None,
    longest: Annotated[float, typer.Option(metavar="S", help="The longest time to try.")] = 1.0,
    tolerance: Annotated[float, typer.Option(metavar="S", help="How finely to find it.")] = 2e-4,
    mode: StudyModeOption = "phasor",
    t_end: EndOption = None,
    step: StepOption = None,
    event: EventOption = None,
    loads: LoadsOption = None,
    workers: WorkersOption = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """The longest that a fault may last with every machine kept in step."""
    events = parse_events(event)
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    from ..dyn.stability.clearing import clearing_time

    search: dict[str, Any] = {
        "bus": bus,
        "phases": phases,
        "open": opened or (),
        "longest": longest,
    }
    search |= {"tolerance": tolerance, "mode": mode, "t_end": t_end, "step": step, "loads": loads}
    with progress_bar("Searching") as progress:
        found = clearing_time(loaded, events=events, workers=workers, progress=progress, **search)
    if as_json:
        keys = ("fault", "critical_s", "stable_s", "unstable_s", "suspect", "doubts", "warnings")
        print_json({key: getattr(found, key) for key in keys})
        return
    if found.unstable_s is None:
        print(f"With {found.fault}, the machines stay in step for every time up to {longest:g} s.")
    elif found.stable_s is None:
        print(f"With {found.fault}, step is lost even if it clears in {found.unstable_s:.4f} s.")
    else:
        print(f"With {found.fault}, the critical clearing time is {found.stable_s:.4f} s.")
    if found.suspect:
        print_paragraphs([f"SUSPECT: {found.suspect_in_words()}."])


def contingency_command(
    case: CaseArgument,
    event: EventOption = None,
    listed: Annotated[
        Path | None,
        typer.Option(
            "--list", metavar="FILE.toml", help="Contingencies: each [[Name]] is an event."
        ),
    ] = None,
    fault_s: Annotated[
        float | None, typer.Option("--fault-s", metavar="S", help="Fault each outage's bus first.")
    ] = None,
    top: TopOption = 20,
    mode: StudyModeOption = "phasor",
    t_end: EndOption = None,
    step: StepOption = None,
    loads: LoadsOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    out: OutOption = None,
    resume: ResumeOption = False,
    csv: CsvOption = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Rank events, or every single outage, by severity."""
    _check(out, csv)
    given: Any = parse_events(event) or None
    if sum(option is not None for option in (given, listed, fault_s)) > 1:
        raise InputError("--event, --list and --fault-s exclude each other", "Give one of them.")
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    from ..cases.formats.toml_file import TomlFile
    from ..dyn.stability.contingencies import contingency

    if listed is not None:
        given = TomlFile(listed).data
        given = given["event"] if list(given) == ["event"] else given
    options: dict[str, Any] = {"mode": mode, "t_end": t_end, "step": step, "loads": loads}
    options |= {"scheduler": scheduler, "resume": resume}
    with telling_of_partial(out, resumable=True), progress_bar("Running") as progress:
        ranking = contingency(
            loaded, given, fault_s=fault_s, workers=workers, out=out, progress=progress, **options
        )
    header, rows = list(ranking.rows[0]), [list(row.values()) for row in ranking.rows]
    _write_csv(csv, header, rows)
    if as_json:
        remarks = {"suspect": ranking.suspect, "warnings": ranking.sweep.warnings}
        print_json({"contingencies": ranking.rows} | remarks)
        return
    print_table(header[:-1], [row[:-1] for row in rows[:top]], digits=4)
    if ranking.suspect:
        print_paragraphs([f"SUSPECT: {ranking.suspect} of {len(rows)} contingencies."])
    for row in ranking.rows[:top]:
        if row["message"]:
            note(f"{row['name']}: {row['message']}")
    if len(rows) > top:
        note(f"These are the worst {top} of {len(rows)}. --csv FILE gives all.")


COMMANDS = [modes_command, clearing_time_command, contingency_command]
