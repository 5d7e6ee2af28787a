"""The input signals that stabilisers choose by number."""

from typing import Any, Literal

from ....kernels.equations.blocks import washout
from ....kernels.equations.graph import Real
from .. import Sensed

Input = Literal[0, 1, 2, 3, 4, 5, 6]
INPUTS = (
    "1: speed error; 2: bus frequency error; 3: electrical power; 4: accelerating power; "
    "5: bus voltage; 6: its rate; 0: none"
)
REMOTE = "the bus of inputs 2, 5 and 6; default: its own"
RATE_FILTER_S = 0.01


def chosen_input(unit: Sensed, code: int, bus: Any) -> Real:
    match code:
        case 1:
            return unit.speed - 1
        case 2:
            return unit.frequency_error(bus)
        case 3:
            return unit.p
        case 4:
            return unit.pm - unit.torque * unit.speed
        case 5:
            return abs(unit.voltage_at(bus))
        case 6:
            return washout(abs(unit.voltage_at(bus)), 1.0, RATE_FILTER_S)
    return 0.0
