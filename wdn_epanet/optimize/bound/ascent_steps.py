"""The steps of one round of the dual ascent, scaled by what is usual for each arc.

The sizes are held within what a real design has. Taken from a wild iterate, they would slow the very duals that are to
bring it back.
"""

import numpy as np
from scipy.sparse import csc_array

from wdn_epanet.model.arrays import Floats, sums
from wdn_epanet.optimize import tuning
from wdn_epanet.optimize.bound.ascent_state import Ascent
from wdn_epanet.optimize.bound.box import Box
from wdn_epanet.optimize.bound.cells import Cells
from wdn_epanet.optimize.bound.first_order import Side, hybrid_gradient
from wdn_epanet.optimize.bound.master import Master


class Stepper:
    """Flows and costs are in the master's units."""

    def __init__(self, master: Master, box: Box, cells: Cells) -> None:
        self._master = master
        self._circuit = master.circuit
        self._balance = master.balance[master.circuit.is_free]
        self._plain_low, self._plain_high = master.plain_bounds(box)
        self._dual_low, self._dual_high = master.dual_low.copy(), master.dual_high.copy()
        self.least_flow = min(tuning.USUAL_FLOW[0] / master.circuit.vertices_a_load, tuning.USUAL_FLOW[1])
        # Where a shut arc can hold back a huge drop, the least error in its dual's sign would cost the whole bound.
        shut = cells.where(np.abs(cells.flow).max(axis=0) < 1e-4 * master.unit)
        self._dual_low[master.energy[shut.arc[shut.loss.max(axis=0) > tuning.HUGE_DROP_M]]] = 0
        self._dual_high[master.energy[shut.arc[shut.loss.min(axis=0) < -tuning.HUGE_DROP_M]]] = 0

    def step(self, ascent: Ascent, cost: Floats, matrix: csc_array) -> tuple[float, Floats, Floats]:
        """Move the ascent on. Return the cost of its points, the reduced costs, and the duals that are to be priced."""
        primal, dual = self._sides(ascent, cost, matrix)
        values, ascent.duals = hybrid_gradient(matrix, primal, dual, tuning.ASCENT_STEPS)
        ascent.plain, ascent.weights = np.split(values, [self._master.plain_count])
        reduced = cost - matrix.T @ ascent.duals
        return float(cost @ values), reduced, self._levelled(ascent, reduced, dual)

    def _sides(self, ascent: Ascent, cost: Floats, matrix: csc_array) -> tuple[Side, Side]:
        master = self._master
        arc = ascent.points.arc
        first = self._master.plain_count
        ones = np.ones(len(arc))
        zones = np.ones(len(ascent.zones))
        size = abs(matrix)
        right = np.r_[master.right_side, zones]
        primal_size, usual_terms = self._primal_sizes(ascent)
        terms = np.maximum(size @ primal_size + np.abs(right), usual_terms)
        dual_size = self._dual_sizes(ascent, terms, usual_terms)
        # The dual of an arc's sum of weights has to keep up with all its others.
        pull = sums(arc, (primal_size * (size.T @ dual_size))[first:])
        dual_size[master.whole] = pull / terms[master.whole] + 0.1
        # That sum and its dual can be put right at once.
        weights = ascent.weights + 1e-12 * primal_size[first:]
        duals = ascent.duals.copy()
        weights /= sums(arc, weights)[arc]
        duals[master.whole] += sums(arc, weights * (cost - matrix.T @ duals)[first:])
        step = 0.99 * primal_size / (size.T @ dual_size + 1e-12) / ascent.dual_step
        low, high = np.r_[self._plain_low, 0 * ones], np.r_[self._plain_high, ones]
        primal = Side(np.r_[ascent.plain, weights], low, high, cost, step)
        reach = tuning.DUAL_REACH * dual_size
        reach[master.whole] = np.inf
        low = np.maximum(np.r_[self._dual_low, 0 * zones], duals - reach)
        high = np.minimum(np.r_[self._dual_high, np.inf * zones], duals + reach)
        low[master.power] = np.minimum(duals[master.power], -tuning.LOW_POWER_PRICE) * tuning.POWER_REACH
        high[master.power] = duals[master.power] / tuning.POWER_REACH
        return primal, Side(duals, low, high, right, ascent.dual_step * dual_size / terms)

    def _primal_sizes(self, ascent: Ascent) -> tuple[Floats, Floats]:
        """Return by how much each column may have to move, and the usual size of each row's terms.

        A point with many times its arc's usual flow or loss can only have a small weight.
        """
        circuit = self._circuit
        master = self._master
        arc = ascent.points.arc
        weights = ascent.weights
        flow = np.abs(ascent.points.flow) / master.unit
        loss = np.abs(ascent.points.loss)
        usual_flow = np.minimum(sums(arc, weights * flow) + self.least_flow, tuning.USUAL_FLOW[1])
        usual_loss = np.minimum(sums(arc, weights * loss) + tuning.USUAL_LOSS_M[0], tuning.USUAL_LOSS_M[1])
        by_point = weights + tuning.IDLE_WEIGHT / (1 + flow / usual_flow[arc]) / (1 + loss / usual_loss[arc])
        by_plain = np.minimum(self._plain_high - self._plain_low, tuning.USUAL_HEAD_M) + 1e-9
        by_plain[master.shares] = ascent.plain[master.shares] + tuning.IDLE_WEIGHT
        through = sums(np.r_[circuit.start, circuit.end], np.tile(usual_flow, 2), circuit.vertex_count)
        terms = np.full(len(ascent.duals), 1e-3)
        terms[self._balance] = through[circuit.is_free]
        terms[master.energy] = usual_loss
        return np.r_[by_plain, by_point], terms

    def _dual_sizes(self, ascent: Ascent, terms: Floats, usual_terms: Floats) -> Floats:
        """A row is worth about the cost of one link, and one that sums over a load about that of all its links."""
        master = self._master
        usual = tuning.USUAL_DUALS
        size = 1 / terms
        most = 3 * usual_terms
        size[self._balance] = usual["balance"] / np.minimum(terms, most)[self._balance]
        size[master.energy] = usual["energy"] / np.minimum(terms, most + 2 * tuning.USUAL_HEAD_M)[master.energy]
        size[master.row_count :] *= usual["zone"]
        rows = master.whole_loads
        size[rows] = np.maximum(size[rows] * self._circuit.arcs_a_load, np.abs(ascent.duals[rows]))
        size[master.whole] = 0
        return size

    def _levelled(self, ascent: Ascent, reduced: Floats, dual: Side) -> Floats:
        """Return the duals, with those of energy moved until no head has a reduced cost that it should not have.

        The bound loses such a cost times the head's range, which can be thousands of metres. Those duals are a flow in
        the network, so the change is that of a linear network which carries the errors off to the fixed heads.
        """
        circuit = self._circuit
        rows = self._master.energy
        duals = ascent.duals.copy()
        plain = ascent.plain, self._plain_low, self._plain_high, reduced
        head, low, high, reduced = (values[: circuit.vertex_count] for values in plain)
        error = reduced * ~np.where(reduced > 0, head <= low, head >= high)
        is_signed = (self._dual_low[rows] == 0) | (self._dual_high[rows] == 0)
        conductance = dual.step[rows] * np.where(is_signed, 1e-9, 1)
        potential = np.nan_to_num(circuit.nodal.factor(conductance, conductance)[0](error))
        moved = duals[rows] + conductance * (potential[circuit.start] - potential[circuit.end])
        duals[rows] = np.clip(moved, dual.low[rows], dual.high[rows])
        return duals
