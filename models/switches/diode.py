"""The ideal diode."""

from pydantic import Field

from ...errors import InputError
from ...kernels.equations.graph import where
from ..core.circuit import Circuit
from ..core.device import Device
from ..core.element import Branch
from ..core.parameters import NonNegative

_REVERSE_KA = 1e-7  # above the rounding in a closed pole's current
# A valve that carries less is eased: with more resistance, its current is known more finely.
_SLIGHT_KA = 1e-4


class Diode(Branch):
    """A diode in each conductor, from `from` to `to`. One end may be a single conductor.

    It switches at its own instants in EMT, and blocks at the start and in a power flow.
    """

    kind = "diode"

    r_ohm: NonNegative = Field(0.0, description="while it conducts; 0 is negligible")

    @property
    def balanced(self) -> bool:
        return False

    def circuit(self, net: Circuit) -> None:
        if net.study not in ("flow", "emt"):
            remedy = "Run the case in EMT, or describe the rectifier as a load."
            raise InputError(f"a diode has no meaning in a {net.study} study", remedy)
        anodes = net.terminal(self.from_bus, self.phases)
        cathodes = net.terminal(self.to_bus, self.to_phases or self.phases, "to")
        poles = tuple(range(1, 1 + max(len(anodes), len(cathodes))))
        net.switch(
            anodes - cathodes, net.kv(self.from_bus), False, poles, r=self.r_ohm, port="valves"
        )

    def dynamics(self, device: Device) -> None:
        port = device.port("valves")
        for k, (forward, reverse) in enumerate(zip(port.voltages, port.currents)):
            on, own = device.is_closed("valves", k), (k,)
            starting = where(on, where(on < 1, -reverse - 2 * _SLIGHT_KA, -1.0), forward)
            device.command("close", "valves", starting, poles=own, located=True)
            ending = where(on, reverse - _REVERSE_KA * on, -1.0)
            device.command("force", "valves", ending, poles=own, located=True)
        for k, reverse in enumerate(port.currents):
            full = (device.is_closed("valves", k) == 1) & (self.r_ohm == 0)
            slight, step = where(full, _SLIGHT_KA + reverse, -1.0), device.option("step_s")
            device.command("ease", "valves", slight, after_s=2 * step, poles=(k,))
