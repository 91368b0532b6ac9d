"""EPANET's verdict on the very bytes that will be written."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from wdn_epanet.constraints.inspection import Inspection
from wdn_epanet.constraints.violation import Breach, Violation
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.projection import Projection, unsolved
from wdn_epanet.epanet.simulation import Session, reads_as_it_is
from wdn_epanet.epanet.text import InpText
from wdn_epanet.epanet.toolkit import EngineError, versions
from wdn_epanet.epanet.write import Patched, apply
from wdn_epanet.epanet.write.layout import Layout, untouched
from wdn_epanet.epanet.write.loads import LoadTexts
from wdn_epanet.model.design import Costs, Design, costs
from wdn_epanet.model.problem import Action, Bounds, Period, Problem
from wdn_epanet.model.solution import Ruling, Solution, TankLevels, tank_levels


@dataclass(frozen=True, eq=False)
class Verdict:
    """A design, its files, and what EPANET found when it ran them."""

    problem: Problem
    design: Design
    patched: Patched
    costs: Costs
    violations: tuple[Violation, ...]
    loads: tuple[Solution, ...]  # one step for each of the problem's loads
    period: Solution | None = None  # design.inp's own run, where the limits hold over a duration
    head_difference_m: float = np.nan  # the most by which a junction's predicted head is off
    engines: tuple[str, ...] = ()  # the solutions are from the first, unless only a later one finds a limit broken
    notes: tuple[str, ...] = ()  # what was excused because the untouched model does it too

    @property
    def verified(self) -> bool:
        return not self.violations


class Verifier:
    """Verifies designs of one problem, and remembers how its untouched model runs and what passed last."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self.model, self.problem = model, problem
        self.version = "2.3" if model.needs_23 else "2.2"
        self._originals: dict[tuple[str, bool], Solution] = {}
        self._stalled: dict[int | None, frozenset[int]] = {}
        self._passed: _Trial | None = None
        self.is_clean = lru_cache(maxsize=4)(reads_as_it_is)

    def verdict(self, design: Design, patched: Patched | None = None) -> Verdict:
        """Write a design, unless its files are given, then simulate them and measure them against every limit."""
        problem, patched = self.problem, patched or apply(self.model, self.problem, design)
        trial = self._trial(design, patched)
        violations = () if trial is self._passed else tuple(trial.violations())
        loads, has_period = trial.shown.loads, trial.shown.bounds and (problem.period or problem.network.duration_s)
        return Verdict(
            problem,
            design,
            patched,
            costs(problem, design),
            violations,
            loads,
            trial.shown.own_run if has_period else None,
            _head_difference_m(problem, design, loads),
            tuple(trial.engines),
            tuple(trial.notes),
        )

    def first_to_pass(self, designs: Iterable[Design | None]) -> Verdict | None:
        for design in filter(None, designs):
            if self.passes(design, patched := apply(self.model, self.problem, design)):
                return self.verdict(design, patched)
        return None

    def passes(self, design: Design, patched: Patched) -> bool:
        """Like `verdict`, but it stops at the first violation."""
        return self._passes(self._trial(design, patched))

    def ruling(self, design: Design, patched: Patched) -> Ruling:
        trial = self._trial(design, patched)
        if self._passes(trial):
            return Ruling.VERIFIED
        return Ruling.DISPUTED if any(runs.meets_limits for runs in trial.by_engine) else Ruling.REFUSED

    def _passes(self, trial: "_Trial") -> bool:
        if trial is not self._passed and next(trial.violations(), None) is None:
            self._passed = trial
        return trial is self._passed

    def _trial(self, design: Design, patched: Patched) -> "_Trial":
        passed = self._passed
        if passed and passed.text == patched.text and np.array_equal(passed.shares, design.shares):
            return passed
        return _Trial(self, design, patched)

    def levels(self, period: Period, history: Solution, version: str, *, as_saved: bool = False) -> TankLevels:
        """Measure the tanks. The untouched model is run only if an empty tank needs excusing."""
        levels = tank_levels(self.problem.network, period, history, None)
        if not levels.emptied.any():
            return levels
        return tank_levels(self.problem.network, period, history, self.original(version, as_saved=as_saved))

    def original(self, version: str | None = None, *, as_saved: bool = False) -> Solution:
        version = version or self.quickest_version
        key = version, as_saved
        if key not in self._originals:
            text, is_clean = self.model.text, self.is_clean(self.model.text, version)
            self._originals[key] = self.simulated(text, self._untouched, version, as_saved=as_saved, is_clean=is_clean)
        return self._originals[key]

    def original_load(self, load: int, version: str) -> Solution:
        """Simulate the untouched model in one of the problem's loads."""
        if not self.problem.loads[load].is_named:
            return self.original().at(self.problem.loads[load].scenario.time_s)
        return self.simulated(self._untouched_loads.of_load(load), self._untouched, version)

    def stalled_in_original(self, load: int | None) -> frozenset[int]:
        """Return the pumps that stall in the untouched model too: in its own run, or else in a named load."""
        if load not in self._stalled:
            runs = [self.original(each) if load is None else self.original_load(load, each) for each in self.versions]
            self._stalled[load] = frozenset(np.nonzero(np.vstack([run.is_stalled for run in runs]))[1].tolist())
        return self._stalled[load]

    @cached_property
    def _untouched_loads(self) -> LoadTexts:
        return LoadTexts(self.model, self.problem, self.model.text, self._untouched, {})

    def simulated(
        self, text: InpText, layout: Layout, version: str, *, as_saved: bool = False, is_clean: bool = False
    ) -> Solution:
        try:
            with Session(text, version, as_saved=as_saved, is_clean=is_clean) as session:
                run = session.run()
        except EngineError:
            return unsolved(self.problem.network)
        return Projection(self.problem, layout, run).history(run)

    @cached_property
    def _untouched(self) -> Layout:
        return Layout(untouched(self.problem.network))

    @cached_property
    def versions(self) -> tuple[str, ...]:
        """The engines that judge. 2.3 joins 2.2 if installed, unless it would convert a pump's power in kW twice."""
        network = self.problem.network
        has_kw_pump = bool(network.power_m4s) and not network.units.is_us
        return versions() if self.version == "2.2" and not has_kw_pump else (self.version,)

    @property
    def quickest_version(self) -> str:
        """The 2.3 library runs over twice as fast as the 2.2 that WNTR bundles."""
        return self.versions[-1]


