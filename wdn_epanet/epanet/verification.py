"""EPANET's verdict on the very bytes that will be written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wdn_epanet.epanet.engine import EngineError, versions
from wdn_epanet.epanet.history import Projection, unsolved
from wdn_epanet.epanet.model import Model
from wdn_epanet.epanet.patch import Patched
from wdn_epanet.epanet.patch.layout import Layout, untouched
from wdn_epanet.epanet.simulate import Session, reads_as_it_is, simulate
from wdn_epanet.epanet.text import InpText
from wdn_epanet.model.design import Design
from wdn_epanet.model.inspection import Inspection
from wdn_epanet.model.problem import Action, Bounds, Period, Problem
from wdn_epanet.model.simulation import History, TankLevels, tank_levels
from wdn_epanet.model.violation import Breach, Violation


@dataclass(frozen=True, eq=False)
class Verdict:
    violations: tuple[Violation, ...]
    loads: tuple[History, ...]  # one step for each of the problem's loads
    period: History | None  # design.inp's own run, where the limits hold over a duration
    original: History | None  # the untouched model's, where the problem has a `Period`
    head_difference_m: float  # the most by which a junction's predicted head is off
    engines: tuple[str, ...]  # the histories are from the first

    @property
    def verified(self) -> bool:
        return not self.violations


def verify(model: Model, problem: Problem, design: Design, patched: Patched) -> Verdict:
    """Simulate a design's files, and measure them against every limit."""
    return Verifier(model, problem).verdict(design, patched)


class Verifier:
    """Verifies designs of one problem, and remembers how its untouched model runs and what passed last."""

    def __init__(self, model: Model, problem: Problem) -> None:
        self.model, self.problem = model, problem
        self.version = "2.3" if model.needs_23 else "2.2"
        self._originals: dict[tuple[str, bool], History] = {}
        self._passed: _Trial | None = None

    def verdict(self, design: Design, patched: Patched) -> Verdict:
        trial, problem = self._trial(design, patched), self.problem
        violations = () if trial is self._passed else tuple(trial.violations())
        return Verdict(
            violations,
            trial.loads,
            trial.own_run if trial.bounds and (problem.period or problem.network.duration_s) else None,
            self.original() if problem.period else None,
            _head_difference_m(problem, design, trial.loads),
            tuple(trial.engines),
        )

    def passes(self, design: Design, patched: Patched) -> bool:
        """Like `verdict`, but it stops at the first violation."""
        trial = self._trial(design, patched)
        if trial is not self._passed and next(trial.violations(), None) is None:
            self._passed = trial
        return trial is self._passed

    def _trial(self, design: Design, patched: Patched) -> "_Trial":
        passed = self._passed
        if passed and passed.text == patched.text and np.array_equal(passed.shares, design.shares):
            return passed
        return _Trial(self, design, patched)

    def levels(self, period: Period, history: History, version: str, *, as_saved: bool = False) -> TankLevels:
        """Measure the tanks. The untouched model is run only if an empty tank needs excusing."""
        levels = tank_levels(self.problem.network, period, history, None)
        if not levels.emptied.any():
            return levels
        return tank_levels(self.problem.network, period, history, self.original(version, as_saved=as_saved))

    def original(self, version: str | None = None, *, as_saved: bool = False) -> History:
        version = version or self.quickest_version
        key = version, as_saved
        if key not in self._originals:
            layout = Layout(untouched(self.problem.network))
            self._originals[key] = self.history(self.model.text, layout, version, as_saved=as_saved)
        return self._originals[key]

    def history(self, text: InpText, layout: Layout, version: str, *, as_saved: bool = False) -> History:
        try:
            run = simulate(text, version=version, as_saved=as_saved)
        except EngineError:
            return unsolved(self.problem.network)
        return Projection(self.problem.network, layout, run).history(run)

    @cached_property
    def second_version(self) -> str | None:
        """EPANET 2.3 if it is installed and can be trusted: it converts the power of a pump in kW twice."""
        network = self.problem.network
        has_kw_pump = bool(network.power_m4s) and not network.units.is_us
        return "2.3" if self.version == "2.2" and "2.3" in versions() and not has_kw_pump else None

    @property
    def quickest_version(self) -> str:
        """The 2.3 library runs over twice as fast as the 2.2 that WNTR bundles."""
        return self.second_version or self.version


