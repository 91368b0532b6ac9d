"""The linear models that guide the local searches, against solving again."""

import numpy as np
import pytest

from tests.networks import random_problem
from tests.optimize.problems import KINDS
from wdn_epanet.hydraulics import sensitivity
from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import solve
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize.heuristics.augmented_lagrangian import AugmentedLagrangian
from wdn_epanet.optimize.heuristics.moves import Bypass, Limits, Moves, neighbours
from wdn_epanet.optimize.heuristics.perturbations import widest
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.optimize.steady.search import search
from wdn_epanet.parallel.clock import Clock


@pytest.mark.parametrize("kind", ["two sources", "darcy-weisbach", "one-point pump", "PRV", "FCV", "emitter"])
def test_the_response_to_a_slightly_narrower_pipe_matches_finite_differences(kind):
    circuit = Circuit(KINDS[kind](0, True))
    state = widest(circuit)
    shares = state.shares.copy()
    shares[1] = [1e-5, 0, 1 - 1e-5]
    moved = solve(circuit, shares, state.lift)
    own = moved.flow[1] - state.flow[1] - state.at_start[1] * (moved.drop[1] - state.drop[1])

    heads = sensitivity.head_response(state, np.arange(circuit.vertex_count))[:, 1] * own
    flows = sensitivity.flow_response(state, np.arange(circuit.arc_count))[:, 1] * own

    assert heads == pytest.approx(moved.head - state.head, abs=0.01 * np.abs(heads).max())
    assert flows == pytest.approx(moved.flow - state.flow, abs=0.01 * np.abs(flows).max() + 1e-15)


def test_moves_on_a_tree_are_predicted_exactly():
    circuit = Circuit(random_problem(0, loops=0, junctions=6, limits={"max_gradient": 0.05}))
    state = solve(circuit, whole_shares(circuit.problem, np.full(6, 2)), np.zeros(0))
    moves = Moves(state, neighbours(state, 1), Bypass.of(state))
    rows = np.flatnonzero(np.isfinite(moves.limits.margins[: circuit.vertex_count]))
    predicted = moves.limits.margins[rows, None] + moves.effects(rows)[0]
    for move in range(len(moves)):
        moved = solve(circuit, moves.applied(np.array([move])), state.lift)
        assert predicted[:, move] == pytest.approx(Limits(moved).margins[rows], abs=1e-4)


def test_the_sampled_bypass_is_near_the_exact_one():
    state = widest(Circuit(random_problem(0, junctions=40, loops=25)))
    exact, sampled = Bypass.of(state).conductance, sensitivity.sampled_bypass(state, np.random.default_rng(0))
    on_loop = exact > 1e-6 * state.at_start
    assert np.median(np.abs(np.log(sampled[on_loop] / exact[on_loop]))) < 0.4
    assert (sampled[~on_loop] < 1e-6 * state.at_start[~on_loop]).all()


def test_resizing_in_batches_comes_near_the_proven_optimum():
    problem = random_problem(2, junctions=12, loops=3, split=False)
    found = AugmentedLagrangian(widest(Circuit(problem)), np.random.default_rng(0), Clock()).run(4.0)
    assert found.passes
    assert found.cost < 1.1 * search(problem, Settings(0.01), Clock(60)).lower_bound
