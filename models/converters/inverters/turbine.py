"""A variable-speed wind turbine behind a full converter.

Below rated wind the converter draws k speed^3, which holds the blades at the best tip-speed ratio.
Near rated speed it draws more, up to rated power. Whatever is not drawn speeds the rotor up, until
the pitch control sheds it.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ....kernels.equations.blocks import named, state
from ....kernels.equations.graph import Real, clip, maximum, minimum
from ...controls.regulators import resting_pi
from ...core.device import Device
from ...core.parameters import NonNegative, Positive
from ..wind.wind_rotor import WindRotor
from .sources import EnergySource, Range

_KNEE_PU = 0.95  # from this speed to 1, the power drawn rises to rated
_FEATHERED_DEG = 90.0
_SLOWEST_PU = 0.05  # below it, torque is no longer power over speed


def _falling_root(function: Callable[[Any], Any], low: Any, high: Any) -> Any:
    """By bisection: where a function turns from positive to negative, or the end nearest to it."""
    for _ in range(52):
        middle = (low + high) / 2
        above = function(middle) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return low


class WindTurbine(EnergySource):
    """A wind turbine: rotor, inertia, speed tracking and pitch control. Rated speed is 1 pu."""

    rated_mw: Positive = Field(description="of one turbine")
    count: Positive = Field(1.0, description="like turbines behind this inverter")
    wind_m_s: NonNegative = Field(description="wind speed; an event can set or ramp it")
    rotor: WindRotor = Field(description="the blades; their rpm is the rated speed")
    h: Positive = Field(4.0, description="inertia constant on rated_mw, s")
    cut_in_m_s: NonNegative = Field(3.0, description="below it, nothing is drawn")
    cut_out_m_s: Positive = Field(25.0, description="above it, nothing is drawn")
    pitch_kp: Positive = Field(150.0, description="degrees per unit of overspeed")
    pitch_ki: Positive = Field(40.0, description="degrees per second, per unit of overspeed")
    pitch_s: Positive = Field(0.3, description="lag of the pitch drive")
    pitch_deg_s: Positive = Field(10.0, description="its fastest rate")

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.cut_in_m_s >= self.cut_out_m_s:
            raise ValueError("cut_in_m_s is not below cut_out_m_s\nCorrect one of them.")
        return self

    def _blades_pu(self, speed: Real, pitch: Real = None) -> Real:
        return self.rotor.power_mw(self.wind_m_s, speed, pitch) / self.rated_mw

    def _drawn_pu(self, speed: Real, k: Real) -> Real:
        runs = (self.wind_m_s >= self.cut_in_m_s) * (self.wind_m_s <= self.cut_out_m_s)
        return runs * clip(maximum(k * speed**3, (speed - _KNEE_PU) / (1 - _KNEE_PU)), 0.0, 1.0)

    def _best(self) -> tuple[Any, Any]:
        """The wind for which rated speed is the best, and the power that it gives: k."""
        cp = self.rotor.power_coefficient
        best = _falling_root(lambda ratio: cp(ratio + 1e-4) - cp(ratio - 1e-4), 2.0, 20.0)
        wind = self.rotor.tip_speed_ratio(1.0, 1.0) / best
        return wind, self.rotor.power_mw(wind, 1.0) / self.rated_mw

    def _speed(self, most_pu: Any) -> Any:
        """The steady speed while no more than `most_pu` is drawn."""
        wind, k = self._best()

        def surplus(speed: Any) -> Any:
            return self._blades_pu(speed) - minimum(most_pu, self._drawn_pu(speed, k))

        return _falling_root(surplus, np.minimum(self.wind_m_s / wind, _KNEE_PU) * (1 - 1e-9), 1.0)

    def at_start(self, mva: Any) -> Range:
        drawn = self._drawn_pu(self._speed(1.0), self._best()[1])
        return Range(0.0, drawn * self.rated_mw * self.count)

    def facts(self, mva: Any, p_mw: Any) -> dict[str, Any]:
        drawn = p_mw / (self.rated_mw * self.count)
        curtailed = p_mw < self.at_start(mva).high * (1 - 1e-9)
        speed = self._speed(np.where(curtailed, drawn, 1.0))
        least = self.rotor.pitch_deg
        pitch = _falling_root(lambda b: self._blades_pu(speed, b) - drawn, least, _FEATHERED_DEG)
        pitch = np.where(speed > 1 - 1e-12, pitch, least)
        return {"tracking_gain": self._best()[1], "start_speed": speed, "start_pitch": pitch}

    def running(self, device: Device, mva: Real, p_mw: Real) -> Range:
        rated, first = self.rated_mw * self.count, device.given("start_pitch")
        speed = state("speed_pu", start=device.given("start_speed"))
        travel = (self.rotor.pitch_deg, _FEATHERED_DEG)
        pitch = state("pitch_deg", start=first)
        order = resting_pi(speed.value - 1, self.pitch_kp, self.pitch_ki, travel, start=first)
        pitch.obeys(clip((order - pitch.value) / self.pitch_s, -self.pitch_deg_s, self.pitch_deg_s))
        turning = maximum(speed.value, _SLOWEST_PU)
        blades = self._blades_pu(turning, maximum(pitch.value, 0.0))
        speed.obeys((blades - p_mw / rated) / turning, 2 * self.h)
        named("blades_mw", blades * rated)
        return Range(0.0, rated * self._drawn_pu(speed.value, device.given("tracking_gain")))
