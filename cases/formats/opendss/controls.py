"""Regulator, capacitor and switch controls.

A Solve in the script moves taps and switches capacitors, and they stay so if the control is then
turned off. The reader does not solve, so it leaves such a control on to find that position.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import syntax
from .objects import Element, Terminal

if TYPE_CHECKING:
    from .assembly import Assembly, Table


def _sensed(text: str) -> int | str:
    return syntax.choice(text, ("max", "min", "avg")) if text[0].isalpha() else syntax.count(text)


class Control(Element):
    not_copied = "target"
    target: Any = None

    def attach(self, target: Any) -> None:
        if self.target is not None and self.target.control is self:
            self.target.control = None
        self.target = target

    @property
    def working(self) -> bool:
        return self.enabled

    def finish(self) -> None:
        """Of several controls on one element, the one that works counts."""
        if self.target is not None and not (self.target.control and self.target.control.working):
            self.target.control = self

    def act(self) -> None:
        if self.working and self.target is not None:
            self.target.moved = True

    def is_on(self) -> bool:
        if self.working and self.study.controls_on:
            return True
        if self.target.moved:
            self.note("it acted in an earlier Solve and stays on; give its position to fix it")
        return self.target.moved

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        if self.target is None:
            raise ValueError("it controls nothing\nName its transformer or capacitor.")
        if self.target.control is not self and self.working and self.study.controls_on:
            raise ValueError(f"{self.target} has two controls\nDisable one of them.")


class RegControl(Control):
    kind = "regcontrol"
    properties = (
        "transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr"
        " revx tapdelay debugtrace maxtapchange inversetime tapwinding vlimit ptphase revthreshold"
        " revdelay revneutral eventlog remoteptratio tapnum reset ldc_z rev_z cogen basefreq"
        " enabled like"
    )
    positive = "vreg ptratio ctprim remoteptratio"

    winding = tapwinding = 1
    vreg, band, ptratio, remoteptratio, ctprim = 120.0, 3.0, 60.0, 60.0, 300.0
    r = x = vlimit = ldc_z = 0.0
    maxtapchange = 16
    reversible = cogen = False
    remote = ""
    sensed: int | str = 1

    def set_transformer(self, text: str) -> None:
        autos = self.study.objects["autotrans"]
        self.attach(autos.get(text) or self.study.find("transformer", text))

    def set_bus(self, text: str) -> None:
        self.remote = syntax.bare(text)

    def set_ptphase(self, text: str) -> None:
        self.sensed = _sensed(text)

    def after_winding(self) -> None:
        self.tapwinding = self.winding

    def after_ptratio(self) -> None:
        self.remoteptratio = self.ptratio

    def _coil(self, number: int) -> Any:
        if self.target is None or not 1 <= number <= len(self.target.coils):
            raise ValueError(f"there is no winding {number}\nGive transformer and winding first.")
        return self.target.coils[number - 1]

    def set_tapnum(self, text: str) -> None:
        coil = self._coil(self.tapwinding)
        tap = (coil.maxtap + coil.mintap) / 2 + syntax.integer(text) * coil.tap_step
        self.target.change(self.tapwinding - 1, tap=min(max(tap, coil.mintap), coil.maxtap))
        self.target.moved = False

    @property
    def working(self) -> bool:
        return self.enabled and self.maxtapchange != 0

    def table(self, case: Assembly) -> Table | None:
        self._coil(self.winding)
        coil, phases, on = self._coil(self.tapwinding), self.target.phases, self.is_on()
        sensed = "mean" if self.sensed == "avg" else self.sensed
        table = {
            "winding": self.winding,
            "tap_winding": self.tapwinding,
            "v_volts": self.vreg,
            "band_volts": self.band,
            "pt_ratio": self.remoteptratio if self.remote else self.ptratio,
            "sense": 1 if isinstance(sensed, int) and sensed > phases else sensed,
            "tap_min_pu": coil.mintap,
            "tap_max_pu": coil.maxtap,
            "step_pu": coil.tap_step,
            "enabled": on and coil.tap_step > 0,
        }
        if self.remote:
            table["bus"], table["phases"] = syntax.terminal(self.remote, phases, phases)
        elif self.r or self.x:
            table |= {"ct_primary_a": self.ctprim, "r_volts": self.r, "x_volts": self.x}
        if not on:
            return table if not self.remote or table["bus"] in case.kv else None
        if self.ldc_z or (self.remote and self._coil(self.winding).delta):
            cause = "ldc_z" if self.ldc_z else "a remote bus for a delta winding"
            raise ValueError(f"{self}: {cause} is not supported\nUse r and x, or fix the tap.")
        if self.reversible or self.cogen:
            self.note("the forward settings hold even if the power flows backwards")
        if self.vlimit > 0:
            self.note("vlimit is left out: check the voltage at the regulator")
        return table


class CapControl(Control):
    kind = "capcontrol"
    properties = (
        "element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride"
        " vmax vmin delayoff deadtime ctphase ptphase vbus eventlog usermodel userdata pctminkvar"
        " reset controlsignal basefreq enabled like"
    )
    refused = "usermodel"
    positive = "ptratio ctratio"

    metered: Element | None = None
    terminal = 1
    type = "current"
    ptratio, ctratio, onsetting, offsetting = 60.0, 60.0, 300.0, 200.0
    voltoverride, vmax, vmin = False, 126.0, 115.0
    pt: int | str = 1
    ct: int | str = 1
    vbus = ""

    def set_element(self, text: str) -> None:
        self.metered = self.study.named(text)

    def set_capacitor(self, text: str) -> None:
        self.attach(self.study.find("capacitor", text.removeprefix("capacitor.")))

    def set_type(self, text: str) -> None:
        kinds = ("current", "voltage", "kvar", "time", "pf", "powerfactor", "follow")
        self.type = syntax.choice(text, kinds).replace("powerfactor", "pf")

    def set_ptphase(self, text: str) -> None:
        self.pt = _sensed(text)

    def set_ctphase(self, text: str) -> None:
        self.ct = _sensed(text)

    def table(self, case: Assembly) -> Table | None:
        on, metered = self.is_on(), self.metered
        if self.type in ("time", "follow"):
            if on:
                self.note("a control by time is left out: the capacitor keeps its given state")
            return None
        if metered not in case.ends or not 1 <= self.terminal <= len(case.ends[metered]):
            if not on:
                return None
            raise ValueError(f"{self} has nothing to measure\nCheck its element and terminal.")
        sensed = self.ct if self.type == "current" else self.pt
        if isinstance(sensed, int) and sensed > metered.phases:
            sensed = 1
        table: Table = {"meter": case.name_of(metered), "enabled": on}
        table["end"] = "from" if self.terminal == 1 else "to"
        table["sense"] = "mean" if sensed == "avg" else sensed
        base_kv = case.kv[case.ends[metered][self.terminal - 1][0]] / 3**0.5
        if self.target.delta and metered.phases > 1 and isinstance(self.pt, int):
            base_kv *= 3**0.5
            if on and (self.type == "voltage" or self.voltoverride):
                self.note("it senses the phase voltage times sqrt(3), not the line voltage")
        volt = self.ptratio / 1000 / base_kv
        scales = {"voltage": ("pu", volt), "current": ("ka", self.ctratio / 1000)}
        unit, scale = (scales | {"kvar": ("mvar", 1e-3), "pf": ("pf", 1.0)})[self.type]
        table |= {f"on_{unit}": self.onsetting * scale, f"off_{unit}": self.offsetting * scale}
        if self.voltoverride and self.type != "voltage":
            table |= {"v_min_pu": self.vmin * volt, "v_max_pu": self.vmax * volt}
            if self.vbus and on:
                self.note("vbus is left out: the override senses the metered terminal")
        return table


class Switching(Element):
    """A device that works another element's terminal. Only its given position is taken."""

    switched = ""
    switchedterm = 1
    wanted: bool | None = None  # closed
    lock = False

    def set_switchedobj(self, text: str) -> None:
        self.switched = text

    def set_state(self, text: str) -> None:
        states = {syntax.choice(w, ("close", "open", "trip")) for w in syntax.words(text)}
        if len({state == "close" for state in states}) > 1:
            raise ValueError("its poles differ\nUse the Open command with a conductor instead.")
        if not self.lock or self.wanted is None:
            self.wanted = "close" in states

    set_action = set_state

    def finish(self) -> None:
        if self.wanted is not None and self.switched:
            self.study.named(self.switched).switch(self.switchedterm - 1, None, self.wanted)
            self.wanted = None


