"""The runs of one case that the checks look at. Each is made when it is first needed."""

import random
import re
import tempfile
import traceback
import warnings
from functools import cached_property, wraps
from pathlib import Path

import numpy as np

import tieline

from .plant import MAIN, rounded
from .readings import Recording, steady_names

_ALL_SIGNALS_UP_TO = 12  # buses, by default
_EMT_ONLY = ("diode", "waveform")
_FOR_STEADY_STATE = re.compile(
    r"\w+\.([vi][abcn](_to|_w\d)?_k[va]|closed|flux_._pu|pm_pu|speed_pu)"
)
# EMT runs on to the first of these times, in s, from half of which phasor mode moves less, in pu.
_ENDS = {0.8: 5e-4, 3.0: 1e-2, 7.0: 2e-2}


class Failure(Exception):
    """Something that must always hold does not. Failures of one `kind` may share a cause."""

    def __init__(self, kind, message):
        super().__init__(kind, message)
        self.kind, self.message = kind, message

    def __str__(self):
        return f"{self.kind}: {self.message}"


class DoesNotApply(Exception):
    """The conditions of a check are not met."""


def once(method):
    """A cached property that also keeps its failure, since several checks ask for one run."""

    @wraps(method)
    def get(self):
        if method.__name__ not in self.made:
            try:
                self.made[method.__name__] = method(self)
            except (Failure, DoesNotApply) as stop:
                self.made[method.__name__] = stop
        if isinstance(made := self.made[method.__name__], Exception):
            raise made
        return made

    return property(get)


