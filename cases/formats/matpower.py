"""Reads MATPOWER case files, in versions 1 and 2 of the format."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ..validation import Locate
from .matlab import Matrix, Script
from .transmission import (
    GENERATOR_BUS,
    ISOLATED_BUS,
    LARGEST,
    SMALLEST,
    SWING_BUS,
    Grid,
    Node,
    Table,
)

# The columns by MATPOWER's own names. Those after the bar may be absent.
_COLUMNS = {
    "bus": "bus_i bus_type pd qd gs bs bus_area vm va base_kv | zone vmax vmin",
    "gen": "gen_bus pg qg qmax qmin vg mbase gen_status | pmax pmin",
    "branch": "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status | angmin angmax",
    "gencost": "model startup shutdown ncost | cost",
    "dcline": "f_bus t_bus br_status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt"
    " loss0 loss1",
}
_UNLIMITED = ("qm", "pm", "rate", "angm", "vmax", "vmin")  # columns in which Inf means no limit
_PIECEWISE, _POLYNOMIAL = 1, 2


def _columns(table: str) -> list[str]:
    return _COLUMNS[table].replace("|", "").split()


class Row(dict[str, Any]):
    """One row of a table, by column name."""

    __slots__ = ("line", "path", "table")
    line: int
    path: Path
    table: str

    def error(self, column: str, cause: str, remedy: str) -> InputError:
        number = _columns(self.table).index(column) + 1
        field = f"{self.table} column {number} ({column.upper()})"
        return InputError(cause, remedy, f"{self.path}, line {self.line}, {field}")

    def bus(self, column: str, grid: Grid) -> Node:
        if self[column] not in grid.buses:
            raise self.error(column, f"there is no bus {self[column]:g}", "Add it to mpc.bus.")
        return grid.buses[self[column]]

    def positive(self, column: str, zero_too: bool = False) -> float:
        if self[column] < 0 or not (self[column] or zero_too):
            raise self.error(column, f"{self[column]:g} is not allowed", "It must be above zero.")
        return self[column]

    def limits(self, **columns: str) -> Table:
        """The keys whose columns are present and finite."""
        return {k: self[c] for k, c in columns.items() if abs(self.get(c, math.inf)) < LARGEST}


def read(path: Path) -> tuple[Table, Locate]:
    tables = ("gencost", "gen", "bus", "branch")
    script = Script(path, {c: k + 1 for t in tables for k, c in enumerate(_columns(t))})
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name.lower() not in script.line_of:
            remedy = "A MATPOWER case sets mpc.baseMVA, mpc.bus, mpc.gen and mpc.branch."
            raise InputError(f"mpc.{name} is missing", remedy, str(path))
    base = script.variables["basemva"]
    if not isinstance(base, float) or not SMALLEST < base < LARGEST:
        place = f"{path}, line {script.line_of['basemva']}"
        raise InputError("baseMVA is not a positive number", "It is usually 100.", place)
    grid = Grid(path, float(base))
    _add_buses(grid, script)
    _add_generators(grid, script)
    _add_branches(grid, script)
    _add_dc_lines(grid, script)
    return grid.finished(title=path.stem)


def _rows(script: Script, table: str) -> Iterator[Row]:
    """The rows of a table, once every number that is used has been checked."""
    if table not in script.line_of:
        return
    matrix, names = script.variables[table], _columns(table)
    if not isinstance(matrix, Matrix):
        place = f"{script.path}, line {script.line_of[table]}"
        raise InputError(f"mpc.{table} is not a table of numbers", "Write it in [ ].", place)
    if not matrix.lines:
        return
    usual = Counter(map(len, matrix.words)).most_common(1)[0][0]
    wanted = max(usual, len(_COLUMNS[table].partition("|")[0].split()))
    for line, words in zip(matrix.lines, matrix.words):
        if len(words) != wanted and (table != "gencost" or len(words) < 4):
            cause = f"this row of mpc.{table} has {len(words)} columns, not {wanted}"
            remedy = f"The columns start {' '.join(names).upper()}."
            raise InputError(cause, remedy, f"{script.path}, line {line}")
    if table == "gencost" or (table == "branch" and script.variables.get("version") == "1"):
        names = _COLUMNS[table].partition("|")[0].split()
    values = matrix.values[:, : len(names)]
    values = np.where(abs(values) < SMALLEST, 0.0, values)
    unlimited = [name.startswith(_UNLIMITED) for name in names[: values.shape[1]]]
    wrong = np.isnan(values) | ((abs(values) > LARGEST) & ~np.array(unlimited))
    first_wrong = int(wrong.any(axis=1).argmax()) if wrong.any() else -1
    for k, numbers in enumerate(values.tolist()):
        row = Row(zip(names, numbers))
        row.line, row.path, row.table = matrix.lines[k], script.path, table
        if k == first_wrong:
            column = wrong[k].argmax()
            cause = f"{matrix.words[k][column][:30]} is not a finite number"
            raise row.error(names[column], cause, "Correct it.")
        yield row


def _add_buses(grid: Grid, script: Script) -> None:
    labels = script.variables.get("bus_name")
    for k, row in enumerate(_rows(script, "bus")):
        if row.positive("bus_i") % 1:
            raise row.error("bus_i", f"{row['bus_i']:g} is no bus number", "Use a whole number.")
        if row["bus_type"] not in (1, 2, 3, 4):
            remedy = "The types are 1 (PQ), 2 (PV), 3 (reference) and 4 (isolated)."
            raise row.error("bus_type", f"{row['bus_type']:g} is no bus type", remedy)
        number, kv = int(row["bus_i"]), row.positive("base_kv", zero_too=True)
        keys = row.limits(v_min_pu="vmin", v_max_pu="vmax")
        if isinstance(labels, list) and k < len(labels):
            keys["label"] = labels[k]
        node = Node(str(number), kv, int(row["bus_type"]), row["vm"], row["va"])
        grid.add_bus(row.line, node, **keys)
        if power := complex(row["pd"], row["qd"]):
            grid.add_load(f"load_{number}_1", row.line, node, power, True)
        if admittance := complex(row["gs"], row["bs"]):
            grid.add_shunt(f"shunt_{number}_1", row.line, node, admittance, True)


def _add_generators(grid: Grid, script: Script) -> None:
    rows = list(_rows(script, "gen"))
    running = [r for r in rows if r["gen_status"] > 0]
    held = {row.bus("gen_bus", grid): row for row in running}  # a bus's last unit sets its voltage
    held = {bus: row for bus, row in held.items() if bus.role in (GENERATOR_BUS, SWING_BUS)}
    swing = {bus for bus in held if bus.role == SWING_BUS}
    if not swing:
        if not held:
            remedy = "Give a bus of type 3 a generator that is in service."
            raise InputError("the case has no reference bus", remedy, str(grid.path))
        swing = {first := next(bus for bus in grid.buses.values() if bus in held)}
        warn(
            f"{grid.path}: no bus of type 3 has a generator, so bus {first.name} is the reference."
        )
    counts: Counter[Node] = Counter()
    sharing: dict[Node, list[Table]] = {}
    for row, cost in zip(rows, _costs(script, len(rows))):
        bus = row.bus("gen_bus", grid)
        counts[bus] += 1
        table = {"mva": row["mbase"] if row["mbase"] > 0 else grid.base_mva, "p_mw": row["pg"]}
        table |= row.limits(q_min_mvar="qmin", q_max_mvar="qmax", p_min_mw="pmin", p_max_mw="pmax")
        if bus in held:
            table["v_pu"] = held[bus].positive("vg")
            if row["gen_status"] > 0:
                sharing.setdefault(bus, []).append(table)
        else:
            table["q_mvar"] = row["qg"]
        if bus in swing and row["gen_status"] > 0:
            table["angle_deg"] = bus.angle_deg
        name = f"gen_{bus.name}_{counts[bus]}"
        table |= cost
        grid.add_on("generator", name, row.line, bus, table, row["gen_status"] > 0)
    for units in sharing.values():
        _share(units)


def _share(units: list[Table]) -> None:
    """As in MATPOWER, the units of a bus stand at the same fraction of their reactive ranges."""
    spans = [unit.get("q_max_mvar", math.inf) - unit.get("q_min_mvar", -math.inf) for unit in units]
    if len(units) > 1 and 0 < sum(spans) < math.inf and min(spans) >= 0:
        for unit, span in zip(units, spans):
            unit["q_base_mvar"] = unit["q_min_mvar"]
            unit["q_share"] = max(100 * span / sum(spans), 1e-9)


def _costs(script: Script, count: int) -> list[Table]:
    rows = list(_rows(script, "gencost"))
    if not rows:
        return [{}] * count
    if len(rows) not in (count, 2 * count):
        cause = f"mpc.gencost has {len(rows)} rows for {count} generators"
        raise InputError(cause, "Give one each.", f"{script.path}, line {rows[0].line}")
    costs: list[Table] = []
    for row, numbers in zip(rows, script.variables["gencost"].values):
        if row["model"] not in (_PIECEWISE, _POLYNOMIAL):
            remedy = "The models are 1 (piecewise linear) and 2 (polynomial)."
            raise row.error("model", f"{row['model']:g} is no cost model", remedy)
        size = int(row.positive("ncost", zero_too=True)) * (2 if row["model"] == _PIECEWISE else 1)
        given = numbers[4 : 4 + size]
        if len(given) < size or not np.isfinite(given).all():
            raise row.error("ncost", f"{size} finite numbers must follow", "Check the row.")
        if row["model"] == _PIECEWISE:
            costs.append({"cost_points": given.reshape(-1, 2).tolist()} if size else {})
        else:
            costs.append({"cost": given[::-1].tolist()} if size else {})
    if any(np.any(numbers) for cost in costs[count:] for numbers in cost.values()):
        warn(f"{script.path}: the costs of reactive power are left out.")
    return costs[:count]


def _add_branches(grid: Grid, script: Script) -> None:
    counts: Counter[str] = Counter()
    for row in _rows(script, "branch"):
        near, far = ends = row.bus("f_bus", grid), row.bus("t_bus", grid)
        if near is far:
            raise row.error("t_bus", f"both ends are on bus {far.name}", "Correct one of them.")
        z, b, closed = complex(row["br_r"], row["br_x"]), row["br_b"], row["br_status"] > 0
        transforms = row.positive("tap", zero_too=True) or row["shift"]
        stem = f"{'transformer' if transforms else 'line'}_{near.name}_{far.name}"
        counts[stem] += 1
        name = f"{stem}_{counts[stem]}"
        if transforms:
            tap = row["tap"] or 1.0
            table = grid.add_transformer(name, row.line, ends, z, tap, row["shift"], closed)
            grid.add_end_shunts(table, 0.5j * b / tap**2, 0.5j * b)
        else:
            table = grid.add_line(name, row.line, ends, z, b, closed)
        if 0 < row["rate_a"] < LARGEST:
            table["rating_mva"] = row["rate_a"]
        low, high = row.get("angmin", 0.0), row.get("angmax", 0.0)
        if low or high:  # two zeros mean no limit, and so does a whole turn
            if low > -360:
                table["angle_min_deg"] = min(low, 360.0)
            if high < 360:
                table["angle_max_deg"] = max(high, -360.0)


def _add_dc_lines(grid: Grid, script: Script) -> None:
    """Each end is a generator of fixed power that holds its voltage, as in MATPOWER."""
    rows = list(_rows(script, "dcline"))
    for number, row in enumerate(rows, 1):
        delivered = row["pf"] - row["loss0"] - row["loss1"] * row["pf"]
        for end, p in (("f", -row["pf"]), ("t", delivered)):
            bus = row.bus(f"{end}_bus", grid)
            table = {"mva": max(abs(p), 1.0), "p_mw": p, "p_min_mw": p, "p_max_mw": p}
            table |= row.limits(q_min_mvar=f"qmin{end}", q_max_mvar=f"qmax{end}")
            table["v_pu"] = row.positive(f"v{end}")
            closed = row["br_status"] > 0 and bus.role != ISOLATED_BUS
            grid.add_on("generator", f"dc_{bus.name}_{number}", row.line, bus, table, closed)
    if rows:
        warn(f"{grid.path}: its {len(rows)} DC line(s) are fixed injections, with no dynamics.")
