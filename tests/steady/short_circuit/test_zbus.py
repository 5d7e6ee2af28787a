import numpy as np
import pytest
from dss_feeders import table
from pytest import approx

import tieline
from tieline import InputError, ZBus


@pytest.fixture
def branches(reference):
    rows = table(reference / "short-circuit/zbus8_branches.csv")
    return [(int(r["from_bus"]), int(r["to_bus"]), 1j * float(r["x_pu"])) for r in rows]


def as_case(branches):
    """At 10 kV and 100 MVA, an ohm is one per unit."""
    data = {"bus": {}, "source": {}, "line": {}}
    for p, q, z in branches:
        data["bus"][str(q)] = {"kv": 10}
        ohms = {"r_ohm": z.real, "x_ohm": z.imag}
        if p == 0:
            data["source"][f"G{q}"] = {"bus": q, **ohms}
        else:
            data["line"][f"line_{p}_{q}"] = {"from": p, "to": q, **ohms}
    return tieline.load(data)


def random_branches(seed, size=9):
    random = np.random.default_rng(seed)
    ends = {(int(random.integers(q)), q) for q in range(1, size)}
    ends |= {tuple(sorted(random.choice(size, 2, replace=False).tolist())) for _ in range(6)}
    found = [(p, q, complex(*random.uniform(0.02, 0.3, 2))) for p, q in sorted(ends)]
    return [found[k] for k in random.permutation(len(found))]


def test_each_step_gives_the_published_entries(reference, branches):
    complete = ZBus(branches)
    states = {f"after_step_{k}": ZBus(branches[:k]) for k in (3, 5, 7, 9)}
    states |= {"complete": complete, "line_3_5_open": complete.open(3, 5)}
    rows = table(reference / "short-circuit/zbus8_published.csv")
    assert len(rows) == 30
    for row in rows:
        entry = states[row["state"]][int(row["row"]), int(row["col"])]
        assert entry == approx(1j * float(row["x_pu"]), abs=2e-8)


def test_any_branch_order_gives_the_complete_matrix(reference, branches):
    for order in (branches, branches[::-1]):
        z = ZBus(order)
        for row in table(reference / "short-circuit/zbus8_matrix.csv"):
            own = [z[int(row["bus"]), bus].imag for bus in range(1, 9)]
            assert own == approx([float(row[str(bus)]) for bus in range(1, 9)], abs=1e-10)


def test_the_published_fault_at_bus_3(branches):
    z = ZBus(branches)
    assert abs(z.fault_current(3)) == approx(210.10, abs=0.005)
    assert abs(z.branch_current(2, 3, bus=3)) == approx(7.2, abs=0.05)
    assert abs(z.voltages(3)[2]) == approx(0.8835, abs=2e-4)
    assert abs(z.open(3, 5).fault_current(3)) == approx(207.43, abs=0.005)
    assert abs(z.open(3, 5).branch_current(2, 3, bus=3)) == approx(7.4, abs=0.05)
    assert abs(z.line_end_current(3, 5)) == approx(23.91, abs=0.005)


@pytest.mark.parametrize("method", ["flow", "classical"])
def test_the_sparse_study_gives_the_published_faults(reference, branches, method):
    case, base_ka = as_case(branches), 10 / 3**0.5
    study = tieline.fault(case, method=method)
    for row in table(reference / "short-circuit/zbus8_faults.csv"):
        fault = study[row["fault_bus"]]
        assert fault.current_ka / base_ka == approx(float(row["ik_pu"]), abs=1e-6)
        for bus, phases in fault.voltages_pu().items():
            assert phases[1] == approx(float(row[f"v{bus}_pu"]), abs=1e-6)
    assert abs(study[3].contributions["line_2_3"][1]) / base_ka == approx(7.243145, abs=1e-6)
    opened = tieline.fault(case, 3, method=method, open="line_3_5")[3]
    assert opened.current_ka / base_ka == approx(207.426214, abs=1e-6)
    assert abs(opened.contributions["line_2_3"][1]) / base_ka == approx(7.426214, abs=1e-6)
    (end,) = tieline.fault(case, 5, method=method, line_end="line_3_5")
    assert (end.bus, end.current_ka / base_ka) == ("line_3_5@5", approx(23.911437, abs=1e-6))


@pytest.mark.parametrize("seed", range(5))
def test_building_equals_the_sparse_study_on_random_networks(seed):
    branches = random_branches(seed)
    z = ZBus(branches)
    for fault in tieline.fault(as_case(branches), r_ohm=0.05, method="classical"):
        bus = int(fault.bus)
        assert fault.z1_ohm == approx(z[bus, bus], rel=1e-9)
        assert fault.level_mva == approx(100 * abs(z.fault_current(bus, 0.05)), rel=1e-9)


@pytest.mark.parametrize("impedance", [0.0, 0.1 + 0.2j])
def test_a_coupler_or_a_line_closed_and_then_opened_leaves_no_trace(impedance):
    z = ZBus(random_branches(1))
    closed = z.add(2, 7, impedance)
    assert abs(closed.matrix - z.matrix).max() > 1e-3
    np.testing.assert_allclose(closed.open(2, 7, impedance).matrix, z.matrix, atol=1e-12)
    if not impedance:
        assert closed[2, 2] == approx(closed[2, 7]) == closed.add(2, 7)[7, 7]


def test_buses_without_a_source_are_named():
    radial = ZBus([("ref", "a", 0.1j), ("a", "b", 0.1j), ("b", "c", 0.1j)], reference="ref")
    with pytest.raises(InputError, match="no source feeds bus b and c"):
        radial.open("a", "b")
    with pytest.raises(InputError, match="no source feeds bus 2 and 3"):
        ZBus([(0, 1, 0.1j), (2, 3, 0.1j)])
    assert radial.line_end_current("a", "b") == approx(1 / 0.2j)
    with pytest.raises(InputError, match="no source feeds bus b"):
        radial.line_end_current("b", "a")
