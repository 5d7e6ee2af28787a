"""Converter plants and the static compensator against closed forms, in both modes."""

import math

import numpy as np
import pytest
from standard_units import CSVGN1, DERA1, REECA1, REECB1, REECC1, REGCA1, REPCA1, keys

import tieline

pytestmark = pytest.mark.filterwarnings("error::tieline.TielineWarning")
MODES = pytest.fixture(scope="module", params=["phasor", "emt"])
STEPS = {"phasor": 0.004, "emt": 50e-6}
OUTPUT = {"mva": 100, "p_mw": 60, "q_mvar": 20}


def plant(electrical=REECB1, control=None, **changes):
    table = keys(REGCA1) | OUTPUT | {"electrical": keys(electrical) | changes}
    return table if control is None else table | {"plant": keys(REPCA1) | control}


def der(**changes):
    return keys(DERA1) | OUTPUT | changes


def simulate(data, mode, t_end, signals, *changes):
    events = [{"at_s": at, "set": values, "ramp_s": 0.01} for at, values in changes]
    options = {
        "t_end": t_end,
        "step": STEPS[mode],
        "events": events,
        "record": ["*.p_mw", "*.q_mvar", *signals],
    }
    return tieline.simulate(tieline.Case(data), mode=mode, **options)


def at(run, signal, time):
    return np.interp(time, run.time, run[signal])


def power(run, unit, time):
    return complex(at(run, f"{unit}.p_mw", time), at(run, f"{unit}.q_mvar", time)) / 100


def on_a_stiff_bus(units):
    return {
        "bus": {"B": {"kv": 20}},
        "source": {"Grid": {"bus": "B", "frequency_hz": 60}},
        "converter": {name: unit | {"bus": "B"} for name, unit in units.items()},
    }


CURVES = {
    "vq1": 0.2,
    "iq1": 0.3,
    "vq2": 0.8,
    "iq2": 0.9,
    "vp1": 0.1,
    "ip1": 0.1,
    "vp2": 0.9,
    "ip2": 0.7,
}
IN_A_DIP = {
    "Bare": keys(REGCA1) | OUTPUT,
    "ReactiveFirst": plant(),
    "ActiveFirst": plant(pqflag=1),
    "Curved": plant(REECA1, **CURVES, thld=0.2, iqfrz=0.15, thld2=0.2),
    "Battery": plant(REECC1, t=2.0, socini=0.6) | {"p_mw": -60},
    "Der": der(),
    "DerThatStays": der(vtripflag=0, ftripflag=0, pqflag=1, imax=1.1),
    "DerThatTrips": der(vl0=0.55, tvl0=0.1),
}


@MODES
def dip(request):
    """The voltage is 0.5 from 0.1 s to 0.4 s."""
    changes = (0.1, {"Grid.v_pu": 0.5}), (0.4, {"Grid.v_pu": 1.0})
    return simulate(
        on_a_stiff_bus(IN_A_DIP), request.param, 1.5, ["*.ip", "*.ipcmd", "*.soc"], *changes
    )


def test_converters_start_flat(dip):
    for name, unit in IN_A_DIP.items():
        for key in ("p_mw", "q_mvar"):
            before = dip[f"{name}.{key}"][dip.time <= 0.1]
            assert np.ptp(before) < 1e-5, name
            assert before[0] == pytest.approx(unit[key], abs=1e-3), name


# At 0.5 pu the power logic allows 1.22 * 0.1 / 0.5, of which the scaling passes a quarter.
LOW = 0.244 * 0.25


@pytest.mark.parametrize(
    ("unit", "active", "reactive"),
    [
        ("Bare", LOW, 0.2),
        ("ReactiveFirst", 0.0, 1.1),
        ("ActiveFirst", LOW, 0.0),
        ("Curved", LOW, 0.6),
        ("Der", 0.0, 1.2 / 2),
        ("DerThatStays", 1.1, 0.0),
        ("DerThatTrips", 0.0, 0.0),
    ],
)
def test_in_a_dip_the_currents_are_those_of_the_limits(dip, unit, active, reactive):
    assert power(dip, unit, 0.39) / 0.5 == pytest.approx(complex(active, reactive), abs=2e-3)


