"""The transformers of a RAW file, in every code for ratio, impedance and magnetising data.

Each winding is an ideal ratio t, in per unit of its bus's base voltage, and the impedance lies
between the ratios. The magnetising admittance is at the first bus.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..transmission import ISOLATED_BUS, Grid, Node, Table
from .fields import Layout, Record
from .naming import ends_of, remote_of

_PAIRS = ("1-2", "2-3", "3-1")
_OUT_OF_SERVICE = {2: 1, 3: 2, 4: 0}  # STAT: the one winding that is out
_GROUP = re.compile(r"(YN|Y|D|ZN|Z|A)(\d*)")


class Correction(NamedTuple):
    points: np.ndarray
    factors: np.ndarray


class Winding(NamedTuple):
    record: Record
    bus: Node
    per_unit: float  # turns WINDV, RMA and RMI into per unit of the bus's base voltage
    ratio: float
    shift_deg: float
    factor: complex  # from its impedance correction table
    letters: str


def add_transformers(grid: Grid, records: list[list[Record]], tables: list[list[Record]]) -> None:
    corrections = {lines[0].whole("I"): _correction(lines) for lines in tables}
    for first, impedances, *rest in records:
        buses = ends_of(grid, first, *"IJK"[: len(rest)])
        name = "_".join(["transformer", *(bus.name for bus in buses), first.text("CKT")])
        windings = [
            _winding(first, record, bus, letters, corrections)
            for record, bus, letters in zip(rest, buses, _letters(first, len(rest)))
        ]
        z = [_impedance(grid, first, impedances, pair) for pair in _PAIRS[: 2 * len(rest) - 3]]
        y, status = (
            _magnetising(grid, first, impedances, windings[0]),
            first.whole("STAT", range(5)),
        )
        if len(rest) == 2:
            closed = first.flag("STAT")
            table = _add_two(grid, name, first.line, windings, z[0] * windings[0].factor, closed)
            grid.add_end_shunts(table, y, 0j)
            continue
        legs = _star(z, [w.factor for w in windings], between_buses=bool(first.number("ZCOD")))
        live = [k for k, bus in enumerate(buses) if bus.role != ISOLATED_BUS]
        live = [k for k in live if k != _OUT_OF_SERVICE.get(status)]
        if len(live) == 2:
            pair, leg = [windings[k] for k in live], sum(legs[k] for k in live)
            table = _add_two(grid, name, first.line, pair, leg, status > 0)
            grid.add_end_shunts(table, y if 0 in live else 0j, 0j)
        else:
            _add_three(grid, name, first.line, windings, legs, y, status > 0 and len(live) == 3)


def _correction(lines: list[Record]) -> Correction:
    """Points of a ratio or an angle, and a factor that is complex from version 34."""
    numbers = []
    for record in lines:
        names = [f"value{k}" for k in range(len(record.fields))]
        values = record.read_as(Layout(record.layout.title, " ".join(names)))
        numbers += [values.number(name) for name in names]
    step = 3 if "IM1" in lines[0].layout.index else 2
    rows = np.reshape(numbers[1 : 1 + (len(numbers) - 1) // step * step], (-1, step))
    factors = rows[:, 1] + (1j * rows[:, 2] if step == 3 else 0)
    points, factors = rows[factors != 0, 0], factors[factors != 0]
    if len(points) < 2 or (np.diff(points) <= 0).any():
        remedy = "Give two or more points, in rising order."
        raise lines[0].error("T1", "the table's points do not rise", remedy)
    return Correction(points, factors)


def _letters(first: Record, count: int) -> list[str]:
    """Each winding's connection. An autotransformer, or one not given, is an earthed star."""
    found = [letters for letters, _ in _GROUP.findall(first.text("VECGRP").upper())]
    usable = len(found) == count
    return [x if x in ("Y", "D") else "YN" for x in found] if usable else ["YN"] * count


def _winding(
    first: Record, record: Record, bus: Node, letters: str, corrections: dict[int, Correction]
) -> Winding:
    code, rated = first.whole("CW", range(1, 4)), record.positive("NOMV", bus.kv)
    per_unit = {1: 1.0, 2: 1 / bus.kv, 3: rated / bus.kv}[code]
    ratio = record.positive("WINDV", bus.kv if code == 2 else 1.0) * per_unit
    shift, factor = record.number("ANG"), 1 + 0j
    if (table := corrections.get(record.whole("TAB"))) is not None:
        of_angle = table.points[0] < 0.5 or table.points[-1] > 1.5
        at = shift if of_angle else ratio * (bus.kv / rated if code > 1 else 1.0)
        factor = complex(np.interp(at, *table))
    return Winding(record, bus, per_unit, ratio, shift, factor, letters)


def _impedance(grid: Grid, first: Record, record: Record, pair: str) -> complex:
    """In per unit of the system's base."""
    code, z = first.whole("CZ", range(1, 4)), record.pair(f"R{pair}", f"X{pair}")
    if code == 1:
        return z
    mva = record.positive(f"SBASE{pair}", grid.base_mva)
    if code == 3:
        r = z.real / (1e6 * mva)
        if abs(r) > z.imag:
            remedy = "With CZ = 3, R is the load loss in watts and X is |Z| in per unit."
            raise record.error(f"X{pair}", "the impedance is less than its resistance", remedy)
        z = complex(r, math.sqrt(z.imag**2 - r**2))
    return z * grid.base_mva / mva


