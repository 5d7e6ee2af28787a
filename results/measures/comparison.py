"""The error of each signal of a run against a reference: another run, or a recording."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, listing
from ...text import PathLike
from ..store.result import as_list
from ..store.run import Run
from ..store.units import conversion, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 6


@dataclass(frozen=True)
class SignalError:
    """Errors are in the run's unit; `relative` is `max_error` over the reference's peak."""

    reference: str
    unit: str
    max_error: float
    at_s: float
    rms_error: float
    relative: float


class Comparison:
    """`errors` has a `SignalError` for each signal; `unmatched` lists those without a partner.

    The two are compared over the time that they share, at the samples of the coarser one.
    """

    def __init__(
        self,
        run: Run,
        reference: Run,
        pairs: Mapping[str, str],
        unmatched: list[str],
        times: np.ndarray,
        shift_s: float,
    ) -> None:
        self._run, self._reference, self._pairs = run, reference, pairs
        self._times, self._shift_s = times, shift_s
        self.unmatched = unmatched
        self.from_s, self.to_s = float(times[0]), float(times[-1])
        self.errors = {name: self._error(name) for name in pairs}

    def _both(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        other = self._pairs[name]
        unit, other_unit = self._run.units[name], self._reference.units[other]
        factor = conversion(other_unit, unit)
        if factor is None:
            raise InputError(
                f"{name} is in {unit}, but {other} is in {other_unit}",
                "Pair signals that measure the same thing.",
            )
        theirs = _resampled(
            self._reference.time + self._shift_s, self._reference[other], self._times
        )
        return _resampled(self._run.time, self._run[name], self._times), theirs * factor

    def _error(self, name: str) -> SignalError:
        ours, theirs = self._both(name)
        known = np.isfinite(ours) & np.isfinite(theirs)
        figures = [np.nan] * 4
        if known.any():
            error, peak = abs(ours - theirs)[known], abs(theirs[known]).max()
            worst = error.max()
            relative = worst / peak if peak else (np.inf if worst else 0.0)
            figures = [
                worst,
                self._times[known][error.argmax()],
                np.mean(error**2) ** 0.5,
                relative,
            ]
        return SignalError(self._pairs[name], self._run.units[name], *map(float, figures))

    def worst(self) -> list[str]:
        """The signals, from the largest relative error down."""
        return sorted(self.errors, key=lambda n: -np.nan_to_num(self.errors[n].relative, nan=1e300))

    def _unlike(self) -> list[str]:
        """As `worst`, but once for a quantity that is recorded in two units or at two places."""
        first: dict[tuple[str, float], str] = {}
        for name in self.worst():
            error = self.errors[name]
            if error.relative > 0:
                first.setdefault((f"{error.relative:.5g}", error.at_s), name)
            else:
                first[name, 0] = name
        return list(first.values())

    def plot(self, *, out: PathLike | None = None, show: bool = False) -> "Figure":
        """Both curves and their difference, for the signals that differ most."""
        from ..plots.style import deliver

        return deliver(self._draw, out, show)

    def _draw(self) -> "Figure":
        from ..plots.plot_run import run_labels
        from ..plots.style import DASHES, new_figure, thin

        names = self._unlike()[:_MOST_PLOTTED]
        labels = run_labels([self._run, self._reference])
        figure, axes = new_figure(len(names), 2, size=(11, 1.4 + 1.8 * len(names)))
        for name, left, right in zip(names, axes[::2], axes[1::2]):
            ours, theirs = self._both(name)
            left.plot(*thin(self._times, ours))
            left.plot(*thin(self._times, theirs), linestyle=DASHES[1])
            right.plot(*thin(self._times, ours - theirs), color="#222222")
            left.set_ylabel(labelled(name, self._run.units[name]))
            right.set_ylabel(labelled("Difference", self._run.units[name]))
        for panel in axes[-2:]:
            panel.set_xlabel("Time (s)")
        figure.legend(axes[0].lines, labels, loc="outside upper center", ncols=2)
        return figure

    def __repr__(self) -> str:
        name = self.worst()[0]
        return f"<Comparison of {len(self.errors)} signals; worst {name}: {self.errors[name]}>"


def _resampled(time: np.ndarray, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Where a time comes twice, at a jump, the value before the jump counts, as in our runs."""
    single = np.diff(time, prepend=-np.inf) > 0
    result = np.interp(times, time, values)
    if not single.all():
        nearest = np.minimum(time.searchsorted(times), len(time) - 1)
        result = np.where(time[nearest] == times, values[nearest], result)
    return result


def _pairs(
    run: Run, reference: Run, signals: str | Iterable[str] | Mapping[str, str]
) -> tuple[dict[str, str], list[str]]:
    if isinstance(signals, Mapping) and signals:
        return {run._name(ours): reference._name(theirs) for ours, theirs in signals.items()}, []
    wanted = run.select(*as_list(signals))
    pairs = {name: reference._name(name) for name in wanted if name in reference}
    if not pairs:
        raise InputError(
            f"the reference has none of the signals {listing(wanted, 4)}",
            f"It has {listing(reference.signals)}. Pair them, as in --signal OURS=THEIRS.",
            reference._place,
        )
    return pairs, [name for name in wanted if name not in pairs]


def compare(
    run: Run,
    reference: Run,
    signals: str | Iterable[str] | Mapping[str, str],
    from_s: float | None,
    to_s: float | None,
    shift_s: float,
) -> Comparison:
    pairs, unmatched = _pairs(run, reference, signals)
    (first, last), (other_first, other_last) = run._span(), reference._span()
    start = np.max([first, other_first + shift_s, -np.inf if from_s is None else from_s])
    end = np.min([last, other_last + shift_s, np.inf if to_s is None else to_s])
    slack = 1e-12 * max(abs(first), abs(last))
    shared = [
        np.unique(time[(time >= start - slack) & (time <= end + slack)])
        for time in (reference.time + shift_s, run.time)
    ]
    times = min(shared, key=len)
    if not len(times):
        raise InputError(
            f"there is no time to compare over: the run goes from {first:g} s to {last:g} s, and"
            f" the reference from {other_first + shift_s:g} s to {other_last + shift_s:g} s",
            "Widen the window, or move the reference with --shift.",
        )
    return Comparison(run, reference, pairs, unmatched, times, shift_s)
