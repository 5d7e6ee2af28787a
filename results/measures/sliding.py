"""Measurements that give a waveform: each value describes the window that ends at its time.

`cycles` is the window's length. It follows the waveform's frequency unless `frequency_hz` fixes
it. Phasors are RMS. Where three phases are given, the positive sequence is measured.
"""

import numpy as np

from .cycles import Cycles, strongest
from .ieee1459 import symmetrical_components
from .waveform import Points, Waveform

_NO_SIGNAL = 1e-7  # of the largest magnitude; below it, a phase or a ratio means nothing


def _where_present(phasor: np.ndarray, values: np.ndarray) -> np.ndarray:
    size = abs(phasor)
    return np.where(size > _NO_SIGNAL * np.fmax.reduce(size, -1, keepdims=True), values, np.nan)


def _fundamental(window: Cycles, phases: tuple[Waveform, ...]) -> np.ndarray:
    phasors = [window.phasor(phase.values) for phase in phases]
    return phasors[0] if len(phases) == 1 else symmetrical_components(*phasors)[1]


def _sequences(
    phases: tuple[Waveform, ...], cycles: int, frequency_hz: float | None
) -> tuple[np.ndarray, ...]:
    window = Cycles(strongest(phases), cycles, frequency_hz)
    return symmetrical_components(*(window.phasor(phase.values) for phase in phases))


def rms(x: Waveform, *, cycles: float = 1, frequency_hz: float | None = None) -> Waveform:
    """True RMS."""
    return x.like(np.sqrt(np.maximum(Cycles(x, cycles, frequency_hz).mean(x.values**2), 0)))


def average(x: Waveform, *, cycles: float = 1, frequency_hz: float | None = None) -> Waveform:
    """Sliding mean, which is the DC component."""
    return x.like(Cycles(x, cycles, frequency_hz, slow=True).mean(x.values))


def harmonic(
    x: Waveform, order: int, *, cycles: int = 1, frequency_hz: float | None = None
) -> Waveform:
    """RMS value of one harmonic."""
    return x.like(abs(Cycles(x, cycles, frequency_hz).phasor(x.values, order)))


def fundamental(x: Waveform, *, cycles: int = 1, frequency_hz: float | None = None) -> Waveform:
    """RMS value of the fundamental: the magnitude of the phasor."""
    return harmonic(x, 1, cycles=cycles, frequency_hz=frequency_hz)


def angle(*phases: Waveform, cycles: int = 1, frequency_hz: float | None = None) -> Waveform:
    """Angle of the phasor against a cosine at nominal frequency, never wrapped."""
    window = Cycles(strongest(phases), cycles, frequency_hz)
    phasor = _fundamental(window, phases)
    drift = (window.turns - window.nominal_hz * window.time)[..., window.first :]
    measured = _where_present(phasor, np.angle(phasor * np.exp(2j * np.pi * drift)))
    unwrapped = np.unwrap(np.nan_to_num(measured))
    return phases[0].like(np.degrees(np.where(np.isnan(measured), np.nan, unwrapped)))


def zero(
    a: Waveform, b: Waveform, c: Waveform, *, cycles: int = 1, frequency_hz: float | None = None
) -> Waveform:
    """RMS value of the zero sequence."""
    return a.like(abs(_sequences((a, b, c), cycles, frequency_hz)[0]))


def positive(
    a: Waveform, b: Waveform, c: Waveform, *, cycles: int = 1, frequency_hz: float | None = None
) -> Waveform:
    """RMS value of the positive sequence."""
    return a.like(abs(_sequences((a, b, c), cycles, frequency_hz)[1]))


def negative(
    a: Waveform, b: Waveform, c: Waveform, *, cycles: int = 1, frequency_hz: float | None = None
) -> Waveform:
    """RMS value of the negative sequence."""
    return a.like(abs(_sequences((a, b, c), cycles, frequency_hz)[2]))


