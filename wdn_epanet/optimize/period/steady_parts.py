"""Steady problems that are taken from a period: the loads that are sure, and a design's critical steps."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.margins import Margins, rows_of
from wdn_epanet.constraints.registry import JOINT_LIMITS
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.network import Conditions, Scenario
from wdn_epanet.model.problem import Action, Load, Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.solution import Solution
from wdn_epanet.optimize import tuning


def steady_part(problem: Problem, loads: Iterable[Load]) -> Problem:
    """Return the problem for these steady loads alone, without the limits that a step left out might meet for them."""
    return problem.in_steady_loads(tuple(map(_as_steady, loads)))


def _as_steady(load: Load) -> Load:
    limits = {name: allowed for name, allowed in load.limits.items() if name not in JOINT_LIMITS}
    return replace(load, limits=limits, duration_s=0, follows_period=False, is_simulated=False)


def sure_loads(problem: Problem) -> list[Load]:
    """Return the loads whose conditions are those of every design, at least at their first moment."""
    decisions = decisions_of(problem)
    if problem.unmodelled or decisions.act_in_loads:
        return []
    is_operated = any(decision.relax() != {} for decision in decisions.simulated)
    return [load for load in problem.loads if not load.follows_period and (load.is_named or not is_operated)]


def at_critical_steps(problem: Problem, simulator: Simulator, design: Design) -> Problem:
    """Return the steady problem of the named loads and a design's critical steps."""
    loads = list(problem.loads)
    if problem.unmodelled or any(load.is_simulated for load in loads):
        # A load's own conditions lack what only EPANET computes.
        kept = len(loads) if problem.pumps or problem.tanks else tuning.FEW_LOADS
        runs = ((load, simulator.run_load(design, number)) for number, load in enumerate(loads[:kept]))
        loads = [replace(load, conditions=frozen_conditions(problem, design, run, 0, load)) for load, run in runs]
    if problem.period and not (problem.pumps or problem.tanks):
        solution = simulator.run(design)
        steps = _critical_steps(problem, solution)
        moment = Load("", Scenario(), problem.loads[0].conditions, problem.period.limits, is_named=False)
        loads = [load for load in loads if load.is_named]
        loads += [
            replace(moment, conditions=frozen_conditions(problem, design, solution, step, moment)) for step in steps
        ]
    return steady_part(problem, loads)


def _critical_steps(problem: Problem, solution: Solution) -> list[int]:
    """Return the step of the highest demand, and those at which limits are tightest."""
    margins = Margins(solution, rows_of([solution])[0])
    limits = np.flatnonzero((margins.variable != Variable.LEVEL) & np.isfinite(margins.least))
    tightest = margins.slack[:, limits[np.argsort(margins.least[limits])]].argmin(axis=0).tolist()
    peak = int(solution.demand_m3s[:, ~problem.network.is_source].sum(axis=1).argmax())
    return sorted(list(dict.fromkeys([*tightest[:1], peak, *tightest]))[: tuning.CRITICAL_STEPS])


def frozen_conditions(problem: Problem, design: Design, solution: Solution, step: int, load: Load) -> Conditions:
    """Return the conditions of one step, with leaks as demands and with links open or shut as they were."""
    network = problem.network
    head_m = solution.head_m[step]
    pressure_m = head_m - network.elevation_m
    if not network.emitter_backflow:
        pressure_m = np.maximum(pressure_m, 0)
    emitted = network.emitter * np.sign(pressure_m) * np.abs(pressure_m) ** network.emitter_exponent
    source_head_m = np.where(network.is_source, head_m, np.nan)
    source_head_m[[tank.node for tank in problem.tanks]] -= design.raise_m * problem.is_built(design.shares)

    # What the design or the load shuts, and not the model's controls, is left to the search.
    is_decided = problem.options.action[np.arange(network.link_count), design.choice] == Action.OMIT
    is_decided[[*load.scenario.closed, *(pump.link for pump in problem.pumps)]] = True
    is_open = np.where(is_decided, load.conditions.is_open, solution.is_open[step])
    # A tank that stops water one way at the start need not do so later.
    is_tank = np.isin(np.arange(network.node_count), list(network.tanks))
    direction = np.where(is_tank[network.start] | is_tank[network.end], 0, load.conditions.direction)
    demand_m3s = np.where(network.is_source, 0, solution.demand_m3s[step] - emitted)
    setting = np.where(is_decided, load.conditions.setting, solution.setting[step].astype(float))
    return Conditions(demand_m3s, source_head_m, is_open, direction, setting)
