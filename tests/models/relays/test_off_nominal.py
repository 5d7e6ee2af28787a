"""Meters, relays, trips and point-on-wave closing from 0.8 to 1.2 of nominal frequency."""

from pathlib import Path

import numpy as np
import pytest
from microgrids import MODES, orders
from standard_units import DERA1, keys

import tieline

pytestmark = pytest.mark.filterwarnings("error::tieline.TielineWarning")
SIZES, ANGLES = np.array([0.915, 1.0, 1.05]), np.array([10.0, -115.0, 128.0])
VOLTS = SIZES * np.exp(1j * np.radians(ANGLES)) / np.sqrt(3)  # kV; the loads are 1 ohm
POSITIVE = (VOLTS * np.exp(2j * np.pi / 3 * np.arange(3))).mean()
SAMPLES = Path(__file__).parent / "samples"


def plant(hz, nominal_hz=60):
    """An unbalanced source. Each relay is set 0.5 % short of tripping."""
    kiloamperes, at_bus = abs(VOLTS).max(), {"bus": "B", "breaker": "CB", "delay_s": 0.1}
    relays = {
        "Low": {"model": "Undervoltage", "v_pu": 0.91, **at_bus},
        "High": {"model": "Overvoltage", "v_pu": 1.055, **at_bus},
        "Slow": {"model": "Underfrequency", "frequency_hz": 0.795 * nominal_hz, **at_bus},
        "Fast": {
            "model": "Overfrequency",
            "frequency_hz": 1.205 * nominal_hz,
            "phases": "b",
            **at_bus,
        },
        "Rate": {"model": "ROCOF", "rate_hz_s": 500, **at_bus},
        "Phase": {"model": "Overcurrent", "breaker": "CB", "pickup_ka": 1.005 * kiloamperes},
        "Earth": {"model": "Overcurrent", "breaker": "CB", "pickup_ka": 1, "measures": "residual"},
        "Back": {"model": "ReversePower", "breaker": "CB", "p_mw": 0.1},
        "Slip": {
            "model": "OutOfStep",
            "breaker": "CB",
            "forward_ohm": 0.5,
            "reverse_ohm": 0.1,
            "blinder_ohm": 0.1,
        },
        "Check": {
            "model": "SyncCheck",
            "bus": "B",
            "grid_bus": "C",
            "breaker": "CB",
            "enabled": False,
        },
    }
    source = {"bus": "B", "frequency_hz": hz, "v_pu": SIZES.tolist(), "angle_deg": ANGLES.tolist()}
    return {
        "frequency_hz": nominal_hz,
        "bus": {"B": {"kv": 1}, "C": {"kv": 1}},
        "source": {"Grid": source},
        "breaker": {"CB": {"from": "B", "to": "C"}},
        "impedance": {
            "Three": {"from": "C", "r_ohm": 1},
            "One": {"from": "B", "r_ohm": 1, "x_ohm": 0, "phases": "a"},
        },
        "relay": relays,
    }


def readings(hz):
    power = (abs(VOLTS) ** 2).sum()
    return {
        **{f"B.v{phase}_rms_pu": size for phase, size in zip("abc", SIZES)},
        **dict.fromkeys(["B", "One", "Slow", "Fast"], hz),
        "CB.ic_rms_ka": abs(VOLTS[2]),
        "One.v_pu": SIZES[0],
        "One.p_mw": abs(VOLTS[0]) ** 2,
        "Low.measured_pu": SIZES.min(),
        "High.measured_pu": SIZES.max(),
        "Phase.current_ka": abs(VOLTS).max(),
        "Earth.current_ka": abs(VOLTS.sum()),
        "Back.p_mw": power,
        "Slip.r_ohm": power / (3 * abs(POSITIVE) ** 2),
        "CB.closed": 1,
    }


def signal(name):
    return name if "." in name else f"{name}.frequency_hz"


RECORD = [*map(signal, readings(0)), "Rate.rate_hz_s", "One.angle_deg", "Check.permit"]


def assert_reads(run, hz, since):
    steady = run.time >= since
    for name, value in readings(hz).items():
        assert run[signal(name)][steady] == pytest.approx(value, rel=2e-5), name
    assert run["Rate.rate_hz_s"][steady] == pytest.approx(0, abs=0.01)
    assert run["Check.permit"][-1] == 1


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("hz", "nominal_hz"), [(48, 60), (57, 60), (72, 60), (40, 50), (60, 50)])
def test_every_reading_is_right_from_the_start(mode, hz, nominal_hz):
    run = tieline.simulate(plant(hz, nominal_hz), mode=mode, t_end=0.2, record=RECORD)
    assert_reads(run, hz, since=0)
    turned = ANGLES[0] + 360 * (hz - nominal_hz) * run.time
    assert run["One.angle_deg"] == pytest.approx(turned, abs=1e-3)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("hz", "nominal_hz"), [(48, 60), (57, 60), (72, 60), (40, 50), (60, 50)])
