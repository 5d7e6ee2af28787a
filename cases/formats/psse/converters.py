"""The DC lines and FACTS devices of a RAW file, as the powers that they are scheduled to give.

A line-commutated converter of N bridges, with commutating voltage E, angle a and overlap m, has

    Vd = N (3 sqrt2 / pi E cos a - 3 / pi Xc Id -+ 2 Rc Id),    cos(a + m) = cos a - sqrt2 Xc Id / E
    tan phi = (2 m + sin 2a - sin 2(a + m)) / (cos 2a - cos 2(a + m))

(Kimbark, Direct Current Transmission, chapter 3). E is taken at the file's tap and bus voltage.
"""

import math

from ....errors import listing, warn
from ..transmission import ISOLATED_BUS, Grid, Table
from .fields import Record
from .naming import bus_of, ends_of, remote_of

_BRIDGE = 3 * math.sqrt(2) / math.pi
_BLOCKED, _POWER, _CURRENT = 0, 1, 2
_AT_LIMIT_PU, _UNLIMITED_MVAR = 1e-3, 9000.0


def add_dc_lines(
    grid: Grid,
    two_terminal: list[list[Record]],
    voltage_source: list[list[Record]],
    multi_terminal: list[list[Record]],
) -> None:
    for records in two_terminal:
        _add_two_terminal(grid, *records)
    for records in voltage_source:
        _add_voltage_source(grid, *records)
    for line, *converters in multi_terminal:
        _add_multi_terminal(grid, line, converters)
    if names := [r[0].text("NAME") for r in (*two_terminal, *voltage_source, *multi_terminal)]:
        warn(
            f"{grid.path}: DC line {listing(' '.join(name.split()) for name in names)}: each"
            " converter is a fixed injection at its scheduled power, with no dynamics."
        )


def _free_name(grid: Grid, stem: str) -> str:
    count = 1
    while grid.has(f"{stem}_{count}"):
        count += 1
    return f"{stem}_{count}"


def _current(record: Record, field: str, mw: float, kv: float, ohm: float) -> float:
    """The kA at which (kv + ohm kA) kA is `mw`."""
    discriminant = kv**2 + 4 * ohm * mw
    if discriminant < 0:
        remedy = "Check its scheduled voltage and its resistance."
        raise record.error(field, f"the DC line cannot carry {mw:g} MW", remedy)
    return 2 * mw / (kv + math.sqrt(discriminant))


def _add_two_terminal(grid: Grid, line: Record, rectifier: Record, inverter: Record) -> None:
    mode, order = line.whole("MDC", range(3)), line.number("SETVL")
    ka = kv = 0.0
    ohm, compounding = line.number("RDC"), line.number("RCOMP")
    if mode != _BLOCKED:
        kv = line.positive("VSCHD")
        metered = (ohm if order > 0 else 0.0) - compounding  # a negative order is the inverter's
        ka = abs(order) / 1e3
        ka = _current(line, "SETVL", abs(order), kv, metered) if mode == _POWER else ka
        kv -= compounding * ka
    _add_converter(grid, rectifier, kv + ohm * ka, ka, mode != _BLOCKED)
    _add_converter(grid, inverter, -kv, ka, mode != _BLOCKED)


def _add_multi_terminal(grid: Grid, line: Record, converters: list[Record]) -> None:
    """Each pole's voltage-holding converter takes the balance; the DC loss is left out."""
    mode = line.whole("MDC", range(3))
    holders = {abs(line.whole(field)) for field in ("VCONV", "VCONVN")}
    holding = [c for c in converters if c.whole("IP") in holders]
    if not holding:
        raise line.error("VCONV", "no converter is on that bus", "Name the one that holds Vdc.")
    kv = abs(holding[0].number("SETVL")) or holding[0].positive("SETVL")
    others = [c for c in converters if c not in holding]
    currents = [c.number("SETVL") / (kv if mode == _POWER else 1e3) for c in others]
    currents += [-sum(currents) / len(holding)] * len(holding)
    for converter, ka in zip(others + holding, currents):
        _add_converter(grid, converter, math.copysign(kv, ka), abs(ka), mode != _BLOCKED)


def _add_converter(grid: Grid, record: Record, kv: float, ka: float, closed: bool) -> None:
    """`kv` is the DC voltage, negative for an inverter."""
    bus, power = bus_of(grid, record, "IP"), 0j
    if ka and kv:
        bridges, xc = record.positive("NB", 1.0), abs(record.number("XC"))
        p = (kv + 2 * bridges * record.number("RC") * ka) * ka
        needed = abs(p) / (ka * bridges) + 3 / math.pi * xc * ka  # 1.35 E cos a
        emf = bus.v_pu * record.positive("EBAS") * record.positive("TR") / record.positive("TAP")
        angle = math.acos(min(needed / (_BRIDGE * emf), 1.0))
        # Outside its range the tap would move, to bring the angle back to the limit.
        low, high = (math.radians(min(max(record.number(k), 0), 89)) for k in ("ANMN", "ANMX"))
        angle = max(min(angle, high), low)
        drop = math.sqrt(2) * xc * ka * _BRIDGE / max(needed, 1e-30)
        end = math.acos(max(math.cos(angle) * (1 - drop), -1.0))
        tangent = 0.0  # with no commutating reactance, as in files that PSS/E has solved
        if (spread := math.cos(2 * angle) - math.cos(2 * end)) > 1e-9:
            tangent = (2 * (end - angle) + math.sin(2 * angle) - math.sin(2 * end)) / spread
        power = complex(p, abs(p) * tangent)
    grid.add_load(_free_name(grid, f"dc_{bus.name}"), record.line, bus, power, closed)


