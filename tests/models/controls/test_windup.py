"""A regulator's integrator stands still while its output is limited. Steps are the defaults."""

import numpy as np
import pytest
from circuits import quiet_island
from standard_units import DERA1, EXCITERS, GOVERNORS, MACHINES, REECB1, REGCA1, REPCA1, keys

import tieline
from tieline import blocks
from tieline.models.controls.regulators import resting_pi

pytestmark = pytest.mark.filterwarnings("error::tieline.TielineWarning")
MODES = pytest.mark.parametrize("mode", ["phasor", "emt"])
STIFF = {"bus": {"B": {"kv": 20}}, "source": {"Grid": {"bus": "B", "frequency_hz": 60}}}
OUTPUT = {"bus": "B", "mva": 100, "p_mw": 60, "q_mvar": 20}


class LimitedPI(blocks.Exciter):
    def control(self, unit):
        error = blocks.setpoint("error", start=0.0)
        blocks.pi(error, 2, 10, limits=(-1, 1), name="up")
        blocks.pi(-error, 2, 10, limits=(-1, 1), name="down")
        blocks.pi(error, 0, 40, limits=(-1, 1), name="integral")
        blocks.named("resting", resting_pi(error, 2, 10, (0, 1), start=0.0))
        return blocks.setpoint("efd")


@MODES
def test_a_pi_rides_along_its_limit_without_chatter_and_leaves_it_on_time(mode):
    """It reaches the limit at 0.2 s. From 0.5 s the error fades, and the integrator makes up for
    the proportional part until ki e = kp |de/dt|, at 0.8 s."""
    events = [
        {"at_s": 0, "set": {"G1.exciter.error": 0.25}},
        {"at_s": 0.5, "set": {"G1.exciter.error": 0}, "ramp_s": 0.5},
    ]
    case = quiet_island(G1__exciter={"model": "LimitedPI"})
    run = tieline.simulate(case, mode=mode, t_end=1.1, events=events, record="G1.exciter.*")
    t, up = run.time[1:], run["G1.exciter.up"][1:]
    exact = np.minimum(0.5 + 2.5 * t, 1) - 2.5 * np.clip(t - 0.8, 0, 0.2) ** 2
    assert up == pytest.approx(exact, abs=1e-3)
    assert (up[(t > 0.21) & (t < 0.79)] == 1).all()
    assert run["G1.exciter.resting"][1:] == pytest.approx(up, abs=1e-12)
    assert run["G1.exciter.down"][1:] == pytest.approx(-up, abs=1e-12)
    assert run["G1.exciter.integral"][1:] == pytest.approx(np.minimum(10 * t, 1), abs=1e-3)


def typical(records, model, **changes):
    return keys(next(record for record in records if record.split()[0] == model)) | changes


def machine(slot, control):
    return "machine", keys(MACHINES[0]) | OUTPUT | {"ra": 0.004, slot: control}


def exciter(model, **changes):
    return machine("exciter", typical(EXCITERS, model, **changes))


def converter(electrical, plant=None):
    table = keys(REGCA1) | OUTPUT | {"electrical": keys(REECB1) | electrical}
    return "converter", table if plant is None else table | {"plant": keys(REPCA1) | plant}


ENGINE = typical(GOVERNORS, "DEGOV1", t1=0.0, t2=0.0, t3=0.0, t5=0.0, t6=0.0, droop_on=1, te=0.0)
# A unit, a set-point, a step of it that the proportional part alone takes to the limit, the output.
REGULATORS = {
    "ST6B": (exciter("ST6B"), "exciter.vref", 1, "exciter.va"),
    "AC7B": (exciter("AC7B", kdr=0.0, kf3=0.0), "exciter.vref", 1, "exciter.vr"),
    "AC8B": (exciter("AC8B", kdr=0.0), "exciter.vref", -1, "exciter.vpid"),
    "EXPIC1": (exciter("EXPIC1", kf=0.0), "exciter.vref", 1, "exciter.va"),
    "Island": (
        machine("exciter", {"model": "IslandExciter", "q_droop": 0}),
        "exciter.vref",
        1,
        "exciter.vr",
    ),
    "Engine": (
        machine("governor", {"model": "IslandGovernor"}),
        "governor.speed_ref",
        0.2,
        "governor.demand",
    ),
    "DEGOV1": (machine("governor", ENGINE), "governor.pref", 6, "governor.throttle"),
    "REPCA1_Q": (converter({}, {"refflag": 1, "kp": 5.0}), "plant.vref", 0.3, "plant.q_order"),
    "REPCA1_P": (
        converter({}, {"fflag": 1, "kpg": 0.9, "tp": 0.0}),
        "plant.pref",
        1,
        "plant.p_order",
    ),
    "REECB1_Q": (
        converter({"qflag": 1, "vflag": 1, "kqp": 1.0, "kvp": 0.1, "kvi": 0.1}),
        "electrical.qref",
        0.4,
        "electrical.v",
    ),
    "REECB1_V": (
        converter({"qflag": 1, "vflag": 0, "kvp": 9.0}),
        "electrical.vref",
        0.15,
        "electrical.iq",
    ),
    "DERA1": (
        ("converter", keys(DERA1) | OUTPUT | {"freqflag": 1, "kpg": 0.9, "tp": 0.0}),
        "pref",
        2,
        "p_demand",
    ),
}


