"""The grid as a source: ideal, or a Thevenin equivalent."""

import math
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...kernels.equations.blocks import state
from ...kernels.equations.complex_signal import Complex
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.parameters import DEGREE, NonNegative, Positive, either
from ..core.wiring import Sequences
from ..lines import passivity
from ..loads.star import Star


class Source(Star):
    """The grid: an emf behind an impedance. With no fault level or impedance it is ideal."""

    kind = "source"
    generates = True

    v_pu: NonNegative | tuple[NonNegative, ...] = Field(1.0, description="emf; or one per phase")
    angle_deg: float | tuple[float, ...] = Field(0.0, description="of phase a's cosine; or each's")
    frequency_hz: Positive | None = Field(None, description="default: the case's")
    kv: Positive | None = Field(None, description="line voltage at 1 pu; default: the bus's")
    sc_mva: Positive | None = Field(None, description="three-phase fault level")
    x_over_r: NonNegative = Field(10.0, description="of the three-phase fault level")
    sc1_mva: Positive | None = Field(None, description="single-phase fault level, sqrt(3) kV kA")
    x0_over_r0: NonNegative | None = Field(None, description="default: x_over_r")
    r_ohm: NonNegative | None = Field(None, description="instead of a fault level")
    x_ohm: NonNegative | None = Field(None, description="at nominal frequency")
    r0_ohm: float | None = Field(None, description="zero sequence; default: r_ohm")
    x0_ohm: float | None = Field(None, description="zero sequence; default: x_ohm")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("r_ohm", "x_ohm"):
            self.at_most_one("sc_mva", key)
        for key in ("r0_ohm", "x0_ohm"):
            self.at_most_one("sc1_mva", key)
        if self.sc1_mva is not None and self.sc1_mva >= 1.5 * (self.sc_mva or 0.0):
            raise ValueError(
                "sc1_mva needs an sc_mva above two thirds of it\n"
                "Even with no zero-sequence impedance, sc1_mva is only 1.5 times sc_mva."
            )
        for key in ("v_pu", "angle_deg"):
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != len(self.phases):
                raise ValueError(f"{key} has {len(values)} values\nGive one, or one per phase.")
        return self

    @property
    def symmetrical(self) -> bool:
        each = isinstance(self.v_pu, tuple) or isinstance(self.angle_deg, tuple)
        return len(self.phases) == 3 and not each

    @property
    def balanced(self) -> bool:
        return super().balanced and self.symmetrical

    def restated(self, key: str, nominal_hz: float) -> dict[str, float | None]:
        return {key: nominal_hz} if key == "frequency_hz" else {}

    def _phases(self) -> list[tuple[Any, Any]]:
        """The magnitude and the angle in radians of each phase. Lone phases keep their place."""
        count = len(self.phases)
        places = range(3) if count == 3 else [p - 1 if p <= 3 else 0 for p in self.phases]
        sizes = self.v_pu if isinstance(self.v_pu, tuple) else [self.v_pu] * count
        angles: Any = self.angle_deg
        if not isinstance(angles, tuple):
            angles = [angles - 120 * k for k in places]
        return [(size, angle * DEGREE) for size, angle in zip(sizes, angles)]

    def impedances(self, kv: Any) -> tuple[Any, Any]:
        """The positive-sequence and zero-sequence impedances in ohm."""
        if self.sc_mva is None:
            z1 = either(self.r_ohm, 0.0) + 1j * either(self.x_ohm, 0.0)
        else:
            z1 = kv**2 / self.sc_mva * np.exp(1j * np.arctan(self.x_over_r))
        if self.sc1_mva is None:
            return z1, either(self.r0_ohm, np.real(z1)) + 1j * either(self.x0_ohm, np.imag(z1))
        direction = np.exp(1j * np.arctan(either(self.x0_over_r0, self.x_over_r)))
        loop = 2 * z1 / direction  # |2 z1 + z0| = 3 kV^2 / sc1_mva
        return z1, direction * (np.sqrt((3 * kv**2 / self.sc1_mva) ** 2 - loop.imag**2) - loop.real)

    def circuit(self, net: Circuit) -> None:
        kv = either(self.kv, net.kv(self.bus))
        pins = net.terminal(self.bus, self.phases)
        # In EMT a star point with no solid earth would magnify the rounding in a stiffer source.
        solid = self.neutral == "earthed" and not self.given("neutral_r_ohm", "neutral_x_ohm")
        ideal = net.closed_ohm(kv) * (
            0.1 if solid or net.balanced or not passivity.is_needed(net) else 10
        )
        z1, z0 = (np.where(z == 0, ideal, z) for z in self.impedances(kv))
        emf = [size * kv / math.sqrt(3) * np.exp(1j * angle) for size, angle in self._phases()]
        r, l = Sequences(z0.real, z1.real), Sequences(z0.imag / net.omega, z1.imag / net.omega)
        passivity.series(
            net, pins - self.star_point(net), kv, r, l, port="emf", emf=emf[: len(pins)]
        )
        net.reference(pins, self.frequency_hz)
        net.publish(kv=kv)

    def dynamics(self, device: Device) -> None:
        kv, drift = device.given("kv"), 0.0
        if self.frequency_hz is not None:
            turned = state(start=0.0)
            turned.obeys(math.tau * self.frequency_hz - device.omega)
            drift = turned.value
        speed = 1.0 if self.frequency_hz is None else math.tau * self.frequency_hz / device.omega
        device.turns("emf", speed)
        emfs = [Complex.polar(size, angle + drift) for size, angle in self._phases()]
        if self.symmetrical:
            device.port("emf", kv).emf(emfs[0])
            return
        emfs = [emf * (kv / math.sqrt(3)) for emf in emfs]
        values = (
            [(math.sqrt(2) * emf * device.carrier).real for emf in emfs] if device.emt else emfs
        )
        device.port("emf", kv).drive_each(values, "voltage")
