"""A limit on a pipe is stated twice, as EPANET's figure and as a threshold on the flow. The two must agree."""

import numpy as np
import pytest

from tests.epanet.bench import bench, town
from wdn_epanet.constraints.pipe_limit import PipeLimit
from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.design import whole_shares
from wdn_epanet.model.problem import Action

PIPE_LIMITS = [name for name, constraint in STUDY_LIMITS.items() if isinstance(constraint, PipeLimit)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", PIPE_LIMITS)
def test_the_threshold_for_epanets_own_figure_is_epanets_flow(name, seed):
    case, constraint, rng = bench(town(), limits={name: 1}), STUDY_LIMITS[name], np.random.default_rng(seed)
    options = case.problem.options
    choice = (rng.random(options.cost.shape) * (options.exists & (options.action != Action.OMIT))).argmax(axis=1)
    solution = case.verdict(predict(case.problem, whole_shares(case.problem, choice))).loads[0]
    pipes = np.flatnonzero(np.broadcast_to(constraint.applies(solution), solution.flow_m3s.shape)[0])
    pipes = pipes[case.problem.network.is_pipe[pipes]]

    threshold = constraint.threshold(solution.case, np.nan_to_num(constraint.value(solution)).astype(float))

    assert len(pipes)
    assert threshold[0, pipes, choice[pipes]] == pytest.approx(np.abs(solution.flow_m3s[0, pipes]), rel=1e-3, abs=1e-6)
