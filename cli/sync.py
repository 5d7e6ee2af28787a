"""`tieline sync`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

from ..errors import InputError
from .common import (
    CaseArgument,
    DyrOption,
    JsonOption,
    ModelsOption,
    SetOption,
    SkipUnknownOption,
    load_case,
    note,
    parse_value,
    print_json,
    printable,
    progress_bar,
)
from .sweeping import SchedulerOption, WorkersOption

_WIDTH = 96


@contextmanager
def _steps() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a callback that names each step as it begins, with a bar while it runs."""
    with ExitStack() as bars:
        current: dict[str, Callable[[int, int], None]] = {}

        def progress(step: str, done: int, total: int) -> None:
            if step not in current:
                bars.close()
                note(step)
                current[step] = bars.enter_context(progress_bar(""))
            current[step](done, total)

        yield progress


def sync_command(
    case: CaseArgument,
    out: Annotated[
        Path | None,
        typer.Option("-o", "--out", metavar="DIR", help="The report's folder; default: CASE-sync."),
    ] = None,
    report: Annotated[bool, typer.Option(help="Write the folder, or only print.")] = True,
    x_over_r: Annotated[
        str | None, typer.Option(metavar="RATIOS", help="Choose the best of these, as 1,2,4,8.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Design the impedance through which an island may close at any angle.

    The case's [synchronisation] table sets the study; change it as in
    --set synchronisation.v_min_pu=0.9.
    """
    if out is not None and not report:
        raise InputError("-o and --no-report contradict each other", "Keep one of them.")
    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    if x_over_r is not None:
        ratios = [parse_value(ratio) for ratio in x_over_r.split(",")]
        loaded = loaded.set({"synchronisation.x_over_r": ratios})
    from ..dyn.synchronisation.result import REPORT
    from ..dyn.synchronisation.study import sync

    folder = (out or Path(f"{Path(case).stem}-sync")) if report else None
    with _steps() as progress:
        study = sync(loaded, out=folder, workers=workers, scheduler=scheduler, progress=progress)
    if as_json:
        print_json(study.to_dict() | {"report": folder and folder / REPORT})
        return
    for sentence in study.verdict:
        print(f"\n{fill(printable(sentence), _WIDTH)}", flush=True)
    if folder is not None:
        note(f"\nWrote {folder / REPORT}.")


COMMANDS = [sync_command]
