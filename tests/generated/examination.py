"""Puts one case through the checks."""

import traceback
from dataclasses import dataclass, field

from . import checks, settling
from .trial import DoesNotApply, Failure, Trial


def _on(check, run):
    return lambda trial: check(trial, getattr(trial, run))


def _restart(mode):
    return lambda trial: checks.restart_is_unbroken(
        trial, trial.run_in(mode), trial.restarted(mode)
    )


def _scenario(mode):
    return lambda trial: checks.scenario_is_its_single_run(mode, *trial.among_neighbours(mode))


_OF_RUNS = {
    checks.is_not_suspect: ("emt", "phasor", "long_emt"),
    checks.starts_flat: ("emt", "phasor"),
    checks.buses_balance: ("emt", "phasor"),
    checks.nothing_alternates: ("emt", "phasor"),
    settling.loads_obey_their_law: ("long_emt", "phasor"),
    settling.balanced_plant_ends_balanced: ("long_emt", "phasor"),
    settling.energy_is_kept: ("long_emt", "phasor"),
}
ALWAYS = {
    f"{check.__name__} ({run})": _on(check, run) for check, runs in _OF_RUNS.items() for run in runs
} | {"modes_settle_alike": lambda t: settling.modes_settle_alike(t, t.long_emt, t.phasor)}
# These cost further runs, so the seeds take turns at them.
IN_TURN = {
    "restart_is_unbroken (emt)": _restart("emt"),
    "scenario_is_its_single_run (emt)": _scenario("emt"),
    "restart_is_unbroken (phasor)": _restart("phasor"),
    "scenario_is_its_single_run (phasor)": _scenario("phasor"),
}
CHECKS = ALWAYS | IN_TURN


@dataclass
class Verdict:
    passed: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # the reason, by check
    failed: dict[str, Failure] = field(default_factory=dict)  # by check; one for each kind

    def note(self, check, kind, message):
        if all(kind != known.kind for known in self.failed.values()):
            self.failed[check] = Failure(kind, message)


def examine(data, names=None):
    """Apply the checks of those `names`, or else those that fall to this case."""
    trial, verdict = Trial(data), Verdict()
    turns = list(IN_TURN)[: None if trial.has_phasor_mode else 2]
    for name in names or [*ALWAYS, turns[trial.seed % len(turns)]]:
        try:
            CHECKS[name](trial)
        except DoesNotApply as reason:
            verdict.skipped[name] = str(reason)
        except Failure as failure:
            verdict.note(name, failure.kind, failure.message)
        except Exception:  # a result so odd that a check cannot read it must not end a campaign
            verdict.note(name, "unreadable", traceback.format_exc(-2))
        else:
            verdict.passed.append(name)
    return verdict
