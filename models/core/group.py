"""Elements of one shape, handled together: their numbers become arrays (members, scenarios)."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import chain, compress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...kernels.equations.graph import Mixed
from .element import Element
from .parameters import Parameters, PerScenario, Refers, Remark, annotations_of

Path = tuple[Any, ...]  # field names, tuple indices and dict keys, from the element down
T = TypeVar("T")
_FLOATS, _INTEGERS, _TUPLES = {float}, {int}, {tuple}


class Variants(NamedTuple):
    """The forms that one element takes across scenarios. All have the same shape."""

    elements: Sequence[Element]
    choice: np.ndarray  # an index into `elements` per scenario


class ScenariosDiffer(Exception):
    """The scenarios need different equations; those with equal `labels` can go together."""

    def __init__(self, labels: np.ndarray) -> None:
        self.labels = labels


class NameField(NamedTuple):
    """Stands, in a stacked or traced element, for a field that names a bus or an element."""

    path: Path


@cache
def marks(cls: type[Parameters]) -> dict[str, Refers | PerScenario | Remark]:
    """The fields that name something, or hold a truth value or text as data."""
    return {
        key: mark
        for key, info in cls.model_fields.items()
        for mark in (*info.metadata, *annotations_of(info.annotation))
        if isinstance(mark, Refers | PerScenario | Remark)
    }


@cache
def _layout(
    cls: type[Parameters], types: tuple[type, ...]
) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """For fields of these types: a label, those whose values are structure, and the nested ones."""
    marked, fields = marks(cls), dict(zip(cls.model_fields, types))
    plain = tuple(k for k, kind in fields.items() if kind in (str, int, bool) and k not in marked)
    flat = (str, int, bool, float, type(None))
    nested = tuple(key for key, kind in fields.items() if kind not in flat)
    return " ".join(kind.__name__ for kind in types), plain, nested


def shape_of(value: Any) -> Hashable:
    """What elements must share to be handled together."""
    kind: Any = type(value)
    if kind is float:
        return float
    if kind is tuple:
        types = set(map(type, value))
        if types == _FLOATS:
            return (float,) * len(value)
        if types == _TUPLES and set(map(type, chain.from_iterable(value))) == _FLOATS:
            return ("matrix", *map(len, value))
        return value if types == _INTEGERS else tuple(map(shape_of, value))
    if kind is dict:
        return (dict, *((key, shape_of(item)) for key, item in value.items()))
    if Parameters not in kind.__mro__:
        return value
    fields = value.__dict__
    label, plain, nested = _layout(kind, tuple(map(type, fields.values())))
    shape = [kind, label, *map(fields.__getitem__, plain)]
    for key in nested:
        shape.append(len(fields[key]) if key in marks(kind) else shape_of(fields[key]))
    return tuple(shape)


def at(value: Any, path: Path) -> Any:
    for step in path:
        value = value.__dict__[step] if isinstance(value, Parameters) else value[step]
    return value


def _column(elements: Sequence[Element], path: Path) -> list[Any]:
    column: list[Any] = list(elements)
    for step in path:  # the elements have one shape, so the first stands for all
        if column and isinstance(column[0], Parameters):
            column = [value.__dict__[step] for value in column]
        else:
            column = [value[step] for value in column]
    return column


def view(value: Any, number: Callable[[Path], Any], path: Path = (), mark: Any = None) -> Any:
    """A copy of `value` in which each number is `number(path)`, and each name a `NameField`."""
    if isinstance(value, Parameters):
        twin = object.__new__(type(value))
        marked = marks(type(value))
        fields = {k: view(v, number, (*path, k), marked.get(k)) for k, v in vars(value).items()}
        object.__setattr__(twin, "__dict__", fields)
        return twin
    if type(value) is tuple:
        return tuple(view(item, number, (*path, k), mark) for k, item in enumerate(value))
    if type(value) is dict:
        return {key: view(item, number, (*path, key)) for key, item in value.items()}
    if value is not None and isinstance(mark, Refers):
        return NameField(path)
    return number(path) if type(value) is float or isinstance(mark, PerScenario) else value


def name_fields(value: Any, path: Path = ()) -> Iterator[tuple[Path, str]]:
    """Each field that names something, with the kind that it must name."""
    if isinstance(value, Parameters):
        for key, item in value.__dict__.items():
            mark = marks(type(value)).get(key)
            if not isinstance(mark, Refers):
                yield from name_fields(item, (*path, key))
            elif type(item) is tuple:
                yield from (((*path, key, k), mark.kind) for k in range(len(item)))
            elif item is not None:
                yield (*path, key), mark.kind
    elif type(value) is tuple:
        for k, item in enumerate(value):
            yield from name_fields(item, (*path, k))


@dataclass(eq=False)
class Group:
    shape: Hashable
    names: list[str]
    members: list[Element]
    variants: Mapping[int, Variants] = field(default_factory=dict)  # by member
    targets: dict[Path, np.ndarray] = field(default_factory=dict)  # bus indices, by name field
    _numbers: dict[Path, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    def column(self, path: Path) -> list[Any]:
        """One field of every member."""
        return _column(self.members, path)

    def numbers(self, path: Path) -> np.ndarray:
        """One number of every member, shaped (members, 1) unless the scenarios vary it."""
        if path not in self._numbers:
            values = np.array(self.column(path), float)[:, None]
            for member, (elements, choice) in self.variants.items():
                options = np.array(_column(elements, path), float)
                if (options != values[member, 0]).any():
                    if values.shape[1] != len(choice):
                        values = np.repeat(values, len(choice), axis=1)
                    values[member] = options[choice]
            self._numbers[path] = values
        return self._numbers[path]

    @cached_property
    def stacked(self) -> Any:
        return view(self.members[0], self.numbers)

    def only(self, keep: np.ndarray) -> Group:
        """The members for which `keep` is true."""
        flags = keep.tolist()
        kept = enumerate(np.flatnonzero(keep).tolist() if self.variants else ())
        return Group(
            self.shape,
            list(compress(self.names, flags)),
            list(compress(self.members, flags)),
            {new: self.variants[k] for new, k in kept if k in self.variants},
            {path: buses[keep] for path, buses in self.targets.items()},
            {path: values[keep] for path, values in self._numbers.items()},
        )

    def varied(self, variants: Mapping[str, Variants]) -> Group:
        if not variants or variants.keys().isdisjoint(self.names):
            return self
        own = {k: variants[name] for k, name in enumerate(self.names) if name in variants}
        return Group(self.shape, self.names, self.members, own, self.targets)


def grouped(elements: Mapping[str, Element]) -> list[Group]:
    groups: dict[Hashable, Group] = {}
    seen: dict[int, Group] = {}  # equal elements may be one object
    for name, element in elements.items():
        if (group := seen.get(id(element))) is None:
            shape = shape_of(element)
            if (group := groups.get(shape)) is None:
                group = groups[shape] = Group(shape, [], [])
            seen[id(element)] = group
        group.names.append(name)
        group.members.append(element)
    return list(groups.values())


def piecewise(group: Any, work: Callable[[Any], T]) -> list[T]:
    """`work(group)`, on the fewest pieces of the group within which every choice agrees."""
    try:
        return [work(group)]
    except Mixed as mixed:
        labels = np.asarray(mixed.labels)
        differing = (labels != labels[:, :1]).any(axis=1)
        if differing.any():
            raise ScenariosDiffer(labels[differing.argmax()]) from None
        first = labels[:, 0] == labels[0, 0]
    return piecewise(group.only(first), work) + piecewise(group.only(~first), work)