@pytest.fixture(scope="module", params=["phasor", "emt"])
def pulsed(request):
    """Every set-point is stepped at 0.05 s, and put back at 0.25 s."""
    data = STIFF | {"machine": {}, "converter": {}}
    for name, ((kind, table), *_) in REGULATORS.items():
        data[kind][name] = table
    steps = {f"{name}.{key}": size for name, (_, key, size, _) in REGULATORS.items()}
    case, options = tieline.Case(data), {"mode": request.param}
    first = tieline.simulate(case, t_end=0.01, record=list(steps), **options)
    events = [
        {"at_s": 0.05, "set": {key: first[key][0] + size for key, size in steps.items()}},
        {"at_s": 0.25, "set": {key: first[key][0] for key in steps}},
    ]
    record = [f"{name}.{output}" for name, (*_, output) in REGULATORS.items()]
    record += ["*.speed_pu", "*.p_mw", "*.q_mvar", "DERA1.pord"]
    return tieline.simulate(case, t_end=0.3, events=events, record=record, **options)


@pytest.mark.parametrize(
    "name", ["ST6B", "AC7B", "AC8B", "EXPIC1", "Island", "REPCA1_Q", "REECB1_V"]
)
def test_a_voltage_regulator_comes_off_its_limit_with_the_output_that_it_had(pulsed, name):
    output = pulsed[f"{name}.{REGULATORS[name][-1]}"]
    limited = output[(pulsed.time > 0.051) & (pulsed.time < 0.25)]
    assert abs(limited - output[0]).min() > 0.3
    assert output[-1] == pytest.approx(output[0], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "ceiling", "gains"),
    [
        ("Engine", 1, {"speed_pu": 15}),
        ("DEGOV1", 1.1, {"speed_pu": 8, "p_mw": 8 * 0.05 / 100}),
        ("REPCA1_P", 1, {"p_mw": 0.9 / 100}),
        ("REECB1_Q", 1.2, {"q_mvar": 1 / 100}),
        ("DERA1", 1, {"pord": 0.9}),
    ],
)
def test_a_power_regulator_comes_off_its_limit_with_the_integral_that_it_had(
    pulsed, name, ceiling, gains
):
    """What it measures has moved meanwhile; `gains` give the proportional part from that."""
    output, after = pulsed[f"{name}.{REGULATORS[name][-1]}"], np.searchsorted(pulsed.time, 0.25001)
    moved = {key: pulsed[f"{name}.{key}"][after] - pulsed[f"{name}.{key}"][0] for key in gains}
    integral = output[after] + sum(gain * moved[key] for key, gain in gains.items())
    assert output[after - 2] == pytest.approx(ceiling)
    assert integral == pytest.approx(output[0], abs=0.04)  # one step's integration


def test_a_current_limit_that_closes_in_does_not_drag_the_integrator_along():
    """In a dip the active current takes all of the limit, and leaves the reactive none."""
    _, table = converter({"qflag": 1, "vflag": 0, "pqflag": 1, "trv": 0.0, "kqv": 0.0})
    dip = [{"at_s": t, "set": {"Grid.v_pu": v}} for t, v in ((0.05, 0.5), (0.15, 1))]
    case = tieline.Case(STIFF | {"converter": {"C": table}})
    run = tieline.simulate(case, mode="phasor", t_end=0.2, events=dip, record="C.electrical.iq")
    order = run["C.electrical.iq"]
    assert abs(np.interp(0.1, run.time, order)) < 1e-3
    assert order[-1] == pytest.approx(order[0], abs=2e-3)


def test_a_governor_with_a_high_gain_stays_on_its_droop_line():
    """With kp droop above 1, the integral must pass pmax to offset the proportional part."""
    _, table = machine("governor", {"model": "IslandGovernor", "kp": 60, "ki": 120, "droop": 0.05})
    rise = [{"at_s": 0, "set": {"Grid.frequency_hz": 60.9}, "ramp_s": 3}]
    case = tieline.Case(STIFF | {"machine": {"G": table}})
    run = tieline.simulate(case, mode="phasor", t_end=15, events=rise, record="G.p_mw")
    assert run["G.p_mw"][-1] == pytest.approx(60 - 100 * 0.015 / 0.05, abs=0.01)


ROTOR = "GENROU 6.5 0.04 0.6 0.06 4 0 1.8 1.7 0.3 0.5 0.25 0.15 0.1 0.4"
FAULTED = {
    "ST6B 1 0.012 18 45 0 0 4.8 -3.8 1 1 1 0 0 4.8 -3.8 1 0.02": 1.049,
    "AC8B 0 80 20 0 0.1 6 -6 1 0.01 6 -6 0.2 0.5 1 0.8 0 0 0 0 0 0": 1.044,
}


@pytest.mark.parametrize("step", [None, 0.001])
@pytest.mark.parametrize("record", FAULTED, ids=["ST6B", "AC8B"])
def test_the_voltage_overshoots_little_after_a_fault(record, step):
    """With an integrator that runs on, the peaks are 1.081 and 1.066 pu."""
    unit = keys(ROTOR) | {"bus": "B", "mva": 100, "p_mw": 80, "v_pu": 1.02, "exciter": keys(record)}
    case = {
        "bus": {"A": {"kv": 138}, "B": {"kv": 138}},
        "source": {"Grid": {"bus": "A"}},
        "line": {"L": {"from": "A", "to": "B", "r_ohm": 1.9044, "x_ohm": 38.088}},
        "machine": {"G": unit},
    }
    fault = [{"at_s": 1, "fault": "B", "duration_s": 0.15, "x_pu": 0.01}]
    run = tieline.simulate(case, mode="phasor", t_end=4, step=step, events=fault, record="G.v_pu")
    assert run["G.v_pu"].max() == pytest.approx(FAULTED[record], abs=1e-3)
