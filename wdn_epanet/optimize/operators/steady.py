"""The operators that work in our own hydraulics, on the loads that the population has taken up."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from math import inf
from typing import NamedTuple

from wdn_epanet.model.problem import Action
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.effort import lp_work
from wdn_epanet.optimize.search import tools
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext, Worker
from wdn_epanet.optimize.search.operator import URGENT, Operator
from wdn_epanet.optimize.search.state import SearchState
from wdn_epanet.optimize.steady import moves
from wdn_epanet.optimize.steady.workbench import Start, Workbench

_Move = Callable[[Workbench], object]


class _SteadyJob(NamedTuple):
    move: _Move
    loads: tuple[int, ...]
    to_beat: float

    def run(self, worker: Worker) -> Report:
        report = Report()
        with tools.workbench(worker, self.loads, self.to_beat, report) as bench:
            report.detail = self.move(bench)
        return report


class _SteadyOperator(Operator):
    moves_whole_network = True

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self.population = state.population
        self._has_omit = bool((self.problem.options.action == Action.OMIT).any())
        self._used: deque[Start] = deque(maxlen=4 * tuning.ELITE_SIZE)

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        return context.steady is not None

    @abstractmethod
    def move(self) -> _Move: ...

    def job(self) -> Job:
        return _SteadyJob(self.move(), self.population.loads, self.state.to_beat)

    @property
    def mixed_need(self) -> float:
        """A share of an omitted pipe carries nothing, so mixing says little where pipes may be omitted."""
        return self.parameters.least_weight if self._has_omit else 1.0

    @property
    def whole_need(self) -> float:
        """Whole options matter little once split pipes reach the cost of the best mix, unless cost moves in steps."""
        population = self.population
        if population.is_empty:
            return 0.0
        has_reached = self.state.to_beat <= population.mixed.merit * (1 + tuning.PROGRESS) < inf
        if self.problem.split and has_reached and not self._has_omit:
            return self.parameters.least_weight
        return 1.0

    def first_unused(self, starts: Iterable[Start]) -> Start | None:
        return next((start for start in starts if start not in self._used), None)

    def use(self, start: Start | None) -> Start:
        assert start
        self._used.append(start)
        return start

    def random_start(self) -> tuple[Start, int]:
        """Return a start for a search on whole options, and how often to perturb it."""
        population = self.population
        rng = self.state.rng
        if population.whole.starts and (not population.mixed.starts or rng.random() < 0.6):
            return population.whole.pick(rng), int(rng.integers(3))
        return population.mixed.pick(rng), 0


class _LinearOperator(_SteadyOperator):
    def expected_work(self) -> float:
        return lp_work(self.population.arcs)


class Begin(_SteadyOperator):
    """Finds some design quickly, without any linear program."""

    _has_run = False

    def need(self) -> float:
        return 0.0 if self._has_run else URGENT

    def move(self) -> _Move:
        self._has_run = True
        return moves.begin


class Resume(_SteadyOperator):
    """Goes on from each start that is given, and from the best designs for fewer loads."""

    _starts_taken = 0

    def need(self) -> float:
        return URGENT if self._starts_taken < len(self.state.starts) or self.population.to_resume else 0.0

    def move(self) -> _Move:
        if self._starts_taken == len(self.state.starts):
            return partial(moves.resume, shares=self.population.to_resume.popleft().shares)
        self._starts_taken += 1
        return partial(moves.adopt, design=self.state.starts[self._starts_taken - 1])


class Resize(_SteadyOperator):
    """The augmented Lagrangian, on whole options. It scales to any network."""

    def __init__(self, state: SearchState) -> None:
        super().__init__(state)
        self._first_for: tuple[int, ...] | None = None  # the loads of its last run from the softest limits
        self._unfinished: moves.Resizing | None = None

    def need(self) -> float:
        if self._unfinished and self._unfinished.loads == self.population.loads:
            return URGENT
        return self.whole_need

    def move(self) -> _Move:
        population = self.population
        unfinished = self._unfinished
        self._unfinished = None
        if unfinished and unfinished.loads == population.loads:
            return unfinished.run
        clock = self.state.clock
        cool_by = clock.within(self.parameters.long_share * clock.remaining)
        if population.whole.starts and self._first_for != population.loads:
            self._first_for = population.loads
            return moves.Resizing(population.loads, population.whole.starts[0], 0, tuning.FIRST_SOFTNESS_M, cool_by).run
        softness_m = 10 ** self.state.rng.uniform(-1, 0.7)
        return moves.Resizing(population.loads, *self.random_start(), softness_m, cool_by).run

    def take(self, job: Job, report: Report) -> None:
        self._unfinished = report.detail or self._unfinished


class Tabu(_SteadyOperator):
    """Tabu search on whole options, first from each of the best mixed designs."""

    def need(self) -> float:
        return self.whole_need

    def move(self) -> _Move:
        if fresh := self.first_unused(self.population.mixed.starts[:4]):
            return partial(moves.tabu, start=self.use(fresh), perturbations=0)
        start, perturbations = self.random_start()
        return partial(moves.tabu, start=start, perturbations=perturbations)


class Perturb(_LinearOperator):
    """Iterated local search on mixed designs."""

    def need(self) -> float:
        return self.mixed_need if self.population.mixed.starts else 0.0

    def move(self) -> _Move:
        return partial(moves.perturb, start=self.population.mixed.pick(self.state.rng))


class Descend(_LinearOperator):
    """Sequential LP from each new best whole design."""

    def need(self) -> float:
        return self.mixed_need if self.first_unused(self.population.whole.starts[:1]) else 0.0

    def move(self) -> _Move:
        return partial(moves.descend, start=self.use(self.population.whole.starts[0]))


STEADY = (Resume, Begin, Resize, Tabu, Perturb, Descend)
