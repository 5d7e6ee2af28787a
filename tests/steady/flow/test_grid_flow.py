"""The power flow of transmission grids: made-up solutions, hard starts and the bundled systems."""

import gc
import weakref

import numpy as np
import pytest
from grid_files import admittances, solved, voltages, written

import tieline
from tieline.kernels.sparse.sparse import Sparse
from tieline.models.core.group import Variants
from tieline.steady.flow.solution import solve


def made_up(folder, seed, size, stress, stored=False):
    """A meshed grid whose powers are those of chosen voltages. Returns its case and them."""
    random = np.random.default_rng(seed)
    parents = [max(k - random.integers(1, 4), 0) for k in range(1, size)]
    angles, branches, rows = np.zeros(size), [], []
    for k, parent in enumerate(parents, 1):
        angles[k] = angles[parent] + stress * random.uniform(-1, 0.5)
    v = random.uniform(0.95, 1.05, size) * np.exp(1j * angles)
    ties = [(k - 4, k) for k in range(4, size, 5) if abs(angles[k] - angles[k - 4]) < stress]
    for i, j in [*zip(parents, range(1, size)), *ties]:
        x, tap = 10 ** random.uniform(-2, -1), random.choice([1, 1, 0.95, 1.05])
        branches.append((i, j, x * (random.uniform(0, 0.3) + 1j), x, tap))
        rows.append(f"{i + 1} {j + 1} {branches[-1][2].real} {x} {x} 0 0 0 {tap} 0 1")
    s = 100 * v * (admittances(size, branches) @ v).conj()
    kinds = [3, *np.where((s.real > 0) | (random.random(size) < 0.3), 2, 1)[1:]]
    starts = np.column_stack([abs(v), np.degrees(angles)]).round(2) if stored else [(1, 0)] * size
    buses = [
        f"{k + 1} {kinds[k]} {-s[k].real * (kinds[k] == 1)} {-s[k].imag * (kinds[k] == 1)} 0 0 1"
        f" {starts[k][0]} {starts[k][1]} 230"
        for k in range(size)
    ]
    units = [f"{k + 1} {s[k].real} 0 0 0 {abs(v[k])} 100 1" for k in range(size) if kinds[k] > 1]
    tables = zip(("bus", "gen", "branch"), (";\n".join(table) for table in (buses, units, rows)))
    text = "mpc.baseMVA = 100;\n" + "".join(f"mpc.{name} = [{table}];\n" for name, table in tables)
    return tieline.load(written(folder, text, "made.m")), v


@pytest.mark.parametrize(("seed", "size"), [(1, 5), (2, 40), (3, 150), (4, 1100)])
def test_chosen_voltages_are_found_from_a_flat_start(tmp_path, seed, size):
    case, v = made_up(tmp_path, seed, size, stress=0.1)
    assert abs(solved(case) - v).max() < 1e-7


@pytest.mark.parametrize(
    ("seed", "stored", "aid"),
    [(3, False, "step limiting"), (15, False, "step limiting"), (11, True, "stored voltages")],
)
def test_a_case_that_diverges_from_a_flat_start_still_solves(tmp_path, seed, stored, aid):
    case, v = made_up(tmp_path, seed, 60, 0.7, stored)
    flow = tieline.power_flow(case)
    assert flow.solution.aids == [aid]
    assert abs(voltages(flow) - v).max() < 1e-7


def test_a_grid_on_conductors_has_the_balanced_solution(tmp_path):
    case, v = made_up(tmp_path, 2, 40, stress=0.1)
    assert abs(solved(case.set({"simulation.conductors": True})) - v).max() < 1e-8


def test_the_jacobian_is_the_slope_of_the_mismatch(tmp_path):
    solution = solve(made_up(tmp_path, 5, 12, stress=0.1)[0])
    equations, random = solution.equations, np.random.default_rng(0)
    z, step = (
        solution.z + 0.05 * random.normal(size=solution.z.shape),
        random.normal(size=solution.z.shape),
    )
    jacobian = Sparse((len(z), len(z)), *equations.jacobian_cells, equations.evaluate(z)[1])
    ahead, behind = (equations.evaluate(z + h * step)[0] for h in (1e-6, -1e-6))
    assert jacobian.times(step) == pytest.approx((ahead - behind) / 2e-6, abs=1e-5)


def test_a_scenario_in_a_batch_equals_its_own_run_whatever_its_neighbours_do():
    case, powers = tieline.load("wscc9").without("Trip", "Fault"), [125.0, 5000.0, 380.0]
    forms = [case.changed("load_5_1", {("p_mw",): p}) for p in powers]
    batch = solve(case, variants={"load_5_1": Variants(forms, np.arange(3))}, scenarios=3)
    assert batch.solved.tolist() == [True, False, True]
    for k in (0, 2):
        assert (batch.z[:, k] == solve(case.set({"load_5_1.p_mw": powers[k]})).z[:, 0]).all()


def test_a_case_solves_alike_whatever_was_solved_on_it_before():
    case = tieline.load("wscc9")
    for options in ({}, {"warp": lambda w: 1.1 * w}, {}, {"loading": 1.2}, {"conductors": True}):
        fresh = solve(tieline.load("wscc9"), **options)
        assert (solve(case, **options).z == fresh.z).all()


def test_the_circuits_that_a_case_keeps_go_with_it():
    case = tieline.load("wscc9")
    block = weakref.ref(solve(case).network.blocks[0])
    assert solve(case).network.blocks[0] is block()
    del case
    gc.collect()
    assert block() is None


def test_wscc9_has_the_power_flow_of_anderson_and_fouad():
    flow = tieline.power_flow("wscc9")
    v = voltages(flow)
    assert abs(v[3:]) == pytest.approx([1.026, 0.996, 1.013, 1.026, 1.016, 1.032], abs=5e-4)
    assert np.degrees(np.angle(v[1:])) == pytest.approx(
        [9.3, 4.7, -2.2, -4.0, -3.7, 3.7, 0.7, 2.0], abs=0.05
    )
    assert (flow.source_mw, flow.source_mvar) == pytest.approx((71.6, 27.0), abs=0.05)


def test_kundur_has_the_power_flow_of_the_book():
    flow = tieline.power_flow("kundur")
    given = [flow.results[f"gen_{k}_1"][key] for k in range(1, 5) for key in ("p_mw", "q_mvar")]
    assert given == pytest.approx([700, 185, 700, 235, 719, 176, 700, 202], abs=0.5)
    assert np.degrees(np.angle(voltages(flow)[:4])) == pytest.approx(
        [20.2, 10.5, -6.8, -17], abs=0.1
    )


def test_ieee39_has_the_power_flow_of_the_reference_file(reference):
    expected = solved(reference / "psse/systems/ieee39/case.raw")
    assert abs(solved("ieee39") - expected).max() < 2e-6
