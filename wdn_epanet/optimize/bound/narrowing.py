"""Narrows a box to what its cells allow, and to what reduced costs leave of them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from wdn_epanet.model.arrays import Floats, Ints, minima, sums
from wdn_epanet.model.tolerances import ROUNDING
from wdn_epanet.optimize.bound.box import Box, Intervals
from wdn_epanet.optimize.bound.cells import Cells
from wdn_epanet.optimize.bound.cover import Cover
from wdn_epanet.optimize.bound.option_limits import OptionLimits
from wdn_epanet.optimize.bound.pricing import Pricing
from wdn_epanet.optimize.iterate import LimitedCircuit


class Narrower:
    def __init__(self, circuit: LimitedCircuit) -> None:
        self.circuit = circuit
        self.intervals = Intervals(circuit)
        self.cover = Cover(circuit)
        self.option_limits = OptionLimits(circuit)

    @cached_property
    def root(self) -> Box | None:
        """The box of all designs, or None if the intervals alone show that there is none."""
        box = self.intervals.root()
        for _ in range(40):
            covered = self.covered(box)
            if covered is None:
                return None
            before = box
            box = covered[0]
            if box.width(self.circuit) >= 0.99 * before.width(self.circuit):
                break
        return box

    def covered(self, box: Box) -> tuple[Box, Cells] | None:
        """Return a narrowed box and its cells, or None if it holds no design."""
        box = self.option_limits.narrowed(self.intervals.balance(box))
        if box.is_empty:
            return None
        cells = self.cover.cells(box)
        narrowed = self._around(box, cells)
        return None if narrowed is None else (narrowed, cells)

    def _around(self, box: Box, cells: Cells, flow: Floats | None = None) -> Box | None:
        """Narrow a box to the cells. With `flow`, they are only what reduced costs have left, between those flows."""
        circuit = self.circuit
        problem = self.circuit.problem
        box = self.option_limits.narrowed(box)
        low, high = _hull(cells.arc, cells.flow if flow is None else flow, circuit.arc_count)
        margin = ROUNDING * circuit.flow_scale
        low, high = np.maximum(box.flow_low, low - margin), np.minimum(box.flow_high, high + margin)
        present = np.zeros((circuit.arc_count, box.allowed.shape[1]), dtype=bool)
        present[cells.arc, cells.option] = True
        by_load = circuit.at_links(present)
        # A size that is no good alone may be good in a mix.
        is_useful = np.where(problem.mixable, (by_load & problem.mixable).any(axis=2, keepdims=True), by_load)
        allowed = box.allowed & is_useful.all(axis=0)
        np.logical_and.at(allowed, problem.options.leader, allowed.copy())
        box = replace(box, flow_low=low, flow_high=high, allowed=allowed[problem.options.leader])
        if box.is_empty or not box.allowed.any(axis=1).all():
            return None
        if flow is None:
            box = self.intervals.spread_heads(box, *_hull(cells.arc, cells.loss, circuit.arc_count))
        return None if box.is_empty else box

    def within_gap(self, box: Box, pricing: Pricing, gap: float) -> Box | None:
        """Cut off the flows, options and heads whose reduced cost alone would use up the gap."""
        circuit = self.circuit
        cells = pricing.cells
        most = pricing.least[pricing.cells.arc] + gap
        # Along a cell the worth is above a straight line, which crosses the level `most` once.
        first, second = pricing.ends - pricing.sag / 4 - pricing.slop - most
        crossing = np.clip(first / np.where(first == second, 1, first - second), 0, 1)
        span = np.array([np.where(first > 0, crossing, 0), np.where(second > 0, crossing, 1)])
        flow = cells.flow[0] + span * (cells.flow[1] - cells.flow[0])
        kept = pricing.floor <= most
        if (is_mean := circuit.is_mean[circuit.load_of_arc[cells.arc]]).any():
            # A flow or a head may be dear for a short part of a window. Only an option is there all the time.
            kind = cells.arc * box.allowed.shape[1] + cells.option
            kept |= is_mean & (sums(kind, kept) > 0)[kind]
            flow = np.where(is_mean, [box.flow_low[cells.arc], box.flow_high[cells.arc]], flow)
        reduced = pricing.multipliers.reduced[: circuit.vertex_count] * ~circuit.is_mean[circuit.load_of_vertex]
        reach = gap / np.maximum(np.abs(reduced), 1e-12) + ROUNDING
        low = np.where(reduced < 0, np.maximum(box.head_low, box.head_high - reach), box.head_low)
        high = np.where(reduced > 0, np.minimum(box.head_high, box.head_low + reach), box.head_high)
        return self._around(replace(box, head_low=low, head_high=high), cells.where(kept), flow[:, kept])


def _hull(group: Ints, pairs: Floats, count: int) -> tuple[Floats, Floats]:
    return minima(group, np.minimum(pairs[0], pairs[1]), count), -minima(group, -np.maximum(pairs[0], pairs[1]), count)
