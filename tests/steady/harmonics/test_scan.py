import numpy as np
import pytest
from dss_feeders import dss_feeder, table
from pytest import approx

import tieline
from tieline import InputError

BANK = {
    "frequency_hz": 50,
    "bus": {"b": {"kv": 10}},
    "source": {"Grid": {"bus": "b", "r_ohm": 0.05, "x_ohm": 1, "x0_ohm": 4}},
    "capacitor": {"C": {"bus": "b", "q_mvar": 4}},
    "load": {"P": {"bus": "b", "p_mw": 5}},
}


@pytest.mark.parametrize("loads", [True, False])
def test_a_bank_resonates_with_its_source(loads):
    scan = tieline.scan(BANK, "b", loads=loads)
    h = scan.frequency_hz / 50
    assert (h[0], h[-1]) == (1, 50)
    z1, z0 = (1 / (1 / (0.05 + 1j * h * x) + 0.04j * h + 0.05 * loads) for x in (1, 4))
    np.testing.assert_allclose(scan.curves["positive"], z1, rtol=1e-9)
    np.testing.assert_allclose(scan.curves["zero"], z0, rtol=1e-9)
    np.testing.assert_allclose(scan.z_ohm[:, 0, 1], (z0 - z1) / 3, rtol=1e-8)
    found = [resonance[:3] for resonance in scan.resonances]
    assert found == [("zero", "parallel", 125), ("positive", "parallel", 250)]


def test_a_filter_is_a_dip_at_its_tuning():
    scan = tieline.scan(
        tieline.load(BANK).set({"C.x_ohm": 1, "C.r_ohm": 0.01}), "b", range(200, 300)
    )
    assert ("positive", "series", 250) in [resonance[:3] for resonance in scan.resonances]


def test_an_unearthed_bus_has_no_zero_sequence():
    floating = {f"{name}.neutral": "floating" for name in ("Grid", "C", "P")}
    scan = tieline.scan(tieline.load(BANK).set(floating), "b", [150], loads=False)
    assert list(scan.curves) == ["positive"] and np.isinf(scan.z_ohm).all()
    assert scan.curves["positive"][0] == approx(1 / (1 / (0.05 + 3j) + 0.12j))


@pytest.mark.parametrize("hertz", [[], [0], [-50], [np.nan], "abc", [[50, 60]], range(1, 10**9)])
def test_bad_frequencies_are_refused(hertz):
    with pytest.raises(InputError, match="frequencies"):
        tieline.scan(BANK, "b", hertz)


@pytest.mark.parametrize("name, bus", [("ieee13", "671"), ("ieee34", "848")])
def test_impedances_equal_those_of_opendss(reference, tmp_path, name, bus):
    scan = tieline.scan(
        dss_feeder(reference, name, tmp_path), bus, range(60, 3001, 30), loads=False
    )
    for row in table(reference / "opendss" / name / "scan.csv"):
        k, i, j = int(row["frequency_hz"]) // 30 - 2, int(row["row_node"]), int(row["column_node"])
        expected = complex(float(row["r_ohms"]), float(row["x_ohms"]))
        assert scan.z_ohm[k, i - 1, j - 1] == approx(expected, rel=0.005)
