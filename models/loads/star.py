"""Elements whose phases meet in a star or a delta."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..core.circuit import Circuit
from ..core.element import Shunt
from ..core.parameters import NonNegative, conductors, either
from ..core.wiring import Pins


def _neutral(value: Any) -> Any:
    word = value.lower() if isinstance(value, str) else value
    word = {"grounded": "earthed", "ungrounded": "floating", 0: "earthed"}.get(word, word)
    if word in ("earthed", "floating"):
        return word
    try:
        (conductor,) = conductors(word)
    except (ValueError, TypeError):
        remedy = 'Use "earthed", "floating", or a conductor of the bus such as "n".'
        raise ValueError(f"{value!r} is not a place for a star point\n{remedy}") from None
    return conductor or "earthed"


# "earthed", "floating", or the conductor of the bus that the star point is on
Neutral = Annotated[Literal["earthed", "floating"] | int, BeforeValidator(_neutral)]


def star_point(
    net: Circuit, bus: Any, neutral: Any, r_ohm: Any = None, x_ohm: Any = None, end: str = ""
) -> Pins:
    """The star point behind a terminal. An impedance, if given, joins it to the earth."""
    if isinstance(neutral, int):
        point = net.pins(bus, (neutral,))
        if terminal := net.terminals.get(end):
            terminal.pins = Pins.join([terminal.pins, point])
            terminal.conductors += (neutral,)
    elif neutral == "earthed" and r_ohm is None and x_ohm is None:
        return net.earth
    else:
        point = net.star_point(net.kv(bus))
    earth_through(net, point, net.kv(bus), r_ohm, x_ohm)
    return point


def earth_through(net: Circuit, point: Pins, kv: Any, r_ohm: Any, x_ohm: Any) -> None:
    """Join a point to the earth, if a resistance or a reactance is given."""
    if (r_ohm is not None or x_ohm is not None) and not net.balanced:
        r, x = either(r_ohm, 0.0), either(x_ohm, 0.0)
        net.series(point - net.earth, r + net.closed_ohm(kv) * (x == 0) * (r == 0), x / net.omega)


class Star(Shunt):
    """An element in star, between its phases and a neutral."""

    neutral: Neutral = Field("earthed", description='"earthed", "floating" or a conductor, as "n"')
    neutral_r_ohm: NonNegative | None = Field(None, description="from the star point to earth")
    neutral_x_ohm: NonNegative | None = Field(None, description="in series with neutral_r_ohm")

    @property
    def balanced(self) -> bool:
        return super().balanced and isinstance(self.neutral, str)

    def star_point(self, net: Circuit) -> Pins:
        return star_point(net, self.bus, self.neutral, self.neutral_r_ohm, self.neutral_x_ohm)
