"""Estimates of effort, by rates that were measured. Work is in about seconds, but is counted and not timed."""

from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize import tuning


def verification_s(problem: Problem, loads_s: float = 0.0) -> float:
    """Return the time to write a design and verify it, by rates for each file, link and step.

    `loads_s` is that of the named loads, if it has been measured.
    """
    network = problem.network
    files = 1 if loads_s else 1 + sum(load.is_named for load in problem.loads)
    return loads_s + 0.004 * files + network.link_count * (1e-4 + 4e-5 * files + 1.5e-5 * (network.step_count - 1))


def step_work(arcs: int) -> float:
    """Return the work of one solve of our own hydraulics, and of the choice of the next move."""
    return 1.2e-3 + 6e-6 * arcs


def lp_work(arcs: int) -> float:
    """Return the least work of a job that solves linear programs, which grows with the square of their size."""
    return (arcs / 1000) ** 2


def box_work(arcs: int) -> float:
    """Return the work of narrowing a box and of covering its curves, before its programs are solved."""
    return 4 * step_work(arcs)


def pricing_work(cells: int, pump_curves: int) -> float:
    """Return the work of pricing the cells of a relaxation once."""
    return 4e-4 + 1.3e-7 * cells + 1.2e-4 * pump_curves


def ascent_round_s(problem: Problem, loads: int) -> float:
    """Return the time of one round of the dual ascent, with the setting up that its first round needs."""
    return loads * (4e-4 * problem.network.link_count + 1e-3 * len(problem.options.stations))


def simulation_work(links: int, steps: int) -> float:
    """Return the work of simulating one case and measuring its limits."""
    return 1.5e-3 + steps * (3e-5 + 1.5e-6 * links)


def sweep_work(problem: Problem) -> float:
    """Return the work of finding whether a design passes each case, in two engines."""
    network = problem.network
    a_load = simulation_work(network.link_count, 1)
    return sum(
        2 * simulation_work(network.link_count, network.step_count) if case is None else a_load
        for case in problem.cases
    )


def district_step_work(loads: int, looped_pipes: int) -> float:
    """Return the work of one Newton step in a district's reduced model."""
    return 7e-5 + loads * (5e-6 + 1.2e-8 * looped_pipes**2)


def covering_step_work(effects: int) -> float:
    """Return the work of one greedy step among so many effects of options on limits."""
    return 4e-5 + 3e-9 * effects


def move_work(problem: Problem) -> float:
    """Return the work of making one random move and pricing it."""
    return 1.5e-4 + 2e-8 * problem.options.cost.size


def linearising_work(problem: Problem) -> float:
    """Return the work of linearising a simulated case at its samples, and of solving the program."""
    network = problem.network
    return 3 * simulation_work(network.link_count, min(network.step_count, tuning.SAMPLES))


def slp_step_work(problem: Problem) -> float:
    """Return the work of one step of sequential LP, in our own hydraulics or over a period."""
    network = problem.network
    if problem.needs_simulation:
        return linearising_work(problem) + 2 * simulation_work(network.link_count, network.step_count)
    return 4 * step_work(network.link_count)


def projects_s(problem: Problem) -> float:
    """Return the time to find what each project of an upgrade is needed for, and their order."""
    return 4 * sweep_work(problem)


def tables_s(problem: Problem) -> float:
    """Return the time to make a result's tables, and the runs for its warnings."""
    own_steps = 0 if problem.own_limits else problem.network.step_count
    return 0.2 + problem.network.link_count * (2e-4 + 2e-6 * len(problem.loads) + 5e-6 * own_steps)
