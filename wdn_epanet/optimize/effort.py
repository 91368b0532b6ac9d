"""Estimates of effort. Work is in about seconds, but is counted and not timed, so that a search repeats."""

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize import tuning


def verification_s(problem: Problem) -> float:
    """Return the time to write a design and verify it, by rates measured for each file, link and step."""
    network = problem.network
    files = 1 + sum(load.is_named for load in problem.loads)
    return 0.004 * files + network.link_count * (1e-4 + 4e-5 * files + 1.5e-5 * (network.step_count - 1))


def moves_equipment(problem: Problem) -> bool:
    """Tell whether a search over the period has more to weigh than the cost of the links' options."""
    return problem.period is not None and problem.period.guards_tanks


def is_tiny(problem: Problem, most_designs: float = tuning.MOST_TINY_DESIGNS) -> bool:
    """Tell whether a problem has so few whole designs, so quickly verified, that the best must be found."""
    decisions = decisions_of(problem)
    is_few = decisions.count <= most_designs and not (decisions.others or moves_equipment(problem))
    return bool(is_few and verification_s(problem) <= tuning.MOST_TINY_VERIFICATION_S)


def step_work(circuit: Circuit) -> float:
    """Return the work of one solve of the hydraulics, and of the choice of the next move."""
    return 1.2e-3 + 6e-6 * circuit.arc_count


def ascent_round_s(arcs: int) -> float:
    """Return the time of one round of the dual ascent, with the setting up that its first round needs."""
    return 4e-4 * arcs


def period_step_work(problem: Problem) -> float:
    """Return the work of one simulation of the period, and of the choice of the next design."""
    return 0.03 + 1e-5 * problem.network.link_count * problem.network.step_count


def tables_s(problem: Problem) -> float:
    """Return the time to make a result's tables, and the runs for its warnings."""
    own_steps = 0 if problem.own_limits else problem.network.step_count
    return 0.2 + problem.network.link_count * (2e-4 + 2e-6 * len(problem.loads) + 5e-6 * own_steps)
