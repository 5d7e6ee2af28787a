"""`check=True` against the true error, which closed forms and the outside references give."""

import json

import emt_references as circuits
import h5py
import numpy as np
import pytest
from circuits import classical, island, quiet_island, series_circuit, table
from emt_references import LINE_ENDS, OMEGA
from scipy.integrate import solve_ivp

import tieline
import tieline.blocks
from tieline.cli.app import run as command
from tieline.dyn.checks import reruns

pytestmark = pytest.mark.filterwarnings("ignore:the network rings")
PEAK_KV, CLOSES_S = 10 * np.sqrt(2 / 3), 0.002
CLOSING = [{"at_s": CLOSES_S, "close": "CB"}]


def tuned(c_uf=100.0, r_ohm=0.5):
    """1 mH and a capacitor behind a breaker: 503 Hz with 100 uF."""
    return series_circuit(r_ohm, 1.0).set({"Z.c_uf": c_uf})


def tuned_current(time, c_uf=100.0, r_ohm=0.5, closes_s=CLOSES_S):
    """The steady state and the two natural modes that take it to rest at the closing."""
    l, c = 1e-3, c_uf * 1e-6
    steady = PEAK_KV / (r_ohm + 1j * OMEGA * l + 1 / (1j * OMEGA * c))
    roots, at_closing = np.roots([l, r_ohm, 1 / c]), steady * np.exp(1j * OMEGA * closes_s)
    slope = PEAK_KV * np.cos(OMEGA * closes_s) / l - (1j * OMEGA * at_closing).real
    free = np.linalg.solve([[1, 1], roots], [-at_closing.real, slope])
    since = np.maximum(time - closes_s, 0)
    whole = steady * np.exp(1j * OMEGA * time) + np.exp(np.outer(since, roots)) @ free
    return np.where(time > closes_s + 1e-12, whole.real, 0.0)


def far_end_voltage(time):
    """Of the lossless line: the sum of its reflections."""
    first, again = 100 * 400 / 440 * 8000 / 4400, (3600 / 4400) * (-360 / 440)
    arrivals = (2 * np.arange(10) + 1) * np.sqrt(134.92e-3 * 0.84325e-6)
    return first * np.clip((time[:, None] - arrivals) / 20e-6, 0, 1) @ again ** np.arange(10)


def true_error(run, signal, exact):
    return abs(run[signal] - exact).max() / abs(exact).max()


def assert_within_a_factor_of_two(run, signal, exact):
    assert 0.5 < run.step_error[signal] / true_error(run, signal, exact) < 2


def checked(case, record="Z.ia_ka", t_end=0.03, **options):
    return tieline.simulate(case, record=record, t_end=t_end, check=True, **options)


@pytest.mark.parametrize("step", [20e-6, 100e-6, 500e-6])
@pytest.mark.parametrize("record_step", [None, 1e-3])
def test_the_error_of_a_ringing_circuit_is_estimated(step, record_step):
    run = checked(tuned(), events=CLOSING, step=step, record_step=record_step)
    assert_within_a_factor_of_two(run, "Z.ia_ka", tuned_current(run.time))


def test_a_ringing_that_the_step_and_its_quarter_both_miss_is_still_found():
    run = checked(tuned(0.04, 0.2), events=CLOSING, t_end=0.005)  # 25 kHz, at 50 us
    assert_within_a_factor_of_two(run, "Z.ia_ka", tuned_current(run.time, 0.04, 0.2))
    assert run.step_error["Z.ia_ka"] > 0.5 and run.check.finest_step_s < 4e-6


@pytest.mark.parametrize("step", [1e-6, 5e-6])
def test_the_error_at_the_corners_of_a_travelling_wave_is_estimated(step):
    run = checked(circuits.lossless_line(), "recv.va_kv", 0.004, step=step)
    assert_within_a_factor_of_two(run, "recv.va_kv", far_end_voltage(run.time))


