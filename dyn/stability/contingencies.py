"""Runs a list of disturbances, or every single outage, and ranks them by severity."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError
from ...models.core.element import Branch
from ...models.core.group import Variants
from ...models.core.parameters import PHASES
from ...results.store.sweep import FAILED, Sweep
from ...results.store.sweep_writer import SweepWriter
from ...text import PathLike
from ..run import Progress, metadata_of
from ..settings import Timing, with_options
from ..sweeps.jobs import Job, Waveforms, connected, execute, warn_of_suspects
from ..sweeps.scenarios import Batch, Scenarios
from .swings import SLIPPED_DEG, inner_nodes, islands_at_end, largest_swing, machines_of

Events = Sequence[Mapping[str, Any]]
FIGURES = ["severity", "swing_deg", "v_min_pu", "v_max_pu", "frequency_error_hz", "lost_load_mw"]
_AT_S, _WATCH_S = 0.1, 5.0
_RECOVERED_S = 1.0  # voltages are judged over this last part of the run, or its last fifth
_DEAD_PU = 0.02
# What counts as a severity of 1.
_SWING_DEG, _VOLTAGE_PU, _FREQUENCY_HZ, _LOAD_SHARE = 180.0, 0.1, 1.0, 0.05
_TOGETHER = 16  # contingencies in one network: each adds its poles to the others' too


class Contingencies(Scenarios):
    """Each batch is the case with the events of just its own scenarios, enabled one by one."""

    most = _TOGETHER

    def __init__(self, case: Case, listed: Mapping[str, Events]) -> None:
        self.case, self.size = case, len(listed)
        self._events = [_renamed(name, events) for name, events in listed.items()]
        case.add({"event": [event for own in self._events for event in own]})  # to check them

    def batches(self, indices: np.ndarray) -> Iterator[Batch]:
        case = self.case.add({"event": [event for k in indices for event in self._events[k]]})
        variants = {}
        for k in indices:
            for event in self._events[k]:
                forms = [case.changed(event["name"], {("enabled",): False}), case[event["name"]]]
                variants[event["name"]] = Variants(forms, (indices == k) * 1)
        yield Batch(case, variants, indices)


def _renamed(contingency: str, events: Events) -> list[dict[str, Any]]:
    """Give the events names that those of no other contingency have."""
    renamed = []
    for k, event in enumerate(events):
        own = {str(key).lower(): value for key, value in event.items()}
        own["name"] = f"{contingency}: {own.get('name', k + 1)}"
        renamed.append(
            own | ({"after": f"{contingency}: {own['after']}"} if "after" in own else {})
        )
    return renamed


def single_outages(case: Case, fault_s: float | None) -> dict[str, Events]:
    """Each branch and each generating unit, opened; after a bolted fault at its first bus."""
    listed: dict[str, Events] = {}
    for name, element in case.items():
        ends = getattr(element, "windings", None)
        buses = [end.bus for end in ends] if isinstance(ends, tuple) else []
        if isinstance(element, Branch) and element.to_bus is not None:
            buses = [element.from_bus]
        elif element.generates and element.kind != "source":
            buses = [case[name].bus]
        if buses and element.closed is not False:
            fault = [{"at_s": _AT_S, "fault": buses[0], "duration_s": fault_s}] if fault_s else []
            wired = getattr(ends[0] if isinstance(ends, tuple) else element, "phases", PHASES)
            if len(phases := [c for c in PHASES if c in wired]) < len(PHASES):  # a lateral
                fault = [event | {"phases": [*phases, 0]} for event in fault if phases]
            listed[name] = [*fault, {"at_s": _AT_S + (fault_s or 0.0), "open": name}]
    return listed


def _judged(waveforms: Waveforms) -> np.ndarray:
    time, signals, engine, within = waveforms
    case, labels = engine.case, islands_at_end(engine, within)
    late = time >= time[-1] - min(_RECOVERED_S, time[-1] / 5)
    voltages = np.array([signals[f"`{bus}`.v_pu"] for bus in _buses(case)])
    first, lowest, highest = (
        voltages[..., 0],
        *(f(voltages[..., late], -1) for f in (np.min, np.max)),
    )
    live = (highest > _DEAD_PU) & (first > _DEAD_PU)
    moved = np.where(live, np.maximum(first - lowest, highest - first), 0.0).max(axis=0)

    machines, network = machines_of(case), engine.assembly.network
    homes = labels[:, inner_nodes(engine, machines)].T
    served = [name for name, own in case.of_kind("load").items() if own.closed is not False]
    loaded = labels[:, inner_nodes(engine, served)].T
    errors = np.zeros(len(labels))
    for name, home in zip(machines, homes):
        speed = signals[f"`{name}`.speed_pu"]
        counts = (loaded == home).any(axis=0) if served else network.size > 0  # not one cut off
        errors = np.maximum(
            errors, counts * abs(speed - speed[:, :1]).max(axis=1) * case.frequency_hz
        )

    row = {bus.casefold(): k for k, bus in enumerate(_buses(case))}
    dead = np.array([~live[row[case[name].bus.casefold()]] for name in served], bool)
    dead = dead.reshape(-1, len(labels))
    demand = np.array([max(sum(p for p, _ in case[name].rated()), 0.0) for name in served])
    was_live = np.array([first[row[case[name].bus.casefold()]] > _DEAD_PU for name in served], bool)
    lost = demand @ (dead & was_live.reshape(dead.shape))
    swing = largest_swing(waveforms, labels)
    shares = [swing / _SWING_DEG, moved / _VOLTAGE_PU, errors / _FREQUENCY_HZ]
    severity = np.max([*shares, lost / (_LOAD_SHARE * max(demand.sum(), 1e-9))], axis=0)
    bounds = np.where(live, lowest, np.inf).min(axis=0), np.where(live, highest, 0.0).max(axis=0)
    return np.array(
        [severity, swing, np.where(live.any(axis=0), bounds[0], 0.0), bounds[1], errors, lost]
    )


def _buses(case: Case) -> list[str]:
    """Those that some element is on."""
    used = np.unique(
        np.concatenate(
            [t for g in case.groups if g.members[0].kind != "event" for t in g.targets.values()]
        )
    )
    return [case.bus_names[k] for k in used]


class Ranking:
    """`rows` has a dictionary for each contingency, the most severe first.

    Its `outcome` is "failed", "unstable", "stable", or "suspect" where the machines kept in step in
    a run that is in doubt. `message` says why. `suspect` counts the runs in doubt, of any outcome.
    `sweep` is the same figures as a result, in the order that they were given.
    """

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.suspect, rows = sweep, len(sweep.doubts), []
        columns = {figure: sweep[figure].tolist() for figure in FIGURES}
        for k, name in enumerate(sweep.axes["contingency"].tolist()):
            row: dict[str, Any] = {figure: values[k] for figure, values in columns.items()}
            slipped = row["swing_deg"] >= SLIPPED_DEG
            in_step = "suspect" if k in sweep.doubts else "stable"
            outcome = "failed" if sweep.status[k] == FAILED else "unstable" if slipped else in_step
            message = sweep.messages.get(k, "")
            if k in sweep.doubts:
                message = f"suspect: {'; '.join(sweep.doubts[k])}"
            rows.append({"name": name, "outcome": outcome, **row, "message": message})
        order = ("failed", "unstable", "suspect", "stable")
        self.rows = sorted(
            rows, key=lambda r: (order.index(r["outcome"]), -np.nan_to_num(r["severity"]))
        )

    def __repr__(self) -> str:
        bad = sum(row["outcome"] != "stable" for row in self.rows)
        return f"<Ranking of {len(self.rows)} contingencies, {bad} not stable>"


def contingency(
    case: Case | PathLike | Mapping[str, Any],
    contingencies: Mapping[str, Events | Mapping[str, Any]]
    | Iterable[Mapping[str, Any]]
    | None = None,
    *,
    fault_s: float | None = None,
    mode: str = "phasor",
    t_end: float | None = None,
    step: float | None = None,
    loads: str | Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: PathLike | None = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Ranking:
    """Run each contingency in place of the case's own events, and rank them.

    `contingencies` maps names to an event or a list of events; a plain list is one event each. By
    default it is every single outage, after a bolted fault of `fault_s` seconds if that is given.
    `workers`, `scheduler` and `resume` are as for `sweep`.
    """
    case = load(case)
    if fault_s is not None and not 0 < fault_s < math.inf:
        raise InputError(f"a fault cannot last {fault_s} s", "Give a positive time.")
    case = case.without(*case.events)
    listed = single_outages(case, fault_s) if contingencies is None else _named(contingencies)
    if not listed:
        raise InputError(
            "there are no contingencies", "List some events, or give the case branches."
        )
    scenarios = Contingencies(case, listed)
    latest = max(float(event.get("at_s", 0)) for own in listed.values() for event in own)
    scenarios.case = case = with_options(
        case, mode=mode, t_end=t_end or latest + _WATCH_S, step=step, loads=loads
    )
    if Timing.of(case).mode == "emt" and case.simulation.record_step_s is None:
        scenarios.case = case = with_options(case, record_step=0.5 / case.frequency_hz)
    record = [f"`{bus}`.v_pu" for bus in _buses(case)]
    record += [f"`{name}`.{own}" for name in machines_of(case) for own in ("angle_deg", "speed_pu")]
    settings = Timing.of(case).summary() | {"contingencies": listed}
    metadata = metadata_of(case, settings, with_case=out is not None)
    axes = {"contingency": list(listed)}
    with connected(scheduler, workers) as client:
        writer = SweepWriter(out, axes=axes, measures=FIGURES, metadata=metadata, resume=resume)
        execute(Job(scenarios, record, _judged, len(FIGURES)), writer, workers, progress, client)
    result = writer.finish()
    warn_of_suspects(result, "contingencies")
    return Ranking(result)


def _named(given: Any) -> dict[str, Events]:
    if not isinstance(given, Mapping):
        given = [dict(event) for event in given]
        names = [
            str(event.pop("name", "") or ", ".join(f"{k} {v}" for k, v in event.items()))
            for event in given
        ]
        if len(set(names)) < len(names):
            raise InputError("a contingency is listed twice", "Give each one once, or name them.")
        given = dict(zip(names, given))
    listed = {str(name): [own] if isinstance(own, Mapping) else own for name, own in given.items()}
    for name, events in listed.items():
        if not (
            isinstance(events, list | tuple)
            and events
            and all(isinstance(e, Mapping) for e in events)
        ):
            raise InputError(f"{name} is not a list of events", f"Write each event as [[{name}]].")
    return listed
