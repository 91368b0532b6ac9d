"""Warnings about pipes."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.constraints.constraint import Measure
from wdn_epanet.constraints.extremes import extreme
from wdn_epanet.constraints.velocity import MaxVelocity
from wdn_epanet.model.problem import LoadKind
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import during, height, measured, named
from wdn_epanet.results.further_runs import FurtherRuns, kind_of
from wdn_epanet.results.warnings.caution import Caution

HIGH_VELOCITY_MS, HIGH_IN_A_FIRE_MS = 3.0, 5.0
SHORTEST_PIECE_M = 6.0  # one length of pipe


def high_velocity(runs: FurtherRuns) -> Iterator[Caution]:
    network, worst = runs.network, extreme(map(_against_usual_velocity, runs.in_service))
    assert worst
    if len(links := np.argsort(worst.slack, kind="stable")[: (worst.slack < 0).sum()]):
        names, first = [network.link_ids[link] for link in links], links[0]
        value, limit = (measured(each[first], Kind.VELOCITY, network.units) for each in worst[:2])
        when = during(runs.in_service[worst.solution[first]].label(worst.step[first]))
        message = (
            f"Water runs faster than {limit} in {named('pipe', names)}: {names[0]} reaches {value}{when}. "
            "That risks surges. Set max_velocity."
        )
        yield Caution("high-velocity", message, names)


def _against_usual_velocity(solution: Solution) -> Measure:
    is_free = solution.network.is_pipe & np.isinf(solution.case.limits[0].get(MaxVelocity.name, np.inf))
    usual_ms = np.full(
        solution.velocity_ms.shape, HIGH_IN_A_FIRE_MS if kind_of(solution) is LoadKind.FIRE else HIGH_VELOCITY_MS
    )
    return Measure(solution.velocity_ms, usual_ms, np.where(is_free, usual_ms - solution.velocity_ms, np.inf))


def short_segment(runs: FurtherRuns) -> Iterator[Caution]:
    layout, units = runs.verdict.patched.layout, runs.network.units
    split = [layout.segments(link) for link in np.flatnonzero(runs.verdict.design.shares.max(axis=1) < 1).tolist()]
    shortest_m = {segments[0].id: min(each.length_m for each in segments) for segments in split if len(segments) > 1}
    if names := [name for name, length_m in shortest_m.items() if length_m < SHORTEST_PIECE_M * (1 - 1e-6)]:
        message = (
            f"A piece of {named('pipe', names)} is as short as {height(min(shortest_m.values()), units)}, which "
            f'nobody would lay. Set min_segment = "{SHORTEST_PIECE_M:g} m" or more, or sizing = "single".'
        )
        yield Caution("short-segment", message, names)
