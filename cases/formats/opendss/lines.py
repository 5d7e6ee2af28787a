"""Lines and line codes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ....models.lines.line_constants import CARSON_DEPTH, eliminated
from . import syntax
from .geometry import Cable, LineGeometry, LineSpacing, WireData, conductors_named, wire_tables
from .objects import SERIES_PROPERTIES, DssObject, Element, Terminal
from .syntax import Rows

if TYPE_CHECKING:
    from .assembly import Assembly
    from .study import Study

KILOFOOT = 304.8
EARTH_MODELS = {"carson": "carson", "fullcarson": "carson_series", "deri": "deri"}
Pair = tuple[float, float]  # positive and zero sequence


def _rows(value: Any, size: int) -> Rows:
    if type(value[0]) is tuple:
        return value
    positive, zero = value
    mutual = (zero - positive) / 3
    return tuple(tuple(mutual + positive * (i == j) for j in range(size)) for i in range(size))


def _ratio(first: float, second: float) -> float:
    """How many of the second unit make one of the first; 1 if either is not known."""
    return first / second if first and second else 1.0


class Constants(DssObject):
    """Ohms and nanofarads per unit length. Each of `r`, `x` and `c` is a `Pair` or `Rows`."""

    r1, x1, r0, x0, c1, c0 = 0.058, 0.1206, 0.1784, 0.4047, 3.4, 1.6
    rg, xg, rho = 0.01805, 0.155081, 100.0
    basefreq = 60.0
    normamps = 0.0
    r: Any = (r1, r0)
    x: Any = (x1, x0)
    c: Any = (c1, c0)
    by_sequences = True
    has_capacitance = False

    @property
    def size(self) -> int:
        raise NotImplementedError

    def from_sequences(self) -> None:
        self.r, self.x, self.c = (self.r1, self.r0), (self.x1, self.x0), (self.c1, self.c0)

    def sequence_given(self) -> None:
        self.by_sequences = True

    def matrix_given(self) -> None:
        self.by_sequences = False

    def after_r1(self) -> None:
        self.sequence_given()

    def after_c1(self) -> None:
        self.has_capacitance = True
        self.sequence_given()

    after_x1 = after_r0 = after_x0 = after_r1
    after_c0 = after_b1 = after_b0 = after_c1

    def set_b1(self, text: str) -> None:
        self.c1 = syntax.number(text) * 1000 / (math.tau * self.basefreq)

    def set_b0(self, text: str) -> None:
        self.c0 = syntax.number(text) * 1000 / (math.tau * self.basefreq)

    def set_rmatrix(self, text: str) -> None:
        self.r = syntax.matrix(text, self.size)
        self.matrix_given()

    def set_xmatrix(self, text: str) -> None:
        self.x = syntax.matrix(text, self.size)
        self.matrix_given()

    def set_cmatrix(self, text: str) -> None:
        self.c, self.has_capacitance = syntax.matrix(text, self.size), True
        self.matrix_given()


class LineCode(Constants):
    kind = "linecode"
    properties = (
        "nphases r1 x1 r0 x0 c1 c0 units rmatrix xmatrix cmatrix basefreq normamps emergamps"
        " faultrate pctperm repair kron rg xg rho neutral b1 b0 seasons ratings linetype like"
    )
    positive = "rho"

    nphases = neutral = 3
    metres = 0.0

    def __init__(self, name: str, study: Study) -> None:
        super().__init__(name, study)
        self.basefreq = study.base_hz

    @property
    def size(self) -> int:
        return self.nphases

    def set_nphases(self, text: str) -> None:
        if (phases := syntax.count(text)) != self.nphases:
            self.nphases = self.neutral = phases
            self.from_sequences()

    def set_units(self, text: str) -> None:
        self.metres = syntax.metres(text)

    def set_kron(self, text: str) -> None:
        if not syntax.yes(text) or self.by_sequences or not self.neutral:
            return
        keep = [k for k in range(self.nphases) if k != self.neutral - 1]
        r, x, c = (np.array(_rows(part, self.nphases)) for part in (self.r, self.x, self.c))
        if not 0 < len(keep) < self.nphases or not (r + 1j * x)[self.neutral - 1, self.neutral - 1]:
            raise ValueError(f"conductor {self.neutral} cannot be eliminated\nCheck neutral.")
        z = eliminated(r + 1j * x, keep)
        parts = (z.real, z.imag, c[np.ix_(keep, keep)])
        self.r, self.x, self.c = (tuple(map(tuple, part.tolist())) for part in parts)
        self.nphases, self.neutral = len(keep), 0

    def finish(self) -> None:
        if self.by_sequences:
            self.from_sequences()


class Line(Constants, Element):
    kind = "line"
    properties = (
        "bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg xg"
        " rho geometry units spacing wires earthmodel cncables tscables b1 b0 seasons ratings"
        f" linetype{SERIES_PROPERTIES}"
    )
    positive = "length rho"
    not_copied = (
        "metres code_metres convert geometry spacing conductors is_switch rg xg rho earth_model"
        " stale"
    )

    length = 1.0
    metres = 0.0  # the unit of `length`
    code_metres: float | None = None  # that of its line code, if it has one
    convert = 1.0  # units of `length` in the unit that the constants are per
    stale = False  # sequence values have changed, and will replace r, x and c
    geometry: LineGeometry | None = None
    spacing: LineSpacing | None = None
    conductors: dict[int, WireData] | None = None

    def __init__(self, name: str, study: Study) -> None:
        super().__init__(name, study)
        self.earth_model = study.earth_model

    @property
    def size(self) -> int:
        return self.phases

    def from_sequences(self) -> None:
        if self.phases == 1:
            self.r0, self.x0, self.c0 = self.r1, self.x1, self.c1
        super().from_sequences()

    def matrix_given(self) -> None:
        self.by_sequences = False
        self.metres, self.convert = 0.0, 1.0
        self.code_metres = self.geometry = self.spacing = None

    def sequence_given(self) -> None:
        self.matrix_given()
        self.by_sequences = True
        if not self.stale:
            self.stale = True
            self.study.unsettled.append(self)

    def settle(self) -> None:
        """Sequence values take effect. Default capacitances, which are per kft, are converted."""
        if self.stale:
            factor = 1.0 if self.has_capacitance else _ratio(self.metres, KILOFOOT)
            self.c1, self.c0 = self.c1 * factor, self.c0 * factor
            self.from_sequences()
            self.stale, self.has_capacitance, self.by_sequences = False, True, True

    def set_phases(self, text: str) -> None:
        if (phases := syntax.count(text)) == self.phases:
            return
        if self.geometry or not self.by_sequences:
            raise ValueError(f"its matrices have {self.phases} conductors\nUse matching ones.")
        self.phases, self.stale = phases, False
        self.from_sequences()

    def set_linecode(self, text: str) -> None:
        code: LineCode = self.study.find("linecode", text)
        self.r, self.x, self.c, self.phases = code.r, code.x, code.c, code.nphases
        self.rg, self.xg, self.rho, self.basefreq = code.rg, code.xg, code.rho, code.basefreq
        self.by_sequences, self.normamps = code.by_sequences, code.normamps
        self.code_metres, self.convert = code.metres, _ratio(code.metres, self.metres)
        self.geometry = self.spacing = None
        if code.by_sequences:
            (self.r1, self.r0), (self.x1, self.x0), (self.c1, self.c0) = code.r, code.x, code.c
            self.stale = False
            self.from_sequences()

    def set_units(self, text: str) -> None:
        old, self.metres = self.metres, syntax.metres(text)
        if self.code_metres is None:
            self.convert *= _ratio(old, self.metres)
        else:
            self.convert = _ratio(self.code_metres, self.metres)

    def set_switch(self, text: str) -> None:
        self.is_switch = syntax.yes(text)
        if self.is_switch:
            self.r1 = self.x1 = self.r0 = self.x0 = self.c0 = 1.0
            self.c1, self.length = 1.1, 0.001
            self.sequence_given()

    def set_earthmodel(self, text: str) -> None:
        self.earth_model = EARTH_MODELS[syntax.choice(text, list(EARTH_MODELS))]

    def after_rho(self) -> None:
        if self.geometry:
            self.geometry.rho = self.rho  # and so for every line of that geometry

    def set_geometry(self, text: str) -> None:
        geometry: LineGeometry = self.study.find("linegeometry", text)
        if not geometry.size:
            raise ValueError(f"{geometry} has no conductors\nGive its nconds.")
        self.geometry, self.phases, self.normamps = geometry, geometry.size, geometry.normamps
        self.code_metres = self.spacing = None
        if self.rho != Line.rho:
            self.after_rho()

    def set_spacing(self, text: str) -> None:
        spacing: LineSpacing = self.study.find("linespacing", text)
        self.spacing, self.phases = spacing, min(spacing.nphases, spacing.nconds)
        self.code_metres = self.geometry = None
        self.conductors = {}

    def _string(self, kind: str, text: str) -> None:
        if self.spacing is None or self.conductors is None:
            raise ValueError("it has no spacing yet\nGive spacing before the wires or cables.")
        after_cables = kind == "wiredata" and isinstance(self.conductors.get(0), Cable)
        named = conductors_named(self.study, kind, text)
        self.conductors.update(enumerate(named, self.phases if after_cables else 0))

    def set_wires(self, text: str) -> None:
        self._string("wiredata", text)

    def set_cncables(self, text: str) -> None:
        self._string("cndata", text)

    def set_tscables(self, text: str) -> None:
        self._string("tsdata", text)

    def copy(self, other: Self) -> None:
        if other.convert != 1 or other.geometry or other.spacing or other.stale:
            self.note("like= loses a line's units, geometry and sequence values, as in OpenDSS")
        super().copy(other)

    def terminals(self) -> list[Terminal]:
        size = self.phases
        return [
            syntax.terminal(self.bus1 or self.bus("", 1), size, size),
            syntax.terminal(self.bus2 or self.bus("", 2), size, size),
        ]

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        table = case.branch(*ends)
        if self.geometry or self.spacing:
            self._write_wires(table)
        else:
            self._write_constants(table, case.frequency_hz / self.basefreq, case.line_constants)
        if self.normamps > 0:
            phase_kv = case.kv[ends[0][0]] / math.sqrt(3)
            table["rating_mva"] = min(self.phases, 3) * phase_kv * self.normamps / 1000
        case.add("line", self, table)

    def _write_wires(self, table: dict[str, Any]) -> None:
        if self.geometry:
            table["wires"], rho = self.geometry.tables(), self.geometry.rho
        elif self.spacing:
            places, rho = self.spacing.places(), self.rho
            table["wires"] = wire_tables(self.conductors or {}, places, self.phases, self.phases)
        table["length_km"] = self.length * (self.metres or 1.0) / 1000
        table["earth_model"], table["earth_ohm_m"] = self.earth_model, rho

    def _write_constants(self, table: dict[str, Any], order: float, known: dict[Any, Any]) -> None:
        factor = self.length / self.convert
        if unit := self.metres * self.convert or self.code_metres:
            table["length_km"], factor = factor * unit / 1000, 1000 / unit
        earth = (self.rg, self.xg, self.rho, self.basefreq)
        form = (self.phases, self.by_sequences, factor, order)
        key = (id(self.r), id(self.x), id(self.c), earth, form)  # lines share their code's values
        if key not in known:
            known[key] = _constants((self.r, self.x, self.c, earth), *form)
        table.update(known[key])


def _constants(
    given: tuple[Any, ...], size: int, by_sequences: bool, factor: float, order: float
) -> dict[str, Any]:
    """A line's keys, times `factor`, at `order` times the frequency that they were given for."""
    r, x, c, (rg, xg, rho, given_hz) = given
    more_r = more_x = 0.0
    if order != 1:
        depth = math.log(CARSON_DEPTH * math.sqrt(rho / given_hz))
        more_r, more_x = rg * (order - 1), -xg / depth * math.log(order) / 2
    table: dict[str, Any] = {
        "earth_r_ohm": (rg + more_r) * factor,
        "earth_x_ohm": (xg + more_x) * factor * order,
    }
    if rho != Line.rho:
        table["earth_ohm_m"] = rho
    parts = (("r_ohm", r, factor, more_r), ("x_ohm", x, factor * order, more_x))
    for key, value, scale, offset in (*parts, ("c_uf", c, factor / 1000, 0.0)):
        if size == 1:
            table[key] = (_rows(value, 1)[0][0] + offset) * scale
        elif not by_sequences:
            table[key] = tuple(
                tuple((v + offset) * scale for v in row) for row in _rows(value, size)
            )
        else:
            table[key] = value[0] * scale
            table[f"{key[0]}0{key[1:]}"] = (value[1] + 3 * offset) * scale
    for farads, siemens in (("c_uf", "b_us"), ("c0_uf", "b0_us")):
        if isinstance(table.get(farads), float) and table[farads] < 0:  # only b may be negative
            table[siemens] = table.pop(farads) * math.tau * given_hz * order
    return table
