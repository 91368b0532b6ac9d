"""What can be tuned in the 1991 method."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ThesisParameters:
    alpha: float = 2.0  # scales the first pass's box of loop flows; above 0
    alpha_factor: float = 0.8  # multiplies alpha after each pass; above 0, at most 1
    first_gap_percent: float = 10.0  # the gap of the first pass; above 0, below 100
    gap_factor: float = 0.8  # multiplies the gap after each pass; above 0, below 1
    branchings: int = 8  # branchings in a row before a local search; at least 1
    bundle_size: int = 30  # subgradients that a local search keeps; at least 3
    local_steps: int = 150  # sizing programs that one local search may solve; at least 1
    local_tolerance: float = 1e-6  # a local search stops when it can gain only this share of the cost; above 0
