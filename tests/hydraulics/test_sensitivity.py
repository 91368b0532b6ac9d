"""The factored Jacobian, against solving again."""

import numpy as np
import pytest

from tests.networks import random_problem
from tests.optimize.problems import KINDS
from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import solve
from wdn_epanet.optimize.choices import widest_shares


def widest(problem):
    return solve(Circuit(problem), widest_shares(problem), np.zeros(0))


@pytest.mark.parametrize("kind", ["two sources", "darcy-weisbach", "one-point pump", "PRV", "FCV", "emitter"])
def test_the_response_to_a_slightly_narrower_pipe_matches_finite_differences(kind):
    state = widest(KINDS[kind](0, True))
    circuit, sensitivity, shares = state.circuit, state.sensitivity, state.shares.copy()
    shares[1] = [1e-5, 0, 1 - 1e-5]
    moved = solve(circuit, shares, state.lift)
    own = moved.flow[1] - state.flow[1] - sensitivity.at_start[1] * (moved.drop[1] - state.drop[1])
    forward = sensitivity.forward(np.array([0, own]))
    backward = (
        sensitivity.adjoint(np.eye(circuit.vertex_count))[:, 1] * own,
        sensitivity.adjoint(np.zeros((circuit.arc_count, 0)), np.eye(circuit.arc_count))[:, 1] * own,
    )
    for heads, flows in (forward, backward):
        assert heads == pytest.approx(moved.head - state.head, abs=0.01 * np.abs(heads).max())
        assert flows == pytest.approx(moved.flow - state.flow, abs=0.01 * np.abs(flows).max() + 1e-15)


def test_random_probes_come_near_the_exact_impedance():
    sensitivity = widest(random_problem(0, junctions=40, loops=25)).sensitivity
    own = sensitivity.at_start
    exact = (1 / sensitivity.impedance(np.arange(len(own))) - own) / own
    passed, returned = sensitivity.probe(own, 32, np.random.default_rng(0))
    on_loop = exact > 1e-6
    assert np.median(np.abs(np.log((passed / returned)[on_loop] / exact[on_loop]))) < 0.4
    assert ((passed / returned)[~on_loop] < 1e-6).all()
