"""Which nodes lack pressure, and what takes the head on the way to the worst of them."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from wdn_epanet.constraints.violation import Violation
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.connection import parts
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.problem import Action
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import AT_SETTING_M, TRICKLE_M3S
from wdn_epanet.model.wording import MOST_NAMED, counted, discharge, figure, height, link_name, listed
from wdn_epanet.results.diagnosis.states import MORE_STORAGE, is_empty, state_of, when

MOST_IN_FULL = 5
MOST_CHOKES = 3


def short_of_pressure(verdict: Verdict, violations: list[Violation], lead: str) -> Iterator[str]:
    problem = verdict.problem
    network, worst_at = problem.network, dict[str, Violation]()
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
    yield from _help_for(verdict, ranked[0])


def _short(network: Network, violation: Violation) -> str:
    short_m, units = violation.limit - violation.value, network.units
    if short_m > network.artificial_head_m:
        return "no real pressure would bring its water"
    return f"short by {figure(short_m / units.pressure_m)} {units.pressure}"


def _help_for(verdict: Verdict, worst: Violation) -> Iterator[str]:
    network, state = verdict.problem.network, state_of(verdict, worst)
    units, head_m, short_m = network.units, state.head_m[0], worst.limit - worst.value
    node = network.node_index[worst.element]
    path, giver = supply_path(network, state, node)
    if overrun := [sentence for link in path if (sentence := _past_its_curve(verdict, state, link))]:
        yield from overrun
        return
    yield from islice(_idle_equipment(verdict, state, node, when(verdict, worst)), MOST_CHOKES)
    loss_m = (head_m[network.start[path]] - head_m[network.end[path]]) * np.sign(state.flow_m3s[0, path])
    lost_m, is_real = loss_m[loss_m > 0].sum(), short_m <= network.artificial_head_m
    if lost_m < short_m:
        yield (
            f"Node {worst.element} needs a head of {height(head_m[node] + short_m, units)}, and its supply gives only "
            f"{height(head_m[node] + lost_m, units)} with no loss on the way, so no pipe size can serve it."
        )
    else:
        for place in np.argsort(-loss_m, kind="stable")[:MOST_CHOKES]:
            if loss_m[place] > lost_m / 10:
                lost = height(loss_m[place], units) if is_real else "all the head"
                yield _choke(verdict, path[place], f"loses {lost} on the way to node {worst.element}")
    if is_real:
        yield f"About {height(short_m, units)} more head from {giver} would help, or a lower min_pressure at that node."


def _past_its_curve(verdict: Verdict, state: Solution, link: int) -> str | None:
    problem, network = verdict.problem, verdict.problem.network
    is_sized = any(pump.link == link for pump in problem.pumps)
    if network.link_kind[link] != LinkKind.PUMP or link not in network.curves or is_sized:
        return None
    flows = network.curves[link][:, 0]
    end_m3s = (2 * flows[0] if len(flows) == 1 else flows[-1]) * state.setting[0, link]
    if state.flow_m3s[0, link] <= end_m3s:
        return None
    asked, end = (discharge(each, network.units) for each in (state.flow_m3s[0, link], end_m3s))
    return (
        f"{link_name(network, link)} runs past the end of its curve: it is asked for {asked}, and the curve ends at "
        f"{end}. A larger pump would help, or listing it in [[pumps]] to have it sized."
    )


def _idle_equipment(verdict: Verdict, state: Solution, node: int, moment: str) -> Iterator[str]:
    """Yield the empty tanks, resting pumps and shut PSVs that would feed the node's zone."""
    network = verdict.problem.network
    zone = parts(network, state.is_open[0] & network.is_pipe)
    inside = zone == zone[node]
    for link in np.flatnonzero(~state.is_open[0] & (inside[network.start] | inside[network.end])).tolist():
        kind, ends = network.link_kind[link], (int(network.start[link]), int(network.end[link]))
        for tank in (end for end in ends if is_empty(verdict, state, end)):
            yield f"Tank {network.node_ids[tank]} is empty{moment}: {MORE_STORAGE}"
        if kind == LinkKind.PUMP and inside[ends[1]]:
            yield f"{link_name(network, link)} is off{moment}, by its controls or for want of lift."
        if kind == LinkKind.PSV and inside[ends[1]] and not np.isnan(state.setting[0, link]):
            yield f"{link_name(network, link)} is shut{moment}: a lower setting may let it feed this zone."


def supply_path(network: Network, state: Solution, node: int) -> tuple[list[int], str]:
    """Return the links that bring a node most of its water, going upstream, and the nearest thing that sets its head.

    The path ends at a source, or at a valve that holds the pressure, as nothing upstream of that can help.
    """
    flow_m3s = state.flow_m3s[0]
    upstream = np.where(flow_m3s > 0, network.start, network.end)
    downstream = network.start + network.end - upstream
    by_size = np.argsort(np.abs(flow_m3s), kind="stable")
    feeder = {int(downstream[link]): int(link) for link in by_size if abs(flow_m3s[link]) > TRICKLE_M3S}
    path, givers = list[int](), []
    if node not in feeder:  # still water has the head of the main that it hangs on
        is_still = state.is_open[0] & network.is_pipe & (np.abs(flow_m3s) <= TRICKLE_M3S)
        part = parts(network, is_still)
        hung_on = (at for at in np.flatnonzero(part == part[node]).tolist() if at in feeder or network.is_source[at])
        node = next(hung_on, node)
    while not network.is_source[node] and node in feeder:
        link = feeder.pop(node)
        kind, pressure_m = network.link_kind[link], state.head_m[0, node] - network.elevation_m[node]
        if kind == LinkKind.PRV and abs(pressure_m - state.setting[0, link]) < AT_SETTING_M:
            givers.append(f"the setting of valve {network.link_ids[link]} (PRV)")
            break
        if kind == LinkKind.PUMP:
            givers.append(f"pump {network.link_ids[link]}")
        path.append(link)
        node = int(upstream[link])
    givers.append(f"source {network.node_ids[node]}" if network.is_source[node] else "its source")
    return path, givers[0]


def _choke(verdict: Verdict, link: int, loses: str) -> str:
    network, options = verdict.problem.network, verdict.problem.options
    name, units = network.link_ids[link], network.units
    if not network.is_pipe[link]:
        remedy = "a larger pump" if network.link_kind[link] == LinkKind.PUMP else "another setting"
        return f"{link_name(network, link)} {loses}: {remedy} would help."
    size = f"{figure(options.diameter_m[link, verdict.design.choice[link]] / units.diameter_m)} {units.diameter}"
    if np.isin(options.action[link], (Action.REPLACE, Action.DUPLICATE)).any():
        return f"Pipe {name} {loses} even at {size}: a larger size would help."
    return f"Pipe {name}, which is kept at {size}, chokes the flow. It {loses}: let it be replaced or duplicated."
