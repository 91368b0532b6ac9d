"""Each group's options, ranked by their head loss at a typical flow."""

import numpy as np

from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.hydraulics.pumps import usual_flows_m3s
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.design import whole_shares
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.tolerances import PLACEHOLDER_M
from wdn_epanet.optimize.choices import standing_options
from wdn_epanet.optimize.period.sensitivities import OptionChanges

_TYPICAL_VELOCITY_MS = 1.0


class RankedOptions:
    """Arrays are links by options. The links of a `same_size` group all hold their group's figures."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        options = problem.options
        self.leader = options.leader
        self.exists = options.exists
        pipes = pipe_table(problem.network, options)
        intact = np.zeros(len(self.leader), dtype=bool)
        bore = np.nanmedian(np.where(self.exists, options.diameter_m, np.nan), axis=1)
        self.typical_m3s = np.maximum(_TYPICAL_VELOCITY_MS * np.pi / 4 * bore**2, 1e-4)
        loss = pipes.losses_m(self.typical_m3s, intact)
        loss = np.where(problem.network.is_pipe[:, None], loss, 1.0)
        for link in {link for link, _ in options.stations}:
            loss[link] = 1 / (usual_flows_m3s(problem, link) + 1e-9)
        self.loss = np.where(self.exists & ~pipes.is_shut[:-1], self.by_group(loss), np.inf)
        self.cost = np.where(self.exists, options.group_cost[self.leader], np.inf)
        # An option is efficient if none that is as cheap, and rated as high, loses less.
        order = np.lexsort((self.loss, self.cost))
        self.is_efficient = _is_unbeaten(order, self.loss)
        for rating_m in options.ratings_m[1:]:
            is_rated = options.rating_m >= rating_m
            self.is_efficient |= is_rated & self.exists & _is_unbeaten(order, np.where(is_rated, self.loss, np.inf))
        self.cheapest: Ints = order[:, 0]
        self.widest: Ints = np.where(self.is_efficient, self.cost, -1).argmax(axis=1)
        self.groups = np.flatnonzero((self.leader == np.arange(len(order))) & (self.exists.sum(axis=1) > 1))

    def by_group(self, values: Floats) -> Floats:
        total = np.zeros(values.shape)
        np.add.at(total, self.leader, values)
        return total[self.leader]

    def price(self, choice: Ints) -> float:
        return float(self.problem.options.cost[np.arange(len(choice)), choice].sum())

    def shares(self, choice: Ints) -> Floats:
        return whole_shares(self.problem, choice[self.leader])

    def loss_of(self, shares: Floats) -> Floats:
        return (shares * np.where(shares > 0, self.loss, 0)).sum(axis=1)

    def at_most(self, loss: Floats) -> Ints:
        """Return each link's cheapest option that loses no more than this, or else its widest."""
        fits = self.is_efficient & (self.loss <= loss[:, None] * (1 + 1e-9))
        return np.where(fits.any(axis=1), np.where(fits, self.cost, np.inf).argmin(axis=1), self.widest)

    def like(self, diameter_m: Floats) -> Ints:
        """Return the cheapest options that pass as much water as new pipes of these bores."""
        options = self.problem.options
        widest = np.arange(len(diameter_m)), self.widest
        choice = self.at_most(self.loss[widest] * (options.diameter_m[widest] / diameter_m) ** 5)
        return np.where(self.problem.network.is_pipe, choice, self.widest)

    def with_new_pumps(self, choice: Ints) -> Ints:
        """Give each pump that may be bought the weakest new option that passes at least its present flow."""
        choice = choice.copy()
        options = self.problem.options
        for link in {link for link, _ in options.stations}:
            is_enough = (self.loss[link] <= self.loss[link, choice[link]] * (1 + 1e-9)) & (self.cost[link] > 0)
            is_enough &= (options.action[link] == Action.REPLACE) | ~(
                is_enough & (options.action[link] == Action.REPLACE)
            ).any()
            nearest = np.where(is_enough, self.loss[link], 0).argmax()
            choice[link] = nearest if is_enough.any() else self.widest[link]
        return choice

    def as_it_stands(self, simulator: Simulator) -> tuple[Ints, bool]:
        """Return the options nearest to the model's own pipes, and whether they are exactly those."""
        may_omit = (self.problem.options.action == Action.OMIT).any()
        is_closed = simulator.original().is_open.sum(axis=0) == 0 if may_omit else False
        network = self.problem.network
        is_same = standing_options(self.problem, is_closed)
        bore = np.zeros(network.link_count)
        np.maximum.at(bore, self.leader, network.diameter_m)
        nearest = self.like(np.maximum(bore[self.leader], PLACEHOLDER_M) * 0.99)
        for link in {link for link, _ in self.problem.options.stations} & network.curves.keys():
            nearest[link] = np.abs(
                1 / self.loss[link] - network.curves[link][len(network.curves[link]) // 2, 0]
            ).argmin()
        found = is_same.any(axis=1)
        return np.where(found, np.where(is_same, self.cost, np.inf).argmin(axis=1), nearest), bool(found.all())

    def moves(self, shares: Floats, reach: int, held: Bools) -> OptionChanges:
        """List the efficient options within `reach` of each link's own; every option if that spans the row."""
        near = self.exists
        reach = reach * self.problem.options.class_count
        if reach < near.shape[1]:
            own = self.loss_of(shares)[:, None]
            narrower = np.where(self.is_efficient & (self.loss > own), np.minimum(self.loss, 1e300), np.inf)
            wider = np.where(self.is_efficient & (self.loss < own), -self.loss, np.inf)
            near = self.is_efficient & (self.loss == own)
            for distance in (narrower, wider):
                near |= (distance < np.inf) & (distance <= np.sort(distance, axis=1)[:, reach - 1 : reach])
        is_free = self.problem.network.is_pipe & ~held[self.leader]  # only annealing and restarts change other links
        if self.problem.is_site.any():  # nor does a step build a tank, or omit one
            is_free &= ~(self.problem.is_site & self.problem.is_omitted(shares))
            near = near & ~(self.problem.is_site[:, None] & (self.problem.options.action == Action.OMIT))
        return OptionChanges(*np.nonzero(near & (shares < 1) & is_free[:, None]))

    def two_sizes(self, shares: Floats) -> Floats:
        """Lay each mixed pipe as the cheapest pair of sizes that loses no more, with no piece too short."""
        shares = shares.copy()
        mixed = np.flatnonzero((shares > 0).sum(axis=1) > 1)
        allowed = self.problem.mixable[mixed] & (self.loss[mixed] < np.inf)
        # No piece is narrower than the narrowest asked for, which may be all that a limit on velocity allows.
        allowed &= self.loss[mixed] <= np.where(shares[mixed] > 0, self.loss[mixed], 0).max(axis=1, keepdims=True)
        rating_m = self.problem.options.rating_m[mixed]
        allowed &= rating_m >= rating_m.min(axis=1, where=shares[mixed] > 0, initial=np.inf, keepdims=True)
        target = self.loss_of(shares)[mixed, None]
        wide = np.where(allowed & (self.loss[mixed] <= target), self.cost[mixed], np.inf).argmin(axis=1)
        narrow = np.where(allowed & (self.loss[mixed] > target), self.loss[mixed], np.inf).argmin(axis=1)
        low, high = self.loss[mixed, wide], self.loss[mixed, narrow]
        shortest = (self.problem.min_segment_m + 1e-3) / self.problem.network.length_m[mixed]
        part = np.minimum((target[:, 0] - low) / np.maximum(high - low, 1e-300), 1 - shortest)
        part = np.where((part < shortest) | (self.cost[mixed, narrow] >= self.cost[mixed, wide]), 0, part)
        shares[mixed] = 0
        shares[mixed, narrow] = part
        shares[mixed, wide] = 1 - part
        return shares


def _is_unbeaten(order: Ints, loss: Floats) -> Bools:
    """Tell which options lose less than all that come before them in their row's `order`."""
    losses = np.take_along_axis(loss, order, axis=1)
    is_unbeaten = np.ones(order.shape, dtype=bool)
    np.put_along_axis(is_unbeaten, order[:, 1:], losses[:, 1:] < np.minimum.accumulate(losses, axis=1)[:, :-1], axis=1)
    return is_unbeaten