def test_every_reading_is_right_after_a_step_of_frequency(mode, hz, nominal_hz):
    step = [{"at_s": 0.05, "set": {"Grid.frequency_hz": hz}}]
    case = plant(nominal_hz, nominal_hz)
    run = tieline.simulate(case, mode=mode, t_end=0.5, events=step, record=RECORD)
    assert_reads(run, hz, since=0.45)
    assert run["Low.measured_pu"][run.time > 0.05 + 5 / hz] == pytest.approx(SIZES[0], rel=2e-3)


@pytest.mark.parametrize("mode", MODES)
def test_a_fast_fall_of_frequency_is_followed_all_the_way(mode):
    fall = [{"at_s": 0.05, "set": {"Grid.frequency_hz": 48}, "ramp_s": 1.2}]
    run = tieline.simulate(plant(60), mode=mode, t_end=1.25, events=fall, record=RECORD)
    assert run["Low.measured_pu"] == pytest.approx(SIZES[0], rel=3e-3)
    assert run["Rate.rate_hz_s"][run.time > 0.3] == pytest.approx(-10, rel=0.01)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("hz", [48, 72])
def test_a_relay_trips_half_a_per_cent_beyond_its_setting(mode, hz):
    case = tieline.load(plant(hz)).set({"Low.v_pu": 0.92})
    (order,) = orders(tieline.simulate(case, mode=mode, t_end=0.2, record="B.v_pu"))
    assert (order.name, order.time_s) == ("Low", pytest.approx(0.15, abs=1e-3))


@pytest.mark.parametrize("hz", [49, 54, 66, 71])
def test_harmonics_and_an_offset_leave_no_ripple(hz):
    t = np.arange(0, 0.3, 25e-6)
    angle = 2 * np.pi * hz * t
    wave = np.cos(angle) + 0.3 + sum(0.2 * np.cos(k * angle + k) for k in (2, 3, 5, 7, 11))
    points = np.column_stack([t, wave * np.sqrt(2 / 3)]).tolist()
    case = {
        "bus": {"B": {"kv": 1}},
        "waveform": {"W": {"bus": "B", "phases": "a", "points": points}},
        "impedance": {"R": {"from": "B", "phases": "a", "r_ohm": 1}},
    }
    run = tieline.simulate(case, t_end=0.29, record=["B.va_rms_pu", "B.frequency_hz"])
    assert run["B.va_rms_pu"][run.time > 0.2] == pytest.approx(1, abs=1e-4)
    assert run["B.frequency_hz"][run.time > 0.25] == pytest.approx(hz, abs=0.005)


@pytest.mark.parametrize("mode", MODES)
def test_a_jump_of_phase_is_no_change_of_frequency(mode):
    """Whatever its size and instant, the reading is right again after one cycle."""
    case = tieline.load(plant(60)).set({"Grid.v_pu": 1.0, "Grid.angle_deg": 0.0})
    jump = [{"name": "Jump", "at_s": 0.1, "set": {"Grid.angle_deg": 0.0, "Grid.v_pu": 0.95}}]
    vary = {
        "Jump.at_s": np.linspace(0.1, 0.1 + 1 / 120, 9),
        "Jump.set.Grid.angle_deg": [-170, -90, -40, -10, 2, 20, 60, 120],
    }
    measures = [f"{extreme}(Low.measured_pu, from_s=0.135)" for extreme in ("min", "max")]
    found = tieline.sweep(case, vary, measures, mode=mode, t_end=0.2, events=jump)
    for measure in measures:
        assert found[measure] == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize("first_hz", ["same", 60])
@pytest.mark.parametrize("hz", [48, 57, 72])
@pytest.mark.parametrize("angle_deg", [0, 90, 215])
def test_each_pole_closes_at_its_angle(first_hz, hz, angle_deg):
    case = plant(hz if first_hz == "same" else first_hz) | {"relay": {}}
    case["breaker"]["CB"] |= {"closed": False, "close_angle_deg": angle_deg}
    events = [{"at_s": 0, "set": {"Grid.frequency_hz": hz}}, {"at_s": 0.2, "close": "CB"}]
    run = tieline.simulate(case, t_end=0.23, events=events, record="B.va_kv")
    turn = np.exp(2j * np.pi * hz * run.time[-1000:])
    parts = np.linalg.lstsq(np.c_[turn.real, -turn.imag], run["B.va_kv"][-1000:])[0]
    shift = np.angle(complex(*parts), deg=True) - ANGLES[0]  # of the source, at its step
    closings = {event.reason: event.time_s for event in run.events}
    for phase, first in zip("abc", ANGLES):
        of_sine = 360 * hz * closings[f"main contact {phase} makes"] + first + shift + 90
        assert (of_sine - angle_deg + 180) % 360 - 180 == pytest.approx(0, abs=0.01)


