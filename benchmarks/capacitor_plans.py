"""Capacitor plans: the time to price one beside a solve in OpenDSS, and what the search finds.

Each plan is random, and its power flow starts from the feeder without capacitors. OpenDSS rebuilds
its matrix and solves to 1e-8. With --search, five seeds also run on each case of the thesis.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import PEER_PYTHON, SHARED, Figure, best_of, output_of, show

import tieline
from tieline.steady.capacitors.evaluation import Evaluator
from tieline.steady.capacitors.space import Plan, Space
from tieline.steady.linear import solved

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from thesis_feeders import rows, thesis_case

REFERENCE = SHARED / "reference"
PLANS = 1000

IN_OPENDSS = """
import sys, time
import opendssdirect as dss
dss.Text.Command(f'redirect "{sys.argv[1]}"')
dss.Text.Command("set tolerance=1e-8 maxiterations=500")
times = []
for _ in range(7):
    start = time.process_time()
    for _ in range(100):
        dss.YMatrix.SystemYChanged(True)
        dss.YMatrix.SolutionInitialized(False)
        dss.Solution.Solve()
    times.append((time.process_time() - start) / 100)
assert dss.Solution.Converged()
print(min(times), -dss.Circuit.TotalPower()[0])
"""


def thesis_script(case: tieline.Case) -> str:
    """A four-wire feeder with wye loads, for OpenDSS."""

    def on(bus: str, conductors: tuple[int, ...]) -> str:
        return ".".join(map(str, [bus, *conductors]))

    def matrix(values: tuple[tuple[float, ...], ...]) -> str:
        return "|".join(" ".join(map(str, row)) for row in values)

    kv = case.bus_kv[0]
    script = [f"new circuit.c bus1={case['Grid'].bus} basekv={kv} r1=0 x1=1e-6 r0=0 x0=1e-6"]
    for name, line in case.of_kind("line").items():
        script.append(
            f"new line.{name} phases={len(line.phases)} bus1={on(line.from_bus, line.phases)}"
            f" bus2={on(line.to_bus, line.to_phases)} rmatrix=({matrix(line.r_ohm)})"
            f" xmatrix=({matrix(line.x_ohm)}) cmatrix=({matrix(np.zeros_like(line.r_ohm))})"
        )
    for name, load in case.of_kind("load").items():
        for phase, p, q in zip(load.phases, load.p_mw, load.q_mvar):
            script.append(
                f"new load.{name}_{phase} phases=1 bus1={on(load.bus, (phase, 4))}"
                f" kv={kv / 3**0.5} kw={1e3 * p} kvar={1e3 * q} vminpu=0.5 vmaxpu=2"
            )
    return "\n".join([*script, f"set voltagebases=[{kv}]", "calcv", "solve"])


def published_script(folder: str) -> str:
    about = json.loads((REFERENCE / "opendss" / folder / "case.json").read_text())
    master = REFERENCE / "opendss" / folder / about["master"]
    return "\n".join([f'redirect "{master}"', *about["fixed_state_commands"], "solve"])


def beside_opendss(name: str, script: str, case: tieline.Case | None = None) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "feeder.dss"
        path.write_text(script)
        theirs, source_kw = map(float, output_of(PEER_PYTHON, "-c", IN_OPENDSS, path).split()[-2:])
        case = tieline.load(path) if case is None else case
    space, random = Space(case, solved(case)), np.random.default_rng(0)
    evaluator = Evaluator(case, (), space.legs)
    assert abs(1e3 * evaluator.report().source["p"] / source_kw - 1) < 1e-4  # one feeder
    sites = random.integers(len(space.site_bus), size=(PLANS, space.banks))
    sizes = random.integers(len(space.kvar), size=(PLANS, space.banks, space.width))
    kvar = space.by_column(Plan(sites, sizes))
    assert np.isfinite(evaluator.scores(kvar).cost).all()
    ours = best_of(lambda: evaluator.scores(kvar), 5) / PLANS
    detail = f"{1e6 * ours:.0f} us against {1e6 * theirs:.0f} us"
    return Figure(
        f"a capacitor plan on {name}, over an OpenDSS solve", ours / theirs, "<= 1", detail
    )


def measure() -> list[Figure]:
    figures = []
    for name in ("f13-2", "f34-5"):
        case = thesis_case(REFERENCE, name)
        figures.append(beside_opendss(name, thesis_script(case), case))
    return figures + [
        beside_opendss(name, published_script(name)) for name in ("ieee13", "ieee123")
    ]


def searches() -> None:
    results = rows(REFERENCE, "computed_results.csv")
    results += rows(REFERENCE, "computed_results_harmonic.csv")
    cost = {(row["case"], row["method"]): float(row["cost_brl"]) for row in results}
    for name in (name for name, method in cost if method == "target"):
        case, start = thesis_case(REFERENCE, name), time.process_time()
        found = [tieline.capacitors(case, seed=seed).after.cost for seed in range(5)]
        seconds = (time.process_time() - start) / 5
        published = cost.get((name, "mixed")) or cost[name, "thd_limited"]
        detail = f"worst {max(found):,.0f}: {max(found) / published:.4f} of the published plan"
        label = f"best of five plans for {name}, over the target"
        show(
            [
                Figure(
                    label,
                    min(found) / cost[name, "target"],
                    "<= 1.01",
                    f"{detail}; {seconds:.1f} s each",
                )
            ]
        )


if __name__ == "__main__":
    show(measure())
    if "--search" in sys.argv:
        searches()
