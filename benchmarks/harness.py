"""What the benchmarks share: CPU timing, the peers' scripts, and the table of figures."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

SHARED = Path(os.environ.get("TIELINE_SHARED", Path(__file__).resolve().parents[2] / "shared"))
PEER_PYTHON = os.environ.get("TIELINE_PEER_PYTHON", sys.executable)
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Figure(NamedTuple):
    name: str
    value: float  # a ratio, or the amount that `name` says
    wanted: str  # such as ">= 5"
    detail: str = ""


def best_of(work: Callable[[], object], rounds: int = 3) -> float:
    """The least CPU time in seconds, after one call that warms the caches."""
    work()
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def output_of(*command: object) -> str:
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        env=os.environ | ONE_THREAD | {"PYTHONPATH": str(Path(__file__).parent)},
    )
    if done.returncode:
        sys.exit(f"{command} failed. Is TIELINE_PEER_PYTHON set?\n{done.stderr[-2000:]}")
    return done.stdout


def peer(script: str, *arguments: object) -> float:
    """The figure that a script of ../shared/peers prints last."""
    last = output_of(PEER_PYTHON, SHARED / "peers" / script, *arguments).strip().splitlines()[-1]
    return float(re.findall(r"\d+\.?\d*(?:e[-+]?\d+)?", last)[-1])


def peak_megabytes(code: str) -> float:
    """The peak memory of a fresh process that runs `code` (Linux only)."""
    report = "\nprint(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"
    return float(output_of(sys.executable, "-c", code + report).split()[-1]) / 1000


def show(figures: Iterable[Figure]) -> None:
    for name, value, wanted, detail in figures:
        print(f"{name:<64} {value:>9.3g}  wanted {wanted:<9} {detail}", flush=True)
