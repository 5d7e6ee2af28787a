"""How a device takes a step, written out as more nodes of its own graph.

With M dx/dt = f(x, u), inputs u from the network and drives d = g(x, u) onto it:

advance   EMT takes the states to the end of the step by the linearly implicit BDF2, whose matrix
          holds the Jacobian of the start: second order for any such matrix, and stable for lags
          shorter than the step. Phasor mode only extrapolates them.
correct   After each network solution, a Newton step on d = g(x, u + Z (d' - d)), with Z the
          network as the device's own drives see it. In phasor mode a Newton step on the
          trapezoidal rule comes first; a lag shorter than half a step leans to backward Euler.
          In EMT one on the algebraic loops does, unless they are linear.
observe   Keeps the rates and memories of the accepted step.
"""

from collections.abc import Hashable, Sequence
from typing import Any

from ...kernels.equations import calculus
from ...kernels.equations.graph import ZERO, Real, clip, invert, maximum, ratio, where
from ...kernels.equations.system import State
from ...models.core.device import Device
from .program import INSTANT

Stores = dict[Hashable, int]  # the key of a field -> the node that it takes

# Per unit. In EMT a flux is differentiated, which magnifies what is left a hundredfold.
EMT_TOLERANCE, PHASOR_TOLERANCE = 1e-9, 2e-7
_STATE_TOLERANCE = 1e-4  # a Newton step this small leaves its square
_OFF_ITS_CURVE = 1e-4  # of a steep drive; its input is then right to a few millionths
_LEAP = 1.8  # a current that falls evenly to zero is halved in its last whole step
_TRACE = 1e-3  # of the network's conductance: the last of a current, which would still ring

_STEADY = {
    "parameter",
    "given",
    "start",
    "below",
    "above",
    "slope",
    "thevenin",
    "real",
    "trial",
}
_STEADY |= {"tuning", "step", "elapsed", "ratio"}


