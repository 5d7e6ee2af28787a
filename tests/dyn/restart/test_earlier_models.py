"""States saved by commit 974bb0e, whose lines and transformers remembered less, still resume."""

from pathlib import Path

import pytest

import tieline

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
SAMPLES = Path(__file__).parent / "samples"


def resumed(name, record, t_end):
    case, state = SAMPLES / f"{name}.toml", SAMPLES / f"{name}_state_1.h5"
    return tieline.simulate(case, from_state=state, t_end=t_end, record=record)


def test_a_core_that_was_saved_with_its_remanence_loses_it():
    run = resumed("remanence", ["Iron.flux_a_pu", "Iron.ia_pu"], 0.3)
    current = run["Iron.ia_pu"] * 100 / 10  # on the reactor's rating
    assert current[0] == pytest.approx(run["Iron.flux_a_pu"][0] - 0.6, abs=1e-6)
    assert current[-1] == pytest.approx(run["Iron.flux_a_pu"][-1], abs=1e-6)


def test_a_line_that_was_saved_without_waves_between_its_modes_settles_right():
    run = resumed("equal_speeds", ["far.vb_kv", "far.vc_kv"], 0.4)
    found = [run.measure(f"final(fundamental(far.v{p}_kv))") * 3**0.5 / 400 for p in "bc"]
    assert found == pytest.approx([1.077, 1.280], abs=1e-3)


def test_a_negative_leakage_that_was_saved_as_a_capacitor_goes_on_as_one(tmp_path):
    path, later = SAMPLES / "negative_leg.toml", tmp_path / "later.h5"
    options = {"t_end": 0.08, "record": "Supply.ia_ka"}
    state = SAMPLES / "negative_leg_state_1.h5"
    with pytest.warns(tieline.TielineWarning, match="goes on as a capacitor"):
        tieline.simulate(path, from_state=state, t_end=0.03, save_state=later)
    run = tieline.simulate(path, from_state=later, **options)
    whole = tieline.simulate(tieline.load(path).set({"T2.negative_x": "capacitor"}), **options)
    assert run["Supply.ia_ka"] == pytest.approx(whole["Supply.ia_ka"][-run.samples :], abs=1e-6)
