"""The Park machine, from standard or circuit data: classical, salient pole or round rotor.

Each axis has a magnetising reactance x_m and windings with leakage x_k and resistance r_k:

    psi'' = x''_m sum(psi_k / x_k),    1 / x''_m = 1 / x_m + sum(1 / x_k)
    i_k = (psi_k - psi'' + x''_m i) / x_k,    d psi_k / dt = omega (e_k - r_k i_k)

Standard data convert by the classical formulas (Kundur, Power System Stability and Control, 4.2).
"""

from itertools import pairwise
from typing import Any, NamedTuple, Self

from pydantic import Field, model_validator

from ...kernels.equations.blocks import setpoint, state
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, holds
from ..core.parameters import NonNegative, Positive, either
from .machine import Rotor, Stator, SynchronousMachine

_STANDARD = ("xd", "xd1", "xd2", "xq", "xq1", "xq2", "td10", "td20", "tq10", "tq20")
_CIRCUIT = ("xad", "xaq", "rfd", "xfd", "r1d", "x1d", "r1q", "x1q", "r2q", "x2q")


class Axis(NamedTuple):
    magnetising: Real
    windings: list[tuple[Real, Real]]  # leakage, and resistance times the nominal omega

    @property
    def subtransient(self) -> Real:
        return 1 / (1 / self.magnetising + sum(1 / x for x, _ in self.windings))

    def operational(self, omega: float) -> Complex:
        """The magnetising reactance seen at twice the nominal frequency."""
        paths = (1 / Complex(x, -r / (2 * omega)) for x, r in self.windings)
        return 1 / sum(paths, Complex(1 / self.magnetising))


