"""Each measurement against a closed form, on and off nominal, with steps that divide no cycle."""

import pickle
import tomllib
import tracemalloc

import numpy as np
import pytest
from made_results import cosine, make_run

import tieline
from tieline import InputError
from tieline.results.measures.measures import Measure

STEP = 47e-6
TIME = np.arange(8500) * STEP
ALPHA = np.exp(2j * np.pi / 3)
PHASES = "b.va_kv, b.vb_kv, b.vc_kv"
SIX = f"{PHASES}, b.ia_ka, b.ib_ka, b.ic_ka"


def wave(phasor, frequency, time=TIME):
    return cosine(time, abs(phasor), frequency, np.angle(phasor, deg=True))


def run_of(values, step=STEP, name="x.v_pu"):
    return make_run({name: values}, step)


@pytest.fixture(scope="module", params=[60.0, 60.067, 57.3, 63.1])
def steady(request):
    """Sequences of 0.4, 8 and 0.6 kV with a fifth harmonic and DC; 2 kA lagging by 30 degrees."""
    f = request.param
    signals = {}
    for k, phase in enumerate("abc"):
        voltage = 0.4 + 8 * ALPHA**-k + 0.6 * ALPHA**k
        signals[f"b.v{phase}_kv"] = wave(voltage, f) + wave(0.9j * ALPHA**k, 5 * f) + 0.3
        signals[f"b.i{phase}_ka"] = cosine(TIME, 2, f, -30 - 120 * k)
    return make_run(signals, STEP), f


@pytest.mark.parametrize(
    "expression, expected, unit",
    [
        ("rms(b.va_kv)", np.sqrt(81 + 0.81 + 0.09), "kV"),
        ("rms(b.ia_ka, cycles=0.5)", 2, "kA"),
        ("average(b.va_kv)", 0.3, "kV"),
        ("fundamental(b.va_kv)", 9, "kV"),
        ("fundamental(b.va_kv, cycles=3)", 9, "kV"),
        ("harmonic(b.va_kv, 5)", 0.9, "kV"),
        ("harmonic(b.va_kv, order=3)", 0, "kV"),
        ("thd(b.va_kv)", 0.1, "pu"),
        ("thd(b.va_kv, max_order=7)", 0.1, "pu"),
        ("thd(b.ia_ka)", 0, "pu"),
        (f"zero({PHASES})", 0.4, "kV"),
        (f"positive({PHASES})", 8, "kV"),
        (f"negative({PHASES})", 0.6, "kV"),
        (f"unbalance({PHASES})", 0.075, "pu"),
        ("active_power(b.va_kv, b.ia_ka)", 18 * np.cos(np.pi / 6), "MW"),
        (f"active_power({SIX})", 48 * np.cos(np.pi / 6), "MW"),
        (f"reactive_power({SIX})", 24, "Mvar"),
        ("power(b.ia_ka, b.ib_ka, b.ic_ka, b.ia_ka, b.ib_ka, b.ic_ka)", 12, "kA²"),
    ],
)
def test_sliding_measurements_are_flat_at_their_true_value(steady, expression, expected, unit):
    measured = steady[0].measure(expression)
    assert abs(measured.values - expected).max() < 5e-6 * max(expected, 1)
    assert measured.unit == unit
    assert measured.time[-1] == TIME[-1]


def test_angle_and_frequency_follow_the_phasor(steady):
    run, f = steady
    angle = run.measure("angle(b.ia_ka)")
    assert abs(angle.values - (360 * (f - 60) * angle.time - 30)).max() < 1e-4
    for signals in ("b.va_kv", PHASES):
        assert run.measure(f"peak(frequency({signals}) - {f})") < 1e-5
        assert run.measure(f"peak(rocof({signals}))") < 1e-4


def test_harmonics_and_spectrum_do_not_leak(steady):
    run, f = steady
    table = run.measure("harmonics(b.va_kv, max_order=6)")
    assert table["rms"] == pytest.approx([0.3, 9, 0, 0, 0, 0.9, 0], abs=1e-9)
    assert table["angle_deg"][[1, 5]] == pytest.approx([0, 90], abs=1e-7)
    assert table["frequency_hz"][1] == pytest.approx(f, abs=1e-10)
    spectrum = run.measure("spectrum(b.va_kv)")
    lines = spectrum["rms"] > 1e-5
    assert spectrum["frequency_hz"][lines] == pytest.approx([0, f, 5 * f], abs=1e-5)
    assert spectrum["rms"][lines] == pytest.approx([0.3, 9, 0.9], abs=1e-6)


