"""Lines and cables on any number of conductors."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.graph import holds
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.element import Branch
from ..core.law import Law
from ..core.parameters import Matrix, NonNegative, Positive, either
from ..core.wiring import Coupling, Pins, Sequences, as_matrix, as_rows, scaled
from . import line_constants, negative_resistance, passivity, stars
from .bergeron import add_line, carry_waves, modes_of
from .impedance import series_rlc, terminal_shunt
from .line_constants import CARSON_DEPTH, EarthModel, Wire
from .stars import End, Leg

_X0, _B0 = ("x0_ohm", "l0_mh"), ("b0_us", "c0_uf")
# The keys that may be matrices, with the zero-sequence keys that a matrix rules out
_MATRICES = {"r_ohm": ("r0_ohm",), "x_ohm": _X0, "l_mh": _X0, "b_us": _B0, "c_uf": _B0, "g_us": ()}
_SAME = (("x_ohm", "l_mh"), ("b_us", "c_uf"), _X0, _B0)


class Constants(NamedTuple):
    """Ohms, henries, siemens and farads of a line."""

    r: Coupling
    l: Coupling
    g: Coupling
    c: Coupling


def _coupling(*spellings: tuple[Any, Any, float]) -> Coupling:
    """From (positive sequence or matrix, zero sequence, factor to SI) in each spelling."""
    own = [scaled(value, factor) for value, _, factor in spellings if value is not None]
    zero = [value * factor for _, value, factor in spellings if value is not None]
    positive = own[0] if own else 0.0
    return Sequences(zero[0], positive) if zero else positive


class Line(Branch):
    """An overhead line or a cable, as a pi section or with travelling waves.

    Values are totals, or with `length_km` per kilometre. Half of the shunt is at each end.
    A number is a positive-sequence value, with the zero sequence equal unless given. A list of
    rows is the matrix of the conductors. With `wires`, the values come from the geometry: `phases`
    then lists the wires in order, and after them the cables' screens, but none marked `earthed`.
    """

    kind = "line"

    model: Literal["pi", "bergeron"] = Field(
        "pi", description='"bergeron" carries travelling waves'
    )
    length_km: Positive | None = Field(None, description="makes the other values per kilometre")
    r_ohm: float | Matrix = 0.0
    x_ohm: float | Matrix | None = Field(None, description="at nominal frequency")
    l_mh: NonNegative | Matrix | None = Field(None, description="instead of x_ohm")
    b_us: float | Matrix | None = Field(None, description="charging, at nominal frequency")
    c_uf: NonNegative | Matrix | None = Field(None, description="instead of b_us")
    g_us: NonNegative | Matrix | None = None
    negative_x: Literal["leakage", "capacitor"] | None = Field(
        None, description="default: a series capacitor, but for the leg of an imported star"
    )
    r0_ohm: float | None = None
    x0_ohm: float | None = None
    l0_mh: NonNegative | None = None
    b0_us: float | None = None
    c0_uf: NonNegative | None = None
    earth_r_ohm: NonNegative | None = Field(
        None, description="the earth's part of each resistance; it grows with the harmonic"
    )
    earth_x_ohm: NonNegative | None = Field(
        None, description="the earth's part of each reactance; its inductance falls with it"
    )
    from_shunt_mva: tuple[float, float] | None = Field(
        None, description="[MW, Mvar] drawn at nominal voltage by a shunt that trips with the line"
    )
    to_shunt_mva: tuple[float, float] | None = Field(None, description="likewise at the `to` end")
    wires: tuple[Wire, ...] | None = Field(None, description="the geometry, instead of values")
    earth_model: EarthModel = Field("carson", description='of wires; "deri" adds the skin effect')
    earth_ohm_m: Positive = Field(100.0, description="the earth's resistivity")
    explicit_earth: bool = Field(False, description="the last of `phases` is the local earth")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        values, size = self.__dict__, self.size
        for first, second in _SAME:
            if values[first] is not None and values[second] is not None:
                self.at_most_one(first, second)
        for key, zero_sequence in _MATRICES.items():
            if type(rows := values[key]) is tuple:
                if len(rows) != size or set(map(len, rows)) != {size}:
                    remedy = "Give a row for each of phases."
                    raise ValueError(f"{key} is not {size} by {size}\n{remedy}")
                for other in zero_sequence:
                    if values[other] is not None:
                        raise ValueError(f"{other} cannot go with a matrix\nRemove it.")
        if (self.wires is not None or self.explicit_earth) and self.length_km is None:
            raise ValueError("length_km is missing\nWires and an explicit earth need it.")
        if self.explicit_earth and self.model == "bergeron":
            raise ValueError("a Bergeron line cannot have an explicit earth\nUse a pi section.")
        if size < 1:
            raise ValueError("it has only the earth\nList the conductors before it in phases.")
        if self.wires is not None:
            self._check_wires(self.wires)
        return self

    def _check_wires(self, wires: tuple[Wire, ...]) -> None:
        computed = [
            "x_ohm",
            "l_mh",
            "b_us",
            "c_uf",
            "r0_ohm",
            *_X0,
            *_B0,
            "earth_r_ohm",
            "earth_x_ohm",
        ]
        if found := self.given(*computed) + ["r_ohm"] * bool(self.r_ohm):
            raise ValueError(f"wires and {found[0]} say the same thing\nKeep one of them.")
        if (count := len(line_constants.kept(wires))) != self.size:
            raise ValueError(
                f"it has {count} wires and screens, and phases connects {self.size}\n"
                'List each, as in phases = "abcn", or mark those with no voltage earthed = true.'
            )
        line_constants.check_places(wires)

    @property
    def size(self) -> int:
        """The number of conductors, without an explicit earth."""
        return len(self.phases) - self.explicit_earth

    @property
    def matrices(self) -> list[str]:
        values = self.__dict__
        return [key for key in _MATRICES if type(values[key]) is tuple]

    @property
    def balanced(self) -> bool:
        return super().balanced and not (self.matrices or self.wires or self.explicit_earth)

    def per_km(self, nominal: float) -> Constants:
        """The constants at the case's angular frequency; totals if there is no `length_km`.

        With an explicit earth, R and L have a row for it, and G and C lead to it.
        """
        g = _coupling((self.g_us, None, 1e-6))
        if self.wires is None:
            c = _coupling((self.b_us, self.b0_us, 1e-6 / nominal), (self.c_uf, self.c0_uf, 1e-6))
        else:
            c = as_rows(line_constants.capacitance(self.wires))
        if self.wires is None and not self.explicit_earth:
            return Constants(*self._given_series(nominal), g, c)
        z = self.impedance_per_km(nominal, nominal)
        return Constants(as_rows(z.real), as_rows(z.imag / nominal), g, c)

    def _given_series(self, nominal: float) -> tuple[Coupling, Coupling]:
        r = _coupling((self.r_ohm, self.r0_ohm, 1.0))
        return r, _coupling((self.x_ohm, self.x0_ohm, 1 / nominal), (self.l_mh, self.l0_mh, 1e-3))

    def impedance_per_km(self, nominal: float, omega: Any) -> np.ndarray:
        """The series impedances at any angular frequency, shaped (..., conductor, conductor)."""
        rho = self.earth_ohm_m
        if self.wires is not None:
            z = line_constants.impedance(self.wires, omega, self.earth_model, rho)
        else:
            r, l = (as_matrix(part, self.size) for part in self._given_series(nominal))
            # In Carson's first terms the earth's R goes as f, and its depth as 1 / sqrt(f).
            order, depth = omega / nominal, CARSON_DEPTH * np.sqrt(rho * math.tau / nominal)
            change = either(self.earth_r_ohm, 0.0) * (order - 1)
            change = change - 0.5j * order * np.log(order) * either(self.earth_x_ohm, 0.0) / np.log(
                depth
            )
            z = (
                r
                + 1j * np.asarray(omega)[..., None, None] * l
                + np.asarray(change)[..., None, None]
            )
        if self.explicit_earth:
            z = line_constants.with_earth_conductor(z, omega, rho, self.length_km)
        return z

    def _admittance(self, net: Circuit, omega: Any) -> Coupling:
        length = np.asarray(either(self.length_km, 1.0))[..., None, None]
        y = np.linalg.inv(self.impedance_per_km(net.omega, omega) * length)
        return y[..., 0, 0] - y[..., 0, 1] if net.balanced else as_rows(y)

    def leg(self, kv_of: Callable[[Any], Any], omega: float) -> Leg | None:
        if self.wires is not None or self.matrices or self.explicit_earth or self.model != "pi":
            return None
        length = either(self.length_km, 1.0)
        r, l, g, c = (
            (part.positive, part.zero) if isinstance(part, Sequences) else (part, part)
            for part in (scaled(part, length) for part in self.per_km(omega))
        )
        drawn = (np.hypot(*mva) for mva in (self.from_shunt_mva, self.to_shunt_mva) if mva)
        shunt = abs(g[0]) + omega * np.maximum(*map(abs, c))
        shunt = shunt + sum(drawn) / kv_of(self.from_bus) ** 2
        x = omega * np.minimum(*l)
        near = End(self.from_bus, self.phases, 1.0, x)
        far = End(self.to_bus, self.to_phases or self.phases, 1.0, x)
        return Leg((near, far), np.minimum(*r), x, shunt, self.negative_x, transforms=False)

    def _series(self, net: Circuit, near: Pins, far: Pins, r: Coupling, l: Coupling) -> None:
        varies = self.given("wires", "earth_r_ohm", "earth_x_ohm") or self.explicit_earth
        kv, star = net.kv(self.from_bus), stars.place(net)
        if net.study == "harmonic" and varies:
            net.series(near - far, r, l, response=lambda omega: self._admittance(net, omega))
        elif self.negative_x == "leakage" and not passivity.is_needed(net):
            net.series(near - far, r, l)
        elif star.in_star:
            if self.negative_x is None and holds(
                passivity.is_active(as_matrix(l, len(near), net.balanced))
            ):
                net.remark(
                    "its negative reactance is taken as a leg of a transformer's star equivalent",
                    'If it is a series capacitor, give it negative_x = "capacitor"',
                )
            r = r if star.lossy else passivity.clipped(net, r, len(near), "resistance")
            net.series(near - far, r, l)
        elif isinstance(r, list | Sequences) or isinstance(l, list | Sequences):
            passivity.series(net, near - far, kv, r, l)
        else:
            if star.unsound or self.negative_x == "leakage" and holds(l < 0):
                stars.note_capacitor(net)
            passivity.note_negative_resistance(net, r)
            if not negative_resistance.replaces(net, near - far, r + 1j * l * net.omega, kv):
                series_rlc(net, near, far, kv, r, l * net.omega)

    def circuit(self, net: Circuit) -> None:
        near = net.terminal(self.from_bus, self.phases)
        far = net.terminal(self.to_bus, self.to_phases or self.phases, "to")
        length = either(self.length_km, 1.0)
        r, l, g, c = self.per_km(net.omega)
        r, l, kv = scaled(r, length), scaled(l, length), net.kv(self.from_bus)
        waves = False
        if self.model == "bergeron":
            r = passivity.clipped(net, r, len(near), "resistance")
            waves = add_line(net, near, far, modes_of(net, len(near), r, l, scaled(c, length)), kv)
        if not waves:
            self._series(net, near, far, r, l)
        star = stars.place(net)
        shunt_pins = [(near, far)[star.outer(end)] for end in (0, 1)]
        if self.given("b_us", "c_uf", "g_us", "b0_us", "c0_uf", "wires"):
            g, c = scaled(g, length / 2), None if waves else scaled(c, length / 2)
            for pins in shunt_pins:
                across = pins[:-1] - pins[-1] if self.explicit_earth else pins - net.earth
                passivity.shunt(net, across, g, c)
        shunts = passivity.end_shunts(net, self.from_shunt_mva, self.to_shunt_mva)
        for pins, bus, drawn in zip(shunt_pins, (self.from_bus, self.to_bus), shunts):
            if drawn is not None:
                terminal_shunt(net, pins[:3], drawn, 1 / net.kv(bus) ** 2)

    def steady(self, law: Law) -> None:
        negative_resistance.report(law)

    def dynamics(self, device: Device) -> None:
        negative_resistance.drive(device)
        if device.has("waves"):
            carry_waves(device)
