import cmath
import math
import tomllib

import numpy as np
import pytest
from dss_feeders import dss_feeder, table
from pytest import approx
from thesis_feeders import rows, thesis_case

import tieline
from tieline import InputError

STIFF = {
    "bus": {"b": {"kv": 11}},
    "source": {"Grid": {"bus": "b", "r_ohm": 0.1, "x_ohm": 1, "r0_ohm": 0.3, "x0_ohm": 3}},
}
SOURCE = {"bus": "b", "orders": [3, 5, 7, 4.5], "current_ka": [0.01, 0.02, 0.015, 0.005]}


def test_each_order_meets_the_impedance_of_its_sequence():
    flow = tieline.harmonics(STIFF | {"harmonic_source": {"H": SOURCE}})
    assert flow.orders.tolist() == [1, 3, 4.5, 5, 7]
    v = np.array(list(flow.voltages("b").values()))
    turns = np.exp(-2j * np.pi / 3 * np.arange(3))
    assert v[:, 1] == approx(0.01 * (0.3 + 9j) * turns**3)
    assert v[:, 3] == approx(0.02 * (0.1 + 5j) * turns**5)
    assert v[:, 4] == approx(0.015 * (0.1 + 7j) * turns**7)
    assert flow.thd_pct["b"][1] == approx(100 * np.linalg.norm(v[0, 1:]) / (11 / 3**0.5))
    assert flow.currents_into("Grid")[1] == approx([0, 0.01, 0.005, 0.02, 0.015], abs=1e-9)


def test_a_delta_traps_the_triple_orders():
    source = SOURCE | {"connection": "delta"}
    v = tieline.harmonics(STIFF | {"harmonic_source": {"H": source}}).voltages("b")[1]
    assert abs(v[[1, 3]]) == approx([0, 3**0.5 * 0.02 * abs(0.1 + 5j)], abs=1e-9)


def test_two_bridges_thirty_degrees_apart_cancel_the_fifth_and_seventh():
    drive = {"orders": [5, 7, 11], "current_ka": [0.2, 0.14, 0.09]}
    unit = {"from": "b", "mva": 2, "x_pu": 0.06}
    case = tieline.load(STIFF).add(
        {
            "bus": {"y": {"kv": 0.69}, "d": {"kv": 0.69}},
            "transformer": {
                "T1": unit | {"to": "y"},
                "T2": unit | {"to": "d", "connection": "YNd1"},
            },
            "harmonic_source": {"H1": drive | {"bus": "y"}, "H2": drive | {"bus": "d"}},
        }
    )
    into = abs(tieline.harmonics(case).currents_into("Grid")[1][1:])
    assert into == approx([0, 0, 2 * 0.09 * 0.69 / 11], abs=1e-9)


@pytest.mark.parametrize("series_pct", [0, 40, 100])
def test_a_load_injects_its_spectrum_and_damps_it(series_pct):
    load = {"bus": "b", "p_mw": 4, "q_mvar": 2, "spectrum": "S", "series_pct": series_pct}
    spectrum = {"orders": [1, 5], "percent": [100, 20], "angle_deg": [10, 80]}
    flow = tieline.harmonics(STIFF | {"load": {"P": load}, "spectrum": {"S": spectrum}})
    first, fifth = flow.voltages("b")[1]
    drawn = ((4 + 2j) / 3 / first).conjugate()
    injected = -cmath.rect(0.2 * abs(drawn), 5 * cmath.phase(drawn) + math.radians(30))
    z, share = 11**2 / (4 - 2j), series_pct / 100
    y = share / complex(z.real, 5 * z.imag) + (1 - share) * (4 - 2j / 5) / 11**2
    assert fifth == approx(injected / (y + 1 / (0.1 + 5j)))


def test_the_powers_of_a_bus_are_those_of_the_current_that_supplies_it():
    flow = tieline.harmonics("harmonic_plant")
    v = np.array(list(flow.voltages("plant").values())).T
    i = -np.array(list(flow.currents_into("T1", "to").values())).T
    assert flow.powers["plant"] == approx(tieline.ieee1459(v[0], i[0], v[1:], i[1:]))
    assert flow.powers["utility"]["p1"] == approx(-tieline.power_flow(flow.case).power("Grid").real)


def test_harmonic_flow_equals_the_spectrum_of_an_emt_run():
    flow, samples = tieline.harmonics("harmonic_plant"), 1000
    run = tieline.simulate(flow.case, mode="emt", t_end=0.15, step=1 / 60 / samples)
    for bus in ("intake", "plant", "office"):
        for letter, expected in zip("abc", flow.voltages(bus).values()):
            spectrum = np.fft.rfft(run[f"{bus}.v{letter}_kv"][-samples - 1 : -1]) * 2**0.5 / samples
            np.testing.assert_allclose(spectrum[flow.orders.astype(int)], expected, rtol=0.005)


def test_a_harmonic_source_starts_flat_in_phasor_mode():
    run = tieline.simulate("harmonic_plant", mode="phasor", t_end=0.05)
    assert np.ptp(run["plant.v_pu"]) < 1e-9


def test_bad_input_is_explained():
    with pytest.raises(InputError, match="no source of harmonics"):
        tieline.harmonics(STIFF)
    with pytest.raises(InputError, match="current_ka has 1 values for 4 orders"):
        tieline.load(STIFF | {"harmonic_source": {"H": SOURCE | {"current_ka": [1]}}})
    with pytest.raises(InputError, match="repeats a value"):
        tieline.load(STIFF | {"spectrum": {"S": {"orders": [5, 5], "percent": [1, 2]}}})
    with pytest.raises(InputError, match="spectrum = 'Grid' is no spectrum"):
        tieline.harmonics(STIFF | {"load": {"P": {"bus": "b", "p_mw": 1, "spectrum": "Grid"}}})


def test_voltages_equal_those_of_opendss(reference, tmp_path):
    flow = tieline.harmonics(dss_feeder(reference, "ieee13", tmp_path))
    for row in table(reference / "opendss/ieee13/harmonics.csv"):
        own = flow.voltages(row["bus"])[int(row["node"])][flow.orders == int(row["harmonic"])]
        expected = cmath.rect(float(row["v_volts"]) / 1e3, math.radians(float(row["angle_deg"])))
        assert own[0] == approx(expected, rel=1e-4)


def test_the_distortion_of_the_feeder_with_solar_plants(reference):
    for row in rows(reference, "computed_results_harmonic.csv"):
        if row["method"] == "none":
            flow = tieline.harmonics(thesis_case(reference, row["case"]))
            assert flow.worst[1] == approx(float(row["thd_v_max_pct"]), rel=1e-6)
            assert flow.powers["0"]["pf_e"] == approx(float(row["pf_ieee1459"]), rel=1e-4)


@pytest.mark.parametrize("name", ["one_resistor", "unbalanced_distorted"])
def test_the_worked_examples_of_ieee_1459(reference, name):
    text = (reference / "capacitor-placement/worked_examples.toml").read_text(encoding="utf-8")
    example = tomllib.loads(text)["power"][name]
    v, i = (
        np.array([o[f"{x}_rms"] * np.exp(1j * np.radians(o[f"{x}_deg"])) for o in example["input"]])
        for x in "vi"
    )
    found = tieline.ieee1459(v[0], i[0], v[1:], i[1:])
    assert {key: found[key] for key in example["expected"]} == approx(
        example["expected"], 1e-9, 1e-9
    )
