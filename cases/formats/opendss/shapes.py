"""Curves: load shapes, temperature shapes, x-y curves and spectra.

Arrays are kept as written and parsed only if the answer depends on them.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ....text import read_bytes, read_text
from . import syntax
from .objects import DssObject

if TYPE_CHECKING:
    from .study import Study

Values = tuple[float, ...]
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_ODD = (1, 3, 5, 7, 9, 11, 13)
# OpenDSS's own spectra: orders, percentages and angles
SPECTRA: dict[str, tuple[Values, Values, Values]] = {
    "default": (_ODD, (100, 33, 20, 14, 11, 9, 7), (0,) * 7),
    "defaultload": (_ODD, (100, 1.5, 20, 14, 1, 9, 7), (0,) + (180,) * 6),
    "defaultgen": (_ODD, (100, 5, 3, 1.5, 1, 0.7, 0.5), (0,) * 7),
    "defaultvsource": ((1,), (100,), (0,)),
    "linear": ((1,), (100,), (0,)),
    "pwm6": (
        tuple(range(1, 26, 2)),
        (100, 4.4, 76.5, 62.7, 2.9, 24.8, 12.7, 0.5, 7.1, 8.4, 0.9, 4.4, 3.3),
        (-103, -5, 28, -180, -33, -59, 79, 36, -253, -124, 3, -30, 86),
    ),
    "dc6": (
        tuple(range(1, 20, 2)),
        (100, 1.2, 33.6, 1.6, 0.4, 8.7, 1.2, 0.3, 4.5, 1.3),
        (-75, 28, 156, 29, -91, 49, 54, 148, -57, -46),
    ),
}
DEFAULT_DAY = (
    *(0.677, 0.6256, 0.6087, 0.5833, 0.58028, 0.6025, 0.657, 0.7477, 0.832, 0.88, 0.94, 0.989),
    *(0.985, 0.98, 0.9898, 0.999, 1.0, 0.958, 0.936, 0.913, 0.876, 0.876, 0.828, 0.756),
)


class Arrays(DssObject):
    """An object whose arrays may stand in the script, in text files or in binary ones."""

    npts = 0

    def __init__(self, name: str, study: Study) -> None:
        super().__init__(name, study)
        self.arrays: dict[str, Callable[[], Values]] = {}

    def fill(self, **arrays: Values) -> None:
        for key, values in arrays.items():
            self.arrays[key] = partial(tuple, values)

    def array(self, key: str) -> Values:
        try:
            values = self.arrays[key]() if key in self.arrays else ()
        except ValueError as error:
            raise ValueError(f"{self}: {error}") from None
        return values[: self.npts or None] if self.npts >= 0 else values

    def keep(self, key: str, text: str) -> None:
        if not re.match(r"\w*file\s*=", syntax.bare(text)):
            self.arrays[key] = cache(lambda: syntax.numbers(text))
            return
        (form, name), *rest = syntax.parameters(syntax.bare(text))
        options = {option[:3]: value for option, value in rest}
        column = syntax.count(options.get("col", "1"), 100_000) - 1
        self._cite(key, form, name, column, 1, syntax.yes(options.get("hea", "no")))

    def keep_columns(self, form: str, name: str, *keys: str) -> None:
        for column, key in enumerate(keys):
            self._cite(key, form, name, column, len(keys), False)

    def _cite(self, key: str, form: str, name: str, column: int, width: int, header: bool) -> None:
        folder = self.study.folder

        def read() -> Values:
            path = self.study.file(name, folder)
            if form in _BINARY:
                content, item = read_bytes(path), np.dtype(_BINARY[form])
                values = np.frombuffer(content, item, len(content) // item.itemsize)[column::width]
                if not (abs(values) < syntax.LARGEST).all():
                    raise ValueError(f"{path} holds a number that is not finite\nMend the file.")
                return tuple(values.tolist())
            found = []
            for row, line in list(enumerate(read_text(path).split("\n"), 1))[header:]:
                if cells := line.replace(",", " ").split():
                    try:
                        found.append(syntax.number(cells[column] if column < len(cells) else ""))
                    except ValueError as error:
                        raise ValueError(f"{path}, line {row}: {error}") from None
            return tuple(found)

        self.arrays[key] = cache(read)


class Shape(Arrays):
    """Values at fixed intervals, or with `interval` = 0 at given hours. It repeats."""

    interval = 1.0

    def set_sinterval(self, text: str) -> None:
        self.interval = syntax.number(text) / 3600

    def set_minterval(self, text: str) -> None:
        self.interval = syntax.number(text) / 60

    def set_hour(self, text: str) -> None:
        self.keep("hour", text)

    def _columns(self, form: str, text: str, *keys: str) -> None:
        self.keep_columns(form, text, *(keys if self.interval else ("hour", *keys)))

    def set_csvfile(self, text: str) -> None:
        self._columns("file", text, "p")

    def set_sngfile(self, text: str) -> None:
        self._columns("sngfile", text, "p")

    def set_dblfile(self, text: str) -> None:
        self._columns("dblfile", text, "p")

    def at(self, hour: float, key: str = "p") -> float:
        values = self.array(key)
        if not values:
            raise ValueError(f"{self} has no values\nGive them.")
        if self.interval > 0:
            return values[(round(hour / self.interval) - 1) % len(values)]
        hours = self.array("hour")
        if len(hours) != len(values) or hours[-1] <= 0:
            raise ValueError(f"{self} lacks an hour for each value\nGive hour, or an interval.")
        hour -= math.floor(hour / hours[-1]) * hours[-1] * (hour > hours[-1])
        return float(np.interp(hour, hours, values))


class TemperatureShape(Shape):
    kind = "tshape"
    properties = (
        "npts interval temp hour mean stddev csvfile sngfile dblfile sinterval minterval action"
        " like"
    )

    def set_temp(self, text: str) -> None:
        self.keep("p", text)


class LoadShape(Shape):
    kind = "loadshape"
    properties = (
        "npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax"
        " qmax sinterval minterval pbase qbase pmult pqcsvfile memorymapping interpolation like"
    )

    useactual = False
    pbase = qbase = 0.0

    def set_mult(self, text: str) -> None:
        self.keep("p", text)

    set_pmult = set_mult

    def set_qmult(self, text: str) -> None:
        self.keep("q", text)

    def set_pqcsvfile(self, text: str) -> None:
        self._columns("file", text, "p", "q")

    def set_interpolation(self, text: str) -> None:
        if syntax.choice(text, ("avg", "edge")) == "edge":
            self.note("hours between a shape's points are interpolated, not held")

    def set_action(self, text: str) -> None:
        """Normalise. The other actions save files, and are skipped."""
        if not syntax.bare(text).startswith("n"):
            return
        self.useactual = False
        for key, base in (("p", self.pbase), ("q", self.qbase)):
            if key in self.arrays:
                self.arrays[key] = _normalised(self.arrays[key], base, self.npts or None)

    def peak(self) -> complex:
        """The largest P, and the Q that goes with it."""
        p, q = self.array("p") or (1.0,), self.array("q")
        index = int(np.argmax(np.abs(p)))
        return complex(p[index], q[index] if index < len(q) else 0.0)

    def factors(self, hour: float) -> complex:
        """The multipliers of P and Q, or with `useactual` their values."""
        p = self.at(hour)
        return complex(p, self.at(hour, "q") if "q" in self.arrays else p * (not self.useactual))


def _normalised(
    source: Callable[[], Values], base: float, count: int | None
) -> Callable[[], Values]:
    @cache
    def read() -> Values:
        values = source()[:count]
        scale = base if base > 0 else max(map(abs, values), default=0.0) or 1.0
        return tuple(value / scale for value in values)

    return read


class XYCurve(Arrays):
    kind = "xycurve"
    properties = (
        "npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like"
    )

    def set_points(self, text: str) -> None:
        values = syntax.numbers(text)
        self.fill(x=values[0::2], y=values[1::2])

    def set_xarray(self, text: str) -> None:
        self.keep("x", text)

    def set_yarray(self, text: str) -> None:
        self.keep("y", text)

    def set_csvfile(self, text: str) -> None:
        self.keep_columns("file", text, "x", "y")

    def set_sngfile(self, text: str) -> None:
        self.keep_columns("sngfile", text, "x", "y")

    def set_dblfile(self, text: str) -> None:
        self.keep_columns("dblfile", text, "x", "y")

    def at(self, x: float) -> float:
        """Linear between the points, and beyond the ends."""
        xs, ys = self.array("x"), self.array("y")
        if not xs or len(xs) != len(ys):
            raise ValueError(f"{self} lacks a y for each x\nGive both arrays.")
        k = min(max(int(np.searchsorted(xs, x)), 1), len(xs) - 1)
        if xs[k] == xs[k - 1]:
            return ys[k]
        return ys[k - 1] + (ys[k] - ys[k - 1]) * (x - xs[k - 1]) / (xs[k] - xs[k - 1])


class Spectrum(Arrays):
    kind = "spectrum"
    properties = "numharm harmonic %mag angle csvfile like"

    def set_numharm(self, text: str) -> None:
        self.npts = syntax.integer(text)

    def set_harmonic(self, text: str) -> None:
        self.keep("orders", text)

    def set_pct_mag(self, text: str) -> None:
        self.keep("percent", text)

    def set_angle(self, text: str) -> None:
        self.keep("angle_deg", text)

    def set_csvfile(self, text: str) -> None:
        self.keep_columns("file", text, "orders", "percent", "angle_deg")

    def table(self) -> dict[str, Any]:
        keys = ("orders", "percent", "angle_deg")
        return {key: list(map(float, self.array(key))) for key in keys if key in self.arrays}
