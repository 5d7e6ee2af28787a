"""The IEEE First Benchmark for subsynchronous resonance (IEEE Trans. PAS-96, 1977)."""

import numpy as np
import pytest
from scipy.linalg import expm

import tieline
from tieline.dyn.synchronisation.limits import Criterion

OMEGA = 120 * np.pi
TURBINES = {
    "h": [0.884215, 0.85867, 0.155589, 0.092897],
    "k": [70.858, 52.038, 34.929, 19.303],
    "share": [0.22, 0.22, 0.26, 0.3],
}
EXCITER = {"h": [0.0342165], "k": [2.822]}
GENERATOR = {
    **{"bus": "gen", "mva": 892.4, "p_mw": 803.16, "v_pu": 1, "h": 0.868495},
    **{"mechanical": "torque", "xl": 0.13, "xad": 1.66, "xaq": 1.58},
    **{"rfd": 0.00140587, "xfd": 0.062, "r1d": 0.00408498, "x1d": 0.0055},
    **{"r1q": 0.01405869, "x1q": 0.326, "r2q": 0.00822301, "x2q": 0.095},
}
SECTIONS = [*(f"G1.shaft.torque{k}_pu" for k in range(1, 5)), "G1.shaft.exciter_side.torque1_pu"]


def benchmark(**shaft):
    return tieline.load({
        "bus": {"gen": {"kv": 26}, **{name: {"kv": 500} for name in ("sending", "mid", "far")}},
        "machine": {"G1": GENERATOR | {"shaft": TURBINES | {"exciter_side": EXCITER} | shaft}},
        "transformer": {
            "T1": {"from": "sending", "to": "gen", "mva": 892.4, "x_pu": 0.14, "connection": "YNd1"}
        },
        "impedance": {
            "Line": {"from": "sending", "to": "mid", "r_ohm": 5.60287, "x_ohm": 140.0717},
            "Bank": {"from": "mid", "to": "far", "x_ohm": -103.9332},
        },
        "source": {"System": {"bus": "far", "v_pu": 0.8854, "x_ohm": 16.80861}},
    })  # fmt: skip


def test_the_shaft_alone_has_the_published_torsional_modes():
    found = tieline.modes(benchmark().set({"G1.closed": False}))
    torsional = np.sort(found.frequency_hz[found.frequency_hz > 5])
    assert torsional == pytest.approx([15.71, 20.21, 25.55, 32.28, 47.46], abs=0.006)


def test_a_dip_gives_the_torques_of_an_independent_solution_with_six_masses():
    dip = [
        {"at_s": 0.01, "set": {"System.v_pu": 0.35416}},
        {"at_s": 0.085, "set": {"System.v_pu": 0.8854}},
    ]
    run = tieline.simulate(benchmark(), mode="emt", t_end=1.0, events=dip, record=SECTIONS)
    peaks = [abs(run[name]).max() for name in SECTIONS]
    assert peaks == pytest.approx([2.035, 3.438, 2.062, 1.075, 1.543], rel=3e-3)


@pytest.mark.parametrize("mode", ["emt", "phasor"])
def test_a_torque_step_twists_an_idle_shaft_as_its_matrix_exponential_says(mode):
    other = {"h": [0.2, 0.05], "k": [30.0, 4.0], "share": [0.4, 0.0], "d": [0.5, 0.1]}
    case = benchmark(h=[0.9], k=[50.0], share=[0.6], exciter_side=other).set({"G1.closed": False})
    names = ["torque1_pu", "exciter_side.torque1_pu", "exciter_side.torque2_pu"]
    step = [{"at_s": 0, "set": {"G1.pm_pu": 0.1}}]
    run = tieline.simulate(case, mode=mode, t_end=0.1, step=5e-5, events=step, record="G1.shaft.*")

    # The masses in a row: turbine, generator, second turbine, exciter.
    inertia = 2 * np.array([0.9, 0.868495, 0.2, 0.05])
    across = np.array([[1, -1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1]])
    torques = np.hstack([np.diag([50, 30, 4]) @ across, np.diag([0, 0.5, 0.1]) @ across])
    rates = np.zeros((9, 9))  # angles, speeds and the constant 1
    rates[:4, 4:8] = OMEGA * np.eye(4)
    rates[4:8, :8] = -across.T @ torques / inertia[:, None]
    rates[4:8, 8] = 0.1 * np.array([0.6, 0, 0.4, 0]) / inertia
    expected = np.array([torques @ expm(rates * t)[:8, 8] for t in run.time[::50]])
    for name, column in zip(names, expected.T):
        assert run[f"G1.shaft.{name}"][::50] == pytest.approx(column, abs=5e-3 * abs(column).max())


@pytest.mark.parametrize(
    ("side", "cause"),
    [({"share": [0.1]}, "share adds up to 1.1"), ({"k": [1, 2]}, "differ in length")],
)
def test_a_second_side_that_does_not_fit_is_refused(side, cause):
    with pytest.raises(tieline.InputError, match=cause):
        benchmark(exciter_side=EXCITER | side)


def test_the_synchronisation_study_knows_the_sections_of_both_sides():
    names = [f"G1.shaft.{name}" for name in benchmark()["G1"].shaft.torque_signals()]
    assert names == SECTIONS
    assert "section 1 on the exciter's side" in Criterion("G1", "shaft", names[-1], 1, "").words
