"""Each load in words, with its demands, levels and limits."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from wdn_epanet.constraints.constraint import Constraint
from wdn_epanet.constraints.pressure import MinPressure
from wdn_epanet.constraints.rating import Rating
from wdn_epanet.constraints.registry import STUDY_LIMITS
from wdn_epanet.constraints.resilience import MinResilience
from wdn_epanet.constraints.taper import Taper
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.network import Network, Scenario
from wdn_epanet.model.problem import LimitValues, Load, LoadKind, Problem
from wdn_epanet.model.wording import clock_time, counted, discharge, figure, height, listed, measured
from wdn_epanet.results.record import Record, Workings

_MOST_APART = 6  # fires or outages of one block; more share a row, as they differ only in their place
_MOST_VALUES = 6  # of one limit; more are given as a range


def loads_of(record: Record) -> pd.DataFrame:
    """It is empty for a result that an earlier release saved."""
    return loads_table(record._workings) if record._workings else record._tables.get("loads", pd.DataFrame())


def loads_table(workings: Workings) -> pd.DataFrame:
    if workings.stages:
        own = (
            (each.stage.name, Workings(each.formulation, workings.outcome, each.verdict)) for each in workings.stages
        )
        table = pd.concat([loads_table(each).assign(stage=name) for name, each in own], ignore_index=True)
        return table[["stage", *table.columns[:-1]]]
    problem = workings.problem
    rows = [_own_run(workings)] if problem.own_limits else []
    named = [(number, load) for number, load in enumerate(problem.loads) if load.is_named]
    for _, alike in groupby(named, key=lambda pair: pair[1].block or pair[1].name):
        (number, first), *others = block = list(alike)
        if len(block) > _MOST_APART:
            name = (
                f"{counted(len(block), first.kind.value)}: {listed([first.name, *(it.name for _, it in others)], 40)}"
            )
            rows.append((name, *_described(workings, number, is_one_of_many=True)))
        else:
            rows += [(load.name, *_described(workings, number, is_one_of_many=False)) for number, load in block]
    return pd.DataFrame(rows, columns=["load", "demands", "tanks_and_links", "limits"])


def _own_run(workings: Workings) -> tuple[str, str, str, str]:
    problem = workings.problem
    model = workings.model
    network = problem.network
    peak = model.conditions(Scenario(problem.peak_time_s))
    demands = f"The model's own{_times(model.demand_multiplier)}: {_total(network, peak.demand_m3s)}"
    levels = {node: tank.initial_level_m for node, tank in network.tanks.items()}
    state = "; ".join([*_levels(network, levels), *_tank_terms(problem)])
    least = [
        f"tank {network.node_ids[it.node]} keeps {height(it.min_level_m, network.units)}"
        for it in problem.tanks
        if it.min_level_m
    ]
    limits = "; ".join([_limits(problem, problem.own_limits), *least])
    if not network.duration_s:
        return "The model as it is", demands, state, limits
    name = f"The model's own {figure(network.duration_s / 3600)} hours"
    return name, f"{demands} at the peak, hour {clock_time(problem.peak_time_s)}", state, limits


def _tank_terms(problem: Problem) -> Iterator[str]:
    network = problem.network
    period = problem.period
    if not (period and network.tanks):
        return
    for node, fall_m in period.most_fall_m.items():
        ending = "at any level" if np.isinf(fall_m) else f"at most {height(fall_m, network.units)} lower"
        yield f"{network.node_ids[node]} ends {ending}"
    if period.tanks_recover and len(period.most_fall_m) < len(network.tanks):
        yield f"each {'other ' * bool(period.most_fall_m)}ends no lower"
    yield from (f"{network.node_ids[node]} may run empty" for node, may in period.may_empty.items() if may)


def _described(workings: Workings, number: int, *, is_one_of_many: bool) -> tuple[str, str, str]:
    problem = workings.problem
    load = workings.problem.loads[number]
    network = problem.network
    scenario = load.scenario
    levels_m = {node: scenario.levels_m.get(node, tank.initial_level_m) for node, tank in network.tanks.items()}
    if load.follows_period and workings.verdict:
        levels_m = dict(zip(network.tanks, workings.verdict.loads[number].level_m[0].tolist(), strict=True))
    closed = [network.link_ids[link] for link in sorted(scenario.closed)]
    is_each = is_one_of_many and load.kind is LoadKind.OUTAGE
    state = [
        *_levels(network, levels_m),
        *["each link closed in turn" if is_each else f"{listed(closed)} closed"] * bool(closed),
    ]
    for node, supply_m3s in load.supply_m3s.items():
        state.append(f"{network.node_ids[node]} supplies {discharge(sum(supply_m3s) / 2, network.units)}")
    demands = "; ".join(_demands(workings, load, is_one_of_many))
    return demands, "; ".join(state), _limits(problem, load.limits, load.hydrant if is_one_of_many else None)


def _demands(workings: Workings, load: Load, is_one_of_many: bool) -> Iterator[str]:
    network = workings.problem.network
    scenario = load.scenario
    if load.kind is LoadKind.STATIC:
        yield "None, with pumps and valves as the controls set them at full tanks"
        return
    when = f" at hour {clock_time(scenario.time_s)}" * bool(network.duration_s or scenario.time_s)
    yield f"The model's own{when}{_times(workings.model.demand_multiplier * scenario.multiplier)}"
    stated = [
        f"{network.node_ids[at]} draws {discharge(flow, network.units)}" for at, flow in scenario.demands_m3s.items()
    ]
    for node, flow_m3s in scenario.extra_demands_m3s.items():
        where = "the hydrant" if node == load.hydrant and is_one_of_many else network.node_ids[node]
        stated.append(
            f"{'a fire flow of ' * (node == load.hydrant)}{discharge(flow_m3s, network.units)} more at {where}"
        )
    yield from [listed(stated, 12)] * bool(stated)
    yield _total(network, load.conditions.demand_m3s)
    if seconds := load.duration_s or load.seconds_a_day:
        yield f"for {figure(seconds / 3600)} h{' a day' * (not load.duration_s)}"


def _times(factor: float) -> str:
    return f", times {factor:g}" * (factor != 1)


def _total(network: Network, demand_m3s: Floats) -> str:
    return f"{discharge(np.maximum(demand_m3s, 0).sum(), network.units)} in all"


def _levels(network: Network, levels_m: dict[int, float]) -> list[str]:
    levels = [f"{network.node_ids[node]} at {height(level_m, network.units)}" for node, level_m in levels_m.items()]
    return [listed(levels, 12)] * bool(levels)


def _limits(problem: Problem, limits: LimitValues, hydrant: int | None = None) -> str:
    stated = (_limit(problem, each, limits[name], hydrant) for name, each in STUDY_LIMITS.items() if name in limits)
    return "; ".join(filter(None, stated))


def _limit(problem: Problem, constraint: Constraint, allowed: Floats, hydrant: int | None) -> str:
    """Return a limit's usual value, and then each other value with the elements that have it."""
    network = problem.network
    if isinstance(constraint, Rating | Taper):
        return (
            "each new pipe within its rating" if isinstance(constraint, Rating) else "no new pipe wider than its feed"
        )
    if isinstance(constraint, MinResilience):
        return f"{'network' if problem.counts_evenness else 'Todini'} resilience at least {allowed[0]:g}"
    is_customer = network.is_customer | (np.arange(network.node_count) == hydrant)
    groups = {"": network.is_pipe if constraint.on_links else ~network.is_source}
    if isinstance(constraint, MinPressure):
        groups = {"": is_customer, " at junctions without demand": groups[""] & ~is_customer}
    parts = [part for where, among in groups.items() for part in _values(network, constraint, allowed, among, where)]
    return f"{constraint.label} {', '.join(parts)}" if parts else ""


def _values(network: Network, constraint: Constraint, allowed: Floats, among: Bools, where: str) -> Iterator[str]:
    values, counts = np.unique(allowed[among], return_counts=True)
    finite = [measured(each, constraint.kind, network.units) for each in values[np.isfinite(values)]]
    if len(values) > _MOST_VALUES:
        yield f"as each {'pipe' if constraint.on_links else 'junction'} has it, from {finite[0]} to {finite[-1]}{where}"
        return
    for place, value in enumerate(values[np.argsort(-counts, kind="stable")]):
        names = [constraint.ids(network)[at] for at in np.flatnonzero(among & (allowed == value))]
        if np.isfinite(value):
            only = f" {constraint.place}{'s' * (len(names) > 1)} {listed(names)}"
            yield measured(value, constraint.kind, network.units) + (only if place else where)
