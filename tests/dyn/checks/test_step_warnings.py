"""The step is held against the network's resonances and the oscillations inside devices."""

import warnings

import numpy as np
import pytest
from circuits import quiet_island, series_circuit

import tieline
from tieline.dyn.checks import resonance

RINGS = "the network rings at about 5,03"  # 1 mH and 1 uF
IN_AND_OUT = [{"at_s": 0.001, "close": "CB"}, {"at_s": 0.002, "open": "CB", "force": True}]


def tuned(**changes):
    return series_circuit(l_mh=1).set({"Z.c_uf": 1.0} | changes)


def outrush(**event):
    """A bank that rings at 5.5 kHz only while its station is faulted."""
    fault = {"at_s": 0.002, "fault": "station", "phases": "abcg", "duration_s": 0.002}
    return {
        "bus": {"station": {"kv": 13.8}, "bay": {"kv": 13.8}},
        "source": {"Supply": {"bus": "station", "sc_mva": 250}},
        "impedance": {"Lead": {"from": "station", "to": "bay", "r_ohm": 0.02, "l_mh": 0.02}},
        "capacitor": {"Bank": {"bus": "bay", "q_mvar": 3}},
        "event": [fault | event],
    }


def warned(case, t_end=0.03, **options):
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        run = tieline.simulate(case, t_end=t_end, record=[], **options)
    assert [str(warning.message) for warning in given] == run.warnings
    return " ".join(run.warnings)


def test_a_resonance_that_lasts_only_as_long_as_a_fault_is_found():
    assert "rings at about 5,505 Hz" in warned(outrush())


@pytest.mark.parametrize("event", [{"enabled": False}, {"at_s": 0.5}])
def test_a_fault_that_does_not_happen_in_the_run_is_no_cause_to_warn(event):
    assert warned(outrush(**event)) == ""


@pytest.mark.parametrize("breaker", [{}, {"CB.close_delay_s": 1e-4}])
@pytest.mark.parametrize("order", [1, -1])
def test_a_breaker_that_closes_and_opens_again_hides_nothing(breaker, order):
    assert RINGS in warned(tuned(**breaker), events=IN_AND_OUT[::order])


def test_a_large_network_is_judged_across_its_closed_poles(monkeypatch):
    monkeypatch.setattr(resonance, "_MOST_DENSE", 0)
    case = series_circuit(l_mh=1).set({"Z.from": "a", "Z.to": "b", "CB.from": "b"})
    case = case.add({"bus": {"c": {"kv": 10}}, "capacitor": {"Bank": {"bus": "c", "c_uf": 1.0}}})
    assert RINGS in warned(case.set({"CB.to": "c"}), events=IN_AND_OUT)


def test_what_a_callback_switches_in_is_looked_at():
    def in_and_out(control):
        control.close("CB") if control.time == 0 else control.open("CB", force=True)

    assert RINGS in warned(tuned(), callback=in_and_out, callback_interval=0.01)


def test_a_value_that_an_event_sets_for_a_while_is_looked_at():
    case = tuned(**{"Z.c_uf": 1000.0, "CB.closed": True})
    events = [{"at_s": 0.01, "set": {"Z.c_uf": 1.0}}, {"at_s": 0.02, "set": {"Z.c_uf": 1000.0}}]
    assert RINGS in warned(case, events=events)
    assert warned(case, 0.005, events=events) == ""


def test_a_sweep_warns_once_and_keeps_the_warning_with_the_scenarios_that_ring():
    vary = {"Z.c_uf": [1000.0, 1.0, 500.0, 4.0]}
    with pytest.warns(tieline.TielineWarning, match="the network rings") as given:
        grid = tieline.sweep(tuned(), vary, "peak(Z.ia_ka)", t_end=0.003, events=IN_AND_OUT)
    assert len(given) == 1
    assert [len(grid.warnings_of(k)) for k in range(4)] == [0, 1, 0, 1]
    assert RINGS in grid.warnings_of(1)[0] and "2,51" in grid.warnings_of(3)[0]


SHAFT = {"h": [0.5], "k": [40.0], "share": [1.0]}
SHAFT_HZ = np.sqrt(120 * np.pi * 40 * (1 / 4 + 1 / 1)) / (2 * np.pi)  # 21.8: h = 2 against h = 0.5
KICK = [{"at_s": 0.01, "set": {"G1.pm_pu": 1.1}}]


def test_the_default_phasor_step_follows_a_shaft(tmp_path):
    options = {"events": KICK, "record": "G1.shaft.torque1_pu", "save_state": tmp_path / "s.h5"}
    run = tieline.simulate(quiet_island(G1__shaft=SHAFT), mode="phasor", t_end=2, **options)
    slope = np.diff(run["G1.shaft.torque1_pu"][run.time > 0.1])
    peaks = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0))
    assert 1 / (np.diff(peaks).mean() * run.step_s) == pytest.approx(SHAFT_HZ, rel=3e-3)
    assert run.warnings == [] and 1 / 120 / run.step_s == pytest.approx(8)
    later = tieline.simulate(
        quiet_island(G1__shaft=SHAFT), t_end=2.1, from_state=tmp_path / "s.h5", record=[]
    )
    assert later.step_s == run.step_s


def test_a_sweep_takes_the_same_step_as_a_single_run():
    case, peak = quiet_island(G1__shaft=SHAFT), "peak(G1.shaft.torque1_pu)"
    options = {"mode": "phasor", "t_end": 0.2, "events": KICK}
    grid = tieline.sweep(case, {"Zs.z_ohm": [5, 6]}, peak, **options)
    assert grid[peak][0] == pytest.approx(tieline.simulate(case, **options).measure(peak), rel=1e-9)


def test_a_given_step_is_kept_and_warned_of():
    text = warned(quiet_island(G1__shaft=SHAFT), mode="phasor", step=0.01)
    assert "G1.shaft can oscillate at about 21.8 Hz" in text and "use 0.001 s" in text


def test_a_fast_loop_in_a_control_is_warned_of_and_an_ordinary_one_is_not():
    fast = {"G1.exciter.ka": 1000, "G1.exciter.ta": 0.1, "G1.exciter.te": 0.2}
    fast |= {"G1.exciter.kf": 0.5, "G1.exciter.tf": 1.0}
    assert "G1.exciter can oscillate" in warned(quiet_island().set(fast), mode="phasor")
    assert warned(quiet_island(), mode="phasor") == ""