def with_inverter(hz, model="GridFollowing", **trips):
    unit = {"model": model, "bus": "B", "mva": 1, "p_mw": 0.3, "q_mvar": 0, "trips": trips}
    source = {"bus": "B", "frequency_hz": hz}
    return {"bus": {"B": {"kv": 1}}, "source": {"Grid": source}, "inverter": {"PV": unit}}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("hz", [48, 72])
@pytest.mark.parametrize(
    ("trips", "reason"),
    [
        ({"undervoltage": [[0.995, 0.1]], "overvoltage": [[1.005, 0.1]]}, None),
        ({"underfrequency": [[47.9, 0.1]], "overfrequency": [[72.1, 0.1]]}, None),
        ({"undervoltage": [[1.005, 0.1]]}, "undervoltage"),
        ({"overvoltage": [[0.995, 0.1]]}, "overvoltage"),
        ({"underfrequency": [[48.1, 0.1]], "overfrequency": [[71.9, 0.1]]}, "frequency"),
    ],
)
def test_an_inverter_trips_at_its_settings_and_not_before(mode, hz, trips, reason):
    run = tieline.simulate(with_inverter(hz, **trips), mode=mode, t_end=0.2, record="PV.p_mw")
    found = [(order.time_s, reason in order.reason) for order in orders(run)]
    assert found == [(pytest.approx(0.1, abs=1e-3), True)] * bool(reason)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("lowest_hz", "connected"), [(48.9, 1), (49.1, 0)])
def test_a_standard_model_measures_a_frequency_far_from_nominal(mode, lowest_hz, connected):
    unit = keys(DERA1) | {"bus": "B", "mva": 1, "p_mw": 0.5, "q_mvar": 0, "fl": lowest_hz}
    case = with_inverter(60) | {"inverter": {}, "converter": {"DER": unit}}
    fall = [{"at_s": 0, "set": {"Grid.frequency_hz": 49}, "ramp_s": 0.5}]
    run = tieline.simulate(case, mode=mode, t_end=1, events=fall, record="DER.connected_pu")
    assert run["DER.connected_pu"][-1] == connected


STEPS = {"emt": 2e-4, "phasor": None}
FALL = [{"at_s": 0.03, "set": {"Grid.frequency_hz": 52}}]


@pytest.mark.parametrize("mode", MODES)
def test_a_restart_while_the_window_is_moving_equals_an_unbroken_run(mode, tmp_path):
    options = {"mode": mode, "step": STEPS[mode], "events": FALL, "record": RECORD}
    whole = tieline.simulate(plant(60), t_end=0.2, **options)
    tieline.simulate(plant(60), t_end=0.075, save_state=tmp_path / "state.h5", **options)
    rest = tieline.simulate(plant(60), t_end=0.2, from_state=tmp_path / "state.h5", record=RECORD)
    for name in RECORD:
        assert rest[name] == pytest.approx(whole[name][-rest.samples :], abs=1e-9), name


def saved_plant(hz):
    """The case of the samples, which commit 974bb0e saved at 0.05 s with `STEPS` and `RECORD`."""
    case = plant(hz)
    case["breaker"]["CB"]["close_angle_deg"] = 0
    case["inverter"] = with_inverter(hz, undervoltage=[[0.5, 0.0]])["inverter"]
    return case


@pytest.mark.parametrize("mode", MODES)
def test_a_state_saved_with_a_window_of_fixed_length_goes_on_unchanged(mode):
    state = SAMPLES / f"fixed_window_60_hz_{mode}.h5"
    rest = tieline.simulate(saved_plant(60), t_end=0.15, from_state=state, record=RECORD)
    whole = tieline.simulate(
        saved_plant(60), mode=mode, step=STEPS[mode], t_end=0.15, record=RECORD
    )
    for name in RECORD:
        assert rest[name] == pytest.approx(whole[name][-rest.samples :], abs=1e-3), name


def test_such_a_state_off_nominal_frequency_takes_up_the_actual_cycle():
    state = SAMPLES / "fixed_window_57_hz_emt.h5"
    run = tieline.simulate(saved_plant(57), t_end=0.25, from_state=state, record=RECORD)
    assert run["B.va_rms_pu"] == pytest.approx(SIZES[0], rel=0.031)  # as that window erred
    assert run["Low.measured_pu"][run.time > 0.15] == pytest.approx(SIZES[0], rel=1e-4)
    assert run["CB.closed"][-1] == 1
