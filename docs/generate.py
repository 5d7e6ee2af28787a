"""Writes the pages that come from the code: the reference, the commands and the Python API."""

import inspect
from pathlib import Path

import typer.main

import tieline
from tieline.cases.settings import Header, tables
from tieline.cli.app import build_app
from tieline.models.core import description
from tieline.models.core.element import Branch, Element
from tieline.models.core.parameters import Model
from tieline.models.loads.star import Star
from tieline.models.machines.machine import SynchronousMachine
from tieline.models.sources.generator import Generator

NOTE = "<!-- Written by docs/generate.py. -->"
SHARED = {Element: "every element", Star: "elements on one bus", Branch: "branches"}
SHARED |= {Generator: "generating units", SynchronousMachine: "synchronous machines"}


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    lines = [header, ["---"] * len(header), *rows]
    return ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in lines]


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("tieline.")


def _section(name: str, cls: type, about: str, seen: set[type]) -> list[str]:
    bases = [base for base in SHARED if issubclass(cls, base) and base is not cls]
    inherited = {key for base in bases for key in description.keys(base)}
    lines = [f"### {name}", "", *([about, ""] if about else [])]
    if len(bases) > 1:
        shared = SHARED[bases[-1]]
        lines += [f"It has the keys of [{shared}](#{shared.replace(' ', '-')}) too.", ""]
    rows = [[f"`{k.name}`", *k[1:]] for k in description.keys(cls) if k not in inherited]
    lines += [*_table(["Key", "Unit", "Default", "Meaning"], rows), ""] if rows else []
    if cls not in SHARED and (signals := description.signals(cls)):
        lines += [f"Signals: {', '.join(f'`{signal}`' for signal in signals)}.", ""]
    for key, inner in description.tables_of(cls).items():
        if inner not in seen and not (issubclass(inner, Model) and inner.family):
            seen.add(inner)
            lines += _section(f"{name}.{key}", inner, description.explanation(inner), seen)
    return lines


def reference() -> str:
    seen: set[type] = set()
    lines = ["# Reference of elements and models", "", NOTE, ""]
    lines += ["`tieline models NAME` prints the same for one of them.", "", "## Settings", ""]
    for name, cls in {"top of the file": Header, **dict(sorted(tables().items()))}.items():
        lines += _section(name, cls, description.explanation(cls), seen)
    lines += ["## Shared keys", ""]
    for cls, name in SHARED.items():
        lines += _section(name, cls, "", seen)
    for family, members in description.everything().items():
        lines += [f"## {family.capitalize()}{'s' if family == 'element' else ' models'}", ""]
        for name, cls in members.items():
            if _is_ours(cls):
                lines += _section(name, cls, description.explanation(cls), seen)
    return "\n".join(lines)


def commands() -> str:
    lines = ["# Commands", "", NOTE, ""]
    lines += [
        "`CASE` is a path or the name of a bundled case. `--json` prints one JSON object on",
        "standard output; progress and warnings go to standard error. The exit code is 0 for",
        "success, 2 for bad input, 3 for no solution and 130 after Ctrl-C. Each command is also",
        "one [Python call](api.md).",
        "",
    ]
    for name, command in typer.main.get_command(build_app()).commands.items():
        arguments = [
            p.metavar or p.name.upper() for p in command.params if not p.opts[0].startswith("-")
        ]
        lines += [f"## {' '.join([name, *arguments])}", "", inspect.cleandoc(command.help), ""]
        rows = [
            [f"`{' '.join(filter(None, [', '.join(p.opts), p.metavar]))}`", p.help or ""]
            for p in command.params
            if p.opts[0].startswith("-")
        ]
        lines += [*_table(["Option", "Meaning"], rows), ""]
    return "\n".join(lines)


def _signature(name: str, function: object) -> str:
    own = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for p in own.parameters.values() if p.name != "self"]
    return f"{name}{own.replace(parameters=kept, return_annotation=own.empty)}"


def _members(cls: type) -> list[list[str]]:
    rows = []
    for name, member in inspect.getmembers_static(cls):
        function = getattr(member, "fget", None) or getattr(member, "func", None) or member
        if not name.startswith("_") and inspect.isfunction(function) and _is_ours(function):
            shown = _signature(name, function) if function is member else name
            rows.append([f"`{shown}`", " ".join((inspect.getdoc(function) or "").split())])
    return [row for row in rows if row[1] or "(" not in row[0]]


def _returned(thing: object) -> type | None:
    """The class of a function's result, unless that has a section of its own."""
    own = getattr(thing, "__annotations__", {}).get("return")
    own = getattr(thing, "__globals__", {}).get(own) if isinstance(own, str) else own
    shown = inspect.isclass(own) and _is_ours(own) and own.__name__ not in tieline.__all__
    return own if shown else None


def api() -> str:
    lines = ["# Python API", "", NOTE, ""]
    lines += [
        "These names, the members listed for them or for what they return, and `tieline.blocks`",
        "([own models](own-models.md)) are public, and are kept in later releases. Wherever a",
        "`case` is asked for, a path, a bundled case's name or nested dictionaries will do.",
        "",
    ]
    for name in sorted(tieline.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(tieline, name)
        lines += [f"## {name}", ""]
        lines += [] if inspect.isclass(thing) else [f"`{_signature(name, thing)}`", ""]
        lines += [inspect.getdoc(thing) or "", ""]
        if inspect.isclass(thing) and (rows := _members(thing)):
            lines += [*_table(["Member", "Meaning"], rows), ""]
        if returned := _returned(thing):
            lines += [f"It returns `{returned.__name__}`. {inspect.getdoc(returned)}", ""]
            if rows := _members(returned):
                lines += [*_table(["Member", "Meaning"], rows), ""]
    return "\n".join(lines)


PAGES = {"reference.md": reference, "commands.md": commands, "api.md": api}

if __name__ == "__main__":
    for page, write in PAGES.items():
        (Path(__file__).parent / page).write_text(write(), encoding="utf-8")