@pytest.mark.parametrize("step", [1 / 120, 5 / 120])
def test_the_error_of_a_swing_is_estimated_in_phasor_mode(step):
    run = checked(classical(0.125), "G.speed_pu", 3, step=step)
    terminal = np.exp(1j * np.arcsin(0.24))
    emf = terminal + 0.25 * (terminal - 1) / 0.3

    def swing(_, x):
        return [OMEGA * (x[1] - 1), (0.8 - abs(emf) * np.sin(x[0]) / 0.55) / 8]

    cleared = [np.angle(emf) + OMEGA * 0.1 * 0.125**2 / 2, 1 + 0.1 * 0.125]
    after = solve_ivp(swing, (0.225, 3.1), cleared, dense_output=True, rtol=1e-11, atol=1e-12).sol
    during = 1 + 0.1 * np.maximum(run.time - 0.1, 0)
    exact = np.where(run.time < 0.225, during, after(np.maximum(run.time, 0.225))[1])
    assert_within_a_factor_of_two(run, "G.speed_pu", exact)


BOTH_PHASES = {f"{k}_{p}": s.replace("a_k", f"{p}_k") for k, s in LINE_ENDS.items() for p in "ab"}
BOTH_SIDES = {f"i_hv_{p}": f"T.i{p}_ka" for p in "abc"} | {
    f"v_lv_{p}": f"lv.v{p}_kv" for p in "abc"
}
# The case, a good step, and the signals by column. The lossy line is left out, as its error is that
# of lumping the resistance; so are the bridge's voltages, whose error is below the table's digits.
REFERENCES = {
    "delta_wye_ground_fault": (circuits.delta_wye_fault, 50e-6, BOTH_SIDES),
    "line_lossless": (circuits.lossless_line, 1e-6, LINE_ENDS),
    "line_three_phase": (circuits.three_phase_line, 1e-6, BOTH_PHASES),
    "capacitor_switching": (
        circuits.two_banks,
        2e-6,
        {"v_bus": "bus.va_kv", "v_c2": "c2.va_kv", "i_source": "S.ia_ka", "i_bank2": "B2.ia_ka"},
    ),
    "fault_interruption_trv": (
        circuits.interrupted_fault,
        2e-6,
        {"v_bus": "bus.va_kv", "i_breaker": "CB.ia_ka", "i_source": "S.ia_ka"},
    ),
    "diode_bridge": (circuits.bridge, 20e-6, {"i_a": "S.ia_ka", "i_dc": "Load.ia_ka"}),
    "surge_arrester": (circuits.struck, 1e-8, {"v_bus": "bus.va_kv", "i_arrester": "A.ia_ka"}),
}