def test_a_relays_sixteen_samples_per_cycle_suffice():
    run = run_of(cosine(np.arange(480) / 960, 1, 58.7, 10), 1 / 960)
    assert run.measure("peak(rms(x.v_pu) - 1)") < 5e-4
    assert run.measure("peak(frequency(x.v_pu) - 58.7)") < 5e-3


def test_a_frequency_ramp_gives_its_rate():
    time = np.arange(21000) * STEP
    run = run_of(np.cos(2 * np.pi * (60 * time - time**2)))  # 60 Hz, falling by 2 Hz/s
    assert run.measure("peak(rocof(x.v_pu) + 2)", from_s=0.2, to_s=0.9) < 0.01
    mean_of_last_cycle = 60 - 2 * (0.5 - 0.5 / 59)
    assert run.measure("at(frequency(x.v_pu), 0.5)") == pytest.approx(mean_of_last_cycle, abs=1e-4)
    in_hertz = run_of(60 - 2 * time, name="b.frequency_hz")
    assert in_hertz.measure("peak(rocof(b.frequency_hz) + 2)") < 1e-9
    assert in_hertz.measure("peak(rate(b.frequency_hz) + 2)") < 1e-8


def test_a_fixed_window_ripples_by_the_known_amount():
    run = run_of(cosine(TIME, 1, 57))
    ripple = abs(np.sinc(2 * 57 / 60))
    measured = run.measure("max(rms(x.v_pu, frequency_hz=60))")
    assert measured == pytest.approx(np.sqrt(1 + ripple), rel=5e-6)


def test_a_fault_with_a_phase_jump_and_dc_offset_keeps_the_window_at_one_cycle():
    fault = cosine(TIME, 5, 60, -80) + 6 * np.exp(-(TIME - 0.1) / 0.03)
    run = run_of(np.where((TIME > 0.1) & (TIME < 0.18), fault, cosine(TIME, 1, 60)))
    assert run.measure("peak(rms(x.v_pu) - rms(x.v_pu, frequency_hz=60))") < 1e-6


def test_peaks_come_with_their_times():
    run = run_of(-np.exp(-5 * TIME) * np.sin(40 * TIME))
    first = np.arctan(8) / 40
    size = np.exp(-5 * first) * np.sin(40 * first)
    assert run.measure("peak(x.v_pu)") == -run.measure("min(x.v_pu)") == pytest.approx(size)
    assert run.measure("max(x.v_pu)") == pytest.approx(size * np.exp(-np.pi / 8))
    assert run.measure("peak(x.v_pu, from_s=0.09)") == run.measure("max(x.v_pu)")
    assert run.measure("peak_time(x.v_pu)") == pytest.approx(first, abs=STEP / 2)
    assert run.measure("min_time(x.v_pu)") == pytest.approx(first, abs=STEP / 2)
    assert run.measure("max_time(x.v_pu)") == pytest.approx(first + np.pi / 40, abs=STEP / 2)


@pytest.mark.parametrize(
    "expression, expected",
    [
        ("initial(x.v_pu, from_s=0.1)", np.exp(-2)),
        ("final(x.v_pu, to_s=0.1)", np.exp(-2)),
        ("at(x.v_pu, 0.2)", np.exp(-4)),
        ("integral(x.v_pu, from_s=0.1, to_s=0.2)", (np.exp(-2) - np.exp(-4)) / 20),
        ("mean(x.v_pu, to_s=0.1)", (1 - np.exp(-2)) / 2),
        ("i2t(x.v_pu, to_s=0.1)", (1 - np.exp(-4)) / 40),
        ("time_above(x.v_pu, 0.5)", np.log(2) / 20),
        ("time_below(x.v_pu, 0.5, to_s=0.3)", 0.3 - np.log(2) / 20),
        ("crossing_time(x.v_pu, 0.1)", np.log(10) / 20),
        ("crossing_time(-x.v_pu, -0.1)", np.log(10) / 20),
        ("crossing_time(x.v_pu, 2)", np.nan),
        ("settling_time(x.v_pu, target=0)", np.log(50) / 20),
        ("settling_time(-x.v_pu, target=0, band=0.1, from_s=0.1)", np.log(10) / 20 - 0.1),
        ("settling_time(x.v_pu, target=1, band=0.1)", np.nan),
        ("settling_time(0 * x.v_pu)", 0),
        ("initial(sqrt(abs(-x.v_pu)), from_s=crossing_time(x.v_pu, 0.25))", 0.5),
        ("min(max(x.v_pu, 0.5)) + final(time)", 0.5 + TIME[-1]),
    ],
)
def test_single_values_of_an_exponential_decay(expression, expected):
    run = run_of(np.exp(-20 * TIME))
    assert run.measure(expression) == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_the_duration_of_a_condition():
    run = run_of(np.exp(-20 * TIME))
    measured = run.measure("duration(0.25 < x.v_pu < 0.5 and not time > 1)")
    assert measured == pytest.approx(np.log(2) / 20, abs=STEP)


