"""EPANET as the search sees it: a design in, a solution out."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, lru_cache, partial
from math import inf

import numpy as np

from wdn_epanet.constraints.tanks import may_stay_empty
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.open_model import OpenModel, OpenSources
from wdn_epanet.epanet.open_session.session import OpenSession
from wdn_epanet.epanet.projection import unsolved
from wdn_epanet.epanet.runs import Runs
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.write import apply
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.outline import Outline
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.served import ServedCases
from wdn_epanet.model.simulator import Ruling, Simulator
from wdn_epanet.model.solution import LoadCase, Solution

log = logging.getLogger(__name__)


class EpanetSimulator:
    """Designs are run in a model that stays open. Only what is part of their verification reads their own files."""

    def __init__(self, model: Model, problem: Problem, verifier: Verifier | None = None) -> None:
        self._model = model
        self._problem = problem
        self.verifier = verifier or Verifier(model, problem, keeps_passed=False)
        self._version = self.verifier.searching_version
        self._index = Index(model.text)
        # A design's loads are asked for one after another.
        self._written = lru_cache(maxsize=1)(partial(apply, model, problem, index=self._index))
        self._own_run = lru_cache(maxsize=1)(self.run)
        self.open_model = cache(self._new_open_model)  # by engine
        self._sources = OpenSources(model, problem, self._index)

    def __reduce__(self) -> tuple[type, tuple[Model, Problem]]:
        return EpanetSimulator, (self._model, self._problem)

    def run(self, design: Design, nudge: float = 0.0, most_steps: float = inf) -> Solution:
        return self._solution(design, None, self._version, nudge, most_steps)

    def run_load(self, design: Design, index: int) -> Solution:
        load = self._problem.loads[index]
        if not (load.is_named or self._problem.period):
            return self._own_run(design).at(load.scenario.time_s, LoadCase.of(self._problem, index))
        return self._solution(design, index, self._version)

    def steady_state(self, design: Design, index: int) -> tuple[Floats, Floats] | None:
        load = self._problem.loads[index]
        is_own_run = not (load.is_named or self._problem.period)
        if load.duration_s or (is_own_run and load.scenario.time_s):
            return None
        try:
            return self.open_model(self._version).steady_state(design, None if is_own_run else index)
        except EngineError:
            return None

    def in_each_engine(self) -> list[Simulator]:
        return [self._in_engine(version) for version in sorted(self.verifier.versions, reverse=True)]

    def _in_engine(self, version: str) -> "EpanetSimulator":
        """It shares the models that are open."""
        other = EpanetSimulator(self._model, self._problem, self.verifier)
        other._version = version
        other.open_model = self.open_model
        return other

    def other_runs(self, design: Design) -> Iterator[Solution]:
        for version in self.verifier.versions:
            if version != self._version and self.verifier.original(version).course.converged:
                run = self._solution(design, None, version)
                stalled = np.flatnonzero(run.is_stalled.any(axis=0)).tolist()
                is_excused = all(self.verifier.stalls_in_original(pump, None) for pump in stalled)
                yield run if is_excused else replace(run, complete=False)

    def _new_open_model(self, version: str) -> OpenModel:
        is_clean = self.verifier.is_clean(self._model.text, version)  # and so is every file that is written from it
        opener = partial(OpenSession, version=version, is_clean=is_clean)
        return OpenModel(self._sources, opener)

    def _solution(
        self, design: Design, load: int | None, version: str, nudge: float = 0.0, most_steps: float = inf
    ) -> Solution:
        try:
            solution = self.open_model(version).solution(design, load, nudge, most_steps)
            if solution.converged or not self._problem.valve_sites or most_steps < inf:
                return solution
            # The open valves that stand in for those not built can upset a balance that the design's own file finds.
            runs = self._runs(design, version)
            return runs.own_run if load is None else runs.load(load)
        except EngineError as error:
            log.debug("EPANET %s: %s", version, error)
            return unsolved(LoadCase.of(self._problem, load), design.shares)

    def solves_start(self, design: Design) -> bool:
        versions = sorted(self.verifier.versions, reverse=True)
        return all(self._runs(design, version).solves_start() for version in versions)

    def _runs(self, design: Design, version: str) -> Runs:
        return self.verifier.runs(design.shares, self._written(design), version)

    def original(self) -> Solution:
        return self.verifier.original().course

    def outline(self) -> Outline:
        problem = self._problem
        network = self._problem.network
        candidates = (problem.options.action == Action.OMIT).any(axis=1) & network.is_pipe
        originals = map(self.verifier.original, self.verifier.versions)
        emptied = [may_stay_empty(run) for each in originals for run in (each.course, each.course_as_saved)]
        return self._model.as_built(candidates, {}).outline(np.any(emptied, axis=0), decisions_of(problem).relax())

    def settles_as_saved(self, design: Design) -> bool:
        judges = (each for each in self.verifier.versions if self.verifier.original(each).course_as_saved.converged)
        return all(self._runs(design, version).course_as_saved.converged for version in judges)

    def confirms(self, design: Design) -> bool:
        return self.verifier.passes(design, self._written(design))

    def service(self, design: Design) -> ServedCases:
        return self.verifier.service(design, self._written(design))

    def ruling(self, design: Design) -> Ruling:
        return self.verifier.ruling(design, self._written(design))