class Park(SynchronousMachine):
    """The default machine. With only xd1 it is classical: a constant flux behind xd1.

    A reactance that is left out, or equal to the one before it, removes a winding.
    """

    ra: NonNegative = Field(0.0, description="stator resistance")
    xl: NonNegative | None = Field(None, description="stator leakage")
    xd: Positive | None = Field(None, description="synchronous, d axis")
    xd1: Positive | None = Field(None, description="transient, d axis")
    xd2: Positive | None = Field(None, description="subtransient, d axis")
    xq: Positive | None = Field(None, description="synchronous, q axis")
    xq1: Positive | None = Field(None, description="transient, q axis; none for salient poles")
    xq2: Positive | None = Field(None, description="subtransient, q axis")
    td10: Positive | None = Field(None, description="open-circuit transient time constant, s")
    td20: Positive | None = Field(None, description="open-circuit subtransient time constant, s")
    tq10: Positive | None = Field(None, description="as td10, for the q axis")
    tq20: Positive | None = Field(None, description="as td20, for the q axis")
    xad: Positive | None = Field(None, description="circuit data: magnetising, d axis")
    xaq: Positive | None = Field(None, description="circuit data: magnetising, q axis")
    rfd: Positive | None = Field(None, description="circuit data: the field winding")
    xfd: Positive | None = Field(None, description="circuit data: the field's leakage")
    r1d: Positive | None = Field(None, description="circuit data: the d damper")
    x1d: Positive | None = Field(None, description="circuit data: the d damper's leakage")
    r1q: Positive | None = Field(None, description="circuit data: the first q damper")
    x1q: Positive | None = Field(None, description="circuit data: the first q damper's leakage")
    r2q: Positive | None = Field(None, description="circuit data: the second q damper")
    x2q: Positive | None = Field(None, description="circuit data: the second q damper's leakage")

    @classmethod
    def has_record(cls) -> bool:
        return False

    def to_table(self) -> dict[str, Any]:
        table = super().to_table()
        return {k: v for k, v in table.items() if k != "model"} if type(self) is Park else table

    @model_validator(mode="after")
    def _complete(self) -> Self:
        standard, circuit = self.given(*_STANDARD), self.given(*_CIRCUIT)
        if standard and circuit:
            cause = f"{standard[0]} is standard data, and {circuit[0]} circuit data"
            raise ValueError(f"{cause}\nGive one kind only.")
        if self.classical:
            if self.exciter or self.stabiliser or self.limiters:
                raise ValueError("a classical machine has no field\nGive xd, xq, xl and td10 too.")
            return self
        needed = ["xl", "xad", "xaq", "rfd", "xfd"] if circuit else ["xl", "xd", "xq", "xd1"]
        for pair in ("1d", "1q", "2q"):
            needed += [f"r{pair}", f"x{pair}"] if self.given(f"r{pair}", f"x{pair}") else []
        self._need(needed)
        for axis in "dq" if standard else ():
            keys = self.given(f"x{axis}", f"x{axis}1", f"x{axis}2")
            for above, below in pairwise([*keys, "xl"]):
                high, low = getattr(self, above), getattr(self, below)
                if low > high or (low == high and below == "xl"):
                    raise ValueError(
                        f"{below} = {low:g} is {'above' if low > high else 'equal to'} {above} ="
                        f" {high:g}\nThe reactances must satisfy"
                        f" xl < x{axis}2 <= x{axis}1 <= x{axis}."
                    )
                self._need([f"t{below[1:]}0"] if low < high and below != "xl" else [])
        if self.xd1 is not None and self.xd1 == self.xd:
            raise ValueError(
                "xd1 equals xd, which leaves no field\nFor a classical machine give xd1 only."
            )
        return self

    def _need(self, keys: list[str]) -> None:
        if missing := [key for key in keys if getattr(self, key) is None]:
            raise ValueError(f"{missing[0]} is missing\nThe other machine data need it.")

    @property
    def classical(self) -> bool:
        return self.given(*_STANDARD, *_CIRCUIT) == ["xd1"]

    def axis(self, name: str, omega: float) -> Axis:
        if self.xad is not None:
            pairs = ("fd", "1d") if name == "d" else ("1q", "2q")
            data = [(getattr(self, f"x{pair}"), getattr(self, f"r{pair}")) for pair in pairs]
            return Axis(
                getattr(self, f"xa{name}"), [(x, r * omega) for x, r in data if x is not None]
            )
        before = magnetising = getattr(self, f"x{name}") - self.xl
        windings = []
        for order in "12":
            reactance = getattr(self, f"x{name}{order}")
            if reactance is not None and holds(reactance - self.xl < before):
                after = reactance - self.xl
                leakage = before * after / (before - after)
                windings.append((leakage, (leakage + before) / getattr(self, f"t{name}{order}0")))
                before = after
        return Axis(magnetising, windings)

    def stator(self) -> Stator:
        if self.classical:
            return Stator(self.ra, self.xd1, self.xd1, self.xd1, either(self.xl, self.xd1))
        d, q = self.axis("d", 1.0), self.axis("q", 1.0)
        xl: Real = self.xl
        return Stator(
            self.ra, xl + d.subtransient, xl + q.subtransient, xl + q.magnetising, xl + 1e-9
        )

    def negative_impedance(self, omega: float) -> Any:
        if self.classical:
            return super().negative_impedance(omega)
        mean = sum(self.axis(name, omega).operational(omega) for name in "dq") * 0.5
        return self.ra - mean.imag, either(self.xl) + mean.real

    def rotor(self, current: Complex, start: Complex, omega: float) -> Rotor:
        if self.classical:
            return Rotor(Complex(setpoint("flux_pu", start.real)), 0.0, None)
        d, q = self.axis("d", omega), self.axis("q", omega)
        flux_d, states_d, currents_d = _windings(d, ("fd", "1d"), current.real, start.real)
        flux_q, states_q, currents_q = _windings(q, ("1q", "2q"), current.imag, start.imag)
        dampers = zip(
            states_d[1:] + states_q, currents_d[1:] + currents_q, d.windings[1:] + q.windings
        )
        for flux, own, (_, r) in dampers:
            flux.obeys(-own, 1 / r)

        def excite(efd: Real) -> None:
            states_d[0].obeys(efd / d.magnetising - currents_d[0], 1 / d.windings[0][1])

        return Rotor(Complex(flux_d, flux_q), d.magnetising * currents_d[0], excite)


def _windings(
    axis: Axis, names: tuple[str, str], current: Real, guess: Real
) -> tuple[Real, list[Any], list[Real]]:
    """psi'', the windings' fluxes as states, and their currents."""
    states = [state(f"rotor.psi_{name}", guess=guess) for name, _ in zip(names, axis.windings)]
    flux = sum(s.value * (axis.subtransient / x) for s, (x, _) in zip(states, axis.windings))
    mutual = flux - axis.subtransient * current
    return flux, states, [(s.value - mutual) * (1 / x) for s, (x, _) in zip(states, axis.windings)]
