"""What a user may well try in a first case: it works, or the error says what to do."""

import numpy as np
import pytest
from circuits import series_circuit

import tieline
from tieline.blocks import Exciter, feedback, lag


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_an_event_moves_a_frequency_that_the_source_only_implies(mode):
    event = {"at_s": 0.02, "set": {"Grid.frequency_hz": 59.0}}
    case = tieline.load("island").without("Closing")
    run = tieline.simulate(case, mode=mode, t_end=0.1, events=[event])
    assert run["utility.frequency_hz"][[0, -1]] == pytest.approx([60, 59], abs=1e-3)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_an_event_sets_the_power_of_a_load_given_by_mva_and_keeps_its_mvar(mode):
    event = {"at_s": 0.02, "set": {"Plant.p_mw": 5.0}}
    case = tieline.load("island").without("Closing").set({"Plant.bus": "utility"})
    run = tieline.simulate(case, mode=mode, t_end=0.1, events=[event])
    at_rated = [run[f"Plant.{s}"][-1] / run["utility.v_pu"][-1] ** 2 for s in ("p_mw", "q_mvar")]
    assert at_rated == pytest.approx([5, 10 * np.sqrt(1 - 0.95**2)], rel=1e-4)


@pytest.mark.parametrize(
    ("key", "remedy"),
    [("DJ1.closed", 'close = "DJ1"'), ("G1.efd_pu", "exciter.vref"), ("Zs.c_uf", "first value")],
)
def test_a_key_that_cannot_be_set_gets_a_remedy_that_fits(key, remedy):
    with pytest.raises(tieline.InputError, match=remedy):
        tieline.simulate("island", t_end=0.01, events=[{"at_s": 0, "set": {key: 1}}])


def test_a_fault_on_a_conductor_that_the_bus_lacks_is_refused():
    with pytest.raises(tieline.InputError, match="611 has no conductor a"):
        tieline.simulate("ieee13", mode="phasor", events=[{"at_s": 0.1, "fault": "611"}])


def test_a_case_with_no_dynamic_data_is_refused_rather_than_run_as_dead():
    case = {
        "bus": {"a": {"kv": 10}},
        "generator": {"G": {"bus": "a", "angle_deg": 0, "mva": 5}},
        "load": {"L": {"bus": "a", "p_mw": 1}},
    }
    with pytest.raises(tieline.InputError, match="--dyr"):
        tieline.simulate(case, mode="phasor")


def test_poles_that_open_together_at_both_ends_are_logged_once():
    case = series_circuit().set({"CB.closed": True})
    run = tieline.simulate(case, t_end=0.04, events=[{"at_s": 0.01, "open": "CB"}])
    assert len(run.events) == 4
    run = tieline.simulate("ieee4", t_end=0.04, events=[{"at_s": 0.01, "open": "Secondary"}])
    assert len({(e.time_s, e.action) for e in run.events}) == len(run.events) > 3


def test_a_feedback_used_without_its_value_is_explained():
    class Forgetful(Exciter):
        def field_voltage(self, error):
            return lag(error - feedback(), 0.1)

    case = tieline.load("island").set({"G1.exciter": {"model": "Forgetful"}})
    with pytest.raises(tieline.InputError, match=r"\.value"):
        tieline.simulate(case, t_end=0.01)
