"""Warnings that the study's loads are kinder than the model's own period."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from wdn_epanet.constraints.gradient import MaxGradient
from wdn_epanet.constraints.pressure import MaxPressure, MinPressure
from wdn_epanet.constraints.rating import Rating
from wdn_epanet.constraints.soundness import CutOff
from wdn_epanet.constraints.velocity import MaxVelocity
from wdn_epanet.constraints.violation import imbalances, violations
from wdn_epanet.epanet.write.moments import levels_in_run_m
from wdn_epanet.model.network import Scenario
from wdn_epanet.model.problem import Load, LoadKind
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.wording import clock_time, height, named
from wdn_epanet.results.further_runs import FurtherRuns, kind_of
from wdn_epanet.results.warnings.caution import Caution
from wdn_epanet.results.warnings.tanks import NOTABLE_DEPTH

_NEAR_THE_PEAK = 0.8  # of its demand


def fails_own_period(runs: FurtherRuns) -> Iterator[Caution]:
    if runs.problem.own_limits:
        return
    limits = CutOff(), MinPressure(), MaxPressure(), Rating(), MaxVelocity(), MaxGradient()
    found = list(chain(*(violations(limit, [runs.own_run]) for limit in limits), imbalances(runs.own_run, "")))
    if found:
        names = list(dict.fromkeys(each.element for each in found if each.element))
        more = f" So do {len(names) - 1:,} more nodes or pipes." * (len(names) > 1)
        opening = "The design meets the study's loads, but" if runs.verdict.verified else "Besides the study's loads,"
        message = (
            f"{opening} design.inp fails with the model's own demands. {found[0]}{more} "
            "Add whole_period = true to design for both."
        )
        yield Caution("fails-own-period", message, names)


def fire_conditions(runs: FurtherRuns) -> Iterator[Caution]:
    fires = [each for each in runs.in_service if kind_of(each) is LoadKind.FIRE]
    if not (fires and runs.network.duration_s):
        return
    peak_m3s = _drawn_m3s(runs, Scenario(runs.problem.peak_time_s))
    peak = clock_time(runs.problem.peak_time_s)
    untimed = [each.case.loads[0] for each in fires if not each.case.loads[0].is_timed]
    shares = {load.name: _own_demand_m3s(load) / peak_m3s for load in untimed if peak_m3s}
    if names := [name for name, share in shares.items() if share < _NEAR_THE_PEAK]:
        message = (
            f"No time is given for {named('load', names)}, so the fire is at the start of the run, with "
            f'{shares[names[0]]:.0%} of the demand of the peak at hour {peak}. Add time = "peak" to [[fires]].'
        )
        yield Caution("fire-conditions", message, names)
    if fuller := {each.label(): sentence for each in fires if (sentence := _fuller_tank(runs, each))}:
        message = (
            f"There is more water in {named('load', list(fuller))} than the design's own run leaves: "
            f"{next(iter(fuller.values()))}. Give [[fires]] lower levels, or a time and whole_period = true."
        )
        yield Caution("fire-conditions", message, list(fuller))


def _drawn_m3s(runs: FurtherRuns, scenario: Scenario) -> float:
    return float(np.maximum(runs.formulation.model.conditions(scenario).demand_m3s, 0).sum())


def _own_demand_m3s(fire: Load) -> float:
    return float(np.maximum(fire.conditions.demand_m3s, 0).sum()) - sum(fire.scenario.extra_demands_m3s.values())


def _fuller_tank(runs: FurtherRuns, fire: Solution) -> str | None:
    """A fire with no time is held against the levels at the peak."""
    network = runs.network
    load = fire.case.loads[0]
    time_s = load.scenario.time_s if load.is_timed else runs.problem.peak_time_s
    own_m = levels_in_run_m(runs.own_run, time_s) if network.tanks else {}
    for (node, tank), level_m in zip(network.tanks.items(), fire.level_m[0], strict=True):
        if level_m - own_m.get(node, np.inf) > NOTABLE_DEPTH * tank.depth_m:
            there, then = (height(each, network.units) for each in (level_m, own_m[node]))
            return f"tank {network.node_ids[node]} stands at {there}, against {then} at hour {clock_time(time_s)}"
    return None
