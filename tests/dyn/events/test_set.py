"""A `set` changes its own keys alone, and leaves the circuit that those values would have built."""

import numpy as np
import pytest
from circuits import island, series_circuit
from small_plants import alternation

import tieline
from tieline.dyn.engine.engine import Engine
from tieline.dyn.events.derivation import ByKernel, ByPython

MODES = ["emt", "phasor"]
TWO_KEYS = tieline.Case(
    {
        "bus": {"a": {"kv": 13.8}},
        "source": {"Grid": {"bus": "a"}},
        "load": {"L": {"bus": "a", "p_mw": 10, "q_mvar": 2, "model": "impedance"}},
        "simulation": {"t_end_s": 0.5},
        "event": [
            {"name": "P", "at_s": 0.1, "set": {"L.p_mw": 20}},
            {"name": "Q", "at_s": 0.2, "set": {"L.q_mvar": 4}},
        ],
    }
)


def drawn(run, at_s=0.5):
    k = np.searchsorted(run.time, at_s - 1e-9)
    return pytest.approx((run["L.p_mw"][k], run["L.q_mvar"][k]), abs=1e-4)


@pytest.mark.parametrize("mode", MODES)
def test_an_event_that_is_off_changes_nothing(mode):
    assert drawn(tieline.simulate(TWO_KEYS.set({"P.enabled": False}), mode=mode)) == (10, 4)


@pytest.mark.parametrize("mode", MODES)
def test_a_condition_may_fire_before_a_timed_event(mode):
    run = tieline.simulate(TWO_KEYS.set({"Q.at_s": None, "Q.when": "time > 0.05"}), mode=mode)
    assert drawn(run, 0.08) == (10, 4) and drawn(run) == (20, 4)


def test_scenarios_may_have_their_events_in_either_order():
    measures = ["final(L.p_mw)", "final(L.q_mvar)"]
    swept = tieline.sweep(TWO_KEYS, {"P.at_s": [0.1, 0.3]}, measures, mode="phasor")
    assert pytest.approx(np.array([[20, 4]] * 2)) == np.array([swept[own] for own in measures]).T


def test_a_callback_and_an_event_set_one_element():
    def callback(control):
        if abs(control.time - 0.1) < 1e-9:
            control.set({"L.q_mvar": 4})

    case = TWO_KEYS.without("Q").set({"P.at_s": 0.3})
    options = {"callback": callback, "callback_interval": 0.05, "controls": ["L.q_mvar"]}
    run = tieline.simulate(case, mode="phasor", **options)
    assert drawn(run, 0.25) == (10, 4) and drawn(run) == (20, 4)


def test_a_contingency_does_not_depend_on_its_neighbours():
    first = {"at_s": 0.1, "set": {"load_5_1.p_mw": 175}}
    second = {"at_s": 0.2, "set": {"load_5_1.q_mvar": 55}}
    together = tieline.contingency("wscc9", [first, second], workers=1)
    (alone,) = tieline.contingency("wscc9", [second], workers=1).rows
    least = min(row["frequency_error_hz"] for row in together.rows)
    assert least == pytest.approx(alone["frequency_error_hz"], rel=1e-6)


def feeder():
    line = {"r_ohm": 1, "x_ohm": 4, "b_us": 400}
    return tieline.Case(
        {
            "bus": {"a": {"kv": 66}, "b": {"kv": 11}, "c": {"kv": 11}, "d": {"kv": 11}},
            "source": {"S": {"bus": "a", "sc_mva": 900, "x_over_r": 3}},
            "transformer": {
                "T": {"from": "a", "to": "b", "mva": 20, "r_pu": 0.02, "x_pu": 0.1, "tap_pu": 1.0}
                | {"connection": "Dyn11", "shift_deg": 0.0}
            },
            "line": {
                "Pi": {"from": "b", "to": "c", **line},
                "Wave": {"from": "c", "to": "d", "model": "bergeron", **line},
            },
            "load": {"L": {"bus": "d", "p_mw": 3, "q_mvar": 1, "model": "impedance"}},
            "impedance": {"R": {"from": "b", "r_ohm": 30}},
            "capacitor": {"Bank": {"bus": "c", "q_mvar": 0.5}},
        }
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("key", "value", "kind"),
    [
        ("S.sc_mva", 400, ByKernel),
        ("S.v_pu", 1.04, ByKernel),
        ("T.tap_pu", 1.05, ByKernel),
        ("T.shift_deg", 7, ByKernel),
        ("T.mva", 12, ByKernel),
        ("Pi.x_ohm", 7, ByKernel),
        ("Bank.q_mvar", 1.2, ByKernel),
        ("Wave.x_ohm", 9, ByPython),
    ],
)
def test_a_run_ends_as_one_that_began_with_the_value(mode, key, value, kind):
    case = feeder().set({"simulation.mode": mode, "simulation.t_end_s": 0.5})
    record = ["d.v_pu", "d.va_kv", "T.p_mw", "T.q_to_mvar", "T.current_pu", "S.q_mvar"]
    stepped = case.add({"event": [{"at_s": 0.02, "set": {key: value}}]})
    assert [type(own) for own in Engine(stepped, []).assembly.derivations.all] == [kind]
    ours, theirs = (tieline.simulate(c, record=record) for c in (stepped, case.set({key: value})))
    for name in record:
        assert ours[name][-1] == pytest.approx(theirs[name][-1], abs=2e-5), name