class SwtControl(Switching):
    kind = "swtcontrol"
    properties = (
        "switchedobj switchedterm action lock delay normal state reset basefreq enabled like"
    )


class Protection(Switching):
    def set_monitoredobj(self, text: str) -> None:
        self.switched = text

    def set_monitoredterm(self, text: str) -> None:
        self.switchedterm = syntax.count(text)

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        self.note("protection keeps its given position and never trips")


_WATCHES = "monitoredobj monitoredterm switchedobj switchedterm"


class Fuse(Protection):
    kind = "fuse"
    properties = (
        f"{_WATCHES} fusecurve ratedcurrent delay action normal state basefreq enabled like"
    )


class Recloser(Protection):
    kind = "recloser"
    properties = (
        f"{_WATCHES} numfast phasefast phasedelayed groundfast grounddelayed phasetrip groundtrip"
        " phaseinst groundinst reset shots recloseintervals delay action tdphfast tdgrfast"
        " tdphdelayed tdgrdelayed normal state basefreq enabled like"
    )


class Relay(Protection):
    kind = "relay"
    properties = (
        f"{_WATCHES} type phasecurve groundcurve phasetrip groundtrip tdphase tdground phaseinst"
        " groundinst reset shots recloseintervals delay overvoltcurve undervoltcurve kvbase"
        " 47%pickup 46baseamps 46%pickup 46isqt variable overtrip undertrip breakertime action"
        " z1mag z1ang z0mag z0ang mphase mground eventlog debugtrace distreverse normal state"
        " doc_tiltanglelow doc_tiltanglehigh doc_tripsettinglow doc_tripsettinghigh"
        " doc_tripsettingmag doc_delayinner doc_phasecurveinner doc_phasetripinner"
        " doc_tdphaseinner doc_p1blocking basefreq enabled like"
    )
