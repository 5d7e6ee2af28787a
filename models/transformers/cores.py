"""What transformers share: like cores, each with a winding from every side.

Winding voltages are divided by their turns, so that 1 kV stands for 1 pu.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.equations.graph import holds
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.element import Element
from ..core.law import Law
from ..core.parameters import NonNegative, Positive, either
from ..core.wiring import Pins, Windings
from ..loads.regulation import Held
from .saturable import Saturation
from .tap_changer import Regulator

Tap = Positive | tuple[Positive, ...]
_CLOCK = {0: (0, 1), 2: (1, -1), 4: (-1, 1), 6: (0, -1), 8: (1, 1), 10: (-1, -1)}


class Side(NamedTuple):
    """One winding of each core."""

    across: Windings  # in kV
    rated_kv: Any  # across one winding
    nominal_kv: Any  # the same, at the bus's nominal voltage
    conductors: tuple[int, ...]  # at the plus ends


def three_phase_side(
    pins: Pins, point: Pins | None, kv: Any, bus_kv: Any, phases: tuple[int, ...], hours: int
) -> Side:
    """A star on `point`, or else a delta. Swapping and reversing advance it by an even `hours`."""
    roll, polarity = _CLOCK[hours % 12]
    pins = pins.rolled(roll)
    across, factor = (pins.delta(), 1.0) if point is None else (pins - point, 1 / math.sqrt(3))
    plus = phases if pins.balanced else (phases[roll:] + phases[:roll])[: len(across)]
    return Side(across * polarity, kv * factor, bus_kv * factor, plus)


class Cores(Element):
    """A subclass gives the `taps` of its sides, and builds its circuit from the methods here."""

    mva: Positive = Field(description="rating of all phases together")
    g_pu: NonNegative | None = Field(None, description="core loss at rated voltage")
    b_pu: NonNegative | None = Field(None, description="magnetising current at rated voltage")
    saturation: Saturation | None = None
    regulator: Regulator | None = None
    negative_x: Literal["leakage", "capacitor"] = Field(
        "leakage", description="what a negative reactance between two windings stands for"
    )

    @model_validator(mode="after")
    def _saturates_from_a_slope(self) -> Self:
        if self.saturation is not None and not self.b_pu:
            raise ValueError("saturation needs the magnetising current\nGive b_pu, as 0.005.")
        return self

    def taps(self) -> list[Any]:
        """The starting tap of each side: one value, or one per core."""
        raise NotImplementedError

    def regulated_at(self, winding: int) -> tuple[str, tuple[int, ...]]:
        """The bus and the conductors of a side, counted from 1."""
        raise NotImplementedError

    @property
    def control(self) -> Regulator | None:
        """The regulator, if it acts: it does not while the transformer is out of service."""
        acts = self.regulator is not None and self.regulator.enabled and self.closed is not False
        return self.regulator if acts else None

    @property
    def magnetised(self) -> bool:
        return self.g_pu is not None or self.b_pu is not None

    def check_regulator(self) -> None:
        count = len(self.taps())
        if (
            self.regulator is not None
            and max(self.regulator.winding, self.regulator.tapped) > count
        ):
            raise ValueError(f"its regulator names a winding it lacks\nThey count 1 to {count}.")

    def held_voltage(self) -> Held | None:
        control = self.control
        if control is None or control.compensated:
            return None
        bus, conductors = self.regulated_at(control.winding)
        low, high = control.target - control.half_band, control.target + control.half_band
        exact = control.step_pu == 0
        return Held(control.bus or bus, control.phases or conductors, low, high, exact)

    def ohm(self, net: Circuit, side: Side) -> Any:
        """The ohms of 1 pu of one core, at 1 kV."""
        return (3 if net.balanced else len(side.across)) / self.mva

    def per_unit(self, net: Circuit, sides: Sequence[Side]) -> list[Windings]:
        """The sides' voltages over their turns, at the taps that hold in this study."""
        cores, control = len(sides[0].across), self.control
        taps = [_per_core(tap, cores) for tap in self.taps()]
        if control is not None and net.study != "flow" and "taps" in net.facts:
            taps[control.tapped - 1] = net.given_each("taps", cores)
        turns = [[side.rated_kv * tap for tap in own] for side, own in zip(sides, taps)]
        if any(len(side.across) != cores for side in sides):
            counts = " and ".join(str(len(side.across)) for side in sides)
            cause = f"its sides have {counts} windings"
            raise InputError(cause, "Give each side the same number of phases.")
        windings = [side.across / own for side, own in zip(sides, turns)]
        if net.balanced:  # the positive sequence returns through the earth, even from a delta
            earth = net.earth.ids[:, 0]
            windings = [replace(own, links=[(own.links[0][0], earth)]) for own in windings]
        if control is not None and net.study == "flow":
            side = sides[control.winding - 1]
            own = turns[control.winding - 1]
            control.attach(net, windings, self.ohm(net, side), own, *side[2:])
        return windings

    def magnetising_branch(
        self, net: Circuit, emf: Windings, ohm: Any, loss_across: Windings | None = None
    ) -> None:
        """Across `emf`, each core's voltage in per unit. Its integral is the flux."""
        if self.g_pu is not None and np.any(self.g_pu):
            net.shunt(either(loss_across, emf), g=self.g_pu / ohm)
        if self.saturation is not None:
            self.saturation.add(net, emf, 1 / either(self.b_pu), ohm, 1.0)
        elif self.b_pu is not None and holds(self.b_pu > 0):
            net.series(emf, 0.0, ohm / (self.b_pu * net.omega))

    def least_reactance(self, x: Any, before: float, xm0_pu: Any = None) -> Any:
        """What an end sees of the leakage `x`, with the share `before` of it ahead of the iron."""
        b = either(self.b_pu, 0.0) if self.saturation is None else 1 / self.saturation.last_slope
        b, behind = b if xm0_pu is None else b + 1 / xm0_pu, (1 - before) * x
        return before * x + behind / np.maximum(1 + behind * b, 1e-9)

    def steady(self, law: Law) -> None:
        if (control := self.control) is not None:
            control.steady(law, _per_core(self.taps()[control.tapped - 1], law.size("after_tap")))

    def dynamics(self, device: Device) -> None:
        if self.saturation is not None:
            self.saturation.follow(device)


def _per_core(tap: Any, cores: int) -> list[Any]:
    if not isinstance(tap, tuple):
        return [tap] * cores
    if len(tap) != cores:
        raise InputError(f"it has {len(tap)} taps for {cores} cores", "Give one, or one per core.")
    return list(tap)


def mean_tap(tap: Any) -> Any:
    return sum(tap) / len(tap) if isinstance(tap, tuple) else tap