def test_a_ramp_is_straight_in_its_key_and_leaves_no_ringing():
    """L di/dt + R i = v, integrated apart."""
    from scipy.integrate import solve_ivp

    supply = {"Grid.r_ohm": 0, "Grid.x_ohm": 0.002 * 120 * np.pi, "CB.closed": True}
    ramp = {"at_s": 0.01, "set": {"Z.l_mh": 30}, "ramp_s": 0.0203}
    run = tieline.simulate(series_circuit().set(supply), t_end=0.06, events=[ramp])

    def rate(t, i):
        henry = 0.002 + np.interp(t, [0.01, 0.0303], [0.01, 0.03])
        return (10 * np.sqrt(2 / 3) * np.cos(120 * np.pi * t) - i) / henry

    exact = solve_ivp(
        rate, run.time[[0, -1]], run["Z.ia_ka"][:1], t_eval=run.time, rtol=1e-9, atol=1e-9
    )
    assert run["Z.ia_ka"] == pytest.approx(exact.y[0], abs=3e-3)
    assert alternation(run["b.va_kv"][run.time > 0.031]) < 1e-4


def test_a_set_lays_the_case_out_once(monkeypatch):
    from tieline.dyn.engine import engine

    made, assembly = [], engine.Assembly
    monkeypatch.setattr(engine, "Assembly", lambda *given: made.append(1) or assembly(*given))
    events = [{"at_s": 0.01 * k, "set": {"Plant.mva": 9 + 0.05 * k}} for k in range(1, 20)]
    run = tieline.simulate(island(), mode="phasor", t_end=0.3, events=events)
    assert len(made) == 1 and len(run.events) == 20


def test_a_value_that_needs_another_circuit_is_refused():
    """A negative reactance is a capacitor."""
    case = series_circuit(r_ohm=1.0).set({"CB.closed": True, "Z.l_mh": None, "Z.x_ohm": 2})
    with pytest.raises(tieline.InputError, match="needs another circuit"):
        tieline.simulate(case, t_end=0.05, events=[{"at_s": 0.01, "set": {"Z.x_ohm": -2}}])


def test_values_that_only_together_need_another_circuit_stop_the_run():
    case = series_circuit().set({"CB.closed": True, "Z.c_uf": 10, "Grid.sc_mva": 100})
    events = [{"at_s": 0.01, "set": {"Z.r_ohm": 0}}, {"at_s": 0.02, "set": {"Z.l_mh": 0}}]
    with pytest.raises(tieline.SolutionError, match=r"by 0.02\d* s, events have given Z keys"):
        tieline.simulate(case, t_end=0.05, step=1e-5, events=events)


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_goes_on_amid_a_ramp_of_a_key_that_the_element_only_implied(mode, tmp_path):
    ramp = {"at_s": 0.06, "set": {"Plant.p_mw": 7, "Grid.frequency_hz": 59.9}, "ramp_s": 0.1}
    case = island().add({"event": [ramp]})
    whole = tieline.simulate(case, mode=mode, t_end=0.2)
    tieline.simulate(case, mode=mode, t_end=0.1, save_state=tmp_path / "s.h5")
    rest = tieline.simulate(case, t_end=0.2, from_state=tmp_path / "s.h5")
    assert rest["Plant.p_mw"] == pytest.approx(whole["Plant.p_mw"][-rest.samples :], abs=1e-9)


@pytest.mark.parametrize("mode", MODES)
def test_a_callback_ends_a_ramp_of_its_key(mode):
    def callback(control):
        if abs(control.time - 0.2) < 1e-9:
            control.set({"L.p_mw": 7})

    case = TWO_KEYS.without("Q").set({"P.ramp_s": 0.3})
    options = {"callback": callback, "callback_interval": 0.05, "controls": ["L.p_mw"]}
    assert drawn(tieline.simulate(case, mode=mode, **options)) == (7, 2)


@pytest.mark.filterwarnings("ignore:the network rings")
def test_the_steps_of_a_detuned_bank_go_off_and_on():
    bank = {"Bank.steps": 3, "Bank.steps_on": 2, "Bank.r_ohm": 2, "Bank.x_ohm": 12}
    events = [{"at_s": 0.05 + 0.1 * k, "set": {"Bank.steps_on": n}} for k, n in enumerate((0, 2))]
    q = tieline.simulate(feeder().set(bank), t_end=0.6, events=events)["Bank.q_mvar"]
    assert abs(q[2500]) < 1e-6 and q[-1] == pytest.approx(q[0], rel=1e-3)
