"""Names for the events on a time axis, placed in rows so that none covers another."""

import re
from collections.abc import Iterable
from textwrap import shorten
from typing import NamedTuple

from ..store.run import FiredEvent

_ROWS = 4
_TOGETHER = 0.004  # of the axis: events so close share a label
_LONGEST = 32


class Label(NamedTuple):
    time_s: float
    text: str
    row: int


def is_detail(event: FiredEvent) -> bool:
    """Whether it is one pole following an order, which has an event of its own."""
    return event.action.startswith("pole ")


def _text(event: FiredEvent) -> str:
    says_little = re.fullmatch(r"event_\d+", event.name) or event.name in event.action.split()
    if says_little and event.action:
        return event.action
    if event.name and is_detail(event):
        return f"{event.name} {event.action.removeprefix('pole ')}"
    if event.name and event.action.startswith("clear "):
        return f"{event.name} cleared"
    return event.name or event.action


def _joined(texts: list[str]) -> str:
    first, *others = dict.fromkeys(texts)
    whole = ", ".join([first, *others])
    if len(whole) <= _LONGEST:
        return whole
    first = shorten(first, _LONGEST, placeholder="") or first[:_LONGEST]
    return f"{first} +{len(others)}" if others else first


def event_labels(
    events: Iterable[FiredEvent], left: float, right: float, letter: float = 0.0095
) -> list[Label]:
    """The labels that fit between two times. `letter` is a letter's share of the axis.

    Poles are named only where the axis is fine enough to set them apart from their order.
    """
    span = right - left
    shown = sorted((e for e in events if left <= e.time_s <= right), key=lambda e: e.time_s)
    labels: list[Label] = []
    taken: list[list[tuple[float, float]]] = [[] for _ in range(_ROWS)]
    for details in (False, True):
        groups: list[tuple[float, list[str]]] = []
        for event in (own for own in shown if is_detail(own) == details):
            if not groups or event.time_s - groups[-1][0] > _TOGETHER * span:
                groups.append((event.time_s, []))
            groups[-1][1].append(_text(event))
        orders = [label.time_s for label in labels]
        for start, texts in groups:
            if any(abs(start - order) < 2 * _TOGETHER * span for order in orders):
                continue
            text = _joined(texts)
            end = start + (len(text) + 1.5) * letter * span
            for row, used in enumerate(taken):
                if all(end < a or b < start for a, b in used):
                    used.append((start, end))
                    labels.append(Label(start, text, row))
                    break
    return labels
