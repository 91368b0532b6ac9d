"""Which nodes lack pressure, and what takes the head on the way to the worst of them."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from wdn_epanet.constraints.violation import Violation
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.write.remedies import Edit, head_curve, scale_pipes, scale_pumps, set_valve
from wdn_epanet.model.connection import parts
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.problem import Action
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.wording import MOST_NAMED, counted, discharge, figure, height, link_name, listed
from wdn_epanet.results.diagnosis.asked import lower_limit
from wdn_epanet.results.diagnosis.states import is_empty, state_of, when
from wdn_epanet.results.diagnosis.storage import keeping_water
from wdn_epanet.results.diagnosis.supply_path import Supply, other_head, supply_path
from wdn_epanet.results.diagnosis.trial import AMPLE, Trial

MOST_IN_FULL = 5
MOST_CHOKES = 3
_ABOUT = 0.1  # of a shortfall: what a figure that is given as "about" may leave of it


def short_of_pressure(verdict: Verdict, violations: list[Violation], lead: str) -> Iterator[str]:
    problem = verdict.problem
    network = problem.network
    worst_at = dict[str, Violation]()
    for violation in sorted(violations, key=lambda each: each.value - each.limit):
        worst_at.setdefault(violation.element, violation)
    ranked = list(worst_at.values())
    names = [f"{each.element} ({_short(network, each)}{when(verdict, each)})" for each in ranked[:MOST_IN_FULL]]
    names += [each.element for each in ranked[MOST_IN_FULL:]]
    engine = f" in EPANET {verdict.engines[-1]}" * (len(verdict.engines) > 1)
    yield f"{lead}, {counted(len(names), 'node')} cannot be served{engine}: {listed(names, MOST_NAMED)}."
    failing = [problem.loads[load] for load in sorted({each.load for each in violations if each.load is not None})]
    if len(named := [load.name for load in failing if load.is_named]) > 1:
        yield f"Pressure is short in {len(named):,} loads: {listed(named, MOST_NAMED)}."


def _short(network: Network, violation: Violation) -> str:
    short_m = violation.limit - violation.value
    units = network.units
    if short_m > network.artificial_head_m:
        return "no real pressure would bring its water"
    return f"short by {figure(short_m / units.pressure_m)} {units.pressure}"


def more_pressure(trial: Trial) -> Iterator[str]:
    verdict = trial.verdict
    worst = trial.fault
    network = verdict.problem.network
    state = state_of(verdict, worst)
    units = network.units
    head_m = state.head_m[0]
    short_m = worst.limit - worst.value
    node = network.node_index[worst.element]
    supply = supply_path(network, state, node)
    path = supply.path
    if overrun := [sentence for link in path if (sentence := _past_its_curve(trial, state, link))]:
        yield from overrun
        return
    yield from islice(_idle_equipment(trial, state, node, when(verdict, worst)), MOST_CHOKES)
    loss_m = (head_m[network.start[path]] - head_m[network.end[path]]) * np.sign(state.flow_m3s[0, path])
    lost_m = loss_m[loss_m > 0].sum()
    is_real = short_m <= network.artificial_head_m
    if lost_m < short_m:
        yield (
            f"Node {worst.element} needs a head of {height(head_m[node] + short_m, units)}, and its supply gives only "
            f"{height(head_m[node] + lost_m, units)} with no loss on the way, so no pipe size can serve it."
        )
    else:
        for place in np.argsort(-loss_m, kind="stable")[:MOST_CHOKES]:
            if loss_m[place] > lost_m / 10:
                lost = height(loss_m[place], units) if is_real else "all the head"
                yield _choke(trial, path[place], f"loses {lost} on the way to node {worst.element}")
    if is_real:
        yield _more_head(trial, state, supply, short_m)


def _more_head(trial: Trial, state: Solution, supply: Supply, short_m: float) -> str:
    """The head that is lacking is not enough where other sources, or a tank's level, take up part of it."""
    lower = lower_limit(trial.verifier.model, trial.problem, trial.fault)
    if giver := other_head(trial, state, supply, short_m):
        name, edit = giver
        if (effect := trial.of(edit)).helps:
            more = f"About {height(short_m, trial.network.units)} more" if effect.left < _ABOUT else "More"
            return f"{more} head from {name} would help, or {lower}."
    return f"{lower[0].upper()}{lower[1:]} would allow it."


