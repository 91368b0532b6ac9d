"""The step and the solution in which each element comes nearest to a limit."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.constraint import Measure
from wdn_epanet.model.arrays import Floats, Ints


class Extreme(NamedTuple):
    """A `Measure` by element, and where it was found."""

    value: Floats
    allowed: Floats
    slack: Floats
    solution: Ints  # the place among the measures
    step: Ints


def extreme(measures: Iterable[Measure | None], *, in_any_state: bool = False) -> Extreme | None:
    """Return each element's least slack or, for a limit that one state may meet for all, its greatest."""
    sign = -1 if in_any_state else 1
    found = None
    for place, measure in enumerate(measures):
        if measure is not None:
            step = (sign * measure.slack).argmin(axis=0)
            value, allowed, slack = (each[step, np.arange(len(step))].astype(float) for each in measure)
            here = Extreme(value, allowed, slack, np.full(len(step), place), step)
            is_new = found is None or sign * here.slack < sign * found.slack
            found = Extreme(*(np.where(is_new, new, old) for new, old in zip(here, found or here, strict=True)))
    return found
