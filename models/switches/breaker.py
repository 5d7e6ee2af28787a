"""The circuit breaker."""

from typing import Any, Self

from pydantic import Field, model_validator

from ...kernels.equations.blocks import latch, memory
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, invert, where
from ..core.circuit import CHOP_KA, Circuit
from ..core.cycle import Cycle
from ..core.device import Device
from ..core.element import Branch
from ..core.parameters import DEGREE, NonNegative, Positive, Seconds, letter


class Breaker(Branch):
    """A circuit breaker, with a pole per conductor. In EMT a pole opens at a current zero.

    Told to close, a pole waits for its `close_angle_deg` and then its `close_delay_s`. It makes
    through the pre-insertion resistor, if there is one, and shorts that after `insertion_s`.
    """

    kind = "breaker"

    r_ohm: NonNegative = Field(0.0, description="of a closed pole; 0 is negligible")
    chop_ka: NonNegative = Field(CHOP_KA, description="a smaller current is cut at once")
    insertion_ohm: Positive | None = Field(None, description="pre-insertion resistor")
    insertion_s: Seconds | None = Field(None, description="for how long it is in")
    close_delay_s: Seconds | tuple[Seconds, ...] | None = Field(
        None, description="from the order to the contact; one per pole gives scatter"
    )
    close_angle_deg: float | tuple[float, ...] | None = Field(
        None, description="in EMT, on each pole's own voltage: 0 is its rising zero, 90 its peak"
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.insertion_ohm is None) != (self.insertion_s is None):
            raise ValueError("insertion_ohm and insertion_s go together\nGive both.")
        for key in self.given("close_delay_s", "close_angle_deg"):
            values = getattr(self, key)
            if isinstance(values, tuple) and len(values) != len(self.phases):
                raise ValueError(f"{key} has {len(values)} values\nGive one, or one per pole.")
        return self

    @property
    def balanced(self) -> bool:
        return super().balanced and not isinstance(self.close_delay_s, tuple)

    def circuit(self, net: Circuit) -> None:
        near = net.terminal(self.from_bus, self.phases, poles=False)
        far = net.terminal(self.to_bus, self.to_phases or self.phases, "to", poles=False)
        kv, state = net.kv(self.from_bus), (self.closed, self.phases)
        timed = self.given("insertion_ohm", "close_delay_s", "close_angle_deg")
        if timed and net.study in ("emt", "phasor"):
            # The pole that events work is in series with contacts that follow it in their own time.
            net.sense("gap", near - far)
            between = net.nodes(kv, len(near))
            net.switch(between - far, kv, *state, port="main")
            if self.insertion_ohm is not None:
                net.switch(between - far, kv, *state, r=self.insertion_ohm, port="resistor")
            far = between
        net.switch(near - far, kv, *state, r=self.r_ohm, chop_ka=self.chop_ka)

    def dynamics(self, device: Device) -> None:
        if not device.has("gap"):
            return
        contacts = [port for port in ("resistor", "main") if device.has(port)]
        gap = device.port("gap")
        cycle = Cycle(device, "gap") if device.emt and self.close_angle_deg is not None else None
        for k in range(gap.size):
            ordered = device.is_closed(None, k)
            ready, wait = where(ordered, 1.0, -1.0), _of_pole(self.close_delay_s, k)
            if cycle is not None:
                voltage = cycle.fundamental(gap.voltages[k], gap.start("voltage")[k])
                ready = _on_wave(
                    cycle.at_present(voltage) * device.carrier,
                    ordered,
                    _of_pole(self.close_angle_deg, k),
                )
            for port in contacts:
                made = device.is_closed(port, k)
                options: dict[str, Any] = {"poles": (k,), "located": True}
                contact = f"{port} contact {letter(k + 1)} makes"
                device.command(
                    "close", port, where(made, -1.0, ready), after_s=wait, reason=contact, **options
                )
                device.command("force", port, where(made & invert(ordered), 1.0, -1.0), **options)
                ready, wait = where(made & ordered, 1.0, -1.0), self.insertion_s


def _of_pole(values: Any, pole: int) -> Real:
    return values[pole] if isinstance(values, tuple) else 0.0 if values is None else values


def _on_wave(voltage: Complex, ordered: Real, angle_deg: Real) -> Real:
    """A margin that turns positive when a turning `voltage` next passes an angle, and stays so."""
    wave = (voltage * Complex.polar(1.0, -angle_deg * DEGREE)).real
    dead = voltage.squared() < 1e-12
    awaited, passed = latch(wave < 0, invert(ordered)), memory()
    passed.store(ordered & (passed.value | dead | (awaited & (wave > 0))))
    return where(ordered & (passed.value | dead), 1.0, where(awaited, wave, -1.0))
