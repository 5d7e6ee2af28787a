"""Wires, cables, spacings and geometries, and the `wires` of a line that they come to."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from . import syntax
from .objects import DssObject

if TYPE_CHECKING:
    from .study import Study

FOOT = 0.3048
_ROUND_GMR = 0.7788
_COPPER_TAPE_OHM_M = 2.3718e-8
_CONDUCTOR = (
    "rdc rac runits gmrac gmrunits radius radunits normamps emergamps diam seasons ratings"
    " capradius like"
)


class WireData(DssObject):
    """Of two values that stand in for each other, the first given is the other's default."""

    kind = "wiredata"
    properties = _CONDUCTOR
    positive = "gmrac radius diam capradius"

    rdc = rac = gmrac = radius = diam = capradius = normamps = -1.0
    r_metres = gmr_metres = radius_metres = 0.0

    def after_gmrac(self) -> None:
        if self.radius < 0:
            self.radius = self.gmrac / _ROUND_GMR

    def after_radius(self) -> None:
        if self.gmrac < 0:
            self.gmrac = self.radius * _ROUND_GMR

    def after_diam(self) -> None:
        self.radius = self.diam / 2
        self.after_radius()

    def set_runits(self, text: str) -> None:
        self.r_metres = syntax.metres(text)

    def set_gmrunits(self, text: str) -> None:
        self.gmr_metres = syntax.metres(text)
        self.radius_metres = self.radius_metres or self.gmr_metres

    def set_radunits(self, text: str) -> None:
        self.radius_metres = syntax.metres(text)
        self.gmr_metres = self.gmr_metres or self.radius_metres

    def mm(self, size: float) -> float:
        return size * (self.radius_metres or 1.0) * 1000

    def per_km(self, ohms: float) -> float:
        return ohms * 1000 / (self.r_metres or 1.0)

    def need(self, *names: str) -> None:
        for name in names:
            if getattr(self, name) < 0:
                raise ValueError(f"{self} has no {name}\nGive it.")

    def keys(self) -> dict[str, Any]:
        self.need("radius", "rac" if self.rdc < 0 else "rdc")
        keys = {
            "radius_mm": self.mm(self.radius),
            "gmr_mm": self.gmrac * (self.gmr_metres or 1.0) * 1000,
            "r_ohm": self.per_km(self.rac),
            "r_dc_ohm": self.per_km(self.rdc) or -1.0,
            "bundle_radius_mm": self.mm(self.capradius),
        }
        return {key: value for key, value in keys.items() if value >= 0}


class Cable(WireData):
    epsr = 2.3
    inslayer = diains = diacable = -1.0

    def screen(self) -> dict[str, Any]:
        raise NotImplementedError

    def keys(self) -> dict[str, Any]:
        self.need("inslayer", "diains")
        insulation = {
            "insulation_radius_mm": self.mm(self.diains / 2),
            "insulation_mm": self.mm(self.inslayer),
            "permittivity": self.epsr,
            "earthed": True,
        }
        return super().keys() | {"screen": self.screen() | insulation}


class ConcentricNeutral(Cable):
    kind = "cndata"
    properties = f"k diastrand gmrstrand rstrand epsr inslayer diains diacable {_CONDUCTOR}"
    positive = f"{WireData.positive} diastrand gmrstrand"

    k = 2
    diastrand = gmrstrand = rstrand = -1.0

    def after_diastrand(self) -> None:
        if self.gmrstrand < 0:
            self.gmrstrand = _ROUND_GMR * self.diastrand / 2

    def screen(self) -> dict[str, Any]:
        self.need("diacable", "diastrand", "rstrand")
        return {
            "radius_mm": self.mm(self.diacable - self.diastrand) / 2,
            "r_ohm": self.per_km(self.rstrand) / max(self.k, 1),
            "strands": self.k,
            "strand_gmr_mm": self.gmrstrand * (self.gmr_metres or 1.0) * 1000,
        }


class TapeShield(Cable):
    kind = "tsdata"
    properties = f"diashield tapelayer tapelap epsr inslayer diains diacable {_CONDUCTOR}"
    positive = f"{WireData.positive} diashield tapelayer"

    diashield = tapelayer = -1.0
    tapelap = 20.0

    def screen(self) -> dict[str, Any]:
        self.need("diashield", "tapelayer")
        if not 0 <= self.tapelap < 100:
            raise ValueError(f"{self} has a tapelap of {self.tapelap:g}\nIt is a percentage.")
        area = self.mm(self.diashield) * self.mm(self.tapelayer) * 1e-6 / 0.3183  # 1 / pi
        return {
            "radius_mm": self.mm(self.diashield - self.tapelayer) / 2,
            "r_ohm": 1000 * _COPPER_TAPE_OHM_M / area * math.sqrt(2 - self.tapelap / 50),
        }


