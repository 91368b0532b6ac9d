"""Finds what else an edited file has changed: options, nodes, equipment and controls."""

from dataclasses import astuple, replace

import numpy as np

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.epanet.diff.pair import Pair, differs, same
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.parse.content import Content, Rule
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.epanet.write.layout import Layout
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.network import NodeKind, Scenario
from wdn_epanet.model.problem import Action
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M

_VOLUME_CURVE = 7


def compare_options(pair: Pair) -> None:
    old, new = _options(pair.old), _options(pair.new)
    for name in old:
        if not same(old[name], new[name]):
            pair.refuse(f"The model's {name} changed, which the study does not allow.")


def compare_nodes(pair: Pair) -> Floats:
    """Return how far each sized tank was raised."""
    old = pair.old.network
    new = pair.new.network
    tanks = pair.problem.tanks
    moved_m = new.elevation_m[pair.nodes] - old.elevation_m
    most_m = np.zeros(old.node_count)
    most_m[[tank.node for tank in tanks]] = [tank.max_raise_m for tank in tanks]
    raised_m = np.clip(moved_m, 0, most_m)
    _refuse_nodes(pair, np.abs(moved_m - raised_m) > HEAD_TOLERANCE_M, "elevation")
    emitter_unit = old.units.flow_m3s / old.units.pressure_m**old.emitter_exponent
    _refuse_nodes(pair, differs(old.emitter, new.emitter[pair.nodes], emitter_unit), "emitter")
    _compare_patterned(pair, moved_m)
    _compare_tanks(pair)
    return raised_m[[tank.node for tank in tanks]]


def compare_links(pair: Pair, layout: Layout) -> None:
    old = pair.old.network
    problem = pair.problem
    sized = {pump.link for pump in problem.pumps}
    is_candidate = (problem.options.action == Action.OMIT).any(axis=1)
    decided = decisions_of(problem).operated_links
    leaks = Index(pair.old.text), Index(pair.new.text)
    for link, name in enumerate(old.link_ids):
        segments = layout.segments(link)
        if not segments or link in sized:
            continue
        if not old.is_pipe[link]:
            may_be_new = (problem.options.action[link] == Action.REPLACE).any()
            is_decided = link in decided
            contents = pair.old_content, pair.new_content
            if not same(*(_equipment(each, name, curve=not may_be_new, state=not is_decided) for each in contents)):
                pair.changed("Link", name, "size, curve, setting or status")
            continue
        was = pair.old_content.links[name]
        parts = [pair.new_content.links[piece.id] for piece in segments]
        valves = {piece.is_reversed for piece, part in zip(segments, parts, strict=True) if part.is_check_valve}
        is_open = all(part.state.is_open for part in parts)
        has_same_valve = valves == ({False} if was.is_check_valve else set())
        if not (has_same_valve and (is_open == was.state.is_open or is_candidate[link])):
            pair.changed("Pipe", name, "status")
        if not all(same(_leak(leaks[0], name), _leak(leaks[1], piece.id)) for piece in segments):
            pair.changed("Pipe", name, "leakage")


def compare_operation(pair: Pair, layout: Layout) -> None:
    """Compare controls and rules, but for what they do to twins, omitted links, and pumps whose operation is free."""
    old = pair.old.network
    links = {name for name, pieces in zip(old.link_ids, layout.pieces, strict=True) if pieces}
    operation = pair.problem.operation
    links -= {old.link_ids[link] for link in operation.scheduled}
    if not pair.problem.period:
        links -= {old.link_ids[pump.link] for pump in pair.problem.pumps}
        links -= {old.link_ids[link] for drive in pair.problem.drives for link in drive.links}
    by_levels = {old.link_ids[link] for trigger in operation.triggers for link in trigger.pumps}
    # The patcher moves these thresholds, so that they keep their meaning.
    moved = {("LINK", name, "FLOW") for link, name in enumerate(old.link_ids) if layout.twin(link)}
    moved |= {("NODE", old.node_ids[tank.node], "HEAD") for tank in pair.problem.tanks}
    contents = pair.old_content, pair.new_content
    controls = [_controls(content, links, by_levels) for content in contents]
    for name in sorted({*controls[0], *controls[1]}):
        if not same(controls[0].get(name), controls[1].get(name)):
            pair.changed("Link", name, "controls")
    rules = [{rule.name: _rule(rule, links, moved, by_levels) for rule in content.rules} for content in contents]
    for name in sorted({*rules[0], *rules[1]}):
        if not same(rules[0].get(name), rules[1].get(name)):
            pair.refuse(f"Rule {name} was added, changed or removed, which the study does not allow.", name)


