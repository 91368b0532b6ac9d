"""The head-loss curve of each option of each pipe."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wdn_epanet.hydraulics.headloss import EXPONENT, Barrels, parallel_loss
from wdn_epanet.model.arrays import Bools, Floats, Ints
from wdn_epanet.model.network import Law, Network
from wdn_epanet.model.problem import Action, Options

# A placeholder diameter loses over a metre at this flow, which is less than a closed link lets through.
_PLACEHOLDER_FLOW_M3S = 1e-9


@dataclass(frozen=True, eq=False)
class PipeCurves:
    """A list of pipes, some with an old twin beside them. Flows are magnitudes."""

    barrels: Barrels
    paired: Ints  # the places in the list that have a twin
    twins: Barrels

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        loss, slope = self.barrels.loss(flow)
        if len(self.paired):
            at = self.paired
            loss[at], slope[at] = parallel_loss(self.barrels.take(at), self.twins, flow[at])
        return loss, slope

    def flow(self, loss: Floats) -> Floats:
        flow = self.barrels.flow(loss)
        if len(self.paired):
            flow[self.paired] += self.twins.flow(loss[self.paired])
        return flow

    def is_convex(self, least_loss: Floats, most_loss: Floats) -> Bools:
        """Tell where the curve is sure to be convex between two losses."""
        convex = np.ones(len(least_loss), dtype=bool)
        if self.barrels.law is Law.DARCY_WEISBACH:
            for barrels, at in ((self.barrels, np.arange(len(convex))), (self.twins, self.paired)):
                laminar, turbulent = barrels.transition_m()
                convex[at] &= (most_loss[at] <= laminar) | (least_loss[at] >= turbulent)
        return convex


class PipeTable:
    """Barrels by link and option. Other links, and one extra row for arcs that are no link, hold a stand-in."""

    def __init__(self, network: Network, options: Options) -> None:
        def padded(values: Floats | Bools, stand_in: float) -> Floats:
            values = np.where(network.is_pipe[:, None], values.reshape(network.link_count, -1), stand_in)
            return np.vstack([values, np.full(values.shape[1], stand_in)])

        self.width = options.action.shape[1]
        self.is_twin = padded(options.action == Action.DUPLICATE, 0) > 0
        self._outlives_burst = np.vstack([options.outlives_burst, np.zeros(self.width, dtype=bool)])
        length = padded(network.length_m, 1)
        minor = padded(network.minor_loss, 0)
        self.length_m = length[:, 0]
        self.diameter_m = padded(options.diameter_m, 1)
        fluid = (network.law, network.viscosity_m2s, length)
        self.new = Barrels.of(*fluid, self.diameter_m, padded(options.roughness, 1e-3), minor * ~self.is_twin)
        self.old = Barrels.of(*fluid, padded(network.diameter_m, 1), padded(network.roughness, 1e-3), minor)
        self.resistance = self.new.table[0].reshape(-1, self.width)
        is_placeholder = self.resistance * _PLACEHOLDER_FLOW_M3S ** EXPONENT[network.law] > 1
        self.is_shut = is_placeholder | np.vstack([options.action == Action.OMIT, np.zeros(self.width, dtype=bool)])
        # Where loss = r q^n exactly, a pipe's sizes keep the same proportions at every flow.
        self.is_power_law = (minor[:, 0] == 0) & (network.law is not Law.DARCY_WEISBACH)

    def is_shut_with(self, link: Ints, is_burst: Bools) -> Bools:
        """Return these links by options: where no water passes. A twin outlives a burst of its old pipe."""
        return self.is_shut[link] | (is_burst[:, None] & ~self._outlives_burst[link])

    def losses_m(self, flow_m3s: Floats, is_burst: Bools) -> Floats:
        """Return links by options: the head lost at each link's flow, as if it were an open pipe."""
        link, option = np.indices((len(flow_m3s), self.width)).reshape(2, -1)
        return self.select(link, option, is_burst[link]).loss(flow_m3s[link])[0].reshape(-1, self.width)

    def select(self, link: Ints, option: Ints, is_burst: Bools) -> PipeCurves:
        paired = np.flatnonzero(self.is_twin[link, option] & ~is_burst)
        return PipeCurves(self.new.take(link * self.width + option), paired, self.old.take(link[paired]))


@lru_cache(maxsize=2)
def pipe_table(network: Network, options: Options) -> PipeTable:
    return PipeTable(network, options)
