"""The buses that a RAW record refers to."""

from ..transmission import ISOLATED_BUS, Grid, Node
from .fields import Record, number_of


def bus_of(grid: Grid, record: Record, field: str) -> Node:
    """By number, whose sign only marks a metered end; or by extended name, as 'NORTH  230.00'."""
    text = record.text(field)
    if text.isdecimal() and len(text) < 10 and int(text) in grid.buses:
        return grid.buses[int(text)]
    if number_of(text) is None and (kv := number_of(text[12:] or text.rpartition(" ")[2])):
        label = (text[:12] if text[12:] else text.rpartition(" ")[0]).strip().casefold()
        if (named := grid.labelled.get((label, round(kv, 1)))) is not None:
            return named
    number = abs(record.whole(field))
    if number not in grid.buses:
        raise record.error(field, f"there is no bus {number}", "Add it to the bus data.")
    return grid.buses[number]


def ends_of(grid: Grid, record: Record, *fields: str) -> list[Node]:
    ends = [bus_of(grid, record, field) for field in fields]
    if len(set(ends)) < len(ends):
        raise record.error(fields[-1], "two ends are on the same bus", "Correct one of them.")
    return ends


def remote_of(grid: Grid, record: Record, field: str, own: Node) -> Node | None:
    """The other bus that a device regulates. As in PSS/E, an unusable one means its own."""
    number = number_of(record.text(field) or "0")
    if number == 0:
        return None
    if number is not None and abs(number) not in grid.buses:
        grid.lost_remotes.append(record.line)
        return None
    bus = bus_of(grid, record, field)
    return None if bus is own or bus.role == ISOLATED_BUS else bus
