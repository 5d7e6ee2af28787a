"""The functions that a measure may call: what each takes, what it gives, and its unit."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, Literal

from ..store.units import power_unit
from . import reductions, ringdown, sags, sliding, spectra
from .ieee1459 import QUANTITIES
from .waveform import Waveform

Kind = Literal["value", "waveform", "table"]
UnitRule = str | Callable[[list[str]], str]


def _same(units: list[str]) -> str:
    return units[0]


def _suffixed(suffix: str) -> UnitRule:
    return lambda units: f"{units[0]}{suffix}" if units[0] else ""


def _power(kind: str) -> UnitRule:
    return lambda units: power_unit(units[0], units[-1], kind)


@dataclass(frozen=True)
class Function:
    """`compute` takes waveforms, as many as one of `counts`, and then numbers.

    `crop` takes the window from each waveform; with None, `compute` sees to the window itself.
    `singly` means that `compute` takes one scenario at a time, and `rms` that it gives RMS values.
    """

    compute: Callable[..., Any]
    gives: Kind
    unit_rule: UnitRule = _same
    counts: tuple[int, ...] = (1,)
    crop: Callable[..., Waveform] | None = Waveform.between
    singly: bool = False
    rms: bool = False

    @cached_property
    def options(self) -> dict[str, inspect.Parameter]:
        parameters = inspect.signature(self.compute).parameters
        return {name: p for name, p in parameters.items() if p.annotation is not Waveform}

    @property
    def required(self) -> list[str]:
        return [name for name, p in self.options.items() if p.default is p.empty]

    @property
    def summary(self) -> str:
        return (self.compute.__doc__ or "").split("\n")[0]

    def unit(self, units: list[str]) -> str:
        return self.unit_rule if isinstance(self.unit_rule, str) else self.unit_rule(units)

    def usage(self, name: str) -> str:
        forms = {1: "x", 2: "v, i", 3: "a, b, c", 6: "va, vb, vc, ia, ib, ic"}
        tail = "".join(f", {option}" for option in self.required)
        return " or ".join(f"{name}({forms[count]}{tail})" for count in self.counts)


def _power_quantity(name: str) -> Function:
    kind, meaning = QUANTITIES[name]

    @wraps(spectra.power_quantities)
    def compute(*signals: Waveform, **options: Any) -> float:
        return spectra.power_quantities(*signals, **options)[name]

    compute.__doc__ = f"IEEE 1459: {meaning}."
    rules: dict[str, UnitRule] = {"V": _same, "A": lambda units: units[-1], "pu": "pu", "%": "%"}
    unit = rules.get(kind, _power(kind))
    return Function(compute, "value", unit, (6,), singly=True, rms=kind in ("V", "A"))


FUNCTIONS: dict[str, Function] = {
    "peak": Function(reductions.peak, "value"),
    "max": Function(reductions.maximum, "value"),
    "min": Function(reductions.minimum, "value"),
    "initial": Function(reductions.initial, "value", crop=None),
    "final": Function(reductions.final, "value", crop=None),
    "at": Function(reductions.at, "value", crop=None),
    "peak_time": Function(reductions.peak_time, "value", "s"),
    "max_time": Function(reductions.max_time, "value", "s"),
    "min_time": Function(reductions.min_time, "value", "s"),
    "mean": Function(reductions.mean, "value", crop=Waveform.cut),
    "integral": Function(reductions.integral, "value", _suffixed("·s"), crop=Waveform.cut),
    "i2t": Function(reductions.i2t, "value", _suffixed("²·s"), crop=Waveform.cut),
    "time_above": Function(reductions.time_above, "value", "s", crop=Waveform.cut),
    "time_below": Function(reductions.time_below, "value", "s", crop=Waveform.cut),
    "duration": Function(reductions.duration, "value", "s", crop=Waveform.cut),
    "crossing_time": Function(reductions.crossing_time, "value", "s", crop=Waveform.cut),
    "settling_time": Function(reductions.settling_time, "value", "s", crop=Waveform.cut),
    "ringdown_frequency": Function(ringdown.ringdown_frequency, "value", "Hz", singly=True),
    "ringdown_damping": Function(ringdown.ringdown_damping, "value", "pu", singly=True),
    **{f"ieee1459_{name}": _power_quantity(name) for name in QUANTITIES},
    "rms": Function(sliding.rms, "waveform", rms=True),
    "average": Function(sliding.average, "waveform"),
    "fundamental": Function(sliding.fundamental, "waveform", rms=True),
    "angle": Function(sliding.angle, "waveform", "deg", (1, 3)),
    "harmonic": Function(sliding.harmonic, "waveform", rms=True),
    "thd": Function(sliding.thd, "waveform", "pu"),
    "positive": Function(sliding.positive, "waveform", counts=(3,), rms=True),
    "negative": Function(sliding.negative, "waveform", counts=(3,), rms=True),
    "zero": Function(sliding.zero, "waveform", counts=(3,), rms=True),
    "unbalance": Function(sliding.unbalance, "waveform", "pu", (3,)),
    "frequency": Function(sliding.frequency, "waveform", "Hz", (1, 3)),
    "rocof": Function(sliding.rocof, "waveform", "Hz/s", (1, 3)),
    "rate": Function(sliding.rate, "waveform", _suffixed("/s")),
    "power": Function(sliding.power, "waveform", _power("W"), (2, 6)),
    "active_power": Function(sliding.active_power, "waveform", _power("W"), (2, 6)),
    "reactive_power": Function(sliding.reactive_power, "waveform", _power("var"), (2, 6)),
    "harmonics": Function(spectra.harmonics, "table", rms=True),
    "spectrum": Function(spectra.spectrum, "table", rms=True),
    "ringdown": Function(ringdown.ringdown, "table"),
    "sags_and_swells": Function(sags.sags_and_swells, "table", counts=(1, 3)),
    "ieee1459": Function(spectra.power_quantities, "table", _power("VA"), (6,)),
}
