"""EPANET's verdict on a user's own file."""

from dataclasses import replace

import numpy as np

from wdn_epanet.constraints.rating import Rating
from wdn_epanet.constraints.tanks import TankVolume
from wdn_epanet.constraints.violation import Violation, describe
from wdn_epanet.decisions.registry import costs, unsolved_design
from wdn_epanet.decisions.tank_heights import drawn_volumes_m3
from wdn_epanet.epanet.diff.changes import compare_links, compare_nodes, compare_operation, compare_options
from wdn_epanet.epanet.diff.pair import Pair
from wdn_epanet.epanet.diff.plant import simulated_arrays, speeds_in_loads
from wdn_epanet.epanet.diff.schedules import compare_units, with_schedules
from wdn_epanet.epanet.diff.sizes import recognise
from wdn_epanet.epanet.diff.trace import trace
from wdn_epanet.epanet.model import Model, read_model
from wdn_epanet.epanet.projection import unsolved
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.write import Patched
from wdn_epanet.epanet.write.layout import Layout
from wdn_epanet.epanet.write.loads import LoadTexts
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Costs, Design
from wdn_epanet.model.energy import priced_by_run
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, SUPPLY_TOLERANCE


def verify_text(model: Model, problem: Problem, text: InpText, name: str = "", workers: int = 1) -> Verdict:
    """Price and simulate an edited copy of the model. Raises InputError if EPANET would not read it."""
    edited = read_model(text, name=name)
    needed_m = np.zeros(problem.network.link_count)
    verdict = _verdict(Pair(problem, model, edited), needed_m, workers)
    for violation in verdict.violations:
        if isinstance(violation.constraint, Rating) and violation.index is not None:
            needed_m[violation.index] = max(needed_m[violation.index], violation.value - HEAD_TOLERANCE_M)
    return _verdict(Pair(problem, model, edited), needed_m, workers) if needed_m.any() else verdict


def _verdict(pair: Pair, needed_m: Floats, workers: int) -> Verdict:
    model = pair.old
    problem = pair.problem
    compare_options(pair)
    shares, layout = recognise(pair, trace(pair), needed_m)
    compare_links(pair, layout)
    compare_operation(pair, layout)
    patched = _as_patched(pair, layout)
    network = problem.network
    loads = len(problem.loads)
    no_flow_m3s = np.zeros((loads, network.link_count))
    design = replace(unsolved_design(problem, shares), flow_m3s=no_flow_m3s, head_m=np.empty(0))
    if gone := [network.node_ids[node] for node in np.flatnonzero(pair.nodes < 0)]:
        for node_id in gone:
            pair.refuse(f"Node {node_id} is gone, or no longer of its kind, so nothing was simulated.", node_id)
        unrun = tuple(unsolved(LoadCase.of(problem, load), shares) for load in range(loads))
        verdict = Verdict(problem, design, patched, costs(problem, design), tuple(pair.faults), unrun)
        return replace(verdict, design=_as_simulated(verdict))
    design = design.with_arrays(raise_m=compare_nodes(pair), **simulated_arrays(pair, shares, patched))
    verdict = Verifier(model, problem, workers).verdict(design, patched)
    design = _as_simulated(verdict)
    if problem.is_priced_by_run and verdict.period:
        design = priced_by_run(design, verdict.period)
    compare_units(pair, design, verdict.solutions)
    if problem.period and verdict.period:
        design = with_schedules(pair, design, verdict.period)
    price, too_small = _priced(pair, design)
    return replace(verdict, design=design, costs=price, violations=(*pair.faults, *verdict.violations, *too_small))


def _as_patched(pair: Pair, layout: Layout) -> Patched:
    text = pair.new.text
    return Patched(text, layout, LoadTexts(pair.old, pair.problem, text, layout, speeds_in_loads(pair)), text)


def _as_simulated(verdict: Verdict) -> Design:
    """Return the design with EPANET's flows, heads and lifts."""
    network = verdict.problem.network
    pumps = [pump.link for pump in verdict.problem.pumps]
    head_m = np.array([solution.head_m[0] for solution in verdict.loads])
    flow_m3s = np.nan_to_num(np.array([solution.flow_m3s[0] for solution in verdict.loads]))
    lift_m = head_m[:, network.end[pumps]] - head_m[:, network.start[pumps]]
    lift_m = np.where((flow_m3s[:, pumps] > 0) & (verdict.problem.most_lift_m > 0), np.fmax(lift_m, 0), 0)
    return replace(verdict.design.with_arrays(lift_m=lift_m), flow_m3s=flow_m3s, head_m=head_m)


def _priced(pair: Pair, design: Design) -> tuple[Costs, list[Violation]]:
    """Price a sized volume as it is built, and not as it is needed. Return also the tanks that are too small."""
    problem = pair.problem
    network = pair.problem.network
    price = costs(problem, design)
    too_small = []
    for sized, needed_m3 in zip(problem.tanks, drawn_volumes_m3(problem, design.flow_m3s).tolist(), strict=True):
        if sized.sizes_volume:
            name = network.node_ids[sized.node]
            tank = pair.new.network.tanks[pair.nodes[sized.node]]
            held_m3 = tank.volume_m3
            price = replace(price, tanks=price.tanks + sized.cost_per_m3 * (held_m3 - needed_m3))
            if held_m3 < needed_m3 * (1 - SUPPLY_TOLERANCE):
                sentence = f"Over a day, {describe(network, TankVolume(), name, held_m3, needed_m3)}."
                too_small.append(Violation(TankVolume(), sentence, sized.node, name, None, None, held_m3, needed_m3))
    return price, too_small
