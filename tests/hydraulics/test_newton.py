import numpy as np
import pytest

from tests.networks import load_of, network_of, options_of
from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.newton import solve
from wdn_epanet.model.problem import Action, Problem


def test_a_loop_of_pipes_that_lose_next_to_nothing_shares_its_flow_by_their_lengths():
    ends, lengths = [(2, 0), (0, 1), (1, 0)], [500, 10, 40]
    network = network_of([0, 0.01], [0, 0], [50], ends, lengths, diameter_m=np.array([0.1, 1.2, 1.2]))
    problem = Problem(
        network, options_of(network, actions={link: [Action.KEEP] for link in range(3)}), (load_of(network),)
    )

    state = solve(Circuit(problem), np.ones((3, 1)), np.zeros(0))

    assert state.converged
    assert -state.flow[1] / state.flow[2] == pytest.approx(4 ** (1 / 1.852), rel=0.1)
