"""Turns a group's `steady` or `dynamics` into a graph, once for each shape of group.

Beside a `System`'s own leaves, the graph has ("parameter", *path), ("given", name, k, part) and
("input", port, quantity, channel, part). `part` is 0 for a real part and 1 for an imaginary one.
"""

from __future__ import annotations

import math
import traceback
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ...errors import InputError, TielineError, suggest
from ...kernels.equations.complex_signal import Complex
from ...kernels.equations.graph import Real
from ...kernels.equations.system import System
from ...kernels.sparse.sparse import Sparse
from .circuit import Circuit, Conditions
from .group import Group, Path, view
from .network import Form, Network
from .parameters import MODELS
from .wiring import POSITIVE

Channel = int | str  # a conductor, or one of the names below
_ROOT_3 = math.sqrt(3)

# How a channel is read from three conductors, and what driving it puts on each.
READING = {
    "alpha": (2 / 3, -1 / 3, -1 / 3),
    "beta": (0.0, 1 / _ROOT_3, -1 / _ROOT_3),
    "positive": tuple(np.conj(POSITIVE) / 3),
    "negative": tuple(np.array(POSITIVE) / 3),
}
DRIVING = {
    "zero": (1.0, 1.0, 1.0),
    "alpha": (1.0, -0.5, -0.5),
    "beta": (0.0, _ROOT_3 / 2, -_ROOT_3 / 2),
    "positive": POSITIVE,
    "negative": tuple(np.conj(POSITIVE)),
}


def weights(table: Mapping[str, Any], channel: Channel, size: int) -> np.ndarray:
    return np.eye(size)[channel] if isinstance(channel, int) else np.array(table[channel])


@dataclass(eq=False)
class Members:
    """Some members of a part, with their facts: what one graph is evaluated for."""

    part: Circuit
    group: Group
    index: np.ndarray  # within the part
    facts: Mapping[str, Any]

    @staticmethod
    def of(part: Circuit, **more: Any) -> Members:
        return Members(part, part.group, np.arange(len(part.group)), {**part.facts, **more})

    def __len__(self) -> int:
        return len(self.index)

    def only(self, keep: np.ndarray) -> Members:
        def cut(value: Any) -> Any:
            if isinstance(value, list):
                return [cut(item) for item in value]
            return value[keep] if np.ndim(value) == 2 and len(value) == len(keep) else value

        facts = {name: cut(value) for name, value in self.facts.items()}
        return Members(self.part, self.group.only(keep), self.index[keep], facts)

    def value(self, key: Any) -> Real:
        """The value of a parameter's or a fact's leaf."""
        if key[0] == "parameter":
            return self.group.numbers(key[1:])
        _, name, k, part = key
        fact = self.facts[name] if k is None else self.facts[name][k]
        return np.imag(fact) if part else np.real(fact) * 1.0

    def place(self, member: int = 0) -> str:
        return f"{self.group.members[0].kind}.{self.group.names[member]}"


def channel_form(
    network: Network, members: Members, port: str, quantity: str, channel: Channel
) -> Form:
    """One channel of a port, for each member."""
    whole = network.port_form(members.part, port, quantity)
    return channel_of(whole, network.port_size(members.part, port), members.index, channel)


def channel_of(form: Form, size: int, index: np.ndarray, channel: Channel) -> Form:
    """One channel of the members `index`, from a form with `size` rows per member."""
    factors = weights(READING, channel, size)
    used = np.flatnonzero(factors)
    rows = np.repeat(np.arange(len(index)), len(used))
    columns = (index[:, None] * size + used).ravel()
    values = np.tile(factors[used], len(index))[:, None]
    return form.mixed(Sparse((len(index), 0), rows, columns, values))


def _form_of(fact: Any) -> Hashable:
    return tuple(map(_form_of, fact)) if isinstance(fact, list) else np.iscomplexobj(fact)


