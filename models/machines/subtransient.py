"""Round-rotor and salient-pole machines with one subtransient reactance, and their saturation.

An axis with two windings has the transient flux e' and the damper's flux psi_k:

    psi'' = psi_k + (e' - psi_k) (x'' - x_l) / (x' - x_l)
    T''_0 d psi_k / dt = e' - psi_k - (x' - x_l) i  =  u
    T'_0 d e' / dt = e_fd - e' - (x - x') (i + u (x' - x'') / (x' - x_l)^2) - saturation

Saturation adds to the current that the field must carry, and leaves the reactances alone.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import model_validator

from ...kernels.equations.blocks import state
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, maximum
from ..core.element import Impossible
from ..core.parameters import NonNegative, PerUnit, Positive, Seconds, Unit, either
from ..core.record import Lag, NotInRecord, means
from .machine import Rotor, Stator, SynchronousMachine
from .reactances import out_of_order
from .saturation import machine_exponential, machine_quadratic

Reactance = Annotated[Positive, Unit("pu")]
Leakage = Annotated[NonNegative, Unit("pu")]


class Subtransient(SynchronousMachine):
    abstract = True

    ra: Annotated[NonNegative | None, NotInRecord()] = means("default: r_source_pu", None)

    if TYPE_CHECKING:  # each subclass declares these in the order of its own record
        td10: float
        td20: float
        xd: float
        xq: float
        xd1: float
        xd2: float
        xl: float
        s10: float
        s12: float

    @model_validator(mode="after")
    def _physical(self) -> Self:
        for key in ("xd1", "xq1"):
            if self.xl >= (value := getattr(self, key, self.xd1)):
                cause = f"xl = {self.xl:g} is not below {key} = {value:g}"
                raise ValueError(f"{cause}\nThe reactances must satisfy xl < xd2 <= {key}.")
        if self.s12 < self.s10:
            cause = f"s12 = {self.s12:g} is below s10 = {self.s10:g}"
            raise ValueError(f"{cause}\nSaturation grows with the flux; s10 = 0 means none.")
        return self

    def q_reactances(self) -> tuple[str, ...]:
        """The keys of the q axis, from the synchronous to the subtransient."""
        return "xq", "xd2"

    def impossible(self) -> list[Impossible]:
        on_d = out_of_order(self, "xd", "xd1", "xd2", "xl")
        on_q = out_of_order(self, *self.q_reactances(), "xl")
        return on_d + [fault for fault in on_q if all(fault.cause != own.cause for own in on_d)]

    def curve(self, flux: Real) -> Real:
        return machine_quadratic(flux, self.s10, self.s12)

    def saturated(self, flux: Real) -> tuple[Real, Real]:
        share = self.curve(flux)
        return share, share * ((self.xq - self.xl) / (self.xd - self.xl))

    def stator(self) -> Stator:
        ra = either(self.ra, self.r_source_pu, 0.0)
        return Stator(ra, self.xd2, self.xd2, self.xq, maximum(self.xl, 0.01 * self.xd2))

    def axis(
        self, name: str, x: Real, x1: Real, t20: Real, current: Real, start: Real
    ) -> tuple[Any, Real, Real]:
        """The state e', psi'', and the unsaturated current of the winding that holds e'."""
        x2, leakage = self.xd2, x1 - self.xl
        transient = state(f"rotor.psi_{name}1", guess=start + (x1 - x2) * current)
        damper = state(f"rotor.psi_k{name}", guess=start - (x2 - self.xl) * current)
        gap = transient.value - damper.value
        surplus = gap - leakage * current
        damper.obeys(surplus, t20)
        reaction = (x - x1) * current + surplus * ((x - x1) * (x1 - x2) / leakage**2)
        return (
            transient,
            damper.value + gap * ((x2 - self.xl) / leakage),
            transient.value + reaction,
        )

    def field(self, transient: Any, ifd: Real) -> Callable[[Real], None]:
        return lambda efd: transient.obeys(efd - ifd, self.td10)


class GENROU(Subtransient):
    """Round rotor: two windings on each axis, and quadratic saturation on both."""

    td10: Lag = means("open-circuit transient time constant, d axis")
    td20: Lag = means("open-circuit subtransient time constant, d axis")
    tq10: Seconds = means("open-circuit transient time constant, q axis")
    tq20: Lag = means("open-circuit subtransient time constant, q axis")
    h: Seconds = means("inertia constant; 0 holds the speed")
    d: PerUnit = means("damping torque per unit of speed error", 0.0)
    xd: Reactance = means("synchronous, d axis")
    xq: Reactance = means("synchronous, q axis")
    xd1: Reactance = means("transient, d axis")
    xq1: Reactance = means("transient, q axis")
    xd2: Reactance = means("subtransient, both axes")
    xl: Leakage = means("stator leakage")
    s10: NonNegative = means("saturation at 1.0 pu of flux; 0 means none", 0.0)
    s12: NonNegative = means("saturation at 1.2 pu of flux", 0.0)

    def q_reactances(self) -> tuple[str, ...]:
        return "xq", "xq1", "xd2"

    def rotor(self, current: Complex, start: Complex, omega: float) -> Rotor:
        on_d, flux_d, ifd = self.axis("d", self.xd, self.xd1, self.td20, current.real, start.real)
        on_q, flux_q, i1q = self.axis("q", self.xq, self.xq1, self.tq20, current.imag, start.imag)
        flux = Complex(flux_d, flux_q)
        along_d, along_q = self.saturated(abs(flux))
        on_q.obeys(-i1q - along_q * flux_q, self.tq10)
        ifd = ifd + along_d * flux_d
        return Rotor(flux, ifd, self.field(on_d, ifd))


class GENROE(GENROU):
    """Round rotor, with exponential saturation on both axes."""

    def curve(self, flux: Real) -> Real:
        return machine_exponential(flux, self.s10, self.s12)


class GENSAL(Subtransient):
    """Salient poles: one winding on the q axis, and quadratic saturation of e'q alone."""

    td10: Lag = means("open-circuit transient time constant, d axis")
    td20: Lag = means("open-circuit subtransient time constant, d axis")
    tq20: Lag = means("open-circuit subtransient time constant, q axis")
    h: Seconds = means("inertia constant; 0 holds the speed")
    d: PerUnit = means("damping torque per unit of speed error", 0.0)
    xd: Reactance = means("synchronous, d axis")
    xq: Reactance = means("synchronous, q axis")
    xd1: Reactance = means("transient, d axis")
    xd2: Reactance = means("subtransient, both axes")
    xl: Leakage = means("stator leakage")
    s10: NonNegative = means("saturation at 1.0 pu of flux; 0 means none", 0.0)
    s12: NonNegative = means("saturation at 1.2 pu of flux", 0.0)

    def saturated(self, flux: Real) -> tuple[Real, Real]:
        return self.curve(flux), 0.0

    def saturating(self, transient: Real, flux: Complex) -> tuple[Real, Real]:
        """What saturation adds to the currents of the field and of the q axis's winding."""
        return transient * self.curve(transient), 0.0

    def rotor(self, current: Complex, start: Complex, omega: float) -> Rotor:
        on_d, flux_d, ifd = self.axis("d", self.xd, self.xd1, self.td20, current.real, start.real)
        on_q = state("rotor.psi_q2", guess=start.imag)
        flux = Complex(flux_d, on_q.value)
        more_d, more_q = self.saturating(on_d.value, flux)
        on_q.obeys(-on_q.value - (self.xq - self.xd2) * current.imag - more_q, self.tq20)
        return Rotor(flux, ifd + more_d, self.field(on_d, ifd + more_d))


class GENSAE(GENSAL):
    """Salient poles, with exponential saturation on both axes."""

    def curve(self, flux: Real) -> Real:
        return machine_exponential(flux, self.s10, self.s12)

    def saturated(self, flux: Real) -> tuple[Real, Real]:
        return Subtransient.saturated(self, flux)

    def saturating(self, transient: Real, flux: Complex) -> tuple[Real, Real]:
        along_d, along_q = self.saturated(abs(flux))
        return along_d * flux.real, along_q * flux.imag
