"""Measures: expressions over signals, checked once and then evaluated on arrays."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError, suggest
from ...expression import (
    COMPARISONS,
    Binary,
    Call,
    Name,
    Node,
    Number,
    check_size,
    error_at,
    names,
    parse,
)
from ..store.units import PU_OF_PEAK, is_per_unit_of_peak, product_unit, unit_of
from .functions import FUNCTIONS, Function, Kind
from .phase_groups import PHASES, expand
from .waveform import Waveform, aligned

if TYPE_CHECKING:
    from ..store.run import Run

WINDOW = ("from_s", "to_s")

_TESTS = [np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal]
_LOGIC: dict[str, Callable[..., Any]] = {
    **dict(zip(COMPARISONS, _TESTS)),
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not},
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_POINTWISE = {"abs": np.abs, "sqrt": np.sqrt}
_EXTREMES = {"max": np.maximum, "min": np.minimum}  # of several arguments
_POSITIVE = (
    "cycles",
    "frequency_hz",
    "window_s",
    "band",
    "order",
    "max_order",
    "nominal",
    "max_hz",
)
_HIGHEST_ORDER = 1000


@dataclass(frozen=True)
class _Samples:
    """What a formula is evaluated on. `window` is that of every function that has none."""

    time: np.ndarray
    values: Mapping[str, np.ndarray]
    nominal_hz: float
    window: tuple[float | None, float | None] = (None, None)


@dataclass(frozen=True)
class _Term:
    """A checked part of a formula.

    `of_peak` marks a wave in per unit of its rated peak. `rated_rms` is what such a wave's RMS
    value is on a healthy system, where that is known: it is not for a sum or a difference.
    """

    kind: Kind
    unit: str
    evaluate: Callable[[_Samples], Any]
    constant: bool = False
    of_peak: bool = False
    rated_rms: float | None = None


class Formula:
    """An expression that gives a value, a waveform or a table; `kind` says which.

    Attributes:
        signals: the names that it needs, spelt as they were written.
        unit: that of the result, or "".
        label: the text, and the phase if it is one of the three that the text gives.
    """

    def __init__(self, text: str, phase: str | None = None) -> None:
        self.text, self.phase = text, phase
        self.label = f"{text}, phase {phase}" if phase else text
        self._place = f"measure {text if len(text) < 80 else text[:77] + '...'}"
        trees = expand(parse(text, "measure"))
        if trees[1:] and phase is None:
            remedy = "Put it in max(), min() or peak(), or name one phase."
            raise InputError("this gives a result for each of three phases", remedy, self._place)
        self._tree = check_size(trees[PHASES.index(phase or "a")], "measure")
        self.signals = [name for name in names(self._tree) if name.lower() != "time"]
        self._unit_of: Callable[[str], str] = unit_of
        self._root = self._term(self._tree)
        self.kind, self.unit = self._root.kind, self._root.unit

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return type(self), (self.text, self.phase) if self.phase else (self.text,)

    def bind(self, run: "Run") -> None:
        """Check the signals against a run, and take its units, since a recording names its own."""
        self._unit_of = lambda name: run.units[run._name(name)]
        self._root = self._term(self._tree)
        self.unit = self._root.unit

    def on(self, run: "Run", from_s: float | None = None, to_s: float | None = None) -> Any:
        """The result for one run: a float, a `Waveform` or a dict."""
        self.bind(run)
        if not run.samples:
            raise InputError("there are no samples to measure", "Repeat the run.", run._place)
        values = {name: run[name] for name in self.signals}
        result = self._evaluate(_Samples(run.time, values, run.frequency_hz, (from_s, to_s)))
        if isinstance(result, Waveform):
            return result.between(from_s, to_s)
        return float(result) if self.kind == "value" else result

    def _evaluate(self, samples: _Samples) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._root.evaluate(samples)
        except InputError as error:
            raise InputError(error.cause, error.remedy, error.place or self._place) from None

    def _fail(self, node: Node, cause: str, remedy: str) -> InputError:
        return error_at(self.text, node.column, cause, remedy, "measure")

    def _term(self, node: Node) -> _Term:
        if isinstance(node, Number):
            return _Term("value", "", lambda _: node.value, constant=True)
        if isinstance(node, Name):
            is_time = node.name.lower() == "time"
            unit = "s" if is_time else self._unit_of(node.name)

            def read(s: _Samples) -> Waveform:
                return Waveform(
                    s.time, s.time if is_time else s.values[node.name], unit, s.nominal_hz
                )

            if unit == "pu" and is_per_unit_of_peak(node.name):
                return _Term("waveform", unit, read, of_peak=True, rated_rms=math.sqrt(0.5))
            return _Term("waveform", unit, read)
        if isinstance(node, Call):
            return self._call(node)
        if isinstance(node, Binary):
            terms = [self._operand(node.left), self._operand(node.right)]
            if node.operator in _LOGIC:
                return _pointwise(_truth(_LOGIC[node.operator]), terms, "")
            return _pointwise(_ARITHMETIC[node.operator], terms, _combined(node.operator, *terms))
        term = self._operand(node.operand)
        if node.operator == "not":
            return _pointwise(_truth(np.logical_not), [term], "")
        return _selection(np.negative, [term], term.unit)

    def _operand(self, node: Node) -> _Term:
        term = self._term(node)
        if term.kind == "table":
            raise self._fail(node, "a table cannot be part of a measure", "Ask for it alone.")
        return term

    def _call(self, node: Call) -> _Term:
        name = node.function
        if name not in FUNCTIONS and name not in _POINTWISE:
            remedy = suggest(name, [*FUNCTIONS, *_POINTWISE])
            raise self._fail(node, f"there is no function {name}", remedy)
        terms = [self._operand(argument) for argument in node.arguments]
        if name in _POINTWISE:
            if len(terms) != 1 or node.keywords:
                raise self._fail(node, f"{name} takes one argument", f"Write {name}(x).")
            if name == "abs":
                return _selection(np.abs, terms, terms[0].unit)
            return _pointwise(_POINTWISE[name], terms, "")
        if name in _EXTREMES and len(terms) > 1 and not node.keywords:
            unit = next((term.unit for term in terms if term.unit), "")
            return _selection(
                lambda *v: _EXTREMES[name].reduce(np.broadcast_arrays(*v)), terms, unit
            )
        function = FUNCTIONS[name]
        count = next((k for k, term in enumerate(terms) if term.kind != "waveform"), len(terms))
        signals, options = terms[:count], dict(zip(function.required, terms[count:]))
        usage = f"Write {function.usage(name)}, with signals or waveforms, not single values."
        if optional := [key for key in function.options if key not in function.required]:
            usage += f" Options go by name: {', '.join(f'{key}=' for key in optional)}."
        if count not in function.counts or len(terms) > count + len(function.required):
            raise self._fail(node, f"these arguments do not suit {name}", usage)
        for key, value in node.keywords:
            if key not in function.options and key not in WINDOW:
                remedy = suggest(key, [*function.options, *WINDOW])
                raise self._fail(node, f"{name} has no option {key}", remedy)
            if key in options:
                raise self._fail(node, f"{key} is given twice", "Keep one of them.")
            options[key] = self._operand(value)
        for key in function.required:
            if key not in options:
                raise self._fail(node, f"{name} needs its {key}", usage)
        for key, option in options.items():
            if option.kind != "value" or function.gives == "waveform" and not option.constant:
                raise self._fail(node, f"{key} must be a number", f"Write it as in {key}=2.")
            if option.constant:
                with np.errstate(all="ignore"):
                    number = float(option.evaluate(_Samples(np.zeros(1), {}, 0.0)))
                if problem := _option_problem(function, key, number):
                    raise self._fail(node, f"{key} = {number:g} is not valid", problem)
        unit = function.unit([signal.unit for signal in signals])
        of_peak, rated = all(signal.of_peak for signal in signals), _rated_rms(signals)
        if function.rms and of_peak:
            unit = PU_OF_PEAK
        if "nominal" in function.options and signals[0].unit == PU_OF_PEAK and rated:
            options.setdefault("nominal", _Term("value", "", lambda _: rated, constant=True))
        evaluate = partial(_apply, function, signals, options, unit)
        return _Term(function.gives, unit, evaluate, rated_rms=rated if function.rms else None)


def formulas(text: str) -> list[Formula]:
    """The formula of a text, or one for each phase where it gives a three-phase group."""
    if len(expand(parse(text, "measure"))) == 1:
        return [Formula(text)]
    return [Formula(text, phase) for phase in PHASES]


class Measure(Formula):
    """A formula that gives one value per scenario, as a sweep needs.

    Making one checks its text. Then record `signals`, and call `evaluate`. For a window of time,
    write `peak(G1.torque_pu, from_s=0.1, to_s=0.2)`.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        if self.kind != "value":
            remedy = f"Reduce it with peak(), max(), min(), final() or mean(), as in peak({text})."
            if self.kind == "table":
                remedy = "Choose a function that gives one value; tieline measure lists them."
            raise InputError(f"this gives a {self.kind}, not one value", remedy, self._place)

    def evaluate(
        self, time: np.ndarray, values: Mapping[str, np.ndarray], frequency_hz: float
    ) -> np.ndarray:
        """The measure of each scenario, in a new array.

        `values` has an array for each of `signals`, with time on its last axis and scenarios on
        any before it; views with any strides will do. `frequency_hz` is the nominal frequency.
        """
        result = self._evaluate(_Samples(np.asarray(time), values, frequency_hz))
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in values.values()))
        return np.broadcast_to(result, shape).astype(float)


