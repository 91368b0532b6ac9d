"""Warnings about tanks."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.constraints.tanks import TankLimit, empty_steps
from wdn_epanet.model.connection import parts
from wdn_epanet.model.design import outflow_m3s
from wdn_epanet.model.problem import LoadKind, Problem
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, STILL_M3S
from wdn_epanet.model.wording import clock_time, discharge, during, figure, height, listed, named
from wdn_epanet.results.equipment import daily_m3
from wdn_epanet.results.further_runs import FurtherRuns
from wdn_epanet.results.warnings.caution import Caution

NOTABLE_DEPTH = 0.1  # of a tank's depth
_REFILLED = 0.99  # of the draw; a fixed supply is itself met only to half a percent
_CHOKED = 0.5  # of the feed that the model has, and of the draw: a tank fills for more hours than it is drawn on


def tank_empty(runs: FurtherRuns) -> Iterator[Caution]:
    """A tank that only begins empty is not counted."""
    if not (runs.network.tanks and runs.network.duration_s):
        return
    run = runs.own_run
    ids = [runs.network.node_ids[node] for node in runs.network.tanks]
    is_empty = empty_steps(run) & TankLimit().applies(run)
    is_empty &= ~np.logical_and.accumulate(is_empty) | is_empty.all(axis=0)
    if len(tanks := np.flatnonzero(is_empty.any(axis=0))):
        first_s = run.time_s[is_empty.any(axis=1).argmax()]
        names = [ids[tank] for tank in tanks]
        message = (
            f"The design's own run empties {named('tank', names)}, first "
            f"at hour {clock_time(first_s - first_s % 60)}, which leaves no reserve. Give [[tanks]] a min_level"
            f"{'' if runs.problem.own_limits else ', with whole_period = true'}."
        )
        yield Caution("tank-empty", message, names)


def tank_low(runs: FurtherRuns) -> Iterator[Caution]:
    """A tank that only begins low is not counted, nor one that `tank_empty` names."""
    network = runs.network
    run = runs.verdict.period
    if run is None or not network.tanks:
        return
    _, floor_m, top_m = network.tank_levels_m
    held_m = run.level_m - floor_m
    is_low = held_m < NOTABLE_DEPTH * (top_m - floor_m) - HEAD_TOLERANCE_M
    is_first_filling = np.logical_and.accumulate(is_low & (held_m >= held_m[0] - HEAD_TOLERANCE_M))
    is_low &= (~is_first_filling | is_low.all(axis=0)) & TankLimit().applies(run)
    is_low &= np.isin(list(network.tanks), list(_with_free_levels(runs.problem)))
    ids = [network.node_ids[node] for node in network.tanks]
    emptied = {name for caution in tank_empty(runs) for name in caution.elements}
    if tanks := [tank for tank in np.flatnonzero(is_low.any(axis=0)) if ids[tank] not in emptied]:
        names = [ids[tank] for tank in tanks]
        first = tanks[0]
        step = int(np.where(is_low[:, first], held_m[:, first], np.inf).argmin())
        least, depth = (height(each, network.units) for each in (held_m[step, first], (top_m - floor_m)[first]))
        message = (
            f"The design draws {named('tank', names)} down to under a tenth of the depth: {names[0]} holds {least} of "
            f"its {depth}{during(run.label(step))}, which leaves little reserve. Give [[tanks]] a min_level."
        )
        yield Caution("tank-low", message, names)


def _with_free_levels(problem: Problem) -> set[int]:
    """Return the nodes without a `min_level` that are sized, or in a zone beside a pump of decided operation."""
    network = problem.network
    operation = problem.operation
    pumps = [*operation.scheduled, *(link for trigger in operation.triggers for link in trigger.pumps)]
    zone = parts(network, ~np.isin(np.arange(network.link_count), network.pumps))
    nodes = set(np.flatnonzero(np.isin(zone, zone[np.r_[network.start[pumps], network.end[pumps]]])).tolist())
    nodes |= {trigger.tank for trigger in operation.triggers}
    nodes |= {tank.node for tank in problem.tanks if tank.sizes or tank.max_raise_m or tank.site}
    return nodes - {tank.node for tank in problem.tanks if tank.min_level_m}


def tank_not_refilled(runs: FurtherRuns) -> Iterator[Caution]:
    """Each tank is named once, by the surest evidence that there is."""
    told: set[str] = set()
    for caution in (*_lower_at_the_end(runs), *_drained_by_the_day(runs), *_choked(runs)):
        if not told.issuperset(caution.elements):
            told.update(caution.elements)
            yield caution


def _lower_at_the_end(runs: FurtherRuns) -> Iterator[Caution]:
    network = runs.network
    if not (network.tanks and network.duration_s and runs.own_run.complete):
        return
    levels = zip(network.tanks.items(), runs.own_run.level_m[0], runs.own_run.level_m[-1], strict=True)
    falls = {
        network.node_ids[node]: f"from {height(first_m, network.units)} to {height(last_m, network.units)}"
        for (node, tank), first_m, last_m in levels
        if first_m - last_m > NOTABLE_DEPTH * tank.depth_m
    }
    if falls:
        message = (
            f"The period ends with less water than it began with, in tank{'s' * (len(falls) > 1)} "
            f"{listed([f'{name} ({fall})' for name, fall in falls.items()], 4)}, so it could not be repeated. "
            f"Set tanks_recover = true{'' if runs.problem.own_limits else ' and whole_period = true'}."
        )
        yield Caution("tank-not-refilled", message, list(falls))


def _drained_by_the_day(runs: FurtherRuns) -> Iterator[Caution]:
    """Where loads have hours, or a tank is sized. A reservoir counts as a tank if a load fills it."""
    problem = runs.problem
    network = runs.network
    design = runs.verdict.design
    if problem.guards_tanks or not problem.stated_loads:
        return
    units = network.units
    sized = {tank.node for tank in problem.tanks}
    in_service = [load.kind is not LoadKind.STATIC for load in problem.loads]
    for node in np.flatnonzero(network.is_source).tolist():
        outflow = outflow_m3s(network, design.flow_m3s[in_service], node)
        name = network.node_ids[node]
        is_filled = outflow.min() < -STILL_M3S
        is_drawn = outflow.max() > STILL_M3S
        drawn, filled = np.array(daily_m3(problem, design, node)) / units.length_m**3
        if (node in network.tanks or is_filled) and filled < _REFILLED * drawn and is_drawn:
            message = (
                f"The loads do not refill tank '{name}': they draw {figure(drawn)} {units.length}3 a day and put back "
                f"{figure(filled)} {units.length}3, so it would run empty. Raise the hours_per_day or the supply of "
                "the load that fills it."
            )
            yield Caution("tank-not-refilled", message, [name])
        elif node in sized and node in network.tanks and is_drawn and not is_filled and network.is_source.sum() > 1:
            message = f"The loads do not refill tank '{name}'. Add a load with a negative supply, to fill it."
            yield Caution("tank-not-refilled", message, [name])


def _choked(runs: FurtherRuns) -> Iterator[Caution]:
    """Hold what steady loads draw from a tank against the most that the design can put back."""
    network = runs.network
    tanks = list(runs.network.tanks)
    if runs.problem.period or not tanks:
        return
    drawn_m3s = np.min([-each.demand_m3s[:, tanks].max(axis=0) for each in runs.ordinary], axis=0)
    if not ((drawn_m3s > STILL_M3S).any() and all(each.converged for each in runs.best_filling)):
        return
    fed_m3s, before_m3s = (each.demand_m3s[0, tanks].clip(0) for each in runs.best_filling)
    reference_m3s = before_m3s if runs.compared else np.where(fed_m3s > STILL_M3S, np.inf, 0)
    for at in np.flatnonzero((fed_m3s < _CHOKED * np.minimum(drawn_m3s, reference_m3s)) & (reference_m3s > STILL_M3S)):
        name = network.node_ids[tanks[at]]
        drawn, fed = (discharge(it[at], network.units) for it in (drawn_m3s, fed_m3s))
        message = (
            f"Tank {name} gives {drawn}, and the design lets only {fed} into it even when it is low and there is no "
            "demand, so it would run empty. Add a load that fills it, by a negative supply, or design over a period "
            "with tanks_recover = true."
        )
        yield Caution("tank-not-refilled", message, [name])
