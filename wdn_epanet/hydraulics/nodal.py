"""The linear equations for the heads of a network whose arcs are conductances."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from wdn_epanet.model.arrays import Bools, Floats, Ints, sums

_MOST_BAND_WORK = 2e7  # past this many multiplications a sparse factorisation is quicker than a banded one
_GROUNDING = 1e-14  # keeps the equations of a zone with no fixed head solvable

Solve = Callable[[Floats], Floats]


class NodalSystem:
    """An arc carries `at_start * h[start] - at_end * h[end]`. Solving gives the heads at which given flows leave."""

    def __init__(self, start: Ints, end: Ints, is_free: Bools) -> None:
        self.start = start
        self.end = end
        self.vertex_count = len(is_free)
        size = int(is_free.sum())
        number = np.where(is_free, np.cumsum(is_free) - 1, -1)
        inner = is_free[start] & is_free[end]
        graph = csr_array((np.ones(inner.sum()), (number[start[inner]], number[end[inner]])), shape=(size, size))
        self._vertices = np.flatnonzero(is_free)[reverse_cuthill_mckee(graph) if size else slice(None)]
        number[self._vertices] = np.arange(size)
        rows = number[np.r_[start, start, end, end]]
        columns = number[np.r_[start, end, start, end]]
        self._entries = np.flatnonzero((rows >= 0) & (columns >= 0))
        self._rows, self._columns = rows[self._entries], columns[self._entries]
        self._band = int(np.abs(self._rows - self._columns).max(initial=0)) + 1
        self._size = size
        self._lower = np.flatnonzero(self._rows >= self._columns)
        self._band_places = (self._columns * self._band + self._rows - self._columns)[self._lower]

    def leaving(self, by_arc: Floats) -> Floats:
        """Return, at each vertex, the sum over arcs that leave it less the sum over arcs that enter."""
        return sums(self.start, by_arc, self.vertex_count) - sums(self.end, by_arc, self.vertex_count)

    def factor(self, at_start: Floats, at_end: Floats) -> tuple[Solve, Solve]:
        """Return solvers for the system and its transpose. Both take and give rows by vertex; fixed ones are zero."""
        values = np.concatenate([at_start, -at_end, -at_start, at_end])[self._entries]
        if at_start is at_end and self._size and self._size * self._band**2 < _MOST_BAND_WORK:
            band = sums(self._band_places, values[self._lower], self._size * self._band)
            cholesky, failed = dpbtrf(band.reshape(self._size, self._band).T, lower=1, overwrite_ab=1)
            if not failed:
                solve = self._by_vertex(lambda right: dpbtrs(cholesky, right, lower=1)[0])
                return solve, solve
        if not self._size:
            return np.zeros_like, np.zeros_like
        values = np.where(self._rows == self._columns, values * (1 + _GROUNDING) + _GROUNDING**2, values)
        matrix = csc_array((values, (self._rows, self._columns)), shape=(self._size, self._size))
        try:
            lu = splu(matrix, "MMD_AT_PLUS_A", 0, relax=1, panel_size=1, options={"SymmetricMode": True})
        except RuntimeError:  # singular to rounding, which the caller sees as a failure to converge
            return _no_answer, _no_answer
        return self._by_vertex(lu.solve), self._by_vertex(lambda right: lu.solve(right, "T"))

    def _by_vertex(self, solve: Solve) -> Solve:
        def solve_by_vertex(right: Floats) -> Floats:
            heads = np.zeros(right.shape)
            heads[self._vertices] = solve(right[self._vertices])
            return heads

        return solve_by_vertex


def _no_answer(right: Floats) -> Floats:
    return np.full(right.shape, np.nan)
