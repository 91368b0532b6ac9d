"""EPANET as the search sees it: a design in, a solution out."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from math import inf
from typing import NamedTuple

import numpy as np

from wdn_epanet.constraints.tanks import may_stay_empty
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.open_files import OpenFiles, shape_of
from wdn_epanet.epanet.projection import unsolved
from wdn_epanet.epanet.resizing import steady_states, with_every_pipe
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.write import Patched, apply
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.outline import Outline
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.simulator import Ruling
from wdn_epanet.model.solution import LoadCase, Solution

log = logging.getLogger(__name__)


class _Mode(NamedTuple):
    version: str
    as_saved: bool = False


class EpanetSimulator:
    """Keeps a written design open, and writes another only when more than the sizes of whole pipes changes."""

    def __init__(self, model: Model, problem: Problem, verifier: Verifier | None = None) -> None:
        self._model, self._problem = model, problem
        self.verifier = verifier or Verifier(model, problem)
        self._version = self.verifier.searching_version
        # A design's loads are asked for one after another.
        self._written = lru_cache(maxsize=1)(partial(apply, model, problem, index=Index(model.text)))
        self._own_run = lru_cache(maxsize=1)(self.run)
        self._is_clean = self.verifier.is_clean(model.text, self._version)  # and so is every file written from it
        self._open: dict[_Mode, OpenFiles] = {}

    def __reduce__(self) -> tuple[type, tuple[Model, Problem]]:
        return EpanetSimulator, (self._model, self._problem)

    def run(self, design: Design, nudge: float = 0.0, most_steps: float = inf) -> Solution:
        return self._solution(design, None, _Mode(self._version), nudge, most_steps)

    def run_load(self, design: Design, index: int) -> Solution:
        load = self._problem.loads[index]
        if not (load.is_named or self._problem.period):
            return self._own_run(design).at(load.scenario.time_s, LoadCase.of(self._problem, index))
        return self._solution(design, index, _Mode(self._version))

    def other_runs(self, design: Design) -> Iterator[Solution]:
        for version in self.verifier.versions:
            if version != self._version and self.verifier.original(version).own_run.converged:
                run = self._solution(design, None, _Mode(version))
                has_stalled = (run.is_stalled & ~self.verifier.stalled_in_original(None)).any()
                yield replace(run, complete=False) if has_stalled else run

    def _files(self, design: Design, mode: _Mode) -> OpenFiles:
        if mode not in self._open or self._open[mode].shape != shape_of(self._problem, design):
            self._open.pop(mode, None)  # which closes the last files before the next are opened
            is_clean = self.verifier.is_clean(self._model.text, mode.version)
            opener = partial(Session, version=mode.version, as_saved=mode.as_saved, is_clean=is_clean)
            self._open[mode] = OpenFiles(self._problem, design, self._written(design), opener)
        return self._open[mode]

    def solves_start(self, design: Design) -> bool:
        try:
            return all(
                self._files(design, _Mode(each)).solves_start(design)
                for each in sorted(self.verifier.versions, reverse=True)
            )
        except EngineError:
            return False

    def _solution(
        self, design: Design, load: int | None, mode: _Mode, nudge: float = 0.0, most_steps: float = inf
    ) -> Solution:
        try:
            return self._files(design, mode).solution(design, load, nudge, most_steps)
        except EngineError as error:
            log.debug("EPANET %s: %s", mode.version, error)
            return unsolved(LoadCase.of(self._problem, load), design.shares)

    def steady_states(self, choices: Ints, index: int) -> tuple[Floats, Floats]:
        patched = self._with_every_pipe
        text, is_at_rest = patched.load_texts.of_load(index), index == self._problem.static
        with Session(text, self._version, is_clean=self._is_clean, is_at_rest=is_at_rest) as session:
            return steady_states(self._problem, patched, session, choices)

    @cached_property
    def _with_every_pipe(self) -> Patched:
        return self._written(with_every_pipe(self._problem))

    def original(self) -> Solution:
        return self.verifier.original().own_run

    def outline(self) -> Outline:
        problem, network = self._problem, self._problem.network
        candidates = (problem.options.action == Action.OMIT).any(axis=1) & network.is_pipe
        originals = map(self.verifier.original, self.verifier.versions)
        emptied = [may_stay_empty(run) for each in originals for run in (each.own_run, each.own_run_as_saved)]
        return self._model.as_built(candidates, {}).outline(np.any(emptied, axis=0), decisions_of(problem).relax())

    def settles_as_saved(self, design: Design) -> bool:
        judges = (each for each in self.verifier.versions if self.verifier.original(each).own_run_as_saved.converged)
        return all(self._solution(design, None, _Mode(version, as_saved=True)).converged for version in judges)

    def confirms(self, design: Design) -> bool:
        return self.verifier.passes(design, self._written(design))

    def ruling(self, design: Design) -> Ruling:
        return self.verifier.ruling(design, self._written(design))
