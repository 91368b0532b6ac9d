"""Annealing from a start that fails."""

from math import exp

import numpy as np
import pytest

from tests.plant.scheme import Scheme, study
from wdn_epanet.decisions.pump_speeds import IS_ON
from wdn_epanet.epanet.simulator import EpanetSimulator
from wdn_epanet.formulate import formulate
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.choices import ample_design, widest_shares
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.period.annealing import Annealer, AnnealingRun, _Simulated
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import Screening
from wdn_epanet.parallel.clock import Clock


def test_a_run_can_leave_a_hollow_of_the_breach_until_a_design_has_passed():
    run = AnnealingRun(None, np.random.default_rng(0), 0.01, 5000, Clock(), tuning.MOST_HEAT, first_cost=40_000)
    run.simulated = _Simulated(0.0, 0.4, None, 24)
    for _ in range(1000):
        run.advance()

    def chance_of_one_more_fault():
        return exp((run.penalty(0.4) - run.penalty(0.4 + tuning.FAULT_AS_HEAD_M)) / run.temperature)

    assert chance_of_one_more_fault() > 0.01
    run.best = Candidate(None, 40_000)
    assert chance_of_one_more_fault() < 1e-9


def test_the_scale_of_costs_is_that_of_the_first_design_that_runs(tmp_path):
    formulation = formulate(study(tmp_path, Scheme(), pumps=[{"id": "U", "operation": "schedule"}]))
    problem = formulation.problem
    screening = Screening(problem, EpanetSimulator(formulation.model, problem), Clock())
    annealer = Annealer(screening, RankedOptions(problem), None)
    design = ample_design(problem, widest_shares(problem))
    run = AnnealingRun(design, np.random.default_rng(0), 0.01, 100, Clock())
    by_day = design.changed(**{IS_ON: design[IS_ON] & (np.arange(design[IS_ON].shape[1]) % 3 > 0)})

    annealer._take(run, design, _Simulated(0.0, tuning.CUT_OFF_M, None, np.inf))
    annealer._take(run, by_day, annealer._simulate(run, by_day, np.inf))

    assert run.design.run_cost > 0
    assert run.first_cost == pytest.approx(run.cost)
