import math
import tomllib

import pytest
from dss_feeders import table
from pytest import approx

import tieline

PHASES = {"3ph": "abc", "2ph": "bc", "1ph": "ag"}


def _source(feeder):
    source = {"bus": feeder["bus"], "sc_mva": feeder["sk_max_mva"]}
    source["x_over_r"] = 1 / feeder["r_over_x"]
    if "x0_over_x" in feeder:
        z1 = complex(feeder["r_over_x"], 1)
        z0 = feeder["x0_over_x"] * complex(feeder["r0_over_x0"], 1)
        source["sc1_mva"] = source["sc_mva"] * abs(3 * z1 / (2 * z1 + z0))
        source["x0_over_r0"] = 1 / feeder["r0_over_x0"]
    return source


def _transformer(unit):
    return {
        "from": unit["hv_bus"],
        "to": unit["lv_bus"],
        "mva": unit["sn_mva"],
        "from_kv": unit["vn_hv_kv"],
        "to_kv": unit["vn_lv_kv"],
        "r_pu": unit["ukr_percent"] / 100,
        "x_pu": math.sqrt(unit["uk_percent"] ** 2 - unit["ukr_percent"] ** 2) / 100,
        "connection": unit.get("vector_group", "YNd"),
    }


def iec_case(path):
    data = tomllib.loads(path.read_text(encoding="utf-8"))
    kv = {bus["id"]: bus["vn_kv"] for bus in data["bus"]}
    feeders = {f"Q{k}": feeder for k, feeder in enumerate(data["feeder"])}
    lines = {
        f"L{k}": {"from": line["from_bus"], "to": line["to_bus"], "length_km": line["length_km"]}
        | {key[:-3]: value for key, value in line.items() if key.endswith("_ohm_km")}
        for k, line in enumerate(data["line"])
    }
    generators = {
        f"G{k}": {"bus": g["bus"], "mva": g["sn_mva"], "kv": g["vn_kv"], "p_mw": 40}
        | {"x_source_pu": g["xdss_pu"], "r_source_pu": g["r_ohm"] * g["sn_mva"] / g["vn_kv"] ** 2}
        for k, g in enumerate(data.get("generator", []))
    }
    lowest = {name: f["sk_min_mva"] for name, f in feeders.items() if "sk_min_mva" in f}
    return {
        "frequency_hz": data["frequency_hz"],
        "bus": {str(bus): {"kv": value} for bus, value in kv.items()},
        "source": {name: _source(feeder) for name, feeder in feeders.items()},
        "transformer": {f"T{k}": _transformer(t) for k, t in enumerate(data["transformer"])},
        "line": lines,
        "generator": generators,
        "short_circuit": {"sc_min_mva": lowest, "rated_pf": 0.8, "end_temperature_c": 80},
    }


@pytest.mark.parametrize("name", ["iec_radial", "iec_meshed"])
def test_currents_equal_those_of_pandapower(reference, name):
    case = tieline.load(iec_case(reference / f"short-circuit/{name}.toml"))
    studies = {
        k: tieline.fault(case, None, PHASES.values(), method=f"iec-{k}") for k in ("max", "min")
    }
    for row in table(reference / f"short-circuit/{name}_results.csv"):
        fault = studies[row["case"]][row["bus"], PHASES[row["fault"]]]
        own = {"ikss_ka": fault.current_ka, "ip_ka": fault.peak_ka, "ith_ka": fault.thermal_ka}
        own |= {"rk_ohm": fault.z1_ohm.real, "xk_ohm": fault.z1_ohm.imag}
        for key in filter(row.get, own):
            assert own[key] == approx(float(row[key]), rel=1e-5), (row, key)


SUBSTATION = {
    "frequency_hz": 50,
    "bus": {"hv": {"kv": 20}, "lv": {"kv": 0.4}, "end": {"kv": 0.4}},
    "source": {"Q": {"bus": "hv", "sc_mva": 250, "x_over_r": 10}},
    "transformer": {
        "T": {"from": "hv", "to": "lv", "mva": 1, "r_pu": 0.01, "x_pu": 0.06, "connection": "Dyn5"}
    },
    "line": {"L": {"from": "lv", "to": "end", "r_ohm": 0.02, "x_ohm": 0.008}},
    "short_circuit": {"sc_min_mva": {"q": 100}, "end_temperature_c": {"l": 145}},
}
Z_FEEDER, Z_TRANSFORMER = 0.16 * (1 + 10j) / abs(1 + 10j), 0.16 * (0.01 + 0.06j)


def test_a_substation_by_hand():
    z = 1.1 * Z_FEEDER / 250 + 0.95 * 1.05 / 1.036 * Z_TRANSFORMER
    fault = tieline.fault(SUBSTATION, "lv", method="iec-max")["lv"]
    assert fault.current_ka == approx(1.05 * 0.4 / 3**0.5 / abs(z), rel=1e-9)
    kappa = 1.02 + 0.98 * math.exp(-3 * z.real / z.imag)
    assert fault.peak_ka == approx(kappa * 2**0.5 * fault.current_ka, rel=1e-9)
    m = -1 / (100 * math.log(kappa - 1))
    assert fault.thermal_ka == approx(fault.current_ka * (1 + m) ** 0.5, rel=1e-9)
    z = Z_FEEDER / 100 + Z_TRANSFORMER + 0.02 * 1.5 + 0.008j
    fault = tieline.fault(SUBSTATION, "end", "bc", method="iec-min")["end"]
    assert fault.current_ka == approx(0.95 * 0.4 / abs(2 * z), rel=1e-9)


def test_loads_taps_capacitors_and_charging_are_left_out():
    case = tieline.load(SUBSTATION)
    more = {
        "load": {"P": {"bus": "end", "p_mw": 50}},
        "capacitor": {"C": {"bus": "lv", "q_mvar": 1}},
    }
    busy = case.add(more).set({"T.tap_pu": 1.05, "T.b_pu": 0.02, "L.c_uf": 500})
    for phases in ("abc", "bc"):
        plain, other = (tieline.fault(c, None, phases, method="iec-max") for c in (case, busy))
        assert [f.peak_ka for f in other] == approx([f.peak_ka for f in plain], rel=1e-9)


def test_a_transformer_given_by_its_windings_gets_the_same_correction():
    case = tieline.load(SUBSTATION)
    windings = [{"bus": "hv", "connection": "delta", "tap_pu": 1.05}, {"bus": "lv", "r_pu": 0.01}]
    other = case.without("T").add(
        {"multiwinding": {"T": {"mva": 1, "x_pu": [0.06], "windings": windings}}}
    )
    first, second = (tieline.fault(c, "end", "ag", method="iec-max")["end"] for c in (case, other))
    assert second.current_ka == approx(first.current_ka, rel=1e-9)


def test_a_machine_counts_with_its_direct_axis_and_the_fictitious_resistance():
    fault = tieline.fault("island", "island", method="iec-max")["island"]
    k = 1.1 / (1 + 0.213 * math.sqrt(1 - 0.85**2))
    assert fault.level_mva == approx(1.1 * 10 / (k * abs(0.004 + 0.213j)), rel=1e-9)
    assert fault.peak_ka / fault.current_ka == approx(2**0.5 * (1.02 + 0.98 * math.exp(-0.21)))


def test_a_setting_for_an_unknown_element_is_refused():
    case = tieline.load(SUBSTATION).set({"short_circuit.sc_min_mva": {"L": 5}})
    with pytest.raises(tieline.InputError, match="sc_min_mva names L, which is no source"):
        tieline.fault(case, method="iec-min")
