import numpy as np
import pytest

from tests.networks import random_problem
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize.heuristics.relinking import relinked
from wdn_epanet.parallel.clock import Clock

PROBLEM = random_problem(0, junctions=40)
NARROW = whole_shares(PROBLEM, np.zeros(PROBLEM.network.link_count, dtype=int))
WIDE = whole_shares(PROBLEM, PROBLEM.options.cost.argmax(axis=1))


def widened(shares):
    return set(np.flatnonzero(shares[:, -1]).tolist())


@pytest.mark.parametrize("needed", [{0}, {40}, {3, 17, 29}])
def test_bisection_widens_only_the_pipes_that_are_needed(needed):
    asked = []

    def is_solved(shares):
        asked.append(shares)
        return needed <= widened(shares)

    shares, blamed = relinked(PROBLEM, WIDE, NARROW, is_solved, Clock())

    assert widened(shares) == set(blamed) == needed
    assert len(asked) <= 2 + 10 * len(needed)


def test_bisection_that_is_cut_short_still_returns_shares_that_are_solved():
    clock = Clock()

    def is_solved(shares):
        if len(widened(shares)) < 15:
            clock.stop()
        return {3, 17} <= widened(shares)

    assert widened(relinked(PROBLEM, WIDE, NARROW, is_solved, clock)[0]) > {3, 17}
    assert relinked(PROBLEM, WIDE, NARROW, lambda _: False, Clock())[0] is WIDE
