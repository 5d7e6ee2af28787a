"""The sparse LU, the ordering and the sparse matrices, against SciPy and dense algebra."""

import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph
from scipy.sparse.linalg import splu

from tieline.kernels.sparse.lu import SparseLU
from tieline.kernels.sparse.ordering import components, eliminate
from tieline.kernels.sparse.sparse import Sparse, by_key, matches


def numbers(random, shape, dtype):
    values = random.normal(size=shape)
    return values + 1j * random.normal(size=shape) if dtype is complex else values


def pattern(random, size, per_row=3):
    """Regular through a hidden permutation, so most diagonal entries are zero; some repeat."""
    rows = np.concatenate([np.arange(size), random.integers(size, size=per_row * size)])
    near = (rows[size:] + random.integers(-9, 10, size=per_row * size)) % size
    return rows, np.concatenate([(np.arange(size) + 3) % size, near])


def matrix_of(size, rows, columns, values):
    return coo_array((values, (rows, columns)), shape=(size, size)).tocsc()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("size", [1, 2, 30, 600])
def test_solutions_equal_superlu_as_values_change_under_stored_pivots(size, dtype):
    random = np.random.default_rng(size)
    rows, columns = pattern(random, size)
    values, right = numbers(random, (len(rows), 6), dtype), numbers(random, (size, 6), dtype)
    values[:size] *= 5
    values[:, 1] = values[:, 0] * (1 + 0.01 * random.normal(size=len(rows)))
    found = SparseLU(size, rows, columns).solve(values, right)
    for s in range(6):
        expected = splu(matrix_of(size, rows, columns, values[:, s])).solve(right[:, s])
        assert abs(found[:, s] - expected).max() < 1e-7 * abs(expected).max()


def test_one_matrix_serves_many_columns_and_later_ones():
    random = np.random.default_rng(1)
    rows, columns = pattern(random, 300)
    values, right = numbers(random, (len(rows), 1), complex), numbers(random, (300, 4), float)
    solver, matrix = SparseLU(300, rows, columns), matrix_of(300, rows, columns, values[:, 0])
    assert abs(matrix @ solver.solve(values, right) - right).max() < 1e-8
    assert abs(matrix @ solver.solve_again(2 * right) - 2 * right).max() < 1e-8


def test_a_full_matrix_outgrows_the_first_storage():
    size, random = 120, np.random.default_rng(2)
    every, first = np.arange(size), np.zeros(size, int)
    rows, columns = np.concatenate([every, every, first]), np.concatenate([every, first, every])
    values, right = random.uniform(1, 2, (3 * size, 1)), np.ones((size, 1))
    found = SparseLU(size, rows, columns, order=every).solve(values, right)
    assert abs(matrix_of(size, rows, columns, values[:, 0]) @ found - 1).max() < 1e-9


@pytest.mark.parametrize("size", [20, 400])
def test_a_singular_scenario_is_nan_and_leaves_its_neighbours_alone(size):
    random = np.random.default_rng(3)
    rows, columns = pattern(random, size)
    values = np.repeat(numbers(random, (len(rows), 1), float), 4, axis=1)
    values[columns == 5, 1] = 0.0
    values[:, 2] = np.nan
    found = SparseLU(size, rows, columns).solve(values, np.ones((size, 4)))
    assert np.isnan(found[:, 1:3]).all()
    assert (found[:, 0] == found[:, 3]).all()


