"""`tieline sweep`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..limits import check_limit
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
    parse_value,
    print_json,
    print_table,
    progress_bar,
    split_assignment,
)
from .remarks import print_paragraphs, remarks_of, suspect_lines, warning_lines
from .simulation import (
    EndOption,
    EventOption,
    FromStateOption,
    LoadsOption,
    ModeOption,
    RecordOption,
    RecordStepOption,
    StepOption,
    parse_events,
    telling_of_partial,
)

_MOST_ROWS = 40
_PERCENTS = {"min": 0, "2 %": 2, "median": 50, "98 %": 98, "max": 100}

WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Threads; default: one per core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on a Dask cluster.")
]
ResumeOption = Annotated[
    bool, typer.Option("--resume", help="Go on with the interrupted work in the file of -o.")
]


def parse_axis(text: str) -> tuple[str, Any]:
    """Name.key=0,5,15, or first:last:step with both ends, or a mix; or a distribution."""
    key, items = split_assignment(text, "--vary")
    if items.endswith(")") and items.partition("(")[0].strip().isalpha():
        return key, items
    values: list[Any] = []
    for item in items.split(","):
        parts = [parse_value(part) for part in item.split(":")]
        if len(parts) == 1:
            values += parts
            continue
        numbers = all(type(part) in (int, float) and math.isfinite(part) for part in parts)
        if len(parts) != 3 or not numbers or parts[2] == 0 or (parts[1] - parts[0]) * parts[2] < 0:
            remedy = "A range is first:last:step, and its step leads from first to last."
            raise InputError(f"{item} is not a range", remedy, f"--vary {text}")
        first, last, step = parts
        check_limit("scenarios", (last - first) / step, f"--vary {text}")
        count = math.floor((last - first) / step + 1e-9) + 1
        digits = 12 - math.floor(math.log10(max(abs(first), abs(last), abs(step))))
        values += [round(first + k * step, digits) for k in range(count)]
    return key, values


def sweep_command(
    case: CaseArgument,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME.KEY=VALUES",
            help="0,5,15 or first:last:step or 'normal(0,1)'. Repeatable.",
        ),
    ] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="FORMULA", help="As 'peak(G1.torque_pu)'. Repeatable."),
    ] = None,
    scenarios: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="A row per scenario, a column per key.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="From the distributions; default: 200.")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Of the draws; default: 0.")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    mode: ModeOption = None,
    t_end: EndOption = None,
    step: StepOption = None,
    event: EventOption = None,
    record: RecordOption = None,
    record_step: RecordStepOption = None,
    loads: LoadsOption = None,
    from_state: FromStateOption = None,
    out: OutOption = None,
    resume: ResumeOption = False,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run combinations of values, a table or random draws, and keep measures of each."""
    axes, events = dict(map(parse_axis, vary or ())), parse_events(event)
    if len(axes) < len(vary or ()):
        raise InputError("a key is varied twice", "Give all its values at once, with commas.")
    if record:
        note("A sweep keeps its measures only, so --record has no effect.")
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    from ..dyn.sweeps.sweeps import sweep

    with telling_of_partial(out, resumable=True), progress_bar("Sweeping") as progress:
        result = sweep(
            loaded,
            axes,
            measure or (),
            mode=mode,
            t_end=t_end,
            step=step,
            record_step=record_step,
            events=events,
            loads=loads,
            scenarios=scenarios,
            draws=draws,
            seed=seed,
            from_state=from_state,
            workers=workers,
            scheduler=scheduler,
            resume=resume,
            out=out,
            progress=progress,
        )
    drawn = [key for key, values in axes.items() if isinstance(values, str)]
    if as_json:
        head = {"scenarios": result.status.size, "failed": int(result.failed.sum()), "out": out}
        head |= remarks_of(result)
        measures = {text: result[text] for text in result.measures}
        print_json(
            head | {"axes": result.axes, "measures": measures, "statistics": result.statistics()}
        )
        return
    if not drawn and result.status.size <= _MOST_ROWS:
        header = [*result.axes, *result.measures]
        rows = [
            [*result.scenario(k).values(), *(result[text].flat[k] for text in result.measures)]
            for k in range(result.status.size)
        ]
        if result.doubts:
            header.append("")
            rows = [[*row, "suspect" * (k in result.doubts)] for k, row in enumerate(rows)]
        print_table(header, rows)
    else:
        _print_statistics(result, drawn)
    print_paragraphs(warning_lines(result) + suspect_lines(result))
    note(f"Wrote {out}." if out else "Add -o FILE.h5 to keep the results.")


def _print_statistics(result: Any, drawn: list[str]) -> None:
    """Of each measure; where a few variants have each met the same draws, of each variant."""
    import numpy as np

    size = result.status.size
    count = result.settings.get("draws", size)
    count = count if size // count * len(result.measures) <= _MOST_ROWS else size
    keys = [key for key in result.axes if key not in drawn] if count < size else []
    rows = []
    for text in result.measures:
        for k, values in enumerate(result[text].reshape(-1, count)):
            known, variant = values[np.isfinite(values)], result.scenario(k * count)
            figures = [None] * (len(_PERCENTS) + 2)
            if len(known):
                figures = [
                    *np.percentile(known, list(_PERCENTS.values())),
                    known.mean(),
                    known.std(),
                ]
            rows.append([text, *(variant[key] for key in keys), *figures])
    print_table([f"over {count} scenarios", *keys, *_PERCENTS, "mean", "std"], rows, digits=5)


COMMANDS = [sweep_command]