class Tracer:
    """What `Law` and `Device` share. Once traced, it is the record of what the element said."""

    def __init__(
        self, conditions: Conditions, sizes: dict[str, int], facts: dict[str, Any]
    ) -> None:
        self.system = System()
        self.conditions, self.sizes, self._facts = conditions, sizes, facts
        self.balanced, self.option = conditions.balanced, conditions.option
        self.omega, self.base_mva = conditions.omega, conditions.base_mva
        self.derived: dict[Hashable, Any] = {}  # what solvers have compiled from it

    def has(self, name: str) -> bool:
        """Whether `circuit` made this port or published this fact."""
        return name in self.sizes or name in self._facts

    def given(self, name: str) -> Any:
        """A fact that `circuit` published or the power flow reported: real, complex or a list."""
        if name not in self._facts:
            raise InputError(f"there is no fact {name!r}", suggest(name, self._facts))
        form = self._facts[name]

        def leaf(k: int | None, is_complex: bool) -> Any:
            real = self.system.leaf("given", name, k, 0)
            return Complex(real, self.system.leaf("given", name, k, 1)) if is_complex else real

        return (
            [leaf(*item) for item in enumerate(form)] if type(form) is tuple else leaf(None, form)
        )

    def size(self, port: str) -> int:
        if port not in self.sizes:
            raise InputError(f"there is no port {port!r}", suggest(port, self.sizes))
        return self.sizes[port]

    def phasor(self, port: str, quantity: str, channel: Channel, kind: str = "input") -> Complex:
        return Complex(*(self.system.leaf(kind, port, quantity, channel, part) for part in (0, 1)))

    def close(self) -> None:
        """Finish the graph, after the element has spoken."""


T = TypeVar("T", bound=Tracer)
traces: dict[Hashable, list[Any]] = {}
_MOST_TRACES = 4096
_MISTAKES = (
    TypeError,
    ValueError,
    AttributeError,
    NameError,
    ArithmeticError,
    LookupError,
    RuntimeError,
)


def trace(
    kind: type[T],
    network: Network,
    members: Members,
    speak: Callable[[Any, T], None],
    changing: Collection[Path] = (),
) -> T:
    """Trace `speak(element, tracer)`. Parameters that are `changing` are never taken as zero."""
    part = members.part
    sizes = {port: network.port_size(part, port) for port in (*part.ports, *part.meters)}
    facts = {name: _form_of(fact) for name, fact in members.facts.items()}
    changing = frozenset(("parameter", *path) for path in changing)
    key = (kind, members.group.shape, network.conditions, *sizes.items(), *facts.items(), changing)
    if len(traces) > _MOST_TRACES:
        traces.clear()
    for earlier in traces.setdefault(key, []):
        if earlier.system.applies(members.value):
            return earlier
    tracer = kind(network.conditions, sizes, facts)
    system = tracer.system
    system.parameter_value, system.changing = members.value, changing
    element = view(members.group.members[0], lambda path: system.leaf("parameter", *path))
    try:
        with system.tracing():
            speak(element, tracer)
            tracer.close()
    except InputError as error:
        raise InputError(error.cause, error.remedy, error.place or members.place()) from None
    except _MISTAKES as error:
        raise _model_error(error, members.place()) from error
    traces[key].append(tracer)
    return tracer


def _model_error(error: Exception, place: str) -> TielineError:
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, NotImplementedError):
        cause = f"its model lacks the method {frames[-1].f_code.co_name}"
        return InputError(cause, "Write it: docs/own-models.md shows how.", place)
    libraries = (f"{__name__.partition('.')[0]}.kernels", "pydantic", "numpy")
    own = [frame for frame in frames if not frame.f_globals["__name__"].startswith(libraries)][-1]
    cause = f"its model failed with {type(error).__name__}: {error}"
    remedy = f"Mend it at {own.f_code.co_filename}, line {own.f_lineno}."
    if any(holder in str(error) for holder in ("_Feedback", "_Variable", "_Memory")):
        remedy += " Read a feedback, a state or a memory as its `.value`."
    if "ufunc" in str(error):
        remedy += " Use the functions of tieline.blocks, not NumPy's."
    if "NoneType" in str(error) and own.f_globals["__name__"].startswith(MODELS):
        remedy = "Check that each method of your model returns its output."
    return InputError(cause, remedy, place)
