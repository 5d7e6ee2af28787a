"""A source of any waveform: a ramp, an impulse, a table, or a recording."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from ..errors import InputError
from ..kernels.equations.blocks import time
from ..kernels.equations.graph import clip, exp, maximum, minimum
from ..models.core.circuit import Circuit
from ..models.core.device import Device
from ..models.core.parameters import NonNegative, Positive, Seconds, either
from ..models.loads.star import Star

_SINUSOIDAL = 0.2  # a first cycle this close to a sinusoid is taken to have been so before
_WITHIN = 0.999  # steps: so a corner on a sample damps one step, and one between samples damps two
# Points this many steps apart are corners; closer ones if they turn by this share of the top slope.
_SPACED, _SHARP = 8, 0.25
_TOO_FAST = "its wave rises or passes within one step, which may miss it. Use a far shorter step"


class Samples(tuple):
    """Rows of numbers that are one value to a group: too many to vary or trace."""


def _samples(rows: Any) -> Samples | None:
    try:
        array = np.array(rows, float)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 2 or min(array.shape) < 2 or not np.isfinite(array).all():
        raise ValueError("these are not rows of numbers\nWrite [[0, 0], [1e-3, 100], ...].")
    if (np.diff(array[:, 0]) <= 0).any():
        raise ValueError("the times do not rise\nPut the rows in order, each time once.")
    return Samples(map(tuple, array.tolist()))


class Waveform(Star):
    """A surge source for EMT, behind R and L. Give `rise_s`; `front_s` and `tail_s`; or samples.

    In a power flow its emf is zero, or the sinusoid that its samples start with.
    """

    kind = "waveform"
    generates = True

    r_ohm: NonNegative = 0.0
    l_mh: NonNegative = 0.0
    start_s: Seconds = Field(0.0, description="when the waveform begins")
    v_kv: float | None = Field(None, description="a ramp's last value, or an impulse's factor")
    rise_s: Seconds | None = Field(None, description="of a ramp; 0 is a step")
    front_s: Positive | None = Field(None, description="v_kv (exp(-t/tail_s) - exp(-t/front_s))")
    tail_s: Positive | None = None
    points: Annotated[Any, PlainValidator(_samples)] = Field(
        None, description="rows of [s, kV], or with a kV for each phase; the last holds"
    )
    file: str | None = Field(None, description="a COMTRADE, CSV or result file to take points from")
    signals: tuple[str, ...] | None = Field(None, description="of the file, one for each phase")
    scale: float = Field(1.0, description="multiplies the waveform")

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, table: Any) -> Any:
        """The samples go into the case, so that a result can be repeated without the file."""
        if not isinstance(table, dict) or "file" not in table:
            return table
        table = dict(table)
        try:
            table["points"] = _recorded(str(table.pop("file")), table.pop("signals", None))
        except InputError as error:
            raise ValueError(f"{error.place}: {error.cause}\n{error.remedy}") from None
        return table

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        shapes = (["v_kv", "rise_s"], ["v_kv", "front_s", "tail_s"], ["points"])
        if self.given("v_kv", "rise_s", "front_s", "tail_s", "points", "signals") not in shapes:
            raise ValueError(
                "these keys make no waveform\n"
                "Give v_kv with rise_s; v_kv with front_s and tail_s; points; or file with signals."
            )
        if self.points is not None and len(self.points[0]) - 1 not in (1, len(self.phases)):
            cause = f"it has {len(self.points[0]) - 1} waveforms for {len(self.phases)} phases"
            raise ValueError(f"{cause}\nGive one, or one for each of phases.")
        return self

    @property
    def balanced(self) -> bool:
        return False

    def sampled(self, phase: int, times: np.ndarray) -> np.ndarray:
        rows = np.array(self.points)
        return np.interp(times, rows[:, 0], rows[:, min(phase + 1, rows.shape[1] - 1)])

    def _first_phasor(self, phase: int, omega: float) -> complex:
        times = np.arange(64) * math.tau / (64 * omega)
        if self.points is None or self.points[-1][0] < times[-1]:
            return 0j
        values, turns = self.sampled(phase, times), np.exp(1j * omega * times)
        peak = 2 * np.mean(values / turns)
        fits = np.std(values - (peak * turns).real) <= _SINUSOIDAL * abs(peak)
        return complex(peak * fits / math.sqrt(2))

    def circuit(self, net: Circuit) -> None:
        if net.study == "phasor":
            raise InputError("a waveform has no phasor", "Run the case in EMT, or use a source.")
        pins, kv = net.terminal(self.bus, self.phases), net.kv(self.bus)
        r = np.where((self.r_ohm == 0) & (self.l_mh == 0), net.closed_ohm(kv) / 10, self.r_ohm)
        size = self.scale * (self.start_s == 0)
        emf = [size * self._first_phasor(k, net.omega) for k in range(len(pins))]
        net.series(pins - self.star_point(net), r, self.l_mh * 1e-3, port="emf", emf=emf)
        net.reference(pins, np.where(sum(map(abs, emf)) > 0, net.conditions.frequency_hz, np.nan))
        peak = (
            abs(either(self.v_kv, 0.0))
            if self.points is None
            else abs(np.array(self.points)[:, 1:]).max()
        )
        net.publish(kv=kv, surge_pu=abs(self.scale) * peak / (kv * math.sqrt(2 / 3)))

    def _near_corner(self, step: float, times: np.ndarray) -> np.ndarray:
        """1 within a step of a corner of the points. Close samples of a smooth wave make none."""
        rows = np.array(self.points)
        gaps = np.diff(rows[:, 0])
        slopes = np.pad(np.diff(rows[:, 1:], axis=0) / gaps[:, None], ((1, 1), (0, 0)))
        turns = abs(np.diff(slopes, axis=0)).max(axis=1)
        spaced = np.maximum(np.append(gaps, np.inf), np.append(np.inf, gaps)) >= _SPACED * step
        sharp = turns > np.where(spaced, 1e-9, _SHARP) * abs(slopes).max()
        corners, reach = rows[sharp, 0], _WITHIN * step
        return 1.0 * (corners.searchsorted(times + reach) > corners.searchsorted(times - reach))

    def _has_pulse_within(self, step: float) -> bool:
        """Whether some point stands far out from the wave on both sides, a step away."""
        rows = np.array(self.points)
        for phase, values in enumerate(rows[:, 1:].T):
            sides = np.array([self.sampled(phase, rows[:, 0] + own) for own in (-step, step)])
            beyond = np.maximum(values - sides.max(axis=0), sides.min(axis=0) - values)
            if beyond.max() > abs(values).max() / 2:
                return True
        return False

    def dynamics(self, device: Device) -> None:
        t, count = time() - self.start_s, len(self.phases)
        step = device.option("step_s")
        corners = [t]
        if self.points is not None:
            end = max(self.points[-1][0], 0.0)
            waves = [
                device.playback(lambda times, k=k: self.sampled(k, times), end, self.start_s)  # type: ignore[misc]
                for k in range(len(self.points[0]) - 1)
            ]
            with device.system.additions():
                near = partial(self._near_corner, step)
                device.kink(device.playback(near, end + step, self.start_s) > 0.5)
            device.check(self._has_pulse_within(step), _TOO_FAST)
            corners = [time()] * any(self.points[0][1:])  # the first point holds from the start
        elif self.rise_s is not None:
            share = clip(t / maximum(self.rise_s, 1e-30), 0.0, 1.0)
            waves = [self.v_kv * share]
            corners.append(t - self.rise_s)
        else:
            t = maximum(t, 0.0)
            device.check(minimum(self.front_s, self.tail_s) < step, _TOO_FAST)
            waves = [self.v_kv * (exp(-t / self.tail_s) - exp(-t / self.front_s))]
        for since in corners:
            device.kink(abs(since) < _WITHIN * step)
        emfs = [self.scale * wave for wave in (waves * count)[:count]]
        device.port("emf", device.given("kv")).drive_each(emfs, "voltage")


def _recorded(path: str, signals: Sequence[str] | str | None) -> np.ndarray:
    from ..results.store.opening import open_run
    from ..results.store.units import conversion

    run = open_run(path, primary=True)
    if not signals:
        raise InputError("signals is missing", f"Choose from {', '.join(run.signals[:12])}.", path)
    columns = [run.time - run.time[0]]
    for name in [signals] if isinstance(signals, str) else signals:
        unit = run.units[run._name(name)]
        if (factor := conversion(unit, "kV")) is None:
            raise InputError(f"{name} is in {unit}, not a voltage", "Choose another signal.", path)
        columns.append(run[name] * factor)
    return np.stack(columns, axis=1)
