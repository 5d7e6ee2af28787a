"""How the commands show a result's suspect mark, its warnings and its check."""

from dataclasses import asdict
from textwrap import fill
from typing import Any

from .common import printable

_WIDTH = 100


def remarks_of(result: Any) -> dict[str, Any]:
    """For JSON. `suspect` is true or false for a run, and a count of scenarios for a sweep."""
    suspect = len(result.doubts) if hasattr(result, "axes") else result.suspect
    found = {"suspect": suspect, "doubts": result.doubts, "warnings": result.warnings}
    if check := getattr(result, "check", None):
        found |= {key: value for key, value in asdict(check).items() if key != "step_s"}
    return found


def print_paragraphs(paragraphs: list[str]) -> None:
    if paragraphs:
        print()
    for text in paragraphs:
        lines = fill(printable(text), _WIDTH, subsequent_indent="  ", break_long_words=False)
        print(lines)


def suspect_lines(result: Any, most: int | None = 5) -> list[str]:
    if not hasattr(result, "axes"):
        return [f"SUSPECT: {doubt}." for doubt in result.doubts]
    lines = [f"SUSPECT: {len(result.doubts)} of {result.status.size} scenarios."]
    for index, doubts in list(result.doubts.items())[:most]:
        values = ", ".join(f"{key} = {value}" for key, value in result.scenario(index).items())
        lines.append(f"Scenario {index} ({values}): {'; '.join(doubts)}.")
    if most is not None and len(result.doubts) > most:
        lines.append(f"... and {len(result.doubts) - most} more, which tieline show --all lists.")
    return lines if result.doubts else []


def warning_lines(result: Any, most: int | None = 5) -> list[str]:
    lines = [f"Warning: {warning}" for warning in result._warnings_in_words()]
    if most is not None and len(lines) > most:
        lines[most:] = [f"... and {len(lines) - most} more, which tieline show --all lists."]
    return lines
