"""Harmonics, spectra and IEEE 1459 quantities of a steady stretch of waveform.

The stretch is the last whole cycles of the window: `cycles` of them, by default 0.2 s worth, as
power-quality meters take. Harmonics are fitted to the samples by least squares, along with the
frequency, so nothing leaks when the step does not divide the cycle.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from .cycles import strongest, too_coarse, tracked_frequency
from .ieee1459 import ieee1459
from .waveform import Waveform

_DEFAULT_S = 0.2
_ORDERS = 50
_BLOCK = 8192  # samples in one slab of the basis


def _whole_cycles(
    x: Waveform, cycles: int | None, frequency_hz: float | None
) -> tuple[int, float, int]:
    """The first sample of the stretch, its frequency and its number of cycles."""
    frequency = frequency_hz
    if frequency is None:
        span = cycles / x.nominal_hz if cycles and x.nominal_hz else _DEFAULT_S
        frequency = float(
            np.median(tracked_frequency(x.between(x.time[-1] - max(span, 0.1), None)))
        )
    available = int((x.time[-1] - x.time[0]) * frequency + 1e-6)
    count = cycles or max(min(available, round(_DEFAULT_S * frequency)), 1)
    if count > available:
        raise InputError(
            f"it needs {count / frequency:g} s of samples, and has {x.time[-1] - x.time[0]:g} s",
            "Widen the window, or ask for fewer cycles.",
        )
    first = int(x.time.searchsorted(x.time[-1] - count / frequency + x.slack))
    if len(x.time) - first < 3 * count:
        raise too_coarse()
    if not np.isfinite(x.values[first:]).all():
        raise InputError("some samples in the window are missing", "Choose another window.")
    return first, frequency, count


class _Series:
    """A Fourier series fitted to rows of samples: DC, then cosines, then sines.

    In complex form the normal equations are Toeplitz. Nothing here calls BLAS, whose threads
    would fight those of a sweep.
    """

    def __init__(self, time: np.ndarray, rows: np.ndarray, frequency: float, orders: int) -> None:
        self.time, self.frequency, self.orders = time, frequency, orders
        self._kept: list[tuple[slice, np.ndarray]] = []
        self._sums = np.zeros(2 * orders + 1, complex)  # of each power of the turning phasor
        for _, basis in self._slabs():
            powers = basis[1 : 1 + orders] + 1j * basis[1 + orders :]
            higher = np.einsum("kn,n->k", powers, powers[-1])
            self._sums += np.concatenate([[basis.shape[1]], powers.sum(axis=1), higher])
        self.coefficients = self.project(rows)
        self.residual = rows - self.evaluate(self.coefficients)

    def _slabs(self) -> Iterator[tuple[slice, np.ndarray]]:
        if self._kept:
            yield from self._kept
            return
        for start in range(0, len(self.time), _BLOCK):
            part = slice(start, start + _BLOCK)
            power = turn = np.exp(2j * np.pi * self.frequency * self.time[part])
            basis = np.ones((1 + 2 * self.orders, len(turn)))
            for k in range(1, 1 + self.orders):
                basis[k], basis[k + self.orders], power = power.real, power.imag, power * turn
            if len(self.time) <= _BLOCK:
                self._kept = [(part, basis)]
            yield part, basis

    def project(self, rows: np.ndarray) -> np.ndarray:
        from scipy.linalg import solve_toeplitz

        moments = sum(np.einsum("kn,rn->kr", basis, rows[:, part]) for part, basis in self._slabs())
        direct, cosines, sines = np.split(moments, [1, 1 + self.orders])
        both_ways = np.vstack([(cosines + 1j * sines)[::-1], direct, cosines - 1j * sines])
        matrix = self._sums.conj(), self._sums
        found = solve_toeplitz(matrix, both_ways, check_finite=False)[self.orders :]
        return np.vstack([found[:1].real, 2 * found[1:].real, -2 * found[1:].imag]).T

    def evaluate(self, coefficients: np.ndarray) -> np.ndarray:
        return np.hstack([np.einsum("rk,kn->rn", coefficients, own) for _, own in self._slabs()])

    def phasors(self) -> np.ndarray:
        """RMS phasors by order, from DC up."""
        direct, cosines, sines = np.split(self.coefficients, [1, 1 + self.orders], axis=1)
        return np.hstack([direct, (cosines - 1j * sines) / np.sqrt(2)])

    def frequency_error(self) -> float:
        """One Gauss-Newton step on the frequency."""
        _, cosines, sines = np.split(self.coefficients, [1, 1 + self.orders], axis=1)
        speed = 2 * np.pi * np.arange(1, self.orders + 1)
        turned = np.hstack([np.zeros((len(sines), 1)), speed * sines, -speed * cosines])
        slope = self.evaluate(turned) * (self.time - self.time.mean())
        slope -= self.evaluate(self.project(slope))
        weight = float((slope**2).sum())
        return float((slope * self.residual).sum()) / weight if weight else 0.0


def _fit(
    signals: tuple[Waveform, ...],
    guide: Waveform,
    orders: int,
    cycles: int | None,
    frequency_hz: float | None,
) -> _Series:
    first, frequency, count = _whole_cycles(guide, cycles, frequency_hz)
    time = guide.time[first:]
    below_nyquist = int(0.49 / (np.diff(time).max() * frequency))
    orders = max(min(orders, below_nyquist, (len(time) - 1) // 2), 1)
    if frequency_hz is None and count > 1:
        for _ in range(3):
            series = _Series(time, guide.values[None, first:], frequency, orders)
            error = series.frequency_error()
            if abs(error) > 0.01 * frequency or series.residual.std() > 0.3 * guide.values.std():
                break  # not periodic enough to have a frequency of its own
            frequency += error
            if abs(error) < 1e-7 * frequency:  # the next step would be its square
                break
    return _Series(time, np.array([x.values[first:] for x in signals]), frequency, orders)


def harmonics(
    x: Waveform,
    *,
    max_order: int = _ORDERS,
    cycles: int | None = None,
    frequency_hz: float | None = None,
) -> dict[str, Any]:
    """RMS value and angle of each harmonic, and its ratio to the fundamental."""
    series = _fit((x,), x, max(max_order, _ORDERS), cycles, frequency_hz)
    phasors = series.phasors()[0, : max_order + 1]
    order = np.arange(len(phasors))
    return {
        "order": order,
        "frequency_hz": order * series.frequency,
        "rms": abs(phasors),
        "angle_deg": np.angle(phasors, deg=True),
        "ratio": abs(phasors) / abs(phasors[1]),
    }


def spectrum(
    x: Waveform, *, max_hz: float | None = None, frequency_hz: float | None = None
) -> dict[str, Any]:
    """RMS value at each frequency, by Fourier transform of all the whole cycles in the window."""
    from scipy.interpolate import CubicSpline

    if not np.isfinite(x.values).all():
        raise InputError("some samples in the window are missing", "Choose another window.")
    x.after(2 * x.slack)
    span = whole = x.time[-1] - x.time[0]
    if base := frequency_hz or (x.nominal_hz and float(np.median(tracked_frequency(x)))):
        span = int(span * base + 1e-6) / base or span
    count = max(round((len(x.time) - 1) * span / whole), 2)
    time, single = np.unique(x.time, return_index=True)
    values = CubicSpline(time, x.values[single])(
        x.time[-1] - span + np.arange(count) * span / count
    )
    size = abs(np.fft.rfft(values)) / count
    size[1 : (count + 1) // 2] *= np.sqrt(2)
    frequencies = np.arange(len(size)) / span
    kept = frequencies <= (max_hz or np.inf)
    return {"frequency_hz": frequencies[kept], "rms": size[kept]}


def power_quantities(
    *signals: Waveform,
    wires: int = 4,
    rho: float = 1.0,
    cycles: int | None = None,
    frequency_hz: float | None = None,
) -> dict[str, Any]:
    """The IEEE 1459 quantities of (va, vb, vc, ia, ib, ic)."""
    series = _fit(signals, strongest(signals[:3]), _ORDERS, cycles, frequency_hz)
    phasors = series.phasors().T
    # What the series leaves (interharmonics, high orders) is orthogonal to it. Each such sample
    # adds to the mean squares and products just as one more harmonic would.
    rest = np.vstack([phasors[:1], phasors[2:], series.residual.T / np.sqrt(len(series.time))])
    return ieee1459(phasors[1, :3], phasors[1, 3:], rest[:, :3], rest[:, 3:], wires=wires, rho=rho)
