"""The switching references of ../shared/reference/emt, and closed forms for the same elements."""

import numpy as np
import pytest
from circuits import errors, series_circuit, table
from emt_references import (
    LINE_ENDS,
    between,
    bridge,
    energised_line,
    interrupted_fault,
    lossless_line,
    one_phase,
    sine,
    struck,
    three_phase_line,
    two_banks,
)

import tieline

OMEGA = 120 * np.pi
pytestmark = pytest.mark.filterwarnings("ignore:the network rings")


def compare(reference, name, run, columns, largest=np.inf, rms=np.inf, skip=()):
    expected = table(reference / "emt" / name / "expected.csv")
    for column, signal in columns.items():
        error = errors(run, expected, column, signal, 1e3, skip)
        assert abs(error).max() < largest and np.sqrt(np.mean(error**2)) < rms, column


def test_capacitor_switching(reference):
    case = two_banks()
    columns = {"v_bus": "bus.va_kv", "v_c1": "c1.va_kv", "v_c2": "c2.va_kv", "i_source": "S.ia_ka"}
    columns |= {"i_bank1": "B1.ia_ka", "i_bank2": "B2.ia_ka"}
    run = tieline.simulate(case, t_end=0.04, step=2e-6, record=columns.values())
    compare(
        reference,
        "capacitor_switching",
        run,
        columns,
        0.01,
        skip=[(0.004, 0.00402), (0.021, 0.02102)],
    )


def test_fault_interruption_and_recovery_voltage(reference):
    case = interrupted_fault()
    run = tieline.simulate(
        case, t_end=0.06, step=2e-6, record=["*.ia_ka", "CB.va_across_kv", "bus.va_kv"]
    )
    name, skip = "fault_interruption_trv", [(0.008, 0.00802)]
    compare(
        reference, name, run, {"i_breaker": "CB.ia_ka", "i_source": "S.ia_ka"}, 0.002, skip=skip
    )
    compare(reference, name, run, {"v_bus": "bus.va_kv"}, 0.01, skip=skip)
    assert run.events[-1].time_s == pytest.approx(0.0544954, abs=4e-6)
    assert abs(run["CB.va_across_kv"]).max() == pytest.approx(203.4, rel=0.002)


@pytest.mark.parametrize("step", [5e-6, 20e-6])
def test_diode_bridge(reference, step):
    run = tieline.simulate(bridge(), t_end=0.06, step=step, record=["*.i?_ka", "*.va*_kv"])
    currents = {"i_a": "S.ia_ka", "i_b": "S.ib_ka", "i_dc": "Load.ia_ka"}
    compare(reference, "diode_bridge", run, currents, 0.005)
    compare(
        reference, "diode_bridge", run, {"v_dc": "Load.va_across_kv", "v_a": "ac.va_kv"}, rms=0.015
    )


@pytest.mark.parametrize("l_mh", [0.0, 0.3, 2.0])
def test_a_bridge_gives_its_textbook_mean_voltage(l_mh):
    run = tieline.simulate(bridge(l_mh), t_end=0.1, step=1 / 36000, record="Load.ia_ka")
    loop = 10 + 3 * OMEGA * l_mh * 1e-3 / np.pi + 0.042
    assert run["Load.ia_ka"][-600:].mean() == pytest.approx(
        3 * np.sqrt(2) / np.pi * 4.16 / loop, rel=0.004
    )


def test_a_diode_is_refused_in_phasor_mode():
    with pytest.raises(tieline.InputError, match="diode.Upper: .*no meaning in a phasor study"):
        tieline.simulate(bridge(), mode="phasor")


def test_lossless_line(reference):
    run = tieline.simulate(lossless_line(), t_end=0.004, step=1e-6, record=LINE_ENDS.values())
    compare(reference, "line_lossless", run, LINE_ENDS, 0.02, 0.001)