def _options(model: Model) -> dict[str, object]:
    network = model.network
    times = model.times
    return {
        "units or specific gravity": astuple(network.units),
        "head loss formula": network.law,
        "viscosity": network.viscosity_m2s * 1e6,
        "emitter exponent or backflow": (network.emitter_exponent, network.emitter_backflow),
        "demand multiplier": model.demand_multiplier,
        "duration": times.duration_s,
        "time step": (times.hydraulic_step_s, times.pattern_step_s, times.rule_step_s) if times.duration_s else (),
        "pattern start or clock time": (times.pattern_start_s, times.start_clock_s),
    }


def _refuse_nodes(pair: Pair, is_changed: Bools, what: str) -> None:
    for node in np.flatnonzero(is_changed):
        pair.changed("Node", pair.old.network.node_ids[node], what)


def _compare_patterned(pair: Pair, moved_m: Floats) -> None:
    """Compare demands and reservoirs' heads at every pattern step that the study sees."""
    old = pair.old.network
    times = pair.old.times
    moments = {*range(0, times.duration_s + 1, times.pattern_step_s), *(x.scenario.time_s for x in pair.problem.loads)}
    # A pattern's rounding is multiplied by the base value.
    demand_unit = np.abs(old.base_demand_m3s) + old.units.flow_m3s / 100
    demand, head = np.zeros((2, old.node_count), dtype=bool)
    for time_s in moments:
        was, now = (model.conditions(Scenario(time_s)) for model in (pair.old, pair.new))
        demand |= differs(was.demand_m3s, now.demand_m3s[pair.nodes] * _multipliers(pair), demand_unit)
        head |= differs(was.source_head_m + moved_m, now.source_head_m[pair.nodes], old.units.length_m)
    head[list(old.tanks)] = False
    _refuse_nodes(pair, demand, "demand")
    _refuse_nodes(pair, head, "head")


def _multipliers(pair: Pair) -> float:
    """Undo a change of the demand multiplier, which is reported once and not at every node."""
    return pair.old.demand_multiplier / pair.new.demand_multiplier


def _compare_tanks(pair: Pair) -> None:
    old, new = pair.old.network, pair.new.network
    resized = {tank.node for tank in pair.problem.tanks if tank.sizes_volume or tank.sizes}
    indices = Index(pair.old.text), Index(pair.new.text)
    for node, was in old.tanks.items():
        name = old.node_ids[node]
        now = new.tanks[pair.nodes[node]]
        curves = _volume_curve(pair.old_content, indices[0], name), _volume_curve(pair.new_content, indices[1], name)
        if node in resized:
            was = replace(was, diameter_m=now.diameter_m, has_volume_curve=False)
            curves = ([], curves[1])
        was = replace(was, curve_area_m2=now.curve_area_m2)  # rounding sways it, and the curves themselves are compared
        if not same((astuple(was), curves[0]), (astuple(now), curves[1])):
            pair.changed("Tank", name, "levels or shape")


def _volume_curve(content: Content, index: Index, name: str) -> list[tuple[float, float]]:
    names = [token for row in index.named("TANKS", name) for token in row.tokens[_VOLUME_CURVE : _VOLUME_CURVE + 1]]
    return content.curves[names[0]].points if names and names[0] in content.curves else []


def _equipment(content: Content, name: str, *, curve: bool, state: bool) -> tuple[object, ...]:
    link = content.links[name]
    return (
        link.minor_loss,
        curve and [column for column in link.columns if not isinstance(column, str)],
        curve and (content.curves[link.curve].points if link.curve else None),
        state and (link.state if link.state.is_open else False),
        state and (content.patterns[link.pattern] if link.pattern else None),
    )


def _leak(index: Index, name: str) -> list[float]:
    rows = index.named("LEAKAGE", name)
    return [float(token) for token in rows[-1].tokens[1:3]] if rows else [0.0, 0.0]


def _controls(content: Content, links: set[str], by_levels: set[str]) -> dict[str, list[object]]:
    by_link: dict[str, list[object]] = {}
    for control in content.controls:
        if control.link in links:
            value = control.value if control.node else control.value / 36000  # saving can move a time by a second
            is_trigger = (
                control.link in by_levels and control.node and content.nodes[control.node].kind == NodeKind.TANK
            )
            value = 0.0 if is_trigger else value
            by_link.setdefault(control.link, []).append(control._replace(value=value))
    return by_link


def _rule(
    rule: Rule, links: set[str], moved: set[tuple[str, str, str]], by_levels: set[str]
) -> tuple[object, ...] | None:
    """A rule that acts on none of the `links` is as good as none."""
    actions = [[action for action in rule.actions[holds] if action.link in links] for holds in (True, False)]
    free = "LEVEL" if by_levels.issuperset(action.link for part in actions for action in part) else None
    premises = [
        (row[1:-1], premise.is_or, None if tuple(row[1:4]) in moved or premise.variable == free else premise.value)
        for row, premise in zip(rule.rows, rule.premises, strict=False)
    ]
    return (premises, actions, rule.priority) if any(actions) else None
