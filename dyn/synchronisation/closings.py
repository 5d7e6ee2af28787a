"""A closing is four numbers; this turns them into a case, and runs one or thousands.

The voltages and the lead are those at the open breaker's two terminals. A side reaches its voltage
by scaling all its set-points together, and its angle by turning all its references.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...cases.case import Case
from ...cases.tables.synchronisation import Synchronisation
from ...errors import InputError, SolutionError, warn
from ...models.core.parameters import PHASES, either
from ...models.core.wiring import POSITIVE
from ...results.store.run import Run
from ...results.store.sweep import Sweep
from ...results.store.sweep_writer import SweepWriter
from ...steady.flow.solution import solve
from ..run import metadata_of, simulate
from ..settings import Timing, with_options
from ..sweeps.jobs import Job, Waveforms, execute
from ..sweeps.scenarios import Scenarios
from .sides import PLACE, Side, at_nominal_frequency, sides_of

OHM, V_ISLAND, V_GRID, LEAD = KEYS = ("z_ohm", "v_island_pu", "v_grid_pu", "lead_deg")
_FITTED_PU = 1e-6
_MISSED_PU = 7e-3  # just over a step of a tap changer that holds the bus
_MOST_FITS = 8

StageProgress = Callable[[str, int, int], None]


def wrapped(degrees: Any) -> np.ndarray:
    """From -180 up to 180."""
    return np.round((np.asarray(degrees, float) + 180) % 360 - 180, 6)


def lead_words(degrees: float) -> str:
    own = float(wrapped(degrees))
    if abs(own) in (0, 180):
        return f"{abs(own):g}°"
    return f"{abs(own):.4g}° {'ahead' if own > 0 else 'behind'}"


class Closing(NamedTuple):
    z_ohm: float
    v_island_pu: float
    v_grid_pu: float
    lead_deg: float

    def __str__(self) -> str:
        return (
            f"the island at {self.v_island_pu:.3g} pu and {lead_words(self.lead_deg)},"
            f" the grid at {self.v_grid_pu:.3g} pu"
        )


class Suspect(NamedTuple):
    """A run of the study that is in doubt. One with no `z_ohm` bears on every impedance."""

    z_ohm: float | None
    mode: str
    which: str
    doubts: list[str]

    def __str__(self) -> str:
        mode = "EMT" if self.mode == "emt" else "phasor mode"
        return f"In {mode}, {self.which}: {'; '.join(self.doubts)}."


def closing_at(sweep: Sweep, index: Any) -> Closing:
    return Closing(**sweep.scenario(int(index)))


def as_columns(closings: Sequence[Closing]) -> dict[str, np.ndarray]:
    return dict(zip(KEYS, np.array(closings, float).T))


class Reduction(Protocol):
    """Picklable: takes waveforms to figures shaped (measures, scenarios)."""

    @property
    def record(self) -> list[str]: ...

    @property
    def measures(self) -> list[str]: ...

    def __call__(self, waveforms: Waveforms) -> np.ndarray: ...


def fresh_name(case: Case, wanted: str) -> str:
    while wanted in case:
        wanted += "_"
    return wanted


class Closings:
    """The case without its script, and with the breaker closing at time 0."""

    def __init__(
        self,
        case: Case,
        table: Synchronisation,
        workers: int | None = None,
        progress: StageProgress | None = None,
        client: Any = None,
    ) -> None:
        self._client = client  # of a Dask cluster
        self.table, self._workers, self._progress = table, workers, progress
        self.stage, self.count = "", 0
        self.suspects: list[Suspect] = []
        self.warnings = dict.fromkeys(case.warnings)  # those of reading, and of every run
        own = case.simulation
        self._steps: dict[str, float | None] = {own.mode or "emt": own.step_s}
        self._steps |= {m: s for m in ("emt", "phasor") if (s := getattr(table, f"{m}_step_s"))}
        case = _islanded(case, table)
        plain = dict.fromkeys(f"simulation.{key}" for key in ("start", "record", "record_step_s"))
        case = at_nominal_frequency(case).set(plain)
        self.island, self.grid = sides_of(case, table)
        self.breaker, self.impedance = case.name(table.breaker), case.name(table.impedance)
        self.angle = _angle_of(case, self.impedance, table)  # of the impedance, in radians
        forms = dict.fromkeys(("z_ohm", "x_over_r", "l_mh")) | {"r_ohm": 0.0, "x_ohm": 0.0}
        self.open_case = case.set({f"{self.impedance}.{key}": own for key, own in forms.items()})
        self.kv = float(case[self.island.bus].kv)
        # A source is cheap to vary. A grid with machines or stored angles stays where it is.
        self._turns_grid = all(case[n].kind == "source" for n in self.grid.generating) and all(
            case[bus].start_deg is None for bus in self.grid.buses
        )
        self._fits: dict[float, np.ndarray] = {}

    @property
    def case(self) -> Case:
        case = self.open_case
        events = [{"name": fresh_name(case, "Closing"), "at_s": 0.0, "close": self.breaker}]
        if self.table.set_on_closing:
            name = fresh_name(case, "Mode on closing")
            events.append({"name": name, "at_s": 0.0, "set": self.table.set_on_closing})
        return case.add({"event": events})

    @property
    def x_over_r(self) -> float:
        return math.inf if self.angle == math.pi / 2 else round(math.tan(self.angle), 10)

    @property
    def leads(self) -> np.ndarray:
        count = math.ceil(360 / self.table.angle_step_deg - 1e-9)
        return np.round(np.arange(count) * (360 / count) - 180, 6)

    def voltages(self, count: int | None = None) -> np.ndarray:
        """Evenly over the range; by default in the table's step."""
        low, high = self.table.v_min_pu, self.table.v_max_pu
        count = count or math.ceil((high - low) / self.table.v_step_pu - 1e-9) + 1
        spread = np.linspace(low, high, count) if count > 1 else [(low + high) / 2]
        return np.unique(np.round(spread, 6))

    def grid_of(self, ohms: Any, voltages: Any, leads: Any = None) -> dict[str, np.ndarray]:
        values = (np.atleast_1d(ohms), voltages, voltages, either(leads, self.leads))
        return {key: np.asarray(own, float) for key, own in zip(KEYS, values)}

    def begin(self, stage: str) -> None:
        self.stage = stage
        self._tell(0, 1)

    def _tell(self, done: int, total: int) -> None:
        if self._progress is not None:
            self._progress(self.stage, done, total)

    def timed(self, case: Case, mode: str, t_end: float, sample_s: float | None = None) -> Case:
        case = case.set({"simulation.mode": mode, "simulation.step_s": self._steps.get(mode)})
        return with_options(case, t_end=t_end, record_step=sample_s)

    def sweep(
        self,
        case: Case,
        axes: Mapping[str, np.ndarray],
        reduction: Reduction,
        table: bool = False,
        notes: Mapping[str, Any] | None = None,
        sized: bool = False,
    ) -> Sweep:
        """Every sweep of the study. A `sized` case already has its impedance."""
        points = list(axes.values())
        if not table:
            points = [own.ravel() for own in np.meshgrid(*points, indexing="ij")]
        columns = self._columns(points[1:]) | ({} if sized else self.size(points[0]))
        settings = Timing.of(case).summary() | {"x_over_r": str(self.x_over_r), **(notes or {})}
        metadata = metadata_of(case, settings, with_case=True)
        measures = reduction.measures
        writer = SweepWriter(None, axes=axes, measures=measures, metadata=metadata, table=table)
        job = Job(Scenarios(case, columns, table=True), reduction.record, reduction, len(measures))
        execute(job, writer, self._workers, self._tell, self._client)
        self.count += writer.size
        found = writer.finish()
        for index, doubts in found.doubts.items():
            closing = closing_at(found, index)
            which = f"through {closing.z_ohm:g} ohm, with {closing}"
            self.suspects.append(Suspect(closing.z_ohm, settings["mode"], which, doubts))
        self.warnings |= dict.fromkeys(found.warnings)
        return found

    def placed(self, case: Case, closing: Closing, fast_hz: float = 0.0) -> Case:
        """The case at one closing's voltages and lead, with the island `fast_hz` above nominal."""
        if fast_hz:
            frequency = case.frequency_hz + fast_hz
            case = case.set({f"{name}.frequency_hz": frequency for name in self.island.references})
        points = [np.array([own], float) for own in closing[1:]]
        columns = self._columns(points, fitted_on=case if fast_hz else None)
        return case.set({key: values[0] for key, values in columns.items()})

    def run(self, case: Case, record: Sequence[str]) -> Run:
        run = simulate(case, record=[_literal(name) for name in record])
        if run.suspect:
            which = "in a run that sets the limits or shows the bypass"
            self.suspects.append(Suspect(None, run.settings["mode"], which, run.doubts))
        self.warnings |= dict.fromkeys(run.warnings)
        return run

    def size(self, ohm: Any, name: str | None = None) -> dict[str, Any]:
        """The keys that give the impedance, or a section of it, a magnitude."""
        name, pure = name or self.impedance, self.x_over_r == math.inf
        resistive = 0.0 if pure else math.cos(self.angle)
        return {f"{name}.r_ohm": ohm * resistive, f"{name}.x_ohm": ohm * math.sin(self.angle)}

    def _columns(self, points: Sequence[Any], fitted_on: Case | None = None) -> dict[str, Any]:
        v_island, v_grid, lead = points
        wanted, place = np.unique(np.stack([v_island, v_grid]), return_inverse=True)
        if fitted_on is None:
            if missing := [v for v in wanted.tolist() if v not in self._fits]:
                self._fits |= zip(missing, self._fit(self.open_case, np.array(missing)).T)
            fits = np.stack([self._fits[v] for v in wanted.tolist()], axis=1)
        else:
            fits = self._fit(fitted_on, wanted)
        of_island, of_grid = (own[k] for own, k in zip(fits, place.reshape(2, -1)))
        columns = self._scaled(self.island, abs(of_island)) | self._scaled(self.grid, abs(of_grid))
        ahead, behind = (0.0, lead) if self._turns_grid else (lead, 0.0)
        columns |= self._turned(self.island, np.angle(of_island, deg=True) + ahead)
        return columns | self._turned(self.grid, np.angle(of_grid, deg=True) - behind)

    def _scaled(self, side: Side, scale: np.ndarray) -> dict[str, np.ndarray]:
        elements = {name: self.open_case[name] for name in side.generating}
        return {
            f"{name}.v_pu": np.multiply.outer(scale, either(element.v_pu, 1.0))
            for name, element in elements.items()
            if name in side.references or getattr(element, "held_voltage", lambda: None)()
        }

    def _turned(self, side: Side, degrees: np.ndarray) -> dict[str, np.ndarray]:
        return {
            f"{name}.angle_deg": np.add.outer(degrees, either(self.open_case[name].angle_deg, 0.0))
            for name in side.references
        }

    def _fit(self, case: Case, wanted: np.ndarray) -> np.ndarray:
        """What each side's set-points are multiplied by, for its terminal to be `wanted` at 0°."""
        scale = np.tile(wanted, (2, 1))
        best, least = scale + 0j, np.full(scale.shape, np.inf)
        for _ in range(_MOST_FITS):
            found = self._terminals(case, scale, wanted)
            miss = abs(abs(found) - wanted)
            best = np.where(miss < least, scale * abs(found) / found, best)
            least = np.minimum(miss, least)
            if least.max() < _FITTED_PU:
                break
            scale = np.clip(scale * wanted / abs(found), 0.8 * wanted, 1.25 * wanted)
        for side, own in zip((self.island, self.grid), least):
            if own.max() > _MISSED_PU:
                warn(
                    f"bus {side.bus} stays {own.max():.3f} pu from {wanted[own.argmax()]:g} pu"
                    " whatever the voltage set-points, so the study takes the nearest voltage"
                )
        return best

    def _terminals(self, case: Case, scale: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The positive-sequence voltage in pu at each terminal of the open breaker."""
        columns: Any = self._scaled(self.island, scale[0]) | self._scaled(self.grid, scale[1])
        found = np.zeros(scale.shape, complex)
        for batch in Scenarios(case, columns, table=True).batches(np.arange(len(wanted))):
            flow = solve(batch.case, variants=batch.variants, scenarios=len(batch.indices))
            if not flow.solved.all():
                first = int(flow.solved.argmin())
                error, v = flow.failure(first), wanted[batch.indices[first]]
                remedy = f"{error.remedy} Or narrow v_min_pu and v_max_pu.".strip()
                raise SolutionError(f"with both sides at {v:g} pu, {error.cause}", remedy, PLACE)
            network = flow.network
            for row, side in zip(found, (self.island, self.grid)):
                bus = case.bus_names.index(side.bus)
                nodes = {c: own[bus] for c, own in network.bus_nodes.items() if c in PHASES}
                phases = [
                    flow.voltages[node] / (network.node_kv[node] * POSITIVE[conductor - 1])
                    for conductor, node in nodes.items()
                    if node > 0
                ]
                row[batch.indices] = np.mean(phases, axis=0)
        return found


def _islanded(case: Case, table: Synchronisation) -> Case:
    """A file cannot take a key away, so a unit that is given a voltage loses its fixed q_mvar."""
    changes = table.set_before or {}
    freed: dict[str, Any] = {}
    try:
        for key in changes:
            owner, path = case.split_key(key)
            if path in (("v_pu",), ("angle_deg",)) and hasattr(case.get(owner), "q_mvar"):
                freed[f"{owner}.q_mvar"] = None
        return case.set(freed | changes).without(*case.events, *table.without)
    except InputError as error:
        cause = f"{error.place}: {error.cause}" if error.place else error.cause
        raise InputError(cause, error.remedy, f"{PLACE}, set_before or without") from None


def _literal(name: str) -> str:
    """A signal's name as a glob that matches only itself."""
    return "".join(f"[{c}]" if c in "*?[" else c for c in name)


def _angle_of(case: Case, name: str, table: Synchronisation) -> float:
    element = case[name]
    r, x = element.ohms(math.tau * case.frequency_hz)
    if element.c_uf is not None or x < 0:
        cause = "the study sizes a resistor and a reactor, and this has a capacitor"
        raise InputError(cause, "Give it z_ohm and x_over_r only.", case.place(name))
    if table.x_over_r or element.x_over_r is not None:
        return math.atan(table.x_over_r[0] if table.x_over_r else element.x_over_r)
    if r == x == 0:
        raise InputError("it has no X/R", "Give it z_ohm and x_over_r.", case.place(name))
    return math.atan2(x, r)
