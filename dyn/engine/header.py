"""The slots at the head of the workspace. Each holds one value per lane."""

from ...kernels.tapes.workspace import RESERVED

(
    # What kernels read about the step that is being taken.
    TIME,  # at its end
    COS,  # of the nominal angle at its end
    SIN,
    ELAPSED,  # its length
    NOMINAL,  # the run's step
    RATIO,  # of its length to that of the one before; 0 where history is not to be trusted
    FROM_LAST,  # extrapolation: the weights of the last three values
    FROM_SECOND,
    FROM_THIRD,
    K,  # the companion circuit: d/dt = K x - s, with s = OF_STATE x + OF_HISTORY s, of one step ago
    OF_STATE,
    OF_HISTORY,
    ACTIVE,  # whether the lane still iterates
    PENDING,  # how many devices ask for another pass
    RELAXATION,
    # What the time loop keeps.
    NOW,
    TARGET,  # where the step ends; -1 in a lane that waits for the others
    METHOD,
    LAST_METHOD,
    LAST_LENGTH,
    LAST_K,
    DEPTH,  # steps since the last discontinuity
    UNIFORM,  # whole steps in a row
    DAMP_UNTIL,
    NEXT_DUE,
    ARMED,  # poles that wait for a current zero
    RAMPS,
    ROLLBACKS,  # within this step of the grid
    DIRTY,  # what must be computed again before the next step
    LOGGED,
    UNSETTLED,  # steps whose iteration did not converge
    UNSETTLED_AT,
    FAILED_AT,  # 0 while all is well
    FAILED_SLOT,
    SIZE,
) = range(RESERVED, RESERVED + 35)

PREPARE, FACTORISE = 1, 2  # the bits of DIRTY
TRAPEZOID, DISTURBED, FIRST_HALF, SECOND_HALF, BLEND, SETTLE = range(6)  # the methods

# The stages of a program, each a list of kernels.
(FACTOR, PROBE, PREPARATION, HISTORY, ADVANCE, SOLVE, CORRECT, REFINE, FINISH, OBSERVE) = range(10)
BEGIN, STAGES = 10, 11

SHARED_LEAVES = {
    ("time",): TIME,
    ("cos",): COS,
    ("sin",): SIN,
    ("elapsed",): ELAPSED,
    ("step",): NOMINAL,
    ("ratio",): RATIO,
    ("weight", 0): FROM_LAST,
    ("weight", 1): FROM_SECOND,
    ("weight", 2): FROM_THIRD,
    ("active",): ACTIVE,
    ("relaxation",): RELAXATION,
}
