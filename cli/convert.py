"""The command that writes any case as TOML."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from .common import (
    CaseArgument,
    DyrOption,
    JsonOption,
    ModelsOption,
    SetOption,
    SkipUnknownOption,
    load_case,
    print_json,
    printable,
)


def convert(
    case: CaseArgument,
    out: Annotated[Path, typer.Argument(metavar="OUT.toml", help="The case file to write.")],
    dyr: DyrOption = None,
    models: ModelsOption = None,
    changes: SetOption = None,
    skip_unknown_models: SkipUnknownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a case of any format as one self-contained TOML file."""
    from ..cases.formats.writer import write_case

    loaded = load_case(case, dyr, models, changes, skip_unknown_models=skip_unknown_models)
    write_case(loaded, out)
    counts = Counter(element.kind for element in loaded.values())
    if as_json:
        print_json({"path": out, "elements": counts})
    else:
        print(printable(f"wrote {out}: " + ", ".join(f"{n} {kind}" for kind, n in counts.items())))


COMMANDS = [convert]