class _Trial:
    """One design on trial. Each file is simulated when it is first needed."""

    def __init__(self, verifier: Verifier, design: Design, patched: Patched) -> None:
        self._verifier, self._problem, self._patched = verifier, verifier.problem, patched
        problem = verifier.problem
        self.text, self.shares = patched.text, design.shares.copy()
        self.engines = [verifier.version]
        unnamed = (load.bounds for load in problem.loads if not load.is_named)
        self.bounds = problem.period.bounds if problem.period else next(unnamed, None)
        self._is_new = ((problem.options.action == Action.REPLACE) & (design.shares > 0)).any(axis=1)
        self._shortest_m = np.array(
            [min((p.length_m or np.inf for p in row), default=np.inf) for row in patched.pieces]
        )
        self._projection: Projection | None = None
        self._refusal: EngineError | None = None
        self._histories: dict[int, History] = {}

    def violations(self) -> Iterator[Violation]:
        """Yield those of design.inp, then of each load's file, and only if there are none seek other opinions."""
        found = False
        for violation in self._first_opinion():
            found = True
            yield violation
        if not found:
            yield from self._other_opinions()

    @cached_property
    def own_run(self) -> History:
        return self._simulated(self._patched.text)

    @property
    def loads(self) -> tuple[History, ...]:
        return tuple(map(self._load, range(len(self._problem.loads))))

    def _first_opinion(self) -> Iterator[Violation]:
        if self.bounds:
            yield from self._over_own_run(self.own_run, self.bounds, self._verifier.version, "")
        else:
            self._opens()
        for place, load in enumerate(self._problem.loads):
            inspection = self._inspection(self._load(place), load=place)
            if load.is_named:
                yield from inspection.limits(load.bounds)
            yield from inspection.supplies()
        if self._refusal:
            yield Violation(Breach.UNBALANCED, f"EPANET cannot run the design: {self._refusal}")

    def _other_opinions(self) -> Iterator[Violation]:
        """A switch that trips a moment sooner can change a whole day, so a run must also pass as users will see it."""
        verifier, patched = self._verifier, self._patched
        if self.bounds and (version := verifier.second_version):
            history = verifier.history(patched.text, patched.layout, version)
            if history.converged or verifier.original(version).converged:
                self.engines.append(version)
                yield from self._over_own_run(history, self.bounds, version, f" with EPANET {version}")
        if period := self._problem.period:
            history = verifier.history(patched.text, patched.layout, verifier.version, as_saved=True)
            inspection = self._inspection(history, where=" with the file's own accuracy and trials")
            if not history.complete and verifier.original(verifier.version, as_saved=True).complete:
                yield from inspection.convergence()
            levels = verifier.levels(replace(period, tanks_recover=False), history, verifier.version, as_saved=True)
            yield from inspection.tanks(levels)

    def _over_own_run(self, history: History, bounds: Bounds, version: str, where: str) -> Iterator[Violation]:
        inspection = self._inspection(history, where=where)
        yield from inspection.limits(bounds)
        if period := self._problem.period:
            yield from inspection.tanks(self._verifier.levels(period, history, version))

    def _inspection(self, history: History, load: int | None = None, where: str = "") -> Inspection:
        return Inspection(self._problem, history, self._is_new, self._shortest_m, load, where)

    def _load(self, place: int) -> History:
        if place not in self._histories:
            load = self._problem.loads[place]
            self._histories[place] = (
                self._simulated(self._patched.load_texts.of_load(place))
                if load.is_named
                else self.own_run.at(load.scenario.time_s)
            )
        return self._histories[place]

    @cached_property
    def _is_clean(self) -> bool:
        return reads_as_it_is(self._patched.text, self._verifier.version)

    def _opens(self) -> None:
        try:
            Session(self._patched.text, self._verifier.version, is_clean=self._is_clean).close()
        except EngineError as error:
            self._refusal = error

    def _simulated(self, text: InpText) -> History:
        try:
            with Session(text, self._verifier.version, is_clean=self._is_clean) as session:
                run = session.run()
        except EngineError as error:
            self._refusal = error
            return unsolved(self._problem.network)
        self._projection = self._projection or Projection(self._problem.network, self._patched.layout, run)
        return self._projection.history(run)


def _head_difference_m(problem: Problem, design: Design, loads: tuple[History, ...]) -> float:
    if design.head_m.shape != (len(loads), problem.network.node_count):
        return np.nan
    difference = np.abs(np.vstack([history.head_m for history in loads]) - design.head_m)
    return float(np.fmax.reduce(difference, axis=None))
