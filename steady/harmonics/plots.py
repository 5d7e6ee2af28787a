"""Drawings of a harmonic flow and of a frequency scan."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from ...models.core.parameters import PHASES, letter
from ...results.plots.style import DASHES, PALETTE, draw_limit, legend, new_figure

if TYPE_CHECKING:
    from .flow import HarmonicFlow
    from .scan import Scan

THD_GUIDE_PCT = 5.0  # IEEE 519, from 1 to 69 kV
_MOST_BUSES, _MOST_LABELS = 36, 4


def draw_harmonics(flow: HarmonicFlow, bus: str, across: np.ndarray) -> Figure:
    """`across` is the bus's phase voltages (3, orders)."""
    title = f"Harmonic flow: {flow.case.title}" if flow.case.title else "Harmonic flow"
    figure, (by_bus, spectrum, wave) = new_figure(3, title=title, size=(9, 8), sharex=False)
    thd = flow.thd_pct
    worst = set(sorted(thd, key=lambda name: -max(thd[name].values()))[:_MOST_BUSES])
    shown = [name for name in thd if name in worst]
    percent, orders = flow.spectrum_pct(bus), flow.orders[1:]
    width = 0.27 * np.diff(np.sort(flow.orders)).min()
    cycles = np.linspace(0, 1, 1001)
    for k, phase in enumerate(PHASES):
        style: dict[str, Any] = {"color": PALETTE[k], "label": f"phase {letter(phase)}"}
        values = [thd[name].get(phase, np.nan) for name in shown]
        by_bus.bar(np.arange(len(shown)) + 0.27 * (k - 1), values, 0.27, **style)
        if phase in percent:
            spectrum.bar(orders + width * (k - 1), percent[phase][1:], width, **style)
            kv = (2**0.5 * np.exp(2j * np.pi * np.outer(cycles, flow.orders)) @ across[k]).real
            wave.plot(1e3 * cycles / flow.case.frequency_hz, kv, linestyle=DASHES[k], **style)
    draw_limit(by_bus, THD_GUIDE_PCT, "5 % (IEEE 519)")
    by_bus.set_xticks(range(len(shown)), shown, rotation=90 if len(shown) > 8 else 0)
    by_bus.set(ylabel="voltage THD (%)")
    by_bus.grid(False, axis="x")
    if len(shown) < len(thd):
        by_bus.set_title(f"The worst {len(shown)} of {len(thd)} buses")
    spectrum.set(title=f"Bus {bus}", xlabel="order", ylabel="voltage (% of fundamental)")
    if len(orders) <= 25:
        spectrum.set_xticks(orders, [f"{order:g}" for order in orders])
    wave.set(xlabel="time (ms)", ylabel="voltage (kV)")
    wave.margins(x=0)
    for panel in (by_bus, spectrum, wave):
        legend(panel)
    return figure


def draw_scan(scan: Scan) -> Figure:
    title = f"Impedance seen from bus {scan.bus}"
    figure, (size, angle) = new_figure(2, title=title, size=(9, 6), height_ratios=[2, 1])
    rising = np.argsort(scan.frequency_hz)
    hertz, curves = scan.frequency_hz[rising], dict(scan.curves)
    if "a" in curves and all(np.allclose(curves["a"], curves.get(c, 0), 1e-6) for c in "bc"):
        curves = {name: z for name, z in curves.items() if len(name) > 1}  # they add nothing
    for k, (name, z) in enumerate(curves.items()):
        sequence = name in ("positive", "zero")
        style = {"linewidth": 1.6 if sequence else 0.9, "linestyle": DASHES[k % len(DASHES)]}
        label = f"{name} sequence" if sequence else f"phase {name}"
        size.semilogy(hertz, abs(z[rising]), label=label, **style)
        angle.plot(hertz, np.angle(z[rising], deg=True), **style)
    peaks = sorted((r for r in scan.resonances if r.kind == "parallel"), key=lambda r: -r.z_ohm)
    for peak in peaks[:_MOST_LABELS]:
        at = (peak.frequency_hz, peak.z_ohm)
        if peak.z_ohm > peaks[0].z_ohm / 10:
            size.annotate(f"{at[0]:g} Hz", at, (4, 2), textcoords="offset points", fontsize=8)
    size.set(ylabel="|Z| (ohm)")
    angle.set(xlabel="frequency (Hz)", ylabel="angle (deg)", yticks=[-90, -45, 0, 45, 90])
    legend(size)
    return figure
