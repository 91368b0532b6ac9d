"""Works as projects. Pipes that are worked on are one if they share a junction; a pump, tank or valve is one alone."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.arrays import Ints
from wdn_epanet.model.network import Network
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.wording import counted, listed
from wdn_epanet.results.works import Work, undoing

_VERBS = {Action.DUPLICATE: "twin", Action.REPLACE: "replace", Action.CLEAN: "clean"}


def may_keep(problem: Problem) -> bool:
    """Tell whether a pipe, or a pump that may be bought, may also stay as it is."""
    options = problem.options
    is_decided = problem.network.is_pipe | (options.action > Action.KEEP).any(axis=1)
    return bool((options.action[is_decided] == Action.KEEP).any())


def projects_of(verdict: Verdict, laid: pd.DataFrame, equipment: list[Work]) -> list[Work]:
    problem = verdict.problem
    worked = laid[laid.action.isin(list(_VERBS))]
    if worked.empty:
        return equipment
    groups = worked.groupby(connected(problem.network, worked.link.to_numpy()))
    return [*(_project(problem, pieces) for _, pieces in groups), *equipment]


def connected(network: Network, links: Ints) -> Ints:
    """Return a label for each link, which it shares with those that it meets at a junction."""
    ends = np.r_[network.start[links], network.end[links]]
    place = np.tile(np.arange(len(links)), 2)
    at_junction = ~network.is_source[ends]
    entries = np.ones(at_junction.sum()), (place[at_junction], ends[at_junction])
    incidence = csr_array(entries, shape=(len(links), network.node_count))
    return connected_components(incidence @ incidence.T, directed=False)[1]


def _project(problem: Problem, pieces: pd.DataFrame) -> Work:
    links = tuple(pieces.link.unique().tolist())
    description = "; ".join(_clauses(problem, pieces))
    description = description[0].upper() + description[1:]
    cost = float(pieces.cost.sum())
    return Work("pipes", description, cost, undoing(problem, links), links, length_m=float(pieces.length_m.sum()))


def _clauses(problem: Problem, pieces: pd.DataFrame) -> Iterator[str]:
    """Yield such as "twin 3 pipes from J-15 to J-439 in 8in", for each thing that is done."""
    options = problem.options
    links = pieces.link.to_numpy()
    is_new_route = (options.action[links] == Action.OMIT).any(axis=1) & (pieces.action == Action.REPLACE)
    verbs = np.where(is_new_route, "lay", pieces.action.map(_VERBS))
    for verb, alike in pieces.groupby(verbs, sort=False):
        own = alike.link.unique()
        pipes = f"pipe {problem.network.link_ids[own[0]]}" if len(own) == 1 else counted(len(own), "pipe")
        sizes = alike.sort_values("diameter_m")["size"].unique()
        names = [options.sizes[size].name for size in sizes if size >= 0]
        in_sizes = f" in {listed(names)}" if names else ""
        yield f"{verb} {pipes} {_route(problem.network, own)}{in_sizes}"


def _route(network: Network, links: Ints) -> str:
    degrees = Counter(np.c_[network.start[links], network.end[links]].ravel().tolist())
    ends = [network.node_ids[node] for node, degree in degrees.items() if degree == 1]
    if len(ends) == 2:
        return f"from {ends[0]} to {ends[1]}"
    if len(ends) > 2:
        return f"between {listed(ends, 4)}"
    return f"around {network.node_ids[degrees.most_common(1)[0][0]]}"
