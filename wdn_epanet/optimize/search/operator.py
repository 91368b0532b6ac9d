"""What the search asks of each way to find designs."""

from abc import ABC, abstractmethod
from enum import Enum, auto
from math import inf
from typing import ClassVar

from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.search.jobs import Job, Report, SearchContext
from wdn_epanet.optimize.search.state import SearchState

URGENT = inf


class Phase(Enum):
    OPENING = auto()  # once each, one after another, ahead of all other work
    IMPROVING = auto()  # in turns, until the search converges or its time is up
    FINISHING = auto()  # on each design that is about to be verified as the last, in time that is kept for them
    CLOSING = auto()  # once each, on the best design, in time that is kept for them


class Sender(ABC):
    """Sends jobs to the workers. It lives in the search's own process, where it may read and keep what it likes."""

    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.problem = state.context.problem
        self.parameters = state.context.parameters

    @property
    def name(self) -> str:
        return type(self).__name__

    @abstractmethod
    def job(self) -> Job: ...

    def deadline_s(self) -> float:
        return self.state.usual_deadline_s

    def overrun_s(self) -> float:
        """Return how long to wait for its job once the time is up, as that may hold a better design."""
        return tuning.JOB_WORK

    def take(self, job: Job, report: Report) -> None:  # noqa: B027
        """Learn from a job's report. The search has already taken in its designs."""


class Operator(Sender):
    phase: ClassVar[Phase] = Phase.IMPROVING
    moves_whole_network: ClassVar[bool] = False  # in every binding case at once, which is slow where those are many

    @classmethod
    def supports(cls, context: SearchContext) -> bool:
        return context.simulator is not None

    def need(self) -> float:
        """Return its claim on the work now: 1 for an equal part, 0 if it has nothing to do, or URGENT."""
        return 1.0

    @property
    def share(self) -> float:
        """A factor on its need. With less than 1 it is never urgent."""
        return self.state.whole_network_share if self.moves_whole_network else 1.0

    def expected_work(self) -> float:
        """Return the work of its next job, where that is so great that quicker operators should go first."""
        return 0.0

    def kept_s(self) -> float:
        """Return the time that is to be kept for it at the end of the search."""
        return 0.0

    def caveat(self) -> str:
        """Say why a design that it found is only a fallback, if the time ran out."""
        return ""
