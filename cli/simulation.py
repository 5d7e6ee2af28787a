"""`tieline run`."""

import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import (
    CaseArgument,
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
from .remarks import print_paragraphs, remarks_of, suspect_lines, warning_lines

_MOST_ROWS = 24  # of the summary on the terminal
_WORST_SHOWN = 5
_HEADLINES = ("torque_pu", "current_pu", "speed_pu", "v_pu")

ModeOption = Annotated[
    str | None, typer.Option("--mode", metavar="emt|phasor", help="Default: the case's.")
]
EndOption = Annotated[float | None, typer.Option("--t-end", metavar="S", help="When to stop.")]
StepOption = Annotated[float | None, typer.Option("--step", metavar="S", help="The time step.")]
EventOption = Annotated[
    list[str] | None,
    typer.Option(
        "--event", metavar="KEYS", help="Add an event: 'at_s=1, open=\"DJ1\"'. Repeatable."
    ),
]
RecordOption = Annotated[
    list[str] | None,
    typer.Option("--record", metavar="GLOB", help="Signals to keep, as in 'G1.*'. Repeatable."),
]
RecordStepOption = Annotated[
    float | None, typer.Option("--record-step", metavar="S", help="Time between samples.")
]
LoadsOption = Annotated[
    str | None,
    typer.Option(
        "--loads",
        metavar="LAW[,LAW]",
        help="What P and Q of imported loads become: impedance, current or power.",
    ),
]
FromStateOption = Annotated[
    Path | None, typer.Option("--from-state", metavar="FILE", help="Go on from a saved state.")
]


@contextmanager
def telling_of_partial(out: Path | None, resumable: bool = False) -> Iterator[None]:
    """On Ctrl-C, say where the work so far is."""
    try:
        yield
    except KeyboardInterrupt:
        if out is not None and Path(f"{out}.partial").exists():
            hint = " To go on, repeat the command with --resume." if resumable else ""
            note(f"What was finished is in {out}.partial.{hint}")
        raise


def parse_events(texts: list[str] | None) -> list[dict[str, Any]]:
    events = []
    for text in texts or ():
        table = text.strip() if text.strip().startswith("{") else f"{{{text}}}"
        try:
            events.append(tomllib.loads(f"event = {table}")["event"])
        except (ValueError, RecursionError):
            remedy = "Write it as in --event 'at_s=1, open=\"DJ1\"', with names in double quotes."
            raise InputError("this is not a TOML inline table", remedy, f"--event {text}") from None
    return events


def run_command(
    case: CaseArgument,
    mode: ModeOption = None,
    t_end: EndOption = None,
    step: StepOption = None,
    event: EventOption = None,
    record: RecordOption = None,
    record_step: RecordStepOption = None,
    loads: LoadsOption = None,
    out: OutOption = None,
    save_state: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the state at the end, to go on from.")
    ] = None,
    from_state: FromStateOption = None,
    check: Annotated[
        bool,
        typer.Option("--check", help="Estimate each signal's error from the step; test the start."),
    ] = False,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a case in time, or repeat the run that a result file holds."""
    events = parse_events(event)
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    from ..dyn.run import simulate

    with telling_of_partial(out), progress_bar("Running") as progress:
        run = simulate(
            loaded,
            mode=mode,
            t_end=t_end,
            step=step,
            record=record or None,
            record_step=record_step,
            events=events,
            loads=loads,
            out=out,
            save_state=save_state,
            from_state=from_state,
            check=check,
            progress=progress,
        )
    _summarise(run, loaded, bool(record), out, as_json)
    if save_state is not None and not as_json:
        note(f"Saved the state at {run.settings['t_end_s']:g} s in {save_state}.")


def _summarise(run: Any, case: Any, asked: bool, out: Path | None, as_json: bool) -> None:
    def is_headline(name: str) -> bool:
        owner, _, quantity = name.rpartition(".")
        kind = case[owner].kind if owner in case else ""
        return quantity in _HEADLINES and (kind == "bus" or f"{owner}.speed_pu" in run.units)

    names = [name for name in run.signals if asked or is_headline(name)] or run.signals
    if run.check and not as_json:  # the signals with the largest errors are shown too
        worst = run.check.worst_first()[:_WORST_SHOWN]
        names = list(dict.fromkeys([*names[: _MOST_ROWS - len(worst)], *worst, *names]))
    figures = {}
    for name in names if as_json else names[:_MOST_ROWS]:
        values = run[name]
        low, high = values.min(), values.max()
        figures[name] = {
            "min": low,
            "max": high,
            "peak": max(abs(low), abs(high)),
            "final": values[-1],
        }
    if as_json:
        events = [
            vars(event) if hasattr(event, "__dict__") else event._asdict() for event in run.events
        ]
        found = {**run.settings, "out": out, "events": events, "signals": figures}
        print_json(found | remarks_of(run))
        return
    for event in run.events[:_MOST_ROWS]:
        print(f"{event.time_s:10.6f} s  {event.name}: {event.action} ({event.reason})")
    rows = [[name, *own.values()] for name, own in figures.items()]
    header = ["signal", "min", "max", "peak", "final"]
    if run.step_error:
        header.append("step error, %")
        rows = [[*row, float(f"{100 * run.step_error[row[0]]:.2g}")] for row in rows]
    print_table(header, rows, digits=5)
    print_paragraphs(run.check.sentences() if run.check else [])
    print_paragraphs(warning_lines(run) + suspect_lines(run))
    count = f"{len(run.signals)} signal{'s' * (len(run.signals) != 1)}"
    note(f"Wrote {count} to {out}." if out else f"Add -o FILE.h5 to keep the {count}.")


COMMANDS = [run_command]
