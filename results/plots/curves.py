"""What a plot or a report of a run shows: which curves, thinned, in which panels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, listing, warn
from ..measures.cycles import is_coarse
from ..measures.measures import Formula, formulas
from ..store.run import Run
from ..store.units import PU_OF_PEAK, labelled
from .thinning import extremes, group_size, thin

_AT_ONCE = 64  # signals streamed together
_QUANTITIES = {"kV": "Voltage", "V": "Voltage", "kA": "Current", "A": "Current", "deg": "Angle"}
_QUANTITIES |= {"Hz": "Frequency", "Hz/s": "Rate of frequency", "rpm": "Speed", "s": "Time"}
_QUANTITIES |= {"kJ": "Energy", "MJ": "Energy", "ohm": "Impedance", "rad": "Angle"}
for _prefix in ("", "k", "M"):
    _QUANTITIES |= {f"{_prefix}W": "Power", f"{_prefix}var": "Reactive power"}
    _QUANTITIES |= {f"{_prefix}VA": "Apparent power"}
_WORDS = {  # how a quantity in per unit, or without a unit, begins
    r"v(?:[abcn]+|\d+|dc)?": "Voltage",
    r"i(?:[abcndq]+|\d+)?|current": "Current",
    r"efd|ifd": "Field",
    r"p[me]?": "Power",
    r"q": "Reactive power",
    r"psi|flux\w*": "Flux",
    r"soc": "State of charge",
}
_INSTANTANEOUS = re.compile(r".+\.[vi](?:[abcn]{1,2}|\d+)(?:_to|_across)?_(?:kv|ka|pu)")
_FUNCTIONS = {"thd": "Distortion", "unbalance": "Unbalance"}


@dataclass(frozen=True)
class Curve:
    name: str
    unit: str
    time: np.ndarray
    values: np.ndarray


def resolve(run: Run, item: str) -> Sequence[str | Formula]:
    """The signals that a name or pattern means, or else the formulas that it gives."""
    try:
        return run.select(item)
    except InputError:
        if not re.search(r"[(`]|\s[-+*/<>]|[-+*/<>][\w.]*\.\w|\.\w+[-+*/<>^]\d", item):
            raise
    return formulas(item)


def read_curves(
    run: Run, items: Sequence[str], from_s: float | None, to_s: float | None, points: int
) -> list[Curve]:
    """A curve of about `points` for each signal, pattern or formula. Signals are streamed."""
    rows = run._rows(from_s, to_s)
    first, last = run._span()
    start, end = max(first, -np.inf if from_s is None else from_s), np.inf if to_s is None else to_s
    if not rows or not start <= min(end, last):
        remedy = f"The run goes from {first:g} s to {last:g} s." if run.samples else "Repeat it."
        raise InputError("there are no samples to plot", remedy, run._place)
    curves: dict[str, Curve] = {}
    streamed: list[str] = []
    for item in items:
        found = resolve(run, item)
        for formula in (own for own in found if isinstance(own, Formula)):
            if formula.kind != "waveform":
                remedy = "Print it with tieline measure."
                raise InputError(f"{item} gives a {formula.kind}, not a waveform", remedy)
            wave = formula.on(run, from_s, to_s)
            name = formula.label
            unit = "pu" if wave.unit == PU_OF_PEAK else wave.unit  # one panel with its own wave
            curves[name] = Curve(name, unit, *thin(wave.time, wave.values, points))
        if names := [own for own in found if isinstance(own, str)]:
            curves |= dict.fromkeys(
                names, Curve("", "", np.zeros(0), np.zeros(0))
            )  # keeps the order
            streamed += names
    streamed = list(dict.fromkeys(streamed))
    warn_of_aliases(run, streamed)
    for at in range(0, len(streamed), _AT_ONCE):
        curves |= _streamed(run, streamed[at : at + _AT_ONCE], rows, points)
    return list(curves.values())


def warn_of_aliases(run: Run, names: Sequence[str]) -> None:
    waves = [name for name in names if _INSTANTANEOUS.fullmatch(name)]
    if waves and is_coarse(run.step_s or 0, run.frequency_hz):
        warn(
            f"a step of {run.step_s:.3g} s is too long to show the cycles of {listing(waves, 3)}."
            " Use RMS signals, or record at a shorter step."
        )


def _streamed(run: Run, names: list[str], rows: range, points: int) -> dict[str, Curve]:
    group = group_size(len(rows), points)
    pieces: list[list[np.ndarray]] = [[] for _ in names]
    for time, *columns in run._blocks(names, rows):
        for piece, values in zip(pieces, columns):
            kept = extremes(values, group)
            piece.append(np.array([time[kept], values[kept]]))
    return {n: Curve(n, run.units[n], *np.hstack(piece)) for n, piece in zip(names, pieces)}


def _quantity(curve: Curve) -> str:
    """What a curve shows, in a word or two: from its unit, or else from its first signal's name."""
    if curve.unit not in ("pu", ""):
        return _QUANTITIES.get(curve.unit, "")
    function, bracket, _ = curve.name.lower().partition("(")
    if bracket and function in _FUNCTIONS:
        return _FUNCTIONS[function]
    signal = re.search(r"(?:\.(\w+))?\.([a-z]\w*)(?![\w.])", curve.name.lower())
    if not signal or not curve.unit and (bracket or re.search(r"[-+*/<>]", curve.name)):
        return ""
    part, word = signal[1], signal[2].split("_")[0]
    known = next((text for start, text in _WORDS.items() if re.fullmatch(start, word)), "")
    if part and not curve.unit and known not in ("Flux", "State of charge"):
        return part.capitalize()  # the states of one control belong together
    return known or word.capitalize()


def panels(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    """Curves by the label of their panel: one per unit, and in pu one per quantity.

    A speed that moves by 0.001 pu would be a flat line beside a torque of 5 pu.
    """
    grouped: dict[str, list[Curve]] = {}
    for curve in curves:
        quantity = _quantity(curve)
        label = labelled(quantity, curve.unit) if quantity else labelled("Value", curve.unit)
        grouped.setdefault(label, []).append(curve)
    return grouped
