"""The kernels of each stage of a program, in order."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...kernels.codegen.in_python import Call, PythonKernels, run_calls
from ...kernels.tapes import pivots
from ...kernels.tapes.players import player, unrolled
from ...kernels.tapes.tape import Tape
from . import header
from .assembly import Assembly
from .companion import Companion
from .joint import Joint
from .verdicts import MOST_UNSETTLED

# A short tape that runs for long is compiled. A longer one would take seconds to compile.
_STEPS_TO_UNROLL, _LONGEST_UNROLLED = 40_000, 2000
_INEXACT = 1e-6  # a residual of the factors


def stages_of(
    assembly: Assembly, block_steps: int, joint: Joint, python: PythonKernels
) -> list[list[Call]]:
    """`block_steps` is how many steps the blocks will take between them."""
    space, coupling, derivations = assembly.space, assembly.coupling, assembly.derivations
    played: dict[Tape, Call] = {}
    each_step = (coupling.history, coupling.solve, coupling.refine, coupling.finish)

    def play(*tapes: Tape) -> list[Call]:
        for tape in tapes:
            if len(tape) and tape not in played:
                code = tape.code(space.lanes, space.size)
                busy = block_steps >= _STEPS_TO_UNROLL and tape in each_step
                worth_it = busy and len(code) <= _LONGEST_UNROLLED
                own = unrolled(code, space.lanes, tape.scratch) if worth_it else None
                played[tape] = own or player(space.lanes), code
        return [played[tape] for tape in tapes if len(tape)]

    def run(kernel: str, level: int | None = None) -> list[Call]:
        units = (unit for unit in assembly.units if level in (None, unit.level))
        return [call for unit in units for call in unit.calls(kernel)]

    derive = [call for own in derivations.all for call in own.call(python)]
    tuning = [assembly.companion.tuning.tape] if assembly.companion.tuning else []
    factor = play(*tuning, assembly.companion.factor.tape, assembly.pole_states)
    reports = [c for k, link in enumerate(assembly.links) for c in (*play(link), *run("report", k))]
    joint.use(play(coupling.solve), run("correct"))
    stages = {
        header.DERIVATION: [*derive, *play(derivations.tape)],
        header.FACTOR: factor,
        header.CURE: [python.call(partial(_cure_pivots, assembly.companion, factor))],
        header.TRIALS: play(coupling.trials),
        header.PROBE: play(coupling.probe),
        header.PREPARATION: run("prepare"),
        header.HISTORY: play(coupling.history),
        header.ADVANCE: run("advance"),
        header.SOLVE: play(coupling.solve),
        header.CORRECT: run("correct"),
        header.REFINE: play(coupling.refine),
        header.JOINT: [python.call(partial(joint.solve, most_unsettled=MOST_UNSETTLED))],
        header.FINISH: play(coupling.finish, assembly.companion.keep_values),
        header.OBSERVE: [*reports, *run("observe"), *play(assembly.nudges)],
        header.BEGIN: run("begin"),
    }
    stages[header.RESUMPTION] = stages[header.DERIVATION] + play(assembly.companion.keep_values)
    return [stages[stage] for stage in range(header.STAGES)]


def _cure_pivots(companion: Companion, factor: list[Call], x: np.ndarray) -> None:
    for lane in np.flatnonzero(x[header.SPARE]).tolist():
        own = x[:, lane]
        own[header.BOOSTED] = pivots.cure(companion.factors, own, partial(run_calls, factor, x))
        residuals = pivots.residuals(companion.factors, own)
        if not residuals.max() <= _INEXACT and own[header.INEXACT_AT] == np.inf:
            own[header.INEXACT_AT] = own[header.NOW]
            own[header.INEXACT_SLOT] = companion.voltages[residuals.argmax()]