def test_after_a_dip_reeca1_holds_its_injection_and_its_active_limit(dip):
    assert power(dip, "Curved", 0.59).imag == pytest.approx(0.2 + 0.15, abs=3e-3)
    held = dip["Curved.electrical.ipcmd"][(dip.time > 0.43) & (dip.time < 0.59)]
    assert np.ptp(held) < 1e-9
    assert held[0] == pytest.approx(0.4, abs=0.1)  # the curve at the dip's voltage
    assert power(dip, "Curved", 0.9) == pytest.approx(0.6 + 0.2j, abs=1e-3)


def test_active_current_returns_at_its_ramp_limit(dip):
    assert np.diff(dip["ReactiveFirst.ip"]).max() / dip.time[1] == pytest.approx(10, rel=0.03)


def test_of_the_small_units_that_dropped_out_only_a_share_returns(dip):
    assert power(dip, "Der", 1.5) == pytest.approx((0.6 + 0.2j) * (0.5 + 0.7 * 0.5), abs=1e-3)
    assert power(dip, "DerThatTrips", 1.5) == pytest.approx(0, abs=1e-3)


def test_a_battery_stops_charging_when_it_is_full(dip):
    stored = -np.trapezoid(dip["Battery.p_mw"] / 100, dip.time) / 2.0
    assert dip["Battery.electrical.soc"][-1] == pytest.approx(0.6 + stored, abs=1e-3)
    assert dip["Battery.electrical.soc"][-1] == pytest.approx(0.9, abs=0.01)
    assert power(dip, "Battery", 1.5).real == pytest.approx(0, abs=5e-3)


@MODES
def frequency(request):
    """The frequency falls by 0.3 Hz at 0.1 s, and from 1.2 s is 0.3 Hz too high."""
    units = {
        "Plant": plant(control={"fflag": 1}),
        "Der": der(freqflag=1, pfflag=1),
        "DerThatTrips": der(fl=59.8),
    }
    changes = (0.1, {"Grid.frequency_hz": 59.7}), (1.2, {"Grid.frequency_hz": 60.3})
    return simulate(on_a_stiff_bus(units), request.param, 2.4, [], *changes)


@pytest.mark.parametrize("unit", ["Plant", "Der"])
def test_power_follows_the_droop_of_each_side_beyond_the_deadband(frequency, unit):
    assert power(frequency, unit, 1.2).real == pytest.approx(0.6 + 10 * 0.0045, abs=5e-4)
    assert power(frequency, unit, 2.4).real == pytest.approx(0.6 - 20 * 0.0045, abs=5e-4)


def test_der_keeps_its_power_factor_and_trips_on_low_frequency(frequency):
    assert np.angle(power(frequency, "Der", 2.4)) == pytest.approx(math.atan(1 / 3), abs=1e-3)
    assert abs(power(frequency, "DerThatTrips", 0.2)) > 0.6
    assert abs(power(frequency, "DerThatTrips", 1.0)) < 1e-3


ON_FEEDERS = {
    "Voltage": plant(qflag=1, vflag=0),
    "Reactive": plant(REECA1, qflag=1, vflag=1, kqi=3.0),
    "Factor": plant(pfflag=1),
    "Remote": plant(control={"refflag": 1, "bus": "Remote_mid", "ki": 40.0}),
    "Flow": plant(control={"branch": "Flow_tie", "end": "to"}),
    "Droop": plant(control={"refflag": 1, "kc": 0.1, "ki": 20.0}),
    "Drop": plant(control={"refflag": 1, "vcflag": 1, "xc": 0.1, "ki": 40.0}),
}


def on_feeders(converters, compensators=()):
    """Each unit is behind 0.1 and then 0.2 pu of bare inductance: a short-circuit ratio of 3.3."""
    data = on_a_stiff_bus({}) | {"impedance": {}, "compensator": {}}
    for kind, units in (("converter", converters), ("compensator", dict(compensators))):
        for name, unit in units.items():
            data["bus"] |= {f"{name}_end": {"kv": 20}, f"{name}_mid": {"kv": 20}}
            data[kind][name] = unit | {"bus": f"{name}_end"}
            data["impedance"] |= {
                f"{name}_own": {"from": f"{name}_end", "to": f"{name}_mid", "x_ohm": 0.4},
                f"{name}_tie": {"from": "B", "to": f"{name}_mid", "x_ohm": 0.8},
            }
    return data


