"""The generators of a RAW file: what each holds, how plants share, and built-in step-ups."""

import cmath
import math

from ....errors import InputError, listing, warn
from ..transmission import GENERATOR_BUS, LOAD_BUS, SWING_BUS, Grid, Node, Table
from .fields import Record
from .naming import bus_of, remote_of

_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # values of WMOD


def add_generators(grid: Grid, records: list[Record]) -> None:
    holders: dict[Node, list[tuple[Record, Table]]] = {}
    units, passive = [], []
    for record in records:
        bus, running = bus_of(grid, record, "I"), record.flag("STAT")
        name, table = f"gen_{bus.name}_{record.text('ID')}", _unit(grid, record)
        if running and bus.role == LOAD_BUS:  # PSS/E leaves it out, whatever its status
            running = False
            passive.append(name)
        table = grid.add_on("generator", name, record.line, bus, table, running)
        units.append((name, record, bus, table))
        low, high = table["q_min_mvar"], table["q_max_mvar"]
        if bus.role == SWING_BUS and running:
            table["angle_deg"], held = bus.angle_deg, bus
        elif bus.role == GENERATOR_BUS and low != high:
            remote = remote_of(grid, record, "IREG", bus)
            held = remote if remote and remote.role in (LOAD_BUS, GENERATOR_BUS) else bus
        else:
            table["q_mvar"] = low if low == high else record.number("QG")
            continue
        table["v_pu"] = record.positive("VS", 0.0 if running else 1.0)
        held = grid.node_of(held)
        if held is not bus:
            table["regulates"] = held.name
        if running:
            holders.setdefault(held, []).append((record, table))
    _check_swing(grid, [table for *_, table in units])
    if passive:
        warn(
            f"{grid.path}: {listing(passive)}: a unit on a bus of type 1 is out of service, as in"
            " PSS/E. To run it, give its bus type 2."
        )
    for held, sharing in holders.items():
        sharing.sort(key=lambda unit: "angle_deg" not in unit[1])  # a swing's set-point prevails
        grid.held_voltages[held.name] = sharing[0][1]["v_pu"]
        _share(sharing)
    for name, record, bus, table in units:
        if record.pair("RT", "XT"):
            _add_step_up(grid, name, record, bus, table)


def _unit(grid: Grid, record: Record) -> Table:
    p, low, high = record.number("PG"), record.number("QB"), record.number("QT")
    mode = record.whole("WMOD", range(5))
    if mode in (_LIMITS_FROM_POWER_FACTOR, _FIXED_POWER_FACTOR):
        factor = record.number("WPF")
        if not 0 < abs(factor) <= 1:
            raise record.error("WPF", f"{factor:g} is no power factor", "Give one from -1 to 1.")
        q = p * math.sqrt(1 - factor**2) / factor
        low, high = (q, q) if mode == _FIXED_POWER_FACTOR else (-abs(q), abs(q))
    return {
        "mva": record.positive("MBASE", grid.base_mva),
        "p_mw": p,
        "q_min_mvar": low,
        "q_max_mvar": high,
        "p_min_mw": record.number("PB"),
        "p_max_mw": record.number("PT"),
        "r_source_pu": record.number("ZR") and record.positive("ZR"),
        "x_source_pu": record.number("ZX") and record.positive("ZX"),
    }


def _check_swing(grid: Grid, tables: list[Table]) -> None:
    swinging = {table["bus"] for table in tables if "angle_deg" in table}
    if not swinging:
        remedy = "Give a bus of type 3 (IDE) a generator that is in service."
        raise InputError("the case has no swing bus", remedy, str(grid.path))
    for bus in grid.buses.values():
        if bus.role == SWING_BUS and bus.name not in swinging:
            warn(
                f"{grid.path}: swing bus {bus.name} has no generator in service, so it is not one."
            )


def _share(units: list[tuple[Record, Table]]) -> None:
    """Units that hold one bus keep the file's outputs, and share any change.

    Plants share it by RMPCT, and a plant's units by their ratings.
    """
    if len(units) < 2:
        return
    plants: dict[str, float] = {}
    for _, table in units:
        plants[table["bus"]] = plants.get(table["bus"], 0.0) + table["mva"]
    for record, table in units:
        table["v_pu"] = units[0][1]["v_pu"]
        table["q_base_mvar"] = record.number("QG")
        if len(plants) > 1:
            table["q_share"] = record.positive("RMPCT", 100.0) * table["mva"] / plants[table["bus"]]


def _add_step_up(grid: Grid, name: str, record: Record, bus: Node, unit: Table) -> None:
    """Put the unit on a bus of its own. The file gives its powers beyond the transformer."""
    z = record.pair("RT", "XT") * grid.base_mva / unit["mva"]
    tap = record.positive("GTAP", 1.0)
    inner = cmath.rect(unit.get("v_pu", bus.v_pu) if "angle_deg" in unit else bus.v_pu, 0.0) / tap
    p, q = unit["p_mw"], unit.get("q_mvar", record.number("QG"))

    def loss(q: float) -> complex:
        return z * (p**2 + q**2) / (abs(inner) ** 2 * grid.base_mva)

    voltage = inner + z * complex(p, -q) / (inner * grid.base_mva)
    angle = bus.angle_deg + math.degrees(cmath.phase(voltage))
    terminal = Node(f"{name}_terminal", bus.kv, GENERATOR_BUS, abs(voltage) or 1.0, angle)
    grid.add("bus", terminal.name, record.line, {"kv": bus.kv})
    grid.add_transformer(f"{name}_step_up", record.line, (bus, terminal), z, tap, 0.0, True)
    unit |= {"bus": terminal.name, "p_mw": p + loss(q).real}
    for key in unit.keys() & {"q_mvar", "q_base_mvar", "q_min_mvar", "q_max_mvar"}:
        unit[key] += loss(unit[key]).imag if abs(unit[key]) < 2 * unit["mva"] else 0.0
    if "v_pu" in unit:
        unit.setdefault("regulates", bus.name)
    if "angle_deg" in unit:
        unit["angle_deg"] = angle
