"""How the search ends. Whether its answers are right is tested against EPANET, in tests/truth."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.networks import load_of, random_problem
from tests.optimize.problems import KINDS, LIFTED_KINDS
from tests.searching import only
from wdn_epanet.decisions.registry import costs
from wdn_epanet.optimize.highs import Solver
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.parallel.clock import Clock


def assert_passes(problem, design):
    circuit = LimitedCircuit(problem)
    state = circuit.solve(design.shares, circuit.lifts_of(design))
    assert state.passes
    assert state.cost == pytest.approx(costs(problem, design).total)
    assert design.head_m == pytest.approx(
        state.head.reshape(len(problem.loads), -1)[:, : design.head_m.shape[1]], abs=1e-4
    )


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("kind", [*KINDS, "pump and tank", "capital and volume"])
def test_the_gap_closes_round_a_design(kind, split):
    problem = (KINDS | LIFTED_KINDS)[kind](1, split)

    outcome = search(problem, Settings(gap=0.005), Clock(60))

    assert_passes(problem, outcome.design)
    assert outcome.lower_bound <= costs(problem, outcome.design).total <= outcome.lower_bound / 0.995


@pytest.mark.parametrize("min_segment_m", [1, 60, 150])
@pytest.mark.parametrize("seed", range(3))
def test_a_pipe_has_at_most_two_pieces_and_none_too_short(seed, min_segment_m):
    problem = replace(random_problem(seed, junctions=8, loops=2), min_segment_m=min_segment_m)

    design = search(problem, Settings(gap=0.03), Clock(60)).design

    assert_passes(problem, design)
    assert (design.shares > 0).sum(axis=1).max() == 2
    assert (design.shares * problem.network.length_m[:, None])[design.shares > 0].min() >= min_segment_m


@pytest.mark.parametrize("split", [True, False])
def test_a_pressure_that_no_design_gives_is_proven_impossible(split):
    outcome = search(random_problem(0, split=split, limits={"min_pressure": 45}), Settings(), Clock(60))
    assert outcome.design is None
    assert outcome.lower_bound == np.inf


def test_loads_that_do_not_bind_add_no_boxes():
    alone = random_problem(1, junctions=6, loops=2)
    light = tuple(load_of(alone.network, f"light-{n}", 0.3 + n / 50) for n in range(20))
    first, second = (
        search(p, Settings(gap=0.001), Clock(60)) for p in (alone, replace(alone, loads=light + alone.loads))
    )
    assert second.history[-1].cost == pytest.approx(first.history[-1].cost, rel=0.001)
    assert second.boxes <= 1.5 * first.boxes


@pytest.mark.parametrize("split", [True, False])
def test_one_worker_repeats_exactly_and_two_agree_within_the_gap(split):
    problem = random_problem(3, junctions=9, loops=3, split=split)
    first, again, both = (search(problem, Settings(0.001, workers, 7), Clock(60)) for workers in (1, 1, 2))
    assert np.array_equal(first.design.shares, again.design.shares)
    assert (first.lower_bound, first.boxes) == (again.lower_bound, again.boxes)
    assert both.lower_bound <= first.history[-1].cost <= both.history[-1].cost / 0.999


def test_a_search_that_is_stopped_returns_its_best_design_and_a_true_bound():
    problem, clock = random_problem(3, junctions=9, loops=3), Clock()
    stopped = search(problem, Settings(0.0, on_progress=lambda now: now.cost < np.inf and clock.stop()), clock)
    assert_passes(problem, stopped.design)
    assert stopped.lower_bound < search(problem, Settings(0.001), Clock(60)).history[-1].cost


@pytest.mark.parametrize("given_as", ["start", "model"])
def test_a_design_that_passes_is_never_beaten_by_a_dearer_one_however_wide_the_gap(given_as):
    problem = random_problem(3, junctions=9, loops=3, split=False)
    best, hasty = (search(problem, Settings(gap), Clock(60)).design for gap in (0.001, 0.99))
    assert costs(problem, hasty).total > costs(problem, best).total
    if given_as == "model":
        bores = (best.shares * problem.options.diameter_m).sum(axis=1)
        problem = replace(problem, network=replace(problem.network, diameter_m=bores))

    again = search(problem, Settings(0.99, starts=(best,) * (given_as == "start")), Clock(60)).design

    assert costs(problem, again).total <= costs(problem, best).total


def test_a_box_on_which_highs_fails_is_tried_again(monkeypatch):
    problem, solve, calls = random_problem(3, junctions=9, loops=3), Solver.solve, itertools.count()
    best = search(problem, Settings(0.001), Clock(60)).design
    monkeypatch.setattr(Solver, "solve", lambda self, **how: None if next(calls) in (2, 30) else solve(self, **how))

    outcome = search(problem, replace(only(gap=0.002, verified=best), proves=True), Clock(60))

    assert next(calls) > 30
    assert outcome.lower_bound >= 0.997 * costs(problem, best).total
