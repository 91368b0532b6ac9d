"""A district: the pipes that matter most to a few limits, with every watched limit that those pipes can break."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from wdn_epanet.model.arrays import Bools, Floats, Ints, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.tolerances import EPANET_SLACK_M
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.upgrade.checks import Check
from wdn_epanet.optimize.upgrade.records import CheckRecord
from wdn_epanet.optimize.upgrade.reduced import ReducedModel, WatchedLimits
from wdn_epanet.optimize.upgrade.watch import Watch


class Districts:
    """A group is a pipe, or the pipes that share a size, and is known by its leader."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._ranked = ranked = watch.ranked
        network = ranked.problem.network
        self.groups = ranked.groups[(network.is_pipe & ~ranked.problem.is_site)[ranked.groups]]
        self._links = np.flatnonzero(np.isin(ranked.leader, self.groups))
        ends = np.tile(ranked.leader, 2), np.r_[network.start, network.end]
        self._incidence = csr_array((np.ones(len(ends[0])), ends), shape=(network.link_count, network.node_count))

    def touches(self, groups: Ints) -> Bools:
        """Return these groups by these groups: whether they share a node."""
        incidence = self._incidence[groups]
        return (incidence @ incidence.T).toarray() > 0

    def spent(self, design: Design) -> Floats:
        """Return by link what its group costs above its cheapest option. It is zero but for the groups' leaders."""
        cost = self._ranked.problem.options.group_cost
        spent = np.zeros(len(cost))
        own = np.einsum("ij,ij->i", design.shares, cost)
        spent[self.groups] = own[self.groups] - self._ranked.cost[self.groups].min(axis=1)
        return spent

    def with_options(self, design: Design, groups: Ints, choice: Ints) -> Design:
        links = np.flatnonzero(np.isin(self._ranked.leader, groups))
        by_link = np.zeros(len(design.shares), dtype=int)
        by_link[groups] = choice
        return design.with_options(links, by_link[self._ranked.leader[links]])

    def stripped(self, design: Design, groups: Ints) -> Design:
        """Return the design with the cheapest option in these groups."""
        return self.with_options(design, groups, self._ranked.cheapest[groups])

    def is_no_less(self, links: Ints, choice: Ints) -> Bools:
        """Return these links by options: whether one is dearer than the choice, or as dear and loses no more.

        Moves to such options cannot go round in a circle.
        """
        cost = self._ranked.cost[links]
        loss = self._ranked.loss[links]
        own = np.arange(len(links)), choice[links]
        return (cost > cost[own][:, None]) | ((cost == cost[own][:, None]) & (loss <= loss[own][:, None]))

    def merits(self, record: CheckRecord, places: Ints, since: Ints) -> Floats:
        """Return by link the most that a dearer option than `since` adds to one of these slacks, a unit of cost."""
        ranked = self._ranked
        links = self._links
        own = np.arange(len(links)), since[links]
        effects = record.effects(links)[places]
        relief_m = (effects - effects[:, own[0], own[1], None]).max(axis=0)
        extra = ranked.cost[links] - ranked.cost[links][own][:, None]
        merits = np.where((relief_m > 0) & self.is_no_less(links, since), relief_m / np.maximum(extra, 1e-9), 0)
        return sums(ranked.leader[links], merits.max(axis=1), len(since))

    def help_m(self, record: CheckRecord, design: Design, works: Ints) -> Floats:
        """Return limits by works: what the slack would lose without the work."""
        leader = self._ranked.leader
        links = np.flatnonzero(np.isin(leader, works))
        effects = record.effects(links)
        places = np.arange(len(links))
        by_link_m = effects[:, places, design.choice[links]] - effects[:, places, self._ranked.cheapest[links]]
        return by_link_m @ (leader[links, None] == works)

    def around(self, design: Design, works: Ints, rng: np.random.Generator) -> Ints:
        """Return these works, the pipes that best mend what fails without them, and those of a few more limits."""
        watch = self._watch
        without = self.stripped(design, works)
        if not (exposed := watch.exposed(without)):
            return np.sort(works)
        check = exposed[rng.integers(len(exposed))]
        first = check.trial_record(without)
        groups = np.union1d(works, self._drawn_pipes(first, int(first.slack.argmin()), tuning.DISTRICT_PIPES, rng))
        for record, place in self._coupled_limits(groups, check, rng):
            groups = np.union1d(groups, self._drawn_pipes(record, place, tuning.DISTRICT_PIPES // 2, rng))
        return groups

    def _drawn_pipes(self, record: CheckRecord, place: int, count: int, rng: np.random.Generator) -> Ints:
        """Draw groups without replacement, with odds in proportion to their merits for a limit (Gumbel's method)."""
        merits = self.merits(record, np.array([place]), self._ranked.cheapest)[self.groups]
        merits *= np.exp(rng.gumbel(size=len(merits)))
        return self.groups[np.argsort(-merits)[: min(count, np.count_nonzero(merits))]]

    def _coupled_limits(self, groups: Ints, check: Check, rng: np.random.Generator) -> list[tuple[CheckRecord, int]]:
        """Draw a few tight limits of other checks that these groups help too, as one new main may serve them all."""
        records = [record for other, record in self._watch.records.items() if other is not check]
        records = records or [self._watch.records[check]]
        limits = [(record, place) for record in records for place in range(len(record.slack))]
        help_m = np.concatenate([record.effects(groups).max(axis=2).sum(axis=1) for record in records])
        slack_m = np.concatenate([record.slack for record in records])
        odds = np.sqrt(np.clip(help_m, 1e-18, tuning.LINEAR_WITHIN_M)) / (tuning.LINEAR_WITHIN_M + np.abs(slack_m))
        count = min(rng.geometric(tuning.CHAIN_ENDS) - 1, tuning.FEW_LOADS // 2, len(limits))
        return [limits[drawn] for drawn in rng.choice(len(limits), count, replace=False, p=odds / odds.sum())]

    def parts(self, design: Design, other: Design) -> list[Ints]:
        """Divide the groups in which two designs differ, so that no two parts touch or bear much on one limit."""
        groups = self.groups[design.choice[self.groups] != other.choice[self.groups]]
        if not len(groups):
            return []
        places = np.arange(len(groups))
        bears = [self.touches(groups)]
        for record in self._watch.records.values():
            effects = record.effects(groups)
            change_m = np.abs(effects[:, places, other.choice[groups]] - effects[:, places, design.choice[groups]])
            notable_m = np.maximum(record.slack, tuning.LARGE_SAVING * change_m.sum(axis=1))
            bears.append(change_m > notable_m[:, None])
        incidence = csr_array(np.vstack(bears), dtype=float)
        count, labels = connected_components(incidence.T @ incidence, directed=False)
        return [groups[labels == label] for label in range(count)]

    def limits(self, design: Design, groups: Ints, record: CheckRecord, places: Ints) -> WatchedLimits:
        """The record may be of a design that differs a little outside the groups."""
        is_inside = np.isin(self._ranked.leader, groups)
        slack, _ = record.predicted(np.where(is_inside, record.choice, design.choice))
        return WatchedLimits(record, places, slack[places])

    def model(self, design: Design, groups: Ints) -> ReducedModel:
        """Return the model of these groups, with the limits that the design breaks or that need their works."""
        watch = self._watch
        bare = self.stripped(design, groups)
        limits = []
        for check in dict.fromkeys(watch.exposed(design) + watch.exposed(bare)):
            record = watch.fresh_record(design, check)
            slack = np.minimum(record.predicted(bare.choice)[0], record.predicted(design.choice)[0])
            if len(places := np.flatnonzero(slack < -EPANET_SLACK_M)):
                limits.append(self.limits(design, groups, record, places))
        return ReducedModel(self._ranked, design, groups, limits)
