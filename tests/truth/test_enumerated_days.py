"""The bound over a period against enumeration in EPANET, on random tiny days with tanks, level controls and rules.

DAYS=200-1000 in the environment tries other seeds.
"""

import os
import random
from dataclasses import replace

import numpy as np
import pytest

import wdn_epanet as wdn
from tests.oracle.days import EVENTS, EXTRAS, PIPES, PLANTS, SWITCHES, Day, cheapest_day
from tests.searching import NoDesigns
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.formulate import formulate
from wdn_epanet.optimize.bound.branch_and_bound import BranchAndBound
from wdn_epanet.optimize.bound.tree import Tree
from wdn_epanet.optimize.period.scopes import PeriodScopes
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.workflow.refutation import WITHDRAWN

SEEDS = range(*map(int, os.environ.get("DAYS", "0-200").split("-")))
ROUNDING = 1 + 1e-6


def scopes_of(study, sizing="single", bores=None):
    """With `bores`, no other size is on offer."""
    formulation = formulate(wdn.Study.load(study).with_values({"sizing": sizing}))
    problem, options = formulation.problem, formulation.problem.options
    if bores:
        links = [problem.network.link_index[name] for name in PIPES[:4]]
        dear = options.cost.copy()
        dear[links] += 1e7 * ~np.isclose(1000 * options.diameter_m[links], np.array(bores)[:, None])
        problem = replace(problem, options=replace(options, cost=dear))
    return PeriodScopes(problem, EpanetSimulator(formulation.model, formulation.problem), Clock())


def by_branching(circuit, cutoff, jobs):
    tree = Tree(0.0)
    bounder = BranchAndBound(circuit, Clock())
    for _ in range(jobs):
        if tree.has_work(cutoff):
            lent = tree.lend(2, cutoff)
            tree.settle(lent, bounder.expand_lowest(lent, NoDesigns(cutoff), Clock()))
    return tree.bound


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bound_never_cuts_off_the_best_design(tmp_path, seed):
    day, best, cost = cheapest_day(seed, tmp_path)
    study, cutoff = day.write(tmp_path / "day"), cost * 1.001
    scopes = scopes_of(study, bores=best.bores) if seed % 2 else scopes_of(study, ["single", "split"][seed // 2 % 2])
    scope = scopes.planned(None)[-1]
    if seed % 3 == 0:  # windows whose demands vary
        scope = scope._replace(windows=min(scope.windows, 1 + seed // 3 % 3))

    assert by_branching(scopes.circuit(scope), cutoff, jobs=2) <= cost * ROUNDING
    if seed % 10 < 2:
        _, first_box = BranchAndBound(scopes.circuit(scope), Clock()).ascend(None, cutoff, Clock())
        assert first_box.bound <= cost * ROUNDING


def test_the_seeds_have_every_feature_and_the_bound_is_not_idle(tmp_path):
    days = [Day(seed, random.Random(seed)) for seed in range(200)]
    features = {name for day in days for name in (day.switch, day.plant, day.event, *day.extras)}
    assert features == {*SWITCHES, *PLANTS, *EVENTS, *EXTRAS}
    day, _, cost = cheapest_day(3, tmp_path)
    scopes = scopes_of(day.write(tmp_path / "day"))
    assert by_branching(scopes.circuit(scopes.planned(None)[-1]), cost, jobs=30) > 0.95 * cost


@pytest.mark.parametrize("seed", SEEDS[::25])
def test_a_run_claims_nothing_false(tmp_path, seed):
    day, _, cost = cheapest_day(seed, tmp_path)

    study = day.write(tmp_path / "day")

    result = wdn.design(study, sizing="single", gap_percent=0.1, time_limit=2, workers=1)

    assert result.status != "infeasible" and 0 < result.lower_bound <= cost * ROUNDING
    assert not [note for note in result.notes if note.startswith(WITHDRAWN)]
    # The limits leave centimetres, so the first design may take longer. Any gap ends the search at that design.
    assert result.verified or wdn.design(study, sizing="single", gap_percent=99, time_limit=60, workers=1).verified
