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
    LENIENCY,  # 1; or 0 while the joint solution wants even the smallest corrections
    KINKED,  # how many devices have met a corner in this step, so that the next must be damped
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
    SPARE,
    FITTED_TO,  # the angular frequency for which the damped steps at the start are exact; or 0
    ON_TRIAL,  # 1 while the factors are those for `Device.trial_voltage`
    # What the run notes of its own health. Each _AT is a time, and each _SLOT a place.
    INHERITED,  # whether it goes on from a state that was suspect
    BOOSTED,  # whether a pivot has been raised
    INEXACT_AT,  # the factors missed the matrix
    INEXACT_SLOT,
    UNSETTLED,  # steps whose iteration did not converge
    UNSETTLED_AT,
    UNSETTLED_SLOT,
    HIGH,  # looks that found a value too high to last
    HIGH_AT,
    HIGH_SLOT,
    HIGH_MOST,  # its largest, over its usual size
    RUINOUS,  # looks that found one too high even for a moment
    FAILED_AT,  # 0 while all is well
    FAILED_SLOT,
    GROWTH,  # six slots for the network's, then six for the states'
) = range(RESERVED, RESERVED + 49)
SIZE = GROWTH + 12

# The bits of DIRTY.
PREPARE = 1  # what devices work out from parameters and the step
FACTORISE = 2  # the factors, and the Thevenin matrices that follow from them
RESCALE = 4  # the factors alone; in phasor mode, stale Thevenin matrices only cost passes
REWIRE = 8  # the anchors, and how weak the network is at each device that asks
DERIVE = 16  # the circuits of elements whose keys are set
SWITCHED = PREPARE | FACTORISE | REWIRE
EVERYTHING = SWITCHED | DERIVE

TRAPEZOID, DISTURBED, FIRST_HALF, SECOND_HALF, BLEND, SETTLE = range(6)  # the methods

# The stages of a program, each a list of kernels.
DERIVATION, FACTOR, CURE, TRIALS, PROBE, PREPARATION = range(6)
HISTORY, ADVANCE, SOLVE, CORRECT, REFINE, JOINT, FINISH, OBSERVE, BEGIN = range(6, 15)
RESUMPTION, STAGES = 15, 16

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
    ("leniency",): LENIENCY,
}