def _magnetising(grid: Grid, first: Record, impedances: Record, winding: Winding) -> complex:
    """In per unit of the system's base and of the first bus's voltage."""
    y = first.pair("MAG1", "MAG2")
    if first.whole("CM", range(1, 3)) == 1 or not y:
        return y
    mva = impedances.positive("SBASE1-2", grid.base_mva)
    g = y.real / (1e6 * mva)
    if y.imag and abs(g) > y.imag:
        remedy = "With CM = 2, MAG1 is the no-load loss in watts and MAG2 the current in per unit."
        raise first.error("MAG2", "the exciting current is less than its loss needs", remedy)
    rated = winding.record.positive("NOMV", winding.bus.kv)
    y = complex(g, -math.sqrt(max(y.imag**2 - g**2, 0.0)))
    return y * mva / grid.base_mva * (winding.bus.kv / rated) ** 2


def _star(z: Sequence[complex], factors: Sequence[complex], between_buses: bool) -> list[complex]:
    """Each winding's leg of the star, corrected either before or after the star is formed."""
    if between_buses:
        z, factors = [own * factor for own, factor in zip(z, factors)], [1, 1, 1]
    return [(z[k] + z[k - 1] - z[k - 2]) / 2 * factors[k] for k in range(3)]


def _add_two(
    grid: Grid, name: str, line: int, windings: Sequence[Winding], z: complex, closed: bool
) -> Table:
    near, far = windings
    # ANG is the whole shift, so the hour that a star and a delta bring is taken out of it.
    hour = (near.letters == "D") != (far.letters == "D")
    shift = near.shift_deg - far.shift_deg - 30.0 * hour
    ends, tap = (near.bus, far.bus), near.ratio / far.ratio
    table = grid.add_transformer(name, line, ends, z * far.ratio**2, tap, shift, closed)
    if (near.letters, far.letters) != ("YN", "YN"):
        table["connection"] = f"{near.letters}{far.letters.lower()}{int(hour)}"
    if (rating := near.record.number("RATE1")) > 0:
        table["rating_mva"] = rating
    if regulator := _regulator(grid, windings, 0, near.per_unit / far.ratio):
        table["regulator"] = regulator
    return table


def _add_three(
    grid: Grid,
    name: str,
    line: int,
    windings: Sequence[Winding],
    legs: Sequence[complex],
    y: complex,
    closed: bool,
) -> None:
    tables = []
    for winding, leg in zip(windings, legs):
        own: Table = {"bus": winding.bus.name, "tap_pu": winding.ratio, "r_pu": leg.real}
        own["connection"] = "delta" if winding.letters == "D" else "wye"
        if winding.letters == "Y":
            own["neutral"] = "floating"
        if hour := (winding.letters == "D") != (windings[0].letters == "D"):
            own["clock"] = 1
        if shift := winding.shift_deg + 30.0 * hour:
            own["shift_deg"] = shift
        tables.append(own)
    x = [(legs[i] + legs[j]).imag for i, j in ((0, 1), (0, 2), (1, 2))]
    table = {"mva": grid.base_mva, "x_pu": x, "windings": tables}
    regulators = (_regulator(grid, windings, k, w.per_unit) for k, w in enumerate(windings))
    if regulator := next(filter(None, regulators), None):
        table["regulator"] = regulator
    grid.add("multiwinding", name, line, table, closed)
    if y.real >= 0 > y.imag:
        y *= windings[0].ratio ** 2  # across the winding, behind its ratio
        table |= {"g_pu": y.real, "b_pu": -y.imag, "magnetising_winding": 1}
    elif y:
        grid.add_shunt(f"{name}_core", line, windings[0].bus, y * grid.base_mva, closed)


def _regulator(grid: Grid, windings: Sequence[Winding], k: int, per_unit: float) -> Table | None:
    """The voltage control of a tap, turned off: a file holds the tap that it was solved with."""
    record, own = windings[k].record, windings[k].bus
    if abs(record.whole("COD", range(-6, 7))) != 1 or record.text("CONT") in ("", "0"):
        return None
    low, high = record.number("VMI"), record.number("VMA")
    least, most = record.number("RMI") * per_unit, record.number("RMA") * per_unit
    if not (0 < low < high and 0 < least < most) or record.whole("NTP") < 2:
        return None
    held = remote_of(grid, record, "CONT", own) or own
    buses = [winding.bus for winding in windings]
    beyond = k if record.text("CONT").startswith("-") else int(k == 0)
    return {
        "winding": 1 + (buses.index(held) if held in buses else beyond),
        "tap_winding": 1 + k,
        "bus": held.name,
        "v_pu": (low + high) / 2,
        "band_pu": high - low,
        "tap_min_pu": least,
        "tap_max_pu": most,
        "step_pu": (most - least) / (record.whole("NTP") - 1),
        "enabled": False,
    }