def test_pivots_within_blocks_solve_rows_of_unlike_scale_with_a_zero_diagonal():
    random, size = np.random.default_rng(4), 400
    pairs = np.arange(0, size, 2)
    rows = np.concatenate([pairs, pairs + 1, pairs, (pairs + 2) % size])
    columns = np.concatenate([pairs + 1, pairs, (pairs + 2) % size, pairs + 1])
    values = np.concatenate([random.uniform(3, 4, size), random.normal(size=size)])
    values *= 10.0 ** random.uniform(-2, 2, size)[rows]
    solver = SparseLU(size, rows, columns, np.arange(size), np.arange(size) // 2)
    found = solver.solve(values[:, None], np.ones((size, 1)))[:, 0]
    expected = splu(matrix_of(size, rows, columns, values)).solve(np.ones(size))
    assert found == pytest.approx(expected, rel=1e-8)


def test_the_ordering_fills_a_mesh_about_as_little_as_superlu_and_a_tree_not_at_all():
    index = np.arange(900).reshape(30, 30)
    rows = np.concatenate([index[1:].ravel(), index[:, 1:].ravel()])
    columns = np.concatenate([index[:-1].ravel(), index[:, :-1].ravel()])
    found = eliminate(900, rows, columns)
    mesh = matrix_of(900, rows, columns, np.ones(len(rows)))
    mesh = mesh + mesh.T + matrix_of(900, index.ravel(), index.ravel(), np.full(900, 9.0))
    assert sorted(found.order) == list(range(900))
    assert len(found.later) < 1.15 * (splu(mesh, permc_spec="MMD_AT_PLUS_A").L.nnz - 900)
    ordered = mesh.toarray()[np.ix_(found.order, found.order)]
    assert len(found.later) == np.count_nonzero(np.linalg.cholesky(ordered)) - 900
    children = np.arange(1, 500)
    assert len(eliminate(500, children, children // 3).later) == 499


def test_components_equal_scipy():
    left, right = np.random.default_rng(5).integers(300, size=(2, 220))
    _, expected = csgraph.connected_components(matrix_of(300, left, right, np.ones(220)))
    labels = components(300, left, right)
    assert ((labels[:, None] == labels) == (expected[:, None] == expected)).all()


@pytest.mark.parametrize("kinds", [(float, float), (float, complex), (complex, complex)])
@pytest.mark.parametrize("widths", [(1, 1), (1, 3), (3, 1), (2, 2)])
def test_products_and_sums_equal_dense_algebra(kinds, widths):
    random = np.random.default_rng(6)

    def made(dtype, width):
        rows, columns = random.integers(8, size=(2, 25))
        return Sparse((9, 9), rows, columns, numbers(random, (25, width), dtype))

    def dense(matrix):
        whole = np.zeros((9, 9, matrix.values.shape[1]), complex)
        np.add.at(whole, (matrix.rows, matrix.columns), matrix.values)
        return whole.transpose(2, 0, 1)

    a, b = map(made, kinds, widths)
    vectors = numbers(random, (9, widths[1]), kinds[1])
    assert np.allclose(dense((a.adjoint @ b).summed()), dense(a).conj().swapaxes(1, 2) @ dense(b))
    assert np.allclose(a.times(vectors).T[..., None], dense(a) @ vectors.T[..., None])


@pytest.mark.parametrize("count", [7, 200_000])
def test_grouping_by_key_is_stable(count):
    keys = np.random.default_rng(7).integers(count, size=500)
    order, starts = by_key(keys, count)
    assert (order == np.argsort(keys, kind="stable")).all()
    assert (starts == np.searchsorted(keys[order], np.arange(count + 1))).all()
    left = np.array([keys[3], count + 5, keys[0]])
    assert np.array_equal(matches(left, keys), np.nonzero(left[:, None] == keys))


@pytest.mark.parametrize("dtype", [float, complex])
def test_fixed_pivots_alone_solve_a_network_and_each_scenario_for_itself(dtype, monkeypatch):
    monkeypatch.setattr(SparseLU, "_pivoted", None)
    size, random = 501, np.random.default_rng(8)
    rows, columns = (np.concatenate([np.arange(size), side]) for side in pattern(random, size))
    values, right = numbers(random, (len(rows), 3), dtype), numbers(random, (size, 3), dtype)
    values[:size] += 12
    order = eliminate(size, rows, columns).order
    solver = SparseLU(size, rows, columns, order, np.argsort(order) // 3)
    found = solver.solve(values, right)
    for s in range(3):
        expected = splu(matrix_of(size, rows, columns, values[:, s])).solve(right[:, s])
        assert abs(found[:, s] - expected).max() < 1e-13
        assert (solver.solve(values[:, [s]], right[:, [s]])[:, 0] == found[:, s]).all()
    assert (solver.solve_again(right)[:, 2] == found[:, 2]).all()


def test_a_tiny_fixed_pivot_is_noticed_and_replaced():
    rows, columns = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    solver = SparseLU(2, rows, columns, np.arange(2))
    found = solver.solve(np.array([[1e-17], [1.0], [1.0], [1.0]]), np.array([[1.0], [2.0]]))
    assert found[:, 0] == pytest.approx([1, 1])
    assert solver.solve_again(np.array([[2.0], [4.0]]))[:, 0] == pytest.approx([2, 2])
