"""What verification finds."""

from dataclasses import dataclass

import numpy as np

from wdn_epanet.constraints.service import weights_of
from wdn_epanet.constraints.violation import Violation
from wdn_epanet.epanet.write import Patched
from wdn_epanet.model.design import Costs, Design
from wdn_epanet.model.problem import Case, Problem
from wdn_epanet.model.served import ServedCases
from wdn_epanet.model.solution import Solution


@dataclass(frozen=True, eq=False)
class Verdict:
    """A design, its files, and what EPANET found when it ran them."""

    problem: Problem
    design: Design
    patched: Patched
    costs: Costs
    violations: tuple[Violation, ...]
    loads: tuple[Solution, ...]  # for each of the problem's loads: one step, unless it has a duration
    period: Solution | None = None  # design.inp's own run, where the limits hold over a duration
    head_difference_m: float = np.nan  # the most by which a junction's predicted head is off
    engines: tuple[str, ...] = ()  # the solutions are from the first, unless only a later one finds a limit broken
    notes: tuple[str, ...] = ()  # what was excused because the untouched model does it too
    served: ServedCases | None = None  # in every engine; it is measured only where the study has a budget
    is_partial: bool = False  # it fails, but gives the most service that was found within the budget

    @property
    def verified(self) -> bool:
        return not self.violations

    @property
    def is_offered(self) -> bool:
        """Whether its files are given to the user."""
        return self.verified or self.is_partial

    @property
    def passed_cases(self) -> frozenset[Case]:
        """Those that are known to pass."""
        if self.verified:
            return frozenset(weights_of(self.problem))
        return frozenset(case for case, served in (self.served or {}).items() if served.passes)

    @property
    def solutions(self) -> list[Solution]:
        """Each load's and then the period's. A load that is only a moment of the period is not repeated."""
        loads = [each for each in self.loads if each.case.loads[0].is_named or self.period is None]
        return [*loads, self.period] if self.period else loads
