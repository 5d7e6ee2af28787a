"""Harmonic spectra, and what a load is to a fault or to a harmonic.

To both it is its admittance at rated voltage. A share of that is R and L in series, and the rest
is R beside L. With a spectrum, a load that draws I1 at the angle t1 also draws, at the order h,

    Ih = percent / 100 |I1|,  at the angle  h t1 + angle_deg.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...errors import InputError
from ..core.circuit import Circuit
from ..core.element import Element
from ..core.parameters import DEGREE, NonNegative, Positive, Refers
from ..core.wiring import Windings

PORT = "harmonics"
SpectrumName = Annotated[str, BeforeValidator(str), Refers("spectrum")]


class Injection(NamedTuple):
    """Currents that flow out of some branches, into the network."""

    order: np.ndarray
    branches: np.ndarray
    current_ka: np.ndarray


def check_orders(orders: Sequence[float], **columns: Sequence[float] | None) -> None:
    if not orders or len(set(orders)) < len(orders):
        raise ValueError("orders is empty or repeats a value\nList each order once.")
    for key, values in columns.items():
        if values is not None and len(values) != len(orders):
            cause = f"{key} has {len(values)} values for {len(orders)} orders"
            raise ValueError(f"{cause}\nGive one value per order.")


class Spectrum(Element):
    """The harmonic currents of the loads that name it, relative to their fundamental current.

    It acts in the harmonic flow alone. For harmonics in an EMT run, use a `harmonic_source`.
    """

    kind = "spectrum"

    orders: tuple[Positive, ...] = Field(description="multiples of the fundamental frequency")
    percent: tuple[NonNegative, ...] = Field(description="of the fundamental current")
    angle_deg: tuple[float, ...] | None = Field(None, description="of each cosine; default 0")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_orders(self.orders, percent=self.percent, angle_deg=self.angle_deg)
        return self

    def ratios(self) -> Iterator[tuple[float, complex]]:
        """Each harmonic over a fundamental at the angle zero. Order 1 may say where that was."""
        angles = self.angle_deg or (0.0,) * len(self.orders)
        shift = dict(zip(self.orders, angles)).get(1.0, 0.0)
        for order, percent, angle in zip(self.orders, self.percent, angles):
            if order != 1:
                yield order, percent / 100 * np.exp(1j * DEGREE * (angle - order * shift))


def linearised(
    net: Circuit,
    windings: Windings,
    rated: Sequence[Any],
    drawn: Sequence[Any],
    series: Any,
    spectrum: Any = None,
) -> None:
    """A load in the "fault" and "harmonic" studies. A leg that generates is a current source.

    Per winding, `rated` is the admittance at rated voltage and `drawn` the solved current.
    `series` is the share from 0 to 1, and `spectrum` the field that names one.
    """

    def admittance(y: Any, h: Any) -> Any:
        lags = y.imag < 0
        z = 1 / np.where(lags, y, 1.0)
        lagging = series / (z.real + 1j * h * z.imag) + (1 - series) * (y.real + 1j * y.imag / h)
        return np.where(y.real < 0, 0j, np.where(lags, lagging, y.real + 1j * h * y.imag))

    net.shunt(
        windings,
        port=PORT,
        response=lambda omega: [admittance(y + 0j, omega / net.omega) for y in rated],
    )
    if spectrum is not None:
        net.publish(spectrum=spectrum, drawn=list(drawn))


def injections(part: Circuit, elements: Mapping[str, Any]) -> Iterator[Injection]:
    """The harmonics of one part of a "harmonic" network. `elements` finds a spectrum by name.

    An element publishes either `spectrum` and `drawn`, or `injected`: (order, currents) pairs.
    """
    if PORT not in part.ports:
        return
    branches = part.ports[PORT].branches

    def table(values: Sequence[Any]) -> np.ndarray:
        return np.hstack([np.broadcast_to(value, (len(branches), 1)) for value in values])

    for order, currents in part.facts.get("injected", ()):
        yield Injection(table([order] * len(currents)), branches, table(currents))
    if "spectrum" in part.facts:
        names, drawn = np.array(part.group.column(part.facts["spectrum"].path)), part.facts["drawn"]
        for name in np.unique(names):
            if not isinstance(elements[name], Spectrum):
                owner = f"{part.group.members[0].kind}.{part.group.names[list(names).index(name)]}"
                cause = f"spectrum = {str(name)!r} is no spectrum"
                raise InputError(cause, "Name one declared as [spectrum.Name].", owner)
            first = table(drawn)[names == name]
            for order, ratio in elements[name].ratios() if elements[name].closed else ():
                currents = -ratio * abs(first) * np.exp(1j * order * np.angle(first))
                yield Injection(np.full(first.shape, order), branches[names == name], currents)
