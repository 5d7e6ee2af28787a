"""What the commands share: options, loading a case, and printing.

Results go to standard output; progress, warnings and errors go to standard error. This module
imports nothing heavy, so that `--help` is quick.
"""

import json
import math
import sys
import time
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError

if TYPE_CHECKING:
    from ..cases.case import Case

_PATIENCE_S = 0.25  # work shorter than this shows no bar

# Write an option as `dyr: DyrOption = None`, `as_json: JsonOption = False` and so on.
CaseArgument = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or the name of a bundled case.")
]
DyrOption = Annotated[
    Path | None, typer.Option("--dyr", metavar="FILE", help="PSS/E dynamic data for the network.")
]
ModelsOption = Annotated[
    list[Path] | None,
    typer.Option("--models", metavar="FILE.py", help="A Python file of your own models."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME.KEY=VALUE", help="Change a value of the case. Repeatable."),
]
SkipUnknownOption = Annotated[
    bool, typer.Option("--skip-unknown-models", help="Run without DYR models that are unknown.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
OutOption = Annotated[
    Path | None, typer.Option("-o", "--out", metavar="PATH", help="Where to write the output.")
]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw it to a PNG, SVG or PDF file.")
]
CsvOption = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Write the table as CSV.")
]


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it is that, a number such as .5, else text."""
    text = text.strip()
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    except (ValueError, RecursionError):
        pass
    try:
        return float(text) if "." in text else text
    except ValueError:
        return text


def split_assignment(text: str, option: str = "--set") -> tuple[str, str]:
    """The two sides of `Name.key=value`."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        remedy = f"Write it as in {option} Zs.z_ohm=5."
        raise InputError("expected Name.key=value", remedy, f"{option} {text}")
    return key, value


def load_case(
    case: str,
    dyr: Path | None = None,
    models: Sequence[Path] | None = None,
    changes: Sequence[str] | None = None,
    **options: Any,
) -> "Case":
    """The case that CASE, --dyr, --models and --set describe. `options` go to `tieline.load`."""
    values = {
        key: None if value.lower() == "none" else parse_value(value)
        for key, value in map(split_assignment, changes or ())
    }
    from ..cases.loading import load

    loaded = load(case, dyr=dyr, models=list(models or ()), **options)
    return loaded.set(values) if values else loaded


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def print_json(content: Mapping[str, Any]) -> None:
    """Print one JSON object. Arrays become lists, paths text, and NaN and infinity null."""
    print(json.dumps(_plain(content), indent=2, allow_nan=False, default=str))


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would act on."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]], digits: int = 6) -> None:
    """Print aligned columns: numbers to the right with `digits` figures, text to the left."""
    values = [_plain(list(row)) for row in rows]
    numeric = [
        all(isinstance(row[k], int | float | None) for row in values) for k in range(len(header))
    ]

    def shown(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.{digits}g}"
        return "-" if value is None else printable(str(value))

    lines = [[shown(value) for value in row] for row in [list(header), *values]]
    widths = [max(map(len, column)) for column in zip(*lines)]
    for line in lines:
        cells = [c.rjust(w) if right else c.ljust(w) for c, w, right in zip(line, widths, numeric)]
        print("  ".join(cells).rstrip())


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(printable(message), file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a `progress(done, total)` callback that draws a bar on a terminal.

    The bar appears only once the work has taken a moment, and is gone when it ends.
    """
    start = time.monotonic()
    on_terminal = sys.stderr.isatty()
    bar: Any = None

    def progress(done: int, total: int) -> None:
        nonlocal bar
        if bar is None:
            if not on_terminal or done >= total or time.monotonic() - start < _PATIENCE_S:
                return
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            bar.add_task(escape(label), total=total, completed=done)
            bar.start()
        bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        yield progress
    finally:
        if bar is not None:
            bar.stop()
