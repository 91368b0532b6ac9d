"""The array types used throughout, and reductions by group."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def sums(group: Ints, values: Floats | Bools, count: int = 0) -> Floats:
    """Return the sum of the values in each group."""
    return np.bincount(group, values, count).astype(float, copy=False)


def minima(group: Ints, values: Floats, count: int) -> Floats:
    """Return the least of the values in each group; inf where a group has none."""
    least = np.full(count, np.inf)
    np.minimum.at(least, group, values)
    return least


def argminima(group: Ints, values: Floats) -> Ints:
    """Return the place of the least value in each group that has any."""
    count = int(group.max(initial=0)) + 1
    lowest = np.flatnonzero(values == minima(group, values, count)[group])
    place = np.full(count, -1)
    place[group[lowest]] = lowest
    return place[place >= 0]