class LineSpacing(DssObject):
    kind = "linespacing"
    properties = "nconds nphases x h units like"

    nconds = nphases = 3
    x: tuple[float, ...] = ()
    h: tuple[float, ...] = ()
    metres = FOOT

    def set_units(self, text: str) -> None:
        self.metres = syntax.metres(text) or 1.0

    def places(self) -> list[tuple[float, float]]:
        if min(len(self.x), len(self.h)) < self.nconds:
            raise ValueError(f"{self} places too few conductors\nGive x and h for {self.nconds}.")
        return [(x * self.metres, h * self.metres) for x, h in zip(self.x, self.h)][: self.nconds]


def conductors_named(study: Study, kind: str, text: str) -> list[WireData]:
    return [study.find(kind, name) for name in syntax.words(text)]


def wire_tables(
    conductors: dict[int, WireData], places: list[tuple[float, float]], phases: int, kept: int
) -> list[dict[str, Any]]:
    """The `wires` of a line. Those after the first `kept` are earthed."""
    tables = []
    for k, (x, height) in enumerate(places):
        if k not in conductors:
            raise ValueError(f"conductor {k + 1} has no wire or cable\nGive one for each.")
        table = {"x_m": x, "height_m": height} | conductors[k].keys()
        if k >= phases:
            table.pop("screen", None)  # OpenDSS takes a neutral as bare
        tables.append(table | {"earthed": True} if k >= kept else table)
    return tables


class LineGeometry(DssObject):
    kind = "linegeometry"
    properties = (
        "nconds nphases cond wire x h units normamps emergamps reduce spacing wires cncable"
        " tscable cncables tscables seasons ratings linetype like"
    )

    nconds = 0
    nphases = 0
    reduce = False
    normamps = 0.0
    rho = 100.0
    active = 0
    last_metres = FOOT

    def __init__(self, name: str, study: Study) -> None:
        super().__init__(name, study)
        self.after_nconds()

    def after_nconds(self) -> None:
        self.conductors: dict[int, WireData] = {}
        self.across: dict[int, float] = {}
        self.heights: dict[int, float] = {}
        self.units: dict[int, float] = {}
        self.active, self.last_metres = 0, FOOT

    def set_cond(self, text: str) -> None:
        self.active = syntax.count(text, max(self.nconds, 1)) - 1
        self.units.setdefault(self.active, self.last_metres)

    def set_x(self, text: str) -> None:
        self.across[self.active] = syntax.number(text)

    def set_h(self, text: str) -> None:
        self.heights[self.active] = syntax.number(text)

    def set_units(self, text: str) -> None:
        self.units[self.active] = self.last_metres = syntax.metres(text) or 1.0

    def set_spacing(self, text: str) -> None:
        spacing: LineSpacing = self.study.find("linespacing", text)
        if spacing.nconds != self.nconds:
            raise ValueError(f"{spacing} has {spacing.nconds} conductors\nSet nconds to match.")
        for k, (x, height) in enumerate(spacing.places()):
            self.across[k], self.heights[k], self.units[k] = x, height, 1.0

    def _put(self, kind: str, text: str, first: int) -> None:
        self.conductors.update(enumerate(conductors_named(self.study, kind, text), first))

    def set_wire(self, text: str) -> None:
        self.conductors[self.active] = self.study.find("wiredata", text)

    def set_cncable(self, text: str) -> None:
        self.conductors[self.active] = self.study.find("cndata", text)

    def set_tscable(self, text: str) -> None:
        self.conductors[self.active] = self.study.find("tsdata", text)

    def set_wires(self, text: str) -> None:
        self._put(
            "wiredata", text, self.nphases if isinstance(self.conductors.get(0), Cable) else 0
        )

    def set_cncables(self, text: str) -> None:
        self._put("cndata", text, 0)

    def set_tscables(self, text: str) -> None:
        self._put("tsdata", text, 0)

    @property
    def size(self) -> int:
        """The conductors that a line connects."""
        return min(self.nphases or self.nconds, self.nconds) if self.reduce else self.nconds

    def tables(self) -> list[dict[str, Any]]:
        units = [self.units.get(k, 1.0) for k in range(self.nconds)]
        places = [
            (self.across.get(k, 0.0) * unit, self.heights.get(k, 0.0) * unit)
            for k, unit in enumerate(units)
        ]
        return wire_tables(self.conductors, places, self.nphases or self.nconds, self.size)
