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
from scipy.sparse import csc_array

from wdn_epanet.model.arrays import Floats


class Side(NamedTuple):
    """The primal or the dual variables. `linear` is the cost of the first, and the right side of the second."""

    start: Floats
    low: Floats
    high: Floats
    linear: Floats
    step: Floats


def hybrid_gradient(matrix: csc_array, primal: Side, dual: Side, steps: int) -> tuple[Floats, Floats]:
    """Return x and y after so many steps."""
    transposed = matrix.T
    x, y = next_x, next_y = primal.start, dual.start
    for step in range(steps):
        next_x = _moved(primal, x, transposed @ y - primal.linear)
        reflected = 2 * next_x - x
        next_y = _moved(dual, y, dual.linear - matrix @ reflected)
        share = (step + 1) / (step + 2)
        x = share * reflected + (1 - share) * primal.start
        y = share * (2 * next_y - y) + (1 - share) * dual.start
    return next_x, next_y


def _moved(side: Side, start: Floats, slope: Floats) -> Floats:
    """Return the clipped step from `start`, in the place of `slope`."""
    slope *= side.step
    slope += start
    return np.minimum(np.maximum(slope, side.low, out=slope), side.high, out=slope)
