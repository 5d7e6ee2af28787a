"""What stands behind an inverter, and so bounds its active power. The DC link is stiff."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ....kernels.equations.blocks import lag, named, state
from ....kernels.equations.graph import Real, clip, maximum, minimum, where
from ...core.device import Device
from ...core.parameters import Model, NonNegative, Positive, Seconds, either

_TAPER = 0.01  # the share of a battery's charge over which its power falls to zero


class Range(NamedTuple):
    """Active power in MW, positive out of the inverter."""

    low: Real
    high: Real


class EnergySource(Model):
    """Chosen by `model` in an inverter's table `source`."""

    family: ClassVar[str] = "source"
    gives_all: ClassVar[bool] = True  # whether, with no order, it gives all that it can

    def at_start(self, mva: Any) -> Range:
        """What it can give in the power flow. This runs on stacked parameters."""
        raise NotImplementedError

    def facts(self, mva: Any, p_mw: Any) -> dict[str, Any]:
        """What `running` needs to know of its start, at which it gives `p_mw`."""
        return {}

    def running(self, device: Device, mva: Real, p_mw: Real) -> Range:
        """Declare its states, and say what it can give while `p_mw` is being drawn."""
        raise NotImplementedError


class PV(EnergySource):
    """A photovoltaic array at its point of most power, or curtailed below it."""

    peak_mw: Positive = Field(description="its power at 1000 W/m2 and 25 C, on the AC side")
    irradiance_w_m2: float = Field(1000.0, ge=0, le=2000, description="an event can set or ramp it")
    cell_c: float = Field(25.0, ge=-80, le=120, description="cell temperature")
    loss_pct_per_c: float = Field(0.4, ge=0, le=1, description="power lost per degree above 25 C")
    tracking_s: Seconds = Field(0.1, description="lag with which the tracker finds more power")

    def _most_mw(self) -> Real:
        warm = 1 - self.loss_pct_per_c / 100 * (self.cell_c - 25)
        return self.peak_mw * self.irradiance_w_m2 / 1000 * warm

    def at_start(self, mva: Any) -> Range:
        return Range(0.0, self._most_mw())

    def running(self, device: Device, mva: Real, p_mw: Real) -> Range:
        most = named("available_mw", self._most_mw())
        return Range(0.0, minimum(most, mva * lag(most / mva, self.tracking_s)))


class Battery(EnergySource):
    """A store of energy. Its power tapers to zero over the last 1 % before each limit of charge."""

    gives_all: ClassVar[bool] = False

    energy_mwh: Positive = Field(description="what it holds from empty to full")
    soc: float = Field(0.5, ge=0, le=1, description="state of charge at the start, 0 to 1")
    soc_min: float = Field(0.05, ge=0, le=1, description="it gives nothing below this")
    soc_max: float = Field(0.95, ge=0, le=1, description="it takes nothing above this")
    discharge_mw: NonNegative | None = Field(None, description="default: the inverter's mva")
    charge_mw: NonNegative | None = Field(None, description="default: discharge_mw")
    efficiency: float = Field(0.96, gt=0, le=1, description="one way, with the inverter's")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.soc_min >= self.soc_max:
            raise ValueError("soc_min is not below soc_max\nExchange them.")
        return self

    def _range(self, mva: Real, soc: Real) -> Range:
        out = either(self.discharge_mw, mva)
        return Range(
            -either(self.charge_mw, out) * clip((self.soc_max - soc) / _TAPER, 0.0, 1.0),
            out * clip((soc - self.soc_min) / _TAPER, 0.0, 1.0),
        )

    def at_start(self, mva: Any) -> Range:
        return self._range(mva, self.soc)

    def facts(self, mva: Any, p_mw: Any) -> dict[str, Any]:
        return {"start_mw": np.asarray(p_mw)}

    def running(self, device: Device, mva: Real, p_mw: Real) -> Range:
        soc = state("soc", start=self.soc)
        # In EMT the power ripples; its sign comes from a mean, or the ripple would count as loss.
        mean = state(start=device.given("start_mw"))
        mean.obeys(p_mw - mean.value, 0.02)
        drawn = p_mw * where(mean.value > 0, 1 / self.efficiency, self.efficiency)
        soc.obeys(-drawn / (3600 * self.energy_mwh))
        named("stored_mwh", maximum(soc.value, 0.0) * self.energy_mwh)
        return self._range(mva, soc.value)
