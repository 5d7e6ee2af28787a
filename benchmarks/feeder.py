"""The IEEE 8500-node feeder at fixed taps, beside OpenDSS.

In "solve" each has its model in memory (OpenDSS its primitive matrices, a case its elements'
circuits and admittances), and redoes the system matrix, its ordering and factors, the start and the
iteration. The first call on a case also builds the circuits, and is given too.
"""

import json
import math
import re
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path

from harness import PEER_PYTHON, SHARED, Figure, best_of, output_of, peak_megabytes, show

import tieline

FEEDER = SHARED / "reference" / "opendss" / "ieee8500"


def radial(folder: str, count: int) -> Path:
    """A script with `count` lines and as many loads."""
    rows = ["New Circuit.Radial basekv=11 bus1=n0"]
    for k in range(1, count):
        rows.append(f"New Line.l{k} n{k // 2} n{k} length=0.01")
        rows.append(f"New Load.l{k} bus1=n{k}.{k % 3 + 1} phases=1 kv=6.35 kw=0.2")
    script = Path(folder) / f"radial{count}.dss"
    script.write_text("\n".join(rows))
    return script


def first_call(script: Path) -> float:
    case = tieline.load(script)
    start = time.process_time()
    tieline.power_flow(case)
    return time.process_time() - start


def measure() -> list[Figure]:
    facts = json.loads((FEEDER / "case.json").read_text())
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "fixed.dss"
        commands = [f'Redirect "{FEEDER / facts["master"]}"', *facts["fixed_state_commands"]]
        script.write_text("\n".join(commands))
        case = tieline.load(script)
        work = {
            "solve": partial(tieline.power_flow, case),
            "compile_solve": partial(tieline.power_flow, script),
            "controls": partial(tieline.power_flow, FEEDER / facts["master"]),
        }
        times, peers = dict.fromkeys(work, math.inf), dict.fromkeys(work, math.inf)
        for _ in range(3):  # by turns, so that a busy machine slows both alike
            printed = output_of(PEER_PYTHON, SHARED / "peers" / "time_opendss.py", "ieee8500")
            for key, ms in re.findall(r"(\w+) +([\d.]+) ms", printed):
                if key in work:
                    peers[key] = min(peers[key], float(ms) / 1000)
                    times[key] = min(times[key], best_of(work[key], 4))
        first = min(first_call(script) for _ in range(3))
        memory = peak_megabytes(f"import tieline; tieline.power_flow({str(script)!r})")
        scripts = [radial(folder, count) for count in (2_000, 20_000)]
        turns = [[best_of(partial(tieline.power_flow, s), 1) for s in scripts] for _ in range(3)]
    growth = statistics.median(large / small for small, large in turns)
    rows = [
        ("solve", "solve", "<= 1"),
        ("compile_solve", "read and solve", "<= 3"),
        ("controls", "read and solve with controls", "<= 3"),
    ]
    figures = []
    for key, name, wanted in rows:
        theirs = peers[key]
        detail = f"{times[key] * 1e3:.0f} ms against {theirs * 1e3:.0f} ms"
        detail += f" (first call {first * 1e3:.0f} ms)" if key == "solve" else ""
        title = f"8500-node feeder, {name}: time over OpenDSS's"
        figures.append(Figure(title, times[key] / theirs, wanted, detail))
    return [
        *figures,
        Figure("8500-node feeder: peak memory, MB", memory, "< 500"),
        Figure("OpenDSS script ten times as large: time to read and solve", growth, "<= 15"),
    ]


if __name__ == "__main__":
    show(measure())
