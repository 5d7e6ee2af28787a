"""Each check passes a sound result, and fails it once it is spoilt."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

import tieline

from ..support.microgrids import ENGINE
from . import checks, settling
from .campaign import main
from .examination import CHECKS, examine
from .generator import generate
from .readings import steady_state
from .trial import DoesNotApply, Failure, Trial

PLANT = {
    "bus": {"main": {"kv": 11}, "yard": {"kv": 11}},
    "source": {"Grid": {"bus": "main", "sc_mva": 300}},
    "line": {"Line": {"from": "main", "to": "yard", "r_ohm": 0.1, "x_ohm": 0.5}},
    "load": {"Works": {"bus": "yard", "p_mw": 3.0, "q_mvar": 1.0, "model": "impedance"}},
    "machine": {"G": ENGINE | {"bus": "main", "h": 2.5, "p_mw": 0.6, "q_mvar": 0.2}},
    "event": [{"name": "More", "at_s": 0.05, "set": {"Works.p_mw": 3.3}}],
    "simulation": {"t_end_s": 0.2},
}


@pytest.fixture(scope="module")
def trial():
    return Trial(PLANT)


def spoilt(run, name, change):
    """A copy of a run in which one signal is `change(time, values)`."""
    return replace(run, signals=run.signals | {name: change(run.time, run[name])})


def scaled(factor):
    return lambda time, values: values * factor


def drifting(time, values):
    return values * (1 + 3e-4 * time)


def alternating(time, values):
    return values + 3e-3 * (-1) ** np.arange(len(time)) * (time > 0.1)


def test_a_sound_plant_passes_every_check():
    assert examine(PLANT, list(CHECKS)).passed == list(CHECKS)


@pytest.mark.parametrize(
    ("check", "run", "name", "change"),
    [
        (checks.is_not_suspect, "emt", "G.efd_pu", scaled(np.nan)),
        (checks.starts_flat, "emt", "yard.vb_kv", drifting),
        (checks.starts_flat, "emt", "G.speed_pu", drifting),
        (checks.starts_flat, "phasor", "yard.v_pu", drifting),
        (checks.nothing_alternates, "emt", "yard.va_kv", alternating),
        (checks.nothing_alternates, "emt", "G.exciter.vr", alternating),
        (checks.nothing_alternates, "phasor", "G.efd_pu", alternating),
        (checks.buses_balance, "emt", "Line.ib_to_ka", scaled(1.001)),
        (checks.buses_balance, "emt", "G.p_mw", scaled(1.001)),
        (checks.buses_balance, "phasor", "Works.q_mvar", scaled(1.001)),
        (settling.loads_obey_their_law, "long_emt", "Works.ia_ka", scaled(1.01)),
        (settling.loads_obey_their_law, "phasor", "Works.p_mw", scaled(3 / 3.3)),
        (settling.balanced_plant_ends_balanced, "long_emt", "yard.vc_kv", scaled(1.005)),
        (settling.balanced_plant_ends_balanced, "phasor", "yard.vc_rms_pu", scaled(1.005)),
        (settling.energy_is_kept, "long_emt", "G.pm_pu", scaled(1.01)),
        (settling.energy_is_kept, "phasor", "Line.p_to_mw", scaled(1.01)),
    ],
)
def test_a_check_fails_a_spoilt_signal(trial, check, run, name, change):
    with pytest.raises(Failure):
        check(trial, spoilt(getattr(trial, run), name, change))


@pytest.mark.parametrize("name", ["yard.va_kv", "Grid.ib_ka"])
def test_modes_that_settle_apart_fail(trial, name):
    emt = spoilt(trial.long_emt, name, scaled(1.05))
    with pytest.raises(Failure, match="modes-differ"):
        settling.modes_settle_alike(trial, emt, trial.phasor)


def test_a_restart_that_differs_fails(trial):
    restarted = spoilt(trial.restarted("phasor"), "G.efd_pu", scaled(1 + 1e-8))
    with pytest.raises(Failure, match="G.efd_pu"):
        checks.restart_is_unbroken(trial, trial.phasor, restarted)


@pytest.mark.parametrize("label", ["own", "other"])
def test_a_scenario_that_depends_on_its_place_fails(trial, label):
    alone, labels, swept = trial.among_neighbours("phasor")
    assert len(set(swept["mean(Works.p_mw)"])) == 3
    swept["mean(Works.p_mw)"][labels.index(label)] *= 1 + 1e-6
    with pytest.raises(Failure, match="scenario"):
        checks.scenario_is_its_single_run("phasor", alone, labels, swept)


def test_a_suspect_result_fails_unless_the_plant_is_unstable(trial):
    suspect = replace(trial.phasor, doubts=["the iteration did not converge"])
    with pytest.raises(Failure, match="suspect"):
        checks.is_not_suspect(trial, suspect)
    hunting = deepcopy(PLANT)
    hunting["machine"]["G"]["governor"] |= {"kp": 300}
    with pytest.raises(DoesNotApply, match="unstable"):
        checks.is_not_suspect(Trial(hunting), suspect)


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (ZeroDivisionError(), "crash-ZeroDivisionError"),
        (tieline.SolutionError("the run diverged"), "no-solution"),
        (tieline.InputError("it cannot be set"), "refused"),
    ],
)
def test_a_run_that_stops_fails(monkeypatch, error, kind):
    def stop(*arguments, **options):
        raise error

    monkeypatch.setattr(tieline, "simulate", stop)
    assert all(own.kind.startswith(kind) for own in examine(PLANT).failed.values())
    assert examine(PLANT).failed


def test_the_steady_state_of_waveforms_is_that_of_the_power_flow():
    trial = Trial(PLANT | {"event": []})
    state, flow = steady_state(trial.case, trial.emt, 0.2), tieline.power_flow(trial.case)
    assert complex(state["Line.p_mw"], state["Line.q_mvar"]) == pytest.approx(flow.power("Line"))
    assert state["yard.frequency_hz"] == pytest.approx(60)


def test_a_failing_case_is_counted_shrunk_and_written_so_that_it_fails_again(
    monkeypatch, tmp_path, capsys
):
    def no_capacitors(trial):
        if trial.case.of_kind("capacitor"):
            raise Failure("capacitor", "it has one")

    for name in CHECKS:
        monkeypatch.setitem(CHECKS, name, no_capacitors)
    seed = next(seed for seed in range(200) if "capacitor" in generate(seed))
    assert main(["--seeds", f"0:{seed + 1}", "--out", str(tmp_path)]) == 1
    assert f"1 capacitor: seeds {seed}" in capsys.readouterr().out
    path = tmp_path / f"capacitor-{seed}.toml"
    assert {element.kind for element in tieline.load(path).values()} == {"bus", "capacitor"}
    assert "it has one" in path.read_text(encoding="utf-8").splitlines()[0]
    assert main(["--case", str(path)]) == 1
