"""A saved result's files, run and priced afresh."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from tests.oracle.case import Case, Load
from tests.oracle.enumeration import running_cost
from tests.oracle.limits import LENIENT, MARGIN_SHARE, breach, slowest_new_pipe
from tests.oracle.toolkit import UNCONVERGED, Solver, Step, en


def faults(case: Case, pipes: pd.DataFrame, out: Path) -> Iterator[str]:
    """Run each load's file, and design.inp with each load applied here, unless the pump's speed changes with it."""
    new = set(pipes.segment[pipes.action == "replace"]) & {pipe.name for pipe in case.pipes}
    for load in case.loads:
        files = [(_file_of(load, out), None)]
        files += [(out / "design.inp", load)] * bool(load.name and not case.equipment.pump)
        for path, applied in files:
            for as_saved in (False, True):  # the tight run judges the limits, and the file's own its convergence
                why = breach(case, load, _run(case, path, new, applied, as_saved=as_saved), LENIENT)
                if why and (why == UNCONVERGED) == as_saved:
                    yield f"{path.name} in load '{load.name}': {why}"
    if case.min_velocity:
        runs = [_run(case, _file_of(load, out), set()) for load in case.loads]
        slowest = slowest_new_pipe(case, pipes.segment[pipes.action.isin(["replace", "duplicate"])], runs)
        if slowest < case.min_velocity * (1 + LENIENT * MARGIN_SHARE):
            yield f"a new pipe reaches only {slowest:.4g}, below {case.min_velocity}"


def price(case: Case, pipes: pd.DataFrame, out: Path) -> float:
    solver, sized, cost = Solver(case, out / "design.inp"), case.equipment, 0.0
    for segment, action in zip(pipes.segment, pipes.action, strict=True):
        if action == "clean":
            cost += case.clean[1] * solver.lengths[segment]
        elif action in ("replace", "duplicate"):
            diameter = solver.value(segment, en.DIAMETER)
            cost += solver.lengths[segment] * next(size[1] for size in case.sizes if math.isclose(size[0], diameter))
    if sized.source:
        before = next(row[1] for row in case.rows["RESERVOIRS"] + case.rows.get("TANKS", []) if row[0] == sized.source)
        cost += sized.cost_per_height * (solver.elevations[sized.source] - before)
    solver.close()
    return cost + sum(running_cost(case, load, _run(case, _file_of(load, out), set())[0]) for load in case.loads)


def _file_of(load: Load, out: Path) -> Path:
    return out / "loads" / f"{load.name}.inp" if load.name else out / "design.inp"


def _run(case: Case, path: Path, new: set[str], load: Load | None = None, *, as_saved: bool = False) -> list[Step]:
    solver = Solver(case, path, load, as_saved=as_saved)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="WARNING")
        steps = solver.run(new)
    solver.close()
    return steps