def unbalance(
    a: Waveform, b: Waveform, c: Waveform, *, cycles: int = 1, frequency_hz: float | None = None
) -> Waveform:
    """Negative sequence over positive sequence."""
    _, forward, backward = _sequences((a, b, c), cycles, frequency_hz)
    return a.like(_where_present(forward, abs(backward) / abs(forward)))


def frequency(*phases: Waveform, cycles: int = 1, frequency_hz: float | None = None) -> Waveform:
    """Frequency, from how far the phasor turns in one window."""
    window = Cycles(strongest(phases), cycles, frequency_hz)
    phasor = _fundamental(window, phases)
    earlier = Points(window.time[window.first :], window.start).value(phasor)
    turned = cycles + np.angle(phasor * earlier.conj()) / (2 * np.pi)
    values = _where_present(earlier, _where_present(phasor, turned / window.length))
    first = phases[0].after(2 * cycles / window.nominal_hz) - window.first
    return phases[0].like(values[..., first:])


def rate(x: Waveform, *, window_s: float | None = None) -> Waveform:
    """Change per second over the last `window_s`, or over the last step."""
    if window_s is None:
        x.after(2 * x.slack)
        return x.like(np.diff(x.values) / np.diff(x.time))
    now = x.part(x.after(window_s))
    return x.like((now.values - x.at(now.time - window_s)) / window_s)


def rocof(*phases: Waveform, window_s: float = 0.1) -> Waveform:
    """Rate of change of frequency over the last `window_s`, of waveforms or of a signal in Hz."""
    in_hertz = phases[0].unit == "Hz"
    return rate(phases[0] if in_hertz else frequency(*phases), window_s=window_s)


def thd(
    x: Waveform, *, max_order: int | None = None, cycles: int = 1, frequency_hz: float | None = None
) -> Waveform:
    """All but DC and the fundamental, or harmonics up to `max_order`, over the fundamental."""
    window = Cycles(x, cycles, frequency_hz)
    first = window.phasor(x.values)
    if max_order is None:
        # The mean square of x less its DC and fundamental. The last two terms would vanish but
        # for the error of the quadrature, which would otherwise pass for distortion.
        direct, back = window.mean(x.values), window.rotation.conj()
        squared = window.mean(x.values**2) - direct**2 - abs(first) ** 2
        squared += (first**2 * window.mean(back**2)).real
        squared += 2 * np.sqrt(2) * direct * (first * window.mean(back)).real
    else:
        squared = np.zeros(first.shape)
        turned = x.values * window.rotation
        for _ in range(2, max_order + 1):
            turned = turned * window.rotation
            squared += 2 * abs(window.mean(turned)) ** 2
    return x.like(_where_present(first, np.sqrt(np.maximum(squared, 0)) / abs(first)))


def _pairs(signals: tuple[Waveform, ...]) -> list[tuple[Waveform, Waveform]]:
    half = len(signals) // 2
    return list(zip(signals[:half], signals[half:]))


def power(*signals: Waveform) -> Waveform:
    """Instantaneous power of (v, i) or (va, vb, vc, ia, ib, ic)."""
    return signals[0].like(np.asarray(sum(v.values * i.values for v, i in _pairs(signals))))


def active_power(
    *signals: Waveform, cycles: float = 1, frequency_hz: float | None = None
) -> Waveform:
    """Average power, harmonics included."""
    window = Cycles(strongest(signals[: len(signals) // 2]), cycles, frequency_hz)
    return signals[0].like(window.mean(power(*signals).values))


def reactive_power(
    *signals: Waveform, cycles: int = 1, frequency_hz: float | None = None
) -> Waveform:
    """Reactive power of the fundamental, positive when the current lags."""
    window = Cycles(strongest(signals[: len(signals) // 2]), cycles, frequency_hz)
    powers = [window.phasor(v.values) * window.phasor(i.values).conj() for v, i in _pairs(signals)]
    return signals[0].like(np.imag(sum(powers)))
