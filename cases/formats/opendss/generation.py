"""Machines, PV systems and storage, each at the power that it has in the script's last state."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from . import syntax
from .loads import Legs, power_factor, tangent
from .objects import SHUNT_PROPERTIES, Terminal
from .shapes import LoadShape, TemperatureShape, XYCurve

if TYPE_CHECKING:
    from .assembly import Assembly, Table

_INVERTER = (
    "kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit amplimitgain"
    + SHUNT_PROPERTIES
)


class Generating(Legs):
    balanced = limitcurrent = False

    def law(self) -> Table:
        if self.model == 2 or self.study.loads_as_admittances or self.study.mode == "direct":
            if self.delta and self.phases == 1:
                self.note("as an impedance it gives its rated power; OpenDSS gives a third of it")
            return {"model": "impedance"}
        if self.balanced and self.phases == 3:
            self.note("balanced=yes is left out: each phase gives a third of the power")
        if self.limitcurrent:
            self.note("below vminpu it becomes an impedance, not a limited current")
            return {"v_min_pu": self.vminpu} if self.vminpu > 0 else {}
        return self.band()


class Generator(Generating):
    kind = "generator"
    properties = (
        "phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn"
        " status class vpu maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel"
        " userdata shaftmodel shaftdata dutystart debugtrace balanced xrdp usefuel fuelkwh %fuel"
        f" %reserve refuel dynamiceq dynout{SHUNT_PROPERTIES}"
    )
    refused = "usermodel"
    positive = "kv"

    kw, pf, kvar, kva = 1000.0, 0.88, 60.0, 0.0
    maxkvar, minkvar, vpu, xdpp = 120.0, -120.0, 1.0, 0.2
    dispvalue, forceon = 0.0, False
    kv_is_line = True

    def after_conn(self) -> None:
        self.kv_is_line = self.phases in (2, 3)

    def after_kv(self) -> None:
        super().after_kv()
        self.after_conn()

    def rated_kv(self) -> float:
        if self.phases == 1 and self.kv_is_line:
            self.note("kv comes before phases=1, so it is a line voltage, as in OpenDSS")
            return super().rated_kv() / math.sqrt(3)
        return super().rated_kv()

    def _limits(self) -> None:
        self.maxkvar = 2 * abs(self.kvar)
        self.minkvar = -self.maxkvar

    def after_kw(self) -> None:
        if self.pf:
            self.kvar = self.kw * tangent(self.pf)
            self._limits()

    after_pf = after_kw

    def after_kvar(self) -> None:
        self.pf = power_factor(self.kw, self.kvar)
        self._limits()

    def set_mva(self, text: str) -> None:
        self.kva = 1000 * syntax.number(text)

    def shape_given(self, shape: LoadShape | None) -> None:
        if shape and shape.useactual:
            self.kw, self.kvar = (peak := shape.peak()).real, peak.imag
            self.after_kvar()

    def output(self) -> complex:
        if self.status == "fixed":
            return complex(self.kw, self.kvar)
        now, shape = 1 + 1j, self.shape()
        if shape:
            now = shape.factors(self.study.hours or 0.0)
            if shape.useactual:
                return now
        return complex(self.kw * now.real, self.kvar * now.imag) * self.study.generation_factor

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        if self.dispvalue > 0 and not self.forceon:
            raise ValueError("dispatch by dispvalue is not supported\nSet it to 0, or disable it.")
        if self.model not in (1, 2, 3, 4, 5, 7):
            raise ValueError(f"model {self.model} is not supported\nUse model 1 to 5, or 7.")
        kva, self.limitcurrent = self.output(), self.model == 7
        if self.model == 3:
            self._hold_voltage(case, ends[0], kva.real)
            return
        if self.model in (4, 5):  # no multiplier acts on their kvar
            law = self.band() if self.model == 4 else {"model": "impedance"}
            self.add(case, "injection", ends[0], 1j * self.kvar, law, "_q")
            kva = complex(kva.real)
            if self.model == 4:
                self.note("outside vminpu to vmaxpu, the kvar of model 4 is that of model 1")
        self.add(case, "injection", ends[0], kva, self.law())

    def _hold_voltage(self, case: Assembly, end: Terminal, kw: float) -> None:
        bus, nodes = end
        if self.phases == 2 or self.phases > 3:
            raise ValueError("model 3 needs one phase or three\nSplit it into single phases.")
        if self.phases == 3:
            self.note("model 3 becomes a machine that holds its positive-sequence voltage")
        kv = self.rated_kv() * (math.sqrt(3) if self.delta and self.phases == 1 else 1)
        table = {
            "bus": bus,
            "phases": nodes[: self.phases],
            "neutral": nodes[-1] if len(nodes) > self.phases else "floating",
            "mva": (self.kva or 1.2 * abs(self.kw) or 1.0) / 1000,
            "kv": kv,
            "p_mw": kw / 1000,
            "v_pu": self.vpu * (1.0 if self.rated_as_bus else kv / case.kv[bus]),
            "q_min_mvar": self.minkvar / 1000,
            "q_max_mvar": self.maxkvar / 1000,
            "x_source_pu": self.xdpp,
        }
        case.add("generator", self, table)
        case.data["simulation"] = {"q_limits": True}


class InductionMachine(Legs):
    kind = "indmach012"
    properties = (
        "phases bus1 kv kw pf conn kva h d purs puxs purr puxr puxm slip maxslip slipoption yearly"
        f" daily duty debugtrace{SHUNT_PROPERTIES}"
    )
    positive = "kv kva"

    delta = True
    kw, kva, h, slip = 1000.0, 1200.0, 1.0, 0.007
    purs, puxs, purr, puxr, puxm = 0.0053, 0.106, 0.007, 0.12, 4.0
    fixed_slip = False

    def set_slipoption(self, text: str) -> None:
        self.fixed_slip = syntax.bare(text).startswith("f")

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        if self.phases != 3 or self.shape():
            raise ValueError("it needs three phases and no load shape\nUse a Load instead.")
        table: Table = {"bus": ends[0][0], "phases": ends[0][1][:3], "kv": self.kv, "h": self.h}
        table |= {"mva": self.kva / 1000, "rs": self.purs, "xs": self.puxs, "xm": self.puxm}
        table |= {"rr": self.purr, "xr": self.puxr}
        table |= {"slip": self.slip} if self.fixed_slip else {"p_mw": self.kw / 1000}
        case.add("induction", self, table)


class Inverter(Generating):
    """Gives the kvar asked of it, or that of its power factor, within its limits and rating."""

    refused = "usermodel dynadll"
    positive = "kv kva"

    kva, pf, kvar = 500.0, 1.0, 0.0
    by_kvar = False
    kvarmax = kvarmaxabs = math.inf
    pct_cutout = pct_pminnovars = pct_pminkvarmax = 0.0
    wattpriority = pfpriority = varfollowinverter = False
    effcurve: XYCurve | None = None

    def after_pf(self) -> None:
        self.by_kvar = False

    def after_kvar(self) -> None:
        self.by_kvar = True

    def set_effcurve(self, text: str) -> None:
        self.effcurve = self.study.optional("xycurve", text)

    def set_controlmode(self, text: str) -> None:
        if syntax.choice(text, ("gfl", "gfm")) == "gfm":
            raise ValueError("a grid-forming inverter is not supported\nUse a Vsource for it.")

    def usual_kvar(self) -> float:
        return self.kva

    def with_kvar(self, kw: float, rated_kw: float, running: bool) -> complex:
        kvar = self.kvar if self.by_kvar else kw * tangent(self.pf)
        if abs(kw) < self.pct_pminnovars / 100 * rated_kw or (
            self.varfollowinverter and not running
        ):
            kvar = 0.0
        most = self.kvarmax if kvar > 0 or math.isinf(self.kvarmaxabs) else self.kvarmaxabs
        most = self.usual_kvar() if math.isinf(most) else most
        if abs(kw) < (full := self.pct_pminkvarmax / 100 * rated_kw):
            most *= abs(kw) / full
        if abs(kvar) > most:
            kw *= most / abs(kvar) if self.pfpriority else 1.0
            kvar = math.copysign(most, kvar)
        if (size := math.hypot(kw, kvar)) <= self.kva:
            return complex(kw, kvar)
        if self.pfpriority:
            return complex(kw, kvar) * self.kva / size
        first, second = (kw, kvar) if self.wattpriority else (kvar, kw)
        first = math.copysign(min(abs(first), self.kva), first)
        second = math.copysign(math.sqrt(self.kva**2 - first**2), second)
        return complex(first, second) if self.wattpriority else complex(second, first)

    def output(self) -> complex:
        raise NotImplementedError

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        if self.model not in (1, 2):
            raise ValueError(f"model {self.model} is not supported\nUse model 1 or 2.")
        self.add(case, "injection", ends[0], self.output(), self.law())


class PVSystem(Inverter):
    kind = "pvsystem"
    properties = (
        "phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve"
        " p-tcurve %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily"
        " tduty class usermodel userdata debugtrace varfollowinverter dutystart wattpriority"
        f" pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs {_INVERTER}"
    )
    former_names = {"pctpmpp": "%pmpp", "kvarlimit": "kvarmax"}

    irradiance, pmpp, pct_pmpp, temperature, pct_cutout = 1.0, 500.0, 100.0, 25.0, 20.0
    p_tcurve: XYCurve | None = None
    tdaily = tyearly = tduty = "none"

    def set_p_tcurve(self, text: str) -> None:
        self.p_tcurve = self.study.optional("xycurve", text)

    def output(self) -> complex:
        study, hours = self.study, self.study.hours
        panel, temperature = self.irradiance * self.pmpp, self.temperature
        if hours is not None:
            panel *= shape.at(hours) if (shape := self.shape()) else 1.0
            own = {"yearly": self.tyearly, "dutycycle": self.tduty}.get(study.mode, "none")
            weather: TemperatureShape = study.optional(
                "tshape", self.tdaily if own == "none" else own
            )
            temperature = weather.at(hours) if weather else temperature
        panel *= self.p_tcurve.at(temperature) if self.p_tcurve else 1.0
        running = panel >= self.pct_cutout / 100 * self.kva
        kw = panel * (self.effcurve.at(panel / self.kva) if self.effcurve else 1.0) * running
        return self.with_kvar(min(kw, self.pmpp * self.pct_pmpp / 100), self.pmpp, running)


class Storage(Inverter):
    kind = "storage"
    properties = (
        "phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax"
        " kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated"
        " kwhstored %stored %reserve state %discharge %charge %effcharge %effdischarge %idlingkw"
        " %idlingkvar %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty dispmode"
        " dischargetrigger chargetrigger timechargetrig class dynadll dynadata usermodel userdata"
        f" debugtrace {_INVERTER}"
    )
    positive = "kv kva kwrated kwhrated"

    kva, kwrated, pct_kwrated, kva_given = 25.0, 25.0, 100.0, False
    kwhrated, pct_stored, pct_reserve = 50.0, 100.0, 20.0
    pct_discharge, pct_charge, pct_idlingkw = 100.0, 100.0, 1.0
    dischargetrigger = chargetrigger = 0.0
    state = "idling"

    def after_kva(self) -> None:
        self.kva_given = True

    def after_kwrated(self) -> None:
        self.kva = self.kva if self.kva_given else self.kwrated

    def usual_kvar(self) -> float:
        return self.kva if self.kva_given else Storage.kva

    def after_kwhrated(self) -> None:
        self.pct_stored = 100.0

    def set_kwhstored(self, text: str) -> None:
        self.pct_stored = 100 * syntax.number(text) / self.kwhrated

    def set_state(self, text: str) -> None:
        self.state = syntax.choice(text, ("idling", "charging", "discharging"))

    def set_kw(self, text: str) -> None:
        share = 100 * syntax.number(text) / self.kwrated
        self.state = "discharging" if share > 0 else "charging" if share else "idling"
        if share:
            setattr(self, "pct_discharge" if share > 0 else "pct_charge", abs(share))

    def finish(self) -> None:
        full, empty = self.pct_stored >= 100, self.pct_stored <= self.pct_reserve
        if (full and self.state == "charging") or (empty and self.state == "discharging"):
            self.state = "idling"

    def output(self) -> complex:
        if self.study.hours is not None or self.dischargetrigger or self.chargetrigger:
            self.note("storage keeps the state that the script gives it: it is not dispatched")
        share = 0.0
        if self.state == "discharging":
            share = min(self.pct_discharge, self.pct_kwrated)
        elif self.state == "charging":
            share = -min(self.pct_charge, self.pct_kwrated)
        kw = share / 100 * self.kwrated
        running = bool(kw) and abs(kw) >= self.pct_cutout / 100 * self.kva
        if not running:
            idling = self.pct_idlingkw / 100 * self.kwrated
            kw = -idling / (self.effcurve.at(idling / self.kva) if self.effcurve else 1.0)
        return self.with_kvar(kw, self.kwrated, running)
