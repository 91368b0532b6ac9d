"""Every claim against enumeration in EPANET, on random tiny studies with flows from a hamlet's to a city's.

SEEDS=100-500 in the environment tries other seeds, and a third number is the step between them.
"""

import os
from functools import cache
from math import inf

import pytest

import wdn_epanet as wdn
from tests.oracle import written
from tests.oracle.case import FEATURES, FLOW_SCALES
from tests.oracle.enumeration import optimum
from tests.oracle.files import write
from wdn_epanet.formulate import formulate
from wdn_epanet.model.problem import Action
from wdn_epanet.optimize.bound.branch_and_bound import BranchAndBound
from wdn_epanet.optimize.bound.tree import Tree
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.workflow.refutation import WITHDRAWN

SEEDS = range(*map(int, os.environ.get("SEEDS", f"0-{2 * len(FEATURES)}").split("-")))
GAP_PERCENT = 0.1
ROUNDING = 1 + 1e-6
PRICING = 1e-5  # pumping and volume are priced by flows, which EPANET solves less exactly
MOST_BOXES = 60

solved = cache(optimum)


def sizings(seed):
    """Each feature has two of the usual seeds, which take a sizing each. Seeds that are asked for take both."""
    both = ["single", "split"]
    return both if "SEEDS" in os.environ else [both[(seed // len(FEATURES) + seed % len(FEATURES)) % 2]]


every_run = pytest.mark.parametrize(
    ("seed", "sizing"),
    [
        pytest.param(seed, sizing, id=f"{seed}-{FEATURES[seed % len(FEATURES)]}-{sizing}")
        for seed in SEEDS
        for sizing in sizings(seed)
    ],
)


def test_the_seeds_have_every_feature_in_a_study_that_has_a_design():
    optima = [solved(seed) for seed in range(2 * len(FEATURES))]
    feasible = [best for best in optima if best.design]
    assert {name for best in feasible for name in best.case.features} | {"harsh"} >= {*FEATURES, *FLOW_SCALES}
    assert any(load.supply for best in feasible for load in best.case.loads)
    assert len(feasible) == len(optima) - 2  # the harsh ones


@every_run
@pytest.mark.usefixtures("processor_clock")
def test_a_run_ends_at_the_optimum_and_claims_nothing_false(tmp_path, seed, sizing):
    best, out = solved(seed), tmp_path / "out"
    study = write(best.case, tmp_path / "case")

    result = wdn.design(study, sizing=sizing, gap_percent=GAP_PERCENT, time_limit=3, workers=1)

    assert not [note for note in result.notes if note.startswith(WITHDRAWN)]
    assert result.status == "infeasible" or result.lower_bound <= best.cost * ROUNDING
    assert result.status != "infeasible" or best.cost == inf
    # EPANET 2.2 cannot always solve a zone that a PSV feeds, so there the optimum in 2.3 may not be verified.
    if not ("PSV" in best.case.features and "fails in another version" in " ".join(result.notes)):
        assert (result.cost if result.verified else inf) * (1 - GAP_PERCENT / 100) <= best.cost * ROUNDING
    if result.verified:
        result.save(out)
        assert list(written.faults(best.case, result.pipes, out)) == []
        assert result.cost == pytest.approx(written.price(best.case, result.pipes, out), rel=PRICING, abs=0.02)
        assert result.cost >= best.might * (1 - PRICING) or sizing == "split" or not best.case.is_whole


class OnlyTheOptimum:
    """Stands in for the search for designs. It finds nothing, and knows the one whole design that must survive."""

    def __init__(self, problem, best):
        self.problem, self.best, self.cutoff = problem, best, best.cost * 1.001 + 1

    def follow(self, *_):
        return False

    def settle(self, shares):
        network, options = self.problem.network, self.problem.options
        for name, wanted in self.best.design.items():
            chosen = network.link_index[name], shares[network.link_index[name]].argmax()
            size = options.diameter_m[chosen] / network.units.diameter_m
            is_that_size = wanted.diameter is None or size == pytest.approx(wanted.diameter)
            if options.action[chosen] != Action[wanted.action.upper()] or not is_that_size:
                return inf
        return self.best.cost


@every_run
def test_branch_and_bound_alone_never_cuts_off_the_optimum(tmp_path, seed, sizing):
    best = solved(seed)
    problem = formulate(wdn.Study.load(write(best.case, tmp_path / "case")).with_values({"sizing": sizing})).problem
    if problem.needs_simulation or not best.design:
        assert best.case.features & {"period", "rule", "harsh"}
        return
    assert bound_alone(problem, best) <= best.cost * ROUNDING


def bound_alone(problem, best):
    designs, tree = OnlyTheOptimum(problem, best), Tree(0.0)
    prover = BranchAndBound(LimitedCircuit(problem), Clock())

    while tree.has_work(designs.cutoff) and prover.boxes < MOST_BOXES:
        lent = tree.lend(1, designs.cutoff)
        tree.settle(lent, prover.expand(lent[0], designs))

    return tree.bound
