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


def on_an_ideal_source(**more):
    return {"bus": {"a": {"kv": 10}}, "source": {"S": {"bus": "a"}}, **more}


def test_ramps_of_a_loads_power_are_straight_in_emt():
    case = on_an_ideal_source(load={"L": {"bus": "a", "p_mw": 5, "q_mvar": 1}})
    events = [
        {"at_s": 0.1, "set": {"L.p_mw": 10}, "ramp_s": 0.5},
        {"at_s": 0.6, "set": {"L.p_mw": 4}, "ramp_s": 0.5},
    ]
    run = tieline.simulate(case, t_end=1.2, step=2e-4, events=events, record=["L.p_mw"])
    wanted = np.interp(run.time, [0.1, 0.6, 1.1], [5, 10, 4])
    assert run["L.p_mw"] == pytest.approx(wanted, abs=0.02)
    assert len(run.events) == 2


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_machine_out_of_service_idles_at_its_own_voltage_and_angle(mode):
    keys = {"mva": 10, "h": 0, "xd1": 0.3, "ra": 0.1, "v_pu": 1.1, "angle_deg": 150}
    case = on_an_ideal_source(machine={"G": {"bus": "a", "closed": False, **keys}})
    run = tieline.simulate(case, mode=mode, t_end=0.2, events=[{"at_s": 0.02, "close": "G"}])
    current = abs((1.1 * np.exp(1j * np.radians(150)) - 1) / (0.1 + 0.3j))
    assert run["G.angle_deg"][0] == pytest.approx(150)
    assert run["G.current_pu"][-1] == pytest.approx(current, rel=1e-4)


def test_a_line_between_two_voltage_levels_is_named():
    case = on_an_ideal_source(line={"L": {"from": "a", "to": "b", "x_ohm": 1}})
    with pytest.warns(tieline.TielineWarning, match="line.L: it joins buses of 10 and 0.4 kV"):
        tieline.load(case | {"bus": {"a": {"kv": 10}, "b": {"kv": 0.4}}})


def test_an_added_event_is_not_placed_in_the_cases_file():
    with pytest.raises(tieline.InputError, match=r"^event\.event_2: "):
        tieline.simulate("island", events=[{"at_s": 0, "set": {"G1.nothing": 1}}])


@pytest.mark.parametrize(("key", "value"), [("G1.td20", 68), ("G1.kv", 6.6)])
def test_a_likely_slip_in_machine_data_is_named(key, value):
    with pytest.warns(tieline.TielineWarning, match=f"machine.G1: .*{value}"):
        tieline.load(tieline.load("island").set({key: value}).to_dict())


def test_a_result_never_replaces_a_case_file_or_poses_as_another_format(tmp_path):
    tieline.load("island").save(case := tmp_path / "plant.toml")
    text = case.read_text(encoding="utf-8")
    for out in (case, tmp_path / "run.csv"):
        with pytest.raises(tieline.InputError):
            tieline.simulate(case, t_end=0.01, out=out)
    with pytest.raises(tieline.InputError, match="input files"):
        tieline.power_flow(case).to_csv(case)
    assert [*tmp_path.iterdir()] == [case] and case.read_text(encoding="utf-8") == text


def test_outages_fault_a_lateral_on_its_own_phase_and_count_lost_load_in_a_short_run():
    rows = tieline.contingency("ieee13", fault_s=0.05, t_end=0.3).rows
    lateral = next(row for row in rows if row["name"] == "line_684_611")
    assert lateral["lost_load_mw"] == pytest.approx(0.17)


def test_a_key_of_the_other_form_can_be_set_and_keeps_the_rest():
    case = tieline.load("island").set({"Plant.p_mw": 5, "Zs.x_ohm": 9})
    assert case["Plant"].q_mvar == pytest.approx(10 * np.sqrt(1 - 0.95**2))
    assert case["Zs"].r_ohm == pytest.approx(5 / np.hypot(1, 7.9285))
    back = case.set({"Plant.mva": 2, "Zs.z_ohm": 1})
    assert back["Plant"].pf == pytest.approx(5 / np.hypot(5, case["Plant"].q_mvar))
    assert back["Zs"].x_over_r == pytest.approx(9 / case["Zs"].r_ohm)
    with pytest.raises(tieline.InputError, match="say the same"):
        case.set({"Plant.q_mvar": 1, "Plant.pf": 0.9})


def test_events_that_wait_for_each_other_are_refused():
    events = [{"name": a, "after": b, "close": "DJ2"} for a, b in ("AB", "BA")]
    with pytest.raises(tieline.InputError, match="A waits for B waits for A"):
        tieline.load("island").add({"event": events})


def test_a_classical_machine_has_every_machine_signal():
    keys = {"mva": 10, "h": 3, "xd1": 0.3, "p_mw": 8, "q_mvar": 2}
    run = tieline.simulate(on_an_ideal_source(machine={"G": {"bus": "a", **keys}}), t_end=0.01)
    behind = abs(1 + 0.3j * (0.8 - 0.2j))
    assert [run["G.efd_pu"][-1], run["G.ifd_pu"][-1]] == pytest.approx([behind, behind])


def test_frequency_starts_flat_on_unbalanced_voltages():
    case = on_an_ideal_source(load={"L": {"bus": "a", "p_mw": 1}})
    case = tieline.load(case).set({"S.v_pu": [1, 0.9, 1.05], "S.angle_deg": 30})
    run = tieline.simulate(case, t_end=0.03, record=["a.frequency_hz"])
    assert run["a.frequency_hz"] == pytest.approx(60, abs=1e-3)


def test_a_model_may_spell_its_parameters_with_capitals():
    class Capitals(Exciter):
        Ka: float
        Ta: float = 0.0

        def field_voltage(self, error):
            return lag(self.Ka * error, self.Ta)

    case = tieline.load("island").without("Closing")
    case = case.set({"G1.exciter": {"model": "Capitals", "KA": 10}})
    assert tieline.load(case.to_dict()) == case
    swept = tieline.sweep(
        case,
        vary={"G1.exciter.Ka": [10, 40]},
        events=[{"at_s": 0, "set": {"G1.exciter.ka": 20}}],
        measure=(gain := "final(G1.efd_pu) / final(G1.exciter.vref - G1.v_pu)"),
        mode="phasor",
        t_end=0.05,
    )
    assert swept[gain] == pytest.approx([20, 20], rel=1e-4)


def test_a_model_that_returns_nothing_is_explained():
    class Silent(Exciter):
        def field_voltage(self, error):
            lag(error, 0.1)

    case = tieline.load("island").set({"G1.exciter": {"model": "Silent"}})
    with pytest.raises(tieline.InputError, match="returns its output"):
        tieline.simulate(case, t_end=0.01)


def test_the_sensing_lag_is_found_in_any_spelling():
    class SlowSensor(Exciter):
        Tr: float = 1e6

        def field_voltage(self, error):
            return 100 * error

    case = tieline.load("island").set({"G1.exciter": {"model": "SlowSensor"}})
    run = tieline.simulate(case, mode="phasor", t_end=0.2)
    assert np.ptp(run["G1.v_pu"]) > 0.01 and np.ptp(run["G1.efd_pu"]) < 1e-4


def test_machines_that_hold_one_bus_at_two_voltages_are_named():
    data = tieline.load("island").to_dict()
    data["machine"]["G2"] = data["machine"]["G1"] | {"v_pu": 1.01}
    with pytest.warns(tieline.TielineWarning, match="G2: it holds bus island at 1.01 pu"):
        flow = tieline.power_flow(tieline.load(data))
    assert flow.summary()["v_max_pu"] == pytest.approx(1.03)
