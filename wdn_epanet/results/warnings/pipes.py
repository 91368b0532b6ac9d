"""Warnings about pipes."""

from collections.abc import Iterator

import numpy as np

from wdn_epanet.constraints.constraint import Measure
from wdn_epanet.constraints.extremes import extreme
from wdn_epanet.constraints.velocity import MaxVelocity
from wdn_epanet.epanet.write.layout import NO_OPTION, Piece
from wdn_epanet.model.problem import LoadKind
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import STILL_M3S
from wdn_epanet.model.units import Kind
from wdn_epanet.model.wording import during, height, measured, named
from wdn_epanet.results.further_runs import FurtherRuns, kind_of
from wdn_epanet.results.warnings.caution import Caution

HIGH_VELOCITY_MS = 3.0
HIGH_IN_A_FIRE_MS = 5.0
SHORTEST_PIECE_M = 6.0  # one length of pipe
_LEAST_HYDRANT_MAIN_M = 0.1


def high_velocity(runs: FurtherRuns) -> Iterator[Caution]:
    network = runs.network
    worst = extreme(map(_against_usual_velocity, runs.in_service))
    assert worst
    if len(links := np.argsort(worst.slack, kind="stable")[: (worst.slack < 0).sum()]):
        names = [network.link_ids[link] for link in links]
        first = links[0]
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


def small_hydrant_main(runs: FurtherRuns) -> Iterator[Caution]:
    network = runs.network
    options = runs.problem.options
    small: dict[int, tuple[int, Piece]] = {}
    for fire in runs.in_service:
        hydrant = fire.case.loads[0].hydrant if fire.case.loads else None
        if hydrant is None or not (feeds := _feeds(runs, fire, hydrant)):
            continue
        link, piece = max(feeds, key=lambda feed: feed[1].diameter_m)
        is_new = piece.option != NO_OPTION and options.is_new_pipe[link, piece.option]
        if is_new and piece.diameter_m < _LEAST_HYDRANT_MAIN_M * (1 - 1e-6):
            small.setdefault(hydrant, (link, piece))
    if small:
        hydrants = [network.node_ids[node] for node in small]
        names = list(dict.fromkeys(network.link_ids[link] for link, _ in small.values()))
        _, first = next(iter(small.values()))
        least, bore = (
            measured(each, Kind.DIAMETER, network.units) for each in (_LEAST_HYDRANT_MAIN_M, first.diameter_m)
        )
        message = (
            f"The widest feed of {named('hydrant', hydrants)} is a new pipe with a bore under {least}: {names[0]} has "
            f"{bore}. Most fire codes ask for more. Set min_diameter for {named('pipe', names)} in [[pipes]]."
        )
        yield Caution("small-hydrant-main", message, names)


def _feeds(runs: FurtherRuns, fire: Solution, hydrant: int) -> list[tuple[int, Piece]]:
    """Return the pipes that bring water to a hydrant, each by its narrowest segment; none if a pump or valve does."""
    network = runs.network
    layout = runs.verdict.patched.layout
    inflow_m3s = fire.flow_m3s[0] * ((network.end == hydrant) * 1.0 - (network.start == hydrant))
    links = [link for link in np.flatnonzero(inflow_m3s > STILL_M3S).tolist() if layout.pieces[link]]
    if not network.is_pipe[links].all():
        return []
    twins = [(link, twin) for link in links if (twin := layout.twin(link))]
    return twins + [(link, min(layout.segments(link), key=lambda piece: piece.diameter_m)) for link in links]


def short_segment(runs: FurtherRuns) -> Iterator[Caution]:
    layout = runs.verdict.patched.layout
    units = runs.network.units
    split = [layout.segments(link) for link in np.flatnonzero(runs.verdict.design.shares.max(axis=1) < 1).tolist()]
    shortest_m = {segments[0].id: min(each.length_m for each in segments) for segments in split if len(segments) > 1}
    if names := [name for name, length_m in shortest_m.items() if length_m < SHORTEST_PIECE_M * (1 - 1e-6)]:
        message = (
            f"A piece of {named('pipe', names)} is as short as {height(min(shortest_m.values()), units)}, which "
            f'nobody would lay. Set min_segment = "{SHORTEST_PIECE_M:g} m" or more, or sizing = "single".'
        )
        yield Caution("short-segment", message, names)
