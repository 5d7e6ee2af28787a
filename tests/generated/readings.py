"""What a check reads: a run's signals, the terminals that they belong to, and its steady state."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

_CURRENT = re.compile(r"(\w+)\.i(\w)(_to|_w\d)?_ka")
_WINDOW_CYCLES = 6
_LIVE_PU = 0.2  # below it, a bus has no frequency to speak of
_TURNS = np.exp(2j * np.pi / 3 * np.arange(3))


@dataclass
class Recording:
    mode: str
    time: np.ndarray
    signals: dict[str, np.ndarray]
    events: list = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # why the run marked itself suspect
    result: Any = None  # as tieline returned it

    def __getitem__(self, name):
        return self.signals[name]

    def fired(self, name):
        """When a scripted event fired, or None."""
        return next((event.time_s for event in self.events if event.name == name), None)


class Terminal(NamedTuple):
    element: str
    end: str  # "", "_to", "_w3"
    bus: str
    conductors: str
    sign: float  # makes its current flow from the bus into the element

    def current(self, conductor):
        return f"{self.element}.i{conductor}{self.end}_ka"

    def rms(self, conductor):
        return f"{self.element}.i{conductor}_rms{self.end}_ka"

    @property
    def p(self):
        return f"{self.element}.p{self.end}_mw"

    @property
    def q(self):
        return f"{self.element}.q{self.end}_mvar"


def terminals(case, recording):
    found = {}
    for match in filter(None, map(_CURRENT.fullmatch, recording.signals)):
        name, conductor, end = match.groups("")
        found[name, end] = found.get((name, end), "") + conductor
    return [
        Terminal(name, end, bus_of(case[name], end), own, -1.0 if case[name].generates else 1.0)
        for (name, end), own in found.items()
    ]


def bus_of(element, end):
    """The bus at an end of an element, or None if it has no terminal."""
    if hasattr(element, "from_bus"):
        return element.to_bus if end else element.from_bus
    if element.kind == "multiwinding":
        return element.windings[
            {"": 0, "_to": 1}[end] if end in ("", "_to") else int(end[2]) - 1
        ].bus
    return element.fault if element.kind == "event" else getattr(element, "bus", None)


def phase_kv(case, bus):
    return case[bus].kv / math.sqrt(3)


def three_phase_buses(case, recording):
    return [bus for bus in case.of_kind("bus") if f"{bus}.vc_kv" in recording.signals]


def steady_state(case, recording, at_s):
    """Fundamental voltages, frequencies and powers, under the names of phasor mode's signals.

    In EMT they are taken from the waveforms, so that the engine's meters play no part.
    """
    if recording.mode == "emt":
        return _from_waveforms(case, recording, at_s)
    sample = np.searchsorted(recording.time, at_s - 1e-9)
    currents = [own.rms(own.conductors[0]) for own in terminals(case, recording)]
    return {name: recording[name][sample] for name in steady_names(case, recording) + currents}


def steady_names(case, recording):
    quantities = ("v_pu", "va_rms_pu", "vb_rms_pu", "vc_rms_pu", "frequency_hz")
    names = [f"{bus}.{own}" for bus in three_phase_buses(case, recording) for own in quantities]
    return names + [name for own in terminals(case, recording) for name in (own.p, own.q)]


def _from_waveforms(case, recording, at_s):
    time, hz = recording.time, case.frequency_hz
    last = np.searchsorted(time, at_s - 1e-9)
    rows = slice(last - round(_WINDOW_CYCLES / hz / time[1]), last + 1)
    time = time[rows]
    # The square of a Hann window, whose side lobes hide an offset and harmonics at any frequency.
    window = np.hanning(len(time)) ** 2
    window /= window.sum()
    state, probes, voltages = {}, {}, {}
    for bus in three_phase_buses(case, recording):
        waves = np.array([recording[f"{bus}.v{phase}_kv"][rows] for phase in "abc"])
        vector = _TURNS @ waves / (1.5 * math.sqrt(2) * phase_kv(case, bus))
        omega = np.average(np.gradient(np.unwrap(np.angle(vector)), time), weights=window)
        if abs(omega) < math.pi * hz or np.abs(vector).min() < _LIVE_PU:
            omega = math.tau * hz
        probes[bus] = math.sqrt(2) * window * np.exp(-1j * omega * time)
        phasors = waves @ probes[bus]
        voltages[bus] = dict(zip("abc", phasors))
        state[f"{bus}.frequency_hz"] = omega / math.tau
        state[f"{bus}.v_pu"] = abs(_TURNS @ phasors) / 3 / phase_kv(case, bus)
        for phase, phasor in voltages[bus].items():
            state[f"{bus}.v{phase}_rms_pu"] = abs(phasor) / phase_kv(case, bus)
        if f"{bus}.vn_kv" in recording.signals:
            voltages[bus]["n"] = recording[f"{bus}.vn_kv"][rows] @ probes[bus]
    for own in terminals(case, recording):
        if own.bus in probes:
            currents = {
                c: recording[own.current(c)][rows] @ probes[own.bus] for c in own.conductors
            }
            power = sum(voltages[own.bus][c] * np.conj(i) for c, i in currents.items())
            state[own.p], state[own.q] = power.real, power.imag
            state |= {own.rms(c): abs(i) for c, i in currents.items()}
    return state
