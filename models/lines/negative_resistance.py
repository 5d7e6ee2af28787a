"""Series branches of negative resistance, which reduced grids are full of.

In EMT a negative resistor would feed every resonance. Such a branch is its susceptance alone,
beside a source that gives the negative conductance at the fundamental frequency only.
"""

from typing import Any

import numpy as np

from ...kernels.equations.graph import holds
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.law import Law
from ..core.wiring import Windings
from ..loads.consumption import hold
from ..loads.following import follow_at_one_frequency

_PORT = "series_voltage"


def replaces(net: Circuit, windings: Windings, z: Any, leg_kv: Any) -> bool:
    """Whether a branch of `z` ohm has been put in as a source. If not, the caller puts it in."""
    if net.study == "flow" and np.any(np.real(z) < 0):
        net.sense(_PORT, windings)
    if net.study != "emt" or not holds(np.real(z) < 0):
        return False
    speed, x = net.given("omega") / net.omega, np.imag(z)
    y = 1 / (np.real(z) + 1j * np.where(x < 0, x / speed, x * speed))
    count = len(windings)
    hold(
        net,
        windings,
        [y] * count,
        net.given_each(_PORT, count),
        leg_kv,
        follows=False,
        is_branch=True,
    )
    net.publish(series_y=y, size_mva=abs(y) * leg_kv**2)
    return True


def report(law: Law) -> None:
    """For the element's `steady`."""
    if law.has(_PORT):
        law.report(**{_PORT: law.voltages(_PORT)})


def drive(device: Device) -> None:
    """For the element's `dynamics`."""
    if device.has("series_y"):
        follow_at_one_frequency(device, device.given("series_y"))
