"""EPANET as the search sees it: a design in, a solution out."""

import logging
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np

from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.projection import Projection, unsolved
from wdn_epanet.epanet.resizing import steady_states, with_every_pipe
from wdn_epanet.epanet.runs import Runs
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.epanet.write import Patched, apply
from wdn_epanet.epanet.write.editor import number
from wdn_epanet.epanet.write.index import Index
from wdn_epanet.epanet.write.layout import Layout
from wdn_epanet.epanet.write.pipes import minor_share, roughness_unit
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Action, Problem
from wdn_epanet.model.simulator import Ruling
from wdn_epanet.model.solution import LoadCase, Solution

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Open:
    """The file that is open, and the options that its pipes have been given since."""

    session: Session
    layout: Layout
    shape: bytes
    choice: Ints
    nudge: float = 0.0
    projection: Projection | None = None


class EpanetSimulator:
    """Keeps a written design open, and writes another only when more than the sizes of whole pipes changes."""

    def __init__(self, model: Model, problem: Problem, verifier: Verifier | None = None) -> None:
        self._model, self._problem = model, problem
        self.verifier = verifier or Verifier(model, problem)
        self._version = self.verifier.quickest_version
        # A design's loads are asked for one after another.
        self._written = lru_cache(maxsize=1)(partial(apply, model, problem, index=Index(model.text)))
        self._own_run = lru_cache(maxsize=1)(self.run)
        self._is_clean = self.verifier.is_clean(model.text, self._version)  # and so is every file written from it
        self._open: _Open | None = None

    def __reduce__(self) -> tuple[type, tuple[Model, Problem]]:
        return EpanetSimulator, (self._model, self._problem)

    def run(self, design: Design, nudge: float = 0.0) -> Solution:
        try:
            file = self._opened(design)
            self._resize(file, design.choice, nudge)
            run = file.session.run()
        except EngineError as error:
            log.debug("EPANET %s: %s", self._version, error)
            return unsolved(LoadCase(self._problem), design.shares)
        file.projection = file.projection or Projection(self._problem, file.layout, run)
        return file.projection.solution(run, LoadCase(self._problem), design.shares)

    def run_load(self, design: Design, index: int) -> Solution:
        load = self._problem.loads[index]
        if not (load.is_named or self._problem.period):
            return self._own_run(design).at(load.scenario.time_s, LoadCase.of(self._problem, index))
        return self._runs(design).load(index)

    def _runs(self, design: Design) -> Runs:
        return self.verifier.runs(design.shares, self._written(design), self._version)

    def steady_states(self, choices: Ints, index: int) -> tuple[Floats, Floats]:
        patched = self._with_every_pipe
        with Session(patched.load_texts.of_load(index), self._version, is_clean=self._is_clean) as session:
            return steady_states(self._problem, patched, session, choices)

    @cached_property
    def _with_every_pipe(self) -> Patched:
        return self._written(with_every_pipe(self._problem))

    def original(self) -> Solution:
        return self.verifier.original().own_run

    def settles_as_saved(self, design: Design) -> bool:
        return self._runs(design).own_run_as_saved.converged or not self.verifier.original().own_run_as_saved.converged

    def confirms(self, design: Design) -> bool:
        return self.verifier.passes(design, self._written(design))

    def ruling(self, design: Design) -> Ruling:
        return self.verifier.ruling(design, self._written(design))

    def _opened(self, design: Design) -> _Open:
        shape = self._shape(design)
        if self._open is None or self._open.shape != shape:
            self._open = None  # which closes the last file before the next is opened
            patched = self._written(design)
            session = Session(patched.text, self._version, is_clean=self._is_clean)
            self._open = _Open(session, patched.layout, shape, design.choice)
        return self._open

    def _shape(self, design: Design) -> bytes:
        """Return all that a design's file depends on, but for the sizes of single whole pipes."""
        problem, choice = self._problem, design.choice
        action = problem.options.action[np.arange(len(choice)), choice]
        is_split = design.shares.max(axis=1) < 1
        has_own_rows = (action == Action.DUPLICATE) | ~problem.network.is_pipe
        parts: list[Floats | Ints] = [np.where(has_own_rows, choice, np.where(action == Action.OMIT, -2, -1))]
        parts += [np.flatnonzero(is_split), design.shares[is_split]]
        parts.append(np.sign(np.nan_to_num(design.flow_m3s[:, is_split])))
        if problem.pumps or problem.tanks:
            parts += [design.raise_m, design.lift_m]
        if problem.pumps or any(tank.sizes_volume for tank in problem.tanks):
            parts.append(design.flow_m3s)
        return b"".join(part.tobytes() for part in parts)

    def _resize(self, file: _Open, choice: Ints, nudge: float) -> None:
        network, options = self._problem.network, self._problem.options
        for link in np.flatnonzero(network.is_pipe & ((choice != file.choice) | (nudge != file.nudge))).tolist():
            pieces = file.layout.pieces[link]
            if len(pieces) == 1:
                chosen = link, choice[link]
                diameter_m, roughness = options.diameter_m[chosen], options.roughness[chosen]
                pieces = (pieces[0]._replace(diameter_m=diameter_m, roughness=roughness),)
            for piece in pieces:
                diameter = piece.diameter_m * (1 + nudge) / network.units.diameter_m
                sizes = diameter, piece.roughness / roughness_unit(network), minor_share(network, link, piece)
                file.session.resize(piece.id, *(float(number(size)) for size in sizes))
        file.choice, file.nudge = choice, nudge
