"""The impedance seen from a bus, against frequency."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...cases.case import Case
from ...cases.loading import load
from ...errors import InputError
from ...limits import check_limit
from ...models.core.parameters import PHASES, letter
from ...models.core.wiring import POSITIVE
from ...table import write_table
from ...text import PathLike
from ..linear import Linear, bus_index, element_groups, network_of, nodes_on, solved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HIGHEST_ORDER, STEPS_PER_ORDER = 50, 10  # unless frequencies are given


class Resonance(NamedTuple):
    curve: str  # a key of `Scan.curves`
    kind: str  # "parallel" at a peak of |Z|, "series" in a dip
    frequency_hz: float
    z_ohm: float


@dataclass(eq=False, repr=False)
class Scan:
    """`z_ohm[k, i, j]` is the voltage on conductor i per ampere into j, at `frequency_hz[k]`.

    The entries of conductors that have no path to earth are infinite.
    """

    bus: str
    conductors: tuple[int, ...]
    frequency_hz: np.ndarray
    z_ohm: np.ndarray
    curves: dict[str, np.ndarray]  # "positive" and "zero" sequence, and each phase to earth: "a"

    def __repr__(self) -> str:
        return f"<Scan of bus {self.bus} at {len(self.frequency_hz)} frequencies>"

    @property
    def resonances(self) -> list[Resonance]:
        """The peaks and dips of the sequence impedances, or else of the phases', on the grid."""
        found, rising = [], np.argsort(self.frequency_hz)
        for name in [n for n in self.curves if n in ("positive", "zero")] or self.curves:
            size = abs(self.curves[name])[rising]
            before, here, after = size[:-2], size[1:-1], size[2:]
            for kind, sign in (("parallel", 1), ("series", -1)):
                turns = (sign * (here - before) > 1e-9 * here) & (sign * (here - after) >= 0)
                for k in np.flatnonzero(turns) + 1:
                    hertz = float(self.frequency_hz[rising[k]])
                    found.append(Resonance(name, kind, hertz, float(size[k])))
        return sorted(found, key=lambda resonance: resonance.frequency_hz)

    def write_csv(self, path: PathLike) -> None:
        """The columns are frequency_hz, row_node, column_node, r_ohm and x_ohm."""
        rows = (
            [hertz, row, column, z[i, j].real, z[i, j].imag]
            for hertz, z in zip(self.frequency_hz, self.z_ohm)
            for i, row in enumerate(self.conductors)
            for j, column in enumerate(self.conductors)
        )
        write_table(path, ["frequency_hz", "row_node", "column_node", "r_ohm", "x_ohm"], rows)

    def plot(self, *, out: PathLike | None = None, show: bool = False) -> Figure:
        """The magnitude and the angle of each curve."""
        from ...results.plots.style import deliver
        from .plots import draw_scan

        return deliver(lambda: draw_scan(self), out, show)


def frequency_range(
    nominal_hz: float,
    low: float | None = None,
    high: float | None = None,
    step: float | None = None,
) -> np.ndarray:
    """Frequencies from `low` to `high`, both included."""
    low = nominal_hz if low is None else low
    high = max(HIGHEST_ORDER * nominal_hz, low) if high is None else high
    step = nominal_hz / STEPS_PER_ORDER if step is None else step
    if not (0 < low <= high < np.inf and 0 < step < np.inf):
        cause = f"the scan would run from {low:g} to {high:g} Hz in steps of {step:g}"
        raise InputError(cause, "Give rising frequencies above zero, and a positive step.")
    check_limit("frequencies", (high - low) / step + 1)
    return low + step * np.arange(int((high - low) / step + 1e-9) + 1)


def _checked(frequencies_hz: Any) -> np.ndarray:
    if hasattr(frequencies_hz, "__len__"):
        check_limit("frequencies", len(frequencies_hz))
    try:
        listed = list(frequencies_hz) if isinstance(frequencies_hz, Iterable) else [frequencies_hz]
        hertz = np.array(listed, float)
    except (TypeError, ValueError):
        hertz = np.zeros(0)
    if hertz.ndim != 1 or not len(hertz) or not (np.isfinite(hertz) & (hertz > 0)).all():
        remedy = "Give numbers above zero, as in range(60, 3001, 10)."
        raise InputError("frequencies_hz is not a list of frequencies", remedy)
    return hertz


def scan(
    case: Case | PathLike | Mapping[str, Any],
    bus: str | int,
    frequencies_hz: Iterable[float] | None = None,
    *,
    loads: bool = True,
) -> Scan:
    """The impedance matrix seen from a bus; by default up to the 50th harmonic.

    Taps and capacitor steps are those of the power flow. Without `loads`, nothing but the
    network's own resistance damps a resonance.
    """
    case = load(case)
    index = bus_index(case, bus)
    nominal = case.frequency_hz
    hertz = frequency_range(nominal) if frequencies_hz is None else _checked(frequencies_hz)
    groups = [g for g in element_groups(case) if loads or g.members[0].kind != "load"]
    network = network_of(solved(case, allow_dead=True), "harmonic", groups)
    on_bus = nodes_on(network, index)
    if not on_bus:
        raise InputError(f"nothing is connected to bus {bus}", "Name another bus.")
    nodes = list(on_bus.values())
    units = np.zeros((network.size, len(nodes)))
    units[nodes, np.arange(len(nodes))] = 1.0
    z = np.empty((len(hertz), len(nodes), len(nodes)), complex)
    for k, linear in enumerate(Linear.at_orders(network, 2 * np.pi, hertz)):
        z[k] = linear.voltages(units)[nodes]
    floats = linear.unearthed[nodes] != 0

    curves = {}
    if tuple(on_bus)[:3] == PHASES:
        if len(set(linear.unearthed[nodes[:3]])) == 1:
            curves["positive"] = np.conj(POSITIVE) @ z[:, :3, :3] @ POSITIVE / 3
        if not floats[:3].any():
            curves["zero"] = z[:, :3, :3].sum(axis=(1, 2)) / 3
    for k, conductor in enumerate(on_bus):
        if not floats[k] and (conductor in PHASES or min(on_bus) not in PHASES):
            curves[letter(conductor)] = z[:, k, k].copy()
    if not curves and len(nodes) > 1 and len(set(linear.unearthed[nodes[:2]])) == 1:
        between = "".join(map(letter, list(on_bus)[:2]))
        curves[between] = z[:, 0, 0] + z[:, 1, 1] - z[:, 0, 1] - z[:, 1, 0]
    if not curves:
        raise InputError(f"no current can flow into bus {bus}", "Give it a path to earth.")
    z[:, floats], z[:, :, floats] = np.inf, np.inf
    return Scan(case.bus_names[index], tuple(on_bus), hertz, z, curves)
