"""The cost of an EMT step beside DPsim's, on one core."""

import warnings
from functools import cache

from circuits import ladder, smib, wscc9
from harness import SHARED, Figure, best_of, peak_megabytes, peer, show

import tieline

STEP_S = 50e-6
SWEEP = """
import numpy as np, tieline
case = tieline.load("island").set({"G1.frequency_hz": 60, "Closing.at_s": 0, "Zs.z_ohm": 30})
volts = np.linspace(0.93, 1.05, 13)
vary = {"G1.v_pu": volts, "Grid.v_pu": volts, "Grid.angle_deg": range(-180, 180, 10)}
def closings(workers=1):
    measures = ["peak(G1.torque_pu)", "peak(G1.current_pu)"]
    return tieline.sweep(case, vary, measures, t_end=0.1, workers=workers)
"""


@cache
def dpsim(circuit: str) -> float:
    """Microseconds per step."""
    return peer("time_dpsim.py", circuit)


def per_step(case: tieline.Case, node: str = "", peak_volts: float = 0.0) -> float:
    """Microseconds per step, less the set-up as for DPsim; and a check that the run is sane."""
    if node:
        peak = 1000 * abs(tieline.simulate(case, record=node)[node][-334:]).max()
        assert abs(peak / peak_volts - 1) < 0.01, (node, peak)
        end = case.simulation.t_end_s
        case = case.set({"simulation.t_end_s": end * (1 if case.events else 20)})
    steps = case.simulation.t_end_s / STEP_S
    whole = best_of(lambda: tieline.simulate(case, record=[]), 5)
    setup = best_of(lambda: tieline.simulate(case, record=[], t_end=STEP_S), 5)
    return 1e6 * (whole - setup) / steps


def measure() -> list[Figure]:
    warnings.simplefilter("ignore", tieline.TielineWarning)
    own = {
        "smib": per_step(smib(), "plant.va_kv", 19535),
        "wscc9": per_step(wscc9(), "9.va_kv", 193870),
        "ladder100": per_step(ladder(100, 2000), "100.va_kv", 188556),
    }
    figures = [
        Figure(
            f"EMT step, {name}: times faster than DPsim",
            dpsim(name) / own[name],
            f">= {floor}",
            f"{own[name]:.2f} us against {dpsim(name):.1f}",
        )
        for name, floor in zip(own, (5, 10, 30))
    ]
    long = per_step(ladder(1000, 400), "1000.va_kv", 307653)
    figures.append(Figure("EMT step: ladder1000 over ladder100", long / own["ladder100"], "<= 12"))

    names: dict = {}
    exec(SWEEP, names)
    seconds = best_of(names["closings"])
    each = 1e6 * seconds / (6084 * 2000)
    detail = f"{1000 * each:.0f} ns; {seconds:.2f} s in all"
    name = "island sweep, per scenario step: times faster than DPsim smib"
    figures.append(Figure(name, dpsim("smib") / each, ">= 50", detail))
    figures.append(Figure("island sweep: MB", peak_megabytes(SWEEP + "closings()"), "< 500"))

    folder = SHARED / "reference/psse/systems/wecc240"
    case = tieline.load(next(folder.glob("*.raw")), dyr=next(folder.glob("*.dyr")))
    large = per_step(case.set({"simulation.mode": "emt", "simulation.t_end_s": 0.5}))
    figures.append(
        Figure(
            "EMT step, wecc240: DPsim smib steps", large / dpsim("smib"), "<= 12", f"{large:.1f} us"
        )
    )
    return figures


if __name__ == "__main__":
    show(measure())