def test_the_let_through_energy_of_an_offset_fault_current():
    w, tau, end = 2 * np.pi * 57.3, 0.04, 0.1
    run = run_of(np.exp(-TIME / tau) - np.cos(w * TIME), name="f.ia_ka")
    cross = ((np.exp((1j * w - 1 / tau) * end) - 1) / (1j * w - 1 / tau)).real
    exact = (
        tau / 2 * (1 - np.exp(-2 * end / tau)) - 2 * cross + end / 2 + np.sin(2 * w * end) / 4 / w
    )
    assert run.measure("i2t(f.ia_ka)", to_s=end) == pytest.approx(exact, rel=1e-6)
    assert Measure("i2t(f.ia_ka)").unit == "kA²·s"


def test_sags_swells_and_interruptions_are_found_with_their_depth_and_duration():
    time = np.arange(21000) * STEP
    level = np.ones(len(time))
    for start, end, value in [(0.1, 0.25, 0.6), (0.4, 0.5, 1.3), (0.7, 0.8, 0.02)]:
        level[(time > start) & (time < end)] = value
    phases = {f"b.v{p}_kv": cosine(time, 8 * level, 57.3, -120 * k) for k, p in enumerate("abc")}
    found = make_run(phases, STEP).measure(f"sags_and_swells(positive({PHASES}))")
    assert list(found["kind"]) == ["sag", "swell", "interruption"]
    assert found["extreme_pu"] == pytest.approx([0.6, 1.3, 0.02], abs=1e-6)
    # The positive sequence of a balanced step moves linearly over one cycle.
    depth = np.array([0.4, 0.3, 0.98])
    assert found["start_s"] == pytest.approx([0.1, 0.4, 0.7] + 0.1 / depth / 57.3, abs=STEP)
    lasting = [0.15, 0.1, 0.1] + (1 - 0.18 / depth) / 57.3
    assert found["duration_s"] == pytest.approx(lasting, abs=STEP)


@pytest.mark.parametrize("noise, tolerance", [(0, 1e-7), (0.002, 1e-2)])
@pytest.mark.parametrize("step", [0.0333, 0.00071])
def test_ringdown_finds_each_mode_with_its_damping(step, noise, tolerance):
    time = np.arange(0, 12, step)
    modes = [(0.63, 0.2, 1.0, 40.0), (1.37, -0.03, 0.15, -100.0)]
    values = 5 + 0.3 * np.exp(-time) + np.random.default_rng(1).normal(0, noise, len(time))
    for f, decay, size, degrees in modes:
        values += size * np.exp(-decay * time) * np.cos(2 * np.pi * f * time + np.radians(degrees))
    run = run_of(values, step)
    found = run.measure("ringdown(x.v_pu)")
    for key, expected in zip(
        ["frequency_hz", "decay_per_s", "amplitude", "angle_deg"], zip(*modes)
    ):
        assert found[key][:2] == pytest.approx(expected, rel=tolerance)
    damping = 0.2 / np.hypot(0.2, 2 * np.pi * 0.63)
    assert run.measure("ringdown_damping(x.v_pu)") == pytest.approx(damping, rel=tolerance)
    assert run.measure("ringdown_frequency(x.v_pu)") == pytest.approx(0.63, rel=tolerance)


def test_a_flat_signal_has_no_mode():
    assert np.isnan(run_of(np.full(400, 1.1)).measure("ringdown_frequency(x.v_pu)"))


