"""What the RAW and MATPOWER readers share: per-unit grid data become the tables of a case."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, listing, warn
from ..validation import Locate

Table = dict[str, Any]

LARGEST, SMALLEST = 1e30, 1e-30  # within these, no product of a few inputs overflows
ASSUMED_KV = 100.0  # where a file gives no base voltage; per-unit results do not depend on it
ZERO_SEQUENCE_Z, ZERO_SEQUENCE_B = 3.0, 0.6  # of a line's own: typical of overhead lines
JUMPER_PU = 1e-6  # the reactance of a branch of no impedance; a resistance would leave Q unsettled
LOAD_BUS, GENERATOR_BUS, SWING_BUS, ISOLATED_BUS = 1, 2, 3, 4


class Node(NamedTuple):
    name: str
    kv: float
    role: int
    v_pu: float
    angle_deg: float


class Grid:
    """The tables of a case as they grow, and the line of the file that each came from."""

    def __init__(self, path: Path, base_mva: float) -> None:
        self.path, self.base_mva = path, base_mva
        self.tables: dict[str, dict[str, Table]] = {}
        self.buses: dict[int, Node] = {}
        self.labelled: dict[tuple[str, float], Node] = {}  # by label in lower case, and kV
        self.held_voltages: dict[str, float] = {}  # by bus: the set-point of the units that hold it
        self.lost_remotes: list[int] = []  # lines that regulate a bus which the file lacks
        self._joined: dict[Node, Node] = {}
        self._lines: dict[str, int] = {}
        self._without_kv: list[int] = []

    def place(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def add(self, kind: str, name: str, line: int, table: Table, closed: bool = True) -> Table:
        if (key := name.casefold()) in self._lines:
            cause = f"{'bus ' * (kind == 'bus')}{name} is already on line {self._lines[key]}"
            remedy = "Remove one, or give each its own number or identifier."
            raise InputError(cause, remedy, self.place(line))
        if not closed:
            table["closed"] = False
        self._lines[key] = line
        self.tables.setdefault(kind, {})[name] = table
        return table

    def has(self, name: str) -> bool:
        return name.casefold() in self._lines

    def add_bus(self, line: int, node: Node, **keys: Any) -> None:
        if node.kv == 0:
            self._without_kv.append(int(node.name))
        node = node._replace(kv=node.kv or ASSUMED_KV, v_pu=node.v_pu if node.v_pu > 0 else 1.0)
        table = {"kv": node.kv, "start_pu": node.v_pu, "start_deg": node.angle_deg}
        self.add("bus", node.name, line, table | keys)
        self.buses[int(node.name)] = node
        if "label" in keys:
            self.labelled[keys["label"].casefold(), round(node.kv, 1)] = node

    def add_on(
        self, kind: str, name: str, line: int, bus: Node, table: Table, closed: bool = True
    ) -> Table:
        closed = closed and bus.role != ISOLATED_BUS
        table["bus"] = bus.name
        return self.add(kind, name, line, table, closed)

    def add_load(self, name: str, line: int, bus: Node, power: complex, closed: bool) -> Table:
        table = {"p_mw": power.real, "q_mvar": power.imag, "imported": True}
        return self.add_on("load", name, line, bus, table, closed)

    def add_shunt(self, name: str, line: int, bus: Node, y_mva: complex, closed: bool) -> Table:
        """`y_mva` is G + jB at 1 pu, so a capacitor is positive."""
        if y_mva.real < 0:  # as a load it is a source in EMT, and not a negative resistor
            table = {"p_mw": y_mva.real, "q_mvar": -y_mva.imag, "model": "impedance"}
            return self.add_on("load", name, line, bus, table, closed)
        table = {"g_mw": y_mva.real, "b_mvar": y_mva.imag}
        return self.add_on("shunt", name, line, bus, table, closed)

    def node_of(self, bus: Node) -> Node:
        """The one bus that stands for all those that closed jumpers join to this one."""
        passed = []
        while bus in self._joined:
            passed.append(bus)
            bus = self._joined[bus]
        self._joined |= dict.fromkeys(passed, bus)
        return bus

    def add_line(
        self, name: str, line: int, ends: Sequence[Node], z: complex, b: float, closed: bool
    ) -> Table:
        """A pi section in per unit. Between unlike base voltages it needs a transformer's ratio."""
        near, far = ends
        if not z:
            z = 1j * JUMPER_PU
            first, second = sorted(map(self.node_of, ends), key=lambda bus: -bus.role)
            if closed and _in_service(ends) and first is not second:
                self._joined[second] = first
        if near.kv != far.kv:
            table = self.add_transformer(name, line, ends, z, 1.0, 0.0, closed)
            self.add_end_shunts(table, 0.5j * b, 0.5j * b)
            return table
        ohm = near.kv**2 / self.base_mva
        r, x, b_us = z.real * ohm, z.imag * ohm, b / ohm * 1e6
        table = {"from": near.name, "to": far.name, "r_ohm": r, "x_ohm": x}
        if x > 0 and r >= 0:  # a series capacitor or an equivalent is the same in every sequence
            table["r0_ohm"], table["x0_ohm"] = ZERO_SEQUENCE_Z * r, ZERO_SEQUENCE_Z * x
        if b:
            table["b_us"], table["b0_us"] = b_us, ZERO_SEQUENCE_B * b_us
        return self.add("line", name, line, table, closed and _in_service(ends))

    def add_transformer(
        self,
        name: str,
        line: int,
        ends: Sequence[Node],
        z: complex,
        tap: float,
        shift_deg: float,
        closed: bool,
    ) -> Table:
        """An ideal ratio at the first bus, then `z` in per unit of the system's base."""
        table = {"from": ends[0].name, "to": ends[1].name, "mva": self.base_mva}
        table |= {"r_pu": z.real, "x_pu": z.imag if z else JUMPER_PU, "tap_pu": tap}
        if shift_deg:
            table["shift_deg"] = shift_deg
        return self.add("transformer", name, line, table, closed and _in_service(ends))

    def add_end_shunts(self, branch: Table, near: complex, far: complex) -> None:
        """Admittances in per unit at a branch's terminals, which are switched with it."""
        for key, y in (("from_shunt_mva", near), ("to_shunt_mva", far)):
            if y:
                p, q = branch.get(key, (0.0, 0.0))
                branch[key] = [p + y.real * self.base_mva, q - y.imag * self.base_mva]

    def finished(self, **header: Any) -> tuple[Table, Locate]:
        if self._without_kv:
            warn(
                f"{self.path}: bus {listing(self._without_kv, 4)}: no base voltage is given, so"
                f" {ASSUMED_KV:g} kV is assumed. Per-unit results do not depend on it."
            )
        if self.lost_remotes:
            warn(
                f"{self.path}, line {listing(self.lost_remotes)}: the regulated bus is not in the"
                " file, so the device regulates its own."
            )
        lines, file = self._lines, str(self.path)

        def locate(path: Sequence[Any]) -> str:
            line = lines.get(str(path[1]).casefold()) if len(path) > 1 else None
            return f"{file}, line {line}" if line else file

        header |= {"base_mva": self.base_mva, "dead_loads": True, "zero_sequence_assumed": True}
        return {**header, **self.tables, "simulation": {"mode": "phasor"}}, locate


def _in_service(ends: Sequence[Node]) -> bool:
    return ends[0].role != ISOLATED_BUS and ends[1].role != ISOLATED_BUS
