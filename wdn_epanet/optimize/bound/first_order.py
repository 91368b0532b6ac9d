"""Steps towards the optimum of a linear program by products with its matrix alone.

The primal-dual hybrid gradient method (Chambolle and Pock, 2011) maps z = (x, y) to T(z):

    x' = clip(x - tau * (cost - A' y))
    y' = clip(y + sigma * (right - A (2 x' - x)))

Step k goes to ((k + 1) (2 T(z) - z) + z0) / (k + 2), which is Halpern's iteration (Lu and Yang, 2024). It converges if

    tau[j] * sum over i of |A[i, j]| v[i] <= u[j]    and    sigma[i] * sum over j of |A[i, j]| u[j] <= v[i]

for any positive u and v, and does so quickest when those are the sizes by which x and y have to move.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wdn_epanet.model.arrays import Floats


class Side(NamedTuple):
    """The primal or the dual variables. `linear` is the cost of the first, and the right side of the second."""

    start: Floats
    low: Floats
    high: Floats
    linear: Floats
    step: Floats


def hybrid_gradient(matrix: csr_array, primal: Side, dual: Side, steps: int) -> tuple[Floats, Floats]:
    """Return x and y after so many steps."""
    by_row, by_column = _scaled(matrix, dual.step), _scaled(matrix.T.tocsr(), primal.step)
    cost, right = primal.step * primal.linear, dual.step * dual.linear
    x, y = next_x, next_y = primal.start, dual.start
    for step in range(steps):
        next_x = np.minimum(np.maximum(by_column @ y - cost + x, primal.low), primal.high)
        reflected = 2 * next_x - x
        next_y = np.minimum(np.maximum(right - by_row @ reflected + y, dual.low), dual.high)
        share = (step + 1) / (step + 2)
        x = share * reflected + (1 - share) * primal.start
        y = share * (2 * next_y - y) + (1 - share) * dual.start
    return next_x, next_y


def _scaled(matrix: csr_array, by_row: Floats) -> csr_array:
    values = matrix.data * np.repeat(by_row, np.diff(matrix.indptr))
    return csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
