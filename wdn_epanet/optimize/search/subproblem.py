"""The bound for some of a problem's loads. It is a bound for all of them, and far quicker to get."""

from math import inf

from wdn_epanet.model.problem import Problem
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.ascent_state import Ascent
from wdn_epanet.optimize.bound.tree import Tree
from wdn_epanet.optimize.effort import ascent_round_s, lp_work
from wdn_epanet.optimize.outcome import Scope


class Subproblem:
    """One that is not small begins with a dual ascent. Branch and bound follows, if it `branches`."""

    def __init__(self, scope: Scope, problem: Problem, proven: float, *, branches: bool = True) -> None:
        self.scope = scope
        self.arcs = scope.size * problem.network.link_count
        self.round_s = ascent_round_s(problem, scope.size)  # none of its jobs can be cut shorter than about this
        self.branches = branches
        self.tree = Tree(proven) if branches and self.arcs < tuning.LEAST_ASCENT_ARCS else None  # None while it ascends
        self.ascent: Ascent | None = None
        self.has_begun = self.tree is not None
        self.is_ascending = False  # in a worker, at this moment
        self.upper_bound = inf  # the cost of a design for these loads alone

    @property
    def may_ascend(self) -> bool:
        return self.tree is None and not self.is_ascending

    @property
    def next_work(self) -> float:
        return self.round_s if self.tree is None else max(lp_work(self.arcs), self.round_s)

    def may_branch(self, cutoff: float) -> bool:
        return self.tree is not None and self.tree.has_work(cutoff) and not self._is_hopeless(self.tree, cutoff)

    def is_spent(self, cutoff: float) -> bool:
        return self.tree is not None and (self.tree.is_spent(cutoff) or self._is_hopeless(self.tree, cutoff))

    def _is_hopeless(self, tree: Tree, cutoff: float) -> bool:
        """Without a design there is no gap to judge by, and the tree may prove that there is none."""
        is_wide = tree.bound < (1 - tuning.LARGE_SAVING) * cutoff < inf
        return not self.branches or (is_wide and self.arcs > tuning.MOST_QUICK_ARCS)
