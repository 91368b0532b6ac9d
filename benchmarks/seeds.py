"""A list of studies over several seeds: each one's mean and worst excess over the best design known, and the spread.

    python -m benchmarks.seeds LIST.csv --seeds 5 --workers 1 --jobs 2

The list has the columns study (a path from the list's folder), sizing and seconds. Where it has no best_known, the
cheapest design of these runs stands in. Every cost is that of a design which EPANET has verified.
"""

import argparse
import csv
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from math import inf
from multiprocessing import get_context
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from benchmarks.measure import markdown
from wdn_epanet.decisions.registry import costs
from wdn_epanet.epanet.verification import Verifier
from wdn_epanet.formulate import formulate, load_study
from wdn_epanet.optimize.outcome import Settings
from wdn_epanet.optimize.parameters import Parameters
from wdn_epanet.parallel.clock import Clock
from wdn_epanet.parallel.process import ONE_THREAD
from wdn_epanet.workflow.searches import Searches

GAP = 1e-4  # so small that a run ends only with its time, or at the best design
NO_DESIGN_PERCENT = 100.0


class Row(NamedTuple):
    study: Path
    sizing: str
    seconds: float
    best_known: float = inf

    @property
    def name(self) -> str:
        parts = [self.study.parent.name, self.study.stem if self.study.stem != "study" else ""]
        return ", ".join(filter(None, [*parts, "split" if self.sizing == "split" else ""]))


class Run(NamedTuple):
    cost: float
    operators: frozenset[str]  # that had a job


def read_list(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return [
            Row(path.parent / row["study"], row["sizing"], float(row["seconds"]), float(row.get("best_known") or inf))
            for row in csv.DictReader(file)
        ]


def run(row: Row, seed: int, workers: int, parameters: Parameters) -> Run:
    """Reading the study is not timed."""
    formulation = formulate(load_study(row.study, {"sizing": row.sizing}))
    verifier = Verifier(formulation.model, formulation.problem)
    settings = Settings(GAP, workers, seed, parameters=parameters)
    outcome = Searches.within(verifier, settings, Clock(), row.seconds).first(None)
    cost = costs(formulation.problem, outcome.design).total if outcome.design else inf
    return Run(cost, frozenset(outcome.tallies))


def excesses(found: Iterable[float], best: float) -> list[float]:
    """Return each cost's excess over the best, in percent."""
    return [NO_DESIGN_PERCENT if cost == inf else 100 * (cost - best) / (abs(best) or 1) for cost in found]


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("list", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, default=1, help="for each run")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time")
    return parser


class Runner(ProcessPoolExecutor):
    def __init__(self, asked: argparse.Namespace) -> None:
        os.environ.update(ONE_THREAD)
        super().__init__(asked.jobs, mp_context=get_context("spawn"))
        self._asked = asked

    def over_seeds(self, row: Row, parameters: Parameters) -> list[Future[Run]]:
        return [self.submit(run, row, seed, self._asked.workers, parameters) for seed in range(self._asked.seeds)]


def summary(rows: Sequence[Row], found: Sequence[Sequence[float]]) -> str:
    """`found` has each row's costs."""
    bests = [min(each) if row.best_known == inf else row.best_known for row, each in zip(rows, found, strict=True)]
    by_row = list(map(excesses, found, bests))
    figures = [(mean(each), max(each), max(each) - min(each)) for each in by_row]
    means, worsts, spreads = zip(*figures, strict=True)
    figures.append((mean(means), max(worsts), mean(spreads)))
    names = [*(row.name for row in rows), "All"]
    lines = [
        [name, f"{average:+.2f}%", f"{worst:+.2f}%", f"{spread:.2f}%"]
        for name, (average, worst, spread) in zip(names, figures, strict=True)
    ]
    return markdown(["Study", "Mean excess", "Worst", "Spread"], lines)


def main(arguments: list[str] | None = None) -> None:
    asked = command_line(__doc__).parse_args(arguments)
    rows = read_list(asked.list)
    with Runner(asked) as runner:
        runs = [runner.over_seeds(row, Parameters()) for row in rows]
        print(summary(rows, [[each.result().cost for each in of_row] for of_row in runs]))


if __name__ == "__main__":
    main()