def test_reflections_follow_the_lattice_diagram():
    run = tieline.simulate(lossless_line(), t_end=0.002, step=2e-6, record="recv.va_kv")
    first, again = 100 * 400 / 440 * 8000 / 4400, (3600 / 4400) * (-360 / 440)
    plateaus = np.interp(337.3e-6 * np.array([0.9, 2, 4]), run.time, run["recv.va_kv"])
    assert plateaus == pytest.approx([0, first, first * (1 + again)], abs=1e-6)


def test_line_energisation(reference):
    case = energised_line()
    run = tieline.simulate(case, t_end=0.012, step=2e-6, record=LINE_ENDS.values())
    compare(reference, "line_energisation", run, LINE_ENDS, 0.025, 0.006)


def test_ground_and_aerial_modes(reference):
    case = three_phase_line()
    columns = {
        f"{key}_{p}": s.replace("a_k", f"{p}_k") for key, s in LINE_ENDS.items() for p in "ab"
    }
    run = tieline.simulate(case, t_end=0.003, step=1e-6, record=columns.values())
    compare(reference, "line_three_phase", run, columns, 0.015, 0.001)


def long_line(length_km=300):
    line = {"r_ohm": 0.03, "l_mh": 0.9, "c_uf": 0.013, "r0_ohm": 0.3, "l0_mh": 3, "c0_uf": 0.008}
    return tieline.Case(
        {
            "bus": {"send": {"kv": 400}, "recv": {"kv": 400}},
            "source": {"S": {"bus": "send"}},
            "line": {"L": between("send", "recv", model="bergeron", length_km=length_km, **line)},
        }
    )


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_an_open_line_starts_flat_at_its_ferranti_voltage(mode):
    run = tieline.simulate(long_line(), mode=mode, t_end=0.2, record="recv.v_pu")
    gamma = 300 * np.sqrt((0.03 + 0.9e-3j * OMEGA) * 0.013e-6j * OMEGA)
    assert np.ptp(run["recv.v_pu"]) < 1e-8
    assert run["recv.v_pu"][0] == pytest.approx(abs(1 / np.cosh(gamma)), abs=1e-4)


def test_a_line_shorter_than_a_step_becomes_a_pi_section_and_says_so():
    with pytest.warns(tieline.TielineWarning, match="L: .*pi section.*A step of 1e-05 s"):
        run = tieline.simulate(long_line(5), t_end=0.02, record="L.q_mvar")
    assert run["L.q_mvar"] == pytest.approx(-(400**2) * OMEGA * 0.065e-6, rel=1e-4)


def test_surge_arrester(reference):
    run = tieline.simulate(
        struck(), t_end=150e-6, step=1e-8, record=["bus.va_kv", "A.ia_ka", "A.energy_kj"]
    )
    compare(
        reference, "surge_arrester", run, {"v_bus": "bus.va_kv", "energy": "A.energy_kj"}, 0.002
    )
    compare(reference, "surge_arrester", run, {"i_arrester": "A.ia_ka"}, 0.01)


@pytest.mark.parametrize("step", [1e-7, 5e-6])
def test_an_arrester_is_on_its_curve_at_every_step(step):
    options = {"t_end": 200e-6, "step": step, "record": ["bus.va_kv", "A.ia_ka"]}
    run = tieline.simulate(struck().without("C"), **options)
    assert run["A.ia_ka"].max() > 3
    assert run["A.ia_ka"] == pytest.approx(10 * (run["bus.va_kv"] / 500) ** 25, rel=1e-6, abs=1e-7)
    run = tieline.simulate(struck(curve=[[0.001, 350], [1, 450], [10, 520]]), **options)
    exact = np.interp(run["bus.va_kv"], [0, 350, 450, 520], [0, 0.001, 1, 10])
    assert run["A.ia_ka"] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("step", [10e-6, 50e-6])
