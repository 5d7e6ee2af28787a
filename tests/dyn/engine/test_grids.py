"""Imported and bundled grids in time: EMT starts flat and follows phasor mode."""

import numpy as np
import pytest
from grid_files import DYR, four_buses, written

import tieline

pytestmark = pytest.mark.filterwarnings("ignore::tieline.TielineWarning")
TRIP_S = 0.1


def relative_angles(case, run, time):
    machines = case.of_kind("machine")
    angles = np.array([np.interp(time, run.time, run[f"{name}.angle_deg"]) for name in machines])
    return angles - angles[0]


def check_emt_follows_phasor_mode(case, line, t_end):
    options = {"t_end": t_end, "events": [{"at_s": TRIP_S, "open": line}]}
    options["record"] = ["gen*.angle_deg", "gen*.speed_pu"]
    phasor = tieline.simulate(case, **options)
    emt = tieline.simulate(case, mode="emt", record_step=1e-3, **options)
    for name in case.of_kind("machine"):
        assert abs(emt[f"{name}.speed_pu"][emt.time < TRIP_S] - 1).max() < 1e-9
    slow, fast = (relative_angles(case, run, phasor.time) for run in (phasor, emt))
    assert abs(fast - slow).max() < min(1.0, np.ptp(slow, axis=1).max() / 5)


@pytest.mark.parametrize(("name", "line"), [("kundur", "line_7_8_1"), ("ieee39", "line_16_17_1")])
def test_the_reference_systems_run_in_emt_by_mode_alone(reference, name, line):
    folder = reference / "psse" / "systems" / name
    case = tieline.load(folder / "case.raw", dyr=folder / "case.dyr")
    check_emt_follows_phasor_mode(case, line, 2.0)


def test_the_bundled_two_area_system_runs_in_emt_by_mode_alone():
    case = tieline.load("kundur").without("Trip", "Fault")
    check_emt_follows_phasor_mode(case, "line_7_8_1", 2.0)


FEEDER = {"bus": ["5,E,230,1"], "branch": ["1,5,1,0.02,0.2,0.1"]}
AWKWARD = {
    "series capacitor": FEEDER | {"branch": [*FEEDER["branch"], "5,3,1,0,-0.05"]},
    "negative leakage": FEEDER | {"transformer": ["5,3,0,1", "0,-0.05", "1.02", "1"]},
    "negative resistance": {"branch": ["1,3,2,-0.02,0.4"]},
    "negative impedance": {"branch": ["1,3,2,-0.2,-3,-0.02"]},
    "negative winding loss": {"transformer": ["1,3,0,1", "-0.05,0.3", "1.02", "1"]},
    "negative load and shunt": {"load": ["3,N,1,1,1,-60,-10"], "shunt": ["4,N,1,-15,-3"]},
    "netted unit and dead bus": {"gen": ["4,1,20,5,5,5", "5,1,10"], "bus": ["5,E,230,4"]},
    "three windings": {
        "transformer": [
            "1,3,4,'T'" + "," * 17 + "'YNyn0d1'",
            *("0.01,0.3,100,0.02,0.2,100,0.03,0.6,100", "1.02,0,0", "0.98,0,5", "1.01,0,-4"),
        ]
    },
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_branches_beside_a_phase_shifter_survive_in_emt(tmp_path, name):
    network = written(tmp_path, four_buses(**AWKWARD[name]))
    case = tieline.load(network, dyr=written(tmp_path, DYR, "case.dyr"))
    check_emt_follows_phasor_mode(case, "line_1_2_1", 1.5)


@pytest.mark.parametrize("name", ["wscc9", "kundur", "ieee39"])
def test_a_bundled_system_rests_until_its_fault_and_then_settles(name):
    case = tieline.load(name)
    run = tieline.simulate(case)
    angles = relative_angles(case, run, run.time)
    before, last = run.time < 1, run.time > run.time[-1] - 2
    for machine in case.of_kind("machine"):
        assert abs(run[f"{machine}.speed_pu"][before] - 1).max() < 1e-6
    swing = np.ptp(angles, axis=1).max()
    assert swing > 15 and abs(angles).max() < 180
    assert np.ptp(angles[:, last], axis=1).max() < swing / 4


def test_wscc9_starts_where_sauer_and_pai_start_it():
    run = tieline.simulate("wscc9", t_end=0.1)
    angles, fields = ([run[f"gen_{k}_1.{s}"][0] for k in "123"] for s in ("angle_deg", "efd_pu"))
    assert angles == pytest.approx([3.58, 61.1, 54.2], abs=0.1)
    assert fields == pytest.approx([1.082, 1.789, 1.403], abs=1e-3)
