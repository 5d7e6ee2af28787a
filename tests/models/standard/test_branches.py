"""Limits, flags and other branches of the controls that a small step does not reach."""

import numpy as np
import pytest
from standard_units import EXCITERS, GOVERNORS, MACHINES, STABILISERS, keys

import tieline

pytestmark = pytest.mark.filterwarnings("error::tieline.TielineWarning")
RECORDS = {record.split()[0]: record for record in (*EXCITERS, *GOVERNORS, *STABILISERS)}
MACHINE = keys(MACHINES[0]) | {"bus": "B", "mva": 100, "p_mw": 60, "q_mvar": 20}


def model(name, **changes):
    return keys(RECORDS[name]) | changes


def simulate(machines, t_end, signals, changes, ramp_s=0.01):
    """The machines share a stiff bus; a second one, "Far", has its own source."""
    case = {
        "bus": {"B": {"kv": 20}, "Far": {"kv": 230}},
        "source": {
            "Grid": {"bus": "B", "frequency_hz": 60},
            "Other": {"bus": "Far", "frequency_hz": 60},
        },
        "machine": {name: MACHINE | unit for name, unit in machines.items()},
    }
    events = [{"at_s": 0.1, "set": changes, "ramp_s": ramp_s}] if changes else []
    options = {
        "t_end": t_end,
        "step": 0.005,
        "events": events,
        "record": [f"*.{signal}" for signal in signals],
    }
    return tieline.simulate(tieline.Case(case), mode="phasor", **options)


SATURATED = {"e1": 3.0, "se1": 0.1, "e2": 4.0, "se2": 0.3}
FORCED = {
    "Saturating": model("IEEET1", vrmax=5.2, **SATURATED),
    "Derived": model("IEEEX1", vrmax=0.0, **SATURATED),
    "Trimmed": model("ESDC1A", ke=0.0, vrmax=1.0, vrmin=-1.0, **SATURATED),
    "BusFed": model("ESDC2A", vrmax=4.0),
    "Firm": model("SCRX", cswitch=1, emax=4.0),
    "Potential": model("ESST1A", klr=0.0, vrmax=4.0),
    "FieldLimited": model("ESST1A", klr=10.0, ilr=3.0),
    "Light": model("EXAC1", vrmax=5.0, kc=0.2, kd=0.3),
    "Medium": model("EXAC1", vrmax=5.0, kc=1.0),
    "Heavy": model("EXAC1", vrmax=9.0, kc=2.5),
    "Gated": model("EXAC2", vlr=4.0),
    "Capped": model("ESAC2A", vfemax=5.2, **SATURATED),
    "Compound": model("ESST4B", kp=3.0, ki=1.0, kim=0.0, kg=0.0),
}


@pytest.fixture(scope="module")
def forced():
    """The voltage falls to 0.8 for good, so every regulator goes to its ceiling."""
    units = {name: {"exciter": exciter} for name, exciter in FORCED.items()}
    return simulate(units, 25, ["efd_pu", "vr", "p_mw", "q_mvar"], {"Grid.v_pu": 0.8})


@pytest.mark.parametrize(
    ("name", "ceiling"),
    [
        ("Saturating", 4.0),  # vr = (ke + se2) e2
        ("Derived", 4.0),
        ("BusFed", 0.8 * 4),
        ("Firm", 4.0),
        ("Potential", 0.8 * 4 / 1.1),  # in the steady state ifd = efd
        ("FieldLimited", (9 + 10 * 3) / 11),
        ("Light", 5 / (1 + 0.577 * 0.2 + 0.3)),
        ("Medium", 5 * np.sqrt(0.75 / 2)),
        ("Heavy", 9 * np.sqrt(3) / (1 + np.sqrt(3) * 2.5)),
        ("Gated", 4 * 16 / 17),
        ("Capped", 4.0),
    ],
)
def test_an_exciter_settles_at_its_ceiling(forced, name, ceiling):
    assert np.ptp(forced[f"{name}.efd_pu"][forced.time <= 0.1]) < 1e-8
    assert forced[f"{name}.efd_pu"][-1] == pytest.approx(ceiling, rel=1e-3)


def test_a_self_excited_exciter_starts_at_a_tenth_of_its_regulators_ceiling(forced):
    assert forced["Trimmed.exciter.vr"][0] == pytest.approx(0.1)


def test_a_compound_source_adds_the_current_in_quadrature(forced):
    current = complex(forced["Compound.p_mw"][-1], -forced["Compound.q_mvar"][-1]) / 80
    assert forced["Compound.efd_pu"][-1] == pytest.approx(abs(3 * 0.8 + 1j * current), rel=1e-6)


def stabilised(code, **more):
    """Its output is the input that `code` chooses."""
    plain = keys("IEEEST 1 0" + " 0" * 12 + " 1 9 -9 0 0") | {"ics": code} | more
    return {"stabiliser": plain, "exciter": model("SEXS", k=1.0)}


@pytest.fixture(scope="module")
def ramped():
    """Over 2 s the far bus falls by 0.2 pu and 0.6 Hz, and the near one by 0.1 pu."""
    units = {f"Input{code}": stabilised(code, ib="Far") for code in (2, 4, 5, 6)} | {
        "CutOff": stabilised(3, vcl=0.95),
        "Late": stabilised(5)
        | {"exciter": model("ESST1A", vos=2, ka=1.0, vimax=9.0, ta=1e4, kf=0.0)},
        "Droop": {"exciter": model("SEXS", k=1.0), "compensation": keys("IEEEVC 0.02 0.1")},
        "Drop": {"exciter": model("SEXS", k=1.0), "compensation": keys("COMP 0.1")},
    }
    changes = {"Other.v_pu": 0.8, "Other.frequency_hz": 59.4, "Grid.v_pu": 0.9}
    return simulate(units, 2.6, ["vs_pu", "speed_pu", "efd_pu", "vref"], changes, ramp_s=2.0)


