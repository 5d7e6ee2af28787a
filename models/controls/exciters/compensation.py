"""Load compensation: the exciter holds a voltage inside the machine, or beyond its terminals."""

from ....kernels.equations.complex_signal import Complex
from ....kernels.equations.graph import Real
from ...core.parameters import PerUnit
from ...core.record import means
from .. import Compensation, Sensed


class IEEEVC(Compensation):
    """|V + (rc + j xc) I|. A positive xc gives droop, to share reactive power on one bus."""

    rc: PerUnit = means("compensating resistance", 0.0)
    xc: PerUnit = means("compensating reactance")

    def control(self, unit: Sensed) -> Real:
        return abs(unit.voltage + Complex(self.rc, self.xc) * unit.current)


class COMP(Compensation):
    """|V - j xe I|. A positive xe holds the voltage that far into the step-up transformer."""

    xe: PerUnit = means("compensating reactance")

    def control(self, unit: Sensed) -> Real:
        return abs(unit.voltage - Complex(0.0, self.xe) * unit.current)
