"""The linear models that guide the local searches, against solving again."""

from dataclasses import replace

import numpy as np
import pytest

from tests.networks import load_of, random_problem
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize.choices import widest
from wdn_epanet.optimize.heuristics.augmented_lagrangian import AugmentedLagrangian
from wdn_epanet.optimize.heuristics.moves import Moves, bypass_of, neighbours
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.parallel.clock import Clock


def test_moves_on_a_tree_are_predicted_exactly():
    problem = random_problem(0, loops=0, junctions=6, limits={"max_gradient": 0.01, "min_flow": 0.01})
    circuit = LimitedCircuit(
        replace(problem, loads=(*problem.loads, load_of(problem.network, "calm", 0.6, max_velocity=1)))
    )
    state = circuit.solve(whole_shares(problem, np.full(6, 2)), np.zeros(0))
    moves = Moves(state, neighbours(state, 1), bypass_of(state))
    rows = np.flatnonzero(np.isfinite(state.slack))
    predicted = state.slack[rows, None] + moves.effects(rows)
    for move in range(len(moves)):
        moved = circuit.solve(moves.applied(np.array([move])), state.lift)
        # A slack on flow is weighted by its own threshold, which the move changes.
        reweighted = (moved.margins.slack / moved.margins.weight * state.margins.weight).ravel()[rows]
        assert predicted[:, move] == pytest.approx(reweighted, abs=1e-4)


def test_resizing_in_batches_comes_near_the_proven_optimum():
    problem = random_problem(2, junctions=12, loops=3, split=False)
    found = AugmentedLagrangian(widest(LimitedCircuit(problem)), np.random.default_rng(0), Clock()).run(4.0)
    assert found.passes
    assert found.cost < 1.1 * search(problem, Settings(0.01), Clock(60)).lower_bound
