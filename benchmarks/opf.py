"""The 1354-bus PGLib case beside PYPOWER. Reading the file is timed on neither side."""

import os

from harness import ONE_THREAD, PEER_PYTHON, SHARED, Figure, best_of, output_of, show

CASE = SHARED / "reference" / "matpower" / "pglib" / "pglib_opf_case1354_pegase.m"
PYPOWER = """
import sys, time
import numpy as np
from matpowercaseframes import CaseFrames
from pypower.api import ppoption, runopf

frames = CaseFrames(sys.argv[1])
case = {key: getattr(frames, key).to_numpy(float) for key in ("bus", "gen", "branch", "gencost")}
case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
case |= {"baseMVA": float(frames.baseMVA), "version": "2"}
start = time.process_time()
result = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
assert result["success"]
print(result["f"], time.process_time() - start)
"""


def measure() -> list[Figure]:
    import tieline

    objective, theirs = map(float, output_of(PEER_PYTHON, "-c", PYPOWER, CASE).split()[-2:])
    case, found = tieline.load(CASE), []
    ours = best_of(lambda: found.append(tieline.opf(case).objective), rounds=2)
    assert abs(found[-1] / objective - 1) < 1e-6, "the two optima differ"
    detail = f"{ours:.2f} s, its checking power flow included, against {theirs:.1f} s"
    return [Figure("OPF on 1354 buses: times faster than PYPOWER", theirs / ours, ">= 5", detail)]


if __name__ == "__main__":
    os.environ.update(ONE_THREAD)
    show(measure())