def test_a_stabiliser_measures_frequency_voltage_and_its_rate_at_a_remote_bus(ramped):
    assert ramped["Input2.vs_pu"][-1] == pytest.approx(-0.01, rel=5e-3)
    assert ramped["Input5.vs_pu"][-1] == pytest.approx(0.8)
    assert np.interp(1.0, ramped.time, ramped["Input6.vs_pu"]) == pytest.approx(-0.1, rel=1e-3)


def test_accelerating_power_is_twice_the_inertia_times_the_acceleration(ramped):
    expected = 8 * np.gradient(ramped["Input4.speed_pu"], ramped.time)
    assert np.abs(ramped["Input4.vs_pu"] - expected).max() < 0.05 * np.abs(expected).max()


def test_a_stabiliser_is_cut_off_at_low_voltage(ramped):
    assert ramped["CutOff.vs_pu"][ramped.time < 1.09].min() > 0.5
    assert not ramped["CutOff.vs_pu"][ramped.time > 1.12].any()


def test_esst1a_can_take_the_stabiliser_at_its_output(ramped):
    assert np.diff(ramped["Late.efd_pu"][[0, -1]]) == pytest.approx(-0.1, abs=1e-4)


@pytest.mark.parametrize(("name", "z"), [("Droop", 0.02 + 0.1j), ("Drop", -0.1j)])
def test_load_compensation_moves_the_regulated_voltage(ramped, name, z):
    regulated = ramped[f"{name}.exciter.vref"][0] - ramped[f"{name}.efd_pu"][0]
    assert regulated == pytest.approx(abs(1 + z * (0.6 - 0.2j)))


GGOV1 = model("GGOV1", flag=0, dm=0.0)
LOADED = {
    "OnPower": GGOV1,
    "OnStroke": GGOV1 | {"rselect": -1},
    "OnOutput": GGOV1 | {"rselect": -2, "db": 0.002},
    "Isochronous": GGOV1 | {"rselect": 0, "ldref": 2.0, "vmax": 0.9, "ropen": 0.02},
    "Hot": GGOV1 | {"ldref": 0.7},
    "Rated": GGOV1 | {"trate": 80.0, "ldref": 2.0},
    "Reset": GGOV1 | {"kimw": 0.02},
    "Accelerating": GGOV1 | {"aset": 0.001},
    "Gas": model("GAST", at=0.7, dturb=0.0),
    "Diesel": model("DEGOV1", droop_on=1, k=1.0),
    "Gate": model("PIDGOV", droop_on=1, dturb=0.0, ki=3.0),
    "High": model("IEEEG1", k1=0.2, k3=0.2, k5=0.2, k7=0.0, k4=0.1, k8=0.2, pmax=1.5),
    "Low": {"model": "LowPressureShaft", "of": "High"},
}


@pytest.fixture(scope="module")
def loaded():
    """The frequency falls by 1 % for good."""
    units = {
        name: {"governor": governor, "exciter": model("SEXS")} for name, governor in LOADED.items()
    }
    for unit in units.values():
        unit |= {"xd": 1.0, "xq": 0.9}
    with pytest.warns(tieline.TielineWarning, match="Isochronous would hold"):
        return simulate(
            units, 120, ["pm_pu", "valve", "fsr"], {"Grid.frequency_hz": 59.4}, ramp_s=1.0
        )


@pytest.mark.parametrize(
    ("name", "power"),
    [
        ("OnPower", (0.6 + 0.01 / 0.04) * 0.99),  # droop acts on air-gap power at nominal speed
        ("OnStroke", 0.6 + 1.5 * 0.01 / 0.04),
        ("OnOutput", 0.6 + 1.5 * 0.008 / 0.04),
        ("Isochronous", 1.5 * (0.9 - 0.2)),
        ("Hot", 0.7),
        ("Rated", (0.6 + 0.8 * 0.01 / 0.04) * 0.99),
        ("Reset", 0.6 * 0.99),
        ("Gas", 0.7),
        ("Diesel", (0.6 + 0.01 / 0.05) * 0.99),
        ("Gate", 0.8 + (0.64 + 0.01 / 0.04 - 0.8)),
        ("High", 0.6 + 0.6 * 0.2),
        ("Low", 0.6 + 0.3 * 0.2),
    ],
)
def test_a_governor_settles_where_its_droop_or_its_limit_says(loaded, name, power):
    assert np.ptp(loaded[f"{name}.pm_pu"][loaded.time <= 0.1]) < 1e-8
    assert loaded[f"{name}.pm_pu"][-1] == pytest.approx(power, abs=1e-3)


def test_ggov1_opens_no_faster_than_its_valve_and_its_acceleration_limiter_allow(loaded):
    assert np.diff(loaded["Isochronous.governor.valve"]).max() / 0.005 == pytest.approx(
        0.02, rel=1e-3
    )
    demand = np.interp([3, 5], loaded.time, loaded["Accelerating.governor.fsr"])
    assert np.diff(demand) / 2 == pytest.approx(10 * 0.001, rel=0.05)


def test_a_start_beyond_a_limit_is_named_and_stays_flat():
    unit = {"governor": model("GAST", at=0.5), "exciter": model("SEXS", emax=1.5)}
    with pytest.warns(
        tieline.TielineWarning, match=r"G \(governor.load_limit\) and G \(exciter.vr\)"
    ):
        run = simulate({"G": unit}, 1.0, ["speed_pu"], {})
    assert np.ptp(run["G.speed_pu"]) < 1e-10
