"""Why there is no design, in an engineer's terms: what fails even with the widest pipes, and what would help."""

from collections.abc import Iterator, Sequence

import numpy as np

from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.network import LinkKind, Network
from wdn_epanet.model.problem import Action
from wdn_epanet.model.simulation import History
from wdn_epanet.model.violation import Breach, Violation
from wdn_epanet.report.extremes import clock_time, load_label
from wdn_epanet.report.wording import counted, during, figure, listed
from wdn_epanet.trial import Trial

MOST_NAMED = 40
MOST_SENTENCES = 5
MOST_CHOKES = 3
_FLOWING_M3S = 1e-7
# What wider pipes and higher heads help with. The strongest design may break the other limits where a weaker would not.
_TOO_WEAK = (Breach.CUT_OFF, Breach.MIN_PRESSURE, Breach.MAX_VELOCITY, Breach.MAX_GRADIENT, Breach.TANK_EMPTY)
_REMEDIES = {
    Breach.CUT_OFF: "A second route to them would help: add a candidate pipe, with the actions replace and omit.",
    Breach.MAX_VELOCITY: "A larger size or a duplicate for these pipes would help, or a higher max_velocity.",
    Breach.MAX_GRADIENT: "A larger size or a duplicate for these pipes would help, or a higher max_gradient.",
    Breach.MAX_PRESSURE: "Narrower pipes lower a pressure only while water flows, and starve the nodes beyond. "
    "A pressure-reducing valve or a lower source would help, or a higher max_pressure.",
    Breach.MIN_FLOW: "A pipe on a branch carries only the demand beyond it. A lower min_flow would help, or keeping "
    "or omitting these pipes.",
    Breach.SUPPLY: "The sizes, lifts and heights must also deliver each fixed supply. Freeing a supply would help, "
    "or a higher max_head or max_raise.",
    Breach.TANK_EMPTY: "More pumping or a larger tank would help.",
    Breach.TANK_RECOVERY: "More pumping would help, or tanks_recover = false.",
    Breach.UNBALANCED: "Run the model in EPANET, and look at the valves and controls that its status report names.",
}


def diagnose(strongest: Trial, *, proven: bool) -> tuple[str, ...]:
    """Explain the breaches of the design that has the widest pipes and the highest pumps and tanks."""
    problem, by_kind = strongest.verifier.problem, dict[Breach, list[Violation]]()
    for violation in strongest.verdict.violations:
        by_kind.setdefault(violation.kind, []).append(violation)
    telling = [kind for kind in _TOO_WEAK if kind in by_kind]
    tried = "the widest pipes that the study allows"
    if equipment := ["pumps"] * bool(problem.pumps) + ["tanks"] * bool(problem.tanks):
        tried += f", and its {listed(equipment)} at their highest"
    sentences: list[str] = []
    for kind in telling or by_kind:
        lead = f"With {tried}," if not sentences else "With the same pipes,"
        sentences += _explained(strongest, by_kind[kind], lead)
    if not proven:
        sentences.append(
            "Narrower pipes can sometimes do what wider ones cannot, so a longer time limit may yet find a design."
        )
    return tuple(sentences)


def few(violations: Sequence[Violation], most: int) -> list[str]:
    """Return the sentences of the worst breaches, and a count of the rest."""
    ranked = sorted(violations, key=lambda each: -np.nan_to_num(abs(each.value - each.limit)))
    rest = list(dict.fromkeys(each.element for each in ranked[most:] if each.element))
    sentences = [f"{each.sentence.rstrip('.')}." for each in ranked[:most]]
    more = f"There are {counted(len(ranked) - most, 'more such fault')}" + f", at {listed(rest, MOST_NAMED)}" * bool(
        rest
    )
    return sentences + [f"{more}."] * (len(ranked) > most)


def _explained(trial: Trial, violations: list[Violation], lead: str) -> Iterator[str]:
    kind = violations[0].kind
    if kind is Breach.MIN_PRESSURE:
        yield from _short_of_pressure(trial, violations, lead)
        return
    yield f"{lead} EPANET finds {counted(len(violations), 'fault')} of this kind:"
    yield from few(violations, MOST_SENTENCES)
    if kind in _REMEDIES:
        yield _REMEDIES[kind]


