"""What tieline raises and warns of. Each error gives the place, the cause and the remedy."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class TielineError(Exception):
    """A failure that the user can act on."""

    exit_code = 1

    def __init__(self, cause: str, remedy: str = "", place: str = "") -> None:
        super().__init__(cause, remedy, place)
        self.cause, self.remedy, self.place = cause, remedy, place

    def __str__(self) -> str:
        headline = f"{self.place}: {self.cause}" if self.place else self.cause
        return f"{headline}\n  {self.remedy}" if self.remedy else headline


class InputError(TielineError):
    """A file, an argument or a model that cannot be used as it is."""

    exit_code = 2


class SolutionError(TielineError):
    """Valid input for which no solution was found."""

    exit_code = 3


class TielineWarning(UserWarning):
    """An assumption or a doubt that the user should know of."""


# Where a list is set, warnings go into it instead: a worker sends them on to its user.
held_warnings: ContextVar[list[str]] = ContextVar("held_warnings")


# Each maps a warning to the scenarios that it concerns: a mask, or True for all.
_notebooks: ContextVar[tuple[dict[str, Any], ...]] = ContextVar("notebooks", default=())


@contextmanager
def noting_warnings(silent: bool = False) -> Iterator[dict[str, Any]]:
    """Keep this thread's warnings, in order and each once. If `silent`, nobody else gets them."""
    noted: dict[str, Any] = {}
    noting = _notebooks.set((noted,) if silent else (*_notebooks.get(), noted))
    holding = held_warnings.set([]) if silent else None
    try:
        yield noted
    finally:
        _notebooks.reset(noting)
        if holding is not None:
            held_warnings.reset(holding)


def warn(message: str, scenarios: Any = True) -> None:
    """`scenarios` is a mask, where the warning concerns only some of those that are in hand."""
    for noted in _notebooks.get():
        noted[message] = noted.get(message, False) | scenarios
    if (held := held_warnings.get(None)) is not None:
        held.append(message)
    else:
        warnings.warn(message, TielineWarning, stacklevel=3)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a sentence: 'a, b and c', or 'a, b and 7 more'."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the choices."""
    spelled = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), spelled, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {spelled[nearest[0]]}?"
    return f"The choices are {listing(spelled.values(), 16)}." if spelled else "There are none."
