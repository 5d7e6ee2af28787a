"""Reads PSS/E RAW files, versions 30 to 35: the sections, the buses, loads, shunts and lines."""

import re
from collections import Counter
from pathlib import Path

from ....errors import InputError, listing, warn
from ....text import read_text
from ...validation import Locate
from ..transmission import Grid, Node, Table
from . import converters, generators, transformers
from .fields import Layout, Lines, Record, number_of, split
from .layouts import HEADER, VERSIONS, layouts, sections
from .motors import add_motors
from .naming import bus_of, ends_of, remote_of

_ZERO_IMPEDANCE_PU = 1e-4  # PSS/E's THRSHZ: a line with no R and at most this X is a jumper
_MOST_LEVELS = 2000
Sections = dict[str, list[list[Record]]]  # each record is one line or several


def read(path: Path) -> tuple[Table, Locate]:
    lines = Lines(path, read_text(path))
    first = lines.text()
    while not first.strip() and lines.peek() is not None:
        first = lines.text()
    header = Record(path, max(lines.line, 1), split(first)[0], HEADER)
    if not header.fields:
        raise InputError("the file is empty", "Check that it is the file you meant.", str(path))
    if header.whole("IC", range(2)):
        cause = "this file holds changes to another case, not a whole one"
        raise header.error("IC", cause, "Apply it in PSS/E, and save the result as RAW.")
    title = " ".join(f"{lines.text()} {lines.text()}".split())
    version = _version(header, first, lines)
    threshold = _system_wide(lines) if version >= 34 else _ZERO_IMPEDANCE_PU
    found = _sections(lines, version)
    single = {name: [record[0] for record in records] for name, records in found.items()}

    grid = Grid(path, header.positive("SBASE", 100.0))
    _add_buses(grid, single["bus"])
    _add_loads(grid, single["load"])
    _add_shunts(grid, single.get("fixed shunt", []), single["switched shunt"])
    _add_lines(grid, single["branch"], threshold)
    _add_switches(grid, single.get("switching device", []))
    generators.add_generators(grid, single["generator"])
    transformers.add_transformers(grid, found["transformer"], found["impedance correction"])
    converters.add_dc_lines(grid, found["DC line"], found["VSC line"], found["multi-terminal line"])
    converters.add_facts(grid, single["FACTS device"])
    add_motors(grid, single.get("induction machine", []))
    if names := [record.text("NAME") for record in single.get("GNE device", [])]:
        warn(f"{path}: GNE device {listing(names)} is left out: its model is not in the file.")
    return grid.finished(title=title or path.stem, frequency_hz=header.positive("BASFRQ", 60.0))


def _version(header: Record, text: str, lines: Lines) -> int:
    """From the header, else from its comment, else from the shape of a bus record."""
    named = re.search(r"PSS\S*?E[- ]*(\d\d)\b", text, re.IGNORECASE)
    version = header.whole("REV") or (int(named[1]) if named else 0)
    if not version:
        bus = lines.peek() or []
        version = 30 if len(bus) == 11 and "." in bus[8] and "." not in bus[7] else 33
        warn(f"{header.path} does not give its version, and is read as version {version}.")
    if version not in VERSIONS:
        remedy = f"Save it as one of versions {VERSIONS[0]} to {VERSIONS[-1]}."
        raise header.error("REV", f"RAW version {version} cannot be read", remedy)
    return version


def _system_wide(lines: Lines) -> float:
    """Pass the solver's settings, and return the threshold of zero impedance among them."""
    threshold = _ZERO_IMPEDANCE_PU
    while (fields := lines.peek()) and fields[0][:1].isalpha() and len(fields) > 1:
        if given := re.search(r"THRSHZ *= *(\S+)", " ".join(lines.fields() or ()), re.IGNORECASE):
            threshold = number_of(given[1]) or 0.0
    if fields and fields[0] == "0":
        lines.fields()
    return threshold


def _sections(lines: Lines, version: int) -> Sections:
    known, found = layouts(version), Sections()
    for title in sections(version):
        firsts = lines.section(known[title], optional="transformer" in found)
        found[title] = [[first, *_further_lines(first, lines, version)] for first in firsts]
    if not found["bus"]:
        raise InputError("the file has no buses", "Check its first three lines.", str(lines.path))
    return found


