"""What recording costs in time and memory, and what plotting a vast file takes."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import Figure, output_of, peak_megabytes, show

import tieline
from tieline.results.store.run_writer import RunWriter

BUSES = range(1, 21)
MACHINES = range(30, 40)
WAVEFORMS = [f"{bus}.v{phase}_kv" for bus in BUSES for phase in "abc"]
WAVEFORMS += [f"gen_{k}_1.{own}" for k in MACHINES for own in ("ia_ka", "ib_ka", "ic_ka")]
WAVEFORMS += [f"gen_{k}_1.speed_pu" for k in MACHINES]
METERS = [f"{bus}.{own}" for bus in BUSES for own in ("v_pu", "angle_deg", "frequency_hz")]
METERS += [f"gen_{k}_1.{q}" for k in MACHINES for q in ("p_mw", "q_mvar", "ia_rms_ka", "torque_pu")]
SAMPLES, SPIKES = 125_000_000, {31_234_567: 7.0, 98_765_431: -9.0}  # with its time, 2 GB
PLOT = """
import tieline
curve = tieline.open({path!r}).plot("bus.va_kv", out={picture!r}).axes[0].lines[0].get_ydata()
assert (curve.min(), curve.max()) == (-9, 7)
"""


def added_time(folder: Path, rounds: int = 5) -> list[Figure]:
    """The whole run, set-up included, with the variants taking turns."""
    case = tieline.load("ieee39").set({"simulation.mode": "emt", "simulation.step_s": 50e-6})
    variants = {"none": [], "waveforms": WAVEFORMS, "metered signals": METERS}
    best = dict.fromkeys(variants, np.inf)
    for turn in range(rounds + 1):
        for name, record in variants.items():
            out = folder / f"{turn} {name}.h5" if record else None
            start = time.process_time()
            run = tieline.simulate(case, t_end=10 if turn else 0.01, record=record, out=out)
            if turn:
                best[name] = min(best[name], time.process_time() - start)
                assert (len(run.signals), run.samples) == (len(record), 200_001)
            if out:
                out.unlink()
    bare = best.pop("none")
    return [
        Figure(
            f"39-bus EMT, 100 {name} to a file: % more time",
            100 * (seconds / bare - 1),
            "<= 50",
            f"{seconds:.2f} s against {bare:.2f}",
        )
        for name, seconds in best.items()
    ]


def longer_run(folder: Path) -> Figure:
    out = str(folder / "long.h5")
    code = f"import tieline; tieline.simulate('island', record='G1.*', out={out!r}, t_end={{}})"
    output_of(sys.executable, "-c", code.format(0.01))  # compiling is not to be counted
    short, long = (peak_megabytes(code.format(seconds)) for seconds in (5, 50))
    detail = f"{long:.0f} MB against {short:.0f}"
    return Figure("a run ten times as long: times the memory", long / short, "<= 1.05", detail)


def vast_plot(folder: Path) -> Figure:
    path, rows = folder / "vast.h5", 1_000_000
    writer = RunWriter(path, step_s=50e-6, samples=SAMPLES, signals=["bus.va_kv"], metadata={})
    wave = np.sin(2 * np.pi * 60 * 50e-6 * np.arange(rows))
    for first in range(0, SAMPLES, rows):
        block = wave.copy()
        for at, height in SPIKES.items():
            if first <= at < first + rows:
                block[at - first] = height
        writer.append(block[None])
    writer.finish()
    used = peak_megabytes(PLOT.format(path=str(path), picture=str(folder / "vast.png")))
    return Figure("plotting the one signal of a 2 GB file: MB", used, "< 300", "both spikes drawn")


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [*added_time(folder), longer_run(folder), vast_plot(folder)]


if __name__ == "__main__":
    show(measure())