def _add_voltage_source(grid: Grid, line: Record, *converters: Record) -> None:
    kinds = [converter.whole("TYPE", range(3)) for converter in converters]
    closed, powers = line.flag("MDC") and 0 not in kinds, [0.0, 0.0]
    if closed:
        if sorted(kinds) != [1, 2]:
            remedy = "One converter holds the DC voltage (1), and the other the power (2)."
            raise converters[1].error("TYPE", "both converters are of one type", remedy)
        holding, ordered = (converters[kinds.index(kind)] for kind in (1, 2))
        kv, given, ka = holding.positive("DCSET"), ordered.number("DCSET"), 0.0
        for _ in range(10):  # the losses depend a little on the current
            ka = _current(ordered, "DCSET", given + _loss(ordered, ka), kv, -line.number("RDC"))
        powers[kinds.index(2)], powers[kinds.index(1)] = given, -kv * ka - _loss(holding, ka)
    for record, p in zip(converters, powers):
        table: Table = {"mva": abs(record.number("SMAX")) or max(abs(p), 1.0)}
        table |= {"q_min_mvar": record.number("MINQ"), "q_max_mvar": record.number("MAXQ")}
        if record.whole("MODE", range(1, 3)) == 1:
            table["v_pu"] = record.positive("ACSET")
        elif 0 < abs(factor := record.number("ACSET")) <= 1:
            table["q_mvar"] = p * math.sqrt(1 - factor**2) / factor
        else:
            raise record.error("ACSET", f"{factor:g} is no power factor", "Give one from -1 to 1.")
        _add_source(grid, "dc", record, "IBUS", p, table, closed)


def _loss(converter: Record, ka: float) -> float:
    kw = converter.number("ALOSS") + converter.number("BLOSS") * abs(ka) * 1e3
    return max(kw, converter.number("MINLOSS")) / 1e3


def _add_source(
    grid: Grid, stem: str, record: Record, field: str, p: float, table: Table, closed: bool
) -> None:
    bus = bus_of(grid, record, field)
    if "v_pu" in table:
        held = grid.node_of(remote_of(grid, record, "REMOT", bus) or bus)
        shortfall = table["v_pu"] - held.v_pu
        if (held.v_pu, held.angle_deg) != (1.0, 0.0) and abs(shortfall) > _AT_LIMIT_PU:
            # The file was solved with it at a limit, which a converter cannot pass.
            limit = table["q_max_mvar" if shortfall > 0 else "q_min_mvar"]
            if abs(limit) < _UNLIMITED_MVAR:
                del table["v_pu"]
                table["q_mvar"] = limit
    if "v_pu" in table:
        table["v_pu"] = grid.held_voltages.setdefault(held.name, table["v_pu"])
        if held is not bus:
            table["regulates"] = held.name
    table |= {"p_mw": p, "p_min_mw": p, "p_max_mw": p}
    grid.add_on(
        "generator", _free_name(grid, f"{stem}_{bus.name}"), record.line, bus, table, closed
    )


def add_facts(grid: Grid, records: list[Record]) -> None:
    """The shunt part holds a voltage. The series part is an impedance, a bypass or a fixed flow."""
    for record in records:
        mode, most = record.whole("MODE", range(9)), abs(record.number("SHMX"))
        if most:
            table = {"mva": most, "v_pu": record.positive("VSET")}
            table |= {"q_min_mvar": -most, "q_max_mvar": most}
            _add_source(grid, "facts", record, "I", 0.0, table, mode > 0)
        if record.text("J") not in ("", "0"):
            _add_series_part(grid, record, mode)
    if names := [" ".join(record.text("NAME").split()) for record in records]:
        warn(f"{grid.path}: FACTS device {listing(names)} holds its schedule, with no dynamics.")


def _add_series_part(grid: Grid, record: Record, mode: int) -> None:
    near, far = ends = ends_of(grid, record, "I", "J")
    closed = mode > 0 and ISOLATED_BUS not in (near.role, far.role)
    if mode in (2, 3):
        z = record.pair("SET1", "SET2") if mode == 3 else 0j
        name = _free_name(grid, f"facts_{near.name}_{far.name}")
        grid.add_line(name, record.line, ends, z, 0.0, closed)
    elif mode in (4, 7, 8):
        remedy = "Use mode 1 with the flow that it gives, as PDES and QDES."
        raise record.error("MODE", "a series voltage that is held constant is not modelled", remedy)
    else:
        flow = record.pair("PDES", "QDES")
        for bus, power in ((near, complex(flow.real)), (far, -flow)):
            grid.add_load(_free_name(grid, f"facts_{bus.name}"), record.line, bus, power, closed)
