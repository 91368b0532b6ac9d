"""How the driver shares out its work, and what it tells of that."""

import logging
import re
from collections import Counter
from math import inf

import pytest

from tests.networks import random_problem
from tests.optimize.period.hamlet import hamlet
from wdn_epanet.optimize.operators.registry import search
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.optimize.parameters import Parameters
from wdn_epanet.optimize.search.proof import Prove
from wdn_epanet.optimize.search.selector import Selector
from wdn_epanet.parallel.clock import Clock


class Stub:
    share = 1.0

    def __init__(self, work=1.0, gain=0.0, need=1.0):
        self.work = work
        self.gain = gain
        self._need = need

    def need(self):
        return self._need

    def expected_work(self):
        return 0.0


def work_by_operator(operators, parameters, jobs=5000):
    selector = Selector(operators, parameters)
    spent = Counter()
    for _ in range(jobs):
        operator = selector.next_in_turn()
        selector.learn(operator, operator.work, operator.gain)
        spent[operator] += operator.work
    return [spent[operator] for operator in operators]


def test_work_is_shared_by_need_and_success_whatever_the_size_of_a_job():
    operators = [Stub(), Stub(work=7), Stub(need=0.5), Stub(gain=0.01), Stub(need=0)]

    spent = work_by_operator(operators, Parameters(least_weight=0.25))

    assert [work / spent[0] for work in spent] == pytest.approx([1, 1, 0.5, 1.25 / 0.25, 0], rel=0.03)


def test_an_operator_that_had_nothing_to_do_saves_up_no_turns():
    busy = Stub()
    idle = Stub(need=0)
    selector = Selector([busy, idle], Parameters(decay=1))
    turns = []
    for job in range(120):
        idle._need = 1.0 * (job >= 100)
        turns.append(selector.next_in_turn())
        selector.learn(turns[-1], 1.0, 0.0)
    assert 9 <= turns.count(idle) <= 11


def test_the_log_has_each_operators_calls_seconds_and_gains(caplog):
    with caplog.at_level(logging.INFO, "wdn_epanet"):
        outcome = hamlet().search(parameters=Parameters().without("Enumerate", "Greedy"))

    lines = (
        re.fullmatch(r"(\w+): (\d+) calls, [\d.]+ s, [\d.]+ work, (\d+) gains, .+ saved", it) for it in caplog.messages
    )
    logged = {line[1]: (int(line[2]), int(line[3])) for line in lines if line}
    assert logged == {name: (tally.calls, tally.gains) for name, tally in outcome.tallies.items()}
    assert {"Follow", "Verify", "Prove"} <= logged.keys()
    assert sum(gains for _, gains in logged.values()) > 0


def test_an_operator_that_is_left_out_gets_no_job():
    problem = random_problem(3, junctions=9, loops=3, split=False)
    usual = search(problem, Settings(0.001), Clock(60))
    without = search(problem, Settings(0.001, parameters=Parameters().without("Resize")), Clock(60))
    assert "Resize" in usual.tallies
    assert "Resize" not in without.tallies
    assert without.history[-1].cost < inf


def test_the_time_may_run_out_between_the_proofs_turn_and_its_job(monkeypatch):
    usual_job = Prove.job

    def late_job(prove):
        prove.state.clock.restart(0)
        return usual_job(prove)

    monkeypatch.setattr(Prove, "job", late_job)
    outcome = search(random_problem(3, junctions=9, loops=3, split=False), Settings(0.001), Clock(60))
    assert outcome.is_cut_short
    assert outcome.tallies["Prove"].calls == 1
