"""Takes out of a problem the sizes whose class is too low for a static pressure that no design can lower.

Sources part a network into zones. If no water moves in a zone at rest, its heads are the same in any sizes. If it has
only plain pipes, no head in it is under that of its lowest source.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from wdn_epanet.constraints.pressure import MaxPressure
from wdn_epanet.decisions.registry import decisions_of, unsolved_design
from wdn_epanet.model.arrays import Bools, Floats, minima, sums
from wdn_epanet.model.connection import parts
from wdn_epanet.model.problem import Action, Options, Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import HEAD_TOLERANCE_M, STATUS_FLOW_M3S
from wdn_epanet.optimize.choices import widest_shares

_STILL_M3S = 10 * STATUS_FLOW_M3S  # EPANET leaves about this much circling in a loop of wide pipes


def without_underrated(problem: Problem, simulator: Simulator) -> Problem:
    """A pipe for which no class will do keeps its highest, so that the diagnosis can name it."""
    options = problem.options
    if problem.static is None or len(options.ratings_m) < 2 or decisions_of(problem).act_in_loads:
        return problem
    at_rest = simulator.run_load(unsolved_design(problem, widest_shares(problem)), problem.static)
    highest_m = options.rating_m.max(axis=1, where=options.is_new_pipe, initial=0, keepdims=True)
    is_rated = bearing_options(at_rest) | (options.exists & (options.rating_m >= highest_m))
    return replace(problem, options=_packed(options.only(is_rated)))


def bearing_options(at_rest: Solution) -> Bools:
    """Return the options that may bear the pressure at rest, in some design with the same speeds and valves."""
    options = at_rest.case.problem.options
    if not at_rest.converged:
        return options.exists
    needed_m = np.full(len(options.leader), -np.inf)
    np.maximum.at(needed_m, options.leader, _least_pressures_m(at_rest))
    return options.exists & (options.rating_m >= needed_m[options.leader, None] - 2 * HEAD_TOLERANCE_M)


def is_overpressed(at_rest: Solution) -> bool:
    """Tell whether every design with the same speeds and valves breaks the limit on a junction's pressure at rest."""
    if not at_rest.converged or (allowed_m := MaxPressure().allowed(at_rest.case)) is None:
        return False
    if (at_rest.case.problem.options.action == Action.OMIT).any():  # a junction may be left dry
        return False
    pressure_m = _least_heads_m(at_rest)[0] - at_rest.network.elevation_m
    return bool((pressure_m > allowed_m[0] + 2 * HEAD_TOLERANCE_M).any())


def _least_heads_m(at_rest: Solution) -> tuple[Floats, Bools]:
    """Return by junction a head that it has at rest in every design, or -inf; and by link, whether it is still."""
    problem = at_rest.case.problem
    network = at_rest.network
    zone = parts(network, ~(network.is_source[network.start] | network.is_source[network.end]))
    inner, outer = np.where(
        network.is_source[network.start], (network.end, network.start), (network.start, network.end)
    )
    conditions = at_rest.case.loads[0].conditions

    def is_in_zone_of(links: Bools) -> Bools:
        return (sums(zone[inner], links, network.node_count) > 0)[zone]

    # With one source and only pipes, what is built changes no head.
    has_valve = network.is_pipe & ~np.isnan(at_rest.setting[0])
    has_one_head = network.is_source.sum() == 1 and network.is_pipe.all() and not has_valve.any()
    is_decided = (problem.options.action == Action.OMIT).any(axis=1) & (not has_one_head)
    is_decided |= ~network.is_pipe & (problem.options.action > Action.KEEP).any(axis=1)
    is_decided[[pump.link for pump in problem.pumps]] = True
    is_still = ~is_in_zone_of(is_decided | (np.abs(at_rest.flow_m3s[0]) > _STILL_M3S))
    is_plain = ~is_in_zone_of(
        is_decided | ~network.is_pipe | has_valve | ~conditions.is_open | (conditions.direction != 0)
    )
    feeds = network.is_source[outer]
    lowest_m = minima(zone[inner[feeds]], conditions.source_head_m[outer[feeds]], network.node_count)[zone]
    head_m = np.where(is_still, at_rest.real_head_m[0], np.where(is_plain, lowest_m, np.nan))
    return np.where(np.isfinite(head_m) & ~network.is_source, head_m, -np.inf), is_still[inner]


def _least_pressures_m(at_rest: Solution) -> Floats:
    """Return by link a pressure that it bears at rest in every design, or -inf."""
    network = at_rest.network
    head_m, is_still = _least_heads_m(at_rest)
    has_valve = network.is_pipe & ~np.isnan(at_rest.setting[0])  # which keeps the head at its end from it
    pressure_m = head_m - network.elevation_m
    at_ends_m = np.maximum(pressure_m[network.start], np.where(has_valve, -np.inf, pressure_m[network.end]))
    # In still water an open pipe has one head, and a shut one must bear the higher of its two.
    still_m = np.where(network.is_source, np.nan_to_num(at_rest.case.loads[0].conditions.source_head_m), head_m)
    highest_m = np.maximum(still_m[network.start], np.where(has_valve, -np.inf, still_m[network.end]))
    return np.where(is_still & network.is_pipe, highest_m - network.lower_end_m, at_ends_m)


def _packed(options: Options) -> Options:
    """Return the options with those that exist at the front of their rows."""
    order = np.argsort(~options.exists, axis=1, kind="stable")[:, : options.exists.sum(axis=1).max()]
    names = ("action", "cost", "diameter_m", "roughness", "size")
    packed: dict[str, Any] = {name: np.take_along_axis(getattr(options, name), order, axis=1) for name in names}
    return replace(options, **packed)
