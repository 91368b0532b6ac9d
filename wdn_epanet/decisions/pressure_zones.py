"""The valves that must go together. Where pipes form loops, a zone keeps its pressure only if each way in has one."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra, maximum_flow

from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.connection import parts
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.valves import NO_VALVE

_UNCUT = 10_000  # the capacity of a link that cannot take a valve, where one that can has 1


class PressureZones:
    """Settings are by site, as in `NewValves`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._network = problem.network
        self._sites = problem.valve_sites
        self._links = np.array([site.link for site in self._sites], dtype=int)
        self.nearest_sites = lru_cache(maxsize=None)(self._nearest_sites)

    def _nearest_sites(self, place: int) -> list[int]:
        """Return the other sites by the number of links that lie between."""
        faced = self._network.end[self._links]
        steps = dijkstra(self._graph, directed=False, indices=faced[place], unweighted=True)[faced]
        return [
            other for other in np.argsort(steps, kind="stable").tolist() if other != place and steps[other] < np.inf
        ]

    @cached_property
    def _graph(self) -> csr_array:
        network = self._network
        return csr_array((np.ones(network.link_count), (network.start, network.end)), (network.node_count,) * 2)

    def of_one_zone(self, settings_m: Floats, place: int) -> Ints:
        """Return the valves that feed the same zone as this one."""
        is_built = settings_m != NO_VALVE
        zone = parts(self._network, self._passing(is_built))[self._network.end[self._links]]
        return np.flatnonzero(is_built & (zone == zone[place]))

    def _passing(self, is_built: Bools) -> Bools:
        passes = self._problem.loads[0].conditions.is_open & self._network.is_pipe
        passes[self._links[is_built]] = False
        return passes

    def closed_off(self, settings_m: Floats, place: int, setting_m: float) -> Floats:
        """Return the settings with this valve, and with the fewest others that leave no way round it.

        They are a minimum cut between the node that it faces, and its inlet, the sources and all that lies above its
        head. Each of the others holds that head too, as nearly as it may.
        """
        network = self._network
        settings_m = settings_m.copy()
        settings_m[place] = setting_m
        link = self._links[place]
        head_m = network.elevation_m[network.end[link]] + setting_m
        is_outside = network.is_source | (network.elevation_m > head_m)
        is_outside[network.start[link]] = True
        is_outside[network.end[link]] = False
        for other in self._cut(settings_m != NO_VALVE, int(network.end[link]), is_outside):
            faced = network.end[self._links[other]]
            settings_m[other] = self._sites[other].nearest_m(head_m - network.elevation_m[faced])
        return settings_m

    def _cut(self, is_built: Bools, inside: int, is_outside: Bools) -> list[int]:
        """Return the sites of a least cut, or none if every cut has a link that cannot take a valve."""
        network = self._network
        passes = self._passing(is_built)
        inwards = np.full(network.link_count, _UNCUT)
        inwards[self._links[[bool(site.offers) for site in self._sites]]] = 1
        origin = network.node_count
        outside = np.flatnonzero(is_outside)
        tails = np.r_[network.start[passes], network.end[passes], np.full(len(outside), origin)]
        heads = np.r_[network.end[passes], network.start[passes], outside]
        capacities = np.r_[inwards[passes], np.full(passes.sum() + len(outside), _UNCUT)].astype(np.int32)
        graph = csr_array((capacities, (tails, heads)), (origin + 1,) * 2)
        most = maximum_flow(graph, origin, inside)
        if not 0 < most.flow_value < _UNCUT:
            return []
        # Of several least cuts, that nearest to the outside gives the widest zone.
        is_beyond = np.isin(np.arange(origin + 1), breadth_first_order((graph - most.flow) > 0, origin)[0])
        is_cut = passes & is_beyond[network.start] & ~is_beyond[network.end]
        return np.flatnonzero(is_cut[self._links]).tolist()
