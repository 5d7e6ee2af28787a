"""A job as bytes for a worker. A user's models go as outlines and traced graphs, never as code."""

from __future__ import annotations

import io
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack
from types import FunctionType
from typing import Any

import numpy as np

from .... import __version__
from ....cases.case import Case
from ....cases.settings import FORMAT
from ....errors import InputError, TielineError, held_warnings
from ....models.core import tracing
from ....models.core.element import Element
from ....models.core.parameters import Parameters
from ..jobs import Job
from ..scenarios import Scenarios
from .circuit_tapes import Tape, Untraced, recording
from .stand_ins import PACKAGE, add_tapes, is_own, outline_of, stand_in

_EVERYWHERE = {PACKAGE, "numpy", "pydantic", "pydantic_core", "annotated_types"}
_EVERYWHERE |= {"typing_extensions", *sys.stdlib_module_names}


class Parcel:
    """Raises `Untraced` for a model that cannot be sent."""

    def __init__(self, job: Job) -> None:
        self.job, self.token = job, uuid.uuid4().hex
        self.classes: dict[type[Parameters], list[Parameters]] = {}  # the user's, with instances
        self._tapes: dict[type[Parameters], list[Tape]] = {}
        self.content = self._packed()

    def trace(self, indices: np.ndarray) -> None:
        """Set some scenarios up here, so that the parcel holds the graphs that they need."""
        held = held_warnings.set([])  # the worker will give them
        try:
            with ExitStack() as stack:
                for cls in self.classes:
                    if issubclass(cls, Element) and is_own(cls.circuit):
                        stack.enter_context(recording(cls, self._tapes.setdefault(cls, [])))
                for _ in self.job.engines(indices):
                    pass
        except TielineError:
            raise
        except Exception as error:
            raise Untraced(f"a circuit method ({error})") from error
        finally:
            held_warnings.reset(held)
        self.content = self._packed()

    def _packed(self) -> bytes:
        stream = io.BytesIO()
        stream.write(f"{__version__}\n".encode())
        packer = _Packer(stream, self)
        try:
            packer.dump(self.job)
            wanted = {k: own for k, own in tracing.traces.items() if _holds(k, self.classes)}
            packer.dump((wanted, self._tapes))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise Untraced(f"a part of it ({error})") from error
        return stream.getvalue()


def _holds(shape: Any, classes: Any) -> bool:
    if isinstance(shape, tuple):
        return any(_holds(part, classes) for part in shape)
    return isinstance(shape, type) and shape in classes


def _within(value: Any) -> Iterator[Parameters]:
    """The sets of parameters in a value, at any depth."""
    if isinstance(value, Parameters):
        yield value
        value = tuple(vars(value).values())
    for item in value if isinstance(value, tuple) else ():
        yield from _within(item)


class _Packer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, parcel: Parcel) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._parcel = parcel

    def reducer_override(self, thing: Any) -> Any:
        classes = self._parcel.classes
        if isinstance(thing, Case):
            # Members of a group share their classes, so one speaks for all.
            for own in filter(is_own, _within(tuple(g.members[0] for g in thing.groups))):
                classes.setdefault(type(own), []).append(own)
            tables = {key: table.to_table() for key, table in thing.tables.items()}
            return _case_of, (thing.header.to_table() | tables, dict(thing))
        if isinstance(thing, Scenarios) and hasattr(thing, "forms"):
            # Only here can the user's own validators run.
            forms = {k: (f, s) for k, (f, s) in thing.forms.items() if any(map(is_own, _within(f)))}
            return object.__new__, (type(thing),), vars(thing) | {"forms": forms}
        if isinstance(thing, tracing.Tracer):
            return object.__new__, (type(thing),), vars(thing) | {"derived": {}}
        if isinstance(thing, type) and issubclass(thing, Parameters) and is_own(thing):
            outline = outline_of(thing, classes.setdefault(thing, []), self._travels)
            return stand_in, (outline, self._parcel.token, list(classes).index(thing))
        is_code = isinstance(thing, type | FunctionType)
        if is_code and thing.__module__.partition(".")[0] not in _EVERYWHERE:
            raise pickle.PicklingError(f"{thing.__qualname__} is code")
        return NotImplemented

    def _travels(self, thing: Any) -> bool:
        try:
            _Packer(io.BytesIO(), self._parcel).dump(thing)
        except (pickle.PicklingError, AttributeError, TypeError):
            return False
        return True


def _case_of(rest: dict[str, Any], elements: dict[str, Element]) -> Case:
    data: dict[str, Any] = {}
    for name, element in elements.items():
        if element.kind == "event":
            data.setdefault("event", []).append({"name": name, **element.to_table()})
        else:
            data.setdefault(element.kind, {})[name] = element
    return Case(rest | data | {"format": FORMAT})


def unpacked(content: bytes) -> tuple[Job, dict[Any, list[Any]]]:
    """The job, and the traces to put in `tracing.traces`."""
    stream = io.BytesIO(content)
    if (version := stream.readline().decode().strip()) != __version__:
        cause = f"a worker has tieline {__version__}, and this machine has {version}"
        raise InputError(cause, "Install the same version on every machine.")
    unpickler = pickle.Unpickler(stream)
    job = unpickler.load()
    traces, tapes = unpickler.load()
    add_tapes(tapes)
    return job, traces
