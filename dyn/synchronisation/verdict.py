"""The study's answer and its findings, in plain sentences."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...errors import listing
from .closings import LEAD, OHM, closing_at, lead_words, wrapped
from .design import FAR_SWING_DEG, Design
from .reductions import Outcome, outcomes
from .stability import Band, bands


class Statement(NamedTuple):
    text: str
    good: bool


def band_words(found: list[Band]) -> str:
    def words(low: float, high: float) -> str:
        if high - low >= 360:
            return "every angle"
        if low == high:
            return lead_words(low)
        if low > 0 and high < 180:
            return f"{low:.4g}° to {high:.4g}° ahead"
        if low > -180 and high < 0:
            return f"{-high:.4g}° to {-low:.4g}° behind"
        way = " through 180°" if low < 180 < high else " through 0°" if low < 0 < high else ""
        return f"{lead_words(low)}{way} to {lead_words(high)}"

    return listing(words(*band) for band in found)


def _ways(design: Design) -> str:
    """How the closings fail at the recommended Z."""
    stability = design.stability
    codes, tripped = outcomes(stability.map)[stability.row], stability.map["tripped"][stability.row]
    if (emt := stability.chosen.emt) is not None:
        tripped = np.where(codes > 0, tripped, emt["tripped"][0])
        codes = np.where(codes > 0, codes, outcomes(emt)[0])
    codes, tripped = codes.ravel(), tripped.ravel()
    if design.sequence is not None:
        codes = np.append(codes, outcomes(design.sequence.confirmed))
        tripped = np.append(tripped, design.sequence.confirmed["tripped"])
    counts = Counter(
        f"{design.watch.protections[int(who) - 1]} trips"
        if code == Outcome.TRIPS
        else Outcome(code).words
        for code, who in zip(codes.tolist(), tripped)
        if code
    )
    return "; ".join(f"{words}: {count}" for words, count in counts.most_common())


def _choice(design: Design) -> list[Statement]:
    closings, stability, stress = design.closings, design.stability, design.stress
    total, tried = stability.chosen.failing.size, stability.map[OHM]
    ratio = "a pure reactance" if np.isinf(closings.x_over_r) else f"X/R = {closings.x_over_r:.3g}"
    size = f"{stability.ohm:g} ohm ({ratio})"
    if not design.failures:
        text = (
            f"Close {closings.breaker} at any angle through {size}."
            if stability.ohm
            else f"{closings.breaker} may close at any angle with no impedance."
        )
        if design.swing_excess:
            text += f" All {total} closings pull in, but not all stay within the limits: see below."
            return [Statement(text, False)]
        return [Statement(f"{text} All {total} closings keep within the limits and pull in.", True)]
    span = f"from {stress.ohm:g} to {tried[-1]:g} ohm"
    if design.sequence is None:
        return [
            Statement(
                f"No impedance is clean, and none can be recommended: {span}, no closing pulls in"
                f" ({_ways(design)}). Do not close {closings.breaker} out of synchronism.",
                False,
            )
        ]
    text = (
        f"No impedance is clean: {span}, some closing always fails. The best is {size}, at which"
        f" {design.failures} of {total} closings fail ({_ways(design)})"
    )
    if design.unconfirmed and not stability.failures:
        text = (
            f"No impedance is shown to be clean. All {total} closings pull in at {size} in step 3,"
            f" but when EMT runs the whole sequence {design.failures} fail ({_ways(design)})"
        )
    text += f", with the island at {band_words(bands(design.blocked_angles, design.angle_step))}."
    if design.blocked_bands == [(-180, 180)]:
        advice = "No band of angles is safe: narrow the range of voltages, or change the design."
    else:
        through = f"through {stability.ohm:g} ohm" if stability.ohm else "with no impedance"
        advice = (
            f"Close {closings.breaker} {through}, and block it while the island"
            f" is {band_words(design.blocked_bands)}."
        )
    return [Statement(f"{text} {advice}", False)]


def _stress(design: Design) -> Statement:
    stress, deciding = design.stress, design.stress.deciding
    limit = f"the limit of {deciding.limit:.3f} pu on {deciding.words}"
    count = f"{stress.proof.status.size:,} closings"
    if stress.ohm:
        text = f"The least impedance by stress is {stress.ohm:g} ohm, over {count}."
        value = stress.proof[deciding.measure]
        if deciding.share(value).max() > 0.98 or not design.watch.protections:
            text += f" It is set by {limit}, with {stress.worst}."
        else:
            text += " With less, a protection trips."
    else:
        text = f"Stress alone needs no impedance: all {count} keep within {limit}."
    if not stress.window_holds:
        text += f" That peak is still rising after {stress.window_s:g} s: see the swing's peaks."
    return Statement(text, stress.window_holds)


def _bypass(design: Design) -> list[Statement]:
    sequence, closings = design.sequence, design.closings
    if sequence is None:
        return []
    plan, confirmed = sequence.plan, sequence.confirmed
    last = f"close {closings.table.bypass}" if closings.table.bypass else "short the impedance"
    last += f" and open {closings.breaker}" if plan.opens_s else ""
    slowest = np.nanmax([design.stability.slowest_s, design.worst("settled_s").value])  # type: ignore[arg-type]
    text = f"The slowest closing settles in {slowest:.1f} s. After {plan.steps_s[0]:g} s, "
    if len(plan.ohms) > 1:
        interval = plan.steps_s[1] - plan.steps_s[0]
        sizes = listing(f"{ohm:g}" for ohm in plan.ohms[1:])
        text += (
            f"take the impedance out in steps {interval:g} s apart: to {sizes} ohm; then {last}."
        )
        text += f" A single step would {_reach(sequence.one_step_share)}."
    else:
        text += f"{last}."
    if not (outcomes(confirmed) == Outcome.PULLS_IN).any():
        return [Statement(f"{text} EMT could confirm no bypass, as no closing pulled in.", False)]
    if sequence.bypass_share <= 1:
        return [
            Statement(
                f"{text} In EMT, through the whole sequence of the {confirmed.status.size} worst"
                f" closings, the bypass uses at most {sequence.bypass_share:.0%} of a limit.",
                True,
            )
        ]
    return [
        Statement(
            f"{text} But the bypass would {_reach(sequence.bypass_share)}, with {sequence.worst},"
            f" and up to {closings.table.bypass_steps} steps do not cure that. Match the voltages"
            " first, or change the control mode on closing (set_on_closing).",
            False,
        )
    ]


def _reach(share: float) -> str:
    return "trip a protection" if np.isinf(share) else f"reach {share:.0%} of a limit"


def _swing(design: Design) -> list[Statement]:
    return [
        Statement(
            f"Later in the swing {own.words} reaches {peak.value:.2f} pu, past its limit of"
            f" {own.limit:.2f} pu, with {peak.closing}.",
            False,
        )
        for own, peak in design.swing_excess
    ]


def _aftermath(design: Design) -> list[Statement]:
    after, table = design.aftermath, design.closings.table
    if after is None:
        return []
    changed = bool(table.set_on_closing or table.set_on_bypass)
    within = f"within {table.follow_s:g} s of the bypass"
    if not after.troubled:
        mode = "With the change of control mode" if changed else "With the controls as they are"
        return [
            Statement(
                f"{mode}, {after.criterion.words} is at most {after.peak.value:.2f} pu {within}.",
                True,
            )
        ]

    def at(closing: tuple[float, ...]) -> str:
        return f"with the island at {closing[1]:.3g} pu and the grid at {closing[2]:.3g} pu"

    found = []
    if after.peak.value > after.criterion.limit:
        found.append(
            f"{after.criterion.words} climbs to {after.peak.value:.2f} pu, past its limit of"
            f" {after.criterion.limit:.2f} pu, {at(after.peak.closing)}"
        )
    if after.swing.value > FAR_SWING_DEG:
        what = "a rotor swings" if design.watch.has_machines else "the island's angle moves"
        found.append(f"{what} {after.swing.value:.0f}° {at(after.swing.closing)}")
    if after.tripped:
        found.append(f"{listing(after.tripped)} would trip")
    text = (
        "The change of control mode is not enough."
        if changed
        else "The control mode has to change once the bypass closes."
    )
    text += f" Beyond the switching transient, {within}, {'; '.join(found)}."
    if after.only_if_voltages_differ:
        text += (
            " It does not happen at equal voltages: an exciter or inverter that is still in voltage"
            " control fights the grid. Change it to power-factor or reactive-power control."
        )
    return [Statement(text, False)]


def _suspects(design: Design) -> list[Statement]:
    if not design.doubts:
        return []
    count = f"{len(design.doubts):,} of the study's runs are suspect"
    size = f"{design.stability.ohm:g} ohm"
    if design.suspect_at_design:
        text = (
            f"What follows is not proven: {count}, {design.suspect_at_design:,} of them at {size}."
        )
    else:
        text = f"{count}. None is at {size}, but they may have affected the choice of that value."
    return [Statement(f"{text} {design.doubts[0]}", False)]


def verdict(design: Design) -> list[Statement]:
    suspects = _suspects(design)
    first, last = (suspects, []) if design.suspect_at_design else ([], suspects)
    return [
        *first,
        *_choice(design),
        _stress(design),
        *_bypass(design),
        *_swing(design),
        *_aftermath(design),
        *last,
    ]


def _not_monotonic(design: Design) -> list[str]:
    """The closing that fails over the widest range of Z between values at which it pulls in."""
    found = design.stability.map
    ohms, failing = found[OHM], (outcomes(found) != Outcome.PULLS_IN).reshape(len(found[OHM]), -1)
    below, above = (
        np.logical_or.accumulate(~own)[::k] for own, k in ((failing, 1), (failing[::-1], -1))
    )
    between = failing & below & above
    if not between.any():
        return []
    column = int(between.sum(axis=0).argmax())
    first = int(between[:, column].argmax())
    after = first + int(failing[first:, column].argmin())
    span = (
        f"at {ohms[first]:g}"
        if after == first + 1
        else f"from {ohms[first]:g} to {ohms[after - 1]:g}"
    )
    return [
        f"Stability is not monotonic in Z. With {closing_at(found, column)}, the closing pulls in"
        f" at {ohms[first - 1]:g} ohm, fails {span} ohm, and pulls in again at {ohms[after]:g} ohm."
    ]


def _stubborn_angles(design: Design) -> list[str]:
    found, row = design.stability.map, design.stability.row
    failing = (outcomes(found) != Outcome.PULLS_IN)[row:]
    leads, by_lead = found[LEAD], failing.any(axis=(1, 2))
    if len(failing) < 2 or not by_lead.any(axis=1).all():
        return []
    often = by_lead.mean(axis=0) > 0.5
    if not often.any() or often.mean() > 0.25:
        return []
    text = f"with the island at {band_words(bands(leads[often], design.angle_step))}"
    watershed = design.watershed_deg
    if (
        watershed is not None
        and abs(wrapped(leads[often] - watershed)).min() <= 2 * design.angle_step
    ):
        text = (
            f"near the unstable equilibrium, {text}. That equilibrium, past which the island goes"
            f" the long way round, is at about {lead_words(round(watershed))}"
        )
    counts = failing.sum(axis=(1, 2, 3))
    return [
        f"A larger impedance is no cure. At every Z from {found[OHM][row]:g} to {found[OHM][-1]:g}"
        f" ohm, {counts.min()} to {counts.max()} closings fail in phasor mode, mostly {text}."
    ]


def _direct(design: Design) -> str:
    """What happens with no impedance at all."""
    found = design.stability.map
    codes = outcomes(found)[0]
    failing = found[LEAD][codes.any(axis=(0, 1))]
    text = "With no impedance, every closing pulls in."
    if len(failing):
        usual = Outcome(int(np.bincount(codes[codes > 0]).argmax())).words
        where = band_words(bands(failing, design.angle_step))
        text = f"With no impedance, some closings fail at {where} (mostly: {usual})."
    deciding = design.stress.deciding
    peaks = design.stress.map[deciding.measure][0]
    if deciding.quantity != "sag" and np.isfinite(peaks).any():
        text += f" At the worst angle {deciding.words} then reaches {np.nanmax(peaks):.2f} pu."
    return text


def findings(design: Design) -> list[str]:
    """What else the engineer should know."""
    stability, found = design.stability, []
    found += [*_stubborn_angles(design), *_not_monotonic(design), _direct(design)]
    least = int(np.searchsorted(stability.map[OHM], design.stress.ohm))
    if stability.row != least and (count := np.count_nonzero(outcomes(stability.map)[least])):
        found.append(
            f"The {design.stress.ohm:g} ohm that stress alone asks for is not enough:"
            f" {count} of {stability.chosen.failing.size} closings fail at it."
        )
    for trial in stability.passed_over:
        if trial.only_in_emt.any() and trial.in_phasor.sum() <= stability.chosen.in_phasor.sum():
            where = band_words(bands(stability.map[LEAD][trial.only_in_emt], design.angle_step))
            found.append(
                f"{trial.ohm:g} ohm was passed over. Phasor mode finds {trial.in_phasor.sum()}"
                f" failures there, but with EMT there are {trial.failing.sum()}, also at {where}."
            )
    if design.sequence is not None and not np.isnan((sag := design.worst("lowest_v_pu", -1)).value):
        found.append(f"The deepest sag is to {sag.value:.2f} pu, with {sag.closing}.")
        if design.watch.limited:
            spent = design.worst("in_limit_s")
            found.append(
                f"An inverter spends at most {spent.value:.2f} s at its current limit, with"
                f" {spent.closing}."
                if spent.value
                else "No inverter reaches its current limit in a closing that pulls in."
            )
    return found