def test_one_resistor_between_phase_and_neutral():
    found = tieline.ieee1459(100 * ALPHA ** -np.arange(3), [10, 0, 0])
    assert found["s_e"] == pytest.approx(1000 * np.sqrt(6), rel=1e-12)
    assert found["pf_phase_only"] == pytest.approx(1 / np.sqrt(3), rel=1e-12)


def test_one_resistor_between_two_phases_of_three_wires():
    voltages = 100 * ALPHA ** -np.arange(3)
    current = voltages[0] - voltages[1]
    found = tieline.ieee1459([voltages + 30, voltages], [current, -current, 0], wires=3)
    assert found["pf_e"] == pytest.approx([np.sqrt(0.5)] * 2, rel=1e-12)


def test_distortion_outside_the_harmonic_series_still_counts():
    signals = {}
    for k, phase in enumerate("abc"):
        signals[f"b.v{phase}_kv"] = wave(8 * ALPHA**-k, 57.3)
        signals[f"b.i{phase}_ka"] = wave(2 * ALPHA**-k, 57.3) + wave(0.5 * ALPHA**k, 71 * 57.3)
    assert make_run(signals, STEP).measure(f"ieee1459_thd_ei({SIX})") == pytest.approx(0.25, 1e-3)


@pytest.mark.parametrize("frequency", [None, 60.0, 57.3])
@pytest.mark.parametrize("example", ["one_resistor", "unbalanced_distorted"])
def test_the_worked_ieee_1459_examples_from_phasors_and_waveforms(reference, example, frequency):
    text = (reference / "capacitor-placement" / "worked_examples.toml").read_text("utf-8")
    example = tomllib.loads(text)["power"][example]
    v, i = (
        np.array(
            [row[f"{x}_rms"] * np.exp(1j * np.radians(row[f"{x}_deg"])) for row in example["input"]]
        )
        for x in "vi"
    )
    if frequency is None:
        found = tieline.ieee1459(v[0], i[0], v[1:], i[1:])
    else:
        orders = [row["order"] for row in example["input"]]
        signals = {
            name: sum(wave(phasor, h * frequency) for phasor, h in zip(phasors, orders))
            for name, phasors in zip(SIX.split(", "), [*v.T, *i.T])
        }
        found = make_run(signals, STEP).measure(f"ieee1459({SIX})")
    for name, expected in example["expected"].items():
        assert found[name] == pytest.approx(expected, rel=1e-9, abs=1e-9 * (not expected)), name


@pytest.mark.parametrize(
    "text",
    [
        "peak(b.va_kv, from_s=0.02)",
        "final(b.va_kv) - mean(b.vb_kv, from_s=0.011)",
        "min(rms(b.va_kv) / positive(b.va_kv, b.vb_kv, b.vc_kv))",
        "peak(b.va_kv - initial(b.va_kv))",
        "max(frequency(b.va_kv, b.vb_kv, b.vc_kv))",
        "final(angle(b.va_kv)) + max(thd(b.va_kv))",
        "settling_time(rms(b.va_kv)) + crossing_time(b.va_kv, 0)",
        "integral(b.vb_kv, from_s=peak_time(b.va_kv))",
        f"ieee1459_s_e({PHASES}, {PHASES}, cycles=2)",
    ],
)
def test_a_scenario_measures_the_same_in_a_block_as_alone(text):
    time = np.arange(700) * 190e-6
    frequencies = np.array([[56, 60, 61.5], [59, 63, np.nan]])[..., None]
    level = 1 + 0.2 * np.exp(-time * frequencies)
    stored = np.array([cosine(time, level, frequencies, -120 * k) for k in range(3)]).T.copy()
    values = dict(zip(PHASES.split(", "), stored.T))  # scenarios innermost, as a solver has them
    together = pickle.loads(pickle.dumps(Measure(text))).evaluate(time, values, 60)
    assert together.shape == (2, 3) and np.isnan(together[1, 2])
    for at in list(np.ndindex(2, 3))[:-1]:
        alone = make_run({name: array[at] for name, array in values.items()}, 190e-6)
        assert together[at] == pytest.approx(alone.measure(text), rel=1e-11)


