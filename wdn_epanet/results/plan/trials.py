"""A design with only some of its projects, and which cases each project bears on.

Where a load has only limits on heads, and its links lose more as they carry more, no head moves by more than

    rise = sum over the project's pipes of  (loss without the work, at the same flow) - (loss with it)

when a project is left out. So a load whose least slack is above that need not be run.
"""

from functools import cache, lru_cache

import numpy as np

from wdn_epanet.constraints.constraint import Variable
from wdn_epanet.constraints.margins import Margins, rows_of
from wdn_epanet.constraints.service import weights_of
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.model.arrays import Floats, sums
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Action, Case
from wdn_epanet.model.served import Served
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.solution import Solution
from wdn_epanet.optimize.service import ServiceTrials
from wdn_epanet.results.works import Work


class ProjectTrials:
    """A project is known by its place in the list. `optional` are those that can be left out."""

    def __init__(self, verdict: Verdict, simulator: Simulator, projects: list[Work]) -> None:
        self.verdict = verdict
        self.simulator = simulator
        self.projects = projects
        self.service = ServiceTrials(verdict.problem, simulator, verdict.design, verdict.passed_cases)
        self.weights = weights_of(verdict.problem)
        self.optional = frozenset(place for place, project in enumerate(projects) if project.undo)
        self.design_with = lru_cache(maxsize=2)(self._design_with)
        of_pipes = [place for place in self.optional if projects[place].section == "pipes"]
        self._owner = np.array([place for place in of_pipes for _ in projects[place].links], dtype=int)
        self._links = np.array([link for place in of_pipes for link in projects[place].links], dtype=int)
        self._unbuilt = self._without(frozenset(of_pipes)).choice[self._links]
        self._is_equipment = np.array([project.section != "pipes" for project in projects])
        self._pipes = pipe_table(verdict.problem.network, verdict.problem.options)
        self.exposure = {case: self._exposure(case) for case in self.weights}
        self.own_service = cache(self._own_service)

    def _own_service(self, case: Case) -> Served:
        """Return how the whole design serves a case."""
        verdict = self.verdict
        if verdict.verified:
            return Served()
        return verdict.served[case] if verdict.served else self.service.of(verdict.design, case)

    def _design_with(self, built: frozenset[int]) -> Design:
        return self.service.prepared(self._without(self.optional - built))

    def _without(self, places: frozenset[int]) -> Design:
        design = self.verdict.design
        for place in sorted(places):
            undo = self.projects[place].undo
            assert undo
            design = undo(design)
        return design

    def _exposure(self, case: Case) -> Floats:
        """Return by project its rise over the case's least slack. It is at least 1 wherever the case may fail."""
        verdict = self.verdict
        problem = verdict.problem
        solution = verdict.loads[0 if case is None else case]
        rise_m = np.where(self._is_equipment, np.inf, self._rises_m(solution))
        is_steady = not problem.network.duration_s if case is None else not problem.loads[case].is_simulated
        if not (is_steady and solution.converged) or problem.unmodelled or problem.is_sized_by_flows:
            return 1 + rise_m
        margins = Margins(solution, rows_of([solution])[0])
        slack_m = margins.least.min(initial=np.inf)
        if slack_m <= 0 or np.isfinite(margins.least[margins.variable != Variable.HEAD]).any():
            return 1 + rise_m
        return np.nan_to_num(rise_m / slack_m, nan=np.inf, posinf=np.inf)

    def _rises_m(self, solution: Solution) -> Floats:
        network = solution.network
        links = self._links
        is_burst = solution.case.is_burst[0, links]
        flow_m3s = np.abs(solution.flow_m3s[0, links])
        loss_m = self._pipes.select(links, self._unbuilt, is_burst).loss(flow_m3s)[0]
        own_m = np.abs(solution.head_m[0, network.start[links]] - solution.head_m[0, network.end[links]])
        rise_m = np.where(solution.is_open[0, links], np.abs(loss_m - own_m), 0)
        is_cut = is_burst | (self.verdict.problem.options.action[links, self._unbuilt] == Action.OMIT)
        return sums(self._owner, np.where(is_cut | np.isnan(rise_m), np.inf, rise_m), len(self.projects))
