"""Loads, and what generators and inverters share with them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from . import syntax
from .objects import SHUNT_PROPERTIES, Terminal
from .shapes import LoadShape
from .sources import ROOT3, Shaped

if TYPE_CHECKING:
    from .assembly import Assembly, Table


def tangent(pf: float) -> float:
    """Q over P. A negative power factor gives them opposite signs."""
    if not 0 < abs(pf) <= 1:
        raise ValueError(f"pf = {pf:g} is no power factor\nGive one from -1 to 1 but 0, or kvar.")
    return math.copysign(math.sqrt(1 / pf**2 - 1), pf)


def power_factor(kw: float, kvar: float) -> float:
    return math.copysign(abs(kw) / math.hypot(kw, kvar), kw * kvar or 1.0) if kw else 1.0


class Legs(Shaped):
    """An element with a leg for each phase, in star or in delta."""

    kv = 12.47
    delta = False
    rated_as_bus = False
    vminpu, vmaxpu = 0.9, 1.1
    model = 1
    status = "variable"

    def set_conn(self, text: str) -> None:
        self.delta = syntax.is_delta(text)

    def set_status(self, text: str) -> None:
        self.status = syntax.choice(text, ("variable", "fixed", "exempt"))

    def after_kv(self) -> None:
        self.rated_as_bus = False

    def terminals(self) -> list[Terminal]:
        conductors = self.phases + (not self.delta or self.phases < 3)
        return [syntax.terminal(self.bus1 or self.bus(""), self.phases, conductors)]

    def rated_kv(self) -> float:
        return self.kv if self.delta or self.phases in (2, 3) else self.kv * ROOT3

    def band(self) -> Table:
        limits = {"v_min_pu": self.vminpu, "v_max_pu": self.vmaxpu}
        return {key: value for key, value in limits.items() if value > 0}

    def add(
        self, case: Assembly, kind: str, end: Terminal, kva: complex, law: Table, suffix: str = ""
    ) -> None:
        bus, nodes = end
        kv = case.kv[bus] if self.rated_as_bus else self.rated_kv()
        sets: list[Table]
        if not self.delta:
            sets = [
                {"phases": nodes[:-1], "neutral": nodes[-1]}
                if nodes[-1]
                else {"phases": nodes[:-1]}
            ]
        elif self.phases in (1, 3):
            sets = [{"phases": nodes, "connection": "delta"}]
        else:
            pairs = list(zip(nodes, (*nodes[1:], nodes[0])))[: self.phases]
            sets = [{"phases": pair, "connection": "delta"} for pair in pairs]
        mva = kva / (1000 * len(sets))
        for k, wiring in enumerate(sets):
            table: dict[str, Any] = {"bus": bus, "kv": kv, "p_mw": mva.real, "q_mvar": mva.imag}
            table["imported"] = True
            case.add(kind, self, table | wiring | law, f"{suffix}_{k + 1}" if k else suffix)


class Load(Legs):
    kind = "load"
    properties = (
        "phases bus1 kv kw pf model yearly daily duty growth conn kvar rneut xneut status class"
        " vminpu vmaxpu vminnorm vminemerg xfkva allocationfactor kva %mean %stddev cvrwatts"
        " cvrvars kwh kwhdays cfactor cvrcurve numcust zipv %seriesrl relweight vlowpu puxharm"
        f" xrharm{SHUNT_PROPERTIES}"
    )
    positive = "kv kwhdays"
    not_copied = "pf_given"
    default_spectrum = "defaultload"

    kw, kvar, pf, kva = 10.0, 10 * tangent(0.88), 0.88, 10 / 0.88
    given = "pf"  # what goes with kw: pf or kvar; or what gives it: kva or allocation
    pf_given = pf_changed = False
    xfkva, allocationfactor = 0.0, 0.5
    kwh, kwhdays, cfactor = 0.0, 30.0, 4.0
    vminpu, vmaxpu, vlowpu = 0.95, 1.05, 0.5
    cvrwatts, cvrvars = 1.0, 2.0
    zipv: tuple[float, ...] = ()
    rneut, xneut = -1.0, 0.0
    pct_seriesrl, puxharm = 50.0, 0.0
    growth = cvrcurve = ""

    def after_kw(self) -> None:
        self.given = "pf"

    def after_kvar(self) -> None:
        self.given, self.pf_given = "kvar", False

    def after_pf(self) -> None:
        self.pf_given = self.pf_changed = True

    def after_kva(self) -> None:
        self.given = "kva"

    def after_xfkva(self) -> None:
        self.given = "allocation"
        if self.xfkva > 0:
            self._allocate(self.xfkva * self.allocationfactor * abs(self.pf))

    def after_kwh(self) -> None:
        self._allocate(self.kwh / (24 * self.kwhdays) * self.cfactor)

    def _allocate(self, kw: float) -> None:
        """An allocation uses the power factor given so far; a later one changes the kvar alone."""
        self.given, self.kw, self.kvar = "allocation", kw, kw * tangent(self.pf)

    after_allocationfactor = after_xfkva
    after_kwhdays = after_cfactor = after_kwh

    def shape_given(self, shape: LoadShape | None) -> None:
        if shape and shape.useactual:
            self.kw, self.kvar = (peak := shape.peak()).real, peak.imag
            self.given = "pf" if self.pf_given else "kvar"

    def finish(self) -> None:
        if self.given == "kvar":
            self.pf = power_factor(self.kw, self.kvar) if self.kw or self.kvar else self.pf
            self.pf_changed = False
            return
        if self.given == "kva":
            self.kw = self.kva * abs(self.pf)
        if self.given != "allocation" or self.pf_changed:
            self.kvar = self.kw and self.kw * tangent(self.pf)
        self.pf_changed = False

    def demand(self) -> complex:
        """kW and kvar at rated voltage, with the study's multipliers and time."""
        study, factor = self.study, 1.0
        if study.year:
            if self.growth not in ("", "none"):
                raise ValueError("a growth shape is not supported\nUse Set %growth, or year=0.")
            factor = study.growth ** (study.year - 1)
        if self.status == "fixed":
            return complex(self.kw, self.kvar) * factor
        if self.status != "exempt" or study.mode == "yearly":
            factor *= study.load_factor
        if (shape := self.shape()) is None:
            return complex(self.kw, self.kvar) * factor
        now = shape.factors(study.hours or 0.0)
        if not shape.useactual:
            return complex(self.kw * now.real, self.kvar * now.imag) * factor
        return complex(now.real, now.imag or (now.real * tangent(self.pf) if self.pf_given else 0))

    def law(self) -> Table:
        model, study = self.model, self.study
        if model == 2 or study.loads_as_admittances or study.mode == "direct":
            return {"model": "impedance"}
        law = self.band()
        if 0 < self.vlowpu < self.vminpu and model not in (6, 7):
            law["v_low_pu"] = self.vlowpu
        elif 0 < self.vminpu < self.vlowpu:
            law["v_min_pu"] = law["v_low_pu"] = self.vlowpu
        if model in (1, 6, 7):
            return law
        if model == 5:
            return law | {"model": "current"}
        if model in (3, 4):
            p, q = (0.0, 2.0) if model == 3 else (self.cvrwatts, self.cvrvars)
            if model == 4 and self.cvrcurve not in ("", "none") and study.mode == "yearly":
                now = study.find("loadshape", self.cvrcurve).factors(study.hours)
                p, q = now.real, now.imag
            return law | {"p_exponent": p, "q_exponent": q, "fallback": "power"}
        if model != 8 or len(self.zipv) < 6:
            raise ValueError(
                f"model {model} cannot be used\nUse 1 to 7, or 8 with a zipv of seven."
            )
        if self.zipv[6:7] > (0,):
            self.note("the cut-off voltage of zipv is left out")
        return law | {"p_zip": self.zipv[:3], "q_zip": self.zipv[3:6]}

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        kva, law = self.demand(), self.law()
        harmonic: Table = {"series_pct": self.pct_seriesrl}
        if (spectrum := self.harmonics()) and (name := case.spectrum(spectrum)):
            harmonic["spectrum"] = name
        if self.puxharm > 0:
            self.note("puXharm is left out of harmonic studies")
        if self.model in (6, 7) and "model" not in law:  # no multiplier acts on their kvar
            reactive = self.band() if self.model == 6 else {"model": "impedance"}
            self.add(case, "load", ends[0], 1j * self.kvar, reactive | harmonic, "_q")
            kva = complex(kva.real)
            if self.model == 6:
                self.note("outside vminpu to vmaxpu, the kvar of model 6 is that of model 1")
        if self.rneut >= 0 and not self.delta and ends[0][1][-1]:
            self.note("rneut earths the star point here; in OpenDSS's power flow it has no effect")
            law |= {"neutral_r_ohm": self.rneut, "neutral_x_ohm": self.xneut}
        self.add(case, "load", ends[0], kva, law | harmonic)
