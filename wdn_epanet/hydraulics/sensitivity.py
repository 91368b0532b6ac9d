"""How heads and flows respond to small changes, from one factored Jacobian.

Any change to an arc acts on the rest of the network as an injection t: an extra flow along that arc. With dh the rise
in the heads (m), and dq the rise in the flows (m3/s):

    dq = t + at_start * dh[start] - at_end * dh[end]        on each arc
    sum of dq leaving = 0                                   at each free vertex; dh = 0 at the others

`at_start` and `at_end` are both the arc's conductance dq / d(loss), except that a valve which holds the pressure at one
end does not respond to the head at the other.
"""

import numpy as np

from wdn_epanet.hydraulics.nodal import NodalSystem
from wdn_epanet.model.arrays import Floats, Ints

_BLOCK_VALUES = 2_000_000  # how many numbers of right-hand sides are solved at once


class Sensitivity:
    """An array that is given may stop short of the last arcs or vertices, which then count as zero."""

    def __init__(self, nodal: NodalSystem, at_start: Floats, at_end: Floats) -> None:
        self._nodal = nodal
        self.at_start = at_start
        self.at_end = at_end
        self._solve, self._solve_transposed = nodal.factor(at_start, at_end)

    def forward(self, injection: Floats, drawn: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Return dh and dq for an injection on each arc, and an extra flow `drawn` at each vertex."""
        nodal = self._nodal
        injection = _padded(injection, len(self.at_start))
        rise = self._solve(-drawn - nodal.leaving(injection))
        return rise, injection + self.at_start * rise[nodal.start] - self.at_end * rise[nodal.end]

    def adjoint(self, by_head: Floats, by_flow: Floats | None = None) -> Floats:
        """Return rows by arcs: what a unit of injection adds to each row's by_head . dh + by_flow . dq."""
        nodal = self._nodal
        right = _padded(by_head, self._nodal.vertex_count).copy()
        if by_flow is not None:
            row, arc = np.nonzero(by_flow)
            np.add.at(right, (row, nodal.start[arc]), self.at_start[arc] * by_flow[row, arc])
            np.add.at(right, (row, nodal.end[arc]), -self.at_end[arc] * by_flow[row, arc])
        adjoint = self._solve_transposed(right.T) if right.size else right.T
        through_heads = (adjoint[nodal.end] - adjoint[nodal.start]).T
        return through_heads if by_flow is None else through_heads + _padded(by_flow, len(self.at_start))

    def head_injections(self, vertices: Ints) -> Floats:
        """Return these fixed vertices by arcs: the injections that act as a metre more head at each."""
        leaves = self._nodal.start == vertices[:, None]
        enters = self._nodal.end == vertices[:, None]
        return leaves * self.at_start - enters * self.at_end

    def impedance(self, arcs: Ints) -> Floats:
        """Return how far the head drop across each of these arcs falls for a unit of injection along it."""
        nodal = self._nodal
        parts = [np.zeros(0)]
        block = max(1, _BLOCK_VALUES // nodal.vertex_count)
        for first in range(0, len(arcs), block):
            some = arcs[first : first + block]
            heads = self._heads_for_dipoles(some)
            column = np.arange(len(some))
            parts.append(heads[nodal.start[some], column] - heads[nodal.end[some], column])
        return np.concatenate(parts)

    def transfer(self, arcs: Ints) -> Floats:
        """Return these arcs by these arcs: dq in each, for a unit of injection along each."""
        start = self._nodal.start[arcs]
        end = self._nodal.end[arcs]
        rise = -self._heads_for_dipoles(arcs)
        return np.eye(len(arcs)) + self.at_start[arcs, None] * rise[start] - self.at_end[arcs, None] * rise[end]

    def _heads_for_dipoles(self, arcs: Ints) -> Floats:
        """Return vertices by these arcs: the heads at which a unit leaves the arc's start and enters its end."""
        right = np.zeros((self._nodal.vertex_count, len(arcs)))
        column = np.arange(len(arcs))
        right[self._nodal.start[arcs], column] = 1
        right[self._nodal.end[arcs], column] -= 1
        return self._solve(right)

    def probe(self, conductance: Floats, samples: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return by arc the sums of dq^2 and of (dq - t)^2, over random injections t = +-sqrt(conductance).

        Their ratio estimates the conductance of all ways round the arc over its own (Hutchinson's method). That takes
        a few solves, where `impedance` takes one for each arc.
        """
        injections = rng.choice([-1.0, 1.0], (samples, len(conductance))) * np.sqrt(conductance)
        passed = np.array([self.forward(injection)[1][: len(conductance)] for injection in injections])
        return (passed**2).sum(axis=0), ((passed - injections) ** 2).sum(axis=0)


def _padded(values: Floats, count: int) -> Floats:
    if values.shape[-1] == count:
        return values
    return np.concatenate([values, np.zeros((*values.shape[:-1], count - values.shape[-1]))], axis=-1)
