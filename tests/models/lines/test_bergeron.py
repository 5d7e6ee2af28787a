"""Travelling waves on several conductors, against the long-line equations and a ladder."""

import numpy as np
import pytest
from scipy.linalg import expm

import tieline

OMEGA = 120 * np.pi
LIGHT_KM_S = 2.95e5
TURNS = np.exp(-2j * np.pi / 3 * np.arange(3))


def transposed(positive, zero):
    return positive * np.eye(3) + (zero - positive) / 3


def flat_line(size, spread):
    """Untransposed conductors whose modes all travel within `spread` of one speed."""
    apart = abs(np.subtract.outer(range(size), range(size)))
    x = 0.55 / (1 + 1.2 * np.sqrt(apart))
    r = 0.09 + 0.03 * np.diag(1 + np.arange(size) % 2)
    slower = x + spread * np.diag(np.arange(size) / size)
    return r, x, (OMEGA / LIGHT_KM_S) ** 2 * np.linalg.inv(slower) * 1e6


LINES = {
    "equal": (transposed(0.03, 0.3), transposed(0.3, 0.6), transposed(4, 2)),
    "nearly equal": (transposed(0.03, 0.3), transposed(0.3, 0.6), transposed(4, 2.001)),
    "two wires": flat_line(2, 0),
    "untransposed": flat_line(3, 1e-4),
    "untransposed, apart": flat_line(3, 0.1),
    "double circuit": flat_line(6, 0),
}


def faulted(name, sections=1, model="bergeron", km=50, **fault):
    """An ideal source on the first three conductors, and an earth fault on phase a far away."""
    r, x, b = LINES[name]
    buses = ["near", *(f"b{k}" for k in range(1, sections)), "far"]
    line = {"r_ohm": r.tolist(), "x_ohm": x.tolist(), "b_us": b.tolist(), "model": model}
    wires = list(range(1, len(r) + 1))
    line |= {"length_km": km / sections, "phases": wires}
    lines = {f"L{k}": line | {"from": buses[k], "to": buses[k + 1]} for k in range(sections)}
    lines["L0"] |= {"phases": [1, 2, 3, 1, 2, 3][: len(r)], "to_phases": wires}
    return {
        "bus": {bus: {"kv": 400} for bus in buses},
        "source": {"Supply": {"bus": "near"}},
        "line": lines,
        "event": [{"at_s": 0.002, "fault": "far", "phases": "ag"} | fault],
    }


def long_line(name, km=50):
    """The far end's voltages in pu, from the exponential of the telegraph equations."""
    r, x, b = LINES[name]
    n = len(r)
    chain = expm(km * np.block([[0 * r, r + 1j * x], [1e-6j * b, 0 * r]]))
    unknown = [n, *range(1, n)]  # the fault's current, and the sound conductors' voltages
    return abs(np.linalg.solve(chain[:n, unknown], np.tile(TURNS, 2)[:n]))[1:]


@pytest.mark.parametrize("name", LINES)
def test_an_earth_fault_leaves_the_voltages_of_the_long_line_equations(name):
    case, expected = faulted(name), long_line(name)
    run = tieline.simulate(case, mode="phasor", t_end=0.02, record="far.v*_rms_pu")
    names = [f"far.v{wire}_rms_pu" for wire in "bcn56"[: len(expected)]]
    assert [run[name][-1] for name in names] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("name", ["equal", "double circuit"])
def test_emt_starts_flat_and_settles_on_the_long_line_equations(name):
    case = faulted(name, at_s=0.03)
    run = tieline.simulate(case, t_end=0.5, record=["far.vb_rms_pu", "far.vc_rms_pu"])
    assert np.ptp(run["far.vb_rms_pu"][run.time < 0.03]) < 1e-8
    found = [run["far.vb_rms_pu"][-1], run["far.vc_rms_pu"][-1]]
    assert found == pytest.approx(long_line(name)[:2], abs=1e-3)


def test_the_transient_on_modes_of_unlike_speed_is_that_of_two_lossless_halves():
    """The same line built of its parts: R/4, half the waves, R/2, half the waves, R/4."""
    r, x, b = (part.tolist() for part in LINES["untransposed, apart"])
    case = faulted("untransposed, apart", km=200)
    buses = ["near", "p", "q", "s", "t", "far"]
    waves = {"x_ohm": x, "b_us": b, "length_km": 100, "model": "bergeron"}
    ends, middle = ({"r_ohm": r, "length_km": km} for km in (50, 100))
    parts = enumerate([ends, waves, middle, waves, ends])
    lines = {f"L{k}": own | {"from": buses[k], "to": buses[k + 1]} for k, own in parts}
    built = case | {"bus": {bus: {"kv": 400} for bus in buses}, "line": lines}
    whole, pieces = (
        tieline.simulate(own, t_end=0.012, step=1e-6, record="Supply.ib_ka")["Supply.ib_ka"]
        for own in (case, built)
    )
    assert np.std(whole - pieces) < 0.01 * np.std(pieces)
    assert np.mean(whole - pieces) == pytest.approx(0, abs=1e-4)
