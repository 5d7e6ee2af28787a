import cmath
import math

import numpy as np
import pytest
from dss_feeders import dss_feeder, table
from pytest import approx

import tieline
from tieline import InputError, TielineWarning

Z1, Z0, E = 1.2 + 6j, 3.5 + 16j, 13.8 / 3**0.5
A = cmath.rect(1, math.tau / 3)
RADIAL = {
    "bus": {"start": {"kv": 13.8}, "end": {"kv": 13.8}},
    "source": {"Grid": {"bus": "start", "r_ohm": 0.2, "x_ohm": 2, "r0_ohm": 0.5, "x0_ohm": 4}},
    "line": {
        "L": {"from": "start", "to": "end", "r_ohm": 1, "x_ohm": 4, "r0_ohm": 3, "x0_ohm": 12}
    },
}


def double_earth_fault(zf):
    z1, z0 = Z1 + zf, Z0 + zf
    i1 = E / (z1 + z1 * z0 / (z1 + z0))
    return -i1 * z1 / (z1 + z0) + A**2 * i1 - A * i1 * z0 / (z1 + z0)


@pytest.mark.parametrize("method", ["flow", "classical"])
@pytest.mark.parametrize("zf", [0j, 5 + 1j])
def test_the_four_faults_equal_symmetrical_components(method, zf):
    kinds = ["abc", "ag", "bc", "bcg"]
    study = tieline.fault(RADIAL, "end", kinds, r_ohm=zf.real, x_ohm=zf.imag, method=method)
    assert study["end", "abc"].currents[1] == approx(E / (Z1 + zf))
    assert study["end", "ag"].currents[1] == approx(3 * E / (2 * Z1 + Z0 + 3 * zf))
    assert study["end", "bc"].currents[2] == approx(-1j * 3**0.5 * E / (2 * Z1 + 2 * zf))
    assert study["end", "bcg"].currents[2] == approx(double_earth_fault(zf))
    assert (study["end", "ag"].z1_ohm, study["end", "ag"].z0_ohm) == approx((Z1, Z0))


def test_an_unearthed_system_passes_no_earth_current_and_lifts_its_sound_phases():
    case = tieline.load(RADIAL).set({"Grid.neutral": "floating"})
    study = tieline.fault(case, "end", ["ag", "bc", "bcg", "abcg"])
    single = study["end", "ag"]
    assert single.current_ka < 1e-12 and single.z0_ohm == math.inf
    assert list(single.voltages_pu()["start"].values()) == approx([0, 3**0.5, 3**0.5], abs=1e-7)
    assert study["end", "bcg"].current_ka == approx(study["end", "bc"].current_ka)
    assert study["end", "bc"].current_ka == approx(3**0.5 * E / abs(2 * Z1))
    assert list(study["end", "bcg"].voltages_pu()["end"].values()) == approx([1.5, 0, 0], abs=1e-7)
    assert study["end", "abcg"].current_ka == approx(E / abs(Z1))


@pytest.mark.parametrize("method", ["flow", "classical"])
def test_the_earth_current_of_an_unearthed_cable_is_its_charging_current(method):
    case = tieline.load(RADIAL).set({"Grid.neutral": "floating", "L.c_uf": 0.5, "L.c0_uf": 0.3})
    fault = tieline.fault(case, "end", "ag", method=method)["end"]
    assert fault.current_ka == approx(3 * math.tau * 60 * 0.3e-6 * E, rel=5e-3)


