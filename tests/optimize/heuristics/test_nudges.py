import numpy as np
import pytest

from tests.networks import random_problem
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize.heuristics.nudges import least_widened
from wdn_epanet.parallel.clock import Clock

PROBLEM = random_problem(0, junctions=40)
NARROW = whole_shares(PROBLEM, np.zeros(PROBLEM.network.link_count, dtype=int))


def widened(shares):
    return set(np.flatnonzero(shares[:, -1]).tolist())


@pytest.mark.parametrize("needed", [{0}, {40}, {3, 17, 29}])
def test_bisection_widens_only_the_pipes_that_are_needed(needed):
    asked = []

    def is_solved(shares):
        asked.append(shares)
        return needed <= widened(shares)

    assert widened(least_widened(PROBLEM, NARROW, is_solved, Clock())) == needed
    assert len(asked) <= 1 + 7 * len(needed)


def test_bisection_that_is_cut_short_still_returns_shares_that_are_solved():
    clock = Clock()

    def is_solved(shares):
        if len(widened(shares)) < 15:
            clock.stop()
        return {3, 17} <= widened(shares)

    assert widened(least_widened(PROBLEM, NARROW, is_solved, clock)) > {3, 17}
    assert least_widened(PROBLEM, NARROW, lambda _: False, Clock()) is None
