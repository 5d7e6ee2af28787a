"""What stands behind an inverter; and that every kind of unit starts flat."""

import math

import numpy as np
import pytest
from microgrids import BATTERY, ENGINE, MODES, PV, ROTOR, WIND, at, cycle_means, run, system

import tieline
from tieline.errors import InputError

UNITS = {
    "Solar": {
        "model": "GridFollowing",
        "source": PV,
        "volt_var": True,
        "droop": 0.05,
        "filter_b": 0.05,
        "trips": {"category": "II", "reconnect_s": 1},
    },
    "Breeze": {"model": "GridFollowing", "source": WIND, "pf": -0.95},
    "Gale": {"model": "GridFollowing", "source": WIND | {"wind_m_s": 16}, "q_mvar": 0.1},
    "Store": {"model": "Droop", "p_mw": 0.5, "q_mvar": 0.1, "source": BATTERY, "filter_b": 0.05},
    "Virtual": {"model": "VSM", "p_mw": -0.3, "q_mvar": 0, "neutral": "earthed", "q_control": True},
}
LIMITERS = [
    {"model": "Overexcitation", "ifd_max": 3},
    {"model": "Underexcitation", "q_min": -0.3},
    {"model": "PowerFactor"},
]
DIESEL = ENGINE | {"p_mw": 0.5, "q_mvar": 0.2, "limiters": LIMITERS}
POWERS = [f"{name}.{power}" for name in (*UNITS, "Diesel") for power in ("p_mw", "q_mvar")]


@pytest.mark.parametrize("mode", MODES)
def test_every_unit_starts_flat(mode):
    case = system({"sc_mva": 30}, inverter=UNITS, machine={"Diesel": DIESEL})
    result = run(case, mode, 0.3, POWERS)
    assert max(np.ptp(result[name]) for name in POWERS) < 1e-6


@pytest.mark.parametrize("mode", MODES)
def test_an_island_of_inverters_starts_flat_off_nominal_frequency(mode):
    reference = {"model": "VSM", "frequency_hz": 60.3, "v_pu": 1.03, "angle_deg": 170, "mva": 2}
    case = system(inverter=UNITS | {"X": reference}, load={"L": {"p_mw": 2.5, "q_mvar": 0.5}})
    result = run(case, mode, 0.3, [*POWERS[:-2], "B.frequency_hz", "B.v_pu"])
    assert max(np.ptp(result[name]) for name in result.signals) < 1e-5
    assert (result["B.frequency_hz"][-1], result["B.v_pu"][-1]) == pytest.approx((60.3, 1.03))


@pytest.mark.parametrize("mode", MODES)
def test_on_the_unbalanced_feeder_there_is_a_steady_ripple_and_no_drift(mode):
    inverters = {name: unit | {"bus": "671", "mva": 1} for name, unit in UNITS.items()}
    case = tieline.load("ieee13").add(
        {"inverter": inverters, "machine": {"Diesel": DIESEL | {"bus": "680"}}}
    )
    result = run(case, mode, 2, POWERS)
    for name in POWERS:
        means = cycle_means(result, name)
        assert np.ptp(means) < (3e-3 if mode == "emt" else 1e-5), name
        assert np.ptp(means[-10:]) < 2e-4, name
    if mode == "emt":
        first, last = (np.ptp(result["Virtual.p_mw"][part]) for part in (np.s_[:500], np.s_[-500:]))
        assert first == pytest.approx(last, rel=0.05) and last > 0.01


