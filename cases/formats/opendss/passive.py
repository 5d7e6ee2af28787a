"""Capacitors, reactors and faults: shunts, unless a second bus puts them in series."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from . import syntax
from .objects import SERIES_PROPERTIES, Element, Terminal
from .sources import ROOT3
from .syntax import Rows

if TYPE_CHECKING:
    from .assembly import Assembly, Table
    from .controls import CapControl


class Passive(Element):
    kv = 12.47
    delta = False

    def set_conn(self, text: str) -> None:
        self.delta = syntax.is_delta(text)

    def terminals(self) -> list[Terminal]:
        size = self.phases
        near = syntax.terminal(self.bus(self.bus1), size, size + (self.delta and size < 3))
        if self.delta:
            return [near]
        return [
            near,
            syntax.terminal(self.bus2, size, size) if self.bus2 else (near[0], (0,) * size),
        ]

    def legs(self, ends: list[Terminal]) -> tuple[Terminal, Terminal]:
        """Where the legs start, and where they end."""
        if not self.delta:
            return ends[0], ends[1]
        bus, nodes = ends[0]
        return (bus, nodes[: self.phases]), (bus, (*nodes[1:], nodes[0])[: self.phases])

    @property
    def leg_kv(self) -> float:
        return self.kv / ROOT3 if self.phases in (2, 3) and not self.delta else self.kv


class Capacitor(Passive):
    """`kvar`, `cuf`, `r` and `xl` have a value for each step."""

    kind = "capacitor"
    properties = (
        f"bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states{SERIES_PROPERTIES}"
    )
    positive = "kv"
    not_copied = "control moved"

    numsteps = 1
    kvar: tuple[float, ...] = (1200.0,)
    cuf: tuple[float, ...] = ()
    r: tuple[float, ...] = ()
    xl: tuple[float, ...] = ()
    harm: tuple[float, ...] = ()
    states: tuple[float, ...] = ()
    c_rows: Rows = ()
    control: CapControl | None = None
    moved = False  # by its control, in a Solve of the script

    def after_kvar(self) -> None:
        self.cuf = self.c_rows = ()

    def after_cuf(self) -> None:
        self.c_rows = ()

    def set_cmatrix(self, text: str) -> None:
        self.c_rows = syntax.matrix(text, self.phases)

    def after_xl(self) -> None:
        self.harm = ()

    def after_states(self) -> None:
        self.moved = False

    def set_numsteps(self, text: str) -> None:
        """A bank of one step is divided."""
        steps = syntax.count(text)
        if self.numsteps == 1 and steps > 1:
            for name, factor in (
                ("kvar", 1 / steps),
                ("cuf", 1 / steps),
                ("r", steps),
                ("xl", steps),
                ("harm", 1),
            ):
                setattr(self, name, tuple(v * factor for v in getattr(self, name)[:1]) * steps)
            self.states = ()
        self.numsteps = steps

    def switch(self, terminal: int, conductor: int | None, closed: bool) -> None:
        if conductor is None:
            self.states, self.moved, self.opened = (closed,) * self.numsteps, False, frozenset()
        else:
            super().switch(terminal, conductor, closed)

    def _step(self) -> tuple[float, float, float]:
        """The farads, and the ohms of R and X in series, of one leg of one step."""
        for name in ("cuf", "r", "xl", "harm"):
            if len(set((getattr(self, name) + (0.0,) * self.numsteps)[: self.numsteps])) > 1:
                raise ValueError(f"its steps differ in {name}\nMake each step a capacitor.")
        if len(set(self.kvar[: self.numsteps])) > 1:
            self.note("every step has the kvar of the first, as in OpenDSS")
        omega = math.tau * self.basefreq
        kvar = self.kvar[0] if self.kvar else 0.0
        farads = (
            self.cuf[0] / 1e6 if self.cuf else kvar / self.phases / 1000 / omega / self.leg_kv**2
        )
        x = self.xl[0] if self.xl else 0.0
        if self.harm and self.harm[0]:
            x = 1 / (omega * farads * self.harm[0] ** 2)
        return farads, (self.r[0] if self.r else 0.0) or abs(x) / 1000, x

    def _write_matrix(self, case: Assembly, ends: list[Terminal]) -> None:
        """A nodal matrix is a capacitor from each phase to the earth, and one between each pair."""
        bus, nodes = ends[0]
        if self.delta or any(ends[1][1]) or self.control or not all(self.states):
            raise ValueError("cmatrix needs a fixed bank to earth\nGive kvar or cuf instead.")
        for i, row in enumerate(self.c_rows):
            for j in range(i + 1):
                uf = sum(row) if i == j else -row[j]
                if abs(uf) > 1e-12 * abs(row[i]):
                    table = case.branch((bus, (nodes[i],)), (bus, (nodes[j] * (i != j),)))
                    value = {"c_uf": uf}
                    if uf < 0:
                        self.note(
                            "its cmatrix needs a negative capacitor, which is not passive: that"
                            " part is a reactor of the same susceptance"
                        )
                        value = {"x_ohm": -1e6 / (math.tau * case.frequency_hz * uf)}
                    case.add("impedance", self, table | value, f"_{i + 1}_{j + 1}")

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        if self.c_rows:
            self._write_matrix(case, ends)
            return
        (farads, r, x), steps = self._step(), self.numsteps
        x *= case.frequency_hz / self.basefreq
        on = sum(map(bool, self.states[:steps])) if self.states else steps
        control = self.control.table(case) if self.control else None
        (bus, nodes), (far, returns) = legs = self.legs(ends)
        table: Table = {"bus": bus, "phases": ends[0][1]}
        if self.delta and self.phases in (1, 3):
            table |= {"connection": "delta", "kv": self.leg_kv}
        elif not self.delta and len(set(returns)) == 1 and (far == bus or not returns[0]):
            table |= {"neutral": returns[0], "kv": self.leg_kv * ROOT3}
        else:
            if control and control["enabled"]:
                raise ValueError(
                    "only a star or a delta can be controlled\nDisable its CapControl."
                )
            table = case.branch(*legs) | {"c_uf": farads * 1e6 * (on or steps)}
            table |= {"r_ohm": r / (on or steps), "x_ohm": x / (on or steps)}
            case.add("impedance", self, table if on else table | {"closed": False})
            return
        omega = math.tau * case.frequency_hz
        table["q_mvar"] = steps * len(nodes) * omega * farads * self.leg_kv**2
        if r or x:
            if self.delta:
                self.note("r and xl are in series with each leg of the delta, unlike in OpenDSS")
            table |= {"r_ohm": r / steps, "x_ohm": x / steps}
        if steps > 1 or not on or control:
            table |= {"steps": steps, "steps_on": on}
        case.add("capacitor", self, table | {"control": control} if control else table)


class Reactor(Passive):
    kind = "reactor"
    properties = (
        "bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh"
        + SERIES_PROPERTIES
    )
    positive = "kv"

    kvar, r, x, rp = 100.0, 0.0, 0.0, 0.0
    given = "kvar"  # or x, matrix, sequences
    parallel = False
    r_rows: Rows = ()
    x_rows: Rows = ()
    z1 = 0j
    z2: complex | None = None
    z0: complex | None = None
    rcurve = lcurve = ""

    def after_kvar(self) -> None:
        self.given = "kvar"

    def after_x(self) -> None:
        self.given = "x"

    def set_lmh(self, text: str) -> None:
        self.x, self.given = syntax.number(text) / 1000 * math.tau * self.basefreq, "x"

    def set_z(self, text: str) -> None:
        z = syntax.complex_number(text)
        self.r, self.x, self.given = z.real, z.imag, "x"

    def set_rmatrix(self, text: str) -> None:
        self.r_rows, self.given = syntax.matrix(text, self.phases), "matrix"

    def set_xmatrix(self, text: str) -> None:
        self.x_rows, self.given = syntax.matrix(text, self.phases), "matrix"

    def set_z1(self, text: str) -> None:
        self.z1, self.given = syntax.complex_number(text), "sequences"

    def set_z2(self, text: str) -> None:
        self.z2 = syntax.complex_number(text)

    def set_z0(self, text: str) -> None:
        self.z0 = syntax.complex_number(text)

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        wiring, order = case.branch(*self.legs(ends)), case.frequency_hz / self.basefreq
        if self.rcurve or self.lcurve:
            self.note("rcurve and lcurve are left out: R and L do not vary with frequency")
        if self.given == "sequences":
            if self.z2 not in (None, self.z1):
                raise ValueError("a z2 other than z1 is not supported\nRemove z2.")
            if self.phases == 1:
                self.note("z1 of a single phase is taken as written; OpenDSS takes a third of it")
            z1, z0 = self.z1, self.z1 if self.z0 is None or self.phases == 1 else self.z0
            values = {"r_ohm": z1.real, "x_ohm": z1.imag * order}
            case.add("line", self, wiring | values | {"r0_ohm": z0.real, "x0_ohm": z0.imag * order})
        elif self.given == "matrix":
            zero = np.zeros((self.phases, self.phases))
            r, x = np.array(self.r_rows or zero), np.array(self.x_rows or zero) * order
            parts = [(r, zero), (zero, x)] if self.parallel else [(r, x)]
            for k, (r, x) in enumerate(part for part in parts if np.any(part)):
                table = wiring | {"r_ohm": r.tolist(), "x_ohm": x.tolist()}
                case.add("line", self, table, "_x" * k)
        else:
            x = self.x if self.given == "x" else 1000 * self.leg_kv**2 * self.phases / self.kvar
            kind = "impedance" if self.r >= 0 else "line"
            case.add(kind, self, wiring | {"r_ohm": self.r, "x_ohm": x * order})
            if self.rp > 0:
                case.add("impedance", self, wiring | {"r_ohm": self.rp}, "_rp")


class Fault(Passive):
    kind = "fault"
    properties = f"bus1 bus2 phases r %stddev gmatrix ontime temporary minamps{SERIES_PROPERTIES}"
    refused = "gmatrix"

    phases = 1
    r, ontime = 0.0001, 0.0

    def write(self, case: Assembly, ends: list[Terminal]) -> None:
        table = case.branch(*ends) | {"r_ohm": self.r}
        if self.ontime > 0:
            self.note("a fault with an ontime starts open: close it with an event")
            table["closed"] = False
        case.add("impedance", self, table)
