"""A 20 s phasor run with a fault, initialisation included, beside ANDES on one core."""

import json
import warnings

from harness import SHARED, Figure, best_of, peak_megabytes, peer, show

import tieline
from tieline.dyn.engine.engine import Engine

SYSTEMS = SHARED / "reference/psse/systems"
STEP_S, END_S = 1 / 120, 20.0


def system(name: str) -> tuple[tieline.Case, str]:
    """The case, with a 100 ms fault at 1 s, and the bus of that fault."""
    folder = SYSTEMS / name
    case = tieline.load(folder / "case.raw", dyr=folder / "case.dyr")
    listed = json.loads((folder / "case.json").read_text(encoding="utf-8")).get("events", [])
    loads = case.of_kind("load").values()
    largest = max(loads, key=lambda load: sum(p for p, _ in load.rated())).bus
    bus = next((str(event["bus"]) for event in listed if event["kind"] == "bus_fault"), largest)
    fault = {"at_s": 1.0, "fault": bus, "x_pu": 1e-4, "duration_s": 0.1}
    settings = {"mode": "phasor", "step_s": STEP_S, "t_end_s": END_S, "record": ["*.speed_pu"]}
    return case.add({"event": [fault], "simulation": settings}), bus


def seconds_per_state(name: str) -> tuple[float, float]:
    case, _ = system(name)
    states = sum(len(unit) * len(unit.system.states) for unit in Engine(case, []).assembly.units)
    seconds = best_of(lambda: tieline.simulate(case))
    return seconds, seconds / states


def cost_of_set_events() -> Figure:
    case = system("activsg2000")[0]
    case = case.without(*case.events).set({"simulation.t_end_s": 2})
    loads = [(name, own.p_mw) for name, own in case.of_kind("load").items() if own.p_mw][:20]
    events = [
        {"at_s": 0.05 + 0.09 * k, "set": {f"{name}.p_mw": 1.1 * mw}}
        for k, (name, mw) in enumerate(loads)
    ]
    quiet, busy = (
        best_of(lambda own=own: tieline.simulate(own), 7)
        for own in (case, case.add({"event": events}))
    )
    name, detail = "phasor, activsg2000 for 2 s: % more time with 20 sets", f"{busy:.2f} s"
    return Figure(name, 100 * (busy / quiet - 1), "< 30", f"{detail} against {quiet:.2f}")


def measure() -> list[Figure]:
    warnings.simplefilter("ignore", tieline.TielineWarning)
    own = {name: seconds_per_state(name) for name in ("npcc140", "wecc179", "activsg2000")}
    figures = []
    for name in ("npcc140", "wecc179"):
        files = [SYSTEMS / name / f"case.{suffix}" for suffix in ("raw", "dyr")]
        andes = peer("time_andes.py", *files, "--fault", system(name)[1])
        detail = f"{own[name][0] * 1000:.0f} ms against {andes:.1f} s"
        figures.append(
            Figure(
                f"phasor, {name}: times faster than ANDES", andes / own[name][0], ">= 100", detail
            )
        )
    large = own["activsg2000"]
    name = "phasor, per state and step: activsg2000 over wecc179"
    figures.append(Figure(name, large[1] / own["wecc179"][1], "<= 2", f"{large[0]:.2f} s"))
    code = "from phasor import *; tieline.simulate(system('activsg2000')[0])"
    figures.append(Figure("phasor, activsg2000: MB", peak_megabytes(code), "< 1000"))
    return [*figures, cost_of_set_events()]


if __name__ == "__main__":
    show(measure())
