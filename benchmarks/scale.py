"""A million closings of the island, two cores against one, and Dask against threads.

It takes about five minutes. The last two figures are of wall time, so they need two idle cores.
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from harness import Figure, best_of, output_of, show

import tieline

MEASURES = ["peak(G1.torque_pu)", "peak(G1.current_pu)"]
_MINUTE_S = 60


def closings(ohms: int = 1, **options: Any) -> tieline.Sweep:
    """6,084 closings of 0.1 s in EMT for each size of the impedance."""
    case = tieline.load("island").set({"Closing.at_s": 0, "G1.frequency_hz": 60})
    voltages = np.linspace(0.93, 1.05, 13)
    vary = {"Zs.z_ohm": np.linspace(5, 40, ohms), "G1.v_pu": voltages, "Grid.v_pu": voltages}
    vary["Grid.angle_deg"] = np.arange(-180, 180, 10)
    return tieline.sweep(case, vary, MEASURES, t_end=0.1, **options)


def _wall(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _million() -> None:
    """In a process of its own: prints the CPU seconds per scenario, and the peak MB (Linux)."""
    small = best_of(lambda: closings(workers=1)) / 6084
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        size = closings(165, out=Path(folder, "million.h5")).status.size
        large = (time.process_time() - start) / size
    lines = Path("/proc/self/status").read_text().splitlines()
    print(small, large, int(next(line for line in lines if "VmHWM" in line).split()[1]) / 1000)


def million() -> list[Figure]:
    small, large, megabytes = map(float, output_of(sys.executable, __file__, "--child").split())
    detail = f"{large * 1e6:.0f} us against {small * 1e6:.0f} us of CPU"
    return [
        Figure("1,003,860 closings: peak memory in MB", megabytes, "< 1000"),
        Figure("their cost per scenario over that of 6,084", large / small, "<= 1.2", detail),
    ]


def cores() -> list[Figure]:
    closings()
    turns = [[_wall(lambda n=n: closings(4, workers=n)) for n in (1, 2)] for _ in range(5)]
    ratios = sorted(one / two for one, two in turns)  # by turns, as a virtual core's speed varies
    return [
        Figure("two cores over one", ratios[2], ">= 1.7", f"{ratios[0]:.2f} to {ratios[-1]:.2f}")
    ]


def dask() -> list[Figure]:
    from distributed import Client, LocalCluster

    closings()
    ohms = math.ceil(4 * _MINUTE_S / _wall(lambda: closings(4, workers=2)))
    threads = _wall(lambda: closings(ohms, workers=2))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        closings(scheduler=client)
        start = time.process_time()
        spread = _wall(lambda: closings(ohms, scheduler=client))
        central = (time.process_time() - start) / (6084 * ohms)
    detail = f"{spread:.0f} s against {threads:.0f} s for {6084 * ohms:,} closings;"
    detail += f" client and scheduler take {central * 1e6:.1f} us of CPU for each"
    return [
        Figure("two Dask workers over two threads, in time", spread / threads, "<= 1.25", detail)
    ]


def measure() -> list[Figure]:
    return [*million(), *cores(), *dask()]


if __name__ == "__main__":
    if sys.argv[1:] == ["--child"]:
        _million()
    else:
        parts = {part.__name__: part for part in (million, cores, dask)}
        for name in sys.argv[1:] or parts:
            show(parts[name]())
