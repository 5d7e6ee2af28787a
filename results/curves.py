"""What a plot or a report of a run shows: which curves, thinned, in which panels."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .measures import Formula
from .run import Run
from .thinning import extremes, group_size, thin
from .units import labelled

_FEW = 12  # so many signals are shown whole when none is named
_HEADLINES = ["torque_pu", "current_pu", "speed_pu", "v_pu", "frequency_hz", "p_mw"]
_AT_ONCE = 64  # signals streamed together
_QUANTITIES = {"kV": "Voltage", "V": "Voltage", "kA": "Current", "A": "Current", "deg": "Angle"}
_QUANTITIES |= {"Hz": "Frequency", "MW": "Power", "Mvar": "Reactive power"}
_PER_UNIT = {"v": "Voltage", "i": "Current", "torque": "Torque", "speed": "Speed"}
_PER_UNIT |= {"current": "Current", "efd": "Field", "ifd": "Field", "pm": "Power", "pe": "Power"}


@dataclass(frozen=True)
class Curve:
    name: str
    unit: str
    time: np.ndarray
    values: np.ndarray


def overview(run: Run, few: int = _FEW) -> list[str]:
    """The signals to show when none is named: all if they are few, else the telling ones."""
    if len(run.signals) <= few:
        return run.signals
    chosen = []
    for quantity in _HEADLINES:
        chosen += [name for name in run.signals if name.lower().endswith(f".{quantity}")][:few]
    return chosen or ([name for name in run.signals if run.units[name]] or run.signals)[:few]


def resolve(run: Run, item: str) -> list[str] | Formula:
    """The signals that a name or pattern means, or else the formula that it is."""
    try:
        return run.select(item)
    except InputError:
        if not re.search(r"[(`]|\s[-+*/<>]|[-+*/<>][\w.]*\.\w|\.\w+[-+*/<>^]\d", item):
            raise
    return Formula(item)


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
    for item in items:
        found = resolve(run, item)
        if isinstance(found, Formula):
            if found.kind != "waveform":
                remedy = "Print it with tieline measure."
                raise InputError(f"{item} gives a {found.kind}, not a waveform", remedy)
            wave = found.on(run, from_s, to_s)
            curves[item] = Curve(item, wave.unit, *thin(wave.time, wave.values, points))
        else:
            for at in range(0, len(found), _AT_ONCE):
                curves |= _streamed(run, found[at : at + _AT_ONCE], rows, points)
    return list(curves.values())


def _streamed(run: Run, names: list[str], rows: range, points: int) -> dict[str, Curve]:
    group = group_size(len(rows), points)
    pieces: list[list[np.ndarray]] = [[] for _ in names]
    for time, *columns in run._blocks(names, rows):
        for piece, values in zip(pieces, columns):
            kept = extremes(values, group)
            piece.append(np.array([time[kept], values[kept]]))
    return {n: Curve(n, run.units[n], *np.hstack(piece)) for n, piece in zip(names, pieces)}


def _quantity(curve: Curve) -> str:
    if curve.unit != "pu":
        return _QUANTITIES.get(curve.unit, "")
    match = re.fullmatch(r"[^()]*\.(?:([vi])[abcn0-9]*|([a-z]+))(_rms|_to)*_pu", curve.name.lower())
    return _PER_UNIT.get(match[1] or match[2], "") if match else ""


def panels(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    """Curves by the label of their panel: one per unit, and in pu one per quantity.

    A speed that moves by 0.001 pu would be a flat line beside a torque of 5 pu.
    """
    grouped: dict[str, list[Curve]] = {}
    for curve in curves:
        quantity = _quantity(curve)
        label = labelled(quantity, curve.unit) if quantity else curve.unit or "no unit"
        grouped.setdefault(label, []).append(curve)
    return grouped
