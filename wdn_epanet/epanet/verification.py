"""EPANET's verdict on the very bytes that will be written.

A design passes if each engine, solving tightly, finds every constraint met in design.inp and in each load's file; and
if the files also run as a user would run them, with their own accuracy and trials.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, cached_property, lru_cache
from itertools import chain, islice

import numpy as np

from wdn_epanet.constraints.pumps import PumpStalled
from wdn_epanet.constraints.registry import JOINT_LIMITS, STUDY_LIMITS
from wdn_epanet.constraints.service import is_graded, served, service_case, weights_of
from wdn_epanet.constraints.soundness import Balance
from wdn_epanet.constraints.tanks import TankEmpty, TankSpent, may_stay_empty
from wdn_epanet.constraints.violation import Violation, breaches, imbalances, unrefilled, violations
from wdn_epanet.decisions.registry import costs, decisions_of, unsolved_design
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.runs import Runs
from wdn_epanet.epanet.simulation import reads_as_it_is
from wdn_epanet.epanet.spread import Spread
from wdn_epanet.epanet.toolkit import versions
from wdn_epanet.epanet.verdict import Verdict
from wdn_epanet.epanet.write import Patched, apply
from wdn_epanet.epanet.write.layout import Layout, untouched
from wdn_epanet.epanet.write.loads import LoadTexts
from wdn_epanet.model.arrays import Bools, Floats
from wdn_epanet.model.design import Design
from wdn_epanet.model.energy import priced_by_loads, priced_by_run
from wdn_epanet.model.problem import Case, Problem
from wdn_epanet.model.served import Served, ServedCases
from wdn_epanet.model.simulator import Ruling
from wdn_epanet.model.solution import LoadCase, Solution
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.process import START_S

log = logging.getLogger(__name__)
_SAMPLED_LOADS = 3  # the first run is slow, as it makes what the others share


class Verifier:
    """Verifies designs of one problem, and remembers how its untouched model runs.

    If it `keeps_passed`, the runs of the design that passed last stay in memory for its verdict.
    """

    def __init__(self, model: Model, problem: Problem, workers: int = 1, *, keeps_passed: bool = True) -> None:
        self.model = model
        self.problem = problem
        self.named_loads = [number for number, load in enumerate(problem.loads) if load.is_named]
        self._workers = workers
        self.version = "2.3" if model.needs_23 else versions()[0]
        self._originals: dict[str, Runs] = {}
        self._stalled = cache(self._stalled_in_original)
        self._keeps_passed = keeps_passed
        self._passed: _Trial | None = None
        self.is_clean = lru_cache(maxsize=4)(reads_as_it_is)

    def verdict(self, design: Design, patched: Patched | None = None) -> Verdict:
        """Write a design, unless its files are given, then simulate them and measure them against every limit."""
        problem = self.problem
        patched = patched or apply(self.model, self.problem, design)
        trial = self._trial(design, patched)
        found = () if trial is self._passed else tuple(trial.violations())
        loads = tuple(trial.load(trial.shown, number) for number in range(len(problem.loads)))
        period = trial.shown.own_run if problem.period or (problem.own_limits and problem.network.duration_s) else None
        if problem.is_priced_by_run:
            design = priced_by_run(design, trial.shown.own_run)
        elif problem.energy:
            design = priced_by_loads(design, loads)
        remarks = _head_difference_m(problem, design, loads), tuple(trial.engines), tuple(trial.notes)
        return Verdict(problem, design, trial.patched, costs(problem, design), found, loads, period, *remarks)

    @cached_property
    def serial_loads_s(self) -> float:
        """How long one core takes to run the files of all the named loads, by a few of the untouched model's."""
        if len(self.named_loads) < _SAMPLED_LOADS**2:
            return 0.0
        seconds = []
        for number in self.named_loads[:: len(self.named_loads) // _SAMPLED_LOADS]:
            clock = Clock()
            for version in self.versions:
                self.original(version).anew().load(number, both_ways=True)
            seconds.append(clock.elapsed)
        return min(seconds) * len(self.named_loads)

    @property
    def cores(self) -> int:
        """How many run the loads. More than one do only if that saves longer than they take to start."""
        if self._workers == 1:
            return 1
        return max(min(self._workers, int(self.serial_loads_s / START_S)), 1)

    @property
    def loads_s(self) -> float:
        """How long the files of the named loads take to run, or zero if they are few."""
        return self.serial_loads_s if self.cores == 1 else START_S + self.serial_loads_s / self.cores

    def passes(self, design: Design, patched: Patched) -> bool:
        """Like `verdict`, but it stops at the first violation."""
        return self._passes(self._trial(design, patched))

    def ruling(self, design: Design, patched: Patched) -> Ruling:
        trial = self._trial(design, patched)
        if self._passes(trial):
            return Ruling.VERIFIED
        return Ruling.DISPUTED if any(map(trial.meets_limits, trial.by_engine)) else Ruling.REFUSED

    def service(self, design: Design, patched: Patched) -> ServedCases:
        """Return how well each case is served from the design's files. It passes only if it does in every engine."""
        trial = self._trial(design, patched)
        if trial is self._passed:
            return dict.fromkeys(weights_of(self.problem), Served())
        return trial.service()

    @cached_property
    def service_as_built(self) -> ServedCases:
        return self.service(unsolved_design(self.problem, np.zeros(self.problem.options.cost.shape)), self.untouched)

    def _passes(self, trial: "_Trial") -> bool:
        if trial is self._passed:
            return True
        if violation := next(trial.violations(), None):
            log.debug("Verification refuses a design. %s", violation)
            return False
        if self._keeps_passed:
            self._passed = trial
        return True

    def _trial(self, design: Design, patched: Patched) -> "_Trial":
        passed = self._passed
        if passed and passed.text == patched.text and np.array_equal(passed.shares, design.shares):
            return passed
        if any(load.follows_period for load in self.problem.loads):
            patched = patched.following(self.runs(design.shares, patched, self.searching_version).own_run)
        return _Trial(self, design.shares.copy(), patched)

    def runs(self, shares: Floats, patched: Patched, version: str) -> Runs:
        return Runs(self.problem, shares, patched, version, is_clean=self.is_clean(patched.source, version))

    @cached_property
    def untouched(self) -> Patched:
        layout = Layout(untouched(self.problem.network))
        text = self.model.text
        return Patched(text, layout, LoadTexts(self.model, self.problem, text, layout, {}), text)

    def original(self, version: str | None = None) -> Runs:
        """Return the untouched model in an engine, by default the one that searches use."""
        version = version or self.searching_version
        problem = self.problem
        patched = self.untouched
        if version not in self._originals:
            if any(load.follows_period for load in problem.loads):
                patched = patched.following(self.runs(np.zeros(problem.options.cost.shape), patched, version).own_run)
            self._originals[version] = self.runs(np.zeros(problem.options.cost.shape), patched, version)
        return self._originals[version]

    def stalls_in_original(self, pump: int, load: int | None) -> bool:
        """Tell whether a pump stalls in the untouched model too, in any engine: in its own run, or else in a load."""
        return any(self._stalled(load, version)[pump] for version in sorted(self.versions, reverse=True))

    def _stalled_in_original(self, load: int | None, version: str) -> Bools:
        runs = self.original(version)
        return (runs.course if load is None else runs.load(load)).is_stalled.max(axis=0)

    @cached_property
    def versions(self) -> tuple[str, ...]:
        """The engines that judge. 2.3 joins 2.2 if installed, unless it would convert a pump's power in kW twice.

        The first gives the result its figures. Where those are part of the cost, it is the one that searches use.
        """
        judges = versions() if self.version == "2.2" and not self.problem.network.has_kw_pump else (self.version,)
        return judges[::-1] if self.problem.is_priced_by_run else judges

    @property
    def searching_version(self) -> str:
        """The 2.3 library runs over twice as fast as the 2.2 that WNTR bundles.

        But it may shut a pump of constant power for good in mid-solve, and so pass a load that 2.2 and our solver fail.
        """
        return (min if self.problem.network.power_m4s and not self.problem.period else max)(self.versions)


class _Trial:
    """One design on trial in every engine."""

    def __init__(self, verifier: Verifier, shares: Floats, patched: Patched) -> None:
        self._verifier = verifier
        self._problem = verifier.problem
        self.text = patched.text
        self.shares = shares
        self.by_engine = [verifier.runs(shares, patched, version) for version in verifier.versions]
        self.shown = self.by_engine[0]
        self.patched = patched
        self.engines = dict.fromkeys([self.shown.version])
        self.notes = dict[str, None]()
        self._loads: dict[int, Solution] = {}
        self._spread: Spread | None = None

    def load(self, runs: Runs, number: int) -> Solution:
        """Only the first engine's solutions are kept, as there may be thousands."""
        load = self._problem.loads[number]
        if not load.is_named:
            return runs.own_run.at(load.scenario.time_s, LoadCase.of(self._problem, number))
        if runs is not self.by_engine[0]:
            return self._run(runs, number)
        if number not in self._loads:
            self._loads[number] = self._run(runs, number)
        return self._loads[number]

    def _run(self, runs: Runs, number: int) -> Solution:
        return self._spread.load(runs, number) if self._spread else runs.load(number, both_ways=True)

    @contextmanager
    def _on_every_core(self) -> Iterator[None]:
        verifier = self._verifier
        spread = Spread(self.by_engine, verifier.named_loads, verifier.cores) if verifier.cores > 1 else nullcontext()
        try:
            with spread as self._spread:
                yield
        finally:
            self._spread = None

    def violations(self) -> Iterator[Violation]:
        """Yield those of the first check that finds any: the limits in each engine, then the files as saved."""
        with self._on_every_core():
            for check in self._checks():
                if first := next(check, None):
                    yield from chain([first], check)
                    return

    def _checks(self) -> Iterator[Iterator[Violation]]:
        first, *others = self.by_engine
        yield self._breaches(first)
        for runs in filter(self._can_judge, others):
            self.shown = runs
            self.engines[runs.version] = None
            yield self._breaches(runs)
            runs.keep_only_course()
        self.shown = first
        yield from map(self._faults_as_saved, self.by_engine)

    def service(self) -> ServedCases:
        problem = self._problem
        first, *others = self.by_engine
        found: dict[Case, list[Violation]] = {case: [] for case in weights_of(problem)}
        with self._on_every_core():
            checks = [self._breaches(runs, in_brief=True) for runs in (first, *filter(self._can_judge, others))]
            for violation in chain(*checks, *map(self._faults_as_saved, self.by_engine)):
                case = service_case(problem, violation.load)
                for each in [case] if case in found else found:  # a fault of no one load is a fault of them all
                    found[each].append(violation)
        graded = {case: self._own_solution(case) for case in found if is_graded(problem, case)}
        return {case: served(problem, violations, graded.get(case)) for case, violations in found.items()}

    def _own_solution(self, case: Case) -> Solution:
        return self.by_engine[0].own_run if case is None else self.load(self.by_engine[0], case)

    def meets_limits(self, runs: Runs) -> bool:
        """A stalled pump is a fault of the design, but it breaks no limit."""
        return all(isinstance(violation.constraint, PumpStalled) for violation in self._breaches(runs))

    def _can_judge(self, runs: Runs) -> bool:
        """Over a period, an engine that can balance neither the untouched model nor the design has no say."""
        if not self._problem.period or runs.own_run.converged or self._verifier.original(runs.version).course.converged:
            return True
        note = f"EPANET {runs.version} can balance neither your model nor the design, so it judged no limit."
        self.notes[note] = None
        return False

    def _breaches(self, runs: Runs, *, in_brief: bool = False) -> Iterator[Violation]:
        """Yield what design.inp, and then each load's file, breaks when it is solved tightly.

        `in_brief` yields only the first breach of each fire or outage.
        """
        problem = self._problem
        where = f" with EPANET {runs.version}" * (runs is not self.by_engine[0])
        named = (self.load(runs, number) for number in self._verifier.named_loads)
        joint: dict[str, list[Solution]] = defaultdict(list)
        day: list[Solution] = []
        for solution in chain([runs.own_run] if problem.own_limits else [], named):
            if where and not solution.converged and solution.case.numbers == (problem.static,):
                self.notes[
                    f"EPANET {runs.version} cannot solve the design at rest, so only the other engine judged that."
                ] = None
                continue
            found = (each for each in breaches(solution, where) if not self._is_excused(each, solution, runs))
            yield from islice(found, 1) if in_brief and not is_graded(problem, solution.case.number) else found
            for name in solution.case.limits[0].keys() & JOINT_LIMITS:
                joint[name].append(solution)
            if solution.case.loads and any(tank.must_refill for tank in problem.tanks):
                day.append(solution)
        yield from unrefilled(day, where) if day else ()
        for name, solutions in joint.items():
            yield from violations(STUDY_LIMITS[name], solutions, where)
        yield from _refusal(runs)

    def _is_excused(self, violation: Violation, solution: Solution, runs: Runs, *, as_saved: bool = False) -> bool:
        match violation.constraint:
            case TankSpent():  # another engine shows what happens without that water
                return self._verifier.versions != ("2.2",)
            case PumpStalled():
                assert violation.index is not None
                return self._verifier.stalls_in_original(violation.index, solution.case.number)
            case TankEmpty() if not solution.case.loads:
                original = self._verifier.original(runs.version)
                emptied = may_stay_empty(original.course_as_saved if as_saved else original.course)
                return violation.index in TankEmpty().elements(solution.case)[emptied]
        return False

    def _faults_as_saved(self, runs: Runs) -> Iterator[Violation]:
        """Yield what a user would meet who runs the files with their own options, but not in the untouched model."""
        where = f" with the file's own accuracy and trials in EPANET {runs.version}"
        own_run = runs.course_as_saved
        # Where the study has only loads, no limit holds over design.inp's own run, and it need only not halt.
        is_settled = own_run.converged if self._problem.own_limits else own_run.complete
        for solution in (*[own_run] * (not is_settled), *runs.unsettled_as_saved.values()):
            original = self._verifier.original(runs.version).course_as_saved
            if original.converged or (original.complete and not solution.complete):
                yield from imbalances(solution, where)
            else:
                remedy = " Raise Trials in [OPTIONS]." if runs.course.converged else ""
                self.notes[f"Neither your model nor the design balances{where}.{remedy}"] = None
        yield from _refusal(runs)
        for violation in violations(TankEmpty(), [own_run], where):  # a switch that trips sooner can change a whole day
            if not self._is_excused(violation, own_run, runs, as_saved=True):
                yield violation


def _refusal(runs: Runs) -> Iterator[Violation]:
    if runs.refusal:
        yield Violation(Balance(), f"EPANET {runs.version} cannot run the design: {runs.refusal}")


def _head_difference_m(problem: Problem, design: Design, loads: tuple[Solution, ...]) -> float:
    if design.head_m.shape != (len(loads), problem.network.node_count):
        return np.nan
    head_m = np.array([solution.real_head_m[0] for solution in loads])
    is_operated = problem.period is not None and bool(decisions_of(problem).others)  # unknown to our hydraulics
    head_m[[load.is_simulated or (is_operated and not load.is_named) for load in problem.loads]] = np.nan
    return float(np.fmax.reduce(np.abs(head_m - design.head_m), axis=None))
