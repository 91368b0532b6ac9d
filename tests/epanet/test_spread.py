"""Loads that are verified on several cores get the verdict that one core gives them."""

from functools import partial

import numpy as np
import pytest

from tests.optimize.upgrade.old_town import Town
from wdn_epanet.decisions.registry import unsolved_design
from wdn_epanet.epanet import verification
from wdn_epanet.epanet.runs import Runs
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.model.design import whole_shares
from wdn_epanet.parallel.pool import Pool


@pytest.mark.parametrize(("option", "passes"), [(0, False), (4, True)])
def test_several_cores_give_the_verdict_of_one(tmp_path, monkeypatch, option, passes):
    formulation = formulate(load_study(Town(tmp_path, 0, hydrant_count=12).study()))
    problem = formulation.problem
    design = unsolved_design(problem, whole_shares(problem, np.full(problem.network.link_count, option)))
    alone = Verifier(formulation.model, problem).verdict(design)
    monkeypatch.setattr(verification, "START_S", 1e-9)
    monkeypatch.setattr("wdn_epanet.epanet.spread.Pool", partial(Pool, isolates=True))
    verifier = Verifier(formulation.model, problem, workers=2)
    assert verifier.cores == 2
    monkeypatch.setattr(Runs, "load", None)  # so that only a worker can run one

    spread = verifier.verdict(design)

    assert (not spread.violations) == passes
    assert [each.sentence for each in spread.violations] == [each.sentence for each in alone.violations]
    assert all(np.array_equal(one.head_m, other.head_m) for one, other in zip(alone.loads, spread.loads, strict=True))
