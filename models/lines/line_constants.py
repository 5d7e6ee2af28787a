"""The impedance and capacitance of parallel conductors over the earth, from their geometry.

Per metre, with d the distance between two conductors (the GMR for one with itself):

    Z_ij = Z_internal + j w mu0 / (2 pi) ln(D_ij / d_ij)

D is where the earth's return current seems to flow, as a complex distance:

    carson         658.5 sqrt(rho / f) exp(-j pi / 4), the first terms of Carson's series
    carson_series  the series to the fourth power of its argument
    deri           the distance to an image below a plane at the complex depth sqrt(rho / j w mu0)

A concentric neutral or a tape is one equivalent conductor, as in Kersting's "Distribution System
Modeling and Analysis". Arrays end in (conductor, conductor); the axes before are the group's.
"""

import math
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.parameters import NonNegative, Parameters, Positive, either

EarthModel = Literal["carson", "carson_series", "deri"]
MU0, EPSILON0 = 4e-7 * math.pi, 8.8541878e-12
ROUND_GMR = math.exp(-0.25)  # of a solid wire, over its radius
AC_OVER_DC = 1.02
GMR_BAND_HZ = (40.0, 1000.0)  # where a published GMR holds; elsewhere the radius is used
CARSON_DEPTH = 658.5  # m, at 1 ohm m and 1 Hz


class Screen(Parameters):
    """A cable's insulation, and the concentric neutral, tape or sheath around it."""

    radius_mm: Positive = Field(description="to the middle of the strands or the tape")
    r_ohm: NonNegative = Field(description="per km, of the whole screen")
    strands: int | None = Field(None, ge=1, le=1000, description="none for a tape or a sheath")
    strand_gmr_mm: Positive | None = None
    insulation_radius_mm: Positive = Field(description="over the insulation")
    insulation_mm: Positive | None = Field(None, description="thickness; default: down to the core")
    permittivity: Positive = Field(2.3, description="of the insulation, relative")
    earthed: bool = Field(False, description="at both ends, so that it is left out of `phases`")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.strands is None) != (self.strand_gmr_mm is None):
            raise ValueError("strands and strand_gmr_mm go together\nGive both, or neither.")
        if either(self.insulation_mm, 0.0) >= self.insulation_radius_mm:
            raise ValueError("the insulation is thicker than its radius\nCheck their units.")
        return self

    def mean_distance(self, distance: Any) -> Any:
        """The geometric mean distance to a conductor outside, `distance` from the cable's axis."""
        if self.strands is None:
            return distance
        inside = (self.radius_mm / 1000 / distance) ** self.strands
        return distance * (1 - inside) ** (1 / self.strands)

    def gmr(self) -> Any:
        radius = self.radius_mm / 1000
        if self.strands is None:
            return radius
        ratio = self.strands * either(self.strand_gmr_mm) / self.radius_mm
        return radius * ratio ** (1 / self.strands)


