"""The figures of the report."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...results.plots.palette import LIMIT_COLOUR, PALETTE
from ...results.plots.style import DASHES, draw_limit, legend, mark_events, new_figure, thin
from ...results.store.run import Run
from .closings import LEAD, OHM, closing_at
from .design import Design
from .limits import Criterion
from .reductions import Outcome, outcomes

_LEAD_LABEL = "Island ahead of the grid (degrees)"
_LABELS = {"torque": "Torque", "current": "Current", "shaft": "Shaft torque", "sag": "Voltage"}
# By outcome. The first three differ in grey too.
_COLOURS = ["#cfe2f0", "#E69F00", "#222222", "#CC79A7", "#009E73", "#0072B2", "#8C510A", "#D55E00"]
_COLOURS += ["#999999"]
_SETTLING = ["#fafcfe", "#9cc3df"]  # pale, so that every failure stands out
_MOST_CURVES = 4  # in one panel


def _by_quantity(design: Design, with_sags: bool = False) -> dict[str, list[Criterion]]:
    """Those that come nearest to their limits first."""
    proof = design.stress.proof
    found: dict[str, list[Criterion]] = {}
    criteria = design.limits.criteria if with_sags else design.limits.of_units
    nearest = sorted(criteria, key=lambda own: -np.nanmax(own.share(proof[own.measure])))
    for quantity in _LABELS:
        if members := [own for own in nearest if own.quantity == quantity]:
            found[quantity] = members[:_MOST_CURVES]
    return found


def _name(criterion: Criterion) -> str:
    return (
        criterion.signal.removesuffix("_pu") if criterion.quantity == "shaft" else criterion.owner
    )


def _draw_with_limits(panel: Any, members: list[Criterion], runs: list[Run]) -> None:
    for own, run, colour in zip(members, runs, PALETTE):
        panel.plot(*thin(run.time, run[own.signal]), color=colour, label=_name(own))
        shade = LIMIT_COLOUR if len(members) == 1 else colour
        panel.axhline(own.limit, color=shade, ls="--", lw=1, label=f"limit, {own.limit:.3f}")
    panel.set_ylabel(f"{_LABELS[members[0].quantity]} (pu)")


def reference(design: Design) -> Figure:
    groups, limits, case = _by_quantity(design), design.limits, design.closings.open_case
    figure, panels = new_figure(len(groups), size=(9, 1 + 1.8 * len(groups)))
    for panel, members in zip(panels, groups.values()):
        buses = [case.name(case[own.owner].bus) for own in members]
        _draw_with_limits(panel, members, [limits.faults.get(b, limits.reference) for b in buses])
        legend(panel)
    panels[-1].set_xlabel("Time (s)")
    return figure


def _angle_axis(panel: Any) -> None:
    panel.set_xticks(range(-180, 181, 60))
    panel.set_xlabel(_LEAD_LABEL)


def stress(design: Design) -> Figure:
    """Peaks over angle for some Z, and the worst of them over Z."""
    found, groups = design.stress, _by_quantity(design, with_sags=True)
    coarse, ohms = found.map, found.map[OHM]
    size = (9.5, 0.6 + 2.7 * len(groups))
    figure, panels = new_figure(len(groups), 2, size=size, sharex=False, width_ratios=[3, 2])
    smaller = {int(abs(ohms - share * found.ohm).argmin()) for share in (0.25, 0.5)}
    curves = [(coarse, row, "") for row in sorted(smaller) if ohms[row] < found.ohm]
    curves.append((found.proof, 0, ", least"))
    if design.stability.ohm != found.ohm:
        curves.append((design.stability.chosen.peaks, 0, ", recommended"))
    for left, right, (quantity, members) in zip(panels[::2], panels[1::2], groups.items()):
        own, extreme = members[0], np.fmin if quantity == "sag" else np.fmax
        for k, (sweep, row, role) in enumerate(curves):
            values = extreme.reduce(sweep[own.measure][row], axis=(0, 1))
            label = f"{sweep[OHM][row]:g} ohm{role}"
            style: Any = {"color": PALETTE[k], "ls": "-" if role else DASHES[k % 2 + 1]}
            left.plot([*sweep[LEAD], 180], [*values, values[0]], label=label, **style)
        right.plot(ohms, extreme.reduce(coarse[own.measure], axis=(1, 2, 3)), "o-", color="#555555")
        right.axvline(
            found.ohm, color=PALETTE[len(curves) - 1 - (curves[-1][2] != ", least")], lw=1
        )
        for panel in (left, right):
            draw_limit(panel, own.limit, f"limit, {own.limit:.3f}")
        word = "Lowest" if quantity == "sag" else "Peak"
        left.set_ylabel(f"{word} {_LABELS[quantity].lower()}, {_name(own)} (pu)")
        _angle_axis(left)
        if quantity != "sag":
            right.set_ylim(0, min(right.get_ylim()[1], 3 * own.limit))
        right.set_xlabel("Z (ohm)")
        right.set_ylabel("Worst of any angle (pu)")
        legend(left)
    return figure


def stability(design: Design) -> Figure:
    found, least = design.stability.map, design.stress.ohm
    ohms, leads, codes = found[OHM], found[LEAD], outcomes(found)
    figure, (panel, bars) = new_figure(
        1,
        2,
        size=(9.5, 2 + 0.13 * min(len(ohms), 45)),
        sharex=False,
        sharey=True,
        width_ratios=[4, 1],
    )
    half = design.angle_step / 2
    extent = (leads[0] - half, leads[-1] + half, -0.5, len(ohms) - 0.5)
    placing: Any = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    slowest = np.where(codes == 0, found["settled_s"], 0.0).max(axis=(1, 2))
    shades = LinearSegmentedColormap.from_list("", _SETTLING)
    times = panel.imshow(slowest, extent=extent, cmap=shades, vmin=0, **placing)
    figure.colorbar(times, ax=bars, aspect=40, label="Slowest settling of those that pull in (s)")
    # A cell has a stripe for each pair of voltages, in the order of the outcomes.
    stripes = np.sort(codes.reshape(len(ohms), -1, len(leads)), axis=1).reshape(-1, len(leads))
    placing |= {"cmap": ListedColormap(_COLOURS), "vmin": -0.5, "vmax": len(_COLOURS) - 0.5}
    panel.imshow(np.ma.masked_equal(stripes, Outcome.PULLS_IN), extent=extent, **placing)
    panel.grid(False)
    every = -(-len(ohms) // 40)
    panel.set_yticks(range(0, len(ohms), every), [f"{ohm:g}" for ohm in ohms[::every]], fontsize=7)
    panel.set_ylabel("Z (ohm)")
    _angle_axis(panel)
    panel.set_xlim(*extent[:2])
    counts = (codes > 0).sum(axis=(1, 2, 3))
    bars.bar_label(bars.barh(range(len(ohms)), counts, color="#999999"), fontsize=7, padding=2)
    bars.set_xlim(0, 1.3 * max(counts.max(), 5))
    bars.set_xlabel(f"Failures, of {codes[0].size}")
    bars.grid(False)
    handles: list[Any] = [
        Patch(color=_COLOURS[k], label=Outcome(k).words) for k in np.unique(codes)
    ]
    edge, row = np.searchsorted(ohms, least) - 0.5, design.stability.row
    for own in (panel, bars):
        line = own.axhline(edge, color=LIMIT_COLOUR, ls="--", label="overstressed below")
        box = own.axhspan(
            row - 0.5, row + 0.5, fill=False, ec=PALETTE[0], lw=1.4, label="recommended"
        )
    handles += [line] * bool(least) + [box]
    figure.legend(handles=handles, loc="outside upper center", ncols=min(len(handles), 5))
    return figure


def swings(design: Design) -> Figure:
    traces, found = design.swings, design.stability.map
    figure, (panel,) = new_figure(size=(9, 4))
    travel = np.array([traces[name] for name in traces.measures]).T
    time = np.linspace(0, traces.settings["t_end_s"], travel.shape[1])
    seen, reach = set(), 200.0
    for k, moved in enumerate(travel):
        closing = closing_at(traces, k)
        place = tuple(
            int(abs(axis - own).argmin()) for axis, own in zip(found.axes.values(), closing)
        )
        outcome = Outcome(outcomes(found)[place])
        angle, colour = closing.lead_deg + moved, _COLOURS[outcome] if outcome else PALETTE[0]
        label = None if outcome in seen else outcome.words
        panel.plot(time, angle, color=colour, ls=DASHES[min(outcome, 2)], lw=1, label=label)
        seen.add(outcome)
        reach = max(reach, min(np.nan_to_num(abs(angle)).max() + 20, 560))
    panel.set_yticks(range(-540, 541, 90 if reach < 400 else 180))
    panel.set(xlim=(0, time[-1]), ylim=(-reach, reach), xlabel="Time (s)")
    panel.set_ylabel(
        f"Lead at closing + travel of {design.watch.angles[0].rpartition('.')[0]} (degrees)"
    )
    legend(panel)
    return figure


def bypass(design: Design) -> Figure:
    """The whole sequence, and beside it the switching."""
    assert design.sequence is not None
    run, plan, groups = design.sequence.waveforms, design.sequence.plan, _by_quantity(design)
    rows = len(groups) + 2
    layout: Any = {"sharex": "col", "sharey": "row", "width_ratios": [3, 2]}
    figure, panels = new_figure(rows, 2, size=(10, 1 + 1.6 * rows), **layout)
    currents = [name for name in run.signals if name.endswith(".current_ka")]
    for column, start in enumerate((0.0, plan.steps_s[0] - design.stress.window_s / 2)):
        own = panels[column::2]
        for panel, members in zip(own, groups.values()):
            _draw_with_limits(panel, members, [run] * len(members))
        for panel, names in ((own[-2], design.watch.voltages[:1]), (own[-1], currents)):
            for name in names:
                panel.plot(*thin(run.time, run[name]), label=name.rpartition(".")[0])
        own[-2].set_ylabel("Voltage (pu)")
        own[-1].set(ylabel="Current (kA)", xlabel="Time (s)", xlim=(start, run.time[-1]))
        mark_events(
            own, [event for event in run.events if event.action.startswith(("close", "open"))]
        )
    for panel in panels[1::2]:
        panel.set_ylabel("")
        legend(panel)
    return figure
