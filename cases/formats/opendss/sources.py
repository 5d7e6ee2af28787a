"""Voltage and current sources."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from . import syntax
from .objects import SHUNT_PROPERTIES, Element, Terminal
from .shapes import LoadShape, Spectrum

if TYPE_CHECKING:
    from .assembly import Assembly
    from .study import Study

ROOT3 = math.sqrt(3)
_UNEARTHED = 1e12  # a larger z0 over z1 would leave z1 no digits in a matrix of phases
_TURNS = {"positive": 1, "zero": 0, "negative": -1}


class Shaped(Element):
    """An element that may follow load shapes, and have a spectrum."""

    daily: LoadShape | None = None
    yearly: LoadShape | None = None
    duty: LoadShape | None = None
    spectrum: Spectrum | None = None
    default_spectrum = ""

    def shape_given(self, shape: LoadShape | None) -> None:
        """Take note of a new shape."""

    def set_daily(self, text: str) -> None:
        self.daily = self.study.optional("loadshape", text)
        self.shape_given(self.daily)

    def set_yearly(self, text: str) -> None:
        self.yearly = self.study.optional("loadshape", text)
        self.shape_given(self.yearly)

    def set_duty(self, text: str) -> None:
        self.duty = self.study.optional("loadshape", text)
        self.shape_given(self.duty)

    def set_spectrum(self, text: str) -> None:
        self.spectrum, self.default_spectrum = self.study.optional("spectrum", text), ""

    def harmonics(self) -> Spectrum | None:
        return self.spectrum or self.study.objects["spectrum"].get(self.default_spectrum)

    def shape(self) -> LoadShape | None:
        """The shape that the study's mode follows."""
        if (mode := self.study.mode) == "snap":
            return None
        shapes = {"daily": None, "yearly": self.yearly, "dutycycle": self.duty}
        return shapes[mode] or self.daily if mode in shapes else None


class Source(Shaped):
    angle = 0.0
    frequency = 60.0
    turn = 1

    def __init__(self, name: str, study: Study) -> None:
        super().__init__(name, study)
        self.frequency = self.basefreq

    def set_sequence(self, text: str) -> None:
        self.turn = _TURNS[syntax.choice(text, list(_TURNS))]

    def terminals(self) -> list[Terminal]:
        near = syntax.terminal(self.bus(self.bus1), self.phases, self.phases)
        far = syntax.terminal(self.bus2, self.phases, self.phases) if self.bus2 else None
        return [near, far] if far and any(far[1]) else [near]

    def place(self, ends: list[Terminal]) -> dict[str, Any]:
        (bus, nodes), *far = ends
        table: dict[str, Any] = {"bus": bus, "phases": nodes}
        if far:
            if far[0][0] != bus or len(set(far[0][1])) > 1:
                remedy = "Let bus2 be the earth, or one node of bus1."
                raise ValueError(f"a source in series is not supported\n{remedy}")
            table["neutral"] = far[0][1][0]
        return table


