"""Signed head loss against flow, for any list of a circuit's arcs and options."""

import numpy as np

from wdn_epanet.hydraulics.circuit import Circuit
from wdn_epanet.hydraulics.equipment import SHUT_RESISTANCE, PowerLaw
from wdn_epanet.model.arrays import Floats, Ints


class Curves:
    """The curves of the pairs (arc[i], option[i]), without the lifts that the design decides."""

    def __init__(self, circuit: Circuit, arc: Ints, option: Ints) -> None:
        self.pipes = circuit.pipes.select(circuit.link[arc], option, circuit.is_burst[arc])
        is_shut = circuit.is_shut[arc, option]
        self.stop_low = np.where(is_shut, 0, circuit.stop_low[arc])
        self.stop_high = np.where(is_shut, 0, circuit.stop_high[arc])
        self._has_stops = bool(np.isfinite(self.stop_low).any() or np.isfinite(self.stop_high).any())
        self._others = np.flatnonzero(~circuit.is_pipe[arc] & ~is_shut)
        others = circuit.first_curve[arc[self._others]] + option[self._others]
        self._power_laws = PowerLaw(*circuit.power_laws[:, others])
        shaped = circuit.shapes.keys() & set(others.tolist()) if circuit.shapes else ()
        self._shapes = [(circuit.shapes[one], self._others[others == one]) for one in shaped]

    def open_loss(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return the loss and its derivative by the flow, for flows between the stops."""
        loss, slope = self.pipes.loss(np.abs(flow))
        loss = np.copysign(loss, flow)
        if len(self._others):
            loss[self._others], slope[self._others] = self._power_laws.loss(flow[self._others])
            for shape, at in self._shapes:
                loss[at], slope[at] = shape.loss(flow[at])
        return loss, slope

    def loss(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return the loss and its derivative at any flow. Past a stop the arc has a closed link's resistance."""
        if not self._has_stops:
            return self.open_loss(flow)
        within = np.clip(flow, self.stop_low, self.stop_high)
        loss, slope = self.open_loss(within)
        is_stopped = (within != flow) | (self.stop_low == self.stop_high)
        return loss + SHUT_RESISTANCE * (flow - within), np.where(is_stopped, SHUT_RESISTANCE, slope)
