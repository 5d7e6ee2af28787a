"""The `tieline` command: its sub-commands, and how warnings and errors reach the user.

Each family of commands is a module of this package that lists its functions in `COMMANDS`. A
function `clearing_time` or `clearing_time_command` becomes `tieline clearing-time`, and its
docstring is the help. Such a module imports the library inside its functions only.
"""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from .. import __version__
from ..errors import TielineError, TielineWarning
from .common import note

FAMILIES = [
    "simulation",
    "sweeping",
    "stability",
    "sync",
    "flow",
    "convert",
    "opf",
    "fault",
    "harmonics",
    "capacitors",
    "show",
    "results",
    "catalogue",
]

INTERRUPTED = 130  # the shell's code for Ctrl-C


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tieline {__version__}")
        raise typer.Exit


def _tieline(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Power-system transient studies: power flow, EMT and phasor runs from one case."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # plain help spares the import of rich
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_tieline)
    for family in FAMILIES:
        for command in import_module(f".{family}", __package__).COMMANDS:
            app.command(command.__name__.removesuffix("_command").replace("_", "-"))(command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command line and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", TielineWarning)
            warnings.showwarning = _show_warning
            # Windows shells pass globs such as G1.* through, and they name signals, not files.
            build_app()(arguments, prog_name="tieline", windows_expand_args=False)
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            note("interrupted")
        return int(stop.code or 0)
    except KeyboardInterrupt:
        note("interrupted")
        return INTERRUPTED
    except TielineError as error:
        note(f"error: {error}")
        return error.exit_code
    except MemoryError:
        note("error: out of memory\n  Record fewer signals, or write the result to a file.")
        return 1
    except Exception as error:
        if os.environ.get("TIELINE_DEBUG"):
            raise
        note(
            f"error: tieline failed unexpectedly: {type(error).__name__}: {error}\n"
            "  Please report this, with the details that TIELINE_DEBUG=1 prints."
        )
        return 1
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a console's code page may lack a name's letters
    code = run()
    if code == INTERRUPTED:  # files are closed; a tidy exit is slow, and a thread may be compiling
        sys.stdout.flush()
        os._exit(code)
    sys.exit(code)
