"""The tapes that tie the devices to the network: drives in, a solution, inputs out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...kernels.tapes.tape import Tape
from ...kernels.tapes.tape_algebra import Slots, Terms
from ...kernels.tapes.workspace import ZERO
from ...models.core.network import Form
from ...models.core.tracing import DRIVING, weights
from . import header
from .companion import Companion
from .units import Unit

_MOST_COLOURS = 128  # beyond this many, devices are probed several at a time


class _Input(NamedTuple):
    unit: Unit
    form: Form
    parts: dict[int, tuple]  # 0 (real) or 1 (imaginary) -> the key of its field
    iterated: bool
    probed: bool


class Coupling:
    """Builds the tapes `history`, `solve`, `refine`, `finish`, `probe` and `trials`.

    `probe` solves the network for unit drives alone, which gives each device its Thevenin matrix:
    for each colour, set the slots `pokes` to one, play it, and make the `readings`.
    `refine` follows a change of the drives. It is `solve` again, unless in EMT so few drives move
    that it is quicker to add what the probe has found for each.
    """

    def __init__(self, companion: Companion, units: Sequence[Unit], asked: np.ndarray) -> None:
        """`asked` are branches whose currents are needed besides those that devices read."""
        self.companion, self.space, self.pairs = companion, companion.space, companion.pairs
        self.solve, self.finish, self.probe = Tape(), Tape(), Tape()
        self._first_drive: dict[tuple[Unit, int], int] = {}
        flux = self._gather_drives(units)
        inputs = [item for unit in units for item in _inputs(unit)]
        count = companion.network.branches
        wanted, iterated = np.zeros((2, count), bool)
        wanted[asked] = True
        for item in inputs:
            wanted[item.form.on_branches.columns] = True
            iterated[item.form.on_branches.columns] |= item.iterated
        self.history = companion.keep_history(wanted, flux, self.drives)

        c = companion
        injected = [c.entering.times(c.sources), self._at_nodes.times(self.drives)]
        injected += [c.poles.holding] * c.emt
        c.factors.solve(self.space, self.solve, c.voltages, c.node_sources, *injected)
        moving = sum(len(u) * len(u.device.drives) for u in units if u.stepping.scheme.feedback)
        adding = c.emt and 0 < moving * c.network.size <= 2 * c.factors.terms
        adding = adding and not any(unit.stepping.scheme.solved for unit in units)
        self.refine = Tape() if adding else self.solve
        later = (c.currents != ZERO) & (adding | ~iterated)
        for tape, which in ((self.solve, iterated), (self.finish, later)):
            self._currents(tape, which, c.currents, c.voltages, self.drives, c.sources[which])
        for item in inputs:
            fields = {part: item.unit.slots(key) for part, key in item.parts.items()}
            self._read(
                self.solve if item.iterated else self.finish,
                item.form,
                c.voltages,
                c.currents,
                fields,
            )
        self._add_probe([item for item in inputs if item.probed])
        self.trials = Tape()
        asking = [unit for unit in units if unit.device.trial and unit.keys("trial")]
        for in_zero in (True, False):
            alike = [u for u in asking if (u.device.trial.channel == "zero") == in_zero]  # type: ignore[union-attr]
            if alike:
                self._add_trial(alike)

    def _gather_drives(self, units: Sequence[Unit]) -> Slots:
        """Number the drives, and find the branch currents H and node currents that they cause."""
        companion, omega = self.companion, self.companion.network.conditions.omega
        slots: list[np.ndarray] = [np.zeros(0, np.int64)]
        onto: dict[str, list[Slots]] = {"flux": [], "emf": [], "injection": []}
        count = 0
        for unit in units:
            for k, drive in enumerate(unit.device.drives):
                if drive.part:
                    continue
                assert unit.members is not None
                own = unit.slots(("drive", k))
                if self.pairs:
                    pair = self.space.new(len(unit), pairs=True)
                    self.solve.add(pair, start=own)
                    self.solve.add(pair + 1, start=unit.slots(("drive", k + 1)))
                    own = pair
                block = unit.members.part.ports[drive.port]
                kind = "injection" if block.kind == "shunt" else "emf"
                kind = "flux" if block.flux and companion.emt else kind
                factors = weights(DRIVING, drive.channel, len(block.windings))
                used = np.flatnonzero(factors)
                signed = factors[used, None] * (1 / omega if kind == "flux" else -1.0)
                branches = block.branches[unit.members.index][:, used].ravel()
                columns = count + np.repeat(np.arange(len(unit)), len(used))
                onto[kind].append(
                    Slots(branches, columns, np.tile(companion.constants(signed), len(unit)))
                )
                self._first_drive[unit, k] = count
                slots.append(own)
                count += len(unit)
        self.drives = np.concatenate(slots)
        factor, flux = companion.factor, Slots.total(onto["flux"])
        minus_k = factor.rows(1, (None, header.K, companion.constants(np.array([[-1.0]]))))
        emf = Slots.total([*onto["emf"], factor.scaled(flux, minus_k)])
        self._by_drive = Slots.total(
            [factor.product(companion.admittance, emf), *onto["injection"]]
        )
        self._at_nodes = factor.product(companion.entering, self._by_drive)
        return flux

    def _currents(
        self,
        tape: Tape,
        which: np.ndarray,
        currents: np.ndarray,
        voltages: np.ndarray,
        drives: np.ndarray,
        start: np.ndarray | int,
    ) -> None:
        row_of = np.where(which, np.cumsum(which) - 1, -1)
        terms = (
            self._by_drive.times(drives, row_of),
            self.companion.by_voltage.times(voltages, row_of),
        )
        tape.add(currents[which], *terms, start=start, pairs=self.pairs)

    def _terms(self, form: Form, voltages: np.ndarray, currents: np.ndarray) -> list[Terms]:
        c, pins = self.companion, self.companion.network.on_pins
        weights = form.on_ratios() if form.on_ratios and c.ratios.varies.any() else None
        if weights is None or not c.ratios.varies[weights.columns].any():
            pairs = ((form.on_nodes, voltages), (form.on_branches, currents))
            return [
                (own.rows, c.constants(own.values), vector[own.columns]) for own, vector in pairs
            ]
        entries = weights.columns
        if len(form.on_branches.rows):
            ratios, read = c.ratios.conjugate, currents[pins.rows[entries]]
        else:
            ratios, read = c.ratios.plain, voltages[c.network.pin_node[pins.columns[entries]]]
        factors = c.factor.rows(len(entries), (None, c.constants(weights.values), ratios[entries]))
        return [(weights.rows, factors, read)]

    def _add_trial(self, units: list[Unit]) -> None:
        """See `Device.trial_voltage`."""
        c, space, tape = self.companion, self.space, self.trials
        currents = np.zeros(c.network.branches, np.int64)
        trials = {unit: unit.device.trial for unit in units if unit.device.trial}
        for unit, (port, channel, keys) in trials.items():
            assert unit.members is not None
            own = space.new(len(unit), pairs=self.pairs)
            for part, key in enumerate(keys[: 1 + self.pairs]):
                tape.add(own + part, start=unit.slots(key))
            branches = unit.members.part.ports[port].branches[unit.members.index]
            size = branches.shape[1]
            turns = c.constants(weights(DRIVING, channel, size)[:size, None])
            each = currents[branches.ravel()] = space.new(branches.size, pairs=self.pairs)
            terms = (None, np.repeat(own, len(turns)), np.tile(turns, len(own)))
            tape.add(each, terms, pairs=self.pairs)
        voltages = space.new(c.network.size, pairs=self.pairs)
        c.factors.solve(space, tape, voltages, ZERO, c.entering.times(currents))
        for unit, (port, *_) in trials.items():
            for channel in dict.fromkeys(key[1] for key in unit.keys("trial")):
                fields = {k[2]: unit.slots(k) for k in unit.keys("trial") if k[1] == channel}
                self._read(tape, unit.form(port, "voltage", channel), voltages, currents, fields)

    def _read(
        self,
        tape: Tape,
        form: Form,
        voltages: np.ndarray,
        currents: np.ndarray,
        fields: dict[int, np.ndarray],
    ) -> None:
        both = self._terms(form, voltages, currents)
        if not self.pairs:
            tape.add(fields[0], *both)
            return
        pair = self.space.new(len(next(iter(fields.values()))), pairs=True)
        tape.add(pair, *both, pairs=True)
        for part, slots in fields.items():
            tape.add(slots, start=pair + part)

    def _add_probe(self, inputs: list[_Input]) -> None:
        space, companion, pairs = self.space, self.companion, self.pairs
        pokes, readings = [np.zeros((0, 2), np.int64)], [np.zeros((0, 3), np.int64)]
        units = list(dict.fromkeys(item.unit for item in inputs))
        drives = np.zeros(len(self.drives), np.int64)
        for (unit, _), first in self._first_drive.items():
            if unit in units:
                drives[first : first + len(unit)] = space.new(len(unit), pairs=pairs)
        which = np.zeros(companion.network.branches, bool)
        for item in inputs:
            which[item.form.on_branches.columns] = True
        results, shifts = dict[tuple, np.ndarray](), list[tuple]()
        if inputs:
            voltages = space.new(companion.network.size, pairs=pairs)
            companion.factors.solve(space, self.probe, voltages, ZERO, self._at_nodes.times(drives))
            currents = np.zeros(len(which), np.int64)
            currents[which] = space.new(which.sum(), pairs=pairs)
            self._currents(self.probe, which, currents, voltages, drives, ZERO)
            for item in inputs:
                fields = {part: space.new(len(item.unit)) for part in item.parts}
                self._read(self.probe, item.form, voltages, currents, fields)
                results |= {(item.unit, item.parts[part]): fields[part] for part in fields}
        most, count = max((len(unit.device.drives) for unit in units), default=0), 0
        for unit in units:
            colours = (count + np.arange(len(unit))) % _MOST_COLOURS * most
            count += len(unit)
            for n, drive in enumerate(unit.device.drives):
                first = self._first_drive[unit, n - drive.part]
                pokes.append(
                    np.stack([colours + n, drives[first : first + len(unit)] + drive.part], 1)
                )
            scheme = unit.stepping.scheme
            for key in unit.keys("thevenin"):
                source = results[unit, scheme.graph.leaves[scheme.feedback[key[1]]]]
                readings.append(np.stack([colours + key[2], source, unit.slots(key)], 1))
            if self.refine is not self.solve:
                targets = np.concatenate(
                    [companion.voltages, *(u.slots(key) for u, key in results)]
                )
                found = np.concatenate([voltages, *results.values()])
                for n, member in np.ndindex(len(unit.device.drives), len(unit)):
                    response = space.new(len(targets))
                    readings.append(np.stack([0 * found + colours[member] + n, found, response], 1))
                    shifts.append((None, response, unit.slots(("shift", n))[member]))
        if shifts:
            self.refine.add(targets, *shifts, start=targets)
        tables = (np.concatenate(pokes), np.concatenate(readings))
        self.pokes, self.readings = (t[np.argsort(t[:, 0], kind="stable")] for t in tables)


def _inputs(unit: Unit) -> Iterator[_Input]:
    scheme = unit.stepping.scheme
    iterated, probed = (
        {scheme.graph.leaves[n] for n in nodes} for nodes in (scheme.iterated, scheme.feedback)
    )
    channels: dict[tuple, dict[int, tuple]] = {}
    for key in unit.keys("input"):
        channels.setdefault(key[1:4], {})[key[4]] = key
    for channel, parts in channels.items():
        keys = set(parts.values())
        yield _Input(unit, unit.form(*channel), parts, bool(keys & iterated), bool(keys & probed))