def random_feeder(seed):
    """Four wires with a loop, an earthed neutral and unequal loads of constant impedance."""
    random, count = np.random.default_rng(seed), 6
    lines, loads = {}, {}
    for k, (p, q) in enumerate([(int(random.integers(q)), q) for q in range(1, count)] + [(2, 5)]):
        x = 0.3 + 0.5 * np.eye(4) + np.diag(random.uniform(0, 0.2, 4))
        r = np.diag(random.uniform(0.1, 0.5, 4))
        lines[f"L{k}"] = {"from": p, "to": q, "phases": "abcn", "r_ohm": r.tolist()}
        lines[f"L{k}"] |= {"x_ohm": x.tolist(), "c_uf": 0.2}
        loads[f"P{k}"] = {"bus": q, "model": "impedance", "q_mvar": 0.2}
        loads[f"P{k}"] |= {"p_mw": random.uniform(0, 0.4, 3).tolist()}
        loads[f"P{k}"] |= {"neutral": "n"} if k % 2 else {"connection": "delta"}
    return tieline.load(
        {
            "bus": {str(k): {"kv": 11} for k in range(count)},
            "source": {"Grid": {"bus": 0, "sc_mva": 150, "neutral": "n"}},
            "impedance": {f"E{k}": {"from": k, "phases": "n", "r_ohm": 2 + k} for k in (0, 3)},
            "line": lines,
            "load": loads,
        }
    )


@pytest.mark.parametrize("seed, phases", list(enumerate(["ag", "an", "bc", "abn", "cng", "abc"])))
def test_superposition_equals_a_power_flow_with_the_fault_in_place(seed, phases):
    case = random_feeder(seed)
    fault = tieline.fault(case, 4, phases, r_ohm=0.7)[4]
    standing = {"bus": 4, "phases": phases, "r_ohm": 0.7}
    flow = tieline.power_flow(case.add({"fault": {"F": standing}}))
    for bus in case.bus_names:
        assert fault.voltages(bus) == approx(flow.voltages(bus), abs=1e-8)
    into = fault.currents_into("L0", "to")
    power = sum(fault.voltages("1")[c] * i.conjugate() for c, i in into.items())
    assert power == approx(flow.power("L0", "to"), abs=1e-7)
    for conductor in (1, 2, 3, 4):
        fed = sum(own.get(conductor, 0) for own in fault.contributions.values())
        assert fed == approx(fault.currents.get(conductor, 0), abs=1e-8)


def test_a_fault_between_two_buses_equals_a_power_flow_with_that_link():
    case = random_feeder(7)
    fault = tieline.fault(case, 4, "a", r_ohm=0.5, to_bus=1, to_phases="c")[4]
    link = {"from": 4, "to": 1, "phases": "a", "to_phases": "c", "r_ohm": 1.0}
    flow = tieline.power_flow(case.add({"impedance": {"F": link}}))
    assert fault.voltages("3") == approx(flow.voltages("3"), abs=1e-7)
    assert fault.currents == approx({1: flow.voltages("4")[1] - flow.voltages("1")[3]})


def test_one_conductor_gives_what_three_do_on_a_balanced_grid():
    alone = tieline.fault("wscc9")
    beside = tieline.fault("wscc9", phases=["abc", "ag"])
    for fault in alone:
        other = beside[fault.bus, "abc"]
        assert fault.currents == approx(other.currents, rel=1e-8)
        for name, currents in fault.contributions.items():
            assert currents == approx(other.contributions[name], abs=1e-7)


def test_a_machine_feeds_a_fault_from_behind_its_subtransient_reactance():
    fault = tieline.fault("island", "island", method="classical")["island"]
    assert fault.level_mva == approx(10 / abs(0.004 + 0.213j))


def test_every_bus_of_a_long_feeder_at_once():
    count = 400
    data = RADIAL | {"bus": {"start": {"kv": 13.8}} | {str(k): {"kv": 13.8} for k in range(count)}}
    section = {key: value / count for key, value in list(RADIAL["line"]["L"].items())[2:]}
    data["line"] = {
        f"L{k}": {"from": k - 1 if k else "start", "to": k, **section} for k in range(count)
    }
    study = tieline.fault(data, phases="ag")
    loops = 0.9 + 8j + np.arange(count + 1) / count * (5 + 20j)
    np.testing.assert_allclose([f.current_ka for f in study], 3 * E / abs(loops), rtol=1e-6)