class Trial:
    """Everything follows from the case, whose title ends in its seed."""

    def __init__(self, data):
        self.case = tieline.Case(data)
        self.seed = int((re.findall(r"\d+", self.case.title) or [0])[-1])
        self.made = {}

    def _call(self, function, mode, **options):
        """The result. Any error is a failure, unless the plant is unstable."""
        with warnings.catch_warnings(action="ignore"):  # a result keeps its own
            try:
                return function(self.case, mode=mode, **options)
            except tieline.InputError as error:
                raise Failure(f"refused-{mode}", error.cause) from error
            except tieline.SolutionError as error:
                if "power-flow" in error.cause:
                    raise Failure("no-power-flow", error.cause) from error
                self.excuse_if_unstable()
                raise Failure(f"no-solution-{mode}", error.cause) from error
            except Exception as error:
                place = traceback.extract_tb(error.__traceback__)[-1]
                where = f"{Path(place.filename).name}, line {place.lineno}"
                kind = f"crash-{type(error).__name__}-{place.name.strip('_<>')}"
                raise Failure(kind, f"{error!r} in {mode}, at {where}") from error

    def _simulate(self, mode, **options):
        if len(self.case.bus_names) > _ALL_SIGNALS_UP_TO:
            options.setdefault("record", "*")
        run = self._call(tieline.simulate, mode, **options)
        signals = {name: run[name] for name in run.signals}
        return Recording(mode, run.time, signals, run.events, run.warnings, run.doubts, run)

    def excuse_if_unstable(self):
        """A plant whose machines or controls have a growing mode may do anything."""
        if self.growing_mode:
            raise DoesNotApply(f"the plant is unstable, in {self.growing_mode}")

    @cached_property
    def growing_mode(self):
        """The state that leads one. It is sought at nominal frequency, where phasors are still."""
        holders = [name for name, own in self.case.items() if own.generates]
        off_nominal = [name for name in holders if getattr(self.case[name], "frequency_hz", None)]
        try:
            with warnings.catch_warnings(action="ignore"):
                modes = tieline.modes(
                    self.case.set({f"{n}.frequency_hz": None for n in off_nominal})
                )
        except Exception:  # no evidence, so no excuse
            return None
        for mode in np.flatnonzero(modes.eigenvalues.real > 0.01):
            state = next(iter(modes.participants(mode)))
            # A static load has no dynamics of its own to be unstable in.
            if self.case[re.split(r"[.: ]", state)[0]].kind not in ("load", "injection"):
                return state
        return None

    @property
    def has_phasor_mode(self):
        emt_only = any(self.case.of_kind(kind) for kind in _EMT_ONLY)
        return not emt_only and self.case.simulation.start != "zero"

    @once
    def emt(self):
        """Through the events, with the default step and signals."""
        return self._simulate("emt")

    @once
    def phasor(self):
        """For the default ten seconds."""
        if not self.has_phasor_mode:
            raise DoesNotApply("the case is for EMT alone")
        return self._simulate("phasor", t_end=10)

    @once
    def long_emt(self):
        """Until the plant has settled, with the waveforms alone."""
        record = list(filter(_FOR_STEADY_STATE.fullmatch, self.emt.signals))
        try:
            ends = [s for s, pu in _ENDS.items() if max(self.phasor_movement(s / 2).values()) < pu]
        except (Failure, DoesNotApply):
            ends = []
        unguided = 3.0 if self.case.of_kind("machine") else 0.8
        return self._simulate("emt", t_end=min(ends, default=unguided), record=record)

    @cached_property
    def mva(self):
        """The plant's size: that of its largest unit, or three times what its loads draw."""
        drawn = sum(abs(p) for own in self.case.of_kind("load").values() for p, _ in own.rated())
        units = [*self.case.of_kind("machine").values(), *self.case.of_kind("inverter").values()]
        return max([3 * drawn, *(unit.mva for unit in units)]) or self.case.base_mva

    def base_of(self, name):
        """The unit in which a difference of a steady-state quantity is judged."""
        if name.endswith(("_mw", "_mvar")):
            return self.mva
        # A droop of 4 % makes frequency that much finer than power.
        return 0.1 * self.case.frequency_hz if name.endswith("_hz") else 1.0

    def phasor_movement(self, from_s):
        """By how much each steady-state quantity still moves in phasor mode."""
        run = self.phasor
        later = run.time >= from_s
        names = steady_names(self.case, run)
        return {name: np.ptp(run[name][later]) / self.base_of(name) for name in names}

    def run_in(self, mode):
        return self.emt if mode == "emt" else self.phasor

    def restarted(self, mode):
        """The second part of the run, from a state saved amid the events."""
        whole = self.run_in(mode)
        draw = random.Random(self.seed).uniform(0.03, 0.15)
        saved_at = whole.time[np.searchsorted(whole.time, draw)]
        with tempfile.TemporaryDirectory() as folder:
            state = Path(folder) / "state.h5"
            self._simulate(mode, t_end=saved_at, save_state=state)
            return self._simulate(mode, t_end=whole.time[-1], from_state=state)

    def among_neighbours(self, mode):
        """Figures of the single run, and of a sweep in which it and two others each come twice.

        Returns {measure: figure}, each scenario's label ("own", "one", "other") and the sweep's
        {measure: figures}.
        """
        single, draw = self.run_in(mode), random.Random(self.seed)
        rows = {"own": self._scenario(None), "one": self._scenario(draw)}
        rows["other"] = self._scenario(draw)
        if not rows["own"]:
            raise DoesNotApply("there is nothing to vary")
        labels = draw.sample([*rows] * 2, 6)
        load = next(iter(self.case.of_kind("load")), None)
        watched = [f"{MAIN}.v_pu", *([f"{load}.p_mw", f"{load}.q_mvar"] if load else [])]
        measures = [f"{of}({name})" for name in watched for of in ("final", "mean", "peak")]
        options = {"scenarios": [rows[label] for label in labels], "t_end": single.time[-1]}
        swept = self._call(tieline.sweep, mode, measure=measures, workers=1, **options)
        alone = {measure: single.result.measure(measure) for measure in measures}
        return alone, labels, {measure: np.array(swept[measure]) for measure in measures}

    def _scenario(self, draw):
        """The case's own values; or with `draw` another load, and events in another order."""
        row = {}
        for name, load in list(self.case.of_kind("load").items())[:1]:
            if isinstance(load.p_mw, float):
                row[f"{name}.p_mw"] = load.p_mw * (draw.uniform(0.8, 1.1) if draw else 1)
        for name, event in self.case.events.items():
            row[f"{name}.enabled"] = draw.random() < 0.75 if draw else bool(event.enabled)
            if event.at_s is not None:
                row[f"{name}.at_s"] = rounded(draw.uniform(0.02, 0.12)) if draw else event.at_s
        return row
