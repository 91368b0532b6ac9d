"""What is asked of one solver on one study, and what is recorded of the run."""

from dataclasses import dataclass, field
from math import inf

from wdn_epanet.model.design import Design

SOLVERS = ("default", "thesis", "scip", "evolution", "greedy", "upgrade_script")
Trace = list[tuple[float, float]]  # (seconds, value), in the order of time


@dataclass(frozen=True)
class Job:
    study: str
    solver: str
    sizing: str
    time_limit: float
    workers: int
    gap_percent: float
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Claims:
    """What a peer says that it found, before EPANET has judged it."""

    designs: list[Design]  # cheapest first
    costs: Trace
    bounds: Trace
    seconds: float  # of the search alone


class CannotModel(Exception):
    """The problem has something that a peer's model lacks."""


@dataclass
class Record:
    job: Job
    cost: float | None = None  # of the cheapest design that EPANET verified
    claimed_cost: float | None = None  # what the solver itself believes
    bound: float | None = None
    is_conditional: bool = False  # the bound rests on an assumption
    seconds: float = 0.0
    costs: Trace = field(default_factory=list)  # the solver's own best cost against time
    bounds: Trace = field(default_factory=list)
    phase_seconds: dict[str, float] = field(default_factory=dict)
    peak_mb: float = 0.0
    remark: str = ""  # why there is no result, if there is none

    @property
    def gap_percent(self) -> float | None:
        """The gap as the solver sees it, from its own cost."""
        return None if self.claimed_cost is None or self.bound is None else _gap_percent(self.claimed_cost, self.bound)

    def gaps(self) -> Trace:
        """Return the gap, in percent, against time, from when there is a design and a bound above zero."""
        events = [(seconds, cost, -inf) for seconds, cost in self.costs]
        events += [(seconds, inf, bound) for seconds, bound in self.bounds]
        best = inf
        floor = -inf
        gaps = []
        for seconds, cost, bound in sorted(events):
            best = min(best, cost)
            floor = max(floor, bound)
            if best == 0 or (best < inf and floor > 0):
                gaps.append((seconds, _gap_percent(best, floor)))
        return gaps

    def seconds_to_gap(self, gap_percent: float) -> float | None:
        return next((seconds for seconds, gap in self.gaps() if gap <= gap_percent), None)


def _gap_percent(cost: float, bound: float) -> float:
    return 100 * max(1 - bound / cost, 0.0) if cost > 0 else 0.0
