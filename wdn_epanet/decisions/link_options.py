"""What becomes of each link: it is kept, replaced, cleaned, given a twin or omitted."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from wdn_epanet.decisions.decision import Decision, Loads
from wdn_epanet.decisions.domains import Choice, Domain
from wdn_epanet.decisions.edits import Edit
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Costs, Design, whole_shares
from wdn_epanet.model.outline import PossibleStates
from wdn_epanet.model.problem import Action


class LinkOptions(Decision):
    """The array is links by options: the share of the link's length in each. A domain lists one link's options."""

    name = "shares"
    is_in_circuit = True
    acts_in_loads = False

    @property
    def labels(self) -> list[str]:
        return list(self.problem.network.link_ids)

    @cached_property
    def domains(self) -> list[Domain]:
        """Of the links that share a size, only the first has a choice."""
        options = self.problem.options
        rows = (tuple(np.flatnonzero(row).tolist()) for row in options.exists)
        return [Choice(row if options.leader[link] == link else row[:1]) for link, row in enumerate(rows)]

    @cached_property
    def ample(self) -> Floats:
        """Each group's dearest option."""
        options = self.problem.options
        dearest = np.where(options.exists, options.group_cost, -np.inf).argmax(axis=1)
        return whole_shares(self.problem, dearest[options.leader])

    def edits(self, design: Design) -> Iterable[Edit]:
        """The options give a file its layout of links, on which the other decisions' edits are made."""
        return ()

    def cost(self, design: Design, loads: Loads) -> Costs:
        """The cost is the sum of share * cost over the options. That of pumps and valves counts as pumping."""
        by_link = np.einsum("lo,lo->l", design.shares, self.problem.options.cost)
        is_pipe = self.problem.network.is_pipe
        return Costs(pipes=float(by_link[is_pipe].sum()), pumping=float(by_link[~is_pipe].sum()))

    def relax(self) -> PossibleStates:
        return {}

    def every(self, design: Design) -> Iterator[Floats]:
        """Only whole options are listed."""
        leader = self.problem.options.leader
        for choice in product(*(domain.values for domain in self.domains)):
            yield whole_shares(self.problem, np.array(choice)[leader])

    def saved(self, design: Design) -> dict[str, Any]:
        """Return a list of parts for each link."""
        parts: dict[str, list[dict[str, Any]]] = {label: [] for label in self.labels}
        for link, option in np.argwhere(design.shares > 0).tolist():
            part = self._described(link, option) | {"share": float(design.shares[link, option])}
            parts[self.problem.network.link_ids[link]].append(part)
        return parts

    def restored(self, saved: Mapping[str, Any]) -> Floats:
        """A link is split only where it may be. One that was not saved takes its ample option."""
        shares = self.ample.copy()
        for link, label in enumerate(self.labels):
            if parts := saved.get(label):
                shares[link] = 0
                for part in parts:
                    shares[link, self._nearest_option(link, part)] += part["share"]
        may_be_split = (self.problem.mixable | (shares == 0)).all(axis=1)
        shares = np.where(may_be_split[:, None], shares, whole_shares(self.problem, shares.argmax(axis=1)))
        shares = shares[self.problem.options.leader]
        return shares / shares.sum(axis=1, keepdims=True)

    def _described(self, link: int, option: int) -> dict[str, Any]:
        options = self.problem.options
        described: dict[str, Any] = {"action": Action(options.action[link, option]).name.lower()}
        if station := options.stations.get((link, option)):
            described["name"] = station.name
        elif options.is_new_pipe[link, option]:
            described["name"] = options.sizes[options.size[link, option]].name
        if self.problem.network.is_pipe[link]:
            described["diameter_m"] = float(options.diameter_m[link, option])
        return described

    def _nearest_option(self, link: int, part: Mapping[str, Any]) -> int:
        """The action counts first, then the bore, and then the name, which tells classes and pump models apart."""

        def misfit(option: int) -> tuple[bool, float, bool]:
            own = self._described(link, option)
            bore_m = abs(own.get("diameter_m", 0.0) - part.get("diameter_m", 0.0))
            return own["action"] != part["action"], round(bore_m, 6), own.get("name") != part.get("name")

        return min(np.flatnonzero(self.problem.options.exists[link]).tolist(), key=misfit)
