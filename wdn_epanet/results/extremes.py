"""How near each node and pipe comes to each limit, over all of the loads and hours that EPANET simulated."""

from collections.abc import Callable, Iterator

import numpy as np

from wdn_epanet.constraints.constraint import Constraint, Measure
from wdn_epanet.constraints.extremes import Extreme, extreme
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.network import Network
from wdn_epanet.model.solution import Solution


class Extremes:
    def __init__(self, verdict: Verdict) -> None:
        self.problem = verdict.problem
        self.network = verdict.problem.network
        self._solutions = verdict.solutions

    def when(self, found: Extreme, element: int) -> str:
        """Return the load's name, or the time into the period."""
        return self._solutions[found.solution[element]].label(found.step[element])

    def of(self, constraint: Constraint) -> Extreme | None:
        return extreme(map(constraint.measure, self._solutions), in_any_state=constraint.in_any_state)

    def by_load(self, constraint: Constraint) -> Iterator[Extreme]:
        """Yield a limit's extremes in each load and over the period, or over them all if one may meet it for all."""
        if constraint.in_any_state:
            yield from filter(None, [self.of(constraint)])
            return
        for place, solution in enumerate(self._solutions):
            if found := extreme([constraint.measure(solution)]):
                yield found._replace(solution=found.solution + place)

    def highest(self, values: Callable[[Solution], Floats]) -> Extreme:
        figures = map(values, self._solutions)
        found = extreme(Measure(each, each, np.where(np.isnan(each), np.inf, -each)) for each in figures)
        assert found
        return found

    def at(self, found: Extreme, values: Callable[[Solution], Floats]) -> Floats:
        """Return another quantity, for each element in the state of its extreme."""
        figures = np.empty(len(found.solution))
        for place in np.unique(found.solution):
            elements = np.flatnonzero(found.solution == place)
            figures[elements] = values(self._solutions[place])[found.step[elements], elements]
        return figures


def served_junctions(network: Network) -> Bools:
    """Return the customers or, in a model that has none, every junction."""
    return network.is_customer if network.is_customer.any() else ~network.is_source
