"""Iron that saturates: a flux-current curve of straight lines, alike for both signs.

Each knee switches a further inductor in beside the unsaturated one, at the instant that the flux
passes it, so the curve is followed exactly. Outside EMT the iron is unsaturated.

A dead core holds its residual flux with no current, so it starts off the curve. The inductor
carries the flux that has been added since. Once the core has been swung through its first half
cycle, a source beside it takes up the current that belongs to the residual flux: the core is then
on the curve, and its steady state does not depend on how it started.
"""

import math
from itertools import pairwise
from typing import Any, Self

from pydantic import Field, model_validator

from ...errors import InputError
from ...kernels.equations.blocks import memory, named, time
from ...kernels.equations.graph import Real, clip, holds, minimum, where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.parameters import Parameters, Positive
from ..core.wiring import Windings

_DEAD_PU = 0.1  # a flux that swings by less than this leaves the remanence as it is
_NEVER_S = 1e30


def _listed(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


class Saturation(Parameters):
    """Flux is in per unit of its peak at rated voltage, and reactance on the element's rating."""

    knee_pu: Positive | tuple[Positive, ...] = Field(description="the flux at each knee")
    x_pu: Positive | tuple[Positive, ...] = Field(description="the slope beyond each knee")
    residual_pu: float | tuple[float, ...] = Field(
        0.0, description="the flux left in each core while it is dead"
    )

    @model_validator(mode="after")
    def _a_curve(self) -> Self:
        knees, slopes = _listed(self.knee_pu), _listed(self.x_pu)
        if len(knees) != len(slopes) or not knees:
            raise ValueError("knee_pu and x_pu differ in length\nGive a slope for each knee.")
        if any(a >= b for own in (knees, slopes[::-1]) for a, b in pairwise(own)):
            raise ValueError(
                "this curve does not saturate\nThe knees must rise, and the slopes fall."
            )
        if max(map(abs, _listed(self.residual_pu)), default=0) >= knees[0]:
            raise ValueError("residual_pu is beyond the knee\nIt is seldom above 0.8.")
        return self

    @property
    def last_slope(self) -> Any:
        return _listed(self.x_pu)[-1]

    def add(self, net: Circuit, emf: Windings, x_pu: Any, ohm: Any, rated_kv: Any) -> None:
        """The iron across `emf`. Unsaturated it is `x_pu`, on the bases `ohm` and `rated_kv`."""
        net.series(emf, 0.0, x_pu * ohm / net.omega, port="iron")
        if net.study != "emt":
            return
        if isinstance(self.residual_pu, tuple) and len(self.residual_pu) != len(emf):
            raise InputError(f"residual_pu is not for {len(emf)} cores", "Give one value for each.")
        line_kv = math.sqrt(3) * rated_kv
        for k, (before, slope) in enumerate(pairwise([x_pu, *_listed(self.x_pu)])):
            if holds(slope >= before):
                raise InputError("saturation.x_pu is above the unsaturated reactance", "Lower it.")
            between = net.nodes(line_kv, len(emf)) - net.earth
            net.series(emf - between, 0.0, ohm / (1 / slope - 1 / before) / net.omega)
            net.switch(between, line_kv, False, tuple(range(1, 1 + len(emf))), port=f"knee {k}")
        if holds(sum(abs(value) for value in _listed(self.residual_pu)) > 0):
            net.shunt(emf, port="remanence")
        net.publish(flux_per_ka=x_pu * ohm / (math.sqrt(2) * rated_kv))

    def follow(self, device: Device) -> None:
        if not device.emt:
            return
        port, per_ka, knees = (
            device.port("iron"),
            device.given("flux_per_ka"),
            _listed(self.knee_pu),
        )
        residuals = _listed(self.residual_pu) * port.size
        injections = []
        for core, (current, start) in enumerate(zip(port.currents, port.start("current"))):
            peak = math.sqrt(2) * per_ka * abs(start)
            device.check(
                peak > knees[0], "its iron is saturated at the start, which will not be steady"
            )
            residual, added = where(peak < _DEAD_PU, residuals[core], 0.0), -per_ka * current
            flux = residual + added
            if device.has("remanence"):
                injections.append(-residual / per_ka * _erased(added, device.omega))
            named(f"flux_{'abcdefgh'[core]}_pu", flux)
            for k, knee in enumerate(knees):
                switch, beyond, own = f"knee {k}", abs(flux) - knee, (core,)
                on = device.is_closed(switch, core)
                device.command("close", switch, where(on, -1.0, beyond), poles=own, located=True)
                device.command("force", switch, where(on, -beyond, -1.0), poles=own, located=True)
        if injections:
            device.port("remanence").drive_each(injections)


def _erased(added_flux: Real, omega: float) -> Real:
    """The share of the remanence that is gone: from 0 to 1 within one cycle, with no corner."""
    energised_at = memory(_NEVER_S)
    swung = abs(added_flux) > _DEAD_PU
    energised_at.store(minimum(energised_at.value, where(swung, time(), _NEVER_S)))
    x = clip((time() - energised_at.value) * (omega / math.tau) - 0.5, 0.0, 1.0)
    return x * x * x * (10 + x * (6 * x - 15))
