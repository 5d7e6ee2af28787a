"""What a model declares while it is traced: states, set-points, memories, delays and limits.

A state obeys `mass * dx/dt = rate`. A mass of zero makes it algebraic. A leaf's key starts with
its kind, for example ("state", 3) or ("parameter", "exciter", "ka").
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...errors import InputError
from .graph import ZERO, Graph, Real, Signal, clip, holds

FIXED_KINDS = ("parameter", "given")  # leaves that are known before the start is solved

_tracing: ContextVar[System] = ContextVar("system")


@dataclass
class State:
    name: str
    leaf: int
    mass: int = ZERO
    rate: int = -1
    guess: int = ZERO
    steady: int = -1  # what vanishes at the start; -1 if the state simply starts at its guess
    low: int = -1
    high: int = -1


@dataclass
class Memory:
    leaf: int
    start: int
    next: int = -1
    label: str = ""  # see `blocks.labelled_memory`


@dataclass
class Delay:
    leaf: int
    source: int
    seconds: int
    past: int  # the source before the start, as a function of the leaf ("past",)
    longest: float = 0.0  # s, where `seconds` moves during the run


@dataclass
class Limit:
    name: str
    value: int
    low: int
    high: int


@dataclass
class Guard:
    """An `if` on parameters, or with `of_zero` an `is_zero`, and its outcome."""

    node: int
    of_zero: bool
    outcome: bool = False


def _outcome(guard: Guard, values: Real) -> bool:
    nonzero = np.count_nonzero(values)
    if nonzero in (0, np.size(values)):
        return bool(nonzero) != guard.of_zero
    # A zero that only some members have is left to the equations, so the group stays whole.
    return holds(~values.any(axis=0, keepdims=True) if guard.of_zero else values != 0)


@dataclass
class System:
    parameter_value: Callable[[Any], Real] | None = None
    graph: Graph = field(default_factory=Graph)
    states: list[State] = field(default_factory=list)
    setpoints: list[State] = field(default_factory=list)
    memories: list[Memory] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    held: list[int] = field(default_factory=list)  # the source of each leaf ("held", k)
    conditions: list[int] = field(default_factory=list)  # what else vanishes at the start
    signals: dict[str, int] = field(default_factory=dict)
    guards: list[Guard] = field(default_factory=list)
    changing: frozenset[Any] = frozenset()  # parameters that events change
    loops: dict[int, int] = field(default_factory=dict)
    scope: str = ""
    added: set[tuple[str, int]] = field(default_factory=set)  # see `additions`

    @staticmethod
    def current() -> System:
        try:
            return _tracing.get()
        except LookupError:
            raise InputError(
                "a block was used outside a model's equations",
                "Call blocks from the methods of a model class.",
            ) from None

    @contextmanager
    def tracing(self) -> Iterator[None]:
        token = _tracing.set(self)
        self.graph.decide, self.graph.vanishes = self._decide, self._vanishes
        try:
            yield
        finally:
            _tracing.reset(token)
            self.graph.decide = self.graph.vanishes = self.parameter_value = None

    @contextmanager
    def within(self, part: str) -> Iterator[None]:
        """Prefix the names declared inside with `part.`."""
        outer, self.scope = self.scope, f"{self.scope}{part}."
        try:
            yield
        finally:
            self.scope = outer

    @contextmanager
    def additions(self) -> Iterator[None]:
        """For states, memories and delays that a saved state may lack. They come last."""
        kinds: dict[str, list[Any]] = {"state": self.states, "memory": self.memories}
        kinds["delayed"] = self.delays
        counts = {kind: len(own) for kind, own in kinds.items()}
        yield
        self.added |= {(kind, k) for kind in kinds for k in range(counts[kind], len(kinds[kind]))}

    def leaf(self, *key: Any) -> Signal:
        return Signal(self.graph, self.graph.leaf(key))

    def name(self, name: str | None, value: Real) -> str:
        if name:
            self.signals[self.scope + name] = self.graph.node(value)
        unnamed = sum(state.name.startswith(f"{self.scope}state ") for state in self.states)
        return self.scope + (name or f"state {unnamed + 1}")

    def label(self, state: State) -> str:
        """A state's name; or, if it has none, that of a signal that shows it alone."""
        for name, node in () if state.name in self.signals else self.signals.items():
            if self.graph.support([node]) == [state.leaf]:
                return name
        return state.name

    def limited(self, name: str, value: Real, low: Real, high: Real) -> tuple[Real, Real, Real]:
        """The clipped value and its bounds, which give way if the start lies outside them."""
        k = len(self.limits)
        self.limits.append(Limit(name, *map(self.graph.node, (value, low, high))))
        low, high = low - self.leaf("below", k), high + self.leaf("above", k)
        return clip(value, low, high), low, high

    def _keys(self, node: int) -> list[Any]:
        return [self.graph.leaves[leaf] for leaf in self.graph.support([node])]

    def _decide(self, condition: int) -> bool:
        if any(key[0] not in FIXED_KINDS for key in self._keys(condition)):
            raise InputError(
                "`if`, `and`, `or`, `min` or `max` was used on a quantity that changes in time",
                "Use where(condition, a, b), &, |, minimum and maximum.",
            )
        return self._guard(Guard(condition, of_zero=False))

    def _vanishes(self, node: int) -> bool:
        fixed = all(k[0] in FIXED_KINDS and k not in self.changing for k in self._keys(node))
        return fixed and self._guard(Guard(node, of_zero=True))

    def _guard(self, guard: Guard) -> bool:
        assert self.parameter_value is not None
        guard.outcome = _outcome(guard, self.graph.evaluate([guard.node], self.parameter_value)[0])
        if guard not in self.guards:
            self.guards.append(guard)
        return guard.outcome

    def applies(self, parameter_value: Callable[[Any], Real]) -> bool:
        """Whether tracing with other parameters would give this same graph."""
        values = self.graph.evaluate([guard.node for guard in self.guards], parameter_value)
        return all(_outcome(g, value) == g.outcome for g, value in zip(self.guards, values))

    def close_loops(self, others: list[int]) -> list[int]:
        """Put each fed-back signal in its place. Returns `others`, rewritten likewise.

        A loop that passes through no state gets an algebraic state of its own.
        """
        for record in self.states:
            if record.rate < 0:
                raise InputError(f"{record.name} has no rate", "Call its .obeys(rate).")
        graph, closed = self.graph, dict[int, int]()
        for leaf, value in self.loops.items():
            if value < 0:
                raise InputError("a feedback() was never closed", "Call its .close(signal).")
            (value,) = graph.substitute([value], closed)
            if leaf in graph.support([value]):
                unknown = self.leaf("state", len(self.states))
                (value,) = graph.substitute([value], {leaf: unknown.node})
                rate = graph.node(graph.signal(value) - unknown)
                name = f"algebraic loop {len(self.states) + 1}"
                self.states.append(State(name, unknown.node, rate=rate, steady=rate))
                value = unknown.node
            closed = dict(zip(closed, graph.substitute(closed.values(), {leaf: value})))
            closed[leaf] = value
        return self._rewrite(others, closed) if closed else others

    def _rewrite(self, others: list[int], replace: dict[int, int]) -> list[int]:
        records = [*self.states, *self.setpoints, *self.memories, *self.delays, *self.limits]
        lists = [self.held, self.conditions, others]
        roots = [v for record in records for v in vars(record).values() if isinstance(v, int)]
        roots += [*self.signals.values(), *(node for nodes in lists for node in nodes)]
        moved = dict(zip(roots, self.graph.substitute(roots, replace)))
        for holder in (*map(vars, records), self.signals):
            holder.update({k: moved[v] for k, v in holder.items() if isinstance(v, int)})
        for nodes in lists:
            nodes[:] = [moved[node] for node in nodes]
        return others
