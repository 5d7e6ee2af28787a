"""Data that no real plant has, but on which a model's equations still run.

They are refused where a user types them. Published data sets are full of them, so those that a
reader imports are run as they are, with a warning. So are those of a case that states its
`format`, as every stored case does: it must keep opening.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from ..errors import InputError, listing, warn
from ..models.core.element import Element, Impossible
from .validation import Locate, place_of

# A reader's key in a case's data: by element, the causes of which it has warned.
WARNED = "impossible data, warned of"
VERDICT = "which no real machine has"
_MOST_WARNINGS = 10


def refuse_impossible(
    name: str, element: Element, locate: Locate, tolerated: Collection[str] = ()
) -> None:
    """`tolerated` are the causes that the element came with."""
    for key, cause, rule in element.impossible():
        if cause not in tolerated:
            raise InputError(cause, rule, place_of((element.kind, name), locate, [key]))


def warn_of_impossible(found: Sequence[tuple[str, str, Impossible]]) -> None:
    """Each is a place, the element's name, and what is wrong there."""
    for place, name, (_, cause, rule) in found[:_MOST_WARNINGS]:
        start = ": ".join(filter(None, [place, name]))
        warn(f"{start}: {cause}, {VERDICT}. It runs as given. {rule}")
    if rest := [f"{name} ({place})" for place, name, _ in found[_MOST_WARNINGS:]]:
        warn(f"there are more such data in {listing(rest, len(rest))}.")


def warn_of_stored(machines: Mapping[str, Element], locate: Locate, warned: Any) -> None:
    """Warn of what no reader has `warned` of."""
    warn_of_impossible(
        [
            (locate([element.kind, name, fault.key]), name, fault)
            for name, element in machines.items()
            for fault in element.impossible()
            if fault.cause not in warned.get(name, ())
        ]
    )