def test_inrush_of_a_two_slope_core(reference, step):
    rated_flux = 187794.2 / OMEGA
    iron = {"knee_pu": 600 / rated_flux, "x_pu": 0.1 / 200}
    case = one_phase(
        230,
        "grid core",
        source=sine("grid"),
        impedance={
            "Feed": between("grid", "core", r_ohm=2, l_mh=50, closed=False),
            "Loss": between("core", r_ohm=200e3),
        },
        reactor={"Iron": {"bus": "core", "l_mh": 200e3, "saturation": iron}},
        event=[{"at_s": 0.009, "close": "Feed"}],
    )
    run = tieline.simulate(
        case, t_end=0.2, step=step, record=["S.ia_ka", "core.va_kv", "Iron.flux*"]
    )
    skip, flux = [(0.009, 0.0091)], run["Iron.flux_a_pu"] * rated_flux / 1e3
    compare(
        reference,
        "transformer_inrush",
        run,
        {"i_source": "S.ia_ka", "flux": flux},
        0.005,
        skip=skip,
    )
    compare(reference, "transformer_inrush", run, {"v_core": "core.va_kv"}, rms=0.005, skip=skip)


def test_residual_flux_adds_to_a_transformers_inrush():
    iron = {"knee_pu": 1.2, "x_pu": 0.2, "residual_pu": [0.0, 0.0, 0.0]}
    unit = {"mva": 10, "x_pu": 0.1, "b_pu": 0.005, "magnetising": "to", "saturation": iron}
    case = tieline.Case(
        {
            "bus": {"hv": {"kv": 66}, "lv": {"kv": 11}},
            "source": {"S": {"bus": "hv", "angle_deg": -90}},
            "transformer": {"T": between("hv", "lv", closed=False, **unit)},
            "event": [{"at_s": 0, "close": "T"}],
        }
    )
    residuals = np.array([-0.6, 0.0, 0.7])
    vary = {"T.saturation.residual_pu.1": residuals}
    peaks = tieline.sweep(case, vary, "peak(T.ia_pu)", t_end=0.015)["peak(T.ia_pu)"]
    at_knee = (1.2 - residuals) * 0.005
    assert peaks == pytest.approx(at_knee + (2 - at_knee * 200.1) / 0.3, rel=2e-3)


def test_pre_insertion_and_scatter_follow_their_times():
    timing = {
        "CB.insertion_ohm": 9,
        "CB.insertion_s": 0.02,
        "CB.close_delay_s": [0.001, 0.00212, 0],
    }
    case = series_circuit(l_mh=0).set(timing)
    events = [{"at_s": 0.01, "close": "CB"}, {"at_s": 0.05, "open": "CB", "force": True}]
    run = tieline.simulate(case, t_end=0.1, events=[*events, {"at_s": 0.07, "close": "CB"}])
    for phase, delay in zip("abc", timing["CB.close_delay_s"]):
        since = np.where(run.time > 0.05 + 1e-9, run.time - 0.07, run.time - 0.01) - delay - 1e-9
        siemens = np.select([since > 0.02, since > 0], [1.0, 0.1], 0.0)
        assert run[f"Z.i{phase}_ka"] == pytest.approx(siemens * run[f"a.v{phase}_kv"], abs=1e-4)


def test_closing_on_the_wave_leaves_no_offset():
    angle = np.degrees(np.arctan(0.01 * OMEGA))
    case = series_circuit().set({"CB.close_angle_deg": angle})
    run = tieline.simulate(case, t_end=0.06, events=[{"at_s": 0.0123, "close": "CB"}])
    steady = 10 * np.sqrt(2 / 3) / abs(1 + 0.01j * OMEGA)
    assert [abs(run[f"Z.i{p}_ka"]).max() for p in "abc"] == pytest.approx([steady] * 3, rel=1e-4)


def test_a_recorded_voltage_drives_a_source_and_starts_it_steady(tmp_path):
    sag = [{"at_s": 0.03, "set": {"Grid.v_pu": 0.6}, "ramp_s": 0.002}]
    case = series_circuit().set({"CB.closed": True})
    first = tieline.simulate(case, t_end=0.06, events=sag, out=tmp_path / "first.h5")
    replay = {"bus": "a", "file": "first.h5", "signals": [f"a.v{p}_kv" for p in "abc"]}
    case.without("Grid").save(tmp_path / "replay.toml")
    with open(tmp_path / "replay.toml", "a", encoding="utf-8") as file:
        file.write("\n[waveform.Tape]\n" + "".join(f"{k} = {v!r}\n" for k, v in replay.items()))
    again = tieline.simulate(tmp_path / "replay.toml", t_end=0.06)
    assert again["Z.ib_ka"] == pytest.approx(first["Z.ib_ka"], abs=1e-3)
    assert "first.h5" not in again.case_json