@MODES
def weak(request):
    """The grid's voltage falls by 3 % at 0.1 s."""
    data = on_feeders(ON_FEEDERS, {"Svc": keys(CSVGN1) | {"mva": 100, "v_pu": 1.0}})
    return simulate(
        data, request.param, 2.0, ["*.v_pu", "Flow_tie.q_to_mvar"], (0.1, {"Grid.v_pu": 0.97})
    )


@pytest.mark.parametrize(
    "held",
    [
        lambda s: s("Voltage.v_pu"),
        lambda s: s("Reactive.q_mvar") / 100,
        lambda s: s("Factor.q_mvar") / s("Factor.p_mw"),
        lambda s: s("Remote_mid.v_pu"),
        lambda s: s("Flow_tie.q_to_mvar") / 100,
        lambda s: s("Droop.v_pu") + 0.1 * s("Droop.q_mvar") / 100,
        lambda s: s("Drop_mid.v_pu"),
        lambda s: s("Svc.v_pu") + s("Svc.q_mvar") / 100 / s("Svc.v_pu") ** 2 / 20,
    ],
    ids=[*ON_FEEDERS, "Svc"],
)
def test_on_a_weak_inductive_grid_each_control_mode_holds_its_own_quantity(weak, held):
    values = held(weak.__getitem__)
    assert np.ptp(values[weak.time <= 0.1]) < 1e-6
    assert np.ptp(values[weak.time > 1.9]) < 1e-4
    assert values[-1] == pytest.approx(values[0], abs=1e-4)


@pytest.mark.parametrize("mode", STEPS)
@pytest.mark.parametrize("bus", ["Plant_end", "Plant_mid"])
def test_a_plant_on_a_weak_grid_rides_through_a_bolted_fault(mode, bus):
    case = tieline.Case(on_feeders({"Plant": plant()}))
    fault = {"at_s": 0.1, "fault": bus, "duration_s": 0.15}
    run = tieline.simulate(case, mode=mode, t_end=1.0, step=STEPS[mode], events=[fault])
    during = (run.time > 0.12) & (run.time < 0.25)
    assert run["Plant.current_pu"][during].max() < 1.15
    assert power(run, "Plant", 1.0) == pytest.approx(0.6 + 0.2j, abs=1e-3)


@pytest.mark.parametrize("mode", STEPS)
def test_a_plant_that_is_opened_and_closed_again_returns_to_its_output(mode):
    case = tieline.Case(on_feeders({"Plant": plant()}))
    events = [{"at_s": 0.1, "open": "Plant"}, {"at_s": 0.3, "close": "Plant"}]
    run = tieline.simulate(case, mode=mode, t_end=1.2, step=STEPS[mode], events=events)
    assert power(run, "Plant", 0.29) == pytest.approx(0, abs=1e-6)
    assert power(run, "Plant", 1.2) == pytest.approx(0.6 + 0.2j, abs=1e-3)


@pytest.mark.parametrize("mode", STEPS)
@pytest.mark.parametrize(("grid", "b"), [(0.8, 0.5), (1.2, -0.5)])
def test_at_either_limit_the_compensator_is_a_plain_susceptance(mode, grid, b):
    data = on_feeders({}, {"Svc": keys(CSVGN1) | {"mva": 100}})
    run = simulate(data, mode, 1.0, ["*.v_pu"], (0.1, {"Grid.v_pu": grid}))
    assert run["Svc.v_pu"][-20:] == pytest.approx(grid / (1 - 0.3 * b), abs=1e-4)


@pytest.mark.parametrize("mode", STEPS)
def test_a_plant_that_starts_out_of_service_idles_when_it_is_closed(mode):
    case = tieline.Case(on_feeders({"Plant": plant() | {"closed": False}}))
    events = [{"at_s": 0.1, "close": "Plant"}]
    run = tieline.simulate(case, mode=mode, t_end=0.6, step=STEPS[mode], events=events)
    assert power(run, "Plant", 0.6) == pytest.approx(0, abs=1e-3)