class Wire(Parameters):
    """One conductor on a pole or in a trench."""

    x_m: float = Field(description="across the line")
    height_m: float = Field(description="mean height; negative under ground")
    r_ohm: NonNegative | None = Field(None, description="per km, at nominal frequency")
    r_dc_ohm: Positive | None = Field(None, description="per km; default: r_ohm / 1.02")
    radius_mm: Positive | None = Field(None, description="default: as a solid wire of its GMR")
    gmr_mm: Positive | None = Field(None, description="geometric mean radius")
    bundle_radius_mm: Positive | None = Field(None, description="a bundle's equivalent, for C")
    earthed: bool = Field(False, description="at both ends, so that it is left out of `phases`")
    screen: Screen | None = Field(None, description="makes it a cable")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.given("r_ohm", "r_dc_ohm") or not self.given("radius_mm", "gmr_mm"):
            raise ValueError("a wire needs a resistance and a size\nGive r_ohm and radius_mm.")
        screen = self.screen
        if screen and not screen.insulation_mm and screen.insulation_radius_mm <= self.radius * 1e3:
            raise ValueError("the core is larger than its insulation\nCheck their radii.")
        return self

    @property
    def radius(self) -> Any:
        """In metres."""
        own = either(self.gmr_mm) / ROUND_GMR if self.radius_mm is None else self.radius_mm
        return own / 1000

    def internal(self, omega: Any, skin: bool) -> tuple[Any, Any]:
        """The impedance per metre inside a radius, and that radius."""
        ac = either(self.r_ohm, either(self.r_dc_ohm, 0.0) * AC_OVER_DC) / 1000
        z = ac + 1j * omega * MU0 / (8 * math.pi)
        if skin:
            from scipy.special import ive

            dc = np.maximum(either(self.r_dc_ohm, ac * 1000 / AC_OVER_DC) / 1000, 1e-15)
            argument = np.sqrt(1j * omega * MU0 / (math.pi * dc))
            z = dc * argument / 2 * ive(0, argument) / ive(1, argument)
        gmr = self.radius * ROUND_GMR if self.gmr_mm is None else self.gmr_mm / 1000
        published = (omega > math.tau * GMR_BAND_HZ[0]) & (omega < math.tau * GMR_BAND_HZ[1])
        return np.where(published, np.real(z), z), np.where(published, gmr, self.radius)


def layout(wires: Sequence[Wire]) -> list[tuple[int, Screen | None]]:
    """Every conductor, by the index of its wire: the wires, then the screens."""
    screens = [(k, wire.screen) for k, wire in enumerate(wires) if wire.screen is not None]
    return [*((k, None) for k in range(len(wires))), *screens]


def kept(wires: Sequence[Wire]) -> list[int]:
    """The conductors that are not declared earthed."""
    parts = [either(screen, wires[k]) for k, screen in layout(wires)]
    return [k for k, part in enumerate(parts) if not part.earthed]


def check_places(wires: Sequence[Wire]) -> None:
    cables = any(wire.screen for wire in wires)
    for k, wire in enumerate(wires):
        if not cables and wire.height_m <= wire.radius:
            raise ValueError(
                f"wire {k + 1} is bare and not above the ground\nCorrect its height_m."
            )
        for j, other in enumerate(wires[:k]):
            reach = sum(w.screen.radius_mm / 1000 if w.screen else w.radius for w in (wire, other))
            if math.hypot(wire.x_m - other.x_m, wire.height_m - other.height_m) < reach:
                raise ValueError(f"wires {j + 1} and {k + 1} overlap\nCheck places and units.")


def _earth_term(model: EarthModel, across: Any, heights: Any, omega: Any, rho: Any) -> Any:
    """ln D, for conductors `across` metres apart whose heights add up to `heights`."""
    if model == "carson":
        return np.log(CARSON_DEPTH * np.sqrt(rho * math.tau / omega)) - 0.25j * math.pi
    if model == "deri":
        return np.log((heights + 2 * np.sqrt(rho / (1j * omega * MU0))) ** 2 + across**2) / 2
    image, angle = np.hypot(across, heights), np.arctan2(across, heights)
    k = image * np.sqrt(omega * MU0 / rho)
    first, second, third, fourth = (k**n * np.cos(n * angle) for n in range(1, 5))
    odd = 1 / (3 * math.sqrt(2))
    log = np.log(2 / k) - np.euler_gamma
    p = math.pi / 8 - odd * first + odd / 15 * third - math.pi / 1536 * fourth
    p += ((log + 5 / 4) * second + angle * k**2 * np.sin(2 * angle)) / 16
    q = (log + 1 / 2) / 2 + odd * first - math.pi / 64 * second + odd / 15 * third
    q -= ((log + 5 / 3) * fourth + angle * k**4 * np.sin(4 * angle)) / 384
    return np.log(image) + 2 * (q - 1j * p)


def _matrix(cells: dict[tuple[int, int], Any], size: int) -> np.ndarray:
    """A symmetric matrix from its lower triangle; cells left out are zero."""
    values = [cells.get((max(i, j), min(i, j)), 0.0) for i, j in np.ndindex(size, size)]
    flat = np.stack(np.broadcast_arrays(*values), axis=-1)
    return flat.reshape(*flat.shape[:-1], size, size)


