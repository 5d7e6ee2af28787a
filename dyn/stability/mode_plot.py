"""The picture of a system's modes."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...results.plots.palette import LIMIT_COLOUR, PALETTE
from ...results.plots.style import new_figure

_SHAPES, _MOST_MACHINES = 3, 12
_GUIDES = (0.05, 0.1)  # damping ratios


def draw(modes: Any) -> Figure:
    swinging = [
        k
        for k in np.flatnonzero(modes.frequency_hz > 0)
        if any(name.endswith(".speed_pu") for name in modes.participants(k, 0.3))
    ][:_SHAPES]
    widths = [2.4] + [1.0] * len(swinging)
    size = (5.5 + 2.4 * len(swinging), 4.5)
    options: dict[str, Any] = {"size": size, "sharex": False, "width_ratios": widths}
    figure, (plane, *panels) = new_figure(1, len(widths), title=modes.title, **options)

    top = max(2.0, 1.25 * modes.frequency_hz[swinging].max(initial=0.0))
    left = -0.45 * math.tau * top
    shown = (modes.frequency_hz <= top) & (modes.eigenvalues.real >= left)
    for chosen, colour in ((~(modes.damping < 0), PALETTE[0]), (modes.damping < 0, LIMIT_COLOUR)):
        own = shown & chosen
        plane.plot(modes.eigenvalues.real[own], modes.frequency_hz[own], "x", color=colour)
    for ratio in _GUIDES:
        edge = -ratio / math.sqrt(1 - ratio**2) * math.tau * top
        plane.plot([0, edge], [0, top], ":", color=PALETTE[7], linewidth=1)
        plane.annotate(f"{ratio:.0%}", (edge, top), ha="center", va="bottom", fontsize=8)
    plane.axvline(0, color=LIMIT_COLOUR, linewidth=1)
    right = max(0.3, 1.2 * modes.eigenvalues.real[shown].max(initial=0.0))
    plane.set(xlim=(left, right), ylim=(-0.03 * top, 1.07 * top))
    plane.set(xlabel="real part (1/s)", ylabel="frequency (Hz)")

    for axes, k in zip(panels, swinging):
        where = (modes.eigenvalues[k].real, modes.frequency_hz[k])
        plane.annotate(str(k + 1), where, xytext=(5, 2), textcoords="offset points")
        largest = sorted(modes.shape(k).items(), key=lambda item: -abs(item[1]))[:_MOST_MACHINES]
        names, swings = zip(*sorted(largest, key=lambda item: item[1].real))
        colours = [PALETTE[swing.real < 0] for swing in swings]
        axes.barh(names, [swing.real for swing in swings], color=colours)
        axes.set(xlim=(-1.1, 1.1), xlabel="speed swing, in phase")
        axes.set_title(f"{k + 1}: {where[1]:.3g} Hz, {modes.damping[k]:.1%} damped", fontsize=10)
    return figure
