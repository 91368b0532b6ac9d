"""What the steps of one run share: its study, its cores, and its time."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import inf

from wdn_epanet.model.design import Design
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.tolerances import BOUND_TOLERANCE, ROUNDING
from wdn_epanet.optimize.outcome import Progress, Settings
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.study.schema import Study

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Phases:
    clock: Clock
    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        began = self.clock.elapsed
        log.info("%.1f s: %s", began, name)
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + self.clock.elapsed - began


@dataclass(frozen=True, eq=False)
class Run:
    study: Study
    cores: int
    phases: Phases
    on_progress: Callable[[Progress], None] | None

    @property
    def clock(self) -> Clock:
        return self.phases.clock

    def settings(self, problem: Problem, starts: tuple[Design, ...]) -> Settings:
        """EPANET prices the energy in the end, and its figure differs a little from the search's."""
        study = self.study
        gap = max(study.gap / 100 - BOUND_TOLERANCE * bool(problem.energy), study.gap / 200)
        budget = inf if study.budget is None else study.budget * (1 + ROUNDING)
        return Settings(gap, self.cores, study.seed, starts, self.on_progress, budget=budget)