def _further_lines(first: Record, lines: Lines, version: int) -> list[Record]:
    known = layouts(version)

    def take(title: str, count: int) -> list[Record]:
        return [lines.record(known[title]) for _ in range(count)]

    match first.layout.title:
        case "transformer":
            windings = 3 if first.text("K") not in ("", "0") else 2
            return take("transformer impedance", 1) + take("transformer winding", windings)
        case "DC line":
            return take("DC converter", 2)
        case "VSC line":
            return take("VSC converter", 2)
        case "multi-terminal line":
            converters = take("multi-terminal converter", first.whole("NCONV"))
            take("multi-terminal line", first.whole("NDCBS") + first.whole("NDCLN"))
            return converters
        case "impedance correction" if version >= 34:
            return _further_points(first, lines)
        case "GNE device":
            buses = first.whole("NTERM", range(1, 100))
            counts = first.read_as(Layout("GNE device", "NAME MODEL NTERM " + " ".join(
                [*(f"BUS{k + 1}" for k in range(buses)), "NREAL", "NINTG", "NCHAR"]
            )))  # fmt: skip
            rows = sum(-(-counts.whole(name) // 10) for name in ("NREAL", "NINTG", "NCHAR"))
            take("GNE device", 1 + rows)
        case "area" | "zone" | "owner" | "transfer" | "multi-section line":
            first.whole("I")  # not used, but a word here shows that the sections have slipped
    return []


def _further_points(first: Record, lines: Lines) -> list[Record]:
    """A table goes on, six points to a line, until a point whose factor is zero."""
    further, points = [], first.fields[1:]
    while len(points) >= 18 and any(number_of(field) for field in points[-2:]):
        following = lines.peek()
        if not following or len(following) % 3:
            break
        further.append(lines.record(first.layout))
        points = further[-1].fields
    return further


def _add_buses(grid: Grid, records: list[Record]) -> None:
    for record in records:
        number, kv = record.whole("I", range(1, 10**9)), record.number("BASKV")
        role = abs(record.whole("IDE", range(-4, 5))) or 1
        kv = kv and record.positive("BASKV")
        node = Node(str(number), kv, role, record.number("VM"), record.number("VA"))
        keys: Table = {"label": record.text("NAME")} if record.text("NAME") else {}
        if "NVHI" in record.layout.index:
            keys |= {"v_min_pu": record.number("NVLO"), "v_max_pu": record.number("NVHI")}
        grid.add_bus(record.line, node, **keys)
        if admittance := record.pair("GL", "BL"):
            grid.add_shunt(f"shunt_{number}_1", record.line, node, admittance, True)


def _add_loads(grid: Grid, records: list[Record]) -> None:
    for record in records:
        bus, closed = bus_of(grid, record, "I"), record.flag("STATUS")
        name = f"load_{bus.name}_{record.text('ID')}"
        power, current = record.pair("PL", "QL"), record.pair("IP", "IQ")
        impedance = record.pair("YP", "YQ").conjugate()  # YQ is positive for a capacitor
        if record.number("DGENF"):
            power -= record.pair("DGENP", "DGENQ")
        table = grid.add_load(name, record.line, bus, power + current + impedance, closed)
        if current or impedance:
            parts = (impedance, current, power)
            table["p_mw"], table["p_zip"] = _fractions([part.real for part in parts])
            table["q_mvar"], table["q_zip"] = _fractions([part.imag for part in parts])


def _fractions(parts: list[float]) -> tuple[float, list[float]]:
    """A total and its shares. Parts that cancel are given a total of a millionth of their size."""
    size = max(map(abs, parts))
    if not size:
        return 0.0, [0.0, 0.0, 1.0]
    total = sum(parts) if abs(sum(parts)) > 1e-6 * size else 1e-6 * size
    impedance, current = parts[0] / total, parts[1] / total
    return total, [impedance, current, 1 - impedance - current]


def _add_shunts(grid: Grid, fixed: list[Record], switched: list[Record]) -> None:
    for record in fixed:
        bus = bus_of(grid, record, "I")
        name = f"shunt_{bus.name}_{record.text('ID')}"
        grid.add_shunt(name, record.line, bus, record.pair("GL", "BL"), record.flag("STATUS"))
    counts: Counter[Node] = Counter()
    for record in switched:
        bus = bus_of(grid, record, "I")
        counts[bus] += 1
        name = f"switched_shunt_{bus.name}_{record.text('ID') or counts[bus]}"
        start = 1j * record.number("BINIT")
        table = grid.add_shunt(name, record.line, bus, start, record.flag("STAT"))
        if control := _shunt_control(grid, record, bus):
            table["control"] = control


def _shunt_control(grid: Grid, record: Record, bus: Node) -> Table | None:
    """The voltage control, turned off: a file holds the setting that it was solved with."""
    mode, levels = record.whole("MODSW", range(7)), {0.0}
    reached = {True: 0.0, False: 0.0}  # capacitors and reactors are each switched on in order
    for k in range(1, 9):
        steps, size = record.whole(f"N{k}", range(_MOST_LEVELS)), record.number(f"B{k}")
        if not (steps and size):
            break
        for _ in range(steps * record.flag(f"S{k}")):
            reached[size > 0] += size
            levels.add(reached[size > 0])
    low, high = record.number("VSWLO"), record.number("VSWHI")
    if mode not in (1, 2) or len(levels) < 2 or not 0 < low <= high:
        return None
    control: Table = {"v_min_pu": low, "v_max_pu": high, "enabled": False}
    if remote := remote_of(grid, record, "SWREM", bus):
        control["bus"] = remote.name
    if mode == 2:
        return control | {"b_min_mvar": min(levels), "b_max_mvar": max(levels)}
    return control | {"levels_mvar": sorted(levels)}


def _add_lines(grid: Grid, records: list[Record], threshold: float) -> None:
    for record in records:
        ends, z = ends_of(grid, record, "I", "J"), record.pair("R", "X")
        if not z.real and abs(z.imag) <= threshold:
            z = 0j
        name = f"line_{ends[0].name}_{ends[1].name}_{record.text('CKT')}"
        table = grid.add_line(name, record.line, ends, z, record.number("B"), record.flag("ST"))
        grid.add_end_shunts(table, record.pair("GI", "BI"), record.pair("GJ", "BJ"))
        if (rating := record.number("RATE1")) > 0:
            table["rating_mva"] = rating


def _add_switches(grid: Grid, records: list[Record]) -> None:
    """They are named as the lines that earlier versions write for them."""
    for record in records:
        ends = ends_of(grid, record, "I", "J")
        name = f"line_{ends[0].name}_{ends[1].name}_{record.text('CKT')}"
        x = record.number("X")
        z = 1j * x if x > _ZERO_IMPEDANCE_PU else 0j
        table = grid.add_line(name, record.line, ends, z, 0.0, record.whole("STAT", range(3)) > 0)
        if (rating := record.number("RATE1")) > 0:
            table["rating_mva"] = rating