@pytest.mark.parametrize("function", ["peak", "max", "min", "final"])
def test_the_plain_measures_copy_no_waveform(function):
    values = {"x.v_pu": np.ones((len(TIME), 2, 64))[:, 0].T}
    measure = Measure(f"{function}(x.v_pu, from_s=0.01, to_s=0.30001)")
    tracemalloc.start()
    measure.evaluate(TIME, values, 60)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert most < values["x.v_pu"].nbytes / 20


@pytest.mark.parametrize(
    "text, cause",
    [
        ("peek(x.v_pu)", "Did you mean peak"),
        ("rms(x.v_pu)", "gives a waveform, not one value"),
        ("harmonics(x.v_pu)", "gives a table"),
        ("peak(x.v_pu, start=1)", "no option start"),
        ("peak(peak(x.v_pu))", "do not suit peak"),
        ("max(positive(x.v_pu))", r"positive\(a, b, c\)"),
        ("at(x.v_pu)", "needs its time_s"),
        ("max(rms(x.v_pu, cycles=0))", "above zero"),
        ("max(harmonic(x.v_pu, 2.5))", "whole number"),
        ("peak(x.v_pu, to_s=1/0)", "finite"),
        ("peak(x.v_pu, from_s=2)", "holds no samples"),
        ("at(x.v_pu, 2)", "no value at 2 s"),
        ("max(rms(x.v_pu, cycles=600))", "needs 10 s"),
    ],
)
def test_a_wrong_measure_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        Measure(text).evaluate(TIME, {"x.v_pu": TIME}, 60)


@pytest.fixture(scope="module")
def dip_in_per_unit():
    """Waves of 1.04 pu of peak, which fall to 0.5 pu from 0.1 s to 0.2 s."""
    peak = np.where((TIME > 0.1) & (TIME < 0.2), 0.5, 1.04)
    waves = [cosine(TIME, peak / np.sqrt(2), 60, -120 * k) for k in range(3)]
    names = [f"{stem}_pu".format(p) for stem in ("b.v{}", "T.v{}_to") for p in "abc"]
    return make_run(dict(zip(names, waves * 2)) | {"b.v_pu": peak}, STEP)


@pytest.mark.parametrize(
    ("voltage", "depth"),
    [
        ("rms(b.vabc_pu)", 0.5),
        ("rms(T.vb_to_pu, cycles=0.5)", 0.5),
        ("fundamental(-b.va_pu)", 0.5),
        ("positive(b.vabc_pu)", 0.5),
        ("min(rms(b.va_pu), rms(b.vb_pu))", 0.5),
        ("b.v_pu", 0.5),
        ("rms(b.v_pu, frequency_hz=60)", 0.5),
        ("rms(b.va_pu), nominal=sqrt(0.5)", 0.5),
        ("rms(b.va_pu - b.vb_pu)", 0.5 / 1.04),
        ("sqrt(2) * rms(b.va_pu)", 0.5 / 1.04),
    ],
)
def test_a_sag_in_per_unit_is_measured_against_the_rated_rms_value(dip_in_per_unit, voltage, depth):
    found = dip_in_per_unit.measure(f"sags_and_swells({voltage})")
    assert list(found["kind"]) == ["sag"]
    assert found["extreme_pu"] == pytest.approx([depth], abs=1e-3)
    assert 0.099 < found["start_s"][0] < 0.11


def test_the_rms_value_of_a_wave_in_per_unit_says_that_its_base_is_the_peak(dip_in_per_unit):
    assert dip_in_per_unit.measure("final(rms(b.va_pu))") == pytest.approx(1.04 / np.sqrt(2), 1e-5)
    for text in ("min(rms(b.vabc_pu))", "max(negative(b.vabc_pu))", "max(harmonic(b.ia_pu, 5))"):
        assert Measure(text).unit == "pu of peak"
    for text in ("peak(b.va_pu)", "min(rms(b.v_pu))", "min(b.va_rms_pu)", "max(thd(b.va_pu))"):
        assert Measure(text).unit == "pu"


def test_a_recording_that_may_be_in_per_unit_of_its_peak_is_pointed_out():
    run = make_run({"relay.U1_pu": cosine(TIME, np.sqrt(0.5), 60)}, STEP)
    with pytest.warns(tieline.TielineWarning, match="nominal=0.7071"):
        run.measure("sags_and_swells(rms(relay.U1_pu))")
