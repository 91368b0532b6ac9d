"""How each option of each pipe resists the flow."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.period.options import RankedOptions


class View(NamedTuple):
    """A problem as a search sees it that has more links and options, as that for a plan of stages does."""

    link_count: int  # of the search
    links: Ints  # the search's number of each of the problem's links
    seen_as: Ints  # the problem's links by the search's options: the problem's option that each amounts to


class Resistances:
    """Arrays are links by options. They hold the loss at a typical flow, so only ratios along a row mean anything.

    A pipe that is not built stands in as a very narrow one, as it does in `LinearSteps`.
    """

    def __init__(self, ranked: RankedOptions, view: View | None = None) -> None:
        self.ranked = ranked
        self._view = view
        self.intact, self.is_shut = self._losses(is_burst=False)
        self.burst, _ = self._losses(is_burst=True)

    def _losses(self, *, is_burst: bool) -> tuple[Floats, np.ndarray]:
        problem = self.ranked.problem
        network = problem.network
        pipes = pipe_table(network, problem.options)
        are_burst = np.full(network.link_count, is_burst)
        loss_m = pipes.losses_m(self.ranked.typical_m3s, are_burst)
        is_shut = pipes.is_shut_with(np.arange(network.link_count), are_burst)
        is_open = self.ranked.exists & ~is_shut
        stand_in_m = tuning.UNBUILT_LOSS * loss_m.max(axis=1, keepdims=True, where=is_open, initial=1e-12)
        return np.where(network.is_pipe[:, None], np.where(is_open, loss_m, stand_in_m), 1.0), is_shut

    def own_choice(self, choice: Ints) -> Ints:
        """Return the problem's option in each of its links, for the search's in each of its own."""
        view = self._view
        return view.seen_as[np.arange(len(view.links)), choice[view.links]] if view else choice

    def own_links(self, links: Ints) -> tuple[Ints, Bools]:
        """Return the problem's numbers of these links of the search's, and which of them it has at all."""
        own = self._places[links]
        return own.clip(min=0), own >= 0

    def by_search_options(self, values: Floats, own_links: Ints) -> Floats:
        """Turn the last two axes, these links by the problem's options, into them by the search's options."""
        if self._view is None:
            return values
        return values[..., np.arange(len(own_links))[:, None], self._view.seen_as[own_links]]

    @cached_property
    def _places(self) -> Ints:
        own = np.arange(len(self.intact))
        if self._view is None:
            return own
        places = np.full(self._view.link_count, -1)
        places[self._view.links] = own
        return places
