"""The power flow of large grids beside lightsim2grid, and how the readers' cost grows with size.

lightsim2grid is timed on a model that it has built but never solved: it makes the bus matrix, its
ordering and factors, and iterates. A case likewise keeps its elements' circuits, and does all else
anew in each call. The first call, which also builds the circuits, is given too.
"""

import gc
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

from harness import SHARED, Figure, best_of, peer, show

import tieline


def flow_times(path: Path) -> tuple[float, float]:
    """The CPU time of the first power flow of a case that has just been read, and of the next."""
    case, times = tieline.load(path), []
    gc.collect()
    for _ in range(2):
        start = time.process_time()
        tieline.power_flow(case)
        times.append(time.process_time() - start)
    return times[0], times[1]


def beside_lightsim2grid(name: str, wanted: str) -> Figure:
    """Both start flat. Rounds alternate, as the machine's load may change."""
    path = SHARED / "reference" / "matpower" / "cases" / f"{name}.m"
    rounds = [
        (
            *map(min, zip(*(flow_times(path) for _ in range(5)))),
            peer("time_powerflow.py", "lightsim2grid", name),
        )
        for _ in range(3)
    ]
    first, own, other = map(min, zip(*rounds))
    detail = f"{own * 1e3:.1f} ms (first call {first * 1e3:.1f}) against {other * 1e3:.1f} ms"
    return Figure(
        f"power flow, {name}: times faster than lightsim2grid", other / own, wanted, detail
    )


def ladder(count: int) -> list[tuple[int, int]]:
    """The branches of a grid that is two buses wide."""
    along = [(k, k + 2) for k in range(1, count - 1)]
    return along + [(k, k + 1) for k in range(1, count, 2)]


def matpower(count: int) -> dict[str, str]:
    buses = [f"{k} {3 if k == 1 else 1 + k % 2} 10 2 0 0 1 1 0 230" for k in range(1, count + 1)]
    units = [f"{k} 20.001 0 99 -99 1 100 1" for k in range(1, count, 2)]
    lines = [f"{i} {j} 0.001 0.01 0.01 0 0 0 0 0 1" for i, j in ladder(count)]
    tables = zip(("bus", "gen", "branch"), ("\n".join(rows) for rows in (buses, units, lines)))
    return {
        "grid.m": "mpc.baseMVA = 100;\n" + "".join(f"mpc.{k} = [\n{t}\n];\n" for k, t in tables)
    }


def psse(count: int) -> dict[str, str]:
    every, plants = range(1, count + 1), range(1, count, 2)
    sections = [
        [f"{k},'BUS {k}',230,{3 if k == 1 else 1 + k % 2}" for k in every],
        [f"{k},'1',1,1,1,10,2" for k in every],
        [],
        [f"{k},'1',20.001,0,99,-99,1" for k in plants],
        [f"{i},{j},'1',0.001,0.01,0.01" for i, j in ladder(count)],
    ]
    raw = "0,100,33\n\n\n" + "".join("\n".join([*rows, "0\n"]) for rows in sections) + "Q\n"
    machine = "'GENROU' 1 8 .03 .4 .05 6 0 1.8 1.7 .3 .55 .25 .2 0 0 /\n"
    dyr = "".join(f"{k} {machine}{k} 'SEXS' 1 .1 10 100 .1 0 5 /\n" for k in plants)
    return {"grid.raw": raw, "grid.dyr": dyr}


def cost(files: dict[str, str]) -> tuple[float, float]:
    """The seconds and the bytes to read and solve."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / name for name in files]
        for path in paths:
            path.write_text(files[path.name], encoding="utf-8")

        def work() -> None:
            tieline.power_flow(tieline.load(paths[0], dyr=paths[1] if len(paths) > 1 else None))

        seconds = best_of(work, 2)
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak


def measure() -> list[Figure]:
    warnings.simplefilter("ignore", tieline.TielineWarning)
    figures = [beside_lightsim2grid("case9241pegase", ">= 1")]
    for name, files in (("MATPOWER", matpower), ("RAW and DYR", psse)):
        (seconds, size), (more_seconds, more_size) = cost(files(1000)), cost(files(10_000))
        title = f"{name}, 10,000 buses over 1,000"
        figures += [
            Figure(f"{title}: time", more_seconds / seconds, "<= 15", f"{more_seconds:.2f} s"),
            Figure(f"{title}: memory", more_size / size, "<= 15", f"{more_size / 1e6:.0f} MB"),
        ]
    return figures


if __name__ == "__main__":
    show(measure())
