"""Chosen entries of the inverse of a sparse matrix, at the cost of one factorisation.

With A = L D U, the inverse Z obeys (Takahashi, Fagan and Chen, 1973)

    Z[s, k] = -Z[s, s] L[s, k],   Z[k, s] = -U[k, s] Z[s, s],   Z[k, k] = 1/D[k] - U[k, s] Z[s, k]

where s is what pivot k touches. Taken backwards, this needs only entries in the factors' pattern.
"""

import numpy as np

from .ordering import eliminate
from .sparse import Sparse, accumulate, spans


def selected_inverse(matrix: Sparse, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """inverse(matrix)[rows, columns]. Pivots stay on the diagonal, so check the result."""
    size = matrix.shape[0]
    order, starts, later = eliminate(
        size, np.concatenate([matrix.rows, rows]), np.concatenate([matrix.columns, columns])
    )
    counts = np.diff(starts)
    pivots = np.repeat(order, counts)
    keys = np.concatenate([order * (size + 1), later * size + pivots, pivots * size + later])
    ranks = np.argsort(keys)
    ranked = keys[ranks]

    def place(i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return ranks[np.searchsorted(ranked, i * size + j)]

    widths = np.repeat(counts, counts)
    squares = place(np.repeat(later, widths), later[spans(np.repeat(starts[:-1], counts), widths)])
    ends = np.cumsum(counts**2).tolist()
    steps = list(zip(range(size), starts.tolist(), starts[1:].tolist(), [0, *ends], ends))

    a = accumulate(len(keys), place(matrix.rows, matrix.columns), matrix.values)[:, 0]
    z = np.zeros_like(a)
    (_, lower, upper), (_, below, beside) = (np.split(x, [size, size + len(later)]) for x in (a, z))
    with np.errstate(all="ignore"):
        for k, first, last, begin, end in steps:
            lower[first:last] /= a[k]
            a[squares[begin:end]] -= (lower[first:last, None] * upper[first:last]).ravel()
        upper /= np.repeat(a[:size], counts)
        for k, first, last, begin, end in reversed(steps):
            known = -z[squares[begin:end]].reshape(last - first, last - first)
            below[first:last] = known @ lower[first:last]
            beside[first:last] = upper[first:last] @ known
            z[k] = 1 / a[k] - upper[first:last] @ below[first:last]
    return z[place(rows, columns)]