class VoltageSource(Source):
    kind = "vsource"
    properties = (
        "bus1 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0"
        " scantype sequence bus2 z1 z0 z2 puz1 puz0 puz2 basemva yearly daily duty model puzideal"
        + SHUNT_PROPERTIES
    )
    positive = "basekv frequency mvasc3 mvasc1 isc3 isc1 basemva"

    basekv, pu, basemva = 115.0, 1.0, 100.0
    mvasc3, mvasc1, isc3, isc1, x1r1, x0r0 = 2000.0, 2100.0, 10000.0, 10540.0, 4.0, 3.0
    r1, x1, r0, x0 = 1.65, 6.6, 1.9, 5.7
    given = "mva"  # which values set the impedances: mva, amperes, ohms or pu
    z2: complex | None = None
    zero_given = False
    per_unit: tuple[tuple[str, complex], ...] = ()
    ideal, ideal_pu = False, 1e-6 + 1e-3j

    def __init__(self, name: str, study: Study) -> None:
        super().__init__(name, study)
        if name == "source":
            self.bus1 = "sourcebus"
        self.finish()

    def after_mvasc3(self) -> None:
        self.given = "mva"

    def after_isc3(self) -> None:
        self.given = "amperes"

    def after_r1(self) -> None:
        self.given = "ohms"

    after_mvasc1, after_isc1 = after_mvasc3, after_isc3
    after_x1 = after_r0 = after_x0 = after_r1

    def _impedance(self, sequence: str, z: complex) -> None:
        if sequence == "1":
            self.r1, self.x1 = z.real, z.imag
        if sequence == "0" or (sequence == "1" and not self.zero_given):
            self.r0, self.x0 = z.real, z.imag
        self.z2 = z if sequence == "2" else self.z2
        self.zero_given |= sequence == "0"

    def _ohms(self, sequence: str, text: str) -> None:
        self._impedance(sequence, syntax.complex_number(text))
        self.given = "ohms"

    def _pu(self, sequence: str, text: str) -> None:
        others = tuple(given for given in self.per_unit if given[0] != sequence)
        self.per_unit = (*others, (sequence, syntax.complex_number(text)))
        self.given = "pu"

    def set_z1(self, text: str) -> None:
        self._ohms("1", text)

    def set_z0(self, text: str) -> None:
        self._ohms("0", text)

    def set_z2(self, text: str) -> None:
        self._ohms("2", text)

    def set_puz1(self, text: str) -> None:
        self._pu("1", text)

    def set_puz0(self, text: str) -> None:
        self._pu("0", text)

    def set_puz2(self, text: str) -> None:
        self._pu("2", text)

    def set_model(self, text: str) -> None:
        self.ideal = syntax.choice(text, ("thevenin", "ideal")) == "ideal"

    def set_puzideal(self, text: str) -> None:
        self.ideal_pu = syntax.complex_number(text)

    def finish(self) -> None:
        """Whichever values were given last, the others follow."""
        kv, factor = self.basekv, 1.0 if self.phases == 1 else ROOT3
        for sequence, z in self.per_unit:
            self._impedance(sequence, z * kv**2 / self.basemva)
        if self.given in ("ohms", "pu"):
            z1, z0 = complex(self.r1, self.x1), complex(self.r0, self.x0)
            self.isc3 = 1000 * kv / ROOT3 / (abs(z1) or 1e-12)
            self.isc1 = 3000 * kv / factor / (abs(2 * z1 + z0) or 1e-12)
        if self.given == "mva":
            self.isc3, self.isc1 = 1000 * self.mvasc3 / ROOT3 / kv, 1000 * self.mvasc1 / factor / kv
        self.mvasc3, self.mvasc1 = ROOT3 * kv * self.isc3 / 1000, factor * kv * self.isc1 / 1000
        if self.given in ("mva", "amperes"):
            self.r1 = kv**2 / self.mvasc3 / math.hypot(1, self.x1r1)
            self.x1 = self.r1 * self.x1r1
            direction = complex(1, self.x0r0) / math.hypot(1, self.x0r0)
            loop = 2 * complex(self.r1, self.x1) / direction  # |2 z1 + z0| = 3 V / isc1
            square = (3000 * kv / factor / self.isc1) ** 2 - loop.imag**2
            z0 = direction * (math.sqrt(max(square, 0.0)) - loop.real)
            self.r0, self.x0 = z0.real, z0.imag

    def rated_kv(self) -> float:
        return self.basekv * ROOT3 / (2 * math.sin(math.pi / self.phases) if self.phases > 1 else 1)

    def impedances(self) -> tuple[complex, complex]:
        z1, z0 = complex(self.r1, self.x1), complex(self.r0, self.x0)
        if self.ideal:
            return (self.ideal_pu * self.basekv**2 / self.basemva,) * 2
        if self.phases == 1:
            return ((2 * z1 + z0) / 3 if self.given in ("mva", "amperes") else z1,) * 2
        if self.z2 is not None and abs(self.z2 - z1) > 1e-9 * abs(z1):
            raise ValueError("a z2 other than z1 is not supported\nRemove z2.")
        return z1, z0

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        study = self.study
        if self.frequency != case.frequency_hz or self.frequency not in (
            study.base_hz,
            study.solution_hz,
        ):
            raise ValueError(
                f"its frequency is {self.frequency:g} Hz, and the circuit's {study.base_hz:g} Hz\n"
                "Put Set DefaultBaseFrequency before New Circuit."
            )
        z1, z0 = self.impedances()
        if min(z0.real, z0.imag) < 0:
            self.note(
                "its zero-sequence impedance is negative, as in OpenDSS: check mvasc1 or isc1"
            )
        pu, order = self.pu, self.frequency / self.basefreq
        if shape := self.shape():
            pu = shape.at(study.hours or 0.0) / (self.basekv if shape.useactual else 1.0)
        table = self.place(ends) | {"kv": self.rated_kv(), "v_pu": pu, "angle_deg": self.angle}
        if self.phases != 3 or self.turn != 1:
            step = self.turn * 360 / self.phases
            table["angle_deg"] = [self.angle - k * step for k in range(self.phases)]
        if abs(z0) > _UNEARTHED * abs(z1) > 0:
            table["neutral"], z0 = "floating", z1
        table |= {"r_ohm": z1.real, "x_ohm": z1.imag * order}
        table |= {"r0_ohm": z0.real, "x0_ohm": z0.imag * order}
        if self.spectrum and set(self.spectrum.array("orders")) - {1}:
            self.note("the harmonics of a voltage source are left out")
        case.add("source", self, table)


class CurrentSource(Source):
    """One `harmonic_source` per phase, since each has its own angle."""

    kind = "isource"
    properties = (
        "bus1 amps angle frequency phases scantype sequence yearly daily duty bus2"
        + SHUNT_PROPERTIES
    )
    positive = "frequency"
    default_spectrum = "default"

    amps = 0.0
    scan = "positive"

    def set_scantype(self, text: str) -> None:
        self.scan = syntax.choice(text, ("positive", "zero", "none"))

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        ka, order = self.amps / 1000, self.frequency / case.frequency_hz
        if shape := self.shape():
            ka *= shape.at(self.study.hours or 0.0)
        terms = {1.0: (100.0, 0.0)}
        if spectrum := self.harmonics():
            own = spectrum.table()
            angles = own.get("angle_deg") or [0.0] * len(own.get("orders", ()))
            terms |= dict(zip(own.get("orders", ()), zip(own.get("percent", ()), angles)))
        shift = terms[1.0][1]
        terms[1.0] = (100.0, shift)
        place = self.place(ends)
        for k, node in enumerate(place["phases"]):
            lag = k * 360 / self.phases
            degrees = []
            for h, (_, angle) in terms.items():
                turn = self.turn if h * order == 1 else {"positive": 1, "zero": 0}.get(self.scan, h)
                nominal = (-120 * (node - 1) + 180) % 360 - 180
                wanted = angle + h * (self.angle - shift) - turn * lag + 180 * (ka < 0)
                degrees.append(wanted - h * order * nominal)
            table = place | {
                "phases": [node],
                "orders": [h * order for h in terms],
                "current_ka": [abs(ka) * percent / 100 for percent, _ in terms.values()],
                "angle_deg": degrees,
                "synchronised": False,
            }
            case.add("harmonic_source", self, table, f"_{k + 1}" if k else "")
