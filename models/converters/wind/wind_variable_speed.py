"""The variable-speed wind turbine as its grid sees it: a converter that follows the power curve.

It injects a positive-sequence current, set from a filtered terminal voltage. A conductance stands
for its filter and damping: it takes only what differs from that voltage, and so no steady power.
"""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....kernels.equations.blocks import named, state
from ....kernels.equations.complex_signal import Complex, J
from ....kernels.equations.graph import Real, clip, maximum, minimum, sqrt
from ...core.circuit import Circuit
from ...core.device import Device
from ...core.law import Law
from ...core.parameters import Positive, either
from ...loads.regulation import loading
from .wind import WindFarm
from .wind_rotor import PowerCurve, curve_mw

_DAMPING_PU = 0.2
_FILTER_S = 0.02
_LOW_PU, _HIGH_PU = (0.0, 0.2), (1.3, 1.4)  # the voltages over which its current fades out


class VariableSpeed(WindFarm):
    """A doubly fed or full-converter turbine: P from its power curve, at a fixed power factor."""

    power_curve: PowerCurve
    pf: float = Field(1.0, gt=0, le=1, description="power factor")
    reactive: Literal["injected", "absorbed"] | None = Field(
        None, description="which way the reactive power flows, if pf is below 1"
    )
    tp: Positive = Field(1.0, description="time constant with which its power follows the curve, s")
    current_max_pu: Positive = Field(1.2, description="in a run; never below its first current")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.check_curve(self.power_curve)
        if self.pf < 1 and self.reactive is None:
            raise ValueError(
                "pf does not say which way the reactive power flows\n"
                'Add reactive = "injected" or "absorbed".'
            )
        return self

    def above_cut_in(self) -> Real:
        return self.wind_m_s - self.power_curve[0][0]

    def _available(self) -> Real:
        """Active power in per unit."""
        return curve_mw(self.power_curve, self.wind_m_s) / self.mva * (self.wind_margin() >= 0)

    def _with_reactive(self, p: Real) -> Complex:
        tangent = sqrt(1 - self.pf**2) / self.pf
        return Complex(p, p * (-tangent if self.reactive == "absorbed" else tangent))

    def circuit(self, net: Circuit) -> None:
        windings = net.terminal(self.bus, self.phases) - self.star_point(net)
        kv = either(self.kv, net.kv(self.bus))
        g = _DAMPING_PU * self.total_mva / kv**2
        net.publish(kv=kv)
        net.needs_supply = True
        injection = None if net.study == "flow" else net.given("i1_ka") + g * net.given("v1_kv")
        net.shunt(windings, g, port="converter", injection=injection)

    def steady(self, law: Law) -> None:
        running = law.given("alive") * float(np.any(self.closed))
        power = self._with_reactive(self._available() * self.total_mva * running * loading(law))
        voltage, kv = law.sequence("converter"), law.given("kv")
        current = power.conjugate() * voltage / (3 * maximum(voltage.squared(), 1e-30))
        if np.any(self.closed):
            law.draw("converter", -current - voltage * (_DAMPING_PU * self.total_mva / kv**2))
        law.report(v1_kv=voltage * running, i1_ka=current, p_mw=power.real, q_mvar=power.imag)

    def dynamics(self, device: Device) -> None:
        kv, mva = device.given("kv"), self.total_mva
        port = device.port("converter", kv, mva)
        first = device.given("v1_kv") * (math.sqrt(3) / kv)
        parts = state(start=first.real), state(start=first.imag)
        voltage = Complex(parts[0].value, parts[1].value)
        turning = J * voltage * (device.omega * (device.given("speed") - 1) * _FILTER_S)
        change = port.voltage - voltage + turning
        parts[0].obeys(change.real, _FILTER_S)
        parts[1].obeys(change.imag, _FILTER_S)

        connected = device.is_closed(None)
        p = state(start=device.given("p_mw") / mva)
        p.obeys(self._available() * connected - p.value, self.tp)
        power, size = self._with_reactive(named("pm_pu", p.value)), maximum(abs(voltage), 1e-6)
        most = maximum(self.current_max_pu, abs(device.given("i1_ka")) * math.sqrt(3) * kv / mva)
        within = minimum(
            (size - _LOW_PU[0]) / (_LOW_PU[1] - _LOW_PU[0]),
            (_HIGH_PU[1] - size) / (_HIGH_PU[1] - _HIGH_PU[0]),
        )
        share = minimum(1 / size, most / maximum(abs(power), 1e-9)) * clip(within, 0.0, 1.0)
        port.inject((power.conjugate() * (share / size) + _DAMPING_PU) * voltage * connected)
