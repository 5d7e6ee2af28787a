"""`StepCheck`: how far a run's result depends on its step, and whether its case starts flat."""

from __future__ import annotations

from dataclasses import dataclass

from ...errors import listing

GOOD_ERROR = 0.01  # of a signal's peak: what the suggested step aims at


def percent(share: float) -> str:
    return f"{100 * share:.2g} %" if share < 0.995 else f"{100 * share:.0f} %"


@dataclass(frozen=True)
class StepCheck:
    """What `simulate(check=True)` found.

    Attributes:
        step_error: by signal, the estimated largest error from the step, over the signal's peak.
        step_error_at_s: by signal, the time of that error.
        step_s, finest_step_s: the run's step, and the shortest that it was compared with.
        suggested_step_s: a practical step for errors within 1 %.
        unresolved: the signals that would still err by more at that step.
        near_zero: the signals that are too small to have a say in the step.
        starts_flat: whether the case stays where it starts, with its events left out.
        start: the same in a sentence, with what moves most.
        notes: what else the shorter steps showed.
    """

    step_error: dict[str, float]
    step_error_at_s: dict[str, float]
    step_s: float
    finest_step_s: float
    suggested_step_s: float
    unresolved: list[str]
    near_zero: list[str]
    starts_flat: bool
    start: str
    notes: list[str]

    def worst_first(self) -> list[str]:
        """The signals, from the largest error down; those near zero come last."""
        last = set(self.near_zero)
        return sorted(self.step_error, key=lambda name: (name in last, -self.step_error[name]))

    def sentences(self) -> list[str]:
        """The findings, as the summary and the report give them."""
        of_step = [self._errors(), self._advice()] if self.step_error else []
        return [*of_step, *self.notes, self.start]

    def _errors(self) -> str:
        worst = self.worst_first()[0]
        erring = {name for name, error in self.step_error.items() if error > GOOD_ERROR}
        over = len(erring.difference(self.near_zero))
        count = f" {over} of {len(self.step_error)} signals err by over {percent(GOOD_ERROR)}."
        return (
            f"At a step of {self.step_s:g} s the largest error is {percent(self.step_error[worst])}"
            f" of the peak, in {worst} at {self.step_error_at_s[worst]:.6g} s."
            + (count if over else "")
        )

    def _advice(self) -> str:
        step, aim = self.suggested_step_s, f"within {percent(GOOD_ERROR)}"
        if step < self.step_s:
            advice = f"Use a step of {step:g} s, which should bring errors {aim}"
        elif step > self.step_s:
            advice = f"The step is short enough, and {step:g} s would also keep errors {aim}"
        else:
            advice = f"Keep this step: errors are {aim}"
        if self.unresolved:
            advice += f", except in {listing(self.unresolved, 4)}, which no practical step mends"
        return f"{advice}."

    def __str__(self) -> str:
        return "\n".join(self.sentences())
