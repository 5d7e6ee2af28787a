"""What a script has built so far: its objects, and the options that bear on the answer."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ....errors import listing, suggest
from ....text import find_file
from . import syntax
from .lines import EARTH_MODELS, Line
from .objects import DssObject, Element
from .shapes import DEFAULT_DAY, SPECTRA, LoadShape, Spectrum

_MODES = (
    "snap daily yearly dutycycle direct dynamic harmonic faultstudy time peakday autoadd"
    " m1 m2 m3 mf ld1 ld2"
)
# The modes that follow load shapes, with their usual step in seconds and number of steps
_TIMED = {"daily": (3600.0, 24), "yearly": (3600.0, 8760), "dutycycle": (1.0, None)}
_SECONDS = {"h": 3600.0, "m": 60.0, "s": 1.0}


class Origin(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"


class Study:
    """`set_NAME` takes the option NAME of the Set command."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.origin = folder, Origin("", 0)
        self.default_hz = 60.0
        self.clear()

    def clear(self) -> None:
        self.title = ""
        self.objects: dict[str, dict[str, Any]] = {kind: {} for kind in DssObject.classes}
        self.elements: list[Element] = []
        self.active: DssObject | None = None
        self.notes: dict[str, tuple[Origin, dict[str, None]]] = {}
        self.unsettled: list[Line] = []
        self.base_hz = self.solution_hz = self.default_hz
        self.earth_model = "deri"
        self.voltage_bases: tuple[float, ...] = ()
        self.bus_kv: dict[str, float] = {}
        self.load_factor = self.generation_factor = 1.0
        self.year, self.growth = 0, 1.025
        self.controls_on, self.loads_as_admittances = True, False
        self.mode, self.mode_origin = "snap", self.origin
        self.hour, self.second, self.step_s, self.steps = 0.0, 0.0, 0.001, 100
        self.time_is_solved = False
        for name, (orders, percent, angles) in SPECTRA.items():
            spectrum = self.objects["spectrum"][name] = Spectrum(name, self)
            spectrum.fill(orders=orders, percent=percent, angle_deg=angles)
        shape = self.objects["loadshape"]["default"] = LoadShape("default", self)
        shape.fill(p=DEFAULT_DAY)

    def find(self, kind: str, name: str) -> Any:
        known = self.objects[kind]
        if (found := known.get(name) or known.get(syntax.bare(name))) is None:
            hint = suggest(name, known) if known else ""
            cause = f"there is no {kind} {syntax.shown(name)}"
            raise ValueError(f"{cause}\nDefine it before it is used. {hint}".strip())
        return found

    def optional(self, kind: str, name: str) -> Any:
        return None if syntax.bare(name) == "none" else self.find(kind, name)

    def named(self, full_name: str) -> Any:
        """The object that "class.name" means."""
        kind, name = self.split(full_name)
        return self.find(kind, name)

    def split(self, full_name: str) -> tuple[str, str]:
        """The class and the name. With no class given, it is that of the last object."""
        kind, dot, name = syntax.bare(full_name).partition(".")
        if not dot:
            kind, name = self.active.kind if self.active else "", kind
        if not (kind and name):
            raise ValueError(f"{syntax.shown(full_name)} names no object\nWrite it as Class.name.")
        if kind not in self.objects and kind != "circuit":
            raise ValueError(
                f"there is no class {syntax.shown(kind)}\n{suggest(kind, self.objects)}"
            )
        return ("vsource", "source") if kind == "circuit" else (kind, name)

    def file(self, name: str, folder: Path, suffix: str = "") -> Path:
        name = syntax.bare(name)
        for attempt in (name, name + suffix):
            path = find_file(folder, attempt)
            try:
                if path.is_file():
                    return path
            except OSError:
                break
        raise ValueError(f"the file {name!r} was not found\nIt is sought in {folder.absolute()}.")

    def note(self, doubt: str, subject: str = "", origin: Origin | None = None) -> None:
        """Keep something to warn of. Notes of one kind make one warning."""
        self.notes.setdefault(doubt, (origin or self.origin, {}))[1][subject] = None

    def warnings(self) -> list[str]:
        return [
            ": ".join(filter(None, [str(origin), listing(subjects, 4), doubt])) + "."
            for doubt, (origin, subjects) in self.notes.items()
        ]

    def settle(self) -> None:
        """What building the admittance matrix does to the objects."""
        while self.unsettled:
            self.unsettled.pop().settle()

    def solve(self) -> None:
        self.settle()
        if self.mode in _TIMED:
            self.second += self.steps * self.step_s
        self.time_is_solved = True
        if self.controls_on and self.mode not in ("harmonic", "faultstudy"):
            for kind in ("regcontrol", "capcontrol"):
                for control in self.objects[kind].values():
                    control.act()

    @property
    def hours(self) -> float | None:
        """The time on the load shapes, if the mode follows them."""
        return self.hour + self.second / 3600 if self.mode in _TIMED else None

    def close(self) -> None:
        """End the script: the case is its last solution, or the next if the time has been set."""
        self.settle()
        if self.mode in _TIMED and not self.time_is_solved:
            self.second += self.steps * self.step_s
        if self.hours is not None and self.steps > 1:
            doubt = f"of the {self.mode} series, the case is the last step, at hour {self.hours:g}"
            self.note(doubt, origin=self.mode_origin)
        elif self.mode not in ("snap", "direct", *_TIMED):
            doubt = f"mode={self.mode} is not run: the case is the snapshot that it starts from"
            self.note(doubt, origin=self.mode_origin)

    def option(self, name: str) -> Callable[[str], None] | None:
        return getattr(self, f"set_{name.replace('%', 'pct_')}", None)

    def set_mode(self, text: str) -> None:
        word = syntax.bare(text)
        self.mode = "snap" if word.startswith("s") else syntax.choice(word, _MODES.split())
        self.mode_origin, self.hour, self.second = self.origin, 0.0, 0.0
        self.time_is_solved = False
        self.step_s, steps = _TIMED.get(self.mode, (self.step_s, 1))
        self.steps = steps or self.steps

    def set_hour(self, text: str) -> None:
        self.hour, self.second = syntax.integer(text), self.second % 3600
        self.time_is_solved = False

    def set_sec(self, text: str) -> None:
        self.hour, self.second = self.hour + self.second // 3600, syntax.number(text)
        self.time_is_solved = False

    def set_time(self, text: str) -> None:
        self.hour, self.second = (*syntax.numbers(text), 0.0, 0.0)[:2]
        self.time_is_solved = False

    def set_stepsize(self, text: str) -> None:
        word = syntax.bare(text)
        unit = _SECONDS.get(word[-1:])
        self.step_s = syntax.number(word[:-1]) * unit if unit else syntax.number(text)

    set_h = set_stepsize

    def set_number(self, text: str) -> None:
        self.steps = syntax.integer(text)

    def set_year(self, text: str) -> None:
        self.year = text != "0" and syntax.count(text, 3000)

    def set_pct_growth(self, text: str) -> None:
        self.growth = 1 + syntax.number(text) / 100

    def set_loadmult(self, text: str) -> None:
        self.load_factor = syntax.number(text)

    def set_genmult(self, text: str) -> None:
        self.generation_factor = syntax.number(text)

    def set_loadmodel(self, text: str) -> None:
        self.loads_as_admittances = syntax.choice(text, ("powerflow", "admittance")) != "powerflow"

    def set_controlmode(self, text: str) -> None:
        modes = ("off", "static", "event", "time", "multirate")
        self.controls_on = syntax.choice(text, modes) != "off"

    def set_voltagebases(self, text: str) -> None:
        self.voltage_bases = tuple(base for base in syntax.numbers(text) if base > 0)

    def set_frequency(self, text: str) -> None:
        self.solution_hz = syntax.positive(text)

    def set_basefrequency(self, text: str) -> None:
        self.base_hz = self.solution_hz = syntax.positive(text)

    def set_defaultbasefrequency(self, text: str) -> None:
        self.default_hz = self.base_hz = self.solution_hz = syntax.positive(text)

    def set_earthmodel(self, text: str) -> None:
        self.earth_model = EARTH_MODELS[syntax.choice(text, list(EARTH_MODELS))]

    def set_allocationfactors(self, text: str) -> None:
        for load in self.objects["load"].values():
            load.edit([("allocationfactor", text)])

    def set_cfactors(self, text: str) -> None:
        for load in self.objects["load"].values():
            load.edit([("cfactor", text)])

    def set_datapath(self, text: str) -> None:
        """A folder of another machine is passed over: the files are then sought where they were."""
        folder = find_file(self.folder, syntax.bare(text))
        try:
            self.folder = folder if folder.is_dir() else self.folder
        except OSError:
            return

    def set_object(self, text: str) -> None:
        self.active = self.named(text)

    set_element = set_object

    def set_cktmodel(self, text: str) -> None:
        if syntax.bare(text).startswith("p"):
            raise ValueError("a positive-sequence circuit is not supported\nUse its full model.")

    def set_longlinecorrection(self, text: str) -> None:
        if syntax.yes(text):
            raise ValueError("it is not supported\nRemove it, and split the long lines instead.")