@pytest.mark.parametrize("method", ["flow", "classical", "iec-max"])
def test_opening_the_only_path_names_the_buses_without_a_source(method):
    with pytest.warns(TielineWarning, match="no source feeds bus end"):
        study = tieline.fault(RADIAL, phases=["abc", "ag"], open="L", method=method)
    assert study.dead_buses == ["end"]
    assert study["end", "ag"].current_ka == 0 < study["start", "ag"].current_ka


@pytest.mark.parametrize("method", ["flow", "classical"])
def test_a_network_with_no_source_is_refused(method):
    with pytest.raises(InputError, match="no source feeds bus start and end"):
        tieline.fault(tieline.load(RADIAL).without("Grid"), method=method)


def test_over_all_buses_a_three_phase_fault_takes_the_phases_that_a_bus_has():
    with pytest.warns(TielineWarning, match="nothing limits the current at bus 1,"):
        study = tieline.fault("four_wire_feeder", phases=["abc", "abcg", "ag"])
    assert [f.phases for f in study if f.bus == "9"] == ["ac", "acg", "ag"]
    assert [f.phases for f in study if f.bus == "5"] == ["bg"]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"bus": "ned"}, "no bus ned\n  Did you mean end"),
        ({"phases": "a"}, "two or more different conductors"),
        ({"phases": "aag"}, "two or more different conductors"),
        ({"phases": "xy"}, "'x' is not a conductor"),
        ({"phases": "an"}, "no bus has the conductors an"),
        ({"bus": "end", "phases": "an"}, "bus end has no conductor n\n  It has abc"),
        ({"bus": []}, "no bus is given"),
        ({"r_ohm": -1}, "zero or more"),
        ({"x_ohm": math.nan}, "finite"),
        ({"method": "iec"}, "Did you mean iec-m"),
        ({"open": "end"}, "cannot be opened"),
        ({"line_end": "Grid"}, "no two ends"),
        ({"line_end": "L", "bus": "x"}, "runs from bus start to bus end"),
        ({"to_bus": "end"}, "go together"),
        ({"bus": "end", "phases": "a", "to_bus": "end", "to_phases": "a"}, "different conductors"),
    ],
)
def test_a_bad_request_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        tieline.fault(RADIAL, **options)


@pytest.mark.parametrize("name", ["ieee13", "ieee34"])
def test_fault_currents_equal_those_of_opendss(reference, tmp_path, name):
    case, folder = dss_feeder(reference, name, tmp_path), reference / "opendss" / name
    study = tieline.fault(case, phases=["abcg", "ag", "bg", "cg", "ab", "ac", "bc"])
    for row in table(folder / "faults.csv"):
        phases = "".join("gabc"[int(node)] for node in row["nodes"].split("."))
        fault = study[row["bus"], phases + "g" * (row["fault"] != "line-line")]
        expected = cmath.rect(float(row["i_amps"]) / 1e3, math.radians(float(row["angle_deg"])))
        assert fault.currents[int(row["current_node"])] == approx(expected, rel=1e-6)
    earthed = tieline.fault(case, phases=["ag", "bg", "cg"], r_ohm=1e-4)
    for row in table(folder / "faults-report.csv"):
        largest = max(f.current_ka for f in earthed if f.bus == row["bus"])
        assert 1e3 * largest == approx(float(row["line_ground_amps"]), rel=1e-4)


def test_a_case_with_no_power_flow_still_has_classical_faults():
    case = tieline.load(RADIAL).add({"load": {"P": {"bus": "end", "p_mw": 500}}})
    with pytest.raises(tieline.SolutionError, match='"classical" needs no power flow'):
        tieline.fault(case)
    assert tieline.fault(case, method="classical")["end"].current_ka == approx(E / abs(Z1))
