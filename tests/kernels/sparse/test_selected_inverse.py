import numpy as np
import pytest

from tieline.kernels.sparse.selected_inverse import selected_inverse
from tieline.kernels.sparse.sparse import Sparse


@pytest.mark.parametrize("seed", range(4))
def test_entries_equal_those_of_the_dense_inverse(seed):
    random, size = np.random.default_rng(seed), 60
    rows, columns = np.hstack([random.integers(size, size=(2, 150)), [np.arange(size)] * 2])
    values = random.normal(size=len(rows)) + 1j * random.normal(size=len(rows))
    values[-size:] += 8
    dense = np.zeros((size, size), complex)
    np.add.at(dense, (rows, columns), values)
    wanted = tuple(random.integers(size, size=(2, 200)))
    found = selected_inverse(Sparse((size, size), rows, columns, values[:, None]), *wanted)
    np.testing.assert_allclose(found, np.linalg.inv(dense)[wanted], atol=1e-14)
