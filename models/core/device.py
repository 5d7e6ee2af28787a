"""What an element's `dynamics` method is given: its ports, other elements' signals, and switches.

The same equations serve both modes. A three-phase quantity is a `Complex` in per unit, in the
frame that turns at nominal frequency: the space vector in EMT, the positive sequence otherwise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

from ...errors import InputError
from ...kernels.equations.blocks import delayed
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real, Signal, minimum, nearest
from .tracing import Channel, Tracer


class Command(NamedTuple):
    """Acts each time `margin` has risen above zero, and stayed there for `seconds`."""

    action: str  # "open", "close", "force" or "note"
    target: Any  # a name field, a port of the device's own, or None for the element itself
    poles: tuple[int, ...] | None
    margin: int
    seconds: int
    reason: str
    located: bool


class Trial(NamedTuple):
    """See `Device.trial_voltage`."""

    port: str
    channel: Channel
    current: list[Any]  # the keys of its parts' leaves


class Port:
    """Windings that `circuit` named. Currents flow out of the device, into the network."""

    def __init__(self, device: Device, name: str, kv: Real, mva: Real) -> None:
        self._device, self._name, self.size = device, name, device.size(name)
        peak = math.sqrt(2) if device.emt else 1.0
        self._bases = {
            "voltage": kv * (peak / math.sqrt(3)),
            "current": mva / kv * (peak / math.sqrt(3)),
        }

    def _each(self, quantity: str) -> list[Any]:
        phasors = [self._device.phasor(self._name, quantity, k) for k in range(self.size)]
        return [phasor.real for phasor in phasors] if self._device.emt else phasors

    def _vector(self, quantity: str) -> Complex:
        device, scale = self._device, 1 / self._bases[quantity]
        if not device.emt:
            channel: Channel = "positive" if self.size == 3 else 0
            return device.phasor(self._name, quantity, channel) * scale
        self._check_three_phase()
        alpha, beta = (device.phasor(self._name, quantity, c).real for c in ("alpha", "beta"))
        return Complex(alpha, beta) * (device.carrier.conjugate() * scale)

    def _check_three_phase(self) -> None:
        if self.size != 3:
            raise InputError("in EMT this model needs three phases", 'Give it phases = "abc".')

    @property
    def voltage(self) -> Complex:
        return self._vector("voltage")

    @property
    def current(self) -> Complex:
        return self._vector("current")

    @property
    def voltages(self) -> list[Any]:
        """Per winding, in kV: instantaneous in EMT, RMS phasors otherwise (one, if balanced)."""
        return self._each("voltage")

    @property
    def currents(self) -> list[Any]:
        """Per winding, in kA."""
        return self._each("current")

    def negative(self, quantity: str) -> Complex:
        """The negative sequence in phasor mode. In EMT it is part of the space vector."""
        if self._device.emt or self.size != 3:
            return Complex(0.0)
        return self._device.phasor(self._name, quantity, "negative") / self._bases[quantity]

    def start(self, quantity: str) -> list[Complex]:
        """Each winding's "voltage" or "current" before the run, as an RMS phasor in kV or kA."""
        return [self._device.phasor(self._name, quantity, k, "start") for k in range(self.size)]

    def emf(self, value: Complex) -> None:
        """Drive a series port: its emf, or in EMT its flux linkage if `circuit` said `flux`."""
        self._drive(value * self._bases["voltage"], self._bases["voltage"])

    def inject(self, value: Complex) -> None:
        """Drive a shunt port's current source."""
        self._drive(value * self._bases["current"], self._bases["current"])

    def _drive(self, value: Complex, base: Real) -> None:
        device = self._device
        if device.emt:
            self._check_three_phase()
            value = value * device.carrier
            device.add_drive(self._name, "alpha", 0, value.real, base, fitted=True)
            device.add_drive(self._name, "beta", 0, value.imag, base, fitted=True)
        else:
            channel: Channel = "positive" if self.size == 3 else 0
            for part, component in enumerate((value.real, value.imag)):
                device.add_drive(self._name, channel, part, component, base, fitted=True)

    def drive_each(self, values: Sequence[Any], quantity: str = "current") -> None:
        """Drive each winding for itself, in kA or (for "voltage") kV. Nothing is fitted to it."""
        for k, value in enumerate(values):
            parts = (
                [value] if self._device.emt else [Complex.of(value).real, Complex.of(value).imag]
            )
            for part, component in enumerate(parts):
                self._device.add_drive(self._name, k, part, component, self._bases[quantity], False)


@dataclass
class Drive:
    port: str
    channel: Channel
    part: int
    value: int
    base: int
    fitted: bool  # whether the start is fitted so that it equals the circuit's steady source


