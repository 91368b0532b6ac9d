"""Runs of a design, and of the model as it stands, that its verdict did not need: for the warnings and the report."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from wdn_epanet.epanet.runs import Runs
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.write import Patched
from wdn_epanet.formulate import Formulation
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.energy import step_hours
from wdn_epanet.model.network import Scenario
from wdn_epanet.model.problem import Load, LoadKind, Period, Problem
from wdn_epanet.model.solution import Solution
from wdn_epanet.model.tolerances import PLACEHOLDER_M

_MOST_COMPARED = 4  # loads, each of which costs one more run
_NEARLY_EMPTY = 0.02  # of a tank's depth


class FurtherRuns:
    """Each is made when it is first needed."""

    def __init__(self, formulation: Formulation, verdict: Verdict, verifier: Verifier) -> None:
        self.formulation = formulation
        self.verdict = verdict
        self.verifier = verifier
        self.problem = verdict.problem
        self.network = verdict.problem.network

    @cached_property
    def in_service(self) -> list[Solution]:
        """The verdict's solutions, but for the static load."""
        return [each for each in self.verdict.solutions if kind_of(each) is not LoadKind.STATIC]

    @cached_property
    def ordinary(self) -> list[Solution]:
        return [each for each in self.in_service if kind_of(each) is LoadKind.ORDINARY]

    @cached_property
    def own_run(self) -> Solution:
        """design.inp's own run, under the study's own limits."""
        if self.problem.own_limits:
            return self.verdict.period or self.ordinary[0]
        return self._runs(self.verdict.patched, self.verdict.design.shares).own_run

    @cached_property
    def at_rest(self) -> Solution | None:
        """None if EPANET cannot solve the design with no demand and full tanks."""
        if self.problem.static is not None:
            solution = self.verdict.loads[self.problem.static]
        else:
            solution = self._runs(self.verdict.patched, self.verdict.design.shares).load(len(self.problem.loads) + 1)
        return solution if solution.converged else None

    @cached_property
    def best_filling(self) -> tuple[Solution, Solution]:
        """The design, and then the model as it stands, with no demand and nearly empty tanks."""
        untouched = self.verifier.untouched, 0 * self.verdict.design.shares
        design, original = (
            self._runs(*each) for each in ((self.verdict.patched, self.verdict.design.shares), untouched)
        )
        return design.load(len(self.problem.loads)), original.load(len(self.problem.loads))

    @cached_property
    def compared(self) -> list[tuple[Solution, Solution]]:
        """The first ordinary solutions, each with the model's as it stands."""
        return self.with_originals(sorted(self.ordinary, key=lambda each: bool(each.case.loads)))

    def with_originals(self, solutions: list[Solution]) -> list[tuple[Solution, Solution]]:
        """Pair the first few solutions with the model's as it stands; none if that has placeholders for pipes."""
        original = self.verifier.original()
        pairs = []
        for solution in solutions[:_MOST_COMPARED]:
            before = original.own_run if solution.case.number is None else original.load(solution.case.number)
            if before.converged and not runs_on_placeholders(before):
                pairs.append((solution, before))
        return pairs

    @cached_property
    def _widened(self) -> Problem:
        """The problem with two more loads, and with the study's own limits over the model's own run."""
        problem = self.problem
        formulation = self.formulation
        low_m = {node: tank.min_level_m + _NEARLY_EMPTY * tank.depth_m for node, tank in self.network.tanks.items()}
        scenario = Scenario(multiplier=0.0, levels_m=low_m)
        filling = Load("filling", scenario, formulation.model.conditions(scenario), formulation.at_rest.limits)
        loads = (*problem.loads, filling, formulation.at_rest)
        return replace(problem, loads=loads, period=problem.period or Period(formulation.usual_limits))

    def _runs(self, patched: Patched, shares: Floats) -> Runs:
        """A sized pump runs as in the first load, with which design.inp begins, and one with a drive at its fastest."""
        texts = patched.load_texts
        speeds = {}
        for link, own in texts.speeds.items():
            first = 1.0 if self.problem.period else own[0]
            if any(link in drive.links for drive in self.problem.drives):
                first = own.max()
            speeds[link] = np.r_[own, first, first]
        patched = replace(patched, load_texts=replace(texts, problem=self._widened, speeds=speeds))
        version = self.verifier.searching_version
        return Runs(self._widened, shares, patched, version, is_clean=self.verifier.is_clean(patched.source, version))


def kind_of(solution: Solution) -> LoadKind:
    return solution.case.loads[0].kind if solution.case.loads else LoadKind.ORDINARY


def runs_on_placeholders(original: Solution) -> bool:
    """Tell whether a solution of the model as it stands has an open pipe that only marks a route."""
    network = original.network
    return bool((network.is_pipe & (network.diameter_m < PLACEHOLDER_M) & original.is_open[:1]).any())


def time_shares(time_s: Ints, duration_s: int) -> Floats:
    """Return the part of a run that each of its steps lasts."""
    hours = step_hours(time_s, duration_s)
    return hours / hours.sum() if hours.any() else np.full(len(hours), 1 / len(hours))
