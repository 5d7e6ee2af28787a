"""What the wind gives a turbine: by the aerodynamics of its rotor, or by a power curve.

With the tip-speed ratio l and the pitch angle b in degrees:

    1 / li = 1 / (l + c8 b) - c9 / (b^3 + 1)
    Cp = c1 (c2 / li - c3 b - c4 b^c5 - c6) exp(-c7 / li),    P = rho pi R^2 wind^3 Cp / 2
"""

import math
from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

from ....kernels.equations.blocks import table
from ....kernels.equations.graph import Real, exp, maximum
from ...core.parameters import NonNegative, Parameters, Positive, either

Points = tuple[tuple[float, float], ...]


class WindRotor(Parameters):
    """The blades of one turbine."""

    diameter_m: Positive
    rpm: Positive = Field(description="the blades' speed when the generator's is 1 pu")
    pitch_deg: NonNegative = Field(0.0, description="the blades' angle")
    air_density_kg_m3: Positive = 1.225
    cp: tuple[float, ...] = Field(
        (0.5, 116.0, 0.4, 0.0, 0.0, 5.0, 21.0, 0.08, 0.035),
        min_length=9,
        max_length=9,
        description="c1 to c9 of the power coefficient",
    )

    def tip_speed_ratio(self, wind_m_s: Real, speed_pu: Real) -> Real:
        return self.diameter_m * math.pi * self.rpm / 60 * speed_pu / maximum(wind_m_s, 1e-3)

    def power_coefficient(self, tip_speed_ratio: Real, pitch_deg: Real = None) -> Real:
        c1, c2, c3, c4, c5, c6, c7, c8, c9 = self.cp
        pitch = either(pitch_deg, self.pitch_deg)
        inverse = 1 / maximum(tip_speed_ratio + c8 * pitch, 0.1) - c9 / (pitch**3 + 1)
        return c1 * (c2 * inverse - c3 * pitch - c4 * pitch**c5 - c6) * exp(-c7 * inverse)

    def power_mw(self, wind_m_s: Real, speed_pu: Real, pitch_deg: Real = None) -> Real:
        """The shaft power. A `pitch_deg` stands in for the rotor's own."""
        in_the_wind = self.air_density_kg_m3 * math.pi / 8e6 * self.diameter_m**2 * wind_m_s**3
        ratio = self.tip_speed_ratio(wind_m_s, speed_pu)
        return in_the_wind * self.power_coefficient(ratio, pitch_deg)


def _rising(points: Points) -> Points:
    if not points:
        raise ValueError("it has no points\nGive [m/s, MW] pairs, as in [[4, 0], [13, 2]].")
    for (before, _), (after, _) in pairwise(points):
        if after <= before:
            raise ValueError(f"{after:g} m/s follows {before:g} m/s\nList rising wind speeds.")
    if min(min(point) for point in points) < 0:
        raise ValueError("it has a negative value\nGive [m/s, MW] pairs, with output positive.")
    return points


PowerCurve = Annotated[
    Points,
    AfterValidator(_rising),
    Field(description="[m/s, MW] pairs of one turbine: straight between them, flat beyond"),
]


def curve_mw(curve: Points, wind_m_s: Real) -> Real:
    return table(wind_m_s, [wind for wind, _ in curve], [mw for _, mw in curve])
