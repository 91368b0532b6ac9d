"""Designs for local searches to begin at: the model's own, plain ones, and perturbations of a good one."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.optimize.choices import ample_design
from wdn_epanet.optimize.period.options import RankedOptions


def standing_design(ranked: RankedOptions, simulator: Simulator) -> Design:
    """Return the design that is nearest to the model's own, with the highest lifts and raises."""
    choice, _ = ranked.as_it_stands(simulator)
    return with_standing_equipment(ranked, simulator, choice)


def with_standing_equipment(ranked: RankedOptions, simulator: Simulator, choice: Ints) -> Design:
    decisions = decisions_of(ranked.problem)
    design = ample_design(ranked.problem, ranked.shares(choice))
    return design.changed(**decisions.standing(simulator.original())) if decisions.simulated else design


def buildable(ranked: RankedOptions, design: Design, *, split: bool) -> Design:
    """Return the nearest design that the problem allows, with one size a pipe unless `split`."""
    problem = ranked.problem
    shares = design.shares
    is_kept = shares.max(axis=1) == 1
    if split:
        is_kept |= (problem.mixable | (shares == 0)).all(axis=1)
    is_kept &= (ranked.exists | (shares == 0)).all(axis=1)
    whole = ranked.shares(ranked.at_most(ranked.loss_of(shares)))
    shares = ranked.two_sizes(np.where(is_kept[:, None], shares, whole)[ranked.leader])
    lift_m = np.minimum(design.lift_m, problem.most_lift_m)
    raise_m = np.minimum(design.raise_m, problem.most_raise_m)
    return design.changed(shares=shares, lift_m=lift_m, raise_m=raise_m)


def with_pipes(ranked: RankedOptions, design: Design, choice: Ints) -> Design:
    """Give a design other pipes. It keeps its pumps and valves, and builds the same tanks."""
    problem = ranked.problem
    shares = ranked.shares(choice)
    is_unbuilt_in_either = problem.is_site & (problem.is_omitted(design.shares) | problem.is_omitted(shares))
    is_held = ~problem.network.is_pipe | is_unbuilt_in_either
    return design.changed(shares=np.where(is_held[:, None], design.shares, shares))


def of_one_bore(ranked: RankedOptions, quantile: float) -> Ints:
    return of_bores(ranked, np.full(len(ranked.leader), quantile))


def of_bores(ranked: RankedOptions, quantiles: Floats) -> Ints:
    """Return by link the option nearest to its quantile of all the bores on offer."""
    bores_m = np.maximum(ranked.problem.options.diameter_m[ranked.exists], PLACEHOLDER_M)
    return ranked.like(np.quantile(bores_m, quantiles))


def narrowed(ranked: RankedOptions, design: Design, rng: np.random.Generator) -> tuple[Design, Bools]:
    """Narrow a dear pipe, so that the water must find another way. Return the links that were changed too."""
    choice = design.choice.copy()
    groups = ranked.groups
    extra = ranked.cost[groups, choice[groups]] - ranked.cost[groups, ranked.cheapest[groups]] + 1e-9
    link = rng.choice(groups, p=extra / extra.sum())
    cheaper = np.flatnonzero(ranked.is_efficient[link] & (ranked.cost[link] < ranked.cost[link, choice[link]]))
    if len(cheaper):
        choice[link] = rng.choice([ranked.cheapest[link], cheaper[ranked.cost[link, cheaper].argmax()]])
    return with_pipes(ranked, design, choice), ranked.leader == link


def with_main(ranked: RankedOptions, design: Design, rng: np.random.Generator) -> tuple[Design, Bools]:
    """Lay a main along a route, which no step that widens one pipe at a time would find worth its cost."""
    choice = design.choice.copy()
    links = np.arange(len(choice))
    route = _route(ranked, rng)
    bores_m = ranked.problem.options.diameter_m[links, choice]
    bore_m = np.quantile(bores_m[route], rng.uniform(0.6, 1)) * rng.uniform(1, 1.3)
    wide = ranked.like(np.full(len(choice), bore_m))
    is_widened = np.isin(links, ranked.leader[route]) & (ranked.loss[links, wide] < ranked.loss[links, choice])
    return with_pipes(ranked, design, np.where(is_widened, wide, choice)), is_widened


def _route(ranked: RankedOptions, rng: np.random.Generator) -> Ints:
    """Return a random pipe, and a short way on from each of its ends."""
    network = ranked.problem.network
    first = rng.choice(ranked.groups)
    lengths = (network.length_m + 1) * rng.uniform(0.5, 1.5, network.link_count)
    others = np.arange(network.link_count) != first
    graph = csr_array((lengths[others], (network.start[others], network.end[others])), (network.node_count,) * 2)
    on_route = np.zeros(network.node_count, dtype=bool)
    for end in (network.start[first], network.end[first]):
        distance, before = dijkstra(graph, directed=False, indices=end, return_predecessors=True)
        node = np.argsort(distance)[rng.integers(min(np.isfinite(distance).sum(), 30))]
        while node >= 0:
            on_route[node] = True
            node = before[node]
    return np.flatnonzero(on_route[network.start] & on_route[network.end])
