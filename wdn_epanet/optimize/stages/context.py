"""What the search for a plan knows, and the checks that a plan's pipes must pass."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from wdn_epanet.constraints.margins import FLOW_AS_HEAD_M
from wdn_epanet.decisions.plans import Plans
from wdn_epanet.decisions.registry import decisions_of
from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.model.design import Design
from wdn_epanet.model.simulator import Simulator
from wdn_epanet.model.stages import StagedProblem
from wdn_epanet.model.tolerances import EPANET_SLACK_M, ROUNDING
from wdn_epanet.optimize.effort import slp_step_work, sweep_work
from wdn_epanet.optimize.period.options import RankedOptions
from wdn_epanet.optimize.search.jobs import SearchContext
from wdn_epanet.optimize.upgrade.checks import Check, Engines
from wdn_epanet.optimize.upgrade.records import CheckRecord
from wdn_epanet.optimize.upgrade.resistances import Resistances, View


@dataclass(frozen=True, eq=False)
class StagedContext(SearchContext):
    """Its `problem` has the plan's options, and its designs are plans."""

    staged: StagedProblem
    simulators: tuple[Simulator, ...]  # by stage

    @cached_property
    def plans(self) -> Plans:
        return Plans(self.staged)

    @property
    def decision_count(self) -> int:
        return sum(decisions_of(stage.problem).size for stage in self.staged.stages)

    @property
    def step_work(self) -> float:
        return sum(slp_step_work(stage.problem) for stage in self.staged.stages) / 2  # a change reaches half of them

    @property
    def sweep_work(self) -> float:
        return sum(sweep_work(stage.problem) for stage in self.staged.stages)

    def checks(self, ranked: RankedOptions) -> list[Check]:
        """The first stage comes first, as its money is the dearest."""
        staged = self.staged
        checks: list[Check] = []
        for number, stage in enumerate(staged.stages):
            resistances = Resistances(
                RankedOptions(stage.problem), View(len(ranked.leader), stage.links, stage.seen_as)
            )
            checks += Engines(resistances, self.simulators[number], partial(self.plans.design, number=number)).checks()
        capped = (number for number, stage in enumerate(staged.stages) if stage.budget < np.inf)
        return [*checks, *(_Cap(staged, number) for number in capped)]


class _Cap(Check):
    """A stage's budget, as a limit that a tenth of the money breaks by a metre:

    slack = FLOW_AS_HEAD_M * (budget - capital of the stage's works) / budget
    """

    def __init__(self, staged: StagedProblem, number: int) -> None:
        budget = staged.stages[number].budget
        scale = FLOW_AS_HEAD_M / (budget or max(staged.capital.max(), 1.0))
        self._spending_m = scale * staged.capital * (staged.built_in == number)
        self._room_m = scale * budget * (1 + ROUNDING) - EPANET_SLACK_M  # less what the search allows past a limit

    def passes(self, design: Design) -> bool:
        return bool(self._record(design).slack[0] >= -EPANET_SLACK_M)

    def shortfall_m(self, design: Design) -> float:
        self.record = self._record(design)
        return 0.0 if self.passes(design) else -float(self.record.slack[0])

    def _record(self, design: Design) -> CheckRecord:
        return _CapRecord(self._spending_m, self._room_m, design.choice)


class _CapRecord(CheckRecord):
    def __init__(self, spending_m: Floats, room_m: float, choice: Ints) -> None:
        self._spending_m = spending_m
        self._room_m = room_m
        self.choice = choice
        self.slack = self.predicted(choice)[0]

    def effects(self, links: Ints) -> Floats:
        return (self._spending_m[links, self.choice[links], None] - self._spending_m[links])[None]

    def predicted(self, choice: Ints) -> tuple[Floats, Floats]:
        spent_m = self._spending_m[np.arange(len(choice)), choice].sum()
        return np.array([self._room_m - spent_m]), np.zeros(1)
