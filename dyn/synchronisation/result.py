"""`SyncStudy`: the answer of the study, and its folder."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...output import check_writable, replacing, write_failure
from ...results.store.result import Result
from ...results.store.run import Run
from ...results.store.run_writer import RunWriter
from ...results.store.sweep import Sweep
from ...results.store.sweep_writer import SweepWriter
from ...text import PathLike
from .design import MOST_DOUBTS, Design
from .verdict import findings, verdict

REPORT = "report.html"
_OPTIONAL_FILES = ("stability_emt.h5", "sequence.h5", "confirmation.h5", "bypass.h5", "bypass.png")


class SyncStudy:
    """What `tieline.sync` found. Angles are those by which the island leads the grid.

    Attributes:
        verdict, findings: sentences; the verdict is what `print` shows.
        limits: for each unit, as in `limits["G1"]["torque_pu"]`.
        limit_torque_pu, limit_current_pu: those of the unit that sets `stress_ohm`.
        first_guess_ohm: from the closed form; None if no current is to spare.
        stress_ohm: the least impedance that keeps every peak within its limit.
        recommended_ohm, x_over_r: the design. `x_over_r` is None for a pure reactance.
        clean: whether no closing fails at it, and none at it is suspect.
        suspect, suspect_at_design: how many of all the study's runs are suspect, and how many of
            those at the recommended impedance. `doubts` has the reasons of the first twenty.
        warnings: those of reading the case and of setting its runs up.
        blocked_angles_deg: the angles at which some closing does.
        blocked_bands_deg: [from, to] around those, out to angles that pass; `to` may be past 180.
        bypass_after_s: from the closing to the first step; None if no closing pulls in.
        bypass_steps_ohm: what is left in circuit after each step; the last is 0.
        bypass_passes: whether the bypass keeps within the limits.
        mode_must_change: whether the controls take a unit past a limit after the bypass.
        lowest_v_pu: the deepest sag of a closing that pulls in.
        ratings: what the impedance and the breakers must stand.
        results: the sweeps and waveforms, by the stems of their files.
        case: the design as a case, scripted with the whole sequence at its hardest bypass.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        stress, stability, sequence = design.stress, design.stability, design.sequence
        self.verdict = [statement.text for statement in verdict(design)]
        self.findings = findings(design)
        self.limits: dict[str, dict[str, float]] = {}
        for own in design.limits.of_units:
            self.limits.setdefault(own.owner, {})[own.signal[len(own.owner) + 1 :]] = own.limit
        ranked = sorted(self.limits, key=lambda unit: unit != stress.deciding.owner)
        torques = (self.limits[unit].get("torque_pu") for unit in ranked)
        self.limit_torque_pu = next(filter(None, torques), None)
        self.limit_current_pu = self.limits[ranked[0]]["current_pu"]
        self.first_guess_ohm, self.stress_ohm = stress.guess_ohm, stress.ohm
        self.recommended_ohm, self.x_over_r = stability.ohm, _number(design.closings.x_over_r)
        self.clean = not design.failures and not design.suspect_at_design
        self.suspect, self.suspect_at_design = len(design.doubts), design.suspect_at_design
        self.doubts, self.warnings = design.doubts[:MOST_DOUBTS], list(design.closings.warnings)
        self.blocked_angles_deg = design.blocked_angles
        self.blocked_bands_deg = [list(band) for band in design.blocked_bands]
        self.bypass_after_s = sequence.plan.steps_s[0] if sequence else None
        self.bypass_steps_ohm = [*sequence.plan.ohms[1:], 0.0] if sequence else []
        self.bypass_passes = sequence is not None and 0 < sequence.bypass_share <= 1
        self.mode_must_change = design.aftermath is not None and design.aftermath.troubled
        self.lowest_v_pu = _number(design.worst("lowest_v_pu", -1).value) if sequence else None
        self.ratings = {key: _number(value) for key, value in design.ratings.items()}
        self.case = sequence.case if sequence else None
        results: dict[str, Any] = {
            "reference": design.limits.reference,
            "stress_map": stress.map,
            "stress": stress.proof,
            "stability": stability.map,
            "stability_emt": stability.chosen.emt,
            "recommended": stability.chosen.peaks,
        }
        if sequence is not None:
            results |= {"sequence": sequence.every, "confirmation": sequence.confirmed}
            results["bypass"] = sequence.waveforms
        self.results: dict[str, Any] = {k: own for k, own in results.items() if own is not None}

    def to_dict(self) -> dict[str, Any]:
        """The figures and the sentences, as `--json` prints them."""
        found = {k: v for k, v in vars(self).items() if k not in ("_design", "case", "results")}
        found["x_over_r_search"] = [
            {
                "x_over_r": _number(ratio),
                "stress_ohm": stress.ohm,
                "recommended_ohm": stability.ohm,
                "failures": stability.failures,
            }
            for ratio, stress, stability in self._design.candidates
        ]
        return found

    def save(self, folder: PathLike) -> Path:
        """Write the report, its figures, the sweeps and the design; give the report's path."""
        from .report import write_report

        folder = prepare_folder(folder)
        try:
            for name in (*_OPTIONAL_FILES, "design.toml"):  # an earlier study's would mislead
                (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise write_failure(folder, error) from None
        for stem, result in self.results.items():
            _store(result, folder / f"{stem}.h5")
        if self.case is not None:
            self.case.save(folder / "design.toml")
        with replacing(folder / "summary.json") as partial:
            partial.write_text(json.dumps(self.to_dict(), indent=2) + "\n", encoding="utf-8")
        return write_report(self._design, folder / REPORT)

    def __str__(self) -> str:
        return "\n".join(self.verdict)

    def __repr__(self) -> str:
        state = "clean" if self.clean else "not clean"
        return f"<SyncStudy: {self.recommended_ohm:g} ohm, {state}>"


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def prepare_folder(folder: PathLike) -> Path:
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError("the output is a file", "Give the name of a folder.", str(folder))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = f"cannot make the folder: {error.strerror}"
        raise InputError(cause, "Choose another output.", str(folder)) from None
    check_writable(folder / REPORT)
    return folder


def _store(result: Result, path: Path) -> None:
    metadata = {key: getattr(result, key) for key in ("title", "frequency_hz", "settings")}
    metadata["case"] = result.case_json
    if isinstance(result, Sweep):
        layout: Any = {"axes": result.axes, "measures": result.measures, "table": result.is_table}
        writer = SweepWriter(path, metadata=metadata, **layout)
        values, status = np.array([result[name] for name in result.measures]), result.status.ravel()
        writer.write(np.arange(status.size), values, status, result.messages, result._remarks)
        writer.finish()
    elif isinstance(result, Run):
        layout = {"step_s": result.step_s, "samples": result.samples, "signals": result.signals}
        stream = RunWriter(path, metadata=metadata, **layout)
        stream.append(np.array([result[name] for name in result.signals]))
        stream.warnings, stream.doubts = result.warnings, result.doubts
        stream.finish(result.events)
