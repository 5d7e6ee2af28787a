"""The WECC type J machine, in which saturation scales the magnetising reactances themselves.

With s = 1 + saturation, each axis has, for its transient and subtransient fluxes e' and psi'':

    T''_0 d psi'' / dt = s (e' - psi'') - (x' - x'') i
    T'_0 d e' / dt = e_fd - s (e' + (e' - psi'') (x - x') / (x' - x''))
    psi = psi'' - (x_l + (x'' - x_l) / s) i
"""

from typing import Self

from pydantic import model_validator

from ...kernels.equations.blocks import approach, memory, state
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, is_zero
from ...kernels.equations.system import System
from ..core.parameters import NonNegative, PerUnit, Seconds
from ..core.record import Lag, means
from .machine import Rotor, Stator
from .subtransient import Leakage, Reactance, Subtransient

_SOFTENING_S = 0.01
# The sign of Id turns over this much current. Across a jump, some loads would have no steady state.
_SIGN_WIDTH_PU = 1e-3


def _softened(jumping: Real) -> Real:
    """Through two short lags. A flux that jumped would have no solution, and no derivative."""
    with System.current().additions():
        first, second = memory(jumping), memory(jumping)
    first.store(approach(first.value, jumping, _SOFTENING_S))
    return second.store(approach(second.value, first.value, _SOFTENING_S))


class GENTPJ1(Subtransient):
    """Round rotor or salient poles (tq10 = 0), with subtransient saliency and load saturation."""

    aliases = ("GENTPJU1",)

    td10: Lag = means("open-circuit transient time constant, d axis")
    td20: Lag = means("open-circuit subtransient time constant, d axis")
    tq10: Seconds = means("open-circuit transient time constant, q axis; 0 for salient poles")
    tq20: Lag = means("open-circuit subtransient time constant, q axis")
    h: Seconds = means("inertia constant; 0 holds the speed")
    d: PerUnit = means("damping torque per unit of speed error", 0.0)
    xd: Reactance = means("synchronous, d axis")
    xq: Reactance = means("synchronous, q axis")
    xd1: Reactance = means("transient, d axis")
    xq1: Reactance = means("transient, q axis")
    xd2: Reactance = means("subtransient, d axis")
    xq2: Reactance = means("subtransient, q axis")
    xl: Leakage = means("stator leakage")
    s10: NonNegative = means("saturation at 1.0 pu of air-gap flux; 0 means none", 0.0)
    s12: NonNegative = means("saturation at 1.2 pu of air-gap flux", 0.0)
    kis: NonNegative = means("what stator current adds to the flux that saturates", 0.0)

    @model_validator(mode="after")
    def _has_dampers(self) -> Self:
        for axis in "dq":
            if getattr(self, f"x{axis}2") >= getattr(self, f"x{axis}1"):
                raise ValueError(f"x{axis}2 is not below x{axis}1\nThis model needs both dampers.")
        return self

    def q_reactances(self) -> tuple[str, ...]:
        return ("xq", "xq2") if self.tq10 == 0 else ("xq", "xq1", "xq2")

    def stator(self) -> Stator:
        return super().stator()._replace(xq2=self.xq2)

    def rotor(self, current: Complex, start: Complex, omega: float) -> Rotor:
        on_d, on_q = (
            state("rotor.psi_d2", guess=start.real),
            state("rotor.psi_q2", guess=start.imag),
        )
        saturation = (
            None if is_zero(self.s10) else state("rotor.saturation", guess=self.curve(abs(start)))
        )
        s_d = 1.0 if saturation is None else 1 + saturation.value
        s_q = 1 + (s_d - 1) * (self.xq / self.xd)
        # The stator holds the unsaturated reactances, so the flux makes up the difference.
        drop = Complex((self.xd2 - self.xl) * current.real, (self.xq2 - self.xl) * current.imag)
        air_gap = Complex(on_d.value - drop.real / s_d, on_q.value - drop.imag / s_q)
        if saturation is not None:
            side = _softened(current.real / abs(Complex(current.real, _SIGN_WIDTH_PU)))
            loaded = abs(air_gap) + self.kis * abs(current) * side
            saturation.obeys(self.curve(loaded) - saturation.value, 0.0)

        field = state("rotor.psi_d1", guess=start.real + (self.xd1 - self.xd2) * current.real / s_d)
        gap = s_d * (field.value - on_d.value)
        on_d.obeys(gap - (self.xd1 - self.xd2) * current.real, self.td20)
        ifd = s_d * field.value + gap * ((self.xd - self.xd1) / (self.xd1 - self.xd2))

        if self.tq10 == 0:
            on_q.obeys(-s_q * on_q.value - (self.xq - self.xq2) * current.imag, self.tq20)
        else:
            slow = state(
                "rotor.psi_q1", guess=start.imag + (self.xq1 - self.xq2) * current.imag / s_q
            )
            gap = s_q * (slow.value - on_q.value)
            on_q.obeys(gap - (self.xq1 - self.xq2) * current.imag, self.tq20)
            reaction = gap * ((self.xq - self.xq1) / (self.xq1 - self.xq2))
            slow.obeys(-s_q * slow.value - reaction, self.tq10)
        flux = Complex(on_d.value, on_q.value) if saturation is None else air_gap + drop
        return Rotor(flux, ifd, self.field(field, ifd))
