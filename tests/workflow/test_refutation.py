"""The net under the proof, and the time limit on what follows a search. Searches that lie are put in for the real."""

from dataclasses import replace
from math import inf
from types import SimpleNamespace

import numpy as np
import pytest

import wdn_epanet as wdn
from tests.village import network, write_study
from wdn_epanet.decisions.registry import costs
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Outcome
from wdn_epanet.optimize.search.proof import Prove
from wdn_epanet.parallel import clock as timing
from wdn_epanet.workflow import searches
from wdn_epanet.workflow.refutation import WITHDRAWN

pytestmark = pytest.mark.usefixtures("no_enumeration")


def one_size(problem, size):
    return predict(problem, whole_shares(problem, np.full(5, size)))


def called_impossible(*_):
    return Outcome(None, inf)


def a_dear_design_called_optimal(problem, _):
    dear = one_size(problem, 4)
    return Outcome(dear, costs(problem, dear).total)


def a_bound_above_the_design(_, outcome):
    return replace(outcome, lower_bound=1.01 * outcome.history[-1].cost)


def root_box_with(name, change):
    def lie(_, outcome):
        (root,) = outcome.roots
        return replace(outcome, roots=(replace(root, **{name: change(getattr(root, name))}),))

    return lie


@pytest.mark.parametrize(
    ("lie", "words"),
    [
        (called_impossible, "though none was thought to exist"),
        (a_dear_design_called_optimal, "under the bound of 279,300"),
        (a_bound_above_the_design, "under the bound"),
        (root_box_with("flow_high_m3s", lambda most: most / 2), "flow in link main"),
        (root_box_with("head_low_m", lambda least: least + 1), "head at node"),
        (root_box_with("allowed", np.logical_not), "choice for pipe"),
    ],
)
@pytest.mark.usefixtures("processor_clock")
def test_a_false_proof_is_withdrawn_and_the_search_goes_on(tmp_path, monkeypatch, lie, words):
    def lying(problem, settings, *more):
        outcome = search(problem, settings, *more)
        return lie(problem, outcome) if settings.proves else outcome

    path = write_study(tmp_path, 'sizing = "single"')
    right = wdn.design(path, workers=1)
    monkeypatch.setattr(searches, "search", lying)

    result = wdn.design(path, workers=1, time_limit=2)

    (note,) = (note for note in result.notes if note.startswith(WITHDRAWN))
    assert words in note
    assert (right.status, result.status, result.lower_bound) == ("optimal", "feasible", None)
    assert result.cost == pytest.approx(right.cost)
    assert result.history.bound.isna().all()


def too_high(monkeypatch):
    """Make a proof claim twice the best cost, as a relaxation on a false premise may."""
    honest = Prove.take

    def lying(proof, *arguments):
        honest(proof, *arguments)
        proof.state.proven = 2e6

    monkeypatch.setattr(Prove, "take", lying)


A_DAY = "[TANKS]\n T 44 2 0 4 20\n[PIPES]\n riser D T 100 100 120\n[TIMES]\n Duration 4"


@pytest.mark.parametrize("more", ["", A_DAY])
@pytest.mark.usefixtures("processor_clock")
def test_no_search_hides_a_bound_that_is_above_its_own_design(tmp_path, monkeypatch, more):
    too_high(monkeypatch)

    result = wdn.design(write_study(tmp_path, 'sizing = "single"', inp=network(more=more)), workers=1, time_limit=2)

    assert (result.status, result.lower_bound) == ("feasible", None)
    assert [note for note in result.notes if note.startswith(WITHDRAWN) and "under the bound of 2,000,000" in note]


@pytest.mark.usefixtures("processor_clock")
def test_a_relaxation_that_rules_out_the_verified_design_proves_nothing(tmp_path, monkeypatch):
    """The bound is told that the tank's riser is shut. Its tree then ends at the best cost, like a proof."""
    honest = EpanetSimulator.outline

    def with_the_riser_shut(simulator):
        outline = honest(simulator)
        return replace(outline, is_open=np.arange(len(outline.is_open)) < 5)

    monkeypatch.setattr(EpanetSimulator, "outline", with_the_riser_shut)
    monkeypatch.setattr(tuning, "COUNTER_EXAMPLES", 0)
    study = write_study(tmp_path, 'sizing = "single"', inp=network(more=A_DAY))

    result = wdn.design(study, workers=1, time_limit=3)

    assert (result.status, result.lower_bound) == ("feasible", None)
    assert [note for note in result.notes if note.startswith(WITHDRAWN) and "own equations rule out" in note]


def test_the_search_after_a_withdrawn_proof_fits_in_the_time_limit(tmp_path, monkeypatch):
    """Time passes only in the searches. The first takes half of what it is given, and the next all."""
    now = SimpleNamespace(seconds=0.0)
    spent = []

    def slow(problem, settings, clock, simulator):
        spent.append(clock.remaining / (1 if spent else 2))
        now.seconds += spent[-1]
        return Outcome(None, inf)

    monkeypatch.setattr(timing, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    monkeypatch.setattr(searches, "search", slow)

    result = wdn.design(write_study(tmp_path, 'sizing = "single"'), workers=1, time_limit=20)

    assert result.verified
    assert len(spent) > 1 and 15 < sum(spent) <= 20
