"""How the search divides its effort. No parameter decides whether a design passes or a bound holds.

Work is in about seconds, but it is counted and not timed, so that a search with one worker repeats.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Parameters:
    # Selecting operators
    left_out: frozenset[str] = frozenset()  # by name
    least_weight: float = 0.1  # of an operator that has had no success lately, or is of little use; the most is 1
    decay: float = 0.8  # of an operator's success, for each job and each unit of work that gains nothing
    patience: float = 0.7  # steps of sequential LP without a gain, for each pair of decisions, over the gap's root

    # Shares of the work on designs
    verification_share: float = 0.1  # better designs come in bursts, and only the last of a burst needs verifying
    proof_share: float = 0.3  # while designs improve; it rises to 1 as they stall
    closing_factor: float = 8.0  # times that share, once the gap is narrow enough to close
    least_proof_gain: float = 0.05  # of the gap, which the last half of a proof's work must close to be worth more

    # Shares of the time
    deadline_share: float = 0.1  # for one job, so that every operator gets a turn; and for those that close a search
    long_share: float = 0.45  # of what is left, for a run that gives nothing until its end; its repair needs the rest
    split_share: float = 0.25  # for splitting pipes by simulation, which only polishes a design

    least_deadline_s: float = 1.0  # under this, a job would spend its time on starting
    most_undercount: float = 3.0  # a long job that takes this many times its counted work is charged its seconds

    def without(self, *operators: str) -> "Parameters":
        """Return the parameters with some operators switched off."""
        return replace(self, left_out=self.left_out.union(operators))