class Device(Tracer):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.emt = self.conditions.study == "emt"
        self.drives: list[Drive] = []
        self.commands: list[Command] = []
        self.nudges: list[tuple[Any, str, int]] = []
        self.playbacks: dict[int, tuple[Callable[[Any], Any], int]] = {}  # by delay
        self.checks: list[tuple[int, str, str]] = []
        self.kinks: list[int] = []
        self.follows_frequency = self.option("follow_frequency", False)  # in phasor mode
        self.turning: tuple[str, int] | None = None  # a port, and the speed of its emf
        self.trial: Trial | None = None
        self.is_steep = False  # set it if a drive may turn on and off with its input, as a switch
        # exp(j omega t) at the nominal frequency
        self.carrier = Complex(self.system.leaf("cos"), self.system.leaf("sin"))

    def port(self, name: str, kv: Real = 1.0, mva: Real = 1.0) -> Port:
        """A port, with the line-to-line voltage and the power that are its per-unit bases."""
        return Port(self, name, kv, mva)

    def add_drive(
        self, port: str, channel: Channel, part: int, value: Real, base: Real, fitted: bool
    ) -> None:
        node = self.system.graph.node
        self.drives.append(Drive(port, channel, part, node(value), node(base), fitted))

    def read(self, element: Any, quantity: str) -> Real:
        """A signal of the bus or element that a field names (None: this element's terminal).

        Rates and commands see its present value, and drives the value one step earlier.
        """
        return self.system.leaf("signal", element, quantity)

    def command(
        self,
        action: str,
        target: Any,
        margin: Real,
        *,
        after_s: Real = 0.0,
        poles: tuple[int, ...] | None = None,
        reason: str = "",
        located: bool = False,
    ) -> None:
        """Act whenever `margin` has turned positive, and stayed so for `after_s`.

        The actions are "close", "open", "force" (open at once), "ease" (to the share `EASED` of
        the pole's conductance, which `is_closed` then gives) and "note", which only logs. A
        command is logged if it has a `reason`. `target` is a field that names an element, None
        for this element, or the port of a switch of its own. With `located`, the step is cut short
        to end where the margin crosses zero, and the action must make the margin negative.
        """
        node = self.system.graph.node
        self.commands.append(
            Command(action, target, poles, node(margin), node(after_s), reason, located)
        )

    def kink(self, condition: Real) -> None:
        """In EMT, damp the next step while `condition` holds: a drive has a corner there."""
        self.kinks.append(self.system.graph.node(condition))

    def trial_voltage(self, port: str, fact: str, sequence: str) -> Real:
        """How weak the network is in the "zero" or "positive" sequence, as the poles now stand.

        All devices that ask about a sequence drive a current of it together, each the kA in its
        `fact`. This is the voltage in kV that the port then has: that of the positive sequence, or
        for the zero sequence the least of its windings'. In EMT it is a rough figure.
        """
        current, parts = Complex.of(self.given(fact)), range(1 if self.emt else 2)
        own = [part.node for part in (current.real, current.imag) if isinstance(part, Signal)]
        channel = sequence if sequence == "zero" or self.size(port) == 3 else 0
        self.trial = Trial(port, channel, [self.system.graph.leaves[node] for node in own])
        read = range(self.size(port)) if channel == "zero" else [channel]
        leaves = ([self.system.leaf("trial", own, part) for part in parts] for own in read)
        return reduce(minimum, (abs(Complex(*own)) for own in leaves))

    def turns(self, port: str, speed: Real) -> None:
        """Say that the device gives the network at a port its frequency, in per unit."""
        if self.follows_frequency:
            self.turning = port, self.system.graph.node(speed)

    def network_speed(self, port: str) -> Real:
        """The frequency, in per unit, at which the phasor network has a port's reactances."""
        if self.follows_frequency:
            return self.system.leaf("tuning", port)
        return self.given("omega") / self.omega

    def is_closed(self, target: Any, pole: int = 0) -> Real:
        """1 while a pole is closed; `target` is as for `command`, and poles count from 0."""
        return self.system.leaf("closed", target, pole)

    def playback(self, wave: Callable[[Any], Any], seconds: float, start_s: Real = 0.0) -> Real:
        """`wave(t - start_s)`, a NumPy function that is constant after `seconds`.

        It is the past of a delay as long as itself.
        """
        step = self.system.leaf("step")
        length = step * nearest((seconds + start_s) / step + 2)
        self.playbacks[len(self.system.delays)] = (wave, self.system.graph.node(start_s))
        return delayed(float(wave(seconds)), length)

    def nudge(self, element: Any, setpoint: str, rate: Real) -> None:
        """Move another element's set-point, such as "governor.pref", at `rate` per second."""
        self.nudges.append((element, setpoint, self.system.graph.node(rate)))

    def check(self, wrong: Real, cause: str, remedy: str = "") -> None:
        """Refuse to start if `wrong` holds in the initial state; with no remedy, only warn."""
        self.checks.append((self.system.graph.node(wrong), cause, remedy))

    def close(self) -> None:
        nodes = [drive.value for drive in self.drives]
        nodes += [command.margin for command in self.commands]
        nodes += [rate for *_, rate in self.nudges] + [wrong for wrong, *_ in self.checks]
        turning = self.turning[1:] if self.turning else ()
        closed = iter(self.system.close_loops([*nodes, *turning, *self.kinks]))
        for drive in self.drives:
            drive.value = next(closed)
        self.commands = [command._replace(margin=next(closed)) for command in self.commands]
        self.nudges = [(element, key, next(closed)) for element, key, _ in self.nudges]
        self.checks = [(next(closed), cause, remedy) for _, cause, remedy in self.checks]
        self.turning = self.turning and (self.turning[0], next(closed))
        self.kinks = list(closed)
