"""The classical machine."""

from typing import Annotated, Self

from pydantic import model_validator

from ...kernels.equations.blocks import setpoint
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import maximum
from ..core.parameters import NonNegative, PerUnit, Seconds, either
from ..core.record import NotInRecord, means
from .machine import Rotor, Stator, SynchronousMachine

LEAST_REACTANCE_PU = 1e-7  # stands for a source impedance of zero


class GENCLS(SynchronousMachine):
    """Classical: a constant flux behind the source impedance. With h = 0, an infinite bus."""

    h: Seconds = means("inertia constant; 0 holds the speed")
    d: PerUnit = means("damping torque per unit of speed error", 0.0)
    ra: Annotated[NonNegative | None, NotInRecord()] = means("default: r_source_pu", None)
    xd1: Annotated[NonNegative | None, NotInRecord()] = means("default: x_source_pu", None)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.exciter or self.stabiliser or self.limiters:
            remedy = "Use GENROU or GENSAL, or remove its exciter and stabiliser."
            raise ValueError(f"GENCLS has no field winding\n{remedy}")
        if not self.given("xd1", "x_source_pu"):
            raise ValueError("xd1 is missing\nGive the transient reactance, or x_source_pu.")
        return self

    def stator(self) -> Stator:
        x = maximum(either(self.xd1, self.x_source_pu), LEAST_REACTANCE_PU)
        return Stator(either(self.ra, self.r_source_pu, 0.0), x, x, x, x)

    def rotor(self, current: Complex, start: Complex, omega: float) -> Rotor:
        return Rotor(Complex(setpoint("flux_pu", start.real)), 0.0, None)
