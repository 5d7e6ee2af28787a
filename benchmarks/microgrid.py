"""The bundled microgrid in EMT at 50 us, through its whole sequence, beside DPsim's `smib`."""

from harness import Figure, best_of, peer, show

import tieline

STEP_S = 50e-6


def measure() -> list[Figure]:
    case = tieline.load("microgrid")
    steps = round(case.simulation.t_end_s / STEP_S)
    own_us = best_of(lambda: tieline.simulate(case, mode="emt", step=STEP_S)) / steps * 1e6
    peer_us = peer("time_dpsim.py", "smib", "--steps", 40_000)
    detail = f"{own_us:.1f} us a step with set-up, against {peer_us:.1f}"
    return [Figure("microgrid in EMT, in DPsim smib steps", own_us / peer_us, "<= 3", detail)]


if __name__ == "__main__":
    show(measure())
