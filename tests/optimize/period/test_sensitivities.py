"""The linear sensitivities against EPANET's own response to a change."""

import numpy as np
import pytest

from tests.optimize.period.hamlet import SECTIONS, hamlet, text
from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.decisions.registry import unsolved_design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.period.screening import period_evaluator
from wdn_epanet.optimize.period.sensitivities import OptionChanges, PeriodSensitivity
from wdn_epanet.parallel.clock import Clock

NEAR_SIZES = "name,diameter_mm,cost_per_m\n148,148,30\n150,150,31\n"
# Nothing switches, and steps are short enough for the tank to move smoothly.
SMOOTH = {
    "CONTROLS": "",
    "TANKS": " T 50 3 0.5 9 20 0",
    "TIMES": " Duration 12:00\n Hydraulic Timestep 0:20\n Pattern Timestep 6:00",
}


def with_valve(valve, **sections):
    """Add a second way from A to C, through a valve."""
    junctions = SECTIONS["JUNCTIONS"] + "\n U 14 0\n V 14 2"
    pipes = " AU A U 200 150 110\n VC V C 900 150 110"
    return {"JUNCTIONS": junctions, "more_pipes": pipes, "VALVES": f" X U V 100 {valve} 0"} | sections


EQUIPMENT = {
    "pipes": {},
    "emitter": {"EMITTERS": " B 0.8"},
    "constant power": {"PUMPS": " PU R W POWER 14"},
    "pump speed": {
        "PUMPS": " PU R W HEAD lift SPEED 1.1",
        "CURVES": " lift 5 62\n lift 20 55\n lift 50 30\n lift 60 9",
    },
    "PRV": with_valve("PRV 25", more_pipes=" AU A U 200 150 110\n VC V C 900 150 110 0 Closed"),
    "FCV": with_valve("FCV 2.5"),
    "TCV": with_valve("TCV 30"),
    "PBV": with_valve("PBV 0.2"),
    "GPV": with_valve("GPV loss", CURVES=SECTIONS["CURVES"] + "\n loss 0 0\n loss 40 6"),
}


@pytest.fixture(autouse=True)
def every_step_sampled(monkeypatch):
    monkeypatch.setattr(tuning, "SAMPLES", 1000)


def predicted_and_true(town, before, link, option):
    problem, ranked = town.problem, RankedOptions(town.problem)
    evaluator = period_evaluator(problem, town.simulator, Clock())
    design = unsolved_design(problem, ranked.shares(before))
    (margins,) = evaluator.evaluate(design, [None]).margins
    after = before.copy()
    after[link] = option
    (changed,) = evaluator.evaluate(design.with_arrays(shares=ranked.shares(after)), [None]).margins
    moves = OptionChanges(np.array([link]), np.array([option]))
    sensitivity = PeriodSensitivity(design, margins, moves, 1.0, np.random.default_rng(0))
    before, after = (np.nan_to_num(each.slack, posinf=0) / each.weight * margins.weight for each in (margins, changed))
    return sensitivity, after - before


@pytest.mark.parametrize("equipment", EQUIPMENT)
@pytest.mark.parametrize("pipe", ["WA", "AB"])
def test_a_slightly_narrower_pipe_moves_every_margin_as_predicted(equipment, pipe):
    town = hamlet(text(150, **SMOOTH | EQUIPMENT[equipment]), limits={"max_velocity": 3}, catalogue=NEAR_SIZES)
    network = town.problem.network
    sensitivity, truth = predicted_and_true(town, network.is_pipe * 1, network.link_index[pipe], 0)
    change = sensitivity.change(np.ones(1), np.zeros(0)) * np.isfinite(sensitivity.slack)
    for limits in (sensitivity.margins.variable == Variable.FLOW, sensitivity.margins.variable != Variable.FLOW):
        assert np.abs(change - truth)[:, limits].max() < 0.1 * np.abs(truth[:, limits]).max()

    # The rows of the program, worked out backwards in time, say the same as the sensitivity forwards.
    samples, limits = np.nonzero(np.isfinite(sensitivity.slack) & (sensitivity.margins.variable != Variable.FLOW))
    assert sensitivity.rows(samples, limits)[0][:, 0] == pytest.approx(change[samples, limits], abs=1e-7)


@pytest.mark.parametrize("builds", [False, True])
def test_omitting_or_building_a_pipe_is_predicted_roughly(builds):
    pipes = [{"ids": ["BC"], "actions": ["replace", "omit"], "sizes": ["150"]}]
    town = hamlet(text(150, **SMOOTH), pipes, catalogue=NEAR_SIZES)
    link, before = town.problem.network.link_index["BC"], RankedOptions(town.problem).widest.copy()
    options = [RankedOptions(town.problem).cheapest[link], before[link]]
    before[link] = options[not builds]
    sensitivity, truth = predicted_and_true(town, before, link, options[builds])
    largest = np.unravel_index(np.abs(truth).argmax(), truth.shape)
    assert 0.4 < sensitivity.change(np.ones(1), np.zeros(0))[largest] / truth[largest] < 2.5
