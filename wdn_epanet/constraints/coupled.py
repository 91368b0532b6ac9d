"""Limits that tie several heads, flows or options together, and so state their own slacks and derivatives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.constraint import Constraint
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.solution import Solution


class Terms(NamedTuple):
    """Derivatives: `value[step, i]` is that of the slack of `row[i]` by the head or the flow at `element[i]`."""

    row: Ints
    element: Ints
    value: Floats


class CoupledRows:
    """One such limit in a solution. `slack` is steps by rows, in metres, and inf where there is no limit."""

    element: Ints
    slack: Floats

    @property
    def weight(self) -> Floats:
        return np.zeros(self.slack.shape)

    @property
    def by_head(self) -> Terms | None:
        return None

    @property
    def by_flow(self) -> Terms | None:
        return None

    def option_gains(self, step: Ints, link: Ints, option: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Yield by link a row, and what the option adds to its slack at the same heads and flows."""
        yield from ()


class CoupledLimit(Constraint):
    def rows(self, solution: Solution, allowed: Floats) -> CoupledRows:
        raise NotImplementedError
