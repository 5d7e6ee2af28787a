"""An inverter's own protection: how long it rides through, before it trips."""

import math
from functools import reduce
from typing import Literal

from pydantic import Field

from ....kernels.equations.graph import Real, minimum, where
from ...core.device import Device
from ...core.parameters import Parameters, Positive, Seconds
from ...relays.measuring import Window
from ...relays.timing import NO, timed_out

Steps = tuple[tuple[Positive, Seconds], ...]

# The default "shall trip" settings of IEEE Std 1547-2018. Frequencies are for 60 Hz.
_UNDERVOLTAGE = {
    "I": ((0.70, 2.0), (0.45, 0.16)),
    "II": ((0.70, 10.0), (0.45, 0.16)),
    "III": ((0.88, 21.0), (0.50, 2.0)),
}
_OVERVOLTAGE = {
    "I": ((1.10, 2.0), (1.20, 0.16)),
    "II": ((1.10, 2.0), (1.20, 0.16)),
    "III": ((1.10, 13.0), (1.20, 0.16)),
}
_UNDERFREQUENCY = ((58.5, 300.0), (56.5, 0.16))
_OVERFREQUENCY = ((61.2, 300.0), (62.0, 0.16))
_SERVICE_PU, _SERVICE_HZ = (0.917, 1.05), (59.5, 60.1)  # within these it may enter service


class Trips(Parameters):
    """Each list holds [setting, seconds] pairs, and replaces that of the category; [] is none."""

    category: Literal["I", "II", "III"] | None = Field(
        None, description="the defaults of this category of IEEE 1547-2018, scaled to the frequency"
    )
    undervoltage: Steps | None = Field(None, description="pu, of the lowest phase")
    overvoltage: Steps | None = Field(None, description="pu, of the highest phase")
    underfrequency: Steps | None = Field(None, description="Hz")
    overfrequency: Steps | None = Field(None, description="Hz")
    reconnect_s: Seconds | None = Field(
        None, description="grid-following: it returns after this long on a normal grid"
    )

    def stages(self, device: Device, voltage: Window, hz: Real) -> list[tuple[Real, Real, str]]:
        """Each stage's margin, delay and reason."""
        scale = device.omega / (math.tau * 60)
        defaults = {
            "undervoltage": _UNDERVOLTAGE.get(self.category or "", ()),
            "overvoltage": _OVERVOLTAGE.get(self.category or "", ()),
            "underfrequency": [(f * scale, s) for f, s in _UNDERFREQUENCY if self.category],
            "overfrequency": [(f * scale, s) for f, s in _OVERFREQUENCY if self.category],
        }
        stages = []
        for key, measured in zip(defaults, (voltage.lowest, voltage.highest, hz, hz)):
            own = getattr(self, key)
            for number, (setting, seconds) in enumerate(defaults[key] if own is None else own, 1):
                margin = setting - measured if key.startswith("under") else measured - setting
                stages.append((margin, seconds, f"{key}, stage {number}"))
        return stages

    def may_return(self, device: Device, voltage: Window, hz: Real, tripped: Real) -> Real:
        if self.reconnect_s is None:
            return 0.0
        as_at_60 = hz * (math.tau * 60 / device.omega)
        margins = [voltage.lowest - _SERVICE_PU[0], _SERVICE_PU[1] - voltage.highest]
        margins += [as_at_60 - _SERVICE_HZ[0], _SERVICE_HZ[1] - as_at_60]
        return timed_out(where(tripped, reduce(minimum, margins), NO), self.reconnect_s)
