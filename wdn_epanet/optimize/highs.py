"""The one adapter for HiGHS: linear programs built from blocks of arrays."""

import itertools
import logging
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from wdn_epanet.model.arrays import Floats, Ints
from wdn_epanet.parallel.clock import Clock

_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], dtype=object)
AT_LOWER = 0
BASIC = 1
_LEAST_ENTRY = 1e-11
_MOST_ENTRY = 1e12
_ITERATIONS_A_RUN = 3000  # Ctrl-C is heard only between runs
_MOST_RUNS = 5  # and more for a large program; past them the simplex method has stalled

log = logging.getLogger(__name__)


class Program:
    """A minimisation, built a block at a time. `columns` and `rows` return the new indices."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[Floats] = [np.zeros((3, 0))]
        self._rows: list[Floats] = [np.zeros((2, 0))]
        self._entries: list[tuple[Any, ...]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]

    def columns(self, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._columns.append(_stacked(cost, lower, upper))
        first = self.column_count
        self.column_count += self._columns[-1].shape[1]
        return np.arange(first, self.column_count)

    def rows(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        self._rows.append(_stacked(lower, upper))
        first = self.row_count
        self.row_count += self._rows[-1].shape[1]
        return np.arange(first, self.row_count)

    def add(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        """Add entries to the matrix. One whose row is negative is left out."""
        self._entries.append((rows, columns, np.full(len(rows), values) if np.isscalar(values) else values))

    def matrix(self) -> csc_array:
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        kept = (rows >= 0) & (np.abs(values) > _LEAST_ENTRY)
        values = np.clip(values[kept], -_MOST_ENTRY, _MOST_ENTRY)
        return csc_array((values, (rows[kept], columns[kept])), shape=(self.row_count, self.column_count))

    def column_data(self) -> Floats:
        """Return the rows cost, lower and upper."""
        return np.concatenate(self._columns, axis=1)

    def row_data(self) -> Floats:
        return np.concatenate(self._rows, axis=1)


def _stacked(*parts: ArrayLike) -> Floats:
    table = np.empty((len(parts), np.broadcast(*parts).size))
    for row, part in zip(table, parts, strict=True):
        row[:] = part
    return table


@dataclass(frozen=True, eq=False)
class Basis:
    columns: Ints
    rows: Ints


@dataclass(frozen=True, eq=False)
class Optimum:
    """A reduced cost is `cost - matrix' row_duals`, so a row's dual is the rise in value as its bound rises."""

    value: float
    columns: Floats
    row_duals: Floats


class Solver:
    """One HiGHS instance, kept between solves. `work` counts effort in a way that repeats from run to run."""

    def __init__(self, clock: Clock | None = None) -> None:
        self.clock = clock or Clock()
        self.work = 0.0
        self._seeds = itertools.count(1)
        self._highs: Any = highspy.Highs()  # its stubs lag behind it
        self._set(output_flag=False, threads=1, small_matrix_value=1e-12, simplex_dual_edge_weight_strategy=1)

    def _set(self, **options: bool | float | str) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def load(self, program: Program, basis: Basis | None = None) -> None:
        matrix = program.matrix()
        cost, lower, upper = program.column_data()
        sizes = (program.column_count, program.row_count, matrix.nnz)
        by_column = int(highspy.MatrixFormat.kColwise)
        minimise = int(highspy.ObjSense.kMinimize)
        entries = (matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data)
        bounds = lower, upper, *program.row_data()
        is_integer = np.zeros(len(cost), np.int32)
        self._highs.passModel(*sizes, by_column, minimise, 0.0, cost, *bounds, *entries, is_integer)
        if basis is not None:
            statuses = highspy.HighsBasis()
            statuses.col_status = _STATUSES[basis.columns].tolist()
            statuses.row_status = _STATUSES[basis.rows].tolist()
            statuses.alien = int((basis.columns == BASIC).sum() + (basis.rows == BASIC).sum()) != program.row_count
            self._highs.setBasis(statuses)

    def add_columns(self, cost: Floats, rows: Ints, columns: Ints, values: Floats) -> None:
        """Add non-negative columns, numbered from zero, with entries as `Program.add` takes them but none twice."""
        kept = np.flatnonzero((rows >= 0) & (np.abs(values) > _LEAST_ENTRY))
        kept = kept[np.argsort(columns[kept], kind="stable")]
        starts = np.searchsorted(columns[kept], np.arange(len(cost)))
        bounds = np.zeros(len(cost)), np.full(len(cost), np.inf)
        entries = starts.astype(np.int32), rows[kept].astype(np.int32), np.clip(values[kept], -_MOST_ENTRY, _MOST_ENTRY)
        self._highs.addCols(len(cost), cost, *bounds, len(kept), *entries)

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), cost)

    def fix(self, columns: Ints, values: Floats) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values)

    def basis(self, solution: Optimum, upper: Floats | None = None) -> Basis:
        """Return the last solve's basis. `upper` has the upper bounds of the first columns."""
        columns = np.zeros(len(solution.columns), dtype=np.int8)
        rows = np.zeros(len(solution.row_duals), dtype=np.int8)
        if upper is not None:
            columns[: len(upper)][solution.columns[: len(upper)] >= upper] = int(highspy.HighsBasisStatus.kUpper)
        basic = np.asarray(self._highs.getBasicVariables()[1])
        columns[basic[basic >= 0]] = BASIC
        rows[-1 - basic[basic < 0]] = BASIC
        return Basis(columns, rows)

    def solve(self, *, primal: bool = False) -> Optimum | None:
        """Return the optimum of a linear program, or None if there is none or the time is up."""
        self._set(simplex_strategy=4 if primal else 1, presolve="off", simplex_iteration_limit=_ITERATIONS_A_RUN)
        for _attempt in range(2):
            for _ in range(_MOST_RUNS + self._highs.getNumRow() // 100):
                if (status := self._run()) != highspy.HighsModelStatus.kIterationLimit:
                    break
            if status == highspy.HighsModelStatus.kOptimal:
                return self._solution()
            if status != highspy.HighsModelStatus.kTimeLimit:
                log.info("HiGHS ended an LP of %d rows with %s", self._highs.getNumRow(), status.name)
            if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kTimeLimit):
                break
            # A stale basis can stall the simplex method where a cold start, with other random pivots, does not.
            self._highs.clearSolver()
            self._set(simplex_strategy=1, random_seed=next(self._seeds))
        return None

    def _run(self) -> Any:
        """HiGHS counts the time from the instance's first solve."""
        if self.clock.expired:
            return highspy.HighsModelStatus.kTimeLimit
        self._set(time_limit=self._highs.getRunTime() + self.clock.remaining)
        # The solvers of a thread share one scheduler, and refuse to run if its number of threads is not theirs.
        self._highs.resetGlobalScheduler(True)
        try:
            self._highs.run()
        finally:
            self._highs.resetGlobalScheduler(True)
        is_counted, iterations = self._highs.getInfoValue("simplex_iteration_count")
        iterations = max(iterations, 0) if is_counted == highspy.HighsStatus.kOk else 0
        self.work += (iterations + 15) * (self._highs.getNumRow() + self._highs.getNumNz() / 10 + 300) * 2.5e-8
        return self._highs.getModelStatus()

    def _solution(self) -> Optimum:
        found = self._highs.getSolution()
        return Optimum(self._highs.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual))
