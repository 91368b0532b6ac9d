"""What keeps a run useful on a model that the searches handle badly: narrowing, repair, deadlines and the warning."""

import logging

import numpy as np
import pytest

import wdn_epanet as wdn
from benchmarks.towns import write_town
from tests.searching import only
from tests.village import record, write_study
from wdn_epanet.decisions.registry import costs
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import formulate
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.design import whole_shares
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import widest
from wdn_epanet.optimize.heuristics.augmented_lagrangian import AugmentedLagrangian
from wdn_epanet.optimize.heuristics.perturbations import economic
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Outcome, Progress, Settings
from wdn_epanet.optimize.steady import moves
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.workflow import searches

FIRES = '[[fires]]\nids = ["J3", "J11", "J17"]\nflow = 25\nresidual_pressure = 14\n'
UPGRADE = '[[pipes]]\nactions = ["keep", "replace", "duplicate"]\n'
pytestmark = pytest.mark.usefixtures("no_enumeration", "processor_clock")


def town(folder, seed=0, more=""):
    path = write_town(folder, 30, seed)
    path.write_text(path.read_text() + more)
    formulation = formulate(wdn.Study.load(path).with_values({"sizing": "single"}))
    return formulation.model, formulation.problem


@pytest.mark.parametrize(("seed", "more"), [(0, ""), (1, FIRES)], ids=["one load", "fires"])
def test_greedy_narrowing_is_verified_and_no_one_pipe_of_it_can_be_narrower(tmp_path, seed, more):
    model, problem = town(tmp_path, seed, more)

    design = search(problem, only("Greedy"), Clock(), EpanetSimulator(model, problem)).design

    verifier = Verifier(model, problem)
    choice = design.choice.copy()
    assert verifier.verdict(design).verified
    for link in np.flatnonzero(choice):
        narrower = predict(problem, whole_shares(problem, choice - (np.arange(len(choice)) == link)))
        assert not verifier.verdict(narrower).verified


def test_the_trim_drops_changes_that_are_not_needed(tmp_path):
    model, problem = town(tmp_path, more=UPGRADE + FIRES)
    as_built = predict(problem, whole_shares(problem, problem.options.cost.argmin(axis=1)))
    assert Verifier(model, problem).verdict(as_built).verified
    choice = as_built.choice.copy()
    choice[[2, 9, 20]] = problem.options.cost[[2, 9, 20]].argmax(axis=1)

    wasteful = predict(problem, whole_shares(problem, choice))

    design = search(problem, only("Trim", verified=wasteful), Clock(), EpanetSimulator(model, problem)).design

    assert costs(problem, design).total == 0


class Choosy(EpanetSimulator):
    """It refuses any design in which one pipe is narrower than it is in the start."""

    link = least = 0

    def confirms(self, design):
        return design.choice[self.link] >= self.least and super().confirms(design)


def test_a_disagreement_costs_one_pipe_and_leaves_the_bound_true(tmp_path):
    model, problem = town(tmp_path)
    right = search(problem, Settings(0.02), Clock(20))
    start = predict(problem, whole_shares(problem, np.maximum(right.design.choice + 2, 4).clip(max=11)))
    simulator = Choosy(model, problem)
    simulator.link, simulator.least = int(right.design.choice.argmin()), 4
    assert simulator.confirms(start)

    outcome = search(problem, Settings(0.02, verified=start), Clock(20), simulator)

    least, one_pipe = right.history[-1].cost, problem.options.cost[simulator.link, 4]
    assert simulator.confirms(outcome.design) and not simulator.confirms(outcome.refused)
    assert costs(problem, outcome.design).total <= 1.03 * least + one_pipe < costs(problem, start).total
    assert outcome.lower_bound <= least


def test_a_kind_of_task_that_never_ends_does_not_hold_the_worker(tmp_path, monkeypatch):
    def endless(bench, design):
        stalls.append(bench.clock.remaining)
        while not bench.clock.expired:
            pass

    stalls, (_, problem) = [], town(tmp_path)
    right = search(problem, Settings(0.02), Clock(20))
    monkeypatch.setattr(moves, "adopt", endless)

    outcome = search(problem, Settings(0.02, starts=(right.design,)), Clock(10))

    assert stalls and max(stalls) <= 1
    assert outcome.history[-1].cost <= 1.03 * right.history[-1].cost


def test_a_fallback_is_a_warning_under_the_headline_and_in_the_saved_result(tmp_path, monkeypatch):
    def with_no_time(problem, settings, _, simulator):
        return search(problem, settings, Clock(0), simulator)

    monkeypatch.setattr(searches, "search", with_no_time)

    result = wdn.design(write_study(tmp_path), workers=1, out=tmp_path / "out")

    (warning,) = result.warnings
    headline, shown = str(result).split("\n\n")[:2]
    assert warning["code"] == "search-unfinished" and "fallback: it has the widest pipes" in warning["message"]
    assert headline.endswith("is not proven. It has 1 warning.") and "100%" not in headline
    assert warning["message"] in shown and str(result).count(warning["message"]) == 1
    assert warning["message"] in result.notes
    assert warning["message"] in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert record(tmp_path / "out")["warnings"] == wdn.Result.load(tmp_path / "out").warnings == [warning]


@pytest.mark.parametrize(("last_gain_s", "is_cut_short", "warnings"), [(9, True, 1), (2, True, 0), (9, False, 0)])
def test_a_cost_that_was_falling_when_the_time_ran_out_is_a_warning(
    tmp_path, monkeypatch, last_gain_s, is_cut_short, warnings
):
    def search_with_history(problem, _, clock, simulator):
        design = search(problem, only("Greedy"), clock, simulator).design
        cost = costs(problem, design).total
        history = (Progress(1, 1.25 * cost, 0), Progress(last_gain_s, cost, 0), Progress(10, cost, 0))
        return Outcome(design, None, history=history, is_cut_short=is_cut_short)

    monkeypatch.setattr(searches, "search", search_with_history)
    result = wdn.design(write_study(tmp_path), workers=1)
    assert ["by 20.0% in its last 3 s" in each["message"] for each in result.warnings] == [True] * warnings


def test_a_verification_that_cannot_fit_is_announced_before_the_search(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(searches, "verification_s", lambda *_: 90)
    with caplog.at_level(logging.INFO, "wdn_epanet"):
        wdn.design(write_study(tmp_path), workers=1, time_limit=5, gap_percent=50)
    warned = next(at for at, line in enumerate(caplog.messages) if "about 90 s, so the time limit of 5 s" in line)
    assert caplog.records[warned].levelno == logging.WARNING
    assert not any("design costs" in line for line in caplog.messages[:warned])


def test_a_large_resizing_ends_at_a_design_that_passes_even_when_hurried(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_QUICK_ARCS", 0)
    formulation = formulate(wdn.Study.load(write_town(tmp_path, 300, 0)).with_values({"sizing": "single"}))
    model, problem = formulation.model, formulation.problem
    start = economic(widest(LimitedCircuit(problem)), Clock())
    steps = []
    for cool_by in (Clock(0), None):
        lagrangian = AugmentedLagrangian(start, np.random.default_rng(0), Clock())

        best = lagrangian.run(tuning.FIRST_SOFTNESS_M, cool_by=cool_by)

        assert best.cost < start.cost and Verifier(model, problem).verdict(predict(problem, best.shares)).verified
        steps.append(lagrangian.steps)
    assert steps[0] < steps[1]
