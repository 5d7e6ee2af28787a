"""Names the data that an EMT run cannot take as they are, each with its file and line."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ...cases.case import Case
from ...errors import InputError, listing, warn
from ...models.core.group import Group
from ...models.core.network import Network
from ...models.lines.stars import Stars

_MOST_PLACES = 5  # for each cause; further elements go by name in one warning


def stars_of(case: Case, groups: Sequence[Group], omega: float) -> Stars:
    """A bus that an event will fault is no star point, though the power flow has no events."""
    events = [group for group in case.groups if group.members[0].kind == "event"]
    return Stars([*groups, *events], case.bus_kv, omega, case.header.zero_sequence_assumed)


@contextmanager
def located(case: Case) -> Iterator[None]:
    """Adds the file and the line to an error that names an element."""
    try:
        yield
    except InputError as error:
        if (name := error.place.partition(".")[2]) not in case:
            raise
        raise InputError(error.cause, error.remedy, case.place(name)) from None


def warn_of_active_data(case: Case, network: Network) -> None:
    found: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for part in network.parts:
        for remark in part.remarks:
            found[remark] += part.group.names
    imported = case.header.dead_loads  # as every reader sets it
    for (cause, outcome, remedy), names in found.items():
        if remedy and not imported:
            raise InputError(cause, remedy, case.place(names[0]))
        for name in names[:_MOST_PLACES]:
            warn(f"{case.place(name)}: {cause}. {outcome}.")
        if others := names[_MOST_PLACES:]:
            warn(f"likewise each of {listing(others, 40)}: {cause}. {outcome}.")
