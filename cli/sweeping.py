"""`tieline sweep`."""

import itertools
import math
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
from .simulation import (
    EndOption,
    EventOption,
    LoadsOption,
    ModeOption,
    RecordOption,
    RecordStepOption,
    StepOption,
    parse_events,
)

_MOST_ROWS = 40

WorkersOption = Annotated[
    int | None, typer.Option("--workers", metavar="N", help="Threads; default: one per core.")
]


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """Name.key=0,5,15 or Name.key=first:last:step, both ends included; or a mix."""
    key, items = split_assignment(text, "--vary")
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
        typer.Option(metavar="NAME.KEY=VALUES", help="0,5,15 or first:last:step. Repeatable."),
    ] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="FORMULA", help="As 'peak(G1.torque_pu)'. Repeatable."),
    ] = None,
    workers: WorkersOption = None,
    mode: ModeOption = None,
    t_end: EndOption = None,
    step: StepOption = None,
    event: EventOption = None,
    record: RecordOption = None,
    record_step: RecordStepOption = None,
    loads: LoadsOption = None,
    out: OutOption = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run every combination of some values, and keep measures of each."""
    axes, events = dict(map(parse_axis, vary or ())), parse_events(event)
    if len(axes) < len(vary or ()):
        raise InputError("a key is varied twice", "Give all its values at once, with commas.")
    if record:
        note("A sweep keeps its measures only, so --record has no effect.")
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    from ..dyn.sweeps import sweep

    with progress_bar("Sweeping") as progress:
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
            workers=workers,
            out=out,
            progress=progress,
        )
    _summarise(result, out, as_json)


def _summarise(result: Any, out: Any, as_json: bool) -> None:
    import numpy as np

    values = {text: result[text] for text in result.measures}
    size = result.status.size
    if as_json:
        head = {"scenarios": size, "failed": len(result.messages), "out": out, "axes": result.axes}
        print_json(head | {"measures": values})
    elif size <= _MOST_ROWS:
        rows = zip(itertools.product(*result.axes.values()), *(v.ravel() for v in values.values()))
        print_table([*result.axes, *values], ([*keys, *figures] for keys, *figures in rows))
    else:
        rows = []
        for text, own in values.items():
            known = own[~np.isnan(own)]
            rows.append([text, *(np.percentile(known, [0, 50, 100]) if len(known) else [None] * 3)])
        print_table([f"over {size} scenarios", "min", "median", "max"], rows)
    if not as_json:
        note(f"Wrote {out}." if out else "Add -o FILE.h5 to keep the results.")


COMMANDS = [sweep_command]
