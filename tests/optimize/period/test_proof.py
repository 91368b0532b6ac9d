"""What the bound over a period counts. `tests/truth` holds it against enumeration."""

from math import inf

import numpy as np
import pytest

from tests.optimize.period.hamlet import PIPES, hamlet, text
from wdn_epanet.optimize.bound.branch_and_bound import BranchAndBound
from wdn_epanet.optimize.outcome import Scope
from wdn_epanet.optimize.period.scopes import PeriodScopes
from wdn_epanet.optimize.period.windows import windows_of
from wdn_epanet.parallel.clock import Clock

CHEAPEST = 14 * sum(PIPES.values())
LARGE_TANK = " T 50 4 0.5 5 30 0"


def ascended(town, scope):
    """Return the bound of the first box alone, in which EPANET has no say."""
    bounder = BranchAndBound(PeriodScopes(town.problem, town.simulator, Clock()).circuit(scope), Clock())
    cutoff = 50 * sum(PIPES.values())
    ascent, first_box = bounder.ascend(None, cutoff, Clock())
    while ascent:
        ascent, first_box = bounder.ascend(ascent, cutoff, Clock())
    return first_box.bound


def test_the_need_to_refill_a_tank_raises_the_bound():
    inp = text(TANKS=LARGE_TANK, CONTROLS="")
    spending, refilling = (hamlet(inp, limits={"min_pressure": 15}, tanks_recover=each) for each in (False, True))

    low, high = (ascended(town, Scope(4, 0, ())) for town in (spending, refilling))

    assert CHEAPEST * 0.999 <= low <= spending.least_cost()
    assert 1.02 * low < high <= refilling.least_cost()


def test_a_fire_that_follows_the_period_is_bounded_with_the_tank_anywhere():
    fire = {"ids": ["B"], "flow": 30, "residual_pressure": 15, "time": 9}
    town = hamlet(fires=[fire])
    number = next(number for number, load in enumerate(town.problem.loads) if load.follows_period)
    assert ascended(town, Scope(0, 1, ())) * 1.05 < ascended(town, Scope(0, 1, (number,))) <= town.least_cost() < inf


def times(duration, more=""):
    return f" Duration {duration}\n Hydraulic Timestep 2:00\n Pattern Timestep 6:00\n Report Timestep 2:00\n {more}"


@pytest.mark.parametrize(
    ("given", "starts", "repeats", "is_whole"),
    [
        (times(24), [[0], [6], [12], [18]], 1, True),
        (times(23), [[0], [6], [12], [18]], 1, False),  # EPANET's last step may run past the end
        (times(48), [[0, 24], [6, 30], [12, 36], [18, 42]], 2, True),
        (times(54), [[0, 24], [6, 30], [12, 36], [18, 42]], 2, False),
        (times(12, "Pattern Start 2"), [[0], [4], [10]], 1, True),
        (times(12, "Pattern Start 3"), [], 1, False),  # a step runs over each change of the patterns
    ],
)
def test_windows_are_the_times_for_which_epanet_holds_a_demand(given, starts, repeats, is_whole):
    town = hamlet(text(TIMES=given))
    windows, run = windows_of(town.simulator.outline(), 24), town.simulator.verifier.original().own_run

    assert [[span.time_s / 3600 for span in group] for group in windows.groups] == starts
    assert (windows.repeats, windows.is_whole) == (repeats, is_whole)
    junctions = ~town.problem.network.is_source
    for span in town.simulator.outline().spans:
        steps = (span.time_s <= run.time_s) & (run.time_s < span.time_s + max(span.seconds, 1))
        assert run.time_s[steps][0] == span.time_s
        assert np.allclose(run.demand_m3s[steps][:, junctions], span.demand_m3s[junctions], atol=1e-7)


def test_the_peak_stays_a_window_of_its_own():
    outline = hamlet(text(PATTERNS=" 1 0.4 1.7 1.6 0.9")).simulator.outline()
    assert [len(group) for group in windows_of(outline, 3).groups] == [1, 1, 2]
