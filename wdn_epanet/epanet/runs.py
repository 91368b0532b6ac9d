"""A model's or a design's files in one engine."""

from functools import cached_property

from wdn_epanet.epanet.long_runs import Join, as_course, as_one_solution
from wdn_epanet.epanet.projection import Projector, unsolved
from wdn_epanet.epanet.simulation import Session
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import EngineError
from wdn_epanet.epanet.write import Patched
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.problem import Problem
from wdn_epanet.model.solution import LoadCase, Solution


class Runs:
    """Each file is simulated when it is first needed. Those of the untouched model have no shares."""

    def __init__(self, problem: Problem, shares: Floats, patched: Patched, version: str, *, is_clean: bool) -> None:
        self.problem = problem
        self.shares = shares
        self._patched = patched
        self.version = version
        self._is_clean = is_clean
        self._projector = Projector(patched.layout)
        self.refusal: EngineError | None = None
        self.unsettled_as_saved: dict[int | None, Solution] = {}  # of the loads that were run `both_ways`

    def anew(self) -> "Runs":
        """Return the same files, with none of them run."""
        return Runs(self.problem, self.shares, self._patched, self.version, is_clean=self._is_clean)

    @cached_property
    def own_run(self) -> Solution:
        return self.simulated(self._patched.text, None)

    @cached_property
    def course(self) -> Solution:
        """The own run `as_course`, which takes far less memory."""
        if "own_run" in vars(self):
            return as_course([self.own_run])
        return self.simulated(self._patched.text, None, join=as_course)

    @cached_property
    def course_as_saved(self) -> Solution:
        return self.simulated(self._patched.text, None, as_saved=True, join=as_course)

    def keep_only_course(self) -> None:
        """Free the memory of the own run, which is simulated again if it is asked for."""
        if own_run := vars(self).pop("own_run", None):
            self.course = as_course([own_run])

    def solves_start(self) -> bool:
        """Tell whether the first step of the own run converges, which is quick to find."""
        try:
            with Session(self._patched.text, self.version, is_clean=self._is_clean) as session:
                return session.solves_start()
        except EngineError:
            return False

    def load(self, number: int, *, both_ways: bool = False) -> Solution:
        """`both_ways` runs a load's file with its own options first, as opening it again would take longer."""
        load = self.problem.loads[number]
        if load.is_named or self.problem.period:
            return self.simulated(self._patched.load_texts.of_load(number), number, both_ways=both_ways)
        return self.own_run.at(load.scenario.time_s, LoadCase.of(self.problem, number))

    def simulated(
        self,
        text: InpText,
        load: int | None,
        *,
        as_saved: bool = False,
        both_ways: bool = False,
        join: Join = as_one_solution,
    ) -> Solution:
        case = LoadCase.of(self.problem, load)
        is_at_rest = any(each.scenario.is_at_rest for each in case.loads)
        try:
            session = Session(text, self.version, as_saved=True, is_clean=self._is_clean, is_at_rest=is_at_rest)
        except EngineError as error:
            self.refusal = error
            return unsolved(case, self.shares)
        with session:
            if (
                both_ways
                and not is_at_rest
                and not (saved := self._projector.solution(session, case, self.shares)).converged
            ):
                self.unsettled_as_saved[load] = saved
            if not as_saved:
                session.tighten()
            return self._projector.solution(session, case, self.shares, join=join)