def test_a_table_starts_at_its_time_and_holds_its_last_value():
    source = {"bus": "a", "points": [[0, 0], [1e-3, 5], [3e-3, -2]], "start_s": 0.00203, "scale": 2}
    run = tieline.simulate(one_phase(10, "a", waveform={"S": source}), t_end=0.01)
    exact = 2 * np.interp(run.time - 0.00203, [0, 1e-3, 3e-3], [0, 5, -2])
    assert run["a.va_kv"] == pytest.approx(exact, abs=1e-9)


def random_ladder(seed, lossy):
    """Inductors between capacitors, kicked by a pulse and then cut off from it."""
    rng = np.random.default_rng(seed)
    pairs = [(k, rng.integers(k)) for k in range(1, 6)] + [(5, 0)]
    l_mh, c_uf = rng.uniform(5, 50, len(pairs)), rng.uniform(20, 200, 6)
    r_ohm = lossy * rng.uniform(0, 2, len(pairs))
    case = one_phase(
        10,
        "0 1 2 3 4 5",
        waveform={"S": {"bus": "0", "v_kv": 10, "rise_s": 1e-3, "r_ohm": 5}},
        capacitor={f"C{k}": {"bus": k, "c_uf": c} for k, c in enumerate(c_uf)},
        impedance={
            f"L{k}": between(str(a), str(b), l_mh=l_mh[k], r_ohm=r_ohm[k])
            for k, (a, b) in enumerate(pairs)
        },
        event=[{"at_s": 0.002, "open": "S", "force": True}],
    )
    run = tieline.simulate(case, t_end=0.5, record=["?.va_kv", "L?.ia_ka"])
    energy = sum(c * 1e-6 * run[f"{k}.va_kv"] ** 2 for k, c in enumerate(c_uf))
    return (energy + sum(l * 1e-3 * run[f"L{k}.ia_ka"] ** 2 for k, l in enumerate(l_mh)))[45:]


@pytest.mark.parametrize("seed", range(3))
def test_a_lossless_network_keeps_its_energy_and_a_passive_one_never_gains(seed):
    kept, fading = random_ladder(seed, lossy=False), random_ladder(seed, lossy=True)
    assert np.ptp(kept) < 1e-9 * kept[0]
    assert np.diff(fading).max() < 1e-12 * fading[0] and fading[-1] < 0.9 * fading[0]


def test_a_step_too_long_for_a_resonance_gets_a_better_one_suggested():
    case = series_circuit(l_mh=1).set({"Z.c_uf": 1.0})  # 5,033 Hz
    with pytest.warns(tieline.TielineWarning, match=r"rings at about 5,03\d Hz.*use 5e-06 s"):
        tieline.simulate(case, t_end=0.001, events=[{"at_s": 0, "close": "CB"}])


def test_a_shaft_rings_at_its_closed_form_frequency_and_carries_the_turbines_torque():
    shaft = {"h": [1.5], "k": [40.0], "share": [1.0]}
    case = tieline.load("island").set({"Closing.enabled": False, "G1.shaft": shaft})
    events = [{"at_s": 0.01, "set": {"G1.pm_pu": 1.1}}]
    run = tieline.simulate(case, t_end=1, events=events, record=["G1.shaft.*", "G1.torque_pu"])
    torque = run["G1.shaft.torque1_pu"]
    assert torque[0] == pytest.approx(run["G1.torque_pu"][0])
    slope = np.diff(torque[400:])
    peaks = np.flatnonzero((slope[:-1] > 0) & (slope[1:] <= 0))
    hertz = np.sqrt(OMEGA * 40 * (1 / 4 + 1 / 3)) / (2 * np.pi)
    assert 1 / (np.diff(peaks).mean() * 50e-6) == pytest.approx(hertz, rel=1e-3)
