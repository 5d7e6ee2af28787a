import numpy as np
import pytest
from circuits import KUNDUR_555, SECOND_Q_DAMPER, errors, island, quiet_island, table
from emt_references import delta_wye_fault

import tieline

PHASES = [(f"v_{p}", f"t.v{p}_kv") for p in "abc"] + [(f"i_{p}", f"G.i{p}_ka") for p in "abc"]
OWN = [("torque", "G.torque_pu"), ("i_field", "G.ifd_pu")]


def machine_case(load_ohm, events, **machine):
    return tieline.Case(
        {
            "bus": {"t": {"kv": 24}},
            "machine": {"G": KUNDUR_555 | {"bus": "t", "angle_deg": -90} | machine},
            "impedance": {"Load": {"from": "t", "r_ohm": load_ohm}},
            "event": events,
        }
    )


def worst(run, expected, columns, skip=()):
    return max(
        abs(errors(run, expected, column, signal, 1 if "_pu" in signal else 1e3, skip)).max()
        for column, signal in columns
    )


def speed_error(run, expected):
    return abs(errors(run, expected, "speed", "G.speed_pu")).max()


@pytest.mark.parametrize("step", [25e-6, 50e-6])
def test_terminal_fault_and_its_clearing_match_the_reference(reference, step):
    fault = {"at_s": 0.100075, "fault": "t", "phases": "abcg", "r_ohm": 0.001}
    events = [fault | {"duration_s": 0.1992 - 0.100075}]
    case = machine_case(1.92, events, neutral="floating", **SECOND_Q_DAMPER)
    run = tieline.simulate(case, t_end=0.3, step=step, record=[s for _, s in PHASES])
    expected = table(reference / "emt/machine_terminal_fault/expected.csv")
    skip = [(0.1, 0.1002), (0.2, 0.2005), (0.2064, 0.2075)]
    assert worst(run, expected, PHASES[:3], skip) < 0.01
    assert worst(run, expected, PHASES[3:], skip[:1]) < 0.01
    assert [e.time_s for e in run.events[2:]] == pytest.approx([0.20003, 0.2065, 0.20667], abs=1e-4)


def test_sustained_short_circuit_decays_as_the_reference(reference):
    events = [{"at_s": 0.1, "fault": "t", "phases": "abcg", "r_ohm": 0.001}]
    case = machine_case(1037.84, events, mechanical="torque")
    run = tieline.simulate(case, t_end=2, step=10e-6, record=["G.*_pu", "G.i?_ka", "t.v?_kv"])
    expected = table(reference / "emt/machine_short_circuit_decay/expected.csv")
    assert worst(run, expected, PHASES + OWN) < 0.015
    assert speed_error(run, expected) < 1e-4


@pytest.mark.parametrize(("step", "share", "speed"), [(10e-6, 0.01, 5e-5), (50e-6, 0.03, 2e-4)])
def test_ground_fault_beside_a_grid_matches_the_reference(reference, step, share, speed):
    events = [{"at_s": 0.05, "fault": "t", "phases": "ag", "r_ohm": 0.01, "duration_s": 0.1}]
    machine = {"p_mw": 450, "q_mvar": 100, "angle_deg": None, "mechanical": "torque"}
    case = machine_case(5.76, events, **machine, **SECOND_Q_DAMPER).add(
        {
            "bus": {"grid": {"kv": 22.86257}},
            "source": {"Source": {"bus": "grid", "angle_deg": -90 - 10.87879}},
            "impedance": {"Tie": {"from": "t", "to": "grid", "r_ohm": 0.02, "l_mh": 0.8}},
        }
    )
    run = tieline.simulate(case, t_end=1.5, step=step, record=["G.*_pu", "G.i?_ka", "t.v?_kv"])
    expected = table(reference / "emt/machine_grid_ground_fault/expected.csv")
    assert worst(run, expected, PHASES + OWN, [(0.05, 0.0505), (0.1535, 0.1541)]) < share
    assert speed_error(run, expected) < speed
    assert run.events[-1].time_s == pytest.approx(0.153568, abs=5e-6)


