"""Lines and cables as coupled R-L branches, or pi sections."""

from typing import Any, Self

from pydantic import Field, model_validator

from ..kernels.graph import holds
from .circuit import Circuit
from .element import Branch
from .impedance import series_rlc
from .parameters import Matrix, NonNegative, Positive, either
from .wiring import Coupling, Sequences, scaled


class Line(Branch):
    """Values are totals, or with `length_km` per kilometre. Half of the shunt is at each end.

    A number is a positive-sequence value, with the zero sequence equal unless given. A list of
    rows is the matrix of the conductors.
    """

    kind = "line"

    length_km: Positive | None = Field(None, description="makes the other values per kilometre")
    r_ohm: float | Matrix = 0.0
    x_ohm: float | Matrix | None = Field(None, description="at nominal frequency")
    l_mh: NonNegative | Matrix | None = Field(None, description="instead of x_ohm")
    b_us: float | Matrix | None = Field(None, description="charging, at nominal frequency")
    c_uf: NonNegative | Matrix | None = Field(None, description="instead of b_us")
    g_us: NonNegative | Matrix | None = None
    r0_ohm: float | None = None
    x0_ohm: float | None = None
    l0_mh: NonNegative | None = None
    b0_us: float | None = None
    c0_uf: NonNegative | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for pair in ("x_ohm l_mh", "b_us c_uf", "x0_ohm l0_mh", "b0_us c0_uf"):
            self.at_most_one(*pair.split())
        for key in self.matrices:
            rows, size = getattr(self, key), len(self.phases)
            if len(rows) != size or any(len(row) != size for row in rows):
                raise ValueError(f"{key} is not {size} by {size}\nGive a row for each of phases.")
        return self

    @property
    def matrices(self) -> list[str]:
        keys = ("r_ohm", "x_ohm", "l_mh", "b_us", "c_uf", "g_us")
        return [key for key in keys if isinstance(getattr(self, key), tuple)]

    @property
    def balanced(self) -> bool:
        return super().balanced and not self.matrices

    def _total(self, *spellings: tuple[Any, Any, float]) -> Coupling:
        """From (positive sequence or matrix, zero sequence, factor to SI) in each spelling."""
        length = either(self.length_km, 1.0)
        own = [scaled(value, k * length) for value, _, k in spellings if value is not None]
        zero = [value * k * length for _, value, k in spellings if value is not None]
        positive = own[0] if own else 0.0
        return Sequences(zero[0], positive) if zero and not isinstance(positive, list) else positive

    def circuit(self, net: Circuit) -> None:
        near = net.terminal(self.from_bus, self.phases)
        far = net.terminal(self.to_bus, self.to_phases or self.phases, "to")
        r = self._total((self.r_ohm, self.r0_ohm, 1.0))
        l = self._total((self.x_ohm, self.x0_ohm, 1 / net.omega), (self.l_mh, self.l0_mh, 1e-3))
        if isinstance(r, list | Sequences) or isinstance(l, list | Sequences) or net.study == "flow" and holds((r != 0) | (l != 0)):
            net.series(near - far, r, l)
        else:
            series_rlc(net, near, far, net.kv(self.from_bus), r, l * net.omega)
        if self.given("b_us", "c_uf", "g_us", "b0_us", "c0_uf"):
            c = self._total(
                (self.b_us, self.b0_us, 5e-7 / net.omega), (self.c_uf, self.c0_uf, 5e-7)
            )
            for pins in (near, far):
                net.shunt(pins - net.earth, self._total((self.g_us, None, 5e-7)), c)