def eliminated(z: np.ndarray, keep: Sequence[int]) -> np.ndarray:
    """Kron's reduction: the impedances of the conductors `keep`, with no voltage along the rest."""
    gone = [k for k in range(z.shape[-1]) if k not in keep]
    rows, others = z[..., keep, :], z[..., gone, :]
    if not gone:
        return rows
    return rows[..., keep] - rows[..., gone] @ np.linalg.solve(others[..., gone], others[..., keep])


def impedance(wires: Sequence[Wire], omega: Any, model: EarthModel, rho: Any) -> np.ndarray:
    """Ohms per km of the conductors that are not earthed."""
    conductors = layout(wires)
    cells = {}
    for i, (own, screen) in enumerate(conductors):
        for j, (other, other_screen) in enumerate(conductors[: i + 1]):
            a, b = wires[own], wires[other]
            across, inside = abs(a.x_m - b.x_m), 0.0
            distance = np.hypot(across, a.height_m - b.height_m)
            if i == j and screen is None:
                inside, distance = a.internal(omega, skin=model == "deri")
            elif i == j and screen is not None:
                inside, distance = screen.r_ohm / 1000, screen.gmr()
            elif screen is not None and other_screen is None:
                distance = (
                    screen.radius_mm / 1000 if own == other else screen.mean_distance(distance)
                )
            earth = _earth_term(model, across, abs(a.height_m) + abs(b.height_m), omega, rho)
            cells[i, j] = inside + 1j * omega * MU0 / math.tau * (earth - np.log(distance))
    return 1000 * eliminated(_matrix(cells, len(conductors)), kept(wires))


def capacitance(wires: Sequence[Wire]) -> np.ndarray:
    """The nodal capacitances, in farads per km, of the conductors that are not earthed.

    A cable's field ends on its screen. Bare wires beside cables are given no capacitance.
    """
    conductors, keep = layout(wires), kept(wires)
    cells: dict[tuple[int, int], Any] = {}
    if len(conductors) > len(wires):
        for k, (core, screen) in enumerate(conductors):
            if screen is not None:
                outer, thickness = screen.insulation_radius_mm, screen.insulation_mm
                inner = wires[core].radius * 1000 if thickness is None else outer - thickness
                value = screen.permittivity / np.log(outer / inner)
                cells |= {(core, core): value, (k, k): value, (k, core): -value}
        nodal = _matrix(cells, len(conductors))
    else:
        for i, a in enumerate(wires):
            radius = a.radius if a.bundle_radius_mm is None else a.bundle_radius_mm / 1000
            for j, b in enumerate(wires[: i + 1]):
                direct = radius if i == j else np.hypot(a.x_m - b.x_m, a.height_m - b.height_m)
                cells[i, j] = np.log(np.hypot(a.x_m - b.x_m, a.height_m + b.height_m) / direct)
        nodal = np.linalg.inv(_matrix(cells, len(wires)))
    return 1000 * math.tau * EPSILON0 * nodal[..., keep, :][..., keep]


def with_earth_conductor(z: np.ndarray, omega: Any, rho: Any, length_km: Any) -> np.ndarray:
    """Ohms per km with the earth as a last conductor, of 1 m radius, from those that include it.

    Where the earth returns the sum of the other currents, both give the same voltages over the
    local earth.
    """

    def partial(distance: Any) -> Any:
        return 1000j * omega * MU0 / math.tau * (np.log(2000 * length_km / distance) - 1)

    own = 1000 * omega * MU0 / 8 + partial(1.0)
    mutual = partial(np.sqrt(CARSON_DEPTH * np.sqrt(rho * math.tau / omega)))
    size = z.shape[-1]
    cells = {(i, j): z[..., i, j] + 2 * mutual - own for i in range(size) for j in range(i + 1)}
    cells |= {(size, j): mutual for j in range(size)} | {(size, size): own}
    return _matrix(cells, size + 1)