class Scheme:
    def __init__(self, device: Device) -> None:
        self.device, self.system = device, device.system
        self.graph = graph = device.system.graph
        self.states = self.system.states
        self.drives = [drive.value for drive in device.drives]
        self.slopes: dict[Hashable, int] = {}  # the Jacobian's entries that the start fixes
        rates = [state.rate for state in self.states]
        self.feedback = self._inputs(self.drives)
        self.jacobian = calculus.jacobian(graph, rates, [state.leaf for state in self.states])
        # The states that `correct` solves for.
        self.solved = self._nonlinear_loops() if device.emt else list(range(len(self.states)))
        self.iterated = self._inputs([*self.drives, *(rates[k] for k in self.solved)])
        self.unknowns: dict[Any, Hashable] = {}  # what it corrects -> its value one step ago
        self.steep: dict[int, Hashable] = {}  # a steep drive -> its one input
        self.advance: Stores = {}
        self.correct: Stores = {}
        self.pending = ZERO
        self.moved = self._advance()  # each leaf that `advance` changes -> its new value
        if self.feedback or self.solved:
            self._correct()
        self.observe, self.begin = self._observe(), self._begin()
        self.kinked = self._kinked() if device.emt else ZERO

    def leaf(self, *key: Any) -> Real:
        return self.system.leaf(*key)

    def _inputs(self, roots: Sequence[int]) -> list[int]:
        return [n for n in self.graph.support(roots) if self.kind(n) == "input"]

    def kind(self, leaf: int) -> str:
        return self.graph.leaves[leaf][0]  # type: ignore[index]

    def is_steady(self, leaf: int) -> bool:
        """Whether a leaf keeps its value until the step's length changes, or an event fires."""
        return self.kind(leaf) in _STEADY

    def _nonlinear_loops(self) -> list[int]:
        """All algebraic states, if the slopes among them may change."""
        loops = [k for k, state in enumerate(self.states) if state.mass == ZERO]
        slopes = [self.jacobian[i].get(j, ZERO) for i in loops for j in loops]
        return [] if all(map(self.is_steady, self.graph.support(slopes))) else loops

    def _frozen(self, i: int, j: int) -> Real:
        """An entry of the Jacobian as it was at the start."""
        node = self.jacobian[i].get(j, ZERO)
        if all(map(self.is_steady, self.graph.support([node]))):
            return self.graph.signal(node)
        self.slopes["slope", i, j] = node
        return self.leaf("slope", i, j)

    def _within(self, state: State, value: Real) -> Real:
        signal = self.graph.signal
        return value if state.low < 0 else clip(value, signal(state.low), signal(state.high))

    def _extrapolated(self, leaf: int) -> Real:
        """The value at the end of the step, from the leaf's own history."""
        key = self.graph.leaves[leaf]
        history = [
            self.graph.signal(leaf),
            self.leaf("earlier", 1, key),
            self.leaf("earlier", 2, key),
        ]
        history = history[: 2 if self.device.emt else 3]
        for age in range(1, len(history)):
            self.advance["earlier", age, key] = history[age - 1].node
        return sum(self.leaf("weight", age) * value for age, value in enumerate(history))

    def _advance(self) -> dict[int, int]:
        graph, node = self.graph, self.graph.node
        new = (
            self._multistep()
            if self.device.emt
            else [self._extrapolated(s.leaf) for s in self.states]
        )
        moved = {}
        for k, (state, value) in enumerate(zip(self.states, new)):
            x = graph.signal(state.leaf)
            if self.device.emt and k in self.solved:
                value = x
            elif self.device.emt and state.low >= 0:
                at_limit = (x >= graph.signal(state.high)) | (x <= graph.signal(state.low))
                pinned = at_limit & (self.leaf("rate", k) == 0) & (self.leaf("last rate", k) == 0)
                value = where(pinned, x, value)
            value = self._within(state, value)
            moved[state.leaf] = self.advance["state", k] = node(value)
            if self.device.emt:
                self.advance["change", k] = node(value - x)
        for k in range(len(self.system.held)):
            last, before = self.leaf("last", k), self.leaf("before", k)
            value = node(last + self.leaf("ratio") * (last - before))
            moved[self.leaf("held", k).node] = self.advance["held", k] = value
        expected = {leaf: node(self._extrapolated(leaf)) for leaf in self.feedback}
        for k, value in enumerate(graph.substitute(self.drives, moved | expected)):
            self.advance["drive", k] = value
        return moved

    def _multistep(self) -> list[Real]:
        signal, h, rho = self.graph.signal, self.leaf("elapsed"), self.leaf("ratio")
        lead = (1 + 2 * rho) / (1 + rho)
        matrix, right, drift = [], [], []
        for i, state in enumerate(self.states):
            mass, rate = signal(state.mass), self.leaf("rate", i)
            row = {j: -h * self._frozen(i, j) for j in self.jacobian[i]}
            matrix.append(row | {i: row.get(i, 0.0) + lead * mass})
            drift.append(rho * self.leaf("change", i))
            right.append(
                h * (1 + rho) * rate - h * rho * self.leaf("last rate", i) - mass * drift[i]
            )
            self.advance["last rate", i] = rate.node
        rest = calculus.solve(matrix, right)
        return [signal(s.leaf) + (drift[i] + rest[i]) for i, s in enumerate(self.states)]

    def _trapezoid(self) -> list[Real]:
        """The Newton step of each state. One that would pass its limit is pinned there."""
        signal, h = self.graph.signal, self.leaf("elapsed")
        matrix, right = [], []
        for i, state in enumerate(self.states):
            x, mass = signal(state.leaf), signal(state.mass)
            # At an event, a lag much shorter than the step jumps with what feeds it.
            brief = 4 * abs(mass) < self.leaf("step") * abs(self._frozen(i, i))
            mass = where(brief & (h <= INSTANT), 0.0, mass)
            late = maximum(h / 2, h - abs(mass) / maximum(abs(self._frozen(i, i)), 1e-30))
            start = self.leaf("earlier", 1, ("state", i))
            residual = (
                late * signal(state.rate) + (h - late) * self.leaf("rate", i) - mass * (x - start)
            )
            row = {j: -late * signal(slope) for j, slope in self.jacobian[i].items()}
            row[i] = row.get(i, 0.0) + mass
            if state.low >= 0:
                free = x + residual * ratio(1.0, mass - late * self._frozen(i, i))
                bounded = self._within(state, free)
                inside = bounded == free
                row = {j: where(inside, entry, float(i == j)) for j, entry in row.items()}
                residual = where(inside, residual, bounded - x)
            matrix.append(row)
            right.append(residual)
        return calculus.solve(matrix, right)

    def _loop_steps(self) -> list[Real]:
        """The Newton step of each algebraic state in EMT."""
        signal, solved = self.graph.signal, self.solved
        matrix = [
            {n: -signal(self.jacobian[i].get(j, ZERO)) for n, j in enumerate(solved)}
            for i in solved
        ]
        return calculus.solve(matrix, [signal(self.states[i].rate) for i in solved])

    def _note_unknowns(self) -> None:
        states = [("state", k) for k in self.solved]
        for key in (*states, *(("drive", k) for k in range(len(self.drives)))):
            if ("earlier", 1, key) in self.advance:
                self.unknowns[key] = ("earlier", 1, key)
            else:
                self.unknowns[key] = ("accepted", key)
                self.advance["accepted", key] = self.leaf(*key).node

    def _correct(self) -> None:
        graph, signal, node = self.graph, self.graph.signal, self.graph.node
        self._note_unknowns()
        active = self.leaf("active") * self.leaf("real")
        changes: list[Real] = []
        unsettled: Real = 0.0
        for k, step in zip(
            self.solved, self._loop_steps() if self.device.emt else self._trapezoid()
        ):
            x = signal(self.states[k].leaf)
            new = where(active, self._within(self.states[k], x + step), x)
            self.correct["state", k] = node(new)
            changes.append(new - x)
            unsettled = maximum(unsettled, abs(changes[-1]))
        variables = [*self.feedback, *(self.states[k].leaf for k in self.solved)]
        count, old = len(self.feedback), [self.leaf("drive", k) for k in range(len(self.drives))]
        matrix, right = [], []
        for k, row in enumerate(calculus.jacobian(graph, self.drives, variables)):
            by_states = sum(signal(s) * changes[j - count] for j, s in row.items() if j >= count)
            right.append(signal(self.drives[k]) - old[k] + by_states)
            by_inputs = [(signal(s), j) for j, s in row.items() if j < count]
            if self.device.is_steep and len(by_inputs) == 1:
                self.steep[k] = graph.leaves[self.feedback[by_inputs[0][1]]]
                self.correct["miss", k], self.correct["gain", k] = map(
                    node, (right[k], by_inputs[0][0])
                )
            matrix.append(
                {
                    n: float(n == k) - sum(s * self.leaf("thevenin", j, n) for s, j in by_inputs)
                    for n in range(len(old))
                }
            )
        steps = calculus.solve(matrix, right)
        error: Real = 0.0
        for drive, step in zip(self.device.drives, steps):
            error = error + abs(step) * (1 / signal(drive.base))
        tolerance = EMT_TOLERANCE if self.device.emt else PHASOR_TOLERANCE
        content = error < tolerance * self.leaf("leniency")
        for k in self.steep:  # in series with another, its own step says little of its error
            allowed = _OFF_ITS_CURVE * abs(old[k]) + tolerance * signal(self.device.drives[k].base)
            content = content & (abs(right[k]) < allowed)
        move = active * invert(content)
        for k, step in enumerate(steps):
            shift = where(move, step, 0.0)
            self.correct["drive", k] = node(old[k] + shift)
            if self.device.emt:
                self.correct["shift", k] = node(shift)
        self.pending = node(maximum(move, unsettled > _STATE_TOLERANCE))

    def _kinked(self) -> int:
        """Whether the device has met a corner: one that it names, or a leap in its conductance.

        The latter counts against the network's. Where an inductor's current is dying through an
        arrester, it is seen one step before the current ends.
        """
        signal, found = self.graph.signal, [self.graph.signal(k) for k in self.device.kinks]
        rows = calculus.jacobian(self.graph, self.drives * self.device.is_steep, self.feedback)
        for k, row in enumerate(rows):
            slope = sum(abs(signal(node)) for node in row.values())
            network = sum(abs(self.leaf("thevenin", j, k)) for j in row)
            now, before = slope * network, self.leaf("steepness", k) * network
            self.observe["steepness", k] = self.graph.node(slope)
            leaps = (1 + now > _LEAP * (1 + before)) | (1 + before > _LEAP * (1 + now))
            found.append(leaps | (before > _TRACE) & (now < _TRACE * before))
        return self.graph.node(sum(found) * self.leaf("real"))

    def _begin(self) -> Stores:
        """The step before the start, for states that drift, as an angle does off nominal speed."""
        stores: Stores = {}
        for k, state in enumerate(self.states if self.device.emt else ()):
            mass, rate, step = (
                self.graph.signal(state.mass),
                self.leaf("rate", k),
                self.leaf("step"),
            )
            slow = abs(mass) > step * abs(self._frozen(k, k))
            stores["change", k] = self.graph.node(where(slow, ratio(step * rate, mass), 0.0))
            stores["last rate", k] = rate.node
        return stores

    def _observe(self) -> Stores:
        graph, signal, system = self.graph, self.graph.signal, self.system
        stores: Stores = {}
        for k, state in enumerate(self.states):
            x, rate = signal(state.leaf), signal(state.rate)
            if state.low >= 0:
                pressing = where(rate > 0, x >= signal(state.high), x <= signal(state.low))
                rate = where(pressing, 0.0, rate)
                # What the next step extrapolates from must not carry it off the limit.
                for key in (("change", k), ("last rate", k)) if self.device.emt else ():
                    stores[key] = graph.node(where(pressing, 0.0, self.leaf(*key)))
            stores["rate", k] = graph.node(rate)
        for k, source in enumerate(system.held):
            stores["before", k], stores["last", k] = self.leaf("last", k).node, source
        stores |= {("memory", k): memory.next for k, memory in enumerate(system.memories)}
        stores |= {("source", k): delay.source for k, delay in enumerate(system.delays)}
        stores |= {("seconds", k): delay.seconds for k, delay in enumerate(system.delays)}
        for k, command in enumerate(self.device.commands):
            stores["margin", k], stores["hold", k] = command.margin, command.seconds
        if self.device.turning is not None:
            stores["turning", 0] = self.device.turning[1]
            stores["turning", 1] = self.leaf("turning", 0).node
        stores |= {("nudge", k): rate for k, (*_, rate) in enumerate(self.device.nudges)}
        return stores