@pytest.mark.parametrize("times", [1, 5])
@pytest.mark.parametrize("name", REFERENCES)
def test_the_estimate_is_within_a_factor_of_two_on_the_references(reference, name, times):
    case, step, columns = REFERENCES[name]
    expected = table(reference / "emt" / name / "expected.csv")
    rows, steps = round(expected["time"][1] * 1e9), round(times * step * 1e9)  # in nanoseconds
    shared = np.lcm(rows, steps)  # the samples that both have
    options = {"step": steps * 1e-9, "record_step": shared * 1e-9}
    run = checked(case(), columns.values(), expected["time"][-1], **options)
    for column, signal in columns.items():
        exact = expected[column][:: shared // rows] / 1e3
        error = abs(run[signal] - exact)[1:].max() / abs(exact).max()
        assert 0.5 < run.step_error[signal] / error < 2, column


@pytest.mark.parametrize("step", [2e-6, 100e-6, 500e-6])
def test_the_suggested_step_keeps_the_error_within_one_percent_with_little_waste(step):
    suggested = checked(tuned(), events=CLOSING, step=step).check.suggested_step_s
    run = tieline.simulate(tuned(), t_end=0.03, events=CLOSING, step=suggested)
    assert 0.001 < true_error(run, "Z.ia_ka", tuned_current(run.time)) < 0.01


def test_checking_changes_no_result():
    plain, run = (tieline.simulate("island", t_end=0.1, check=own) for own in (False, True))
    assert all(np.array_equal(plain[name], run[name]) for name in plain.signals)
    assert list(run.step_error) == run.signals and run.events == plain.events
    assert plain.check is None and plain.step_error == {}


def test_a_signal_that_is_only_rounding_has_no_error():
    run = checked(quiet_island(), ["DJ1.ia_ka", "G1.torque_pu"], 0.05)
    assert run.step_error["DJ1.ia_ka"] == 0 and run.step_error["G1.torque_pu"] < 1e-6


def test_a_signal_near_zero_has_its_error_but_no_say_in_the_step():
    weak = {"from": "b", "r_ohm": 1e4, "l_mh": 2e4, "c_uf": 5e-3}  # 503 Hz, and under 1 A
    case = series_circuit().add({"impedance": {"Weak": weak}})
    run = checked(case, ["Z.ia_ka", "Weak.ia_ka"], events=CLOSING, step=200e-6)
    assert run.step_error["Weak.ia_ka"] > 0.05 and run.check.near_zero == ["Weak.ia_ka"]
    assert run.check.suggested_step_s >= 200e-6 and "in Z.ia_ka" in str(run.check)


def test_a_switching_that_moves_by_a_step_is_reported_and_is_no_error_of_the_whole_jump():
    trip = {"name": "Trip", "when": "G.speed_pu > 1.00508", "for_s": 0.02, "open": "Tie"}
    run = checked(classical(0.06), ["Tie.p_mw", "Tie.closed"], 0.3, events=[trip])
    assert run["Tie.closed"][-1] == 0 and run.step_error["Tie.closed"] == 0
    assert run.step_error["Tie.p_mw"] < 0.01


def test_an_event_that_the_long_step_misses_is_named():
    exact_peak = tuned_current(np.linspace(0, 0.01, 10001)).max()
    trip = {"name": "Trip", "when": f"Z.ia_ka > {0.85 * exact_peak}", "open": "CB"}
    run = checked(tuned(), events=[*CLOSING, trip], step=500e-6)
    assert [event.name for event in run.events] == ["event_1"]
    assert "the events differ: only one of the runs has Trip" in str(run.check)


def test_a_callback_is_called_in_one_run_only_and_its_actions_are_repeated():
    calls, order = [], {}

    def close_once(control):
        calls.append(control.time)
        if len(calls) == 3:
            assert control["Z.ia_ka"] == 0
            control.close("CB")
            order["Grid.v_pu"] = 1.0
            control.set(order)
            order["Grid.v_pu"] = 0.0  # too late to count

    options = {"callback_interval": 1e-3, "controls": "Grid.v_pu", "step": 100e-6}
    run = checked(tuned().set({"Grid.v_pu": 1.0}), callback=close_once, **options)
    assert len(calls) == 30
    assert_within_a_factor_of_two(run, "Z.ia_ka", tuned_current(run.time))


@pytest.mark.parametrize("record_step", [None, 3e-4])
def test_after_a_restart_the_error_includes_that_of_the_saving_run(tmp_path, record_step):
    state = tmp_path / "state.h5"
    tieline.simulate(tuned(), events=CLOSING, step=100e-6, t_end=0.01, save_state=state)
    run = checked(tuned(), from_state=state, record_step=record_step)
    assert run.time[0] >= 0.01 - 1e-12
    assert_within_a_factor_of_two(run, "Z.ia_ka", tuned_current(run.time))


def test_a_state_that_a_callback_led_to_is_taken_as_exact(tmp_path):
    def close(control):
        if control.time == 0:
            control.close("CB")

    state = tmp_path / "state.h5"
    options = {"callback": close, "callback_interval": 0.01, "save_state": state}
    case = tuned().add({"event": [{"at_s": 0.102, "set": {"Grid.v_pu": 0.5}}]})
    tieline.simulate(case, step=100e-6, t_end=0.1, **options)  # it has settled by then
    run = checked(case, t_end=0.13, from_state=state)
    exact = tuned_current(run.time, closes_s=0) - tuned_current(run.time, closes_s=0.102) / 2
    assert_within_a_factor_of_two(run, "Z.ia_ka", exact)
    assert "since the saved state" in str(run.check)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_finer_step_goes_on_from_a_state_with_machines_and_meters(tmp_path, mode):
    def raise_voltage(control):
        control.set({"G1.exciter.vref": 1.1})

    state, record = tmp_path / "state.h5", ["G1.torque_pu", "island.va_rms_pu", "G1.efd_pu"]
    options = {"callback": raise_voltage, "callback_interval": 1, "save_state": state}
    tieline.simulate("island", mode=mode, t_end=0.2, record=record, **options)
    run = checked("island", record, 0.4, from_state=state)
    assert "since the saved state" in str(run.check)
    assert all(0 < error < 2e-3 for error in run.step_error.values())


def test_long_reruns_go_through_files_and_give_the_same(monkeypatch, tmp_path):
    in_memory = checked(tuned(), events=CLOSING)
    monkeypatch.setattr(reruns, "_MOST_IN_MEMORY", 10)
    assert checked(tuned(), events=CLOSING, out=tmp_path / "run.h5").check == in_memory.check


def test_a_run_is_kept_if_its_check_is_interrupted(tmp_path):
    def progress(done, total):
        if total > 600:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        checked(tuned(), events=CLOSING, out=tmp_path / "run.h5", progress=progress)
    kept = tieline.open(tmp_path / "run.h5")
    assert kept.complete and kept.check is None and kept.samples == 601


def test_a_run_that_diverges_only_at_a_shorter_step_is_suspect(monkeypatch):
    def diverge(*_):
        raise tieline.SolutionError("the run diverged by 0.01 s")

    monkeypatch.setattr(reruns.Reruns, "_stream", diverge)
    with pytest.warns(tieline.TielineWarning, match="at a step of 2.5e-05 s the run diverged"):
        run = checked(tuned(), events=CLOSING)
    assert run.suspect and run.step_error == {} and "within 1 %" not in str(run.check)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
@pytest.mark.parametrize("case", ["island", "ieee13"])
def test_a_sound_case_starts_flat_whatever_its_events_do(case, mode):
    assert checked(case, "*.v_pu", 0.1, mode=mode).check.starts_flat


def test_a_start_off_nominal_frequency_is_flat():
    assert checked(quiet_island(G1__frequency_hz=57), "G1.speed_pu", 0.2).check.starts_flat


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_relay_that_trips_on_the_first_state_is_no_flat_start(mode):
    relay = {"model": "Overvoltage", "bus": "island", "breaker": "G1", "v_pu": 1.02}
    check = checked(island().add({"relay": {"R": relay}}), "G1.speed_pu", 0.1, mode=mode).check
    assert not check.starts_flat and "R acts" in check.start


class Creeping(tieline.blocks.Exciter):
    """Its output rises with time, whatever the voltage."""

    def field_voltage(self, error):
        return tieline.blocks.lag(50 * error + tieline.blocks.time(), 0.05)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_drift_is_no_flat_start_even_if_it_is_not_recorded(mode):
    case = island(G1__exciter={"model": "Creeping"})
    check = checked(case, "Grid.v_pu", 0.1, mode=mode).check
    assert not check.starts_flat and "G1.efd_pu moves by" in check.start


def test_a_start_from_rest_is_said_to_be_one():
    check = checked(circuits.bridge(), "Load.ia_ka", 0.01).check
    assert not check.starts_flat and "from rest" in check.start


def test_the_command_prints_the_check_and_the_file_keeps_it(tmp_path, capsys):
    out, options = str(tmp_path / "run.h5"), ["island", "--t-end", "0.1", "--check"]
    assert command(["run", *options, "--record", "G1.*", "-o", out, "--json"]) == 0
    printed, stored = json.loads(capsys.readouterr().out), tieline.open(out)
    assert printed["step_error"] == stored.step_error and 0 < stored.step_error["G1.torque_pu"] < 1
    assert printed["starts_flat"] is True and printed["suggested_step_s"] > 0
    with h5py.File(out) as file:
        assert json.loads(file["about/check"][()])["step_error"] == stored.step_error
    assert command(["show", out, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["step_error"] == stored.step_error
    for arguments in (["run", *options], ["show", out]):
        assert command(arguments) == 0
        text = capsys.readouterr().out
        assert "step error, %" in text and "The case starts flat" in text
    page = stored.report(tmp_path / "run.html").read_text(encoding="utf-8")
    assert "Error from the step" in page and "The case starts flat" in page