def test_ground_fault_behind_a_delta_wye_transformer_matches_the_reference(reference):
    case = delta_wye_fault()
    run = tieline.simulate(case, t_end=0.1, record=["T.i?_ka", "T.i?_to_ka", "lv.v?_kv"])
    expected = table(reference / "emt/delta_wye_ground_fault/expected.csv")
    for p in "abc":
        for column, signal, scale in [
            (f"i_hv_{p}", f"T.i{p}_ka", 1e3),
            (f"i_lv_{p}", f"T.i{p}_to_ka", -1e3),
            (f"v_lv_{p}", f"lv.v{p}_kv", 1e3),
        ]:
            assert (
                abs(errors(run, expected, column, signal, scale, [(0.018, 0.0181)])).max() < 0.005
            )
    phasor = tieline.simulate(case, mode="phasor", t_end=0.1, record="T.i?_rms_to_ka")
    settled = [1e3 * phasor[f"T.i{p}_rms_to_ka"][-1] for p in "abc"]
    assert settled == pytest.approx([9298.9, 686.7, 1187.5], rel=1e-4)


STRESS = ["G1.torque_pu", "G1.current_pu"]


@pytest.mark.parametrize(("z_ohm", "peaks"), [(0, (2.6597, 2.5246)), (5, (1.7438, 1.6916))])
def test_island_closing_has_the_independently_computed_peaks(z_ohm, peaks):
    run = tieline.simulate(island(Zs__z_ohm=z_ohm), t_end=0.2, record=STRESS)
    assert [abs(run[name]).max() for name in STRESS] == pytest.approx(peaks, rel=2e-4)


@pytest.mark.parametrize("z_ohm", [0, 5])
def test_island_closing_follows_the_reference_waveforms(reference, z_ohm):
    expected = table(reference / f"synchronisation/reference-{z_ohm}-ohm.csv")[1:]
    time = expected[expected.dtype.names[0]] + 0.05
    run = tieline.simulate(island(Zs__z_ohm=z_ohm), t_end=time[-1], record=STRESS)
    for name in STRESS:
        assert abs(np.interp(time, run.time, run[name]) - expected[name[3:]]).max() < 0.005


@pytest.mark.parametrize("mode", ["emt", "phasor"])
@pytest.mark.parametrize("hertz", [60, 60.067, 57])
def test_with_no_event_everything_stays_flat(mode, hertz):
    names = [*STRESS, "G1.speed_pu", "G1.efd_pu", "island.v_pu", "utility.va_rms_pu"]
    run = tieline.simulate(quiet_island(G1__frequency_hz=hertz), mode=mode, t_end=1, record=names)
    assert max(np.ptp(run[name]) for name in names) < 1e-6
    assert run["G1.speed_pu"][-1] == pytest.approx(hertz / 60)


def test_halving_the_step_cuts_the_error_fourfold():
    def torque(step):
        case = island(Closing__at_s=0.01, Grid__angle_deg=-60)
        run = tieline.simulate(case, t_end=0.1, step=step, record_step=4e-4, record=STRESS)
        return run["G1.torque_pu"][30:]

    exact = torque(6.25e-6)
    coarse, middle, fine = (abs(torque(step) - exact).max() for step in (2e-4, 1e-4, 5e-5))
    assert 3.3 < coarse / middle < 4.8 and 3.3 < middle / fine < 4.8


BANK = {"capacitor": {"Bank": {"bus": "island", "q_mvar": 2, "neutral": "floating"}}}
REACTOR = {"impedance": {"Reactor": {"from": "island", "x_ohm": 60}}}


@pytest.mark.parametrize("step", [50e-6, 500e-6])
@pytest.mark.parametrize("xq2", [0.207, 0.426])
@pytest.mark.parametrize("beside", [{}, BANK, REACTOR], ids=["no load", "bank", "inductors"])
def test_machine_needs_no_snubber(step, xq2, beside):
    bare = island(G1__xq2=xq2, G1__frequency_hz=60, Zs__z_ohm=30).without("Plant").add(beside)
    events = [{"at_s": 0.3, "open": "DJ1"}]
    options = {"t_end": 1.5, "events": events, "record": ["G1.v_pu"], "record_step": 500e-6}
    voltage = tieline.simulate(bare, step=step, **options)["G1.v_pu"]
    assert np.ptp(voltage[:100]) < 1e-6
    assert abs(voltage[-200:] - 1.05).max() < 0.01
    assert abs(np.diff(voltage[-200:], 2)).max() < 5e-3  # no ringing from step to step