def _past_its_curve(trial: Trial, state: Solution, link: int) -> str | None:
    """The curve is that of the file, as a pump from a catalogue has its maker's."""
    problem = trial.problem
    network = trial.network
    if network.link_kind[link] != LinkKind.PUMP or any(pump.link == link for pump in problem.pumps):
        return None
    curves = [head_curve(trial.index, name) for name in trial.ids_of(link)]
    if not all(map(len, curves)):
        return None
    ends = [2 * points[0, 0] if len(points) == 1 else points[-1, 0] for points in curves]
    end_m3s = sum(ends) * network.units.flow_m3s * state.setting[0, link]
    if state.flow_m3s[0, link] <= end_m3s:
        return None
    asked, end = (discharge(each, network.units) for each in (state.flow_m3s[0, link], end_m3s))
    has_catalogue = any(pump == link for pump, _ in problem.options.stations)
    how = (
        " in its catalogue would help" if has_catalogue else " would help, or listing it in [[pumps]] to have it sized"
    )
    return (
        f"{link_name(network, link)} runs past the end of its curve: it is asked for {asked}, and the curve ends at "
        f"{end}. A larger pump{how}."
    )


def _idle_equipment(trial: Trial, state: Solution, node: int, moment: str) -> Iterator[str]:
    """Yield the empty tanks, resting pumps and shut PSVs that would feed the node's zone."""
    verdict = trial.verdict
    network = trial.network
    zone = parts(network, state.is_open[0] & network.is_pipe)
    inside = zone == zone[node]
    for link in np.flatnonzero(~state.is_open[0] & (inside[network.start] | inside[network.end])).tolist():
        kind = network.link_kind[link]
        ends = (int(network.start[link]), int(network.end[link]))
        for tank in (end for end in ends if is_empty(verdict, state, end)):
            yield f"Tank {network.node_ids[tank]} is empty{moment}. {keeping_water(trial, tank)}"
        if kind == LinkKind.PUMP and inside[ends[1]]:
            yield f"{link_name(network, link)} is off{moment}, by its controls or for want of lift."
        if kind == LinkKind.PSV and inside[ends[1]] and not np.isnan(state.setting[0, link]):
            yield f"{link_name(network, link)} is shut{moment}: a lower setting may let it feed this zone."


def _choke(trial: Trial, link: int, loses: str) -> str:
    network = trial.network
    options = trial.problem.options
    name = network.link_ids[link]
    units = network.units
    size = f"{figure(options.diameter_m[link, trial.verdict.design.choice[link]] / units.diameter_m)} {units.diameter}"
    edit: Edit = partial(scale_pipes, trial.ids_of(link), AMPLE)
    if network.link_kind[link] == LinkKind.PUMP:
        fact = f"{link_name(network, link)} {loses}"
        remedy = "a larger pump would help"
        edit = partial(scale_pumps, trial.ids_of(link), AMPLE, 1.0)
    elif not network.is_pipe[link]:
        fact = f"{link_name(network, link)} {loses}"
        remedy = "another setting would help"
        edit = partial(set_valve, name, None)
    elif np.isin(options.action[link], (Action.REPLACE, Action.DUPLICATE)).any():
        fact = f"Pipe {name} {loses} even at {size}"
        remedy = "a larger size would help"
    else:
        fact = f"Pipe {name}, which is kept at {size}, chokes the flow. It {loses}"
        remedy = "let it be replaced or duplicated"
    return f"{fact}: {remedy}." if trial.of(edit).helps else f"{fact}."
