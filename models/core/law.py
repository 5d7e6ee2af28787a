"""What an element's `steady` method is given, to say how it behaves in a power flow.

Voltages are RMS phasors in kV and currents in kA, one per winding of a port. In a balanced
network the lists have one entry, which stands for `weight` = 3 windings.
"""

from typing import Any, NamedTuple

from ...kernels.equations import blocks
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real
from .tracing import Channel, Tracer
from .wiring import POSITIVE


class Shared(NamedTuple):
    label: str
    bus: Any
    guess: int
    residual: int


class Law(Tracer):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.weight = 3 if self.balanced else 1
        self.draws: dict[tuple[str, int], tuple[int, int]] = {}
        self.shares: list[Shared] = []
        self.reports: dict[str, Any] = {}

    def voltages(self, port: str) -> list[Complex]:
        return [self.phasor(port, "voltage", k) for k in range(self.size(port))]

    def currents(self, port: str) -> list[Complex]:
        """The currents out of a port's linear branches, or into a metered element."""
        return [self.phasor(port, "current", k) for k in range(self.size(port))]

    def sequence(self, port: str, which: str = "positive", quantity: str = "voltage") -> Complex:
        """A sequence component of a three-phase port; of a single winding, its own phasor."""
        channel: Channel = which if self.size(port) == 3 else 0
        if channel == 0 and which != "positive":
            return Complex(0.0)
        return self.phasor(port, quantity, channel)

    def draw(self, port: str, currents: Any) -> None:
        """Draw currents through a port, beside those of its linear branches.

        Give a list, or phase a of a positive-sequence set. Dead windings draw nothing.
        """
        if not isinstance(currents, list):
            currents = [currents * turn for turn in POSITIVE[: self.size(port)]]
        node = self.system.graph.node
        for k, current in enumerate(map(Complex.of, currents)):
            self.draws[port, k] = (node(current.real), node(current.imag))

    def unknown(self, guess: Real = 0.0) -> Real:
        """A further unknown, of the order of 1. Each needs one `require`."""
        return blocks.setpoint(None, guess)

    def require(self, residual: Real) -> None:
        """A further equation, in per unit."""
        blocks.require(residual)

    def shared(self, label: str, bus: Any, residual: Any, guess: Real = 0.0) -> Real:
        """One unknown for all who give this label and bus, such as the units that hold a voltage.

        Its equation is that the sum of their `residual(unknown)` is zero.
        """
        value = self.system.leaf("shared", len(self.shares))
        node = self.system.graph.node
        self.shares.append(Shared(label, bus, node(guess), node(residual(value))))
        return value

    def setting(self, start: Real = 0.0) -> Any:
        """A tap, or a limit that has been met: read `.value`, and `.store(next value)`.

        The power flow is solved again until no setting changes.
        """
        return blocks.memory(start)

    def report(self, **facts: Any) -> None:
        """Give results: numbers, `Complex` or lists. Later studies read them with `given`."""
        self.reports.update(facts)