def _short_of_pressure(trial: Trial, violations: list[Violation], lead: str) -> Iterator[str]:
    units = trial.verifier.problem.network.units
    worst_at: dict[str, Violation] = {}
    for violation in sorted(violations, key=lambda each: each.value - each.limit):
        worst_at.setdefault(violation.element, violation)

    def short(violation: Violation) -> str:
        return f"{figure((violation.limit - violation.value) / units.pressure_m)} {units.pressure}"

    worst = next(iter(worst_at.values()))
    names = [f"{name} (short by {short(each)}{_when(trial, each)})" for name, each in worst_at.items()]
    names[MOST_SENTENCES:] = list(worst_at)[MOST_SENTENCES:]
    yield f"{lead} {counted(len(names), 'node')} cannot be served: {listed(names, MOST_NAMED)}."
    loads = list(
        dict.fromkeys(_when(trial, each).removeprefix(" in load ") for each in violations if _is_named(trial, each))
    )
    if len(loads) > 1:
        yield f"They fail in {len(loads):,} loads: {listed(loads, MOST_NAMED)}."
    yield from _help_for(trial, worst)


def _is_named(trial: Trial, violation: Violation) -> bool:
    return violation.load is not None and trial.verifier.problem.loads[violation.load].is_named


def _when(trial: Trial, violation: Violation) -> str:
    problem = trial.verifier.problem
    if violation.load is not None:
        return during(load_label(problem, problem.loads[violation.load]))
    return during(clock_time(violation.time_s or 0) if problem.network.duration_s else "")


def _state(trial: Trial, violation: Violation) -> History:
    verdict = trial.verdict
    if violation.load is not None:
        return verdict.loads[violation.load]
    return verdict.period.at(violation.time_s or 0) if verdict.period else verdict.loads[0]


def _help_for(trial: Trial, worst: Violation) -> Iterator[str]:
    """Follow the water back from the worst node, and name what takes its head."""
    network, state = trial.verifier.problem.network, _state(trial, worst)
    units, head_m, flow_m3s, short_m = network.units, state.head_m[0], state.flow_m3s[0], worst.limit - worst.value

    def height(metres: float) -> str:
        return f"{figure(metres / units.length_m)} {units.length}"

    node = network.node_index[worst.element]
    path, origin = _supply_path(network, flow_m3s, node)
    loss_m = (head_m[network.start[path]] - head_m[network.end[path]]) * np.sign(flow_m3s[path])
    recoverable_m = loss_m[loss_m > 0].sum()
    pumps = [network.link_ids[link] for link in path if network.link_kind[link] == LinkKind.PUMP]
    higher = f"{height(short_m)} more head from " + (
        f"pump {pumps[0]}"
        if pumps
        else f"source {network.node_ids[origin]}"
        if network.is_source[origin]
        else "its source"
    )
    if recoverable_m < short_m:
        yield (
            f"Node {worst.element} needs a head of {height(head_m[node] + short_m)}, and its supply gives only "
            f"{height(head_m[node] + recoverable_m)} with no loss on the way, so no pipe size can serve it."
        )
    else:
        for place in np.argsort(-loss_m, kind="stable")[:MOST_CHOKES]:
            if loss_m[place] > recoverable_m / 10:
                yield _choke(trial, path[place], f"loses {height(loss_m[place])} on the way to node {worst.element}")
    yield f"About {higher} would help, or a lower min_pressure at node {worst.element}."


def _supply_path(network: Network, flow_m3s: Floats, node: int) -> tuple[list[int], int]:
    """Return the links that bring a node most of its water, going upstream, and the node where they begin."""
    upstream, downstream = (
        np.where(flow_m3s > 0, *ends) for ends in ((network.start, network.end), (network.end, network.start))
    )
    by_size = np.argsort(np.abs(flow_m3s), kind="stable")
    feeder = {int(downstream[link]): int(link) for link in by_size if abs(flow_m3s[link]) > _FLOWING_M3S}
    path = []
    while not network.is_source[node] and node in feeder:
        path.append(feeder.pop(node))
        node = int(upstream[path[-1]])
    return path, node


def _choke(trial: Trial, link: int, loses: str) -> str:
    network, options = trial.verifier.problem.network, trial.verifier.problem.options
    name, units = network.link_ids[link], network.units
    if not network.is_pipe[link]:
        return f"Valve {name} ({LinkKind(network.link_kind[link]).name}) {loses}: another setting would help."
    option = trial.design.choice[link]
    size = f"{figure(options.diameter_m[link, option] / units.diameter_m)} {units.diameter}"
    if np.isin(options.action[link], (Action.REPLACE, Action.DUPLICATE)).any():
        return f"Pipe {name} {loses} even at {size}: a larger size would help."
    return f"Pipe {name}, which is kept at {size}, chokes the flow. It {loses}: let it be replaced or duplicated."
