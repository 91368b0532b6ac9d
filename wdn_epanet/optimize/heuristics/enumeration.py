"""The best design of a problem that has only a few thousand: EPANET solves them one by one, cheapest first."""

import numpy as np

from wdn_epanet.constraints.registry import with_tolerances
from wdn_epanet.constraints.violation import breaches
from wdn_epanet.decisions.registry import decisions_of, unsolved_design
from wdn_epanet.hydraulics.newton import predict
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design, whole_shares
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.optimize.iterate import LimitedCircuit
from wdn_epanet.parallel.clock import Clock

_BATCH = 400


def cheapest_whole(problem: Problem, simulator: Simulator, clock: Clock) -> Design | None:
    """Return the whole design of least capital that is verified, or None if none is in the time. It proves nothing."""
    options, lenient = problem.options, with_tolerances(problem)
    counts = decisions_of(problem).links.option_counts
    groups = np.flatnonzero(counts > 1)
    choices = np.zeros((counts.prod(), len(counts)), dtype=int)
    choices[:, groups] = np.indices(counts[groups].tolist()).reshape(len(groups), len(choices)).T
    choices = choices[:, options.leader]
    choices = choices[np.argsort(options.cost[np.arange(len(counts)), choices].sum(axis=1), kind="stable")]
    # The quick steady states are of pipes of other sizes alone.
    loads = range(len(problem.loads)) if problem.network.is_pipe[groups].all() else ()
    circuits = [LimitedCircuit(lenient, [load]) for load in loads]
    for first in range(0, len(choices), _BATCH):
        hopeful = choices[first : first + _BATCH]
        for load, circuit in enumerate(circuits):
            if len(hopeful) and not clock.expired:
                hopeful = hopeful[_may_pass(circuit, hopeful, *simulator.steady_states(hopeful, load))]
        for shares in (whole_shares(problem, choice) for choice in hopeful):
            if clock.expired:
                return None
            design = unsolved_design(problem, shares)
            if _may_last(problem, simulator, design) and simulator.confirms(design):
                return predict(problem, shares)
    return None


def _may_pass(circuit: LimitedCircuit, choices: Ints, head_m: Floats, flow_m3s: Floats) -> Bools:
    """Strike out the designs that break a limit which holds in every state, to spare them the full verification."""
    nodes, links = slice(head_m.shape[1]), np.arange(flow_m3s.shape[1])
    is_within = (circuit.min_head[nodes] <= head_m) & (head_m <= circuit.max_head[nodes])
    least = circuit.least_flow[links, choices] * ~circuit.may_stop[links]
    carries = (least <= np.abs(flow_m3s)) & (np.abs(flow_m3s) <= circuit.capacity[links, choices])
    return np.logical_and((is_within | circuit.may_be_dry[nodes]).all(axis=1), carries.all(axis=1))


def _may_last(problem: Problem, simulator: Simulator, design: Design) -> bool:
    """Strike out a design that fails later in the period, by one run of a file that is already open."""
    return not problem.period or not any(each.constraint.title for each in breaches(simulator.run(design)))
