from dataclasses import replace
from importlib.util import find_spec
from math import inf
from pathlib import Path

import numpy as np
import pytest

from tests.optimize.period.hamlet import PIPES, hamlet, text
from tests.searching import only
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.parameters import Parameters
from wdn_epanet.optimize.period.feasibility import FeasibilityRun, FeasibilitySearch
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import Screening
from wdn_epanet.optimize.period.sequential_lp import PeriodSlp
from wdn_epanet.parallel.clock import Clock

KEEP = {"actions": ["keep"]}
RULES = (
    "RULE 1\nIF TANK T LEVEL ABOVE 4.5\nTHEN PUMP PU STATUS IS CLOSED\n\n"
    "RULE 2\nIF TANK T LEVEL BELOW 2.8\nTHEN PUMP PU STATUS IS OPEN"
)
ON_PRESSURE = " LINK PU CLOSED IF NODE B ABOVE 90"
STUDIES = {
    "oversized": {},
    "placeholders": {"inp": text(0.0001)},
    "growth": {"inp": text(125), "demand_multiplier": 1.4},
    "tanks recover": {"tanks_recover": True},
    "rules": {"inp": text(CONTROLS="", RULES=RULES)},
    "velocity": {"limits": {"max_velocity": 1.6}},
    "gradient": {"limits": {"max_gradient": 14}},
    "most pressure": {"limits": {"max_pressure": 52}},
    "least flow": {"limits": {"min_flow": 0.9}},
    "same size": {"pipes": [{"ids": ["AB", "AC", "WA"], "same_size": True}]},
    "omit": {"pipes": [{"ids": ["AC", "BC", "AB"], "actions": ["replace", "omit"]}]},
    "upgrade": {
        "inp": text(90),
        "pipes": [
            {"actions": ["keep", "duplicate"], "sizes": ["125"]},
            {"ids": ["AB", "CT"], "actions": ["keep", "clean", "replace"], "clean": {"roughness": 140, "cost": 8}},
        ],
    },
    "fires": {"fires": [{"flow": 22, "residual_pressure": 15}]},
    "many loads": {
        "fires": [{"flow": 12, "residual_pressure": 15}],
        "outages": [{"ids": ["AB", "AC", "BC", "WA"], "min_pressure": 20}],
    },
    "whole period": {"whole_period": True, "loads": [{"name": "dry", "multiplier": 2.2, "min_pressure": 22}]},
    "control on pressure": {"inp": text(CONTROLS=ON_PRESSURE, TIMES=" Duration 0"), "demand_multiplier": 4},
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_design_is_the_cheapest_of_all_that_epanet_passes(name):
    town = hamlet(**STUDIES[name])
    assert town.problem.needs_simulation
    outcome = town.search(gap=0.001)
    assert town.simulator.confirms(outcome.design)
    assert town.cost(outcome.design) == pytest.approx(town.least_cost())
    assert np.isfinite(outcome.design.head_m).all()


@pytest.mark.parametrize("limits", [{"max_velocity": 2.5}, {"min_pressure": 24}])
def test_a_split_design_is_cheaper_and_has_no_short_piece(limits):
    single, split = (hamlet(sizing=sizing, limits=limits | {"min_segment": 5}) for sizing in ("single", "split"))
    design = split.search().design
    assert split.simulator.confirms(design)
    assert split.cost(design) < single.least_cost()
    pieces_m = design.shares * split.problem.network.length_m[:, None]
    assert (design.shares > 0).sum(axis=1).max() == 2
    assert pieces_m[pieces_m > 0].min() >= 5


def test_a_model_that_passes_and_may_stay_is_returned_unchanged_with_no_search():
    closed = " BT B T 300 125 110 0 Closed"
    pipes = [{"actions": ["keep", "replace"]}, {"ids": ["BT"], "actions": ["omit", "replace"]}]
    town = hamlet(text(more_pipes=closed), pipes)
    outcome = town.search()
    actions = town.problem.options.action[outcome.design.shares == 1]
    assert sorted(actions) == [Action.KEEP] * (len(PIPES) + 1) + [Action.OMIT]  # the pump is kept too
    assert (town.cost(outcome.design), outcome.lower_bound, list(outcome.tallies)) == (0, 0, ["Build", "Verify"])


def test_with_no_time_the_model_as_it_stands_is_returned():
    town = hamlet()
    assert town.cost(town.search(Clock(0)).design) == pytest.approx(50 * sum(PIPES.values()))


def test_stopping_the_clock_returns_the_best_design_so_far():
    town, clock, seen = hamlet(text(50)), Clock(), []

    def stop_at_first_design(progress):
        if progress.cost < inf:
            seen.append(progress.cost)
            clock.stop()

    outcome = town.search(clock, on_progress=stop_at_first_design)
    assert town.simulator.confirms(outcome.design)
    assert [town.cost(outcome.design)] == seen


def test_one_worker_repeats_exactly_and_two_agree():
    first, second = (hamlet(sizing="split").search(seed=3, gap=0.1) for _ in range(2))
    assert np.array_equal(first.design.shares, second.design.shares)
    assert first.lower_bound == second.lower_bound
    town = hamlet()
    assert town.cost(town.search(workers=2).design) == pytest.approx(town.least_cost())


def test_the_bound_is_proven_and_stands_in_for_the_conditional_one():
    town = hamlet(limits={"min_pressure": 28})
    outcome = town.search()
    assert 0.97 * town.least_cost() <= outcome.lower_bound <= town.least_cost()
    assert outcome.conditional_bound == outcome.lower_bound


def test_a_day_that_no_pipes_can_serve_is_proven_impossible():
    too_high = hamlet(limits={"min_pressure": 70}).search(gap=0.2)
    assert (too_high.design, too_high.lower_bound) == (None, inf)
    # The start is served, but no pipes let the pump keep up with this day.
    thirsty = hamlet(text(PATTERNS=" 1 0.4 4 4 4"))
    outcome = thirsty.search(gap=0.2)
    assert (thirsty.least_cost(), outcome.design, outcome.lower_bound) == (None, None, inf)


def test_a_design_that_epanet_refuses_is_never_returned():
    town = hamlet()
    least, confirms = town.least_cost(), town.simulator.confirms
    town.simulator.confirms = lambda design: town.cost(design) > least + 1 and confirms(design)
    outcome = town.search(gap=0.2)
    assert town.cost(outcome.design) > least


def test_a_design_that_fails_when_nudged_does_not_replace_a_sound_one():
    town = hamlet()
    least, run = town.least_cost(), town.simulator.run

    def touchy(design, nudge=0.0, most_steps=inf):
        history = run(design, nudge, most_steps)
        return replace(history, head_m=history.head_m - 5) if nudge and town.cost(design) <= least else history

    town.simulator.run = touchy
    outcome = town.search(gap=0.2, parameters=Parameters().without("Enumerate", "Greedy"))
    assert least < town.cost(outcome.design) < 50 * sum(PIPES.values())


def test_a_start_with_split_pipes_serves_a_one_size_search():
    start = hamlet(sizing="split").search(gap=0.2).design
    town = hamlet()
    design = town.search(starts=(start,), gap=0.2).design
    assert town.simulator.confirms(design)
    assert design.shares.max(axis=1).min() == 1


def test_a_tank_is_raised_only_as_far_as_the_period_needs():
    town = hamlet(
        pipes=[KEEP], limits={"min_pressure": 33}, tanks=[{"id": "T", "max_raise": 10, "cost_per_height": 100}]
    )
    design = town.search().design
    assert town.simulator.confirms(design)
    assert not town.simulator.confirms(design.with_arrays(raise_m=design.raise_m - 0.1))


def test_a_sized_pump_serves_its_loads_and_the_period():
    loads = [{"name": "peak", "multiplier": 4, "supply": {"T": 8}}, {"name": "night", "supply": {"T": -15}}]
    town = hamlet(whole_period=True, loads=loads, pumps=[{"id": "PU", "max_head": 80, "cost_per_flow_head": 8}])
    design = town.search(gap=0.2).design
    assert town.simulator.confirms(design)
    assert town.cost(design) < 50 * sum(PIPES.values())


def test_net1_is_cheaper_than_by_shrinking_one_pipe_at_a_time():
    net1 = Path(find_spec("wntr").origin).parent / "library" / "networks" / "Net1.inp"
    sizes = {4: 21.1, 6: 28.0, 8: 35.9, 10: 44.7, 12: 54.1, 14: 64.3, 18: 86.4}
    catalogue = "diameter_in,cost_per_ft\n" + "".join(f"{size},{cost}\n" for size, cost in sizes.items())
    town = hamlet(net1.read_bytes(), limits={"min_pressure": 40}, catalogue=catalogue)
    design = town.search().design
    assert town.simulator.confirms(design)
    assert town.cost(design) < 1_954_937


def narrowed(town):
    return search(town.problem, only("Greedy"), Clock(), town.simulator).design


def test_a_day_that_seldom_balances_still_gets_a_design(monkeypatch):
    town = hamlet()
    first = town.problem.network.link_index["AB"]
    confirms = town.simulator.confirms
    balks_at = {town.problem.options.cost[first].argmax(), narrowed(town).choice[first]}

    def balances(design):
        return design.choice[first] not in balks_at

    monkeypatch.setattr(town.simulator, "settles_as_saved", balances)
    monkeypatch.setattr(town.simulator, "confirms", lambda design: balances(design) and confirms(design))

    found = town.search(gap=0.5).design

    assert balances(found) and confirms(found)


@pytest.mark.parametrize("is_long", [False, True])
def test_a_long_run_that_does_not_balance_is_left_to_verification_and_not_refused_at_each_step(monkeypatch, is_long):
    town = hamlet()
    design = narrowed(town)
    monkeypatch.setattr(tuning, "MOMENT_S", 0 if is_long else inf)
    monkeypatch.setattr(town.simulator, "settles_as_saved", lambda _: False)
    screening = Screening(town.problem, town.simulator, Clock())
    screening.asks_every_engine = True

    assert screening.evaluate(design, inf).is_refused != is_long


def test_pipes_are_drawn_at_random_where_no_breach_leads_to_a_day_that_balances(monkeypatch):
    town = hamlet()
    refused = narrowed(town)
    pipes = town.problem.network.is_pipe

    def balances(design):
        return bool((design.choice != refused.choice)[pipes].all())

    monkeypatch.setattr(town.simulator, "settles_as_saved", balances)
    ranked = RankedOptions(town.problem)
    screening = Screening(town.problem, town.simulator, Clock())
    screening.asks_every_engine = True
    run = FeasibilityRun(refused, np.random.default_rng(0), refused=Candidate(refused, 0.0))

    FeasibilitySearch(screening, ranked, PeriodSlp(screening, ranked, Clock()), Clock()).step(run)

    assert balances(run.best.design) and town.simulator.confirms(run.best.design)
