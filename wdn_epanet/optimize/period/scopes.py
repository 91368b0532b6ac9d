"""Which loads the proof over a period takes, and the circuit that relaxes them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from wdn_epanet.constraints.margins import Margins, rows_of
from wdn_epanet.model.design import Design
from wdn_epanet.model.outline import Outline
from wdn_epanet.model.problem import LoadKind, Problem
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.outcome import Scope
from wdn_epanet.optimize.period.loose_circuit import LooseCircuit
from wdn_epanet.optimize.period.steady_parts import sure_loads
from wdn_epanet.optimize.period.windows import moment_load, window_load, windows_of
from wdn_epanet.parallel.clock import Clock


class PeriodScopes:
    def __init__(self, problem: Problem, simulator: Simulator, clock: Clock) -> None:
        self._problem = problem
        self._simulator = simulator
        self._clock = clock

    @cached_property
    def _outline(self) -> Outline:
        return self._simulator.outline()

    def planned(self, design: Design | None) -> list[Scope]:
        """Return ever larger scopes, with the loads that `design` is tightest in. Small ones give a bound sooner."""
        problem = self._problem
        links = self._problem.network.link_count
        if not self._outline.is_complete:
            return []
        most_windows = len(windows_of(self._outline, tuning.SAMPLES).groups) if problem.period else 0
        most_peaks = 0
        if problem.period:
            most_peaks = 1 if most_windows else len(self._outline.spans)
        loads = self._tightest_loads(design)
        scopes = []
        for wanted in tuning.SCOPE_SIZES:
            size = max(min(wanted, tuning.MOST_ASCENT_ARCS // links), 1)
            for_period = min(max(size - len(loads), (size + 1) // 2), most_windows + most_peaks)
            windows = min(for_period, most_windows) if for_period > 1 else 0  # alone, the peak says more
            peaks = min(for_period - windows, most_peaks)
            scopes.append(Scope(windows, peaks, tuple(loads[: size - windows - peaks])))
        scopes = [scope for scope in dict.fromkeys(scopes) if scope.size]
        curves = links + len(problem.options.stations)  # each pump on offer is covered like a link
        quick = sum(scope.size * curves <= tuning.MOST_QUICK_ARCS for scope in scopes)
        return scopes[max(quick - 1, 0) :]

    def _tightest_loads(self, design: Design | None) -> list[int]:
        problem = self._problem
        numbers = sorted(self._usable_loads(), key=lambda at: -problem.loads[at].conditions.demand_m3s.sum())
        if design is None or len(numbers) <= 2:
            return numbers
        tried = numbers[:: 1 + len(numbers) * problem.network.link_count // tuning.MOST_KEPT_ARCS]
        slack = {number: self._least_slack(design, number) for number in tried if not self._clock.expired}
        return sorted(numbers, key=lambda number: slack.get(number, inf))

    def _usable_loads(self) -> Iterator[int]:
        """A moment of the period adds nothing to its window unless it is sure. At rest no lift is limited."""
        for number, load in enumerate(self._problem.loads):
            if load.kind is LoadKind.STATIC and self._problem.pumps:
                continue
            if number in self._sure or load.is_named or not self._problem.period:
                yield number

    @cached_property
    def _sure(self) -> set[int]:
        sure = set(map(id, sure_loads(self._problem)))
        return {number for number, load in enumerate(self._problem.loads) if id(load) in sure}

    def _least_slack(self, design: Design, number: int) -> float:
        if not self._problem.loads[number].is_named:
            return inf
        solution = self._simulator.run_load(design, number)
        return float(np.nan_to_num(Margins(solution, rows_of([solution])[0]).least.min(initial=inf)))

    def circuit(self, scope: Scope) -> LooseCircuit:
        problem = self._problem
        outline = self._outline
        windows = windows_of(outline, scope.windows) if scope.windows else None
        loads = [window_load(problem, outline, it, windows.repeats) for it in windows.groups] if windows else []
        for span in sorted(outline.spans, key=lambda span: -span.demand_m3s.sum())[: scope.peaks]:
            loads.append(window_load(problem, outline, [replace(span, seconds=0)], 1))
        loads += [moment_load(problem, outline, number, is_sure=number in self._sure) for number in scope.loads]
        return LooseCircuit(problem, outline, loads, windows)
