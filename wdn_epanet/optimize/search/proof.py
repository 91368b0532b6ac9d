"""The proof: bounds on one subproblem after another, each with more loads than the last.

In steady loads, the subproblems follow the loads that the designs have had to take up. Over a period they are planned
at the start, from windows of the run.
"""

from bisect import bisect_right
from math import inf

import numpy as np

from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.tree import Tree
from wdn_epanet.optimize.outcome import RootBox, Scope
from wdn_epanet.optimize.search.bounding import Bounded, Bounding, Planning
from wdn_epanet.optimize.search.jobs import Job, Report
from wdn_epanet.optimize.search.operator import Sender
from wdn_epanet.optimize.search.state import SearchState
from wdn_epanet.optimize.search.subproblem import Subproblem
from wdn_epanet.optimize.steady.workbench import SteadyFindings


class Prove(Sender):
    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._is_steady = state.context.steady is not None
        self._due: Subproblem | None = None
        self._must_plan = not self._is_steady
        self._subproblems: list[Subproblem] = []
        self._served: dict[int, Subproblem] = {}  # by the id of a job that is running
        self._deadline_s = state.usual_deadline_s
        self._works = [0.0]  # in all, after each job
        self._bounds = [state.proven]
        self.boxes = 0
        self.roots: list[RootBox] = []
        self.scope: Scope | None = None  # the last that was worked on
        self.is_left_out = False  # the model has something that no load of the bound can express
        if self._is_steady:
            self._add_loads()

    @property
    def work(self) -> float:
        return self._works[-1]

    @property
    def has_work(self) -> bool:
        return self._next_work() is not None

    def is_due(self) -> bool:
        """Tell whether its next job would leave it within its share of the work."""
        work = self._next_work()
        return work is not None and self.work + work <= self._share() * self.state.design_work

    def _next_work(self) -> float | None:
        """Return that of its next job, if it has one. The relaxation takes all energy for a cost."""
        state = self.state
        if not state.settings.proves or state.is_opening or self.problem.may_earn:
            return None
        if self._must_plan:
            return 0.0
        self._due = self._next_subproblem()
        return self._due.next_work if self._due else None

    def _share(self) -> float:
        """It rises with the work that designs have had since their last gain, and again where the gap may close.

        It falls with the bound while that is under half of the cost, as so wide a gap tells a user little. Until there
        is a design it can only show that there is none, so it begins at the least and rises as the search drags on.
        """
        state = self.state
        parameters = self.parameters
        if state.leader is None:
            moments = max(state.design_work / tuning.MOMENT_S, 1.0)
            return parameters.proof_share * min(parameters.least_weight * moments, 1.0)
        stall = state.design_work / (state.work_at_gain + tuning.JOB_WORK)
        share = float(np.clip(parameters.proof_share * stall, parameters.proof_share, 1))
        if state.proven > (1 - tuning.LARGE_SAVING) * state.to_beat:
            return parameters.closing_factor * share
        share = share if self._is_gaining() else parameters.proof_share
        return share * float(np.clip(2 * state.proven / state.to_beat, parameters.least_weight, 1))

    def _is_gaining(self) -> bool:
        before = self._bounds[bisect_right(self._works, self.work / 2) - 1]
        proven = self.state.proven
        return proven - before > self.parameters.least_proof_gain * (self.state.cutoff - proven)

    def _next_subproblem(self) -> Subproblem | None:
        """A round of an ascent cannot be cut short, so none begins that would outlast the time."""
        self._drop_spent()
        if not self._subproblems:
            return None
        current = self._subproblems[0]
        for subproblem in (current, self._subproblems[-1]) if current.tree is not None else (current,):
            if subproblem.may_ascend and subproblem.round_s < self.state.clock.remaining:
                return subproblem
        if current.round_s > self.state.clock.remaining:
            return None
        return current if current.may_branch(self.state.cutoff) and self._pays_to_branch(current) else None

    def _drop_spent(self) -> None:
        state = self.state
        while len(self._subproblems) > 1:
            first = self._subproblems[0]
            could_gain = first.upper_bound - state.proven
            least_gain = self.parameters.least_proof_gain * (state.cutoff - state.proven)
            is_worth_it = could_gain == inf or could_gain > least_gain
            if is_worth_it and not first.is_spent(state.cutoff):
                return
            del self._subproblems[0]

    def _pays_to_branch(self, subproblem: Subproblem) -> bool:
        state = self.state
        if self._is_steady:
            # Only EPANET's rulings on single designs take a bound past one that our own hydraulics passes.
            has_rulings = decisions_of(self.problem).is_discrete and state.context.simulator is not None
            return has_rulings or state.proven < subproblem.upper_bound * (1 - state.settings.sought_gap)
        # The relaxation of a period is loose, so branching may gain ever less.
        return state.cutoff == inf or self.work < self.parameters.least_deadline_s or self._is_gaining()

    def deadline_s(self) -> float:
        return self._deadline_s

    def job(self) -> Job:
        state = self.state
        if self._must_plan:
            self._must_plan = False
            return Planning(state.leader.design if state.leader else None)
        subproblem = self._next_subproblem() or self._due  # the clock has run on since its turn was given
        assert subproblem
        subproblem.has_begun = True
        if subproblem.tree is None:
            subproblem.is_ascending = True
            job = Bounding(subproblem.scope, subproblem.ascent, state.cutoff, state.to_beat, state.settings.sought_gap)
        else:
            count = min(tuning.NODES_A_JOB, 1 + len(subproblem.tree) // (2 * state.settings.workers))
            nodes = subproblem.tree.lend(count, state.cutoff)
            job = Bounding(subproblem.scope, nodes, state.cutoff, state.to_beat, state.settings.sought_gap)
        self._served[id(job)] = subproblem
        return job

    def take(self, job: Job, report: Report) -> None:
        if isinstance(job, Bounding):
            self._take_bound(job, report.detail)
        else:
            self._plan(report.detail)
        self._works.append(self.work + report.work)
        self._bounds.append(self.state.proven)

    def _plan(self, scopes: list[Scope]) -> None:
        proven = self.state.proven
        self._subproblems = [Subproblem(each, self.problem, proven, branches=each == scopes[-1]) for each in scopes]
        self.is_left_out = not scopes

    def _take_bound(self, job: Bounding, bounded: Bounded) -> None:
        state = self.state
        subproblem = self._served.pop(id(job))
        self.scope = job.scope
        self.boxes += bounded.boxes
        if bounded.root:
            self.roots.append(bounded.root)
        if isinstance(job.start, list):
            assert subproblem.tree is not None
            subproblem.tree.settle(job.start, bounded.nodes)
            state.proven = max(state.proven, min(subproblem.tree.bound, state.cutoff))
            if bounded.is_cut_short:  # a box's program cannot be resumed, so it begins again with more time
                self._deadline_s *= 2
            return
        (root,) = bounded.nodes
        state.proven = max(state.proven, root.bound)
        subproblem.is_ascending = False
        subproblem.ascent = bounded.ascent
        if bounded.ascent is None:
            subproblem.tree = Tree(state.proven, root=root.packed)

    def note(self, findings: SteadyFindings) -> None:
        """Take note of any job's work in steady loads: the designs that it met, and the loads that it took up."""
        for subproblem in self._subproblems:
            if set(subproblem.scope.loads) <= set(findings.loads):
                subproblem.upper_bound = min(subproblem.upper_bound, findings.partial_cost)
        if self._subproblems[-1].scope.loads != self.state.population.loads:
            self._add_loads()

    def _add_loads(self) -> None:
        scope = Scope(0, 0, self.state.population.loads)
        added = Subproblem(scope, self.problem, self.state.proven)
        if self._subproblems and added.arcs > tuning.MOST_ASCENT_ARCS:
            return
        # An ascent that has not begun may as well have all the loads.
        self._subproblems[1:] = [subproblem for subproblem in self._subproblems[1:] if subproblem.has_begun]
        self._subproblems.append(added)