@pytest.mark.parametrize("mode", MODES)
def test_pv_follows_the_irradiance_and_the_temperature(mode):
    unit = {"model": "GridFollowing", "source": PV | {"cell_c": 50}}
    cloud = {"at_s": 0.05, "set": {"X.source.irradiance_w_m2": 300}}
    result = run(system({}, inverter={"X": unit}), mode, 0.1, "X.p_mw", cloud)
    assert result["X.p_mw"][[0, -1]] == pytest.approx(0.9 * 0.9 * np.array([0.7, 0.3]), abs=1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("model", ["GridFollowing", "VSM"])
@pytest.mark.parametrize("p_mw, drawn", [(0.6, 0.6 / 0.9), (-0.6, -0.6 * 0.9)])
def test_the_charge_of_a_battery_is_the_integral_of_its_power(mode, model, p_mw, drawn):
    source = {"model": "Battery", "energy_mwh": 0.002, "efficiency": 0.9}
    case = system({"sc_mva": 20}, inverter={"X": {"model": model, "p_mw": p_mw, "source": source}})
    result = run(case, mode, 0.5, "X.source.soc")
    expected = 0.5 - drawn * result.time / (3600 * 0.002)
    assert result["X.source.soc"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("mode", MODES)
def test_an_empty_battery_gives_nothing(mode):
    source = {"model": "Battery", "energy_mwh": 2e-4, "soc_min": 0.1}
    case = system({}, inverter={"X": {"model": "GridFollowing", "p_mw": 0.8, "source": source}})
    result = run(case, mode, 0.8, ["X.p_mw", "X.source.soc"])
    assert result["X.source.soc"][-1] == pytest.approx(0.1, abs=1e-4)
    given = np.trapezoid(result["X.p_mw"], result.time)
    assert given == pytest.approx(0.4 * 2e-4 * 3600 * 0.96, rel=2e-3)


def test_a_reference_whose_source_is_too_small_is_refused():
    unit = {"model": "VSM", "source": BATTERY | {"discharge_mw": 0.3}}
    with pytest.raises(InputError, match="its source cannot give"):
        run(system(inverter={"X": unit}, load={"L": {"p_mw": 0.5}}), "phasor", 0.1, "X.p_mw")


def best_point(wind):
    """Speed and power at the top of Heier's curve, where 116 x - 5 = 116 / 21 for x = 1 / li."""
    x = (5 + 116 / 21) / 116
    cp, ratio = 0.5 * 116 / 21 * math.exp(-21 * x), 1 / (x + 0.035)
    radius = ROTOR["diameter_m"] / 2
    speed = ratio * wind / (radius * ROTOR["rpm"] * math.tau / 60)
    return speed, 1.225 / 2 * math.pi * radius**2 * wind**3 * cp / 1e6


def test_a_turbine_tracks_its_best_speed_and_pitches_above_rated_wind():
    case = system({}, inverter={"X": {"model": "GridFollowing", "source": WIND}})
    winds = [
        {"at_s": t, "set": {"X.source.wind_m_s": w}, "ramp_s": 5} for t, w in ((0, 6), (150, 18))
    ]
    result = run(case, "phasor", 250, ["X.p_mw", "X.source.*"], *winds, step=0.02)
    for time, wind in ((0, 8), (150, 6)):
        point = at(result, "X.source.speed_pu", time), at(result, "X.p_mw", time)
        assert point == pytest.approx(best_point(wind), rel=1e-4)
    assert (result["X.source.speed_pu"][-1], result["X.p_mw"][-1]) == pytest.approx((1, 0.9), 1e-4)
    assert result["X.source.pitch_deg"][-1] > 10 and result["X.source.speed_pu"].max() < 1.25


@pytest.mark.parametrize("mode", MODES)
def test_what_a_sag_keeps_from_the_grid_goes_into_the_rotor(mode):
    case = system({}, inverter={"X": {"model": "GridFollowing", "source": WIND}})
    sag = {"at_s": 0, "set": {"Grid.v_pu": 0.25}}
    result = run(case, mode, 0.5, ["X.p_mw", "X.source.*"], sag, step=2e-4)
    kept = np.trapezoid(result["X.source.blades_mw"] - result["X.p_mw"], result.time)
    first, last = result["X.source.speed_pu"][[0, -1]]
    assert kept > 0.1
    assert 4 * 0.9 * (last**2 - first**2) == pytest.approx(kept, rel=2e-3)
