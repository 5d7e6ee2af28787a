"""Whole commands in a fresh process, beside the import of the libraries that they stand on."""

import os
import resource
import subprocess
import sys
import tempfile

from harness import ONE_THREAD, Figure, show


def seconds(*arguments: str, rounds: int = 5, **variables: str) -> float:
    """The least CPU time of the process."""
    times = []
    for _ in range(rounds):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        environment = os.environ | ONE_THREAD | variables
        subprocess.run(
            [sys.executable, *arguments], check=True, capture_output=True, env=environment
        )
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times)


def measure() -> list[Figure]:
    base = seconds("-c", "import numba, scipy.sparse, h5py")
    run = ("-m", "tieline", "run", "island")
    with tempfile.TemporaryDirectory() as empty:
        cold = seconds(*run, rounds=1, NUMBA_CACHE_DIR=empty, TIELINE_CACHE_DIR=empty)
    own = {
        "tieline run island": (seconds(*run), "<= 3"),
        "tieline --help": (seconds("-m", "tieline", "--help"), "< 1"),
        "the first run, which compiles": (cold, "< 60"),
    }
    return [
        Figure(f"{name}: times the import", time / base, wanted, f"{time:.2f} s against {base:.2f}")
        for name, (time, wanted) in own.items()
    ]


if __name__ == "__main__":
    show(measure())
