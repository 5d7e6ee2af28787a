"""The report: the verdict, then what it rests on, then the evidence of each step."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...cases.formats.writer import case_text
from ...errors import listing
from ...results.plots.page import Page
from ...results.plots.style import deliver
from . import figures
from .closings import OHM, closing_at
from .design import MOST_DOUBTS, Design
from .limits import MOVED_PU
from .reductions import STALLED, UNLOCKED_DEG, Outcome, outcomes, worst_share
from .stability import HOLD_S
from .verdict import findings, verdict

_LONGEST_CASE = 300_000  # characters
_RATINGS = {
    "r_ohm": ("impedance", "Resistance of each phase", "ohm"),
    "x_ohm": ("impedance", "Reactance of each phase", "ohm"),
    "l_mh": ("impedance", "Inductance of each phase", "mH"),
    "peak_ka": ("impedance", "Peak current, with its offset", "kA"),
    "heat_ka2s": ("impedance", "I²t of each phase, up to the bypass", "kA²s"),
    "energy_mj": ("impedance", "Heat in all three phases, up to the bypass", "MJ"),
    "energy_if_failed_mj": ("impedance", "The same, counting the closings that fail", "MJ"),
    "breaker_across_kv": ("breaker", "Across an open pole in phase opposition, RMS", "kV"),
    "breaker_making_ka": ("breaker", "Making current, peak", "kA"),
    "breaker_breaking_ka": ("breaker", "Breaking current if a closing is abandoned, RMS", "kA"),
    "bypass_across_kv": ("bypass", "Across a pole as it closes, RMS", "kV"),
    "bypass_making_ka": ("bypass", "Making current, peak", "kA"),
}

Draw = Callable[[Callable[[Design], Any], str], None]


def _round(value: Any, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")


def write_report(design: Design, path: Path) -> Path:
    """The figures go beside the page too, as PNG files."""
    closings = design.closings
    page = Page(f"Synchronising through an impedance: {design.case.title or closings.breaker}")

    def draw(figure: Callable[[Design], Any], caption: str) -> None:
        file = path.with_name(f"{figure.__name__}.png")
        deliver(partial(figure, design), file)
        page.figure(file, caption)

    page.heading("Verdict")
    for statement in verdict(design):
        page.paragraph(statement.text, "good" if statement.good else "bad")
    if found := findings(design):
        page.heading("Findings")
        page.bullets(found)
    if design.doubts:
        page.heading("Suspect runs")
        page.bullets(design.doubts[:MOST_DOUBTS])
    if closings.warnings:
        page.heading("Warnings")
        page.bullets(closings.warnings)
    _assumptions(page, design)
    _limits(page, design, draw)
    _stress(page, design, draw)
    _stability(page, design, draw)
    _bypass(page, design, draw)
    _ratings(page, design)
    _record(page, design)
    return page.save(path)


def _assumptions(page: Page, design: Design) -> None:
    closings, table, watch = design.closings, design.closings.table, design.watch
    island, grid = closings.island, closings.grid
    page.heading("Assumptions and criteria")
    failures = [
        f"A closing pulls in if, within {table.duration_s:g} s, every speed has stayed within"
        f" {table.settled_pu:g} pu of the grid's for {HOLD_S:g} s, with every rotor less than a"
        " full turn from where it began; the long way round counts. One that locks only after more"
        " has slipped. That, and never locking, are failures."
    ]
    others = {
        f"a protection trips ({listing(watch.protections)})": watch.protections,
        f"an inverter is at its current limit for over {table.limit_time_s:g} s": watch.limited,
        f"a PLL is over {UNLOCKED_DEG:g}° out for more than a cycle": watch.pll_errors,
        f"a motor ends below {STALLED:.0%} of its first speed": watch.motor_speeds,
        f"a load's voltage is below {table.limit_sag_pu} pu for a cycle": table.limit_sag_pu,
    }
    if applying := [text for text, applies in others.items() if applies]:
        failures.append(f"A closing also fails if {'; or if '.join(applying)}.")
    case = closings.open_case
    ungoverned = [n for n in watch.units if case[n].kind == "machine" and not case[n].governor]
    optional: dict[str, Any] = {
        f"With no governor, {listing(ungoverned)} keeps its mechanical input.": ungoverned,
        f"Left out of the study: {listing([*table.without, *watch.left_out])}.": table.without
        + watch.left_out,
    }
    for when in ("before", "on_closing", "on_bypass"):
        changes = getattr(table, f"set_{when}") or {}
        texts = ", ".join(f"{key} = {json.dumps(value)}" for key, value in changes.items())
        optional[f"Set {when.replace('_', ' ').replace('before', 'beforehand')}: {texts}."] = (
            changes
        )
    page.bullets(
        [
            f"{closings.breaker} joins the island ({listing(island.generating)}) at bus"
            f" {island.bus} to the grid ({listing(grid.generating)}) at bus {grid.bus}, at"
            f" {closings.kv:g} kV and {case.frequency_hz:g} Hz. The case's events are left out.",
            f"Each side is at {table.v_min_pu:g} to {table.v_max_pu:g} pu and at nominal frequency."
            f" Angles are tried every {design.angle_step:.4g}°, so a narrower band of failures can"
            " go unseen. Voltages and angles are those at the open breaker.",
            "Each closing starts from its own steady state, with the set-points fitted to it.",
            "Current is the magnitude of the space vector, the envelope of the phase currents."
            " Torque is the magnitude of the air-gap torque. Both are on the unit's own rating.",
            *failures,
            "The recommended impedance is the smallest that keeps within the limits and has no"
            " failure; if there is none, it is the one with the fewest.",
            *(text for text, applies in optional.items() if applies),
        ]
    )


def _limits(page: Page, design: Design, draw: Draw) -> None:
    table, limits, stress = design.closings.table, design.limits, design.stress
    page.heading("Step 1: the limits")
    event = (
        "A bolted three-phase fault on each unit's terminals"
        if limits.faults
        else f"The reference closing: no impedance, and the island {table.check_v_pu:.0%} high,"
        f" {table.check_angle_deg:g}° ahead and {table.check_frequency_hz:g} Hz fast"
    )
    ohms = sorted({stress.ohm, design.stability.ohm})
    rows = [
        [
            own.words[0].upper() + own.words[1:] if own.words.startswith("the ") else own.words,
            own.basis,
            _round(own.limit),
            _round((np.nanmin if own.quantity == "sag" else np.nanmax)(stress.proof[own.measure])),
            _round(design.closing_peak(own)),
        ][: 3 + len(ohms)]
        for own in limits.criteria
    ]
    worst = [f"Worst at {ohm:g} ohm (pu)" for ohm in ohms]
    page.table(["Quantity", "Limit from", "Limit (pu)", *worst], rows)
    judged = {own.owner for own in limits.of_units}
    if others := [unit for unit in design.watch.units if unit not in judged]:
        reason = f"the reference closing adds under {MOVED_PU:g} pu to their current"
        reason = reason if table.units is None else "the settings name others"
        page.paragraph(f"Not held to limits, since {reason}: {listing(others)}.", "aside")
    draw(figures.reference, f"{event}. EMT.")


def _stress(page: Page, design: Design, draw: Draw) -> None:
    stress, proof = design.stress, design.stress.proof
    page.heading("Step 2: stress")
    late = "before its end" if stress.window_holds else "at its end, so the window is too short"
    page.paragraph(
        f"At {stress.ohm:g} ohm all {proof.status.size:,} closings ({proof.shape[1]} voltages a"
        f" side and {proof.shape[3]} angles) keep within every limit. Each ran in EMT for"
        f" {stress.window_s:g} s at a step of {proof.settings['step_s'] * 1e6:g} µs; the deciding"
        f" peak comes {late}."
    )
    if stress.guess_ohm is not None:
        page.paragraph(
            f"The closed form Z = (1 + exp(−πR/X)) · 2V / I − Z₀ gives {stress.guess_ohm:.3g} ohm"
            " as a first guess. V is the highest phase voltage, I the current that the island's"
            f" units have to spare, and Z₀ = {design.limits.loop_ohm:.3g} ohm is both systems in"
            " series."
        )
    draw(
        figures.stress,
        "Peaks over angle and Z, each at the worst voltages, for the unit nearest to its limit."
        " The vertical line is the least Z.",
    )


def _stability(page: Page, design: Design, draw: Draw) -> None:
    stability, found = design.stability, design.stability.map
    page.heading("Step 3: stability")
    text = (
        f"{found.status.size:,} closings ran in phasor mode: {len(found[OHM])} values of Z,"
        f" {found.shape[1]} voltages a side and {found.shape[3]} angles."
    )
    if (emt := stability.chosen.emt) is not None:
        text += (
            f" Those at {stability.ohm:g} ohm also ran in EMT, at a step of"
            f" {emt.settings['step_s'] * 1e6:.0f} µs: {np.count_nonzero(outcomes(emt))} fail there,"
            f" and {stability.chosen.in_phasor.sum()} in phasor mode. A failure in either counts."
        )
    page.paragraph(text)
    draw(
        figures.stability,
        "The stability map, in phasor mode. The share of a cell that a failure's colour fills is"
        " the share of the pairs of voltages that fail so.",
    )
    draw(
        figures.swings,
        f"Swings at {stability.ohm:g} ohm in phasor mode: around the circle at"
        f" {closing_at(design.swings, 0).v_grid_pu:g} pu"
        + (", and some closings that fail." if stability.chosen.in_phasor.any() else "."),
    )
    if len(design.candidates) > 1:
        page.paragraph("X/R is chosen for the fewest failures, and then for the smallest Z.")
        page.table(
            ["X/R", "Least by stress (ohm)", "Best Z (ohm)", "Failures", "Slowest settling (s)"],
            [
                [
                    ratio,
                    stress.ohm,
                    own.ohm,
                    own.failures,
                    own.slowest_s and _round(own.slowest_s, 3),
                ]
                for ratio, stress, own in design.candidates
            ],
        )


def _bypass(page: Page, design: Design, draw: Draw) -> None:
    sequence, units = design.sequence, design.limits.of_units
    if sequence is None:
        return
    page.heading("Step 4: the bypass, and the whole sequence in EMT")
    events = [event for event in sequence.waveforms.events if event.name in sequence.case.events]
    page.table(["Time (s)", "Action"], [[event.time_s, event.action] for event in events])
    draw(figures.bypass, f"The hardest bypass, in EMT: {sequence.worst}. Right: the switching.")
    confirmed = sequence.confirmed
    page.paragraph(
        "Below are the worst closings that are not blocked, by stress, settling time, swing,"
        " heat, sag and bypass. Each ran through the whole sequence in EMT at a step of"
        f" {confirmed.settings['step_s'] * 1e6:g} µs. The bypass is judged on the"
        f" {design.stress.window_s:g} s after each switching."
    )
    shares = [100 * worst_share(confirmed, units, part) for part in ("closing", "bypass")]
    columns = [confirmed["settled_s"], confirmed["lowest_v_pu"], *shares]
    header = [
        "Island (pu)",
        "Grid (pu)",
        "Lead (°)",
        "Outcome",
        "Settled (s)",
        "Lowest voltage (pu)",
    ]
    page.table(
        [*header, "Closing and swing (% of limit)", "Bypass (% of limit)"],
        [
            [
                *closing_at(confirmed, k)[1:],
                Outcome(code).words,
                *(_round(c[k], 3) for c in columns),
            ]
            for k, code in enumerate(outcomes(confirmed))
        ],
    )
    page.paragraph(
        "The peaks of all closings that pull in, in either mode. The last column follows the"
        f" controls for {design.closings.table.follow_s:g} s, in phasor mode."
    )
    parts = ("closing", "bypass", "later")
    page.table(
        ["Signal", "Limit", "Closing and swing", "Bypass", "Afterwards"],
        [
            [own.signal, _round(own.limit)]
            + [_round(design.worst(f"{part}.{own.signal}").value) for part in parts]
            for own in units
        ],
    )


def _ratings(page: Page, design: Design) -> None:
    closings = design.closings
    names = {"impedance": closings.impedance, "breaker": closings.breaker}
    names["bypass"] = closings.table.bypass or "Shorting switch"
    page.heading("Duty of the impedance and the breakers")
    page.table(
        ["Element", "Quantity", "Value", "Unit"],
        [
            [names[role], words, _round(design.ratings[key], 3), unit]
            for key, (role, words, unit) in _RATINGS.items()
            if key in design.ratings
        ],
    )
    page.paragraph("These are the worst values found, with no margin added.", "aside")


def _record(page: Page, design: Design) -> None:
    page.heading("Record")
    digest = hashlib.sha256(design.case.json.encode()).hexdigest()[:16]
    page.paragraph(
        f"The study ran {design.closings.count:,} closings, of which {len(design.doubts) or 'none'}"
        " came out suspect. Its sweeps and waveforms are in the HDF5 files beside this page."
        f" The case's SHA-256 begins {digest}."
    )
    blank = "_" * 28
    roles = ("Prepared by", "Checked by", "Approved by")
    page.table(["", "Name", "Date", "Signature"], [[r, blank, blank[:14], blank] for r in roles])
    if len(text := case_text(design.case)) < _LONGEST_CASE:
        page.details("The case", text)
