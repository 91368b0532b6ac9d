"""What each option of each pipe costs, and how it resists the flow."""

import numpy as np

from wdn_epanet.hydraulics.pipes import pipe_table
from wdn_epanet.model.arrays import Floats
from wdn_epanet.model.design import Design
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.period.options import RankedOptions


class Resistances:
    """Arrays are links by options. They hold the loss at a typical flow, so only ratios along a row mean anything.

    A pipe that is not built stands in as a very narrow one, as it does in `LinearSteps`.
    """

    def __init__(self, ranked: RankedOptions) -> None:
        self.ranked = ranked
        self.intact, self.is_shut = self._losses(is_burst=False)
        self.burst, _ = self._losses(is_burst=True)

    def _losses(self, *, is_burst: bool) -> tuple[Floats, np.ndarray]:
        problem = self.ranked.problem
        network = problem.network
        pipes = pipe_table(network, problem.options)
        are_burst = np.full(network.link_count, is_burst)
        loss_m = pipes.losses_m(self.ranked.typical_m3s, are_burst)
        is_shut = pipes.is_shut_with(np.arange(network.link_count), are_burst)
        is_open = self.ranked.exists & ~is_shut
        stand_in_m = tuning.UNBUILT_LOSS * loss_m.max(axis=1, keepdims=True, where=is_open, initial=1e-12)
        return np.where(network.is_pipe[:, None], np.where(is_open, loss_m, stand_in_m), 1.0), is_shut

    def of(self, design: Design) -> Floats:
        """Return by link the resistance of a design's pipe."""
        return np.einsum("ij,ij->i", design.shares, self.intact)
