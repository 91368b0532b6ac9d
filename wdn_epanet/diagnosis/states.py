"""The state in which EPANET found a violation."""

from wdn_epanet.model.passing import HEAD_TOLERANCE_M
from wdn_epanet.model.simulation import History
from wdn_epanet.model.violation import Violation
from wdn_epanet.report.extremes import clock_time, load_label
from wdn_epanet.report.wording import during
from wdn_epanet.trial import Trial

MORE_STORAGE = "more inflow or a larger tank would help."


def state_of(trial: Trial, violation: Violation) -> History:
    verdict = trial.verdict
    if violation.load is not None:
        return verdict.loads[violation.load]
    return verdict.period.at(violation.time_s or 0) if verdict.period else verdict.loads[0]


def when(trial: Trial, violation: Violation) -> str:
    """Return the words that place a violation in its load or hour."""
    problem = trial.verifier.problem
    if violation.load is not None:
        return during(load_label(problem, problem.loads[violation.load]))
    return during(clock_time(violation.time_s or 0)) if problem.network.duration_s else ""


def _level_m(trial: Trial, state: History, node: int) -> float:
    problem = trial.verifier.problem
    raised_m = trial.design.raise_m[[tank.node == node for tank in problem.tanks]].sum()
    return state.head_m[0, node] - problem.network.elevation_m[node] - raised_m


def is_empty(trial: Trial, state: History, node: int) -> bool:
    tank = trial.verifier.problem.network.tanks.get(node)
    return tank is not None and _level_m(trial, state, node) <= tank.min_level_m + HEAD_TOLERANCE_M


def is_full(trial: Trial, state: History, node: int) -> bool:
    tank = trial.verifier.problem.network.tanks.get(node)
    return tank is not None and _level_m(trial, state, node) >= tank.max_level_m - HEAD_TOLERANCE_M
