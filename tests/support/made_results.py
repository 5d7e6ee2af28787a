"""Runs and sweeps with known contents, made without a solver."""

import numpy as np

from tieline.results.store.run_writer import FiredEvent, RunWriter
from tieline.results.store.sweep_writer import DONE, FAILED, SweepWriter

METADATA = {
    "title": "Closing at São João",
    "frequency_hz": 60.0,
    "case": '{"bus": {"island": {"kv": 13.8}}}',
    "settings": {"mode": "emt", "t_end_s": 0.3},
}
CLOSING = FiredEvent(0.05, "Closing", "close DJ1", "at 0.05 s")
TORQUE = "peak(G1.torque_pu)"


def cosine(time, rms, frequency, degrees=0.0):
    return np.sqrt(2) * rms * np.cos(2 * np.pi * frequency * time + np.radians(degrees))


def make_run(signals, step=50e-6, path=None, events=(), **metadata):
    block = np.array(list(signals.values()), float)
    writer = RunWriter(
        path,
        step_s=step,
        samples=block.shape[1],
        signals=list(signals),
        metadata=METADATA | metadata,
    )
    writer.append(block)
    return writer.finish(events)


def closing_signals(step=200e-6):
    time = np.arange(round(0.3 / step) + 1) * step
    since = np.maximum(time - 0.05, 0)
    level = np.where((time > 0.05) & (time < 0.15), 0.7, 1.0)
    signals = {
        f"island.v{p}_kv": cosine(time, 8 * level, 60, -120 * k) for k, p in enumerate("abc")
    }
    signals["G1.ia_ka"] = cosine(time, 0.4 / level**3, 60, -20)
    signals["G1.torque_pu"] = 1 + 3 * np.exp(-since / 0.06) * np.sin(377 * since)
    signals["G1.speed_pu"] = 1 + 0.002 * np.sin(12 * since)
    signals["G1.exciter.vref"] = 1.05 + 0 * time
    signals["DJ1.closed"] = (time > 0.05) * 1.0
    return signals


def closing_run(path=None, step=200e-6, **metadata):
    return make_run(closing_signals(step), step, path, [CLOSING], **metadata)


def torque(ohms, degrees):
    return 1 + 40 * abs(np.sin(np.radians(degrees) / 2)) / (5 + ohms)


def closing_sweep(path=None, ohms=(0, 5, 15)):
    """Peak torque over impedance and angle, in which scenario 1 fails."""
    axes = {"Zs.z_ohm": ohms, "Grid.angle_deg": range(-180, 180, 30)}
    values = torque(*np.meshgrid(*axes.values(), indexing="ij")).ravel()
    writer = SweepWriter(path, axes=axes, measures=[TORQUE], metadata=METADATA)
    indices = writer.pending()
    writer.write(indices, values[None], np.where(indices == 1, FAILED, DONE), {1: "G1 diverged"})
    return writer.finish()
