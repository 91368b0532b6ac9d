"""Which nodes lack pressure, and what takes the head on the way to the worst of them."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.problem import Action
from wdn_epanet.model.simulation import History
from wdn_epanet.model.violation import Violation
from wdn_epanet.report.extremes import clock_time, load_label
from wdn_epanet.report.wording import counted, during, figure, height, listed
from wdn_epanet.trial import Trial

MOST_NAMED = 40
MOST_IN_FULL = 5
MOST_CHOKES = 3
_FLOWING_M3S = 1e-7
_AT_SETTING_M = 0.01


def short_of_pressure(trial: Trial, violations: list[Violation], lead: str) -> Iterator[str]:
    problem = trial.verifier.problem
    units, worst_at = problem.network.units, dict[str, Violation]()
    for violation in sorted(violations, key=lambda each: each.value - each.limit):
        worst_at.setdefault(violation.element, violation)
    ranked = list(worst_at.values())
    names = [
        f"{each.element} (short by {figure((each.limit - each.value) / units.pressure_m)} {units.pressure}"
        f"{during(_label(trial, each))})"
        for each in ranked[:MOST_IN_FULL]
    ]
    names += [each.element for each in ranked[MOST_IN_FULL:]]
    yield f"{lead}, {counted(len(names), 'node')} cannot be served: {listed(names, MOST_NAMED)}."
    failing = [problem.loads[load] for load in sorted({each.load for each in violations if each.load is not None})]
    if len(named := [load.name for load in failing if load.is_named]) > 1:
        yield f"Pressure is short in {len(named):,} loads: {listed(named, MOST_NAMED)}."
    yield from _help_for(trial, ranked[0])


def _label(trial: Trial, violation: Violation) -> str:
    problem = trial.verifier.problem
    if violation.load is not None:
        return load_label(problem, problem.loads[violation.load])
    return clock_time(violation.time_s or 0) if problem.network.duration_s else ""


def _state(trial: Trial, violation: Violation) -> History:
    verdict = trial.verdict
    if violation.load is not None:
        return verdict.loads[violation.load]
    return verdict.period.at(violation.time_s or 0) if verdict.period else verdict.loads[0]


def _help_for(trial: Trial, worst: Violation) -> Iterator[str]:
    network, state = trial.verifier.problem.network, _state(trial, worst)
    units, head_m, short_m = network.units, state.head_m[0], worst.limit - worst.value
    node = network.node_index[worst.element]
    path, giver = _supply_path(network, state, node)
    loss_m = (head_m[network.start[path]] - head_m[network.end[path]]) * np.sign(state.flow_m3s[0, path])
    lost_m = loss_m[loss_m > 0].sum()
    if lost_m < short_m:
        yield (
            f"Node {worst.element} needs a head of {height(head_m[node] + short_m, units)}, and its supply gives only "
            f"{height(head_m[node] + lost_m, units)} with no loss on the way, so no pipe size can serve it."
        )
    else:
        for place in np.argsort(-loss_m, kind="stable")[:MOST_CHOKES]:
            if loss_m[place] > lost_m / 10:
                loses = f"loses {height(loss_m[place], units)} on the way to node {worst.element}"
                yield _choke(trial, path[place], loses)
    yield f"About {height(short_m, units)} more head from {giver} would help, or a lower min_pressure at that node."


def _supply_path(network: Network, state: History, node: int) -> tuple[list[int], str]:
    """Return the links that bring a node most of its water, going upstream, and the nearest thing that sets its head.

    The path ends at a source, or at a valve that holds the pressure, as nothing upstream of that can help.
    """
    flow_m3s = state.flow_m3s[0]
    upstream = np.where(flow_m3s > 0, network.start, network.end)
    downstream = network.start + network.end - upstream
    by_size = np.argsort(np.abs(flow_m3s), kind="stable")
    feeder = {int(downstream[link]): int(link) for link in by_size if abs(flow_m3s[link]) > _FLOWING_M3S}
    path, givers = list[int](), []
    while not network.is_source[node] and node in feeder:
        link = feeder.pop(node)
        kind, pressure_m = network.link_kind[link], state.head_m[0, node] - network.elevation_m[node]
        if kind == LinkKind.PRV and abs(pressure_m - state.setting[0, link]) < _AT_SETTING_M:
            givers.append(f"the setting of valve {network.link_ids[link]} (PRV)")
            break
        if kind == LinkKind.PUMP:
            givers.append(f"pump {network.link_ids[link]}")
        path.append(link)
        node = int(upstream[link])
    givers.append(f"source {network.node_ids[node]}" if network.is_source[node] else "its source")
    return path, givers[0]


def _choke(trial: Trial, link: int, loses: str) -> str:
    network, options = trial.verifier.problem.network, trial.verifier.problem.options
    name, units = network.link_ids[link], network.units
    if not network.is_pipe[link]:
        return f"Valve {name} ({LinkKind(network.link_kind[link]).name}) {loses}: another setting would help."
    size = f"{figure(options.diameter_m[link, trial.design.choice[link]] / units.diameter_m)} {units.diameter}"
    if np.isin(options.action[link], (Action.REPLACE, Action.DUPLICATE)).any():
        return f"Pipe {name} {loses} even at {size}: a larger size would help."
    return f"Pipe {name}, which is kept at {size}, chokes the flow. It {loses}: let it be replaced or duplicated."