def _option_problem(function: Function, key: str, number: float) -> str:
    if not math.isfinite(number):
        return "It must be finite."
    if key in _POSITIVE and number <= 0:
        return "It must be above zero."
    if _is_whole(function, key) and number != int(number):
        return "It must be a whole number."
    if key.endswith("order") and number > _HIGHEST_ORDER:
        return f"The highest order is {_HIGHEST_ORDER}."
    return ""


def _is_whole(function: Function, key: str) -> bool:
    return key in function.options and function.options[key].annotation in (int, int | None)


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A condition as 1 or 0, and NaN where an operand is."""
    return lambda *operands: np.where(np.isnan(sum(operands)), np.nan, test(*operands))


def _combined(operator: str, left: _Term, right: _Term) -> str:
    """The unit of an arithmetic result. A bare factor may convert the unit, so it leaves none."""
    if operator in "+-":
        units = {left.unit, right.unit} - {""}
        return units.pop() if len(units) == 1 else ""
    if operator == "*":
        return product_unit(left.unit, right.unit)
    if operator == "/" and left.unit and right.unit:
        return "pu" if left.unit == right.unit else f"{left.unit}/{right.unit}"
    return ""


def _pointwise(operation: Callable[..., Any], terms: list[_Term], unit: str) -> _Term:
    def evaluate(samples: _Samples) -> Any:
        operands = [term.evaluate(samples) for term in terms]
        waves = [operand for operand in operands if isinstance(operand, Waveform)]
        if not waves:
            return operation(*operands)
        waves = aligned(*waves)
        each = iter(waves)
        arrays = [
            next(each).values if isinstance(operand, Waveform) else np.asarray(operand)[..., None]
            for operand in operands
        ]
        return replace(waves[0], values=operation(*arrays), unit=unit)

    kind: Kind = "waveform" if any(term.kind == "waveform" for term in terms) else "value"
    of_peak = unit == "pu" and all(term.of_peak or term.constant for term in terms)
    return _Term(kind, unit, evaluate, all(term.constant for term in terms), of_peak)


def _rated_rms(terms: list[_Term]) -> float | None:
    values = {term.rated_rms for term in terms if not term.constant}
    return values.pop() if len(values) == 1 else None


def _selection(operation: Callable[..., Any], terms: list[_Term], unit: str) -> _Term:
    """A pointwise operation that gives one of its operands, but for the sign."""
    return replace(_pointwise(operation, terms, unit), rated_rms=_rated_rms(terms))


def _apply(
    function: Function,
    signals: list[_Term],
    options: dict[str, _Term],
    unit: str,
    samples: _Samples,
) -> Any:
    waves = aligned(*(signal.evaluate(samples) for signal in signals))
    numbers = {key: np.asarray(option.evaluate(samples)) for key, option in options.items()}
    shape = np.broadcast_shapes(
        *(wave.values.shape[:-1] for wave in waves), *(n.shape for n in numbers.values())
    )
    waves = [w.like(np.broadcast_to(w.values, (*shape, len(w.time)))) for w in waves]

    def once(waves: list[Waveform], numbers: dict[str, np.ndarray]) -> Any:
        for key, number in numbers.items():
            if problem := _option_problem(function, key, float(number)):
                if function.gives == "value":
                    return np.nan  # such as a window that starts at a crossing that never came
                raise InputError(f"{key} = {number:g} is not valid", problem)
        given: dict[str, Any] = {
            key: int(n) if _is_whole(function, key) else float(n) for key, n in numbers.items()
        }
        if function.gives == "waveform":
            window = [given.pop(key, None) for key in WINDOW]
            return replace(function.compute(*waves, **given), unit=unit).between(*window)
        window = [given.pop(key, default) for key, default in zip(WINDOW, samples.window)]
        if function.crop:
            return function.compute(*(function.crop(wave, *window) for wave in waves), **given)
        given |= {key: end for key, end in zip(WINDOW, window) if key in function.options}
        return function.compute(*waves, **given)

    if not shape or not (function.singly or any(n.ndim for n in numbers.values())):
        return once(waves, numbers)
    result = np.full(shape, np.nan)
    for at in np.ndindex(shape):
        if all(np.isfinite(wave.values[at]).any() for wave in waves):
            own = {key: np.broadcast_to(number, shape)[at] for key, number in numbers.items()}
            try:
                result[at] = once([wave.like(wave.values[at]) for wave in waves], own)
            except InputError:
                # What spoils one scenario must not stop the others; a fault of all of them does.
                if not any(n.ndim for n in numbers.values()) and all(
                    np.isfinite(wave.values[at]).all() for wave in waves
                ):
                    raise
    return result