class _Trial:
    """One design on trial in every engine."""

    def __init__(self, verifier: Verifier, design: Design, patched: Patched) -> None:
        self._verifier, self.text, self.shares = verifier, patched.text, design.shares.copy()
        self.by_engine = [_Runs(verifier, design, patched, version) for version in verifier.versions]
        self.shown = self.by_engine[0]
        self.engines = dict.fromkeys([self.shown.version])

    @property
    def notes(self) -> dict[str, None]:
        return {note: None for runs in self.by_engine for note in runs.notes}

    def violations(self) -> Iterator[Violation]:
        """Yield those of the first check that finds any: the limits in each engine, then the files as saved."""
        for check in self._checks():
            found = False
            for violation in check:
                found = True
                yield violation
            if found:
                return

    def _checks(self) -> Iterator[Iterator[Violation]]:
        first, *others = self.by_engine
        yield first.breaches()
        for runs in others:
            if runs.can_judge:
                self.shown, self.engines[runs.version] = runs, None
                yield runs.breaches()
        self.shown = first
        yield from (runs.faults_as_saved() for runs in self.by_engine)


class _Runs:
    """One design's files in one engine. Each is simulated when it is first needed."""

    def __init__(self, verifier: Verifier, design: Design, patched: Patched, version: str) -> None:
        self._verifier, self._patched, self.version = verifier, patched, version
        self._problem = problem = verifier.problem
        self._is_first = version == verifier.version
        self._where = "" if self._is_first else f" with EPANET {version}"
        unnamed = (load.bounds for load in problem.loads if not load.is_named)
        self.bounds = problem.period.bounds if problem.period else next(unnamed, None)
        self.notes: dict[str, None] = {}
        self._is_new = ((problem.options.action == Action.REPLACE) & (design.shares > 0)).any(axis=1)
        self._projection: Projection | None = None
        self._refusal: EngineError | None = None
        self._histories: dict[int, Solution] = {}
        self._unsettled_as_saved: dict[int, Solution] = {}  # by load

    @cached_property
    def own_run(self) -> Solution:
        return self._simulated(self._patched.text)

    @property
    def loads(self) -> tuple[Solution, ...]:
        return tuple(map(self._load, range(len(self._problem.loads))))

    @property
    def can_judge(self) -> bool:
        """Over a period, an engine that can balance neither the untouched model nor the design has no say."""
        if not self._problem.period or self.own_run.converged or self._verifier.original(self.version).converged:
            return True
        note = f"EPANET {self.version} can balance neither your model nor the design, so it judged no limit."
        self.notes[note] = None
        return False

    @property
    def meets_limits(self) -> bool:
        """A stalled pump is a fault of the design, but it breaks no limit."""
        return all(violation.kind is Breach.PUMP_STALLED for violation in self.breaches())

    def breaches(self) -> Iterator[Violation]:
        """Yield what design.inp, and then each load's file, breaks when it is solved tightly."""
        if self.bounds:
            inspection = self._inspection(self.own_run, None, self._where)
            yield from self._breaches_of(inspection, self.bounds)
            if period := self._problem.period:
                yield from inspection.tanks(self._verifier.levels(period, self.own_run, self.version))
        for place, load in enumerate(self._problem.loads):
            if load.is_named:
                inspection = self._inspection(self._load(place), place, self._where)
                yield from self._breaches_of(inspection, load.bounds)
                yield from inspection.supplies()
        yield from self._refusals()

    def faults_as_saved(self) -> Iterator[Violation]:
        """Yield what a user would meet who runs the files with their own options, but not in the untouched model."""
        where = f" with the file's own accuracy and trials in EPANET {self.version}"
        own_run = self._simulated(self._patched.text, as_saved=True)
        # Where the study has only loads, no limit holds over design.inp's own run, and it need only not halt.
        unsettled = {None: own_run} if not (own_run.converged if self.bounds else own_run.complete) else {}
        for load, history in [*unsettled.items(), *self._unsettled_as_saved.items()]:
            original = self._verifier.original(self.version, as_saved=True)
            if original.converged or (original.complete and not history.complete):
                yield from self._inspection(history, load, where).convergence()
            else:
                note = f"Neither your model nor the design balances{where}. Raise Trials in [OPTIONS]."
                self.notes[note] = None
        yield from self._refusals()
        if period := self._problem.period:
            # A switch that trips a moment sooner can change a whole day.
            levels = self._verifier.levels(replace(period, tanks_recover=False), own_run, self.version, as_saved=True)
            yield from self._inspection(own_run, None, where).tanks(levels)

    def _refusals(self) -> Iterator[Violation]:
        if self._refusal:
            yield Violation(Breach.UNBALANCED, f"EPANET {self.version} cannot run the design: {self._refusal}")

    def _breaches_of(self, inspection: Inspection, bounds: Bounds) -> Iterator[Violation]:
        yield from inspection.limits(bounds)
        if self._verifier.versions == ("2.2",):  # no other engine shows what happens without that water
            yield from inspection.spent_tanks()
        for violation in inspection.stalled_pumps():
            if violation.index not in self._verifier.stalled_in_original(inspection.load):
                yield violation

    def _inspection(self, history: Solution, load: int | None, where: str) -> Inspection:
        return Inspection(self._problem, history, self._is_new, self._shortest_m, load, where)

    def _load(self, place: int) -> Solution:
        """Only the first engine's histories are kept, as there may be thousands."""
        if place in self._histories:
            return self._histories[place]
        load = self._problem.loads[place]
        if load.is_named:
            history = self._simulated(self._patched.load_texts.of_load(place), load=place)
        else:
            history = self.own_run.at(load.scenario.time_s)
        if self._is_first:
            self._histories[place] = history
        return history

    @cached_property
    def _shortest_m(self) -> np.ndarray:
        return np.array([min((p.length_m or np.inf for p in row), default=np.inf) for row in self._patched.pieces])

    def _simulated(self, text: InpText, *, as_saved: bool = False, load: int | None = None) -> Solution:
        """A load's file is run as saved first, since opening it again would take longer than that run."""
        is_clean = self._verifier.is_clean(self._patched.source, self.version)
        try:
            session = Session(text, self.version, as_saved=True, is_clean=is_clean)
        except EngineError as error:
            self._refusal = error
            return unsolved(self._problem.network)
        with session:
            if load is not None and not (saved := self._run(session)).converged:
                self._unsettled_as_saved[load] = saved
            if not as_saved:
                session.tighten()
            return self._run(session)

    def _run(self, session: Session) -> Solution:
        try:
            run = session.run()
        except EngineError:
            return unsolved(self._problem.network)
        self._projection = self._projection or Projection(self._problem, self._patched.layout, run)
        return self._projection.history(run)


def _head_difference_m(problem: Problem, design: Design, loads: tuple[Solution, ...]) -> float:
    if design.head_m.shape != (len(loads), problem.network.node_count):
        return np.nan
    head_m = np.vstack([history.real_head_m for history in loads])
    return float(np.fmax.reduce(np.abs(head_m - design.head_m), axis=None))
