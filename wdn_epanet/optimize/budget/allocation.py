"""A design under a budget, with what it serves, and the search that it belongs to."""

from dataclasses import dataclass

from wdn_epanet.constraints.service import is_graded, service_of, weights_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Case, Problem
from wdn_epanet.model.served import Served, ServedCases
from wdn_epanet.optimize.incumbents import Candidate
from wdn_epanet.optimize.search.jobs import SearchContext

_DECIMALS = 9  # of the service, so that two sums of the same weights are equal
_FAILING = 1e-8  # of the service: it prefers a load that passes to one that breaks only a limit of the whole run


@dataclass(frozen=True, eq=False)
class BudgetContext(SearchContext):
    budget: float
    as_built: ServedCases

    @property
    def decision_count(self) -> int:
        """Whether to serve a case is a decision too."""
        return super().decision_count + sum(not served.passes for served in self.as_built.values())

    def affords(self, capital: float) -> bool:
        return capital <= self.budget


@dataclass(frozen=True, eq=False)
class Allocation:
    design: Design
    served: ServedCases
    lack: float
    capital: float
    cost: float

    @property
    def candidate(self) -> Candidate:
        return Candidate(self.design, self.cost, self.lack)

    @property
    def rank(self) -> tuple[float, float]:
        return self.lack, self.cost


def lack_of(problem: Problem, served: ServedCases) -> float:
    """Return 1 - service."""
    weights = weights_of(problem)
    if not any(weights.values()):
        return 0.0
    failing = sum(not served[case].passes for case, weight in weights.items() if weight and is_graded(problem, case))
    shares = {case: each.share for case, each in served.items()}
    return round(1 - service_of(problem, shares) + _FAILING * failing, _DECIMALS)


def best_of(one: ServedCases, other: ServedCases) -> dict[Case, Served]:
    """Return the service that leaves only what both leave."""
    best = {}
    for case, own in one.items():
        passes = own.passes or other[case].passes
        left = own._replace(nodes=own.nodes & other[case].nodes, faults=own.faults & other[case].faults)
        best[case] = Served() if passes else left
    return best
